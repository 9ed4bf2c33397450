"""A user's own methods in a study: how they are called, what they must return, and whether they have been edited."""

import hashlib
import inspect
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import TypeAlias

import radepi
from radepi._core import InputError, Note, argument, warn, without_records
from radepi.datasets import PersonYearTable
from radepi.fitting import PowerLawFit
from radepi.models import PowerLaw

Estimator: TypeAlias = Callable[[PersonYearTable, str], PowerLaw | PowerLawFit]
# Code in these folders is Python's or a library's, and not the user's.
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class UnusableMethod(InputError, TypeError):
    """An UnusableMethod is a mistake in the method itself. It stops the study, and is not a fit that failed."""


def _takes_width(function: Estimator) -> bool:
    with suppress(ValueError):  # not every callable has a signature
        return "band_width" in inspect.signature(function).parameters
    return False


def _width(function: Estimator, band_width: float) -> dict[str, float]:
    """Return the keyword argument that gives a method the band width, if it takes one."""
    return {"band_width": band_width} if _takes_width(function) else {}


def check_methods(own: Mapping[str, Estimator], built_in: Sequence[str], band_widths: Sequence[float]) -> list[Note]:
    """Check the names and signatures of the user's methods. Return a warning for each that ignores the band width."""
    if not isinstance(own, Mapping):
        raise InputError(f"{argument('own_methods', flag='own_method')} needs a label for each function, as in a dict.")
    notes = []
    for name, function in own.items():
        if name in built_in:
            raise InputError(f'your method "{name}" has the name of one that it is compared with. Give it another.')
        try:
            with suppress(ValueError):
                inspect.signature(function).bind("table", "group", **_width(function, 5))
        except TypeError:
            raise UnusableMethod(
                f'the method "{name}" must be a function of a table and a group. Wrap an estimator that takes a '
                "matrix in fit_own."
            ) from None
        if set(band_widths) != {5} and not _takes_width(function):
            text = f'The method "{name}" has no argument band_width, so it is the same at every width of the bands.'
            notes.append(warn("no-effect", text))
    return notes


def call_method(
    name: str, function: Estimator, table: PersonYearTable, group: str, band_width: float
) -> PowerLaw | PowerLawFit:
    """Return the fit by a user's method, after a check that it is an absolute rate for this group and sex."""
    fit = function(table, group, **_width(function, band_width))
    if not isinstance(fit, PowerLaw | PowerLawFit):
        raise UnusableMethod(
            f'the method "{name}" returned a {type(fit).__name__}; it must return a PowerLaw or a PowerLawFit.'
        )
    law = fit.model if isinstance(fit, PowerLawFit) else fit
    if isinstance(fit, PowerLawFit) and fit.matrix.group != group:
        raise UnusableMethod(f'the method "{name}" fitted the {fit.matrix.group} group, not the {group}. Pass it on.')
    if law.kind == "err" or law.sex not in (None, table.sex):
        who = f"{table.sex}s" if table.sex else "both sexes"
        raise UnusableMethod(f'the method "{name}" returned {law.title}. It must return an absolute rate for {who}.')
    return fit


def source_identity(function: Estimator) -> str:
    """Return a digest of the function's own lines, as every checkpoint has it."""
    text = getattr(function, "__qualname__", type(function).__name__)
    with suppress(OSError, TypeError):
        text = inspect.getsource(function)
    return _digest(text)


def deep_identity(function: Estimator) -> str:
    """Return a digest that also covers the user's functions and values that it uses, since those change it too."""
    return _digest("\n".join(_parts(function, set())))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _is_users(path: str | None) -> bool:
    """Return whether a file holds the user's code, and not that of Python, a library or radepi."""
    return path is not None and not path.startswith((*_INSTALLED, str(Path(radepi.__file__).parent), "<frozen"))


def _nested(code: CodeType) -> list[CodeType]:
    """Return the code of a function, and that of every function that is defined within it."""
    codes = [code]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            codes += _nested(constant)
    return codes


def _text_of(function: FunctionType) -> str:
    """Return a function's source, or else a text that stands for its compiled code."""
    with suppress(OSError):
        return inspect.getsource(function)
    # Typed at a prompt, it has no source.
    return str([(code.co_code, code.co_names, _constants(code)) for code in _nested(function.__code__)])


def _constants(code: CodeType) -> list[object]:
    """Return the constants that print alike in every process: code shows its address, and a set's order varies."""
    return [constant for constant in code.co_consts if not isinstance(constant, CodeType | frozenset)]


def _parts(item: object, seen: set[int]) -> Iterator[str]:
    """Yield texts that identify an object and all that it uses. `seen` keeps recursive functions from looping.

    Stored checkpoints hold a digest of these texts, so their order must not change.
    """
    if id(item) in seen:
        return
    used: list[object] = []
    if isinstance(item, partial):
        used = [item.func, *item.args, *item.keywords, *item.keywords.values()]
    elif isinstance(item, FunctionType) and _is_users(item.__code__.co_filename):
        seen.add(id(item))
        yield _text_of(item)
        used = _used_by(item)
    elif isinstance(item, ModuleType):
        yield _module_identity(item)
    else:
        yield _value_identity(item)
    for dependency in used:
        yield from _parts(dependency, seen)


def _used_by(function: FunctionType) -> list[object]:
    """Return the global values that a function names, its defaults, and the values in its closure."""
    used: list[object] = []
    for code in _nested(function.__code__):
        used += [function.__globals__.get(name) for name in code.co_names]
    used += function.__defaults__ or ()
    used += (function.__kwdefaults__ or {}).values()
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    return used


def _module_identity(module: ModuleType) -> str:
    """Return the whole file of a user's module, and only the name of any other."""
    path = getattr(module, "__file__", None)
    if path and _is_users(path):
        return Path(path).read_bytes().hex()
    return module.__name__


def _value_identity(value: object) -> str:
    """Return a hash of a value, or the name of its type if it has none."""
    import joblib

    try:
        with without_records():
            return str(joblib.hash(value))
    except Exception:  # whatever cannot be pickled, for whatever reason
        return type(value).__name__
