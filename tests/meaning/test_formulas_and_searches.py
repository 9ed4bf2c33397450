"""What a formula or a stratum means, and likelihoods with more than one maximum."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import glm
from statsmodels.genmod.families import Poisson

from radepi import ConvergenceError, InputError, datasets, fitting
from tests.helpers import cohort_frame, grid_frame, table, warned


@pytest.fixture(scope="module")
def rows():
    return cohort_frame(seed=4)


def test_a_caret_inside_a_call_is_a_power(rows):
    data = datasets.read_table(rows.assign(k=rows["age"].astype(int) // 10, square=(rows["age"] // 10) ** 2))
    caret, by_hand = (fitting.fit_excess(data, baseline=f"sex + k + {term}") for term in ("I(k^2)", "square"))
    assert caret.deviance == pytest.approx(by_hand.deviance)
    assert "no-effect" not in warned(caret)


@pytest.mark.parametrize(
    ("formula", "warns"), [("age + age**2", 1), ("age^2", 1), ("log(age)^2", 1), ("(age+city)^2", 0)]
)
def test_a_square_that_the_formula_drops_gets_a_warning(rows, formula, warns):
    assert (
        warned(fitting.fit_excess(datasets.read_table(rows), baseline=f"sex + {formula}")).count("no-effect") == warns
    )


@pytest.mark.parametrize("formula", [".", ". - city", "sex + ."])
def test_a_dot_is_refused(rows, formula):
    with pytest.raises(InputError, match="stands for no column"):
        fitting.fit_excess(datasets.read_table(rows), baseline=formula)


def test_a_column_is_not_replaced_by_a_spline_of_its_name(rows):
    with pytest.raises(InputError, match="Rename"):
        fitting.fit_excess(datasets.read_table(rows.assign(age_over_50=rows["age"] > 50)), modifiers="age_over_50")


def test_strata_of_mean_ages_are_their_bands(rows):
    means = rows.assign(age=rows["age"] + np.linspace(0.1, 9.9, len(rows)), band=rows["age"])
    banded = datasets.read_table(means.assign(age_from=rows["age"], age_to=rows["age"] + 10))
    right = fitting.fit_excess(banded, strata=["sex", "band"]).deviance
    assert fitting.fit_excess(banded, strata=["sex", "age"]).deviance == pytest.approx(right)
    assert fitting.fit_excess(banded, baseline="sex * C(age)").deviance == pytest.approx(right)
    for options in ({"strata": ["sex", "age"]}, {"baseline": "C(age)"}, {"modifiers": "C(age)"}):
        with pytest.raises(InputError, match="no bands"):
            fitting.fit_excess(datasets.read_table(means), **options)


@pytest.mark.parametrize(
    ("options", "absent"),
    [
        ({"strata": "city"}, "age or sex"),
        ({"strata": ["city", "sex"]}, "age"),
        ({"baseline": "log(age)"}, "sex"),
        ({"strata": "cell"}, None),
        ({"strata": "sex", "baseline": "decade"}, None),
    ],
)
def test_a_baseline_without_age_or_sex_gets_a_warning(rows, options, absent):
    data = datasets.read_table(rows.assign(cell=rows["sex"] + rows["age"].astype(str), decade=rows["age"] // 10))
    texts = [each for each in fitting.fit_excess(data, **options).warnings if each.code == "baseline-incomplete"]
    assert [f"allow for {absent}," in text for text in texts] == ([True] if absent else [])


@pytest.mark.parametrize("options", [{"strata": "town"}, {"baseline": "town"}, {"modifiers": "town"}])
def test_labels_that_differ_only_in_case_get_a_warning(rows, options):
    data = datasets.read_table(rows.assign(town=np.where(rows["city"] == 1, "Ozyorsk", "OZYORSK")))
    assert "labels-alike" in warned(fitting.fit_excess(data, **options))


def test_the_unexposed_need_no_age_at_exposure_for_a_modifier(rows):
    blank = rows.assign(exposure_age=rows["exposure_age"].where(rows["dose"] > 0))
    options = {"strata": ["sex", "age"], "modifiers": ["exposure_age", "time_since_exposure"]}
    with_blanks, full = (fitting.fit_excess(datasets.read_table(each), **options) for each in (blank, rows))
    assert with_blanks.model.parameters == pytest.approx(full.model.parameters)


def test_a_dispersion_under_1_gets_a_warning():
    data = datasets.read_table(cohort_frame(seed=None))
    assert "underdispersed" in warned(fitting.fit_excess(data, overdispersed=True))
    assert "underdispersed" in warned(fitting.fit_poisson(data.select(sex="male"), overdispersed=True))
    scattered = table([2, 18, 5, 45], 1000, dose=[0, 0, 1, 1])
    assert not warned(fitting.fit_excess(scattered, overdispersed=True))


@pytest.fixture(scope="module")
def leukaemia(validation):
    frame = datasets.read_table(validation("R10CANCR.DAT"), cases="leuk").to_frame(
        ["cases", "person_years", "dose", "index"]
    )
    return datasets.read_table(frame.assign(d=frame["dose"]))


def test_both_maxima_of_report_10_leukaemia_are_found(leukaemia):
    fit = fitting.fit_excess(leukaemia, strata="index", dose_response="linear-quadratic", modifiers="d")
    # By Nelder and Mead's search in scipy, on the likelihood written out by hand.
    assert (fit.deviance, fit.model.parameters["d"]) == pytest.approx((525.248184, 0.523789), abs=1e-5)
    (text,) = [each for each in fit.warnings if each.code == "several-maxima"]
    assert "526.075" in text
    assert all(each.low < each.estimate < each.high for each in fit.parameters.values())


def test_the_threshold_of_report_10_leukaemia_has_a_gap(leukaemia):
    fit = fitting.fit_excess(leukaemia, strata="index", dose_response="threshold")
    assert fit.interval("threshold").high == pytest.approx(0.645, abs=1e-3)
    (text,) = [each for each in fit.warnings if each.code == "confidence-gap"]
    assert "0.192 to 0.3" in text


def test_a_gap_is_where_a_scan_by_hand_finds_it(cli, write):
    """With a threshold held, the baseline and the slope are found by scipy alone."""
    from scipy.optimize import minimize_scalar

    dose, cases = np.array([0, 0.2, 0.4, 0.6, 1, 2, 4]), np.array([100, 118, 150, 100, 128, 220, 400])

    def deviance(threshold):
        def at(slope):
            shape = 1 + slope * np.maximum(dose - threshold, 0)
            return 2 * cases @ np.log(cases / (shape * cases.sum() / shape.sum()))

        return minimize_scalar(at, bounds=(0, 20)).fun

    grid = np.linspace(0, 2, 1001)
    profile = np.array([deviance(each) for each in grid])
    inside = grid[profile < profile.min() + 3.841459]
    file = write(pd.DataFrame({"cases": cases, "person_years": 1e4, "dose": dose}).to_csv(index=False))
    found = cli("excess", file, "--dose-response threshold --format json").json
    threshold = found["parameters"]["threshold"]
    assert (threshold["low"], threshold["high"]) == pytest.approx((inside.min(), inside.max()), abs=3e-3)
    assert ("confidence-gap" in found["note_codes"]) == (np.diff(inside).max() > 0.01)


def test_fits_can_be_pickled():
    matrix = datasets.load_matrix("lss-baseline-male").select(ages=(20, 90))
    for fit in (
        fitting.fit_poisson(matrix),
        fitting.fit_weighted(matrix),
        fitting.bootstrap_gfm(matrix, replicates=50),
    ):
        assert pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()


@pytest.mark.parametrize("second_peak", [0, 1])
def test_the_weighted_fit_tells_of_a_second_minimum(second_peak):
    """An excess at the youngest exposure and another at the oldest can be fitted by a falling or by a rising curve."""
    rows = grid_frame(exposure_age=np.arange(2.5, 50, 5), age=np.arange(52.5, 80, 5), dose=[0, 1])
    peaks = np.exp(-0.3 * (rows["exposure_age"] - 2.5)) + second_peak * np.exp(0.3 * (rows["exposure_age"] - 47.5))
    dip = second_peak * 0.5 * rows["exposure_age"].between(15, 35)
    data = datasets.read_table(rows.assign(person_years=1e4, cases=(400 + 60 * rows["dose"] * (peaks - dip)).round()))
    assert ("several-maxima" in warned(fitting.fit_weighted(data, group="radiogenic"))) == second_peak


@pytest.mark.parametrize("condition", ["sex == 'F'", "sex==2", "'F' != sex", "sex.isin(['F'])", "city == '2'"])
def test_a_comparison_that_can_never_hold_is_refused(rows, condition):
    data = datasets.read_table(rows.assign(sex=rows["sex"].str[0].str.upper()))
    with pytest.raises(InputError, match="is never"):
        fitting.fit_excess(data, baseline=f"log(age) + I({condition})")


def test_conditions_add_up_as_in_r(rows):
    data = datasets.read_table(rows.assign(score=np.searchsorted([50, 60, 70], rows["age"])))
    terms = ("I((age>50) + (log(age)>log(60))+(age > 70))", "score")
    summed, by_hand = (fitting.fit_excess(data, baseline=f"I(sex == 'female') + {term}") for term in terms)
    assert summed.deviance == pytest.approx(by_hand.deviance)


def test_a_modifier_too_far_from_0_for_any_number_is_told_to_be_centred(rows):
    usual = fitting.fit_excess(rows, modifiers="exposure_age")
    far = fitting.fit_excess(rows.assign(born=1e5 - rows["exposure_age"]), modifiers="born")
    assert far.params["born"] == pytest.approx(-usual.params["exposure_age"] / 10)
    assert np.isnan(far.params["dose"])
    with pytest.raises(ConvergenceError, match="Subtract a usual value"):
        _ = far.model


def test_categories_in_milligray_are_told_that_breaks_are_in_gray(rows):
    with pytest.raises(InputError, match="divide them by 1,000"):
        fitting.fit_excess(datasets.read_table(rows), dose_response="categories", dose_breaks=[5, 100, 500])


@pytest.mark.slow
def test_a_ridge_that_runs_out_of_digits_is_no_finite_maximum(pitfalls):
    rows = pd.read_csv(pitfalls / "order.csv")
    terms = {"r": "dose + dose^2; exp=log(age/70); times=sex", "s": "C(plant)"}
    fit = fitting.fit_excess(rows, strata=["sex", "age"], terms=terms, combine="multiplicative")

    # At the end of the ridge, the ERR is without bound in three strata, with a root at 0.2 Gy. Elsewhere it is 0.
    is_unbounded = (rows["age"] == 52) | ((rows["age"] == 81) & (rows["sex"] == "male"))
    rows["weight"] = rows["person_years"] * np.where(is_unbounded, rows["dose"] * (rows["dose"] - 0.2), 1)
    rows = rows[rows["weight"] > 0]
    end = glm("cases ~ C(age):sex + plant", rows, family=Poisson(), exposure=rows["weight"]).fit()
    assert not fit.is_finite
    assert fit.deviance == pytest.approx(end.deviance, abs=1e-3)


@pytest.mark.slow
def test_a_ridge_that_is_lost_in_rounding_gives_no_limit(pitfalls):
    """The ridge is b (dose - 2 dose^2) for men of 81, with any b below 0. Its deviance is 2 above the lowest."""
    terms = {"r": "dose + dose^2; exp=log(age/70); times=sex", "s": "C(plant)"}
    fit = fitting.fit_excess(pitfalls / "ridge.csv", baseline="sex+age", terms=terms)
    assert fit.interval("r.dose").low_status in ("failed", "unbounded")
