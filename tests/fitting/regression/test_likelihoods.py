from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.duration.hazard_regression import PHReg

from radepi import datasets, fitting
from radepi.models import limits_of
from tests.fitting.regression import data
from tests.helpers import cohort_frame, limits, warned

KINDS = ["poisson", "stratified", "efron", "breslow", "one case", "three cases"]
COMBINATIONS = ["additive", "multiplicative", "mixture"]
RICH = {"r": "dose + dose^2; exp=log(age/55) + x; times=sex + x", "s": "smoker; exp=x", "t": "(x>0)*dose"}


@pytest.mark.parametrize(("kind", "combine"), [*((k, c) for k in KINDS for c in COMBINATIONS), ("ear", "additive")])
def test_derivatives_by_finite_differences(kind, combine):
    names = ["r.dose", "r.dose^2", "r.exp.log(age/55)", "r.exp.x", "r.times.sex", "r.times.x", "s.smoker", "s.exp.x"]
    held = dict(zip([*names, "t.(x>0)*dose"], [0.6, 0.1, -0.7, 0.2, 0.25, 0.1, 0.9, -0.3, 0.2], strict=True))
    held |= {"mixing": 0.35} if combine == "mixture" else {}
    fit = data.fit(kind, terms=RICH, combine=combine, baseline="x + sex", fixed=held)
    model, theta = fit._design.likelihood, fit._maximum.theta + 0.01
    point, steps = model.at(theta), 1e-5 * np.diag(model.units)
    pairs = [(model.at(theta + step), model.at(theta - step), 2 * step.sum()) for step in steps]
    slopes = [(down.deviance - up.deviance) / 2 / span for up, down, span in pairs]
    np.testing.assert_allclose(point.score, slopes, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(
        point.observed, [(down.score - up.score) / span for up, down, span in pairs], rtol=1e-6, atol=1e-5
    )


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_log_linear_cox_fit_against_statsmodels(ties):
    rows = data.people(1, 500, tied=True)
    fit = fitting.fit_cox(data.cohort(rows), baseline="dose + smoker", strata="sex", ties=ties)
    # statsmodels has someone at risk at the moment of entry.
    other = PHReg(
        rows["exit"], rows[["dose", "smoker"]], rows["died"], rows["entry"] + 0.5, rows["sex"], ties=ties
    ).fit()
    found = fit.baseline_parameters.values()
    np.testing.assert_allclose([each.estimate for each in found], other.params, rtol=1e-6)
    assert fit.log_likelihood == pytest.approx(other.llf, abs=1e-8)
    np.testing.assert_allclose([each.se for each in found], other.bse, rtol=1e-6)


def profile(log_likelihood, level=0.95):
    best = optimize.minimize_scalar(
        lambda b: -log_likelihood(b), bounds=(0, 10), method="bounded", options={"xatol": 1e-10}
    )
    cut = -best.fun - stats.chi2.ppf(level, 1) / 2
    return best.x, *(optimize.brentq(lambda b: log_likelihood(b) - cut, best.x, end) for end in (-0.01, 100))


def test_sets_of_several_cases_against_every_choice_of_cases():
    parts = [data.members(k, 12, size, cases) for k, (size, cases) in enumerate([(2, 1), (5, 2), (7, 5), (9, 3)])]
    rows = pd.concat([part.assign(set=part["set"] + 100 * k) for k, part in enumerate(parts)]).sample(
        frac=1, random_state=0
    )
    sets = [(own["dose"].to_numpy(), own["case"].to_numpy() == 1) for _, own in rows.groupby("set")]

    def log_likelihood(b):
        chances = [np.prod(1 + b * d[hit]) / sum(map(np.prod, combinations(1 + b * d, hit.sum()))) for d, hit in sets]
        return np.log(chances).sum()

    fit = fitting.fit_matched(datasets.read_sets(rows))
    found = fit.interval("dose", 0.9)
    assert (found.estimate, *limits(found)) == pytest.approx(profile(log_likelihood, 0.9), rel=1e-5)
    assert fit.log_likelihood == pytest.approx(log_likelihood(found.estimate))


def test_doses_over_time_and_attained_age_against_a_loop_over_the_cases():
    rows, rng = data.people(2).drop(columns="dose"), np.random.default_rng(0)
    start = rng.uniform(5, 45, 900)
    history = pd.DataFrame(
        {"id": np.arange(900) % 300, "from_age": start, "to_age": start + rng.choice([0, 3, 12], 900)}
    )
    history["dose"] = data.people(2)["dose"].to_numpy()[history["id"]] / 3

    def dose(age):
        years = (history["to_age"] - history["from_age"]).replace(0, 1e-12)
        return np.bincount(history["id"], history["dose"] * ((age - 4 - history["from_age"]) / years).clip(0, 1), 300)

    sets = []
    for case, age in rows["exit"][rows["died"] == 1].items():
        scaled = dose(age) * (age / 55) ** -1.5
        sets.append((scaled[case], scaled[(rows["entry"] < age) & (age <= rows["exit"])]))
    options = {"terms": {"r": "dose; exp=log(age/55)"}, "fixed": {"r.exp.log(age/55)": -1.5}}
    cohort = data.cohort(rows, dose_history=history, lag=4)
    exact, stepped = (fitting.fit_cox(cohort, time_step=step, **options) for step in (None, 0.5))
    expected = profile(lambda b: sum(np.log((1 + b * own) / (1 + b * others).sum()) for own, others in sets))
    assert (exact.interval("r.dose").estimate, *limits(exact.interval("r.dose"))) == pytest.approx(expected, rel=1e-5)
    assert ("time-step" in warned(stepped), "time-step" in warned(exact)) == (True, False)
    # Half a year is 1% of the ages, and errors to either side mostly cancel.
    assert stepped.interval("r.dose").estimate == pytest.approx(expected[0], rel=0.01)


def test_a_huge_rate_that_has_left_does_not_swamp_the_rest():
    rows = data.people(3, 100).assign(entry=20.0)
    rows["x"] = np.where(rows["exit"] < rows["exit"].median(), 60, rows["x"])
    fit = fitting.fit_cox(data.cohort(rows), terms={}, baseline="x", fixed={"x": 1})
    logs = [
        row.x - np.logaddexp.reduce(rows["x"][rows["exit"] >= row.exit].to_numpy())
        for row in rows.itertuples()
        if row.died
    ]
    assert fit.log_likelihood == pytest.approx(sum(logs), abs=1e-8)


@pytest.mark.parametrize("scale", ["err", "ear"])
def test_the_short_names_are_one_term(scale):
    table = datasets.read_table(cohort_frame(0, scale))
    short = fitting.fit_excess(
        table, model=scale, dose_response="linear-quadratic", modifiers=["exposure_age", "age", "C(city)", "sex"]
    )
    term = "dose + dose^2; exp=(exposure_age-30)/10 + log(age/70) + C(city); times=sex"
    written = fitting.fit_excess(table, model=scale, terms={"r": term})
    assert list(written.parameters.values()) == list(short.parameters.values())
    person = (0.7, 25, 60, "female", {"city": 2})
    assert written.model.excess(*person) == pytest.approx(short.model.excess(*person), rel=1e-12)


@pytest.mark.parametrize(
    ("kind", "scale", "combine"),
    [
        ("stratified", 1, "multiplicative"),
        ("efron", 3, "multiplicative"),
        ("one case", 4, "multiplicative"),
        ("three cases", 2, "multiplicative"),
        ("stratified", 10, "mixture"),
    ],
)
@pytest.mark.slow
def test_intervals_cover_at_about_95_percent(kind, scale, combine):
    truth, covered = {"r.dose": 0.8, "s.smoker": 1, "mixing": 1}, []
    for seed in range(200):
        found = data.fit(kind, seed, scale, terms=data.BOTH, combine=combine).parameters
        covered.append([limits_of(each)[0] < truth[name] < limits_of(each)[1] for name, each in found.items()])
    # Three binomial standard errors of 200 fits.
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * len(found), abs=0.046)
