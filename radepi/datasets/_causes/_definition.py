"""A cause as its user defined it: ICD codes and ranges, named causes, or the file's own labels."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from radepi._core import InputError, level_text, listing
from radepi._files import clean, is_number, key, parse_number
from radepi.datasets._causes._icd import LETTERED, REVISIONS, Stretch, category_of, readings, share_within, stretches
from radepi.datasets._causes._named import NAMED_CAUSES
from radepi.models import known_cause

Item: TypeAlias = str | int | float
Causes: TypeAlias = Mapping[str, Item | Sequence[Item]] | Sequence[str]
_PREFIX = re.compile(r"(?:ICD[- ]?)?(?P<revision>7|8|9|10) ?: ?(?P<rest>.+)", re.IGNORECASE)


class Part(NamedTuple):
    """One item of a cause. `revision` limits its `ranges` to the codes of one revision."""

    text: str
    ranges: Sequence[Stretch] = ()
    revision: int | None = None
    labels: Collection[str] = ()
    named: bool = False


@dataclass(frozen=True)
class Definition:
    name: str
    parts: Sequence[Part]

    def __str__(self) -> str:
        return ",".join(dict.fromkeys(part.text for part in self.parts))

    def ranges(self, revision: int) -> list[Stretch]:
        return [each for part in self.parts if part.revision in (None, revision) for each in part.ranges]

    def share(self, text: str, code: Stretch | None, revision: int) -> float:
        """As `share_within`, for one code in the file."""
        if any(text in part.labels for part in self.parts):
            return 1.0
        return 0.0 if code is None else share_within(code, self.ranges(revision))


def define(causes: Causes, present: Collection[str], labels: Mapping[str, str] | None = None) -> list[Definition]:
    """`present` holds the texts in the file's column, which settle whether an item is a label or a code.

    `labels` are the value labels of those texts, and may stand for them.
    """
    if not isinstance(causes, Mapping):
        causes = {name: name for name in ([causes] if isinstance(causes, str) else causes)}
    definitions = []
    for name, given in causes.items():
        items = [given] if isinstance(given, str | int | float) else list(given)
        texts = [text for item in items for text in _texts(item, [*present, *(labels or {}).values()])]
        parts = [part for text in texts for part in _labelled(text, name, labels or {}) or _parts(text, name, present)]
        if not parts:
            raise InputError(f'the cause "{name}" has no codes. Give some, as in C33-C34.')
        definitions.append(Definition(key(name), parts))
    if len({each.name for each in definitions}) < len(definitions):
        raise InputError(f"two of the causes {listing(causes)} have one name. Give each its own.")
    return definitions


def _texts(item: Item, present: Collection[str]) -> list[str]:
    if isinstance(item, str):
        text = clean(item)
        whole = "," not in text or re.fullmatch(r"\w*\d,\d", text) or text.casefold() in map(str.casefold, present)
        return [text] if whole else [each.strip() for each in text.split(",") if each.strip()]
    text = level_text(float(item))
    if isinstance(item, float) and item.is_integer():
        finer = (
            each for each in present if category_of(each) == category_of(text) and readings(each) != readings(text)
        )
        if any(readings(each) != readings(f"{text}.0") for each in finer):
            raise InputError(
                f'{item} could be the whole of {text} or only {text}.0. Give it as "{text}" or "{text}.0".'
            )
        return [text]
    return [text]


def _labelled(text: str, cause: str, labels: Mapping[str, str]) -> list[Part]:
    """Beside codes of the ICD, a named cause keeps its whole range, whatever one code is called."""
    is_icd = 2 * sum(len(code) > 2 and bool(readings(code)) for code in labels) > len(labels)
    if not labels or text in labels or (is_icd and known_cause(text) in NAMED_CAUSES):
        return []
    if codes := {code for code, label in labels.items() if label.casefold() == text.casefold()}:
        return [Part(text, labels=codes)]
    if not re.search(r"\d", text):
        known = listing((f"{label} ({code})" for code, label in labels.items()), 40)
        raise InputError(
            f'"{text}" in the cause {cause} is not a label in the file. Give labels or codes from: {known}.'
        )
    return []


def _parts(text: str, cause: str, present: Collection[str]) -> list[Part]:
    if prefixed := _PREFIX.fullmatch(text):
        revision = int(prefixed["revision"])
        ranges = [each for each in stretches(prefixed["rest"]) if (each.family == LETTERED) == (revision == 10)]
        if not ranges:
            raise InputError(f'"{text}" in the cause {cause} is not a code or a range of ICD-{revision}. Correct it.')
        return [Part(text, ranges, revision)]
    if (labels := _whole_numbers(text, present)) is not None:
        return [Part(text, labels=labels)]
    if ranges := stretches(text):
        return [Part(text, ranges)]
    if labels := {each for each in present if each.casefold() == text.casefold() or _same_number(each, text)}:
        return [Part(text, labels=labels)]
    coded = 2 * sum(bool(readings(each)) for each in present) > len(present)
    if (name := known_cause(text)) in NAMED_CAUSES and (coded or not present):
        return [
            Part(name, [each for item in items.split(",") for each in stretches(item)], revision, named=True)
            for revision, items in zip(REVISIONS, NAMED_CAUSES[name], strict=True)
            if items
        ]
    if coded or re.search(r"\d ?-|- ?\d", text):
        raise InputError(
            f'"{text}" in the cause {cause} is not a code, a range from a lower to a higher code of one revision, or '
            "a named cause. Write it as in 162, C33-C34 or C91.2-C91.9. The named causes are "
            f"{listing(NAMED_CAUSES, 40)}."
        )
    return [Part(text)]


def _same_number(first: str, second: str) -> bool:
    return is_number(first) and is_number(second) and parse_number(first, ".") == parse_number(second, ".")


def _whole_numbers(text: str, present: Collection[str]) -> set[str] | None:
    """The labels in a range such as 1-1000, whose ends no revision would write side by side."""
    match = re.fullmatch(r"(\d+) ?- ?(\d+)", text)
    if not match or int(match[1]) > int(match[2]) or (stretches(text) and not len(match[1]) < 3 < len(match[2])):
        return None
    return {each for each in present if is_number(each) and int(match[1]) <= parse_number(each, ".") <= int(match[2])}
