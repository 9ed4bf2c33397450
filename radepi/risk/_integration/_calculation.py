"""From sites, doses and a population to the excess rates that the integrator takes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from radepi._core import Array, InputError, Note, argument
from radepi.datasets import Population, Schedule
from radepi.models import ExcessModel, PowerLaw, Window
from radepi.risk._integration._integrator import Grid, integrate, make_grid
from radepi.risk._matching._sites import Site, cause_rates, rates_on, survival_hazard, why_no_rates
from radepi.risk._scenario._exposure import Assumptions, Doses

_SMALL_FRACTION = 1e-9  # Gy: protracted exposure is the limit of small fractions
_BLOCK = 120_000  # values at a time, so that the working arrays stay in the processor's cache


class Draws(NamedTuple):
    """Values that replace the point estimates: a row for each parameter or factor and a column for each draw.

    `chosen` marks the draws in which each member of an average is the model.
    """

    parameters: Mapping[ExcessModel, Array]
    factors: Mapping[str, Array]
    chosen: Mapping[ExcessModel, Array] = {}

    def part(self, which: slice) -> "Draws":
        def cut(arrays: Mapping[Any, Array]) -> dict[Any, Array]:
            return {name: values[..., which] for name, values in arrays.items()}

        return Draws(cut(self.parameters), cut(self.factors), cut(self.chosen))


POINT = Draws({}, {})


@dataclass(frozen=True, eq=False)
class Setting:
    """One sex of one population, with each site's rates in it."""

    population: Population
    sex: str
    sites: Sequence[Site]
    assumptions: Assumptions
    hazard: Schedule
    sources: Sequence[Schedule | PowerLaw | None]

    def missing_rates(self) -> str | None:
        lacking = (site for site, source in zip(self.sites, self.sources, strict=True) if source is None)
        return next((why_no_rates(self.population, self.sex, site) for site in lacking), None)


def make_setting(
    population: Population,
    sex: str,
    sites: Sequence[Site],
    assumptions: Assumptions,
    from_age: float,
    notes: list[Note],
) -> Setting:
    hazard = survival_hazard(population, sex, sites[0].measure, from_age, notes)
    nothing = Schedule(np.zeros(1), np.zeros(1))
    sources = [
        cause_rates(population, sex, site, assumptions, notes) if sex in site.parts else nothing for site in sites
    ]
    for site, source in zip(sites, sources, strict=True):
        if isinstance(source, Schedule) and source.starts[0] > from_age:
            raise InputError(
                f"{population.name} has no {site.cause} rates below age {source.starts[0]:g}. Add them, or start later."
            )
    return Setting(population, sex, sites, assumptions, hazard, sources)


