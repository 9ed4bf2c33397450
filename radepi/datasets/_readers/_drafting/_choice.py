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
    """The series of one name, as a quantity of a layout. `constants` are facts that hold for them all."""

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
    """`doubt` is what the user must fill in. `unclear_q` says that a q may be of one year or of its whole band."""

    picks: list[Pick]
    doubt: str | None = None
    is_life_table: bool = False
    unclear_q: bool = False


def cause_in(name: str) -> str | None:
    """Return the cause that a whole name is, but for its unit."""
    return known_cause(re.sub(r"_per_.*", "", key(name)))


def choose_series(found: Quantities) -> Choice:
    use = found.asked.use
    if use == "table":
        return Choice(_counts(found, found.cases() or found.needed("cases")))
    if use == "sites" and not found.page.find("site"):
        return _rates_of_sites(found)
    if use == "population" and any(_OF_A_CAUSE.fullmatch(key(name)) for name in found.names):
        return _rates_of_causes(found)
    has_q, has_m = found.probability is not None, bool(_central_rate(found) and not found.find("cases"))
    if (has_q and use == "population") or ((has_q or has_m) and found.rate is None):
        return _life_table(found)
    return _rates_or_counts(found)


def _central_rate(found: Quantities) -> str | None:
    return found.find("mx") or found.find("nmx")


def _pick(found: Quantities, role: str, name: str, quantity: str | None = None, **unit: float | None) -> Pick:
    found.report(role, name)
    return Pick(found.of(name), quantity or role, unit.get("per"), unit.get("times") or 1.0)


def _rate(found: Quantities, name: str, choice: Choice, constants: dict[str, str] | None = None) -> None:
    """Add a series of rates. If nothing gives their unit, the choice has a doubt."""
    per = per_of_rates(found.page, found.of(name)[0], found.asked.per)
    if per is None:
        choice.doubt = unit_needed(found.page, None if found.of(name)[0].labels else key(name))
    choice.picks.append(Pick(found.of(name), "rate", per, constants=constants or {}))


def _counts(found: Quantities, cases: str | None) -> list[Pick]:
    """Return the cases with their person-years; or without cases, a population that serves as weights."""
    page = found.page
    size = (found.size or found.needed("person_years")) if cases else found.find("population")
    if size is None:
        return []
    role = "person_years" if size == found.find("person_years") and "population" not in found.given else "population"
    counts = {"population" if role == "population" or size in found.given.values() else role: found.of(size)[0]}
    if cases is None:
        return [_pick(found, role, size, times=multiples_of(page, counts).get("population"))]
    if not denominators_in(cases):
        counts["cases"] = found.of(cases)[0]
    factors = multiples_of(page, counts)
    quantity, years = time_at_risk(page, size, found.of(cases))
    people = _pick(found, role, size, quantity, times=years * factors.get("population", 1))
    return [_pick(found, "cases", cases, times=factors.get("cases")), people]


def _is_by_sex(series: list[Series]) -> bool:
    return len({each.labels.get("sex") for each in series}) > 1


def _rates_or_counts(found: Quantities) -> Choice:
    page, asked, rate = found.page, found.asked, found.rate
    is_named = "rate" in found.given and asked.rate_column is not None
    cases, population = None if is_named else found.cases(), found.find("population")
    if rate and cases and population and asked.per is None and not states_per(page, found.of(rate)[0]):
        page.notes.append(note("site", f'"{rate}" states no unit, so the rates are the cases over the population.'))
        _check_proportion(found, rate, cases, found.size or population)
        rate = None
    if rate is None:
        if not (cases or population):
            found.needed("rate")
        if asked.per is not None:
            found.note_unused("per", "has no column of rates")
        return Choice(_counts(found, cases))
    choice = Choice([])
    _rate(found, rate, choice)
    if key(rate) not in ("value", "obs_value"):
        found.report("rate", rate)
    elif "rate" not in found.given and not any(map(denominators_in, unit_labels(page))):
        page.notes.append(guessed("it holds rates", rate, page.name, f"{argument('rate_column')} states it."))
    if population and _is_by_sex(found.of(rate)) and not _is_by_sex(found.of(population)):
        page.notes.append(note("left-out", f'"{population}" in {page.name} is not by sex, and is not used.'))
    elif population:
        choice.picks += _counts(found, cases if cases != rate else None)
    return choice


