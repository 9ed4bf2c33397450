"""The highest maximum and its confidence set, where they are hard to find. The right values are from R and SciPy."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from radepi import datasets, fitting, models, risk
from radepi.fitting._regression._search import _find
from radepi.fitting._regression._search._coordinates import Coordinates, free_terms
from tests.fitting.regression import data
from tests.helpers import limits, table, warned


@pytest.fixture
def excess(cli, pitfalls):
    return lambda command: cli("excess", *map(pitfalls.__class__, shlex.split(command)), "--format json").json


def numbers(estimate):
    return estimate["estimate"], estimate["low"], estimate["high"]


@pytest.mark.parametrize(
    ("command", "right", "deviance"),
    [
        ("corr.csv --baseline years", (2.87629, 1.29767, 5.72714), 2.61927),
        ("linexp.csv --baseline dose --term r=dose", (2.80524, 1.54028, 5.09707), 0.23634),
    ],
)
def test_a_baseline_that_follows_the_dose_hides_a_higher_maximum(excess, command, right, deviance):
    found = excess(command)
    assert numbers(*found["parameters"].values()) == pytest.approx(right, rel=1e-4)
    assert found["deviance"] == pytest.approx(deviance, abs=1e-5)
    assert "several-maxima" in found["note_codes"]


def test_cox_and_matched_fits_find_that_maximum_too(pitfalls):
    """With one time for all, Breslow's likelihood is that of the table."""
    rows = pd.read_csv(pitfalls / "corr.csv")
    people = rows.loc[rows.index.repeat(1000)].assign(entry=40, exit=50, set=1)
    people["event"] = (people.groupby(level=0).cumcount() < people["cases"]) * 1
    people = people.drop(columns=["cases", "person_years"]).reset_index(drop=True)
    fit = fitting.fit_cox(people, baseline="years", ties="breslow")
    assert (fit.params["dose"], *limits(fit.interval("dose"))) == pytest.approx((2.87629, 1.29767, 5.72714), rel=1e-4)


@pytest.mark.parametrize(
    ("file", "curvature", "gap"),
    [("curv2.csv", 1.73634, [-1.60297, 0.070562]), ("curv.csv", -2.83884, [-1.05248, 0.710907])],
)
def test_a_curvature_whose_set_is_in_two_pieces(excess, file, curvature, gap):
    found = excess(f"{file} --baseline 1 --term 'r=dose;times=dose'")
    estimate = found["parameters"]["r.times.dose"]
    assert estimate["estimate"] == pytest.approx(curvature, rel=1e-5)
    assert estimate["gaps"] == [pytest.approx(gap, rel=1e-4)]
    assert (estimate["low_status"], estimate["high_status"]) == ("unbounded", "unbounded")
    assert "confidence-gap" in found["note_codes"]


@pytest.mark.parametrize("style", ["table", "markdown", "latex", "csv"])
def test_no_format_loses_the_gap(cli, pitfalls, style):
    printed = cli("excess curv2.csv --baseline 1 --term r=dose;times=dose --format", style).out
    assert {"table": "≤ -1.603 or ≥ 0.07056", "markdown": "≤ -1.60 or ≥ 0.07"}.get(style, "1.60") in printed
    assert style != "latex" or printed.isascii()


def test_pieces_with_ends_and_in_other_units():
    estimate = models.Estimate(1.0, None, 0.0, 4.0, "edge", "found", "profile", 0.95, gaps=((2.0, 3.0),))
    assert repr(estimate.scaled(10)) == "10 (< 0 to 20 or 30 to 40)"
    assert json.loads(json.dumps(estimate.exp().to_dict()))["gaps"] == [pytest.approx(np.exp([2, 3]))]


def test_the_sexes_may_have_slopes_of_opposite_signs(excess):
    found = excess("sex.csv --strata sex --modifiers sex")
    assert [each["estimate"] for each in found["parameters"].values()] == pytest.approx([0.0625, -7])
    assert found["deviance"] == pytest.approx(0, abs=1e-9)


def test_a_modifier_far_from_0(excess):
    found = excess("centre.csv --strata born --term 'r=dose;exp=born'")["parameters"]
    assert numbers(found["r.exp.born"])[1:] == pytest.approx((-0.032854, 0.023897), rel=1e-4)

    # At a limit of the slope at year 0, the deviance has risen by the chi-square quantile.
    def deviance(log_slope):
        cases = np.array([[50, 120], [50, 112]])

        def at(log_err):
            errs = np.exp(log_slope + (log_err - log_slope) * np.array([1920, 1950]) / 1935)
            shares = np.column_stack([np.ones(2), 1 + errs]) / (2 + errs)[:, None]
            return 2 * (cases * np.log(cases / cases.sum(axis=1)[:, None] / shares)).sum()

        return minimize(lambda each: at(each[0]), [0], method="Nelder-Mead").fun

    assert [deviance(np.log(limit)) for limit in numbers(found["r.dose"])[1:]] == pytest.approx([3.8415] * 2, abs=2e-3)


@pytest.mark.parametrize("spelling", ["", "--term r=dose"])
@pytest.mark.parametrize(
    ("file", "right"), [("ear1.csv", (26.1655, 5.77313, 62.5920)), ("ear2.csv", (0, -9.58474, 18.1039))]
)
def test_an_ear_whose_baseline_is_0_in_a_group(excess, file, right, spelling):
    found = excess(f"{file} --model ear --baseline g {spelling} --save model.json")
    assert numbers(*found["parameters"].values()) == pytest.approx(right, rel=1e-4)
    model = models.read_model("model.json")
    per_unit = risk.lifetime_risk(models.ExcessModel("ear", {"dose": 1}), "icrp-asian", **(scenario := SCENARIO)).lar
    lar = risk.lifetime_risk(model, "icrp-asian", **scenario).lar
    assert (lar.estimate, lar.high) == pytest.approx(np.multiply(right[::2], per_unit.estimate), rel=1e-2, abs=1e-9)


