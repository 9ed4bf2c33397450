"""This module reads two things from a file of individual records: whose each row is, and its event."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, as_names, either, no_effect, note, warn
from radepi._files import key
from radepi.datasets._causes._definition import Causes
from radepi.datasets._causes._revision import Revision
from radepi.datasets._causes._sort import sort_codes
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._time._lexis import INSTANT
from radepi.models import Provenance, endpoint_notes, known_cause

_FLAGS = {"1": True, "true": True, "yes": True, "да": True, "0": False, "false": False, "no": False, "нет": False}
# The labels that are known to mean that there was no event, and that there was one.
_NO_EVENT = "alive|living|survived|censored|control|no(_event)?"
_EVENT = "dead|died|deceased|death|case|event|yes"
_CASE_OR_CONTROL = "Write 1 for a case and 0 for a control."


def _warn_of_other_people(sheet: DataSheet, column: str, repeats: Array, differing: str) -> None:
    """Warn of rows that repeat an id but cannot be the same person. `differing` says why, as a part of a sentence."""
    text = (
        f"{sheet.name}, {sheet.row_word} {sheet.cells.index[repeats.argmax()]}: {repeats.sum()} row(s) "
        f'repeat a value of "{column}" {differing}, and are counted as other people.'
    )
    sheet.notes.append(warn("ids-repeated", text, f"{argument('id')} refuses such a repeat."))


def _is_repeat(codes: Array) -> Array:
    """Mark the rows whose code stands in an earlier row too."""
    return np.asarray(pd.Series(codes).duplicated().to_numpy())


def _next_rows(person: Array, times: FollowUp) -> Array:
    """Return each row's next row of the same person in time, or -1 for their last."""
    order = np.lexsort((times.exit, times.entry, person))
    same_person = person[order[1:]] == person[order[:-1]]
    following = np.full(len(person), -1)
    following[order[:-1][same_person]] = order[1:][same_person]
    return following


def read_persons(sheet: DataSheet, given: str | None, times: FollowUp, events: "Events") -> Array:
    """Return a number for each row's person, who may stand in several rows that follow one another.

    `given` is the column of ids, if the user named one. A column that merely happens to be called id does not make
    one person of rows that cannot be.
    """
    column = sheet.find("id", given)
    one_row_each = np.arange(len(sheet.cells))
    if column is None:
        return one_row_each
    sheet.read_as(column, "id")
    ids = sheet.cells[column]
    if not pd.api.types.is_numeric_dtype(ids):
        ids = pd.Series(sheet.labels(column))
    if given:
        sheet.refuse(ids.isna().to_numpy(), column, "where an id is needed. Fill it in.")
    if pd.Index(ids).is_unique:  # which is quick if they are in order
        return one_row_each

    person = _by_id_and_birth(sheet, column, ids, times, is_named=bool(given))
    person, following = _without_overlaps(sheet, column, person, times, is_named=bool(given))
    goes_on = following >= 0
    problem = "has an event in a row that is not the person's last. End the follow-up at the event, and mark it once."
    sheet.refuse(events.flags["cases"] & goes_on, column, problem)
    if goes_on.any():
        people = len(person) - int(goes_on.sum())
        sheet.notes.append(note("layout", f"{people:,} people stand in {len(person):,} rows."))
    return person


def _by_id_and_birth(sheet: DataSheet, column: str, ids: pd.Series, times: FollowUp, *, is_named: bool) -> Array:
    """Number the people by their id and birth. An id with two births is an error if the user named its column."""
    codes, _ = pd.factorize(ids)
    codes = np.where(codes < 0, len(codes) + np.arange(len(codes)), codes)  # each blank is another person
    identities = pd.DataFrame({"id": codes, "birth": np.nan_to_num(times.birth)})
    person: Array = identities.groupby(["id", "birth"], sort=False).ngroup().to_numpy()
    has_other_birth = _is_repeat(codes) & ~_is_repeat(person)
    if not has_other_birth.any():
        return person
    if is_named:
        has_same_id = codes == codes[has_other_birth.argmax()]
        first_line = sheet.cells.index[int(has_same_id.argmax())]
        problem = f"is also on {sheet.row_word} {first_line}, with another birth. Correct one."
        sheet.refuse(has_other_birth, column, problem)
    _warn_of_other_people(sheet, column, has_other_birth, "with another date of birth")
    return person


