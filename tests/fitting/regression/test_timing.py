"""When an exposure counts; dates in expressions; strata that change with time. Values are from R, or counted."""

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, datasets, fitting
from tests.fitting.regression import data
from tests.helpers import warned

COX = "--entry a0 --exit a1 --event dead"
TIMES = {"entry": "a0", "exit": "a1", "event": "dead"}


def slope(run):
    return next(iter(run.json["parameters"].values()))["estimate"]


@pytest.fixture
def late(pitfalls):
    """Its exposure has no unit in its name."""
    return pd.read_csv(pitfalls / "late.csv").rename(columns={"ml": "volume"})


class TestAnotherExposure:
    def test_it_counts_from_the_exposure(self, cli, pitfalls):
        assert slope(cli("cox late.csv", COX, "--exposure treated --term r=ml --format json")) == pytest.approx(
            2.41147, abs=5e-6
        )

    def test_poisson_regression_counts_it_so_too(self, cli, pitfalls):
        # 2 deaths in the 35 exposed years, and 3 in the 280 others.
        run = cli("poisson late.csv", COX, "--exposure treated --term r=ml --age-breaks 0,100 --format json")
        assert slope(run) == pytest.approx((2 / 35) / (3 / 280) - 1)

    def test_so_do_sampled_sets(self, late):
        sets = datasets.sample_sets(late, exposure="treated", controls=10, **TIMES)
        assert fitting.fit_matched(sets, terms={"r": "volume"}).params["r.volume"] == pytest.approx(2.41147, abs=5e-6)

    def test_beside_another_it_is_dated_with_a_warning_that_the_users_word_ends(self, late):
        late["smoker"], options = [1, 0] * 4, {"terms": {"r": "volume", "s": "smoker"}, "fixed": {"s.smoker": 0}}
        guessed = fitting.fit_cox(late, exposure="treated", **options, **TIMES)
        stated = fitting.fit_cox(late, exposure="treated", timing={"volume": "exposure"}, **options, **TIMES)
        from_entry = fitting.fit_cox(
            late, exposure="treated", timing={"volume": "entry", "smoker": "entry"}, **options, **TIMES
        )
        assert [each.params["r.volume"] for each in (guessed, stated)] == pytest.approx([2.41147] * 2, abs=5e-6)
        assert from_entry.params["r.volume"] == pytest.approx(0.041, abs=1e-3)
        assert ["doses-doubtful" in warned(each) for each in (guessed, stated, from_entry)] == [True, False, False]

    def test_smoking_beside_a_dose_stays_fixed(self):
        people = data.people(0).assign(hired=lambda rows: rows["entry"])
        options = {"terms": data.BOTH, "combine": "multiplicative"}
        cohort = data.cohort(people, exposure="hired", lag=10)
        usual = fitting.fit_cox(cohort, **options)
        stated = fitting.fit_cox(data.cohort(people, exposure="hired", lag=10, timing={"smoker": "entry"}), **options)
        assert usual.params.tolist() == stated.params.tolist()
        assert "doses-doubtful" not in warned(usual)
        assert "doses-doubtful" in warned(fitting.fit_cox(cohort, terms={"r": "dose", "s": "abs(x)"}))

    def test_a_lag_that_cannot_apply_is_refused_and_the_remedy_is_safe(self, late):
        history = pd.DataFrame({"id": range(8), "age": 20, "dose": [0.5, 0, 1, 0, 0.2, 1, 0, 0.1]})
        people = late.assign(id=range(8)).rename(columns={"volume": "neutron_gy"})
        options = {"terms": {"r": "dose + neutron_gy"}, "fixed": {"r.dose": 0}, "dose_history": history, "lag": 2}
        with pytest.raises(InputError, match=r"nothing says when it was received. Give exposure"):
            fitting.fit_cox(people, **options, **TIMES)
        assert fitting.fit_cox(people, exposure="treated", **options, **TIMES).params.iloc[1] == pytest.approx(
            2.41147, abs=5e-6
        )

    def test_a_lag_with_nothing_to_apply_to_is_refused(self, late):
        with pytest.raises(InputError, match="no dated exposure"):
            fitting.fit_cox(late.assign(x=range(8)), exposure="treated", lag=5, baseline="x", **TIMES)

    def test_in_a_log_linear_model_it_has_a_warning_and_the_remedy_is_safe(self, late):
        people = late.assign(treated=late["treated"].fillna(0))
        options = {"exposure": "treated", "terms": {}, **TIMES}
        assert "doses-doubtful" in warned(fitting.fit_cox(people, baseline="volume", **options))
        stated = fitting.fit_cox(people, baseline="volume", timing={"volume": "exposure"}, **options)
        as_dose = fitting.fit_cox(people.rename(columns={"volume": "dose"}), baseline="dose", **options)
        assert stated.params.tolist() == pytest.approx(as_dose.params.tolist())

    def test_a_selection_by_its_whole_value_has_a_warning_and_the_remedy_is_safe(self, late):
        options = {"exposure": "treated", **TIMES}
        own = {"terms": {"r": "volume"}, "where": "volume < 1000", **options}
        assert "doses-doubtful" in warned(fitting.fit_cox(late, **own))
        stated = fitting.fit_cox(late, timing={"volume": "exposure"}, **own)
        assert "doses-doubtful" not in warned(stated)
        assert stated.params.iloc[0] == pytest.approx(2.41147, abs=5e-6)

    def test_strata_of_the_time_since_it_need_a_value_for_the_unexposed(self, late):
        options = {"exposure": "treated", "terms": {}, "baseline": "a0", **TIMES}
        people = late.assign(a0=late["a0"] + np.arange(len(late)) % 3 / 10)
        with pytest.raises(InputError, match="never exposed"):
            fitting.fit_cox(people, strata=["cut(time_since_exposure, 1000)"], **options)
        advised = ["cut(ifelse(missing(time_since_exposure), -1, time_since_exposure), 1000)"]
        one_stratum = fitting.fit_cox(people, **options)
        assert fitting.fit_cox(people, strata=advised, **options).deviance == pytest.approx(one_stratum.deviance)


