"""The truth of a study: the rates from which its cohorts are drawn, and the values that the methods should find."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radepi import datasets, risk
from radepi._core import Array, InputError, quietly
from radepi.models import SEXES, Average, Covariates, Estimate, ExcessModel, Model, PowerLaw, Provenance, Transfer
from radepi.workflows._study._design import BOTH, Design
from radepi.workflows._study._report14 import report14_baseline

VARIANTS = ("power-law", "levelling", "report-14")  # the values of `truths`: as given, stopped at 75, or over RERF's
LEVELS_OFF = 75  # the attained age above which the rates of "levelling" stay constant
DRAWS = 400  # for each bootstrap and each interval of lifetime risk
# The exposure whose lifetime risk every method estimates.
_SCENARIO: dict[str, Any] = {"dose": 1, "exposure_age": 30, "max_age": 100}


def lifetime(model: PowerLaw | ExcessModel, sex: str, seed: int) -> Estimate:
    """Return the integral of the rate (per Gy) times survival, from 35 to 100 after exposure at 30."""
    if isinstance(model, PowerLaw):  # a baseline is integrated just as an excess of 1 Gy would be
        model = replace(model, kind="ear")
    model = replace(model, provenance=Provenance())
    return risk.lifetime_risk(model, "icrp-asian", sex=sex, draws=DRAWS, seed=seed, **_SCENARIO).lar


def _lifetime_of_curve(rate_at: Callable[[Array], Array], sex: str) -> float:
    """Return the same integral of any rate by attained age: it is the risk under an ERR of 1 on that rate."""
    # The curve becomes a step function, with its value at the middle of each quarter of a year after exposure.
    starts = np.arange(0, 110, 0.25)
    after_exposure = starts >= 30
    rates = np.zeros(len(starts))
    rates[after_exposure] = rate_at(starts[after_exposure] + 0.125)

    total = 0.0
    for sign in (1, -1):  # a population has no negative rates, so any are integrated apart
        part = np.maximum(sign * rates, 0)
        if part.any():
            total += sign * _lifetime_of_steps(starts, part, sex)
    return total


def _lifetime_of_steps(starts: Array, rates: Array, sex: str) -> float:
    """Return that integral of rates that are not negative, in bands of age with these starts."""
    population = datasets.load_population("icrp-asian")
    for single_sex in _single_sexes(sex):
        population = population.with_rates("truth", starts, rates, sex=single_sex)
    unit_err = ExcessModel("err", {"dose": 1})
    return risk.lifetime_risk(unit_err, population, sex=sex, draws=0, cause="truth", **_SCENARIO).lar.estimate


def _single_sexes(sex: str) -> tuple[str, ...]:
    return SEXES if sex == BOTH else (sex,)


def weighted_parts(model: Model) -> list[tuple[float, PowerLaw | ExcessModel]]:
    """Return the single models whose excess rates, so weighted, add up to this one's."""
    if isinstance(model, Transfer):
        return [(model.err_weight, model.err), (1 - model.err_weight, model.ear)]
    if isinstance(model, Average):
        return list(zip(model.weights, model.models, strict=True))
    return [(1.0, model)]


def covariates_of(model: Model) -> list[str]:
    """Return the columns other than dose, sex and the ages that an excess depends on."""
    names: list[str] = []
    for _, part in weighted_parts(model):
        if isinstance(part, ExcessModel):
            names += part.covariates
    return list(dict.fromkeys(names))


def in_simplest_form(model: Model, sex: str) -> Model:
    """Return the excess as A exp(a t0) t^b per Gy if it has that form, so that a and b have true values."""
    if isinstance(model, ExcessModel):
        sex_of_rows = None if sex == BOTH else sex
        with suppress(InputError):
            return model.to_power_law(model.sex or sex_of_rows)
    return model


