"""A model is used where its data support it, or there is a warning."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from radepi import datasets, fitting, models, risk
from tests.helpers import codes, grid_frame, warned

US = "us-2000-2005"
BOY = {"sex": "male", "dose": 0.1, "exposure_age": 5}


def test_a_childs_colon_risk_against_canepirisk(validation, cli):
    """CanEpiRisk's annual sum is 89.8 per 100,000, and its upper limit 315 from 5,000 draws."""
    scenario = "--per 1 --sex male --dose 0.1 --exposure-age 5 --max-age 100 --format json"
    run = cli("risk --model lss14-colon-mortality-err --population", validation("canepirisk_rates.csv"), scenario)
    lar = run.json["lar"]
    assert (1e5 * lar["estimate"], 1e5 * lar["high"]) == approx((89.8, 315), rel=0.04)


@pytest.mark.parametrize("site", ["colon", "oesophagus"])
def test_the_sources_cap_travels_with_the_model(site, tmp_path):
    models.save_model(datasets.load_model(f"lss14-{site}-mortality-err"), tmp_path / "m.json")
    model = models.read_model(tmp_path / "m.json")
    assert model.provenance.highest_err == 30
    assert "capped" in codes(risk.lifetime_risk(model, US, **BOY, draws=0).notes)


@pytest.mark.parametrize("exposure", [risk.Exposure.history([30], [2]), risk.Exposure.history([30, 30], [1, 1])])
def test_a_capped_err_is_its_cap(exposure):
    published = datasets.load_model("lss14-colon-mortality-err").provenance
    steep, flat = (models.ExcessModel("err", {"dose": slope}, provenance=published) for slope in (100, 15))
    flat = replace(flat, provenance=replace(published, highest_err=None))
    capped, expected = (risk.lifetime_risk(each, US, sex="male", exposure=exposure) for each in (steep, flat))
    assert (capped.lar.estimate, capped.reid.estimate) == approx((expected.lar.estimate, expected.reid.estimate))


def test_a_later_dose_does_not_raise_an_earlier_cap():
    options = {"sex": "male", "ddref": 2, "ddref_limit": 0.1, "diagnosis_age": 12, "draws": 0}
    histories = risk.Exposure.history([1], [1], chronic=True), risk.Exposure.history([1, 60], [1, 0.2], chronic=[1, 0])
    for exposure in histories:
        share = risk.lifetime_risk(
            "lss14-colon-mortality-err", "icrp-asian", exposure=exposure, cause="all_cancer", **options
        ).assigned_share
        assert share.estimate == approx(15 / 16)


def test_another_organs_later_dose_leaves_the_warning():
    exposure = risk.Exposure.history([5, 60], [0.1, 0.1], organs=["prostate", "lung"])
    assert "beyond-follow-up" in warned(risk.lifetime_risk("lss-incidence", US, sex="male", exposure=exposure, draws=0))


def test_a_risk_that_lies_mostly_after_the_follow_up():
    boy, man = (risk.lifetime_risk("lss-incidence", US, **BOY | {"exposure_age": age}, draws=0) for age in (5, 40))
    assert ["prostate" in each for each in boy.warnings if each.code == "beyond-follow-up"] == [True]
    assert warned(man) == []


@pytest.mark.parametrize("model", ["beir7-incidence", "radrat", "lss14-solid-mortality", "icrp103-incidence"])
def test_published_models_know_their_ages(model):
    usual, old = (risk.lifetime_risk(model, US, **BOY | {"exposure_age": age}, draws=0) for age in (40, 90))
    assert ["beyond-fitted-exposure-ages" in warned(each) for each in (usual, old)] == [False, True]


def test_a_file_of_version_2_has_neither_cap_nor_follow_up(tmp_path):
    models.save_model(datasets.load_model("lss14-colon-mortality-err"), path := tmp_path / "m.json")
    data = json.loads(path.read_text())
    del data["model"]["provenance"]["follow_up"], data["model"]["provenance"]["highest_err"]
    path.write_text(json.dumps(data | {"version": 2}))
    origin = models.read_model(path).provenance
    assert (origin.follow_up, origin.highest_err) == (None, None)


