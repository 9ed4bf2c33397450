"""Reading a user's own population, or making one from national rates."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    Note,
    argument,
    as_notes,
    band_label,
    each_warning_once,
    listing,
    no_effect,
    offered,
    warn,
)
from radepi._files import Source, key, read_sheet
from radepi.datasets._groups import is_grouping
from radepi.datasets._population import Population, question_rare_causes
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._published import PublishedSheet
from radepi.datasets._readers._rates import _hmd
from radepi.datasets._readers._rates._life_table import hazard, q_column
from radepi.datasets._readers._rates._read_rates import rates_in, row_bands
from radepi.datasets._readers._rerf import CAUSE_NAMES
from radepi.datasets._to_population import (
    LONGEST_LIFE,
    age_distribution,
    checked_population,
    closed_end_notes,
    longest_life,
    to_population,
)
from radepi.models import SEXES, known_cause

_RATE_COLUMN = re.compile(r"(?:all_causes|(?P<cause>.+?)_(?P<measure>mortality|incidence))(?:_per_.*)?")


@each_warning_once()
def read_population(
    source: Source, *, per: float | None = None, year: float | None = None, male_code: str | int | None = None
) -> Population:
    """Read a population file, or one year of a Human Mortality Database file.

    Parameters
    ----------
    source
        A national life table or table of deaths; or a file or a data frame with ``sex``, ``age``, either ``all_causes``
        or death probabilities ``qx``, any number of ``CAUSE_mortality`` and ``CAUSE_incidence``, and optionally
        ``population``.
    per
        The person-years that the rates refer to, unless a header or a title states it.
    year
        The year to take from a file that holds several.
    male_code
        The code for men, where sex is a number.
    """
    sheet = read_sheet(PublishedSheet, source, names=["qx", "nqx", "1qx", "all_causes", "age_from"])
    if _hmd.is_hmd(sheet):
        if per not in (None, 1):
            sheet.notes.append(no_effect(argument("per"), f"{sheet.name} holds rates per person-year"))
        return to_population(_hmd.hmd_rates(sheet, male_code), year=year)
    named = any(_RATE_COLUMN.fullmatch(key(column)) for column in sheet.cells.columns)
    if not (named or q_column(sheet)) and any(map(sheet.find, ("mx", "rate", "cases"))):
        return to_population(
            rates_in(sheet, per, None, _all_causes(sheet), (), male_code, None, None, counted="mortality"), year=year
        )
    _keep_one_population(sheet, year)
    (low, high), sexes = row_bands(sheet, "age"), _sexes(sheet, male_code)
    last = low == pd.Series(low).groupby(sexes).transform("max").to_numpy()
    columns, people_column = _rate_columns(sheet, per, low, high, last), sheet.find("population")
    if sheet.find("age_to") or sheet.holds_bands(sheet.find("age") or sheet.column("age_from")):
        sheet.notes += closed_end_notes(sheet.name, low[last].min(), high[last].min())
    population, people = Population(sheet.name), {}
    age_column = sheet.find("age") or sheet.column("age_from")
    for sex in SEXES:
        rows = np.flatnonzero(sexes == (sex if sex in sexes else "both"))
        rows = rows[np.argsort(low[rows], kind="stable")]
        if not rows.size:
            continue
        if sex not in sexes:
            sheet.notes.append(
                warn(
                    "same-rates-for-both-sexes", f"{sheet.name} does not tell the sexes apart; both get the same rates."
                )
            )
        broken = np.isin(np.arange(len(low)), rows[1:][low[rows[1:]] != high[rows[:-1]]])
        sheet.refuse(
            broken, age_column, "does not start where the band before it ends. Give each age one row for each sex."
        )
        for (measure, cause), rates in columns.items():
            population = _with_column(population, sheet, sex, (measure, cause), low[rows], rates, rows)
        if people_column:
            people[sex] = age_distribution(low[rows], high[rows], sheet.amounts(people_column)[rows])
    population = checked_population(replace(population, _people=people))
    if (years := longest_life(population)) > LONGEST_LIFE:
        text = f"People in {sheet.name} live {years:.0f} years on average. Are the rates of all causes, in that unit?"
        sheet.notes.append(warn("unit-doubtful", text))
    sheet.notes += _against_its_own(population, sheet, low, sexes)
    return replace(population, notes=as_notes([*sheet.notes, *question_rare_causes(population)]))


def _all_causes(sheet: DataSheet) -> str | None:
    return next((label for label in sheet.distinct_labels("site") if known_cause(label) == "all_causes"), None)


def _against_its_own(population: Population, sheet: DataSheet, ages: Array, sexes: Array) -> Iterator[Note]:
    """A life table's expectation of life is a check of how it was read."""
    for sex in SEXES if (column := sheet.roles.get("ex")) else ():
        if (rows := np.flatnonzero((sexes == sex) & (ages == ages.min()))).size:
            stated, found = sheet.amounts(str(column), blank=True)[rows[0]], population.life_expectancy(sex, ages.min())
            if abs(stated - found) > 0.5:
                text = (
                    f"{sheet.name} gives {sex}s {stated:.2f} years of life, and its rates as they are read {found:.2f}."
                )
                yield warn("totals-differ", text)


