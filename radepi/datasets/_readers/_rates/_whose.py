"""Which of an office's rows are wanted: the measure, the sites to add or subtract, and the groups to tell apart."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from radepi._core import InputError, Note, argument, choose, listing, warn
from radepi._files import clean, is_total, key
from radepi.datasets._groups import is_grouping
from radepi.datasets._rates import KEYS
from radepi.datasets._readers._layouts._bands import tables_in
from radepi.datasets._readers._layouts._carry_out import OfficeTable
from radepi.datasets._readers._layouts._layout import COUNTS
from radepi.models import known_cause, same_cause


def complete_rows(office: OfficeTable) -> pd.DataFrame:
    """Return the rows with a sex and years in each. Where the layout has none, those are both, and all."""
    rows = office.frame
    for name in ("age_from", "year_from", "sex", "site", "measure"):
        if name in rows:
            is_blank = (rows[name].isna() | (rows[name] == "")).to_numpy()
            office.refuse(rows, is_blank, f"the {name.removesuffix('_from')} is blank. Fill it in on every row.")
    if (rows["age_to"] <= rows["age_from"]).any():
        raise InputError(f"{office.layout.name}: rates need bands of age, and not their means.")
    defaults = {"sex": "both", "year_from": -np.inf, "year_to": np.inf}
    rows = rows.assign(**{name: value for name, value in defaults.items() if name not in rows})
    return _added_up(rows) if office.layout.repeats and office.layout.quantities <= set(COUNTS) else rows


def _added_up(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the counts of rows that are alike. If one of them is missing, so is the sum."""
    counts = [name for name in COUNTS if name in rows]
    tables = tables_in(rows, [name for name in rows if name not in counts])
    sums = {name: np.bincount(tables, rows[name])[tables] for name in counts}
    return rows.assign(**sums)[~pd.Series(tables).duplicated().to_numpy()]


def measure_rows(office: OfficeTable, rows: pd.DataFrame, wanted: str | None) -> tuple[pd.DataFrame, str | None]:
    """Return the rows of one measure, and which it is."""
    if "measure" not in rows:
        return rows, office.layout.measure
    measures = list(rows["measure"].unique())
    if len(measures) == 1:
        return rows, measures[0]
    if wanted is None:
        raise InputError(f"{office.layout.name}: holds {listing(measures)}. Choose with {argument('measure')}.")
    return rows[rows["measure"] == choose("measure", wanted, measures)], wanted


def sites_are_places(rows: pd.DataFrame) -> bool:
    """Return whether the sites are plants or towns, on which a table is matched, and not causes."""
    labels = rows["site"].unique() if "site" in rows else []
    return len(set(map(key, labels))) > 1 and not any(map(known_cause, labels)) and not all(map(str.isdigit, labels))


def site_rows(
    office: OfficeTable, rows: pd.DataFrame, site: str | None, less: Sequence[str], notes: list[Note]
) -> tuple[list[pd.DataFrame], int]:
    """Return the rows of each site that is asked for, and how many of those are added. The rest are subtracted."""
    source = office.layout.name
    if "site" not in rows:
        if less or (site and not same_cause(site, office.layout.cause)):
            raise InputError(f'{source}: no column "site", so it has no sites to choose from.')
        return [rows], 1
    if sites_are_places(rows) and not (site or less):
        return [rows], 1
    labels = {label.casefold(): label for label in rows["site"].unique()}
    if site is None and (len(labels) > 1 or less):
        raise InputError(
            f"{source}: holds several sites. Choose with {argument('site')} from: "
            f'{listing(sorted(labels.values()), 40)}. "all" is their sum.'
        )
    added = [site := clean(site or next(iter(labels))).casefold()]
    if site not in labels:
        added = _every_site(source, labels, notes) if site == "all" else site.split("+")
    wanted = [_label_of(clean(name).casefold(), labels) for name in (*added, *less)]
    if len(set(wanted)) < len(wanted):
        raise InputError(f"the sites {listing(wanted)} name one twice. Give each once.")
    folded = rows["site"].map({label: label.casefold() for label in rows["site"].unique()})
    return [rows[folded == name] for name in wanted], len(added)


def _label_of(name: str, labels: Collection[str]) -> str:
    """A cause may go by another of its usual names in the file, as stomach does by "Stomach cancer"."""
    alike = [label for label in labels if known_cause(name) and same_cause(label, name)]
    return alike[0] if name not in labels and len(alike) == 1 else choose("site", name, labels)


def _every_site(source: str, names: Collection[str], notes: list[Note]) -> list[str]:
    totals = [name for name in names if is_total(name) or known_cause(name) in ("all_causes", "all_cancer", "solid")]
    if totals:
        raise InputError(f'{source}: "{totals[0]}" holds other sites, so they cannot all be added. Choose it.')
    text = f"The rates are the sum of the {len(names)} sites in {source}, which is right only if none holds another."
    notes.append(warn("sites-summed", text))
    return list(names)


def rate_groups(office: OfficeTable, rows: pd.DataFrame, match: Sequence[str]) -> list[str]:
    """Return the groups on which a table is matched: those asked for, the usual ones, and any that the rows need."""
    groups = [*office.groups, *(["site"] if sites_are_places(rows) else [])]
    if match and not groups:
        raise InputError(f'{office.layout.name}: has no group "{match[0]}" to match on. State it in each block.')
    asked = [choose(f"group of {office.layout.name}", key(name), groups) for name in match]
    for name in reversed([name for name in groups if name not in asked and not is_grouping(name)]):
        others = [each for each in groups if each != name]
        if not rows.duplicated([*others, *KEYS]).any():
            groups = others
    for name in groups:
        office.refuse(rows, (rows[name] == "").to_numpy(), f'"{name}" is blank. Fill it in on every row.')
    return groups
