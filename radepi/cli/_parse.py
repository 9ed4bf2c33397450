"""The small languages of option values: ranges, lists, breaks and NAME=VALUE pairs."""

from collections.abc import Sequence

from radepi._core import InputError, Range, parse_breaks, typed_number
from radepi.models import split_outside_brackets

number = typed_number
breaks = parse_breaks


def names(text: str | None) -> list[str]:
    """Return the items of a list that commas separate, without the blank ones."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def expressions(text: str | None) -> list[str]:
    """Return the items as `names` does, except that a comma within brackets separates nothing."""
    return [item for item in split_outside_brackets(text or "", ",") if item]


def numbers(text: str | None, flag: str, count: int | None = None) -> list[float]:
    """Return the numbers in a list. With a `count`, there must be that many."""
    values = [number(part, flag) for part in names(text)]
    if count is not None and len(values) != count:
        raise InputError(f'{flag}: "{text}" has {len(values)} number(s). Give {count}, separated by commas.')
    return values


def span(text: str, flag: str) -> Range:
    """Return the ends of a range such as ``20:90``. An end that is left out is open."""
    low, colon, high = text.partition(":")
    if not colon:
        raise InputError(f'{flag}: "{text}" is not a range. Write it as in 20:90.')
    return number(low or "0", flag), number(high or "inf", flag)


def optional_span(text: str | None, flag: str) -> Range | None:
    return None if text is None else span(text, flag)


def optional_breaks(text: str | None, flag: str) -> list[float] | None:
    return None if text is None else breaks(text, flag)


def pairs(items: Sequence[str] | None, flag: str) -> dict[str, str]:
    """Return the value of each name in items of the form NAME=VALUE. The last equals sign divides an item."""
    values = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not (name and value) or name in values:
            raise InputError(f'{flag}: "{item}" is not NAME=VALUE, or repeats a name. Give each name once.')
        values[name] = value
    return values
