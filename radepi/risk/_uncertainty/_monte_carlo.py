"""This module works out the measures of lifetime risk over the draws, and says how far to trust them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from radepi._core import (
    Array,
    InputError,
    Note,
    argument,
    check_limit,
    named,
    note,
    run_replicates,
    warn,
    whole,
    with_code,
)
from radepi.models import ExcessModel, normal_quantile
from radepi.risk._integration._calculation import LIFETIME, Calculation
from radepi.risk._integration._dose_sum import Draws
from radepi.risk._integration._integrator import Measures
from radepi.risk._integration._strata import Stratum
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._doses import Doses
from radepi.risk._scenario._factors import Uncertain
from radepi.risk._uncertainty._draws import draw, drawn_together, rays_of
from radepi.risk._uncertainty._paths import MOST_CASES, Paths, find_paths

# The calculations of one person each, with their weights in the mean.
Weighted = Sequence[tuple[float, Calculation]]
_CHUNK = 10_000  # draws that are made at a time; a seed's results depend on it
_BEYOND_LIMITS = 10  # draws outside the interval, or 5 on each side, under which its limits are called rough
_FEWEST_QUANTILES = 200  # steps between the even quantiles that stand in for draws
_NOT_FINITE = 1e100  # a draw beyond this counts as having overflowed


def models_with_error(sites: Sequence[Site]) -> list[bool]:
    """Return, for each model of each site, whether anything is known of its parameters' error."""
    return [
        model.covariance is not None or model.replicates is not None or model.contours is not None
        for model in _models_of(sites)
    ]


def _models_of(sites: Sequence[Site]) -> list[ExcessModel]:
    return [model for site in sites for model in site.models()]


def _sites_of(weighted: Weighted) -> Sequence[Site]:
    """Return the sites, which are the same in all the calculations."""
    _, calculation = weighted[0]
    return calculation.setting.sites


def is_weak(model: ExcessModel) -> bool:
    """Return whether the excess is too faint for its modifiers to be near normal."""
    names = list(model.parameters)
    if model.covariance is None or model.replicates is not None or "dose" not in names or len(names) == 1:
        return False
    index = names.index("dose")
    # As a rule of thumb, that is a dose coefficient under 3 standard errors from 0.
    return bool(model.parameters["dose"] ** 2 < 9 * model.covariance[index, index])


class Sample(NamedTuple):
    """A Sample holds the draws of a risk.

    Attributes
    ----------
    measures
        The measures by site and draw.
    years_lost
        The years lost for each case, of all sites together, by draw.
    profiled
        Whether parameters were drawn along a profile likelihood. A risk without bound is then infinite.
    exact
        Whether the draws are even quantiles, whose percentiles are the profile limits.
    """

    measures: Measures
    years_lost: Array
    profiled: bool
    exact: bool = False


def _evaluate(weighted: Weighted, drawn: Draws, size: int) -> tuple[Array, Array]:
    """Return the weighted mean of the measures as (sites, measures, draws), and the draws that hit a rate of 0."""
    totals = np.zeros((len(_sites_of(weighted)), len(Measures._fields), size))
    negative = np.zeros(size, bool)
    for weight, calculation in weighted:
        for start in range(0, size, calculation.block):
            part = slice(start, start + calculation.block)
            results, was_cut = calculation.measures(drawn.part(part))
            with np.errstate(invalid="ignore"):
                totals[..., part] += weight * results
            negative[part] |= was_cut
    return totals, negative


def _paths(weighted: Weighted, uncertain: Uncertain, level: float) -> dict[ExcessModel, Paths]:
    """Return the paths of each model that is drawn along its likelihood."""
    dose_shares = _dose_shares(uncertain)
    if not uncertain.parameters:
        return {}
    paths = {}
    for model, rays in rays_of(_sites_of(weighted)).items():
        measure = partial(_measures_at, weighted, dose_shares, model)
        with np.errstate(invalid="ignore"):
            paths[model] = find_paths(model, rays, measure, normal_quantile(level))
    return paths


