"""The limits of a lifetime risk follow the likelihood."""

import json
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

from radepi import InputError, datasets, fitting, models, risk
from tests.helpers import grid_frame

MAN = {"sex": "male", "dose": 0.1, "exposure_age": 30}
MODIFIERS = ["exposure_age", "age", "sex"]


def assert_near(found, low, high, share=0.1):
    assert (found.low, found.high) == pytest.approx((low, high), abs=share * (high - low))


def lar(model, **options):
    return risk.lifetime_risk(model, "icrp-asian", **MAN | options).lar


def test_report_10_against_the_profile_of_the_lar_by_scipy(report10):
    fit = fitting.fit_excess(report10.select(ages=(20, 90)), strata=["index"], modifiers=MODIFIERS)
    found = lar(fit).scaled(1e4)
    assert found.estimate == pytest.approx(43.20, abs=0.01)
    assert_near(found, 20.77, 86.04)


def test_report_10_leukaemia_stays_above_0_through_a_model_file(validation, cli):
    population = datasets.load_population("icrp-asian")
    population = population.with_rates("leukaemia", *population.cause_rates("male", "incidence")["leukaemia"])
    options = "--cases leuk --ages 20:90 --strata index --modifiers exposure_age,age,sex --save leuk.json"
    assert cli("excess", validation("R10CANCR.DAT"), options).code == 0
    found = risk.lifetime_risk(models.read_model("leuk.json"), population, **MAN).lar.scaled(1e4)
    assert found.estimate == pytest.approx(4.29, abs=0.01)
    assert_near(found, 2.03, 8.84)


def test_report_10_with_one_parameter_and_with_a_threshold(validation, report10):
    ovary = fitting.fit_excess(datasets.read_table(validation("R10CANCR.DAT"), cases="ovary"), strata=["index"])
    found = lar(ovary, sex="female", cause="all_cancer")
    assert_near(found.scaled(ovary.interval("dose").estimate / found.estimate), 0.0285, 1.348, share=1e-3)
    assert lar(fitting.fit_excess(report10, strata=["index"], dose_response="threshold")).low == 0


@pytest.fixture(scope="module")
def simple():
    """Its ERR is 1 (0.259342, 2.730556)."""
    rows = pd.DataFrame({"cases": [10, 20, 30], "person_years": 1000, "dose": [0, 1, 2]})
    return fitting.fit_excess(datasets.read_table(rows, cause="solid", measure="mortality"))


@pytest.mark.parametrize("level", [0.95, 0.9, 0.85])
def test_one_parameter_carries_its_limits_over_to_every_measure(simple, level):
    result, limits = risk.lifetime_risk(simple, "icrp-asian", **MAN, level=level), simple.interval("dose", level)
    for end in ("low", "high"):
        model = replace(simple.model, parameters={"dose": getattr(limits, end)})
        at_limit = risk.lifetime_risk(model, "icrp-asian", **MAN, draws=0)
        for name in ("lar", "reid", "elr", "lle"):
            # 85% lies between two stored contours.
            expected = pytest.approx(getattr(at_limit, name).estimate, rel=0.02 if level == 0.85 else 2e-3)
            assert getattr(getattr(result, name), end) == expected


def test_an_estimate_on_the_edge_has_the_limits_of_its_coefficient():
    rows = pd.DataFrame({"cases": [10, 5, 0], "person_years": 1000, "dose": [0, 1, 2]})
    found = lar(fitting.fit_excess(datasets.read_table(rows, cause="solid")))
    assert_near(found.scaled(-0.5 / found.estimate), -0.5, -0.394121, share=0.01)


