"""Individual records that are unusual or wrong: what is counted, what gets a warning, and what is refused.

The data are so small that each expected value can be read from them.
"""

import numpy as np
import pandas as pd
import pytest

from radepi import InputError
from radepi.datasets import dose_groups, read_cohort, read_sets, read_table, risk_sets, sample_sets, stratify, tabulate

pytestmark = pytest.mark.filterwarnings("ignore::radepi.RadepiWarning")
AGES = range(0, 101, 10)


def people(**columns):
    """Three people who enter at 20 and leave at 50, 60 and 70. The first two are cases."""
    return pd.DataFrame({"id": [1, 2, 3], "in": 20, "out": [50, 60, 70], "event": [1, 1, 0], **columns})


def cohort(frame=None, **options):
    frame = people() if frame is None else frame
    return read_cohort(frame, **{"entry": "in", "exit": "out", "event": "event", **options})


def coded(codes, causes, years=2000, **options):
    """A person for each code, who leaves in the given year."""
    frame = pd.DataFrame({"born": 1920.0, "in": 1950.0, "out": years, "event": codes})
    return cohort(frame, birth="born", causes=causes, **options)


def history(**columns):
    """Each of the three people is exposed at 30."""
    return pd.DataFrame({"id": [1, 2, 3], "age": 30, **columns})


def has_note(rows, code, words):
    return any(remark.code == code and words in remark for remark in rows.notes)


@pytest.mark.parametrize(
    ("codes", "items", "options", "cases"),
    [
        (["204.0", "204.1", "204.5"], "204.1-9", {}, [0, 1, 1]),
        (["204", "204.0", "162"], 204.0, {}, [1, 1, 0]),
        (["5", "900", "2000"], "1-1000", {}, [1, 1, 0]),
        (["E8881", "E88.81", "E8000"], "E880-E888", {}, [1, 1, 0]),
        (["204", "C91", "162"], "7:204", {"icd_revision": 7}, [1, 0, 0]),
        (["lung", "liver", "none"], ["lung", "spleen"], {}, [1, 0, 0]),
    ],
)
def test_which_codes_an_item_takes(codes, items, options, cases):
    assert coded(codes, {"a": items}, **options).values("cases").tolist() == cases


def test_a_code_of_two_revisions_goes_by_its_date():
    # The codes around them show ICD-9 in 1990 and ICD-10 from 2000, so only the earlier E888 is a fall.
    rows = coded(["162", "E888", "C34", "E888"], {"falls": "9:E880-E888"}, years=[1990, 1985, 2000, 2005])
    assert rows.values("cases").tolist() == [0, 1, 0, 0]
    assert has_note(rows, "revision-assumed", "1 as ICD-9 and 1 as ICD-10")
    assert coded(["162", "E888"], {"falls": "9:E880-E888"}, years=[1990, 2005]).values("cases").tolist() == [0, 1]


@pytest.mark.parametrize(
    ("codes", "items", "options", "code", "words"),
    [
        (["204", "204.1"], "204.1", {}, "code-too-coarse", "204 (1)"),
        (["162", "150"], "lung", {"years": [1970, 1990]}, "revision-assumed", "1 codes"),
        (["162", "162"], "162", {"years": [1960, 1990], "icd_revision": {7: 1958, 9: 1979}}, "revision-assumed", "7"),
        (["850", "E850"], "E800-E999", {"icd_revision": 9}, "no-code-matches", "lack the E: 850 (1)"),
        (["162", "150", "151", "1x2"], "162", {}, "code-unreadable", "1x2 (1)"),
        (["162", "1629"], "162", {}, "code-unreadable", "as they stand: 162 (1)"),
    ],
)
def test_doubtful_codes_get_a_warning(codes, items, options, code, words):
    assert has_note(coded(codes, {"a": items}, **options), code, words)