def _check_proportion(found: Quantities, rate: str, cases: str, size: str) -> None:
    """Whatever its unit, a rate is the cases over the population, times a power of ten."""
    page = found.page
    first = [found.of(name)[0] for name in (rate, cases, size)]
    if any(series.indicator for series in first):
        return
    with suppress(InputError), np.errstate(all="ignore"):
        stated, counted, people = (page.quiet_amounts(series.column) for series in first)
        power = pd.Series(np.log10(stated * people / counted)).replace([np.inf, -np.inf], np.nan).median()
        if abs(power - np.round(power)) > 0.03:
            text = f'"{rate}" in {page.name} is {10**power:.3g} times the cases over "{size}".'
            page.notes.append(warn("totals-differ", f"{text} That is no unit.", f"To use it, give {argument('per')}."))


def _life_table_picks(found: Quantities, choice: Choice, constants: dict[str, str]) -> None:
    functions: dict[str, str | None] = {"mx": _central_rate(found), "ex": found.find("ex")}
    if found.probability:
        role, name = found.probability
        functions, choice.unclear_q = {role: name, **functions}, role == "qx"
    for role, own in functions.items():
        if own is not None:
            quantity = {"mx": "rate", "nqx": "qx", "5qx": "qx"}.get(role, role)
            per = None if role == "ex" else per_of_life_table(found.of(own)[0])
            if role != "ex":  # which only closes the table and checks it
                found.report(role, own)
            choice.picks.append(Pick(found.of(own), quantity, per, constants=constants))


def _life_table(found: Quantities) -> Choice:
    choice = Choice([], is_life_table=True)
    _life_table_picks(found, choice, {})
    if found.asked.per not in (None, 1):
        found.note_unused("per", "is a life table")
    if found.asked.use == "population":
        choice.picks += _counts(found, None)
    return choice


def _rates_of_causes(found: Quantities) -> Choice:
    """Return the columns of a population's file, which are named as in solid_mortality."""
    choice, unread = Choice([]), []
    for name in found.names:
        if match := _OF_A_CAUSE.fullmatch(key(name)):
            cause = CAUSE_NAMES.get(match["cause"], match["cause"] or "all_causes")
            site = "all_causes" if known_cause(cause) == "all_causes" else cause
            _rate(found, name, choice, {"site": site, "measure": match["measure"] or "mortality"})
        elif cause_in(name):
            unread.append(name)
    if unread:
        why = "its name does not end in _mortality or _incidence"
        found.page.notes.append(no_effect(f"The column {listing(unread)}", why))
    if not any(pick.constants == _ALL_DEATHS for pick in choice.picks):
        if found.probability is None:
            raise InputError(
                f'{found.page.source}: no column "all_causes" or "qx". A population needs its death rates.'
            )
        _life_table_picks(found, choice, _ALL_DEATHS)
    choice.picks += _counts(found, None)
    return choice


def _rates_of_sites(found: Quantities) -> Choice:
    """Return each column that is named for a cause."""
    choice, page = Choice([]), found.page
    for name in filter(cause_in, found.names):
        _rate(found, name, choice, {"site": re.sub(r"_per_.*", "", key(name))})
    if not choice.picks:
        raise no_sites(page.source)
    if others := [name for name in found.names if not cause_in(name) and name != found.find("population")]:
        page.notes.append(note("left-out", f"Left out of {page.name}, having no usual name: {listing(others, 50)}."))
    choice.picks += _counts(found, None)
    return choice


def no_sites(source: str) -> InputError:
    return InputError(
        f'{source}: names no site such as lung or stomach, in a column "site" or in its header. If it holds '
        f"one cause, {either('read it with read_rates', 'give it as CAUSE=FILE')}."
    )
