"""A baseline formula has the meaning that it has in R, or is refused with a remedy that gives the right fit.

The expected numbers were printed by R 4.2.2 for the rows of `cells` and `people`. Those of a table come from
``glm(cases ~ FORMULA, poisson, offset = log(person_years))``, and those of a cohort from ``coxph``.
"""

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, datasets, fitting
from tests.helpers import warned

# R's deviance(), by formula.
DEVIANCES = {
    "log(age) %in% grp": 295.517436,
    "x %in% (grp + town)": 851.960853,
    "town * x %in% grp": 848.503818,
    "(x + age) %in% grp": 288.711462,
    "grp/x": 871.306407,
    "(grp + town)/x": 843.624760,
    "grp/town/x": 841.214239,
    "grp:town": 888.653348,
    "grp:x": 875.468649,
    "grp:town:x + x": 851.960853,
    "x + grp - 1": 874.324175,
    "0 + x": 809343.421011,
    "(x - 1) + age": 13104.892336,
    "x + -1": 809343.421011,
    "x - 1 + 1": 878.828732,
    "x - 0": 878.828732,
    "grp:(1 + x)": 875.468649,
    "grp*(1 + x)": 871.306407,
    "(grp + town + x)^2 - grp:town": 848.303813,
    "x + age + -x": 296.796356,
    "grp * (age > 50)": 461.444642,
    "0 + I(age > 50) + grp": 462.441833,
    "x:factor(age > 50)": 878.322328,
    "x:as.numeric(age > 50)": 890.860329,
    "x + x:age + x:grp": 851.706028,
    "sqrt(age) + abs(x)": 298.160668,
    "log(age, 2) + log(k + 1, base=3)": 303.518867,
    "log2(age) + log10(born) + log1p(k) + exp(x)": 300.044767,
    "floor(age/7) + ceiling(x)": 308.548650,
    "round(age) + round(x, 1) + round(born, -1)": 296.390772,
    "pmax(age - 50, 0) + pmin(age, 60, born - 1870)": 347.103909,
    "ifelse(age > 50, log(age), 0)": 438.452427,
    "ifelse(k > 3, 'high', 'low')": 900.816325,
    "ifelse(k, x, -1)": 885.452547,
    "factor(k)": 897.970180,
    "as.factor(k) * x": 874.852104,
    "factor(grp, levels=c('c', 'a', 'b', 'z'))": 896.069289,
    "factor(k %% 3, labels=c('u', 'v', 'u'))": 900.898675,
    "relevel(factor(grp), ref='b')": 896.069289,
    "relevel(factor(k), ref=3)": 897.970180,
    "relevel(factor(k), ref='3')": 897.970180,
    "as.numeric(age > 50) + as.numeric(k)": 467.017891,
    "interaction(grp, town)": 888.653348,
    "interaction(k > 2, grp, drop=TRUE)": 895.419938,
    "poly(age, 3)": 296.617811,
    "poly(age, 2, raw=TRUE)": 297.178278,
    "poly(x, degree=2, raw=T)": 828.628277,
    "scale(age)": 297.605017,
    "scale(age, center=FALSE)": 297.605017,
    "scale(age, center=50, scale=10)": 297.605017,
    "I(scale(age) * scale(age))": 890.269122,
    "ns(age)": 297.605017,
    "ns(age, df=2)": 297.170810,
    "ns(age, 3)": 296.740914,
    "ns(age, df=4)": 296.657490,
    "ns(age, df=5)": 296.659179,
    "splines::ns(log(age), df=7)": 296.042127,
    "ns(age, knots=c(60, 45), Boundary.knots=c(35, 70))": 296.715306,
    "ns(age, df=3, Boundary.knots=c(35, 70))": 296.702688,
    "0 + ns(age, df=4, intercept=TRUE)": 296.740914,
    "ns(age, knots=50)": 297.225565,
    "ns(age, knots=quantile(age, 1:2/3), Boundary.knots=range(age))": 296.740914,
    "grp * ns(age, df=2)": 287.432263,
    "bs(age, df=5)": 296.331141,
    "bs(age, knots=c(60, 45), degree=2)": 296.584375,
    "bs(age, knots=50, Boundary.knots=c(20, 90))": 296.460686,
    "0 + bs(age, df=5, intercept=TRUE)": 296.497178,
    "cut(age, c(0, 50, 60, Inf))": 365.830237,
    "cut(age, breaks=c(-Inf, 50, 60, Inf), right=FALSE)": 366.812975,
    "cut(age, seq(30, 80, by=10), include.lowest=TRUE)": 316.709725,
    "cut(age, seq(from=30, to=80, length.out=6), include.lowest=TRUE, right=FALSE)": 313.297989,
    "cut(age, 4)": 337.225335,
    "cut(age, 5, labels=FALSE)": 317.998568,
    "cut(age, c(0, 10, 50, 100), labels=c('none', 'young', 'old'))": 467.046120,
    "cut(age, quantile(age), include.lowest=TRUE)": 333.268300,
    "I(k %in% c(1, 4)) + I(grp %in% c('a', 'c'))": 900.002953,
    "I(!k %in% 2:4)": 899.313189,
    "I(k + 1 %in% 1:2)": 900.808645,
    "I(age > 50 & k < 2)": 856.115010,
    "I(k == 1 | k == 4 & x > 0)": 897.142421,
    "I(k & born)": 900.919140,
    "I(k > 2 & smokes)": 898.379199,
    "I(!smokes) + I(x * !k)": 897.163240,
    "I(!k > 2 & x > 0)": 890.330145,
    "I(2 * k %% 3) + I(3 * born %/% 7)": 881.863139,
    "I(-k %% 3) + I(k^2 %% 5)": 900.642317,
    "I(-x^2) + I(2^-k) + I(2^x^2)": 850.077350,
    "I((k + 1)^-1)": 900.726237,
    "I(born^6/1e19)": 883.842807,
    "I(smokes + drinks)": 900.922628,
    "I(-(age > 50))": 467.046120,
    "I((age > 50) - smokes + 2L)": 713.269368,
    "exp(smokes)": 898.004854,
    "I(smokes == TRUE)": 898.004854,
    "I(age/max(age)) + I((x - mean(x))^2/sd(x)) + I(k > median(k))": 297.520583,
    "x:I((age > 50) * (k > 2))": 882.814671,
}

