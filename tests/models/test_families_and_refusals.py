"""Each listed family builds, and models, their files and SMRs refuse or flag what they cannot use."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from radepi import InputError, datasets, fitting, models
from radepi.models import Average, ExcessModel, PowerLaw, Provenance, Spread, Term, Transfer
from tests.core_job import UNEXPOSED, YEARS, matrix
from tests.helpers import warned

ERR = ExcessModel("err", {"dose": 0.5})
EAR = ExcessModel("ear", {"dose": 20.0})
BASELINE = PowerLaw.from_centre(0.01, 0, 0)
MEN = replace(BASELINE, sex="male")


def with_term(term, parameters, **options):
    return ExcessModel("err", parameters, terms={"r": term}, **options)


def fitted(slope, aic):
    return ExcessModel("err", {"dose": slope}, provenance=Provenance(aic=aic, fingerprint="one data set"))


def cohort(**columns):
    rows = {"age": [60, 70], "exposure_age": [30, 30], "cases": [0, 0], "person_years": [100, 200]}
    return datasets.read_table(pd.DataFrame(rows | columns))


@pytest.mark.parametrize("name", datasets.FAMILIES)
def test_each_listed_name_builds_the_family_of_that_name(name):
    family = datasets.load_family(name)
    assert family.name == name
    assert family.sites
    if name.endswith(("incidence", "mortality")):
        assert name.endswith(family.measure)


def test_an_unlisted_name_builds_no_family():
    with pytest.raises(InputError, match="unknown family of models"):
        datasets.load_family("icrp103-mortality")


def test_a_family_prints_its_conventions():
    family = models.Family("ours", "incidence", {"lung": {"male": ERR}}, {"ddref": 2}, {"w": Spread("normal", (1, 2))})
    assert family.footer == ["ddref: 2", "w: normal(1, 2)"]


REFUSALS = {
    "is a file": lambda: datasets.load_model("ours.json"),
    "is a family": lambda: datasets.load_model("radrat"),
    "is not a model. Give a fit": lambda: datasets.simulate_cohort(excess=1),
    "negative rate": lambda: datasets.simulate_cohort(subjects=100, excess=ExcessModel("err", {"dose": -1e4})),
    "Give both": lambda: datasets.simulate_cohort(baseline={"male": MEN}),
    "is a mix": lambda: datasets.simulate_cohort(excess=Transfer(ERR, EAR)),
    "Use a model in Gy": lambda: datasets.simulate_cohort(excess=with_term("wlm", {"r.wlm": 1})),
    "cannot be the reference": lambda: fitting.smr_table(cohort(), cohort()),
    "two baseline models": lambda: fitting.smr_table(cohort(), {"male": BASELINE, None: MEN}),
    "does not state its sex": lambda: fitting.smr_table(cohort(), MEN),
    "neither group": lambda: fitting.smr_ratio(fitting.smr(0, 1), fitting.smr(0, 2)),
    "only ERR and EAR models": lambda: Average([Transfer(ERR, EAR)], [1], ["a"]),
    "sum to 1": lambda: Average([ERR, ERR], [0.5, 0.4], ["a", "b"]),
    "no average without": lambda: Average([ERR, EAR], [0.5, 0.5], ["a", "b"]).excess(1, 30, 70, "male"),
    "is a Transfer": lambda: models.average_models([Transfer(ERR, EAR)]),
    "two models or more": lambda: models.average_models([fitted(1, 10)]),
    "needs the parameter": lambda: ExcessModel("err", {"dose": 1}, "linear-quadratic"),
    "go with terms": lambda: ExcessModel("err", {"dose": 1}, combine="mixture"),
    "or a dose response by name": lambda: with_term("dose", {"r.dose": 1}, dose_response="quadratic"),
    'has no "threshold"': lambda: ExcessModel("err", {"dose": 1, "threshold": 1}).response(1),
    "differs by sex": lambda: ExcessModel("err", {"dose": 1, "sex": 0.1}).to_power_law(),
    "not females": lambda: replace(ERR, sex="male").excess(1, 30, 70, "female"),
    "no term of the model has a dose": lambda: with_term("1", {"r.1": 1}).for_dose(),
    'depends on "packs" too': lambda: with_term("dose*packs", {"r.dose*packs": 1}).response(1),
    "but not their values": lambda: with_term("dose:C(city)", {}),
    "only one category": lambda: with_term("C(city)", {}, levels={"city": ("1",)}),
    "two items give": lambda: with_term("dose + linear_spline(dose, 1)", {}),
    "a mixture needs two": lambda: with_term("dose", {"r.dose": 1}, combine="mixture"),
    "the dose breaks": lambda: ExcessModel("err", {}, "categories", (1, 0.5)),
    "Give a text such as": lambda: Term(1),
    "need names": lambda: ExcessModel("err", {}, terms=[Term("dose")]),
    "cannot name a term": lambda: ExcessModel("err", {}, terms={"mixing": "dose"}),
    "Give a Term": lambda: with_term(1, {}),
    "ends before it starts": lambda: models.Window.named("wlm_since_15_5"),
    "Give its mean, sd": lambda: Spread("normal", (1,)),
    "out of order": lambda: Spread("triangular", (1, 3, 2)),
    "cannot be half": lambda: Transfer(Average([ERR], [1], ["a"]), EAR),
    "its EAR model is not one": lambda: Transfer(ERR, ERR),
    "like with like": lambda: Transfer(
        replace(ERR, provenance=Provenance(cause="lung")), replace(EAR, provenance=Provenance(cause="colon"))
    ),
    "covariance of shape": lambda: replace(ERR, covariance=np.eye(2)),
    "at least 2 rows": lambda: replace(ERR, replicates=[[1]]),
    "is a rate": lambda: models.gray_per("mSv/year"),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals(words):
    with pytest.raises(InputError, match=words):
        REFUSALS[words]()


TERM = {"name": "r", "linear": ["dose"], "exp": [], "times": []}
RAYS = {"radii": [0, 1], "depths": [0], "directions": [[1]], "points": [[[0.5], [0.6]]]}


@pytest.mark.parametrize(
    ("model", "change", "words"),
    [
        (ERR, {"contours": {}}, "needs the keys"),
        (ERR, {"contours": RAYS | {"radii": "far"}}, "not a table of numbers"),
        (ERR, {"contours": RAYS | {"radii": [0, 0]}}, "increasing radii"),
        (ERR, {"contours": RAYS | {"depths": [0, 0]}}, "increasing radii"),
        (ERR, {"ranges": {"dose": [1]}}, "not a pair"),
        (ERR, {"terms": [{"name": "r"}]}, "lacks its name"),
        (ERR, {"terms": [TERM, TERM]}, "have one name"),
        (Average([ERR], [1], ["a"]), {"models": [1]}, "not a list of models"),
        (Average([ERR], [1], ["a"]), {"notes": [{}]}, "lacks its code"),
    ],
)
def test_a_damaged_model_is_refused(model, change, words, tmp_path):
    path = tmp_path / "model.json"
    models.save_model(model, path)
    data = json.loads(path.read_text())
    data["model"] |= change
    path.write_text(json.dumps(data))
    with pytest.raises(InputError, match=words):
        models.read_model(path)


def test_what_is_no_model_file_is_refused(tmp_path):
    path = tmp_path / "model.json"
    with pytest.raises(InputError, match="is not a model"):
        models.save_model(1, path)
    with pytest.raises(InputError, match="cannot be read"):
        models.read_model(path)
    path.write_text("[]")
    with pytest.raises(InputError, match="not a radepi model file"):
        models.read_model(path)
    path.write_text(json.dumps({"format": "radepi-model", "version": 3, "record": 1, "model": {}}))
    with pytest.raises(InputError, match="is not whole"):
        models.read_model(path)


def test_an_average_prints_its_weighted_slope():
    # AICs that differ by 2 log 3 give the weights 3/4 and 1/4.
    average = models.average_models([fitted(1, 10), fitted(2, 10 + 2 * math.log(3))])
    assert average.footer == ["Averaged ERR at 1 Gy: 1.25."]
    assert average.to_display()["delta_aic"].tolist() == ["0.00", "2.20"]
    assert Average([ERR, EAR], [0.5, 0.5], ["a", "b"]).footer == []
    assert warned(models.average_models([fitted(1, 10), fitted(1, 10)])) == ["model-repeated"]


def test_one_baseline_for_both_sexes_is_flagged_and_so_is_an_idle_option():
    result = fitting.smr_table(cohort(sex=["male", "female"]), BASELINE, carry=True)
    assert result.overall.expected == approx(0.01 * 300)
    assert "same-rates-for-both-sexes" in warned(result)
    assert any("carry" in warning for warning in result.warnings)


def test_a_group_with_no_expected_case_has_no_smr():
    rows = pd.DataFrame({"age": ["50-54", "55-59"], "cases": [0, 3], "person_years": [1000, 1000]})
    rates = datasets.read_rates(pd.DataFrame({"age": ["50-54", "55-59"], "rate": [0, 200]}), per=100_000)
    result = fitting.smr_table(rows, rates, by=["age"])
    assert result.groups[0] is None
    assert result.groups[1].smr.estimate == approx(3 / 2)
    assert "left-out" in warned(result)


def test_two_negative_factors_make_no_rate():
    terms = {"a": "dose", "b": "dose^2"}
    model = ExcessModel("err", {"a.dose": -3, "b.dose^2": -3}, terms=terms, combine="multiplicative")
    assert model.excess([0.1, 1], 30, 70, "male") == approx([0.7 * 0.97 - 1, -1])


def test_a_covariate_may_be_a_label():
    parameters = {"r.dose": 1, "r.exp.(city=='b')": math.log(2)}
    model = with_term(Term("dose", exp="(city=='b')"), parameters, levels={"city": ("a", "b")})
    assert [float(model.excess(1, 30, 70, "male", {"city": city})) for city in "ab"] == approx([1, 2])


def test_a_sum_of_windows_is_linear_in_the_dose():
    item = "(dose_since_0_5+0.5*dose_since_5)"
    dose_form = with_term(item, {f"r.{item}": 1}).dose_form
    assert dose_form.linearity == "linear"
    assert dose_form.age_items() is None
    assert models.Window.named("dose_since_999").column == "dose_since_999"


def test_endpoints_that_may_differ_are_flagged():
    lung = Provenance(cause="lung", codes="lung=162")
    for other in (Provenance(cause="group 7"), Provenance(cause="lung", codes="lung=162,163")):
        assert [remark.code for remark in models.endpoint_notes(lung, other)] == ["endpoint-differs"]


def test_units_that_disagree_give_none():
    assert models.dose_unit_in_header("dose_gy (mGy)").kind == "unclear"
    assert models.dose_unit_in_header("dose_gy (mGy.cm)").kind == "no dose"
    assert models.dose_unit_in_description("0 if under 5 mGy").kind == "unclear"


def test_without_cases_the_error_of_the_reference_has_no_interval():
    result = fitting.smr_table(matrix(0 * UNEXPOSED, YEARS), matrix())
    assert result.overall.expected == approx(UNEXPOSED.sum())
    assert result.with_reference_error is None


def test_a_bundled_matrix_is_a_reference_by_its_name():
    assert fitting.named_reference("japan-male").provenance.source == "japan-male"


def test_the_leukaemia_model_bends_where_its_baseline_does():
    assert datasets.load_model("icrp103-leukaemia-incidence-err").knots == [70]
