"""This module turns sites, doses and a population into the excess rates that the integrator takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from radepi._core import Array, InputError, argument
from radepi.datasets import Schedule
from radepi.models import ExcessModel, PowerLaw
from radepi.risk._integration._dose_sum import POINT, DoseSum, Draws
from radepi.risk._integration._integrator import AT_START, Grid, attributable, integrate, make_grid
from radepi.risk._matching._rates import PopulationRates, modelled_rates
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._doses import Doses

_BLOCK = 260_000  # values at a time, so that the working arrays stay in the processor's cache
_NOBODY = 1e-6  # years lived at a node; a rule of thumb for the far tail, where next to nobody is left
LIFETIME = "lifetime"


@dataclass(frozen=True, eq=False)
class Calculation:
    """A Calculation gives the risks of several people with point estimates, or of one person with several draws.

    Attributes
    ----------
    setting
        The sites and the population's rates, for one sex.
    doses
        The doses, with a column for each person.
    extra_cuts
        More ages at which to cut the grid, for a caller who wants integrals between them.
    view
        The lifetime, or one of the `ASKED_AGES`. The baseline and the LAR are then those from the present age on, the
        two rates at the age of diagnosis, or their integrals to the age of the RADS.
    """

    setting: PopulationRates
    doses: Doses
    extra_cuts: Sequence[float] = ()
    view: str = LIFETIME

    @cached_property
    def _site_doses(self) -> list[Doses]:
        """Return the doses to each site. Those of one person are in order of age."""
        site_doses = [self.doses.to(site.organs) for site in self.setting.sites]
        if self.doses.count == 1:
            return [doses.in_order() for doses in site_doses]
        return site_doses

    # The grid of ages

    @cached_property
    def grid(self) -> Grid:
        """Return the ages over which this view integrates."""
        rules = self.setting.assumptions
        hazard = self.setting.hazard
        annual = rules.summation == "annual"
        first_age = self.doses.ages.min(axis=0)
        age = self.doses.asked.get(self.view, first_age)
        if self.view == "diagnosis_age":
            # One piece of length 1, taken at its start, has the rate at that age as its integral.
            return Grid(np.array([age, age + 1]), AT_START, hazard, mortal=False)
        if self.view == "rads_age":
            return replace(make_grid(first_age, age, hazard, *self._cuts(), annual=annual), mortal=False)

        end = rules.max_age
        if end is not None:
            if age.max() >= end:
                what = "exposure at age" if self.view == LIFETIME else "the present age of"
                raise InputError(
                    f"{what} {age.max():g} is not before the last age, {end:g}. Raise {argument('max_age')}."
                )
            if annual:  # an annual sum has a term for its last age too
                end += 1
        return make_grid(age, end, hazard, *self._cuts(), annual=annual)

    def _cuts(self) -> tuple[list[float], Array]:
        """Return the ages at which a rate or an excess jumps or bends: those of all people, and each person's own."""
        setting = self.setting
        annual = setting.assumptions.summation == "annual"
        common: list[float] = []
        for rates in (*setting.sources, *setting.cases):
            if isinstance(rates, Schedule):
                common.extend(rates.starts)

        personal = [self.doses.ages[:0]]  # no rows yet, but a column for each person
        for site, doses in zip(setting.sites, self._site_doses, strict=True):
            for model in site.parts.get(setting.sex, ()):
                common += model.steps("age")
                personal.append(site.timing_of(model).cuts(doses, model.steps("time_since_exposure"), annual=annual))
                if doses.years.any():
                    common += self._protracted_cuts(site, model, doses)
        return [*common, *self.extra_cuts], np.vstack(personal)

    def _protracted_cuts(self, site: Site, model: ExcessModel, doses: Doses) -> list[float]:
        """Return the further ages at which the excess of a protracted dose bends."""
        timing = site.timing_of(model)
        delays = (timing.latency, *model.steps("time_since_exposure"))
        cuts: list[float] = []
        # It bends where the dose crosses into another window of age at exposure.
        for age in model.steps("exposure_age"):
            cuts += [age + delay for delay in delays]
        # It also bends where the total so far reaches a step of the dose response.
        if model.dose_form.acts_on_total(doses.chronic.any()):
            received = partial(replace(timing, sigmoid=0).received, doses)
            covariates = self.setting.assumptions.covariates
            cuts += model.dose_form.dose_steps(received, float(doses.ages.min()), self.setting.sex, covariates)
        return cuts

    @property
    def block(self) -> int:
        """Return how many columns to take at a time."""
        return max(1, _BLOCK // self.grid.ages[..., 0].size)

    # The baseline rates

    @cached_property
    def causes(self) -> list[Array | None]:
        """Return each site's baseline rate m on the grid, or None where the population lacks it."""
        grid = self.grid
        # A modelled death rate cannot be above that of all causes. Incidence has no such ceiling.
        ceiling = None if self.setting.sites[0].measure == "incidence" else grid.hazards
        first_age = self.doses.ages.min(axis=0)
        rates: list[Array | None] = []
        for source in self.setting.sources:
            if source is None:
                rates.append(None)
            elif isinstance(source, PowerLaw):
                rates.append(modelled_rates(source, grid.ages, first_age, ceiling))
            else:
                rates.append(self._on_grid(source))
        return rates

    def _on_grid(self, rates: Schedule) -> Array:
        """Return the rates of bands of age, for each piece of the grid."""
        # An integral averages over the steps between bands. A measure at one age would jump with them.
        if self.view == "diagnosis_age":
            return rates.smooth_at(self.grid.middles)
        return rates.at(self.grid.middles)

    # The excess rates

    @cached_property
    def _sums(self) -> list[list[DoseSum]]:
        """Return, for each site, a sum for each of its models. A site without doses has none."""
        setting = self.setting
        survivors = None
        if setting.assumptions.alive_at == "each-dose" and self.view == LIFETIME and not self.doses.at_one_age.all():
            survivors = partial(_conditioning, setting.hazard, self.doses.ages.min(axis=0))
        sums = []
        for site, doses in zip(setting.sites, self._site_doses, strict=True):
            models = site.parts.get(setting.sex, ()) if doses.rows.size else ()
            sums.append(
                [
                    DoseSum(site, model, doses, self.grid.ages, setting.sex, setting.assumptions, survivors)
                    for model in models
                ]
            )
        return sums

    def evaluations(self) -> int:
        """Return about how many values of the excess one draw needs, over all sites and models."""
        return sum(dose_sum.evaluations() for sums in self._sums for dose_sum in sums)

    def _rate(self, index: int, dose_sum: DoseSum, draws: Draws, share: Array | float) -> Array:
        """Return one model's excess rate, times its share: ERR m, or EAR k. `index` is that of the site."""
        excess = dose_sum.excess(draws, share)
        is_ear = dose_sum.model.scale == "ear"
        cases = self.setting.cases[index]
        if is_ear and cases is None:  # k = 1
            return excess
        factor = self.causes[index]
        if factor is None:
            raise InputError(f"an ERR model needs the rates that it multiplies, but {self.setting.missing_rates()}")
        if is_ear and cases is not None:
            # An EAR of incidence becomes one of mortality, with k = the death rate / the incidence.
            incidence = self._on_grid(cases)
            factor = np.where(incidence > 0, factor / incidence, 0)
        if np.isfinite(excess.sum()):
            return np.asarray(excess * factor)
        # Even an infinite excess gives no cases where the rate is 0.
        return np.where(factor != 0, excess * factor, 0)

    def _rate_ratio(self, site: Site, draws: Draws) -> Array | float:
        """Return the ratio of two populations' rates. The ERR's excess times this stands in for a missing EAR."""
        drawn = draws.of(site, self.setting.sex)
        if drawn is None:
            return site.rate_ratios[self.setting.sex].median()
        return drawn

    def _shares(self, site: Site, sums: Sequence[DoseSum], draws: Draws) -> list[Array | float]:
        """Return the share of each of a site's models in its excess rate."""
        if site.weights:
            # An average of models has their weights in the estimate, and one of the models in each draw.
            models = [dose_sum.model for dose_sum in sums]
            return [draws.chosen.get(model, site.weights.get(model, 1.0)) for model in models]
        weight = _err_weight(site, draws)
        if site.rate_ratios:  # w ERR m + (1 - w) ratio ERR m
            return [weight + (1 - weight) * self._rate_ratio(site, draws)]
        if len(sums) == 2:  # w ERR m + (1 - w) EAR
            return [weight, 1 - weight]
        return [1.0]

    def _excess(self, index: int, draws: Draws) -> Array:
        """Return one site's excess rate x, which is the sum of its models' rates by their shares."""
        sums = self._sums[index]
        shares = self._shares(self.setting.sites[index], sums, draws)
        rates = []
        for dose_sum, share in zip(sums, shares, strict=False):  # a site without doses has a share but no sum
            if np.any(share):
                rates.append(self._rate(index, dose_sum, draws, share))
        # To start from the first rate, and not from 0, saves a copy of it.
        total = sum(rates[1:], rates[0]) if rates else np.zeros(())
        return np.broadcast_to(total, np.broadcast_shapes(total.shape, self.grid.ages.shape))

    def _clipped(self, index: int, draws: Draws) -> tuple[Array, Array]:
        """Return one site's excess rate, cut off so that m + x >= 0, and the columns in which it was cut off."""
        excess = self._excess(index, draws)
        cause = self.causes[index]
        if not excess.min() < 0:  # NaN passes too, and is dealt with by the callers
            return excess, np.zeros(1, bool)
        floor = -(self.grid.hazards if cause is None else cause)
        # The far tail holds nobody, so what a power law does there is no concern.
        was_cut = np.asarray(((excess < floor) & (self.grid.years > _NOBODY)).any(axis=(0, 1)))
        return np.maximum(excess, floor), was_cut

    def excesses(self, draws: Draws) -> tuple[list[Array], Array]:
        """Return each site's excess rate, cut off where it would make a rate negative, and the columns so cut."""
        with np.errstate(all="ignore"):
            return _gathered([self._clipped(index, draws) for index in range(len(self._sums))])

    @cached_property
    def point_excesses(self) -> tuple[list[Array], Array]:
        """Return the `excesses` at the point estimates."""
        return self.excesses(POINT)

    # The measures

    def measures(self, draws: Draws = POINT) -> tuple[Array, Array]:
        """Return the `Measures` as (sites, measures, columns), and the columns in which an excess was cut off."""
        with np.errstate(all="ignore"):
            if self.setting.has_hazard and self.view == LIFETIME:
                excesses, was_cut = self.point_excesses if draws is POINT else self.excesses(draws)
                return integrate(self.grid, self.causes, excesses), was_cut
            lars, was_cut = _gathered([self._lar(index, draws) for index in range(len(self._sums))])
            return attributable(self.grid, self.causes, lars), was_cut

    def _lar(self, index: int, draws: Draws) -> tuple[Array, Array]:
        """Return one site's LAR under its kind of transfer, and the columns in which its excess was cut off."""
        site = self.setting.sites[index]
        halves = len(self._sums[index]) + bool(site.rate_ratios)  # a ratio of rates stands in for the EAR
        if not self.setting.has_hazard and site.mixes and halves >= 2:
            return self._geometric_lar(index, draws), np.zeros(1, bool)
        excess, was_cut = self._clipped(index, draws)
        return self.grid.total(excess), was_cut

    def _geometric_lar(self, index: int, draws: Draws) -> Array:
        """Return R^w X^(1 - w), where R and X are the lifetime sums of the ERR's and the EAR's excess rates."""
        site = self.setting.sites[index]
        lars = [self.grid.total(self._rate(index, dose_sum, draws, 1.0)) for dose_sum in self._sums[index]]
        relative = lars[0]
        absolute = lars[1] if len(lars) > 1 else relative * self._rate_ratio(site, draws)
        lowest = np.minimum(relative, absolute)
        if draws is POINT and (lowest < 0).any():
            raise InputError(
                f"{site.name} gives a negative risk, which has no geometric mean. Give "
                f"{argument('transfer', 'linear')}."
            )
        # A draw in which R or X is negative is mixed linearly. If the lower of them is 0, so is the LAR.
        weight = _err_weight(site, draws)
        bounded = np.clip(weight, 0, 1)
        linear = np.where(lowest < 0, bounded * relative + (1 - bounded) * absolute, 0)
        return np.where(lowest > 0, relative**weight * absolute ** (1 - weight), linear)


def _gathered(by_site: Sequence[tuple[Array, Array]]) -> tuple[list[Array], Array]:
    """Return the sites' values as a list, and the columns in which any site's excess was cut off."""
    values, was_cut = zip(*by_site, strict=True)
    return list(values), reduce(np.logical_or, was_cut)


def _err_weight(site: Site, draws: Draws) -> Array | float:
    """Return w, the weight of the ERR in a site's transfer."""
    drawn = draws.of(site, "err_weight")
    if drawn is None:
        return site.err_weight or 0.0
    return drawn


def _conditioning(hazard: Schedule, first_age: Array, exposure_age: Array) -> Array:
    """Return S(first age) / S(age at exposure), which makes a dose's risk that of someone alive to receive it."""
    return np.asarray(np.exp(hazard.cumulative(exposure_age) - hazard.cumulative(first_age)))
