"""Matching the cells of a person-year table to reference rates, on age, sex and period."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    Note,
    argument,
    band_label,
    level_text,
    listing,
    no_effect,
    note,
    offered,
    warn,
    with_code,
)
from radepi._files import is_total
from radepi.datasets._band_matching import _MISSING, _OVERLAP, _UNWEIGHTED, _for_one_sex, _Matched, _nothing_matched
from radepi.datasets._bands import BANDS
from radepi.datasets._groups import is_grouping
from radepi.datasets._rates import ReferenceRates, describe
from radepi.datasets._table import PersonYearTable
from radepi.models import SEXES, assumed_cause_notes, check_endpoints, same_cause

_POINT = 1e-6


class _Cells(NamedTuple):
    """For each row of the table: its sex, and the two ends of its period and of its age band."""

    sexes: Array
    years: Array
    ages: Array


def _bands(table: PersonYearTable, quantity: str, edges: Array) -> Array:
    """Each row's band; for a row with a mean only, a short stretch inside the reference band that holds it."""
    if bands := table.bands(quantity):
        return np.column_stack(bands)
    values = table.values(quantity)
    edges = np.unique(edges[np.isfinite(edges)])
    start = edges[np.maximum(np.searchsorted(edges, values, side="right") - 1, 0)]
    start = np.where((values < edges[0]) | (values >= edges[-1]), np.floor(values), start)
    return np.column_stack([start, start + _POINT])


def _check_has_sex(rows: pd.DataFrame, reference: ReferenceRates, sex: str | None) -> None:
    if rows.empty and sex:
        raise InputError(f"{reference.provenance}: no rates for {sex}s. Add rates for {sex}s.")
    if rows.empty:
        raise InputError(
            f'{reference.provenance}: no rates for both sexes together. They are by sex, so give the table a "sex" '
            "column."
        )


def _refuse_faults(table: PersonYearTable, reference: ReferenceRates, fault: Array, cells: _Cells) -> None:
    nearest = f"use the nearest band with {argument('carry', True)}"
    remedies = {
        _OVERLAP: ("overlap the reference bands without nesting", "Tabulate with the reference's breaks."),
        _UNWEIGHTED: (
            "are open and span several reference bands",
            "Tabulate finer, or give the reference a population.",
        ),
        _MISSING: ("have no reference rate", f"Add the rates, narrow the table, or {nearest}."),
    }
    for code, (problem, remedy) in remedies.items():
        if (bad := fault == code).any():
            ends = np.column_stack([cells.years[bad], cells.ages[bad]])
            lows, highs = ends[:, ::2], ends[:, 1::2]
            highs[:] = np.where(highs - lows < 2 * _POINT, lows + 1, highs)
            distinct = pd.DataFrame(ends).assign(sex=cells.sexes[bad]).drop_duplicates()
            names = [describe(sex, *bounds) for *bounds, sex in distinct.itertuples(index=False)]
            raise InputError(
                f"{table.locate(bad)}: {len(names)} cell(s) {problem} in {reference.provenance}: "
                f"{listing(names, 20)}. {remedy}"
            )


