"""Real data against direct likelihoods in SciPy, which R's coxph and gnm confirmed."""

import pandas as pd
import pytest

from radepi import ConvergenceError, datasets, fitting, models
from radepi.models import Term
from tests.helpers import limits, warned

SMOKING = {"radon": Term("d"), "smoking": Term("heavy")}


def check(fit, expected):
    for name, (estimate, *ends) in expected.items():
        assert fit.interval(name, method="wald").estimate == pytest.approx(estimate, rel=1e-4), name
        assert not ends or limits(fit.interval(name)) == pytest.approx(ends, rel=1e-3), name


@pytest.fixture(scope="module")
def miners(validation):
    people, *histories = (
        validation(f"cohorts/miners_{name}.csv") for name in ("people", "radon_periods", "smoking_periods")
    )
    return datasets.read_cohort(people, entry="entry_age", exit="exit_age", event="lung", dose_history=histories, lag=5)


@pytest.fixture(scope="module")
def grouped(validation):
    return datasets.read_table(validation("cohorts/miners_table.csv"), cases="lung")


@pytest.fixture(scope="module")
def leukaemia(validation):
    return datasets.read_table(validation("R10CANCR.DAT"), cases="leuk")


def test_cox_with_a_lagged_cumulative_dose(miners):
    fit = fitting.fit_cox(miners, terms={"radon": Term("wlm/100")})
    check(fit, {"radon.wlm/100": (0.398696, 0.230181, 0.762383)})
    assert (fit.log_likelihood, fit.cases, miners.people) == (pytest.approx(-1721.766303, abs=1e-5), 258, 3347)
    assert fit.units == {"radon.wlm/100": "100 WLM"}


def test_cox_with_radon_times_smoking(miners):
    terms = {"radon": Term("wlm/100"), "smoking": Term("packs100/100")}
    fit = fitting.fit_cox(miners, terms=terms, combine="multiplicative")
    check(fit, {"radon.wlm/100": (0.406122, 0.234373, 0.778159), "smoking.packs100/100": (1.963094, 1.06909, 3.56557)})
    assert fit.log_likelihood == pytest.approx(-1692.311331, abs=1e-5)


def test_cox_with_windows_and_attained_age(miners):
    term = Term("wlm_since_5_15/100 + wlm_since_15_25/100 + wlm_since_25/100", exp="log(age/55)")
    fit = fitting.fit_cox(miners.with_lag(0), terms={"radon": term})
    check(fit, {"radon.wlm_since_5_15/100": (0.558862, 0.273331, 1.28248)})
    first, second, third, power = fit.model.parameters.values()
    assert (second / first, third / first, power) == pytest.approx((1.199597, 0.320887, -4.887327), rel=1e-4)
    assert fit.log_likelihood == pytest.approx(-1712.089825, abs=1e-5)


@pytest.mark.parametrize(
    ("column", "expected", "log_likelihood"),
    [("set", (0.360083, 0.192287, 0.744605), -402.680753), ("pooled_set", (0.355639, 0.192793, 0.719141), -516.292007)],
)
def test_matched_sets_of_one_case_and_of_three(validation, column, expected, log_likelihood):
    fit = fitting.fit_matched(
        datasets.read_sets(validation("cohorts/miners_ncc.csv"), set=column), terms={"radon": "d"}
    )
    check(fit, {"radon.d": expected})
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-5)


@pytest.mark.parametrize(
    ("combine", "expected", "deviance"),
    [
        ("additive", [(1.205236, 0.477079, 5.77572), (6.91943, 2.23236, 34.5761)], 503.913268),
        ("multiplicative", [(0.400758, 0.231315, 0.765514), (1.155754, 0.644178, 1.84753)], 497.435778),
        ("mixture", [(0.709300,), (3.091146,), (0.388626, 0.090694, 1.45426)], 495.238272),
    ],
)
def test_each_combination_on_the_miners_table(grouped, combine, expected, deviance):
    fit = fitting.fit_excess(grouped, terms=SMOKING, combine=combine, strata=["agecat", "period"])
    check(fit, dict(zip(("radon.d", "smoking.heavy", "mixing"), expected, strict=False)))
    assert fit.deviance == pytest.approx(deviance, abs=1e-5)


def test_no_finite_maximum_gives_the_limit_that_exists(grouped):
    fit = fitting.fit_excess(grouped, terms={"radon": Term("d"), "smoking": Term("s")}, strata=["agecat", "period"])
    found = fit.interval("radon.d")
    assert (found.estimate, found.low, found.high_status) == (
        float("inf"),
        pytest.approx(1.76790, rel=1e-3),
        "unbounded",
    )
    assert (fit.is_finite, warned(fit), fit.to_dict()["parameters"]["radon.d"]["estimate"]) == (
        False,
        ["no-finite-maximum"],
        None,
    )
    with pytest.raises(ConvergenceError, match=r"lower 95% limit of radon.d is 1\.76"):
        fit.model  # noqa: B018


def test_linear_exponential_leukaemia(leukaemia):
    fit = fitting.fit_excess(leukaemia, terms={"r": Term("dose", exp="dose")}, strata="index")
    check(fit, {"r.dose": (2.132192, 1.09452, 3.77105), "r.exp.dose": (0.099424, -0.038908, 0.24551)})
    assert fit.deviance == pytest.approx(526.727269, abs=1e-5)


def test_curvature_by_sex(report10):
    term = Term("dose:sex + dose^2:sex", exp="(exposure_age - 30)/10")
    fit = fitting.fit_excess(report10, terms={"r": term}, strata="index")
    expected = [0.211841, 0.375211, -0.010039, -0.026305, -0.473056]
    assert list(fit.model.parameters.values()) == pytest.approx(expected, rel=1e-4)
    assert fit.deviance == pytest.approx(998.142179, abs=1e-5)


def test_averaging_three_dose_responses(leukaemia):
    shapes = ("linear", "linear-quadratic", "quadratic")
    average = models.average_models(
        [fitting.fit_excess(leukaemia, strata="index", dose_response=each) for each in shapes]
    )
    assert average.weights == pytest.approx([0.473591, 0.514976, 0.011433], rel=1e-4)
    assert average.excess(1, 30, 70, "male") == pytest.approx(2.57591, rel=1e-4)
    assert average.to_dict()["excess_at_unit_dose"] == pytest.approx(2.57591, rel=1e-4)


@pytest.mark.parametrize(
    ("method", "poisson", "cox"),
    [
        ("calibration", (1.427118, 1.19841, 1.70255), (1.22223, 0.861156, 1.72953)),
        ("mcml", (1.370741, 1.15197, 1.63315), (1.153708, 0.81259, 1.63039)),
        ("fma", (1.370687, 1.13188, 1.60953), (1.15421, 0.756032, 1.55477)),
    ],
)
def test_realisations_of_the_dose(validation, method, poisson, cox):
    rows = pd.read_csv(validation("cohorts/ameras_example.csv")).assign(person_years=1, entry=0)
    table = datasets.read_table(rows, cases="Y.poisson")
    cohort = datasets.read_cohort(rows, entry="entry", exit="time", event="status")
    for fitter, data, expected, effective in (
        (fitting.fit_excess, table, poisson, 1.06),
        (fitting.fit_cox, cohort, cox, 5.13),
    ):
        fit = fitter(datasets.with_realisations(data, "V1:V10"), baseline="X1 + X2", dose_error=method)
        check(fit, {"dose": expected})
        assert method == "calibration" or round(fit.effective_realisations, 2) == effective
        assert ("few-realisations" in warned(fit)) == (method != "calibration" and effective < 2)
