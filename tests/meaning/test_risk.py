"""What a model knows of its data decides how it is used in a lifetime risk."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from radepi import InputError, datasets, fitting, models, risk
from tests.helpers import cohort_frame, warned

# A constant hazard of 0.02 and a constant EAR give LAR = EAR exp(-0.02 latency) / 0.02.
FLAT = datasets.Population.from_rates([0, 100], [0.02, 0.02])
AT_30 = {"sex": "male", "dose": 1, "exposure_age": 30}


def ear(parameters=None, response="linear", **origin):
    origin = {"cause": "solid", "measure": "mortality"} | origin
    return models.ExcessModel("ear", parameters or {"dose": 10}, response, provenance=models.Provenance(**origin))


def lar(latency=5):
    return pytest.approx(1e-3 * np.exp(-0.02 * latency) / 0.02)


def test_the_lag_travels_from_tabulation_to_the_latency(cli, write):
    rng = np.random.default_rng(0)
    dose = rng.choice([0, 1], 400)
    people = pd.DataFrame({"b": 1940.0, "i": 1970.0, "o": 2000.0, "at": 1970.0, "dose": dose})
    file = write(people.assign(solid=(rng.random(400) < 0.2 + 0.3 * dose).astype(int)).to_csv(index=False))
    cli(
        "tabulate",
        file,
        "--birth b --entry i --exit o --event solid --exposure at --age-breaks 0,99 --lag 10 --out t.csv",
    )
    cli("excess t.csv --baseline 1 --save m.json")
    scenario = "risk --model m.json --population icrp-asian --sex male --dose 1 --exposure-age 30 --format json"
    default, ten, five = (cli(scenario, extra).json for extra in ("", "--latency 10", "--latency 5"))
    assert default["lar"] == ten["lar"] != five["lar"]
    assert ("dose-differs" in default["note_codes"], "dose-differs" in five["note_codes"]) == (False, True)


def test_a_lag_is_the_default_latency():
    assert risk.lifetime_risk(ear(lag=10), FLAT, **AT_30).lar.estimate == lar(10)
    assert risk.batch_risk(ear(lag=10), FLAT, pd.DataFrame([AT_30])).to_frame()["lar"].item() == lar(10)


@pytest.mark.parametrize(("name", "factor"), [("ddref", 0.5), ("dose", 2)])
def test_the_estimate_is_at_the_median_of_what_is_uncertain(name, factor):
    found = risk.lifetime_risk(ear(), FLAT, **AT_30, uncertain={name: stats.lognorm(np.log(1.2), scale=2)}).lar
    assert found.estimate / factor == lar()
    assert np.sqrt(found.low * found.high) == pytest.approx(found.estimate, rel=0.02)


def test_a_value_that_is_given_off_the_median_is_kept_with_a_warning():
    result = risk.lifetime_risk(ear(), FLAT, **AT_30, ddref=1, uncertain={"ddref": stats.lognorm(0.2, scale=2)})
    assert result.lar.estimate == lar()
    assert "off-the-median" in warned(result)


def test_organ_doses_are_not_summed(cli, write):
    history = write("exposure_age,organ,dose\n30,lung,0.01\n30,stomach,0.02\n")
    run = cli("risk --model icrp103-lung-incidence --population icrp-asian --sex male --format json --history", history)
    alone = risk.lifetime_risk("icrp103-lung-incidence", "icrp-asian", sex="male", dose=0.01, exposure_age=30)
    assert run.json["lar"]["estimate"] == alone.lar.estimate
    assert "organ-without-model" in run.json["note_codes"]


def test_a_repeated_option_names_the_value_used(cli):
    both = "--model icrp103-lung-incidence --dose 6 --model icrp103-colon-incidence --dose=0.5"
    found = cli("risk", both, "--population icrp-asian --sex male --exposure-age 30 --format json").json
    assert "the last, 0.5," in found["notes"][found["note_codes"].index("option-repeated")]


def test_a_life_table_is_for_its_own_sex():
    rows = pd.DataFrame({"Sex": "f", "age": ["0-99", "100+"], "all_causes": 0.02})
    with pytest.raises(InputError, match="no all-cause death rates for males"):
        risk.lifetime_risk(ear(), datasets.read_population(rows, per=1), **AT_30)
    result = risk.lifetime_risk(ear(), datasets.read_population(rows.assign(Sex="both"), per=1), **AT_30)
    assert "same-rates-for-both-sexes" in warned(result)


def test_sex_as_a_categorical_modifier_comes_from_the_scenario():
    table = datasets.read_table(cohort_frame(1, "ear"), cause="solid", measure="mortality")
    fits = [fitting.fit_excess(table, model="ear", modifiers=[sex, "age"]) for sex in ("C(sex)", "sex")]
    for sex in ("male", "female", "both"):
        by_level, by_sign = (risk.lifetime_risk(fit, "icrp-asian", **AT_30 | {"sex": sex}, draws=0) for fit in fits)
        assert by_level.lar.estimate == pytest.approx(by_sign.lar.estimate, rel=1e-6)
    assert "no-effect" in warned(risk.lifetime_risk(fits[0], "icrp-asian", **AT_30, covariates={"sex": "female"}))


def test_the_rates_of_another_cause_are_never_advised():
    leukaemia = replace(ear(cause="leukaemia"), scale="err")
    population = FLAT.with_rates("all_cancer", [0], [0.002])
    with pytest.raises(InputError, match="no leukaemia mortality rates") as error:
        risk.lifetime_risk(leukaemia, population, **AT_30)
    assert "all_cancer" not in str(error.value)
    assert "endpoint-differs" in warned(risk.lifetime_risk(leukaemia, population, **AT_30, cause="all_cancer"))


def test_a_cause_finds_its_rates_under_another_spelling():
    model = replace(ear({"dose": 0.5}, cause="leukaemia"), scale="err")
    assert risk.lifetime_risk(model, FLAT.with_rates("leukemia", [0], [0.002]), **AT_30).lar.estimate == lar()


def test_a_model_without_an_endpoint_is_not_given_one_in_silence():
    unnamed = ear(cause=None, measure=None)
    mixed = models.Transfer(datasets.load_model("icrp103-lung-incidence-err"), unnamed)
    assert "endpoint-unstated" in warned(risk.lifetime_risk(mixed, "icrp-asian", **AT_30))
    assert "endpoint-unstated" in warned(risk.detriment(models={"breast": unnamed}))


def test_a_breast_model_of_both_sexes_gives_men_no_risk():
    result = risk.lifetime_risk(ear(cause="breast"), FLAT, **AT_30 | {"sex": "both"})
    assert 2 * result.lar.estimate == lar()
    assert "one-sex-only" in warned(result)
    breast = {"models": {"breast": ear(cause=None)}}
    both, women = (risk.detriment(sex=sex, **breast).sites["breast"]["nominal"] for sex in ("both", "female"))
    assert both == pytest.approx(women / 2, rel=0.05)


def test_incidence_is_labelled_as_such(cli):
    command = "risk --model icrp103-thyroid-incidence --population icrp-asian --sex female --dose 1 --exposure-age 5"
    shown, found = cli(command).out, cli(command, "--format json").json
    assert all(word in shown for word in ("thyroid incidence", "reic", "cancer_free_years_lost"))
    assert "reid" not in shown
    assert found["reic"] == found["reid"]


def test_a_ddref_on_a_quadratic_term_gets_a_warning():
    curved = ear({"dose": 10, "dose_squared": 5}, "linear-quadratic")
    assert "one-rule-for-all-sites" in warned(risk.lifetime_risk(curved, FLAT, **AT_30, ddref=2))
    assert "one-rule-for-all-sites" in warned(risk.lifetime_risk([ear(), ear(cause="leukaemia")], FLAT, **AT_30))
    assert not warned(risk.lifetime_risk(curved, FLAT, **AT_30))


@pytest.mark.parametrize(
    "pair", [("leukaemia", "cll"), ("solid", "lung"), ("colon", "colorectal"), ("lung+liver", "lung")]
)
def test_risks_of_causes_that_overlap_are_not_added(pair):
    with pytest.raises(InputError, match="separate causes"):
        risk.lifetime_risk([ear(cause=cause) for cause in pair], FLAT, **AT_30)


def test_kerma_and_doses_beyond_the_fit_get_warnings(report10):
    assert "dose-differs" in warned(risk.lifetime_risk(fitting.fit_excess(report10), "icrp-asian", **AT_30, draws=0))
    assert warned(risk.lifetime_risk(ear(doses=(0, 0.4)), FLAT, **AT_30)) == ["beyond-fitted-doses"]


def test_the_death_rate_may_go_on_rising_in_the_open_band():
    """A Gompertz life table that is closed at 85 against the same one carried on to 120."""
    ages = np.arange(0, 121.0)
    hazard = 2e-5 * np.exp(0.1 * (ages + 0.5))
    full = datasets.Population.from_rates(ages, hazard)
    short = datasets.Population.from_rates(ages[:86], [*hazard[:85], 1 / full.life_expectancy("male", 85)])
    model = ear({"dose": 10, "age": 3.5})
    truth, constant, rising = (
        risk.lifetime_risk(model, population, **AT_30, open_band=kind)
        for population, kind in ((full, "constant"), (short, "constant"), (short, "rising"))
    )
    assert rising.lar.estimate == pytest.approx(truth.lar.estimate, rel=2e-3)
    assert constant.lar.estimate > 1.01 * truth.lar.estimate
    assert (warned(constant), warned(rising)) == (["open-band-assumed"], [])


def test_the_workers_detriment_says_whose_weights_it_has():
    (text,) = [each for each in risk.detriment(workers=True).warnings if each.code == "workers-weights"]
    assert "420" in text


@pytest.mark.parametrize(
    ("column", "levels", "step"),
    [
        ("age_from", ("0", "52"), 52),
        ("age", ("40", "64"), 52),
        ("time_since_exposure_from", ("0", "13"), 43),
        ("exposure_age_from", ("0", "20"), 35),
        ("exposure_age_from", ("0", "31"), np.inf),
    ],
)
def test_categories_of_age_follow_the_scenario(column, levels, step):
    """The EAR doubles from the age `step`."""
    model = replace(ear({"dose": 10, f"{column}[{levels[1]}]": np.log(2)}), levels={column: levels})
    right = 1e-3 * (np.exp(-0.02 * 5) + np.exp(-0.02 * (step - 30))) / 0.02
    assert risk.lifetime_risk(model, FLAT, **AT_30).lar.estimate == pytest.approx(right)


def test_each_person_has_their_own_covariates(cli, write):
    model = replace(ear({"dose": 10, "smoke": np.log(2), "city[b]": np.log(3)}), levels={"city": ("a", "b")})
    models.save_model(model, "m.json")
    write("sex,age,all_causes_per_1000\nboth,0-99,20\nboth,100+,20\n", "life.csv")
    people = write("sex,exposure_age,dose,city,smoke\nmale,30,1,b,1\nfemale,30,1,a,0\nmale,30,1,a,1\n")
    found = cli("risk --model m.json --population life.csv --format json --covariate smoke=0 --people", people).json
    assert [row["lar"] / factor for row, factor in zip(found["rows"], (6, 1, 2), strict=True)] == [lar()] * 3
    assert "no-effect" in found["note_codes"]


def test_a_cause_in_another_unit_than_all_causes_is_questioned():
    rows = pd.DataFrame(
        {"sex": "male", "age": ["0-59", "60+"], "all_causes": [300, 6000], "solid_mortality": [1e-3, 0.01]}
    )
    assert "unit-doubtful" in warned(datasets.read_population(rows, per=1e5))
    with pytest.raises(InputError, match="cannot be a rate per 1 "):
        datasets.read_population(rows.rename(columns={"all_causes": "mx"}).assign(qx=[0.2, 1]), per=1e5)
