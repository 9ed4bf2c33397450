"""However a model is written, it gives one answer."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from radepi import fitting, risk, workflows
from radepi.models import Term
from tests.helpers import without_record
from tests.meaning.relations.generated import (
    MODIFIERS,
    RESPONSES,
    SEEDS,
    assert_same_estimate,
    assert_same_fit,
    assert_same_height,
    attempt,
    codes_of,
    examples,
    is_determined,
    models,
    numbers_of,
    tables,
)

EXPOSURES = [risk.Exposure.history([30], [0.5]), risk.Exposure.chronic(0.05, 20, 40)]


@examples(6)
@given(tables(), models())
def test_the_shorthand_is_its_term(rows, model):
    short, term = (attempt(fitting.fit_excess, rows, **options) for options in (model.shorthand, model.terms))
    assert_same_fit(short, term)
    if short is not None:
        assert codes_of(short) == codes_of(term)


@examples(4)
@given(tables(sizes=[600, 3000]), models(), st.sampled_from(EXPOSURES))
def test_the_shorthand_has_the_lifetime_risk_of_its_term(rows, model, exposure):
    def lifetime(options):
        fit = fitting.fit_excess(rows, cause="solid", measure="mortality", **options)
        return risk.lifetime_risk(fit, "icrp-asian", sex="female", exposure=exposure, draws=20)

    short, term = attempt(lifetime, model.shorthand), attempt(lifetime, model.terms)
    assert (short is None) == (term is None)
    if short is not None:
        assert numbers_of(short.lar) == pytest.approx(numbers_of(term.lar), rel=1e-6, nan_ok=True)
        assert codes_of(short) == codes_of(term)


def script_of(model):
    variables = {"dose": "dose", "dose^2": "square", "exposure_age": "e30", "age": "lage"}
    baseline = "strata female age @" if model.is_stratified else "logl 0 %con female age @"
    log_linear = " ".join(variables[name] for name in model.modifiers if name != "sex")
    return f"""
        usetxt rows.csv @
        tran square = dose*dose; e30 = (exposure_age - 30)/10; lage = log(age/70); s = 2*female - 1 @
        tran py = person_years/10000 @ pyr py @
        {baseline} {"add" if model.scale == "ear" else "rrisk"}
        linear 1 {" ".join(variables[name] for name in RESPONSES[model.response])} @
        logl 1 {log_linear} @ plinear 1 {"s" if "sex" in model.modifiers else ""} @
        fit @ bound {2 if model.is_stratified else 4} @
    """


@examples(6)
@given(rows=tables(), model=models())
@pytest.mark.slow
def test_a_script_is_its_term(rows, model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("script")
    numeric = rows.assign(female=(rows["sex"] == "female") * 1).drop(columns=["sex", "plant"])
    numeric.to_csv(folder / "rows.csv", index=False)
    (folder / "model.scr").write_text(script_of(model))
    run, fit = workflows.run_epicure(folder / "model.scr"), attempt(fitting.fit_excess, rows, **model.terms)
    if fit is None:
        return  # a script holds what cannot be estimated, and goes on
    assert run.fits[0].deviance == pytest.approx(fit.deviance, abs=1e-3)
    slope = fit.interval(next(iter(fit.units)))
    if is_determined(fit) and not slope.gaps:
        assert_same_estimate(replace(slope, **run.bounds.loc[0, ["estimate", "low", "high"]]), slope)
        of_the_maximum = {"no-finite-maximum", "on-the-edge", "several-maxima"}
        assert codes_of(run) & of_the_maximum == codes_of(fit) & of_the_maximum


@examples(8)
@given(tables(), models(), st.sampled_from([-1945, -70, 0, 500]), st.sampled_from([-1, 0.01, 1, 365]))
def test_a_modifier_may_have_any_centre_and_unit(rows, model, shift, unit):
    model = replace(model, modifiers=("exposure_age", *(["sex"] if "sex" in model.modifiers else [])))
    usual = attempt(fitting.fit_excess, rows, **model.terms)
    moved = Term(model.term.linear, "z", model.term.times)
    rows = rows.assign(z=(rows["exposure_age"] + shift) * unit)
    other = attempt(fitting.fit_excess, rows, **model.baseline, terms={"r": moved})
    if other is None and usual is not None and usual.is_finite:
        # The dose coefficient at z = 0 can be too large or too small for any computer to hold.
        assert abs(usual.params[f"r.exp.{MODIFIERS['exposure_age']}"] * (shift + 25) / 10) > 200
        return
    if assert_same_height(usual, other) and is_determined(usual):
        assert other.expected_cases().to_numpy() == pytest.approx(usual.expected_cases().to_numpy(), abs=1e-3)
        if unit > 0:
            per_decade = usual.interval(f"r.exp.{MODIFIERS['exposure_age']}")
            assert_same_estimate(other.interval("r.exp.z"), per_decade, 10 * unit)


@examples(5)
@given(tables(), models())
def test_a_dose_may_be_in_any_unit(rows, model):
    in_gray = attempt(fitting.fit_excess, rows, **model.terms)
    term = replace(model.term, linear=[item.replace("dose", "gamma_mgy") for item in model.term.linear])
    rows = rows.assign(gamma_mgy=1000 * rows.pop("dose"))
    in_milligray = attempt(fitting.fit_excess, rows, **model.baseline, terms={"r": term})
    if assert_same_height(in_gray, in_milligray) and is_determined(in_gray):
        item = model.term.linear[0]
        factor = 1e6 if item == "dose^2" else 1e3
        assert_same_estimate(in_milligray.interval(f"r.{term.linear[0]}"), in_gray.interval(f"r.{item}"), factor)


@examples(8)
@given(tables(), models(), SEEDS, st.sampled_from(["additive", "multiplicative"]))
@pytest.mark.slow
def test_rows_terms_and_levels_may_be_in_any_order(rows, model, seed, combine):
    term = replace(model.term, exp=model.term.exp[:1])
    terms = {"r": term, "s": Term("C(plant)")}
    options = {**model.baseline, "combine": combine if model.scale == "err" else "additive"}
    usual = attempt(fitting.fit_excess, rows, terms=terms, **options)
    shuffled = rows.sample(frac=1, random_state=seed).replace({"plant": {"b": "z"}})
    backwards = {"s": terms["s"], "r": replace(term, linear=term.linear[::-1])}
    other = attempt(fitting.fit_excess, shuffled, terms=backwards, **options)
    if assert_same_height(usual, other) and is_determined(usual):
        expected = other.expected_cases().sort_index().to_numpy()
        assert expected == pytest.approx(usual.expected_cases().to_numpy(), abs=1e-3)
        assert_same_estimate(usual.interval(f"r.{term.linear[0]}"), other.interval(f"r.{term.linear[0]}"))


@examples(4)
@given(tables(), models(), SEEDS)
def test_a_row_of_a_table_may_be_split_in_two(rows, model, seed):
    moved = np.random.default_rng(seed).binomial(rows["cases"], 0.3)
    halves = rows.loc[[*rows.index, *rows.index]].reset_index(drop=True)
    halves["cases"] = [*moved, *(rows["cases"] - moved)]
    halves["person_years"] *= np.repeat([0.3, 0.7], len(rows))
    whole, split = (attempt(fitting.fit_excess, each, **model.terms) for each in (rows, halves))
    assert (whole is None) == (split is None)
    if whole is not None:
        # The deviance is measured from each table's own perfect fit, so the gain over no excess is compared.
        assert split.test().statistic == pytest.approx(whole.test().statistic, abs=1e-3)
        if is_determined(whole):
            name = next(iter(whole.units))
            assert_same_estimate(split.interval(name), whole.interval(name))


@examples(10)
@given(tables(sizes=[10, 25, 100]), models(fewest_modifiers=1))
def test_a_free_parameter_never_raises_the_deviance(rows, model):
    fit = attempt(fitting.fit_excess, rows, **model.terms)
    smaller = [model.without(name).terms for name in model.modifiers]
    smaller += [replace(model, response="linear").terms] if model.response == "linear-quadratic" else []
    smaller += [{**model.terms, "baseline": "sex"}] if not model.is_stratified else []
    for options in smaller if fit is not None else ():
        if (nested := attempt(fitting.fit_excess, rows, **options)) is not None:
            assert fit.deviance <= nested.deviance + 1e-3


@examples(3)
@given(rows=tables(sizes=[60, 600]), model=models())
def test_the_shell_is_python(rows, model, cli, shell_wording):
    rows.to_csv("rows.csv", index=False)
    flags = ["--strata sex,age"] if model.is_stratified else ["--baseline sex+age"]
    flags += [f"--modifiers {','.join(model.modifiers)}"] if model.modifiers else []
    run = cli(f"excess rows.csv --model {model.scale} --dose-response {model.response} --format json", *flags)
    fit = attempt(fitting.fit_excess, "rows.csv", **model.shorthand)
    assert (fit is None) == (run.code != 0)
    if fit is not None:
        assert without_record(run.json) == json.loads(json.dumps(without_record(fit)))
