import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats

from radepi import ConvergenceError, InputError, RadepiWarning, datasets, fitting, workflows
from tests.helpers import cohort_frame, limits, table

MODIFIERS = ["exposure_age", "age", "sex"]
STRATA = ["sex", "city", "exposure_age", "age"]
TRUTH = {"err": [0.5, -0.3, -1, 0.25], "ear": [30, -0.3, 3, 0.25]}


def fit_cohort(seed, scale="err", size=4e4, **options):
    defaults = {"modifiers": MODIFIERS, "strata": STRATA if scale == "err" else []}
    return fitting.fit_excess(datasets.read_table(cohort_frame(seed, scale, size)), model=scale, **defaults | options)


@pytest.mark.parametrize(
    ("options", "expected", "deviance"),
    [
        ({"strata": ["INDEX"]}, {"dose": (0.168636, 0.12035, 0.22086)}, 1025.6746),
        (
            {"strata": ["INDEX"], "modifiers": MODIFIERS},
            {
                "dose": (0.222696, 0.12037, 0.38477),
                "exposure_age": (-0.476722, -0.83840, -0.15548),
                "age": (-0.092036, -1.70017, 1.87915),
                "sex": (0.229864, -0.05886, 0.51438),
            },
            999.2629,
        ),
        (
            {"model": "ear", "modifiers": MODIFIERS[:2]},
            {
                "dose": (16.78766, 9.7852, 27.3570),
                "exposure_age": (-0.300612, -0.60049, -0.03513),
                "age": (4.288619, 2.78967, 6.21259),
            },
            1358.2875,
        ),
    ],
)
def test_report_10_against_r_and_scipy(report10, options, expected, deviance):
    fit = fitting.fit_excess(report10, **options)
    assert list(fit.parameters) == list(expected)
    for name, (estimate, *ends) in expected.items():
        assert fit.interval(name).estimate == pytest.approx(estimate, rel=1e-4)
        assert limits(fit.interval(name)) == pytest.approx(ends, rel=1e-3)
    assert fit.deviance == pytest.approx(deviance, abs=1e-4)


def test_rerfs_report_14_fits(validation):
    rows = workflows.reproduce(validation("lss14.csv").parent).to_frame()
    assert set(rows.loc[rows["table"].str.startswith("Report 14"), "verdict"]) == {"pass"}


