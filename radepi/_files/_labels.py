"""The words that people put in their files: names, bands, totals and marks for what is missing."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from radepi._core import Range

_ASCII = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014\u2015"), ord("-")),
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), ord(" ")),
    **dict.fromkeys(map(ord, "\ufeff\u200b"), None),
    0x301C: ord("~"),
}
MISSING = frozenset({"", "-", "--", ".", "..", "...", "…", "na", "n/a", "nan", "null", "#n/a", "н/д"})
TOTALS = frozenset(
    {
        "total",
        "totals",
        "subtotal",
        "grand_total",
        "sum",
        "all_ages",
        "insgesamt",
        "zusammen",
        "ensemble",
        "totale",
        "totaal",
        "totalt",
        "итого",
        "всего",
        "合計",
        "合计",
        "总计",
        "総数",
        "計",
    }
)

_N = r"(\d{1,4}(?:[.,]\d+)?)"
_YEARS_OLD = r"years?(?: old| of age)?|yrs?\.?|jahren?|jahr|ans?\b|años?|ann[io]|anos?|jaar|år|лет|года?|[歳岁才年]"
_AGE_WORDS = re.compile(rf"(?<=.)\([^()]*\)$|(?<![^\W\d_])(?:{_YEARS_OLD})|^aged? ?|^'|^y(?=\d|_)_?|^(?:from|de|von) ")
_CLOSED = re.compile(rf"{_N} *(?:-|~|to|至|bis|à|a|tot) *{_N}")
# R's cut writes (20,25] and [20,25), and its pyears 20+ thru 25.
_HALF_OPEN = re.compile(
    rf"[\[(] *{_N} ?[,;] *(?:{_N}|inf)[)\]]|{_N} *(?:\+ thru|bis unter|to under|to ?<|-<) *(?:{_N}|inf)"
)
_FROM_NOTHING = re.compile(rf"[\[(]-(?:inf|0\.\d+|1) ?, *{_N}[)\]]")
_AND_OVER = (
    "and over|and older|and above|and more|or more|or over|or older|or above|plus|und mehr|und älter|oder älter|"
    "(?:ou|et) plus|[yo] más|e più|e oltre|e mais|ou mais|of ouder|en ouder|og over|och över|& over|и старше|и более"
)
_OPEN = re.compile(rf"(?:>=|≥|≧|ge) ?{_N}|{_N} *(?:\+|及?以上|(?:{_AND_OVER})\b)")
_ONWARD = re.compile(rf"{_N} *[-~]")  # Stata's 40-, which runs to the next
_ABOVE = re.compile(rf"(?:>|over|above|older than|über|plus de|más de|gt) ?{_N}")
_UP_TO = re.compile(rf"(?:<=|≤|≦|le) ?{_N}|{_N} *(?:以下|(?:and|or) (?:under|younger|less))")
_UNDER = re.compile(
    rf"(?:<|under|less than|unter|moins d[e']|menos de|menor(?:es)? de|jonger dan|lt|до) ?{_N}|{_N}未満"
)
_KINDS = (
    ("closed", _CLOSED),
    ("exact", _HALF_OPEN),
    ("open", _OPEN),
    ("under", _UNDER),
    ("under", _FROM_NOTHING),
    ("onward", _ONWARD),
    ("above", _ABOVE),
    ("up to", _UP_TO),
)
_WORDED_AGE = re.compile(rf"(?:age |y)\d{{1,3}}|\d{{1,3}} ?(?:{_YEARS_OLD})")
_PERIOD = re.compile(r"((?:1[789]|2[01])\d\d)(?:\.0*)?(?: ?[-/~] ?(\d\d|\d{4}))?(?: ?[\[(][^()]*[\])]|\*+)?")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|янв|фев|мар|апр|ма[йя]|июн|июл|авг|сен|окт|ноя|дек|月"
DATE_LIKE = re.compile(rf"\d.?(?:{_MONTH})|(?:{_MONTH})\w*.{{1,2}}\d|\d+[-./]\d+[-./]\d|^\d\d?/\d+$", re.IGNORECASE)


def clean(text: object) -> str:
    """Trim a cell, and give full-width characters, dashes and odd spaces their ASCII form."""
    text = str(text)
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text).translate(_ASCII).strip()


def is_total(label: object) -> bool:
    """Return whether a label may stand for all the others in its column."""
    return key(label) in (*TOTALS, "both", "all", "both_sexes", "male_and_female", "persons") or is_all_of(label)


def is_all_of(label: object) -> bool:
    """Return whether a label can only be a total, as "All races" is."""
    return bool(re.fullmatch(r"(total_)?all_(?!other)\w+|total_\w*all\w*", key(label)))


def as_written(column: str) -> str:
    """Return a column's name without the #2 that tells it from another of that name."""
    return re.sub(r"#\d+$", "", column)


