"""The one parser of units, for headers, labels and options alike. A unit is parsed whole, or not at all.

A text may also mention a unit among other words. That is only ever a guess, and is returned as one.
"""

from __future__ import annotations

import re
import unicodedata
from typing import Literal, NamedTuple

from radepi._core import DAYS_A_YEAR, InputError

# The size of each prefix, of each unit of dose in Gy, and of each unit of time in years. All are in lower case.
_PREFIXES = {"": 1.0, "c": 1e-2, "centi": 1e-2, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6}
_PREFIXES |= {"с": 1e-2, "м": 1e-3, "мк": 1e-6}  # Russian
_GRAYS = dict.fromkeys(("gy", "gray", "grays", "sv", "sievert", "sieverts", "гр", "зв"), 1.0)
_GRAYS |= dict.fromkeys(("rad", "rads", "rem", "rems", "рад", "бэр"), 0.01)
_YEARS = dict.fromkeys(("year", "yr", "y", "a", "annum", "год", "年"), 1.0) | {"month": 1 / 12}
_YEARS |= {"week": 7 / DAYS_A_YEAR, "day": 1 / DAYS_A_YEAR, "d": 1 / DAYS_A_YEAR}
_YEARS |= dict.fromkeys(("hour", "hr", "h", "ч"), 1 / (24 * DAYS_A_YEAR))

_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_PREFIX = "|".join(prefix for prefix in _PREFIXES if prefix)
_SYMBOL = rf"(?P<prefix>{_PREFIX})?[ -]?(?P<base>{'|'.join(_GRAYS)})"
_TIME = "|".join(_YEARS)
# A symbol, with any multiple before it ("units of 10 mSv") and any time after it ("mSv/year", "mSv y-1")
_DOSE_UNIT = re.compile(
    rf"(?:in )?(?:units of |[x×] ?)?(?P<times>{_NUMBER})? ?{_SYMBOL}"
    rf"(?:(?: ?/ ?| per | в )(?P<time>{_TIME})|[ .·*](?P<inverse>{_TIME})\^?-1)?"
)
# A symbol that no letter touches. In these patterns, [^\W\d] is a letter of any script.
_MENTION = re.compile(rf"(?<![^\W\d])(?:{_SYMBOL}|[a-z](?:gy|sv))(?![^\W\d])")  # with any prefix, as in kGy
# What makes another quantity of a dose: a length, an area, a power, a time, or people.
_OTHER_DIMENSION = re.compile(r"[ .·*x×-]{0,3}(?:[cm]?m\^?[23]?|[23]|\^2)(?![^\W\d])| ?/| per\b")
# A power of ten that scales the numbers: "x10", "/100", "10^-3", "1e3" or "0.01"
_FACTOR = re.compile(r"(?:[/×*]|\bx) ?10+\b|\b10+ ?(?:[×*]|x\b)|\b10(?:\^-?|-)\d\b|\b1e-?\d|\b0[.,]0*1\b")
_COLLECTIVE = re.compile(r"(?:person|man)[ .-]?$")  # a person-Sv is a sum over people
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


class DoseUnit(NamedTuple):
    """A DoseUnit has its size in Gy as `gray`. A unit of dose rate also has the length of its time in `years`."""

    gray: float
    years: float | None = None


class StatedUnit(NamedTuple):
    """A StatedUnit holds what a header or a description says of the unit of a dose.

    `text` has the words that say it. `kind` is ``whole`` if they are a unit and nothing else, ``guess`` if they mention
    one among other words, ``unclear`` if they can be read in several ways, and ``no dose`` if they are the unit of
    another quantity. `unit` is None unless it is whole or a guess.
    """

    text: str
    kind: Literal["whole", "guess", "unclear", "no dose"]
    unit: DoseUnit | None = None