def _keep_one_population(sheet: DataSheet, year: float | None) -> None:
    for column in filter(is_grouping, sheet.cells.columns):
        sheet.refuse_several(
            key(column), f"and a population is one of them. Keep the rows of one, with {argument('rows', of='File')}."
        )
    if not (sheet.find("year") or sheet.find("year_from")):
        if year is not None:
            sheet.notes.append(no_effect(argument("year"), f"{sheet.name} has no column of years"))
        return
    starts, ends = row_bands(sheet, "year")
    chosen = starts == starts[0] if year is None else (starts <= year) & (year < ends)
    if not (chosen.all() if year is None else chosen.any()):
        periods = listing(band_label(*ends) for ends in sorted(set(zip(starts, ends, strict=True))))
        remedy = f"Choose with {argument('year')}" if offered("year") else "Keep the rows of one"
        lack = "holds several years" if year is None else f"has no rates for {year:g}"
        raise InputError(f"{sheet.source}: {lack}. {remedy} from {periods}.")
    sheet.cells = sheet.cells[chosen]


def _sexes(sheet: DataSheet, male_code: str | int | None) -> Array:
    column = sheet.find("sex")
    if column is None:
        if male_code is not None:
            sheet.notes.append(no_effect(argument("male_code"), f"{sheet.name} has no column of sex"))
        return np.full(len(sheet.cells), sheet.sex_in_title() or "both")
    sexes = np.asarray(sheet.sexes(column, male_code, both=True), str)
    sheet.refuse(sexes == "nan", column, "where the sex is needed. Fill it in.")
    return sexes


def _rate_columns(
    sheet: DataSheet, per: float | None, low: Array, high: Array, last: Array
) -> dict[tuple[str, str], Array]:
    """Rates per person-year, by measure and cause."""
    columns, unread = {}, []
    for column in sheet.cells.columns:
        if match := _RATE_COLUMN.fullmatch(key(column)):
            cause = CAUSE_NAMES.get(match["cause"], match["cause"] or "all_causes")
            values = sheet.amounts(sheet.column(cause, column), blank=True)
            name = match["measure"] or "mortality", "all_causes" if known_cause(cause) == "all_causes" else cause
            columns[name] = values / sheet.per(per, column)
        elif known_cause(re.sub(r"_per_.*", "", key(column))):
            unread.append(column)
    if unread:
        sheet.notes.append(
            no_effect(f"The column {listing(unread)}", "its name does not end in _mortality or _incidence")
        )
    if per is not None and not columns:
        sheet.notes.append(no_effect(argument("per"), f"{sheet.name} holds probabilities, and no rates"))
    if ("mortality", "all_causes") not in columns:
        if (q := q_column(sheet)) is None:
            raise InputError(f'{sheet.source}: no column "all_causes" or "qx". A population needs its death rates.')
        columns["mortality", "all_causes"] = hazard(sheet, q, low, high, last)
    return columns


def _with_column(
    population: Population, sheet: DataSheet, sex: str, name: tuple[str, str], starts: Array, rates: Array, rows: Array
) -> Population:
    blank = np.isnan(rates[rows])
    if blank.all():
        return population
    if blank.any():
        raise InputError(
            f"{sheet.place(rows[blank.argmax()])}: no {name[0]} rate for {name[1]}. Fill it in; 0 means none."
        )
    return population.with_rates(name[1], starts, rates[rows], measure=name[0], sex=sex)
