"""The rows of a table that are not to be counted: other causes, totals and unknown ages."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    band_label,
    listing,
    note,
    warn,
    with_code,
)
from radepi._files import key
from radepi.datasets._groups import is_grouping
from radepi.datasets._readers._meaning import (
    cause_column,
    endpoint_rows,
)
from radepi.datasets._readers._totals import check_closing_total, find_totals, summed_periods
from radepi.datasets._rows import LeftOut
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import usual_name


def case_counts(sheet: DataSheet, column: str, *, of_an_office: bool) -> Array:
    """An office may share out its cases of unknown age, or estimate them all. A cohort's are whole numbers."""
    if not of_an_office:
        return sheet.counts(column, blank=True)
    cases = sheet.amounts(column, blank=True)
    if not (np.abs(cases - np.round(cases)) > 1e-6).any():
        return np.round(cases)
    text = (
        f"Some cases in {sheet.name} are not whole numbers. Any interval takes them as counted, and not as estimated."
    )
    if not with_code(sheet.notes, "fractional-cases"):
        sheet.notes.append(warn("fractional-cases", text))
    return cases


def leave_out_rows(
    sheet: DataSheet,
    endpoint: str,
    years: str,
    by_name: Mapping[str, str | None],
    cause: str | None,
    *,
    of_an_office: bool,
) -> tuple[str | None, list[LeftOut]]:
    """Take out the rows of other causes, of totals and of unknown age. Returns the file's own endpoint too."""
    left_out = []

    def counts() -> tuple[Array, Array]:
        return case_counts(sheet, endpoint, of_an_office=of_an_office), sheet.sizes(years, blank=True)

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
    if not of_an_office and (year := sheet.find("year")) and sheet.holds_bands(year):
        drop(summed_periods(sheet, year, counts()[1], [endpoint, years]), "periods that other rows hold too")
    if sheet.total and wanted is None:
        check_closing_total(sheet, endpoint, counts()[0], whole=True)
        check_closing_total(sheet, years, counts()[1], whole=False)
    age = None if sheet.find("age_from") else sheet.find("age", by_name["age"])
    with suppress(InputError):  # a column of age that cannot be read is an error only where it is needed
        if age and not of_an_office and (starts := sheet.age_groups(age, years)) is not None:
            labels = [None if np.isnan(low) else band_label(low, np.inf if low == 85 else low + 5) for low in starts]
            sheet.cells = sheet.cells.assign(**{age: labels})
            drop(np.isnan(starts), "age unknown")
    if age and of_an_office:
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
