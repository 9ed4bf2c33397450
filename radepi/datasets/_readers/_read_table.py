"""Reading a person-year table: one of RERF's, or any tidy table with named columns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    argument,
    band_label,
    issue,
    listing,
    no_effect,
    note,
    quietly,
    warn,
    with_code,
    without_code,
)
from radepi._files import Source, is_number, key, read_sheet
from radepi.datasets._bands import BANDS, band_centres
from radepi.datasets._groups import is_grouping
from radepi.datasets._readers import _rerf
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._meaning import (
    MEANING,
    cause_column,
    cause_of,
    codes_for,
    column_of_cause,
    endpoint_rows,
    is_cumulative,
    lag_of,
    measure_of,
    units_of,
)
from radepi.datasets._readers._offices._counts import check_people_once, choose_counts
from radepi.datasets._readers._offices._published import PublishedSheet
from radepi.datasets._readers._totals import check_closing_total, find_totals
from radepi.datasets._readers._words import ALIASES
from radepi.datasets._rows import LeftOut, Rows
from radepi.datasets._table import PersonYearTable
from radepi.models import MEASURES, Provenance, origin_notes, usual_name

Columns = dict[str, Any]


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
        A file or a data frame.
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
    sheet = _table_sheet(source, cases, person_years, [age, exposure_age, dose, sex_column])
    layout, sheet.renamable = _rerf.recognise(sheet), True
    if not sheet.has_header:
        raise InputError(f"{sheet.source}: no header was found. Put a row of column names above the data.")
    columns: Columns = {}
    if cases is None and not layout:
        choose_counts(sheet, measure)
    cases = cases or column_of_cause(sheet, cause, layout.cases if layout else None)
    cases = cases or (sheet.find("event") if sheet.find("pyears") and not sheet.find("cases") else None)  # R's pyears
    if layout:
        cases, exposure_age = cases or layout.cases, exposure_age or layout.exposure_age
    endpoint, years = sheet.column("cases", cases), sheet.column("person_years", person_years)
    by_name = {"sex": sex_column, "age": age, "exposure_age": exposure_age, "year": None, "dose": dose}
    stated, left_out = _leave_out_rows(sheet, endpoint, years, by_name, cause)
    if not layout:
        check_people_once(sheet, years, [sheet.find(role, given) for role, given in by_name.items()])
    if layout:
        columns = _rerf.rerf_columns(sheet, layout, dose, dose_unit, endpoint)
    columns |= {"cases": sheet.counts(endpoint, blank=True), "person_years": sheet.sizes(years, blank=True)}
    problems = read_columns(sheet, columns, by_name, dose_unit, male_code, layout)
    if drop_missing and not any(pd.isna(column).any() for column in columns.values()):
        sheet.notes.append(
            note("left-out", f"No row has a blank, so {argument('drop_missing', True)} leaves out none.")
        )

    synthetic = "synthetic" in columns and bool(np.any(np.asarray(columns["synthetic"]) == 1))
    provenance = Provenance(
        sheet.name,
        cause=cause_of(sheet, endpoint, stated, cause),
        measure=measure_of(sheet, measure) or (layout.measure if layout else None),
        synthetic=synthetic,
        acknowledgement=layout.acknowledgement if layout and not synthetic else None,
        codes=codes_for(sheet, endpoint),
        dose_quantity=_rerf.dose_quantity(layout, dose) if layout else sheet.only_label("dose_quantity"),
        lag=lag_of(sheet),
        cumulative=is_cumulative(sheet),
    )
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


def _table_sheet(source: Source, cases: str | None, years: str | None, others: list[str | None]) -> DataSheet:
    """Counts over a population, and not over person-years, are an office's table."""
    names, failure, sheet = [cases, years, *others], None, None
    try:
        sheet = read_sheet(DataSheet, source, names=names)
        if key(years or "") not in ALIASES["population"] and (
            years or sheet.find("person_years") or not sheet.has_header
        ):
            return sheet
    except InputError as error:
        failure = error
    with suppress(InputError), quietly():
        published = read_sheet(PublishedSheet, source, names=names)
        if published.find("cases", cases) and (
            size := published.find("person_years", years) or published.find("population")
        ):
            published.roles["person_years"] = size
            if not published.find("person_years", years) or size == published.find("population"):
                published.notes.append(note("columns-recognised", f'"{size}" is taken as the person-years of its row.'))
            published.notes = [issue(each) if each.level == "warning" else each for each in published.notes]
            return published
    if sheet is None:
        raise failure or InputError(f"{source}: no table was found.")
    return sheet


