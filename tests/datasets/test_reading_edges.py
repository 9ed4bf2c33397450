"""The readers' less usual routes: each small table here is short enough to work out by eye."""

import numpy as np
import pandas as pd
import pytest

from radepi import InputError
from radepi.datasets import (
    inspect_file,
    inspect_record,
    read_history,
    read_people,
    read_table,
    with_realisations,
)

pytestmark = pytest.mark.filterwarnings("ignore::radepi.RadepiWarning")

COUNTS = {"cases": [1, 2], "person_years": [100.0, 200.0]}


def frame(**columns):
    return pd.DataFrame(columns)


def codes(data):
    notes = data.attrs["notes"] if isinstance(data, pd.DataFrame) else data.notes
    return {remark.code for remark in notes}


def test_causes_that_are_added_share_their_person_years():
    rows = frame(age=[42, 42, 52, 52], cause=["lung", "liver"] * 2, cases=[1, 2, 3, 4], person_years=[10, 10, 20, 20])
    rows.loc[4] = [42, "colon", 9, 10]
    table = read_table(rows, cause="lung+liver")
    assert table.values("cases").tolist() == [1 + 2, 3 + 4]
    assert table.values("person_years").tolist() == [10, 20]
    with pytest.raises(InputError, match="does not stand once for each"):
        read_table(rows, cause="lung+colon")


def test_a_period_beside_its_parts_is_counted_once():
    rows = frame(year=["2000-2004", "2005-2009", "2000-2009"], cases=[1, 2, 3], person_years=[100, 200, 300])
    assert read_table(rows).values("cases").tolist() == [1, 2]


@pytest.mark.parametrize(
    ("columns", "options", "code"),
    [
        ({}, {"dose_unit": "mGy"}, "no-effect"),
        ({}, {"male_code": 1}, "no-effect"),
        ({}, {"drop_missing": True}, "left-out"),
        ({"organ": ["lung", "liver"]}, {}, "groups-pooled"),
        ({"lung": [0, 1]}, {"cases": "lung", "cause": "liver"}, "endpoint-differs"),
    ],
)
def test_a_table_says_what_it_did_not_use(columns, options, code):
    assert code in codes(read_table(frame(**COUNTS, **columns), **options))


def test_bands_that_do_not_hold_their_doses_are_dropped():
    table = read_table(frame(**COUNTS, dose=[0.1, 0.6], dose_from=[50, 500], dose_to=[500, 1000]))
    assert not table.has("dose_from")


def test_the_ages_of_children_are_not_taken_for_age_groups():
    table = read_table(frame(age=range(1, 19), cases=1, person_years=1000))
    assert table.values("age").tolist() == list(range(1, 19))


@pytest.mark.parametrize(
    ("reader", "columns", "options", "message"),
    [
        (read_table, COUNTS | {"measure": ["mortality", "incidence"]}, {}, "cannot be added"),
        (read_history, {"age": [30], "dose (mGy)": [5]}, {"dose_unit": "Gy"}, "contradicts"),
        (read_history, {"age": [30], "lung dose": [1], "dose_sd": [0.1]}, {}, "cannot be that of every organ"),
        (read_history, {"age": [30, 31], "lung dose": [1, None]}, {}, "has no dose to any organ"),
        (read_history, {"age": [30], "organ": ["lung"], "amount": [1]}, {}, 'remove "organ"'),
        (read_history, {"age": [30], "dose": [1], "dose_sd (%)": [10]}, {}, "is a percentage"),
        (read_people, {"sex": [1, 2, 3], "exposure_age": 30, "dose": 1}, {}, "one of 3 codes"),
        (read_people, {"sex": "male", "exposure_age": 30, "dose": 1, "organ": ["lung", "liver"]}, {}, "not whose"),
    ],
)
def test_what_cannot_be_read_is_refused(reader, columns, options, message):
    with pytest.raises(InputError, match=message):
        reader(pd.DataFrame(columns), **options)


