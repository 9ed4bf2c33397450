"""Giving a table, a cohort or matched sets the realisations of its dose."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar, cast, overload

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, as_names, check_limit, choose, listing, recorded, warn
from radepi._files import File, Source, key
from radepi.datasets._bands import BANDS
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._readers._read_table import read_table
from radepi.datasets._readers._realisation_file import common_unit, read_realisation_file
from radepi.datasets._realised import REALISED_ROW, Realisations
from radepi.datasets._rows import Rows
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._table import PersonYearTable
from radepi.datasets._time._history import History, mean_history
from radepi.models import gray_per

_Data = TypeVar("_Data", bound=Rows)
_NUMBERED = re.compile(r"(?P<stem>.*?)(?P<number>\d+)")


@dataclass(frozen=True)
class _Matched:
    """A _Matched holds realisations of the dose, and the rows that they belong to.

    Parameters
    ----------
    data
        The rows, without any that were left out for a blank dose.
    realisations
        Their doses.
    unit
        The unit of those doses, if one was stated.
    places
        For each row of `data`, its place among the doses of a realisation.
    spent_columns
        The columns or dose histories of `data` that the realisations replace.
    notes
        What was assumed or left out in matching them.
    """

    data: Rows
    realisations: Realisations
    unit: str | None
    places: Array
    spent_columns: list[str]
    notes: list[Note] = field(default_factory=list)


def is_file_of_realisations(given: Source | Sequence[str] | Array) -> bool:
    """Return whether the realisations are given as a file or a data frame, and not as the names of columns."""
    if isinstance(given, np.ndarray):
        return given.ndim != 1
    if not isinstance(given, str):
        return isinstance(given, Path | File | pd.DataFrame)
    if os.path.isfile(given):  # noqa: PTH113 (a long list is no error)
        return True
    # A list has commas and a range a colon, but the colon of a Windows drive does not count.
    return not re.search("[:,]", given.removeprefix(Path(given).drive))


@overload
def with_realisations(
    data: _Data, realisations: Source | Sequence[str] | Array, *, dose_unit: str | None = None, id: str | None = None
) -> _Data: ...
@overload
def with_realisations(
    data: Source, realisations: Source | Sequence[str] | Array, *, dose_unit: str | None = None, id: str | None = None
) -> PersonYearTable: ...
@recorded
def with_realisations(
    data: Rows | Source,
    realisations: Source | Sequence[str] | Array,
    *,
    dose_unit: str | None = None,
    id: str | None = None,
) -> Rows:
    """Return the same rows, with many realisations of their dose.

    ``dose`` is then the mean of the realisations, and a fit takes `dose_error`.

    Parameters
    ----------
    data
        A table, a cohort or matched sets. A file or a data frame is read as a table.
    realisations
        Its own columns, as ``V1:V100`` or a list; for a cohort these may be the columns of a dose history. Or a file or
        a data frame with ``id`` and a column for each, or with the columns ``id``, ``realisation`` and ``dose``.
        Or a matrix, with a row for each of the data's.
    dose_unit
        Gy, cGy or mGy (or Sv, mSv), unless the headers state it.
    id
        The column of ids in that file, if it has another name.

    Returns
    -------
    PersonYearTable, Cohort or MatchedSets
        Data of the kind that was given, without the columns from which the realisations were taken.

    Examples
    --------
    >>> from radepi.datasets import read_table
    >>> rows = pd.DataFrame({"cases": [4, 9], "person_years": 1000, "V1": [0, 800], "V2": [0, 1200]})
    >>> with_realisations(read_table(rows), "V1:V2", dose_unit="mGy").values("dose").tolist()
    [0.0, 1.0]
    """
    if isinstance(data, Source):
        data = read_table(data)
    had_dose_history = "dose" in _history_names(data)
    if isinstance(realisations, np.ndarray) and realisations.ndim > 1:
        columns = _columns_of_matrix(realisations, len(data))
        data = data.with_values(columns)
        realisations = list(columns)

    if is_file_of_realisations(realisations):
        matched = _from_file(data, cast(Source, realisations), id, dose_unit)
    else:
        matched = _from_names(data, cast(Sequence[str], realisations), dose_unit)

    count = len(matched.realisations)
    if count < 2:
        raise InputError(f"{count} realisation of the dose was found. Give two or more, as in V1:V100.")
    check_limit("realisations of a dose", count, "Use fewer.")
    if matched.data.has("dose") or had_dose_history:
        text = f"The dose in {matched.data.provenance} is replaced by the realisations."
        matched.notes.append(warn("dose-differs", text))
    return _with_mean_dose(matched)


def _history_names(data: Rows) -> list[str]:
    """Return the names of the doses that change with time, which only a cohort has."""
    return list(data.doses) if isinstance(data, Cohort) else []


def _columns_of_matrix(matrix: Array, row_count: int) -> dict[str, Array]:
    """Return a named column for each realisation in a matrix, which must have a row for each of the data's."""
    if matrix.ndim != 2 or len(matrix) != row_count:
        raise InputError(f"the realisations have the shape {matrix.shape}. Give a row for each of {row_count:,}.")
    return {f"realisation_{number}": doses for number, doses in enumerate(matrix.T, 1)}