def test_with_an_uncertain_dose_and_ddref_against_draws_from_the_signed_root(simple):
    def signed_root(beta):
        cases, relative = np.array([10, 20, 30]), 1 + beta * np.arange(3)
        return np.sign(beta - 1) * np.sqrt(max(2 * cases @ np.log(cases * relative.sum() / (60 * relative)), 0))

    rng, betas = np.random.default_rng(1), np.geomspace(0.6, 40, 2000) - 1
    drawn = np.interp(rng.standard_normal(400_000), [signed_root(beta) for beta in betas], betas)
    uncertain = {"dose": stats.lognorm(0.3), "ddref": stats.lognorm(0.4, scale=2)}
    drawn *= uncertain["dose"].rvs(len(drawn), rng) / uncertain["ddref"].rvs(len(drawn), rng)
    found = lar(simple, uncertain=uncertain, draws=40_000)
    assert_near(found.scaled(0.5 / found.estimate), *np.quantile(drawn, [0.025, 0.975]), share=0.03)


def skewed_rows(seed, years=1e4):
    rows = grid_frame(exposure_age=[10, 25, 40], age=[45, 55, 65, 75, 85], dose=[0, 0.5, 2])
    rate = 0.005 * (rows["age"] / 70) ** 5 * (1 + 0.5 * rows["dose"] * np.exp(-0.03 * (rows["exposure_age"] - 30)))
    return rows.assign(person_years=years, cases=np.random.default_rng(seed).poisson(rate * years))


@pytest.fixture(scope="module")
def halves():
    table = datasets.read_table(skewed_rows(0, 3e3), cause="solid", measure="mortality")
    return [fitting.fit_excess(table, model=scale, modifiers=MODIFIERS[:2]) for scale in ("err", "ear")]


@pytest.mark.parametrize("measure", ["lar", "lle", "years_lost"])
@pytest.mark.parametrize("scale", ["err", "ear"])
def test_each_measure_against_a_likelihood_written_out(halves, scale, measure):
    fit, rows = halves[scale == "ear"], skewed_rows(0, 3e3)
    ages = np.array([(rows["exposure_age"] - 30) / 10, np.log(rows["age"] / 70)])
    cases, years, dose = (rows[name].to_numpy(float) for name in ("cases", "person_years", "dose"))
    who = MAN | {"exposure_age": 15, "max_age": 90}

    def deviance(theta):
        baseline, excess = np.exp(theta[0] + theta[1:3] @ ages), dose * np.exp(theta[3] + theta[4:] @ ages)
        means = years * (baseline * (1 + excess) if scale == "err" else baseline + 1e-4 * excess)
        return 2 * np.sum(means - cases * np.log(means))

    def value(theta):
        parameters = dict(zip(fit.model.parameters, [np.exp(theta[3]), *theta[4:]], strict=True))
        result = risk.lifetime_risk(replace(fit.model, parameters=parameters), "icrp-asian", **who, draws=0)
        return np.log(getattr(result, measure).estimate)

    best = optimize.minimize(deviance, [-5, 0, 5, 0 if scale == "err" else 3, 0, 0])
    axes = np.linalg.cholesky(2 * np.linalg.inv(approx_hess(best.x, deviance)))
    inside = {"type": "ineq", "fun": lambda z: best.fun + stats.chi2.ppf(0.95, 1) - deviance(best.x + axes @ z)}
    search = partial(optimize.minimize, x0=np.zeros(6), bounds=[(-4, 4)] * 6, constraints=inside, tol=1e-7)
    ends = [search(lambda z, s=sign: 10 * s * value(best.x + axes @ z)) for sign in (1, -1)]
    found = getattr(risk.lifetime_risk(fit, "icrp-asian", **who), measure)
    assert_near(found, *(np.exp(value(best.x + axes @ end.x)) for end in ends))


@pytest.mark.parametrize("normal_half", [False, True])
def test_the_halves_of_a_transfer_move_together(halves, normal_half):
    err, ear = (fit.model for fit in halves)
    ear = replace(ear, contours=None, covariance=ear.covariance / 25) if normal_half else ear
    limits = np.mean([(each.low, each.high) for each in (lar(err), lar(ear))], axis=0)
    assert_near(lar(models.Transfer(err, ear, 0.5)), *limits, share=0.02)


