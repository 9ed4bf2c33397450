"""Vaeth and Pierce's approximations to the excess lifetime risk, each beside the exact value."""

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

_Row = tuple[str, str, float, float]


class _Background(NamedTuple):
    """For someone alive at one age: the lifetime risk B, its mean over the ages at cancer death, and the years left."""

    risk: float
    mean_risk: float
    years_left: float


class _Cohort(NamedTuple):
    population: Population
    sex: str
    measure: str
    age: float
    latency: float

    def model(self, cause: str, err: float) -> ExcessModel:
        return ExcessModel(
            "err",
            {"dose": err},
            provenance=Provenance(f"a constant ERR for {cause}", cause=cause, measure=self.measure),
        )

    def calculation(self, cause: str, age: float) -> Calculation:
        sites = [
            replace(site, timing=Timing(latency=0))
            for site in make_sites(self.model(cause, 0), [self.sex], CalculationRules())
        ]
        setting = make_setting(self.population, self.sex, sites, CalculationRules(), age, [])
        return Calculation(setting, Doses.of(Exposure.history(age, 0)))

    def background(self, cause: str, age: float) -> _Background:
        calculation = self.calculation(cause, age)
        grid, rate = calculation.grid, calculation.causes[0]
        if rate is None or not rate.any():
            raise InputError(f"{self.population.name} has no {cause} risk after age {age:g}. Choose another cause.")
        # Appendix C: changing the order of integration turns B times its mean into int m M S.
        risk, product, years = (
            grid.total(values)[0] for values in (rate, -rate * grid.log_surviving(rate), np.ones(1))
        )
        return _Background(risk, product / risk, years)

    def surviving(self, cause: str, start: float, end: float) -> float:
        hazard = self.calculation(cause, start).setting.hazard
        return float(np.exp(hazard.cumulative(start) - hazard.cumulative(end)))

    def exact(self, errs: Mapping[str, float], **options: Any) -> LifetimeRisk:
        options = (
            options
            if "exposure" in options
            else {"dose": 1.0, "exposure_age": self.age, "latency": self.latency, **options}
        )
        return lifetime_risk(
            [self.model(*item) for item in errs.items()], self.population, sex=self.sex, draws=0, **options
        )


def _value(estimate: Estimate | None) -> float:
    return np.nan if estimate is None else estimate.estimate


def _one_site(cohort: _Cohort, cause: str, r: float, plateau: float | None) -> list[_Row]:
    onset = cohort.age + cohort.latency
    at_exposure, (b, mean, _) = cohort.background(cause, cohort.age).risk, cohort.background(cause, onset)
    alive, exact = cohort.surviving(cause, cohort.age, onset), cohort.exact({cause: r})
    elr, upper = _value(exact.elr), alive * r * b * (1 - mean)
    rows = [
        ("5", "risk of untimely death (LAR), r B", alive * r * b, exact.lar.estimate),
        ("11", "ELR under proportional rates", alive * r * b * (1 - b) / (1 + r * b), elr),
        ("12", "ELR, ignoring the latency", r * at_exposure * (1 - at_exposure), elr),
        ("13", "ELR with the latency", alive * r * b * (1 - b), elr),
        ("15", "ELR without proportional rates", upper, elr),
        ("C upper", "upper bound of the ELR", upper, elr),
        ("C lower", "lower bound of the ELR", upper - alive * b * mean * r**2, elr),
    ]
    if plateau is not None:
        dying = 1 - cohort.surviving(cause, onset, onset + plateau)
        rows.append(
            (
                "plateau",
                "lifelong ELR x chance of dying on the plateau",
                elr * dying,
                _value(cohort.exact({cause: r}, plateau=plateau).elr),
            )
        )
    return rows


def _two_sites(cohort: _Cohort, errs: Mapping[str, float]) -> list[_Row]:
    (first, r1), (second, r2) = errs.items()
    onset = cohort.age + cohort.latency
    b1, b2 = (cohort.background(cause, onset).risk for cause in (first, second))
    alive, exact = cohort.surviving(first, cohort.age, onset), cohort.exact(errs)
    own, pooled = _value(exact.sites[first]["elr"]), (r1 * b1 + r2 * b2) / (b1 + b2)
    return [
        ("16", f"ELR of {first}, whole body", alive * (r1 * b1 * (1 - b1) - r2 * b1 * b2), own),
        ("17", "the same, rearranged", alive * (r1 * b1 * (1 - b1 - b2) + (r1 - r2) * b1 * b2), own),
        ("18", "ELR of both sites", alive * (r1 * b1 + r2 * b2) * (1 - b1 - b2), _value(exact.elr)),
        (
            "19",
            f"the same, from the pooled ERR {pooled:.4g}",
            alive * pooled * (b1 + b2) * (1 - b1 - b2),
            _value(exact.elr),
        ),
    ]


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
    """The approximations of Vaeth and Pierce, "Calculating Excess Lifetime Risk in Relative Risk Models".

    Each stands beside the exact value.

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
    cohort = _Cohort(
        population,
        sex,
        measure,
        within(named("the age at exposure", "exposure_age"), exposure_age, 0, 120),
        within(named("the latency", "latency"), latency, 0, 100),
    )
    notes = cohort.exact({cause: within(named("the ERR", "err"), err, -1)}).notes
    rows = _one_site(cohort, cause, err, plateau)
    if second_site is not None:
        if second_site[0] == cause:
            raise InputError(f'both sites are "{cause}". Name another cause for the second.')
        rows += _two_sites(cohort, {cause: err, second_site[0]: second_site[1]})
    if err_per_year is not None:
        b, _, years = cohort.background(cause, exposure_age)
        lifelong = cohort.exact(
            {cause: within(named("the ERR a year", "err_per_year"), err_per_year, 0) / 0.01},
            exposure=Exposure.chronic(0.01, exposure_age, exposure_age + 130),
            latency=0,
        )
        rows.append(
            ("continuous", "ELR from a constant dose rate", err_per_year * years * b * (1 - b), _value(lifelong.elr))
        )
    frame = pd.DataFrame(rows, columns=["equation", "quantity", "approximation", "exact"])
    frame["ratio"] = frame["approximation"] / frame["exact"].where(frame["exact"] != 0)
    title = (
        f"Vaeth and Pierce in {population.name}, {sex}: ERR {err:g} for {cause} from age {exposure_age:g}, latency "
        f"{latency:g} years"
    )
    shown = frame.assign(**{name: in_unit(frame[name], PER_100000) for name in ("approximation", "exact")})
    return ShownTable(title, frame, notes, shown, (UNITS_SHOWN,))