@dataclass(frozen=True, eq=False)
class Truth:
    """A Truth holds a baseline for each sex of a design and, if that has doses, an excess.

    The argument `variant` of its methods is one of `VARIANTS`.
    """

    design: Design
    baseline: Mapping[str, PowerLaw]
    excess: Mapping[str, Model]

    def rates(self, variant: str) -> Array:
        """Return the true rate in each row of the design."""
        rows = self.design.rows
        exposure_age = rows.values("exposure_age")
        age = rows.values("age")
        # rate = baseline(t0, t) + excess(dose, t0, t), where t0 is the age at exposure and t the attained age.
        rates = np.empty(len(rows))
        for sex in self.design.sexes:
            for part, covariates in self._groups(sex):
                rates[part] = self._background(variant, sex, exposure_age[part], age[part])
                if self.excess:
                    dose = rows.values("dose")[part]
                    rates[part] += self._excess(variant, sex, dose, exposure_age[part], age[part], covariates)
        return rates

    @quietly()
    def values(self, variant: str, group: str, sex: str) -> list[float]:
        """Return the true a, b, f(30, 70) and lifetime risk. Only a power law has an a and a b."""
        law = self.power_law(variant, group, sex)
        if law is None:
            return [np.nan, np.nan, *self._of_other_curve(variant, group, sex)]
        model = ExcessModel.from_power_law(PowerLaw(law.A, law.a, law.b, "ear"))
        if variant != "levelling":
            return [law.a, law.b, law.rate_30_70, lifetime(model, sex, 0).estimate]
        # A further power of -b above that age cancels t^b there.
        levelled = replace(model, parameters={**model.parameters, f"age_over_{LEVELS_OFF}": -law.b})
        return [law.a, np.nan, law.rate_30_70, lifetime(levelled, sex, 0).estimate]

    def power_law(self, variant: str, group: str, sex: str) -> PowerLaw | None:
        """Return the true absolute rate as A exp(a t0) t^b, before any levelling; None if it has another form."""
        baseline = None if variant == "report-14" else self.baseline[sex]
        if group == "baseline":
            return baseline
        excess = self.excess[sex]
        if not isinstance(excess, PowerLaw):
            return None
        if excess.kind != "err":
            return excess
        if baseline is None:
            return None
        # EAR = ERR * baseline, and the product of two power laws is a third: A1 A2 exp((a1 + a2) t0) t^(b1 + b2).
        return PowerLaw(excess.A * baseline.A, excess.a + baseline.a, excess.b + baseline.b, "ear")

    def _of_other_curve(self, variant: str, group: str, sex: str) -> list[float]:
        """Return f(30, 70) and the lifetime risk. An excess is that of 1 Gy, averaged over any covariates."""
        years = self.design.rows.values("person_years")
        groups = [(years[part].sum(), covariates) for part, covariates in self._groups(sex)]

        def rate_at(age: Array) -> Array:
            exposure_age = np.full(age.shape, 30.0)
            dose = np.ones(age.shape)
            if group == "baseline":
                return self._background(variant, sex, exposure_age, age)
            curves = [self._excess(variant, sex, dose, exposure_age, age, covariates) for _, covariates in groups]
            return np.asarray(np.average(curves, axis=0, weights=[weight for weight, _ in groups]))

        rate_30_70 = float(rate_at(np.array([70.0]))[0])
        return [rate_30_70, _lifetime_of_curve(rate_at, sex)]

    def _groups(self, sex: str) -> Iterator[tuple[Array, Covariates]]:
        """Yield the rows of one sex that share the values of the excess's covariates, with those values."""
        of_sex = self.design.is_of(sex)
        names = covariates_of(self.excess[sex]) if self.excess else []
        if not names:
            yield of_sex, {}
            return
        frame = self.design.rows.to_frame(names)
        codes = frame.groupby(list(frame), observed=True).ngroup().to_numpy()
        for code in np.unique(codes[of_sex]):
            part = of_sex & (codes == code)
            yield part, dict(zip(names, frame[part].iloc[0].tolist(), strict=True))

    def _background(self, variant: str, sex: str, exposure_age: Array, age: Array) -> Array:
        """Return the true rate without exposure."""
        if variant == "report-14":
            return report14_baseline(sex, exposure_age, age)
        return self.baseline[sex].rate(exposure_age, _acting_age(variant, age))

    def _excess(
        self, variant: str, sex: str, dose: Array, exposure_age: Array, age: Array, covariates: Covariates
    ) -> Array:
        """Return the excess absolute rate. That of an ERR is the ERR times the true baseline."""
        background = self._background(variant, sex, exposure_age, age)
        age = _acting_age(variant, age)
        total = np.zeros(len(age))
        for weight, part in weighted_parts(self.excess[sex]):
            if isinstance(part, PowerLaw):
                is_relative = part.kind == "err"
                excess = dose * part.rate(exposure_age, age)
            else:
                is_relative = part.scale == "err"
                # Rows that do not tell the sexes get the mean of the men's excess and the women's.
                sexes = _single_sexes(part.sex or sex)
                by_sex = [part.excess(dose, exposure_age, age, single_sex, covariates) for single_sex in sexes]
                excess = np.mean(by_sex, axis=0)
            if is_relative:
                excess = excess * background
            total += weight * excess
        return total


def _acting_age(variant: str, age: Array) -> Array:
    """Return the age at which the rates are evaluated. Under "levelling" it stops at `LEVELS_OFF`."""
    return np.minimum(age, LEVELS_OFF) if variant == "levelling" else age