# R's coef(), by formula.
COEFFICIENTS = {
    "log(age, 2) + log(k + 1, base=3)": [-9.70586, 0.907067, -0.0015045],
    "factor(grp, levels=c('c', 'a', 'b', 'z'))": [-4.40702, -0.0683644, -0.0619251],
    "relevel(factor(k), ref=3)": [-4.44822, -0.00509658, -0.0442613, 0.0248289, 0.0316178, 0.00281134, -0.0240294],
    "relevel(factor(k), ref='3')": [-4.42339, -0.0299254, -0.0690902, -0.0248289, 0.00678889, -0.0220175, -0.0488583],
    "interaction(grp, town)": [-4.42169, -0.0103311, 0.0164377, -0.110768, -0.0867587, 0.0128842],
    "poly(age, 3)": [-4.51254, 5.50929, -0.0937116, -0.168762],
    "poly(age, 2, raw=TRUE)": [-5.99569, 0.0299393, -5.00748e-05],
    "scale(age)": [-4.51193, 0.354051],
    "scale(age, center=FALSE)": [-5.84295, 1.37999],
    "ns(age, df=2)": [-5.141, 1.4776, 0.925496],
    "ns(age, df=4)": [-5.10489, 0.619441, 0.842219, 1.30091, 1.03388],
    "splines::ns(log(age), df=7)": [-5.06838, 0.312325, 0.41622, 0.697115, 0.787154, 1.00347, 1.11519, 1.10648],
    "ns(age, knots=c(60, 45), Boundary.knots=c(35, 70))": [-5.00137, 0.546046, 1.00231, 0.704694],
    "0 + ns(age, df=4, intercept=TRUE)": [-3.85707, -2.24229, -10.1795, 0.17798],
    "bs(age, df=5)": [-5.06899, 0.0142162, 0.382519, 0.76487, 1.04868, 1.1262],
    "bs(age, knots=c(60, 45), degree=2)": [-5.0939, 0.116794, 0.53705, 0.966977, 1.16075],
    "bs(age, knots=50, Boundary.knots=c(20, 90))": [-5.07586, -0.141057, 0.592092, 1.09743, 1.32427],
    "I(-x^2) + I(2^-k) + I(2^x^2)": [-3.52403, -0.480203, -0.0200299, -0.836519],
    "I(-(age > 50))": [-4.87418, -0.636076],
}