def read_columns(
    sheet: DataSheet,
    columns: Columns,
    by_name: Mapping[str, str | None],
    dose_unit: str | None,
    male_code: str | int | None,
    layout: _rerf.RerfLayout | None = None,
) -> dict[str, str]:
    """Add all the others to `columns`. Returns why each that could not be read could not."""
    _note_unused(sheet, by_name, layout, dose_unit, male_code)
    problems = {}
    for name, reader in _readers(sheet, layout, columns, by_name, dose_unit, male_code).items():
        try:
            columns |= reader()
        except InputError as error:
            problems[name] = str(error)
    return problems


def _leave_out_rows(
    sheet: DataSheet, endpoint: str, years: str, by_name: Mapping[str, str | None], cause: str | None
) -> tuple[str | None, list[LeftOut]]:
    """Take out the rows of other causes, of totals and of unknown age. Returns the file's own endpoint too."""
    left_out = []

    def counts() -> tuple[Array, Array]:
        return sheet.counts(endpoint, blank=True), sheet.sizes(years, blank=True)

    def drop(rows: Array, reason: str) -> None:
        if rows.any():
            left_out.append(LeftOut(reason, int(rows.sum()), *(float(np.nansum(each[rows])) for each in counts())))
            sheet.notes.append(note("left-out", str(left_out[-1])))
            sheet.cells = sheet.cells[~rows]

    wanted, stated = endpoint_rows(sheet, cause)
    if wanted is not None:
        causes = str(cause_column(sheet, cause))
        drop(~wanted, f"other causes than {stated}")
        if len({usual_name(str(label)) for label in sheet.labels(causes)}) > 1:
            _add_causes(sheet, causes, endpoint, years, by_name)
    if sheet.total or not all(map(pd.api.types.is_numeric_dtype, sheet.cells.dtypes)):
        roles = [column for role, given in by_name.items() if (column := sheet.find(role, given))]
        drop(find_totals(sheet, *counts(), roles), "totals of other rows")
    if sheet.total and wanted is None:
        check_closing_total(sheet, endpoint, counts()[0], whole=True)
        check_closing_total(sheet, years, counts()[1], whole=False)
    age = None if sheet.find("age_from") else sheet.find("age", by_name["age"])
    with suppress(InputError):  # a column of age that cannot be read is an error only where it is needed
        if age and (starts := sheet.age_groups(age, years)) is not None:
            labels = [None if np.isnan(low) else band_label(low, np.inf if low == 85 else low + 5) for low in starts]
            sheet.cells = sheet.cells.assign(**{age: labels})
            drop(np.isnan(starts), "age unknown")
    if age and sheet.PUBLISHED:
        unsized = pd.Series(np.isnan(counts()[1])).groupby(sheet.distinct(age)[0]).transform("all").to_numpy()
        if unsized.any() and not unsized.all():
            ages = listing(sheet.cells[age][unsized].unique())
            sheet.notes.append(
                warn("truncated-rates", f"{sheet.name} has no population at {ages}; those ages are left out.")
            )
            drop(unsized, "no population at that age")
    return stated, left_out


def _add_causes(sheet: DataSheet, column: str, endpoint: str, years: str, by_name: Mapping[str, str | None]) -> None:
    """The causes share their person-years, so only their cases are added."""
    keys = [name for role, given in by_name.items() if (name := sheet.find(role, given))]
    keys += [name for name in sheet.cells.columns if is_grouping(name) or key(name).endswith("_from")]
    rows = sheet.cells.assign(**{endpoint: sheet.numbers(endpoint, blank=True)})
    groups, causes = rows.groupby([*dict.fromkeys([*keys, years])], dropna=False), rows[column].nunique()
    uneven = (groups[column].transform("nunique") != causes) | (groups[column].transform("size") != causes)
    sheet.refuse(uneven.to_numpy(), years, "does not stand once for each of the causes. Choose one cause.")
    total = groups[endpoint].transform(lambda own: own.sum(skipna=False))
    sheet.cells = rows.assign(**{endpoint: total})[(rows[column] == rows[column].iloc[0]).to_numpy()].drop(
        columns=column
    )