def _from_file(data: Rows, source: Source, id_name: str | None, dose_unit: str | None) -> _Matched:
    """Return the realisations in a file of their own."""
    notes: list[Note] = []
    realisations, unit, places = read_realisation_file(data, source, id_name, dose_unit, notes)

    # One column stands for them all, and is blank where any of them is. So a blank is treated as in any other column.
    has_blank = np.isnan(_summed(realisations))[places]
    data = data.with_values({REALISED_ROW: places, "realisations": np.where(has_blank, np.nan, 0)})
    data = data.require("realisations")
    return _Matched(data, realisations, unit, data.column(REALISED_ROW).to_numpy(), ["realisations"], notes)


def _from_names(data: Rows, given: str | Sequence[str], dose_unit: str | None) -> _Matched:
    """Return the realisations that the data hold already: in a cohort's dose histories, or else in columns."""
    if isinstance(data, Cohort):
        names = _expanded_names(given, [*data.columns, *data.doses])
        if names and set(names) <= set(data.doses):
            return _from_histories(data, names, dose_unit)
    return _from_columns(data, _expanded_names(given, data.columns), dose_unit)


def _from_histories(cohort: Cohort, names: list[str], dose_unit: str | None) -> _Matched:
    """Return realisations of which each is one of a cohort's dose histories."""
    unit = common_unit(cohort.units, names, dose_unit, str(cohort.provenance))
    realisations = Realisations(names, [cohort.history(name) for name in names], gray_per(unit or "Gy"))
    return _Matched(cohort, realisations, unit, np.arange(len(cohort)), names)


def _from_columns(data: Rows, names: list[str], dose_unit: str | None) -> _Matched:
    """Return realisations of which each is one of the data's columns."""
    data = data.require(*names)
    unit = common_unit(data.units, names, dose_unit, str(data.provenance))
    for name in names:
        is_no_dose = ~(data.values(name) >= 0)
        if is_no_dose.any():
            raise InputError(f'{data.locate(is_no_dose)}: "{name}" is negative. If that means unknown, make it blank.')
    realisations = Realisations(names, [data.values(name) for name in names], gray_per(unit or "Gy"))
    return _Matched(data, realisations, unit, np.arange(len(data)), names)


def _expanded_names(given: str | Sequence[str], known: Sequence[str]) -> list[str]:
    """Return the names in a list such as "V1:V3,V7", with each range written out. `known` are the data's columns."""
    items = given.split(",") if isinstance(given, str) else given
    names = []
    for item in items:
        first, colon, last = item.partition(":")
        if colon:
            names += _names_in_range(first, last, known)
        else:
            names.append(key(item))
    if len(set(names)) < len(names):
        raise InputError(f"the realisations {listing(as_names(given))} name a column twice. Give each once.")
    return names


def _names_in_range(first: str, last: str, known: Sequence[str]) -> list[str]:
    """Return the names from the first to the last.

    They go by number if the two share a stem, so that V1:V10 holds V2 wherever it stands, and otherwise by position.
    """
    low = _NUMBERED.fullmatch(key(first))
    high = _NUMBERED.fullmatch(key(last))
    if low and high and low["stem"] == high["stem"]:
        start = int(low["number"])
        end = int(high["number"])
        check_limit("realisations of a dose", end - start + 1, "Use fewer.")
        digits = len(low["number"])  # as in V001
        return [f"{low['stem']}{number:0{digits}d}" for number in range(start, end + 1)]

    start = known.index(choose("column", key(first), known))
    end = known.index(choose("column", key(last), known))
    return list(known[start : end + 1])


def _summed(realisations: Realisations) -> Array:
    """Return the sum over realisations that are no histories. They are added one by one, so that none is copied."""
    return sum(cast(Sequence[Array], realisations.doses), np.zeros(1))


def _with_mean_dose(matched: _Matched) -> Rows:
    """Return the rows with their realisations, and with the mean of those, in Gy, in place of any other dose."""
    realisations = matched.realisations
    replaced = (*matched.spent_columns, "dose", *BANDS["dose"])
    kept_columns = [name for name in matched.data.columns if name not in replaced]
    data = matched.data.with_values({REALISED_ROW: matched.places}, kept_columns)
    data = replace(data, _realised=realisations)
    origin = str(data.provenance)

    if isinstance(data, Cohort) and realisations.are_histories:
        history = mean_history(cast(Sequence[History], realisations.doses), realisations.gray)
        data = data.with_dose(history, instead_of=matched.spent_columns)
        return data.noting(*matched.notes, *_unit_doubts(history.totals, matched.unit, origin))

    means = (realisations.gray * _summed(realisations) / len(realisations))[matched.places]
    doubts = _unit_doubts(means, matched.unit, origin)
    data = data.with_dose(means) if isinstance(data, Cohort) else data.with_values({"dose": means})
    return data.noting(*matched.notes, *doubts)


def _unit_doubts(means: Array, unit: str | None, origin: str) -> list[Note]:
    """Return the doubts that any column of doses would raise, but of the means: one realisation may be far higher."""
    column = "mean of the realisations"
    sheet = DataSheet(origin, pd.DataFrame({column: means}, range(1, len(means) + 1)), row_word="row")
    sheet.doses(column, "Gy" if unit else None)  # the means have been converted already
    sheet.question_low_doses(means, column)
    return sheet.notes
