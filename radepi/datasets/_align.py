"""Match the cells of a person-year table to reference rates, on age, sex and period."""

from collections.abc import Iterator
from dataclasses import replace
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
from radepi.datasets._band_matching import MISSING, OVERLAP, UNWEIGHTED, Matched, match_ages_and_years, nothing_matched
from radepi.datasets._bands import BANDS
from radepi.datasets._groups import is_grouping
from radepi.datasets._rates import ReferenceRates, describe
from radepi.datasets._table import PersonYearTable
from radepi.models import SEXES, assumed_cause_notes, check_endpoints, same_cause

_POINT = 1e-6  # years; the width of the band that stands for a single age or date
_SHORT_FOLLOW_UP = 5  # years; a rule of thumb for how long the rates of one time may serve without a warning

# These two only choose the remedy in an error. They tell years such as 85 from years such as 1985.
_SHORT_YEARS_BELOW = 200
_FULL_YEARS_ABOVE = 1000


class _Cells(NamedTuple):
    """A _Cells says where each row of the table lies.

    Parameters
    ----------
    sexes
        The sex of each row; None where the rates are not matched on sex.
    years
        The two ends of each row's period; infinite where the rates are not matched on period.
    ages
        The two ends of each row's age band.
    """

    sexes: Array
    years: Array
    ages: Array


class _Group(NamedTuple):
    """A _Group holds a mask of the table's rows that are of one race, region or the like, and their rates."""

    rows: Array
    rates: ReferenceRates


def match_rates(
    table: PersonYearTable,
    reference: ReferenceRates,
    *,
    carry: bool = False,
    year: float | None = None,
    year_given_as: str = "reference_year",
) -> tuple[PersonYearTable, Array, list[Note]]:
    """Return the table once its needed columns are checked, the reference rate of each of its rows, and notes.

    With `carry`, a cell outside the reference bands takes the nearest. With `year`, the rates of that year serve for
    every period. `year_given_as` is the caller's name for that argument, which messages use.
    """
    table, notes = _with_endpoint_of(table, reference)
    if year is not None and not reference.dated:
        notes.append(no_effect(argument(year_given_as), f"the rates of {reference.provenance} are of no stated year"))

    frame = reference.to_frame()
    by_sex = table.has("sex") and bool((frame["sex"] != "both").any())
    by_year = year is None and reference.dated and table.has("year")
    year_is_unknown = year is None and not by_year
    if year_is_unknown and frame["year_from"].nunique() > 1:
        raise InputError(
            f"{reference.provenance}: holds several years, and {table.provenance} has none. Give the table a year "
            f"column, or choose one year with {argument(year_given_as)}."
        )
    table = _with_needed_columns(table, reference, by_sex=by_sex, by_year=by_year)
    cells = _cells(table, frame, by_sex=by_sex, by_year=by_year)

    matched = nothing_matched(len(table))
    for rows, sex, rates in _strata(_groups(table, reference, notes), cells, by_sex):
        if by_year:
            rate_rows = rates.of_sex(sex)
        else:
            # The one period is made endless, so that it holds every cell.
            rate_rows = rates.of_year(year, sex, given_as=year_given_as).assign(year_from=-np.inf, year_to=np.inf)
        _check_has_sex(rate_rows, rates, sex)
        _check_overlap(table, reference, "year", cells.years[rows], rate_rows)
        _check_overlap(table, reference, "age", cells.ages[rows], rate_rows)
        notes += _shared_rates_notes(rate_rows, reference, sex)
        of_stratum = match_ages_and_years(rate_rows, cells.ages[rows], cells.years[rows], carry)
        for of_all_rows, values in zip(matched, of_stratum, strict=True):
            of_all_rows[rows] = values
    _refuse_faults(table, reference, matched.fault, cells)

    if carry and not matched.carried.any():
        notes.append(note("rates-complete", f"Every cell has a reference rate, so {argument('carry')} was not needed."))
    notes += _period_notes(table, reference, year_is_unknown)
    notes += _assumption_notes(table, matched, by_sex)
    return table, matched.rate, notes


