"""The columns of a file of individual records: identity and events."""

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
_SPARED, _STRICKEN = "alive|living|survived|censored|control|no(_event)?", "dead|died|deceased|death|case|event|yes"


def _other_people(sheet: DataSheet, column: str, again: Array, differing: str) -> None:
    text = (
        f"{sheet.name}, {sheet.row_word} {sheet.cells.index[again.argmax()]}: {again.sum()} row(s) "
        f'repeat a value of "{column}" {differing}, and are counted as other people.'
    )
    sheet.notes.append(warn("ids-repeated", text, f"{argument('id')} refuses such a repeat."))


def _next_rows(person: Array, times: FollowUp) -> Array:
    """Each row's next of the same person, in time; -1 for the last."""
    order, following = np.lexsort((times.exit, times.entry, person)), np.full(len(person), -1)
    same = person[order[1:]] == person[order[:-1]]
    following[order[:-1][same]] = order[1:][same]
    return following


def read_persons(sheet: DataSheet, given: str | None, times: FollowUp, events: "Events") -> Array:
    """A number for each row's person, who may stand in several rows that follow one another.

    A column that merely happens to be called id does not make one person of rows that cannot be.
    """
    column, apart = sheet.find("id", given), np.arange(len(sheet.cells))
    if column is None:
        return apart
    sheet.read_as(column, "id")
    ids = sheet.cells[column]
    if not pd.api.types.is_numeric_dtype(ids):
        ids = pd.Series(sheet.labels(column))
    if given:
        sheet.refuse(ids.isna().to_numpy(), column, "where an id is needed. Fill it in.")
    if pd.Index(ids).is_unique:  # which is quick if they are in order
        return apart
    codes = pd.factorize(ids)[0]
    codes = np.where(codes < 0, len(codes) + apart, codes)
    person: Array = (
        pd.DataFrame({"id": codes, "birth": np.nan_to_num(times.birth)})
        .groupby(["id", "birth"], sort=False)
        .ngroup()
        .to_numpy()
    )
    reborn = pd.Series(codes).duplicated().to_numpy() & ~pd.Series(person).duplicated().to_numpy()
    if given and reborn.any():
        earlier = sheet.cells.index[int((codes == codes[reborn.argmax()]).argmax())]
        sheet.refuse(reborn, column, f"is also on {sheet.row_word} {earlier}, with another birth. Correct one.")
    if reborn.any():
        _other_people(sheet, column, reborn, "with another date of birth")
    following = _next_rows(person, times)
    copied = (following >= 0) & (times.entry[following] == times.entry) & (times.exit[following] == times.exit)
    overlapping = copied | ((following >= 0) & (times.entry[following] < times.exit - INSTANT))
    if overlapping.any() and not (given or times.is_dated or copied.any()):
        strangers = np.isin(person, person[overlapping])
        _other_people(sheet, column, strangers & pd.Series(person).duplicated().to_numpy(), "at the same ages")
        person, following = np.where(strangers, len(person) + apart, person), np.where(strangers, -1, following)
    elif overlapping.any():
        problem = f"is also on {sheet.row_word} {sheet.cells.index[overlapping.argmax()]}, for some of the same time."
        again = np.isin(apart, following[overlapping]) & (person == person[overlapping.argmax()])
        sheet.refuse(again, column, f"{problem} Give each person one row, or rows that follow one another.")
    problem = "has an event in a row that is not the person's last. End the follow-up at the event, and mark it once."
    sheet.refuse(events.flags["cases"] & (following >= 0), column, problem)
    if later := int((following >= 0).sum()):
        sheet.notes.append(note("layout", f"{len(person) - later:,} people stand in {len(person):,} rows."))
    return person


class Events(NamedTuple):
    """For each cause, who left with it; ``cases`` is any of them. `codes` is how the causes were defined."""

    flags: dict[str, Array]
    codes: str | None = None

    @property
    def causes(self) -> list[str]:
        return [name for name in self.flags if name != "cases"]


def _words(sheet: DataSheet, column: str) -> tuple[Array, list[str]]:
    codes, texts = sheet.distinct(column)
    return codes, [re.sub(r"^0+(?=\d)|(?<=\d)[.,]0*$", "", text.casefold()) for text in texts]


