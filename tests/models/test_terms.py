import json
import pickle

import numpy as np
import pytest

from radepi import InputError, models
from radepi.models import ExcessModel, Term, expand

LEVELS = {"sex": ("male", "female"), "city": ("1", "2", "3"), "plant": ("a", "b")}


def names(*parts, **more):
    return [name.removeprefix("t.") for name in expand({"t": Term(*parts, **more)}, "additive", LEVELS).roles]


@pytest.mark.parametrize(
    ("linear", "expected"),
    [
        ("d + d ^ 2", ["d", "d^2"]),
        ("d, 1e+2*e", ["d", "1e+2*e"]),
        (["d", "(g + 10*n)"], ["d", "(g+10*n)"]),
        ("city", ["city"]),
        ("C(city)", ["city[2]", "city[3]"]),
        ("plant", ["plant[b]"]),
        ("d:sex", ["d:sex[male]", "d:sex[female]"]),
        ("d + C(city)*d/2 ", ["d", "city[1]:d/2", "city[2]:d/2", "city[3]:d/2"]),
        ("d:sex + d", ["d:sex[female]", "d"]),
        ("d:sex + d:plant", ["d:sex[male]", "d:sex[female]", "d:plant[b]"]),
        ("sex:plant", ["sex[male]:plant[b]", "sex[female]:plant[a]", "sex[female]:plant[b]"]),
        ("cut(d, 0.1, 2, inf)", ["d[0.1,2)", "d[2,inf)"]),
        ("linear_spline(d, 0.5)", ["d", "max(d-0.5,0)"]),
        ("spline(d, 0, 1, 3)", ["spline(d,0,1,3)[1]", "spline(d,0,1,3)[2]"]),
    ],
)
def test_each_item_gets_its_coefficients(linear, expected):
    assert names(linear) == expected


def test_the_shells_spelling():
    term = Term.parse("d + d^2; exp=log(age/55), city == 2; times=sex")
    assert term == Term("d+d^2", exp=["log(age/55)", "city==2"], times="sex") == Term.parse(str(term))
    assert names(term.linear, exp=term.exp, times=term.times)[2:] == ["exp.log(age/55)", "exp.city==2", "times.sex"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no linear part"),
        ("d + d", "twice"),
        ("d +", "empty item"),
        ("d; log=x", 'unknown part of a term "log"'),
        ("log(C(city))", "inside other arithmetic"),
        ("cut(d, 2, 1)", "increasing"),
        ("spline(d, 1, 2)", "3 or more"),
        ("C(d > 1)", "not C of one column"),
        ("open('x')", "unknown function"),
    ],
)
def test_a_term_that_cannot_be_read(text, message):
    with pytest.raises(InputError, match=message):
        expand({"t": Term.parse(text)}, "additive", LEVELS)


def test_a_restricted_cubic_spline_is_smooth_and_straight_beyond_its_knots():
    text = "spline(dose,0.5,1,2,4)"
    model = ExcessModel("err", {f"t.{text}[{k}]": k for k in (1, 2, 3)}, terms={"t": Term(text)})
    dose = np.arange(0, 6, 0.01)
    bend = np.diff(model.response(dose), 2) / 1e-4
    assert np.abs(bend[(dose[1:-1] < 0.49) | (dose[1:-1] > 4.01)]).max() < 1e-8 < bend.max()
    assert np.abs(np.diff(bend)).max() < 0.05  # the second derivative has no jump
    assert model.response(0.4) == pytest.approx(0.4)


def two_terms(combine, scale="err"):
    terms = {"r": Term("dose + dose^2", exp="log(age/70)", times="sex"), "s": Term("packs:plant")}
    values = {"r.dose": 0.4, "r.dose^2": 0.1, "r.exp.log(age/70)": -1, "r.times.sex": 0.3}
    values |= {"s.packs:plant[a]": 0.2, "s.packs:plant[b]": 0.5} | ({"mixing": 0.4} if combine == "mixture" else {})
    return ExcessModel(scale, values, terms=terms, combine=combine, levels={"plant": ("a", "b")})


@pytest.mark.parametrize(("combine", "mixing"), [("additive", 0), ("multiplicative", 1), ("mixture", 0.4)])
def test_the_excess_of_a_dose_is_against_the_same_other_exposures(combine, mixing):
    radiation, smoking = (0.4 * 2 + 0.1 * 4) * (35 / 70) ** -1 * 1.3, 0.5 * 3
    both = ((1 + radiation) * (1 + smoking)) ** mixing * (1 + radiation + smoking) ** (1 - mixing)
    found = two_terms(combine).excess(2, 20, 35, "female", {"packs": 3, "plant": "b"})
    assert found == pytest.approx(both / (1 + smoking) - 1)
    assert two_terms(combine).covariates == ([] if combine == "multiplicative" else ["packs", "plant"])


def test_the_other_terms_of_an_ear_cancel():
    assert two_terms("additive", "ear").excess(1, 20, 70, "male") == pytest.approx(0.5 * 0.7e-4)
    with pytest.raises(InputError, match="only be added"):
        two_terms("multiplicative", "ear")


def test_which_column_the_dose_stands_for_and_in_what_unit():
    terms = {"g": Term("gamma_mgy"), "r": Term("wlm_since_5_15")}
    model = ExcessModel("err", {"g.gamma_mgy": 0.002, "r.wlm_since_5_15": 0.01}, terms=terms)
    with pytest.raises(InputError, match="several exposures: gamma_mgy, wlm"):
        model.excess(1, 30, 40, "male")
    assert (model.for_dose("gamma_mgy").dose_unit, model.for_dose("wlm").dose_unit) == ("Gy", "WLM")
    assert model.excess(0.5, 30, 40, "male", {"wlm_since_5_15": 0}) == pytest.approx(1)
    assert model.excess(100, 30, [34, 35, 44, 45], "male", {"gamma_mgy": 0}).tolist() == pytest.approx([0, 1, 1, 0])


def test_where_an_item_jumps():
    term = Term("dose*(age - exposure_age >= 12.5)", exp="cut(age, 55), max(age/80, 1)")
    form = expand({"t": term}, "additive", {})
    model = ExcessModel("err", dict.fromkeys(form.roles, 1), terms={"t": term})
    assert (model.steps("age"), model.steps("time_since_exposure")) == ([55, 80], [12.5])


def test_terms_go_through_the_model_file_as_data(tmp_path):
    model, path = two_terms("mixture"), tmp_path / "m.json"
    models.save_model(model, path)
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    person = (2, 20, 35, "female", {"packs": 3, "plant": "b"})
    for other in (models.read_model(path), pickle.loads(pickle.dumps(model))):
        assert (other.terms, other.excess(*person)) == (model.terms, model.excess(*person))
    path.write_text(path.read_text().replace('"log(age/70)"', "\"__import__('os').getcwd()\""))
    with pytest.raises(InputError, match="damaged"):
        models.read_model(path)


def test_the_parameters_must_be_those_of_the_terms():
    with pytest.raises(InputError, match=r"have the parameters r\.dose"):
        ExcessModel("err", {"dose": 1}, terms={"r": Term("dose")})