class TestInputsThatBrokeOtherTools:
    def test_rates_and_expected_cases_are_separate(self):
        fit = fitting.fit_excess(table([10, 30], [1000, 2000]), dose_response="none")
        assert fit.fitted_rates().tolist() == pytest.approx([40 / 3000] * 2)
        assert fit.expected_cases().tolist() == pytest.approx([40 / 3, 80 / 3])
        assert fit.null_deviance == pytest.approx(1.313341, abs=5e-7)

    def test_row_order_and_index_do_not_matter(self):
        frame = cohort_frame(0)
        fits = [
            fitting.fit_excess(datasets.read_table(rows), strata=STRATA)
            for rows in (frame, frame.sample(frac=1, random_state=0))
        ]
        assert fits[1].model.parameters["dose"] == pytest.approx(fits[0].model.parameters["dose"], rel=1e-10)
        pd.testing.assert_series_equal(
            fits[0].expected_cases(), fits[1].expected_cases().sort_index(), check_index_type=False
        )

    def test_a_group_without_cases_has_no_finite_estimate(self):
        for cases, sign in (([4, 6, 0, 0], -1), ([0, 0, 4, 6], 1)):
            fit = fitting.fit_excess(table(cases, 500, x=[0, 0, 1, 1]), baseline="x", dose_response="none")
            assert (fit.is_finite, fit.params["x"]) == (False, sign * np.inf)
        with pytest.raises(ConvergenceError, match="no finite estimate"):
            _ = fitting.fit_excess(table([0, 5, 10], 500, dose=[0, 1, 2])).model

    @pytest.mark.filterwarnings("error")
    def test_a_saturated_model_raises_no_alarm(self):
        fit = fitting.fit_excess(table([10, 30], [1000, 2000], x=[0, 1]), baseline="x", dose_response="none")
        assert np.exp(fit.interval("x").estimate) == pytest.approx(1.5)

    def test_overdispersion_has_no_plain_aic(self):
        fit = fitting.fit_excess(table([2, 18, 5, 15], 1000), dose_response="none", overdispersed=True)
        assert (fit.dispersion, fit.interval("Intercept").se) == pytest.approx((5.93333, 0.385141), abs=5e-6)
        assert fit.aic is None

    @pytest.mark.parametrize(
        ("factor", "unit", "years"), [(1, None, 1e3), (1000, "mGy", 1e3), (1, None, 1e-3), (1, None, 1e12)]
    )
    def test_units_do_not_matter(self, factor, unit, years):
        frame = pd.DataFrame({"cases": [10, 20, 30], "person_years": years, "dose": factor * np.arange(3)})
        found = fitting.fit_excess(datasets.read_table(frame, dose_unit=unit)).interval("dose")
        assert (found.estimate, *limits(found)) == pytest.approx((1, 0.259342, 2.730556), abs=1e-6)

    def test_tiny_doses_only_rescale_the_estimate(self):
        found = fitting.fit_excess(table([10, 20, 30], 1000, dose=[0, 1e-6, 2e-6])).interval("dose")
        assert limits(found) == pytest.approx((0.259342e6, 2.730556e6), rel=2e-6)

    def test_an_estimate_on_the_edge(self):
        with pytest.warns(RadepiWarning, match="on the edge"):
            fit = fitting.fit_excess(table([10, 5, 0], 1000, dose=[0, 1, 2]))
        found = fit.interval("dose")
        assert (found.estimate, found.high) == pytest.approx((-0.5, -0.394121), abs=1e-6)
        assert (found.se, found.low_status, fit.covariance, fit.at_edge) == (None, "edge", None, True)
        assert limits(fit.interval("dose", method="wald")) == (None, None)

    def test_a_limit_that_does_not_exist(self):
        found = fitting.fit_excess(table([10, 12, 0], [1000, 1000, 10], dose=[0, 0.5, 2])).interval("dose")
        assert (found.estimate, found.high) == pytest.approx((0.238462, 3.302889), abs=1e-6)
        assert "(< -0.5, " in repr(found)

    def test_an_unbounded_limit(self):
        # As the ERR grows the rates tend to be in proportion to dose, which these counts nearly are.
        found = fitting.fit_excess(table([3, 4, 8], 1000, dose=[0.5, 1, 2])).interval("dose")
        assert (found.high, found.high_status) == (None, "unbounded")


@pytest.mark.parametrize("scale", ["err", "ear"])
@pytest.mark.parametrize("response", ["linear", "linear-quadratic", "quadratic", "categories", "threshold"])
def test_derivatives_by_finite_differences(scale, response):
    options = (
        {"dose_breaks": [0.3, 2]}
        if response == "categories"
        else {"fixed": {"threshold": 0.2}}
        if response == "threshold"
        else {}
    )
    strata = ["city", "age"] if scale == "err" else []
    fit = fit_cohort(0, scale, 1e4, strata=strata, baseline="sex + exposure_age", dose_response=response, **options)
    model, theta = fit._design.likelihood, 1.02 * fit._maximum.theta
    point, steps = model.at(theta), 1e-6 * np.diag(model.units)
    pairs = [(model.at(theta + step), model.at(theta - step), 2 * step.sum()) for step in steps]
    np.testing.assert_allclose(
        point.score, [(down.deviance - up.deviance) / 2 / span for up, down, span in pairs], rtol=1e-4, atol=1e-4
    )
    smooth = np.ix_(fit._maximum.free, fit._maximum.free)
    curvature = np.array([(down.score - up.score) / span for up, down, span in pairs])
    np.testing.assert_allclose(point.observed[smooth], curvature[smooth], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("scale", ["err", "ear"])
def test_recovery_from_nearly_noise_free_counts(scale):
    np.testing.assert_allclose(list(fit_cohort(None, scale, 1e13).model.parameters.values()), TRUTH[scale], rtol=1e-6)


@pytest.mark.parametrize("scale", ["err", "ear"])
@pytest.mark.slow
def test_intervals_cover_at_about_95_percent(scale):
    fits = [fit_cohort(seed, scale) for seed in range(200)]
    covered = [
        [found.low < true < found.high for found, true in zip(fit.parameters.values(), TRUTH[scale], strict=True)]
        for fit in fits
    ]
    # Three binomial standard errors: of 200 fits for each parameter, and of 800 intervals for all.
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 4, abs=0.046)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.023)


