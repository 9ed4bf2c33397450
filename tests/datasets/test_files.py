"""Files as people save them give the clean file's result, or a message that names the cause."""

import gzip
import io
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from radepi import InputError, RadepiWarning, datasets
from radepi._core._limits import LIMITS

ROWS = [
    ["sex", "age", "dose", "cases", "person_years"],
    ["male", "20-24", "0.25", "3", "1200.5"],
    ["female", "25-29", "1.5", "0", "13000.25"],
    ["female", "85+", "0", "12", "130"],
]
CLEAN = "".join(",".join(row) + "\n" for row in ROWS)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
RUSSIAN = SEMICOLONS.replace("sex;age;dose", "Пол;Возраст;Доза").replace("female", "жен").replace("male", "муж")
CJK = CLEAN.replace("female", "女").replace("male", "男")
EXPECTED = [
    ["male", 20, 25, 0.25, 3, 1200.5],
    ["female", 25, 30, 1.5, 0, 13000.25],
    ["female", 85, float("inf"), 0, 12, 130],
]


def read(source, **options):
    table = datasets.read_table(source, **options).require("sex", "age", "dose")
    return table.to_frame()[["sex", "age_from", "age_to", "dose", "cases", "person_years"]].to_numpy().tolist()


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet(f"sheet{len(book.worksheets)}")
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


TYPED = [ROWS[0], *([*row[:2], *map(float, row[2:])] for row in ROWS[1:])]
SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1251": RUSSIAN.encode("cp1251"),
    "cp1252": CLEAN.replace("-", "–").encode("cp1252"),
    "shift-jis": CJK.replace("sex,age", "性別,年齢").replace("85+", "85歳以上").replace("-", "～").encode("cp932"),
    "gbk": CJK.replace("sex,age", "性别,年龄").replace("85+", "85岁及以上").encode("gbk"),
    "gbk, sex only": CJK.encode("gbk"),
    "line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "spaces in thousands": SEMICOLONS.replace("13000", "13\u00a0000").replace("1200", "1 200"),
    "dots in thousands": SEMICOLONS.replace("13000", "13.000").replace("1200", "1.200"),
    "commas in thousands": CLEAN.replace("13000.25", '"13,000.25"').replace("1200.5", '"1,200.5"'),
    "aligned": "".join("".join(cell.rjust(14) for cell in row) + "\n" for row in ROWS),
    "aligned with decimal commas": SEMICOLONS.replace(";", "   "),
    "title and notes": f"Table 1. Deaths, by age\n\nExported,2024-01-05\n{CLEAN}\nSource: the registry, 2024\n",
    "padded title": f"Cohort A,,,,\n,,,,\n{CLEAN},,,,\n* small numbers,,,,\n",
    "empty columns": "".join(f",{row[0]},,{','.join(row[1:])},\n" for row in ROWS),
    "header spelling": CLEAN.replace(",".join(ROWS[0]), " SEX ,Age (years),Dose [Gy],Cases,Person-years"),
    "unit in the header": CLEAN.replace("dose", "Dose (mGy)").replace("0.25,", "250,").replace("1.5", "1500"),
    "unit in a second row": CLEAN.replace("years\n", "years\n,,mGy,,\n")
    .replace("0.25,", "250,")
    .replace("1.5", "1500"),
    "band spellings": CLEAN.replace("20-24", "20~24").replace("25-29", "25–29 yrs.").replace("85+", "85 and over"),
    "touching bands": CLEAN.replace("20-24", "20-25").replace("25-29", "25-30"),
    "sex as letters": CLEAN.replace("female", "F").replace("male", "m."),
    "sex as 1 and 2": CLEAN.replace("female", "2").replace("male", "1"),
    "counts with decimals": CLEAN.replace(",3,", ",3.00000,"),
    "full-width digits": CLEAN.replace("130\n", "１３０\n"),
    "closing total": f"{CLEAN}Total,,,15,14330.75\n",
    "repeated header": CLEAN.replace("female,85", ",".join(ROWS[0]) + "\nfemale,85"),
    "gz": gzip.compress(CLEAN.encode()),
    "zip": zipped(data=CLEAN),
    "xlsx": workbook([["A title"], [], *TYPED]),
    "xlsx with a sheet of prose": workbook([["Read me"], ["Made in", 2024]], TYPED),
}


@pytest.mark.parametrize("name", SAME)
def test_ordinary_files_read_alike(write, name):
    assert read(write(SAME[name])) == EXPECTED


