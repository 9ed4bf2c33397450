"""Reading a person-year table: one of RERF's, an office's cases and population, or any tidy table."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, note, quietly, recorded, warn
from radepi._files import Source, key, read_sheet
from radepi.datasets._readers._columns import Columns, read_columns
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._drafting._counts import chosen_counts
from radepi.datasets._readers._drafting._units import ANNUAL_CASES
from radepi.datasets._readers._left_out import case_counts, leave_out_rows
from radepi.datasets._readers._meaning import (
    cause_of,
    codes_for,
    column_of_cause,
    is_cumulative,
    lag_of,
    measure_of,
    units_of,
)
from radepi.datasets._readers._office import is_layout, office_table, plan_for, refusal
from radepi.datasets._readers._office_counts import check_people_once, counts_sheet
from radepi.datasets._sheets import _rerf
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._words import ALIASES
from radepi.datasets._table import PersonYearTable
from radepi.models import Provenance, about_the_data, origin_notes


@dataclass(frozen=True)
class _TableFile:
    """A _TableFile holds the sheet of a person-year table, and says which of the three kinds of table it is.

    `rerf_layout` is set for one of RERF's tables. `is_of_office` marks the cases and population of a statistical
    office, and `office_cause` is the cause that its layout states. Any other file is a plain table.
    """

    sheet: DataSheet
    rerf_layout: _rerf.RerfLayout | None = None
    is_of_office: bool = False
    office_cause: str | None = None


@recorded
def read_table(
    source: Source,
    *,
    cases: str | None = None,
    person_years: str | None = None,
    age: str | None = None,
    exposure_age: str | None = None,
    dose: str | None = None,
    dose_unit: str | None = None,
    sex_column: str | None = None,
    male_code: str | int | None = None,
    cause: str | None = None,
    measure: str | None = None,
    drop_missing: bool = False,
    where: str | None = None,
) -> PersonYearTable:
    """Read cases and person-years by age, dose and anything else.

    Five of RERF's tables are recognised by their content. Rows that are totals of others are left out and counted.

    Parameters
    ----------
    source
        A file or a data frame; or the layout of an office's cases and population.
    cases, person_years, age, exposure_age, dose
        The column of each, where it has another name. In RERF's files, `cases` chooses the endpoint.
    dose_unit
        Gy, cGy or mGy (or Sv, mSv), unless the header states it.
    sex_column
        The column of sex, where it has another name.
    male_code
        The code for men, where sex is a number.
    cause
        What was counted. Default: what the file says, or the name of the column of cases. In a table with a row for
        each cause, it picks the rows.
    measure
        ``mortality`` or ``incidence``, for lifetime risk.
    drop_missing
        Leave out, and count, rows with a blank in a column that an analysis needs. Otherwise that is an error.
    where
        A condition that selects rows; see `PersonYearTable.where`.

    Returns
    -------
    PersonYearTable
        The rows that have person-years, with doses in Gy. Its ``left_out`` counts the other rows, by reason.

    Examples
    --------
    >>> rows = pd.DataFrame({"y": [10, 30], "pyr": [1000, 2000], "dose": [0, 500]})
    >>> read_table(rows, cases="y", dose_unit="mGy").to_frame()["dose"].tolist()
    [0.0, 0.5]
    """
    named = {"cases": cases, "person_years": person_years, "age": age, "sex": sex_column}
    asked = Asked(
        "table",
        male_code=male_code,
        measure=measure,
        columns={role: name for role, name in named.items() if name},
        others=[name for name in (exposure_age, dose) if name],
    )
    file = _open_table(source, asked)
    sheet = file.sheet
    layout = file.rerf_layout
    if file.is_of_office:
        # The office's layout has used these already, and has given the columns their usual names.
        cases = person_years = age = sex_column = male_code = None
    if layout:
        exposure_age = exposure_age or layout.exposure_age

    cases_column = _cases_column(file, cases, cause, measure)
    years_column = sheet.column("person_years", person_years)
    column_names = {"sex": sex_column, "age": age, "exposure_age": exposure_age, "year": None, "dose": dose}

    # Rows go before columns are read, as a label such as "All ages" is no band of age.
    stated_cause, left_out = leave_out_rows(
        sheet, cases_column, years_column, column_names, cause, of_an_office=file.is_of_office
    )
    if not layout:
        known_columns = [sheet.find(role, name) for role, name in column_names.items()]
        check_people_once(sheet, years_column, known_columns, of_an_office=file.is_of_office)

    columns = _first_columns(file, cases_column, years_column, dose, dose_unit)
    problems = read_columns(sheet, columns, column_names, dose_unit, male_code, layout)
    if drop_missing:
        _note_if_no_blanks(sheet, columns)

    counted_cause = cause_of(sheet, cases_column, stated_cause or file.office_cause, cause)
    provenance = _provenance(file, cases_column, counted_cause, measure, dose, synthetic=_is_synthetic(columns))

    # If another endpoint is chosen later, RERF's usual dose may be that of the wrong organ for it.
    endpoint_notes = None
    if layout and not dose:
        endpoint_notes = partial(_rerf.organ_notes, list(sheet.cells.columns), layout)

    table = PersonYearTable(
        pd.DataFrame(columns, index=sheet.cells.index, copy=False),
        provenance,
        tuple(left_out),
        _problems=problems,
        _place=f"{sheet.source}, {sheet.row_word}",
        _drop_missing=drop_missing,
        _units=units_of(sheet),
        _endpoint_notes=endpoint_notes,
        usual_strata=layout.strata if layout else (),
        original_columns=_keys(cases_column, years_column, sheet.find("dose", dose)),
    ).require("cases", "person_years")
    return _usable_rows(table, where, cases_column, years_column, is_of_rerf=layout is not None)


def _open_table(source: Source, asked: Asked) -> _TableFile:
    """Read the sheet of a source, and find out which kind of table it holds."""
    sheet = None if is_layout(source) else _plain_sheet(source, asked)
    if sheet is not None:
        file = _TableFile(sheet, _rerf.recognise(sheet))
    else:
        with office_table(source, asked) as office:
            sheet = counts_sheet(office, asked.measure)
        file = _TableFile(sheet, is_of_office=True, office_cause=office.layout.cause)

    sheet.renamable = True
    if not sheet.has_header:
        raise refusal(f"{sheet.source}: no header was found. Put a row of column names above the data.", source)
    return file


def _plain_sheet(source: Source, asked: Asked) -> DataSheet | None:
    """Return the sheet of a table that is read as it stands, or None for an office's table.

    Cases over a population, and not over person-years, are an office's table, and so go through a layout.
    """
    names = [*asked.columns.values(), *asked.others]
    sheet = None
    with suppress(InputError):  # an office's header can be too much for a plain table's reader
        sheet = read_sheet(DataSheet, source, names=names)
        if _has_person_years(sheet, asked.columns.get("person_years")):
            return sheet

    try:
        with quietly():
            plan_for(source, asked)
    except InputError as error:
        if sheet is not None and sheet.find("population"):
            raise refusal(error, source) from None
        # It is no office's table either. The plain reader's error says best what it lacks.
        return sheet or read_sheet(DataSheet, source, names=names)
    return None


def _has_person_years(sheet: DataSheet, given_name: str | None) -> bool:
    """Return whether the cases of a sheet stand over person-years, and not over a population."""
    has_annual_cases = any(ANNUAL_CASES.search(column) for column in sheet.cells.columns)
    names_a_population = key(given_name or "") in ALIASES["population"]
    if has_annual_cases or names_a_population:
        return False
    # A file without a header may be RERF's Report 10.
    return bool(given_name or sheet.find("person_years") or not sheet.has_header)


def _cases_column(file: _TableFile, name: str | None, cause: str | None, measure: str | None) -> str:
    """Return the column of cases: the one that the user named, or else the first that a rule below finds."""
    sheet = file.sheet
    usual_name = file.rerf_layout.cases if file.rerf_layout else None

    is_plain_table = not (file.rerf_layout or file.is_of_office)
    if name is None and is_plain_table:
        name = chosen_counts(sheet, list(sheet.cells.columns), measure, sheet.find("cases"))
        if name:
            sheet.roles["cases"] = name
    if not name:
        name = column_of_cause(sheet, cause, usual_name)
    if not name and sheet.find("pyears") and not sheet.find("cases"):
        name = sheet.find("event")  # as R's pyears() calls the cases
    return sheet.column("cases", name or usual_name)


def _first_columns(
    file: _TableFile, cases_column: str, years_column: str, dose: str | None, dose_unit: str | None
) -> Columns:
    """Return the columns in which any fault is an error at once: cases, person-years, and RERF's dose and bands."""
    sheet = file.sheet
    sheet.read_as(cases_column, "cases")
    sheet.read_as(years_column, "person-years")

    columns: Columns = {}
    if file.rerf_layout:
        columns = _rerf.rerf_columns(sheet, file.rerf_layout, dose, dose_unit, cases_column)
    columns["cases"] = case_counts(sheet, cases_column, of_an_office=file.is_of_office)
    columns["person_years"] = sheet.sizes(years_column, blank=True)
    return columns


