"""Each site's own dose and rules, uncertain doses, and people with several doses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from radepi import InputError, datasets, fitting, report, risk
from radepi.models import ExcessModel, Provenance, Spread, Term, Transfer
from radepi.risk._integration._dose_sum import DoseSum
from tests.datasets.test_national_rates import DEATHS, POP, deaths, population
from tests.helpers import codes, table, warned

DEATH, RATE = 0.02, 0.001
FLAT = datasets.Population.from_rates([0], [DEATH])
for _cause in ("lung", "stomach", "leukaemia", "solid"):
    FLAT = FLAT.with_rates(_cause, [0], [RATE])
US = "us-2000-2005"


def err(cause, **parameters):
    shape = "linear-quadratic" if "dose_squared" in parameters else "linear"
    return ExcessModel(
        "err", {"dose": 1.0, **parameters}, shape, provenance=Provenance(cause, cause=cause, measure="mortality")
    )


def lar(dose, latency=5):
    return dose * RATE * np.exp(-DEATH * latency) / DEATH


def run(model=None, **options):
    scenario = {} if "exposure" in options else {"dose": 0.1, "exposure_age": 30}
    sites = model or [err("lung"), err("stomach"), err("leukaemia")]
    return risk.lifetime_risk(sites, FLAT, **{"sex": "male", **scenario, **options})


def lars(result):
    return {site: own["lar"].estimate for site, own in result.sites.items()}


def history(text, **options):
    return risk.Exposure.from_rows(datasets.read_history(text, **options))


class TestEachSitesOwn:
    def test_dose_latency_and_ddref(self):
        result = run(
            dose={"Lungs": 0.1, "stomach wall": 0.2, "Red bone marrow": 0.3},
            latency={"default": 10, "leukaemia": 2},
            ddref={"solid": 2, "stomach": 4},
        )
        assert lars(result) == approx({"lung": lar(0.1, 10) / 2, "stomach": lar(0.2, 10) / 4, "leukaemia": lar(0.3, 2)})
        assert not warned(result)

    def test_weight(self):
        pair = [Transfer(err(c), replace(err(c), scale="ear", parameters={"dose": 30})) for c in ("lung", "stomach")]
        assert lars(run(pair, err_weight={"lung": 1})) == approx({"lung": lar(0.1), "stomach": lar(0.1) * (1 + 3) / 2})

    def test_a_named_site_is_not_drawn_with_the_others(self):
        result = run(
            ddref={"leukaemia": 1},
            uncertain={"ddref": Spread("lognormal", (2, 1.5)), "lung.ddref": Spread("uniform", (3, 5))},
        )
        limits = {site: (own["lar"].low, own["lar"].high) for site, own in result.sites.items()}
        assert lars(result) == approx({"lung": lar(0.1) / 4, "stomach": lar(0.1) / 2, "leukaemia": lar(0.1)})
        assert limits["leukaemia"] == approx((lar(0.1),) * 2)
        assert limits["lung"] == approx((lar(0.1) / 4.95, lar(0.1) / 3.05), rel=0.005)

    def test_the_advice_on_a_quadratic_term_is_safe(self):
        sites = [err("solid"), err("leukaemia", dose_squared=1)]
        assert "one-rule-for-all-sites" in warned(run(sites, ddref=2, latency={"leukaemia": 2}))
        result = run(sites, ddref={"leukaemia": 1, "default": 2}, latency={"leukaemia": 2})
        assert (lars(result), warned(result)) == (approx({"solid": lar(0.05), "leukaemia": lar(0.11, 2)}), [])

    def test_a_name_that_fits_no_site(self):
        assert "no-effect" in warned(run(ddref={"colon": 2}))
        with pytest.raises(InputError, match='Did you mean "lung"'):
            run(ddref={"lugn": 2})

    def test_organs_and_models_that_do_not_meet_are_reported(self):
        result = run(dose={"lung": 0.1, "heart": 0.5, "stomach": 0})
        assert warned(result) == ["organ-without-model", "model-without-dose"]
        assert (result.lar.estimate, result.baseline.estimate) == approx((lar(0.1), 2 * RATE / DEATH))
        with pytest.raises(InputError, match="the doses are to heart"):
            run(dose={"heart": 0.5})

    def test_the_whole_body_adds_to_each_organ(self):
        assert lars(run(dose={"whole body": 0.1, "lung": 0.2}))["lung"] == approx(lar(0.3))

    def test_all_solid_cancer_takes_the_colon(self):
        result = run(err("solid"), dose={"lung": 0.5, "colon": 0.1})
        assert (result.lar.estimate, warned(result)) == (approx(lar(0.1)), ["dose-differs", "organ-without-model"])


class TestMeasures:
    def test_in_closed_form(self):
        result = run(err("lung"), dose=0.5, present_age=32, diagnosis_age=50, rads_age=75)
        assert (result.future_lar.estimate, result.future_baseline.estimate) == approx((lar(0.5, 3), RATE / DEATH))
        assert (result.assigned_share.estimate, result.rads.estimate) == approx((1 / 3, 1 - np.exp(-0.5 * RATE * 40)))
        assert run(err("lung"), present_age=20).future_lar.estimate == approx(lar(0.1, 15))
        assert [run(err("lung"), dose=1, diagnosis_age=age).assigned_share.estimate for age in (34.9, 35)] == [0, 0.5]
        assert "doses-too-late" in warned(run(err("lung"), diagnosis_age=20, rads_age=20))

    def test_the_share_is_computed_in_each_draw(self):
        share = run(err("lung"), dose=1, diagnosis_age=50, uncertain={"dose": Spread("uniform", (0, 2))}).assigned_share
        assert (share.mean, share.high) == approx((1 - np.log(3) / 2, 1.95 / 2.95), abs=0.005)

    def test_a_fits_share_has_its_profile_limits(self):
        fit = fitting.fit_excess(table([10, 20, 30], [1000] * 3, dose=[0, 1, 2]))
        share = run(fit, dose=1, diagnosis_age=50, cause="lung").assigned_share
        assert (share.low, share.high) == approx((0.259342 / 1.259342, 2.730556 / 3.730556), rel=1e-3)

    def test_people_read_risks_per_100000(self):
        result = run(err("lung"), dose=0.001)
        assert result.to_display().set_index("measure").loc["lar", "estimate"] == approx(1e5 * lar(0.001))
        rows = risk.batch_risk(err("lung"), FLAT, pd.DataFrame({"sex": ["male"], "exposure_age": 30, "dose": 0.001}))
        assert (rows.to_display()["lar"][0], rows.to_frame()["lar"][0]) == approx((1e5 * lar(0.001), lar(0.001)))


class TestHistories:
    def test_calendar_years_rates_and_durations(self, write):
        text = "year,dose (mGy),rate,duration\n1980,1000,acute,\n1980,1000,Chronic,0\n1980,1000,chronic,10\n"
        result = run(err("lung", dose_squared=1), exposure=history(write(text), birth_year=1950))
        assert result.lar.estimate == approx(lar(2) + lar(1) + lar(1) * (1 - np.exp(-10 * DEATH)) / (10 * DEATH))

    @pytest.mark.parametrize(("shared", "sd"), [("badge", 0.04), ("no", 0.02)])
    def test_shared_and_independent_errors(self, shared, sd):
        rows = pd.DataFrame({"age": 30, "dose (mGy)": [100] * 4, "distribution": "normal", "sd": 10, "shared": shared})
        found = run(err("lung"), exposure=risk.Exposure.from_rows(rows)).lar
        assert (found.estimate, found.se) == (approx(lar(0.4)), approx(lar(sd), rel=0.03))

    def test_the_estimate_is_at_the_median_and_the_mean_is_the_mean(self, write):
        found = run(err("lung"), exposure=history(write("age,dose,distribution,low,high\n30,0,triangular,0,0.3\n"))).lar
        assert (found.estimate, found.mean) == (approx(lar(0.3 * (1 - 0.5**0.5))), approx(lar(0.1), rel=0.02))

    def test_independence_is_not_assumed_in_silence(self, write):
        rows = datasets.read_history(write("age,dose,gsd\n30,0.1,1.5\n31,0.1,1.5\n"))
        assert "doses-independent" in codes(rows.attrs["notes"])

    def test_organs_cannot_be_lost_on_the_way(self, write):
        rows = datasets.read_history(write("age,organ,dose\n30,lung,0.1\n30,stomach,0.1\n"))
        with pytest.raises(InputError, match="from_rows"):
            risk.Exposure.history(rows["exposure_age"], rows["dose"])

    @pytest.mark.parametrize(
        ("text", "problem"),
        [
            ("year,dose\n1980,0.1", "no ages"),
            ("year,birth_year,dose\n1940,1950,0.1", 'line 2: "1940" in "year" is before birth'),
            ("age,organ,dose\n30,lung,0.1\n30,,0.1", "line 3: a blank"),
            ("age,dose,rate\n30,0.1,slow", "is not acute or chronic"),
            ("age,dose,rate,duration\n30,0.1,acute,2", "contradicts"),
            ("age,dose,duration (days)\n30,0.1,2", "is not in years"),
            ("age,dose,distribution\n30,0.1,lognormal", "dose_gsd"),
            ("age,dose,gsd\n30,0.1,0.3", "not a geometric SD"),
            ("age,dose,distribution,low,high\n30,0.5,triangular,0.1,0.2", "not between"),
            ("age,dose,distribution,gsd\n30,0.5,constant,2", "not a value of the row's distribution"),
            ("age,dose,distribution\n30,0.5,gamma", "is not one of"),
        ],
    )
    def test_bad_rows(self, write, text, problem):
        with pytest.raises(InputError, match=problem):
            datasets.read_history(write(text))


TOTAL = ExcessModel(
    "err",
    {"r.dose": 1, "r.dose^2": 1},
    terms={"r": Term("dose + dose^2")},
    provenance=Provenance(cause="lung", measure="mortality", cumulative=True),
)


def test_a_model_of_the_total_dose_conditions_each_increment():
    result = run(TOTAL, exposure=risk.Exposure.history([50, 30], [1, 0.5]), alive_at="each-dose")
    assert result.lar.estimate == approx(lar(0.75) + lar(3.75 - 0.75))


@pytest.mark.parametrize(
    "options", [{}, {"sigmoid": 1, "plateau": 20}, {"alive_at": "each-dose", "summation": "annual"}]
)
@pytest.mark.parametrize("model", ["lss14-solid-mortality", "hsu2013-leukaemia-incidence", "radrat"])
def test_the_matrix_product_is_the_sum_over_doses(model, options, monkeypatch):
    factors = (Spread("lognormal", (1, 1.3)), None, None)
    exposure = risk.Exposure(
        (0.3, 41.5, 20), (0.05, 0.3, 0.2), (0, 0, 7.5), factors=factors, is_chronic=(False, False, True)
    )
    call = {"sex": "female", "exposure": exposure, "draws": 40, **options}
    call |= {"sites": ["breast", "leukaemia"]} if model == "radrat" else {}
    fast = risk.lifetime_risk(model, US, **call).lar
    monkeypatch.setattr(DoseSum, "_plan", None)
    slow = risk.lifetime_risk(model, US, **call).lar
    assert (fast.low, fast.mean, fast.high) == approx((slow.low, slow.mean, slow.high), rel=1e-6)


class TestPeople:
    ROWS = pd.DataFrame(
        [
            ("b", "male", 50.5, "lung", 0.02, "acute", 0, 60),
            ("a", "female", 12, "breast", 0.01, "acute", 0, 40),
            ("b", "male", 20, "lung", 0.1, "chronic", 5, 60),
            ("a", "female", 3, "lung", 0.2, "acute", 0, 40),
            ("c", "female", 33, "whole body", 0.05, "chronic", 0, np.nan),
            ("b", "male", 44, "marrow", 0.3, "acute", 0, 60),
            ("a", "female", 12, "lung", 0.01, "acute", 0, 40),
            ("d", "male", 61, "lung", 0.01, "acute", 0, 70),
            ("e", "male", 33, "lung", 0.04, "chronic", 11.5, 70),
        ],
        columns=["id", "sex", "exposure_age", "organ", "dose", "rate", "duration", "present_age"],
    )

    @pytest.mark.parametrize(
        ("model", "options"),
        [("radrat", {}), ("beir7-mortality", {}), ("lss-incidence", {"diagnosis_age": 65}), (TOTAL, {"sigmoid": 1})],
    )
    def test_each_row_is_that_persons_own_risk(self, model, options):
        frame = risk.batch_risk(model, US, self.ROWS, **options).to_frame().set_index("id")
        assert list(frame.index) == list("bacde")
        for person, rows in self.ROWS.groupby("id"):
            age, exposure = rows["present_age"].iloc[0], risk.Exposure.from_rows(rows.drop(columns="present_age"))
            alone = risk.lifetime_risk(
                model,
                US,
                sex=rows["sex"].iloc[0],
                exposure=exposure,
                present_age=None if np.isnan(age) else age,
                draws=0,
                **options,
            )
            expected = {
                name: getattr(alone, name)
                for name in ("baseline", "lar", "reid", "elr", "future_lar", "assigned_share")
            }
            expected |= {f"lar_{site}": own["lar"] for site, own in alone.sites.items()}
            expected = {name: value.estimate if value else np.nan for name, value in expected.items() if name in frame}
            assert frame.loc[person, list(expected)].to_dict() == approx(expected, rel=2e-4, nan_ok=True)

    def test_draws_give_each_person_an_interval(self):
        rows = pd.DataFrame({"id": [1, 2], "sex": "male", "exposure_age": 30, "dose": [0.1, 0.2], "gsd": [2, np.nan]})
        assert "no-intervals-asked" in warned(risk.batch_risk(err("lung"), FLAT, rows))
        frame = risk.batch_risk(err("lung"), FLAT, rows, draws=20_000).to_frame()
        assert frame["lar_high"][0] == approx(lar(0.1 * 2**1.96), rel=0.03)

    def test_someone_whose_organs_have_no_model_has_no_risk_of_0(self):
        rows = pd.DataFrame({"id": [1, 2], "sex": "male", "exposure_age": 30, "organ": ["lung", "heart"], "dose": 0.1})
        result = risk.batch_risk(err("lung"), FLAT, rows)
        assert list(result.to_frame()["lar"]) == approx([lar(0.1), np.nan], nan_ok=True)

    @pytest.mark.parametrize(
        ("change", "problem"),
        [({"sex": ["male", "female"]}, "an earlier row of that id"), ({"id": [1, None]}, "an id is needed")],
    )
    def test_rows_that_are_no_one_person(self, change, problem):
        rows = pd.DataFrame({"id": 1, "sex": "male", "exposure_age": 30, "organ": ["lung", "stomach"], "dose": 0.1})
        with pytest.raises(InputError, match=problem):
            datasets.read_people(rows.assign(**change))


class TestSideBySide:
    def test_rows_are_each_models_own_and_differences_are_named(self):
        scenario = {"sex": "male", "dose": 0.1, "exposure_age": 30, "draws": 0, "sites": "solid"}
        names = ["beir7-mortality", "lss14-solid-mortality", "lss14-mortality"]
        result = risk.compare_risks(names, US, **scenario)
        solid = result.to_frame().query("site == 'solid' and measure == 'lar'")
        # Report 14's sites are not all of solid cancer.
        assert dict(zip(solid["model"], solid["estimate"], strict=True)) == {
            name: risk.lifetime_risk(name, US, **scenario).lar.estimate for name in names[:2]
        }
        assert {"conventions-differ", "endpoint-differs"} <= set(warned(result))
        alike = {"summation": "exact", "transfer": "linear", "max_age": 100, "ddref": 1, "err_weight": 0.5}
        assert "conventions-differ" not in warned(risk.compare_risks(names, US, **scenario, **alike))
        (axis,) = report.plot_comparison(result).axes
        assert axis.lines[0].get_xdata()[0] == approx(1e5 * solid["estimate"].iloc[0])

    def test_a_page_holds_the_numbers_and_users_text_stays_text(self):
        result = run(
            dose={"lung": 0.1, "stomach": 0.1, "<b>heart</b>": 1},
            uncertain={"dose": Spread("uniform", (0, 2))},
            draws=50,
        )
        page = report.risk_page(result)
        assert f"{2e5 * lar(0.1):.4g} per 100,000" in page
        assert ("<b>heart" in page, "&lt;b&gt;heart" in page, "://" in page) == (False, True, False)


class TestShell:
    def test_a_ct_scan(self, cli, write):
        scan = write("year,organ,dose\n2010,lung,9\n2010,breast,8\n")
        words = (
            "--population us-2000-2005 --sex female --dose-unit mGy --present-age 30 --diagnosis-age 40 --draws "
            "200 --format json"
        )
        found = cli(
            "risk --model radrat --birth-year 2000 --history", scan, words, "--sources --report r.html --plots f"
        ).json
        typed = cli("risk --model radrat --dose lung=9 --dose breast=8 --exposure-age 10", words).json
        assert all(
            found[name] == typed[name] and found[name]["mean"] > 0 for name in ("lar", "future_lar", "assigned_share")
        )
        assert sum(row["share"] or 0 for row in found["sources"]["rows"]) == approx(1)

    def test_a_pair_in_a_family_gets_the_sites_weight(self, cli):
        words = "--population us-2000-2005 --sex male --dose 0.1 --exposure-age 30 --draws 0 --site lung --format json"
        pair = "lss2009-lung-incidence-err+lss2009-lung-incidence-ear"
        results = cli(f"compare-risks --model in=radrat+{pair} --model out={pair}", words).json["results"]
        assert [results[name]["site_assumptions"][0]["err_weight"] for name in ("in", "out")] == [0.3, 0.5]


class TestWholePopulations:
    def test_japan_in_one_command(self, cli, validation, tmp_path):
        deaths, cases = (validation(f"japan_cancer_{name}.csv") for name in ("mortality", "incidence"))
        words = "--to population --per 100000 --year 2018 --out japan.csv"
        assert (
            cli(
                "rates", validation("japan_all_cause_mortality.csv"), words, "--mortality", deaths, "--incidence", cases
            ).code
            == 0
        )
        japan = datasets.read_population(tmp_path / "japan.csv")
        printed = (
            pd.read_csv(cases).query("Sex == 'Male' and `Year at diagnosis` == 2018").set_index("Site")["70-74 yrs."]
        )
        solid = printed["All cancers"] - printed[["Leukemia", "Malignant lymphoma", "Multiple myeloma"]].sum()
        rates = japan.cause_rates("male", "incidence")
        assert [1e5 * rates[name].at(72) for name in ("stomach", "solid")] == approx([printed["Stomach"], solid])
        assert len(risk.lifetime_risk("radrat", japan, sex="both", dose=0.1, exposure_age=30, draws=0).sites) == 19

    def test_a_column_for_each_site(self):
        frame = pd.DataFrame({"age": [0, 50], "All cancers": [30, 900], "Leukemia": [3, 20], "Eye": 1})
        rates = datasets.read_sites(frame, per=100_000)
        assert list(1e5 * rates["solid"].to_frame()["rate"]) == approx([27, 880])
        assert {"stand-in", "left-out"} <= set(codes(rates["solid"].notes))

    def test_who(self, write):
        rows = [deaths(2000, "104", "AAA", 9), deaths(2000, "104", "C16", 2), deaths(2000, "104", "C349", 3)]
        files = write("\n".join([DEATHS, *rows]), "who.csv"), write(f"{POP}\n{population(2000)}", "pop.csv")
        rates = {
            name: each.to_frame()["rate"].iloc[-1]
            for name, each in datasets.read_who_sites(*files, country=3160, year=2000).items()
        }
        assert [rates[name] / rates["all_causes"] for name in ("stomach", "lung", "solid", "liver")] == approx(
            [2 / 9, 3 / 9, 5 / 9, 0]
        )


class TestWhatAFileMeans:
    @pytest.mark.parametrize("column", ["unit", "dose_unit"])
    def test_a_frames_unit(self, column):
        rows = pd.DataFrame({"sex": ["male"], "exposure_age": 30, "dose": 3, column: "mGy"})
        assert risk.batch_risk(err("lung"), FLAT, rows).to_frame()["lar"][0] == approx(lar(0.003))

    @pytest.mark.parametrize("header", ["age (months)", "age (d)", "exposure_age [weeks]"])
    def test_an_age_that_is_not_in_years(self, write, header):
        with pytest.raises(InputError, match="is not in years"):
            datasets.read_history(write(f"{header},dose\n18,0.1\n"))

    def test_organs_and_rates_under_other_names(self, write):
        text = "age,Target organ,dose,type\n30,lung,1,chronic\n30,stomach,2,acute\n"
        assert run(err("lung", dose_squared=1), exposure=history(write(text))).lar.estimate == approx(lar(1))
        rows = datasets.read_history(write(text.replace("Target organ", "where")))
        assert "doses-doubtful" in codes(rows.attrs["notes"])

    def test_a_last_year(self, write):
        assert history(write("year,end_year,dose\n1980,2000,0.1\n"), birth_year=1950).years == (20,)

    def test_two_names_for_one_organ(self):
        assert "labels-alike" in warned(run(dose={"red marrow": 0.1, "Bone marrow": 0.1}))


def test_once_no_convention_is_said_to_differ_the_same_coefficients_give_the_same_risk():
    exposure = risk.Exposure.history([10, 40], [0.1, 0.01])
    values = {"transfer": "linear", "max_age": 100, "latency": 5, "sigmoid": 0, "ddref_limit": np.inf, "earliest": 0}
    call = {"sex": "female", "exposure": exposure, "draws": 0, "sites": ["lung", "stomach"]}
    for name in values:
        others = {each: value for each, value in values.items() if each != name}
        assert "conventions-differ" in warned(risk.compare_risks(["radrat", "beir7-incidence"], US, **call, **others))
    alike = risk.compare_risks(["radrat", "beir7-incidence"], US, **call, **values)
    assert "conventions-differ" not in warned(alike)
    assert alike.results["radrat"].lar.estimate == approx(alike.results["beir7-incidence"].lar.estimate)


@pytest.mark.parametrize("unit", ["m Gy", "milligray", "milli-Sieverts", "mSv"])
def test_a_unit_however_it_is_spelled(write, unit):
    assert history(write(f"age,dose ({unit})\n30,3\n")).doses == (0.003,)


@pytest.mark.parametrize("unit", ["kGy", "nSv", "mGy.cm", "Gy cm2", "person-Sv", "mGy or cGy", "mSv/h"])
def test_a_unit_that_is_not_known_is_not_taken_for_gray(write, unit):
    with pytest.raises(InputError, match=r"unit|dose rate"):
        history(write(f"age,dose ({unit})\n30,3\n"))
