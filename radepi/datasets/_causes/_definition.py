"""This module reads a cause as its user defined it: ICD codes and ranges, named causes, or the file's labels."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from radepi._core import InputError, level_text, listing
from radepi._files import clean, is_number, key, parse_number
from radepi.datasets._causes._icd import REVISIONS, Stretch, category_of, readings, share_within, stretches
from radepi.datasets._causes._named import NAMED_CAUSES
from radepi.models import known_cause

Item: TypeAlias = str | int | float
Causes: TypeAlias = Mapping[str, Item | Sequence[Item]] | Sequence[str]
# Codes of one revision, as in 7:204 or ICD-10: C91.
_PREFIX = re.compile(r"(?:ICD[- ]?)?(?P<revision>7|8|9|10) ?: ?(?P<codes>.+)", re.IGNORECASE)


class Part(NamedTuple):
    """A Part is one item of a cause, which the user wrote as `text`.

    It takes the codes in its `ranges`, and the file's texts in its `labels`. `revision` limits the ranges to the codes
    of one revision. `named` says that it comes from a named cause.
    """

    text: str
    ranges: Sequence[Stretch] = ()
    revision: int | None = None
    labels: Collection[str] = ()
    named: bool = False


@dataclass(frozen=True)
class Definition:
    """A Definition is a cause: its `name`, and the `parts` that say which codes it takes."""

    name: str
    parts: Sequence[Part]

    def __str__(self) -> str:
        return ",".join(dict.fromkeys(part.text for part in self.parts))

    def ranges(self, revision: int) -> list[Stretch]:
        """Return the ranges that apply to the codes of a revision."""
        ranges: list[Stretch] = []
        for part in self.parts:
            if part.revision in (None, revision):
                ranges += part.ranges
        return ranges

    def share(self, text: str, code: Stretch | None, revision: int) -> float:
        """Return the share of a code in the file that the cause takes, as `share_within` does. A label goes whole."""
        if any(text in part.labels for part in self.parts):
            return 1.0
        if code is None:
            return 0.0
        return share_within(code, self.ranges(revision))


def define(causes: Causes, present: Collection[str], labels: Mapping[str, str] | None = None) -> list[Definition]:
    """Return the definition of each cause.

    `present` holds the texts in the file's column, which decide whether an item is a label or a code. `labels` are
    the value labels of those texts, and may stand for them.
    """
    if isinstance(causes, str):
        causes = [causes]
    if not isinstance(causes, Mapping):  # a name alone is its own definition
        causes = {name: name for name in causes}
    definitions = [_definition(name, items, present, labels or {}) for name, items in causes.items()]
    names_repeat = len({definition.name for definition in definitions}) < len(definitions)
    if names_repeat:
        raise InputError(f"two of the causes {listing(causes)} have one name. Give each its own.")
    return definitions


def _definition(
    name: str, given: Item | Sequence[Item], present: Collection[str], labels: Mapping[str, str]
) -> Definition:
    """Return the definition of one cause, from one item or several."""
    items = [given] if isinstance(given, str | int | float) else list(given)
    words_in_file = [*present, *labels.values()]
    texts = []
    for item in items:
        if isinstance(item, str):
            texts += _split_at_commas(item, words_in_file)
        else:
            texts.append(_number_as_code(item, words_in_file))
    parts = []
    for text in texts:
        parts += _labelled(text, name, labels) or _parts(text, name, present)
    if not parts:
        raise InputError(f'the cause "{name}" has no codes. Give some, as in C33-C34.')
    return Definition(key(name), parts)


def _split_at_commas(item: str, present: Collection[str]) -> list[str]:
    """Return the codes in a list such as "162,163". A decimal comma, or one in a label of the file, divides nothing."""
    text = clean(item)
    if "," not in text:
        return [text]
    has_decimal_comma = re.fullmatch(r"\w*\d,\d", text)
    is_label = text.casefold() in map(str.casefold, present)
    if has_decimal_comma or is_label:
        return [text]
    return [code.strip() for code in text.split(",") if code.strip()]


def _number_as_code(number: float, present: Collection[str]) -> str:
    """Return the text of a code that was given as a number. A float such as 204.0 is refused where it is ambiguous."""
    text = level_text(float(number))
    if not (isinstance(number, float) and number.is_integer()):
        return text
    # The two meanings take the same people, unless the file has another subdivision of the category, such as 204.1.
    category = category_of(text)
    either_meaning = (readings(text), readings(f"{text}.0"))
    for code in present:
        if category_of(code) == category and readings(code) not in either_meaning:
            raise InputError(
                f'{number} could be the whole of {text} or only {text}.0. Give it as "{text}" or "{text}.0".'
            )
    return text


def _labelled(text: str, cause: str, labels: Mapping[str, str]) -> list[Part]:
    """Return the part that takes the codes with this value label. The list is empty if the text is to be a code."""
    if not labels or text in labels:
        return []
    # Beside codes of the ICD, a named cause keeps its whole range, whatever one code is called.
    icd_codes = [code for code in labels if len(code) > 2 and readings(code)]
    mostly_icd = 2 * len(icd_codes) > len(labels)
    if mostly_icd and known_cause(text) in NAMED_CAUSES:
        return []
    codes = {code for code, label in labels.items() if label.casefold() == text.casefold()}
    if codes:
        return [Part(text, labels=codes)]
    if not re.search(r"\d", text):
        known = listing((f"{label} ({code})" for code, label in labels.items()), 40)
        raise InputError(
            f'"{text}" in the cause {cause} is not a label in the file. Give labels or codes from: {known}.'
        )
    return []


def _parts(text: str, cause: str, present: Collection[str]) -> list[Part]:
    """Return what one item of a cause takes. Its possible meanings are tried in order, and the first that fits wins."""
    prefixed = _PREFIX.fullmatch(text)
    if prefixed:
        return [_part_of_revision(text, cause, int(prefixed["revision"]), prefixed["codes"])]
    numbers = _whole_numbers(text, present)
    if numbers is not None:
        return [Part(text, labels=numbers)]
    ranges = stretches(text)
    if ranges:
        return [Part(text, ranges)]
    labels = {label for label in present if _same_label(label, text)}
    if labels:
        return [Part(text, labels=labels)]
    return _parts_of_name(text, cause, present)


def _part_of_revision(text: str, cause: str, revision: int, codes: str) -> Part:
    """Return the part for an item such as 7:204, whose codes belong to one revision."""
    ranges = [stretch for stretch in stretches(codes) if stretch.is_of(revision)]
    if not ranges:
        raise InputError(f'"{text}" in the cause {cause} is not a code or a range of ICD-{revision}. Correct it.')
    return Part(text, ranges, revision)


def _parts_of_name(text: str, cause: str, present: Collection[str]) -> list[Part]:
    """Return the parts for an item that is no code and not in the file: a named cause, or a label that nobody has."""
    mostly_icd = 2 * sum(bool(readings(code)) for code in present) > len(present)
    name = known_cause(text)
    if name in NAMED_CAUSES and (mostly_icd or not present):
        return _named_parts(name)
    looks_like_range = re.search(r"\d ?-|- ?\d", text)
    if mostly_icd or looks_like_range:
        raise InputError(
            f'"{text}" in the cause {cause} is not a code, a range from a lower to a higher code of one revision, or '
            "a named cause. Write it as in 162, C33-C34 or C91.2-C91.9. The named causes are "
            f"{listing(NAMED_CAUSES, 40)}."
        )
    return [Part(text)]


def _named_parts(name: str) -> list[Part]:
    """Return a part for each revision in which a named cause is defined."""
    parts = []
    for revision, items in zip(REVISIONS, NAMED_CAUSES[name], strict=True):
        if not items:
            continue
        ranges = []
        for item in items.split(","):
            ranges += stretches(item)
        parts.append(Part(name, ranges, revision, named=True))
    return parts


def _same_label(first: str, second: str) -> bool:
    """Return whether two texts are the same but for their case, or are the same number."""
    if first.casefold() == second.casefold():
        return True
    return is_number(first) and is_number(second) and parse_number(first, ".") == parse_number(second, ".")


def _whole_numbers(text: str, present: Collection[str]) -> set[str] | None:
    """Return the file's numbers in a range such as 1-1000. None if the text is no range, or is one of ICD codes."""
    match = re.fullmatch(r"(\d+) ?- ?(\d+)", text)
    if not match:
        return None
    first, last = match.groups()
    if int(first) > int(last):
        return None
    # No revision would write an end of under three digits beside one of over three.
    has_unlike_ends = len(first) < 3 < len(last)
    if stretches(text) and not has_unlike_ends:
        return None
    return {label for label in present if is_number(label) and int(first) <= parse_number(label, ".") <= int(last)}