@dataclass(frozen=True, eq=False)
class Calculation:
    """Several people with point estimates, or one person with several draws."""

    setting: Setting
    doses: Doses
    extra_cuts: Sequence[float] = ()

    @cached_property
    def grid(self) -> Grid:
        setting, start = self.setting, self.doses.ages.min(axis=0)
        end = setting.assumptions.max_age
        if end is not None and start.max() >= end:
            raise InputError(
                f"exposure at age {start.max():g} is not before the last age, {end:g}. Raise {argument('max_age')}."
            )
        cuts = [age for site in setting.sites for model in site.models() for age in (*model.knots, *model.steps("age"))]
        cuts += [age for source in setting.sources if isinstance(source, Schedule) for age in source.starts]
        delays = [
            each for site in setting.sites for model in site.models() for each in model.steps("time_since_exposure")
        ]
        own = setting.assumptions.cuts(self.doses, delays)
        for latency in {each for site in setting.sites for each in site.latencies.values()}:
            own = np.vstack([own, replace(setting.assumptions, latency=latency).cuts(self.doses)])
        # A protracted dose bends where it crosses into another window of age at exposure.
        if self.doses.years.any():
            edges = [age for site in setting.sites for model in site.models() for age in model.steps("exposure_age")]
            cuts += [age + delay for age in edges for delay in (setting.assumptions.latency, *delays)]
            for site in setting.sites:
                for model in (each for each in site.parts.get(setting.sex, ()) if each.dose_form.acts_on_total):
                    rules = self._rules(site, model)
                    received = partial(replace(rules, sigmoid=0).received, self.doses)
                    cuts += model.dose_form.dose_steps(received, float(start.min()), setting.sex, rules.covariates)
        return make_grid(start, end, setting.hazard, [*cuts, *self.extra_cuts], own)

    @cached_property
    def causes(self) -> list[Array | None]:
        grid, ceiling = self.grid, None if self.setting.sites[0].measure == "incidence" else self.grid.hazards
        sources = self.setting.sources
        return [
            None if each is None else rates_on(each, grid.middles, grid.ages, grid.edges[0], ceiling)
            for each in sources
        ]

    @property
    def block(self) -> int:
        """How many columns to take at a time."""
        return max(1, _BLOCK // self.grid.ages[..., 0].size)

    def evaluations(self) -> int:
        terms = sum(1 for _ in self.setting.assumptions.acting(self.doses, np.zeros(1)))
        models = (model for site in self.setting.sites for model in site.parts.get(self.setting.sex, ()))
        return int(self.grid.ages.size) * sum(
            1 if model.dose_form.acts_on_total and not self.setting.assumptions.sigmoid else terms for model in models
        )

    def excesses(self, draws: Draws) -> tuple[list[Array], Array]:
        """Each site's excess rate, cut off where it would make a rate negative; and the columns where it would."""
        excesses, negative = [], np.zeros(1, bool)
        for site, cause in zip(self.setting.sites, self.causes, strict=True):
            excess = self._excess(site, cause, draws)
            if excess.min() < 0:
                floor = -(self.grid.hazards if cause is None else cause)
                # The far tail holds nobody, so what a power law does there is no concern.
                negative = negative | ((excess < floor) & (self.grid.years > 1e-6)).any(axis=(0, 1))
                excess = np.maximum(excess, floor)
            excesses.append(excess)
        return excesses, negative

    def _excess(self, site: Site, cause: Array | None, draws: Draws) -> Array:
        models, total = site.parts.get(self.setting.sex, ()), None
        err_weight = draws.factors.get("err_weight", site.err_weight or 0.0)
        for model in models:
            share: Array | float = 1.0 if len(models) == 1 else err_weight if model.scale == "err" else 1 - err_weight
            if model in site.weights:
                share = draws.chosen.get(model, site.weights[model])
            if not np.any(share):
                continue
            scale = share / draws.factors.get("ddref", self.setting.assumptions.ddref)
            if model.scale == "err":
                if cause is None:
                    raise InputError(
                        f"an ERR model needs the rates that it multiplies, but {self.setting.missing_rates()}"
                    )
                scale = scale * cause
            for excess, weight in self._by_model(site, model, draws):
                term = excess * (weight * scale)
                # Where it does not act, a term may be anything, even without bound.
                term = np.where(weight * scale != 0, term, 0) if model.terms or model in site.weights else term
                total = term if total is None else total + term
        return np.zeros(self.grid.ages.shape) if total is None else total

    @cached_property
    def _received(self) -> Callable[[float, Window], Array]:
        """By the latency and the window. No draw changes it."""

        @cache
        def received(latency: float, window: Window) -> Array:
            return replace(rules, latency=latency).received(doses, ages, window)

        rules, doses, ages = self.setting.assumptions, self.doses, self.grid.ages
        return received

    def _rules(self, site: Site, model: ExcessModel) -> Assumptions:
        rules = self.setting.assumptions
        return replace(rules, latency=site.latencies[model]) if model in site.latencies else rules

    def _by_increments(
        self, rules: Assumptions, model: ExcessModel, excess: Callable[[Mapping[Window, Array]], Array]
    ) -> Iterator[tuple[Array, Array | float]]:
        """A gradual onset delays what each dose adds to the excess. If the model curves, that is no smaller dose."""
        ages, order = self.grid.ages, np.argsort(self.doses.ages[:, 0], kind="stable")
        totals = {each: np.zeros(ages.shape) for each in model.dose_form.windows.values()}
        before = np.zeros(())
        doses = Doses(*(each[order] for each in self.doses))
        for dose, exposure_age, weight in rules.acting(doses, ages):
            ramp = rules.onset(ages - exposure_age)
            amount = np.where(ramp > 0, weight / ramp, 0) * (1 if dose is None else dose)
            totals = {each: total + amount * each.holds(exposure_age, ages) for each, total in totals.items()}
            yield (after := excess(totals)) - before, ramp
            before = after

    def _by_model(self, site: Site, model: ExcessModel, draws: Draws) -> Iterator[tuple[Array, Array | float]]:
        """The excess of each dose, or of their sum, with its weight."""
        rules, size = self._rules(site, model), draws.factors.get("dose", 1.0)
        values: Mapping[str, Array | float] = model.parameters
        if model in draws.parameters:
            values = dict(zip(model.parameters, draws.parameters[model], strict=True))
        person = np.maximum(self.grid.ages, 1), self.setting.sex, rules.covariates
        if model.dose_form.acts_on_total:
            first = np.where(self.doses.doses > 0, self.doses.ages, self.doses.ages.max(axis=0)).min(axis=0)

            def excess(totals: Mapping[Window, Array]) -> Array:
                return model.dose_form.excess(values, lambda window: totals[window] * size, first, *person)

            if rules.sigmoid and model.dose_form.linearity != "linear":
                yield from self._by_increments(rules, model, excess)
            else:
                yield (
                    excess(
                        {window: self._received(rules.latency, window) for window in model.dose_form.windows.values()}
                    ),
                    1.0,
                )
            return
        for dose, exposure_age, weight in rules.acting(self.doses, self.grid.ages):
            if dose is None:
                yield (
                    model.evaluate(values, np.array(_SMALL_FRACTION), exposure_age, *person),
                    weight * size / _SMALL_FRACTION,
                )
            else:
                yield model.evaluate(values, dose * size, exposure_age, *person), weight

    def measures(self, draws: Draws = POINT) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            excesses, negative = self.excesses(draws)
            results = integrate(self.grid, self.causes, excesses)
        return results, negative
