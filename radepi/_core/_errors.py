"""The package's errors and its warning, and the argument checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import cast

from radepi._core._arguments import named


class InputError(ValueError):
    """A file or an argument cannot be used. The message gives the cause and the remedy."""


class UnidentifiedError(InputError):
    """The data cannot tell some parameters from the others. Holding those of `remedy` loses nothing."""

    remedy: tuple[tuple[str, float], ...] = ()


class ConvergenceError(RuntimeError):
    """A fit found no finite maximum. The message says why."""


class RadepiWarning(UserWarning):
    """A result was computed but needs care. Its one argument is the `Note` that is among the result's warnings."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Return the first `most` items with commas between them, and the number of the others."""
    names = [str(item) for item in items]
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


def choose(what: str, name: object, known: Iterable[str]) -> str:
    """Return `name` if it is one of `known`; otherwise say what the choices are."""
    names = list(known)
    if isinstance(name, str) and name in names:
        return name
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f' Did you mean "{close[0]}"?' if close else ""
    raise InputError(f'unknown {what} "{name}".{hint} Choose from: {listing(names)}.')


def within(what: str, value: object, low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> float:
    """Return `value` as a finite float between `low` and `high`, which `strict` excludes."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and -1e300 < cast(float, value) < 1e300:
        number = float(value)
        if low < number < high or (not strict and number in (low, high)):
            return number
    lower_words, upper_words = ("above", "below") if strict else ("at least", "at most")
    bounds = []
    if low > -math.inf:
        bounds.append(f" {lower_words} {low:g}")
    if high < math.inf:
        bounds.append(f" {upper_words} {high:g}")
    raise InputError(f"{what} is {value}. Give a finite number{' and'.join(bounds)}.")


def whole(what: str, value: object, low: int = 0) -> int:
    """Return `value` as a whole number of at least `low`, or refuse it."""
    number = within(what, value, low)
    if number != int(number):
        raise InputError(f"{what} is {value}. Give a whole number.")
    if isinstance(value, int):
        return value  # a large seed would lose digits as a float
    return int(number)


def confidence(level: float) -> float:
    """Return a confidence level, which must lie strictly between 0 and 1."""
    return within(named("the confidence level", "level"), level, 0, 1, strict=True)


def as_names(names: str | Iterable[str]) -> list[str]:
    """Return names as a list. One name is a list of one, and not its letters."""
    return [names] if isinstance(names, str) else list(names)