def cells():
    """Arithmetic, and no random numbers, so that the rows are the same under any version of NumPy."""
    row = np.arange(240)
    rows = pd.DataFrame(
        {
            "age": 30 + row * 37 % 101 / 2,
            "grp": np.array(["a", "b", "c"])[row % 3],
            "town": np.array(["p", "q"])[row // 3 % 2],
            "k": row * 5 % 7,
            "x": (row * 11 % 41 - 20) / 20,
            "born": 1900 + row * 7 % 53,
            "smokes": row % 5 < 2,
            "drinks": row % 11 < 5,
            "person_years": 1000 + row * 13 % 17 * 100,
        }
    )
    return rows.assign(cases=rows["age"] ** 2 * rows["person_years"] // 400_000 + row * row % 13 + row % 3)


def people():
    row = np.arange(200)
    entry = 20 + row * 7 % 31
    return pd.DataFrame(
        {
            "entry": entry,
            "exit": entry + 1 + row * 13 % 29,
            "died": (row * row % 7 < 2) * 1,
            "x": row * 11 % 41 / 10,
            "k": row % 3,
        }
    )


@pytest.fixture(scope="module")
def table():
    return datasets.read_table(cells())


@pytest.fixture(scope="module")
def banded():
    """Mean ages, within bands of ten years."""
    start = cells()["age"] // 10 * 10
    return datasets.read_table(cells().assign(age_from=start, age_to=start + 10, band=start))


@pytest.fixture(scope="module")
def followed():
    return datasets.read_cohort(people(), entry="entry", exit="exit", event="died")


def fit(table, formula, **options):
    return fitting.fit_excess(table, baseline=formula, dose_response="none", **options)


def coefficients(fitted):
    return [each.estimate for each in fitted.baseline_parameters.values()]


@pytest.mark.parametrize("formula", DEVIANCES)
def test_the_fit_is_rs(table, formula):
    fitted = fit(table, formula)
    assert fitted.deviance == pytest.approx(DEVIANCES[formula], abs=1e-5)
    if formula in COEFFICIENTS:
        assert coefficients(fitted) == pytest.approx(COEFFICIENTS[formula], rel=2e-5)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("I(x^2) + I(x**2) + np.log(age/70)", ["I(x ** 2)", "np.log(age / 70)"]),
        ("I((age>50)+(k>2))", ["I(1 * (age > 50) + (k > 2))"]),
        ("I((age>50)&(k>2)) + {x+k}", ["I((age > 50) & (k > 2))", "x + k"]),
        ("x:town + town", ["town[T.q]", "x:town[p]", "x:town[q]"]),
        ("C(k // 4) + C(town, contr.sum)", ["C(k // 4)[T.1]", "C(town, contr.sum)[S.p]"]),
        ("poly(x,2,raw=True)", ["poly(x, 2, raw=True)[0]", "poly(x, 2, raw=True)[1]"]),
        ("ns(age,df=2)", ["ns(age, df=2)[1]", "ns(age, df=2)[2]"]),
        ("cut(age, c(0,50,Inf))", ["cut(age, c(0, 50, Inf))[T.(50,Inf]]"]),
        ("as.numeric(k %in% 1:2)", ["as.numeric(k %in% 1:2)"]),
        ("I((k & smokes) == 0) + I(k & smokes == 0)", ["I(k & smokes == 0)", "(I(k & smokes == 0))"]),
    ],
)
def test_the_names_of_parameters(table, formula, names):
    assert list(fit(table, formula).baseline_parameters) == ["Intercept", *names]


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("I(40 < age < 60)", "I(age > 40 & age < 60)"),
        ("I(age.clip(40, 60))", "pmin(pmax(age, 40), 60)"),
        ("I(age.apply(lambda a: 1 if a > 50 else 0))", "(age > 50)"),
        ("bs(age, df=4, lower_bound=20, upper_bound=90)", "bs(age, df=4, Boundary.knots=c(20, 90))"),
    ],
)
def test_pythons_spellings_give_the_same_fit(table, formula, same):
    assert coefficients(fit(table, formula)) == pytest.approx(coefficients(fit(table, same)))


