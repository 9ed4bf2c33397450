"""The files of statistical packages and spreadsheets, written here by those packages' own libraries."""

import gzip
import io
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt

from radepi import InputError, datasets, fitting
from radepi._core._limits import LIMITS
from radepi.datasets import File
from tests.helpers import warned

PEOPLE = pd.DataFrame(
    {
        "born": [date(1930, 1, 1), date(1940, 7, 1), date(1899, 3, 4)],
        "entered": [date(1960, 1, 1)] * 3,
        "left": [date(1970, 1, 1), date(1980, 1, 1), date(1964, 1, 1)],
        "died": [0.0, 1, 1],
        "sex": [2.0, 1, 2],
        "job": [1.0, 2, 3],
        "dose": [1.234, 50, 999],
    }
)
LABELS = {
    "died": {0: "alive", 1: "dead"},
    "sex": {1: "Female", 2: "Male"},
    "job": {1: "mine", 2: "mill", 3: "office"},
    "dose": {999: "unknown"},
}
YEARS = (3653 + 7305 + 1461) / 365.25
CELLS = pd.DataFrame({"age": ["20-24", "25-29"], "dose": [0.0, 1.234], "cases": [3, 4], "person_years": [1000.5, 20]})


def cohort(source, **options):
    return datasets.read_cohort(source, birth="born", entry="entered", exit="left", **{"event": "died"} | options)


@pytest.mark.parametrize("write_file", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_dates_value_labels_and_units(tmp_path, write_file):
    path = tmp_path / "people"
    write_file(PEOPLE, str(path), variable_value_labels=LABELS, column_labels={"dose": "Colon dose (mGy)"})
    rows = cohort(File(path, columns={"volume": "dose"})).to_frame()
    assert rows["person_years"].sum() == pytest.approx(YEARS)
    assert rows[["cases", "sex", "job"]].to_numpy().tolist() == [
        [0, "male", "mine"],
        [1, "female", "mill"],
        [1, "male", "office"],
    ]
    assert rows["volume"].tolist() == pytest.approx([1.234, 50, np.nan], nan_ok=True)
    assert cohort(File(path, rows={"job": "mill"})).values("dose").tolist() == [0.05]
    assert cohort(File(path, columns={"volume": "dose"}), event="job", causes={"own": [2]}).values(
        "cases"
    ).tolist() == [0, 1, 0]


def test_what_haven_leaves_on_rs_columns():
    rows = cohort(Path(__file__).parents[1] / "fixtures" / "haven.rds").to_frame()
    assert rows["person_years"].tolist() == pytest.approx([3653 / 365.25, 7305 / 365.25])
    assert rows["dose"].tolist() == pytest.approx([0.0015, 0.004])
    assert rows["packs"].tolist() == pytest.approx([2, np.nan], nan_ok=True)


def test_an_event_whose_labels_run_against_its_codes_is_refused(tmp_path):
    path = tmp_path / "people.dta"
    pyreadstat.write_dta(
        PEOPLE.drop(columns="dose"), str(path), variable_value_labels={"died": {0: "Dead", 1: "Alive"}}
    )
    for options in ({}, {"causes": ["lung"]}):
        with pytest.raises(InputError, match="its opposite"):
            cohort(path, **options)
    assert cohort(path, causes={"all": "Dead"}).values("cases").tolist() == [1, 0, 0]


def test_a_cause_is_given_by_its_label_or_its_code(tmp_path):
    path = tmp_path / "people.dta"
    pyreadstat.write_dta(PEOPLE.drop(columns="dose"), str(path), variable_value_labels={"job": LABELS["job"]})
    for items, cases in (("Mill", [0, 1, 0]), ("mine,3", [1, 0, 1]), ("2-3", [0, 1, 1])):
        found = cohort(path, event="job", causes={"own": items})
        assert found.values("cases").tolist() == cases
    assert found.where('job != "mill"').values("cases").tolist() == [0, 1]
    with pytest.raises(InputError, match=r"mine \(1\), mill \(2\), office \(3\)"):
        cohort(path, event="job", causes={"own": "farm"})


def test_a_named_cause_keeps_its_range_beside_labelled_codes_of_the_icd(tmp_path):
    path, labels = tmp_path / "people.dta", {204: "leukaemia", 205: "myeloid", 162: "lung"}
    people = PEOPLE.drop(columns="dose").assign(icd=list(labels))
    pyreadstat.write_dta(people, str(path), variable_value_labels={"icd": labels})
    assert cohort(path, event="icd", causes=["leukaemia"], icd_revision=9).values("cases").tolist() == [1, 1, 0]


def test_the_advice_on_lagging_a_volume_gives_the_fit_of_its_history():
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"id": range(300), "entry": rng.uniform(20, 40, 300), "volume": rng.uniform(0, 2, 300)})
    people = people.assign(exit=people["entry"] + rng.exponential(20 / (1 + people["volume"])).clip(max=60), event=1)
    with pytest.raises(InputError, match="Give dose_history= or exposure="):
        fitting.fit_cox(people, terms={"t": "volume"}, lag=5)
    advised = fitting.fit_cox(people, terms={"t": "volume"}, exposure="entry", lag=5)
    by_hand = fitting.fit_cox(people, terms={"t": "volume*(time_since_exposure>=5)"}, exposure="entry")
    assert advised.params.tolist() == pytest.approx(by_hand.params.tolist())
    history = people[["id", "entry", "volume"]].rename(columns={"entry": "age"})
    other = fitting.fit_cox(people.drop(columns="volume"), terms={"t": "volume"}, dose_history=history, lag=5)
    assert advised.params.tolist() == pytest.approx(other.params.tolist())
    in_ml = people.rename(columns={"volume": "volume (ml)"})
    assert list(fitting.fit_cox(in_ml, terms=advised.model.terms, exposure="entry").units.values()) == ["ml"]


