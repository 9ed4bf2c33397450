"""This module reads ICD codes and ranges of them, dotted or not.

A code is a stretch of whole numbers: its category times 10,000, and the part of that which its further digits mark.
So 162 holds 162.9, and a range is a stretch too.
"""

import re
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

REVISIONS = (7, 8, 9, 10)
# The numbers of ICD-7 to ICD-9, their external causes (E800-E999), and ICD-10's letters.
NUMERIC, EXTERNAL, LETTERED = "numeric", "external", "lettered"
_CATEGORY = 10_000  # the length of a category's stretch, which leaves room for four further digits
_TAIL = r"(?:\.?(?P<digits>\d{1,4}))?"
_FORMS = {
    # 162, 162.9 or 1629. A category that has lost its leading zeros, as in 16.2, needs the dot before more digits.
    NUMERIC: re.compile(r"(?P<category>\d{3}|\d\d?(?=\.|$))(?:(?:\.|(?<=\d{3})(?=\d\d?$))(?P<digits>\d{1,4}))?"),
    EXTERNAL: re.compile(rf"E(?P<category>[89]\d\d){_TAIL}"),
    # E91 to E99 do not exist, so E910 can only be a drowning.
    LETTERED: re.compile(rf"(?P<letter>(?!E9[1-9])[A-Z])(?P<category>\d\d){_TAIL}"),
}


class Stretch(NamedTuple):
    """A Stretch holds the numbers from `low` up to but not including `high`, in one family of codes."""

    family: str
    low: int
    high: int

    def is_of(self, revision: int) -> bool:
        """Return whether a revision has codes of this family: ICD-10 has the lettered ones, and no others."""
        return (self.family == LETTERED) == (revision == 10)


def tidy(text: str) -> str:
    """Return a code without spaces, daggers, asterisks and fillers, or the .0 that a whole number gets as a float."""
    text = re.sub(r"[\s†*+]", "", text.upper()).replace(",", ".")
    return re.sub(r"(?<=\d)(\.?[X-]+|\.)$|(?<=^\d{4})\.0+$|(?<=^\d{5})\.0+$", "", text)


def readings(text: str) -> list[Stretch]:
    """Return each code that the text can be: none, one, or two, since E888 is a fall in ICD-9 and E88.8 in ICD-10."""
    text = tidy(text)
    codes = []
    for family, form in _FORMS.items():
        match = form.fullmatch(text)
        if match:
            codes.append(_stretch_of(family, match))
    if len(codes) > 1 and not re.fullmatch(r"E\d{3}", text):
        return [code for code in codes if code.family == EXTERNAL]  # ICD-10 has no fifth character here
    return codes


def _stretch_of(family: str, match: re.Match[str]) -> Stretch:
    """Return the stretch of a code that matched its family's form. 162.9 runs from 1,629,000 to 1,630,000."""
    category = int(match["category"])
    if family == LETTERED:  # each letter has 100 categories
        category += 100 * (ord(match["letter"]) - ord("A"))
    digits = match["digits"] or ""
    low = _CATEGORY * category + int(digits.ljust(4, "0"))
    length = 10 ** (4 - len(digits))
    return Stretch(family, low, low + length)


def category_of(text: str) -> str:
    """Return the code without its further digits, as people write it. A text that is not one code is unchanged."""
    codes = readings(text)
    if len(codes) != 1:
        return text
    code = codes[0]
    category = code.low // _CATEGORY
    if code.family == NUMERIC:
        return f"{category:03d}"
    if code.family == EXTERNAL:
        return f"E{category:03d}"
    letter = chr(ord("A") + category // 100)
    return f"{letter}{category % 100:02d}"


def _written_out(first: str, last: str) -> str:
    """Return the end of a range in full. That of C33-34 is C34, and that of 204.2-9 is 204.9."""
    if "." in first and re.fullmatch(r"\.\d+|\d", last):
        return f"{first.partition('.')[0]}.{last.lstrip('.')}"
    if first[0].isalpha() and last[0].isdigit():
        return first[0] + last
    return last


def stretches(item: str) -> list[Stretch]:
    """Return what a code, or a range that takes in both its ends, can mean. The list is empty if it is neither."""
    first, dash, last = tidy(item).partition("-")
    if not dash:
        return readings(first)
    if not (first and last):
        return []
    ends = product(readings(first), readings(_written_out(first, last)))
    return [
        Stretch(start.family, start.low, end.high)
        for start, end in ends
        if start.family == end.family and start.low < end.high
    ]


def share_within(code: Stretch, ranges: Iterable[Stretch]) -> float:
    """Return the share of a code that the ranges hold. It is between 0 and 1 if the code is too coarse to tell."""
    same_family = sorted(stretch for stretch in ranges if stretch.family == code.family)
    held = 0
    reached = code.low  # so that ranges which overlap are not counted twice
    for stretch in same_family:
        low = max(stretch.low, reached)
        high = min(stretch.high, code.high)
        if low < high:
            held += high - low
            reached = high
    return held / (code.high - code.low)