def _dose_shares(uncertain: Uncertain) -> dict[float, float]:
    """Return the factors on the dose at which a path is judged, each with its share of the say."""
    if "dose" not in uncertain.sources:
        return {1.0: 1.0}
    # A curved model may have no excess at the median dose, so the highest of a fixed sample gets a small say.
    factors, by_dose = uncertain.only("dose").draw(201, np.random.default_rng(0))
    mean_factor = 1.0 if by_dose is None else by_dose.mean(axis=0)
    highest = float(np.max(factors.get("dose", 1.0) * mean_factor))
    return {highest: 0.01, 1.0: 0.99}


def _measures_at(weighted: Weighted, dose_shares: Mapping[float, float], model: ExcessModel, points: Array) -> Measures:
    """Return the measures of all sites for columns of one model's parameters. The other models keep their estimates."""
    size = points.shape[1]
    # A member of an average is judged alone, as it is in the draws that choose it.
    members = next((site.weights for site in _sites_of(weighted) if model in site.weights), {})
    alone = {member: np.full(size, member is model) for member in members}
    parts = []
    for dose, share in dose_shares.items():
        factors = {} if dose == 1 else {"dose": np.full(size, dose)}
        totals, _ = _evaluate(weighted, Draws({model: points}, factors, alone), size)
        parts.append(share * totals)
    return Measures.by_site(np.sum(parts, axis=0)).of_all_sites()


def _along_paths(
    weighted: Weighted, drawn: Draws, paths: Mapping[ExcessModel, Paths], radii: Mapping[ExcessModel, Array], size: int
) -> tuple[Array, Array, Array]:
    """Return the totals, the years lost for each case, and the draws that hit a rate of 0, each from its own path."""

    def along(measure: str) -> tuple[Array, Array, dict[ExcessModel, Array]]:
        """Return what `_evaluate` gives on one measure's paths, and the side on which each model has no bound."""
        parameters = dict(drawn.parameters)
        sides = {}
        for model, model_paths in paths.items():
            parameters[model], sides[model] = model_paths.parameters(getattr(model_paths, measure), radii[model])
        totals, negative = _evaluate(weighted, drawn._replace(parameters=parameters), size)
        return totals, negative, sides

    _, calculation = weighted[0]
    sites = calculation.setting.sites
    totals, negative, sides = along("lar")
    _mark_unbounded(totals, sites, sides)
    has_life_lost = calculation.setting.has_hazard and calculation.view == LIFETIME
    if not has_life_lost:
        return totals, np.full(size, np.nan), negative

    for_lle, _, sides = along("lle")
    _mark_unbounded(for_lle, sites, sides)
    Measures.by_site(totals).lle[:] = Measures.by_site(for_lle).lle
    for_years_lost, _, _ = along("years_lost")
    return totals, _years_lost(for_years_lost), negative


def _mark_unbounded(totals: Array, sites: Sequence[Site], model_sides: Mapping[ExcessModel, Array]) -> None:
    """Make the totals infinite in the draws where a site's risk has no bound. A side is -1, 1, or 0 for neither."""
    measures = Measures.by_site(totals)
    for index, site in enumerate(sites):
        sides = np.zeros(totals.shape[-1])
        for model in site.models():
            if model in model_sides:
                sides += model_sides[model]
        # A draw can also run off where its path did not, as with a high dose. NaN counts as running off upwards.
        lar = measures.lar[index]
        has_run_off = ~(np.abs(lar) < MOST_CASES)
        sides = np.where((sides == 0) & has_run_off, np.where(lar < 0, -1, 1), sides)
        for values in (lar, measures.reid[index], measures.elr[index], measures.lle):
            values[..., sides != 0] = np.inf * sides[sides != 0]


