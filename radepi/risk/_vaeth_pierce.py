"""Vaeth and Pierce's approximations to the excess lifetime risk, each beside the exact value.

The symbols are the paper's: e is the age at exposure, t the latency, r the ERR, B the lifetime risk of the cause
without exposure, and S(e + t : e) the chance that someone alive at e survives the latency.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from radepi._core import InputError, ShownTable, Table, each_warning_once, named, recorded, within
from radepi.datasets import Population, Source
from radepi.models import Estimate, ExcessModel, Provenance
from radepi.risk._display import PER_100000, UNITS_SHOWN, in_unit
from radepi.risk._integration._calculation import Calculation
from radepi.risk._lifetime import lifetime_risk
from radepi.risk._lifetime_result import LifetimeRisk
from radepi.risk._matching._assumptions import CalculationRules
from radepi.risk._matching._rates import make_setting
from radepi.risk._matching._sites import as_population, make_sites
from radepi.risk._scenario._doses import Doses
from radepi.risk._scenario._exposure import Exposure
from radepi.risk._scenario._timing import Timing

# Lifelong exposure is calculated as this dose rate, in Gy a year, with the ERR per Gy that gives the yearly rise.
_DOSE_RATE = 0.01
_LIFELONG = 130  # years; nobody outlives it


class _Row(NamedTuple):
    """A _Row is one approximation, under the number of its equation in the paper."""

    equation: str
    quantity: str
    approximation: float
    exact: float


class _Background(NamedTuple):
    """_Background describes someone without exposure who is alive at one age.

    Attributes
    ----------
    risk
        The lifetime risk B of the cause.
    mean_risk
        The mean of B over the ages at which people die of the cause, which the paper writes with a bar.
    years_left
        The life expectancy.
    """

    risk: float
    mean_risk: float
    years_left: float


class _Cohort(NamedTuple):
    """A _Cohort is the people of one sex in one life table, who are all exposed at one `age`."""

    population: Population
    sex: str
    measure: str
    age: float
    latency: float

    @property
    def onset(self) -> float:
        """Return the age e + t at which the excess begins."""
        return self.age + self.latency

    def model(self, cause: str, err: float) -> ExcessModel:
        """Return the model in which 1 Gy gives this ERR, at every age."""
        origin = Provenance(f"a constant ERR for {cause}", cause=cause, measure=self.measure)
        return ExcessModel("err", {"dose": err}, provenance=origin)

    def calculation(self, cause: str, age: float) -> Calculation:
        """Return the calculation without any exposure, for someone alive at this age."""
        rules = CalculationRules()
        sites = make_sites(self.model(cause, 0), [self.sex], rules)
        sites = [replace(site, timing=Timing(latency=0)) for site in sites]
        setting = make_setting(self.population, self.sex, sites, rules, age, [])
        return Calculation(setting, Doses.of(Exposure.history(age, 0)))

    def background(self, cause: str, age: float) -> _Background:
        """Return the risk of the cause and the life expectancy at this age, without exposure."""
        calculation = self.calculation(cause, age)
        grid = calculation.grid
        rate = calculation.causes[0]
        if rate is None or not rate.any():
            raise InputError(f"{self.population.name} has no {cause} risk after age {age:g}. Choose another cause.")
        risk = grid.total(rate)[0]  # B = int m S, where m is the rate of the cause
        # Appendix C: changing the order of integration turns B times its mean into int m M S, where M = int m.
        risk_times_mean = grid.total(-rate * grid.log_surviving(rate))[0]
        years_left = grid.total(np.ones(1))[0]  # int S
        return _Background(risk, risk_times_mean / risk, years_left)

    def surviving(self, cause: str, start: float, end: float) -> float:
        """Return S(end : start), the chance that someone alive at one age reaches another."""
        hazard = self.calculation(cause, start).setting.hazard
        return float(np.exp(hazard.cumulative(start) - hazard.cumulative(end)))

    def exact(self, errs: Mapping[str, float], **options: Any) -> LifetimeRisk:
        """Return the exact risks with these ERRs by cause: those of 1 Gy, unless the options give an exposure."""
        if "exposure" not in options:
            options = {"dose": 1.0, "exposure_age": self.age, "latency": self.latency, **options}
        models = [self.model(cause, err) for cause, err in errs.items()]
        return lifetime_risk(models, self.population, sex=self.sex, draws=0, **options)


def _value(estimate: Estimate | None) -> float:
    return np.nan if estimate is None else estimate.estimate


def _one_site(cohort: _Cohort, cause: str, r: float, plateau: float | None) -> list[_Row]:
    """Return eqs. 5-15, the bounds of Appendix C, and the rule for any plateau."""
    b_at_exposure = cohort.background(cause, cohort.age).risk  # B(e)
    b, b_mean, _ = cohort.background(cause, cohort.onset)  # B(e + t), and its mean
    alive = cohort.surviving(cause, cohort.age, cohort.onset)  # S(e + t : e)
    exact = cohort.exact({cause: r})
    elr = _value(exact.elr)
    upper = alive * r * b * (1 - b_mean)  # eq. 15, which is also the upper bound
    rows = [
        _Row("5", "risk of untimely death (LAR), r B", alive * r * b, exact.lar.estimate),
        _Row("11", "ELR under proportional rates", alive * r * b * (1 - b) / (1 + r * b), elr),
        _Row("12", "ELR, ignoring the latency", r * b_at_exposure * (1 - b_at_exposure), elr),
        _Row("13", "ELR with the latency", alive * r * b * (1 - b), elr),
        _Row("15", "ELR without proportional rates", upper, elr),
        _Row("C upper", "upper bound of the ELR", upper, elr),
        _Row("C lower", "lower bound of the ELR", upper - alive * b * b_mean * r**2, elr),
    ]
    if plateau is not None:
        dying = 1 - cohort.surviving(cause, cohort.onset, cohort.onset + plateau)
        plateau_elr = _value(cohort.exact({cause: r}, plateau=plateau).elr)
        rows.append(_Row("plateau", "lifelong ELR x chance of dying on the plateau", elr * dying, plateau_elr))
    return rows


def _two_sites(cohort: _Cohort, errs: Mapping[str, float]) -> list[_Row]:
    """Return eqs. 16-19, for an exposure of the whole body in which two causes compete."""
    (first, r1), (second, r2) = errs.items()
    b1 = cohort.background(first, cohort.onset).risk
    b2 = cohort.background(second, cohort.onset).risk
    alive = cohort.surviving(first, cohort.age, cohort.onset)
    exact = cohort.exact(errs)
    first_elr = _value(exact.sites[first]["elr"])
    total_elr = _value(exact.elr)
    pooled = (r1 * b1 + r2 * b2) / (b1 + b2)  # the mean ERR, weighted by the lifetime risks
    return [
        # The paper's eq. 16 begins with r1 B2. Its eq. 17 shows that r1 B1 is meant.
        _Row("16", f"ELR of {first}, whole body", alive * (r1 * b1 * (1 - b1) - r2 * b1 * b2), first_elr),
        _Row("17", "the same, rearranged", alive * (r1 * b1 * (1 - b1 - b2) + (r1 - r2) * b1 * b2), first_elr),
        _Row("18", "ELR of both sites", alive * (r1 * b1 + r2 * b2) * (1 - b1 - b2), total_elr),
        _Row(
            "19", f"the same, from the pooled ERR {pooled:.4g}", alive * pooled * (b1 + b2) * (1 - b1 - b2), total_elr
        ),
    ]


def _continuous(cohort: _Cohort, cause: str, err_per_year: float) -> _Row:
    """Return the rule for lifelong exposure: ELR = r B (1 - B), with r the ERR that builds up in the years left."""
    b, _, years_left = cohort.background(cause, cohort.age)
    err_per_gray = within(named("the ERR a year", "err_per_year"), err_per_year, 0) / _DOSE_RATE
    exposure = Exposure.chronic(_DOSE_RATE, cohort.age, cohort.age + _LIFELONG)
    exact = cohort.exact({cause: err_per_gray}, exposure=exposure, latency=0)
    approximation = err_per_year * years_left * b * (1 - b)
    return _Row("continuous", "ELR from a constant dose rate", approximation, _value(exact.elr))


@recorded
@each_warning_once()
def vaeth_pierce(
    population: Population | Source,
    *,
    sex: str,
    exposure_age: float,
    err: float,
    cause: str = "solid",
    measure: str = "mortality",
    latency: float = 0.0,
    plateau: float | None = None,
    second_site: tuple[str, float] | None = None,
    err_per_year: float | None = None,
) -> Table:
    """Return Vaeth and Pierce's approximations to the excess lifetime risk, each beside the exact value.

    Parameters
    ----------
    population
        One life table with rates of the cause, or the name of a bundled one.
    sex
        ``male`` or ``female``.
    exposure_age
        The age at exposure.
    err
        The excess relative risk r, constant for life after the latency.
    cause, measure
        The population's rates that it multiplies.
    latency
        Years before the excess begins.
    plateau
        Adds the rule for an excess that lasts this many years.
    second_site
        Another cause and its ERR, which add eqs. 16-19 for whole-body exposure.
    err_per_year
        Adds lifelong exposure that raises the ERR by this much a year, without latency.

    Returns
    -------
    Table
        A row for each equation of the paper: the approximation, the exact value, and their ratio.

    References
    ----------
    M. Vaeth and D. A. Pierce, "Calculating Excess Lifetime Risk in Relative Risk Models", eqs. 5-19 and Appendix C.

    Examples
    --------
    >>> rows = vaeth_pierce("icrp-asian", sex="male", exposure_age=30, err=0.05).to_frame().set_index("equation")
    >>> bool(rows.loc["C lower", "ratio"] < 1 < rows.loc["C upper", "ratio"])
    True
    """
    population = as_population(population)
    if len(population.members) > 1:
        raise InputError(
            f"the approximations are for one life table, and {population.name} is a mean of two. Choose one."
        )
    age = within(named("the age at exposure", "exposure_age"), exposure_age, 0, 120)
    cohort = _Cohort(population, sex, measure, age, within(named("the latency", "latency"), latency, 0, 100))
    checked_err = within(named("the ERR", "err"), err, -1)
    notes = cohort.exact({cause: checked_err}).notes

    rows = _one_site(cohort, cause, err, plateau)
    if second_site is not None:
        if second_site[0] == cause:
            raise InputError(f'both sites are "{cause}". Name another cause for the second.')
        rows += _two_sites(cohort, {cause: err, second_site[0]: second_site[1]})
    if err_per_year is not None:
        rows.append(_continuous(cohort, cause, err_per_year))

    frame = pd.DataFrame(rows, columns=list(_Row._fields))
    frame["ratio"] = frame["approximation"] / frame["exact"].where(frame["exact"] != 0)
    title = (
        f"Vaeth and Pierce in {population.name}, {sex}: ERR {err:g} for {cause} from age {exposure_age:g}, latency "
        f"{latency:g} years"
    )
    shown = frame.assign(**{name: in_unit(frame[name], PER_100000) for name in ("approximation", "exact")})
    return ShownTable(title, frame, notes, shown, (UNITS_SHOWN,))
