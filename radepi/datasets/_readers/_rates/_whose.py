"""Choose among an office's rows: the measure, the sites to add or subtract, and the groups to tell apart."""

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
    lacking = {name: value for name, value in defaults.items() if name not in rows}
    rows = rows.assign(**lacking)
    # Counts of rows that repeat can be added. Rates cannot.
    if office.layout.repeats and office.layout.quantities <= set(COUNTS):
        return _added_up(rows)
    return rows


def _added_up(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the counts of rows that are alike. If one of them is missing, so is the sum."""
    counts = [name for name in COUNTS if name in rows]
    cell_of_row = tables_in(rows, [name for name in rows if name not in counts])
    sums = {name: np.bincount(cell_of_row, rows[name])[cell_of_row] for name in counts}
    first_of_cell = ~pd.Series(cell_of_row).duplicated().to_numpy()
    return rows.assign(**sums)[first_of_cell]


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
    if "site" not in rows:
        return False
    labels = rows["site"].unique()
    if len({key(label) for label in labels}) < 2:
        return False
    if any(known_cause(label) for label in labels):
        return False
    are_codes = all(str.isdigit(label) for label in labels)  # a registry may number its causes
    return not are_codes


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
    added = _sites_to_add(source, site, labels, notes)
    return _rows_of_sites(rows, [*added, *less], labels), len(added)


def _sites_to_add(source: str, site: str | None, labels: Collection[str], notes: list[Note]) -> list[str]:
    """Return the sites that `site` stands for: one label, "all", or a sum such as "colon+rectum"."""
    name = clean(site or next(iter(labels))).casefold()
    if name in labels:  # a label of the file comes first, even if it is "all" or holds a plus sign
        return [name]
    if name == "all":
        return _every_site(source, labels, notes)
    return name.split("+")


def _rows_of_sites(rows: pd.DataFrame, names: Sequence[str], labels: Collection[str]) -> list[pd.DataFrame]:
    """Return the rows of each named site. The `labels` are those of the file, in lower case."""
    wanted = [_label_of(clean(name).casefold(), labels) for name in names]
    if len(set(wanted)) < len(wanted):
        raise InputError(f"the sites {listing(wanted)} name one twice. Give each once.")
    folded = rows["site"].map({label: label.casefold() for label in rows["site"].unique()})
    return [rows[folded == name] for name in wanted]


def _label_of(name: str, labels: Collection[str]) -> str:
    """Return the file's label for a site. It may be another usual name of the cause, such as "Stomach cancer"."""
    if name not in labels and known_cause(name):
        synonyms = [label for label in labels if same_cause(label, name)]
        if len(synonyms) == 1:
            return synonyms[0]
    return choose("site", name, labels)


def _every_site(source: str, names: Collection[str], notes: list[Note]) -> list[str]:
    """Return all the sites, with a warning, unless one of them is known to hold others."""
    totals = [name for name in names if is_total(name) or known_cause(name) in ("all_causes", "all_cancer", "solid")]
    if totals:
        raise InputError(f'{source}: "{totals[0]}" holds other sites, so they cannot all be added. Choose it.')
    text = f"The rates are the sum of the {len(names)} sites in {source}, which is right only if none holds another."
    notes.append(warn("sites-summed", text))
    return list(names)


def rate_groups(office: OfficeTable, rows: pd.DataFrame, match: Sequence[str]) -> list[str]:
    """Return the groups on which a table is matched: those asked for, the usual ones, and any that the rows need."""
    groups = list(office.groups)
    if sites_are_places(rows):
        groups.append("site")
    if match and not groups:
        raise InputError(f'{office.layout.name}: has no group "{match[0]}" to match on. State it in each block.')
    asked = [choose(f"group of {office.layout.name}", key(name), groups) for name in match]
    optional = [name for name in groups if name not in asked and not is_grouping(name)]
    groups = _without_needless(rows, groups, optional)
    for name in groups:
        office.refuse(rows, (rows[name] == "").to_numpy(), f'"{name}" is blank. Fill it in on every row.')
    return groups


def _without_needless(rows: pd.DataFrame, groups: list[str], optional: list[str]) -> list[str]:
    """Return the groups, less each optional one without which the rows still differ. The last is tried first."""
    for name in reversed(optional):
        others = [group for group in groups if group != name]
        if not rows.duplicated([*others, *KEYS]).any():
            groups = others
    return groups
