"""Who left with which cause, and an account of what each cause took and what was left."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, listing, note, warn
from radepi._files import MISSING, Sheet, clean, key
from radepi.datasets._causes._definition import Causes, Definition, Part, define
from radepi.datasets._causes._icd import EXTERNAL, LETTERED, NUMERIC, Stretch, category_of, readings, share_within
from radepi.datasets._causes._revision import UNKNOWN, Revision, inferred_revisions, revision_remedy, stated_revisions

_FIRST_ICD9 = 1979
_CAUSE_UNKNOWN = re.compile(r"(dead_|died_)?(cause(_of_death)?_unknown|unknown_cause(_of_death)?)")
_NO_DEATH = re.compile(r"(still_)?alive|living|survived|censored|emigrated|lost(_to_follow_?up)?")
_MOST_CODES = 40  # beyond which an account goes by category


class _Entry(NamedTuple):
    """One text in the file under one revision. `code` is None for a label."""

    text: str
    code: Stretch | None
    revision: int
    people: int


def sort_codes(
    sheet: Sheet, column: str, causes: Causes, revision: Revision | None, years: Array
) -> tuple[dict[str, Array], list[Definition]]:
    """For each cause, who left with it. `years` are those of exit. The account joins the sheet's notes."""
    index, texts = _texts(sheet, column)
    present = [text for text in texts if text.casefold() not in MISSING]
    labels = _value_labels(sheet, column, index, texts)
    words = {text: sheet.value_labels.get(column, {}).get(text, text) for text in present}
    definitions = [_with_unknown_causes(each, words) for each in define(causes, present, labels)]
    stated = stated_revisions(sheet, revision, years, np.array([_is_icd(text) for text in texts])[index])
    revisions = _settle(sheet, column, definitions, stated, index, texts, years)
    entry_of, keys = pd.factorize(index * 100 + revisions)
    entries = [
        _entry(texts[each // 100], each % 100, people)
        for each, people in zip(keys.tolist(), np.bincount(entry_of).tolist(), strict=True)
    ]
    shares = {each.name: np.array([each.share(*entry[:-1]) for entry in entries]) for each in definitions}
    for definition in definitions:
        _check_revisions(definition, entries)
        sheet.notes += _doubts(definition, entries, shares[definition.name], column)
        sheet.notes += _deaths_in_doubt(definition, entries, shares[definition.name], words)
    sheet.notes += _account(entries, shares, column, labels)
    return {name: (share == 1)[entry_of] for name, share in shares.items()}, definitions


def _is_all_causes(definition: Definition) -> bool:
    return any(part.named and part.text == "all_causes" for part in definition.parts)


def _with_unknown_causes(definition: Definition, words: Mapping[str, str]) -> Definition:
    """A death whose cause is unknown is a death from all causes, though it has no code of the ICD.

    `words` has each code's label, or else the code itself.
    """
    unknown = [code for code, word in words.items() if _CAUSE_UNKNOWN.fullmatch(key(word)) and not readings(code)]
    if not _is_all_causes(definition):
        return definition
    return Definition(definition.name, [*definition.parts, *(Part(code, labels={code}) for code in unknown)])


def _deaths_in_doubt(
    definition: Definition, entries: Sequence[_Entry], shares: Array, words: Mapping[str, str]
) -> Iterator[Note]:
    """A word, or a missing value with a letter such as Stata's .u, may mark the living or a death of unknown cause."""
    doubtful = [
        entry
        for entry, share in zip(entries, shares, strict=True)
        if not share and entry.text in words and not re.search(r"\d", entry.text)
        if not _NO_DEATH.fullmatch(key(words[entry.text]))
    ]
    if doubtful and _is_all_causes(definition):
        remedy = f"If they are deaths, add them to the cause, as in {definition.name}=all_causes,{doubtful[0].text}"
        yield warn("code-unreadable", f"Not counted as {definition.name}: {_counted(doubtful)}.", remedy)


def _texts(sheet: Sheet, column: str) -> tuple[Array, list[str]]:
    index, texts = sheet.distinct(column)
    if pd.api.types.is_float_dtype(sheet.cells[column]) and any("." in text for text in texts):
        texts = [f"{text}.0" if text.isdigit() else text for text in texts]  # beside 204.1, the number 204 is 204.0
    return index % len(texts), texts


def _value_labels(sheet: Sheet, column: str, index: Array, texts: Sequence[str]) -> dict[str, str]:
    if column not in sheet.labelled:
        return {}
    first = sheet.labelled[column].loc[sheet.cells.index].groupby(index).first().dropna()
    return {texts[each]: clean(label) for each, label in zip(first.index, first, strict=True)}


def _is_icd(text: str) -> bool:
    """Not 0, 000 or 999, with which files mark the living and the unknown, nor a status such as 1."""
    return bool(readings(text)) and not re.fullmatch(r"[0.]+|9+|\d\d?(\.0+)?", text)


def _families(texts: Sequence[str]) -> list[set[str]]:
    return [{each.family for each in readings(text)} if _is_icd(text) else set() for text in texts]


def _entry(text: str, revision: int, people: int) -> _Entry:
    found = readings(text)
    code = next((each for each in found if (each.family == LETTERED) == (revision == 10)), None)
    return _Entry(text, code, revision, people)


def _settle(
    sheet: Sheet,
    column: str,
    definitions: Sequence[Definition],
    stated: Array,
    index: Array,
    texts: Sequence[str],
    years: Array,
) -> Array:
    """Each person's revision. A code's own form goes first, then what was stated, then the dates."""
    families = _families(texts)
    in_letters = np.array([each == {LETTERED} for each in families])[index]
    in_numbers = np.array([each in ({NUMERIC}, {EXTERNAL}) for each in families])[index]
    in_either = np.array([len(each) > 1 for each in families])[index]
    if astray := int(((in_numbers & (stated == 10)) | (in_letters & (stated != UNKNOWN) & (stated != 10))).sum()):
        text = f'{astray:,} codes in "{column}" are not of the revision given for them, and are read by their form.'
        sheet.notes.append(warn("revision-assumed", text))
    unstated = (stated == UNKNOWN) | (~in_either & (stated == 10))
    _question_old_codes(sheet, column, definitions, in_numbers & unstated, years)
    revisions = np.where(in_letters, 10, np.where(unstated, 9, stated))

    def matters(text: str) -> bool:
        return any(len({each.share(*_entry(text, r, 0)[:-1]) for r in (9, 10)}) > 1 for each in definitions)

    unclear = np.array([len(each) > 1 and matters(text) for text, each in zip(texts, families, strict=True)])[index]
    if (unclear := unclear & unstated).any():
        inferred = inferred_revisions(years, in_numbers, in_letters)
        problem = f"is an external cause in ICD-9 and a disease in ICD-10. {revision_remedy()}"
        sheet.refuse(unclear & (inferred == UNKNOWN), column, problem)
        revisions = np.where(unclear, inferred, revisions)
        counts = " and ".join(f"{(inferred[unclear] == each).sum():,} as ICD-{each}" for each in (9, 10))
        text = f'Of the codes in "{column}" that both revisions have, {counts} were read so by their dates.'
        sheet.notes.append(warn("revision-assumed", text, revision_remedy()))
    return revisions


def _question_old_codes(
    sheet: Sheet, column: str, definitions: Sequence[Definition], unstated: Array, years: Array
) -> None:
    """`unstated` marks codes in numbers whose revision is not known."""
    parts = [part for each in definitions for part in each.parts]
    if any(part.revision in (7, 8) and not part.named for part in parts):
        sheet.refuse(unstated, column, f"could be in ICD-7, ICD-8 or ICD-9. {revision_remedy()}")
    if any(part.revision == 9 for part in parts) and (old := int((unstated & (years < _FIRST_ICD9)).sum())):
        text = f'{old:,} codes in "{column}" date from before {_FIRST_ICD9}, and are read as ICD-9.'
        sheet.notes.append(warn("revision-assumed", text, revision_remedy()))


def _check_revisions(definition: Definition, entries: Sequence[_Entry]) -> None:
    covered = {part.revision for part in definition.parts}
    lacking = sorted({entry.revision for entry in entries if _is_icd(entry.text)} - covered)
    if lacking and None not in covered and any(part.named for part in definition.parts):
        raise InputError(
            f"{definition} is not defined for ICD-{lacking[0]}, in which some codes are. Add that revision's codes to "
            f"the cause, each as {lacking[0]}:CODE."
        )


def _counted(entries: Iterable[_Entry], labels: Mapping[str, str] | None = None) -> str:
    counts: Counter[str] = Counter()
    for entry in entries:
        counts[f'{entry.text} "{labels[entry.text]}"' if labels and entry.text in labels else entry.text] += (
            entry.people
        )
    return ", ".join(f"{text} ({count:,})" for text, count in sorted(counts.items())) or "none"


def _doubts(definition: Definition, entries: Sequence[_Entry], shares: Array, column: str) -> Iterator[Note]:
    name, coded = definition.name, [entry for entry in entries if _is_icd(entry.text) and entry.code]
    idle = dict.fromkeys(part.text for part in definition.parts)
    for part in definition.parts:
        if any(Definition(name, [part]).share(*entry[:-1]) for entry in entries):
            idle.pop(part.text, None)
    if idle:
        yield warn("no-code-matches", f'No code in "{column}" matches {listing(idle)} of {name}.', "Check the codes.")
    if coarse := [entry for entry, share in zip(entries, shares, strict=True) if 0 < share < 1]:
        yield warn(
            "code-too-coarse", f"Not counted as {name}, as they lack the digit that decides: {_counted(coarse)}."
        )
    if not any(part.ranges for part in definition.parts):
        return
    for revision in sorted({entry.revision for entry in coded}):
        own = [entry for entry in coded if entry.revision == revision]
        if not any((each.family == LETTERED) == (revision == 10) for each in definition.ranges(revision)):
            text = f"{name} has no codes of ICD-{revision}, in which {sum(e.people for e in own):,} people are coded."
            yield warn("revision-not-covered", text, "Add them, or use a named cause.")
    early = sorted({entry.revision for entry in coded} - {10})
    if len(early) > 1 and any(p.revision is None and r.family != LETTERED for p in definition.parts for r in p.ranges):
        text = f"The numbers of {name} are applied to revisions {listing(early)} alike, though their meanings differ."
        yield warn("revision-assumed", text, "Write 7:204 for a code of one revision.")
    external = [each._replace(family=NUMERIC) for each in definition.ranges(9) if each.family == EXTERNAL]
    bare = [e for e, share in zip(entries, shares, strict=True) if e in coded and e.code and not share]
    injuries = [each._replace(family=EXTERNAL) for each in definition.ranges(9) if each.family == NUMERIC]
    if lettered := [entry for entry in bare if entry.code and share_within(entry.code, injuries)]:
        text = f"Not counted as {name}, as they have an E: {_counted(lettered)}."
        yield warn("no-code-matches", text, "To count them, add E800-E999.")
    if bare := [entry for entry in bare if entry.code and share_within(entry.code, external)]:
        yield warn(
            "no-code-matches", f"Not counted as {name}, as they lack the E: {_counted(bare)}.", "Add 800-999 to it."
        )


def _by_category(entries: Sequence[_Entry], split: Collection[str]) -> list[_Entry]:
    if len({entry.text for entry in entries}) <= _MOST_CODES:
        return list(entries)
    return [e if category_of(e.text) in split else e._replace(text=category_of(e.text)) for e in entries]


def _account(
    entries: Sequence[_Entry], shares: Mapping[str, Array], column: str, labels: Mapping[str, str]
) -> Iterator[Note]:
    groups = {f"taken by {name}": share == 1 for name, share in shares.items()}
    groups["left over"] = ~np.any(list(groups.values()), axis=0)
    filled = [entry.text.casefold() not in MISSING for entry in entries]
    for what, flags in groups.items():
        inside = [entry for entry, flag, coded in zip(entries, flags, filled, strict=True) if flag and coded]
        outside = {category_of(entry.text) for entry, flag in zip(entries, flags, strict=True) if not flag}
        total = sum(entry.people for entry in inside)
        counts = _counted(inside if labels else _by_category(inside, outside), labels)
        blank = sum(
            entry.people for entry, flag, coded in zip(entries, flags, filled, strict=True) if flag and not coded
        )
        others = f" {blank:,} more have no code, and count for no cause." if blank else ""
        yield note("codes", f'Codes in "{column}" {what}, {total:,} people: {counts}.{others}')
    left = [e for e, flag, coded in zip(entries, groups["left over"], filled, strict=True) if flag and coded]
    mostly_icd = 2 * sum(_is_icd(entry.text) for entry in entries) > sum(filled)
    if mostly_icd and (unread := [entry for entry in left if entry.code is None and re.search(r"\d", entry.text)]):
        yield warn(
            "code-unreadable", f'These in "{column}" are not ICD codes, and count for no cause: {_counted(unread)}.'
        )
    texts = {entry.text for entry in entries}
    longer = {text[:3] for text in texts if re.fullmatch(r"\d{4}", text)}
    short = [entry for entry in entries if entry.text in longer and entry not in left]
    if short and not any(re.fullmatch(r"0\d{3}", text) and int(text) for text in texts):
        text = f"Counted as they stand: {_counted(short)}."
        yield warn("code-unreadable", text, "If leading zeros were lost, 162 may be 016.2.")
