"""How a result was made: by which command or call, from which inputs, and from which other results.

A `Step` is open while a command or a public function runs. The readers tell it what they read, and every result that
is made meanwhile remembers it. Calls within a step belong to that step, so a record shows only what the user typed.
"""

from __future__ import annotations

import inspect
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache, wraps
from pathlib import Path
from typing import Any, Self, TypeAlias, TypeVar, cast

import pandas as pd

import radepi
from radepi._core._describe import described, digest_of_frame
from radepi._core._record_text import record_lines

_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels")
_STEP: ContextVar[Step | None] = ContextVar("step", default=None)
_IS_ANONYMOUS = ContextVar("is_anonymous", default=False)
Json: TypeAlias = str | float | Sequence["Json"] | Mapping[str, "Json"] | None
_Function = TypeVar("_Function", bound=Callable[..., Any])


class Record(dict[str, Any]):
    """How a result was made. It is a ``dict`` of plain data, as JSON has it, and it prints as text.

    Its keys are ``versions``; ``command``, or else ``function`` and ``arguments``; ``seed``; ``inputs``, each with its
    ``name``, its ``sha256`` and what was ``read_as`` what; the ``selection`` of rows; and ``made_from``, which holds
    the records of the results that this one was made from.

    Parameters
    ----------
    entries
        Those keys with their values, as JSON has them under ``record``.
    """

    def __init__(self, entries: Mapping[str, Json]) -> None:
        super().__init__(entries)

    def __repr__(self) -> str:
        return "\n".join(record_lines(self))


@dataclass(eq=False)
class Input:
    """A file or a data frame. `units` has the unit, or None, of each pair of a column and what it was read as."""

    name: str
    sha256: str | None = None
    is_file: bool = True
    units: dict[tuple[str | None, str], str | None] = field(default_factory=dict)

    def read_as(self, column: str | None, meaning: str, unit: str | None = None) -> None:
        """Without a column, the `meaning` is that of the whole file."""
        self.units[column, meaning] = unit or self.units.get((column, meaning))

    def to_dict(self) -> dict[str, Any]:
        read_as = [{"column": column, "as": meaning, "unit": unit} for (column, meaning), unit in self.units.items()]
        return {"name": self.name, "is_file": self.is_file, "sha256": self.sha256, "read_as": read_as}


