"""What matrices and their fits refuse or question, and the routes that ordinary data do not take."""

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, datasets, fitting
from radepi.datasets import RateMatrix
from radepi.models import PowerLaw

pytestmark = pytest.mark.filterwarnings("ignore::radepi.RadepiWarning")

AGES = [45, 55, 65, 75]
EXPOSURE_AGES = [10, 20, 30]
DEATHS = np.array([[10, 12, 9], [30, 24, 33], [61, 70, 55], [120, 131, 110]])
YEARS = np.full(DEATHS.shape, 10_000.0)
RATES = DEATHS / YEARS


def counted(deaths=DEATHS, years=YEARS, **options):
    return RateMatrix.from_counts(deaths, years, ages=AGES, exposure_ages=EXPOSURE_AGES, sex="male", **options)


def rates_only(rates=RATES, **fields):
    return RateMatrix(rates, **{"ages": AGES, "exposure_ages": EXPOSURE_AGES, "sex": "male", **fields})


def wide(values, columns=EXPOSURE_AGES):
    return pd.DataFrame(values, AGES, columns)


def codes(result):
    return {note.code for note in result.notes}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rates_only(ages=["40-49"] * 4), "ages must be numbers"),
        (lambda: rates_only(RATES.T), "a row for each age"),
        (lambda: rates_only(age_bands=[[40, 50]]), "a lower and an upper end"),
        (lambda: rates_only(ages=AGES[::-1]), "above 0 and increase"),
        (lambda: rates_only(-RATES), "negative or infinite"),
        (lambda: rates_only(mean_dose=0.2), "a mean dose goes with a radiogenic one"),
        (lambda: rates_only(baseline=rates_only()), "can only accompany a radiogenic one"),
        (lambda: rates_only(person_years=0 * YEARS), "age 45 after exposure at 10 has a rate but no person-years"),
        (lambda: rates_only().select(ages=(0, 20)), "no observed band lies within ages 0 to 20"),
        (lambda: datasets.read_matrix(wide(DEATHS), person_years_matrix=wide(YEARS), per=1000), "plain counts"),
        (
            lambda: datasets.read_matrix(wide(DEATHS), person_years_matrix=wide(YEARS), group="radiogenic"),
            "needs the counts of the unexposed too",
        ),
        (lambda: datasets.read_matrix(pd.DataFrame(RATES, columns=EXPOSURE_AGES)), "so on for its index"),
        (lambda: datasets.radiogenic_matrix(counted().to_table(), counted(), 0.2), "is a table"),
        (lambda: fitting.compare(counted(), []), "nothing to compare"),
        (lambda: fitting.cross_validate(rates_only()), "deals out cases"),
        (lambda: fitting.sweep(rates_only(group="radiogenic"), methods=["poisson"]), "needs its baseline and the"),
        (lambda: fitting.fit_poisson([counted(), counted(mean_dose=0.2)]), "Fit a group by itself"),
        (lambda: fitting.gfm_bias(PowerLaw(1e-9, 0, 4)), "not a PowerLaw"),
        (lambda: fitting.likelihood_ratio(counted(), counted()), "a RateMatrix cannot be tested"),
    ],
)
def test_what_cannot_be_right_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "code"),
    [
        (lambda: counted(years=2 * DEATHS), "unit-doubtful"),  # half of the people die each year
        (lambda: fitting.fit_gfm(counted(), dose_cuts=(0.01, 2)), "no-effect"),
        (lambda: fitting.fit_poisson(counted(), baseline_shape="quadratic"), "no-effect"),
        (lambda: fitting.fit_poisson(rates_only(), overdispersed=True), "no-effect"),
        (lambda: fitting.compare(rates_only(group="radiogenic")), "part-failed"),
    ],
)
def test_what_is_doubtful_or_unused_gets_a_warning(call, code):
    assert code in codes(call())


def test_counts_of_one_group_alone_are_dropped_from_a_difference():
    excess = datasets.radiogenic_matrix(rates_only(), counted(2 * DEATHS), mean_dose=0.5)
    assert not excess.has_counts
    np.testing.assert_allclose(excess.rates, 2 * RATES)  # (2 r - r) / 0.5


def test_given_bands_replace_labels_that_are_their_starts_or_are_no_ages():
    bands = [(10, 20), (20, 30), (30, 40)]
    matrix = RateMatrix.from_counts(wide(DEATHS), wide(YEARS), exposure_ages=bands)
    assert matrix.exposure_ages.tolist() == [15, 25, 35]
    words = ["young", "middle", "old"]
    matrix = RateMatrix.from_counts(wide(DEATHS, words), wide(YEARS, words), exposure_ages=bands)
    assert matrix.exposure_ages.tolist() == [15, 25, 35]


def test_the_limits_of_a_bootstrap_prediction_are_percentiles_of_the_replicates_curves():
    fit = fitting.bootstrap_gfm(counted(), replicates=200)
    rate_30_70, a, b = fit.model.replicates.T
    curves = rate_30_70 * np.exp(a * (20 - 30)) * (50 / 70) ** b
    predicted = fit.predict(pd.DataFrame({"exposure_age": [20], "age": [50]}), level=0.9)
    np.testing.assert_allclose(predicted[["rate_low", "rate_high"]].iloc[0], np.quantile(curves, [0.05, 0.95]))


def test_residuals_show_no_cases_where_none_were_counted():
    residuals = fitting.fit_poisson(rates_only()).residuals()
    assert "cases" not in residuals
    # The scale is estimated from these residuals, so their squares sum to 12 cells less 3 parameters.
    assert (residuals["pearson"] ** 2).sum() == pytest.approx(9)


def test_the_level_of_an_excess_that_may_be_zero_has_no_standard_error():
    signs = np.array([[1, -1, 1], [-1, 1, 1], [1, 1, -1], [1, -1, 1]])
    fit = fitting.fit_weighted(rates_only(signs * RATES, group="radiogenic", baseline=rates_only()))
    assert abs(fit.params["rate_30_70"]) < 1.96 * fit.bse["rate_30_70"]
    assert np.isnan(fit.cov_params()["A"]).all()
    assert np.isnan(fit.cov_params().loc["A"]).all()