def _without_overlaps(
    sheet: DataSheet, column: str, person: Array, times: FollowUp, *, is_named: bool
) -> tuple[Array, Array]:
    """Return each row's person and next row, once no person is at risk twice at one time.

    Rows that overlap are an error, unless nothing but an id that the user did not name says that they are one person.
    """
    following = _next_rows(person, times)
    goes_on = following >= 0
    is_copied = goes_on & (times.entry[following] == times.entry) & (times.exit[following] == times.exit)
    overlaps_next = is_copied | (goes_on & (times.entry[following] < times.exit - INSTANT))
    if not overlaps_next.any():
        return person, following
    rows = np.arange(len(person))
    are_surely_one_person = is_named or times.is_dated or is_copied.any()
    if are_surely_one_person:
        first = overlaps_next.argmax()
        overlapped = np.isin(rows, following[overlaps_next]) & (person == person[first])
        problem = f"is also on {sheet.row_word} {sheet.cells.index[first]}, for some of the same time."
        sheet.refuse(overlapped, column, f"{problem} Give each person one row, or rows that follow one another.")
    # Each row of such an id becomes a person.
    strangers = np.isin(person, person[overlaps_next])
    _warn_of_other_people(sheet, column, strangers & _is_repeat(person), "at the same ages")
    return np.where(strangers, len(person) + rows, person), np.where(strangers, -1, following)


class Events(NamedTuple):
    """Events say who left with each cause.

    `flags` marks the rows of each cause, and ``cases`` in it is any of them. `codes` is how the causes were defined.
    """

    flags: dict[str, Array]
    codes: str | None = None

    @property
    def causes(self) -> list[str]:
        """Return the names of the causes. There are none if the events are only known as cases."""
        return [name for name in self.flags if name != "cases"]


def _words(sheet: DataSheet, column: str) -> tuple[Array, list[str]]:
    """Return the position of each row's text, and the distinct texts in lower case, with 01 and 1.0 written as 1."""
    codes, texts = sheet.distinct(column)
    return codes, [re.sub(r"^0+(?=\d)|(?<=\d)[.,]0*$", "", text.casefold()) for text in texts]


def _label_example() -> str:
    """Return how to name the label that counts as the event, as the user would type it."""
    return either('causes={"all": "LABEL"}', "--cause all=LABEL")


def _check_labels(sheet: DataSheet, column: str, *, may_be_codes: bool) -> None:
    """Refuse a value label that says the opposite of its code, where 1 is the event."""
    flags = sheet.as_flags(column).to_numpy()
    index, labels = sheet.distinct(column)
    says_no_event = np.array([bool(re.fullmatch(_NO_EVENT, key(label))) for label in labels])[index]
    says_event = np.array([bool(re.fullmatch(_EVENT, key(label))) for label in labels])[index]
    remedy = _CASE_OR_CONTROL
    if may_be_codes:
        remedy = f"Name the label that counts, as in {_label_example()}."
    problem = f"has the code of its opposite, where 1 is an event and 0 is none. {remedy}"
    sheet.refuse((says_no_event & (flags == 1)) | (says_event & (flags == 0)), column, problem)


def _report_label(sheet: DataSheet, column: str) -> None:
    """Say which label is counted. One that is not known to mean an event may mean its opposite, in any language."""
    labels = sheet.value_labels.get(column, {})
    if "1" in labels:
        counted = f'1 ("{labels["1"]}")'
        is_known = re.fullmatch(_EVENT, key(labels["1"]))
    elif "0" in labels:
        counted = f'1, and not 0 ("{labels["0"]}"),'
        is_known = re.fullmatch(_NO_EVENT, key(labels["0"]))
    else:
        return
    text = f'In "{column}" of {sheet.name}, {counted} is counted as the event.'
    if is_known:
        sheet.notes.append(note("codes", text))
    else:
        sheet.notes.append(warn("event-label", text, f"For another, give {_label_example()}."))


