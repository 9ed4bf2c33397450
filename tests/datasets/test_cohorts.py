import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from radepi import InputError, datasets, fitting
from tests.fitting.regression import data
from tests.helpers import codes, table, warned

ONE = pd.DataFrame({"id": ["a"], "entry": 20, "exit": 60, "died": 1, "born": 1930.25})


def dose_at(name, ages, lag=0, **history):
    cohort = data.cohort(ONE, birth="born", dose_history=pd.DataFrame({"id": "a", **history}), lag=lag)
    return cohort.at(name, np.zeros(len(ages), int), np.array(ages, float)).tolist()


class TestDosesOverTime:
    def test_a_point_dose_counts_from_the_moment_that_its_lag_ends(self):
        assert dose_at("dose", [35.09, 35.1, 45], 5, age=[40, 30.1], dose=[2, 1]) == [0, 1, 3]

    def test_a_whole_year_falls_at_its_middle(self):
        assert dose_at("dose", [30.24, 30.25], year=[1960], dose_mgy=[500]) == [0, 0.5]

    def test_periods_accrue_evenly_and_may_overlap(self):
        found = dose_at("wlm", [22, 27, 32, 50], 2, from_age=[20, 25, 28], to_age=[30, 35, 28], wlm=[100, 50, 7])
        assert found == pytest.approx([0, 50, 132, 157])

    @pytest.mark.parametrize(
        ("name", "expected"),
        [
            ("x_since_5_15", 120),
            ("x_since_15", 51),
            ("x_since_0_5", 4),
            ("x_ages_25_30", 51),
            ("x_ages_30", 20),
            ("x_ages_0_28_since_2p5_14", 20),
        ],
    )
    def test_windows(self, name, expected):
        history = {"from_age": [20, 25, 35, 30, 38], "to_age": [30, 25, 35, 30, 38], "x": [100, 1, 50, 20, 4]}
        assert dose_at(name, [40], 7, **history) == pytest.approx([expected])

    @pytest.mark.parametrize(
        ("history", "message"),
        [
            ({"id": "b", "age": [30], "x": 1}, '"b" in "id" is nobody'),
            ({"when": [30], "x": 1}, "nothing says when"),
            ({"from_age": [30], "to_age": 29, "x": 1}, 'before "from_age"'),
            ({"year": [1960, 1960], "x": 1}, "stands twice"),
            ({"age": [1960], "x": 1}, "not an age"),
            ({"age": [30], "x": -1, "y": 1}, "is negative"),
            ({"age": [30, 31], "x": [1, None], "y": 1}, "where a number is needed"),
        ],
    )
    def test_a_history_that_cannot_be_used(self, history, message):
        with pytest.raises(InputError, match=message):
            dose_at("x", [40], **history)


class TestSeveralRows:
    def split(self, rows):
        middle = (rows["entry"] + rows["exit"]) / 2
        return pd.concat([rows.assign(entry=middle), rows.assign(exit=middle, died=0)], ignore_index=True)

    def test_a_split_changes_neither_a_fit_nor_a_table(self):
        rows = data.people(0)
        history = rows[["id", "dose"]].assign(from_age=25, to_age=55)
        whole, split = (
            data.cohort(each.drop(columns="dose"), dose_history=history, lag=3) for each in (rows, self.split(rows))
        )
        assert (split.people, len(split)) == (300, 600)
        assert fitting.fit_cox(split).log_likelihood == pytest.approx(fitting.fit_cox(whole).log_likelihood, abs=1e-9)
        pd.testing.assert_frame_equal(
            *(datasets.tabulate(each, age_breaks=range(0, 101, 5)).to_frame() for each in (whole, split))
        )

    def test_a_covariate_changes_between_rows(self):
        rows = self.split(ONE).assign(smoker=[0, 1])
        found = datasets.tabulate(data.cohort(rows), age_breaks=[0, 100], by="smoker").to_frame()
        assert found[["smoker", "age", "person_years", "cases"]].to_numpy().tolist() == [[0, 50, 20, 1], [1, 30, 20, 0]]

    @pytest.mark.parametrize(
        ("change", "message"), [({"died": 1}, "not the person's last"), ({"exit": [60, 41]}, "some of the same time")]
    )
    def test_rows_that_cannot_be_one_persons(self, change, message):
        with pytest.raises(InputError, match=message):
            data.cohort(self.split(ONE).assign(**change), id="id")