@dataclass(eq=False)
class Step:
    """One command or call. `inputs` are by a file's name or a data frame's identity.

    `sources` are the steps that made its arguments, each with its selection. A step that was `stored` in a file has
    nothing but its record.
    """

    command: str | None = None
    function: str | None = None
    arguments: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    inputs: dict[str | int, Input] = field(default_factory=dict)
    sources: list[tuple[Step, Sequence[str]]] = field(default_factory=list)
    stored: Mapping[str, Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """The identity of a data frame means nothing in another process, so a copy numbers the inputs instead."""
        if _IS_ANONYMOUS.get():  # see `without_records`
            return Step, ()
        inputs = {
            key if isinstance(key, str) else -place: each for place, (key, each) in enumerate(self.inputs.items())
        }
        return Step, (self.command, self.function, self.arguments, self.seed, inputs, self.sources, self.stored)

    def record(self, selection: Sequence[str] = ()) -> Record:
        """Without a `selection` of its own, a result has the conditions that all its sources share."""
        if self.stored is not None:
            return Record(self.stored)
        made_from: list[Record] = []
        for source in (step.record(of_source) for step, of_source in self.sources):
            made_from += [] if source in made_from else [source]
        selections = [source["selection"] for source in made_from]
        inherited = [
            condition
            for first in selections[:1]
            for condition in first
            if all(condition in each for each in selections)
        ]
        entries: dict[str, Json] = {
            "versions": dict(_versions()),
            "command": self.command,
            "function": self.function,
            "arguments": dict(self.arguments),
            "seed": self.seed,
            "inputs": [each.to_dict() for each in self.inputs.values()],
            "selection": list(selection or inherited),
            "made_from": made_from,
        }
        return Record(entries)

    def described(self, value: object, name: str) -> Any:
        """Return an argument as plain data. A result in it becomes a source, and a data frame an input."""

        def of_object(item: object) -> str | None:
            if isinstance(item, Recorded):
                self.sources.append((item._own_step(), item._selection()))  # noqa: SLF001 (of this module)
                return f"<{type(item).__name__}>"
            if isinstance(item, pd.DataFrame):
                if isinstance(item.attrs.get("record"), Record):
                    self.sources.append((Step(stored=item.attrs["record"]), ()))
                self.inputs[id(item)] = Input(f"the data frame in {name}", digest_of_frame(item), is_file=False)
                return f"<data frame of {len(item):,} rows>"
            return None

        return described(value, of_object)


@cache
def _versions() -> dict[str, str]:
    from importlib.metadata import version  # it does not import the libraries, some of which are slow to load

    own = {"radepi": radepi.__version__, "python": platform.python_version()}
    return own | {library: version(library) for library in _LIBRARIES}


def _public_name(item: Callable[..., Any]) -> str:
    package = ".".join(part for part in item.__module__.split(".")[:2] if not part.startswith("_"))
    return f"{package}.{item.__qualname__}"


class Recorded:
    """Something that remembers the step in which it was made."""

    _step: Step | None = None

    def __new__(cls, *_: object, **__: object) -> Self:
        self = super().__new__(cls)
        vars(self)["_step"] = _STEP.get()  # most results are frozen
        return self

    def _own_step(self) -> Step:
        """One that a user made with its class was made in no step. Its fields then stand for the arguments."""
        if self._step is None:
            step = vars(self)["_step"] = Step(function=_public_name(type(self)))
            names: list[str] = [each.name for each in fields(self) if each.name[0] != "_"] if is_dataclass(self) else []
            step.arguments = {name: step.described(getattr(self, name), name) for name in names}
        return cast(Step, self._step)

    def _selection(self) -> Sequence[str]:
        """Return the conditions by which the rows of its data were selected."""
        return getattr(getattr(self, "provenance", None), "selection", ())

    @property
    def record(self) -> Record:
        """How it was made: the versions, the command or the call, the seed, the inputs, and the results behind it."""
        return self._own_step().record(self._selection())


def current_step() -> Step | None:
    return _STEP.get()


@contextmanager
def in_step(step: Step | None) -> Iterator[None]:
    token = _STEP.set(step)
    try:
        yield
    finally:
        _STEP.reset(token)


@contextmanager
def without_records() -> Iterator[None]:
    """Within this, results are pickled without their steps. Equal numbers then have equal digests."""
    token = _IS_ANONYMOUS.set(True)
    try:
        yield
    finally:
        _IS_ANONYMOUS.reset(token)


_BUNDLED = "bundled with radepi"


@contextmanager
def bundled() -> Iterator[None]:
    """For what is made once and then shared. It must not remember the call that happened to ask for it first."""
    with in_step(Step(function=_BUNDLED)):
        yield


def _step_of_call(function: Callable[..., Any], signature: inspect.Signature, given: Mapping[str, Any]) -> Step:
    step = Step(function=_public_name(function))
    arguments: dict[str, Any] = {}
    for name, value in given.items():
        is_keywords = signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD
        arguments |= value if is_keywords else {name: value}
    arguments.pop("cls", None)
    step.arguments = {name: step.described(value, name) for name, value in arguments.items()}
    if "seed" in signature.parameters or "seed" in arguments:
        step.seed = step.arguments["seed"] if "seed" in arguments else signature.parameters["seed"].default
    return step


def recorded(function: _Function) -> _Function:
    """For a public function or method that returns a result: the result's record then has this call."""
    signature = cache(lambda: inspect.signature(function))

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if _STEP.get() is not None:
            return function(*args, **kwargs)
        try:
            given = signature().bind(*args, **kwargs).arguments
        except TypeError:
            return function(*args, **kwargs)  # Python's own message names the function
        step = _step_of_call(function, signature(), given)
        with in_step(step):
            result = function(*args, **kwargs)
            if isinstance(result, pd.DataFrame):
                result.attrs["record"] = step.record()
            elif isinstance(result, Recorded) and result._own_step().function == _BUNDLED:  # noqa: SLF001
                # It is shared, so the caller gets a copy that has this call's record.
                shared, result = result, type(result).__new__(type(result))
                vars(result).update(vars(shared), _step=step)
        return result

    return cast(_Function, call)


def as_part(getter: _Function) -> _Function:
    """For what makes a part of a result, such as a fit's model. The part has the record of the whole."""

    @wraps(getter)
    def get(whole: Recorded, *args: Any, **kwargs: Any) -> Any:
        with in_step(whole._own_step()):  # noqa: SLF001
            return getter(whole, *args, **kwargs)

    return cast(_Function, get)


def input_of(source: object) -> Input:
    """Return the open step's entry for a file or a data frame. If it has none, what is told to the entry is lost."""
    step = _STEP.get()
    key = id(source) if isinstance(source, pd.DataFrame) else str(source)
    return (step and step.inputs.get(key)) or Input("")


def opened(path: str | Path, digest: Callable[[], str]) -> Input:
    """Enter a file among the inputs of the open step, under its name as it was typed.

    A table that ships with radepi is left out. Nobody typed its path, and the version says what it holds.
    """
    step, is_bundled = _STEP.get(), Path(path).is_relative_to(Path(radepi.__file__).parent)
    if step is not None and not is_bundled and str(path) not in step.inputs:
        step.inputs[str(path)] = Input(str(path), digest())
    return input_of(path)


def record_of(items: Sequence[object]) -> Record:
    """Return the record for a file that holds these results: their own if they share one, or else the open step's."""
    step = _STEP.get() or Step()
    if step.command:
        selections = (each._selection() for each in items if isinstance(each, Recorded))  # noqa: SLF001
        return step.record(list(dict.fromkeys(condition for each in selections for condition in each)))
    records = [each.record for each in items if isinstance(each, Recorded)]
    is_shared = len(records) == len(items) > 0 and all(each == records[0] for each in records)
    return records[0] if is_shared else step.record()
