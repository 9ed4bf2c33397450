"""Seeded draws of the models' parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from radepi._core import (
    Array,
)
from radepi.models import ExcessModel, Rays, normal_rays, skewed, square_root
from radepi.risk._integration._dose_sum import Draws
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._factors import Uncertain
from radepi.risk._uncertainty._paths import Paths, deviates


def drawn_together(sites: Sequence[Site]) -> Iterator[tuple[ExcessModel, ...]]:
    """The ERR and the EAR of a transfer come from the same cases. Drawn apart, their errors would cancel."""
    for site in sites:
        yield from dict.fromkeys(site.parts.values())


def rays_of(sites: Sequence[Site]) -> dict[ExcessModel, Rays]:
    """Of each model that has contours, and of the other half of its transfer."""
    found = {}
    for models in drawn_together(sites):
        drawn = [model for model in models if model.replicates is None]
        for model in drawn if any(model.contours for model in drawn) else ():
            if model.contours:
                found[model] = model.contours.rays
            elif model.covariance is not None:
                found[model] = normal_rays(np.array(list(model.parameters.values())), model.covariance)
    return found


def draw(
    sites: Sequence[Site],
    paths: Mapping[ExcessModel, Paths],
    uncertain: Uncertain,
    rng: np.random.Generator,
    size: int,
) -> tuple[Draws, dict[ExcessModel, Array]]:
    """The draws, and for each model that has paths its deviates instead."""
    parameters = {}
    radii: dict[ExcessModel, Array] = {}
    chosen: dict[ExcessModel, Array] = {}
    weights = {model: weight for site in sites for model, weight in site.weights.items()}
    for models in drawn_together(sites) if uncertain.parameters else ():
        shared: dict[str, Array] = {}
        if models[0] in weights:
            # In proportion to the weights, and each with its own even spread of deviates.
            picks = np.searchsorted(
                np.cumsum([weights[model] for model in models]), (rng.permutation(size) + 0.5) / size
            )
            chosen |= {model: picks == index for index, model in enumerate(models)}
            for model in (model for model in models if model in paths):
                radii[model] = np.zeros(size)
                radii[model][chosen[model]] = deviates(rng, int(chosen[model].sum()))
        elif on_paths := [model for model in models if model in paths]:
            radii |= dict.fromkeys(on_paths, deviates(rng, size))
        for model in (each for each in models if each not in paths):
            if model.replicates is not None:
                parameters[model] = model.replicates[rng.integers(len(model.replicates), size=size)].T.copy()
            elif model.covariance is not None:
                shared |= {name: rng.standard_normal(size) for name in model.parameters if name not in shared}
                parameters[model] = _around(
                    model, model.covariance, np.array([shared[name] for name in model.parameters])
                )
    factors, doses = uncertain.draw(size, rng)
    return Draws(parameters, factors, chosen, doses), radii


def _around(model: ExcessModel, covariance: Array, deviates: Array) -> Array:
    values: Array = np.array(list(model.parameters.values()))[:, None] + square_root(covariance) @ deviates
    for row, (name, centre) in enumerate(model.parameters.items()):
        if name in model.lognormal or name in model.percentiles:
            values[row] = skewed(values[row], centre, np.sqrt(covariance[row, row]), model.percentiles.get(name))
    return values