def _note_unused(
    sheet: DataSheet,
    by_name: Mapping[str, str | None],
    layout: _rerf.RerfLayout | None,
    dose_unit: str | None,
    male_code: str | int | None,
) -> None:
    if dose_unit is not None and not layout and not sheet.find("dose", by_name["dose"]):
        sheet.notes.append(no_effect(argument("dose_unit"), f"{sheet.name} has no column of dose"))
    if male_code is not None and not sheet.find("sex", by_name["sex"]):
        sheet.notes.append(no_effect(argument("male_code"), f"{sheet.name} has no column of sex"))
    if len(organs := sheet.distinct_labels("organ")) > 1:
        text = f"{sheet.name} has rows for {listing(organs)}, which are pooled unless the model tells them apart."
        sheet.notes.append(warn("groups-pooled", text))


def _readers(
    sheet: DataSheet,
    layout: _rerf.RerfLayout | None,
    known: Columns,
    by_name: Mapping[str, str | None],
    dose_unit: str | None,
    male_code: str | int | None,
) -> dict[str, Callable[[], Columns]]:
    """A reader for each column that is not `known` yet, so that each can fail on its own."""
    readers: dict[str, Callable[[], Columns]] = {}
    if column := sheet.find("sex", by_name["sex"]):
        code = layout.male_code if layout and male_code is None else male_code
        readers["sex"] = partial(_sex, sheet, column, code, coded=layout is not None and male_code is None)
    for quantity in BANDS:
        if quantity not in known:
            column = sheet.find(quantity, by_name.get(quantity))
            readers[quantity] = partial(_quantity, sheet, quantity, column, dose_unit, with_bands=not layout)
    taken = {*known, *(end for ends in BANDS.values() for end in ends), *MEANING}
    if not any(label.casefold() in MEASURES for label in sheet.distinct_labels("measure")):
        taken.remove("measure")
    for column in sheet.cells.columns:
        if key(column) not in taken | readers.keys():
            readers[key(column)] = partial(_covariate, sheet, column)
    return readers


def _impossible(table: PersonYearTable) -> Array:
    return np.asarray((table.values("cases") > 0) & (table.values("person_years") == 0))


def _sex(sheet: DataSheet, column: str, male_code: str | int | None, *, coded: bool) -> Columns:
    if coded and all(is_number(text) for text in sheet.distinct(column)[1] if text):
        codes = sheet.numbers(column) - int(male_code or 0)
        sheet.refuse(~np.isin(codes, (0, 1)), column, "is not one of this layout's codes for sex. Correct it.")
        return {"sex": pd.Categorical.from_codes(codes.astype(int), ["male", "female"])}
    return {"sex": sheet.sexes(column, None if coded else male_code)}


def band_ends(sheet: DataSheet, quantity: str) -> tuple[Array, Array] | None:
    """The band of each row, from a pair of columns such as age_from and age_to."""
    start, end = (sheet.find(name) for name in BANDS[quantity])
    if not (start and end):
        return None
    low, high = (
        sheet.numbers(start, blank=quantity in ("exposure_age", "time_since_exposure")),
        np.nan_to_num(sheet.numbers(end, blank=True, infinite=True), nan=np.inf, posinf=np.inf),
    )
    high = np.where(np.isnan(low), np.nan, high)  # the unexposed have no such band
    starts, ends = np.unique(low), np.unique(high[np.isfinite(high)])
    # Bands given as 20 to 24 and 25 to 29 name their last whole year.
    if quantity != "dose" and np.isin(ends + 1, starts).sum() > np.isin(ends, starts).sum():
        high = high + 1
    sheet.refuse(high <= low, end, f'is not above "{start}". Correct the band.')
    return low, high


