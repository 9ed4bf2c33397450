"""BEIR VII, RadRAT and the Life Span Study's models."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from radepi import InputError, datasets, models, risk
from radepi.models import ExcessModel, Provenance, Spread
from tests.helpers import codes, warned
from tests.risk import by_hand

US = "us-2000-2005"
WOMAN = {"sex": "female", "dose": 0.1, "exposure_age": 30}


def run(model, population=US, **options):
    return risk.lifetime_risk(
        model, population, **{"draws": 0, **({"sex": "female"} if "exposure" in options else WOMAN), **options}
    )


def own(cause="lung", measure="incidence", **origin):
    return ExcessModel("err", {"dose": 0.5}, provenance=Provenance("our fit", cause=cause, measure=measure, **origin))


class TestBeir7:
    def test_every_cell_of_an_independent_calculation(self, validation):
        cells = pd.read_csv(validation("beir7_independent.csv"))
        for (measure, sex, age), rows in cells.groupby(["measure", "sex", "exposure_age"]):
            result = run(f"beir7-{measure}", sex=sex, exposure_age=age)
            found = {**result.sites, "all_solid": result.all_solid, "all_cancers": {"lar": result.lar}}
            ours = [1e5 * found[site]["lar"].estimate for site in rows["site"]]
            assert ours == approx(list(rows["lar_per_100000"]), rel=3e-4, abs=0.006)

    @pytest.mark.parametrize(
        ("measure", "sex", "age", "site", "expected"),
        [
            ("incidence", "male", 0, "colon", 337.45),
            ("incidence", "male", 40, "other_solid", 172.29),
            ("incidence", "female", 10, "breast", 729.67),
            ("incidence", "female", 5, "thyroid", 600.38),
            ("incidence", "female", 80, "leukaemia", 35.36),
            ("mortality", "female", 0, "other_solid", 481.19),
            ("mortality", "male", 20, "lung", 155.76),
            ("mortality", "male", 0, "leukaemia", 118.31),
            ("mortality", "female", 30, "breast", 66.14),
        ],
    )
    def test_some_of_those_cells(self, measure, sex, age, site, expected):
        assert 1e5 * run(f"beir7-{measure}", sex=sex, exposure_age=age, sites=site).lar.estimate == approx(
            expected, rel=3e-4, abs=0.006
        )

    @pytest.mark.parametrize("chronic", [False, True])
    @pytest.mark.parametrize(
        ("site", "weight", "ddref"), [("stomach", 0.7, 1.5), ("lung", 0.3, 1.5), ("leukaemia", 0.7, 1)]
    )
    def test_several_doses_are_summed_before_they_are_mixed(self, site, weight, ddref, chronic):
        doses = [(5, 0.15), (62, 0.05), (33, 0.1)]
        relative, absolute = by_hand.beir7_sums("female", site, doses, chronic=chronic)
        exposure = risk.Exposure.history(*zip(*doses, strict=True), organs=site, chronic=chronic)
        assert run("beir7-incidence", exposure=exposure).lar.estimate == approx(
            relative**weight * absolute ** (1 - weight) / ddref
        )

    def test_the_interval_has_the_committees_variance(self):
        relative, absolute = by_hand.beir7_sums("male", "stomach", [(30, 0.1)])
        of_beta = (0.7 * np.log(0.40 / 0.11) + 0.3 * np.log(8.9 / 2.7)) / (2 * 1.96)
        parts = np.array([of_beta**2, np.log(1.35) ** 2, 0.21 * np.log(relative / absolute) ** 2])
        result = run("beir7-incidence", sex="male", sites="stomach", draws=40_000)
        half = np.log([result.lar.estimate / result.lar.low, result.lar.high / result.lar.estimate])
        assert half == approx([1.96 * np.sqrt(parts.sum())] * 2, rel=0.02)
        assert list(result.sources().to_frame()["share"][:3]) == approx(parts / parts.sum(), abs=0.005)

    def test_a_geometric_mix_has_no_rate_and_the_remedy_gives_one(self):
        result = run("beir7-incidence", sites="colon", diagnosis_age=60, rads_age=80, present_age=50)
        assert (result.reid, result.elr, result.lle, result.years_lost, result.assigned_share, result.rads) == (
            None,
        ) * 6
        assert 'transfer="linear"' in result.unavailable["assigned_share"]
        with pytest.raises(InputError, match="no curves"):
            result.curves()
        rates = by_hand.halves("beir7", "female", "colon", 0.1, 30)
        relative, absolute = (by_hand.from_age(rate * (by_hand.AGES <= 100), "female", 50) for rate in rates)
        assert result.future_lar.estimate == approx(relative**0.7 * absolute**0.3 / 1.5)
        base = by_hand.smooth_incidence("female", "colon", 60)
        rates = by_hand.halves("beir7", "female", "colon", 0.1, 30, baseline=base)
        excess = (0.7 * rates[0][60] + 0.3 * rates[1][60]) / 1.5
        linear = run("beir7-incidence", sites="colon", diagnosis_age=60, transfer="linear")
        assert linear.assigned_share.estimate == approx(excess / (base + excess))

    def test_rates_that_count_too_much_warn(self):
        assert "stand-in" not in warned(run("beir7-mortality", sites="lung"))
        assert all("stand-in" in warned(run("beir7-mortality", sites=site)) for site in ("liver", "leukaemia"))

    def test_results_say_whose_they_are_not(self):
        assert {"secondary-source", "recalled"} <= set(codes(run("beir7-incidence").notes))
        assert all("secondary-source" in codes(run(name).notes) for name in ("radrat", "grant2017-solid-incidence"))

    def test_its_ddref_is_questioned_at_a_high_acute_dose(self):
        assert "beyond-fitted-doses" in warned(run("beir7-incidence", dose=1))
        assert "beyond-fitted-doses" not in warned(run("beir7-incidence", dose=1, ddref=1))


class TestRadrat:
    DOSES = ((4, 0.02, False), (35, 0.3, False), (41, 0.3, True), (70, 0.045, False))

    def history(self, site):
        ages, doses, chronic = zip(*self.DOSES, strict=True)
        return risk.Exposure.history(ages, doses, organs=site, chronic=chronic)

    @pytest.mark.parametrize("sex", ["male", "female"])
    @pytest.mark.parametrize("site", ["lung", "thyroid", "leukaemia", "brain_cns", "remainder", "gallbladder", "oral"])
    def test_every_measure_by_hand(self, site, sex):
        rates = [by_hand.radrat_rate(sex, site, age, dose, chronic=chronic) for age, dose, chronic in self.DOSES]
        total, base = sum(rates), by_hand.incidence(sex, site)
        smooth = by_hand.smooth_incidence(sex, site, 47)
        at_47 = sum(
            by_hand.radrat_rate(sex, site, age, dose, chronic=chronic, baseline=smooth)[47]
            for age, dose, chronic in self.DOSES
        )
        result = run("radrat", sex=sex, exposure=self.history(site), present_age=45, diagnosis_age=47, rads_age=80)
        expected = {
            "lar": sum(by_hand.from_age(rate, sex, age) for rate, (age, *_) in zip(rates, self.DOSES, strict=True)),
            "future_lar": by_hand.from_age(total, sex, 45),
            "future_baseline": by_hand.from_age(base, sex, 45),
            "assigned_share": at_47 / (smooth + at_47),
            "rads": 1 - np.exp(-total[:80].sum()),
        }
        assert {name: getattr(result, name).estimate for name in expected} == approx(expected, rel=1e-6)
        assert result.reid is None
        first = run("radrat", sex=sex, exposure=self.history(site), alive_at="first-dose")
        assert (first.lar.estimate, first.reid is None) == (approx(by_hand.from_age(total, sex, 4)), False)

    def test_the_latency_is_drawn_for_every_dose(self):
        """With it alone uncertain, the limits are the risks at its own percentiles."""
        sources = run("radrat", exposure=self.history("lung"), draws=4000, level=0.9).sources().to_frame()
        expected = [
            sum(
                by_hand.from_age(
                    by_hand.radrat_rate("female", "lung", age, dose, chronic=chronic, midpoint=midpoint), "female", age
                )
                for age, dose, chronic in self.DOSES
            )
            for midpoint in stats.triang(0.5, 5, 5).ppf([0.95, 0.05])
        ]
        assert list(sources.set_index("source").loc["latency", ["low", "high"]]) == approx(expected, rel=1e-5)

    def test_the_mean_is_that_of_the_distributions(self):
        """The transfer is all or nothing, beta and the DDREF are lognormal, and straight quantiles are two uniforms."""
        chronic = {"exposure": risk.Exposure.history(30, 0.1, chronic=True), "draws": 40_000}
        thyroid = run("radrat", sites="thyroid", latency=5, **chronic).lar
        assert thyroid.mean / thyroid.estimate == approx(np.exp((0.67192404**2 + np.log(1.35) ** 2) / 2), rel=0.015)
        gall = run("radrat", sites="gallbladder", latency=5, ddref=1, **chronic).lar
        beta = -0.018 / gall.estimate
        assert (gall.low * beta, gall.high * beta) == approx((-0.39, 0.29), abs=0.004)
        assert gall.mean * beta == approx(-0.018 + ((0.29 + 0.018) - (0.39 - 0.018)) / (4 * 0.95), abs=0.003)
        transfer = run("radrat", sites="stomach", **chronic).sources().to_frame().set_index("source").loc["transfer"]
        ends = [run("radrat", sites="stomach", exposure=chronic["exposure"], err_weight=w).lar.estimate for w in (1, 0)]
        assert list(transfer[["low", "high", "mean"]]) == approx([*ends, 0.7 * ends[0] + 0.3 * ends[1]])

    def test_the_brains_ratio_is_for_the_united_states(self):
        elsewhere = replace(datasets.load_population(US), name="elsewhere")
        assert "stand-in" in warned(run("radrat", elsewhere, sites="brain"))
        assert "stand-in" not in warned(run("radrat", sites="brain"))


class TestConventions:
    def test_each_can_be_replaced_and_then_the_family_is_its_models(self):
        plain = {"survival": "cancer-free", "summation": "exact", "transfer": "linear", "max_age": 95, "ddref": 1}
        alone = run(datasets.load_family("beir7-incidence").sites["colon"], max_age=95)
        assert run("beir7-incidence", sites="colon", **plain).reid.estimate == approx(alone.reid.estimate)

    def test_a_bare_ddref_spares_leukaemia_and_is_held_fixed(self):
        usual, other = run("beir7-incidence"), run("beir7-incidence", ddref=3, draws=50)
        assert other.all_solid["lar"].estimate == approx(usual.all_solid["lar"].estimate / 2)
        assert other.sites["leukaemia"]["lar"].estimate == approx(usual.sites["leukaemia"]["lar"].estimate)
        assert "DDREF" not in list(other.sources().to_frame()["source"])
        named = run("beir7-incidence", ddref={"leukaemia": 2})
        assert named.lar.estimate == approx(usual.lar.estimate - usual.sites["leukaemia"]["lar"].estimate / 2)

    def test_ordinary_survival_needs_no_cancer_rates(self):
        flat = datasets.Population.from_rates([0], [0.02]).with_rates("solid", [0], [0.004], measure="incidence")
        flat = flat.with_rates("solid", [0], [0.001])
        risks = [run(own("solid"), flat, survival=kind).lar.estimate for kind in ("ordinary", "cancer-free")]
        assert risks == approx([0.05 * 0.004 * np.exp(-5 * hazard) / hazard for hazard in (0.02, 0.023)])

    def test_an_annual_sum_does_not_jump_at_a_birthday(self):
        before, at, after = (run("beir7-incidence", exposure_age=age).lar.estimate for age in (39.999, 40, 40.001))
        assert [before, after] == approx([at, at], rel=1e-4)

    def test_a_population_without_a_site_is_refused_with_those_it_has(self):
        with pytest.raises(InputError, match=r"no female incidence rates of uterus.*sites=\['stomach'") as error:
            run("beir7-incidence", "icrp-asian")
        names = str(error.value).partition("sites=")[2].strip("[].").replace("'", "").split(", ")
        assert list(run("beir7-incidence", "icrp-asian", sites=names).sites) == names

    def test_icrps_family_is_its_sites(self):
        result = run("icrp103-incidence", "icrp-asian")
        for site, ddref in (("other_solid", 2), ("leukaemia", 1)):
            alone = run(f"icrp103-{site.replace('_', '-')}-incidence", "icrp-asian", ddref=ddref)
            assert result.sites[site]["lar"].estimate == approx(alone.lar.estimate, rel=1e-5)

    def test_a_result_pickles(self):
        result = run("radrat", sites="lung", draws=50)
        assert pickle.loads(pickle.dumps(result)).sources().to_dict() == result.sources().to_dict()


class TestReplacingASite:
    def test_a_fit_takes_the_sites_conventions(self):
        usual, result = run("beir7-incidence"), run(["beir7-incidence", own()])
        years = (by_hand.AGES >= 35) & (by_hand.AGES <= 100)
        expected = by_hand.from_age(0.05 * by_hand.incidence("female", "lung") * years / 1.5, "female", 30)
        assert result.sites["lung"]["lar"].estimate == approx(expected)
        assert result.lar.estimate == approx(usual.lar.estimate - usual.sites["lung"]["lar"].estimate + expected)
        assert "our fit" in result.title

    def test_it_keeps_its_lag(self):
        rules = run(["radrat", own(lag=10)]).site_assumptions().set_index("site")
        assert rules.loc[["lung", "colon"], ["latency", "sigmoid"]].to_numpy().tolist() == [[10, 0], [7.5, 0.75]]

    def test_a_fit_of_all_solid_cancer_replaces_them_all(self):
        assert list(run(["radrat", own("solid")]).sites) == ["solid", "leukaemia"]

    @pytest.mark.parametrize(
        ("others", "problem"),
        [
            ([own("kidney")], "would count it again in its other_solid"),
            ([own(None)], "does not say which site"),
            ([own(measure="mortality")], "all of mortality or all of incidence"),
            ([own(), own()], "separate causes"),
            (["radrat"], "cannot be added"),
        ],
    )
    def test_what_would_count_twice_or_wrongly(self, others, problem):
        with pytest.raises(InputError, match=problem):
            run(["beir7-incidence", *others])


class TestLifeSpanStudy:
    @pytest.mark.parametrize(
        ("name", "sex", "expected"),
        [
            (
                "lss14-lung-mortality-err",
                "female",
                0.5 * np.exp(-0.312394 + 0.0674953) * (60 / 70) ** 0.108777 * 1.483249,
            ),
            (
                "grant2017-solid-lq-incidence-err",
                "male",
                (0.09364158 * 0.5 + 0.1088499 * 0.25) * (60 / 70) ** -2.696228 * np.exp(0.2485236),
            ),
            (
                "hsu2013-leukaemia-incidence-ear",
                "female",
                (1.059001e-4 * 0.5 + 1.086026e-4 * 0.25)
                * np.exp(-0.4117437 - 0.4209658)
                * (60 / 70) ** -1.446918
                * (1 + np.exp(-0.6470317))
                / 2,
            ),
            ("lss-leukaemia-mortality-ear", "male", 1.017409e-4 * 0.5 + 8.93228e-5 * 0.25),
            # The paper's abstract has an ERR of 1.28 at 1 Gy, averaged over the sexes, at 60 after exposure at 10.
            ("furukawa2013-thyroid-incidence-err", "female", 0.5 * (2 * 1.2768 - 0.858281) * np.exp(-0.769035)),
        ],
    )
    def test_the_excess_at_60_after_half_a_gray_at_20(self, name, sex, expected):
        assert datasets.load_model(name).excess(0.5, 20, 60, sex) == approx(expected, rel=1e-4)

    @pytest.mark.parametrize("site", ["colon", "liver", "lung", "stomach", "bladder", "breast", "thyroid"])
    def test_an_ears_unit_agrees_with_its_err_in_asia(self, site):
        risks = [
            run("lss-incidence", "icrp-asian", sites=site, exposure_age=10, err_weight=w).lar.estimate for w in (0, 1)
        ]
        assert 1 / 3 < risks[0] / risks[1] < 3

    def test_a_coefficient_on_the_log_scale_is_drawn_on_it(self, tmp_path):
        models.save_model(datasets.load_model("lss14-stomach-mortality-err"), tmp_path / "model.json")
        model = models.read_model(tmp_path / "model.json")
        alone = replace(model, covariance=np.diag([model.covariance[0, 0], 0, 0, 0]))
        lar = run(alone, draws=40_000).lar
        assert np.log([lar.estimate / lar.low, lar.high / lar.estimate]) == approx([1.96 * 0.28644] * 2, rel=0.02)

    def test_each_acute_dose_has_its_own_quadratic_term_and_leukaemia_its_latency(self):
        model, twice = "lss-leukaemia-mortality-err", risk.Exposure.history([30, 30], [0.5, 0.5])
        assert run(model, exposure=twice).lar.estimate == approx(2 * run(model, dose=0.5, latency=2).lar.estimate)


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        ("lognormal", (2, 1.5), 2 * 1.5**1.2815516),
        ("normal", (2, 0.5), 2 + 0.5 * 1.2815516),
        ("uniform", (1, 3), 2.8),
        ("log-uniform", (1, 100), 10**1.8),
        ("triangular", (0, 1, 3), 3 - np.sqrt(0.6)),
        ("log-triangular", (1, 10, 1000), 10 ** (3 - np.sqrt(0.6))),
    ],
)
def test_the_90th_percentile_of_each_distribution(kind, values, expected):
    spread = Spread(kind, values)
    assert spread.ppf(0.9) == approx(expected)
    assert spread.over_median().ppf(0.9) * spread.median() == approx(expected)
    assert (spread.rvs(20_000, np.random.default_rng(0)) < expected).mean() == approx(0.9, abs=0.01)
