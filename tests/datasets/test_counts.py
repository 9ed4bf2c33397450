"""Matrices of counts: every way of making one gives the same matrix, and gets the same checks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from radepi import InputError, RadepiWarning, datasets, fitting
from radepi.datasets import RateMatrix
from tests.core_job import AGES, BANDS, EXPOSED, EXPOSURE_AGES, UNEXPOSED, YEARS, matrix, wide
from tests.helpers import codes, warned

RATES = UNEXPOSED / YEARS


def changed(values, value, cell=(1, 2)):
    values = np.array(values, float)
    values[cell] = value
    return values


@given(seed=st.integers(0, 10**6), rows=st.integers(2, 6), columns=st.integers(2, 5))
@settings(max_examples=15)
def test_arrays_frames_files_and_a_table_give_one_matrix(tmp_path_factory, seed, rows, columns):
    rng = np.random.default_rng(seed)
    years = rng.uniform(1e3, 1e4, (rows, columns)).round(2)
    years[0, -1] = np.nan
    cases = np.where(np.isnan(years), np.nan, rng.poisson(3, years.shape))
    starts, exposure_starts = 50 + 10 * np.arange(rows), 10 * np.arange(columns)
    ages, exposure_ages = ([f"{low}-{low + 9}" for low in each] for each in (starts, exposure_starts))
    frames = [pd.DataFrame(values, pd.Index(ages, name="age"), exposure_ages) for values in (cases, years)]
    files = [tmp_path_factory.getbasetemp() / f"counts{index}.csv" for index in range(2)]
    for frame, path in zip(frames, files, strict=True):
        frame.to_csv(path)
    long = pd.DataFrame({"cases": frames[0].stack(), "person_years": frames[1].stack()}).dropna()
    long = long.rename_axis(["age", "exposure_age"]).reset_index().assign(sex="male")
    intervals = [pd.IntervalIndex.from_arrays(each, each + 10, closed="left") for each in (starts, exposure_starts)]
    pivots = long.pivot_table(["cases", "person_years"], "age", "exposure_age", "sum", margins=True)

    ways = {
        "frames": RateMatrix.from_counts(*frames, sex="male"),
        "shuffled": RateMatrix.from_counts(frames[0].iloc[::-1], frames[1].iloc[:, ::-1], sex="male"),
        "ages in a column": RateMatrix.from_counts(*(frame.reset_index() for frame in frames), sex="male"),
        "intervals": RateMatrix.from_counts(*(pd.DataFrame(each, *intervals) for each in (cases, years)), sex="male"),
        "with margins": RateMatrix.from_counts(pivots["cases"], pivots["person_years"], sex="male"),
        "a frame and an array": RateMatrix.from_counts(frames[0], years, sex="male"),
        "zeros": RateMatrix.from_counts(*(frame.fillna(0) for frame in frames), sex="male"),
        "files": RateMatrix.from_counts(*files, sex="male"),
        "reader": datasets.read_matrix(files[0], person_years_matrix=files[1], sex="male"),
        "table": datasets.to_matrix(long, age_width=10, band_width=10),
    }
    first = RateMatrix.from_counts(cases, years, ages=ages, exposure_ages=exposure_ages, sex="male")
    np.testing.assert_allclose(first.rates, cases / years)
    assert (first.ages.tolist(), first.exposure_ages.tolist()) == (list(starts + 5), list(exposure_starts + 5))
    for way, other in ways.items():
        pd.testing.assert_frame_equal(other.to_table().to_frame(), first.to_table().to_frame(), obj=way)
        assert warned(other) == [], way


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cases": changed(UNEXPOSED, -1)}, 'row 60-69: "-1" in "40" is negative'),
        ({"cases": changed(UNEXPOSED, 2.5)}, "not a whole number"),
        ({"cases": changed(UNEXPOSED, np.nan)}, "row 60-69: a blank .* Write 0"),
        ({"years": changed(YEARS, 0)}, '"386" in "40" has cases, but no person-years'),
        ({"years": changed(YEARS, np.inf)}, "not a finite number"),
        ({"years": YEARS / 1000}, "in thousands"),
        ({"cases": YEARS, "years": UNEXPOSED}, "not swapped"),
        ({"years": YEARS[:3]}, "4 rows and the person-years 3"),
        ({"cases": UNEXPOSED.ravel()}, "a table of numbers"),
        ({"ages": None}, "Give ages="),
        ({"ages": ["50-59", "55-69", "70-79", "80-89"]}, "overlaps"),
        ({"ages": [1955, 1965, 1975, 1985]}, "not an age"),
        ({"exposure_ages": ["0-19", "10-29", "30-39"]}, "overlaps"),
        ({"exposure_ages": [10, 10, 40]}, "twice"),
        ({"cases": UNEXPOSED.T, "years": YEARS.T, "ages": EXPOSURE_AGES, "exposure_ages": AGES}, "no attained age"),
        ({"cases": wide(UNEXPOSED).T, "years": wide(YEARS).T, "ages": None, "exposure_ages": None}, "Transpose"),
        ({"cases": wide(UNEXPOSED), "years": wide(YEARS), "ages": AGES[::-1]}, "in their order"),
        ({"cases": wide(UNEXPOSED), "years": wide(YEARS).iloc[::-1]}, "labelled differently"),
        ({"cases": wide(UNEXPOSED), "years": wide(YEARS).iloc[1:], "ages": None}, "same rows and columns"),
        ({"cases": wide(UNEXPOSED), "years": wide(YEARS), "exposure_ages": [20, 35, 45]}, "have 10, 25, 40"),
        ({"mean_dose": 200}, "mean dose in Gy"),
        ({"group": "radiogenic"}, "radiogenic_matrix"),
    ],
)
def test_counts_that_cannot_be_right_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        matrix(**options)


def as_file(rates, ages, exposure_ages, tmp_path):
    pd.DataFrame(rates, pd.Index(ages, name="age"), exposure_ages).to_csv(tmp_path / "rates.csv")
    return datasets.read_matrix(tmp_path / "rates.csv", per=1, sex="male")


WAYS = {
    "constructor": lambda rates, ages, exposure_ages, _: RateMatrix(rates, ages, exposure_ages),
    "copy": lambda rates, ages, exposure_ages, _: replace(
        RateMatrix(RATES, AGES, EXPOSURE_AGES),
        rates=rates,
        ages=ages,
        exposure_ages=exposure_ages,
        age_bands=np.empty((0, 2)),
    ),
    "frame": lambda rates, ages, exposure_ages, _: datasets.read_matrix(pd.DataFrame(rates, ages, exposure_ages)),
    "file": as_file,
}


@pytest.mark.parametrize("make", WAYS.values(), ids=WAYS)
def test_every_way_of_making_a_matrix_gets_the_same_checks(make, tmp_path):
    with pytest.raises(InputError, match=r"reach 308 per person-year"):
        make(1e4 * RATES, AGES, EXPOSURE_AGES, tmp_path)
    with pytest.raises(InputError, match="no attained age comes after"):
        make(RATES.T, EXPOSURE_AGES, AGES, tmp_path)
    with pytest.raises(InputError, match="is not an age"):
        make(RATES, AGES, [1910, 1925, 1940], tmp_path)
    with pytest.raises(InputError, match="no cell holds a rate"):
        make(np.nan * RATES, AGES, EXPOSURE_AGES, tmp_path)
    assert "before-exposure" in warned(make(RATES, [15, 25, 35, 45], EXPOSURE_AGES, tmp_path))


def test_cases_without_person_years_give_them_back():
    rates = np.tile(0.01 * (np.array(AGES)[:, None] / 70) ** 5, 3)
    made = RateMatrix(rates, AGES, EXPOSURE_AGES, cases=rates * YEARS)
    np.testing.assert_allclose(made.person_years, YEARS)
    fit = fitting.fit_poisson(made)
    assert (fit.model.b, fit.model.rate_30_70) == pytest.approx((5, 0.01))
    assert "modelled-person-years" not in codes(fit.notes)
    np.testing.assert_allclose(RateMatrix(RATES, AGES, EXPOSURE_AGES, person_years=YEARS).cases, UNEXPOSED)


def test_a_cell_without_cases_cannot_give_its_person_years():
    with pytest.warns(RadepiWarning, match="Give person_years= too"):
        made = RateMatrix(changed(RATES, 0), AGES, EXPOSURE_AGES, cases=changed(UNEXPOSED, 0))
    alone = RateMatrix(changed(RATES, 0), AGES, EXPOSURE_AGES)
    assert fitting.fit_poisson(made).model.b == fitting.fit_poisson(alone).model.b


def test_a_wide_frame_of_rates_is_read_wherever_a_matrix_is():
    frame, expected = wide(RATES), fitting.fit_gfm(matrix()).model.b
    assert fitting.fit_gfm(frame).model.b == pytest.approx(expected)
    assert fitting.fit_gfm(1000 * frame, per=1000, sex="male").model.b == pytest.approx(expected)
    rows = fitting.compare(frame).to_frame().set_index("model")
    assert list(rows.index) == ["gfm", "poisson", "weighted"] and rows.loc["gfm", "b"] == pytest.approx(expected)
    with pytest.raises(InputError, match="0, 1, 2 and so on"):
        fitting.fit_gfm(pd.DataFrame(RATES, AGES))
    with pytest.raises(InputError, match="from_counts"):
        fitting.fit_gfm(RATES)


def test_counts_are_not_taken_for_rates_in_silence():
    with pytest.raises(InputError, match="from_counts"):
        fitting.fit_gfm(wide(UNEXPOSED))
    assert "unit-doubtful" in warned(datasets.read_matrix(wide(UNEXPOSED), per=1e5))
    assert fitting.fit_poisson(wide(UNEXPOSED), person_years_matrix=wide(YEARS)).matrix.cases.sum() == UNEXPOSED.sum()


def test_the_title_of_either_file_counts(write):
    def read(title):
        years = write(f"{title}\n{wide(YEARS).to_csv()}Total,1000,1000,1000\n", "y.csv")
        return RateMatrix.from_counts(write(wide(UNEXPOSED).to_csv(), "d.csv"), years, sex="male")

    assert warned(read("Person-years")) == []
    assert warned(read("Person-years in thousands")) == ["unit-doubtful"]
    assert warned(read("Person-years, both sexes")) == ["sexes-pooled"]
    with pytest.raises(InputError, match="female"):
        read("Women")


@pytest.mark.parametrize(
    ("title", "group", "dose", "cause"),
    [
        ("Unexposed rates", "baseline", None, None),
        ("Non-radiogenic rates cause=non-cancer", "baseline", None, "non-cancer"),
        ("Radiogenic rates mean_dose=8 mGy", "radiogenic", 0.008, None),
        ("Exposed rates mean_dose=2.19e-1 cause=lung", "exposed", 0.219, "lung"),
    ],
)
def test_a_title_is_read_by_whole_words(write, title, group, dose, cause):
    read = datasets.read_matrix(write(f"{title}\n{wide(RATES).to_csv()}"), per=1)
    assert (read.group, read.mean_dose, read.provenance.cause) == (group, pytest.approx(dose), cause)


def test_bands_that_include_their_upper_end_are_questioned():
    frames = [wide(each).set_axis(pd.interval_range(49, 89, 4)) for each in (UNEXPOSED, YEARS)]
    assert "right=False" in RateMatrix.from_counts(*frames, sex="male").warnings[0]


def test_cases_in_a_cell_without_a_rate_are_counted():
    assert "386 cases" in RateMatrix(changed(RATES, np.nan), AGES, EXPOSURE_AGES, cases=UNEXPOSED).notes[0]


def test_single_years_from_birth_are_no_default_labels():
    assert matrix(exposure_ages=[0, 1, 2]).exposure_ages.tolist() == [0, 1, 2]


def test_an_open_band_says_where_it_was_placed():
    made = matrix(ages=[*BANDS[:3], "80+"])
    assert made.ages[-1] == 82.5 and warned(made) == ["open-band-assumed"]


def test_a_selection_counts_what_it_leaves_out():
    kept = matrix().select(ages=(60, 90), exposure_ages=(0, 30))
    assert kept.cases.tolist() == UNEXPOSED[1:, :2].tolist()
    assert [note.partition(": ")[2] for note in kept.notes] == [
        "3 cells, 717 cases, 240,000.0 person-years.",
        "3 cells, 1,454 cases, 120,000.0 person-years.",
    ]


class TestRadiogenicMatrix:
    def test_by_hand(self):
        excess = datasets.radiogenic_matrix(matrix(), matrix(EXPOSED, 2 * YEARS), mean_dose=0.2)
        np.testing.assert_allclose(excess.rates, (EXPOSED / 2 - UNEXPOSED) / YEARS / 0.2)
        np.testing.assert_allclose(excess.sd, np.sqrt(EXPOSED / 4 + UNEXPOSED) / YEARS / 0.2)

    def test_it_is_fitted_as_the_table_of_both_groups_is(self):
        excess = datasets.radiogenic_matrix(matrix(), matrix(EXPOSED, mean_dose=0.5))
        cells = {"age": np.repeat(AGES, 3), "exposure_age": EXPOSURE_AGES * 4, "person_years": YEARS.ravel()}
        groups = [
            pd.DataFrame({**cells, "dose": dose, "cases": cases.ravel()})
            for dose, cases in ((0, UNEXPOSED), (0.5, EXPOSED))
        ]
        by_rows = fitting.fit_poisson(pd.concat(groups, ignore_index=True), group="radiogenic")
        pd.testing.assert_series_equal(fitting.fit_poisson(excess).params, by_rows.params, rtol=1e-6)

    def test_one_group_may_reach_further(self):
        younger = matrix(EXPOSED[:3], YEARS[:3], ages=BANDS[:3])
        excess = datasets.radiogenic_matrix(matrix(), younger, mean_dose=1)
        np.testing.assert_allclose(excess.rates[:3], (EXPOSED - UNEXPOSED)[:3] / YEARS[:3])
        assert np.isnan(excess.rates[3]).all() and "3 cells, 2,024 cases" in excess.notes[-1]
        assert fitting.fit_poisson(excess).nobs == 21

    @pytest.mark.parametrize(
        ("options", "dose", "message"),
        [
            ({"sex": "female"}, 1, "same sex"),
            ({"sex": "both"}, 1, "same sex"),
            ({"cause": "lung"}, 1, "one endpoint"),
            ({"exposure_ages": [10, 20, 40]}, 1, "same bands"),
            ({"ages": ["53-56", "63-66", "73-76", "83-86"]}, 1, "same bands"),
            ({}, None, "mean_dose="),
            ({}, 294, "in Gy"),
            ({"mean_dose": 0.5}, 1, "0.5 Gy, not 1"),
        ],
    )
    def test_groups_that_do_not_belong_together_are_refused(self, options, dose, message):
        with pytest.raises(InputError, match=message):
            datasets.radiogenic_matrix(matrix(cause="solid"), matrix(EXPOSED, **options), mean_dose=dose)

    def test_groups_in_the_wrong_order_are_refused_or_questioned(self):
        for groups in ((matrix(EXPOSED), matrix()), (matrix(EXPOSED).without_counts(), matrix().without_counts())):
            assert "not swapped" in datasets.radiogenic_matrix(*groups, mean_dose=1).warnings[0]
            assert datasets.radiogenic_matrix(*groups[::-1], mean_dose=1).warnings == ()
        with pytest.raises(InputError, match="their order"):
            datasets.radiogenic_matrix(matrix(EXPOSED, mean_dose=1), matrix())


def test_rates_beside_a_baseline_are_subtracted_if_they_are_said_to_be_the_exposed(write, cli):
    excess = (EXPOSED - UNEXPOSED) / YEARS / 0.5
    exposed, unexposed = (wide(1000 * cases / YEARS).to_csv() for cases in (EXPOSED, UNEXPOSED))
    reading = {"baseline": write(unexposed, "u.csv"), "mean_dose": 0.5, "per": 1000, "sex": "male"}
    titled, untitled = write(f"Exposed rates\n{exposed}", "titled.csv"), write(exposed, "e.csv")
    for read in (datasets.read_matrix(titled, **reading), datasets.read_matrix(untitled, group="exposed", **reading)):
        np.testing.assert_allclose(read.rates, excess)
        assert (read.group, warned(read)) == ("radiogenic", [])

    assert warned(datasets.read_matrix(untitled, **reading)) == ["group-unstated"]
    assert warned(datasets.read_matrix(untitled, group="radiogenic", **reading)) == []

    right = fitting.fit_gfm(RateMatrix(excess, AGES, EXPOSURE_AGES, "radiogenic")).model.b
    assert fitting.fit_gfm(untitled, group="exposed", **reading).model.b == pytest.approx(right)
    options = "e.csv --baseline-matrix u.csv --mean-dose 0.5 --per 1000 --sex male --group exposed"
    assert cli(f"fit {options} --method gfm --format json").json["parameters"]["b"]["estimate"] == pytest.approx(right)
    poisson = fitting.fit_poisson(datasets.read_matrix(titled, **reading)).model.b
    assert cli(f"fit {options} --method poisson --format json").json["parameters"]["b"]["estimate"] == pytest.approx(
        poisson
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.rename_axis(columns="time_since_exposure"), '"time_since_exposure" in its columns'),
        (lambda frame: frame.rename_axis(columns="dose"), '"dose" in its columns'),
        (lambda frame: frame.rename_axis(index="year"), '"year" in its index'),
        (lambda frame: pd.concat({"cases": frame}, axis=1), "2 levels of labels in its columns"),
        (lambda frame: pd.concat({"male": frame}), "2 levels of labels in its index"),
    ],
)
def test_axes_that_are_not_the_two_ages_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        RateMatrix.from_counts(change(wide(UNEXPOSED)), change(wide(YEARS)), sex="male")
    with pytest.raises(InputError, match=message):
        fitting.fit_gfm(change(wide(RATES)))


def test_an_age_at_exposure_of_0_is_questioned_as_the_start_of_a_band():
    assert warned(matrix(exposure_ages=[0, 10, 20])) == ["numbers-as-means"]
    assert warned(matrix(exposure_ages=["0-9", "10-19", "20-29"])) == []


def test_a_sweep_states_the_width_of_the_bands_that_the_matrix_has():
    swept = fitting.sweep(matrix(exposure_ages=["0-14", "15-29", "30-44"]), age_limits=[90], methods=["gfm"])
    assert list(swept.to_frame()["band_width"]) == [15]