@pytest.mark.parametrize(
    ("columns", "options", "code"),
    [
        ({}, {"birth_year": 1960}, "no-effect"),
        ({}, {"date_order": "dmy"}, "no-effect"),
        ({"years": 5}, {}, "no-effect"),
        ({"present_age": 50}, {}, "no-effect"),
        ({"weight": 70}, {}, "no-effect"),
        ({"shared": "yes"}, {}, "no-effect"),
        ({"year": 2000}, {"birth_year": 1960}, "doses-doubtful"),
        ({"year": 2000, "birth_year": 1960}, {}, "doses-doubtful"),
    ],
)
def test_a_history_says_what_it_did_not_use(columns, options, code):
    history = read_history(frame(age=[30], dose=0.1, **columns), **options)
    assert history["exposure_age"].tolist() == [30]
    assert code in codes(history)


def test_a_whole_year_beside_a_date_stands_for_its_middle():
    by_option = read_history(frame(date=["2000-01-01"], dose=0.1), birth_year=1960)
    by_column = read_history(frame(date=["2000-01-01"], dose=0.1, birth_year=1960))
    for history in (by_option, by_column):
        assert history["exposure_age"].tolist() == pytest.approx([2000 - 1960.5], abs=1 / 365)


def test_a_yearly_rate_without_a_duration_lasts_one_year():
    history = read_history(pd.DataFrame({"age": [30], "dose (mGy/year)": [20]}))
    assert history["dose"].tolist() == pytest.approx([0.02])


def test_the_present_age_comes_from_the_calendar():
    people = read_people(frame(sex=["male"], birth_year=1960, year=1990, present_year=2020, dose=0.1))
    assert people["present_age"].tolist() == [2020 - 1960]


@pytest.mark.parametrize("name", ["id", "worker_id"])
def test_repeated_ids_that_are_not_joined_get_a_warning(name):
    assert "ids-repeated" in codes(read_people(frame(sex="male", exposure_age=30, dose=0.1, **{name: [7, 7]})))


@pytest.mark.parametrize(
    ("realisations", "message"),
    [("V1,V1", "a column twice"), ("V1,V3", "is negative"), (np.ones((3, 2)), "have the shape")],
)
def test_faulty_realisations_are_refused(realisations, message):
    with pytest.raises(InputError, match=message):
        with_realisations(frame(**COUNTS, V1=[0.1, 0.2], V3=[0.1, -1]), realisations)


def test_realisations_are_matched_by_id_and_replace_the_dose():
    doses = frame(id=[3, 2, 1], V1=[9, 0.25, 1], V2=[9, 0.75, 2])
    table = with_realisations(frame(**COUNTS, id=[1, 2], dose=0.1), doses)
    assert table.values("dose").tolist() == [1.5, 0.5]
    assert {"left-out", "dose-differs"} <= codes(table)


def test_inspection_names_dates_and_the_text_among_numbers():
    rows = frame(seen=pd.to_datetime(["2001-02-03"] * 3 + ["2004-05-06"]), weight=["61", "72", "83", "heavy"])
    columns = inspect_file(rows).to_frame().set_index("column")
    assert columns.loc["seen", "values"] == "2001-02-03 to 2004-05-06"
    assert columns.loc["weight", ["holds", "values"]].tolist() == ["numbers, but for", "heavy"]


def test_a_saved_layout_can_be_inspected_in_turn(tmp_path):
    path = tmp_path / "deaths.csv"
    path.write_text("age,deaths,population\n0-49,1,1000\n50-69,5,800\n70+,9,300\n")
    inspection = inspect_file(path)
    with pytest.raises(InputError, match="TOML"):
        inspection.save_layout(tmp_path / "deaths.txt")
    with pytest.raises(InputError, match="holds no record"):
        inspect_record(path)

    inspection.save_layout(tmp_path / "deaths.toml")
    of_layout = inspect_file(tmp_path / "deaths.toml")
    assert of_layout.title == f"deaths.toml: a layout of {inspection.title}"
    assert "<table" in of_layout._repr_html_()
    with pytest.raises(InputError, match="a layout already"):
        of_layout.save_layout(tmp_path / "again.toml")


def test_inspection_shows_the_first_sheet_of_a_workbook(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        frame(**COUNTS).to_excel(book, sheet_name="first", index=False)
        frame(a=[1, 2], b=[3, 4]).to_excel(book, sheet_name="second", index=False)
    assert inspect_file(path).to_frame()["column"].tolist() == list(COUNTS)