class TestTabulation:
    def test_a_dose_that_accrues_is_cut_where_it_crosses_a_break(self):
        history = pd.DataFrame({"id": ["a"], "from_age": 20, "to_age": 30, "Radon (WLM)": 100})
        found = datasets.tabulate(
            data.cohort(ONE, dose_history=history, lag=5), age_breaks=[0, 100], breaks={"radon": [0, 40, np.inf]}
        )
        # 0 until 25, and 40 at 29; then 100 from 35 to 60.
        expected = [[9, 4 * 20 / 9, 0], [31, (6 * 70 + 25 * 100) / 31, 1]]
        np.testing.assert_allclose(found.to_frame()[["person_years", "radon", "cases"]], expected)

    def test_a_table_keeps_units_lag_and_windows_through_its_file(self, tmp_path):
        rows = data.people(0)
        history = rows[["id"]].assign(age=25, **{"volume (ml)": 10 * rows["dose"]})
        cohort = data.cohort(rows.drop(columns="dose"), dose_history=history, lag=2)
        datasets.tabulate(cohort, age_breaks=range(0, 101, 5), breaks={"volume_ages_20": None}).save(tmp_path / "t.csv")
        fit = fitting.fit_excess(datasets.read_table(tmp_path / "t.csv"), terms={"t": "volume_ages_20"}, strata="age")
        origin = fit.model.provenance
        assert (fit.units, fit.model.dose_unit, origin.lag, origin.cumulative) == (
            {"t.volume_ages_20": "ml"},
            "ml",
            2,
            True,
        )

    @settings(max_examples=25)
    @given(
        st.integers(0, 1000),
        st.sampled_from(["x", "x_since_3_11", "x_ages_25_40", "x_ages_30_since_4"]),
        st.sampled_from([0, 2.5]),
    )
    def test_person_years_and_dose_years_are_conserved(self, seed, name, lag):
        rows, rng = data.people(seed, 20).drop(columns=["dose", "x"]), np.random.default_rng(seed)
        start = rng.uniform(10, 60, 50)
        history = pd.DataFrame(
            {
                "id": rng.integers(20, size=50),
                "from_age": start,
                "to_age": start + rng.choice([0, 8], 50),
                "x": rng.random(50),
            }
        )
        cohort = data.cohort(rows, dose_history=history, lag=lag)
        found = datasets.tabulate(cohort, age_breaks=range(0, 101, 7), breaks={name: [0, 0.2, 0.7, np.inf]}).to_frame()
        years, shares = (rows["exit"] - rows["entry"]).to_numpy(), (np.arange(20_000) + 0.5) / 20_000
        doses = cohort.at(
            name, np.repeat(range(20), len(shares)), (rows[["entry"]].to_numpy() + np.outer(years, shares)).ravel()
        )
        weights = np.repeat(years / len(shares), len(shares))
        assert (found["person_years"].sum(), found["cases"].sum()) == pytest.approx((years.sum(), rows["died"].sum()))
        assert found[name] @ found["person_years"] == pytest.approx(doses @ weights, rel=1e-3)
        assert found["person_years"][found[f"{name}_from"] == 0].sum() == pytest.approx(
            weights[doses < 0.2].sum(), rel=1e-3
        )


class TestWhere:
    def test_a_table_counts_what_it_leaves_out(self):
        rows = table([1, 2, 4], [10, 20, 40], city=["a", "b", "a"], x=[1, 2, 3]).where("city == 'a' and X < 3")
        assert (len(rows), rows.left_out[-1][1:]) == (1, (2, 6, 60))

    def test_a_blank_is_never_passed_over(self):
        rows = table([1, 2], 10, x=[1, None])
        with pytest.raises(InputError, match=r"row 1: .* undecided.*missing\(x\) or"):
            rows.where("x < 3")
        assert len(rows.where("missing(x) or x < 3")) == 2

    def test_a_limit_inside_a_band_warns(self):
        assert warned(table([1, 2], 10, age=["60-69", "70-79"]).where("age < 77")) == ["inexact-cut"]

    def test_what_is_no_condition(self):
        with pytest.raises(InputError, match="not a condition"):
            table([1, 2], 10, x=[1, 2]).where("x")

    def test_a_condition_that_changes_with_time_is_late_entry_or_censoring(self):
        rows = data.people(0)
        history = pd.concat(
            [rows[["id", "dose"]].assign(age=10), rows[["id"]].query("id % 3 == 0").assign(age=58, dose=6)]
        )
        found = fitting.fit_cox(
            data.cohort(rows.drop(columns="dose"), dose_history=history, where="dose < 6 and age > 45 and x > -1")
        )
        end = np.where(rows["id"] % 3 == 0, 58, np.inf)
        cut = rows.assign(
            entry=rows["entry"].clip(45), exit=rows["exit"].clip(upper=end), died=rows["died"] * (rows["exit"] < end)
        )
        expected = fitting.fit_cox(data.cohort(cut.query("exit > entry and x > -1")))
        assert (found.log_likelihood, found.cases) == pytest.approx((expected.log_likelihood, expected.cases))


