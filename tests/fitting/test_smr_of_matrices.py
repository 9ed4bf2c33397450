import numpy as np
import pandas as pd
import pytest

from radepi import InputError, datasets, fitting, models
from tests.core_job import AGES, BANDS, EXPOSED, EXPOSURE_AGES, UNEXPOSED, YEARS, matrix, wide, write_files
from tests.helpers import table, warned

SMALLER = YEARS * np.linspace(0.5, 1.5, 12).reshape(4, 3)
EXPECTED = (SMALLER * UNEXPOSED / YEARS).sum()


def test_cell_by_cell():
    result = fitting.smr_table(matrix(EXPOSED, SMALLER), matrix(), by=["age"])
    assert (result.overall.observed, result.overall.expected) == (EXPOSED.sum(), pytest.approx(EXPECTED))
    np.testing.assert_allclose(result.to_frame()["expected"], (SMALLER * UNEXPOSED / YEARS).sum(axis=1))
    assert warned(result) == ["fitted-reference"] and "taken as known" in result.warnings[0]


def test_every_form_of_the_cohort_and_of_the_reference():
    cohort = matrix(EXPOSED, SMALLER)
    pairs = [
        (cohort, wide(UNEXPOSED / YEARS)),
        (cohort, matrix().without_counts()),
        (cohort.to_table(), matrix()),
        (cohort.to_frame().assign(sex="male"), matrix()),
    ]
    assert [fitting.smr_table(*pair).overall.expected for pair in pairs] == pytest.approx([EXPECTED] * 4)
    from_frames = fitting.smr_table(wide(EXPOSED), matrix(), person_years_matrix=wide(SMALLER), sex="male")
    assert from_frames.overall.expected == pytest.approx(EXPECTED)


def test_against_rates_by_age():
    rates = datasets.read_rates(wide(0)[[]].reset_index().assign(rate=[3, 7, 14, 28]), per=1000)
    assert fitting.smr_table(matrix(), rates).overall.expected == pytest.approx(
        YEARS.sum(axis=1) @ [3, 7, 14, 28] / 1000
    )


def test_against_a_fit_its_model_or_its_file(tmp_path):
    fit = fitting.fit_poisson(matrix())
    models.save_model(fit, tmp_path / "fit.json")
    # A Poisson fit with a constant expects as many cases as it was given.
    for reference in (fit, fit.model, {"male": fit}, tmp_path / "fit.json"):
        assert fitting.smr_table(matrix(EXPOSED), reference).overall.expected == pytest.approx(UNEXPOSED.sum())
    older = matrix(EXPOSED, ages=["70-79", "80-89", "90-99", "100-109"])
    assert "beyond-fitted-ages" in warned(fitting.smr_table(older, fit))
    assert "beyond-fitted-exposure-ages" in warned(fitting.smr_table(matrix(exposure_ages=[0, 1, 2]), fit))


def test_cells_without_a_reference_rate_are_counted():
    result = fitting.smr_table(matrix(EXPOSED), matrix(UNEXPOSED[1:], YEARS[1:], ages=BANDS[1:]))
    assert (result.overall.observed, result.overall.expected) == (EXPOSED[1:].sum(), pytest.approx(UNEXPOSED[1:].sum()))
    assert "cells-unmatched" in warned(result) and "3 rows, 1,044 cases, 240,000.0 person-years" in result.notes[0]


def test_a_tables_finer_rows_take_the_rate_of_the_cell_around_them():
    rows = table([5, 6], [1000, 2000], age=["50-54", "65-69"], exposure_age=[3.2, 33], sex="male")
    reference = matrix(exposure_ages=["0-19", "20-29", "30-49"])
    assert fitting.smr_table(rows, reference).overall.expected == pytest.approx(281 / 90 + 2 * 386 / 60)
    with pytest.raises(InputError, match="does not lie in one band"):
        fitting.smr_table(rows, matrix())  # central ages alone do not say where 33 belongs
    with pytest.raises(InputError, match="does not lie in one band"):
        fitting.smr_table(table([5], 1000, age=["55-64"], exposure_age=10, sex="male"), matrix())


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (lambda: matrix(sex="female"), "same sex"),
        (lambda: matrix(cause="lung"), "one endpoint"),
        (lambda: matrix(exposure_ages=[10, 30, 40]), "same bands"),
        (lambda: fitting.fit_poisson(matrix(sex="female")), "no baseline model for this row's sex"),
        (lambda: {"male": fitting.fit_poisson(matrix(sex="female"))}, "is for females"),
        (lambda: datasets.radiogenic_matrix(matrix(), matrix(EXPOSED), 1), "need a baseline"),
        (lambda: "icrp103-solid-mortality-ear", "need a baseline model"),
    ],
)
def test_a_reference_that_does_not_match_is_refused(reference, message):
    with pytest.raises(InputError, match=message):
        fitting.smr_table(matrix(EXPOSED, cause="solid"), reference())


