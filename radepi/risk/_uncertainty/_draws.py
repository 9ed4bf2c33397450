"""This module makes seeded draws of the models' parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from radepi._core import Array
from radepi.models import ExcessModel, Rays, normal_rays, skewed, square_root
from radepi.risk._integration._dose_sum import Draws
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._factors import Uncertain
from radepi.risk._uncertainty._paths import Paths, deviates


def drawn_together(sites: Sequence[Site]) -> Iterator[tuple[ExcessModel, ...]]:
    """Yield the groups of models that share their random numbers, which are those of one site and sex.

    The ERR and the EAR of a transfer come from the same cases. Drawn apart, their errors would cancel.
    """
    for site in sites:
        yield from dict.fromkeys(site.parts.values())  # sexes that have the same models are one group


def rays_of(sites: Sequence[Site]) -> dict[ExcessModel, Rays]:
    """Return the rays of each model that has contours, and of the other half of its transfer."""
    rays = {}
    for models in drawn_together(sites):
        without_replicates = [model for model in models if model.replicates is None]
        if not any(model.contours for model in without_replicates):
            continue
        for model in without_replicates:
            if model.contours:
                rays[model] = model.contours.rays
            elif model.covariance is not None:
                rays[model] = normal_rays(np.array(list(model.parameters.values())), model.covariance)
    return rays


def draw(
    sites: Sequence[Site],
    paths: Mapping[ExcessModel, Paths],
    uncertain: Uncertain,
    rng: np.random.Generator,
    size: int,
) -> tuple[Draws, dict[ExcessModel, Array]]:
    """Return the draws, and for each model that has paths its deviates in place of its parameters.

    A seed's results depend on the order in which the random numbers are taken here.
    """
    parameters: dict[ExcessModel, Array] = {}
    radii: dict[ExcessModel, Array] = {}
    chosen: dict[ExcessModel, Array] = {}
    weights: dict[ExcessModel, float] = {}
    for site in sites:
        weights.update(site.weights)

    groups = drawn_together(sites) if uncertain.parameters else ()
    for models in groups:
        on_paths = [model for model in models if model in paths]
        is_average = models[0] in weights
        if is_average:
            chosen |= _choose_members(models, weights, rng, size)
            for model in on_paths:
                radii[model] = _deviates_where(chosen[model], rng)
        elif on_paths:
            radii |= dict.fromkeys(on_paths, deviates(rng, size))
        parameters |= _draw_parameters([model for model in models if model not in paths], rng, size)
    factors, doses = uncertain.draw(size, rng)
    return Draws(parameters, factors, chosen, doses), radii


def _choose_members(
    models: Sequence[ExcessModel], weights: Mapping[ExcessModel, float], rng: np.random.Generator, size: int
) -> dict[ExcessModel, Array]:
    """Return the draws in which each member of an average is the model. Their numbers follow the weights."""
    cumulated = np.cumsum([weights[model] for model in models])
    even_quantiles = (rng.permutation(size) + 0.5) / size
    picks = np.searchsorted(cumulated, even_quantiles)
    return {model: picks == index for index, model in enumerate(models)}


def _deviates_where(is_chosen: Array, rng: np.random.Generator) -> Array:
    """Return an even spread of deviates over the draws in which a member is chosen, and 0 in the others."""
    radii = np.zeros(len(is_chosen))
    radii[is_chosen] = deviates(rng, int(is_chosen.sum()))
    return radii


def _draw_parameters(models: Sequence[ExcessModel], rng: np.random.Generator, size: int) -> dict[ExcessModel, Array]:
    """Return draws of one group's parameters, from replicates or else a covariance. A model with neither has none."""
    parameters = {}
    normals: dict[str, Array] = {}  # the group's parameters of one name share their deviates
    for model in models:
        if model.replicates is not None:
            picks = rng.integers(len(model.replicates), size=size)
            parameters[model] = model.replicates[picks].T.copy()
        elif model.covariance is not None:
            for name in model.parameters:
                if name not in normals:
                    normals[name] = rng.standard_normal(size)
            parameters[model] = _around(model, model.covariance, np.array([normals[name] for name in model.parameters]))
    return parameters


def _around(model: ExcessModel, covariance: Array, normals: Array) -> Array:
    """Return estimate + covariance^(1/2) z for standard normal z, skewed where a coefficient was published so."""
    values: Array = np.array(list(model.parameters.values()))[:, None] + square_root(covariance) @ normals
    for row, (name, centre) in enumerate(model.parameters.items()):
        if name in model.lognormal or name in model.percentiles:
            values[row] = skewed(values[row], centre, np.sqrt(covariance[row, row]), model.percentiles.get(name))
    return values
