"""Giving a table, a cohort or matched sets the realisations of its dose."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar, cast, overload

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, as_names, check_limit, choose, listing, note, recorded, warn
from radepi._files import File, Source, key, read_sheet
from radepi.datasets._bands import BANDS
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._readers._meaning import OF_DOSES, units_of
from radepi.datasets._readers._read_table import read_table
from radepi.datasets._realised import REALISED_ROW, Realisations
from radepi.datasets._rows import Rows
from radepi.datasets._sheets._data_sheet import DataSheet, ids_of
from radepi.datasets._table import PersonYearTable
from radepi.datasets._time._history import History, mean_history
from radepi.models import dose_unit_in_header, gray_per

_Data = TypeVar("_Data", bound=Rows)
_NUMBERED = re.compile(r"(.*?)(\d+)")
_OF_LONG = ("realisation", "realization", "replicate", "rep", "draw", "simulation", "sim", "iteration")


def _range(first: str, last: str, known: Sequence[str]) -> list[str]:
    """By their numbers if they share a stem, so that V1:V10 holds V2 wherever it stands; otherwise by position."""
    low, high = (_NUMBERED.fullmatch(key(end)) for end in (first, last))
    if low and high and low[1] == high[1]:
        check_limit("realisations of a dose", int(high[2]) - int(low[2]) + 1, "Use fewer.")
        return [f"{low[1]}{number:0{len(low[2])}d}" for number in range(int(low[2]), int(high[2]) + 1)]
    start, end = (known.index(choose("column", key(each), known)) for each in (first, last))
    return list(known[start : end + 1])


def _names(text: str | Sequence[str], known: Sequence[str]) -> list[str]:
    names = []
    for item in text.split(",") if isinstance(text, str) else text:
        first, colon, last = item.partition(":")
        names += _range(first, last, known) if colon else [key(item)]
    if len(set(names)) < len(names):
        raise InputError(f"the realisations {listing(as_names(text))} name a column twice. Give each once.")
    return names


def _unit(stated: Collection[str | None], given: str | None, where: str) -> str | None:
    units = {each.casefold() for each in stated if each} | ({given.casefold()} if given else set())
    if len(set(map(gray_per, units))) > 1:
        raise InputError(f"{where}: the realisations are in {' and '.join(sorted(units))}. Give them in one unit.")
    return next(iter(units), None)


def _stated(units: Mapping[str, str], names: Iterable[str]) -> set[str | None]:
    """In a header's brackets, at the end of a name, or in a column of units."""
    in_names = {units.get(name) or ((stated := dose_unit_in_header(name)) and stated.text) for name in names}
    return {*(unit or None for unit in in_names), *units.get(OF_DOSES, "").split(", ")}


def _of_columns(data: Rows, names: Sequence[str], unit: str | None) -> tuple[Realisations, str | None]:
    unit = _unit(_stated(data.units, names), unit, str(data.provenance))
    for name in names:
        if (bad := ~(data.values(name) >= 0)).any():
            raise InputError(f'{data.locate(bad)}: "{name}" is negative. If that means unknown, make it blank.')
    return Realisations(names, [data.values(name) for name in names], gray_per(unit or "Gy")), unit


def _places(data: Rows, sheet: DataSheet, ids: Array | None) -> Array:
    """For each row of the data, its row among the file's doses."""
    if ids is None or not data.has("id"):
        if data.left_out or len(data) != len(sheet.cells) or ids is not None or data.has("id"):
            raise InputError(
                f"{sheet.source}: its {len(sheet.cells):,} rows cannot be matched to those of {data.provenance} "
                'by their order, as that needs equally many, none left out, and no ids. Give both a column "id".'
            )
        sheet.notes.append(warn("matched-by-order", f"{sheet.name} has no ids, so its rows are taken in their order."))
        return np.arange(len(data))
    own = ids_of(DataSheet(str(data.provenance), data.to_frame(["id"])), "id")
    # One file's 007 is the other's 7, if that was read as a number.
    wanted, known = (pd.Index(pd.Series(each).str.replace(r"^0+(?=\d+$)", "", regex=True)) for each in (own, ids))
    if known.has_duplicates or known.hasnans:
        odd = known[known.duplicated() | known.isna()][0]
        raise InputError(f'{sheet.source}: the id "{odd}" is blank or stands twice. Give each one row.')
    places: Array = known.get_indexer(wanted)
    if (places < 0).any():
        raise InputError(
            f'{data.locate(places < 0)}: {sheet.name} has no doses for the id "{own[places < 0][0]}". Add them.'
        )
    if spare := len(known) - len(np.unique(places)):
        sheet.notes.append(note("left-out", f"{spare:,} ids of {sheet.name} are not among the rows that are used."))
    return places