class TestDoseRates:
    @pytest.fixture
    def workers(self, cli, tmp_path):
        """A synthetic cohort with dose histories."""
        rng, count = np.random.default_rng(0), 1500
        annual = rng.exponential(0.05, count)
        exit_ages = 40 + rng.exponential(1 / (0.01 * (1 + 10 * annual)))
        people = pd.DataFrame({"id": range(count), "sex": "male", "birth": 1920, "entry": 1960})
        people.assign(exit=1920 + np.minimum(exit_ages, 85), event=1 * (exit_ages < 85)).to_csv("w.csv", index=False)
        doses = grid_frame(id=range(count), year=range(1945, 1955))
        doses.assign(dose=annual[doses["id"]]).to_csv("doses.csv", index=False)
        records = "w.csv --birth birth --entry entry --exit exit --event event --id id --cause solid"
        return f"{records} --measure mortality --dose-history doses.csv --dose-unit Gy --lag 5"

    RISK = f"risk --model beir7-mortality --model w.json --population {US} --sex male --exposure-age 30 --dose 0.1"

    def test_a_workers_slope_is_not_quietly_divided_again(self, cli, workers):
        assert cli("cox", workers, "--save w.json").code == 0
        divided, whole = (cli(self.RISK, more, "--draws 0 --format json").json for more in ("", "--ddref solid=1"))
        assert ["ddref-twice" in str(each["note_codes"]) for each in (divided, whole)] == [True, False]
        solid, undivided = (each["sites"]["solid"]["lar"]["estimate"] for each in (divided, whole))
        assert undivided == approx(1.5 * solid)

    def test_nor_is_it_quietly_used_for_a_child_or_an_acute_dose(self, cli, workers):
        assert cli("cox", workers, "--save w.json").code == 0
        command = f"risk --model w.json --population {US} --sex male --draws 0 --format json"
        adult = cli(command, "--dose 0.1 --exposure-age 30").json["note_codes"]
        child = cli(command, "--dose 0.4 --exposure-age 2").json["note_codes"]
        assert {"beyond-fitted-exposure-ages", "beyond-fitted-doses"} == set(child) - set(adult)

    def test_a_chronic_dose_under_either_spelling(self, pitfalls):
        table = datasets.read_table(pitfalls / "lq.csv", cause="solid", measure="mortality")
        spellings = ({"dose_response": "linear-quadratic"}, {"terms": {"r": "dose + dose^2"}})
        fits = [fitting.fit_excess(table, strata=["sex", "age"], **each) for each in spellings]
        slope = models.ExcessModel(
            "err", {"dose": fits[0].model.parameters["dose"]}, provenance=fits[0].model.provenance
        )
        exposure = risk.Exposure.history([30], [1], chronic=True)
        *results, linear = (risk.lifetime_risk(each, US, sex="male", exposure=exposure) for each in (*fits, slope))
        assert [each.lar.estimate for each in results] == approx([linear.lar.estimate] * 2, rel=1e-5)
        assert warned(results[0]) == warned(results[1])

    def test_a_fit_to_summed_histories_keeps_its_square_and_says_so(self):
        origin = models.Provenance(cause="solid", measure="mortality", cumulative=True)
        curved = models.ExcessModel("err", {"dose": 0.5, "dose_squared": 1}, "linear-quadratic", provenance=origin)
        linear = models.ExcessModel("err", {"dose": 1.5}, provenance=origin)
        exposure = risk.Exposure.history([30], [1], chronic=True)
        found, expected = (risk.lifetime_risk(each, US, sex="male", exposure=exposure) for each in (curved, linear))
        assert found.lar.estimate == approx(expected.lar.estimate)
        assert "doses-act-together" in warned(found)


class TestAssignedShare:
    def share(self, age):
        girl = {"sex": "female", "dose": 0.1, "exposure_age": 10, "sites": "breast"}
        return 100 * risk.lifetime_risk("radrat", US, **girl, diagnosis_age=age, draws=0).assigned_share.estimate

    def test_against_a_separate_calculation_with_a_log_linear_rate(self):
        assert [self.share(age) for age in (24, 25, 29.9, 30)] == approx([41.4, 36.5, 20.2, 20.0], abs=0.05)

    @pytest.mark.parametrize("birthday", [25, 30, 35, 60, 85])
    def test_a_birthday_moves_nothing(self, birthday):
        assert self.share(birthday - 1e-6) == approx(self.share(birthday), rel=1e-4)

    def test_a_band_that_is_cut_in_two_is_the_same_band(self):
        whole = datasets.Schedule(np.array([0.0, 50, 70]), np.array([1.0, 20, 90]))
        cut = datasets.Schedule(np.array([0.0, 45, 50, 55, 70]), np.array([1.0, 1, 20, 20, 90]))
        assert cut.smooth_at(np.arange(100)) == approx(whole.smooth_at(np.arange(100)))

    @pytest.mark.parametrize("age", [7, 110])
    def test_an_age_without_cases_or_without_data_warns(self, age):
        result = risk.lifetime_risk("radrat", US, **BOY | {"sex": "female"}, sites="breast", diagnosis_age=age, draws=0)
        assert warned(result) == ["beyond-fitted-ages"]