@pytest.mark.parametrize(
    ("causes", "options", "words"),
    [
        ({"a": []}, {}, "has no codes"),
        ({"a b": 162, "A_b": 204}, {}, "have one name"),
        ({"a": 204.0}, {}, "the whole of 204 or only 204.0"),
        ({"a": "10:162"}, {}, "not a code or a range of ICD-10"),
        ({"a": "7:204"}, {}, "could be in ICD-7, ICD-8 or ICD-9"),
        ({"a": "cll"}, {"icd_revision": 8}, "not defined for ICD-8"),
        ({"a": 162}, {"icd_revision": 6}, "Give 7, 8, 9 or 10"),
        ({"a": 162}, {"icd_revision": {10: 2005}}, "before any revision"),
        ({"cases": 162, "b": 204}, {}, "Give the cause another name"),
    ],
)
def test_causes_that_are_refused(causes, options, words):
    with pytest.raises(InputError, match=words):
        coded(["162", "204.1"], causes, **options)


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"out": [1950, 1960, 1970]}, {}, "does not hold ages"),
        ({"out": 20}, {}, "everyone leaves on the day of entry"),
        ({}, {"event": []}, "give one column of codes"),
        ({}, {"icd_revision": {9: 1979}}, "need the year of exit"),
        ({}, {"where": 1}, "a condition is a text"),
        ({}, {"where": "smoker == 1"}, "Check the name"),
        ({}, {"where": "exposure_age < 30"}, "Name the column of exposure"),
        ({"wlm": 1.0}, {"where": "wlm_since_5 > 0"}, "A window needs to know"),
        ({"wlm": 1.0}, {"timing": {"wlm": "exposure"}}, "nothing says when it was received"),
        ({}, {"dose_history": history(wlm=1.0), "timing": {"wlm": "entry"}}, "cannot count from entry"),
        ({"d": 1.0}, {"dose_history": history(dose_gy=1.0), "dose": "d"}, "Use one of them"),
        ({}, {"dose_history": history()}, "no column of doses"),
        ({}, {"dose_history": [history(wlm=1.0), history(wlm=2.0)]}, "two dose histories have a column"),
        ({}, {"dose_history": pd.DataFrame({"id": [1], "year": 1960, "wlm": 1.0})}, "need each birth"),
    ],
)
def test_records_that_are_refused(columns, options, words):
    with pytest.raises(InputError, match=words):
        cohort(people(**columns), **options)


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({}, {"dose_unit": "Gy"}, "no column of dose"),
        ({}, {"male_code": 1}, "no column of sex"),
        ({}, {"icd_revision": 9}, "the events are 0 or 1"),
        ({"wlm": 9.0}, {"dose_history": history(wlm=1.0)}, "the doses of the history are used"),
        ({}, {"dose_history": history(wlm=1.0, year=1960)}, "the doses are dated by"),
    ],
)
def test_what_has_no_effect_gets_a_warning(columns, options, words):
    assert has_note(cohort(people(**columns), **options), "no-effect", words)


def test_without_an_entry_everyone_enters_at_0():
    rows = cohort(entry=None)
    assert rows.values("person_years").tolist() == [50, 60, 70]
    assert has_note(rows, "no-entry", "from 0")


def test_whole_ages_beside_dates_get_a_warning():
    assert has_note(cohort(people(born="1930-05-17"), birth="born"), "whole-years", "the birthday")


def test_an_id_that_was_not_named_does_not_join_rows_that_overlap():
    rows = cohort(people(id=[1, 1, 2]))
    assert rows.people == 3
    assert has_note(rows, "ids-repeated", "at the same ages")


def test_another_dose_counts_from_the_exposure():
    rows = cohort(people(exposure_age=[30, 40, np.nan]))
    dosed = rows.with_dose(np.array([1.0, 2.0, 0.0]))
    assert dosed.at("dose", np.arange(3), np.full(3, 35.0)).tolist() == [1, 0, 0]
    with pytest.raises(InputError, match="no date of exposure"):
        rows.with_dose(np.ones(3))


def test_timing_that_does_not_apply_gets_a_warning():
    rows = cohort(people(first=30), exposure="first", dose_history=history(wlm=1.0), lag=10)
    assert [remark.code for remark in rows.unused_timing_notes(["wlm"])] == ["no-effect"]
    assert [remark.code for remark in rows.timing_notes(["wlm", "wlm_since_5_15"])] == ["dose-timing", "dose-differs"]