class TestSampling:
    def test_with_all_controls_the_sets_give_breslows_fit(self, tmp_path):
        rows = data.people(0, 150, tied=True)
        history = rows[["id", "dose"]].assign(from_age=25, to_age=55)
        cohort = data.cohort(rows.drop(columns="dose"), dose_history=history, lag=3, causes=["lung"])
        datasets.sample_sets(cohort, controls=999, match=["sex"]).save(tmp_path / "sets.csv")
        fit = fitting.fit_matched(datasets.read_sets(tmp_path / "sets.csv"))
        assert fit.log_likelihood == pytest.approx(fitting.fit_cox(cohort, strata="sex", ties="breslow").log_likelihood)
        assert (fit.model.provenance.lag, fit.model.provenance.cause) == (3, "lung")

    def test_controls_are_at_risk_and_each_is_as_likely_as_another(self):
        rows = pd.DataFrame(
            {
                "id": range(7),
                "entry": [0, 0, 0, 0, 0, 50, 0],
                "exit": [50, 50, 60, 70, 80, 90, 49],
                "died": [1] + [0] * 6,
            }
        )
        drawn = [
            datasets.sample_sets(data.cohort(rows), controls=2, seed=seed).to_frame()["id"].tolist()
            for seed in range(200)
        ]
        assert {each[0] for each in drawn} == {0}
        assert {len(set(each)) for each in drawn} == {3}
        # Half of the four at risk are drawn; three binomial standard errors of 200 are 21.
        assert np.bincount(np.ravel(drawn))[1:] == pytest.approx([100] * 4, abs=21)

    def test_sets_without_a_case_or_a_control_are_counted(self):
        rows = data.members(0).assign(
            case=lambda each: np.select([each["set"] == 0, each["set"] == 1], [0, 1], each["case"])
        )
        fit = fitting.fit_matched(datasets.read_sets(rows))
        assert (fit.cases, codes(fit.notes).count("left-out")) == (58, 2)


def test_synthetic_workers_have_their_stated_risks():
    people, doses = datasets.simulate_workers(people=40_000)
    causes = {"solid": ["C00-C80"], "leukaemia": ["C92"], "heart": ["I21"]}
    cohort = datasets.read_cohort(
        people, birth="born", entry="hired", exit="left", event="icd", causes=causes, dose_history=doses
    )
    for cause, lag, truth in (("solid", 10, 1), ("leukaemia", 2, 4), ("heart", 0, 0)):
        fit = fitting.fit_cox(cohort.with_endpoint(cause).with_lag(lag), strata=["sex", "smoker"])
        found = fit.interval("dose", 0.99)
        assert found.low < truth < found.high
        assert "synthetic" in codes(fit.notes)