def _plain(text: str) -> str:
    """Fold case, and give the micro sign, raised digits and full-width letters their usual forms."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("\u2212", "-").replace("_", " ")
    return " ".join(folded.split())


def dose_unit(text: str) -> DoseUnit | None:
    """Return the unit that the whole text is, or None.

    >>> [dose_unit(text) for text in ("cGy", "units of 10 mSv", "mSv/year", "mGy.cm")]
    [DoseUnit(gray=0.01, years=None), DoseUnit(gray=0.01, years=None), DoseUnit(gray=0.001, years=1.0), None]
    """
    match = _DOSE_UNIT.fullmatch(_plain(text))
    if match is None:
        return None
    multiple = float(match["times"] or 1)
    if multiple == 0:
        return None
    gray = multiple * _PREFIXES[match["prefix"] or ""] * _GRAYS[match["base"]]
    time = match["time"] or match["inverse"]
    if time:
        return DoseUnit(gray, _YEARS[time])
    return DoseUnit(gray)


def given_dose_unit(text: str) -> DoseUnit:
    """Return the unit that a user gave."""
    unit = dose_unit(text)
    if unit is None:
        raise InputError(f'"{text}" is no dose unit. Choose from Gy, Sv, rad and rem, or one such as mGy or µSv.')
    return unit


def gray_per(text: str) -> float:
    """Return the size in Gy of a unit that a user gave for a dose, and not for its rate."""
    unit = given_dose_unit(text)
    if unit.years is not None:
        raise InputError(f'"{text}" is a rate, and a dose is needed here. Multiply it by its time.')
    return unit.gray


def usual_spelling(unit: str) -> str:
    """Return a unit that was found in a text with its usual capitals, and without the words that led to it."""
    bare = re.sub(r"^(?:in )?(?:units of )?", "", _plain(unit))
    return bare.replace("gy", "Gy").replace("sv", "Sv")


def amount_and_unit(text: str) -> tuple[str, str | None]:
    """Split a typed dose, as in ``10mSv``, into its number and its unit."""
    match = re.fullmatch(rf"\s*([-+]?(?:{_NUMBER}|\.\d+))\s*([^\W\d].*)", text, re.IGNORECASE)
    # Without this, 1e3 would be 1 of the unit e3.
    is_number = re.fullmatch(rf"\s*[-+]?{_NUMBER}\s*", text, re.IGNORECASE)
    if match is None or is_number:
        return text, None
    return match[1], match[2]


def _mentioned(text: str) -> StatedUnit | None:
    """Return what can be made of a text that is not a unit as a whole."""
    plain = _plain(text)
    mentions = list(_MENTION.finditer(plain))
    if not mentions:
        return None
    first = mentions[0]
    before = plain[: first.start()]
    after = plain[first.end() :]
    if _OTHER_DIMENSION.match(after) or _COLLECTIVE.search(before):
        return StatedUnit(text, "no dose")
    units = {dose_unit(mention[0]) for mention in mentions}
    # The number may be a limit, as in "under 5 mGy", or a part of the unit.
    follows_a_number = re.search(r"(?<![^\W\d])(?<!\d)\d+ ?$", before)
    if len(units) > 1 or None in units or follows_a_number:
        return StatedUnit(text, "unclear")
    return StatedUnit(first[0], "guess", units.pop())


def _in_brackets(inside: str) -> StatedUnit | None:
    """Return what the words inside one pair of brackets say of a unit."""
    unit = dose_unit(inside)
    if unit:
        return StatedUnit(inside, "whole", unit)
    return _mentioned(inside)


def _outside_brackets(header: str) -> StatedUnit | None:
    """Return what the words outside the brackets say of a unit. It is whole only if the header ends with it."""
    outside = _BRACKETS.sub(" ", header)
    plain = _plain(outside)
    mention = _MENTION.search(plain)
    if mention is None:
        return None
    before = plain[: mention.start()]
    # A number before the unit is a part of the name, as in hp10_msv, unless words make it a part of the unit.
    multiple = re.search(rf"(?<![^\W\d])(?:units of |in |[x×] ?){_NUMBER} ?$", before)
    ending = plain[(multiple or mention).start() :]
    unit = dose_unit(ending)
    if unit and not _COLLECTIVE.search(before):
        return StatedUnit(ending, "whole", unit)
    return _mentioned(outside)


def _changed_by_other_words(header: str, stated: StatedUnit) -> StatedUnit | None:
    """Return what the words beside a unit make of it, as in "dose x10 (mGy)" and "dose (mSv) per year".

    The result is None if they leave it as it is.
    """
    if stated.unit is None:
        return None
    without_brackets = _plain(re.sub(r"[()\[\]]", " ", header))
    beside = without_brackets.replace(_plain(stated.text), " ")
    if _FACTOR.search(beside):
        return StatedUnit(header, "unclear")
    time = re.search(rf"(?:/ ?|\bper )({_TIME})\b", beside)
    if time and stated.unit.years is None:
        return stated._replace(unit=DoseUnit(stated.unit.gray, _YEARS[time[1]]))
    return None


def dose_unit_in_header(header: str) -> StatedUnit | None:
    """Return the unit in a header's brackets, as in ``dose (mGy)``, or else at its end, as in ``dose_mgy``."""
    readings = [_in_brackets(inside) for inside in _BRACKETS.findall(header)]
    readings.append(_outside_brackets(header))
    statements = [stated for stated in readings if stated]
    if not statements:
        return None

    statements_disagree = len({stated.unit for stated in statements}) > 1
    if statements_disagree:
        if any(stated.kind == "no dose" for stated in statements):
            return StatedUnit(header, "no dose")
        return StatedUnit(header, "unclear")

    changed = _changed_by_other_words(header, statements[0])
    if changed:
        return changed
    for stated in statements:
        if stated.kind == "whole":
            return stated
    return statements[0]