def test_variables_that_a_cohort_cannot_give():
    rows = cohort(dose_history=history(wlm=[1.0, np.nan, 2.0]))
    with pytest.raises(InputError, match="has a blank"):
        rows.history("wlm")
    with pytest.raises(InputError, match="changes during follow-up"):
        rows.column("wlm")
    with pytest.raises(InputError, match="needs each birth"):
        rows.at("year", np.array([0]), np.array([30.0]))


def test_an_undecided_row_is_left_out_on_request():
    rows = cohort(people(smoker=[1, np.nan, 0]), drop_missing=True, where="smoker == 1")
    assert [(loss.rows, loss.person_years) for loss in rows.left_out] == [(1, 40), (1, 50)]


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({}, {"period_breaks": [1950, 2000]}, "need each birth"),
        ({}, {"since_exposure_breaks": [0, 10]}, "need the date or age of exposure"),
        ({}, {"age_breaks": [50, 20]}, "increasing numbers"),
        ({}, {"where": "age > 90"}, "no time is left"),
        ({}, {"entry": "in"}, "has been read already"),
        ({}, {"dose_breaks": [0, 1]}, "dose breaks need a dose"),
        ({"dose_gy": 1.0}, {"dose_breaks": [0, 2], "breaks": {"dose": [0, 3]}}, "two sets of breaks"),
        ({"age_to": 1}, {"by": ["age_to"]}, "is a column of the table that is made"),
    ],
)
def test_tabulations_that_are_refused(columns, options, words):
    with pytest.raises(InputError, match=words):
        tabulate(cohort(people(**columns)), **{"age_breaks": AGES, **options})


def test_a_table_says_what_it_lacks():
    table = tabulate(cohort(dose_history=history(wlm=1.0, gamma=2.0)), age_breaks=AGES, breaks={"wlm": [0, 5]})
    assert has_note(table, "left-out", "Not in the table: gamma")
    assert has_note(tabulate(cohort(people(exposure_age=30)), age_breaks=AGES), "doses-absent", "unexposed")


def test_low_doses_are_grouped_at_their_quintiles():
    # All six doses are in one of the usual groups. Quintile k of six values is the one of rank k, counted from 0.
    doses = [0.01, 0.02, 0.03, 0.04, 0.05, 0.06]
    table = read_table(pd.DataFrame({"cases": 1, "person_years": 10.0, "age": 50, "dose_gy": doses}))
    assert dose_groups(table) == (0.02, 0.03, 0.04, 0.05)
    assert has_note(table.select(doses=(0, 100)), "unit-doubtful", "no dose reaches 100")
    with pytest.raises(InputError, match="same dose"):
        dose_groups(table.where("dose < 0.015"))
    with pytest.raises(InputError, match="Give a lower and a higher number"):
        table.select(doses=("low", "high"))


def test_risk_sets_need_cases_and_groups():
    with pytest.raises(InputError, match="have no cases"):
        sample_sets(cohort(people(event=0)))
    with pytest.raises(InputError, match="no case is left"):
        sample_sets(cohort(where="age > 65"))
    with pytest.raises(InputError, match="does not put each row in a group"):
        stratify(cohort(), ["1 + cut(age, 55)"])
    strata, _ = stratify(cohort(), [])
    assert has_note(risk_sets(strata, [], time_step=1), "no-effect", "nothing in the model changes smoothly")


def test_all_who_are_at_risk_are_taken_if_they_are_few():
    sets = sample_sets(cohort(), controls=2)
    assert sets.to_frame(["set", "id", "cases"]).values.tolist() == [
        [1, 1, 1],
        [1, 2, 0],
        [1, 3, 0],
        [2, 2, 1],
        [2, 3, 0],
    ]
    assert has_note(sets, "sampled", "1 set(s) have fewer, and 0 none")


def test_a_member_with_a_blank_is_left_out_on_request():
    sets = read_sets(pd.DataFrame({"set": 1, "case": [1, 0, 0], "x": [1, np.nan, 0]}), drop_missing=True)
    assert sets.require("x").values("x").tolist() == [1, 0]