class TestConditionsAreExactInATabulation:
    """One person is at risk from 20 to 60, and from 25 to 35 gets 10 WLM a year."""

    def cohort(self, **options):
        history = pd.DataFrame({"id": ["a"], "from_age": 25, "to_age": 35, "wlm": 100})
        return data.cohort(
            ONE.assign(first=25, smoker=0), birth="born", exposure="first", dose_history=history, **options
        )

    @pytest.mark.parametrize(
        ("condition", "years", "cases"),
        [
            ("wlm > 0", 35, 1),
            ("wlm == 0", 5, 0),
            ("wlm <= 100 and wlm != 0", 35, 1),
            ("time_since_exposure < 6.5", 11.5, 0),
            ("wlm < age", 250 / 9 - 20, 0),
            ("year >= 1985 or smoker == 1", 5.25, 1),
            ("(age - 40)^2 < 9", 6, 0),
            ("wlm_since_5_15 > 0", 20, 0),
        ],
    )
    def test_where(self, condition, years, cases):
        found = datasets.tabulate(self.cohort(where=condition), age_breaks=[0, 100])
        assert (found.values("person_years").sum(), found.values("cases").sum()) == pytest.approx((years, cases))
        assert found.left_out[-1][2:] == pytest.approx((1 - cases, 40 - years))

    def test_conditions_that_a_model_will_use(self):
        options = {"age_breaks": [0, 100], "breaks": {"wlm": [0, np.inf]}}
        found = datasets.tabulate(self.cohort(), apart=["wlm > 0", "age >= 50"], **options)
        assert found.values("person_years") == pytest.approx([5, 25, 10])
        assert "inexact-cut" not in warned(found.where("wlm > 0"))
        for condition in ("wlm > 0", "time_since_exposure > 3", "age - exposure_age > 3"):
            assert "inexact-cut" in warned(datasets.tabulate(self.cohort(), **options).where(condition))


class TestWhatCouldBeMisread:
    @pytest.mark.parametrize(
        ("history", "code"),
        [
            ({"year": [1960, 1961, 1962.25], "x": 1}, "whole-years"),
            ({"from_year": [1960], "to_year": 1960, "x": 1}, "whole-years"),
            ({"from_age": [20.5, 20.5], "to_age": 30, "x": 1}, "doses-doubtful"),
        ],
    )
    def test_a_doubtful_history(self, history, code):
        assert code in warned(data.cohort(ONE, birth="born", dose_history=pd.DataFrame({"id": "a", **history})))

    def test_a_blank_dose_takes_its_person_out_on_request(self):
        rows = data.people(0)
        history = rows[["id", "dose"]].assign(age=20, other=np.nan)
        history.loc[7, "dose"] = np.nan
        with pytest.raises(InputError, match=r"row 7: a blank .* drop_missing=True"):
            fitting.fit_cox(data.cohort(rows.drop(columns="dose"), dose_history=history))
        found = fitting.fit_cox(data.cohort(rows.drop(columns="dose"), dose_history=history, drop_missing=True))
        assert found.log_likelihood == pytest.approx(fitting.fit_cox(data.cohort(rows.drop(index=7))).log_likelihood)

    def test_a_files_own_age_does_not_pass_for_the_attained_age(self):
        rows = data.people(0).assign(age=lambda each: each["entry"])
        assert "term-doubtful" in warned(data.cohort(rows, where="age >= 40"))
        with pytest.raises(InputError, match="Rename the column"):
            fitting.fit_cox(data.cohort(rows), terms={"r": "dose; exp=log(age/50)"})

    def test_a_header_with_its_unit(self):
        rows = table([10, 20, 30], 1000, **{"Dose (mGy)": [0, 500, 1000], "Vol (ml)": [0, 1, 2]})
        assert fitting.fit_excess(rows, terms={"v": "`Vol (ml)`"}, baseline="1").units == {"v.`Vol (ml)`": "ml"}
        with pytest.raises(InputError, match="turned into Gy"):
            rows.where("`Dose (mGy)` < 2")
        with pytest.raises(InputError, match="is in WLM, and a dose is in Gy"):
            fitting.fit_excess(table([10, 20], 1000, **{"dose (WLM)": [0, 1]}))

    def test_a_code_for_an_unknown_dose_is_never_fitted_in_silence(self):
        rows = table([10, 20, 30, 9], 1000, gamma_mgy=[0, 500, 1000, -99], z=[0, 1, 2, -0.1])
        with pytest.raises(InputError, match="marks an unknown dose"):
            fitting.fit_excess(rows, terms={"g": "gamma_mgy"}, baseline="1")
        found = fitting.fit_excess(rows.where("gamma_mgy >= 0"), terms={"g": "gamma_mgy"}, baseline="1")
        assert found.model.excess(1, 30, 70, "male") == pytest.approx(2)
        assert "doses-doubtful" in warned(fitting.fit_excess(rows, terms={"g": "z"}, baseline="1"))
