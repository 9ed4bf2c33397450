"""The text of intervals in each style, and the rarer paths of tables and figures."""

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, RadepiWarning, Table, fitting, report
from radepi._core._limits import LIMITS
from radepi.models import Estimate, limits_text
from radepi.workflows._analyze._wording import brief, per_cent
from tests.core_job import matrix


def estimate(low, high, low_status="found", high_status="found", gaps=()):
    return Estimate(2.0, None, low, high, low_status, high_status, "profile", 0.95, gaps=gaps)


@pytest.mark.parametrize(
    ("value", "in_a_table", "in_a_sentence"),
    [
        (estimate(1.0, 3.0), "1, 3", "2.00 (1.00 to 3.00)"),
        (estimate(1.0, 3.0, "edge", "edge"), "< 1, > 3", "2.00 (< 1.00 to > 3.00)"),
        (estimate(None, 3.0, "failed"), "failed, 3", "2.00 ([not found] to 3.00)"),
        (estimate(1.0, None, "found", "unbounded"), "1, unbounded", "2.00 (1.00 to unbounded)"),
        (estimate(None, None, "unbounded", "unbounded"), "unbounded, unbounded", "2.00 (unbounded)"),
        (Estimate(2.0), "-", "2.00"),
    ],
)
def test_each_status_of_a_limit_has_its_words(value, in_a_table, in_a_sentence):
    assert limits_text(value) == in_a_table
    assert brief(value) == in_a_sentence
    assert float(value) == 2


def test_a_set_in_pieces_is_written_piece_by_piece_in_a_sentence_too():
    value = estimate(None, 3.0, "unbounded", gaps=((-1.0, 0.5),))
    assert limits_text(value) == "≤ -1 or 0.5 to 3"
    assert brief(value) == "2.00 (≤ -1.00 or 0.500 to 3.00)"


def test_a_huge_change_has_no_digits():
    assert [per_cent(change) for change in (-0.001, 10, 10.1)] == ["+0%", "+1000%", "more than +1,000%"]


def test_a_missing_number_is_a_dash():
    frame = pd.DataFrame({"estimate": [0.5, np.nan], "low": 0.25, "high": 0.75, "p_value": [0.5, np.nan]})
    assert report.paper_table(frame).to_numpy().tolist() == [["0.50 (0.25, 0.75)", "0.50"], ["-", "-"]]


def test_a_table_of_nothing_but_constants_keeps_them():
    text = report.table_text(Table("Sites", pd.DataFrame({"cause": ["lung", "lung"]})))
    assert text.count("| Lung") == 2


def test_a_mean_that_comes_first_takes_the_interval():
    frame = pd.DataFrame({"mean": [2.5], "estimate": 2.25, "low": 1.0, "high": 4.0})
    assert "| 2.50 (1.00, 4.00) | 2.25 |" in report.table_text(Table("Risks", frame))


def test_a_title_beside_titled_tables_gets_a_warning():
    with pytest.warns(RadepiWarning, match="each table has its own"):
        assert report.table_text({"First": Estimate(2.0)}, title="Other").startswith("**First**")


@pytest.mark.parametrize("as_given", [lambda frame: frame, lambda frame: Table("Counts", frame)])
def test_a_table_over_the_limit_is_refused(monkeypatch, as_given):
    monkeypatch.setitem(LIMITS, "cells in a table for a paper", 4)
    assert "| 2 | 3 |" in report.table_text(as_given(pd.DataFrame({"x": [1, 2], "y": 3})))
    with pytest.raises(InputError, match="too many cells in a table for a paper: 6,"):
        report.table_text(as_given(pd.DataFrame({"x": [1, 2, 3], "y": 3})))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: report.paper_table(Estimate(2.0), digits=8), "Give 0 to 7"),
        (lambda: report.paper_table(2.0), "a float has no table"),
        (lambda: report.plot_dose_response([]), "a dose response is drawn from"),
        (lambda: report.plot_estimates(fitting.smr(6, 4.5)), "has no causes to compare"),
        (lambda: report.plot_smr(fitting.smr_table(matrix(), matrix()), ax="left"), "and not a str"),
        (lambda: report.plot_fits(matrix(), [fitting.fit_poisson(matrix())] * 2), "two curves have one label"),
    ],
)
def test_what_cannot_be_shown_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(("measure", "ratio"), [("mortality", "SMR"), ("incidence", "SIR")])
def test_the_measure_names_the_ratio_and_a_files_name_does_not(write, tmp_path, measure, ratio):
    cohort = write("age,cases,person_years\n40-49,5,1000\n", "incidence.csv")
    rates = write("age,rate per 1000\n40-49,4\n", "rates.csv")
    report.save_table(fitting.smr_table(cohort, rates, measure=measure), tmp_path / "table.md")
    assert f"ratios ({ratio})" in (tmp_path / "table.md").read_text(encoding="utf-8")