def test_rates_alone_have_no_observed_number():
    with pytest.raises(InputError, match="rates only"):
        fitting.smr_table(datasets.RateMatrix(EXPOSED / YEARS, AGES, EXPOSURE_AGES), matrix())


def test_in_the_shell_each_remedy_leads_to_the_right_number(cli):
    write_files()
    command = "smr exposed.csv --reference unexposed.csv --sex male --format json"
    for flag in ("--person-years-matrix", "--reference-person-years"):
        run = cli(command)
        assert (run.code, flag in run.err) == (2, True)
        command += f" {flag} years.csv"
    assert cli(command).json["smr"]["estimate"] == pytest.approx(EXPOSED.sum() / UNEXPOSED.sum())
    cli("fit unexposed.csv --person-years-matrix years.csv --sex male --method poisson --save fit.json")
    of_fit = cli("smr exposed.csv --person-years-matrix years.csv --sex male --reference fit.json --format json")
    assert of_fit.json["expected"] == pytest.approx(UNEXPOSED.sum())


def test_the_two_groups_of_a_radiogenic_matrix_are_not_added_up():
    excess = datasets.radiogenic_matrix(matrix(), matrix(EXPOSED), 1)
    for call in (fitting.smr_table, fitting.standardise):
        with pytest.raises(InputError, match="difference of two groups"):
            call(excess, matrix())


def test_a_model_for_one_sex_goes_before_one_for_any_in_either_order():
    men, anyone = fitting.fit_poisson(matrix()), fitting.fit_poisson(matrix(EXPOSED, sex="both"))
    for reference in ({"male": men, None: anyone}, {None: anyone, "male": men}):
        assert fitting.smr_table(matrix(), reference).overall.expected == pytest.approx(UNEXPOSED.sum())
    with pytest.raises(InputError, match="this row's sex"):
        fitting.smr_table(matrix(sex="female"), {None: men})


def test_the_interval_with_the_error_of_the_reference():
    # With one cell the SMR is a rate ratio, whose log has the variance 1 / 60 + 1 / 50.
    layout = {"ages": [65], "exposure_ages": [30], "sex": "male"}
    exposed, unexposed = (matrix([[n]], [[years]], **layout) for n, years in ((60, 8000), (50, 10_000)))
    wider = fitting.smr_table(exposed, unexposed).with_reference_error
    half = 1.959964 * np.sqrt(1 / 60 + 1 / 50)
    assert (wider.low, wider.estimate, wider.high) == pytest.approx(1.5 * np.exp([-half, 0, half]))
    assert fitting.smr_table(exposed, unexposed.without_counts()).with_reference_error is None

    # With several, var E adds up over the cells.
    variance = 1 / EXPOSED.sum() + ((SMALLER / YEARS) ** 2 * UNEXPOSED).sum() / EXPECTED**2
    wider = fitting.smr_table(matrix(EXPOSED, SMALLER), matrix(), by=["age"]).with_reference_error
    assert np.log(wider.high / wider.estimate) == pytest.approx(1.959964 * np.sqrt(variance))


def test_a_filtered_frame_of_rates_is_read_as_rates():
    by_age = wide(0)[[]].reset_index().assign(rate_per_1000=[3, 7, 14, 28])
    rates = pd.concat([by_age.assign(sex=sex) for sex in ("female", "male")], ignore_index=True)
    for frame in (rates[rates["sex"] == "male"], rates.iloc[::-1]):
        expected = fitting.smr_table(matrix(), frame).overall.expected
        assert expected == pytest.approx(YEARS.sum(axis=1) @ [3, 7, 14, 28] / 1000)


def test_a_long_table_of_counts_is_matched_on_its_bands_of_age_at_exposure():
    def long(cases, years):
        cells = pd.DataFrame({"cases": wide(cases).stack(), "person_years": wide(years).stack()})
        cells = cells.rename_axis(["age", "exposure_age"]).reset_index()
        return cells.assign(exposure_age=["10-19", "20-29", "30-39"] * 4, sex="male")

    expected = fitting.smr_table(long(EXPOSED, SMALLER), long(UNEXPOSED, YEARS)).overall.expected
    assert expected == pytest.approx(EXPECTED)


def test_cases_without_their_person_years_get_a_remedy_that_serves_every_function():
    for call in (
        lambda: fitting.smr_table(matrix(EXPOSED), wide(UNEXPOSED)),
        lambda: fitting.smr_table(wide(EXPOSED), matrix()),
        lambda: datasets.radiogenic_matrix(wide(UNEXPOSED), wide(EXPOSED), 0.5),
    ):
        with pytest.raises(InputError, match=r"RateMatrix\.from_counts"):
            call()