def match_rates(
    table: PersonYearTable,
    reference: ReferenceRates,
    *,
    carry: bool = False,
    year: float | None = None,
    year_given_as: str = "reference_year",
) -> tuple[PersonYearTable, Array, list[Note]]:
    """The table once its needed columns are checked, each row's reference rate, and notes."""
    table, notes = _of_the_endpoint(table, reference)
    if year is not None and not reference.dated:
        notes.append(no_effect(argument(year_given_as), f"the rates of {reference.provenance} are of no stated year"))
    frame = reference.to_frame()
    by_sex = table.has("sex") and (frame["sex"] != "both").any()
    by_year = year is None and np.isfinite(frame["year_from"]).any() and table.has("year")
    if year is None and not by_year and frame["year_from"].nunique() > 1:
        raise InputError(
            f"{reference.provenance}: holds several years, and {table.provenance} has none. Give the table a year "
            f"column, or choose one year with {argument(year_given_as)}."
        )
    table = table.require(*(name for name, needed in {"age": True, "sex": by_sex, "year": by_year}.items() if needed))
    table = table.require(*(name for name in reference.groups if table.has(name)))
    always = np.tile([-np.inf, np.inf], (len(table), 1))
    cells = _Cells(
        table.column("sex").to_numpy(object) if by_sex else np.full(len(table), None),
        _bands(table, "year", frame[["year_from", "year_to"]].to_numpy()) if by_year else always,
        _bands(table, "age", frame[["age_from", "age_to"]].to_numpy()),
    )
    matched = _nothing_matched(len(table))
    for (group, own), sex in product(_by_group(table, reference, notes), SEXES if by_sex else [None]):
        mine = group & (cells.sexes == sex) if sex else group
        if not mine.any():
            continue
        if by_year:
            rows = own.of_sex(sex)
        else:
            rows = own.of_year(year, sex, given_as=year_given_as).assign(year_from=-np.inf, year_to=np.inf)
        _check_has_sex(rows, own, sex)
        _check_overlap(table, rows, cells, mine, reference)
        if sex and (rows["sex"] == "both").all():
            text = f"{reference.provenance} has no rates for {sex}s alone, so they get those of both sexes."
            notes.append(warn("same-rates-for-both-sexes", text))
        for whole, part in zip(matched, _for_one_sex(rows, cells.ages[mine], cells.years[mine], carry), strict=True):
            whole[mine] = part
    _refuse_faults(table, reference, matched.fault, cells)
    if carry and not matched.carried.any():
        notes.append(note("rates-complete", f"Every cell has a reference rate, so {argument('carry')} was not needed."))
    if reference.dated and year is None and not by_year:
        period = band_label(*frame.loc[0, ["year_from", "year_to"]])
        notes.append(note("reference-period", f"The reference rates are those of {period} throughout."))
    if with_code(reference.notes, "undated") and table.has("year") and np.ptp(table.values("year")) > 5:
        text = f"The rates of {reference.provenance} are of one time, and serve for all the table's years."
        notes.append(warn("one-period-for-all", text))
    return table, matched.rate, notes + _assumed(table, matched, by_sex)


def _of_the_endpoint(table: PersonYearTable, reference: ReferenceRates) -> tuple[PersonYearTable, list[Note]]:
    """A table of several causes gives the cases of that which the rates are of."""
    wanted, own, notes = reference.provenance.cause, table.provenance.cause, []
    column = next((name for name in table.columns if same_cause(name, wanted)), None)
    several = own is None or "+" in own
    if (
        column
        and several
        and not same_cause(own, wanted)
        and not np.array_equal(table.values(column), table.values("cases"))
    ):
        text = f'The cases are those in "{column}", as the rates are of {wanted}.'
        advice = f"For others, give {argument('cases', of='read_table')}."
        table, notes = table.with_endpoint(column), [warn("endpoint-chosen", text, advice)]
    elif column and several:
        table = table.with_endpoint(column)
    remedy = "Give rates of the table's endpoint"
    remedy += f", or count the rates' own with {argument('cases', column, of='read_table')}." if column else "."
    notes += [*check_endpoints(table.provenance, reference.provenance, remedy), *assumed_cause_notes(table.provenance)]
    if wanted is None and own and "+" not in own:
        notes.append(note("matched", f"The rates name no cause, and are taken to be of {table.provenance.endpoint}."))
    if wanted is None and own and "+" in own:
        text = f"The cases are of {table.provenance.endpoint} together, and the rates do not say what they are of."
        notes.append(warn("endpoint-unstated", text, f"For one cause, give {argument('cases', of='read_table')}."))
    return table, notes


