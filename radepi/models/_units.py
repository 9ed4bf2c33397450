"""The one parser of units, for headers, labels and options alike. A unit is parsed whole, or not at all.

A text may also mention a unit among other words. That is only ever a guess, and is returned as one.
"""

from __future__ import annotations

import re
import unicodedata
from typing import Literal, NamedTuple

from radepi._core import DAYS_A_YEAR, InputError

_PREFIXES = {"": 1.0, "c": 1e-2, "centi": 1e-2, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6}
_PREFIXES |= {"с": 1e-2, "м": 1e-3, "мк": 1e-6}  # Russian
_GRAYS = dict.fromkeys(("gy", "gray", "grays", "sv", "sievert", "sieverts", "гр", "зв"), 1.0)
_GRAYS |= dict.fromkeys(("rad", "rads", "rem", "rems", "рад", "бэр"), 0.01)
_YEARS = dict.fromkeys(("year", "yr", "y", "a", "annum", "год", "年"), 1.0) | {"month": 1 / 12}
_YEARS |= {"week": 7 / DAYS_A_YEAR, "day": 1 / DAYS_A_YEAR, "d": 1 / DAYS_A_YEAR}
_YEARS |= dict.fromkeys(("hour", "hr", "h", "ч"), 1 / (24 * DAYS_A_YEAR))

_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_SYMBOL = rf"(?P<prefix>{'|'.join(filter(None, _PREFIXES))})?[ -]?(?P<base>{'|'.join(_GRAYS)})"
_TIME = "|".join(_YEARS)
_DOSE_UNIT = re.compile(
    rf"(?:in )?(?:units of |[x×] ?)?(?P<times>{_NUMBER})? ?{_SYMBOL}"
    rf"(?:(?: ?/ ?| per | в )(?P<time>{_TIME})|[ .·*](?P<inverse>{_TIME})\^?-1)?"
)
_MENTION = re.compile(rf"(?<![^\W\d])(?:{_SYMBOL}|[a-z](?:gy|sv))(?![^\W\d])")  # with any prefix, as in kGy
# What makes another quantity of a dose: a length, an area, a power, a time, or people.
_OTHER_DIMENSION = re.compile(r"[ .·*x×-]{0,3}(?:[cm]?m\^?[23]?|[23]|\^2)(?![^\W\d])| ?/| per\b")
_FACTOR = re.compile(r"(?:[/×*]|\bx) ?10+\b|\b10+ ?(?:[×*]|x\b)|\b10(?:\^-?|-)\d\b|\b1e-?\d|\b0[.,]0*1\b")
_COLLECTIVE = re.compile(r"(?:person|man)[ .-]?$")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


class DoseUnit(NamedTuple):
    """`gray` is its size in Gy. A unit of dose rate has the length of its time in `years`."""

    gray: float
    years: float | None = None


class Stated(NamedTuple):
    """What a header or a description says of the unit of a dose. `unit` is None unless it is whole or a guess."""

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
    found = _DOSE_UNIT.fullmatch(_plain(text))
    if found is None or float(found["times"] or 1) == 0:
        return None
    gray = float(found["times"] or 1) * _PREFIXES[found["prefix"] or ""] * _GRAYS[found["base"]]
    time = found["time"] or found["inverse"]
    return DoseUnit(gray, _YEARS[time] if time else None)


def given_dose_unit(text: str) -> DoseUnit:
    """Return the unit that a user gave."""
    if (unit := dose_unit(text)) is None:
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
    found = re.fullmatch(rf"\s*([-+]?(?:{_NUMBER}|\.\d+))\s*([^\W\d].*)", text, re.IGNORECASE)
    is_number = re.fullmatch(rf"\s*[-+]?{_NUMBER}\s*", text, re.IGNORECASE)
    return (found[1], found[2]) if found and not is_number else (text, None)


def _mentioned(text: str) -> Stated | None:
    """Return what can be made of a text that is not a unit as a whole."""
    plain = _plain(text)
    mentions = list(_MENTION.finditer(plain))
    if not mentions:
        return None
    first = mentions[0]
    before, after = plain[: first.start()], plain[first.end() :]
    if _OTHER_DIMENSION.match(after) or _COLLECTIVE.search(before):
        return Stated(text, "no dose")
    units = {dose_unit(mention[0]) for mention in mentions}
    follows_a_number = re.search(r"(?<![^\W\d])(?<!\d)\d+ ?$", before)
    return (
        Stated(text, "unclear")
        if len(units) > 1 or None in units or follows_a_number
        else Stated(first[0], "guess", units.pop())
    )


