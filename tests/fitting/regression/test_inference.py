import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats

from radepi import ConvergenceError, InputError, datasets, fitting, models, report
from tests.fitting.regression import data
from tests.helpers import codes, grid_frame, limits, table, warned

EACH = ["stratified", "efron", "three cases"]


class TestPrediction:
    @pytest.mark.parametrize("kind", [*EACH, "ear"])
    def test_a_row_that_is_one_parameter_has_that_parameters_limits(self, kind):
        fit = data.fit(kind, terms=data.BOTH)
        found = fit.predict(pd.DataFrame({"dose": [2, 0, 0], "smoker": [0, 1, 0]}), level=0.9)
        dose, smoking = (fit.interval(name, 0.9) for name in ("r.dose", "s.smoker"))
        expected = [[2 * dose.estimate, 2 * dose.low, 2 * dose.high], [smoking.estimate, *limits(smoking)], [0, 0, 0]]
        np.testing.assert_allclose(
            found[["excess", "excess_low", "excess_high"]] / (1e-4 if kind == "ear" else 1), expected, rtol=1e-4
        )

    def test_the_limits_of_a_joint_excess_against_a_reparametrised_likelihood(self):
        rows = data.cells(0)
        fit = fitting.fit_excess(datasets.read_table(rows), terms=data.BOTH, combine="multiplicative", baseline="1")

        def deviance(joint):
            def at(b):
                means = rows["person_years"] * (1 + b * rows["dose"]) * ((1 + joint) / (1 + 2 * b)) ** rows["smoker"]
                return -2 * stats.poisson.logpmf(rows["cases"], means * rows["cases"].sum() / means.sum()).sum()

            return optimize.minimize_scalar(at, bounds=(0, 5), method="bounded", options={"xatol": 1e-9}).fun

        found = fit.predict(pd.DataFrame({"dose": [2], "smoker": [1]})).iloc[0]
        rises = [deviance(found[name]) - deviance(found["excess"]) for name in ("excess_low", "excess_high")]
        assert rises == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=1e-3)

    @pytest.mark.parametrize("options", [{"strata": ["sex", "age"]}, {"baseline": "C(sex):C(age)"}])
    def test_rates_and_their_limits_against_a_glm(self, options):
        rows = data.cells(0)
        fit = fitting.fit_excess(datasets.read_table(rows), terms={"r": "cut(dose, 0.5, 2)"}, **options)
        rows["group"] = np.digitize(rows["dose"], [0.5, 2])
        glm = smf.glm(
            "cases ~ C(sex):C(age) + C(group)", rows, family=sm.families.Poisson(), exposure=rows["person_years"]
        ).fit(tol=1e-12)
        new = rows.iloc[[95, 2, 40]]
        expected = glm.get_prediction(new).summary_frame()[["mean", "mean_ci_lower", "mean_ci_upper"]]
        found = fit.predict(new)
        np.testing.assert_allclose(found[["rate", "rate_low", "rate_high"]], expected, rtol=1e-6)
        np.testing.assert_allclose(found["expected_cases"], glm.fittedvalues[new.index], rtol=1e-6)

    @pytest.mark.parametrize(
        "options", [{"model": "ear"}, {"baseline": "sex + bs(age, df=2, degree=2)"}, {"baseline_shape": "quadratic"}]
    )
    def test_the_fitted_rows_of_one_sex_are_predicted_as_they_were_fitted(self, options):
        rows = data.cells(0)
        fit = fitting.fit_excess(
            datasets.read_table(rows), terms={"r": "dose:sex; exp=log(age/60)", "s": "smoker"}, **options
        )
        women = rows.query("sex == 'female' and age > 55")
        np.testing.assert_allclose(
            fit.predict(women, method="wald")["rate"], fit.fitted_rates()[women.index], rtol=1e-9
        )

    def test_a_hazard_ratio_is_against_a_baseline_formula_of_0(self):
        fit = data.fit("efron", baseline="smoker")
        found = fit.predict(pd.DataFrame({"dose": [0, 2], "smoker": [1, 1]}))
        smoking = fit.interval("smoker", method="wald").exp()
        assert found.iloc[0, -3:].tolist() == pytest.approx([smoking.estimate, *limits(smoking)])
        assert found["hazard_ratio"][1] == pytest.approx(smoking.estimate * (1 + 2 * fit.interval("dose").estimate))

    def test_rows_that_the_fit_knows_nothing_of(self):
        fit = data.fit("poisson", terms={"r": "dose:C(x)"}, baseline="C(smoker)")
        for rows, message in (
            ({"x": [3], "smoker": [0]}, 'no such "x"'),
            ({"x": [1], "smoker": [2]}, "formula .* fails"),
            ({}, 'no column "x"'),
        ):
            with pytest.raises(InputError, match=message):
                fit.predict(pd.DataFrame({"dose": [1], **rows}))
        assert "beyond-fitted-range" in codes(fit.predict(pd.DataFrame({"dose": [5], "x": [1]})).attrs["notes"])


