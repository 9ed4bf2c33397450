"""The options of a lifetime risk are declared once; and what is refused, or has no effect, is named."""

import inspect
import re
import typing

import pandas as pd
import pytest

from radepi import InputError, datasets, risk
from radepi.cli._risk._assumptions import AssumptionFlags
from radepi.models import BySite, ExcessModel, PowerLaw, Provenance
from radepi.risk._matching._assumptions import OPTIONS, RECORDED, AssumptionOptions, CalculationRules
from tests.helpers import warned


def test_the_keywords_are_the_declared_options_with_their_types():
    expected = {}
    for name, option in OPTIONS.items():
        if not option.by_site:
            expected[name] = option.hint
        elif option.default is None:
            expected[name] = BySite | None
        else:
            expected[name] = BySite
    assert AssumptionOptions.__annotations__ == expected


def test_the_docstring_explains_the_declared_options_and_no_others():
    section = inspect.getdoc(risk.lifetime_risk).partition("Other Parameters")[2].partition("\n\n")[0]
    headings = re.findall(r"(?m)^(\w.*)\n    \S", section)
    assert set(", ".join(headings).split(", ")) == set(OPTIONS)


def test_each_option_has_a_flag_with_its_help():
    flags = inspect.signature(AssumptionFlags).parameters
    assert list(flags) == [option.list_flag or name for name, option in OPTIONS.items()]
    for flag, option in zip(flags.values(), OPTIONS.values(), strict=True):
        assert typing.get_args(flag.annotation)[1].help.startswith(option.help)


def test_no_two_options_share_a_place_in_the_record():
    assert [OPTIONS[name].place_in_record for name in RECORDED] == list(range(1, len(RECORDED) + 1))


@pytest.mark.parametrize("name", [name for name, option in OPTIONS.items() if option.choices])
def test_an_option_takes_its_choices_and_no_other_word(name):
    for choice in OPTIONS[name].choices:
        assert getattr(CalculationRules(**{name: choice}), name) == choice
    with pytest.raises(InputError, match=f"unknown value of {name}"):
        CalculationRules(**{name: "other"})


US = "us-2000-2005"
MAN = {"sex": "male", "dose": 0.1, "exposure_age": 30, "draws": 0}
ONE_MAN = {"sex": ["male"], "exposure_age": [30], "dose": [0.1]}
FLAT = datasets.Population.from_rates([0], [0.02])


def constant_err(cause="lung", measure="mortality", **fields):
    provenance = Provenance("a test", cause=cause, measure=measure)
    return ExcessModel("err", {"dose": 0.5}, provenance=provenance, **fields)


def texts(result):
    return " ".join(result.notes)


LUNG = constant_err()
COLON_BASELINE = PowerLaw(1e-9, 0, 3, provenance=Provenance("a fit", cause="colon", measure="mortality"))
LUNG_CASES_ALONE = FLAT.with_rates("lung", [0], [1e-3], measure="incidence")


@pytest.mark.parametrize(
    ("model", "population", "options", "message"),
    [
        ([], US, {}, "no model was given"),
        ({"male": constant_err(sex="female")}, US, {}, "are for the other sex"),
        ({"male": LUNG, "female": constant_err("colon")}, US, {}, "different endpoints"),
        ("radrat", US, {"measure": "mortality"}, "is of incidence"),
        (LUNG, US, {"sites": "colon"}, 'no model is of "colon"'),
        (LUNG, FLAT.with_rates("lung", [40], [1e-3]), {}, "no lung rates below age 40"),
        (LUNG, FLAT, {"baseline": LUNG}, "must be a baseline model for males"),
        (LUNG, FLAT, {"baseline": COLON_BASELINE}, "is for colon, but the excess model for lung"),
        (LUNG, FLAT.with_rates("colon", [0], [1e-3]), {"cause": "lung"}, "unknown cause of mortality"),
        ("beir7-mortality", FLAT.with_rates("lung", [0], [1e-3]), {"sites": "lung"}, "no male incidence rates of lung"),
        ("beir7-incidence", LUNG_CASES_ALONE, {}, "The rest of solid cancer needs"),
        (
            constant_err("solid", "incidence"),
            FLAT.with_rates("solid", [0], [0.0199]).with_rates("solid", [0], [1e-4], measure="incidence"),
            {},
            "cancer deaths exceed all deaths",
        ),
    ],
)
def test_models_and_rates_that_do_not_match_are_refused(model, population, options, message):
    with pytest.raises(InputError, match=message):
        risk.lifetime_risk(model, population, **MAN, **options)


