"""Lifetime risk from models made of terms, against sums over small steps of age."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from radepi import InputError, datasets, fitting, models, risk
from radepi.models import Average, ExcessModel, Provenance, Term
from tests.fitting.regression import data
from tests.helpers import limits, warned

CANCER = Provenance(cause="all_cancer", measure="mortality")
OF_SUMS = replace(CANCER, cumulative=True)
WHERE = datasets.load_population("icrp-asian")
AGES = np.arange(20.001, 90, 0.002)


def lar(model, **scenario):
    scenario = scenario if "exposure" in scenario else {"dose": 1, "exposure_age": 20} | scenario
    return risk.lifetime_risk(model, WHERE, sex="male", max_age=90, **scenario)


def summed(err):
    hazard = WHERE.hazard("male", 20)
    alive = np.exp(hazard.cumulative(20.0) - hazard.cumulative(AGES))
    return 0.002 * np.sum(err * WHERE.cause_rates("male", "mortality")["all_cancer"].at(AGES) * alive)


def model_of(terms, values, provenance=CANCER, **more):
    terms = {name: Term.parse(text) for name, text in terms.items()}
    names = models.expand(terms, more.get("combine", "additive"), {}).roles
    return ExcessModel("err", dict(zip(names, values, strict=True)), terms=terms, provenance=provenance, **more)


def received(first, last, start=20, end=42):
    """Of 10 a year from 20 to 42, what came between `last` and `first` years ago."""
    return 10 * (np.clip(AGES - first, start, end) - np.clip(AGES - last, start, end))


CHRONIC = risk.Exposure.chronic(10, 20, 42, unit="WLM")


def test_windows_of_time_since_exposure_with_attained_age():
    model = model_of({"r": "wlm_since_2_15 + wlm_since_15; exp=log(age/55) + cut(age, 62.3)"}, [0.02, 0.005, -2, 0.4])
    err = (0.02 * received(2, 15) + 0.005 * received(15, 99)) * (AGES / 55) ** -2 * np.exp(0.4 * (AGES >= 62.3))
    found = lar(model, exposure=CHRONIC)
    assert found.lar.estimate == pytest.approx(summed(err), rel=2e-5)
    assert ("220 WLM" in found.title, "latency 2 years" in found.title) == (True, True)


def test_windows_of_age_at_exposure_take_the_lag():
    model = model_of({"r": "wlm_ages_0_33 + wlm_ages_33"}, [0.02, 0.005], replace(CANCER, lag=8))
    err = 0.02 * received(8, 99, end=33) + 0.005 * received(8, 99, start=33)
    assert lar(model, exposure=CHRONIC).lar.estimate == pytest.approx(summed(err), rel=2e-5)


def test_a_curved_model_acts_on_the_sum_if_it_was_fitted_to_sums():
    history = risk.Exposure.history([20, 30], [1, 2])
    total = 1.0 * (AGES > 25) + 2 * (AGES > 35)
    together = lar(model_of({"r": "dose + dose^2"}, [0.3, 0.2], OF_SUMS), exposure=history)
    assert together.lar.estimate == pytest.approx(summed(0.3 * total + 0.2 * total**2), rel=2e-5)
    apart = lar(model_of({"r": "dose + dose^2; exp=exposure_age-20"}, [0.3, 0.2, -0.1]), exposure=history)
    assert apart.lar.estimate == pytest.approx(summed(0.5 * (AGES > 25) + 1.4 / np.e * (AGES > 35)), rel=2e-5)
    assert "doses-act-apart" in warned(apart)
    unstated = lar(model_of({"r": "dose + dose^2"}, [0.3, 0.2]), exposure=history)
    assert unstated.lar.estimate == pytest.approx(summed(0.5 * (AGES > 25) + 1.4 * (AGES > 35)), rel=2e-5)
    in_wlm = lar(
        model_of({"r": "wlm + wlm^2"}, [0.3, 0.2]), exposure=risk.Exposure.history([20, 30], [1, 2], unit="WLM")
    )
    assert (in_wlm.lar.estimate, "doses-act-together" in warned(in_wlm)) == (pytest.approx(together.lar.estimate), True)


@pytest.mark.parametrize(
    ("combine", "share"),
    [("additive", 1 / 4), ("multiplicative", 1), ("mixture", (np.sqrt(1.5 * 4 * 4.5) / 4 - 1) / 0.5)],
)
def test_other_exposures_are_held(combine, share):
    model = model_of(
        {"r": "gamma_mgy", "s": "packs"}, [0.0005, 1.5, 0.5][: 2 + (combine == "mixture")], combine=combine
    )
    assert lar(model, covariates={"packs": 2}).lar.estimate == pytest.approx(
        summed(0.5 * share * (AGES > 25)), rel=2e-5
    )
    with pytest.raises(InputError, match="several exposures"):
        lar(model)


def test_a_dose_in_gy_is_never_taken_for_another_unit():
    model = model_of({"r": "wlm"}, [0.01])
    assert "dose-differs" in warned(lar(model, dose=200))
    with pytest.raises(InputError, match="in Gy, but the model takes WLM"):
        lar(model, exposure=risk.Exposure.history([20], [1], unit="Gy"))
    with pytest.raises(InputError, match="detriment is per Sv"):
        risk.detriment(models={"lung": model})
    people = pd.DataFrame({"sex": "male", "exposure_age": [20], "dose": 200})
    assert risk.batch_risk(model, WHERE, people, max_age=90).to_frame()["lar"][0] == pytest.approx(
        summed(2 * (AGES > 25)), rel=2e-5
    )


@pytest.mark.parametrize("kind", ["stratified", "efron", "three cases"])
@pytest.mark.parametrize("combine", ["additive", "multiplicative"])
def test_the_limits_of_a_risk_are_profile_limits(kind, combine):
    """The risk is in proportion to b / (1 + c), or to b. Its profile is found with the fit's own deviance."""
    fit = data.fit(kind, scale=3, terms=data.BOTH, combine=combine, baseline="x")
    found = lar(
        fit, cause="all_cancer", measure="mortality", covariates={"smoker": 1} if combine == "additive" else {}
    ).lar
    likelihood, start = fit._design.likelihood, fit._maximum.theta

    def rise(value):
        def at(others):
            err = value / summed(AGES > 25) * (1 + others[1] * (combine == "additive"))
            return min(likelihood.deviance(np.array([others[0], err, others[1]])), 1e9)

        return (
            optimize.minimize(at, start[[0, 2]], method="Nelder-Mead", options={"fatol": 1e-5}).fun
            - fit.deviance
            - stats.chi2.ppf(0.95, 1)
        )

    expected = [optimize.brentq(rise, found.estimate, end * found.estimate, rtol=1e-4) for end in (0.1, 5)]
    assert limits(found) == pytest.approx(expected, abs=0.03 * np.ptp(expected))