class TestLikelihoodRatio:
    @pytest.mark.parametrize("kind", EACH)
    def test_at_a_profile_limit_the_p_value_is_the_level(self, kind):
        fit = data.fit(kind, terms=data.BOTH, combine="multiplicative")
        test = fit.test({"s.smoker": fit.interval("s.smoker", 0.8).high})
        assert (test.df, test.p_value) == (1, pytest.approx(0.2, abs=1e-5))

    @pytest.mark.parametrize("kind", EACH)
    @pytest.mark.parametrize(
        ("larger", "df"),
        [("dose:sex", 1), ("spline(dose, 0.2, 1, 2.5)", 1), ("dose*(x>0) + dose*(x<=0); times=sex", 2)],
    )
    def test_nesting_is_judged_by_values_and_not_by_names(self, kind, larger, df):
        small, large = data.fit(kind), data.fit(kind, terms={"other": larger})
        test = fitting.likelihood_ratio(small, large)
        assert (test.df, test.statistic) == (df, pytest.approx(2 * (large.log_likelihood - small.log_likelihood)))

    def test_each_end_of_a_mixture(self):
        fits = {
            each: data.fit("stratified", scale=10, terms=data.BOTH, combine=each)
            for each in ("additive", "multiplicative", "mixture")
        }
        for name, mixing in (("additive", 0), ("multiplicative", 1)):
            test = fitting.likelihood_ratio(fits[name], fits["mixture"])
            assert (test.df, test.statistic) == (
                1,
                pytest.approx(fits["mixture"].test({"mixing": mixing}).statistic, abs=1e-7),
            )
        wider = data.fit("stratified", scale=10, terms={"r": "dose + dose^2", "s": "smoker"}, combine="multiplicative")
        with pytest.raises(InputError, match="one is additive and the other multiplicative"):
            fitting.likelihood_ratio(fits["additive"], wider)

    def test_a_whole_term_takes_its_modifiers_with_it(self):
        fit = data.fit("efron", terms={"r": "dose; exp=x", "s": "smoker"}, combine="multiplicative")
        test, alone = fit.test("r"), data.fit("efron", terms={"s": "smoker"})
        assert (test.df, warned(test)) == (2, ["irregular-test"])
        assert test.statistic == pytest.approx(2 * (fit.log_likelihood - alone.log_likelihood))

    def test_what_is_not_nested_or_not_the_same_data(self):
        larger = {"terms": {"r": "dose + dose^2"}}
        for other in (
            data.fit("breslow", **larger),
            data.fit("efron", 1, **larger),
            data.fit("efron", strata="sex", **larger),
            data.fit("poisson", **larger),
        ):
            with pytest.raises(InputError, match="different data"):
                fitting.likelihood_ratio(data.fit("efron"), other)
            with pytest.raises(InputError, match="different data"):
                models.average_models([data.fit("efron"), other])
        with pytest.raises(InputError, match="not nested"):
            fitting.likelihood_ratio(data.fit("efron"), data.fit("efron", terms={"r": "sqrt(dose) + dose^2"}))


class TestNoFiniteMaximum:
    def test_pairs_in_which_only_the_case_is_exposed(self):
        # The likelihood is (r / (1 + r))^8, whose bound is 1.
        pairs = pd.DataFrame({"set": np.repeat(range(8), 2), "case": [1, 0] * 8, "dose": [1, 0] * 8})
        share = np.exp(-stats.chi2.ppf(0.9, 1) / 16)
        found = fitting.fit_matched(datasets.read_sets(pairs)).interval("dose", 0.9)
        assert (found.estimate, found.low, found.high) == (
            np.inf,
            pytest.approx(share / (1 - share) - 1, rel=1e-4),
            None,
        )
        logs = fitting.fit_matched(datasets.read_sets(pairs), baseline="dose").at_level(0.9).baseline_parameters["dose"]
        assert (logs.estimate, logs.low) == (np.inf, pytest.approx(np.log(share / (1 - share)), rel=1e-4))

    def test_there_is_no_model_and_the_error_gives_the_limit(self):
        # The chance that none of the 15 cases is unexposed is ((2 + 3 b) / (3 + 3 b))^15, near enough, and b is large.
        rows = table([0, 5, 10], 500, dose=[0, 1, 2])
        low = fitting.fit_excess(rows, terms={"r": "dose"}).interval("r.dose").low
        chances = [np.array([1 + low, 1 + 2 * low]) / (3 + 3 * low), np.array([1, 2]) / 3]
        assert 2 * np.log(chances[1] / chances[0]) @ [5, 10] == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
        with pytest.raises(ConvergenceError, match=f"lower 95% limit of dose is {low:.3f}"):
            _ = fitting.fit_excess(rows).model

    def test_a_baseline_group_without_cases_is_as_good_as_left_out(self):
        rows = data.people(0).assign(plant=lambda each: np.where((each["died"] == 0) & (each["x"] > 1), "a", "b"))
        rows.loc[(rows["plant"] == "b") & (rows["x"] < 0), "plant"] = "c"
        fit, without = (
            fitting.fit_cox(data.cohort(each), baseline="plant") for each in (rows, rows.query("plant != 'a'"))
        )
        assert "no-finite-maximum" in warned(fit)
        assert limits(fit.interval("dose")) == pytest.approx(limits(without.interval("dose")), rel=1e-4)
        assert fit.model.parameters["dose"] == pytest.approx(without.model.parameters["dose"], rel=1e-5)