def test_a_column_may_have_a_dot_a_space_or_the_name_of_a_function():
    renamed = datasets.read_table(cells().rename(columns={"k": "c", "grp": "risk.group", "x": "my x"}))
    formula = "I(c %in% c(1, 4)) + I(risk.group %in% c('a', 'c'))"
    assert fit(renamed, formula).deviance == pytest.approx(DEVIANCES["I(k %in% c(1, 4)) + I(grp %in% c('a', 'c'))"])
    assert fit(renamed, "sqrt(age) + abs(`my x`)").deviance == pytest.approx(DEVIANCES["sqrt(age) + abs(x)"])


@pytest.mark.parametrize(
    ("formula", "advice", "remedy"),
    [
        ("x:I(age > 50)", "factor(I(age > 50))", "x:factor(age > 50)"),
        ("x:(age > 50)", "as.numeric(I(age > 50))", "x:as.numeric(age > 50)"),
        ("x:age + x:grp", "Add the term x.", "x + x:age + x:grp"),
        ("max(age - 50, 0)", "pmax()", "pmax(age - 50, 0) + pmin(age, 60, born - 1870)"),
        ("min(age, 60)", "pmin()", "pmax(age - 50, 0) + pmin(age, 60, born - 1870)"),
        ("I(age > 50 && k < 2)", "Write &.", "I(age > 50 & k < 2)"),
        ("age > 50 & k < 2", "I(age > 50)", "I(age > 50 & k < 2)"),
        ("I(~k %in% 2:4)", "write !", "I(!k %in% 2:4)"),
        ("k %in% c(1, 4)", "I(x %in% c(1, 2))", "I(k %in% c(1, 4)) + I(grp %in% c('a', 'c'))"),
        ("relevel(k, ref=3)", "relevel(factor(x), ref='2')", "relevel(factor(k), ref='3')"),
        (
            "cut(age, 50, 60)",
            "cut(x, c(-Inf, 50, 60, Inf), right=FALSE)",
            "cut(age, breaks=c(-Inf, 50, 60, Inf), right=FALSE)",
        ),
        ("cut(age, seq(30, 80, by=10))", "include.lowest=TRUE", "cut(age, seq(30, 80, by=10), include.lowest=TRUE)"),
        ("cut(age, c(40, 50, 60, 70))", "Widen the breaks", "cut(age, c(0, 50, 60, Inf))"),
        ("s(age)", "ns(x, df=4)", "ns(age, df=4)"),
        ("pspline(age)", "ns(x, df=4)", "ns(age, df=4)"),
        ("rcs(age, c(35, 45, 60, 70))", "outer two knots", "ns(age, knots=c(60, 45), Boundary.knots=c(35, 70))"),
        ("ns(age, df=3, knots=50)", "Give one of them", "ns(age, knots=50)"),
        ("(1 | k)", "factor(group)", "factor(k)"),
    ],
)
def test_a_refusal_names_a_formula_whose_fit_is_rs(table, formula, advice, remedy):
    with pytest.raises(InputError) as refusal:
        fit(table, formula)
    assert advice in str(refusal.value)
    assert fit(table, remedy).deviance == pytest.approx(DEVIANCES[remedy], abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("lspline(age)", r"no function lspline\(\)\. The functions are abs, .* sqrt"),
        ("is.na(age)", r"no function is\.na\(\)"),
        ("make.names(grp)", r"no function make\.names\(\)"),
        ("log(weight)", 'no column "weight". The columns are'),
        ("x - weight", 'no column "weight"'),
        ("Surv(age, cases) ~ x", r"read_cohort\(\.\.\., entry="),
        ("cluster(grp)", "no robust variances"),
        ("lag(x)", "shift the rows"),
        ("exp10(x)", r"I\(10\^x\)"),
        ("grp:(age - 50)", "50 is not a term"),
        ("1 * (age > 50)", "R would drop both"),
        ("k %% 2", "arithmetic inside I"),
        ("age^0.5", "takes a whole number"),
        ("0 + I(age > 50)", "another where it does not"),
        ("I(age - age[1])", "R counts from 1"),
        ("I(age:x)", "For a product"),
        ("as.numeric(grp)", "has categories"),
        ("I(grp %in% c('a', 'd'))", "is never 'd'"),
        ("I(factor(k) %in% c(1, 2))", "labels with numbers"),
        ("factor(grp, levels=c('a', 'b'))", "not among the levels"),
        ("factor(sqrt(x))", "no value"),
        ("C(np.sqrt(k - 1))", "no level"),
        ("relevel(grp, ref='d')", "no row has the level"),
        ("cut(age, 52.5)", "count of intervals"),
        ("ns(pmax(age, 60), df=3)", "falls on a boundary knot"),
        ("ns(age, knots=90)", "knot lies outside"),
        ("ns(log(k), df=2)", "not finite"),
        ("bs(age, df=4, Boundary.knots=c(35, 70))", "extrapolation='extend'"),
        ("poly(smokes, 2)", "degree must be less"),
        ("log(age", "is missing"),
        ("x +", "a term is missing"),
    ],
)
def test_other_refusals(table, formula, message):
    with pytest.raises(InputError, match=message):
        fit(table, formula)