def _with_endpoint_of(table: PersonYearTable, reference: ReferenceRates) -> tuple[PersonYearTable, list[Note]]:
    """Return the table, and notes. If it has several causes, its cases become those of the cause of the rates."""
    rates_cause = reference.provenance.cause
    table_cause = table.provenance.cause
    column = next((name for name in table.columns if same_cause(name, rates_cause)), None)
    may_have_several = table_cause is None or "+" in table_cause

    notes = []
    if column and may_have_several:
        if not same_cause(table_cause, rates_cause):
            notes += _changed_cases_notes(table, column, rates_cause)
        table = table.with_endpoint(column)

    remedy = "Give rates of the table's endpoint."
    if column:
        choice = argument("cases", column, of="read_table")
        remedy = f"Give rates of the table's endpoint, or count the rates' own with {choice}."
    notes += check_endpoints(table.provenance, reference.provenance, remedy)
    notes += assumed_cause_notes(table.provenance)
    if rates_cause is None and table_cause:
        notes.append(_unnamed_cause_note(table, several="+" in table_cause))
    return table, notes


def _changed_cases_notes(table: PersonYearTable, column: str, rates_cause: str | None) -> list[Note]:
    """Warn if the column that is to give the cases differs from the table's present cases."""
    if np.array_equal(table.values(column), table.values("cases")):
        return []
    text = f'The cases are those in "{column}", as the rates are of {rates_cause}.'
    advice = f"For others, give {argument('cases', of='read_table')}."
    return [warn("endpoint-chosen", text, advice)]


def _unnamed_cause_note(table: PersonYearTable, *, several: bool) -> Note:
    """Say what rates that name no cause are taken to be of. It is a warning if the table adds up several causes."""
    if several:
        text = f"The cases are of {table.provenance.endpoint} together, and the rates do not say what they are of."
        return warn("endpoint-unstated", text, f"For one cause, give {argument('cases', of='read_table')}.")
    return note("matched", f"The rates name no cause, and are taken to be of {table.provenance.endpoint}.")


def _with_needed_columns(
    table: PersonYearTable, reference: ReferenceRates, *, by_sex: bool, by_year: bool
) -> PersonYearTable:
    """Return the table once the columns on which it is matched are checked."""
    needed = ["age"]
    if by_sex:
        needed.append("sex")
    if by_year:
        needed.append("year")
    table = table.require(*needed)
    shared_groups = [name for name in reference.groups if table.has(name)]
    return table.require(*shared_groups)


def _cells(table: PersonYearTable, rate_rows: pd.DataFrame, *, by_sex: bool, by_year: bool) -> _Cells:
    """Return the sex, the period and the age band of each row of the table."""
    sexes = table.column("sex").to_numpy(object) if by_sex else np.full(len(table), None)
    if by_year:
        years = _bands(table, "year", rate_rows[["year_from", "year_to"]].to_numpy())
    else:
        years = np.tile([-np.inf, np.inf], (len(table), 1))
    ages = _bands(table, "age", rate_rows[["age_from", "age_to"]].to_numpy())
    return _Cells(sexes, years, ages)


def _bands(table: PersonYearTable, quantity: str, edges: Array) -> Array:
    """Return each row's band. A row with a mean only gets a short stretch inside the reference band that holds it."""
    if bands := table.bands(quantity):
        return np.column_stack(bands)
    means = table.values(quantity)
    edges = np.unique(edges[np.isfinite(edges)])
    # Rows in one reference band get the same stretch, at its start, so that few distinct bands are left to match.
    edge_below = edges[np.maximum(np.searchsorted(edges, means, side="right") - 1, 0)]
    beyond_edges = (means < edges[0]) | (means >= edges[-1])
    starts = np.where(beyond_edges, np.floor(means), edge_below)
    return np.column_stack([starts, starts + _POINT])


def _strata(groups: list[_Group], cells: _Cells, by_sex: bool) -> Iterator[tuple[Array, str | None, ReferenceRates]]:
    """Yield the rows, the sex and the group's rates for each group and sex that the table has."""
    sexes = SEXES if by_sex else [None]
    for group in groups:
        for sex in sexes:
            rows = group.rows
            if sex:
                rows = rows & (cells.sexes == sex)
            if rows.any():
                yield rows, sex, group.rates


