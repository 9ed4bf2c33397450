"""How often the search misses the best of 200 random starts, on generated sparse tables.

The yardstick shares no code with radepi. Each model's deviance is written out below, and Nelder and Mead's simplex
climbs it from every start.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.measure import Row
from radepi import ConvergenceError, InputError, fitting
from radepi._core import Array, quietly

TABLES, STARTS = 1000, 200
MISS = 0.01  # of deviance


class Model(NamedTuple):
    """`rate` takes the table and a column of values for each parameter. It is NaN where a factor is negative."""

    options: dict[str, Any]
    size: int
    rate: Callable[..., Array]


def positive(factor: Array) -> Array:
    return np.where(factor >= 0, factor, np.nan)


def signed(value: Array) -> Array:
    """A slope from a number that is drawn evenly, so that the starts cover slopes from tiny to huge."""
    return np.sinh(value) / 3


MODELS = {
    "a covariate that follows the dose": Model(
        {"baseline": "x", "terms": {"r": "dose"}},
        3,
        lambda t, a, c, b: np.exp(a + c * t.x) * positive(1 + signed(b) * t.dose),
    ),
    "dose in the baseline too": Model(
        {"baseline": "dose", "terms": {"r": "dose"}},
        3,
        lambda t, a, c, b: np.exp(a + c * t.dose / 2) * positive(1 + signed(b) * t.dose),
    ),
    "linear-quadratic": Model(
        {"baseline": "sex", "terms": {"r": "dose + dose^2"}},
        4,
        lambda t, a, c, b, q: np.exp(a + c * t.s) * positive(1 + signed(b) * t.dose + signed(q) * t.dose**2),
    ),
    "curvature": Model(
        {"baseline": "1", "terms": {"r": "dose; times=dose"}},
        3,
        lambda t, a, b, q: np.exp(a) * positive(1 + signed(b) * t.dose + signed(q) * t.dose**2),
    ),
    "linear-exponential": Model(
        {"baseline": "1", "terms": {"r": "dose; exp=dose"}},
        3,
        lambda t, a, b, g: np.exp(a) * positive(1 + signed(b) * t.dose * np.exp(g * t.dose)),
    ),
    "a modifier far from 0": Model(
        {"baseline": "z", "terms": {"r": "dose; exp=born"}},
        4,
        lambda t, a, c, b, g: np.exp(a + c * t.z) * positive(1 + signed(b) * t.dose * np.exp(g * t.z)),
    ),
    "a modifier and sex": Model(
        {"baseline": "sex", "terms": {"r": "dose; exp=z; times=sex"}},
        5,
        lambda t, a, c, b, w, g: (
            np.exp(a + c * t.s) * positive(1 + (signed(b) + signed(w) * t.s) * t.dose * np.exp(g * t.z))
        ),
    ),
    "two exposures that multiply": Model(
        {"baseline": "z", "terms": {"r": "dose", "s": "x"}, "combine": "multiplicative"},
        4,
        lambda t, a, c, b, k: np.exp(a + c * t.z) * positive(1 + signed(b) * t.dose) * positive(1 + signed(k) * t.x),
    ),
    "EAR": Model(
        {"model": "ear", "baseline": "sex + z", "terms": {"r": "dose"}},
        4,
        lambda t, a, c, e, b: positive(np.exp(a + c * t.s + e * t.z) + signed(b) * t.dose),
    ),
    "EAR with a modifier": Model(
        {"model": "ear", "baseline": "z", "terms": {"r": "dose; exp=z"}},
        4,
        lambda t, a, c, b, g: positive(np.exp(a + c * t.z) + signed(b) * t.dose * np.exp(g * t.z)),
    ),
}


class Columns(NamedTuple):
    dose: Array
    x: Array
    z: Array
    s: Array


def sparse_table(rng: np.random.Generator) -> pd.DataFrame:
    """From 8 to 40 rows with about 8 to 60 cases in all. The true ERR per Gy is from -0.2 to 3."""
    count = rng.integers(8, 41)
    dose = rng.permutation(np.resize([0, 0.1, 0.5, 1, 0, 2, 4], count))
    z = rng.permutation(np.resize([-1, -0.5, 0, 0.5, 1], count))
    sign = rng.permutation(np.resize([-1, 1], count))
    x = np.abs(dose / 2 + rng.normal(0, rng.choice([0.05, 0.3, 1]), count)).round(2)
    years = rng.uniform(200, 2000, count).round()
    relative = np.exp(0.5 * z - 0.2 * sign) * (1 + rng.choice([-0.2, 0, 0.3, 1, 3]) * dose)
    cases = rng.poisson(rng.uniform(8, 60) * years * relative / (years @ relative))
    columns = {"dose": dose, "x": x, "z": z, "born": 1935 + 15 * z, "sex": np.where(sign < 0, "male", "female")}
    return pd.DataFrame({"cases": cases, "person_years": years, **columns})


def nelder_mead(function: Callable[[Array], Array], starts: Array, iterations: int) -> tuple[Array, Array]:
    """Minimise from all the starts at once. Return the best point of each simplex, and its value."""
    count, size = starts.shape
    simplex = starts[:, None] + 0.5 * np.vstack([np.zeros(size), np.eye(size)])
    values = function(simplex.reshape(-1, size)).reshape(count, size + 1)
    every = np.arange(count)[:, None]
    for _ in range(iterations):
        order = np.argsort(values, axis=1)
        simplex, values = simplex[every, order], values[every, order]
        centre = simplex[:, :-1].mean(axis=1)
        away = centre - simplex[:, -1]
        reflected = function(centre + away)
        # Expand after a new best, and otherwise contract: outside if the reflection beat the worst, or else inside.
        stretch = np.where(reflected < values[:, 0], 2.0, np.where(reflected < values[:, -1], 0.5, -0.5))
        second = function(centre + stretch[:, None] * away)
        takes_second = (second < reflected) & ((reflected < values[:, 0]) | (reflected >= values[:, -2]))
        value = np.where(takes_second, second, reflected)
        improves = value < values[:, -1]
        point = centre + np.where(takes_second, stretch, 1.0)[:, None] * away
        simplex[improves, -1], values[improves, -1] = point[improves], value[improves]
        if not improves.all():
            shrunk = (simplex[~improves] + simplex[~improves, :1]) / 2
            simplex[~improves] = shrunk
            values[~improves] = function(shrunk.reshape(-1, size)).reshape(-1, size + 1)
    best = values.argmin(axis=1)
    return simplex[every[:, 0], best], values.min(axis=1)


def best_of_random_starts(model: Model, table: pd.DataFrame, rng: np.random.Generator) -> float:
    cases, years = table["cases"].to_numpy(float), table["person_years"].to_numpy()
    columns = Columns(*(table[name].to_numpy() for name in ("dose", "x", "z")), np.where(table["sex"] == "male", -1, 1))
    seen = cases > 0

    def deviance(points: Array) -> Array:
        means = years * cases.sum() / years.sum() * model.rate(columns, *points.T[..., None])
        found = 2 * (np.log(cases[seen] / means[:, seen]) @ cases[seen] + means.sum(axis=1) - cases.sum())
        return np.where(np.isfinite(found), found, np.inf)

    with np.errstate(all="ignore"):
        drawn = rng.normal(0, 2.5, (50 * STARTS, model.size))
        points, values = nelder_mead(deviance, drawn[np.isfinite(deviance(drawn))][:STARTS], 50 * model.size)
        # A simplex can collapse against the edge, so the ten best start again.
        return float(nelder_mead(deviance, points[np.argsort(values)[:10]], 50 * model.size)[1].min())


def problem(number: int) -> tuple[str, pd.DataFrame, np.random.Generator]:
    rng = np.random.default_rng(number)
    while (table := sparse_table(rng))["cases"].sum() < 3:
        pass
    return list(MODELS)[number % len(MODELS)], table, rng


def trial(number: int) -> tuple[str, str]:
    name, table, rng = problem(number)
    try:
        with quietly():
            fit = fitting.fit_excess(table, **MODELS[name].options)
    except (ConvergenceError, InputError):
        return name, "refused"
    gap = fit.deviance - best_of_random_starts(MODELS[name], table, rng)
    return name, "missed" if gap > MISS else "higher" if gap < -MISS else "same"


def run() -> Iterator[Row]:
    found = Parallel(n_jobs=2)(delayed(trial)(number) for number in range(TABLES))
    for outcome, what in (
        ("missed", f"misses in {TABLES:,} tables"),
        ("refused", "fits that were refused"),
        ("higher", "fits that beat every random start"),
    ):
        models = Counter(name for name, own in found if own == outcome)
        yield Row(what, models.total(), "; ".join(f"{name}: {count}" for name, count in models.items()))
