"""What each likelihood and each method for errors in dose offers, and what the regressions refuse."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from radepi import InputError, datasets, fitting, models

ROWS = pd.DataFrame({"cases": [10, 20, 30], "person_years": 1000.0, "dose": [0.0, 1.0, 2.0]})


def test_a_poisson_log_likelihood_is_the_sum_of_log_probabilities():
    # The counts lie on a straight line, so the fit is perfect.
    fit = fitting.fit_excess(ROWS)
    assert fit.log_likelihood == pytest.approx(poisson.logpmf(ROWS["cases"], ROWS["cases"]).sum())
    assert fit.background_cases().tolist() == pytest.approx([10, 10, 10], rel=1e-5)


def test_matched_pairs_have_the_conditional_log_likelihood():
    # The case is the exposed member in two pairs of three, so the odds ratio is 2.
    pairs = pd.DataFrame({"set": [1, 1, 2, 2, 3, 3], "cases": [1, 0] * 3, "dose": [1, 0, 1, 0, 0, 1]})
    fit = fitting.fit_matched(datasets.read_sets(pairs, set="set", case="cases"))
    assert fit.log_likelihood == pytest.approx(np.log(2 / 3 * 2 / 3 * 1 / 3))


def test_an_interval_is_at_the_fits_own_level_unless_one_is_given():
    fit = fitting.fit_excess(ROWS).at_level(0.9)
    assert [fit.interval("dose", level).level for level in (None, 0.95)] == [0.9, 0.95]


def test_the_score_statistic_is_that_of_the_test_for_trend():
    # Each row expects 20, so the score is 20 and its variance is 20 x (1 + 0 + 1).
    fit = fitting.fit_excess(ROWS, fixed={"dose": 0})
    assert fit.score_statistic("dose") == pytest.approx(20 / np.sqrt(40))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dose_response": "none", "modifiers": ["age"]}, "nothing to modify"),
        ({"dose_breaks": [1]}, "Give both, or neither"),
        ({"carry": True}, "apply to reference rates"),
        ({"terms": {"r": models.Term("dose")}, "dose_response": "quadratic"}, "shorthand for a term"),
        ({"units": {"dose": "mGy"}}, "is in Gy"),
        ({"modifiers": ["dose"]}, "cannot be a modifier"),
        ({"model": "ear", "combine": "multiplicative"}, "can only be added"),
    ],
)
def test_arguments_that_contradict_each_other_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fitting.fit_excess(ROWS, **options)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.model, "no excess model"),
        (lambda fit: fit.test(), "no excess to test"),
        (lambda fit: fit.by_dose(), "no dose response to show"),
    ],
)
def test_a_fit_without_an_excess_says_so(ask, message):
    with pytest.raises(InputError, match=message):
        ask(fitting.fit_excess(ROWS, dose_response="none"))


@pytest.mark.parametrize(
    ("first", "second", "obstacle"),
    [
        ({}, {"model": "ear"}, "one is an ERR and the other an EAR"),
        ({}, {}, "equally many parameters"),
        ({"fixed": {"dose": 1}}, {"fixed": {"dose": 2}}, "fixed at another value"),
    ],
)
def test_models_that_are_not_nested_are_refused(first, second, obstacle):
    with pytest.raises(InputError, match=obstacle):
        fitting.likelihood_ratio(fitting.fit_excess(ROWS, **first), fitting.fit_excess(ROWS, **second))
