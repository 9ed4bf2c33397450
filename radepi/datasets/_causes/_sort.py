"""This module finds who left with which cause, and gives an account of what each cause took and what was left."""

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

_FIRST_ICD9 = 1979  # a code from before this year is likely to be in an earlier revision
_STRIDE = 100  # above any revision, so that text * _STRIDE + revision is one number for each pair
_CAUSE_UNKNOWN = re.compile(r"(dead_|died_)?(cause(_of_death)?_unknown|unknown_cause(_of_death)?)")
_NO_DEATH = re.compile(r"(still_)?alive|living|survived|censored|emigrated|lost(_to_follow_?up)?")
_MOST_CODES = 40  # beyond which an account goes by category


class _Entry(NamedTuple):
    """An _Entry is one text in the file under one revision, and how many `people` have it. A label has no `code`."""

    text: str
    code: Stretch | None
    revision: int
    people: int

    @property
    def is_blank(self) -> bool:
        return self.text.casefold() in MISSING

    def share_in(self, definition: Definition) -> float:
        """Return the share of the code that a cause takes: 1, 0, or between them if the code is too coarse to tell."""
        return definition.share(self.text, self.code, self.revision)


class _Column(NamedTuple):
    """A _Column holds the codes of a file: their distinct `texts`, and the position there of each person's text."""

    sheet: Sheet
    name: str
    texts: Sequence[str]
    text_of_person: Array

    def by_person(self, of_texts: Sequence[bool]) -> Array:
        """Return for each person what is given for each distinct text."""
        return np.asarray(np.array(of_texts)[self.text_of_person])


def sort_codes(
    sheet: Sheet, column: str, causes: Causes, revision: Revision | None, years: Array
) -> tuple[dict[str, Array], list[Definition]]:
    """Return who left with each cause, and the causes' definitions.

    `years` are those of exit. The account of the codes joins the sheet's notes.
    """
    codes = _read_column(sheet, column)
    present = [text for text in codes.texts if text.casefold() not in MISSING]
    labels = _value_labels(codes)
    words = {text: sheet.value_labels.get(column, {}).get(text, text) for text in present}
    definitions = [_with_unknown_causes(definition, words) for definition in define(causes, present, labels)]

    has_code = codes.by_person([_is_icd(text) for text in codes.texts])
    stated = stated_revisions(sheet, revision, years, has_code)
    revisions = _revisions(codes, definitions, stated, years)
    entries, entry_of_person = _entries(codes, revisions)

    shares = {}
    for definition in definitions:
        _check_revisions(definition, entries)
        shares[definition.name] = np.array([entry.share_in(definition) for entry in entries])
        sheet.notes += _doubts(definition, entries, shares[definition.name], column)
        sheet.notes += _deaths_in_doubt(definition, entries, shares[definition.name], words)
    # A cause takes only the codes that lie wholly within it.
    taken = {name: share == 1 for name, share in shares.items()}
    sheet.notes += _account(entries, taken, column, labels)
    return {name: is_taken[entry_of_person] for name, is_taken in taken.items()}, definitions


def _is_all_causes(definition: Definition) -> bool:
    """Return whether a definition has the named cause all_causes among its parts."""
    return any(part.named and part.text == "all_causes" for part in definition.parts)


def _with_unknown_causes(definition: Definition, words: Mapping[str, str]) -> Definition:
    """Return the definition, with the deaths of unknown cause added if it is that of all causes.

    They have no code of the ICD, so no range takes them. `words` has each code's label, or else the code itself.
    """
    if not _is_all_causes(definition):
        return definition
    parts = list(definition.parts)
    for code, word in words.items():
        if _CAUSE_UNKNOWN.fullmatch(key(word)) and not readings(code):
            parts.append(Part(code, labels={code}))
    return Definition(definition.name, parts)


