"""This module puts a table's rows into groups, and sums over them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, as_names, listing, warn
from radepi._files import key
from radepi.datasets._bands import BANDS, cut_notes, dose_unit_notes
from radepi.datasets._table import PersonYearTable
from radepi.models import dose_names

# Columns that say whose rates or person-years a row holds.
_GROUPING = re.compile(
    r"race|ethnic|region|registry|(country|state|province|prefecture|county|area|city|geo|location)(_name|_code)?$"
)
_USUAL_DOSE_BREAKS = (0.005, 0.1, 0.2, 0.5, 1.0, 2.0)  # in Gy


def dose_groups(table: PersonYearTable) -> tuple[float, ...]:
    """Return the inner breaks of the default dose groups.

    They are RERF's usual groups, merged where one is empty. If those tell too few doses apart, they are the quintiles
    of the distinct doses.
    """
    doses = np.unique(table.position("dose"))
    filled_groups = np.unique(np.searchsorted(_USUAL_DOSE_BREAKS, doses, side="right"))
    each_dose_has_a_group = len(filled_groups) == len(doses) > 1
    if len(filled_groups) > 2 or each_dose_has_a_group:
        # Group number g starts at break number g - 1. The lowest group needs no break.
        return tuple(_USUAL_DOSE_BREAKS[group - 1] for group in filled_groups[1:])
    if len(doses) < 2:
        raise InputError(f"{table.provenance}: every row has the same dose, so there are no dose groups.")
    # Among n distinct doses, quintile k has the rank ceil(k / 5 * (n - 1)), counted from 0.
    ranks = np.ceil(np.arange(1, 5) / 5 * (len(doses) - 1)).astype(int)
    return tuple(float(dose) for dose in doses[np.unique(ranks)])


def is_grouping(column: str) -> bool:
    """Return whether a column's name says that it tells populations apart, as race or region does."""
    return bool(_GROUPING.match(key(column)))


def spelling_notes(name: str, labels: pd.Series) -> list[Note]:
    """Return a warning of groups that differ only in case or spacing, since they are most likely one."""
    if pd.api.types.is_numeric_dtype(labels):
        return []
    spellings: dict[str, list[str]] = {}
    for label in labels.dropna().unique():
        plain = re.sub(r"[\s_.]+", "", str(label).casefold())
        spellings.setdefault(plain, []).append(f'"{label}"')
    alike = [" and ".join(variants) for variants in spellings.values() if len(variants) > 1]
    if not alike:
        return []
    text = f'In "{name}", {listing(alike)} count as different groups.'
    return [warn("labels-alike", text, "If they are one, spell it one way.")]


def dose_break_notes(table: PersonYearTable, breaks: Sequence[float]) -> list[Note]:
    """Return warnings of dose breaks that seem to be in another unit, or that fall inside the table's bands."""
    if not len(breaks):
        return []
    unit_notes = dose_unit_notes(breaks, np.nanmax(table.values("dose")))
    return unit_notes + cut_notes("dose", table.bands("dose"), breaks)


def group_notes(table: PersonYearTable, by: Sequence[str], dose_breaks: Sequence[float]) -> list[Note]:
    """Return the warnings that belong with the groups of `sum_by`."""
    notes = []
    for name in group_columns(table, by, dose_breaks):
        notes += spelling_notes(name, table.column(name))
    return notes + dose_break_notes(table, dose_breaks or ())


def group_columns(table: PersonYearTable, by: Sequence[str], dose_breaks: Sequence[float]) -> list[str]:
    """Return the columns to group by, once each and in the table's spelling. Dose breaks add the dose."""
    names = as_names(by)
    if dose_breaks:
        names.append("dose")
    return list(dict.fromkeys(map(table.column_name, names)))


def sum_by(
    table: PersonYearTable, by: Sequence[str], dose_breaks: Sequence[float], values: Mapping[str, Array]
) -> pd.DataFrame:
    """Return the sums of the cases, the person-years and `values` in each group.

    A banded quantity groups by its bands. Groups of dose also get their mean dose.
    """
    names = group_columns(table, by, dose_breaks)
    _refuse_blanks(table, names)
    keys: dict[str, Array] = {}
    for name in names:
        keys |= _group_keys(table, name, dose_breaks)

    # The mean dose of a group is sum(dose * person-years) / sum(person-years).
    sums = {"cases": table.values("cases"), "person_years": table.values("person_years"), **values}
    if "dose" in names:
        sums = {"mean_dose": table.values("dose") * sums["person_years"], **sums}
    clashing = keys.keys() & sums.keys()
    if clashing:
        raise InputError(f'cannot group by "{min(clashing)}", which is summed. Choose another column.')
    if not keys:
        return pd.DataFrame({name: [column.sum()] for name, column in sums.items()})
    groups = pd.DataFrame({**keys, **sums}).groupby(list(keys), observed=True, dropna=False)
    totals = groups.sum().reset_index()
    if "dose" in names:
        totals["mean_dose"] = totals["mean_dose"] / totals["person_years"]
    return totals


def _refuse_blanks(table: PersonYearTable, names: Sequence[str]) -> None:
    """Raise an error if a row has no group. The unexposed, who have no age at exposure, are a group."""
    for name in names:
        blank = table.column(name).isna().to_numpy() & ~table.unexposed_blanks(name)
        if blank.any():
            raise InputError(f'{table.locate(blank)}: "{name}" is blank. Fill it in to group by it.')


def _group_keys(table: PersonYearTable, name: str, dose_breaks: Sequence[float]) -> dict[str, Array]:
    """Return the columns that say in which group of one variable each row is."""
    if name == "dose":
        varies_without_bands = not table.bands("dose") and table.column(name).nunique() > 1
        if dose_breaks or varies_without_bands:
            return _dose_group_keys(table, dose_breaks)
    if name in BANDS and table.bands(name):
        return {column: table.column(column).array for column in BANDS[name]}
    return {name: table.categories(name).array}


def _dose_group_keys(table: PersonYearTable, dose_breaks: Sequence[float]) -> dict[str, Array]:
    """Return the ends of each row's dose group, by these breaks or else by the default ones."""
    inner_breaks = [dose for dose in dose_breaks if dose not in (0, np.inf)]
    if not inner_breaks:
        inner_breaks = list(dose_groups(table))
    dose_names("categories", inner_breaks)  # this refuses breaks that make no categories
    edges = np.array([0, *inner_breaks, np.inf])
    group = np.searchsorted(inner_breaks, table.position("dose"), side="right")
    return {"dose_from": edges[group], "dose_to": edges[group + 1]}