def test_single_sites_may_not_exceed_all_solid_cancer():
    population = datasets.load_population(US).with_rates("lung", [0], [0.05], measure="incidence")
    with pytest.raises(InputError, match="at age 0 the male incidence of single sites exceeds"):
        risk.lifetime_risk("beir7-incidence", population, **MAN)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"weights": "life-table"}, "nothing to average"),
        ({"alive_at": "each-dose"}, "the doses are all at one age"),
        ({"open_band": "rising", "max_age": 60}, "the last age comes before the open band"),
        ({"dose_column": "dose"}, "the model has only one exposure"),
        ({"baseline": COLON_BASELINE}, "the baseline model is not used"),
    ],
)
def test_an_option_without_effect_is_named(options, reason):
    assert reason in " ".join(risk.lifetime_risk(LUNG, US, **MAN, **options).warnings)


def test_a_covariate_that_was_only_in_the_baseline_cancels():
    model = constant_err(ranges={"height": (150, 190)})
    assert "height cancels" in texts(risk.lifetime_risk(model, US, **MAN, covariates={"height": 170}))


def test_a_covariate_far_outside_its_range_gets_a_warning():
    model = ExcessModel(
        "err", {"dose": 0.5, "height": 0.001}, provenance=LUNG.provenance, ranges={"height": (150, 190)}
    )
    # The margin is a tenth of the range, so it ends at 194.
    for height, is_far in ((193, False), (195, True)):
        result = risk.lifetime_risk(model, US, **MAN, covariates={"height": height})
        assert ("beyond-fitted-range" in warned(result)) == is_far


def test_a_replacement_without_a_measure_takes_the_familys():
    result = risk.lifetime_risk(["radrat", constant_err(measure=None)], US, **MAN, sites="lung")
    assert "is taken as incidence" in texts(result)


def test_an_organ_without_a_site_is_offered_the_remainder():
    result = risk.lifetime_risk("beir7-incidence", US, **MAN | {"dose": {"lung": 0.1, "brain": 0.1}})
    assert "organs without a site can be given as" in texts(result)


def test_a_plain_dose_serves_where_no_organ_does(write):
    path = write("id,sex,exposure_age,dose,colon dose\n1,male,30,0.1,0.7\n")
    result = risk.batch_risk(LUNG, US, path, group_draws=0)
    assert 'The column "dose" is used' in texts(result)
    assert result.to_frame()["lar"][0] == pytest.approx(risk.lifetime_risk(LUNG, US, **MAN).lar.estimate)


def test_what_a_result_does_not_have_is_refused():
    result = risk.lifetime_risk(LUNG, US, **MAN | {"exposure_age": (20, 30)})
    with pytest.raises(InputError, match="curves are for one age"):
        result.curves()
    with pytest.raises(InputError, match="there is no future risk"):
        result.sources(future=True)
    with pytest.raises(InputError, match="nothing is drawn"):
        result.sources()


def test_each_persons_own_age_overrules_the_argument():
    people = pd.DataFrame(ONE_MAN | {"present_age": [60]})
    result = risk.batch_risk(LUNG, US, people, present_age=40, alive_at="each-dose")
    alone = risk.lifetime_risk(LUNG, US, **MAN, present_age=60)
    assert result.to_frame()["future_lar"][0] == pytest.approx(alone.future_lar.estimate)
    assert "each person has their own" in texts(result)
    assert "each person's doses are at one age" in texts(result)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"sex": ["male"], "dose": [0.1]}, 'need a column "exposure_age"'),
        (ONE_MAN | {"sex": ["x"]}, "is not male or female"),
        (ONE_MAN | {"dose": [-1]}, "is not a number from 0"),
    ],
)
def test_bad_people_are_refused(rows, message):
    people = pd.DataFrame(rows)
    people.attrs["has"] = ()  # as if it had been read, and then changed
    with pytest.raises(InputError, match=message):
        risk.batch_risk(LUNG, US, people)


@pytest.mark.parametrize(
    ("models", "message"),
    [([LUNG, LUNG], "need labels"), (["radrat"], "two models or more"), ({"a": LUNG, "b": []}, "b: no model")],
)
def test_a_comparison_needs_two_labelled_models(models, message):
    with pytest.raises(InputError, match=message):
        risk.compare_risks(models, US, **MAN)


def test_a_comparison_warns_of_deaths_beside_cases():
    result = risk.compare_risks({"deaths": LUNG, "cases": constant_err(measure="incidence")}, US, **MAN)
    assert "of mortality and some of incidence" in texts(result)