def _deaths_in_doubt(
    definition: Definition, entries: Sequence[_Entry], shares: Array, words: Mapping[str, str]
) -> Iterator[Note]:
    """Yield a warning of the texts that all causes does not take, and that may yet be deaths.

    A word, or a missing value with a letter such as Stata's .u, may mark the living or a death of unknown cause.
    """
    if not _is_all_causes(definition):
        return
    doubtful = []
    for entry in _marked(entries, shares == 0):
        is_word = entry.text in words and not re.search(r"\d", entry.text)
        if is_word and not _NO_DEATH.fullmatch(key(words[entry.text])):
            doubtful.append(entry)
    if doubtful:
        remedy = f"If they are deaths, add them to the cause, as in {definition.name}=all_causes,{doubtful[0].text}"
        yield warn("code-unreadable", f"Not counted as {definition.name}: {_counted(doubtful)}.", remedy)


def _read_column(sheet: Sheet, column: str) -> _Column:
    """Return a column of codes as texts."""
    index, texts = sheet.distinct(column)
    if pd.api.types.is_float_dtype(sheet.cells[column]) and any("." in text for text in texts):
        texts = [f"{text}.0" if text.isdigit() else text for text in texts]  # beside 204.1, the number 204 is 204.0
    return _Column(sheet, column, texts, index % len(texts))  # a blank has the index -1, which is the last text


def _value_labels(codes: _Column) -> dict[str, str]:
    """Return the label of each code that has one, as files of Stata or SPSS may."""
    sheet = codes.sheet
    if codes.name not in sheet.labelled:
        return {}
    labels = sheet.labelled[codes.name].loc[sheet.cells.index]
    label_of_text = labels.groupby(codes.text_of_person).first().dropna()
    return {codes.texts[position]: clean(label) for position, label in label_of_text.items()}


def _is_icd(text: str) -> bool:
    """Return whether a text is a code of the ICD.

    0, 000 and 999 are not, since files mark the living and the unknown with them. Nor is a status such as 1.
    """
    return bool(readings(text)) and not re.fullmatch(r"[0.]+|9+|\d\d?(\.0+)?", text)


def _families(text: str) -> set[str]:
    """Return the families of codes that a text can be in."""
    if not _is_icd(text):
        return set()
    return {code.family for code in readings(text)}


def _entry(text: str, revision: int, people: int = 0) -> _Entry:
    """Return the entry for a text, read as a code of this revision if it can be one."""
    code = next((code for code in readings(text) if code.is_of(revision)), None)
    return _Entry(text, code, revision, people)


def _entries(codes: _Column, revisions: Array) -> tuple[list[_Entry], Array]:
    """Return an entry for each pair of a text and a revision, and the position of each person's entry."""
    entry_of_person, pairs = pd.factorize(codes.text_of_person * _STRIDE + revisions)
    entries = []
    for pair, people in zip(pairs.tolist(), np.bincount(entry_of_person).tolist(), strict=True):
        position, revision = divmod(pair, _STRIDE)
        entries.append(_entry(codes.texts[position], revision, people))
    return entries, entry_of_person


def _marked(entries: Sequence[_Entry], marks: Array) -> list[_Entry]:
    """Return the entries whose mark is true."""
    return [entry for entry, is_marked in zip(entries, marks, strict=True) if is_marked]


def _revisions(codes: _Column, definitions: Sequence[Definition], stated: Array, years: Array) -> Array:
    """Return each person's revision. The form of a code decides first, then what was stated, then the dates."""
    families = [_families(text) for text in codes.texts]
    in_letters = codes.by_person([family == {LETTERED} for family in families])
    in_numbers = codes.by_person([family in ({NUMERIC}, {EXTERNAL}) for family in families])
    in_either = codes.by_person([len(family) > 1 for family in families])
    _question_stated_revisions(codes, stated, in_numbers, in_letters)
    # Where ICD-10 was stated for a code in numbers, nothing says which earlier revision it is in.
    unstated = (stated == UNKNOWN) | (~in_either & (stated == 10))
    _question_old_codes(codes, definitions, in_numbers & unstated, years)
    revisions = np.where(in_letters, 10, np.where(unstated, 9, stated))

    unclear = unstated & codes.by_person([_revision_matters(text, definitions) for text in codes.texts])
    if not unclear.any():
        return revisions
    inferred = inferred_revisions(years, in_numbers, in_letters)
    _report_inferred(codes, inferred, unclear)
    return np.where(unclear, inferred, revisions)