def test_profiled_strata_and_categories_equal_a_glm_with_dummies():
    frame = cohort_frame(1)
    fit = fitting.fit_excess(
        datasets.read_table(frame),
        strata=["sex", "age"],
        baseline="bs(exposure_age, df=2, degree=1)",
        dose_response="categories",
        dose_breaks=[0.3, 2],
    )
    frame["group"] = np.digitize(frame["dose"], [0.3, 2])
    glm = smf.glm(
        "cases ~ C(sex):C(age) + C(exposure_age) + C(group)",
        frame,
        family=sm.families.Poisson(),
        exposure=frame["person_years"],
    ).fit(tol=1e-12)
    ratios, errors = np.exp(glm.params.filter(like="group")), glm.bse.filter(like="group")
    np.testing.assert_allclose([1 + found.estimate for found in fit.parameters.values()], ratios, rtol=1e-7)
    np.testing.assert_allclose([found.se for found in fit.parameters.values()], ratios * errors, rtol=1e-5)
    assert (fit.deviance, fit.aic, fit.dispersion) == pytest.approx(
        (glm.deviance, glm.aic, glm.pearson_chi2 / glm.df_resid)
    )


def test_a_limit_on_a_constrained_profile_against_a_general_optimiser():
    cases, dose, x = np.array([12, 9, 0, 14, 6, 0]), np.array([0, 0.5, 2, 0, 0.7, 1.5]), np.array([-1, -1, -1, 1, 1, 1])
    years = np.array([1000, 1000, 60, 1000, 1000, 100])
    fit = fitting.fit_excess(table(cases, years, dose=dose, x=x), baseline="1", modifiers=["x"])

    def deviance(beta):
        def at(gamma):
            means = years * np.maximum(1 + beta * dose * np.exp(gamma * x), 1e-300)
            return -2 * stats.poisson.logpmf(cases, means * cases.sum() / means.sum()).sum()

        allowed = (np.log(-2 * beta), -np.log(-1.5 * beta))
        return optimize.minimize_scalar(at, bounds=allowed, method="bounded", options={"xatol": 1e-12}).fun

    found = fit.interval("dose")
    assert found.low == pytest.approx(-1 / np.sqrt(3), abs=1e-5)  # where both rates reach 0 together
    assert (found.high, found.high_status) == (
        0,
        "found",
    )  # an ever larger modifier makes up for any coefficient below 0
    rise = deviance(fit.interval("dose", 0.5).high) - deviance(found.estimate + 1e-9)
    assert rise == pytest.approx(stats.chi2.ppf(0.5, 1), abs=1e-3)


def test_a_threshold_is_found():
    dose = np.linspace(0, 2, 21)
    rows = table(np.round(1e7 * (1 + 0.8 * np.maximum(dose - 0.43, 0))), 1e9, dose=dose)
    fit = fitting.fit_excess(rows, dose_response="threshold")
    assert dict(fit.model.parameters) == pytest.approx({"dose": 0.8, "threshold": 0.43}, abs=1e-4)
    assert fit.interval("threshold").low < 0.43 < fit.interval("threshold").high


