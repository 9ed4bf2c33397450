"""The columns of a file of individual records: identity and events."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, either, no_effect, warn
from radepi._files import key
from radepi.datasets._causes._definition import Causes
from radepi.datasets._causes._revision import Revision
from radepi.datasets._causes._sort import sort_codes
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.models import known_cause

_FLAGS = {"1": True, "true": True, "yes": True, "да": True, "0": False, "false": False, "no": False, "нет": False}


def check_ids(sheet: DataSheet, given: str | None, birth: Array) -> None:
    """Refuse a person who stands twice. A column that merely happens to be called id must agree on the birth too."""
    column = sheet.find("id", given)
    if column is None:
        return
    ids = sheet.cells[column]
    if not pd.api.types.is_numeric_dtype(ids):
        ids = pd.Series(sheet.labels(column))
    if given:
        sheet.refuse(ids.isna().to_numpy(), column, "where an id is needed. Fill it in.")
    if ids.is_unique:
        return
    people = pd.DataFrame({"id": pd.factorize(ids)[0], "birth": 0 if given else birth})
    repeated = people.duplicated().to_numpy() & ids.notna().to_numpy()
    if repeated.any():
        earlier = sheet.cells.index[int((people == people.iloc[repeated.argmax()]).all(axis=1).argmax())]
        sheet.refuse(repeated, column, f"is also on {sheet.row_word} {earlier}. Give each person one row.")
    again = ids.duplicated().to_numpy()
    sheet.notes.append(
        warn(
            "ids-repeated",
            f"{sheet.name}, {sheet.row_word} {sheet.cells.index[again.argmax()]}: {again.sum()} row(s) repeat a "
            f'value of "{column}" with another date of '
            f"birth, and are counted as other people. {argument('id')} refuses any repeat.",
        )
    )


class Events(NamedTuple):
    """For each cause, who left with it; ``cases`` is any of them. `codes` is how the causes were defined."""

    flags: dict[str, Array]
    codes: str | None = None

    @property
    def causes(self) -> list[str]:
        return [name for name in self.flags if name != "cases"]


def _flags(sheet: DataSheet, column: str) -> Array:
    codes, texts = sheet.distinct(column)
    words = [re.sub(r"^0+(?=\d)|(?<=\d)[.,]0*$", "", text.casefold()) for text in texts]
    example = either('causes={"lung": [162, 163]}', "--cause lung=162,163")
    problem = f"is not 0 or 1. For codes of causes, say which count, as in {example}."
    sheet.refuse(np.array([word not in _FLAGS for word in words])[codes], column, problem)
    flags: Array = np.array([_FLAGS.get(word, False) for word in words])[codes]
    return flags


def read_events(
    sheet: DataSheet, event: str | Sequence[str], causes: Causes | None, revision: Revision | None, times: FollowUp
) -> Events:
    columns = [sheet.column("event", name) for name in ([event] if isinstance(event, str) else event)]
    if not columns or (causes and len(columns) > 1):
        raise InputError("give one column of codes with the causes, or one 0/1 column for each cause.")
    codes = None
    if causes:
        flags, definitions = sort_codes(sheet, columns[0], causes, revision, times.birth + times.exit)
        codes = "; ".join(f"{each.name}={each}" for each in definitions)
    else:
        if revision is not None:
            sheet.notes.append(no_effect(argument("icd_revision"), "the events are 0 or 1, and not codes"))
        flags = {key(column): _flags(sheet, column) for column in columns}
        if len(columns) == 1 and not known_cause(columns[0]):
            return Events({"cases": flags[key(columns[0])]})
    if "cases" in flags and len(flags) > 1:
        raise InputError('"cases" is a column of the table that is made. Give the cause another name.')
    return Events({"cases": np.any(list(flags.values()), axis=0), **flags}, codes)