def _revision_matters(text: str, definitions: Sequence[Definition]) -> bool:
    """Return whether a text is a code of both ICD-9 and ICD-10, and some cause takes it differently in the two."""
    if len(_families(text)) < 2:
        return False
    as_icd9 = _entry(text, 9)
    as_icd10 = _entry(text, 10)
    return any(as_icd9.share_in(definition) != as_icd10.share_in(definition) for definition in definitions)


def _question_stated_revisions(codes: _Column, stated: Array, in_numbers: Array, in_letters: Array) -> None:
    """Warn of the codes whose form contradicts the revision that was stated for them."""
    stated_as_earlier = (stated != UNKNOWN) & (stated != 10)
    contradicted = int(((in_numbers & (stated == 10)) | (in_letters & stated_as_earlier)).sum())
    if contradicted:
        text = (
            f'{contradicted:,} codes in "{codes.name}" are not of the revision given for them, and are read by their '
            "form."
        )
        codes.sheet.notes.append(warn("revision-assumed", text))


def _report_inferred(codes: _Column, inferred: Array, unclear: Array) -> None:
    """Warn that the dates decided the revision of the `unclear` codes. One that they leave open is an error."""
    problem = f"is an external cause in ICD-9 and a disease in ICD-10. {revision_remedy()}"
    codes.sheet.refuse(unclear & (inferred == UNKNOWN), codes.name, problem)
    counts = " and ".join(f"{(inferred[unclear] == revision).sum():,} as ICD-{revision}" for revision in (9, 10))
    text = f'Of the codes in "{codes.name}" that both revisions have, {counts} were read so by their dates.'
    codes.sheet.notes.append(warn("revision-assumed", text, revision_remedy()))


def _question_old_codes(codes: _Column, definitions: Sequence[Definition], unstated: Array, years: Array) -> None:
    """Refuse, or warn of, the `unstated` codes, which are in numbers and are read as ICD-9 by default."""
    parts: list[Part] = []
    for definition in definitions:
        parts += definition.parts
    # A user who writes 7:204 expects codes of that revision, and none would be found.
    if any(part.revision in (7, 8) and not part.named for part in parts):
        codes.sheet.refuse(unstated, codes.name, f"could be in ICD-7, ICD-8 or ICD-9. {revision_remedy()}")
    old_codes = int((unstated & (years < _FIRST_ICD9)).sum())
    if old_codes and any(part.revision == 9 for part in parts):
        text = f'{old_codes:,} codes in "{codes.name}" date from before {_FIRST_ICD9}, and are read as ICD-9.'
        codes.sheet.notes.append(warn("revision-assumed", text, revision_remedy()))


def _check_revisions(definition: Definition, entries: Sequence[_Entry]) -> None:
    """Raise an error if a named cause is not defined for a revision that the file has codes in."""
    covered = {part.revision for part in definition.parts}
    lacking = sorted({entry.revision for entry in entries if _is_icd(entry.text)} - covered)
    if lacking and None not in covered and any(part.named for part in definition.parts):
        raise InputError(
            f"{definition} is not defined for ICD-{lacking[0]}, in which some codes are. Add that revision's codes to "
            f"the cause, each as {lacking[0]}:CODE."
        )


