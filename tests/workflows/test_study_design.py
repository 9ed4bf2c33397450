"""A study on the user's own person-years."""

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, datasets, fitting, models, risk, workflows
from radepi.models import ExcessModel, PowerLaw
from tests.core_job import AGES, EXPOSED, EXPOSURE_AGES, UNEXPOSED, YEARS, matrix, write_files
from tests.helpers import codes, cohort_frame, warned

QUICK = {"replicates": 2, "methods": "gfm"}
NAMES = ["a", "b", "rate_30_70"]


@pytest.fixture(scope="module")
def excess():
    return datasets.radiogenic_matrix(matrix(), matrix(EXPOSED), mean_dose=1)


def truths(study, group, sex="male"):
    rows = study.to_frame().query("group == @group and sex == @sex").drop_duplicates("quantity")
    return rows.set_index("quantity")["truth"]


def simulated(**options):
    """The cohorts that a method of one's own is given, in a study so large that cases are all but their means."""
    seen = []

    def spy(table, group):
        seen.append(table)
        return PowerLaw(1, 0, 0)

    study = workflows.study(replicates=2, methods=[], own_methods={"spy": spy}, sizes=[1000], **options)
    return study, seen


def test_the_scatter_of_poisson_estimates_is_their_standard_error():
    fit, design = fitting.fit_poisson(matrix()), matrix()

    def poisson(table, group):
        return fitting.fit_poisson(table).model

    study = workflows.study(design=design, replicates=150, methods=[], own_methods={"p": poisson})
    rows = study.to_frame().set_index("quantity").loc[NAMES]
    np.testing.assert_allclose(rows["truth"], fit.params[NAMES])
    assert (np.abs(rows["sd"] - fit.bse[NAMES]) < 3 * rows["sd_mcse"]).all()
    assert (np.abs(rows["bias"]) < 3 * rows["bias_mcse"]).all()
    assert "person-years of the matrix" in study.title and study.sex_gaps().empty


def test_the_default_truth_is_the_designs_own_poisson_fit(excess):
    frame = cohort_frame(0)
    of_table = workflows.study(design=frame, **QUICK)
    for sex in ("male", "female"):
        np.testing.assert_allclose(
            truths(of_table, "baseline", sex)[NAMES], fitting.fit_poisson(frame, sex=sex).params[NAMES]
        )
    shared = fitting.fit_poisson(frame, group="radiogenic").params[NAMES]
    np.testing.assert_allclose(truths(of_table, "radiogenic", "female")[NAMES], shared)
    for design in (excess, [matrix(), matrix(EXPOSED, mean_dose=1)]):
        found = truths(workflows.study(design=design, **QUICK), "radiogenic")
        np.testing.assert_allclose(found[NAMES], fitting.fit_poisson(excess).params[NAMES])