@pytest.mark.parametrize("kind", ["efron", "three cases"])
def test_an_estimate_on_the_edge(kind):
    if kind == "efron":
        rows = data.people(0).assign(dose=lambda each: np.where(each["died"], 0.2 * each["smoker"], 2 * each["smoker"]))
        fit = fitting.fit_cox(data.cohort(rows))
    else:
        rows = data.members(0, cases=3).assign(dose=lambda each: np.where(each["case"], 0.2, 2) * each["smoker"])
        fit = fitting.fit_matched(datasets.read_sets(rows))
    found = fit.interval("dose")
    assert (fit.at_edge, found.estimate, found.low_status, found.high_status) == (
        True,
        pytest.approx(-0.5, abs=1e-6),
        "edge",
        "found",
    )


@pytest.mark.parametrize("kind", EACH)
def test_the_dose_response_in_categories_and_its_figure(kind):
    fit = data.fit(kind, terms={"r": "dose:sex", "s": "smoker"}, combine="multiplicative")
    groups = fit.by_dose([0.5, 2]).to_frame()
    direct = data.fit(kind, terms={"r": "cut(dose, 0.5, 2)", "s": "smoker"}, combine="multiplicative")
    assert groups["estimate"].tolist() == pytest.approx(list(direct.model.parameters.values())[:2])
    men, women, *_ = report.plot_dose_response(fit, [0.5, 2]).axes[0].lines
    for line, sex in ((men, "male"), (women, "female")):
        np.testing.assert_allclose(line.get_ydata(), line.get_xdata() * fit.model.parameters[f"r.dose:sex[{sex}]"])
    assert pickle.loads(pickle.dumps(fit)).parameters == fit.parameters


def test_a_table_of_causes_and_lags_holds_each_single_fit():
    people, doses = datasets.simulate_workers(people=2000)
    options = {"birth": "born", "entry": "hired", "exit": "left", "event": "icd", "dose_history": doses}
    cohort = datasets.read_cohort(people, causes=["solid", "lung", "breast"], **options)
    found = fitting.fit_each(cohort, fitting.fit_cox, lags=[2, 10], level=0.9)
    rows = found.to_frame().set_index(["cause", "lag"])
    alone = fitting.fit_cox(datasets.read_cohort(people, causes=["lung"], lag=10, **options))
    own = alone.interval("dose", 0.9)
    expected = [(people["icd"] == "C34").sum(), own.estimate, own.low, own.high, alone.test().p_value, alone.aic]
    assert rows.loc[("lung", 10), ["cases", "estimate", "low", "high", "p_value", "aic"]].tolist() == pytest.approx(
        expected
    )
    assert (len(rows), rows.loc["breast", "estimate"].isna().all(), "part-failed" in warned(found)) == (6, True, True)
    assert found.fits["lung", 10].model.provenance.lag == 10


@pytest.mark.parametrize("baseline", ["I(age - age.mean())", "I(age > np.median(age))"])
def test_a_formula_that_looks_at_other_rows_predicts_no_rate(baseline):
    with pytest.raises(InputError, match="depends on the other rows"):
        data.fit("poisson", baseline=baseline).predict(pd.DataFrame({"dose": [0], "age": [50]}))
    centred, plain = (data.fit("poisson", baseline=each) for each in ("center(age)", "age"))
    rates = [fit.predict(pd.DataFrame({"dose": [0], "age": [50]}))["rate"][0] for fit in (centred, plain)]
    assert rates[0] == pytest.approx(rates[1])


