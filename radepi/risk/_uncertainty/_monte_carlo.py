"""The measures of lifetime risk over the draws."""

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

Weighted = Sequence[tuple[float, Calculation]]
_CHUNK = 10_000


def is_uncertain(sites: Sequence[Site]) -> list[bool]:
    return [
        any(each is not None for each in (model.covariance, model.replicates, model.contours))
        for site in sites
        for model in site.models()
    ]


def is_weak(model: ExcessModel) -> bool:
    """Whether the excess is too faint for its modifiers to be near normal."""
    names = list(model.parameters)
    if model.covariance is None or model.replicates is not None or "dose" not in names or len(names) == 1:
        return False
    index = names.index("dose")
    return bool(model.parameters["dose"] ** 2 < 9 * model.covariance[index, index])


class Sample(NamedTuple):
    """The measures by site and draw. With `profiled` draws a risk without bound is infinite.

    `exact` draws are even quantiles, whose percentiles are the profile limits.
    """

    measures: Measures
    years_lost: Array
    profiled: bool
    exact: bool = False


def _evaluate(weighted: Weighted, drawn: Draws, size: int) -> tuple[Array, Array]:
    """The weighted mean of the measures by site and draw, and the draws that hit a rate of 0."""
    totals = np.zeros((len(weighted[0][1].setting.sites), len(Measures._fields), size))
    negative = np.zeros(size, bool)
    for weight, calculation in weighted:
        for start in range(0, size, calculation.block):
            part = slice(start, start + calculation.block)
            results, cut = calculation.measures(drawn.part(part))
            with np.errstate(invalid="ignore"):
                totals[..., part] += weight * results
            negative[part] |= cut
    return totals, negative


def _paths(weighted: Weighted, uncertain: Uncertain, level: float) -> dict[ExcessModel, Paths]:
    # A curved model may have no excess at the median dose, so the higher doses get a small say in its path.
    doses = {1.0: 1.0}
    if "dose" in uncertain.sources:
        common, each = uncertain.only("dose").draw(201, np.random.default_rng(0))
        doses = {float(np.max(common.get("dose", 1.0) * (1.0 if each is None else each.mean(axis=0)))): 0.01, 1.0: 0.99}

    def measure(model: ExcessModel, points: Array) -> Measures:
        size = points.shape[1]
        members = next((site.weights for site in weighted[0][1].setting.sites if model in site.weights), {})
        alone = {member: np.full(size, member is model) for member in members}
        totals = [
            share
            * _evaluate(
                weighted, Draws({model: points}, {"dose": np.full(size, dose)} if dose != 1 else {}, alone), size
            )[0]
            for dose, share in doses.items()
        ]
        return Measures.by_site(np.sum(totals, axis=0)).of_all_sites()

    rays = rays_of(weighted[0][1].setting.sites) if uncertain.parameters else {}
    with np.errstate(invalid="ignore"):
        return {
            model: find_paths(model, rays[model], partial(measure, model), normal_quantile(level)) for model in rays
        }


def _along_paths(
    weighted: Weighted, drawn: Draws, paths: Mapping[ExcessModel, Paths], radii: Mapping[ExcessModel, Array], size: int
) -> tuple[Array, Array, Array]:
    """Each measure from its own path: the totals, the years lost for each case, and the draws that hit a rate of 0."""
    sites, found = weighted[0][1].setting.sites, {}
    is_whole = weighted[0][1].setting.has_hazard and weighted[0][1].view == LIFETIME
    for name in ("lar", "lle", "years_lost") if is_whole else ("lar",):
        moved = {model: own.parameters(getattr(own, name), radii[model]) for model, own in paths.items()}
        parameters = {**drawn.parameters, **{model: points for model, (points, _) in moved.items()}}
        totals, negative = _evaluate(weighted, drawn._replace(parameters=parameters), size)
        measures = Measures.by_site(totals)
        for index, site in enumerate(sites if name != "years_lost" else ()):
            sides = sum((moved[model][1] for model in site.models() if model in moved), np.zeros(size))
            lost = ~(np.abs(measures.lar[index]) < MOST_CASES)
            sides = np.where((sides == 0) & lost, np.where(measures.lar[index] < 0, -1, 1), sides)
            for values in (measures.lar[index], measures.reid[index], measures.elr[index], measures.lle):
                values[..., sides != 0] = np.inf * sides[sides != 0]
        found[name] = totals, negative
    totals, negative = found["lar"]
    if not is_whole:
        return totals, np.full(size, np.nan), negative
    Measures.by_site(totals).lle[:] = Measures.by_site(found["lle"][0]).lle
    return totals, _years_lost(found["years_lost"][0]), negative


def _years_lost(totals: Array) -> Array:
    with np.errstate(all="ignore"):
        whole = Measures.by_site(totals).of_all_sites()
        return np.asarray(whole.lle / whole.reid)