def test_every_method_closes_in_on_the_truth_of_each_sex(excess):
    women = datasets.radiogenic_matrix(matrix(UNEXPOSED // 2, sex="female"), matrix(EXPOSED // 2, sex="female"), 0.5)
    methods = ["gfm", "poisson", "weighted", "ear", "two-group-both"]
    rows = workflows.study(design=[women, excess], replicates=2, methods=methods, sizes=[1000]).to_frame()
    assert set(rows["sex"]) == {"male", "female"} and set(rows["method"]) == set(methods)
    assert (rows["rmse"] < 0.05 * rows["truth"].abs()).all()


def test_an_err_multiplies_the_true_baseline(excess):
    baseline = PowerLaw.from_centre(0.01, -0.004, 5)
    err = ExcessModel("err", {"dose": 0.4, "exposure_age": -0.3, "age": -1})
    study, (cohort, *_) = simulated(design=excess, baseline=baseline, excess=err, groups="radiogenic")
    np.testing.assert_allclose(truths(study, "radiogenic")[NAMES], [-0.034, 4, 0.004])
    t0, t, dose = (cohort.values(name) for name in ("exposure_age", "age", "dose"))
    rates = 0.01 * np.exp(-0.004 * (t0 - 30)) * (t / 70) ** 5 * (1 + 0.4 * dose * np.exp(-0.03 * (t0 - 30)) * 70 / t)
    np.testing.assert_allclose(cohort.values("person_years"), 1000 * np.tile(YEARS.ravel(), 2))
    np.testing.assert_allclose(cohort.values("cases"), rates * cohort.values("person_years"), rtol=0.01)


def test_a_truth_that_is_no_power_law_has_a_rate_and_a_risk_but_no_slopes():
    frame, baseline = cohort_frame(0).query("sex == 'male'"), PowerLaw.from_centre(0.01, 0, 5)
    curved = ExcessModel("err", {"dose": 0.2, "dose_squared": 0.1, "city": np.log(2)}, "linear-quadratic")
    ear = ExcessModel("ear", {"dose": -5})
    mix = models.Transfer(curved, ear, 0.25)
    study, (cohort, *_) = simulated(design=frame, baseline=baseline, excess=mix, groups="radiogenic")
    t, dose, city = (cohort.values(name) for name in ("age", "dose", "city"))
    rates = 0.01 * (t / 70) ** 5 * (1 + 0.25 * (0.2 * dose + 0.1 * dose**2) * 2**city) - 0.75 * 5e-4 * dose
    np.testing.assert_allclose(cohort.values("cases"), rates * cohort.values("person_years"), rtol=0.1)
    # The two cities have equal person-years, so the ERR at 1 Gy is 0.3 (2 + 4) / 2.
    scenario = {"sex": "male", "dose": 1, "exposure_age": 30, "max_age": 100, "draws": 0}
    parts = [PowerLaw.from_centre(0.009, 0, 5, kind="ear"), ExcessModel("ear", {"dose": 5})]
    of_err, of_ear = (risk.lifetime_risk(part, "icrp-asian", **scenario).lar.estimate for part in parts)
    found = truths(study, "radiogenic")
    assert found[["a", "b"]].isna().all()
    expected = [0.25 * 0.009 - 0.75 * 5e-4, 0.25 * of_err - 0.75 * of_ear]
    np.testing.assert_allclose(found[["rate_30_70", "lifetime_risk"]], expected, rtol=1e-4)


def test_all_of_a_designs_ages_are_used_unless_a_limit_is_given():
    design = matrix(ages=["10-19", "60-69", "70-79", "90-99"], exposure_ages=[1, 5, 9], sex="both")
    _, (whole, *_) = simulated(design=design)
    _, (limited, *_) = simulated(design=design, age_limits=[80])
    assert (len(whole), len(limited)) == (12, 9)


def test_rates_alone_are_studied_on_modelled_person_years():
    study = workflows.study(design=datasets.RateMatrix(UNEXPOSED / YEARS, AGES, EXPOSURE_AGES), **QUICK)
    assert "modelled-person-years" in warned(study) and not study.to_frame()["failed"].any()


def test_a_baseline_that_is_no_power_law_is_questioned():
    assert "baseline-misfit" in warned(workflows.study(design=matrix(UNEXPOSED * [[1], [2], [2], [1]]), **QUICK))
    assert codes(workflows.study(design=matrix(), **QUICK).warnings) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "radiogenic"}, "has no doses"),
        ({"band_widths": [5, 10]}, "other band widths"),
        ({"baseline": "icrp103-solid-mortality-ear"}, "is an excess"),
        ({"baseline": {"female": PowerLaw(1e-9, 0, 4)}}, 'no model for "male"'),
        ({"design": [matrix(), matrix(EXPOSED)]}, "at most one for each group and sex"),
        ({"design": cohort_frame(0), "excess": ExcessModel("err", {"dose": -2})}, "negative"),
        ({"design": cohort_frame(0), "excess": ExcessModel("err", {"dose": 1, "smoker": 1})}, '"smoker"'),
    ],
)
def test_a_design_and_a_truth_that_do_not_go_together(options, message):
    with pytest.raises(InputError, match=message):
        workflows.study(**QUICK | {"design": matrix()} | options)


def test_a_checkpoint_knows_its_design_and_its_truth(tmp_path):
    options = {"methods": "gfm", "checkpoint": tmp_path, "baseline": PowerLaw.from_centre(0.01, 0, 5)}
    workflows.study(design=matrix(), replicates=5, **options)
    done = []
    resumed = workflows.study(design=matrix(), replicates=10, progress=lambda n, _: done.append(n), **options)
    afresh = workflows.study(design=matrix(), replicates=10, jobs=2, **options | {"checkpoint": None})
    assert done == [10]
    pd.testing.assert_frame_equal(resumed.to_frame(), afresh.to_frame(), check_exact=True)
    for other, setting in (({"design": matrix(years=2 * YEARS)}, "design"), ({"baseline": None}, "truth")):
        with pytest.raises(InputError, match=f"other settings .*{setting}"):
            workflows.study(replicates=5, **options | {"design": matrix()} | other)


def test_the_shell_shows_progress_and_risks_per_100000(cli, monkeypatch):
    monkeypatch.delenv("RADEPI_PROGRESS")
    write_files()
    run = cli("study --design unexposed.csv --person-years-matrix years.csv --sex male --replicates 10 --out out")
    stored = pd.read_csv("out/study.csv").query("quantity == 'lifetime_risk'")["truth"].iloc[0]
    assert "cohorts: 50%" in run.err and f"lifetime_risk per 100,000 {1e5 * stored:.1f}" in " ".join(run.out.split())
