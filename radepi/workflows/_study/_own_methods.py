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
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class UnusableMethod(InputError, TypeError):
    """A mistake in the method itself, which must stop the study and not count as a fit that failed."""


def _takes_width(function: Estimator) -> bool:
    with suppress(ValueError):  # not every callable has a signature
        return "band_width" in inspect.signature(function).parameters
    return False


def _width(function: Estimator, band_width: float) -> dict[str, float]:
    return {"band_width": band_width} if _takes_width(function) else {}


def check_methods(own: Mapping[str, Estimator], built_in: Sequence[str], band_widths: Sequence[float]) -> list[Note]:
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
    """Of the function's own lines, as every checkpoint has it."""
    text = getattr(function, "__qualname__", type(function).__name__)
    with suppress(OSError, TypeError):
        text = inspect.getsource(function)
    return _digest(text)


def deep_identity(function: Estimator) -> str:
    """Of the user's functions and values that it uses as well, since editing those changes the method too."""
    return _digest("\n".join(_parts(function, set())))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _is_users(path: str | None) -> bool:
    return path is not None and not path.startswith((*_INSTALLED, str(Path(radepi.__file__).parent), "<frozen"))


def _nested(code: CodeType) -> list[CodeType]:
    return [code, *(each for inner in code.co_consts if isinstance(inner, CodeType) for each in _nested(inner))]


def _text_of(function: FunctionType) -> str:
    with suppress(OSError):
        return inspect.getsource(function)
    # Typed at a prompt, it has no source.
    return str([(code.co_code, code.co_names, _constants(code)) for code in _nested(function.__code__)])


def _constants(code: CodeType) -> list[object]:
    return [each for each in code.co_consts if not isinstance(each, CodeType | frozenset)]


def _parts(item: object, seen: set[int]) -> Iterator[str]:
    import joblib

    if id(item) in seen:
        return
    inner: list[object] = []
    if isinstance(item, partial):
        inner = [item.func, *item.args, *item.keywords, *item.keywords.values()]
    elif isinstance(item, FunctionType) and _is_users(item.__code__.co_filename):
        seen.add(id(item))
        yield _text_of(item)
        inner = [item.__globals__.get(name) for code in _nested(item.__code__) for name in code.co_names]
        inner += [*(item.__defaults__ or ()), *(item.__kwdefaults__ or {}).values()]
        inner += [cell.cell_contents for cell in item.__closure__ or ()]
    elif isinstance(item, ModuleType):
        path = getattr(item, "__file__", None)
        yield Path(path).read_bytes().hex() if path and _is_users(path) else item.__name__
    else:
        try:
            with without_records():
                digest = str(joblib.hash(item))
        except Exception:  # whatever cannot be pickled, for whatever reason
            digest = type(item).__name__
        yield digest
    for each in inner:
        yield from _parts(each, seen)