def test_icrps_own_transfer_in_place_of_itself_changes_nothing():
    usual = risk.detriment(workers=True, ages=(30, 31), population="icrp-asian", sex="male")
    replaced = risk.detriment(
        workers=True, ages=(30, 31), population="icrp-asian", sex="male", models={"lung": "icrp103-lung-incidence"}
    )
    assert replaced.total == pytest.approx(usual.total)
    assert "keep the workers' fixed risks" in texts(replaced)


def test_a_site_with_one_model_has_no_half_to_replace():
    with pytest.raises(InputError, match='Replace "thyroid" whole'):
        risk.detriment(models={"thyroid.err": LUNG})


@pytest.mark.parametrize(
    ("population", "options", "message"),
    [
        ("icrp-composite", {}, "for one life table"),
        (US, {"second_site": ("solid", 0.1)}, "both sites are"),
        (FLAT.with_rates("solid", [0], [0]), {}, "has no solid risk after age 30"),
    ],
)
def test_what_the_approximations_refuse(population, options, message):
    with pytest.raises(InputError, match=message):
        risk.vaeth_pierce(population, sex="male", exposure_age=30, err=0.1, **options)


ERR = "lss14-solid-mortality-err"
RISK = f"risk --model {ERR} --population {US} --draws 0"
AT_30 = f"{RISK} --sex male --exposure-age 30"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{RISK} --sex male --dose 1", "give --dose or --dose-rate with --exposure-age"),
        (f"{RISK} --exposure-age 30 --dose 1", "give --sex"),
        (f"{AT_30} --dose 1mSv --dose-unit Gy", "contradicts --dose-unit"),
        (f"{AT_30} --dose 1mSv/y", "is a rate"),
        (f"{AT_30} --dose 1 --dose lung=1", "both alone and by organ"),
        (f"{AT_30}:40 --dose 1 --chronic", "--chronic is for a dose at one age"),
        (f"{AT_30} --dose 1 --mix {ERR}", "--mix needs one ERR model and one EAR model"),
        (f"{AT_30} --dose 1 --model {ERR}", "one for men and one for women"),
        (f"{RISK} --people woman.csv --sex male", "--people gives a row for each person"),
        (f"{RISK} --history woman.csv --sex male", "Give --sex female"),
        (f"compare-risks --model radrat --model radrat --population {US}", 'two models are called "radrat"'),
    ],
)
def test_flags_that_contradict_each_other_are_refused(cli, write, command, message):
    write("sex,exposure_age,dose\nfemale,30,0.1\n", "woman.csv")
    run = cli(command)
    assert run.code != 0
    assert message in run.err


def test_a_womans_history_for_both_sexes_gets_a_warning(cli, write):
    write("sex,exposure_age,dose\nfemale,30,0.1\n", "woman.csv")
    assert "both sexes are averaged" in cli(f"{RISK} --history woman.csv --sex both").err


def test_a_chronic_dose_keeps_the_whole_ddref(cli):
    """An acute dose above the limit gets none, so its risk is twice that of the chronic one."""
    command = f"{AT_30} --dose 0.2 --ddref 2 --ddref-limit 0.1 --format json"
    acute = cli(command).json["lar"]["estimate"]
    assert cli(command, "--chronic").json["lar"]["estimate"] == pytest.approx(acute / 2)


@pytest.mark.parametrize(("sites", "of_men"), [("lung", "lung"), (["lung", "breast"], "lung"), ("breast", None)])
def test_a_persons_limits_are_those_of_the_selected_sites(sites, of_men):
    people = pd.DataFrame({"sex": ["male", "female"], "exposure_age": 30, "dose": 0.1})
    rows = risk.batch_risk("beir7-incidence", "us-2000-2005", people, sites=sites, draws=50).to_frame()
    for index, (sex, selection) in enumerate([("male", of_men), ("female", sites)]):
        if selection is None:
            assert pd.isna(rows["lar_high"].iloc[index])
            continue
        scenario = {"sex": sex, "dose": 0.1, "exposure_age": 30, "sites": selection, "draws": 50}
        alone = risk.lifetime_risk("beir7-incidence", "us-2000-2005", **scenario).lar
        assert rows[["lar_low", "lar_high"]].iloc[index].tolist() == pytest.approx([alone.low, alone.high])


@pytest.mark.parametrize("latency", [{"all_cancer": 10, "solid": 3}, {"solid": 3, "all_cancer": 10}])
def test_the_narrowest_group_of_sites_decides(latency):
    def lar(latency):
        scenario = {"sex": "male", "dose": 0.1, "exposure_age": 60, "sites": "lung", "draws": 0}
        return risk.lifetime_risk("beir7-incidence", "us-2000-2005", latency=latency, **scenario).lar.estimate

    assert lar(latency) == lar(3)