def read_flags(sheet: DataSheet, column: str, *, may_be_codes: bool = True) -> Array:
    """Return a column of 0 and 1, or of words for them, as true or false.

    `may_be_codes` says whether the reader can also sort codes of causes, which an error then offers.
    """
    _report_label(sheet, column)
    # A file may have the codes with labels beside them, or the labels with codes. The first is turned into the second.
    if column in sheet.labelled:
        sheet = replace(sheet, cells=sheet.labelled[column].to_frame(column), codes={column: sheet.cells[column]})
    if column in sheet.codes:
        _check_labels(sheet, column, may_be_codes=may_be_codes)
        sheet = replace(sheet, cells=sheet.as_flags(column).to_frame(column))
    index, words = _words(sheet, column)
    remedy = _CASE_OR_CONTROL
    if may_be_codes:
        example = either('causes={"lung": [162, 163]}', "--cause lung=162,163")
        remedy = f"For codes of causes, say which count, as in {example}."
    sheet.refuse(np.array([word not in _FLAGS for word in words])[index], column, f"is not 0 or 1. {remedy}")
    flags: Array = np.array([_FLAGS.get(word, False) for word in words])[index]
    return flags


def _name_of_flags(sheet: DataSheet, column: str, causes: Causes) -> str | None:
    """Return what a column of 0 and 1 counts, if one cause is given by its name alone. Otherwise return None."""
    names = as_names(causes)
    by_name_alone = not isinstance(causes, Mapping) or all(causes[name] in (name, [name]) for name in names)
    if len(names) > 1 or not by_name_alone:
        return None
    _, words = _words(sheet, column)
    if not all(word in _FLAGS for word in words[:-1]):  # the last text is that of a blank
        return None
    of_column = Provenance(f'"{column}"', cause=known_cause(column))
    sheet.notes += endpoint_notes(of_column, Provenance("the cause given", cause=key(names[0])))
    return key(names[0])


def read_events(
    sheet: DataSheet, event: str | Sequence[str], causes: Causes | None, revision: Revision | None, times: FollowUp
) -> Events:
    """Return the events, from one column that `causes` explains or from a 0/1 column for each cause."""
    names = [event] if isinstance(event, str) else event
    columns = [sheet.column("event", name) for name in names]
    if not columns or (causes and len(columns) > 1):
        raise InputError("give one column of codes with the causes, or one 0/1 column for each cause.")
    for column in columns:
        sheet.read_as(column, "event")
    if isinstance(revision, Mapping) and not times.is_dated:
        raise InputError(f"revisions by year need the year of exit. Name the column of birth with {argument('birth')}.")
    if causes:
        return _events_of_causes(sheet, columns[0], causes, revision, times)
    if revision is not None:
        sheet.notes.append(no_effect(argument("icd_revision"), "the events are 0 or 1, and not codes"))
    return _events_of_columns(sheet, columns)


def _events_of_causes(
    sheet: DataSheet, column: str, causes: Causes, revision: Revision | None, times: FollowUp
) -> Events:
    """Return the events in one column: codes that the causes sort, or 0 and 1 for a single cause."""
    name = _name_of_flags(sheet, column, causes)
    if name:
        return _with_cases({name: read_flags(sheet, column)})
    flags, definitions = sort_codes(sheet, column, causes, revision, times.birth + times.exit)
    return _with_cases(flags, "; ".join(f"{definition.name}={definition}" for definition in definitions))


def _events_of_columns(sheet: DataSheet, columns: Sequence[str]) -> Events:
    """Return the events in 0/1 columns, each of which names its cause."""
    flags = {key(column): read_flags(sheet, column) for column in columns}
    if len(columns) == 1 and not known_cause(columns[0]):  # a name such as status or died is no cause
        return Events({"cases": flags[key(columns[0])]})
    return _with_cases(flags)


def _with_cases(flags: Mapping[str, Array], codes: str | None = None) -> Events:
    """Return the events of these causes, with ``cases`` for any of them."""
    if "cases" in flags and len(flags) > 1:
        raise InputError('"cases" is a column of the table that is made. Give the cause another name.')
    return Events({"cases": np.any(list(flags.values()), axis=0), **flags}, codes)
