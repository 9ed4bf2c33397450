"""Reading a file of realisations of the dose, and matching its rows to those of the data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, listing, note, warn
from radepi._files import Source, key, read_sheet
from radepi.datasets._readers._meaning import OF_DOSES, units_of
from radepi.datasets._realised import Realisations
from radepi.datasets._rows import Rows
from radepi.datasets._sheets._data_sheet import DataSheet, ids_of
from radepi.models import dose_unit_in_header, gray_per

# In a long file, a column with one of these names numbers the realisations.
_NAMES_OF_NUMBER = ("realisation", "realization", "replicate", "rep", "draw", "simulation", "sim", "iteration")


def read_realisation_file(
    data: Rows, source: Source, id_name: str | None, dose_unit: str | None, notes: list[Note]
) -> tuple[Realisations, str | None, Array]:
    """Return a file's realisations, their stated unit, and for each row of the data its place among their doses.

    A long file has a row for each id and realisation, and a wide one a column for each realisation. The notes on the
    reading are added to `notes`.
    """
    sheet = _sheet_with_ids(source, id_name or "id")
    id_column = sheet.find("id")
    number_column = sheet.first_of(_NAMES_OF_NUMBER)
    _refuse_histories(sheet)

    if number_column:
        dose_columns = [sheet.column("dose")]
        names, ids, doses = _read_long(sheet, number_column)
        places = _places(data, sheet, ids)
    else:
        names = dose_columns = _wide_columns(sheet, id_column)
        doses = [sheet.amounts(column, blank=True) for column in dose_columns]
        places = _places(data, sheet, ids_of(sheet, id_column) if id_column else None)

    unit = common_unit(units_of(sheet), map(sheet.unit_text, dose_columns), dose_unit, sheet.source)
    notes += sheet.notes
    sheet.read_as(id_column, "id")
    sheet.input.read_as(None, f"{len(names):,} realisations of the dose", unit or "Gy")
    return Realisations(names, doses, gray_per(unit or "Gy")), unit, places


def common_unit(units: Mapping[str, str], names: Iterable[str], given: str | None, origin: str) -> str | None:
    """Return the one unit of the realisations with these names, or None if nothing states it.

    It may be `given`, stand at the end of a name, or be among the `units` from headers and from a column of units.
    """
    stated = [units.get(name) or _unit_in_name(name) for name in names]
    stated += units.get(OF_DOSES, "").split(", ")
    stated.append(given)

    spellings = {unit.casefold() for unit in stated if unit}
    # mGy and mSv are of one size, and so do not conflict.
    if len({gray_per(unit) for unit in spellings}) > 1:
        raise InputError(f"{origin}: the realisations are in {' and '.join(sorted(spellings))}. Give them in one unit.")
    return next(iter(spellings), None)


def _unit_in_name(name: str) -> str | None:
    stated = dose_unit_in_header(name)
    return stated.text if stated else None


def _sheet_with_ids(source: Source, id_name: str) -> DataSheet:
    """Return the sheet, with its ids as text in a column "id". A data frame may have them in its index."""
    if isinstance(source, pd.DataFrame) and key(source.index.name) in ("id", key(id_name)):
        source = source.reset_index()
    sheet = read_sheet(DataSheet, source, text=["id", id_name])
    sheet.cells = sheet.cells.rename(columns=lambda name: "id" if key(name) == key(id_name) else name)
    return sheet


def _refuse_histories(sheet: DataSheet) -> None:
    """Refuse a file whose doses change with time, as that is a dose history and has its own reader."""
    for column in sheet.cells.columns:
        if key(column) in ("year", "age", "from_age", "to_age"):
            raise InputError(
                f'{sheet.source}: has the column "{column}", so its doses change with time. Give it as '
                f"{argument('dose_history', of='read_cohort')}, and the realisations by their columns, as in V1:V100."
            )


def _read_long(sheet: DataSheet, number_column: str) -> tuple[list[str], Array, Sequence[Array]]:
    """Return the names of a long file's realisations, its ids, and for each realisation the dose of each id."""
    person_of_row, ids = pd.factorize(ids_of(sheet, sheet.column("id")), use_na_sentinel=False)
    realisation_of_row, names = pd.factorize(ids_of(sheet, number_column), use_na_sentinel=False)
    pair_of_row = pd.Series(person_of_row * len(names) + realisation_of_row)  # one number for each pair of the two
    sheet.refuse(pair_of_row.duplicated().to_numpy(), number_column, "stands twice for that id. Keep one row.")

    doses = np.full((len(names), len(ids)), np.nan)
    doses[realisation_of_row, person_of_row] = sheet.amounts(sheet.column("dose"))
    if np.isnan(doses).any():
        realisation, person = np.argwhere(np.isnan(doses))[0]
        raise InputError(
            f'{sheet.source}: the id "{ids[person]}" lacks realisation {names[realisation]}. Every id needs them all.'
        )
    return [str(name) for name in names], ids, list(doses)


