"""Seeded draws of the models' parameters, and of dose, DDREF and the transfer weight."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from radepi._core import (
    Array,
    InputError,
    choose,
)
from radepi.models import ExcessModel, Rays, normal_rays, square_root
from radepi.risk._integration._calculation import Draws
from radepi.risk._matching._sites import Site
from radepi.risk._uncertainty._paths import Paths, deviates

_ALLOWED = {"dose": (0.0, 1e3), "ddref": (1e-3, 1e3), "err_weight": (0.0, 1.0)}


class Distribution(Protocol):
    """Anything that draws as a frozen ``scipy.stats`` distribution does."""

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        """Random values.

        Parameters
        ----------
        size
            How many.
        random_state
            The generator to draw them from.
        """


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
    uncertain: Mapping[str, Distribution],
    rng: np.random.Generator,
    size: int,
) -> tuple[Draws, dict[ExcessModel, Array]]:
    """The draws, and for each model that has paths its deviates instead."""
    parameters = {}
    radii: dict[ExcessModel, Array] = {}
    chosen: dict[ExcessModel, Array] = {}
    weights = {model: weight for site in sites for model, weight in site.weights.items()}
    for models in drawn_together(sites):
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
                centre = np.array(list(model.parameters.values()))[:, None]
                parameters[model] = centre + square_root(model.covariance) @ np.array(
                    [shared[name] for name in model.parameters]
                )
    factors = {name: factor_values(name, uncertain[name], size, rng) for name in sorted(uncertain)}
    return Draws(parameters, factors, chosen), radii


def factor_values(name: str, distribution: Distribution, size: int, rng: np.random.Generator) -> Array:
    low, high = _ALLOWED[choose("uncertain quantity", name, _ALLOWED)]
    if not hasattr(distribution, "rvs"):
        raise InputError(f"what is given for {name} is not a distribution. Give one such as scipy.stats.uniform().")
    values: Array = np.asarray(distribution.rvs(size=size, random_state=rng), float)
    if not ((values >= low) & (values <= high)).all():
        raise InputError(
            f"the distribution of {name} gives values outside {low:g} to {high:g}. Choose one that stays inside."
        )
    return values


def medians(uncertain: Mapping[str, Distribution]) -> dict[str, float]:
    """Exact where a distribution knows its own, and otherwise that of a fixed sample."""
    found = {}
    for name, distribution in uncertain.items():
        exact = getattr(distribution, "median", None)
        sample = factor_values(name, distribution, 11 if exact else 100_001, np.random.default_rng(0))
        found[name] = float(f"{exact() if exact else np.median(sample):.12g}")
    return found
