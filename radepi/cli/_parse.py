"""The small languages of option values: ranges, lists, breaks and NAME=VALUE pairs."""

import math
from collections.abc import Sequence

import numpy as np

from radepi._core import InputError, Range, check_limit
from radepi.models import split_outside_brackets


def number(text: str, flag: str) -> float:
    try:
        value = float(text.replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise InputError(f'{flag}: "{text}" is not a number. Write it with a decimal point.')
    return value


def names(text: str | None) -> list[str]:
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def expressions(text: str | None) -> list[str]:
    """As `names`, but a comma within brackets parts nothing."""
    return list(filter(None, split_outside_brackets(text or "", ",")))


def numbers(text: str | None, flag: str, count: int | None = None) -> list[float]:
    values = [number(part, flag) for part in names(text)]
    if count is not None and len(values) != count:
        raise InputError(f'{flag}: "{text}" has {len(values)} number(s). Give {count}, separated by commas.')
    return values


def span(text: str, flag: str) -> Range:
    """``20:90``; an end that is left out is open."""
    low, colon, high = text.partition(":")
    if not colon:
        raise InputError(f'{flag}: "{text}" is not a range. Write it as in 20:90.')
    return number(low or "0", flag), number(high or "inf", flag)


def optional_span(text: str | None, flag: str) -> Range | None:
    return None if text is None else span(text, flag)


def breaks(text: str, flag: str) -> list[float]:
    """Numbers and FIRST:LAST:STEP runs, separated by commas: ``0,1,5:85:5,inf``."""
    values: list[float] = []
    for part in names(text):
        ends = [number(each, flag) for each in part.split(":")]
        if len(ends) == 1:
            values += ends
            continue
        first, last, step = ends if len(ends) == 3 else (0, 0, 0)
        steps = (last - first) / step if step > 0 else math.nan
        if not 0 < steps < math.inf or abs(steps - round(steps)) > 1e-9:
            raise InputError(
                f'{flag}: "{part}" is not FIRST:LAST:STEP with a whole number of steps. Write it as in 0:100:5.'
            )
        check_limit("breaks on one scale", steps, "Use wider bands.", flag)
        values += np.linspace(first, last, round(steps) + 1).round(10).tolist()
    return values


def optional_breaks(text: str | None, flag: str) -> list[float] | None:
    return None if text is None else breaks(text, flag)


def pairs(items: Sequence[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not (name and value) or name in found:
            raise InputError(f'{flag}: "{item}" is not NAME=VALUE, or repeats a name. Give each name once.')
        found[name] = value
    return found
