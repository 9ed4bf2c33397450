"""statsmodels' GLM behind fit_poisson, and the attributes that every likelihood fit has under its names."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import norm, poisson
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults

from radepi import InputError, datasets, fitting
from radepi.fitting import Selection
from tests.core_job import AGES, EXPOSED, EXPOSURE_AGES, UNEXPOSED, YEARS, matrix
from tests.helpers import cohort_frame, table


@pytest.fixture(scope="module")
def excess():
    return datasets.radiogenic_matrix(matrix(), matrix(EXPOSED), mean_dose=1)


def test_against_r():
    """glm(d ~ I(t0 - 30) + log(t / 70) + offset(log(y)), poisson) in R 4.2, and the same with quasipoisson."""
    fit = fitting.fit_poisson(matrix())
    assert isinstance(fit.glm._results, GLMResults) and list(fit.glm.params.index) == ["log_rate_30_70", "a", "b"]
    np.testing.assert_allclose(fit.glm.model.offset, np.log(YEARS.ravel()))
    np.testing.assert_allclose(fit.glm.params, [-4.603209603518, -0.004470753407, 5.186598998488], rtol=1e-9)
    np.testing.assert_allclose(fit.bse[["a", "b"]], [0.00102925963, 0.08972262315], rtol=1e-7)
    relative_errors = (fit.bse / fit.params)[["rate_30_70", "A"]]  # those of the constant, with and without centring
    np.testing.assert_allclose(relative_errors, [0.01508474193, 0.3863489498], rtol=1e-7)
    assert (fit.llf, fit.deviance, fit.pvalues["a"]) == pytest.approx((-50.8103569497, 5.4660613463, 1.401286308e-05))
    influence = fit.glm.get_influence()
    largest = influence.cooks_distance[0].max(), influence.hat_matrix_diag.max()
    assert largest == pytest.approx((0.3271187767, 0.4522360613))
    quasi = fitting.fit_poisson(matrix(), overdispersed=True)
    for errors in (quasi.bse, quasi.glm.bse):
        np.testing.assert_allclose(errors[["a", "b"]], [0.0008046236239, 0.0701406526190], rtol=1e-7)
    assert (fit.nobs, fit.df_resid) == (12, 9) and "log_rate_30_70" in str(fit.glm.summary())
    assert fit.summary().to_frame()["p_value"].isna().tolist() == [True, False, False, True]


def test_the_estimates_are_statsmodels_own(monkeypatch):
    fit = GLM.fit
    monkeypatch.setattr(GLM, "fit", lambda self, start, **options: fit(self, start + 0.5, **options | {"maxiter": 1}))
    spoilt = fitting.fit_poisson(matrix())
    assert spoilt.model.b == spoilt.glm.params["b"] and abs(spoilt.model.b - 5.2) > 0.2


@given(seed=st.integers(0, 10**6), size=st.sampled_from([0.01, 1]), counted=st.booleans())
@settings(max_examples=20)
def test_our_solver_in_loops_equals_statsmodels(seed, size, counted):
    drawn = matrix(np.random.default_rng(seed).poisson(size * UNEXPOSED), size * YEARS)
    selection = Selection(drawn if counted else drawn.without_counts(), "baseline")
    ours, theirs = selection.fit("poisson", repeated=True), selection.fit("poisson")
    # From its own start, so that nothing of ours is in it.
    afresh = theirs.glm.model.fit(scale=None if counted else "X2", tol=1e-13, tol_criterion="params")
    for fit in (ours, theirs):
        np.testing.assert_allclose(fit.params[["a", "b"]], afresh.params[["a", "b"]], rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(fit.bse[["a", "b"]], afresh.bse[["a", "b"]], rtol=1e-6)
    np.testing.assert_allclose(ours.glm.params, afresh.params, rtol=1e-7, atol=1e-9)


def test_a_glm_on_modelled_person_years_says_so_and_survives_pickling():
    fit = pickle.loads(pickle.dumps(fitting.fit_poisson(matrix().without_counts())))
    assert "MODELLED" in str(fit.glm.summary()) and fit.llf is None
    assert fit.bse["b"] == pytest.approx(fit.glm.bse["b"])


def test_the_glm_of_a_table_has_its_rows():
    frame = cohort_frame(0).query("sex == 'male'")
    fit = fitting.fit_poisson(frame, group="exposed")
    assert list(fit.glm.fittedvalues.index) == list(frame.index[frame["dose"] > 0])


def test_a_fit_that_is_no_glm_says_why(excess):
    rows = cohort_frame(0)
    people = pd.DataFrame({"entry": 20, "exit": [50, 60, 70], "event": [1, 1, 0], "dose": [1, 0, 1]})
    reasons = [
        (fitting.fit_gfm(excess), "does not maximise a likelihood"),
        (fitting.fit_weighted(excess), "does not maximise a likelihood"),
        (fitting.fit_poisson(excess), "its rate is a sum"),
        (fitting.fit_excess(rows), "ERR model is no GLM"),
        (fitting.fit_excess(rows, strata=["age"], baseline="dose", dose_response="none"), "strata"),
        (fitting.fit_cox(people), "its set"),
    ]
    for fit, reason in reasons:
        with pytest.raises(InputError, match=reason):
            _ = fit.glm
        assert not hasattr(fit, "glm")
    with pytest.raises(InputError, match="no standard errors"):
        _ = reasons[0][0].bse
    assert "p_value" not in reasons[0][0].summary().to_frame()


def test_a_log_linear_regression_has_a_glm_with_its_held_terms_in_the_offset():
    fit = fitting.fit_excess(cohort_frame(0), baseline="log(age) + dose", dose_response="none", fixed={"dose": 0.3})
    free = ["Intercept", "log(age)"]
    np.testing.assert_allclose(fit.glm.params, fit.params[free], rtol=1e-8)
    np.testing.assert_allclose(fit.glm.pvalues, fit.pvalues[free], rtol=1e-4)
    assert (fit.llf, fit.df_resid, fit.nobs) == pytest.approx((fit.glm.llf, fit.glm.df_resid, fit.glm.nobs))
    assert np.isnan([fit.bse["dose"], fit.pvalues["dose"]]).all()


def test_an_err_by_derivation():
    """Two rows: the ERR is 30 / 10 - 1, with the variance 3^2 (1/10 + 1/30)."""
    fit = fitting.fit_excess(table([10, 30], 1000, dose=[0, 1]))
    se = 3 * np.sqrt(1 / 10 + 1 / 30)
    assert (fit.bse["dose"], fit.cov_params().loc["dose", "dose"]) == pytest.approx((se, se**2))
    assert fit.pvalues["dose"] == pytest.approx(2 * norm.sf(2 / se))
    assert (fit.llf, fit.nobs, fit.df_resid) == pytest.approx((poisson.logpmf([10, 30], [10, 30]).sum(), 2, 0))
    # Wald's p is 0.07, and the profile interval excludes 0.
    assert "For dose the p-value disagrees" in fit.summary().footer[-1]


def test_strata_count_against_the_degrees_of_freedom():
    fit = fitting.fit_excess(cohort_frame(0), strata=["sex", "age"])
    assert (fit.nobs, fit.df_resid) == (240, 240 - 8 - 1)


def test_a_radiogenic_fit_has_the_likelihood_of_both_groups(excess):
    fit = fitting.fit_poisson(excess)
    cases = np.append(UNEXPOSED, EXPOSED)
    assert fit.llf == pytest.approx(poisson.logpmf(cases, fit.residuals()["expected_cases"]).sum())
    assert (fit.nobs, fit.df_resid) == (24, 18)
    pd.testing.assert_series_equal(fit.bse, fit.to_frame().set_index("parameter")["se"], check_names=False)
    assert fit.pvalues["rate_30_70"] == pytest.approx(2 * norm.sf(fit.model.rate_30_70 / fit.bse["rate_30_70"]))


def test_rates_exactly_on_the_curve_are_fitted_without_a_foreign_warning(recwarn):
    rates = np.tile(0.01 * (np.array(AGES)[:, None] / 70) ** 5, 3)
    assert fitting.fit_poisson(datasets.RateMatrix(rates, AGES, EXPOSURE_AGES)).model.b == pytest.approx(5)
    assert {warning.category.__name__ for warning in recwarn} <= {"RadepiWarning"}


class TestLikelihoodRatio:
    def test_against_r(self):
        smaller = fitting.fit_excess(matrix(), baseline="log(age)", dose_response="none")
        test = fitting.likelihood_ratio(fitting.fit_poisson(matrix()), smaller)
        assert (test.statistic, test.df, test.p_value) == pytest.approx((18.967815, 1, 1.3294e-05), rel=5e-5)

    @pytest.mark.parametrize("counted", [True, False])
    def test_the_two_shapes_of_baseline_give_the_test_of_lack_of_fit(self, excess, counted):
        data = excess if counted else excess.without_counts()
        plain, quadratic = (fitting.fit_poisson(data, baseline_shape=shape) for shape in ("power-law", "quadratic"))
        assert fitting.likelihood_ratio(plain, quadratic).entries() == pytest.approx(plain.lack_of_fit.entries(), 1e-4)

    def test_other_data_and_other_methods_are_refused(self):
        fit = fitting.fit_poisson(matrix())
        with pytest.raises(InputError, match="different data"):
            fitting.likelihood_ratio(fit, fitting.fit_poisson(matrix(EXPOSED)))
        with pytest.raises(InputError, match="no likelihood"):
            fitting.likelihood_ratio(fit, fitting.fit_gfm(matrix()))
        with pytest.raises(InputError, match="not nested"):
            fitting.likelihood_ratio(fit, fitting.fit_excess(matrix(), baseline="age", dose_response="none"))