def _note_if_no_blanks(sheet: DataSheet, columns: Columns) -> None:
    """Tell a user who asked for rows with blanks to be left out that there are none."""
    if not any(pd.isna(column).any() for column in columns.values()):
        consequence = f"So {argument('drop_missing', True)} leaves out none."
        sheet.notes.append(note("left-out", "No row has a blank.", consequence))


def _is_synthetic(columns: Mapping[str, Array]) -> bool:
    """Return whether any row is marked as simulated."""
    return "synthetic" in columns and bool(np.any(np.asarray(columns["synthetic"]) == 1))


def _provenance(
    file: _TableFile, cases_column: str, cause: str | None, measure: str | None, dose: str | None, *, synthetic: bool
) -> Provenance:
    """Return what the table's cases and doses are, with all the notes on its reading."""
    sheet = file.sheet
    layout = file.rerf_layout

    stated_measure = measure_of(sheet, measure)
    if layout and not stated_measure:
        stated_measure = layout.measure

    # A simulated table may have RERF's layout, but its data are not RERF's.
    acknowledgement = description = None
    if layout and not synthetic:
        acknowledgement = layout.acknowledgement
        description = layout.description

    provenance = Provenance(
        sheet.name,
        cause=cause,
        measure=stated_measure,
        synthetic=synthetic,
        acknowledgement=acknowledgement,
        codes=codes_for(sheet, cases_column),
        dose_quantity=_rerf.dose_quantity(layout, dose) if layout else sheet.only_label("dose_quantity"),
        lag=lag_of(sheet),
        cumulative=is_cumulative(sheet),
        selection=sheet.selection,
    )
    sheet.notes += about_the_data(provenance, description)
    if layout and measure not in (None, layout.measure):
        text = f"RERF's {layout.name} is of {layout.measure}, and is taken as {measure} because that was asked for."
        sheet.notes.append(warn("endpoint-differs", text))
    return provenance.noting(*origin_notes(synthetic), *sheet.notes)


