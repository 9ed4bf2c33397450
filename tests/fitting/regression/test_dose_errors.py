"""Realisations of the dose, against likelihoods written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import logsumexp
from scipy.stats import chi2, norm

from radepi import InputError, datasets, fitting, models, risk
from radepi.models import Term
from tests.fitting.regression import data
from tests.helpers import codes, limits, warned

NAMES = [f"V{number}" for number in range(1, 9)]
KINDS = ("poisson", "cox", "matched")


def realised(rows, seed=1):
    rng = np.random.default_rng(seed)
    errors = rng.normal(0, 0.2, (1, len(NAMES))) + rng.normal(0, 0.1, (len(rows), len(NAMES)))
    doses = pd.DataFrame(rows[["dose"]].to_numpy() * np.exp(errors), rows.index, NAMES)
    return rows.drop(columns="dose").join(doses)


ROWS = {"poisson": data.cells(0, 6000), "cox": data.people(0, 500), "matched": data.members(0, 150)}
ROWS = {kind: realised(rows.assign(id=range(len(rows)))) for kind, rows in ROWS.items()}
READ = {"poisson": datasets.read_table, "cox": data.cohort, "matched": datasets.read_sets}


def fit(kind, source=None, **options):
    source = datasets.with_realisations(READ[kind](ROWS[kind]), "V1:V8") if source is None else source
    if kind == "poisson":
        return fitting.fit_excess(source, strata=["age"], **options)
    return (fitting.fit_cox if kind == "cox" else fitting.fit_matched)(source, **options)


def log_likelihood(kind, dose, slope):
    rows, ratio = ROWS[kind], 1 + slope * np.asarray(dose)
    if kind == "cox":
        ages = rows.loc[rows["died"] == 1, ["exit"]].to_numpy()
        at_risk = (rows["entry"].to_numpy() < ages) & (ages <= rows["exit"].to_numpy())
        return np.log(ratio[rows["died"] == 1]).sum() - np.log(at_risk @ ratio).sum()
    cases, group = (rows["cases"], rows["age"]) if kind == "poisson" else (rows["case"], rows["set"])
    means = pd.Series(ratio * rows.get("person_years", 1))
    return cases @ np.log(means / means.groupby(group).transform("sum"))


def best(function):
    return minimize_scalar(lambda slope: -function(slope), bounds=(0.01, 20), options={"xatol": 1e-9}).x


def profile(function):
    top = best(function)
    drop = chi2.ppf(0.95, 1) / 2
    return top, *(brentq(lambda slope: function(top) - function(slope) - drop, top, end) for end in (0, 50))


def found(result, name="dose"):
    estimate = result.interval(name)
    return estimate.estimate, *limits(estimate)


@pytest.mark.parametrize("kind", KINDS)
def test_calibration_fits_the_mean_dose(kind):
    result = fit(kind, dose_error="calibration")
    mean = ROWS[kind][NAMES].mean(axis=1)
    assert found(result) == pytest.approx(profile(lambda slope: log_likelihood(kind, mean, slope)), rel=1e-5)
    assert "shared-errors-left-out" in warned(result)
    assert result.effective_realisations is None


@pytest.mark.parametrize("kind", ["cox", "matched"])
def test_mcml_maximises_the_mean_likelihood(kind):
    def mean(slope):
        return logsumexp([log_likelihood(kind, ROWS[kind][name], slope) for name in NAMES], b=1 / len(NAMES))

    result = fit(kind)
    assert found(result) == pytest.approx(profile(mean), rel=1e-5)
    assert result.log_likelihood == pytest.approx(mean(best(mean)))
    assert result.test().statistic == pytest.approx(2 * (mean(best(mean)) - mean(0)))


@pytest.mark.parametrize("kind", KINDS)
def test_fma_mixes_the_normal_distributions_of_the_fits(kind):
    fits = []
    for name in NAMES:
        top = best(lambda slope, name=name: log_likelihood(kind, ROWS[kind][name], slope))
        low, mid, high = (log_likelihood(kind, ROWS[kind][name], top + step) for step in (-1e-3, 0, 1e-3))
        fits.append((top, mid, 1e-3 / np.sqrt(2 * mid - low - high)))
    slopes, heights, errors = np.array(fits).T
    weights = np.exp(heights - logsumexp(heights))
    ends = [brentq(lambda at, p=p: weights @ norm.cdf(at, slopes, errors) - p, -9, 9) for p in (0.025, 0.975)]
    result = fit(kind, dose_error="fma")
    assert found(result) == pytest.approx((weights @ slopes, *ends), rel=1e-4)
    assert result.effective_realisations == pytest.approx(1 / (weights @ weights), rel=1e-4)
    assert fit(kind).effective_realisations == pytest.approx(1 / (weights @ weights), rel=1e-4)
    with pytest.raises(InputError, match="no likelihood to test"):
        result.test()


@pytest.mark.parametrize("kind", KINDS)
def test_equal_realisations_give_the_ordinary_fit(kind):
    rows = ROWS[kind].assign(V2=ROWS[kind]["V1"])
    options = {"terms": {"r": Term("dose", exp="x")}, "baseline": "smoker"}
    plain = fit(kind, READ[kind](rows.assign(dose=rows["V1"])), **options)
    mixed = fit(kind, datasets.with_realisations(READ[kind](rows), "V1,V2"), **options)
    assert found(mixed, "r.dose") == pytest.approx(found(plain, "r.dose"), rel=1e-5)
    assert mixed.effective_realisations == pytest.approx(2)


@pytest.mark.parametrize("seed", range(12))
def test_mcml_profiles_over_an_intercept_with_several_maxima(seed):
    """At one slope, each realisation asks for an intercept of its own. The limits are checked on a grid."""
    rng = np.random.default_rng(seed)
    true = rng.lognormal(-1.2, 0.9, 2000).clip(max=4)
    cases, doses = rng.poisson(0.2 * (1 + true)), true * rng.lognormal(rng.normal(0, 0.4, (6, 1)), 0.1, (6, 2000))

    def height(slope):
        ratios, logs = 1 + slope * doses, np.linspace(-2.6, -0.8, 1801)[:, None]
        return logsumexp(np.log(ratios) @ cases + cases.sum() * logs - np.exp(logs) * ratios.sum(axis=1), axis=1).max()

    table = datasets.read_table(pd.DataFrame({"cases": cases, "person_years": 1}))
    realised = datasets.with_realisations(table, pd.DataFrame(doses.T).add_prefix("V"))
    slope, low, high = found(fitting.fit_excess(realised))
    slopes = np.geomspace(0.1, 8, 200)
    inside = slopes[[height(slope) - height(each) < chi2.ppf(0.95, 1) / 2 for each in slopes]]
    assert max(map(height, slopes)) < height(slope) + 1e-3
    assert low <= inside.min() <= inside.max() <= high
    assert [2 * (height(slope) - height(end)) for end in (low, high)] == pytest.approx([3.8415] * 2, abs=2e-3)


def test_a_dose_in_the_baseline_follows_its_realisations():
    def mean(slope):
        return logsumexp([log_likelihood("cox", np.expm1(slope * ROWS["cox"][name]), 1) for name in NAMES])

    assert fit("cox", baseline="dose").interval("dose").estimate == pytest.approx(best(mean), rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["wide", "long", "mGy"])
def test_a_file_is_matched_by_id_whatever_is_left_out(kind, form, tmp_path):
    rows = ROWS[kind]
    doses = rows[["id", *NAMES]].sample(frac=1, random_state=0)
    if form == "long":
        doses = doses.melt("id", var_name="realisation", value_name="dose")
    elif form == "mGy":
        doses = doses[["id"]].join((1000 * doses[NAMES]).add_suffix(" (mGy)"))
    doses.to_csv(tmp_path / "doses.csv", index=False)
    apart = datasets.with_realisations(READ[kind](rows.drop(columns=NAMES)), tmp_path / "doses.csv")
    together = datasets.with_realisations(READ[kind](rows[rows["x"] > -0.5]), NAMES)
    assert found(fit(kind, apart.where("x > -0.5"))) == pytest.approx(found(fit(kind, together)))


def test_histories_are_lagged_in_every_realisation():
    rows = ROWS["cox"]
    # A dose at 15 with a lag of 5 counts for all, and one at 200 for none.
    history = pd.concat([rows[["id", *NAMES]].assign(age=10), rows[["id", *NAMES]].assign(age=100)])
    cohort = data.cohort(rows.drop(columns=NAMES), dose_history=history, lag=5)
    assert found(fit("cox", datasets.with_realisations(cohort, "V1:V8"))) == pytest.approx(found(fit("cox")))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda doses: doses.iloc[1:], 'no doses for the id "0"'),
        (lambda doses: pd.concat([doses, doses.head(1)]), "stands twice"),
        (lambda doses: doses.assign(V3=-doses["V3"]), "negative"),
        (lambda doses: doses.assign(weight=1), "weight"),
        (lambda doses: doses.assign(year=1960), "change with time"),
        (lambda doses: doses.drop(columns="id").iloc[1:], "by their order"),
        (lambda doses: doses[["id", "V1"]], "two or more"),
        (lambda doses: doses.melt("id", var_name="draw", value_name="dose").iloc[1:], "lacks realisation V1"),
    ],
)
def test_bad_realisations_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        datasets.with_realisations(data.cohort(ROWS["cox"].drop(columns=NAMES)), change(ROWS["cox"][["id", *NAMES]]))


def test_realisations_and_their_method_go_together():
    with pytest.raises(InputError, match="needs realisations"):
        fitting.fit_cox(data.cohort(data.people(0)), dose_error="fma")
    with pytest.raises(InputError, match="does not use the realisations"):
        fit("cox", terms={"s": Term("smoker")})


def test_collapsed_weights_are_told_as_far_as_the_risk():
    rows = ROWS["poisson"]
    shuffled = {name: np.random.default_rng(0).permutation(rows[name]) for name in NAMES[1:]}
    result = fit("poisson", datasets.with_realisations(datasets.read_table(rows.assign(**shuffled)), "V1:V8"))
    assert result.effective_realisations == pytest.approx(1)
    assert "few-realisations" in warned(result)
    assert "few-realisations" in codes(lifetime(result.model).notes)


def lifetime(model, **options):
    scenario = {"sex": "male", "dose": 0.01, "exposure_age": 30, "cause": "all_cancer"}
    return risk.lifetime_risk(model, "icrp-euro-american", **scenario, **options)


@pytest.mark.parametrize("method", ["mcml", "fma"])
def test_lifetime_risk_has_the_limits_of_the_fit(method, tmp_path):
    """With one parameter, the risk is in proportion to it."""
    result = fit("cox", dose_error=method)
    models.save_model(result.model, tmp_path / "model.json")
    lar = lifetime(models.read_model(tmp_path / "model.json"), draws=20_000, seed=1).lar
    slope, low, high = found(result)
    assert np.divide(limits(lar), lar.estimate) == pytest.approx((low / slope, high / slope), rel=0.04)


def test_workers_give_the_same_fit():
    many = ROWS["matched"].join(pd.DataFrame({f"V{n}": ROWS["matched"]["V1"] * (1 + n / 99) for n in range(9, 61)}))
    sets = datasets.with_realisations(datasets.read_sets(many), "V1:V60")
    assert found(fit("matched", sets, jobs=2)) == found(fit("matched", sets))


@pytest.mark.parametrize(
    ("command", "kind"),
    [("excess --strata age", "poisson"), ("cox --entry entry --exit exit --event died", "cox"), ("matched", "matched")],
)
def test_from_the_shell(cli, tmp_path, command, kind):
    ROWS[kind].to_csv(tmp_path / "rows.csv", index=False)
    printed = cli(command, "rows.csv --realisations V1:V8 --dose-error fma --format json").json
    result = fit(kind, dose_error="fma")
    assert printed["effective_realisations"] == pytest.approx(result.effective_realisations)
    assert printed["parameters"]["dose"]["high"] == pytest.approx(found(result)[2])


SMALL = ROWS["poisson"].assign(**{name: ROWS["poisson"][name] / 2 for name in NAMES})


@pytest.mark.parametrize("form", ["suffix", "column of units", "long", "index", "matrix"])
def test_every_way_to_state_a_unit_or_an_id_is_heard(form):
    plain = SMALL.drop(columns=NAMES)
    rows, given = {
        "suffix": (SMALL.rename(columns={name: f"{name}_mgy" for name in NAMES}), "V1_mgy:V8_mgy"),
        "column of units": (SMALL.assign(dose_unit="mGy"), "V1:V8"),
        "long": (plain, SMALL.melt("id", NAMES, "rep", "dose").assign(dose_unit="mGy")),
        "index": (plain, SMALL.set_index("id")[NAMES].iloc[::-1] / 1000),
        "matrix": (plain, SMALL[NAMES].to_numpy() / 1000),
    }[form]
    table = datasets.with_realisations(datasets.read_table(rows), given)
    assert table.values("dose") == pytest.approx(SMALL[NAMES].mean(axis=1) / 1000)


def test_blank_realisations_are_left_out_on_request():
    rows, doses = ROWS["cox"].drop(columns=NAMES), ROWS["cox"][["id", *NAMES]].rename(columns={"id": "worker"})
    doses.loc[3, "V2"] = np.nan
    cohort = datasets.with_realisations(data.cohort(rows, drop_missing=True), doses, id="worker")
    whole = datasets.with_realisations(data.cohort(ROWS["cox"].drop(index=3)), NAMES)
    assert found(fit("cox", cohort)) == pytest.approx(found(fit("cox", whole)))
    with pytest.raises(InputError, match="row 3"):
        datasets.with_realisations(data.cohort(rows), doses, id="worker")


def test_what_is_made_from_the_mean_dose_says_so():
    history = ROWS["cox"][["id", *NAMES]].assign(age=10)
    cohort = datasets.with_realisations(data.cohort(ROWS["cox"].drop(columns=NAMES), dose_history=history), NAMES)
    for made in (datasets.sample_sets(cohort, controls=2), datasets.tabulate(cohort, age_breaks=[0, 100])):
        assert "shared-errors-left-out" in warned(made)
        assert not {"v1", "realised_row"} & set(made.columns)
    categories = [fit("poisson", dose_error=method).by_dose([0.5]).to_frame() for method in ("mcml", "calibration")]
    pd.testing.assert_frame_equal(*categories)


def test_a_log_linear_dose_and_a_prediction_keep_their_skew():
    result = fit("matched", baseline="dose")
    assert result.baseline_parameters["dose"] == result.interval("dose")
    averaged = fit("cox", dose_error="fma", terms={"r": Term("dose", exp="x")})
    predicted = averaged.predict(pd.DataFrame({"dose": [1], "x": 0}))
    assert predicted.iloc[0][["excess_low", "excess_high"]].tolist() == pytest.approx(
        found(averaged, "r.dose")[1:], abs=0.05
    )