def test_an_extended_spline_is_rs(table):
    fitted = fit(table, "bs(age, df=5, extrapolation='extend')")
    assert fitted.predict(pd.DataFrame({"age": [25, 90]}))["rate"].tolist() == pytest.approx([0.006535872, 0.02053144])


def test_an_offset_is_a_term_that_is_held(table):
    with pytest.raises(InputError, match="hold its coefficient at 1 with fixed="):
        fit(table, "age + offset(x)")
    assert fit(table, "age + x", fixed={"x": 1}).deviance == pytest.approx(1870.055668)


@pytest.mark.parametrize(
    ("formula", "flag"), [("offset(x)", "--fix"), ("strata(k)", "--strata"), ("Surv(x)", "--exit")]
)
def test_the_shell_is_told_its_own_options(table, shell_wording, formula, flag):
    with pytest.raises(InputError, match=flag):
        fit(table, formula)


def test_a_difference_between_terms_gets_a_warning(table):
    assert "no-effect" in warned(fit(table, "born - age"))
    assert "no-effect" not in warned(fit(table, "x * age - x:age - 1"))


@pytest.mark.parametrize(
    ("formula", "rates"),
    [
        ("ns(age, df=4)", [0.005483666, 0.008958761, 0.009727191, 0.02425492]),
        ("cut(age, c(0, 50, 60, Inf))", [0.007641348, 0.007641348, 0.007641348, 0.01612463]),
        ("poly(age, 3)", [0.005541814, 0.008979198, 0.009705598, 0.02189786]),
    ],
)
def test_new_rows_get_rs_rates(table, formula, rates):
    """The first and the last age lie beyond the fitted ones, and 50 is a break."""
    predicted = fit(table, formula).predict(pd.DataFrame({"age": [25, 47, 50, 90]}))
    assert predicted["rate"].tolist() == pytest.approx(rates, rel=1e-6)