def _groups(table: PersonYearTable, reference: ReferenceRates, notes: list[Note]) -> list[_Group]:
    """Return the rows of each race, region or other group that both have, with its rates. Add to the `notes`."""
    groups = [_Group(np.ones(len(table), bool), reference)]
    for column in reference.groups:
        if not table.has(column):
            continue
        codes, labels = _levels(table, column)
        rate_labels = reference.to_frame()[column].unique()
        only_totals = all(is_total(label) for label in rate_labels)
        if not only_totals:
            groups = _divide(groups, table, reference, column, codes, labels)
            notes.append(note("matched", f"The rates are matched on {column} too."))
        elif len(labels) > 1:
            text = f"The rates are for {rate_labels[0]}, and every {column} in the table gets them."
            notes.append(warn("groups-pooled", text))
    notes += _notes_on_groups_of_rates_alone(table, reference)
    notes += _notes_on_groups_of_table_alone(table, reference)
    return groups


def _levels(table: PersonYearTable, column: str) -> tuple[Array, list[str]]:
    """Return the number of each row's level in a column, and the labels of the levels."""
    bands = table.bands(column) if column in BANDS else None
    if bands:
        # A banded column holds the mean of each band, where the rates have its label.
        values = pd.Series([band_label(start, end) for start, end in zip(*bands, strict=True)])
    else:
        values = table.column(column)
    codes, levels = pd.factorize(values)
    return codes, [level_text(level) for level in levels.tolist()]


def _divide(
    groups: list[_Group],
    table: PersonYearTable,
    reference: ReferenceRates,
    column: str,
    codes: Array,
    labels: list[str],
) -> list[_Group]:
    """Divide each group further by the levels of one column, as `_levels` gives them."""
    divided = []
    for group in groups:
        for code, label in enumerate(labels):
            rows = group.rows & (codes == code)
            if not rows.any():
                continue
            rates = group.rates.of_group(column, label)
            if rates is None:
                rate_labels = reference.to_frame()[column].unique()
                raise InputError(
                    f'{table.locate(rows)}: {reference.provenance} has no rates for the {column} "{label}", only for '
                    f"{listing(rate_labels)}. Add them, or spell the {column} alike in both."
                )
            # A later error about these rates then names the group.
            origin = replace(rates.provenance, source=f"{rates.provenance.source} ({column} {label})")
            divided.append(_Group(rows, replace(rates, provenance=origin)))
    return divided


def _notes_on_groups_of_rates_alone(table: PersonYearTable, reference: ReferenceRates) -> list[Note]:
    """Say whose rates everyone gets, where the rates have a column of groups that the table lacks."""
    notes = []
    for column in reference.groups:
        if table.has(column):
            continue
        labels = reference.to_frame()[column].unique()
        for_everyone = [label for label in labels if is_total(label) or len(labels) == 1]
        if not for_everyone:
            continue  # the rates refuse this themselves when their rows are asked for
        text = f'The table has no "{column}", so everyone gets the rates for {for_everyone[0]}.'
        if len(labels) > 1:
            notes.append(warn("groups-pooled", text))
        else:
            notes.append(note("matched", text))
    return notes


def _notes_on_groups_of_table_alone(table: PersonYearTable, reference: ReferenceRates) -> list[Note]:
    """Warn where the table tells races or ethnic groups apart, and the rates do not."""
    notes = []
    for column in table.columns:
        is_ethnic = is_grouping(column) and column.startswith(("race", "ethnic"))
        if is_ethnic and column not in reference.groups and table.column(column).nunique() > 1:
            notes.append(warn("groups-pooled", f"The rates are not by {column}, so every {column} gets the same."))
    return notes


def _check_has_sex(rate_rows: pd.DataFrame, reference: ReferenceRates, sex: str | None) -> None:
    """Refuse rates that have no rows for a sex, or for both together if `sex` is None."""
    if not rate_rows.empty:
        return
    if sex:
        raise InputError(f"{reference.provenance}: no rates for {sex}s. Add rates for {sex}s.")
    raise InputError(
        f'{reference.provenance}: no rates for both sexes together. They are by sex, so give the table a "sex" column.'
    )