def test_contours_survive_a_file_a_pickle_and_a_change_of_form(halves, tmp_path):
    model = halves[1].model
    models.save_model(model.to_power_law(), tmp_path / "law.json")
    for copy in (models.read_model(tmp_path / "law.json"), pickle.loads(pickle.dumps(model))):
        assert_near(lar(copy), lar(model).low, lar(model).high, share=1e-6)


def test_a_model_with_other_numbers_does_not_keep_them(halves, tmp_path):
    model = halves[1].model
    assert replace(model, covariance=4 * model.covariance).contours is None
    assert replace(model, parameters={**model.parameters, "age": 2}).contours is None
    assert replace(model.to_power_law(), b=2).contours is None
    models.save_model(model, path := tmp_path / "ear.json")
    data = json.loads(path.read_text())
    data["model"]["parameters"]["dose"] *= 2
    path.write_text(json.dumps(data))
    with pytest.raises(InputError, match='set "contours" to null'):
        models.read_model(path)
    data["model"]["contours"] = None
    path.write_text(json.dumps(data))
    assert lar(models.read_model(path)).estimate == pytest.approx(2 * lar(model).estimate)


def test_a_risk_that_the_data_do_not_bound_says_so():
    rows = skewed_rows(0, 1e6)
    unexposed = rows.groupby(["age", "exposure_age"])["cases"].transform("first")
    faint = rows.assign(cases=((0.9 * unexposed + 0.1 * rows["cases"]) / 500).round(), person_years=2000)
    table = datasets.read_table(faint, cause="solid", measure="mortality")
    fit = fitting.fit_excess(table, model="ear", modifiers=MODIFIERS[:2])
    assert fit.deviance + 3.84 > fitting.fit_excess(table, dose_response="none").deviance
    result = risk.lifetime_risk(fit, "icrp-asian", **MAN | {"exposure_age": 65})
    assert [each.high_status for each in (result.lar, result.reid, result.lle)] == ["unbounded"] * 3
    assert "weak-fit" in [each.code for each in result.warnings]


def test_a_hair_of_other_uncertainty_moves_no_limit():
    """A weak fit has rays that turn back, and those must not carry draws over to the other side."""
    fit = fitting.fit_weighted(datasets.load_matrix("lss-radiogenic-male").select(ages=(20, 90)))
    exact = lar(fit, draws=2)
    assert_near(lar(fit, uncertain={"ddref": stats.lognorm(1e-6)}), exact.low, exact.high, share=2e-3)


@pytest.mark.parametrize("options", [{"level": 0.99999}, {"draws": 20, "uncertain": {"ddref": stats.lognorm(0.4)}}])
def test_too_few_draws_for_the_level_get_a_warning(simple, options):
    codes = [
        [each.code for each in risk.lifetime_risk(simple, "icrp-asian", **MAN, **own).warnings] for own in ({}, options)
    ]
    assert ["rough-limits" in each for each in codes] == [False, True]


@pytest.mark.parametrize("power", [20, 40, 50])
def test_an_excess_that_explodes_in_old_age_has_a_reid_under_its_lar(power):
    model = models.ExcessModel("ear", {"dose": 10 * 1.9**-power, "age": power})
    result = risk.lifetime_risk(model, "icrp-asian", **MAN)
    assert 0 < result.reid.estimate <= result.lar.estimate


@pytest.mark.parametrize(
    "spelling",
    [
        {"dose_response": "linear-quadratic", "modifiers": MODIFIERS[:2]},
        {"terms": {"r": "dose + dose^2; exp=(exposure_age - 30)/10 + log(age/70)"}},
    ],
)
def test_a_lopsided_fit_against_a_constrained_search(pitfalls, spelling):
    table = datasets.read_table(pitfalls / "two_ways.csv", cause="solid", measure="mortality")
    fit = fitting.fit_excess(table, strata=["sex", "age"], **spelling)
    result = risk.lifetime_risk(fit, "icrp-asian", **MAN | {"exposure_age": 10})
    assert result.lar.high == pytest.approx(0.235, abs=0.03 * (result.lar.high - result.lar.low))
    assert "rough-limits" in [each.code for each in result.warnings]