def _wide_columns(sheet: DataSheet, id_column: str | None) -> list[str]:
    """Return a wide file's columns of realisations. Their names must differ only in their numbers."""
    other_columns = (id_column, sheet.find("dose_unit"))
    columns = [name for name in sheet.cells.columns if name not in other_columns]
    stems = [re.sub(r"\d+", "", key(name)) for name in columns]
    if len(set(stems)) > 1:
        usual_stem = stems[len(stems) // 2]  # stray columns mostly stand first or last
        strays = listing(name for name, stem in zip(columns, stems, strict=True) if stem != usual_stem)
        raise InputError(
            f"{sheet.source}: {strays} are not named like its other realisations, such as V1 and V2. Call the ids "
            '"id" and a column that numbers the realisations "realisation", and remove any others.'
        )
    return columns


def _places(data: Rows, sheet: DataSheet, file_ids: Array | None) -> Array:
    """Return, for each row of the data, its place among the file's doses: by id, or by order if neither has ids."""
    if file_ids is not None and data.has("id"):
        return _places_by_id(data, sheet, file_ids)

    one_has_ids = file_ids is not None or data.has("id")
    if one_has_ids or data.left_out or len(data) != len(sheet.cells):
        raise InputError(
            f"{sheet.source}: its {len(sheet.cells):,} rows cannot be matched to those of {data.provenance} "
            'by their order, as that needs equally many, none left out, and no ids. Give both a column "id".'
        )
    sheet.notes.append(warn("matched-by-order", f"{sheet.name} has no ids, so its rows are taken in their order."))
    return np.arange(len(data))


def _places_by_id(data: Rows, sheet: DataSheet, file_ids: Array) -> Array:
    """Return the place of each of the data's ids among those of the file, in which each must stand once."""
    data_ids = ids_of(DataSheet(str(data.provenance), data.to_frame(["id"])), "id")
    wanted = _without_leading_zeros(data_ids)
    known = _without_leading_zeros(file_ids)
    if known.has_duplicates or known.hasnans:
        faulty_id = known[known.duplicated() | known.isna()][0]
        raise InputError(f'{sheet.source}: the id "{faulty_id}" is blank or stands twice. Give each one row.')

    places: Array = known.get_indexer(wanted)
    is_absent = places < 0
    if is_absent.any():
        raise InputError(
            f'{data.locate(is_absent)}: {sheet.name} has no doses for the id "{data_ids[is_absent][0]}". Add them.'
        )
    unused = len(known) - len(np.unique(places))
    if unused:
        sheet.notes.append(note("left-out", f"{unused:,} ids of {sheet.name} are not among the rows that are used."))
    return places


def _without_leading_zeros(ids: Array) -> pd.Index:
    """Return ids in a form that can be compared. One file's 007 is the other's 7, if that was read as a number."""
    return pd.Index(pd.Series(ids).str.replace(r"^0+(?=\d+$)", "", regex=True))