def simulate(
    weighted: Weighted, uncertain: Uncertain, draws: int, seed: int, level: float, notes: list[Note]
) -> Sample:
    sites = weighted[0][1].setting.sites
    check_limit("draws", draws * len(sites), "Ask for fewer; each site counts.")
    work = draws * sum(calculation.evaluations() for _, calculation in weighted)
    check_limit("evaluations of the excess rate in one risk calculation", work, "Ask for fewer draws.")
    paths = _paths(weighted, uncertain, level)

    def task(rng: np.random.Generator, size: int) -> Array:
        drawn, radii = draw(sites, paths, uncertain, rng, size)
        if paths:
            totals, years_lost, negative = _along_paths(weighted, drawn, paths, radii, size)
        else:
            totals, negative = _evaluate(weighted, drawn, size)
            years_lost = _years_lost(totals)
        return np.vstack([totals.reshape(-1, size), years_lost, negative]).T

    drawn = run_replicates(task, draws, seed=seed, chunk=_CHUNK, what="draws")
    totals, (years_lost, negative) = np.split(drawn.T, [-2])
    if negative.any():
        text = f"In {negative.sum():,.0f} draws the excess would make a rate negative; that rate is held at 0."
        can_move_a_limit = negative.mean() > (1 - level) / 2
        notes.append(warn("negative-draws", text) if can_move_a_limit else note("negative-draws", text))
    for model in (model for model, own in paths.items() if own.from_lower_maxima):
        text = f"A limit of the risk by {model.provenance} lies near a lower maximum of its likelihood, and is rough."
        notes.append(warn("rough-limits", text))
    for model in (model for model, own in paths.items() if own.is_rough):
        text = (
            f"The likelihood of {model.provenance} is lopsided, or has many parameters. So a limit of the risk may be "
            "out by more than 3% of the interval's width. With seven parameters or more, the upper can be far too low."
        )
        notes.append(warn("rough-limits", text))
    return Sample(Measures.by_site(totals.reshape(len(sites), -1, draws)), years_lost, bool(paths))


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
    """None if nothing is uncertain or no draws are wanted."""
    known, draws = is_uncertain(sites), whole(named("the number of draws", "draws"), draws)
    if not draws or not (any(known) or uncertain.sources):
        if draws:
            notes.append(
                note("no-intervals", "No intervals: the model has neither a covariance nor bootstrap replicates.")
            )
        return None
    whole(named("the number of draws", "draws"), draws, 2)
    people = [
        (share[i], Calculation(setting, doses.people(slice(i, i + 1)), view=view))
        for setting, share in strata
        for i in np.flatnonzero(share)
    ]
    remarks: list[Note] = []
    groups = list(drawn_together(sites))
    exact = (
        not uncertain.sources and len(groups) == 1 and set(groups[0]) == rays_of(sites).keys() and not sites[0].weights
    )
    if exact:  # the draws are quantiles of one deviate, and need only be enough to hold the level's
        draws = min(max(math.ceil(round(10 / (1 - level), 6)), 200), _CHUNK - 1) + 1
    if (draws - 1) * (1 - level) < 10 - 1e-6:
        remedy = "Use a lower level" if exact else f"Raise {argument('draws')}"
        remarks.append(
            warn(
                "rough-limits",
                f"Under 5 of the {draws:,} draws lie beyond each limit, so the limits are rough.",
                f"{remedy}.",
            )
        )
    sample = simulate(people, uncertain, draws, seed, level, remarks)
    usable = sample.measures.bounded_by(1e100) | sample.profiled
    if usable.sum() < max(2, draws / 2):
        raise InputError(
            "most draws give an excess rate without bound: the model is too uncertain for an interval. Give "
            f"{argument('draws', 0)}."
        )
    own = "the model's parameters along their profile likelihood" if sample.profiled else "the model's parameters"
    sources = [own, *uncertain.sources] if any(known) else uncertain.sources
    rest = "nothing else is counted as uncertain."
    if exact:
        notes.append(note("profile-limits", f"Intervals by the profile likelihood; {rest}"))
    else:
        notes.append(note("draws", f"Intervals from {draws:,} draws (seed {seed}) of {', '.join(sources)}; {rest}"))
    notes += [*_doubts([model for site in sites for model in site.models()], known), *remarks]
    if usable.all():
        return sample._replace(exact=exact)
    notes.append(warn("replicates-failed", f"{(~usable).sum():,} draws gave no finite risk and are left out."))
    return Sample(Measures(*(values[..., usable] for values in sample.measures)), sample.years_lost[usable], False)


def _doubts(models: Sequence[ExcessModel], known: Sequence[bool]) -> Iterator[Note]:
    if any(model.replicates is not None and not with_code(model.notes, "dose-error") for model in models):
        yield warn("bias-left-out", "Bootstrap replicates show a method's scatter and leave out its bias.")
    if any(is_weak(model) and not model.contours for model in models):
        yield warn(
            "weak-fit",
            "A dose coefficient is under 3 standard errors from 0; normal draws from so weak a fit cover less "
            "than they claim. A model fitted by this release carries its likelihood instead.",
        )
    if any(known) and not all(known):
        text = "Some of the models have no covariance and are held fixed, so the intervals are too narrow."
        yield warn("models-held-fixed", text)