def _years_lost(totals: Array) -> Array:
    """Return LLE / REID of all sites together."""
    with np.errstate(all="ignore"):
        all_sites = Measures.by_site(totals).of_all_sites()
        return np.asarray(all_sites.lle / all_sites.reid)


def simulate(
    weighted: Weighted, uncertain: Uncertain, draws: int, seed: int, level: float, notes: list[Note]
) -> Sample:
    """Return the measures in each of the draws, and add notes on negative rates and rough limits."""
    sites = _sites_of(weighted)
    check_limit("draws", draws * len(sites), "Ask for fewer; each site counts.")
    work = draws * sum(calculation.evaluations() for _, calculation in weighted)
    check_limit("evaluations of the excess rate in one risk calculation", work, "Ask for fewer draws.")
    paths = _paths(weighted, uncertain, level)

    def task(rng: np.random.Generator, size: int) -> Array:
        """Return a row for each draw: its totals, then the years lost, then whether it hit a rate of 0."""
        drawn, radii = draw(sites, paths, uncertain, rng, size)
        if paths:
            totals, years_lost, negative = _along_paths(weighted, drawn, paths, radii, size)
        else:
            totals, negative = _evaluate(weighted, drawn, size)
            years_lost = _years_lost(totals)
        return np.vstack([totals.reshape(-1, size), years_lost, negative]).T

    rows = run_replicates(task, draws, seed=seed, chunk=_CHUNK, what="draws")
    totals, (years_lost, negative) = np.split(rows.T, [-2])
    if negative.any():
        text = f"In {negative.sum():,.0f} draws the excess would make a rate negative; that rate is held at 0."
        can_move_a_limit = negative.mean() > (1 - level) / 2
        if can_move_a_limit:
            notes.append(warn("negative-draws", text))
        else:
            notes.append(note("negative-draws", text))
    notes += _rough_limits(paths)
    return Sample(Measures.by_site(totals.reshape(len(sites), -1, draws)), years_lost, bool(paths))


def _rough_limits(paths: Mapping[ExcessModel, Paths]) -> Iterator[Note]:
    """Yield a warning for each model whose paths may miss a limit."""
    for model, model_paths in paths.items():
        if model_paths.from_lower_maxima:
            yield warn(
                "rough-limits",
                f"A limit of the risk by {model.provenance} lies near a lower maximum of its likelihood, and is rough.",
            )
    for model, model_paths in paths.items():
        if model_paths.is_rough:
            yield warn(
                "rough-limits",
                f"The likelihood of {model.provenance} is lopsided, or has many parameters. So a limit of the risk "
                "may be out by more than 3% of the interval's width. With seven parameters or more, the upper can be "
                "far too low.",
            )


def draw_sample(
    sites: Sequence[Site],
    strata: Sequence[Stratum],
    doses: Doses,
    uncertain: Uncertain,
    draws: int,
    seed: int,
    level: float,
    view: str,
    notes: list[Note],
) -> Sample | None:
    """Return the draws of the risk, averaged over the strata; or None if nothing is uncertain or none are wanted."""
    has_error = models_with_error(sites)
    draws = whole(named("the number of draws", "draws"), draws)
    if not draws:
        return None
    if not any(has_error) and not uncertain.sources:
        notes.append(note("no-intervals", "No intervals: the model has neither a covariance nor bootstrap replicates."))
        return None
    whole(named("the number of draws", "draws"), draws, 2)

    people = _people(strata, doses, view)
    exact = _needs_one_deviate(sites, uncertain)
    if exact:
        draws = _count_quantiles(level)
    remarks = list(_too_few_draws(draws, level, exact=exact))
    sample = simulate(people, uncertain, draws, seed, level, remarks)._replace(exact=exact)
    usable = _usable_draws(sample, draws)

    notes.append(_how_drawn(sample, uncertain, draws, seed, of_parameters=any(has_error)))
    notes += _doubts(_models_of(sites), has_error)
    notes += remarks
    if usable.all():
        return sample
    notes.append(warn("replicates-failed", f"{(~usable).sum():,} draws gave no finite risk and are left out."))
    return Sample(Measures(*(values[..., usable] for values in sample.measures)), sample.years_lost[usable], False)