def _keys(*columns: str | None) -> tuple[str, ...]:
    """Return the plain names of those columns that the file has."""
    return tuple(key(column) for column in columns if column)


def _usable_rows(
    table: PersonYearTable, where: str | None, cases_column: str, years_column: str, *, is_of_rerf: bool
) -> PersonYearTable:
    """Return the rows that have person-years and a dose, and that meet the user's condition."""
    if where is not None and _has_cases_without_years(table).any():
        # The fault may lie in rows that are not wanted, so the condition comes first.
        table = table.where(where)
        where = None

    is_impossible = _has_cases_without_years(table)
    if is_impossible.any():
        cases = table.values("cases")[is_impossible][0]
        raise InputError(
            f'{table.locate(is_impossible)}: {cases:g} cases in "{cases_column}" but 0 person-years in '
            f'"{years_column}". Correct the row, merge it with a neighbour, or select others with {argument("where")}.'
        )

    table = table.keep(table.values("person_years") > 0, "no person-years")
    if is_of_rerf:
        is_unknown = table.values("dose") < 0  # RERF's code for it
        table = table.keep(~is_unknown, "dose unknown or not defined")
    if where is not None:
        table = table.where(where)
    return table


def _has_cases_without_years(table: PersonYearTable) -> Array:
    """Return a mask of the rows that have cases but no time at risk, which no rate can explain."""
    return np.asarray((table.values("cases") > 0) & (table.values("person_years") == 0))
