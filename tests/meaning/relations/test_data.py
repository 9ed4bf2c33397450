"""However the data are laid out, they give one answer."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from radepi import InputError, datasets, fitting
from tests.meaning.relations.generated import (
    FOLLOW_UP,
    SEEDS,
    assert_same_fit,
    attempt,
    codes_of,
    cohorts,
    examples,
    numbers_of,
    tables,
)

LAGS = st.sampled_from([0, 2, 10])


@examples(8)
@given(cohorts(), LAGS, st.booleans(), st.sampled_from(["{0}", "{0} + {0}^2", "{0}; exp=log(age/50)"]))
def test_another_exposure_is_timed_as_the_dose_is(people, lag, is_dated, term):
    def fit(column):
        timing = {"exposure": "treated"} if is_dated else {}
        renamed = people.rename(columns={"dose": column})
        return fitting.fit_cox(renamed, terms={"r": term.format(column)}, lag=lag, **timing, **FOLLOW_UP)

    assert_same_fit(attempt(fit, "dose"), attempt(fit, "volume"))


@examples(6)
@given(cohorts(), LAGS, st.sampled_from(["where", "strata", "heterogeneity", "terms"]))
def test_an_exposure_is_timed_wherever_it_stands(people, lag, place):
    def fit(rows, column):
        options = {
            "where": {"where": f"{column} < 2"},
            "strata": {"strata": [f"{column} > 1"]},
            "terms": {"terms": {"r": column, "s": "other"}},
        }
        own = fitting.fit_cox(rows, exposure="treated", lag=lag, **options.get(place, {}), **FOLLOW_UP)
        return own.heterogeneity(f"{column} > 1").statistic if place == "heterogeneity" else own.deviance

    as_dose = attempt(fit, people, "dose")
    under_its_own_name = people.rename(columns={"dose": "dose_gy"})
    for rows, column in ((people.assign(wlm=people["dose"]), "wlm"), (under_its_own_name, "dose_gy")):
        assert attempt(fit, rows, column) == pytest.approx(as_dose, abs=1e-3)


@examples(6)
@given(cohorts(), LAGS, SEEDS)
def test_sampled_sets_time_a_second_exposure_as_the_dose(people, lag, seed):
    people = people.assign(neutron_gy=people["dose"])
    sets = datasets.sample_sets(people, exposure="treated", lag=lag, seed=seed, **FOLLOW_UP).to_frame()
    assert sets["neutron_gy"].tolist() == sets["dose"].tolist()


def split_rows(people, rng):
    """Cut each person's follow-up in two, at an age that is no one's exit."""
    middle = people["a0"] + (people["a1"] - people["a0"]) * rng.uniform(0.1, 0.9, len(people))
    return people.assign(a1=middle, dead=0, other=0), people.assign(a0=middle)


@examples(6)
@given(cohorts(), LAGS, SEEDS, st.sampled_from([[], ["floor(age/15)"]]))
def test_a_persons_row_may_be_split_in_two(people, lag, seed, strata):
    halves = pd.concat(split_rows(people, np.random.default_rng(seed)), ignore_index=True)
    options = {"exposure": "treated", "lag": lag, "id": "id", "strata": strata, **FOLLOW_UP}
    assert_same_fit(attempt(fitting.fit_cox, people, **options), attempt(fitting.fit_cox, halves, **options))


@examples(8)
@given(cohorts(), LAGS, SEEDS, st.sampled_from(["dose", "wlm"]), st.booleans())
def test_running_totals_are_a_history(people, lag, seed, column, is_dated):
    rng = np.random.default_rng(seed)
    people = people.assign(treated=people["a0"] - is_dated * 3).rename(columns={"dose": column})
    early, late = split_rows(people, rng)
    added = rng.exponential(0.5, len(people)).round(2)
    rows = pd.concat([early, late.assign(**{column: late[column] + added})], ignore_index=True)
    history = pd.DataFrame(
        {"id": rows["id"], "age": [*early["treated"], *late["a0"]], column: [*early[column], *added]}
    )
    options = {"terms": {"r": column}, "lag": lag, "id": "id", **FOLLOW_UP}
    from_rows = attempt(fitting.fit_cox, rows, exposure="treated" if is_dated else None, **options)
    from_history = attempt(fitting.fit_cox, people.drop(columns=column), dose_history=history, **options)
    assert_same_fit(from_rows, from_history)

    # A table's default groups of the exposure go by people, and not by rows.
    del options["terms"]
    options |= {"age_breaks": [0, 50, 100], "breaks": {"wlm": None} if column == "wlm" else None}
    of_rows = datasets.tabulate(rows, exposure="treated" if is_dated else None, **options).to_frame()
    of_history = datasets.tabulate(people.drop(columns=column), dose_history=history, **options).to_frame()
    for name in ("cases", "person_years"):
        sums = [table.groupby(["age_from", f"{column}_from"])[name].sum().to_dict() for table in (of_rows, of_history)]
        assert sums[0] == pytest.approx(sums[1])


@examples(4)
@given(cohorts(), SEEDS)
def test_strata_that_change_with_time_are_rows_cut_at_the_change(people, seed):
    people = people.assign(born=np.random.default_rng(seed).uniform(1920, 1950, len(people)))
    change = 1985 - people["born"]
    before = people.assign(a1=np.minimum(people["a1"], change), dead=people["dead"] * (people["a1"] <= change), era=0)
    after = people.assign(a0=np.maximum(people["a0"], change), era=1)
    rows = pd.concat([before, after], ignore_index=True).query("a1 > a0")
    by_hand = attempt(fitting.fit_cox, rows, strata=["era"], id="id", **FOLLOW_UP)
    assert_same_fit(attempt(fitting.fit_cox, people, strata=["year >= 1985"], birth="born", **FOLLOW_UP), by_hand)


def assert_row_is_the_fit(table, key, alone):
    assert (key in table.fits) == (alone is not None)
    if alone is not None:
        assert_same_fit(table.fits[key], alone)
        assert codes_of(table.fits[key]) == codes_of(alone)


@examples(3)
@given(cohorts())
def test_causes_and_lags_in_one_call_are_those_of_one_call_each(people):
    reading = {"entry": "a0", "exit": "a1", "exposure": "treated"}
    cohort = datasets.read_cohort(people, event=["dead", "other"], **reading)
    table = attempt(fitting.fit_each, cohort, fitting.fit_cox, lags=[0, 5])
    for cause in ("dead", "other") if table else ():
        for lag in (0, 5):
            assert_row_is_the_fit(
                table, (cause, lag), attempt(fitting.fit_cox, people, event=cause, lag=lag, **reading)
            )


@examples(3)
@given(tables(), SEEDS)
def test_a_tables_causes_in_one_call_are_those_of_one_call_each(rows, seed):
    lung = np.random.default_rng(seed).binomial(rows["cases"], 0.5).astype(float)
    lung[seed % len(rows)] = np.nan
    rows = rows.assign(solid=rows.pop("cases"), lung=lung)
    options = {"strata": ["sex", "age"]}
    first = datasets.read_table(rows, cases="solid", drop_missing=True)
    table = fitting.fit_each(first, lambda each: fitting.fit_excess(each, **options), causes=["solid", "lung"])
    for cause in ("solid", "lung"):
        alone = attempt(fitting.fit_excess, rows, cases=cause, drop_missing=True, **options)
        assert_row_is_the_fit(table, (cause, 0), alone)


@examples(2)
@given(rows=tables(sizes=[600]))
def test_a_file_of_any_package_is_the_data_frame(rows, tmp_path_factory):
    import pyreadstat
    import rdata

    folder = tmp_path_factory.mktemp("formats")
    rows.to_csv(folder / "rows.csv", index=False)
    rows.to_excel(folder / "rows.xlsx", index=False)
    pyreadstat.write_dta(rows, folder / "rows.dta")
    pyreadstat.write_sav(rows, folder / "rows.sav")
    pyreadstat.write_xport(rows, folder / "rows.xpt")
    rdata.write_rds(folder / "rows.rds", rows.astype({"sex": "category", "plant": "category", "cases": "int32"}))
    options = {"baseline": "sex + plant + log(age)"}
    expected = numbers_of(fitting.fit_excess(rows, **options).interval("dose"))
    for file in folder.iterdir():
        assert numbers_of(fitting.fit_excess(file, **options).interval("dose")) == pytest.approx(expected, rel=1e-9)


@st.composite
def registers(draw):
    """People as a registry keeps them: with dates, codes that have labels, and blanks."""
    rng, count = np.random.default_rng(draw(SEEDS)), draw(st.integers(3, 40))
    born = pd.Timestamp("1890-01-01") + pd.to_timedelta(rng.integers(0, 25_000, count), unit="D")
    # A workbook stores both of these days as 0, which is refused: see the test below.
    born = born.where(~born.isin(pd.to_datetime(["1899-12-30", "1899-12-31"])), pd.Timestamp("1900-01-01"))
    entered = born + pd.to_timedelta(rng.integers(6000, 15_000, count), unit="D")
    columns = {
        "born": born,
        "entered": entered,
        "left": entered + pd.to_timedelta(rng.integers(1, 15_000, count), unit="D"),
        "icd": np.append(162.0, rng.choice([0.0, 162, 410, 799], count - 1)),
        "sex": rng.choice(["male", "female"], count),
        "plant": rng.choice(np.array(["reactor", "plutonium", None]), count),
        "packs": np.where(rng.random(count) < 0.3, np.nan, rng.integers(0, 60, count)),
        "dose": rng.exponential(0.3, count).round(4),
    }
    return pd.DataFrame(columns)


def write_in_each_format(people, folder, codes):
    """Stata's and SPSS's files get `codes` with labels in place of texts, and R's gets factors."""
    import pyreadstat
    import rdata

    dates = ["born", "entered", "left"]
    with_dates = people.assign(**{name: people[name].dt.date for name in dates})
    labels = {"sex": dict(zip(codes, ["male", "female"], strict=False)), "icd": {799: "cause unknown"}}
    labels["plant"] = dict(zip(codes, ["plutonium", "reactor"], strict=False))
    coded = {name: people[name].map({word: code for code, word in labels[name].items()}) for name in ("sex", "plant")}
    pyreadstat.write_dta(with_dates.assign(**coded), folder / "people.dta", variable_value_labels=labels)
    pyreadstat.write_sav(with_dates.assign(**coded), folder / "people.sav", variable_value_labels=labels)
    pyreadstat.write_xport(with_dates, folder / "people.xpt")
    people.to_excel(folder / "people.xlsx", index=False)
    with_dates.to_parquet(folder / "people.parquet")
    # The writer of R's files has no class for dates, so these are texts.
    texts = {name: people[name].dt.strftime("%Y-%m-%d").astype(object) for name in dates}
    rdata.write_rds(folder / "people.rds", people.assign(**texts).astype({"sex": "category", "plant": "category"}))