def dose_unit_in_description(description: str) -> StatedUnit | None:
    """Return the unit in a statistical package's description of a variable. It is prose, and so at best a guess."""
    # What is in brackets is a remark, as in "Dose in Gy (0 if under 5 mGy)", if the words outside have a unit.
    stated = dose_unit_in_header(_BRACKETS.sub(" ", description)) or dose_unit_in_header(description)
    if stated is None or stated.unit is None:
        return stated
    if re.search(r"\b\d+ ?" + re.escape(stated.text), _plain(description)):
        return StatedUnit(description, "unclear")  # as in "0 if under 5 mGy"
    return StatedUnit(stated.text, "guess", stated.unit)


# The denominator of a rate: "per" in several languages, and then 1,000 or the like, a power of ten, or a word
_PER = r"(?:\bper|\bpour|\bpor|\bpro|\bje|/|\bна|multiplied by|每)\s*"
_PER_IN_DIGITS = re.compile(_PER + r"(10{0,2}(?:[ ,._]?000){1,2})(?![\d.,]\d)")
_PER_AS_POWER = re.compile(_PER + r"(?:10\^|1e\+?0?)([3-6])\b")
_PER_IN_WORDS = {
    r"per 100k|per lakh|10万|十万": 1e5,
    r"per (?:1 )?million|100万|百万": 1e6,
    r"per thousand|per mille|promille|千人|‰": 1e3,
}
_PER_ONE = re.compile(r"per (?:1 )?person[- ]year|per 1$")


def _spelled_out(text: str) -> str:
    """Return a text in lower case, with its powers of ten and its thousands in the digits that the patterns know."""
    # This comes first, since normalising would turn 10⁵ into 105.
    text = re.sub("10([³⁴⁵⁶])", lambda power: f"10^{'³⁴⁵⁶'.index(power[1]) + 3}", text)
    text = re.sub(r"(?<=[a-z])_|_(?=[a-z])", " ", unicodedata.normalize("NFKC", text).casefold())
    text = text.replace("hundred thousand", "100 000")
    return re.sub(r"(?<=\d) ?(thousand|тыс\b\.?)|(?<=\d)['’]000", " 000", text).strip()


def denominators_in(text: str) -> set[float]:
    """Return every denominator of a rate that a text mentions, such as 1000 for "per 1,000"."""
    text = _spelled_out(text)
    denominators = {float(re.sub(r"\D", "", digits)) for digits in _PER_IN_DIGITS.findall(text)}
    denominators |= {10.0 ** int(power) for power in _PER_AS_POWER.findall(text)}
    denominators |= {per for pattern, per in _PER_IN_WORDS.items() if re.search(pattern, text)}
    if not denominators and _PER_ONE.search(text):
        return {1.0}
    return denominators


# The order matters: "tens of millions" must be tried before "millions", and "hundreds of thousands" before "hundreds".
_MULTIPLES = {
    1e7: r"千万|tens of millions",
    1e5: r"hundreds of thousands|hundred thousands|十万",
    1e6: r"millions?|millones|millionen|mio|milioni|млн|百万",
    1e4: r"(?<![\d十百])万|tens of thousands|ten thousands",
    1e2: r"hundreds|'00",
    1e3: r"thousands?|thous|miles|milliers|tsd|tausend|migliaia|milhares|duizend|tusen(?:tal)?|тыс\w*|千|"
    r"['’]?000['’]?s?|(?:in|en|x|×) ?1[ ,.]?000s?",
}
# After these words a number is a denominator or a precision, as in "per thousand" and "to the nearest thousand".
_NO_MULTIPLE = re.compile(r"(?:\b(?:per|pour|por|pro|je|на|par)|/|nearest|rounded to) *(?:(?:1|one|ten|hundred) )*$")


class Multiple(NamedTuple):
    """A Multiple is the `factor` that a table's numbers are in. Its words stand from `start` to `end` in the text."""

    factor: float
    start: int
    end: int


def multiple_in(text: str) -> Multiple | None:
    """Return what a text says that its numbers are in. A rate's "per thousand" is something else.

    >>> [multiple_in(text) for text in ("Población (miles)", "Deaths per thousand", "per 100 000")]
    [Multiple(factor=1000.0, start=11, end=16), None, None]
    """
    text = text.lower().replace("_", " ")
    if re.search("率|対|当", text):  # "rate" and "per" in Chinese and Japanese
        return None
    for factor, words in _MULTIPLES.items():
        # The words must not be a part of a longer word, or of a longer number such as 100 000.
        for match in re.finditer(rf"(?<![a-zа-я\d])(?<!\d[ ,.])(?:{words})(?![a-zа-я\d])(?![ ,.]\d)", text):
            if not _NO_MULTIPLE.search(text[: match.start()]):
                return Multiple(factor, match.start(), match.end())
    return None


def without_units(text: str) -> str:
    """Return the words of a text that are left when its denominators and multiples are taken out."""
    multiple = multiple_in(text)
    if multiple:
        text = f"{text[: multiple.start]} {text[multiple.end :]}"
    text = _spelled_out(text)
    for pattern in (_PER_IN_DIGITS.pattern, _PER_AS_POWER.pattern, *_PER_IN_WORDS, _PER_ONE.pattern):
        text = re.sub(pattern, " ", text)
    return text