def test_a_baseline_group_without_cases_has_a_rate_of_0_and_no_limits():
    rows = data.cells(0).assign(cases=lambda each: each["cases"] * (each["age"] > 50))
    fit = fitting.fit_excess(datasets.read_table(rows), terms={"r": "dose"}, baseline="C(age)")
    found = fit.predict(pd.DataFrame({"dose": 0, "age": [50, 60]}))
    assert (found["rate"][0], found["rate_high"].isna().tolist()) == (0, [True, False])


@pytest.mark.parametrize("linear", ["(gamma + 10*neutron)", "gamma + neutron + gamma:neutron"])
def test_the_categories_of_a_true_model_lie_on_its_curve(linear):
    rows = grid_frame(gamma=[0, 1, 2], neutron=[0, 0.05, 0.2])
    rows["person_years"] = 1e9 * np.exp(5 * rows["gamma"] * rows["neutron"])
    other = 5 * rows["neutron"] * (1 + rows["gamma"] * (":" in linear))
    rows["cases"] = np.round(rows["person_years"] * 0.01 * (1 + 0.5 * rows["gamma"] + other))
    fit = fitting.fit_excess(datasets.read_table(rows), terms={"r": linear}, baseline="1")
    assert fit.by_dose([0.5, 1.5]).to_frame()["estimate"].tolist() == pytest.approx([0.5, 1], rel=1e-5)
    assert fit.dose_response([1, 2])["excess"].tolist() == pytest.approx([0.5, 1], rel=1e-5)


def test_each_group_with_its_own_slope_has_its_own_curve():
    fit = data.fit("stratified", terms={"r": "dose*(age<60) + dose*(age>=60)"})
    assert fit.dose_response(1).iloc[0].to_dict() == dict(
        zip(("age < 60", "age >= 60"), fit.model.parameters.values(), strict=True)
    )
    assert "groups-pooled" in warned(data.fit("stratified", terms={"r": "dose*age/70"}).by_dose())


def test_an_ear_whose_baseline_runs_off_lets_it_come_back_in_the_profile():
    fit = fitting.fit_excess(table([0, 1, 4], 1000, dose=[0, 0.5, 1]), model="ear", baseline="1", terms={"r": "dose"})
    assert limits(fit.interval("r.dose")) == pytest.approx((7.272, 71.64), rel=1e-3)  # from R's optim
    predicted = fit.predict(pd.DataFrame({"dose": [1]})).iloc[0]
    assert (predicted["excess"], predicted["excess_low"]) == pytest.approx((5 / 1500, 7.272e-4), rel=1e-3)


def test_a_likelihood_that_dips_and_then_rises_for_ever():
    doses = [1.21, 4.34, 0.2, 0.25, 0.08, 0.11, 0.64, 0.48, 0.47]
    fit = fitting.fit_matched(
        datasets.read_sets(pd.DataFrame({"set": np.repeat([1, 2, 3], 3), "case": [1, 0, 0] * 3, "dose": doses}))
    )
    shares = np.reshape(doses, (3, 3))[:, 0] / np.reshape(doses, (3, 3)).sum(axis=1)
    assert (fit.is_finite, fit.log_likelihood) == (False, pytest.approx(np.log(shares).sum(), abs=1e-5))
    assert (fit.interval("dose").low, fit.interval("dose").low_status) == (pytest.approx(-1 / 4.34), "edge")


@pytest.mark.parametrize(
    "baseline", ["I(age - 52 > 0)", "I(np.log(age/52) > 0)", "C(np.floor(age/20))", "C(np.digitize(age, [52]))"]
)
def test_a_step_in_the_baseline_that_a_band_may_straddle(baseline):
    rows = data.cells(0).assign(age=lambda each: each["age"].map({50: "45-54", 60: "55-64", 70: "65-74"}))
    assert "inexact-cut" in warned(fitting.fit_excess(datasets.read_table(rows), baseline=baseline))


def test_a_baseline_term_that_is_held_does_not_push_out_its_twin():
    """It is an offset. With its twin dropped, the fit would be another model."""
    table = datasets.read_table(data.cells(0).assign(twin=lambda rows: rows["x"]))
    plain = fitting.fit_excess(table, baseline="x")
    held = fitting.fit_excess(table, baseline="x + twin", fixed={"x": 1})
    assert held.params["twin"] == pytest.approx(plain.params["x"] - 1)


def test_a_fit_at_another_level_gives_its_intervals_at_that():
    fit = data.fit("poisson")
    assert fit.at_level(0.9).interval("dose") == fit.interval("dose", 0.9)
    assert fit.at_level(0.9).interval("dose", 0.95) == fit.interval("dose")