class TestAverage:
    def normal(self, err, se, lag=None):
        return ExcessModel("err", {"dose": err}, covariance=[[se**2]], provenance=replace(CANCER, lag=lag))

    def test_a_draw_takes_a_model_by_its_weight(self):
        found = lar(Average([self.normal(1, 0.1), self.normal(3, 0.2)], [0.9, 0.1], ["a", "b"]), draws=100_000).lar
        ends = [stats.norm.ppf(0.025 / 0.9, 1, 0.1), stats.norm.ppf(0.75, 3, 0.2)]
        assert (found.estimate, *limits(found)) == pytest.approx(summed(AGES > 25) * np.array([1.2, *ends]), rel=3e-3)

    def test_each_model_keeps_its_own_lag(self):
        found = lar(Average([self.normal(1, 0.1, 2), self.normal(3, 0.2, 41.5)], [0.5, 0.5], ["a", "b"]), draws=0)
        assert found.lar.estimate == pytest.approx(summed(0.5 * (AGES > 22) + 1.5 * (AGES > 61.5)), rel=2e-5)

    def test_the_limits_are_quantiles_of_the_mixed_profiles(self, tmp_path):
        fits = [data.fit("efron", terms={"r": text}) for text in ("dose", "dose^1.3")]
        models.save_model(models.average_models(fits), tmp_path / "average.json")
        average = models.read_model(tmp_path / "average.json")
        found = lar(average, cause="all_cancer", measure="mortality").lar

        def below(value):
            roots = []
            for fit in fits:
                ((name, estimate),) = fit.model.parameters.items()
                roots.append(np.sign(value - estimate) * np.sqrt(fit.test({name: value}).statistic))
            return stats.norm.cdf(roots) @ average.weights

        assert min(average.weights) > 0.1
        assert [below(limit / summed(AGES > 25)) for limit in limits(found)] == pytest.approx([0.025, 0.975], abs=1e-3)

    def test_what_has_no_aic(self):
        with pytest.raises(InputError, match="has no AIC"):
            models.average_models([data.fit("poisson"), data.fit("poisson", overdispersed=True)])