REFUSED = {
    "line 2.*turned into a date": CLEAN.replace("20-24", "09-May"),
    "line 3.*turned into a date": SEMICOLONS.replace("25-29", "окт.14"),
    "line 2.*into a date": workbook([TYPED[0], ["male", datetime(2024, 5, 9), 0, 1, 10], *TYPED[2:]]),
    "46151.*date": CLEAN.replace("20-24", "46151"),
    "line 2.*ambiguous code.*--male-code": CLEAN.replace("female", "1").replace("male", "0"),
    "line 3.*in mGy.*--dose-unit": CLEAN.replace("1.5", "1500"),
    "line 2.*thousands separator": "sex;age;dose;cases;person_years\nmale;20-24;0;3;1,200\n",
    "line 3: 6 fields": CLEAN.replace("1.5", "1,5"),
    "line 4: 4 fields": CLEAN.replace("85+,0,", "85+,"),
    'line 2: "-3" in "cases" is negative': CLEAN.replace(",3,", ",−3,"),
    "line 2.*not a number": CLEAN.replace("0.25,", "#DIV/0!,"),
    "line 3.*count twice": CLEAN.replace("female,25", "Total,25"),
    "in multiples": CLEAN.replace("person_years", "person-years (thousands)"),
    "could each be": CLEAN.replace("dose", "cases"),
    "never closed": CLEAN.replace("female,85", '"female,85'),
    "empty": "",
    "no rows of data": ",".join(ROWS[0]),
    "2 sheets.*--sheet": workbook(TYPED, TYPED),
    "2 files.*--sheet": zipped(a=CLEAN, b=CLEAN),
    "without a stored value": workbook([*TYPED, ["male", "30-34", 0, "=1+1", 5]]),
    "cannot be read": gzip.compress(CLEAN.encode())[:-12],
    "damaged or encrypted": b"\xd0\xcf\x11\xe0" + bytes(100),
}


@pytest.mark.parametrize("message", REFUSED)
@pytest.mark.usefixtures("shell_wording")
def test_unclear_files_name_the_cause(write, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(write(REFUSED[message]))


def test_a_label_is_a_total_only_if_it_adds_up(write):
    parts = datasets.read_table(write("city,cases,person_years\nA,1,5\nA,0,5\nTotal,3,30\nB,2,20\n"))
    assert (parts.values("cases").sum(), parts.values("person_years").sum()) == (3, 30)
    with pytest.warns(RadepiWarning, match="If they are totals"):
        assert len(datasets.read_table(write("gastrectomy,cases,person_years\ntotal,1,10\npartial,3,30\n"))) == 2


@pytest.mark.parametrize(("dose", "unit"), [(8, None), (2, "mGy"), (0.002, None)])
def test_doubtful_doses_are_questioned(write, dose, unit):
    with pytest.warns(RadepiWarning, match=r"Are they in mGy|Is its unit right"):
        datasets.read_table(write(f"cases,person_years,dose\n1,10,{dose}\n"), dose_unit=unit)


def test_a_stated_unit_does_not_excuse_an_impossible_dose(write):
    with pytest.raises(InputError, match=r"line 3.*unit right"):
        read(write(CLEAN.replace("1.5", "1500")), dose_unit="Gy")


def test_options_settle_what_is_ambiguous(write):
    path = write("cases;person_years\n3;1,200\n")
    years = [datasets.read_table(datasets.File(path, decimal=mark)).to_frame()["person_years"].iloc[0] for mark in ",."]
    assert years == [1.2, 1200]
    assert read(write(CLEAN.replace("female", "1").replace("male", "0")), male_code=0) == EXPECTED
    assert read(datasets.File(write(workbook(TYPED[:2], TYPED)), sheet="sheet2")) == EXPECTED


def test_a_stored_number_is_never_taken_for_thousands(write):
    path = write(workbook([["cases", "person_years", "dose"], [1, 1.234, "0,5"]]))
    assert datasets.read_table(path).to_frame()[["person_years", "dose"]].to_numpy().tolist() == [[1.234, 0.5]]


def test_lines_are_counted_through_titles_and_quoted_breaks(write):
    with pytest.raises(InputError, match="line 6:"):
        datasets.read_table(write('Title\n\ncases,person_years,note\n1,10,"two\nlines"\n-1,10,x\n'))


def test_skipped_lines_are_reported(write):
    notes = datasets.read_table(write(SAME["closing total"])).provenance.notes
    assert "Skipped 1 line(s) of data.csv with a total: 5." in notes


def test_unpacked_size_is_limited(write, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes in a file, packed or unpacked", 10_000)
    for packed in (gzip.compress(b"1,1\n" * 10_000), zipped(data="1,1\n" * 10_000)):
        with pytest.raises(InputError, match="limit is 10,000"):
            datasets.read_table(write(packed))


def test_a_data_frame_is_left_as_it_was():
    frame = pd.DataFrame(TYPED[1:], columns=TYPED[0])
    assert read(frame) == EXPECTED
    assert frame.to_numpy().tolist() == TYPED[1:]
