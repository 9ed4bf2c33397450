"""A script's numbers, against likelihoods written out here and against the other commands."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import xlogy
from scipy.stats import chi2

from radepi import InputError, datasets, fitting, models, risk, workflows
from tests.fitting.regression import data
from tests.helpers import limits, warned
from tests.workflows.epicure.conftest import CELLS, estimates

D, S, X, L = (CELLS["dose"], CELLS["smoker"], CELLS["x"], np.log(CELLS["age"] / 70))


def deviance(rates):
    expected = rates * CELLS["pyr"]
    return 2 * (xlogy(CELLS["cases"], CELLS["cases"] / expected) - CELLS["cases"] + expected).sum()


def by_hand(rates, start):
    options = {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 20_000}
    return minimize(lambda p: deviance(rates(*p)), start, method="Nelder-Mead", options=options)


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("line 1 dose @ line 2 smoker @", lambda a, b, c, d: np.exp(a + b * L) * (1 + c * D + d * S)),
        ("mult line 1 dose @ line 2 smoker @", lambda a, b, c, d: np.exp(a + b * L) * (1 + c * D) * (1 + d * S)),
        (
            "gmix 0.25 line 1 dose @ line 2 smoker @",
            lambda a, b, c, d: np.exp(a + b * L) * ((1 + c * D) * (1 + d * S)) ** 0.25 * (1 + c * D + d * S) ** 0.75,
        ),
        ("add line 1 dose @ logl 1 lage @", lambda a, b, c, d: np.exp(a + b * L) + c * D * np.exp(d * L)),
        ("line 1 dose @ pline 1 %con=1 smoker @", lambda a, b, c, d: np.exp(a + b * L) * (1 + c * D * (1 + d * S))),
        ("line 1 dose=2 @ pline 1 %con smoker @", lambda a, b, c, d: np.exp(a + b * L) * (1 + 2 * D * (c + d * S))),
        ("logl 1 smoker @ pline 1 dose @", lambda a, b, c, d: np.exp(a + b * L) * (1 + np.exp(c * S) * (1 + d * D))),
        ("line 0 %con=1 dose @ line 1 smoker @", lambda c, a, b, d: np.exp(a + b * L) * (1 + c * D) * (1 + d * S)),
    ],
)
def test_each_form_maximises_its_likelihood(run, text, rates):
    fit = run(f"{text} fit %con lage @").fits[0]
    free = fit.to_frame().query("status == 'free'")["estimate"].to_numpy()
    best = by_hand(rates, 1.1 * free)
    assert fit.deviance == pytest.approx(best.fun, abs=1e-6)
    assert free == pytest.approx(best.x, rel=1e-4)


def test_tests_bounds_combinations_and_sums(run):
    result = run("""excess line 1 dose=0 @ fit %con smoker @ null para 3 free @ fit @ lrt
        bound 3 leve 90 @ bound 2 @ lincomb 1 - 2*2 @ sum cases %bk %ex by smoker @""")
    null = by_hand(lambda a, b: np.exp(a + b * S), [-5, 0])
    best = by_hand(lambda a, b, c: np.exp(a + b * S) * (1 + c * D), [-5, 0, 1])
    a, b, c = best.x
    assert result.tests.iloc[0].tolist()[1:3] == pytest.approx([null.fun - best.fun, 1])

    def rise(slope):
        return by_hand(lambda a, b: np.exp(a + b * S) * (1 + slope * D), [a, b]).fun - best.fun - chi2.ppf(0.9, 1)

    bounds = result.bounds
    assert bounds.loc[0, ["low", "high"]].tolist() == pytest.approx([brentq(rise, 0, c), brentq(rise, c, 3)], rel=1e-4)
    assert (bounds["level"].tolist(), bounds.loc[1, "exp_estimate"]) == ([0.9, 0.9], pytest.approx(np.exp(b), rel=1e-5))

    background = CELLS["pyr"] * np.exp(a + b * S)
    slopes, expected = np.array([np.ones(len(S)), S, D / (1 + c * D)]), (background * (1 + c * D)).to_numpy()
    covariance, weights = np.linalg.inv(slopes * expected @ slopes.T), np.array([1, -2, 0])
    assert result.fits[1].to_frame()["se"].tolist() == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-5)
    found = result.combinations.loc[0, ["estimate", "se"]].tolist()
    assert found == pytest.approx([a - 2 * b, np.sqrt(weights @ covariance @ weights)], rel=1e-5)
    sums = [each.groupby(S).sum() for each in (CELLS["cases"], background, background * c * D)]
    assert result.sums[0]["sum"].tolist() == pytest.approx(np.concatenate(sums), rel=1e-5)
    printed = result.fits[1].to_dict()
    assert printed["df"] == len(CELLS) - 3
    assert printed["pearson"] == pytest.approx(((CELLS["cases"] - expected) ** 2 / expected).sum(), rel=1e-5)


def test_a_fixed_parameter_has_the_score_statistic(run):
    expected = CELLS["pyr"] * CELLS["cases"].sum() / CELLS["pyr"].sum()
    score, centred = (CELLS["cases"] - expected) @ D, D - np.average(D, weights=expected)
    found = run("line 1 dose=0 @ logl 1 x=0 @ fit @").fits[0].to_frame()
    assert found.loc[1, "z"] == pytest.approx(score / np.sqrt(expected @ centred**2))
    assert found["status"].tolist() == ["free", "fixed", "aliased"]


def test_what_the_data_cannot_tell_apart_is_aliased(run):
    result = run("tran twice = 2*dose @ line 1 dose twice @ fit %con sex @ line 1 dose @ fit -%con @")
    assert result.fits[0].to_frame()["status"].tolist() == ["free", "aliased", "free", "free", "aliased"]
    assert result.fits[0].deviance == pytest.approx(result.fits[1].deviance)


def test_a_fixed_parameter_of_the_baseline_is_an_offset(run):
    rates = CELLS.groupby("sex")[["cases", "pyr"]].sum().eval("cases / pyr")
    assert estimates(run("fit %con=1 sex @").fits[0]) == pytest.approx([1, *(np.log(rates) - 1)])


def test_a_fit_that_fails_does_not_end_the_script(run):
    result = run("tran none = 0 @ cases none @ fit @ bound 1 @ cases cases @ fit @")
    assert [fit.deviance is None for fit in result.fits] == [True, False]
    assert warned(result) == ["part-failed"] * 2


@pytest.mark.parametrize(
    ("text", "code", "rows"),
    [("select sex == 1 @ fit +x @", "part-failed", 0), ("fit %con lage smoker @", "not-nested", 1)],
)
def test_fits_that_cannot_be_compared(run, text, code, rows):
    result = run(f"fit %con dose @ null {text} lrt")
    assert (warned(result), len(result.tests)) == ([code], rows)


def test_cox_regression_has_breslows_ties_on_any_time_scale(run, tmp_path):
    rows = data.people(0, 400, tied=True)
    days = rows.assign(entry=365 * rows["entry"] - 9000, exit=365 * rows["exit"] - 9000).drop(columns="sex")
    days.to_csv(tmp_path / "people.csv", index=False)
    text = "entry entry @ exit exit @ event died @ strata smoker @ line 1 dose @ fit x @ bound 2 @"
    result = run(text, "usetxt people.csv @")
    same = fitting.fit_cox(data.cohort(rows), baseline="x", strata=["smoker"], ties="breslow")
    assert estimates(result.fits[0]) == pytest.approx(same.params.tolist(), rel=1e-6)
    assert result.fits[0].deviance == pytest.approx(-2 * same.log_likelihood)
    assert result.bounds.loc[0, ["low", "high"]].tolist() == pytest.approx(limits(same.interval("dose")), rel=1e-4)


def lar(model, sex="female"):
    found = risk.lifetime_risk(model, "icrp-asian", sex=sex, dose=0.5, exposure_age=20, draws=2000, seed=1).lar
    return found.estimate, *limits(found)


def test_a_script_on_rerfs_layout_gives_the_fits_and_risks_of_excess(lss14_file, cohort_table, tmp_path):
    (tmp_path / "own.scr").write_text("""usetxt lss14.csv @
        tran colon10 = colon10/1000; t = pyr/1e4; e = (agex - 30)/10; a = log(age/70); s = 2*sex - 3 @ levels sex @
        cases solid pyr t strata city sex agexcat agecat @
        line 1 colon10 @ logl 1 e a @ pline 1 %con=1 s @ fit @
        nostrata add fit sex sex*a sex*e -%con @""")
    fits = workflows.run_epicure(tmp_path / "own.scr", data=lss14_file.parent).fits
    modifiers = ["exposure_age", "age", "sex"]
    err = fitting.fit_excess(cohort_table, strata=cohort_table.usual_strata, modifiers=modifiers)
    for own, same in zip(fits, (err, fitting.fit_excess(cohort_table, model="ear", modifiers=modifiers)), strict=True):
        assert own.deviance == pytest.approx(same.deviance, rel=1e-6)
        assert list(own.model.parameters.values()) == pytest.approx(list(same.model.parameters.values()), rel=1e-3)
        assert lar(own.model) == pytest.approx(lar(same.model), rel=0.01)


def test_other_names_and_units_reach_lifetime_risk_when_the_user_says_so(cli, tmp_path):
    own = CELLS.assign(dose=1000 * D, pyr=CELLS["pyr"] / 1000, sex=2 - CELLS["sex"])
    own.to_csv(tmp_path / "cells.csv", index=False)
    (tmp_path / "own.scr").write_text("""names man years smoker x mgy kpy dead @ skip 1 @ input cells.csv @
        tran d = mgy/10; a = log(years/70); if man then w = -1 else w = 1 endif @
        cases dead pyr kpy add line 1 d @ logl 1 a x=0 @ pline 1 %con=1 w @ fit %con a man man*a @""")
    assert "Fit 1 is not saved: an EAR needs the unit" in cli("epicure own.scr --save models").err
    options = "--dose mgy --dose-unit mGy --age years --sex-column man --male-code 1 --per 1000 --cause solid"
    printed = cli("epicure own.scr --save models --format json", options).json
    assert [each["name"] for each in printed["fits"][0]["parameters"]][4:] == ["d", "a", "x", "%CON", "w"]
    table = datasets.read_table(CELLS, cause="solid")
    same = fitting.fit_excess(table, model="ear", baseline="sex*log(age)", modifiers=["age", "sex"])
    for sex in ("male", "female"):
        assert lar(models.read_model(tmp_path / "models/fit-1.json"), sex) == pytest.approx(
            lar(same.model, sex), rel=0.01
        )


def test_a_variable_that_is_not_recognised_must_be_given(run):
    model = run("line 1 dose @ logl 1 x @ fit @", cause="solid").fits[0].model
    assert "script-covariates" in warned(model)
    with pytest.raises(InputError, match="x"):
        lar(model)


@pytest.mark.parametrize(
    ("text", "same", "aliased"),
    [
        ("line 1 dose @ pline 1 %con=0 sex @ fit %con @", "line 1 sex*dose @ fit %con @", 2),
        ("line 1 dose @ pline 1 %con=0 t @ fit %con @", "line 1 dose*t @ fit %con @", 1),
        ("line 0 %con dose @ fit %con @", "line 1 dose @ fit %con @", 1),
        ("line 0 sex @ line 1 dose @ fit %con @", "line 1 dose @ fit sex -%con @", 1),
        ("strata age @ line 1 %con dose @ fit @", "strata age @ line 1 dose @ fit @", 1),
        ("line 1 sex dose @ fit %con @", "tran w = sex - 1 @ line 1 w dose @ fit %con @", 1),
        ("logl 1 %con dose @ pline 1 %con=0 dose=1 @ fit %con @", "line 1 dose @ logl 1 dose @ fit %con @", 2),
    ],
)
def test_a_parameter_that_only_sets_a_scale_is_held_without_loss(run, text, same, aliased):
    fit, other = (run(f"tran t = 2 + x @ {each}").fits[0] for each in (text, same))
    assert fit.deviance == pytest.approx(other.deviance, abs=1e-5)
    assert (fit.to_frame()["status"] == "aliased").sum() == aliased


def test_a_variable_may_be_in_the_background_and_in_an_absolute_excess(run):
    """They act alike only where the background is flat."""
    fit = run("add line 1 dose smoker @ fit %con lage smoker @").fits[0]
    best = by_hand(lambda a, b, c, d, e: np.exp(a + b * L + c * S) + d * D + e * S, 1.05 * np.array(estimates(fit)))
    assert set(fit.to_frame()["status"]) == {"free"}
    assert fit.deviance == pytest.approx(best.fun, abs=1e-4)


def test_per_is_the_unit_of_the_files_field(run):
    text = "tran pyr = pyr/1000 @ add line 1 dose @ fit %con lage @ tran pyr = 1e5*pyr @ fit @"
    for per in (1, 10):
        first, second = (fit.model.parameters["t1.dose"] for fit in run(text, per=per).fits)
        same = fitting.fit_excess(datasets.read_table(CELLS), model="ear", baseline="log(age)")
        assert [first, second] == pytest.approx([same.params["dose"] / per] * 2, rel=1e-4)
    with pytest.raises(InputError, match="needs the unit"):
        run(text).fits[1].model  # noqa: B018


def test_a_dose_in_the_background_is_not_dropped_from_a_model(run):
    with pytest.raises(InputError, match="term 0"):
        run("line 1 dose @ tran high = dose > 2 @ fit %con high @").fits[0].model  # noqa: B018


@pytest.mark.parametrize(
    ("script", "right", "deviance"),
    [
        ("pline.scr", [1.020009], 0.120849),
        ("pline_zero.scr", [0.875], None),
        ("reflevel.scr", [np.log(0.01), 0, 1, 3], 0),
        ("fitcat.scr", np.log([0.01, 0.02]), 0),
        ("blank_header.scr", [np.log(8 / 200)], None),
    ],
)
def test_scripts_from_elsewhere(pitfalls, script, right, deviance):
    fit = workflows.run_epicure(pitfalls / script).fits[0]
    assert estimates(fit)[-len(right) :] == pytest.approx(right, rel=1e-3 if deviance is None else 1e-6)
    assert deviance is None or fit.deviance == pytest.approx(deviance, abs=1e-6)
    assert script != "fitcat.scr" or fit.to_frame()["name"].tolist() == ["sex_1", "sex_2"]


@pytest.mark.parametrize("script", ["usetxt_input.scr", "default_time.scr"])
def test_a_cox_script_finds_its_records_and_its_time(pitfalls, script):
    # The three risk sets give r / (2 r + 3) x 1 / (r + 2) x r / (r + 1), where r is the hazard ratio.
    ratio = brentq(lambda r: 2 / r - 2 / (2 * r + 3) - 1 / (r + 2) - 1 / (r + 1), 1, 10)
    assert estimates(workflows.run_epicure(pitfalls / script).fits[0]) == pytest.approx([np.log(ratio)])


@pytest.mark.parametrize(("script", "words"), [("pline.scr", "1 plus its items"), ("reflevel.scr", "dcat_1")])
def test_a_rule_from_a_comparison_is_named(pitfalls, script, words):
    (warning,) = workflows.run_epicure(pitfalls / script).warnings
    assert (warning.code, words in warning) == ("rule-inferred", True)


def test_a_bound_in_pieces_and_a_second_maximum_are_in_the_scripts_words(pitfalls):
    (pitfalls / "own.scr").write_text("""usetxt curv2.csv @ pyr person_years @
        line 1 dose_gy @ pline 1 %con=1 dose_gy @ fit @ bound 4 @
        usetxt corr.csv @ pline 1 @ fit %con years @""")
    result = workflows.run_epicure(pitfalls / "own.scr")
    assert result.bounds.loc[0, "gaps"] == [pytest.approx([-1.60297, 0.070562], rel=1e-4)]
    assert any("at dose_gy (no. 3) 2.876" in each for each in result.warnings)