class TestCategoriesOfDose:
    MODEL = model_of({"r": "cut(dose, 0.1, 0.5)"}, [0.2, 0.9], OF_SUMS)

    def test_doses_that_add_up_to_a_break_reach_it(self):
        found = lar(self.MODEL, exposure=risk.Exposure.history(range(20, 30), [0.01] * 10))
        assert found.lar.estimate == pytest.approx(summed(0.2 * (AGES > 34)), rel=2e-5)

    def test_a_dose_rate_jumps_where_it_crosses_a_break(self):
        for model in (self.MODEL, replace(self.MODEL, provenance=CANCER)):
            found = lar(model, exposure=risk.Exposure.chronic(0.0125, 20, 70))
            assert found.lar.estimate == pytest.approx(summed(0.2 * (AGES > 33) + 0.7 * (AGES > 65)), rel=2e-5)

    def test_a_gradual_onset_delays_the_excess_and_not_the_dose(self):
        found = lar(self.MODEL, exposure=risk.Exposure.history([40, 20], [0.4, 0.1]), sigmoid=2)
        onsets = [(age < AGES) / (1 + np.exp((age + 5 - AGES) / 2)) for age in (20, 40)]
        assert found.lar.estimate == pytest.approx(summed(0.2 * onsets[0] + 0.7 * onsets[1]), rel=2e-5)


def test_a_dose_that_is_only_in_a_log_linear_part():
    model = model_of({"r": "1; exp=dose", "n": "neutron_mgy"}, [0.5, 0.3, 0.01], combine="multiplicative")
    assert lar(model).lar.estimate == pytest.approx(summed(((1 + 0.5 * np.exp(0.3)) / 1.5 - 1) * (AGES > 25)), rel=2e-5)


def test_an_age_under_the_files_own_name_still_advances():
    table = datasets.read_table(data.cells(0).rename(columns={"age": "attained"}), age="attained", cause="all_cancer")
    own, usual = (fitting.fit_excess(table, terms={"r": f"dose; exp=log({name}/70)"}) for name in ("attained", "age"))
    assert lar(own, draws=0).lar == lar(usual, draws=0).lar


def test_an_average_of_different_exposures_has_no_common_dose():
    average = models.average_models([data.fit("efron"), data.fit("efron", terms={"s": "smoker"})])
    assert average.to_dict()["excess_at_unit_dose"] is None
    with pytest.raises(InputError, match="take doses in Gy and units of smoker"):
        lar(average, cause="all_cancer")


def test_the_limits_reach_along_the_ridge_of_a_large_err(validation):
    """For the miners who are not heavy smokers the risk is in proportion to b, whose profile is very lopsided."""
    table = datasets.read_table(validation("cohorts/miners_table.csv"), cases="lung", measure="incidence")
    fit = fitting.fit_excess(table, terms={"r": "d", "s": "heavy"}, combine="mixture", strata=["agecat", "period"])
    found, own = lar(fit, covariates={"heavy": 0}).lar, fit.interval("r.d")
    assert limits(found) == pytest.approx(limits(own.scaled(found.estimate / own.estimate)), rel=0.03)


@pytest.mark.parametrize("options", [{"plateau": 10}, {"plateau": 22}, {"latency": 17}, {"sigmoid": 2}])
def test_two_spellings_of_one_model_meet_a_plateau_or_a_latency_alike(options):
    origin = replace(CANCER, lag=10)
    change, parts = (
        model_of({"r": "dose + dose_since_25"}, [1.6, -0.5], origin),
        model_of({"r": "dose_since_0_25 + dose_since_25"}, [1.6, 1.1]),
    )
    start = options.get("latency", 10)
    acting = (
        1 / (1 + np.exp((30 - AGES) / 2))
        if "sigmoid" in options
        else (20 + start < AGES) & (30 + options.get("plateau", 99) > AGES)
    )
    for model in (change, parts):
        found = lar(model, **{"latency": 10} | options).lar.estimate
        assert found == pytest.approx(summed(acting * np.where(AGES < 45, 1.6, 1.1)), rel=2e-5)
