"""From sites, doses and a population to the excess rates that the integrator takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from radepi._core import Array, InputError, argument
from radepi.datasets import Schedule
from radepi.models import PowerLaw
from radepi.risk._integration._dose_sum import POINT, DoseSum, Draws
from radepi.risk._integration._integrator import AT_START, Grid, attributable, integrate, make_grid
from radepi.risk._matching._rates import PopulationRates, modelled_rates
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._doses import Doses

_BLOCK = 260_000  # values at a time, so that the working arrays stay in the processor's cache
LIFETIME = "lifetime"


@dataclass(frozen=True, eq=False)
class Calculation:
    """Several people with point estimates, or one person with several draws.

    The `view` is the lifetime, or one of the `ASKED_AGES`. The baseline and the LAR are then those from the present
    age on, the two rates at the age of diagnosis, or their integrals to the age of the RADS.
    """

    setting: PopulationRates
    doses: Doses
    extra_cuts: Sequence[float] = ()
    view: str = LIFETIME

    @cached_property
    def _dosed(self) -> list[Doses]:
        """Those of each site."""
        own = [self.doses.to(site.organs) for site in self.setting.sites]
        return [each.in_order() for each in own] if self.doses.count == 1 else own

    def _cuts(self) -> tuple[list[float], Array]:
        """The ages that all people share, and each person's own."""
        setting, rules = self.setting, self.setting.assumptions
        schedules = (each for each in (*setting.sources, *setting.cases) if isinstance(each, Schedule))
        cuts, own = [age for each in schedules for age in each.starts], [self.doses.ages[:0]]
        for site, doses in zip(setting.sites, self._dosed, strict=True):
            for model in site.parts.get(setting.sex, ()):
                timing, delays = site.timing_of(model), model.steps("time_since_exposure")
                cuts += model.steps("age")
                own.append(timing.cuts(doses, delays, annual=rules.summation == "annual"))
                if not doses.years.any():
                    continue
                # A protracted dose bends where it crosses into another window of age at exposure.
                cuts += [age + delay for age in model.steps("exposure_age") for delay in (timing.latency, *delays)]
                if model.dose_form.acts_on_total(doses.chronic.any()):
                    received = partial(replace(timing, sigmoid=0).received, doses)
                    cuts += model.dose_form.dose_steps(received, float(doses.ages.min()), setting.sex, rules.covariates)
        return [*cuts, *self.extra_cuts], np.vstack(own)

    @cached_property
    def grid(self) -> Grid:
        rules, hazard, first = self.setting.assumptions, self.setting.hazard, self.doses.ages.min(axis=0)
        annual, age = rules.summation == "annual", self.doses.asked.get(self.view, first)
        if self.view == "diagnosis_age":
            return Grid(np.array([age, age + 1]), AT_START, hazard, mortal=False)
        if self.view == "rads_age":
            return replace(make_grid(first, age, hazard, *self._cuts(), annual=annual), mortal=False)
        if rules.max_age is not None and age.max() >= rules.max_age:
            what = "exposure at age" if self.view == LIFETIME else "the present age of"
            raise InputError(
                f"{what} {age.max():g} is not before the last age, {rules.max_age:g}. Raise {argument('max_age')}."
            )
        # An annual sum has a term for its last age too.
        end = None if rules.max_age is None else rules.max_age + annual
        return make_grid(age, end, hazard, *self._cuts(), annual=annual)

    @cached_property
    def causes(self) -> list[Array | None]:
        grid, ceiling = self.grid, None if self.setting.sites[0].measure == "incidence" else self.grid.hazards
        first = self.doses.ages.min(axis=0)

        def rates(source: Schedule | PowerLaw) -> Array:
            if isinstance(source, PowerLaw):
                return modelled_rates(source, grid.ages, first, ceiling)
            return self._on_grid(source)

        return [None if source is None else rates(source) for source in self.setting.sources]

    def _on_grid(self, rates: Schedule) -> Array:
        """An integral averages over the steps between bands. A measure at one age would jump with them."""
        middles = self.grid.middles
        return rates.smooth_at(middles) if self.view == "diagnosis_age" else rates.at(middles)

    @property
    def block(self) -> int:
        """How many columns to take at a time."""
        return max(1, _BLOCK // self.grid.ages[..., 0].size)

    @cached_property
    def _sums(self) -> list[list[DoseSum]]:
        setting, survivors = self.setting, None
        if setting.assumptions.alive_at == "each-dose" and self.view == LIFETIME and not self.doses.at_one_age.all():
            survivors = partial(_conditioning, setting.hazard, self.doses.ages.min(axis=0))
        return [
            [
                DoseSum(site, model, doses, self.grid.ages, setting.sex, setting.assumptions, survivors)
                for model in site.parts.get(setting.sex, ())
                if doses.rows.size
            ]
            for site, doses in zip(setting.sites, self._dosed, strict=True)
        ]

    def evaluations(self) -> int:
        return sum(each.evaluations() for sums in self._sums for each in sums)

    def _rate(self, index: int, doses: DoseSum, draws: Draws, share: Array | float) -> Array:
        """One model's excess rate, times its share."""
        excess, cause, cases = doses.excess(draws, share), self.causes[index], self.setting.cases[index]
        if doses.model.scale == "ear" and cases is None:
            return excess
        if cause is None:
            raise InputError(f"an ERR model needs the rates that it multiplies, but {self.setting.missing_rates()}")
        if doses.model.scale == "ear" and cases is not None:
            incidence = self._on_grid(cases)
            cause = np.where(incidence > 0, cause / incidence, 0)
        return np.asarray(excess * cause if np.isfinite(excess.sum()) else np.where(cause != 0, excess * cause, 0))

    def _ratio(self, site: Site, draws: Draws) -> Array | float:
        drawn = draws.of(site, self.setting.sex)
        return site.rate_ratios[self.setting.sex].median() if drawn is None else drawn

    def _excess(self, index: int, draws: Draws) -> Array:
        site, sums = self.setting.sites[index], self._sums[index]
        weight = _err_weight(site, draws)
        shares: list[Array | float] = [weight, 1 - weight] if len(sums) == 2 else [1.0]
        if site.weights:
            shares = [draws.chosen.get(each.model, site.weights.get(each.model, 1.0)) for each in sums]
        elif site.rate_ratios:
            shares = [weight + (1 - weight) * self._ratio(site, draws)]
        rates = [
            self._rate(index, each, draws, share) for each, share in zip(sums, shares, strict=False) if np.any(share)
        ]
        total = sum(rates[1:], rates[0]) if rates else np.zeros(())
        return np.broadcast_to(total, np.broadcast_shapes(total.shape, self.grid.ages.shape))

    def _clipped(self, index: int, draws: Draws) -> tuple[Array, Array]:
        excess, cause = self._excess(index, draws), self.causes[index]
        if not excess.min() < 0:
            return excess, np.zeros(1, bool)
        floor = -(self.grid.hazards if cause is None else cause)
        # The far tail holds nobody, so what a power law does there is no concern.
        return np.maximum(excess, floor), np.asarray(((excess < floor) & (self.grid.years > 1e-6)).any(axis=(0, 1)))

    def excesses(self, draws: Draws) -> tuple[list[Array], Array]:
        """Each site's excess rate, cut off where it would make a rate negative; and the columns where it would."""
        with np.errstate(all="ignore"):
            excesses, negative = zip(*(self._clipped(index, draws) for index in range(len(self._sums))), strict=True)
        return list(excesses), reduce(np.logical_or, negative)

    @cached_property
    def point_excesses(self) -> tuple[list[Array], Array]:
        return self.excesses(POINT)

    def _lar(self, index: int, draws: Draws) -> tuple[Array, Array]:
        """With a geometric transfer, R^w X^(1 - w) of the two lifetime sums."""
        site, sums = self.setting.sites[index], self._sums[index]
        if self.setting.has_hazard or not site.mixes or len(sums) + bool(site.rate_ratios) < 2:
            excess, negative = self._clipped(index, draws)
            return self.grid.total(excess), negative
        relative, *rest = (self.grid.total(self._rate(index, each, draws, 1.0)) for each in sums)
        absolute, weight = rest[0] if rest else relative * self._ratio(site, draws), _err_weight(site, draws)
        lowest = np.minimum(relative, absolute)
        if draws is POINT and (lowest < 0).any():
            raise InputError(
                f"{site.name} gives a negative risk, which has no geometric mean. Give "
                f"{argument('transfer', 'linear')}."
            )
        bounded = np.clip(weight, 0, 1)
        linear = np.where(lowest < 0, bounded * relative + (1 - bounded) * absolute, 0)
        return np.where(lowest > 0, relative**weight * absolute ** (1 - weight), linear), np.zeros(1, bool)

    def measures(self, draws: Draws = POINT) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            if self.setting.has_hazard and self.view == LIFETIME:
                excesses, negative = self.point_excesses if draws is POINT else self.excesses(draws)
                return integrate(self.grid, self.causes, excesses), negative
            lars, cut = zip(*(self._lar(index, draws) for index in range(len(self._sums))), strict=True)
            return attributable(self.grid, self.causes, lars), reduce(np.logical_or, cut)


def _err_weight(site: Site, draws: Draws) -> Array | float:
    drawn = draws.of(site, "err_weight")
    return site.err_weight or 0.0 if drawn is None else drawn


def _conditioning(hazard: Schedule, first: Array, exposure_age: Array) -> Array:
    """S(first) / S(age at exposure)."""
    return np.asarray(np.exp(hazard.cumulative(exposure_age) - hazard.cumulative(first)))
