"""The small languages of option values: ranges, lists, breaks and NAME=VALUE pairs."""

from collections.abc import Sequence

from radepi._core import InputError, Range, parse_breaks, typed_number
from radepi.models import split_outside_brackets

number, breaks = typed_number, parse_breaks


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
