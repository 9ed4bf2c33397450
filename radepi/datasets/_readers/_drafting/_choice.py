"""Choosing the series that go into a draft, each as a quantity in a unit."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from radepi._core import InputError, argument, either, listing, no_effect, note, warn
from radepi._files import key
from radepi.datasets._readers._drafting._quantities import Quantities
from radepi.datasets._readers._drafting._series import Series
from radepi.datasets._readers._drafting._units import (
    multiples_of,
    per_of_life_table,
    per_of_rates,
    states_per,
    time_at_risk,
    unit_labels,
)
from radepi.datasets._sheets._plain_words import guessed
from radepi.datasets._sheets._rerf import CAUSE_NAMES
from radepi.datasets._sheets._titles import unit_needed
from radepi.models import denominators_in, known_cause

# The columns of radepi's own file of a population.
_OF_A_CAUSE = re.compile(r"(?:all_causes|(?P<cause>.+?)_(?P<measure>mortality|incidence))(?:_per_.*)?")
_ALL_DEATHS = {"site": "all_causes", "measure": "mortality"}


@dataclass(frozen=True)
class Pick:
    """A Pick is the series of one name, as a quantity of a layout. `constants` are facts that hold for them all."""

    series: list[Series]
    quantity: str
    per: float | None = None
    times: float = 1.0
    constants: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.series[0].name


@dataclass
class Choice:
    """A Choice holds the picks that go into a draft.

    `doubt` is what the user must fill in. `unclear_q` says that a q may be of one year or of its whole band.
    """

    picks: list[Pick]
    doubt: str | None = None
    is_life_table: bool = False
    unclear_q: bool = False

    @property
    def series(self) -> list[Series]:
        """Return the series of all the picks."""
        return [series for pick in self.picks for series in pick.series]


def cause_in(name: str) -> str | None:
    """Return the cause that a whole name is, but for its unit."""
    return known_cause(re.sub(r"_per_.*", "", key(name)))


def choose_series(quantities: Quantities) -> Choice:
    """Return the series to read, by the route that suits their use and the page's columns."""
    use = quantities.asked.use
    if use == "table":
        return Choice(_counts(quantities, quantities.cases() or quantities.needed("cases")))
    if use == "sites" and not quantities.page.find("site"):
        return _rates_of_sites(quantities)
    if use == "population" and any(_OF_A_CAUSE.fullmatch(key(name)) for name in quantities.names):
        return _rates_of_causes(quantities)
    has_q = quantities.probability is not None
    has_m = bool(_central_rate(quantities) and not quantities.find("cases"))
    if (has_q and use == "population") or ((has_q or has_m) and quantities.rate is None):
        return _life_table(quantities)
    return _rates_or_counts(quantities)


def _central_rate(quantities: Quantities) -> str | None:
    return quantities.find("mx") or quantities.find("nmx")


def _pick(quantities: Quantities, role: str, name: str, quantity: str | None = None, **unit: float | None) -> Pick:
    quantities.report(role, name)
    return Pick(quantities.of(name), quantity or role, unit.get("per"), unit.get("times") or 1.0)


def _rate(quantities: Quantities, name: str, choice: Choice, constants: dict[str, str] | None = None) -> None:
    """Add a series of rates. If nothing gives their unit, the choice has a doubt."""
    per = per_of_rates(quantities.page, quantities.of(name)[0], quantities.asked.per)
    if per is None:
        choice.doubt = unit_needed(quantities.page, None if quantities.of(name)[0].labels else key(name))
    choice.picks.append(Pick(quantities.of(name), "rate", per, constants=constants or {}))


def _counts(quantities: Quantities, cases: str | None) -> list[Pick]:
    """Return the cases with their person-years; or without cases, a population that serves as weights."""
    page = quantities.page
    size = (quantities.size or quantities.needed("person_years")) if cases else quantities.find("population")
    if size is None:
        return []
    role = (
        "person_years"
        if size == quantities.find("person_years") and "population" not in quantities.given
        else "population"
    )
    counts = {
        "population" if role == "population" or size in quantities.given.values() else role: quantities.of(size)[0]
    }
    if cases is None:
        return [_pick(quantities, role, size, times=multiples_of(page, counts).get("population"))]
    if not denominators_in(cases):
        counts["cases"] = quantities.of(cases)[0]
    factors = multiples_of(page, counts)
    quantity, years = time_at_risk(page, size, quantities.of(cases))
    people = _pick(quantities, role, size, quantity, times=years * factors.get("population", 1))
    return [_pick(quantities, "cases", cases, times=factors.get("cases")), people]


def _is_by_sex(series: list[Series]) -> bool:
    return len({column_series.labels.get("sex") for column_series in series}) > 1


def _rates_or_counts(quantities: Quantities) -> Choice:
    """Choose a column of rates if its unit can be known, and otherwise the cases and the population."""
    page = quantities.page
    asked = quantities.asked
    rate = quantities.rate
    rate_is_named = "rate" in quantities.given and asked.rate_column is not None
    cases = None if rate_is_named else quantities.cases()
    population = quantities.find("population")
    if rate is None:
        return _choice_of_counts(quantities, cases, population)
    if rate and cases and population and asked.per is None and not states_per(page, quantities.of(rate)[0]):
        page.notes.append(note("site", f'"{rate}" states no unit, so the rates are the cases over the population.'))
        _check_proportion(quantities, rate, cases, quantities.size or population)
        return _choice_of_counts(quantities, cases, population)
    return _choice_of_rates(quantities, rate, cases, population)