@pytest.mark.parametrize(
    "formula",
    ["cut(age, 4)", "relevel(factor(k), ref=3)", "interaction(grp, town)", "factor(k %% 3, labels=c('u', 'v', 'u'))"],
)
def test_one_new_row_keeps_the_levels_of_the_fit(table, formula):
    fitted = fit(table, formula)
    predicted = fitted.predict(cells().iloc[[100]].astype({"k": float}))
    assert predicted["rate"].item() == pytest.approx(np.asarray(fitted.fitted_rates())[100])


@pytest.mark.parametrize(
    ("formula", "age"), [("cut(age, 4)", 90), ("cut(age, c(0, 10, 50, 100))", 5), ("factor(age > 0)", 0)]
)
def test_a_new_row_without_a_fitted_level_is_refused(table, formula, age):
    with pytest.raises(InputError, match="fails"):
        fit(table, f"x + {formula}").predict(pd.DataFrame({"age": [age], "x": 0}))


@pytest.mark.parametrize(
    "formula", ["factor({})", "as.factor({})", "relevel(factor({}), ref='50')", "interaction(town, {})"]
)
def test_categories_of_mean_ages_are_their_bands(banded, formula):
    by_age, by_band = (fit(banded, formula.format(column)) for column in ("age", "band"))
    assert coefficients(by_age) == pytest.approx(coefficients(by_band))


@pytest.mark.parametrize(
    ("formula", "straddles"),
    [
        ("cut(age, c(0, 50, Inf), right=FALSE)", False),
        ("cut(age, c(0, 52, Inf))", True),
        ("cut(age, 3)", True),
        ("I(age > 52 & k %in% 1:3)", True),
        ("ceiling(age / 7)", True),
        ("I(age %/% 7)", True),
    ],
)
def test_a_step_inside_a_band_gets_a_warning(banded, formula, straddles):
    assert ("inexact-cut" in warned(fit(banded, formula))) == straddles


def test_a_cox_baseline_is_rs(followed):
    fitted = fitting.fit_cox(followed, terms={}, baseline="ns(x, knots=c(1, 2)) + sqrt(x) %in% factor(k)")
    assert fitted.log_likelihood == pytest.approx(-341.9460585, abs=1e-6)
    expected = [2.2091919, 4.6867805, 2.7282041, -2.0429075, -2.0806037, -2.1322012]
    assert coefficients(fitted) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("formula", "advice", "remedy", "log_likelihood"),
    [
        ("x + tt(x)", r"x:log\(age\)", {"baseline": "x + x:log(age)"}, -342.4188104),  # R's tt is x * log(t)
        ("x + strata(k)", "strata=", {"baseline": "x", "strata": ["k"]}, -250.4233856),
    ],
)
def test_the_remedies_for_coxphs_special_terms(followed, formula, advice, remedy, log_likelihood):
    with pytest.raises(InputError, match=advice):
        fitting.fit_cox(followed, terms={}, baseline=formula)
    assert fitting.fit_cox(followed, terms={}, **remedy).log_likelihood == pytest.approx(log_likelihood, abs=1e-6)


def test_a_cox_spline_takes_its_knots_from_the_cohort(followed):
    """Four of the people are in no risk set, and count towards the quantiles as they do in R."""
    fitted = fitting.fit_cox(followed, terms={}, baseline="ns(x, df=3) + factor(k)")
    assert fitted.log_likelihood == pytest.approx(-342.1194699, abs=1e-6)
    expected = [0.179942762, -0.246728331, -0.084652493, -0.119770406, -0.158406296]
    assert coefficients(fitted) == pytest.approx(expected, rel=1e-4)