def dose_unit_in_header(header: str) -> Stated | None:
    """Return the unit in a header's brackets, as in ``dose (mGy)``, or else at its end, as in ``dose_mgy``."""
    outside = _BRACKETS.sub(" ", header)
    stated = [
        Stated(part, "whole", unit) if (unit := dose_unit(part)) else _mentioned(part)
        for part in _BRACKETS.findall(header)
    ]
    plain = _plain(outside)
    if first := _MENTION.search(plain):
        # A number before the unit is a part of the name, as in hp10_msv, unless words make it the unit's own.
        multiple = re.search(rf"(?<![^\W\d])(?:units of |in |[x×] ?){_NUMBER} ?$", plain[: first.start()])
        ending = plain[(multiple or first).start() :]
        unit = None if _COLLECTIVE.search(plain[: first.start()]) else dose_unit(ending)
        stated.append(Stated(ending, "whole", unit) if unit else _mentioned(outside))
    found = [each for each in stated if each]
    if not found:
        return None
    if len({each.unit for each in found}) == 1 and (unit := found[0].unit):
        # What stands beside the unit can change it, as in "dose x10 (mGy)" and "dose (mSv) per year".
        beside = _plain(re.sub(r"[()\[\]]", " ", header)).replace(_plain(found[0].text), " ")
        if _FACTOR.search(beside):
            return Stated(header, "unclear")
        if (time := re.search(rf"(?:/ ?|\bper )({_TIME})\b", beside)) and unit.years is None:
            return found[0]._replace(unit=unit._replace(years=_YEARS[time[1]]))
    if len({each.unit for each in found}) > 1:
        return Stated(header, "no dose" if any(each.kind == "no dose" for each in found) else "unclear")
    return min(found, key=lambda each: each.kind != "whole")


def dose_unit_in_description(description: str) -> Stated | None:
    """Return the unit in a statistical package's description of a variable. It is prose, and so at best a guess."""
    # What is in brackets is a remark, as in "Dose in Gy (0 if under 5 mGy)", if the words outside have a unit.
    stated = dose_unit_in_header(_BRACKETS.sub(" ", description)) or dose_unit_in_header(description)
    if stated is None:
        return None
    if stated.unit and re.search(r"\b\d+ ?" + re.escape(stated.text), _plain(description)):
        return Stated(description, "unclear")  # as in "0 if under 5 mGy"
    return Stated(stated.text, "guess", stated.unit) if stated.unit else stated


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
    text = re.sub("10([³⁴⁵⁶])", lambda power: f"10^{'³⁴⁵⁶'.index(power[1]) + 3}", text)
    text = re.sub(r"(?<=[a-z])_|_(?=[a-z])", " ", unicodedata.normalize("NFKC", text).casefold())
    text = text.replace("hundred thousand", "100 000")
    return re.sub(r"(?<=\d) ?(thousand|тыс\b\.?)|(?<=\d)['’]000", " 000", text).strip()


def denominators_in(text: str) -> set[float]:
    """Return every denominator of a rate that a text mentions, such as 1000 for "per 1,000"."""
    text = _spelled_out(text)
    found = {float(re.sub(r"\D", "", digits)) for digits in _PER_IN_DIGITS.findall(text)}
    found |= {10.0 ** int(power) for power in _PER_AS_POWER.findall(text)}
    found |= {per for pattern, per in _PER_IN_WORDS.items() if re.search(pattern, text)}
    return found or ({1.0} if _PER_ONE.search(text) else set())


_MULTIPLES = {
    1e7: r"千万|tens of millions",
    1e5: r"hundreds of thousands|hundred thousands|十万",
    1e6: r"millions?|millones|millionen|mio|milioni|млн|百万",
    1e4: r"(?<![\d十百])万|tens of thousands|ten thousands",
    1e2: r"hundreds|'00",
    1e3: r"thousands?|thous|miles|milliers|tsd|tausend|migliaia|milhares|duizend|tusen(?:tal)?|тыс\w*|千|"
    r"['’]?000['’]?s?|(?:in|en|x|×) ?1[ ,.]?000s?",
}
_NO_MULTIPLE = re.compile(r"(?:\b(?:per|pour|por|pro|je|на|par)|/|nearest|rounded to) *(?:(?:1|one|ten|hundred) )*$")


class Multiple(NamedTuple):
    """`start` and `end` are where its words stand in the text."""

    factor: float
    start: int
    end: int


def multiple_in(text: str) -> Multiple | None:
    """Return what a text says that its numbers are in. A rate's "per thousand" is something else.

    >>> [multiple_in(text) for text in ("Población (miles)", "Deaths per thousand", "per 100 000")]
    [Multiple(factor=1000.0, start=11, end=16), None, None]
    """
    text = text.lower().replace("_", " ")
    for factor, words in _MULTIPLES.items():
        for found in re.finditer(rf"(?<![a-zа-я\d])(?<!\d[ ,.])(?:{words})(?![a-zа-я\d])(?![ ,.]\d)", text):
            if not _NO_MULTIPLE.search(text[: found.start()]) and not re.search("率|対|当", text):
                return Multiple(factor, found.start(), found.end())
    return None


def without_units(text: str) -> str:
    """Return the words of a text that are left when its denominators and multiples are taken out."""
    if multiple := multiple_in(text):
        text = f"{text[: multiple.start]} {text[multiple.end :]}"
    text = _spelled_out(text)
    for pattern in (_PER_IN_DIGITS.pattern, _PER_AS_POWER.pattern, *_PER_IN_WORDS, _PER_ONE.pattern):
        text = re.sub(pattern, " ", text)
    return text