@pytest.mark.parametrize("ending", ["dta", "rds", "xpt"])
def test_one_cohort_in_each_package(validation, ending):
    diet = datasets.read_cohort(validation(f"cohorts/diet.{ending}"), birth="dob", entry="doe", exit="dox", event="chd")
    assert (diet.values("person_years").sum(), diet.values("cases").sum()) == (pytest.approx(4603.67, abs=0.005), 46)


def test_damaged_dates_are_refused(validation):
    """Each date in this file is the lowest integer of 32 bits."""
    with pytest.raises(InputError, match="dates are damaged"):
        datasets.read_cohort(validation("cohorts/diet.sav"), birth="dob", entry="doe", exit="dox", event="chd")


def xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("cells")
    for row, values in enumerate([list(CELLS), *CELLS.to_numpy().tolist()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(path)


def ods(path, repeat=1):
    def cell(value):
        kind = (
            'office:value-type="string"'
            if isinstance(value, str)
            else f'office:value-type="float" office:value="{value}"'
        )
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    rows = "".join(
        f'<table:table-row table:number-rows-repeated="{repeat}">{"".join(map(cell, row))}</table:table-row>'
        for row in [list(CELLS), *CELLS.to_numpy().tolist()]
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    body = f'<table:table table:name="cells">{rows}</table:table>'
    body = f"<office:body><office:spreadsheet>{body}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")


def zipped(path):
    buffer = io.BytesIO()
    CELLS.to_excel(buffer, index=False, sheet_name="cells")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("tables.xlsx", buffer.getvalue())


WRITERS = {
    "stata": lambda path: CELLS.to_stata(path, write_index=False, version=114),
    "stata, single precision": lambda path: CELLS.astype({"dose": "float32"}).to_stata(
        path, write_index=False, version=118
    ),
    "sas": lambda path: pyreadstat.write_xport(CELLS, str(path)),
    "rds": lambda path: rdata.write_rds(path, CELLS.astype({"age": object})),
    "rda": lambda path: rdata.write_rda(path, {"cells": CELLS.astype({"age": object})}, compression="xz"),
    "parquet": CELLS.to_parquet,
    "xls": xls,
    "ods": ods,
    "zipped workbook": zipped,
    "write.table": lambda path: path.write_text(
        '"age" "dose" "cases" "person_years" "note"\n'
        '"1" "[20,25)" 0 3 1000.5 "a \\"b\\" c"\n"2" "[25,30)" 1.234 4 20 NA'
    ),
    "pyears": lambda path: path.write_text("age,dose,event,pyears\n20+ thru 25,0,3,1000.5\n25+ thru 30,1.234,4,20"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_kind_of_file_gives_the_same_table(tmp_path, kind):
    WRITERS[kind](tmp_path / "file")
    table = datasets.read_table(tmp_path / "file")
    found = table.to_frame(["age_from", "age_to", "dose", "cases", "person_years"]).to_numpy().tolist()
    assert found == [[20, 25, 0, 3, 1000.5], [25, 30, 1.234, 4, 20]]
    assert not warned(table)


@pytest.mark.parametrize("kind", list(WRITERS)[:9])
def test_a_file_that_is_cut_short_or_too_large_is_refused(tmp_path, monkeypatch, kind):
    WRITERS[kind](path := tmp_path / "file")
    with monkeypatch.context() as patch:
        patch.setitem(LIMITS, "values in a file", 7)
        with pytest.raises(InputError, match="limit"):
            datasets.read_table(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="file"):
        datasets.read_table(path)


def test_a_few_bytes_cannot_stand_for_endless_cells(tmp_path):
    ods(tmp_path / "rows.ods", repeat=10**9)
    packed = b"cases,person_years\n1,2"
    for _ in range(5):
        packed = gzip.compress(packed)
    (tmp_path / "deep.gz").write_bytes(packed)
    for name in ("rows.ods", "deep.gz"):
        with pytest.raises(InputError, match="limit"):
            datasets.read_table(tmp_path / name)


def test_bands_that_r_has_rounded_are_refused(write):
    path = write('age,year,cases,person_years\n"(20,25]","(1.96e+03,1.97e+03]",1,10')
    with pytest.raises(InputError, match=r"dig\.lab"):
        datasets.read_table(path).require("year")


def test_a_sheet_is_named_after_its_file(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, rows in {"a": CELLS, "b #2": CELLS.head(1)}.items():
            rows.to_excel(book, sheet_name=name, index=False)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(tmp_path / "book.xlsx", "book.xlsx")
        archive.writestr("readme.txt", "words")
    assert [len(datasets.read_table(f"{tmp_path}/{name}")) for name in ("book.xlsx#b #2", "all.zip#book.xlsx/a")] == [
        1,
        2,
    ]