def _people(strata: Sequence[Stratum], doses: Doses, view: str) -> Weighted:
    """Return a calculation for each person who has a weight in a stratum, with that weight."""
    people = []
    for setting, weights in strata:
        for index in np.flatnonzero(weights):
            person = doses.people(slice(index, index + 1))
            people.append((weights[index], Calculation(setting, person, view=view)))
    return people


def _needs_one_deviate(sites: Sequence[Site], uncertain: Uncertain) -> bool:
    """Return whether all that is uncertain follows one deviate along paths. No random draws are then needed."""
    groups = list(drawn_together(sites))
    if uncertain.sources or len(groups) != 1:
        return False
    all_have_rays = set(groups[0]) == rays_of(sites).keys()
    is_average = bool(sites[0].weights)
    return all_have_rays and not is_average


def _count_quantiles(level: float) -> int:
    """Return how many even quantiles of one deviate are enough to hold the limits at this level."""
    steps = math.ceil(round(_BEYOND_LIMITS / (1 - level), 6))  # rounded, since 1 - level is not exact in binary
    steps = max(steps, _FEWEST_QUANTILES)
    return min(steps + 1, _CHUNK)  # they are even only within one chunk


def _too_few_draws(draws: int, level: float, *, exact: bool) -> Iterator[Note]:
    """Yield a warning if the limits rest on very few draws."""
    if (draws - 1) * (1 - level) < _BEYOND_LIMITS - 1e-6:
        remedy = "Use a lower level." if exact else f"Raise {argument('draws')}."
        text = f"Under 5 of the {draws:,} draws lie beyond each limit, so the limits are rough."
        yield warn("rough-limits", text, remedy)


def _usable_draws(sample: Sample, draws: int) -> Array:
    """Return which draws count, and refuse a sample in which most do not. An infinite profiled draw is a result."""
    usable: Array = sample.measures.bounded_by(_NOT_FINITE) | sample.profiled
    if usable.sum() < max(2, draws / 2):
        raise InputError(
            "most draws give an excess rate without bound: the model is too uncertain for an interval. Give "
            f"{argument('draws', 0)}."
        )
    return usable


def _how_drawn(sample: Sample, uncertain: Uncertain, draws: int, seed: int, *, of_parameters: bool) -> Note:
    """Return the note that says what the intervals allow for."""
    caveat = "nothing else is counted as uncertain."
    if sample.exact:
        return note("profile-limits", f"Intervals by the profile likelihood; {caveat}")
    sources = uncertain.sources
    if of_parameters and sample.profiled:
        sources = ["the model's parameters along their profile likelihood", *sources]
    elif of_parameters:
        sources = ["the model's parameters", *sources]
    return note("draws", f"Intervals from {draws:,} draws (seed {seed}) of {', '.join(sources)}; {caveat}")


def _doubts(models: Sequence[ExcessModel], has_error: Sequence[bool]) -> Iterator[Note]:
    """Yield the reasons why draws of these models may give intervals that cover too little."""
    # The replicates of a fit with errors in dose are draws from its mixture, and no bootstrap.
    if any(model.replicates is not None and not with_code(model.notes, "dose-error") for model in models):
        yield warn("bias-left-out", "Bootstrap replicates show a method's scatter and leave out its bias.")
    if any(is_weak(model) and not model.contours for model in models):
        yield warn(
            "weak-fit",
            "A dose coefficient is under 3 standard errors from 0; normal draws from so weak a fit cover less "
            "than they claim. A model fitted by this release carries its likelihood instead.",
        )
    if any(has_error) and not all(has_error):
        text = "Some of the models have no covariance and are held fixed, so the intervals are too narrow."
        yield warn("models-held-fixed", text)