class TestRunningTotals:
    def test_they_are_a_history(self, cli, pitfalls):
        rows = cli("cox rows.csv", COX, "--id id --dose dose_gy --exposure hire --lag 10 --format json")
        history = cli("cox rows_p.csv", COX, "--dose-history rows_h.csv --lag 10 --format json")
        assert [slope(rows), slope(history)] == pytest.approx([-0.963140] * 2, rel=1e-5)

    def test_at_its_exit_a_row_has_its_own_dose(self):
        rows = pd.DataFrame({"id": 1, "a0": [20, 50], "a1": [50, 60], "dead": [0, 1], "dose": [0.1, 1]})
        cohort = datasets.read_cohort(rows, **TIMES)
        assert cohort.at("dose", np.array([0, 1]), np.array([50, 50.1])).tolist() == [0.1, 1]

    def test_a_row_that_is_left_out_keeps_its_dose(self):
        rows = pd.DataFrame({"id": 1, "a0": [20, 50], "a1": [50, 70], "dead": [0, 1], "wlm": [10, 30], "job": [1, 2]})
        cohort = datasets.read_cohort(rows, where="job == 2", lag=10, **TIMES).with_dated("wlm")
        assert cohort.at("wlm", np.array([0, 0]), np.array([55, 65])).tolist() == [10, 30]

    def test_a_dose_that_falls_takes_no_lag(self, pitfalls):
        rows = pd.read_csv(pitfalls / "rows.csv").replace({"dose_gy": {1: 0.05}})
        with pytest.raises(InputError, match="not as a running total"):
            fitting.fit_cox(rows, exposure="hire", lag=10, **TIMES)


def test_no_aic_is_given_where_the_lags_keep_other_cases(cli, pitfalls):
    command = ("cox rows_p.csv", COX, "--dose-history rows_h.csv --lag 0,10")
    selected = cli(*command, "--where dose<0.7 --format json").json
    assert [(row["cases"], row["aic"]) for row in selected["rows"]] == [(2, None), (3, None)]
    assert "aic" not in cli(*command, "--where dose<0.7").out
    assert all(row["aic"] for row in cli(*command, "--format json").json["rows"])


def test_each_cause_of_a_table_has_the_warnings_of_its_own_fit(cli, lss14_file):
    options = "--strata sex,agecat --ages 70:80 --format json"
    (alone,) = cli("excess", lss14_file, "--cases lung", options).json["warnings"]
    assert cli("excess", lss14_file, "--cases solid,lung", options).json["warnings"] == [f"Lung: {alone}"]
    lung = datasets.read_table(lss14_file).with_endpoint("lung")
    assert (warned(lung), warned(lung.with_endpoint("solid"))) == (["dose-differs"], [])


