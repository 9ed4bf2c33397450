"""Numbers written with either decimal mark and with thousands separators."""

import math
import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<group>[ '’.,])\d{3}(?:\1\d{3})*(?:(?!\1)(?P<mark>[.,])\d+)?", re.ASCII)
_OTHER = {".": ",", ",": "."}


def is_number(text: str) -> bool:
    """Return whether a text is a number under either decimal mark."""
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def is_ambiguous(text: str) -> bool:
    """Return whether a text is like 1,234, which is a little over one or a little over a thousand."""
    return bool(_EITHER.fullmatch(text))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells prove to be in use."""
    marks: set[str] = set()
    for text in texts:
        if ("." not in text and "," not in text) or _EITHER.fullmatch(text):
            continue
        if _PLAIN.fullmatch(text):
            marks.add("." if "." in text else ",")
        elif match := _GROUPED.fullmatch(text):
            marks.add(match["mark"] or _OTHER[match["group"]])
    return marks


def stored_number(value: float) -> str:
    """Write a number that was stored as one. It has no thousands separator, so it must not seem to have one."""
    if value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    text = repr(float(value))
    return f"{text}0" if is_ambiguous(text) else text


def parse_number(text: str, decimal: str) -> float:
    """Return the number in a text under this decimal mark, or NaN if it holds none."""
    if _OTHER[decimal] not in text and _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    match = _GROUPED.fullmatch(text)
    if match and match["group"] != decimal and match["mark"] in (None, decimal):
        return float(text.replace(match["group"], "").replace(",", "."))
    return math.inf if text.casefold() == "inf" else math.nan