@examples(5)
@given(people=registers(), codes=st.permutations([0, 1, 2, 9]))
def test_a_cohort_in_each_format_is_its_csv_file(people, codes, tmp_path_factory):
    def read(path):
        options = {"birth": "born", "entry": "entered", "exit": "left", "event": "icd", "icd_revision": 9}
        rows = datasets.read_cohort(path, causes=["all_causes", "lung"], **options).to_frame()
        names = ["born", "entered", "left", "person_years", "all_causes", "lung", "sex", "plant", "packs", "dose"]
        return rows[names].astype({"sex": object, "plant": object}).reset_index(drop=True)

    folder = tmp_path_factory.mktemp("formats")
    people.to_csv(folder / "people.csv", index=False)
    expected = read(folder / "people.csv")
    assert expected["all_causes"].sum() == (people["icd"] > 0).sum()
    write_in_each_format(people, folder, codes)
    for file in folder.iterdir():
        pd.testing.assert_frame_equal(read(file), expected, check_dtype=False, obj=file.name)


@pytest.mark.parametrize("day", ["1899-12-30", "1899-12-31"])
def test_a_workbooks_day_0_is_no_date(day, tmp_path):
    """It is also what a spreadsheet makes of a formula that refers to an empty cell."""
    dates = {"born": [day, "1901-05-06"], "entered": ["1930-01-01"] * 2, "left": ["1950-01-01"] * 2}
    pd.DataFrame(dates).apply(pd.to_datetime).assign(dead=1).to_excel(tmp_path / "people.xlsx", index=False)
    with pytest.raises(InputError, match=r'line 2: .* in "born" is not a date'):
        datasets.read_cohort(tmp_path / "people.xlsx", birth="born", entry="entered", exit="left", event="dead")


def test_a_blank_in_another_cause_loses_none_of_the_first_causes_cases():
    rows = pd.DataFrame({"solid": [50, 3, 4], "lung": [np.nan, 1, 2], "person_years": 100.0})
    switched = datasets.read_table(rows, cases="solid", drop_missing=True).with_endpoint("lung")
    assert codes_of(switched) == set()
    assert [(gone.rows, gone.cases) for gone in switched.left_out] == [(1, 0)]