def test_reference_rates_times_a_fitted_smr():
    rates = datasets.read_rates(pd.DataFrame({"age": ["40-59", "60-79"], "rate": [1.0, 10]}), per=1000)
    rows = table([8, 80, 16, 160], 10_000, age=[50, 70, 50, 70], dose=[0, 0, 2, 2])
    for scale, counts, dose in (
        ("err", rows, 0.5),
        ("ear", table([8, 80, 18, 90], 10_000, age=[50, 70, 50, 70], dose=[0, 0, 2, 2]), 5),
    ):
        found = fitting.fit_excess(counts, model=scale, reference=rates).parameters
        assert (found["dose"].estimate, found["smr"].estimate) == pytest.approx((dose, 0.8))
    assert fitting.fit_excess(rows, reference=rates, fixed={"smr": 1}).model.parameters["dose"] == pytest.approx(
        (176 / 110 - 1) / 2
    )


def test_time_since_exposure_and_other_columns_as_modifiers():
    frame = cohort_frame(None)
    excess = (
        0.5
        * frame["dose"]
        * ((frame["age"] - frame["exposure_age"]) / 40) ** -0.7
        * np.where(frame["city"] == 2, 1.5, 1)
    )
    fit = fitting.fit_excess(
        table(np.round(1e8 * (1 + excess)), 1e10, **frame.iloc[:, :5]),
        baseline="1",
        modifiers=["time_since_exposure", "C(city)"],
    )
    assert dict(fit.model.parameters) == pytest.approx(
        {"dose": 0.5, "time_since_exposure": -0.7, "city[2]": np.log(1.5)}, rel=1e-6
    )
    assert fit.model.excess(1, 30, 70, "male", {"city": 2}) == pytest.approx(0.75)
    with pytest.raises(InputError, match='unknown level of city "3"'):
        fit.model.excess(1, 30, 70, "male", {"city": 3})


@pytest.mark.parametrize(
    ("selection", "options", "message"),
    [
        ({"sex": "male"}, {"modifiers": ["sex"]}, "sex cannot be identified"),
        ({}, {"strata": ["dose"]}, "dose cannot be identified"),
        ({"doses": (0, 0.2)}, {"dose_response": "linear-quadratic"}, "dose_squared cannot be identified"),
        ({}, {"model": "ear", "strata": ["sex"]}, "ERR model only"),
        ({}, {"fixed": {"dose": -1}}, "make a rate negative"),
        ({}, {"fixed": {"dosis": 1}}, 'Did you mean "dose"'),
        ({}, {"baseline": "log(weight)"}, "formula .* fails"),
        ({}, {"baseline": "log(dose)"}, "row 0.*not finite"),
    ],
)
def test_models_that_cannot_be_fitted_say_why(selection, options, message):
    with pytest.raises(InputError, match=message):
        fitting.fit_excess(datasets.read_table(cohort_frame(0)).select(**selection), **options)


def test_modifiers_of_no_excess_are_not_a_result():
    with pytest.raises(ConvergenceError, match="excess to modify"):
        fitting.fit_excess(
            table([10] * 4, 1000, dose=[0, 1, 0, 1], age=[50, 50, 70, 70]), baseline="1", modifiers=["age"]
        )


def test_the_likelihood_ratio_at_a_profile_limit_is_the_critical_value():
    full = fit_cohort(2)
    test = fitting.likelihood_ratio(full, fit_cohort(2, fixed={"age": full.interval("age").high}))
    assert (test.df, test.p_value) == (1, pytest.approx(0.05, abs=1e-6))
    assert fitting.likelihood_ratio(fit_cohort(2, modifiers=[], dose_response="none"), full).df == 4


def test_the_likelihood_ratio_is_refused_for_other_data_or_unnested_models():
    with pytest.raises(InputError, match="different data"):
        fitting.likelihood_ratio(fit_cohort(2), fit_cohort(3, modifiers=[]))
    with pytest.raises(InputError, match="not nested"):
        fitting.likelihood_ratio(fit_cohort(2), fit_cohort(2, modifiers=[], dose_response="quadratic"))


def test_excess_cases_by_hand():
    groups = fitting.fit_excess(table([10, 20, 30], 1000, dose=[0, 1, 2])).attributable(["dose"]).to_frame()
    np.testing.assert_allclose(
        groups[["background", "excess", "attributable_fraction"]],
        [[10, 0, 0], [10, 10, 0.5], [10, 20, 2 / 3]],
        atol=1e-7,
    )
