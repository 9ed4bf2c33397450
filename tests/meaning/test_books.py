"""The books balance: what was read equals what is used plus what is left out, by reason."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings, strategies as st

from radepi import InputError, datasets, fitting
from tests.datasets.test_national_rates import DEATHS, POP

pytestmark = pytest.mark.filterwarnings("ignore::radepi.RadepiWarning")
few = settings(max_examples=40)
seeds = st.integers(0, 10**6)


def balance(table):
    return tuple(
        table.values(name).sum() + sum(getattr(each, name) for each in table.left_out)
        for name in ("cases", "person_years")
    )


def spans(edges):
    return st.none() | st.lists(st.sampled_from(edges), min_size=2, max_size=2, unique=True).map(sorted).map(tuple)


def cells(seed, size=60):
    rng = np.random.default_rng(seed)
    years = rng.uniform(10, 900, size).round(2) * (rng.random(size) > 0.1)
    columns = {
        "sex": rng.choice(["male", "female", None], size, p=[0.45, 0.45, 0.1]),
        "race": rng.choice(["a", "b"], size),
    }
    columns["age"] = rng.choice(["40-49", "50-59", "60-69", "70-79"], size)
    columns["exposure_age"] = rng.choice(["0-9", "10-19", "20-29"], size)
    columns["dose"] = rng.choice([0, 0.05, 0.4, 1.5, 4, np.nan], size)
    return pd.DataFrame({**columns, "cases": rng.poisson(years / 100), "person_years": years})


@few
@given(
    seeds,
    st.sampled_from(["frame", "t.csv", "t.tsv", "t.csv.gz", "t.xlsx"]),
    st.booleans(),
    st.sampled_from([None, "male", "female"]),
    spans([0, 50, 60, 70, 99]),
    spans([0, 10, 20, 70]),
    spans([0, 0.1, 1, 9]),
)
def test_through_the_table_reader_and_every_selection(tmp_path, seed, name, totals, sex, ages, exposure_ages, doses):
    rows = cells(seed)
    if totals:
        rows = pd.concat([rows, rows.assign(race="All races")], ignore_index=True)
    source = rows if name == "frame" else tmp_path / name
    if name == "t.xlsx":
        rows.to_excel(source, index=False)
    elif name != "frame":
        rows.to_csv(source, sep="\t" if name == "t.tsv" else ",", index=False)
    table = datasets.read_table(source, drop_missing=True)
    try:
        table = table.select(sex=sex, ages=ages, exposure_ages=exposure_ages, doses=doses)
    except InputError:
        assume(False)  # no rows are left
    assert balance(table) == pytest.approx((rows["cases"].sum(), rows["person_years"].sum()))
    assert len(table) + sum(each.rows for each in table.left_out) == len(rows)
    assert set(table.column("race")) <= {"a", "b"}


def noted_cases(result):
    """As a user would count them, from the notes."""
    return sum(
        int(count.replace(",", ""))
        for note in result.notes
        for count in re.findall(r"Left out, .*?([\d,]+) cases", note)
    )


@few
@given(seeds, st.sampled_from([[], ["sex"], ["race", "age"], ["dose"], ["exposure_age"]]))
def test_through_groups_smrs_and_fits(seed, by):
    rows = cells(seed)
    table = datasets.read_table(rows, drop_missing=True)
    rates = datasets.read_rates(pd.DataFrame({"age": ["0+"], "rate": 0.01}), per=1)
    smrs = fitting.smr_table(table, rates, by=by)
    frame = smrs.to_frame()
    assert frame["observed"].sum() + noted_cases(smrs) == rows["cases"].sum()
    assert frame["expected"].sum() == pytest.approx(0.01 * frame["person_years"].sum())
    fit = fitting.fit_excess(table, strata=["sex", "age"], fixed={"dose": 0.1})
    assert fit.expected_cases().sum() + noted_cases(fit) == pytest.approx(rows["cases"].sum())


@few
@given(seeds, st.sampled_from(["baseline", "exposed"]), spans([40, 60, 80]), st.sampled_from([10, 20, 70]))
def test_through_matrices(seed, group, ages, last):
    rows = cells(seed, 200)
    matrix = datasets.to_matrix(datasets.read_table(rows, drop_missing=True), group, ages=ages, last_exposure_age=last)
    assert np.nansum(matrix.cases) + noted_cases(matrix) == rows["cases"].sum()


@few
@given(
    seeds,
    st.sampled_from([[0, 120], [30, 45, 60], range(0, 101, 5)]),
    st.sampled_from([None, [1900, 2100], [1975, 1980, 1995]]),
    st.sampled_from(["none", "single", "annual"]),
    st.sampled_from([0, 2, 25]),
    st.sampled_from([None, [0, 0.5, 1]]),
)
def test_through_tabulation(seed, ages, periods, dosimetry, lag, dose_breaks):
    rng, size = np.random.default_rng(seed), 30
    born = rng.uniform(1920, 1950, size)
    entry = born + rng.uniform(18, 40, size)
    people = pd.DataFrame({"id": range(size), "b": born, "i": entry, "o": entry + rng.choice([0, 0.3, 12, 40], size)})
    people["icd"] = rng.choice(["C34.9", "C16", "C91.1", "I21", ""], size)
    options = {}
    if dosimetry == "single":
        exposed = rng.random(size) < 0.7
        people = people.assign(
            at=np.where(exposed, born + rng.uniform(5, 60, size), np.nan), dose=exposed * rng.random(size) * 2
        )
        options = {"exposure": "at", "lag": lag, "dose_breaks": dose_breaks}
    elif dosimetry == "annual":
        annual = pd.DataFrame({"id": [*range(size)] * 2, "year": [1972] * size + [1981] * size, "dose": 0.4})
        options = {"annual_doses": annual, "id": "id", "lag": lag, "dose_breaks": dose_breaks}
    try:
        table = datasets.tabulate(
            people,
            birth="b",
            entry="i",
            exit="o",
            event="icd",
            causes=["solid", "cll"],
            age_breaks=ages,
            period_breaks=periods,
            **options,
        )
    except InputError:
        assume(dose_breaks is None)  # doses above the last break are refused
        raise
    cases, years = balance(table)
    assert cases == people["icd"].str.startswith("C").sum()
    assert years == pytest.approx((people["o"] - people["i"]).sum())
    assert np.array_equal(table.values("cases"), table.values("solid") + table.values("cll"))


@few
@given(seeds, st.integers(18, 24), st.integers(18, 24), st.booleans())
def test_through_who_files(tmp_path, seed, death_bands, people_bands, zeros):
    rng = np.random.default_rng(seed)
    died, people, unknown = rng.integers(0, 50, death_bands), rng.integers(500, 900, people_bands), rng.integers(9)
    row = [
        3160,
        "",
        "",
        2000,
        104,
        "AAA",
        1,
        "01",
        "01",
        died.sum() + unknown,
        *died,
        *[""] * (24 - death_bands),
        unknown,
    ]
    sizes = [3160, "", "", 2000, 1, "00", people.sum(), *people, *[0 if zeros else ""] * (24 - people_bands), 0]
    for name, header, values in (("deaths", DEATHS, row), ("pop", POP, sizes)):
        (tmp_path / name).write_text(f"{header}\n{','.join(map(str, values))}\n")
    rates = datasets.read_who(tmp_path / "deaths", tmp_path / "pop", country=3160, cause="all_causes")
    frame = rates.to_frame().dropna(subset="rate")
    assert (frame["rate"] @ frame["person_years"], frame["person_years"].sum()) == pytest.approx(
        (died.sum(), people.sum())
    )
    assert not rates.warnings
    assert any(f": {unknown}" in note for note in rates.notes) or not unknown


@few
@given(seeds, st.booleans())
@pytest.mark.slow
def test_through_files_of_rates_and_populations(seed, counted):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"sex": np.repeat(["male", "female"], 3), "age": ["0-49", "50-89", "90+"] * 2})
    people, died = rng.integers(1000, 2000, 6), np.tile([5, 60, 300], 2) + rng.integers(0, 9, 6)
    columns = {"cases": died} if counted else {"rate_per_100000": 1e5 * died / people}
    rates = datasets.read_rates(rows.assign(population=people, **columns))
    for frame in (rates.to_frame(), datasets.read_rates(rates.to_file_frame()).to_frame()):
        assert frame["rate"] @ frame["person_years"] == pytest.approx(died.sum())
    written = datasets.read_population(datasets.to_population(rates).to_file_frame()).to_file_frame()
    assert written["all_causes_per_100000"] @ written["population"] == pytest.approx(1e5 * died.sum())


def test_through_rerfs_layout(cohort, lss14_file):
    rows = cohort.to_frame()
    table = datasets.read_table(lss14_file).select(sex="female", ages=(20, 90), doses=(0, 2))
    assert balance(table) == pytest.approx((rows["solid"].sum(), rows["pyr"].sum()))