def key(name: object) -> str:
    """Return a name without its case, punctuation or bracketed unit: ``Dose (mGy)`` is ``dose``."""
    return _key(str(name))


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", clean(name)) or clean(name)
    return re.sub(r"\W+", "_", bare.casefold()).strip("_")


class _Band(NamedTuple):
    """A _Band holds the ends of a band as they are written, and the `kind` of label that had them."""

    low: float
    high: float
    kind: str

    def half_open(self, inclusive: bool) -> Range | None:
        high = self.high + 1 if inclusive and self.kind == "closed" else self.high
        return (self.low, high) if self.low < high else None


@lru_cache(maxsize=4096)
def _band(label: str) -> _Band | None:
    """Return the band that one label states, without regard to its neighbours."""
    text = " ".join(_AGE_WORDS.sub("", clean(label).casefold()).split())
    text = "0" if re.fullmatch(r"0 ?(-|to) ?11 months|under 12 months", text) else text
    text = re.sub(r"^(\d{4})/(\d\d|\d{4})$", r"\1-\2", text)
    for kind, pattern in _KINDS:
        if match := pattern.fullmatch(text):
            numbers = [float(group.replace(",", ".")) for group in match.groups() if group]
            low, high = (0.0, numbers[0]) if kind in ("under", "up to") else (*numbers, math.inf)[:2]
            if low > 1000 and high < 100:  # 1930-34, or 1995-04
                high = low + (high - low) % 100
            return _Band(low, high, kind.replace("up to", "closed")) if low <= high else None
    return _Band(float(text), float(text) + 1, "single") if re.fullmatch(r"\d{1,4}(\.0*)?", text) else None


def is_band(label: str) -> bool:
    """Return whether a label is a band, and not a single number."""
    band = _band(label)
    return band is not None and band.kind != "single"


def is_worded_age(label: str) -> bool:
    """Return whether a label is a single year of age with a word, such as "1 Jahr"."""
    return bool(_WORDED_AGE.fullmatch(label.casefold()))


def period_of(label: str) -> str | None:
    """Return the calendar year or period in a label, without any remark after it."""
    found = _PERIOD.fullmatch(label)
    return "-".join(filter(None, found.groups())) if found else None


def _includes_upper_ends(bands: list[_Band]) -> bool:
    """Return whether labels such as 20-24 include their last year, as their neighbours show."""
    starts = {band.low for band in bands if band.kind != "above"}
    closed = [band for band in bands if band.kind == "closed"]
    if not all(band.high.is_integer() for band in closed):
        return False
    touching = sum(band.high in starts and band.high > band.low for band in closed)  # 20-25 beside 25-30
    adjacent = sum(band.high + 1 in starts for band in closed)  # 20-24 beside 25-29
    if touching != adjacent:
        return adjacent > touching
    # The neighbours do not decide. As a rule of thumb, bands are a multiple of five years wide.
    return not all(band.high > band.low and (band.high - band.low) % 5 == 0 for band in closed)


def parse_bands(labels: Sequence[str]) -> list[Range | None]:
    """Return the half-open band of each label, or None for a label that is no band.

    ``20-24`` beside ``25-29`` means the same as ``20-25`` beside ``25-30``.
    """
    bands = [_band(label) for label in labels]
    readable = list(filter(None, bands))
    inclusive = _includes_upper_ends(readable)
    ranges = [band.half_open(inclusive) if band else None for band in bands]
    starts = {band.low for band in readable}
    ends = {high for _, high in filter(None, ranges)}
    return [_beside_others(band, starts, ends) or alone for band, alone in zip(bands, ranges, strict=True)]


def _beside_others(band: _Band | None, starts: set[float], ends: set[float]) -> Range | None:
    """Return a band that takes an end from its neighbours: 40- stops at the next start, and over 64 follows 60-64."""
    if band and band.kind == "onward":
        return band.low, min((start for start in starts if start > band.low), default=math.inf)
    if band and band.kind == "above":
        return band.low + (band.low + 1 in ends), math.inf
    return None


def not_a_band(label: str) -> str:
    """Return why a label is no band, with the remedy."""
    if re.search(r"\de\+\d\d", label):
        return "is a band whose ends R has rounded to three digits. Give cut() the argument dig.lab = 6."
    if DATE_LIKE.search(label) or re.fullmatch(r"[2-5]\d{4}(\.0*)?|\d\d?[.,]\d\d", label):
        return (
            "looks like an age band that a spreadsheet turned into a date. "
            "Format the column as text and type the band again, as in 5-9."
        )
    return "is not an age or a band. Write it as in 20-24 or 85+."