def _counted(entries: Iterable[_Entry], labels: Mapping[str, str] | None = None) -> str:
    """Return a list of the entries' texts, each with its label if it has one and with its number of people."""
    counts: Counter[str] = Counter()
    for entry in entries:
        text = entry.text
        if labels and text in labels:
            text = f'{text} "{labels[text]}"'
        counts[text] += entry.people
    if not counts:
        return "none"
    return ", ".join(f"{text} ({count:,})" for text, count in sorted(counts.items()))


def _doubts(definition: Definition, entries: Sequence[_Entry], shares: Array, column: str) -> Iterator[Note]:
    """Yield warnings of the ways in which a cause may have missed people that it was meant to take."""
    yield from _unmatched_parts(definition, entries, column)
    too_coarse = _marked(entries, (shares > 0) & (shares < 1))
    if too_coarse:
        text = f"Not counted as {definition.name}, as they lack the digit that decides: {_counted(too_coarse)}."
        yield warn("code-too-coarse", text)
    if not any(part.ranges for part in definition.parts):
        return
    coded = _with_icd_codes(entries)
    yield from _uncovered_revisions(definition, coded)
    yield from _mixed_revisions(definition, coded)
    yield from _external_causes_missed(definition, _with_icd_codes(_marked(entries, shares == 0)))


def _with_icd_codes(entries: Iterable[_Entry]) -> list[_Entry]:
    """Return the entries that are codes of the ICD in their revision."""
    return [entry for entry in entries if _is_icd(entry.text) and entry.code]


def _unmatched_parts(definition: Definition, entries: Sequence[_Entry], column: str) -> Iterator[Note]:
    """Yield a warning of the items of a cause that match nothing in the file."""
    # A named cause has a part for each revision, all with one text. It is enough that one of them matches.
    unmatched = dict.fromkeys(part.text for part in definition.parts)
    for part in definition.parts:
        part_alone = Definition(definition.name, [part])
        if any(entry.share_in(part_alone) for entry in entries):
            unmatched.pop(part.text, None)
    if unmatched:
        text = f'No code in "{column}" matches {listing(unmatched)} of {definition.name}.'
        yield warn("no-code-matches", text, "Check the codes.")


def _uncovered_revisions(definition: Definition, coded: Sequence[_Entry]) -> Iterator[Note]:
    """Yield a warning for each revision that the file has codes in and the cause has none."""
    for revision in sorted({entry.revision for entry in coded}):
        if not any(stretch.is_of(revision) for stretch in definition.ranges(revision)):
            people = sum(entry.people for entry in coded if entry.revision == revision)
            text = f"{definition.name} has no codes of ICD-{revision}, in which {people:,} people are coded."
            yield warn("revision-not-covered", text, "Add them, or use a named cause.")


def _mixed_revisions(definition: Definition, coded: Sequence[_Entry]) -> Iterator[Note]:
    """Yield a warning if numbers that were given without a revision are applied to several."""
    early_revisions = sorted({entry.revision for entry in coded} - {10})
    of_any_revision: list[Stretch] = []
    for part in definition.parts:
        if part.revision is None:
            of_any_revision += part.ranges
    if len(early_revisions) > 1 and any(stretch.family != LETTERED for stretch in of_any_revision):
        text = (
            f"The numbers of {definition.name} are applied to revisions {listing(early_revisions)} alike, though "
            "their meanings differ."
        )
        yield warn("revision-assumed", text, "Write 7:204 for a code of one revision.")


def _external_causes_missed(definition: Definition, not_taken: Sequence[_Entry]) -> Iterator[Note]:
    """Yield warnings of the codes that a cause would take, but for the E of an external cause."""
    with_e = _within_as(not_taken, EXTERNAL, definition, NUMERIC)
    if with_e:
        text = f"Not counted as {definition.name}, as they have an E: {_counted(with_e)}."
        yield warn("no-code-matches", text, "To count them, add E800-E999.")
    without_e = _within_as(not_taken, NUMERIC, definition, EXTERNAL)
    if without_e:
        text = f"Not counted as {definition.name}, as they lack the E: {_counted(without_e)}."
        yield warn("no-code-matches", text, "Add 800-999 to it.")


