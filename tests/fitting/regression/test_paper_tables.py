"""Cases and relative risks by dose, and slopes by level, against statsmodels and against sums by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod.families import Poisson

from radepi import InputError, datasets, fitting
from tests.fitting.regression import data
from tests.helpers import limits, table, warned

BREAKS = [0.5, 1.5]
FOLLOW_UP = "--entry entry --exit exit --event died"


def groups_of(rows):
    return np.searchsorted(BREAKS, rows["dose"], side="right")


def indicators(rows):
    return pd.get_dummies(groups_of(rows), drop_first=True, dtype=float).set_axis(rows.index)


def glm(formula, rows):
    return smf.glm(formula, rows, family=Poisson(), exposure=rows["person_years"]).fit(tol=1e-12)


class TestByDose:
    @pytest.mark.parametrize(
        "options",
        [{}, {"model": "ear"}, {"modifiers": ["age", "sex"]}, {"dose_response": "none"}, {"terms": {"r": "dose^2"}}],
    )
    def test_a_tables_relative_risks_are_a_glms(self, options):
        rows = data.cells(0).assign(group=groups_of)
        found = fitting.fit_excess(rows, baseline="log(age)", **options).attributable(dose_breaks=BREAKS).to_frame()
        expected = np.exp(glm("cases ~ C(group) + np.log(age)", rows).params[1:3])
        assert found["relative_risk"].tolist() == pytest.approx([1, *expected], rel=1e-6)
        assert found["cases"].tolist() == rows.groupby("group")["cases"].sum().tolist()

    def test_the_limits_are_those_of_the_categories(self):
        rows = table([10, 20, 30], 1000, dose=[0, 1, 2])
        found = fitting.fit_excess(rows).at_level(0.9).attributable("dose").to_frame().iloc[1]
        low, high = limits(fitting.fit_excess(table([10, 20], 1000, dose=[0, 1])).interval("dose", 0.9))
        assert (found["relative_risk_low"], found["relative_risk_high"]) == pytest.approx((1 + low, 1 + high), rel=1e-4)

    @pytest.mark.parametrize("baseline", ["smoker", "smoker + dose"])
    def test_cox(self, baseline):
        people = data.people(0)
        fit = fitting.fit_cox(data.cohort(people), baseline=baseline)
        found, groups = fit.attributable(dose_breaks=BREAKS).to_frame(), groups_of(people)
        other = PHReg(people["exit"], indicators(people).join(people["smoker"]), people["died"], people["entry"]).fit()
        assert found["relative_risk"].tolist() == pytest.approx([1, *np.exp(other.params[:2])], rel=1e-5)
        assert found["cases"].tolist() == np.bincount(groups, people["died"]).tolist()
        assert found["person_years"].tolist() == pytest.approx(np.bincount(groups, people["exit"] - people["entry"]))

        # Each case is shared among those at risk, in proportion to their hazards.
        dose = fit.params["dose"] * people["dose"]
        relative = np.exp(dose) if "dose" in baseline else 1 + dose
        hazards, expected = np.exp(fit.params["smoker"] * people["smoker"]) * relative, 0
        for age in people.query("died == 1")["exit"]:
            at_risk = hazards * ((people["entry"] < age) & (age <= people["exit"]))
            expected += at_risk / at_risk.sum()
        assert found["excess"].tolist() == pytest.approx(np.bincount(groups, expected * (1 - 1 / relative)))

    def test_matched_sets(self):
        members = data.members(0)
        found = fitting.fit_matched(members).attributable(dose_breaks=BREAKS).to_frame()
        other = ConditionalLogit(members["case"], indicators(members), groups=members["set"]).fit(
            method="newton", disp=0
        )
        assert found["relative_risk"].tolist() == pytest.approx([1, *np.exp(other.params)], rel=1e-4)
        assert (found["background"] + found["excess"]).sum() == pytest.approx(members["case"].sum())

    def test_the_excess_of_the_dose_is_told_from_that_of_smoking(self):
        rows = data.cells(0)
        fit = fitting.fit_excess(rows, baseline="log(age)", terms=data.BOTH, combine="multiplicative")
        err = fit.params["r.dose"] * rows["dose"]
        expected = (fit.expected_cases() * err / (1 + err)).groupby(groups_of(rows)).sum()
        assert fit.attributable(dose_breaks=BREAKS).to_frame()["excess_of_dose"].tolist() == pytest.approx(
            expected.tolist()
        )

    def test_a_history_moves_people_between_categories(self):
        people = pd.DataFrame({"id": [1, 2, 3, 4], "entry": 20, "exit": [50, 60, 70, 45], "event": [1, 1, 0, 1]})
        history = pd.DataFrame({"id": [1, 2, 3, 4], "age": [30, 30, 55, 30], "wlm": [100, 0, 100, 0]})
        fit = fitting.fit_cox(people, dose_history=history, lag=5, terms={"r": "wlm"})
        found = fit.attributable("dose", dose_breaks=[50]).to_frame()
        assert found[["cases", "person_years"]].to_numpy().tolist() == [[2, 120], [1, 25]]

    def test_a_cox_fit_by_another_column(self):
        people = data.people(0)
        found = fitting.fit_cox(data.cohort(people)).attributable("sex").to_frame().set_index("sex")["cases"]
        assert found.to_dict() == people.groupby("sex")["died"].sum().to_dict()


class TestHeterogeneity:
    def test_with_strata_each_level_has_its_own_fit(self):
        rows = data.cells(0)
        fit = fitting.fit_excess(rows, strata=["sex", "age"])
        found = fit.heterogeneity("sex")
        apart = [fitting.fit_excess(rows, strata=["age"], sex=sex) for sex in ("male", "female")]
        expected = [[each.cases, each.params["dose"], *limits(each.interval("dose"))] for each in apart]
        np.testing.assert_allclose(found.to_frame()[["cases", "estimate", "low", "high"]], expected, rtol=1e-4)
        assert (found.statistic, found.df) == (pytest.approx(fit.deviance - sum(each.deviance for each in apart)), 1)
        assert "baseline-incomplete" not in warned(found)

    def test_a_condition_on_two_values_is_its_column(self):
        rows = data.cells(0).assign(group=lambda cells: 1 * (cells["sex"] == cells["sex"].iloc[0]))
        fit = fitting.fit_excess(rows, strata=["group", "age"], terms={"r": "dose; exp=group"})
        assert fit.heterogeneity("group == 1").statistic == pytest.approx(fit.heterogeneity("group").statistic)

    def test_a_modifier_of_that_column_gives_way(self):
        rows = data.cells(0)
        with_it, without = (
            fitting.fit_excess(rows, strata=["sex", "age"], modifiers=modifiers).heterogeneity("sex")
            for modifiers in (["age", "sex"], ["age"])
        )
        assert with_it.statistic == pytest.approx(without.statistic)

    def test_each_coefficient_of_a_curve_is_split(self):
        rows = data.cells(0)
        found = fitting.fit_excess(rows, strata=["age"], dose_response="linear-quadratic").heterogeneity("age")
        oldest = fitting.fit_excess(rows, where="age == 70", baseline="1", dose_response="linear-quadratic")
        assert found.df == 4
        assert found.to_frame()["estimate"].tolist()[4:] == pytest.approx(oldest.params.tolist()[1:], rel=1e-4)

    def test_a_log_linear_cox_model_against_statsmodels(self):
        people = data.people(0)
        found = fitting.fit_cox(data.cohort(people), baseline="dose + smoker").heterogeneity("smoker")
        slopes = [people["dose"] * (people["smoker"] == level) for level in (0, 1)]
        apart, together = (
            PHReg(people["exit"], np.column_stack([*doses, people["smoker"]]), people["died"], people["entry"]).fit()
            for doses in (slopes, [people["dose"]])
        )
        assert found.to_frame()["estimate"].tolist() == pytest.approx(apart.params[:2], rel=1e-5)
        assert found.statistic == pytest.approx(2 * (apart.llf - together.llf), abs=1e-6)

    @pytest.mark.parametrize("levels", ["cut(age, 55)", "age >= 55"])
    def test_by_attained_age(self, levels):
        cohort = data.cohort(data.people(0))
        found = fitting.fit_cox(cohort, strata=["sex"]).heterogeneity(levels).to_frame()
        apart = [fitting.fit_cox(cohort.where(each), strata=["sex"]) for each in ("age < 55", "age >= 55")]
        assert found["estimate"].tolist() == pytest.approx([each.params["dose"] for each in apart], rel=1e-4)
        assert found["cases"].tolist() == [each.cases for each in apart]

    def test_a_column_that_the_baseline_lacks_gets_a_warning(self):
        assert "baseline-incomplete" in warned(data.fit("stratified", strata=["sex", "age"]).heterogeneity("smoker"))

    @pytest.mark.parametrize(
        ("options", "by", "message"),
        [
            ({"terms": {"r": "dose:sex"}}, "sex", "already"),
            ({"fixed": {"dose": 1}}, "sex", "held"),
            ({}, "age/10", "no column of categories"),
            ({"sex": "male"}, "sex", "only one level"),
        ],
    )
    def test_refusals(self, options, by, message):
        with pytest.raises(InputError, match=message):
            data.fit("stratified", **options).heterogeneity(by)


@pytest.mark.parametrize(
    "command",
    [
        "excess cells.csv --strata sex,age",
        f"poisson people.csv {FOLLOW_UP} --age-breaks 20:100:20",
        f"cox people.csv {FOLLOW_UP} --strata sex",
        "matched members.csv --baseline sex",
    ],
)
def test_every_regression_gives_both_tables(cli, command):
    for name in ("cells", "people", "members"):
        getattr(data, name)(0).to_csv(f"{name}.csv", index=False)
    options = "--by dose --dose-breaks 0,0.5,1.5,inf --heterogeneity sex"
    found = cli(command, options, "--format json --export tables.md").json
    by_dose, by_sex = found["attributable"]["rows"], found["heterogeneity"]
    assert [row["dose_from"] for row in by_dose] == [0, 0.5, 1.5]
    assert sum(row["cases"] for row in by_dose) == sum(row["cases"] for row in by_sex["rows"]) == found["cases"]
    assert sum(row["background"] + row["excess"] for row in by_dose) == pytest.approx(found["cases"])
    assert by_dose[2]["relative_risk_low"] < by_dose[2]["relative_risk"] < by_dose[2]["relative_risk_high"]
    assert (by_sex["df"], [row["group"] for row in by_sex["rows"]]) == (1, ["male", "female"])
    assert 0 < by_sex["p_value"] < 1 and by_sex["statistic"] > 0


def test_poisson_regression_cuts_a_date_at_its_comparison(cli):
    people, doses = datasets.simulate_workers(people=1500, seed=2)
    people.assign(late=people["hired"] >= 1965).to_csv("people.csv", index=False)
    doses.to_csv("doses.csv", index=False)
    command = (
        "poisson people.csv --birth born --entry hired --exit left --event icd --cause solid --dose-history doses.csv "
        "--age-breaks 15:125:10 --format json --heterogeneity"
    )
    compared, by_column = (cli(command, each).json for each in ("hired>=1965", "late"))
    assert compared["heterogeneity"]["statistic"] == pytest.approx(by_column["heterogeneity"]["statistic"])
    assert "inexact-cut" not in compared["note_codes"]


def test_a_cohorts_mean_doses_are_over_its_person_years():
    people = pd.DataFrame({"a0": 20, "a1": [30, 50, 40, 60, 45], "dead": [1, 1, 1, 0, 1], "dose": [0, 0.2, 1, 2, 3]})
    fit = fitting.fit_cox(people, entry="a0", exit="a1", event="dead")
    means = fit.attributable(["dose"], dose_breaks=[0, 0.5, np.inf]).to_frame()["mean_dose"]
    assert means.tolist() == pytest.approx([30 * 0.2 / 40, (20 * 1 + 40 * 2 + 25 * 3) / 85])


EMPLOYED = "poisson people.csv --birth born --entry hired --exit left --event dead --age-breaks 0:120:20 --format json"


@pytest.fixture
def employed(cli):
    """People who retire during follow-up, with the person-years and deaths in each decade of their employment."""
    rng = np.random.default_rng(5)
    hired = rng.uniform(1950, 1980, 400)
    people = pd.DataFrame({"born": hired - rng.uniform(20, 30, 400), "hired": hired, "dead": rng.integers(0, 2, 400)})
    people = people.assign(retired=hired + rng.uniform(1, 29, 400), left=hired + rng.uniform(1, 45, 400))
    people.assign(dose=rng.exponential(0.3, 400)).to_csv("people.csv", index=False)
    followed = people["left"] - hired
    last = np.minimum(followed, people["retired"] - hired) // 10
    years = [((last > each) * 10 + (last == each) * (followed - 10 * each)).sum() for each in range(3)]
    return np.array(years), np.bincount(last.astype(int), people["dead"])


@pytest.mark.parametrize(
    "decades", ["factor(floor((pmin(year,retired)-hired)/10))", "cut(pmin(year,retired)-hired,c(-Inf,10,20,Inf))"]
)
def test_poisson_regression_has_the_exact_person_years_of_each_duration(cli, employed, decades):
    cells = "--period-breaks 1940:2040:20 --breaks hired=1940,2040 --breaks retired=1940,2040"
    fit = cli(EMPLOYED, cells, "--term r=dose --fix r.dose=0 --baseline", decades).json
    log_rates = np.log(employed[1] / employed[0])
    names = list(fit["baseline_parameters"])
    estimates = [fit["baseline_parameters"][name]["estimate"] for name in names]
    assert estimates == pytest.approx([log_rates[0], *(log_rates[1:] - log_rates[0])], abs=1e-6)
    assert "inexact-cut" not in fit["note_codes"]
    assert [fit["meanings"][name].startswith("log rate ratio for level") for name in names] == [0, 1, 1]


@pytest.mark.parametrize("step", ["round(((year-1900)/(7)))", "I((age-50)^2>25)"])
def test_a_step_that_means_cannot_decide_gets_a_warning(cli, employed, step):
    assert "inexact-cut" in cli(EMPLOYED, "--period-breaks 1940:2040:50 --baseline", step).json["note_codes"]


def test_poisson_regression_names_the_way_to_strata_that_change(cli, employed):
    assert "factor(floor((year - hired)/10))" in cli(EMPLOYED, "--strata min(year,retired)-hired>=10").err


@pytest.mark.parametrize("low_dose", [0.001, 0.1, 0.5, 2])
@pytest.mark.parametrize(("count", "years"), [(1, 10), (10, 1), (100, 0.1)])
def test_a_slope_that_rises_to_a_plateau_has_no_finite_maximum(low_dose, count, years):
    """Each case has the higher dose, and (1 + 3 b) / (1 + low_dose b) rises for ever."""
    rows = pd.DataFrame({"set": np.repeat(range(count), 2), "dose": [low_dose, 3] * count, "cases": [0, 1] * count})
    assert fitting.fit_excess(rows.assign(person_years=[years, 1] * count), strata=["set"]).params["dose"] == np.inf
    assert fitting.fit_matched(rows).params["dose"] == np.inf


def test_a_cube_that_is_dropped_gets_a_warning():
    rows = pd.DataFrame({"year": np.arange(1990.0, 2010), "cases": np.arange(20) % 5 + 1, "person_years": 100.0})
    fit = fitting.fit_excess(rows, baseline="year + I(year^2) + I(year^3)", dose_response="none")
    assert "term-doubtful" in warned(fit)


def test_an_exposure_that_only_divides_the_cells_gets_a_warning(cli, employed):
    people = pd.read_csv("people.csv").rename_axis("id").reset_index()
    people.drop(columns="dose").to_csv("people.csv", index=False)
    doses = pd.DataFrame(
        {"id": people["id"], "year": people["hired"] // 1, "dose": people["dose"], "wlm": people["id"]}
    )
    doses.to_csv("doses.csv", index=False)
    doses.drop(columns="wlm").to_csv("alone.csv", index=False)
    assert "--breaks wlm=0,inf" in " ".join(cli(EMPLOYED, "--dose-history doses.csv").json["warnings"])
    advised, alone = (
        cli(EMPLOYED, "--dose-history", each).json for each in ("doses.csv --breaks wlm=0,inf", "alone.csv")
    )
    assert advised["parameters"]["dose"]["estimate"] == pytest.approx(alone["parameters"]["dose"]["estimate"])
