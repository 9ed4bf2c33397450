"""Reading a person-year table: one of RERF's, or any tidy table with named columns."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    argument,
    note,
    quietly,
    recorded,
    warn,
)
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

    Examples
    --------
    >>> rows = pd.DataFrame({"y": [10, 30], "pyr": [1000, 2000], "dose": [0, 500]})
    >>> read_table(rows, cases="y", dose_unit="mGy").to_frame()["dose"].tolist()
    [0.0, 0.5]
    """
    named = {"cases": cases, "person_years": person_years, "age": age, "sex": sex_column}
    others = [name for name in (exposure_age, dose) if name]
    asked = Asked("table", male_code=male_code, measure=measure, columns=_given(named), others=others)
    sheet, office_cause, is_of_office = _table_sheet(source, asked)
    if is_of_office:  # its layout has dealt with these
        cases = person_years = age = sex_column = male_code = None
    layout, sheet.renamable = None if is_of_office else _rerf.recognise(sheet), True
    if not sheet.has_header:
        raise refusal(f"{sheet.source}: no header was found. Put a row of column names above the data.", source)
    columns: Columns = {}
    if cases is None and not (layout or is_of_office):
        cases = chosen_counts(sheet, list(sheet.cells.columns), measure, sheet.find("cases"))
        sheet.roles |= {"cases": cases} if cases else {}
    cases = cases or column_of_cause(sheet, cause, layout.cases if layout else None)
    cases = cases or (sheet.find("event") if sheet.find("pyears") and not sheet.find("cases") else None)  # R's pyears
    if layout:
        cases, exposure_age = cases or layout.cases, exposure_age or layout.exposure_age
    endpoint, years = sheet.column("cases", cases), sheet.column("person_years", person_years)
    by_name = {"sex": sex_column, "age": age, "exposure_age": exposure_age, "year": None, "dose": dose}
    stated, left_out = leave_out_rows(sheet, endpoint, years, by_name, cause, of_an_office=is_of_office)
    if not layout:
        known = [sheet.find(role, given) for role, given in by_name.items()]
        check_people_once(sheet, years, known, of_an_office=is_of_office)
    sheet.read_as(endpoint, "cases")
    sheet.read_as(years, "person-years")
    if layout:
        columns = _rerf.rerf_columns(sheet, layout, dose, dose_unit, endpoint)
    columns |= {
        "cases": case_counts(sheet, endpoint, of_an_office=is_of_office),
        "person_years": sheet.sizes(years, blank=True),
    }
    problems = read_columns(sheet, columns, by_name, dose_unit, male_code, layout)
    if drop_missing and not any(pd.isna(column).any() for column in columns.values()):
        sheet.notes.append(
            note("left-out", "No row has a blank.", f"So {argument('drop_missing', True)} leaves out none.")
        )

    synthetic = "synthetic" in columns and bool(np.any(np.asarray(columns["synthetic"]) == 1))
    provenance = Provenance(
        sheet.name,
        cause=cause_of(sheet, endpoint, stated or office_cause, cause),
        measure=measure_of(sheet, measure) or (layout.measure if layout else None),
        synthetic=synthetic,
        acknowledgement=layout.acknowledgement if layout and not synthetic else None,
        codes=codes_for(sheet, endpoint),
        dose_quantity=_rerf.dose_quantity(layout, dose) if layout else sheet.only_label("dose_quantity"),
        lag=lag_of(sheet),
        cumulative=is_cumulative(sheet),
        selection=sheet.selection,
    )
    sheet.notes += about_the_data(provenance, layout.description if layout and not synthetic else None)
    if layout and measure not in (None, layout.measure):
        text = f"RERF's {layout.name} is of {layout.measure}, and is taken as {measure} because that was asked for."
        sheet.notes.append(warn("endpoint-differs", text))
    table = PersonYearTable(
        pd.DataFrame(columns, index=sheet.cells.index, copy=False),
        provenance.noting(*origin_notes(synthetic), *sheet.notes),
        tuple(left_out),
        _problems=problems,
        _place=f"{sheet.source}, {sheet.row_word}",
        _drop_missing=drop_missing,
        _units=units_of(sheet),
        _endpoint_notes=partial(_rerf.organ_notes, list(sheet.cells.columns), layout) if layout and not dose else None,
        usual_strata=layout.strata if layout else (),
        original_columns=tuple(key(name) for name in (endpoint, years, sheet.find("dose", dose)) if name),
    ).require("cases", "person_years")
    if where is not None and _impossible(table).any():  # the fault may lie in rows that are not wanted
        table, where = table.where(where), None
    if (bad := _impossible(table)).any():
        raise InputError(
            f'{table.locate(bad)}: {table.values("cases")[bad][0]:g} cases in "{endpoint}" but 0 person-years in '
            f'"{years}". Correct the row, merge it with a neighbour, or select others with {argument("where")}.'
        )
    table = table.keep(table.values("person_years") > 0, "no person-years")
    table = table.keep(~(table.values("dose") < 0), "dose unknown or not defined") if layout else table
    return table if where is None else table.where(where)


def _given(columns: Mapping[str, str | None]) -> dict[str, str]:
    return {role: name for role, name in columns.items() if name}


def _has_person_years(sheet: DataSheet, named: str | None) -> bool:
    is_of_mean_year = any(map(ANNUAL_CASES.search, sheet.cells.columns))
    if is_of_mean_year or key(named or "") in ALIASES["population"]:
        return False
    return bool(named or sheet.find("person_years") or not sheet.has_header)


def _table_sheet(source: Source, asked: Asked) -> tuple[DataSheet, str | None, bool]:
    """Return the sheet; and for an office's table, its cause and True.

    Cases over a population, and not over person-years, are an office's table, and so go through a layout.
    """
    sheet = None
    if not is_layout(source):
        with suppress(InputError):  # an office's header can be too much for a plain table's reader
            sheet = read_sheet(DataSheet, source, names=[*asked.columns.values(), *asked.others])
            if _has_person_years(sheet, asked.columns.get("person_years")):
                return sheet, None, False
        try:
            with quietly():
                plan_for(source, asked)
        except InputError as error:
            if sheet is not None and sheet.find("population"):
                raise refusal(error, source) from None
            return sheet or read_sheet(DataSheet, source, names=[*asked.columns.values(), *asked.others]), None, False
    with office_table(source, asked) as office:
        return counts_sheet(office, asked.measure), office.layout.cause, True


def _impossible(table: PersonYearTable) -> Array:
    return np.asarray((table.values("cases") > 0) & (table.values("person_years") == 0))