def _within_as(entries: Sequence[_Entry], in_file: str, definition: Definition, in_cause: str) -> list[_Entry]:
    """Return the entries of the family `in_file` whose numbers are in the cause's ranges of the family `in_cause`."""
    ranges = [stretch._replace(family=in_file) for stretch in definition.ranges(9) if stretch.family == in_cause]
    return [entry for entry in entries if entry.code and share_within(entry.code, ranges)]


def _by_category(entries: Sequence[_Entry], divided: Collection[str]) -> list[_Entry]:
    """Return the entries under their categories if they are too many to list. Those of `divided` categories stay."""
    if len({entry.text for entry in entries}) <= _MOST_CODES:
        return list(entries)
    shortened = []
    for entry in entries:
        category = category_of(entry.text)
        shortened.append(entry if category in divided else entry._replace(text=category))
    return shortened


def _account(
    entries: Sequence[_Entry], taken: Mapping[str, Array], column: str, labels: Mapping[str, str]
) -> Iterator[Note]:
    """Yield a note of the codes that each cause took, one of those left over, and warnings of any that seem misread."""
    for name, is_taken in taken.items():
        yield _codes_note(f'Codes in "{column}" taken by {name}', entries, is_taken, labels)
    is_left_over = ~np.any(list(taken.values()), axis=0)
    yield _codes_note(f'Codes in "{column}" left over', entries, is_left_over, labels)
    left_over = [entry for entry in _marked(entries, is_left_over) if not entry.is_blank]
    yield from _unreadable_codes(entries, left_over, column)
    yield from _lost_zeros(entries, left_over)


def _codes_note(heading: str, entries: Sequence[_Entry], in_group: Array, labels: Mapping[str, str]) -> Note:
    """Return the note that lists one group of codes, with the number of people who have each."""
    members = _marked(entries, in_group)
    filled = [entry for entry in members if not entry.is_blank]
    people = sum(entry.people for entry in filled)
    if not labels:
        categories_outside = {category_of(entry.text) for entry in _marked(entries, ~in_group)}
        filled = _by_category(filled, categories_outside)
    text = f"{heading}, {people:,} people: {_counted(filled, labels)}."
    without_code = sum(entry.people for entry in members if entry.is_blank)
    if without_code:
        text += f" {without_code:,} more have no code, and count for no cause."
    return note("codes", text)


def _unreadable_codes(entries: Sequence[_Entry], left_over: Sequence[_Entry], column: str) -> Iterator[Note]:
    """Yield a warning of the texts that have digits but are no codes, in a column where most texts are."""
    filled_count = sum(not entry.is_blank for entry in entries)
    mostly_icd = 2 * sum(_is_icd(entry.text) for entry in entries) > filled_count
    unreadable = [entry for entry in left_over if entry.code is None and re.search(r"\d", entry.text)]
    if mostly_icd and unreadable:
        text = f'These in "{column}" are not ICD codes, and count for no cause: {_counted(unreadable)}.'
        yield warn("code-unreadable", text)


def _lost_zeros(entries: Sequence[_Entry], left_over: Sequence[_Entry]) -> Iterator[Note]:
    """Yield a warning of counted codes of three digits beside codes of four: 162 beside 1629 may have been 0162."""
    four_digits = {entry.text for entry in entries if re.fullmatch(r"\d{4}", entry.text)}
    zeros_are_kept = any(text.startswith("0") and int(text) for text in four_digits)
    categories = {text[:3] for text in four_digits}
    short = [entry for entry in entries if entry.text in categories and entry not in left_over]
    if short and not zeros_are_kept:
        text = f"Counted as they stand: {_counted(short)}."
        yield warn("code-unreadable", text, "If leading zeros were lost, 162 may be 016.2.")