def _quantity(
    sheet: DataSheet, quantity: str, column: str | None, dose_unit: str | None, *, with_bands: bool
) -> Columns:
    ends = band_ends(sheet, quantity) if with_bands else None
    if quantity == "dose":
        if column is None:
            return {}
        values = sheet.doses(column, dose_unit, blank=True)
        sheet.question_low_doses(values, column)
        if ends and not ((values >= ends[0] * 0.999) & (values <= ends[1] * 1.001)).all():
            ends = None  # they are the bands of another dose, or in another unit
    elif column is not None and not sheet.holds_bands(column):
        values = sheet.numbers(column, blank=True)
        if quantity == "age" and ends is None and (values % 5 == 0).all():
            sheet.notes.append(
                warn(
                    "numbers-as-means",
                    f'The numbers in "{column}" are taken as mean ages. If they start bands, write 20-24.',
                )
            )
        gaps = np.diff(np.unique(values)) if quantity == "year" and ends is None else np.zeros(1)
        if gaps.size and gaps.min() == gaps.max() > 1:
            sheet.notes.append(
                warn(
                    "numbers-as-periods",
                    f'The numbers in "{column}" are taken as single years. If they start periods, write 1990-1994.',
                )
            )
    else:
        ends = sheet.bands(column, blank=True) if column else ends
        if ends is None:
            return {}
        values = band_centres(*ends)
        if np.isinf(ends[1]).any():
            sheet.notes.append(
                note(
                    "open-band",
                    f"Where a mean is needed, the open band of {quantity} stands 2.5 years above its start.",
                )
            )
    if quantity in ("age", "exposure_age"):
        sheet.check_ages(values, column or sheet.column(BANDS[quantity][0]))
    return {quantity: values, **(dict(zip(BANDS[quantity], ends, strict=True)) if ends else {})}


def covariate(sheet: DataSheet, column: str) -> Any:
    """Numbers where the column holds numbers, and otherwise labels."""
    if column in sheet.codes and not any(map(is_number, sheet.distinct(column)[1])):
        return sheet.labels(column)
    try:
        values = sheet.numbers(column, blank=True, infinite=key(column).endswith(("_from", "_to")))
    except InputError:
        texts = sheet.distinct(column)[1]
        # A slip in a column of measurements must not turn it into hundreds of categories.
        if len(texts) > 10 and sum(map(is_number, texts)) > 0.8 * len(texts):
            raise
        return sheet.labels(column)
    integral = bool((np.abs(values) < 2**53).all() and (values == np.round(values)).all())
    return values.astype(np.int64) if integral else values


def _covariate(sheet: DataSheet, column: str) -> Columns:
    return {key(column): covariate(sheet, column)}


def read_rows(source: Source, *, like: Rows | None = None) -> Rows:
    """Any rows, such as those to predict for, with their columns read as a table's are. `like` is what was fitted."""
    sheet, columns = read_sheet(DataSheet, source), {}
    if years := sheet.find("person_years"):
        columns["person_years"] = sheet.sizes(years)
    with quietly():
        problems = read_columns(
            sheet, columns, dict.fromkeys(("sex", "age", "exposure_age", "year", "dose")), None, None
        )
    converted = like is not None and with_code(like.notes, "dose-converted")
    if converted and (dose := sheet.find("dose")) and not sheet.states_dose_unit(dose):
        text = f'"{dose}" in {sheet.name} is taken as Gy, though the fitted doses came in another unit.'
        with quietly():
            sheet.notes.append(warn("unit-doubtful", f'{text} Head it "dose (Gy)" or "dose (mGy)".'))
    # Round ages and years are natural in rows that are made up.
    notes = without_code(sheet.notes, "numbers-as-means", "numbers-as-periods")
    notes = [issue(each) if each.level == "warning" else each for each in notes]
    frame = pd.DataFrame(columns, index=sheet.cells.index)
    return Rows(
        frame,
        Provenance(sheet.name, notes=tuple(notes)),
        (),
        problems,
        f"{sheet.source}, {sheet.row_word}",
        _units=units_of(sheet),
    )
