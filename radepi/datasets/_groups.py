"""Sums over groups of a table's rows."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, as_names, listing, warn
from radepi._files import key
from radepi.datasets._bands import BANDS, cut_notes, question_dose_breaks
from radepi.datasets._table import PersonYearTable
from radepi.models import dose_names

# Columns that say whose rates or person-years a row holds.
_GROUPING = re.compile(
    r"race|ethnic|region|registry|(country|state|province|prefecture|county|area|city|geo|location)(_name|_code)?$"
)
_USUAL_DOSE_BREAKS = (0.005, 0.1, 0.2, 0.5, 1.0, 2.0)


def dose_groups(table: PersonYearTable) -> tuple[float, ...]:
    """RERF's usual dose groups, merged where one is empty; failing that, a group for each dose or quintile."""
    doses = np.unique(table.position("dose"))
    filled = np.unique(np.searchsorted(_USUAL_DOSE_BREAKS, doses, side="right"))
    if len(filled) > 2 or len(filled) == len(doses) > 1:
        return tuple(_USUAL_DOSE_BREAKS[group - 1] for group in filled[1:])
    if len(doses) < 2:
        raise InputError(f"{table.provenance}: every row has the same dose, so there are no dose groups.")
    return tuple(float(dose) for dose in doses[np.unique(np.ceil(np.arange(1, 5) / 5 * (len(doses) - 1)).astype(int))])


def is_grouping(column: str) -> bool:
    return bool(_GROUPING.match(key(column)))


def spelling_notes(name: str, labels: pd.Series) -> list[Note]:
    """Groups that differ only in case or spacing are most likely one."""
    if pd.api.types.is_numeric_dtype(labels):
        return []
    spellings: dict[str, list[str]] = {}
    for label in labels.dropna().unique():
        spellings.setdefault(re.sub(r"[\s_.]+", "", str(label).casefold()), []).append(f'"{label}"')
    if not (alike := [" and ".join(each) for each in spellings.values() if len(each) > 1]):
        return []
    return [
        warn(
            "labels-alike",
            f'In "{name}", {listing(alike)} count as different groups.',
            "If they are one, spell it one way.",
        )
    ]


def dose_break_notes(table: PersonYearTable, breaks: Sequence[float]) -> list[Note]:
    """What a user must know of dose groups with these edges."""
    if not len(breaks):
        return []
    return question_dose_breaks(breaks, np.nanmax(table.values("dose"))) + cut_notes(
        "dose", table.bands("dose"), breaks
    )


def group_notes(table: PersonYearTable, by: Sequence[str], dose_breaks: Sequence[float]) -> list[Note]:
    names = group_columns(table, by, dose_breaks)
    spelling = [each for name in names for each in spelling_notes(name, table.column(name))]
    return spelling + dose_break_notes(table, dose_breaks or ())


def group_columns(table: PersonYearTable, by: Sequence[str], dose_breaks: Sequence[float]) -> list[str]:
    names = as_names(by)
    if dose_breaks:
        names.append("dose")
    return list(dict.fromkeys(map(table.column_name, names)))


def sum_by(
    table: PersonYearTable, by: Sequence[str], dose_breaks: Sequence[float], values: Mapping[str, Array]
) -> pd.DataFrame:
    """Cases, person-years and `values` by group. A banded quantity groups by its bands, and dose gives its mean too."""
    names = group_columns(table, by, dose_breaks)
    for name in names:
        if (blank := table.column(name).isna().to_numpy() & ~table.unexposed_blanks(name)).any():
            raise InputError(f'{table.locate(blank)}: "{name}" is blank. Fill it in to group by it.')
    keys: dict[str, Array] = {}
    for name in names:
        if name == "dose" and (dose_breaks or (not table.bands("dose") and table.column(name).nunique() > 1)):
            breaks = [dose for dose in dose_breaks if dose not in (0, np.inf)] or list(dose_groups(table))
            dose_names("categories", breaks)
            edges = np.array([0, *breaks, np.inf])
            group = np.searchsorted(breaks, table.position("dose"), side="right")
            keys |= {"dose_from": edges[group], "dose_to": edges[group + 1]}
        elif name in BANDS and table.bands(name):
            keys |= {column: table.column(column).array for column in BANDS[name]}
        else:
            keys[name] = table.categories(name).array
    sums = {"cases": table.values("cases"), "person_years": table.values("person_years"), **values}
    if "dose" in names:
        sums = {"mean_dose": table.values("dose") * sums["person_years"], **sums}
    if clash := keys.keys() & sums.keys():
        raise InputError(f'cannot group by "{min(clash)}", which is summed. Choose another column.')
    if not keys:
        return pd.DataFrame({name: [column.sum()] for name, column in sums.items()})
    totals = pd.DataFrame({**keys, **sums}).groupby(list(keys), observed=True, dropna=False).sum().reset_index()
    return totals.assign(mean_dose=totals["mean_dose"] / totals["person_years"]) if "dose" in names else totals