def _check_overlap(
    table: PersonYearTable, reference: ReferenceRates, quantity: str, bands: Array, rate_rows: pd.DataFrame
) -> None:
    """Refuse bands of age or year that all lie outside the rates.

    The two are then likely to be on different scales, and the nearest band would be no remedy.
    """
    table_start = bands[:, 0].min()
    table_end = bands[:, 1].max()
    rates_start = rate_rows[f"{quantity}_from"].min()
    rates_end = rate_rows[f"{quantity}_to"].max()
    apart = table_start >= rates_end or table_end <= rates_start
    if not apart:
        return
    if quantity == "year":
        what = "periods"
        remedy = _remedy_for_years(table_start, rates_start, rates_end)
    else:
        what = "ages"
        remedy = "Check how each gives its ages"
    raise InputError(
        f"{table.provenance} has {what} from {table_start:g} to {np.ceil(table_end):g}, and {reference.provenance} "
        f"from {rates_start:g} to {rates_end:g}: none overlaps. {remedy}."
    )


def _remedy_for_years(table_start: float, rates_start: float, rates_end: float) -> str:
    """Return the advice for a table and rates that have no year in common."""
    both_in_full = min(table_start, rates_start) > _FULL_YEARS_ABOVE
    if both_in_full and offered("reference_year"):
        return f"Add rates for those years, or use one year's throughout with {argument('reference_year')}"
    if rates_end < _SHORT_YEARS_BELOW:
        return f"Write years in full in both, or give the rates {argument('century', 1900, of='read_rates')}"
    return "Write years in full in both"


def _refuse_faults(table: PersonYearTable, reference: ReferenceRates, fault: Array, cells: _Cells) -> None:
    """Raise an error that names the cells with a fault, if there are any."""
    nearest = f"use the nearest band with {argument('carry', True)}"
    remedies = {
        OVERLAP: ("overlap the reference bands without nesting", "Tabulate with the reference's breaks."),
        UNWEIGHTED: (
            "are open and span several reference bands",
            "Tabulate finer, or give the reference a population.",
        ),
        MISSING: ("have no reference rate", f"Add the rates, narrow the table, or {nearest}."),
    }
    for code, (problem, remedy) in remedies.items():
        faulty = fault == code
        if faulty.any():
            names = _cell_names(cells, faulty)
            raise InputError(
                f"{table.locate(faulty)}: {len(names)} cell(s) {problem} in {reference.provenance}: "
                f"{listing(names, 20)}. {remedy}"
            )


def _cell_names(cells: _Cells, rows: Array) -> list[str]:
    """Return the distinct cells of some rows, in words."""
    ends = np.column_stack([cells.years[rows], cells.ages[rows]])
    lows = ends[:, ::2]
    highs = ends[:, 1::2]
    # The short stretch that stands for a mean is shown as one whole year.
    ends[:, 1::2] = np.where(highs - lows < 2 * _POINT, lows + 1, highs)
    distinct = pd.DataFrame(ends).assign(sex=cells.sexes[rows]).drop_duplicates()
    return [describe(sex, *bounds) for *bounds, sex in distinct.itertuples(index=False)]


def _shared_rates_notes(rate_rows: pd.DataFrame, reference: ReferenceRates, sex: str | None) -> list[Note]:
    """Warn if one sex gets the rates of both together."""
    if sex and (rate_rows["sex"] == "both").all():
        text = f"{reference.provenance} has no rates for {sex}s alone, so they get those of both sexes."
        return [warn("same-rates-for-both-sexes", text)]
    return []


def _period_notes(table: PersonYearTable, reference: ReferenceRates, year_is_unknown: bool) -> list[Note]:
    """Say so where the rates of one time serve for the whole table, and the caller did not ask for that."""
    notes = []
    if reference.dated and year_is_unknown:
        period = band_label(*reference.to_frame().loc[0, ["year_from", "year_to"]])
        notes.append(note("reference-period", f"The reference rates are those of {period} throughout."))
    undated = with_code(reference.notes, "undated")
    if undated and table.has("year") and np.ptp(table.values("year")) > _SHORT_FOLLOW_UP:
        text = f"The rates of {reference.provenance} are of one time, and serve for all the table's years."
        notes.append(warn("one-period-for-all", text))
    return notes


def _assumption_notes(table: PersonYearTable, matched: Matched, by_sex: bool) -> list[Note]:
    """Warn of rates that are shared by the sexes, carried from the nearest band, or pooled from finer bands."""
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