def _by_group(
    table: PersonYearTable, reference: ReferenceRates, notes: list[Note]
) -> list[tuple[Array, ReferenceRates]]:
    """The rows of each race, region or other group that both have, with that group's own rates."""
    parts = [(np.ones(len(table), bool), reference)]
    for column in (name for name in reference.groups if table.has(name)):
        # A banded column holds the mean of each band, where the rates have its label.
        bands = table.bands(column) if column in BANDS else None
        codes, labels = pd.factorize(pd.Series(map(band_label, *bands)) if bands else table.column(column))
        known, divided = reference.to_frame()[column].unique(), []
        if all(map(is_total, known)):
            text = f"The rates are for {known[0]}, and every {column} in the table gets them."
            notes += [warn("groups-pooled", text)] if len(labels) > 1 else []
            continue
        for (rows, rates), (code, label) in product(parts, enumerate(map(level_text, labels.tolist()))):
            if not (mine := rows & (codes == code)).any():
                continue
            if (own := rates.of_group(column, label)) is None:
                raise InputError(
                    f'{table.locate(mine)}: {reference.provenance} has no rates for the {column} "{label}", only for '
                    f"{listing(known)}. Add them, or spell the {column} alike in both."
                )
            origin = replace(own.provenance, source=f"{own.provenance.source} ({column} {label})")
            divided.append((mine, replace(own, provenance=origin)))
        parts = divided
        notes.append(note("matched", f"The rates are matched on {column} too."))
    for column in (name for name in reference.groups if not table.has(name)):
        known = reference.to_frame()[column].unique()
        if used := [label for label in known if is_total(label) or len(known) == 1]:
            text = f'The table has no "{column}", so everyone gets the rates for {used[0]}.'
            notes.append(warn("groups-pooled", text) if len(known) > 1 else note("matched", text))
    for column in filter(is_grouping, table.columns):
        if (
            column.startswith(("race", "ethnic"))
            and column not in reference.groups
            and table.column(column).nunique() > 1
        ):
            notes.append(warn("groups-pooled", f"The rates are not by {column}, so every {column} gets the same."))
    return parts


def _check_overlap(
    table: PersonYearTable, rows: pd.DataFrame, cells: _Cells, mine: Array, reference: ReferenceRates
) -> None:
    """If nothing overlaps, the two are on different scales, and the nearest band would be no remedy."""
    for what, quantity, bands in (("periods", "year", cells.years), ("ages", "age", cells.ages)):
        (low, high), first, last = bands[mine].T, rows[f"{quantity}_from"].min(), rows[f"{quantity}_to"].max()
        if low.min() >= last or high.max() <= first:
            remedy = "Write years in full in both" if quantity == "year" else "Check how each gives its ages"
            if quantity == "year" and last < 200:
                remedy = f"Write years in full in both, or give the rates {argument('century', 1900, of='read_rates')}"
            if quantity == "year" and min(low.min(), first) > 1000 and offered("reference_year"):
                remedy = f"Add rates for those years, or use one year's throughout with {argument('reference_year')}"
            raise InputError(
                f"{table.provenance} has {what} from {low.min():g} to {np.ceil(high.max()):g}, and "
                f"{reference.provenance} "
                f"from {first:g} to {last:g}: none overlaps. {remedy}."
            )


def _assumed(table: PersonYearTable, matched: _Matched, by_sex: bool) -> list[Note]:
    notes = []
    if table.has("sex") and not by_sex:
        text = "The reference rates do not tell the sexes apart; both get the same rates."
        notes.append(warn("same-rates-for-both-sexes", text))
    person_years = table.values("person_years")

    def amount(rows: Array) -> str:
        return f"{rows.sum():,} rows ({person_years[rows].sum():,.1f} person-years)"

    if matched.carried.any():
        notes.append(warn("rates-carried", f"{amount(matched.carried)} take the nearest reference band."))
    if matched.pooled.any():
        notes.append(warn("rates-pooled", f"{amount(matched.pooled)} take the mean of finer reference bands."))
    return notes
