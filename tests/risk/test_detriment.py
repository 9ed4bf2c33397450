from dataclasses import replace

import numpy as np
import pytest

from radepi import RadepiWarning, datasets, risk

WHOLE = [15, 79, 65, 30, 114, 112, 11, 43, 33, 42, 144]
WORKERS = [13, 64, 55, 25, 117, 66, 9, 38, 10, 44, 98]


@pytest.fixture(scope="module")
def reference():
    return risk.detriment()


@pytest.mark.parametrize(("workers", "published"), [(False, WHOLE), (True, WORKERS)])
def test_nominal_risks_are_icrps(workers, published):
    assert risk.detriment(workers=workers).to_frame()["nominal"][:11].tolist() == pytest.approx(published, rel=0.08)


def test_total_detriment_is_icrps(reference):
    assert reference.total == pytest.approx(574, rel=0.03)
    assert reference.to_frame()["relative"].sum() == pytest.approx(1)
    assert [round(reference.sites[site]["q"], 3) for site in ("stomach", "skin", "thyroid")] == [0.847, 0.002, 0.256]


def test_the_breast_model_is_10_at_50_after_exposure_at_25():
    excess = 1e4 * datasets.load_model("icrp103-breast-incidence").excess(1, 25, [25, 50, 100], "female")
    assert excess == pytest.approx([10 * 0.5**3.5, 10, 20])


def test_weights_of_one_leave_the_nominal_risk(reference):
    assert risk.detriment(lethality=1, life_lost=1).total == pytest.approx(reference.total_nominal)


def test_ddref_spares_leukaemia():
    halved, whole = (
        risk.detriment(risk_measure="lar", ddref=ddref).to_frame().set_index("site")["nominal"] for ddref in (2, 1)
    )
    assert (whole / halved)[["lung", "leukaemia", "skin"]].tolist() == pytest.approx([2, 1, 1])


def test_the_sexes_average_to_the_whole(reference):
    assert np.mean([risk.detriment(sex=sex).total for sex in ("male", "female")]) == pytest.approx(reference.total)


def test_a_refit_changes_its_own_site_only():
    thyroid, lung = datasets.load_model("icrp103-thyroid-incidence"), datasets.load_model("icrp103-lung-incidence-err")
    doubled = replace(thyroid, parameters={**thyroid.parameters, "dose": 2 * thyroid.parameters["dose"]})
    after, before = (
        risk.detriment(risk_measure="lar", models=models).to_frame()
        for models in ({"thyroid": doubled, "lung.err": lung}, {})
    )
    assert (after["detriment"] / before["detriment"]).tolist() == pytest.approx(
        np.where(before["site"] == "thyroid", 2, 1)
    )
    with pytest.warns(RadepiWarning, match="lethality counts twice"):
        risk.detriment(models={"other_solid": "lss14-solid-mortality-ear"})


def test_each_change_in_the_sensitivity_table_moves_the_total():
    ratios = risk.detriment_sensitivity().to_frame().set_index("change")["ratio"]
    assert ratios.is_unique
    assert ratios["ELR"] < ratios["reference"] == 1 < ratios["LAR"]
