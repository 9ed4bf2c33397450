"""The seldom-used branches of baseline formulas, of the items of an excess, and of the search.

Expected values follow from the definitions, or from a derivation that stands beside the test.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import chi2

from radepi import ConvergenceError, InputError, fitting
from radepi.fitting._regression._designs._r_evaluation import evaluate
from radepi.fitting._regression._designs._r_syntax import python_tree
from radepi.fitting._regression._designs._r_terms import parse_formula
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.fitting._regression._search._find import find_maximum, finite_maximum
from radepi.fitting._regression._search._step import shortest_within
from tests.helpers import warned

COLUMNS = {
    "x": pd.Series([1.0, 2.0, 3.0, 4.0]),
    "same": pd.Series([5.0] * 4),
    "left": pd.Series(["a.b", "a", "a", "a"]),
    "right": pd.Series(["c", "b.c", "c", "c"]),
}


def value_of(text):
    return evaluate(python_tree(text), COLUMNS, {})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("seq(3)", [1, 2, 3]),
        ("seq(2, by=3, length.out=3)", [2, 5, 8]),
        ("seq(2, length.out=3)", [2, 3, 4]),
        ("log(1000, 10)", 3),
        ("sqrt([4, 9])", [2, 3]),
        ("list(range(1, 4))", [1, 2, 3]),
        ("x[x > 2]", [3, 4]),
    ],
)
def test_values_of_functions(text, expected):
    np.testing.assert_array_equal(value_of(text), expected)


def test_a_linear_b_spline_with_its_bounds_in_formulaics_positions():
    # Without an inner knot or an intercept, the one column rises from 0 at the lower bound to 1 at the upper.
    (column,) = value_of("bs(x, NULL, NULL, 1, FALSE, 0, 8)").values()
    np.testing.assert_allclose(column, COLUMNS["x"] / 8)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("factor(x, levels=c(1, 1, 2))", "a level is there twice"),
        ("factor(x, labels=c('a', 'b'))", "4 levels and 2 labels"),
        ("relevel(factor(x), 7)", "ref=7 counts the levels"),
        ("interaction(left, right)", "two combinations have one name"),
        ("cut(x, c(0, 2, 2, 5))", "repeat"),
        ("cut(same, 3)", "nothing to cut"),
        ("cut(x, c(0, 2, 5), c('a', 'b'))", "name the arguments"),
        ("cut(x, c(0, 2, 5), labels='a')", "2 intervals and 1 labels"),
        ("ifelse(x * np.nan, 1, 2)", "test is not a number"),
        ("seq(1, 5, 1, 5)", "two of to, by and length.out"),
        ("seq(1, 5, -1)", "do not lead from 1 to 5"),
        ("ns(same, df=2)", "two different boundary knots"),
        ("ns(x, df=1.5)", "df must be a whole number"),
        ("bs(x, Boundary.knots=c(0, 5), lower_bound=0)", "Give one of them"),
        ("poly(x, same)", "takes one column"),
        ("log(x]", "closes no bracket"),
        ("log(x,, 2)", "cannot be read"),
    ],
)
def test_a_variable_that_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        value_of(text)


def test_a_leading_plus_changes_nothing_and_a_string_is_no_term():
    assert parse_formula("+a + b").terms == (("a",), ("b",))
    with pytest.raises(InputError, match="is not a term"):
        parse_formula("a + 'b c'")


@pytest.fixture
def doses():
    """Return rows with 1,000 person-years each, and cases that are exactly 10 (1 + dose)."""
    dose = np.arange(5.0)
    return pd.DataFrame({"cases": 10 * (1 + dose), "person_years": 1000.0, "dose": dose, "other": [0, 1, 0, 2, 1]})


def test_a_spline_takes_its_knots_from_the_cases(doses):
    # The cases add up to 10, 30, 60, 100 and 150. So 10%, 50% and 90% of them are reached at the doses 1, 3 and 4.
    by_df = fitting.fit_excess(doses, baseline="1", terms={"r": "spline(dose, df=2)"})
    by_knots = fitting.fit_excess(doses, baseline="1", terms={"r": "spline(dose,1,3,4)"})
    assert list(by_df.params.index) == list(by_knots.params.index)
    # By default there are four knots, at 0, 2, 3 and 4. Any spline fits the straight line exactly.
    assert fitting.fit_excess(doses, baseline="1", terms={"r": "spline(dose)"}).deviance == pytest.approx(0, abs=1e-8)
    with pytest.raises(InputError, match="too few distinct values"):
        fitting.fit_excess(doses, baseline="1", terms={"r": "spline(dose, df=5)"})


@pytest.mark.parametrize("breaks", ["0, 1, 3", "-inf, 0, 1, 3"])
def test_a_first_break_at_zero_is_dropped(doses, breaks):
    # The three categories have 10, 25 and 45 cases a row.
    fit = fitting.fit_excess(doses, baseline="1", terms={"r": f"cut(dose, {breaks})"})
    np.testing.assert_allclose(fit.params.iloc[-2:], [1.5, 3.5], rtol=1e-6)


def test_a_weight_on_an_item_with_its_own_coefficient_is_doubted(doses):
    assert "term-doubtful" in warned(fitting.fit_excess(doses, baseline="1", terms={"r": "dose + 10*other"}))


def test_a_prediction_whose_lower_limit_is_the_edge():
    # With no case in the 10 person-years at 1 Gy, the ERR can go down to -1, where that row's rate is 0.
    rows = pd.DataFrame({"cases": [20, 3, 0], "person_years": [1000.0, 100, 10], "dose": [0, 0.1, 1]})
    fit = fitting.fit_excess(rows, baseline="1", terms={"r": "dose"})

    def deviance(slope):
        means = rows["person_years"] * (1 + slope * rows["dose"])
        means *= rows["cases"].sum() / means.sum()
        return 2 * rows["cases"][:2] @ np.log(rows["cases"][:2] / means[:2])

    cut = fit.deviance + chi2.ppf(0.95, 1)
    assert deviance(-1) < cut
    highest_slope = brentq(lambda slope: deviance(slope) - cut, 0, 1000)
    predicted = fit.predict(pd.DataFrame({"dose": [0.5]})).iloc[0]
    np.testing.assert_allclose(
        [predicted["excess_low"], predicted["excess_high"]], [-0.5, highest_slope / 2], rtol=1e-3
    )


def test_a_group_without_cases_has_no_finite_maximum():
    baseline = np.array([[1.0, 1], [0, 1]])
    one_group = Poisson(baseline=baseline, cases=np.array([5.0, 0]), person_years=np.ones(2))
    with pytest.raises(ConvergenceError, match="group has no finite estimate"):
        finite_maximum(one_group, ["level", "group"], "rows")
    no_cases = Poisson(baseline=baseline, cases=np.zeros(2), person_years=np.ones(2))
    with pytest.raises(InputError, match="no cases"):
        find_maximum(no_cases, ["level", "group"], {}, "rows")


def test_constraints_that_have_overflowed_give_no_step():
    with np.errstate(all="ignore"):
        assert shortest_within(np.array([[np.inf, 1.0]]), np.ones(1)) is None


def test_a_prediction_whose_limits_overflow_still_has_its_estimate():
    from benchmarks.search import problem

    rows = problem(25)[1]
    far, centred = (
        fitting.fit_excess(rows, baseline="z", terms={"r": f"dose; exp={modifier}"}) for modifier in ("born", "z")
    )
    row = rows.iloc[[rows["dose"].argmax()]]
    assert far.predict(row)["excess"].item() == pytest.approx(centred.predict(row, method="wald")["excess"].item())
