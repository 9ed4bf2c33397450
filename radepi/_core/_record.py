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
    """A Record says how a result was made. It is a ``dict`` of plain data, as JSON has it, and it prints as text.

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
    """An Input is a file or a data frame that a step read.

    `units` has the unit, or None, of each pair of a column and what it was read as.
    """

    name: str
    sha256: str | None = None
    is_file: bool = True
    units: dict[tuple[str | None, str], str | None] = field(default_factory=dict)

    def read_as(self, column: str | None, meaning: str, unit: str | None = None) -> None:
        """Enter what a column was read as. Without a column, the `meaning` is that of the whole file."""
        self.units[column, meaning] = unit or self.units.get((column, meaning))

    def to_dict(self) -> dict[str, Any]:
        """Return its entry in a record."""
        read_as = [{"column": column, "as": meaning, "unit": unit} for (column, meaning), unit in self.units.items()]
        return {"name": self.name, "is_file": self.is_file, "sha256": self.sha256, "read_as": read_as}


@dataclass(eq=False)
class Step:
    """A Step is one command or call. Its `inputs` are keyed by a file's name or a data frame's identity.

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
            key if isinstance(key, str) else -place: entry for place, (key, entry) in enumerate(self.inputs.items())
        }
        return Step, (self.command, self.function, self.arguments, self.seed, inputs, self.sources, self.stored)

    def record(self, selection: Sequence[str] = ()) -> Record:
        """Return the step's record. Without a `selection`, it has the conditions that all its sources share."""
        if self.stored is not None:
            return Record(self.stored)
        made_from: list[Record] = []
        for step, selection_of_source in self.sources:
            source = step.record(selection_of_source)
            if source not in made_from:
                made_from.append(source)
        entries: dict[str, Json] = {
            "versions": dict(_versions()),
            "command": self.command,
            "function": self.function,
            "arguments": dict(self.arguments),
            "seed": self.seed,
            "inputs": [entry.to_dict() for entry in self.inputs.values()],
            "selection": list(selection or _shared_selection(made_from)),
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


def _shared_selection(records: Sequence[Record]) -> list[str]:
    """Return the conditions that are in the selection of every record, in the order of the first."""
    if not records:
        return []
    shared = list(records[0]["selection"])
    for record in records[1:]:
        shared = [condition for condition in shared if condition in record["selection"]]
    return shared


@cache
def _versions() -> dict[str, str]:
    """Return the versions of radepi, of Python and of the numerical libraries."""
    from importlib.metadata import version  # it does not import the libraries, some of which are slow to load

    versions = {"radepi": radepi.__version__, "python": platform.python_version()}
    return versions | {library: version(library) for library in _LIBRARIES}


def _public_name(item: Callable[..., Any]) -> str:
    """Return the name by which a user imports a function or a class."""
    package = ".".join(part for part in item.__module__.split(".")[:2] if not part.startswith("_"))
    return f"{package}.{item.__qualname__}"


class Recorded:
    """A Recorded object remembers the step in which it was made."""

    _step: Step | None = None

    def __new__(cls, *_: object, **__: object) -> Self:
        self = super().__new__(cls)
        vars(self)["_step"] = _STEP.get()  # most results are frozen
        return self

    def _own_step(self) -> Step:
        """Return its step. If a user made it with its class, in no step, its fields stand for the arguments."""
        if self._step is None:
            step = Step(function=_public_name(type(self)))
            vars(self)["_step"] = step
            if is_dataclass(self):
                names = [member.name for member in fields(self) if not member.name.startswith("_")]
                step.arguments = {name: step.described(getattr(self, name), name) for name in names}
        return cast(Step, self._step)

    def _selection(self) -> Sequence[str]:
        """Return the conditions by which the rows of its data were selected."""
        return getattr(getattr(self, "provenance", None), "selection", ())

    @property
    def record(self) -> Record:
        """Return how it was made: the versions, the command or call, the seed, the inputs and the results behind it."""
        return self._own_step().record(self._selection())


def current_step() -> Step | None:
    """Return the step that is open, if one is."""
    return _STEP.get()


@contextmanager
def in_step(step: Step | None) -> Iterator[None]:
    """Make this the open step for the work within."""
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
    """Open a step for what is made once and then shared, which must not remember the call that first asked for it."""
    with in_step(Step(function=_BUNDLED)):
        yield


def _step_of_call(function: Callable[..., Any], signature: inspect.Signature, given: Mapping[str, Any]) -> Step:
    """Return the step for a call with the `given` arguments."""
    step = Step(function=_public_name(function))
    arguments: dict[str, Any] = {}
    for name, value in given.items():
        if signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD:
            arguments.update(value)
        else:
            arguments[name] = value
    arguments.pop("cls", None)
    step.arguments = {name: step.described(value, name) for name, value in arguments.items()}
    if "seed" in arguments:
        step.seed = step.arguments["seed"]
    elif "seed" in signature.parameters:
        step.seed = signature.parameters["seed"].default
    return step


def recorded(function: _Function) -> _Function:
    """Decorate a public function or method, so that the record of its result has the call."""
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
                shared = result
                result = type(shared).__new__(type(shared))
                vars(result).update(vars(shared), _step=step)
        return result

    return cast(_Function, call)


def as_part(getter: _Function) -> _Function:
    """Decorate what makes a part of a result, such as a fit's model, so that the part has the record of the whole."""

    @wraps(getter)
    def get(whole: Recorded, *args: Any, **kwargs: Any) -> Any:
        with in_step(whole._own_step()):  # noqa: SLF001
            return getter(whole, *args, **kwargs)

    return cast(_Function, get)


def input_of(source: object) -> Input:
    """Return the open step's entry for a file or a data frame. If it has none, what is told to the entry is lost."""
    step = _STEP.get()
    key = id(source) if isinstance(source, pd.DataFrame) else str(source)
    if step is None or key not in step.inputs:
        return Input("")
    return step.inputs[key]


def opened(path: str | Path, digest: Callable[[], str]) -> Input:
    """Enter a file among the inputs of the open step, under its name as it was typed.

    A table that ships with radepi is left out. Nobody typed its path, and the version says what it holds.
    """
    step = _STEP.get()
    is_bundled = Path(path).is_relative_to(Path(radepi.__file__).parent)
    if step is not None and not is_bundled and str(path) not in step.inputs:
        step.inputs[str(path)] = Input(str(path), digest())
    return input_of(path)


def record_of(items: Sequence[object]) -> Record:
    """Return the record for a file that holds these results: their own if they share one, or else the open step's."""
    step = _STEP.get() or Step()
    results = [item for item in items if isinstance(item, Recorded)]
    if step.command:
        conditions: list[str] = []
        for result in results:
            conditions += result._selection()  # noqa: SLF001
        return step.record(list(dict.fromkeys(conditions)))
    records = [result.record for result in results]
    all_have_records = len(records) == len(items) > 0
    if all_have_records and all(record == records[0] for record in records):
        return records[0]
    return step.record()