def _long(sheet: DataSheet, number: str) -> tuple[list[str], Array, Array]:
    """From a row for each id and realisation: their names, the ids, and the doses."""
    people, ids = pd.factorize(ids_of(sheet, sheet.column("id")), use_na_sentinel=False)
    draws, names = pd.factorize(ids_of(sheet, number), use_na_sentinel=False)
    sheet.refuse(
        pd.Series(people * len(names) + draws).duplicated().to_numpy(),
        number,
        "stands twice for that id. Keep one row.",
    )
    doses = np.full((len(names), len(ids)), np.nan)
    doses[draws, people] = sheet.amounts(sheet.column("dose"))
    if np.isnan(doses).any():
        draw, person = np.argwhere(np.isnan(doses))[0]
        raise InputError(
            f'{sheet.source}: the id "{ids[person]}" lacks realisation {names[draw]}. Every id needs them all.'
        )
    return list(map(str, names)), ids, doses


def _of_file(
    data: Rows, source: Source, id_name: str | None, unit: str | None, notes: list[Note]
) -> tuple[Realisations, str | None, Array]:
    if isinstance(source, pd.DataFrame) and key(source.index.name) in ("id", key(id_name or "id")):
        source = source.reset_index()
    sheet = read_sheet(DataSheet, source, text=["id", id_name or "id"])
    sheet.cells = sheet.cells.rename(columns=lambda name: "id" if key(name) == key(id_name or "id") else name)
    id_column, number = sheet.find("id"), next(filter(None, map(sheet.find, _OF_LONG)), None)
    if timed := [name for name in sheet.cells.columns if key(name) in ("year", "age", "from_age", "to_age")]:
        raise InputError(
            f'{sheet.source}: has the column "{timed[0]}", so its doses change with time. Give it as '
            f"{argument('dose_history', of='read_cohort')}, and the realisations by their columns, as in V1:V100."
        )
    doses: Sequence[Array]
    if number:
        columns, (names, ids, matrix) = [sheet.column("dose")], _long(sheet, number)
        doses, places = list(matrix), _places(data, sheet, ids)
    else:
        names = columns = [name for name in sheet.cells.columns if name not in (id_column, sheet.find("dose_unit"))]
        if len({re.sub(r"\d+", "", key(name)) for name in columns}) > 1:
            odd = listing(
                name
                for name in columns
                if re.sub(r"\d+", "", key(name)) != re.sub(r"\d+", "", key(columns[len(columns) // 2]))
            )
            raise InputError(
                f"{sheet.source}: {odd} are not named like its other realisations, such as V1 and V2. Call the ids "
                '"id" and a column that numbers the realisations "realisation", and remove any others.'
            )
        doses, places = (
            [sheet.amounts(name, blank=True) for name in columns],
            _places(data, sheet, ids_of(sheet, id_column) if id_column else None),
        )
    unit = _unit(_stated(units_of(sheet), map(sheet.unit_text, columns)), unit, sheet.source)
    notes += sheet.notes
    sheet.read_as(id_column, "id")
    sheet.input.read_as(None, f"{len(names):,} realisations of the dose", unit or "Gy")
    return Realisations(names, doses, gray_per(unit or "Gy")), unit, places


def _doubts(mean: Array, unit: str | None, where: str) -> Iterator[Note]:
    """As for any column of doses, but on the means: a single realisation may be far higher."""
    sheet = DataSheet(where, pd.DataFrame({"mean of the realisations": mean}, range(1, len(mean) + 1)), row_word="row")
    sheet.doses("mean of the realisations", unit and "Gy")
    sheet.question_low_doses(mean, "mean of the realisations")
    yield from sheet.notes


def is_file_of_realisations(given: Source | Sequence[str] | Array) -> bool:
    if not isinstance(given, str):
        return isinstance(given, Path | File | pd.DataFrame | np.ndarray) and np.ndim(given) != 1  # type: ignore[arg-type]
    return os.path.isfile(given) or not re.search("[:,]", given.removeprefix(Path(given).drive))  # noqa: PTH113 (a long list is no error)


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
    """The same rows, with many realisations of their dose. ``dose`` is then the mean, and a fit takes `dose_error`.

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

    Examples
    --------
    >>> from radepi.datasets import read_table
    >>> rows = pd.DataFrame({"cases": [4, 9], "person_years": 1000, "V1": [0, 800], "V2": [0, 1200]})
    >>> with_realisations(read_table(rows), "V1:V2", dose_unit="mGy").values("dose").tolist()
    [0.0, 1.0]
    """
    if isinstance(data, Source):
        data = read_table(data)
    notes: list[Note] = []
    timed, places, own = data.doses if isinstance(data, Cohort) else [], np.arange(len(data)), []
    if isinstance(realisations, np.ndarray) and realisations.ndim == 2 and len(realisations) == len(data):
        data = data.with_values(columns := {f"realisation_{n}": each for n, each in enumerate(realisations.T, 1)})
        realisations = list(columns)
    if isinstance(realisations, np.ndarray) and realisations.ndim > 1:
        raise InputError(f"the realisations have the shape {realisations.shape}. Give a row for each of {len(data):,}.")
    if is_file_of_realisations(realisations):
        found, unit, places = _of_file(data, cast(Source, realisations), id, dose_unit, notes)
        blank = np.isnan(sum(cast(Sequence[Array], found.doses), np.zeros(1)))[places]
        data = data.with_values({REALISED_ROW: places, "realisations": np.where(blank, np.nan, 0)})
        data, own = data.require("realisations"), ["realisations"]
        places = data.column(REALISED_ROW).to_numpy()
    elif (
        isinstance(data, Cohort)
        and set(own := _names(cast(str, realisations), [*data.columns, *timed])) <= set(timed)
        and own
    ):
        unit = _unit(_stated(data.units, own), dose_unit, str(data.provenance))
        found = Realisations(own, [data.history(name) for name in own], gray_per(unit or "Gy"))
    else:
        data = data.require(*(own := _names(cast(str, realisations), data.columns)))
        (found, unit), places = _of_columns(data, own, dose_unit), np.arange(len(data))
    if len(found) < 2:
        raise InputError(f"{len(found)} realisation of the dose was found. Give two or more, as in V1:V100.")
    check_limit("realisations of a dose", len(found), "Use fewer.")
    if data.has("dose") or "dose" in timed:
        notes.append(warn("dose-differs", f"The dose in {data.provenance} is replaced by the realisations."))
    others = [name for name in data.columns if name not in (*own, "dose", *BANDS["dose"])]
    data = replace(data.with_values({REALISED_ROW: places}, others), _realised=found)
    if isinstance(data, Cohort) and found.are_histories:
        mean = mean_history(cast(Sequence[History], found.doses), found.gray)
        return data.with_dose(mean, instead_of=own).noting(*notes, *_doubts(mean.totals, unit, str(data.provenance)))
    doses = (found.gray * sum(cast(Sequence[Array], found.doses), np.zeros(1)) / len(found))[places]
    notes += _doubts(doses, unit, str(data.provenance))
    return (data.with_dose(doses) if isinstance(data, Cohort) else data.with_values({"dose": doses})).noting(*notes)