class TestDates:
    READING = {"birth": "born", "entry": "hired", "exit": "left", "event": "dead"}  # noqa: RUF012

    @pytest.mark.parametrize(
        ("condition", "people"),
        [
            ("hired >= 1958", 2),
            ("hired >= '1960-03-01'", 2),
            ("hired > 1960-03-01", 1),
            ("left - hired > 35", 1),
            ("floor(born) == 1931", 1),
        ],
    )
    @pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d.%m.%Y", None])
    def test_they_work_in_a_condition(self, pitfalls, condition, people, spelling):
        rows = pd.read_csv(pitfalls / "dates.csv", parse_dates=["born", "hired", "left"])
        if spelling:
            rows = rows.assign(**{name: rows[name].dt.strftime(spelling) for name in ("born", "hired", "left")})
        assert datasets.read_cohort(rows, where=condition, **self.READING).people == people

    def test_new_years_day_is_in_its_own_year(self):
        years = range(1950, 1958)
        rows = pd.DataFrame({"born": "1920-05-05", "hired": [f"{year}-01-01" for year in years], "left": "1990-01-01"})
        cohort = datasets.read_cohort(rows.assign(dead=1), **self.READING)
        assert [cohort.where(f"hired >= {year}").people for year in years] == list(range(8, 0, -1))
        assert "whole-years" in warned(cohort.where("hired <= 1953"))

    def test_another_column_has_the_order_of_the_follow_up(self):
        rows = pd.DataFrame({"born": "05/25/1920", "hired": "01/01/1950", "left": "01/01/1990", "dead": 1}, range(2))
        rows["moved"] = ["02/11/1960", "11/02/1960"]
        assert datasets.read_cohort(rows, where="moved < 1960.5", **self.READING).index.tolist() == [0]
        with pytest.raises(InputError, match="day/month or month/day"):
            datasets.read_cohort(rows.assign(born="1920-05-25"), where="moved < 1960.5", **self.READING)

    def test_they_work_in_terms_formulas_and_strata(self):
        people = data.people(3).assign(year_hired=lambda rows: 1950 + rows["id"] % 20)
        people["hired"] = people["year_hired"].astype(str) + "-06-15"
        dated, numbered = (
            fitting.fit_cox(
                data.cohort(people),
                terms={"r": f"dose + dose*({name} >= 1960)"},
                baseline=f"floor({name})",
                strata=[f"floor({name}/10)"],
            )
            for name in ("hired", "year_hired")
        )
        assert dated.params.tolist() == pytest.approx(numbered.params.tolist())


@pytest.mark.parametrize("stratum", ["floor((age - entry)/10)", "cut(age - entry, 10, 20, 30)"])
@pytest.mark.parametrize("tied", [False, True])
def test_strata_of_duration_are_the_rows_that_survsplit_makes(stratum, tied):
    people = data.people(1, tied=tied)
    parts = []
    for band in range(4):
        start, stop = people["entry"] + 10 * band, people["entry"] + 10 * band + 10
        part = people.assign(entry=start, exit=np.minimum(people["exit"], stop), band=band)
        parts.append(part.assign(died=people["died"] * (people["exit"] <= stop)).query("exit > entry"))
    by_hand = fitting.fit_cox(data.cohort(pd.concat(parts, ignore_index=True)), strata=["band", "sex"])
    fit = fitting.fit_cox(data.cohort(people), strata=[stratum, "sex"])
    assert (fit.log_likelihood, fit.params["dose"]) == pytest.approx((by_hand.log_likelihood, by_hand.params["dose"]))


def test_a_time_is_no_stratum_until_it_is_grouped():
    with pytest.raises(InputError, match="does not put each row in a group"):
        fitting.fit_cox(data.cohort(data.people(0)), strata=["age - entry"])


def test_controls_can_be_matched_on_the_calendar_period():
    people = data.people(0).assign(born=lambda rows: 1900 + rows["id"] / 7)
    sets = datasets.sample_sets(data.cohort(people, birth="born"), match=["floor(year/10)"]).to_frame()
    assert (sets["year"] // 10).groupby(sets["set"]).nunique().max() == 1
