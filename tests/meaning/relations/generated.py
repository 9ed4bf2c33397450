"""Small data sets and models, drawn by Hypothesis, and the comparison of two fits that must be the same.

RADEPI_EXAMPLES multiplies the number of examples, as in RADEPI_EXAMPLES=100 for a long run.
"""

import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings, strategies as st

from radepi import ConvergenceError, InputError
from radepi.models import Term, limits_of

SEEDS = st.integers(0, 2**32 - 1)


def examples(usual):
    # A seed has no simpler neighbour, so shrinking would only take time.
    return settings(max_examples=usual * int(os.environ.get("RADEPI_EXAMPLES", "1")), phases=[Phase.generate])


@st.composite
def tables(draw, sizes=(15, 60, 600)):
    """A person-year table, with about as many cases as one of the sizes."""
    rng, count = np.random.default_rng(draw(SEEDS)), draw(st.sampled_from([18, 30, 48]))

    def column(*values):
        return rng.permutation(np.resize(values, count))

    rows = pd.DataFrame(
        {
            "sex": column("male", "female"),
            "plant": column("a", "b", "c"),
            "exposure_age": column(10.0, 25, 40),
            "age": column(52.0, 66, 81),
            "dose": column(0, 0, 0.2, 0.5, 1, 3),
            "person_years": rng.uniform(500, 3000, count).round(),
        }
    )
    err = draw(st.sampled_from([0, 0.5, 2])) * rows["dose"] * np.exp(-0.02 * (rows["exposure_age"] - 30))
    weights = rows["person_years"] * (rows["age"] / 70) ** 2 * (1 + err)
    cases = rng.multinomial(draw(st.sampled_from(sizes)), weights / weights.sum())
    return rows.assign(cases=cases)


# Each part of a model as the shorthand, as a term and in a script.
RESPONSES = {"linear": ["dose"], "linear-quadratic": ["dose", "dose^2"], "quadratic": ["dose^2"]}
MODIFIERS = {"exposure_age": "(exposure_age-30)/10", "age": "log(age/70)"}


@dataclass(frozen=True)
class Model:
    scale: str
    is_stratified: bool
    response: str
    modifiers: tuple[str, ...]

    @property
    def baseline(self):
        if self.is_stratified:
            return {"model": self.scale, "strata": ["sex", "age"]}
        return {"model": self.scale, "baseline": "sex+age"}

    @property
    def shorthand(self):
        return {**self.baseline, "dose_response": self.response, "modifiers": self.modifiers}

    @property
    def term(self):
        log_linear = [MODIFIERS[name] for name in self.modifiers if name != "sex"]
        return Term(RESPONSES[self.response], log_linear, ["sex"] if "sex" in self.modifiers else [])

    @property
    def terms(self):
        return {**self.baseline, "terms": {"r": self.term}}

    def without(self, modifier):
        return replace(self, modifiers=tuple(name for name in self.modifiers if name != modifier))


@st.composite
def models(draw, fewest_modifiers=0):
    scale = draw(st.sampled_from(["err", "err", "ear"]))
    names = st.sampled_from([*MODIFIERS, "sex"])
    modifiers = draw(st.lists(names, min_size=fewest_modifiers, max_size=2, unique=True))
    response = draw(st.sampled_from(["linear", *RESPONSES]))
    return Model(scale, scale == "err" and draw(st.booleans()), response, tuple(sorted(modifiers)))


@st.composite
def cohorts(draw):
    """People with one dose each. Some are exposed during follow-up, and some never. Whole ages give ties."""
    rng, count = np.random.default_rng(draw(SEEDS)), draw(st.sampled_from([25, 60]))
    entry = rng.uniform(20, 40, count)
    times = pd.DataFrame({"a0": entry, "a1": entry + rng.uniform(5, 40, count)})
    times["treated"] = entry + rng.uniform(-10, 15, count)
    people = times.round(draw(st.sampled_from([0, 3])))
    people.loc[: draw(st.sampled_from([-1, 5])), "treated"] = np.nan
    doses = np.where(people["treated"].isna(), 0, rng.exponential(1, count).round(2))
    dead = rng.random(count) < 0.4 + 0.1 * np.minimum(doses, 3)
    return people.assign(id=range(count), dose=doses, dead=dead.astype(int), other=(rng.random(count) < 0.5) * ~dead)


FOLLOW_UP = {"entry": "a0", "exit": "a1", "event": "dead"}


def attempt(fitter, *data, **options):
    """Return the fit, or None if it is refused."""
    try:
        return fitter(*data, **options)
    except (InputError, ConvergenceError):
        return None


def is_determined(fit):
    """Where the likelihood has no single finite peak, only its height has one right value."""
    is_flat = fit.covariance is None and not fit.at_edge
    return fit.is_finite and not is_flat and "several-maxima" not in codes_of(fit)


def codes_of(result):
    return {each.code for each in result.warnings}


def numbers_of(estimate, factor=1.0):
    """The estimate, its limits and the ends of its gaps, in another unit."""
    return [factor * value for value in (estimate.estimate, *limits_of(estimate), *np.ravel(estimate.gaps))]


def assert_same_estimate(first, second, factor=1.0):
    own, other = numbers_of(first, factor), numbers_of(second)
    size = max(abs(value) for value in other if np.isfinite(value))
    assert own == pytest.approx(other, rel=2e-3, abs=2e-3 * size + 1e-6, nan_ok=True)  # NaN is a limit that failed


def assert_same_height(first, second):
    """Return whether both were fitted. Neither may be refused alone."""
    assert (first is None) == (second is None)
    if first is not None:
        assert first.deviance == pytest.approx(second.deviance, abs=1e-3)
    return first is not None


def assert_same_fit(first, second):
    """For two fits whose parameters correspond in order."""
    if first is None or second is None:
        assert first is second
        return
    own, other = first.parameters, second.parameters
    assert_same_height(first, second)
    if is_determined(first) and is_determined(second):
        for pair in zip(own.values(), other.values(), strict=True):
            assert_same_estimate(*pair)
