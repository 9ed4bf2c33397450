"""Which of a file's rates are wanted: the sites to add or subtract, and the groups to tell apart."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from radepi._core import (
    InputError,
    argument,
    choose,
    listing,
    warn,
)
from radepi._files import (
    clean,
    is_number,
    is_total,
    key,
)
from radepi.datasets._groups import is_grouping
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.models import known_cause


def rate_groups(sheet: DataSheet, rate_column: str | None, match: Sequence[str]) -> dict[str, str]:
    """The columns that say whose rates a row holds: those asked for, the usual ones, and any that the rows need."""
    columns = [sheet.column(name, name) for name in match]
    columns += [name for name in sheet.cells.columns if is_grouping(name) and name != rate_column]
    columns += [sheet.column("site")] if _has_places(sheet) else []
    # An office's code of a group only repeats its name.
    columns = [name for name in dict.fromkeys(columns) if not (name.endswith(" Code") and name[:-5] in columns)]
    roles = [name for role in ("sex", "year", "year_from", "age", "age_from") if (name := sheet.find(role))]
    if (known := [*roles, *columns]) and sheet.cells.duplicated(known).any():
        labels = [name for name in sheet.cells.columns if name not in known and not _holds_numbers(sheet, name)]
        needed = (list(each) for size in (1, 2) for each in combinations(labels[:20], size))
        columns += next((each for each in needed if not sheet.cells.duplicated([*known, *each]).any()), [])
    return {key(name): name for name in columns}


def _has_places(sheet: DataSheet) -> bool:
    """Whether its sites are plants or towns, on which a table is matched, and not causes."""
    column, labels = sheet.find("site"), sheet.distinct_labels("site")
    return key(column or "") == "site" and len(set(map(key, labels))) > 1 and not any(map(known_cause, labels))


def _holds_numbers(sheet: DataSheet, column: str) -> bool:
    return any(map(is_number, sheet.distinct(column)[1]))


def site_rows(sheet: DataSheet, site: str | None, less: Sequence[str]) -> tuple[list[DataSheet], int]:
    """The rows of each site that is asked for, and how many of those are added; the rest are subtracted."""
    column = sheet.column("site") if site or less else sheet.find("site")
    if column is None or (_has_places(sheet) and not (site or less)):
        return [sheet], 1
    labels = sheet.labels(column)
    sheet.refuse(labels.isna(), column, "where the site is needed. Fill it in on every row.")
    names = {str(label).casefold(): label for label in labels.categories}
    if site is None and (len(names) > 1 or less):
        raise InputError(
            f"{sheet.source}: holds several sites. Choose with {argument('site')} from: "
            f'{listing(labels.categories, 40)}. "all" is their sum.'
        )
    folded = np.array([str(label).casefold() for label in labels.categories])[labels.codes]
    added = [site := clean(site or next(iter(names))).casefold()]
    if site not in names:
        added = _every_site(sheet, names) if site == "all" else site.split("+")
    wanted = [choose("site", clean(name).casefold(), names) for name in (*added, *less)]
    if len(set(wanted)) < len(wanted):
        raise InputError(f"the sites {listing(wanted)} name one twice. Give each once.")
    return [replace(sheet, cells=sheet.cells[folded == name]) for name in wanted], len(added)


def _every_site(sheet: DataSheet, names: Collection[str]) -> list[str]:
    if totals := [
        name for name in names if is_total(name) or known_cause(name) in ("all_causes", "all_cancer", "solid")
    ]:
        raise InputError(f'{sheet.source}: "{totals[0]}" holds other sites, so they cannot all be added. Choose it.')
    text = (
        f"The rates are the sum of the {len(names)} sites in {sheet.name}, which is right only if none holds another."
    )
    sheet.notes.append(warn("sites-summed", text))
    return list(names)
