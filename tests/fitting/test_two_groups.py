"""Poisson regression on radiogenic matrices, and the shape of the baseline under an excess."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from radepi import InputError, datasets, fitting, risk, workflows
from radepi.models import SEXES, PowerLaw
from tests.helpers import grid_frame

AGES = ["exposure_age", "age"]


def codes(result):
    return [each.code for each in result.warnings]


def gubins(*sexes):
    return [datasets.load_matrix(f"lss-radiogenic-{sex}").select(ages=(20, 90)) for sex in sexes]


@pytest.mark.parametrize(
    ("sexes", "shape", "by_scipy"),
    [
        (["male"], "quadratic", (24.5, -0.034, 2.9)),
        (["female"], "quadratic", (27.3, -0.019, 2.5)),
        (SEXES, "quadratic", (25.3, -0.027, 2.7)),
        (SEXES, "power-law", (24.2, 0.004, 2.8)),
    ],
)
def test_gubins_matrices(sexes, shape, by_scipy):
    """The references differ in details of the modelled person-years, which is worth a fraction of a standard error."""
    fit = fitting.fit_poisson(gubins(*sexes), baseline_shape=shape)
    found = np.array([fit.model.rate_30_70, fit.model.a, fit.model.b])
    assert (np.abs(found - np.multiply(by_scipy, [1e-4, 1, 1])) < 0.25 * np.sqrt(np.diag(fit.model.covariance))).all()
    assert ("baseline-misfit" in codes(fit), fit.deviance) == (shape == "power-law", None)
    assert "modelled-person-years" in codes(fit) and "cases" not in fit.residuals()


def test_an_excess_that_only_patches_the_baseline_is_set_aside_and_named():
    fit = fitting.fit_poisson(gubins(*SEXES))
    assert fit.model.A > 0 and any("set aside" in each and "dose -" in each for each in fit.warnings)


def test_report_10_with_a_quadratic_baseline(report10):
    power_law, quadratic = (
        fitting.fit_excess(report10, model="ear", modifiers=AGES, baseline_shape=shape)
        for shape in ("power-law", "quadratic")
    )
    assert list(quadratic.model.parameters.values()) == pytest.approx([14.78403, -0.378608, 3.899250], rel=1e-5)
    assert quadratic.deviance == pytest.approx(1197.5753, abs=1e-3)
    assert (power_law.lack_of_fit.statistic, power_law.lack_of_fit.df) == (pytest.approx(1358.2875 - 1197.5753), 6)
    assert ("baseline-misfit" in codes(power_law), "baseline-misfit" in codes(quadratic)) == (True, False)
    at_50 = [
        risk.lifetime_risk(fit, "icrp-asian", sex="female", dose=0.1, exposure_age=50) for fit in (power_law, quadratic)
    ]
    assert at_50[0].lar.estimate / at_50[1].lar.estimate == pytest.approx(1.35, abs=0.05)
    assert "baseline-misfit" in codes(at_50[0])


@pytest.fixture(scope="module")
def rows():
    """A curved baseline, and an excess that is twice as large for women."""
    frame = grid_frame(sex=SEXES, exposure_age=[7.5, 22.5, 37.5, 52.5], age=np.arange(57.5, 90, 5), dose=[0, 0.5])
    decades, logs, women = (frame["exposure_age"] - 30) / 10, np.log(frame["age"] / 70), frame["sex"] == "female"
    baseline = np.exp(-4.7 - 0.7 * women + 4.5 * logs - 3 * logs**2 - 0.04 * decades**2)
    rate = baseline + frame["dose"] * 3e-3 * (1 + women) * np.exp(-0.2 * decades + 3 * logs)
    return frame.assign(person_years=4e4, cases=np.random.default_rng(0).poisson(4e4 * rate))


def by_hand(frame, degree):
    """The least deviance and its excess, for one sex or one excess in both."""
    decades, logs = ((frame["exposure_age"] - 30) / 10).to_numpy(), np.log(frame["age"].to_numpy() / 70)
    terms = [decades**i * logs**j for i in range(3) for j in range(3) if i + j <= degree]
    design = np.array([term * (frame["sex"] == sex).to_numpy() for sex in frame["sex"].unique() for term in terms])
    cases, years, dose = (frame[name].to_numpy(float) for name in ("cases", "person_years", "dose"))

    def residuals(theta):
        excess = dose * 1e-4 * theta[0] * np.exp(theta[1] * 10 * decades + theta[2] * logs)
        means = years * (0.007 * np.exp(theta[3:] @ design) + excess)
        return np.sign(cases - means) * np.sqrt(np.maximum(2 * (cases * np.log(cases / means) - cases + means), 0))

    found = optimize.least_squares(residuals, [30, 0, 3, *np.zeros(len(design))], xtol=1e-14, ftol=1e-14)
    return 2 * found.cost, found.x[:3]


def matrices(rows):
    table = datasets.read_table(rows)
    return [datasets.to_matrix(table.select(sex=sex), "radiogenic") for sex in SEXES]


@pytest.mark.parametrize(("shape", "degree"), [("power-law", 1), ("quadratic", 2)])
def test_with_counts_against_a_likelihood_written_out(rows, shape, degree):
    fit, (deviance, excess) = fitting.fit_poisson(matrices(rows), baseline_shape=shape), by_hand(rows, degree)
    assert [1e4 * fit.model.rate_30_70, fit.model.a, fit.model.b] == pytest.approx(excess, rel=1e-4)
    assert fit.deviance == pytest.approx(deviance, abs=1e-5)
    apart = sum(by_hand(own, degree)[0] for _, own in rows.groupby("sex"))
    assert fit.sex_test.p_value == pytest.approx(stats.chi2.sf(deviance - apart, 3), rel=1e-3)
    if degree == 1:
        assert (fit.lack_of_fit.statistic, fit.lack_of_fit.df) == (pytest.approx(deviance - by_hand(rows, 2)[0]), 6)
    again = pickle.loads(pickle.dumps(fit))
    assert (again.sex_test.statistic, again.matrix.sex) == (fit.sex_test.statistic, None)


def test_a_table_of_two_doses_and_its_matrices_give_one_fit(rows, cli):
    rows.to_csv("table.csv", index=False)
    found = [
        cli(f"fit table.csv --method {method} --group radiogenic --baseline-shape quadratic --format json").json
        for method in ("poisson", "two-group")
    ]
    assert found[0]["sex_test"] == pytest.approx(found[1]["sex_test"])
    assert found[0]["parameters"]["a"]["low"] == pytest.approx(found[1]["parameters"]["a"]["low"], rel=1e-4)


def test_rates_without_noise_come_back_exactly():
    ages, exposure_ages = np.arange(52.5, 90, 5), np.arange(2.5, 50, 5)
    baseline = datasets.RateMatrix(PowerLaw(3e-12, -0.004, 5.2).rate(exposure_ages, ages[:, None]), ages, exposure_ages)
    excess = PowerLaw(2e-9, -0.02, 3.4).rate(exposure_ages, ages[:, None])
    fit = fitting.fit_poisson(replace(baseline, rates=excess, group="radiogenic", baseline=baseline, mean_dose=0.2))
    assert (fit.model.A, fit.model.a, fit.model.b) == pytest.approx((2e-9, -0.02, 3.4), rel=1e-5)
    assert (fit.interval("a").level, fit.lack_of_fit) == (None, None)


def test_written_matrices_keep_their_mean_dose_and_can_be_fitted_together(cli):
    for matrix in gubins(*SEXES):
        matrix.save(f"{matrix.sex}.csv")
        matrix.baseline.save(f"{matrix.sex}0.csv")
    options = "--method poisson --baseline-shape quadratic --format json"
    found = cli("fit male.csv female.csv --baseline-matrix male0.csv,female0.csv", options).json
    bundled = cli("fit lss-radiogenic-male lss-radiogenic-female --ages 20:90", options).json
    assert found["parameters"]["a"] == pytest.approx(bundled["parameters"]["a"])
    assert "--baseline-matrix" in cli("fit male.csv", options).err
    assert "value for each" in cli("fit male.csv female.csv --baseline-matrix male0.csv", options).err
    assert "for females" in cli("fit male.csv female.csv --baseline-matrix female0.csv,male0.csv", options).err.replace(
        "says female", "for females"
    )
    assert "0.219 Gy, not 0.5" in cli("fit male.csv --baseline-matrix male0.csv --mean-dose 0.5", options).err


def test_a_wrong_mean_dose_or_baseline_is_noticed():
    men, women = gubins(*SEXES)
    with pytest.raises(InputError, match="negative rate"):
        fitting.fit_poisson(replace(men, mean_dose=2.19))
    assert "doses-doubtful" in codes(fitting.fit_poisson(replace(women, mean_dose=0.1), baseline_shape="quadratic"))
    with pytest.raises(InputError, match="no rate for most cells"):
        fitting.fit_poisson(replace(men, baseline=datasets.load_matrix("japan-male")))
    with pytest.raises(InputError, match="matrix for each"):
        fitting.fit_poisson([men, men])


@pytest.mark.parametrize(
    ("options", "tested"),
    [
        ({}, True),
        ({"model": "ear"}, True),
        ({"baseline": "sex * (log(age) + exposure_age)"}, True),
        ({"baseline": "sex * (log(age) + I(log(age)**2) + exposure_age)"}, False),
        ({"strata": ["sex", "age", "exposure_age"]}, False),
    ],
)
def test_a_power_law_is_tested_however_it_was_asked_for(rows, options, tested):
    fit = fitting.fit_excess(datasets.read_table(rows), **options)
    assert (fit.lack_of_fit is not None, "baseline-misfit" in codes(fit)) == (tested, tested)


def test_the_test_keeps_its_level_under_a_true_power_law(rows):
    rate = 0.007 * (rows["age"] / 70) ** 4.5 * (1 + rows["dose"])
    table, rng = datasets.read_table(rows), np.random.default_rng(1)
    tests = [fitting.fit_excess(table.with_counts(rng.poisson(4e4 * rate))).lack_of_fit for _ in range(100)]
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.01


def test_compare_sweep_and_cross_validation_take_the_shape(rows, cli):
    rows.to_csv("table.csv", index=False)
    command = "compare table.csv --sex female --group radiogenic --age-limits 90 --folds 3 --format json"
    usual, quadratic = cli(command).json, cli(command, "--baseline-shape quadratic").json
    assert ("baseline-misfit" in usual["note_codes"], "baseline-misfit" in quadratic["note_codes"]) == (True, False)
    _, (_, a, _) = by_hand(rows.query("sex == 'female'"), 2)
    assert pd.DataFrame(quadratic["rows"]).set_index("model").loc["two-group", "a"] == pytest.approx(a, rel=1e-4)
    assert pd.DataFrame(quadratic["sweep"]["rows"]).set_index("method").loc["poisson", "a"] == pytest.approx(
        a, rel=1e-4
    )
    held_out = [pd.DataFrame(each["cross_validation"]["rows"])["deviance"].min() for each in (usual, quadratic)]
    assert held_out[1] < held_out[0]


def test_the_bias_of_the_global_fit_against_a_loop(rows):
    fit = fitting.fit_poisson(matrices(rows)[1], baseline_shape="quadratic")
    expected, rng, slopes = fit.fitted_matrix(), np.random.default_rng(2), []
    assert expected.rates[expected.observed] == pytest.approx(fit.model.rate(*expected.cells()[:2]))
    for _ in range(400):
        unexposed, exposed = (rng.poisson(part.cases) / 4e4 for part in (expected.baseline, expected.exposed))
        slopes.append(fitting.fit_gfm(replace(expected, rates=(exposed - unexposed) / 0.5)).model.b)
    found = fitting.gfm_bias(fit).to_frame().set_index("parameter").loc["b"]
    assert found["bias"] == pytest.approx(np.mean(slopes) - fit.model.b, abs=3.5 * np.std(slopes) / 20)
    assert found["sd"] == pytest.approx(np.std(slopes), rel=0.15)


def test_sexes_that_differ_get_a_warning_and_their_own_fits(rows):
    women = (rows["sex"] == "female") & (rows["dose"] > 0)
    differing = matrices(rows.assign(cases=rows["cases"] * np.where(women, 2, 1)))
    fit = fitting.fit_poisson(differing, baseline_shape="quadratic")
    assert "sexes-differ" in codes(risk.lifetime_risk(fit, "icrp-asian", sex="male", dose=0.1, exposure_age=30))
    analysis = workflows.analyze(differing, replicates=20)
    assert "for each sex, as they differ" in " ".join(analysis.footer)
    slopes = analysis.tables["baseline_shape"].query("baseline_shape == 'quadratic'")["a"].tolist()
    assert slopes == pytest.approx(
        [fitting.fit_poisson(each, baseline_shape="quadratic").model.a for each in differing]
    )


def test_a_mean_dose_in_a_title_may_have_a_decimal_comma(write):
    title = "Radiogenic rates per 1000 person-year-Gy (male) mean_dose=1,25"
    assert datasets.read_matrix(write(f"{title}\nage;12,5;17,5\n55-59;4,1;-2,3\n60-64;6,7;5,4\n")).mean_dose == 1.25


def test_a_model_that_an_analysis_fits_over_a_rejected_power_law_keeps_the_warning(rows):
    analysis = workflows.analyze(matrices(rows)[1], baseline_shape="power-law", replicates=20)
    model = analysis.fits["radiogenic-female-poisson"].model
    assert "baseline-misfit" in codes(risk.lifetime_risk(model, "icrp-asian", sex="female", dose=0.1, exposure_age=30))