def _check_labels(sheet: DataSheet, column: str, *, may_be_codes: bool) -> None:
    """The code 1 is the event, so its label must not say the opposite."""
    flags, (index, texts) = sheet.as_flags(column).to_numpy(), sheet.distinct(column)
    spared, stricken = (
        np.array([bool(re.fullmatch(words, key(text))) for text in texts])[index] for words in (_SPARED, _STRICKEN)
    )
    remedy = either('causes={"all": "LABEL"}', "--cause all=LABEL")
    remedy = (
        f"Name the label that counts, as in {remedy}." if may_be_codes else "Write 1 for a case and 0 for a control."
    )
    problem = f"has the code of its opposite, where 1 is an event and 0 is none. {remedy}"
    sheet.refuse((spared & (flags == 1)) | (stricken & (flags == 0)), column, problem)


def _report_label(sheet: DataSheet, column: str) -> None:
    """Say which label is counted. One that is not known to mean an event may mean its opposite, in any language."""
    labels = sheet.value_labels.get(column, {})
    if "1" not in labels and "0" not in labels:
        return
    counted = f'1 ("{labels["1"]}")' if "1" in labels else f'1, and not 0 ("{labels["0"]}"),'
    text = f'In "{column}" of {sheet.name}, {counted} is counted as the event.'
    is_known = re.fullmatch(_STRICKEN, key(labels["1"])) if "1" in labels else re.fullmatch(_SPARED, key(labels["0"]))
    remedy = either('causes={"all": "LABEL"}', "--cause all=LABEL")
    sheet.notes.append(note("codes", text) if is_known else warn("event-label", text, f"For another, give {remedy}."))


def read_flags(sheet: DataSheet, column: str, *, may_be_codes: bool = True) -> Array:
    _report_label(sheet, column)
    if column in sheet.labelled:
        sheet = replace(sheet, cells=sheet.labelled[column].to_frame(column), codes={column: sheet.cells[column]})
    if column in sheet.codes:
        _check_labels(sheet, column, may_be_codes=may_be_codes)
    sheet = replace(sheet, cells=sheet.as_flags(column).to_frame(column)) if column in sheet.codes else sheet
    codes, words = _words(sheet, column)
    example = either('causes={"lung": [162, 163]}', "--cause lung=162,163")
    problem = f"is not 0 or 1. For codes of causes, say which count, as in {example}."
    problem = problem if may_be_codes else "is not 0 or 1. Write 1 for a case and 0 for a control."
    sheet.refuse(np.array([word not in _FLAGS for word in words])[codes], column, problem)
    flags: Array = np.array([_FLAGS.get(word, False) for word in words])[codes]
    return flags


def _name_of_flags(sheet: DataSheet, column: str, causes: Causes) -> str | None:
    """One cause, given by its name alone beside a column of 0 and 1, says what that column counts."""
    names = as_names(causes)
    by_name = not isinstance(causes, Mapping) or all(causes[name] in (name, [name]) for name in names)
    if len(names) > 1 or not by_name or not all(map(_FLAGS.__contains__, _words(sheet, column)[1][:-1])):
        return None
    sheet.notes += endpoint_notes(
        Provenance(f'"{column}"', cause=known_cause(column)), Provenance("the cause given", cause=key(names[0]))
    )
    return key(names[0])


def read_events(
    sheet: DataSheet, event: str | Sequence[str], causes: Causes | None, revision: Revision | None, times: FollowUp
) -> Events:
    columns = [sheet.column("event", name) for name in ([event] if isinstance(event, str) else event)]
    if not columns or (causes and len(columns) > 1):
        raise InputError("give one column of codes with the causes, or one 0/1 column for each cause.")
    codes = None
    for column in columns:
        sheet.read_as(column, "event")
    if isinstance(revision, Mapping) and not times.is_dated:
        raise InputError(f"revisions by year need the year of exit. Name the column of birth with {argument('birth')}.")
    if causes and (name := _name_of_flags(sheet, columns[0], causes)):
        flags = {name: read_flags(sheet, columns[0])}
    elif causes:
        flags, definitions = sort_codes(sheet, columns[0], causes, revision, times.birth + times.exit)
        codes = "; ".join(f"{each.name}={each}" for each in definitions)
    else:
        if revision is not None:
            sheet.notes.append(no_effect(argument("icd_revision"), "the events are 0 or 1, and not codes"))
        flags = {key(column): read_flags(sheet, column) for column in columns}
        if len(columns) == 1 and not known_cause(columns[0]):
            return Events({"cases": flags[key(columns[0])]})
    if "cases" in flags and len(flags) > 1:
        raise InputError('"cases" is a column of the table that is made. Give the cause another name.')
    return Events({"cases": np.any(list(flags.values()), axis=0), **flags}, codes)