def _choice_of_counts(quantities: Quantities, cases: str | None, population: str | None) -> Choice:
    """Return the counts of a page whose rates are absent or unused."""
    if not (cases or population):
        quantities.needed("rate")  # raises the error that lists the page's columns
    if quantities.asked.per is not None:
        quantities.note_unused("per", "has no column of rates")
    return Choice(_counts(quantities, cases))


def _choice_of_rates(quantities: Quantities, rate: str, cases: str | None, population: str | None) -> Choice:
    """Return the rates, with any counts that are of the same people."""
    page = quantities.page
    choice = Choice([])
    _rate(quantities, rate, choice)
    if key(rate) not in ("value", "obs_value"):
        quantities.report("rate", rate)
    elif "rate" not in quantities.given and not any(map(denominators_in, unit_labels(page))):
        page.notes.append(guessed("it holds rates", rate, page.name, f"{argument('rate_column')} states it."))
    if not population:
        return choice
    if _is_by_sex(quantities.of(rate)) and not _is_by_sex(quantities.of(population)):
        page.notes.append(note("left-out", f'"{population}" in {page.name} is not by sex, and is not used.'))
    else:
        choice.picks += _counts(quantities, cases if cases != rate else None)
    return choice


def _check_proportion(quantities: Quantities, rate: str, cases: str, size: str) -> None:
    """Warn unless a rate is the cases over the population times a power of ten, as it is in any unit."""
    page = quantities.page
    first = [quantities.of(name)[0] for name in (rate, cases, size)]
    if any(series.indicator for series in first):
        return
    with suppress(InputError), np.errstate(all="ignore"):
        stated, counted, people = (page.quiet_amounts(series.column) for series in first)
        power = pd.Series(np.log10(stated * people / counted)).replace([np.inf, -np.inf], np.nan).median()
        # rate * people / cases = 10**power. The margin is a rule of thumb: 0.03 in the power is 7% in the rate.
        if abs(power - np.round(power)) > 0.03:
            text = f'"{rate}" in {page.name} is {10**power:.3g} times the cases over "{size}".'
            page.notes.append(warn("totals-differ", f"{text} That is no unit.", f"To use it, give {argument('per')}."))


def _life_table_picks(quantities: Quantities, choice: Choice, constants: dict[str, str]) -> None:
    """Add a life table's q, m and e to a choice, as far as the page has them."""
    functions: dict[str, str | None] = {"mx": _central_rate(quantities), "ex": quantities.find("ex")}
    if quantities.probability:
        role, name = quantities.probability
        functions = {role: name, **functions}
        choice.unclear_q = role == "qx"
    for role, function_name in functions.items():
        if function_name is not None:
            quantity = {"mx": "rate", "nqx": "qx", "5qx": "qx"}.get(role, role)
            per = None if role == "ex" else per_of_life_table(quantities.of(function_name)[0])
            if role != "ex":  # which only closes the table and checks it
                quantities.report(role, function_name)
            choice.picks.append(Pick(quantities.of(function_name), quantity, per, constants=constants))


def _life_table(quantities: Quantities) -> Choice:
    choice = Choice([], is_life_table=True)
    _life_table_picks(quantities, choice, {})
    if quantities.asked.per not in (None, 1):
        quantities.note_unused("per", "is a life table")
    if quantities.asked.use == "population":
        choice.picks += _counts(quantities, None)
    return choice


def _rates_of_causes(quantities: Quantities) -> Choice:
    """Return the columns of a population's file, which are named as in solid_mortality."""
    choice = Choice([])
    unread = []
    for name in quantities.names:
        if match := _OF_A_CAUSE.fullmatch(key(name)):
            cause = CAUSE_NAMES.get(match["cause"], match["cause"] or "all_causes")
            site = "all_causes" if known_cause(cause) == "all_causes" else cause
            _rate(quantities, name, choice, {"site": site, "measure": match["measure"] or "mortality"})
        elif cause_in(name):
            unread.append(name)
    if unread:
        why = "its name does not end in _mortality or _incidence"
        quantities.page.notes.append(no_effect(f"The column {listing(unread)}", why))
    if not any(pick.constants == _ALL_DEATHS for pick in choice.picks):
        if quantities.probability is None:
            raise InputError(
                f'{quantities.page.source}: no column "all_causes" or "qx". A population needs its death rates.'
            )
        _life_table_picks(quantities, choice, _ALL_DEATHS)
    choice.picks += _counts(quantities, None)
    return choice


def _rates_of_sites(quantities: Quantities) -> Choice:
    """Return each column that is named for a cause."""
    choice = Choice([])
    page = quantities.page
    for name in filter(cause_in, quantities.names):
        _rate(quantities, name, choice, {"site": re.sub(r"_per_.*", "", key(name))})
    if not choice.picks:
        raise no_sites(page.source)
    if others := [name for name in quantities.names if not cause_in(name) and name != quantities.find("population")]:
        page.notes.append(note("left-out", f"Left out of {page.name}, having no usual name: {listing(others, 50)}."))
    choice.picks += _counts(quantities, None)
    return choice


def no_sites(source: str) -> InputError:
    return InputError(
        f'{source}: names no site such as lung or stomach, in a column "site" or in its header. If it holds '
        f"one cause, {either('read it with read_rates', 'give it as CAUSE=FILE')}."
    )