SCENARIO = {"sex": "male", "dose": 0.1, "exposure_age": 30}


@pytest.fixture
def one_start(monkeypatch):
    """Leaves the search with its first start alone, so that only a limit or a test can meet the higher maximum."""
    monkeypatch.setattr(_find, "other_starts", lambda *arguments: [])
    monkeypatch.setattr(_find, "nested_starts", lambda *arguments: [])


def test_a_fit_moves_when_a_limit_meets_a_higher_maximum(pitfalls, one_start):
    fit = fitting.fit_excess(pitfalls / "corr.csv", baseline="years")
    wide = fit.at_level(1 - 1e-12)
    assert fit.params["dose"] == pytest.approx(-0.198, abs=1e-3)
    assert wide.parameters["dose"].estimate == pytest.approx(2.87629, rel=1e-5)
    assert (fit.deviance, fit.model.parameters["dose"]) == pytest.approx((2.61927, 2.87629), rel=1e-5)
    assert "fit-moved" in warned(fit)


def test_a_fit_moves_when_one_that_is_nested_in_it_is_higher(pitfalls, one_start):
    fit = fitting.fit_excess(pitfalls / "corr.csv", baseline="years")
    assert fit.test({"dose": 2.87629}).statistic == pytest.approx(0, abs=1e-6)
    assert fit.deviance == pytest.approx(2.61927, rel=1e-5)


def test_a_maximum_on_a_curved_edge_against_a_constrained_optimiser():
    rows = data.cells(2, 300).assign(cases=lambda each: each["cases"] * ((each["dose"] < 1) | (each["age"] < 55)))
    fit = fitting.fit_excess(rows, baseline="1", terms={"r": "dose; exp=log(age/70) + x"})
    cases, log_age = rows["cases"].to_numpy(), np.log(rows["age"] / 70)

    def relative(theta):
        return 1 + theta[0] * (rows["dose"] * np.exp(theta[1] * log_age + theta[2] * rows["x"])).to_numpy()

    def deviance(theta):
        weights = rows["person_years"].to_numpy() * np.maximum(relative(theta), 1e-300)
        return 2 * cases[cases > 0] @ np.log(cases * weights.sum() / cases.sum() / weights)[cases > 0]

    with np.errstate(all="ignore"):
        best = minimize(
            deviance, [-0.1, 0, 0], method="SLSQP", constraints={"type": "ineq", "fun": relative}, tol=1e-12
        )
    assert fit.at_edge
    assert fit.deviance == pytest.approx(best.fun, abs=1e-6)
    assert fit.params.to_numpy()[1:] == pytest.approx(best.x, abs=1e-4)


def test_a_maximum_at_which_the_information_is_singular():
    """At a slope of 0 it acts as the baseline's own, and only the curvature in the data tells them apart."""
    fit = fitting.fit_excess(table([20, 18, 22, 60], 1000, dose=[0, 1, 2, 3]), baseline="dose", terms={"r": "dose"})
    assert fit.params["r.dose"] == pytest.approx(0, abs=1e-3)
    assert (fit.covariance, "weak-fit" in warned(fit)) == (None, True)
    assert fit.interval("r.dose").low < 0 < fit.interval("r.dose").high


def test_the_solvers_coordinates_by_finite_differences():
    fit = data.fit("poisson", terms={"r": "dose + dose^2; exp=log(age/55) + x; times=sex"})
    model, theta, free = fit._design.likelihood, 1.1 * fit._maximum.theta, fit._maximum.free
    point = model.at(theta)
    coordinates = Coordinates.about(model, free_terms(model, free, theta), theta, point.tempered)
    steps = 1e-4 * np.eye(len(theta))
    slopes = [(coordinates.moved(step) - coordinates.moved(-step)) / 2e-4 for step in steps]
    np.testing.assert_allclose(coordinates.jacobian(), np.transpose(slopes), atol=1e-6)

    def second(one, other):
        corners = [sign * tilt * coordinates.moved(sign * one + tilt * other) for sign in (1, -1) for tilt in (1, -1)]
        return point.score @ sum(corners) / 4e-8

    expected = [[second(one, other) for one in steps] for other in steps]
    np.testing.assert_allclose(coordinates.curvature(point.score), expected, atol=1e-4)


@pytest.mark.parametrize("site", ["gallbldr", "liver"])
def test_rare_cancers_in_rerfs_incidence_table_have_every_limit(validation, site):
    rows = datasets.read_table(validation("lssinc07_partial.csv"), cases=site)
    fit = fitting.fit_excess(rows, strata=rows.usual_strata, modifiers=["exposure_age", "age", "sex"])
    assert "failed" not in {
        status for each in fit.parameters.values() for status in (each.low_status, each.high_status)
    }
    for modifiers in (["exposure_age", "age"], ["age", "sex"], ["exposure_age", "sex"]):
        assert fit.deviance < fitting.fit_excess(rows, strata=rows.usual_strata, modifiers=modifiers).deviance + 1e-4


def test_a_limit_is_not_on_a_lower_branch_of_the_modifier():
    """Synthetic. With the slope held at 0.001, R's glm has a deviance of 66.752: only 0.75 above the maximum."""
    options = {"baseline": "log(age/70)", "dose_response": "linear-quadratic", "modifiers": ["exposure_age"]}
    fit = fitting.fit_excess(Path(__file__).with_name("steep_modifier.csv"), **options)
    assert fit.deviance == pytest.approx(66.005, abs=1e-3)
    assert fit.interval("dose").low == 0
