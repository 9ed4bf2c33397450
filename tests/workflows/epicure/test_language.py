"""Records, variables, selections and the numbers of parameters."""

import numpy as np
import pytest

from radepi import InputError, workflows
from tests.helpers import codes, warned
from tests.workflows.epicure.conftest import CELLS, START

INLINE = "names a b @ input @\n1 10\n2, 20\n3\t30\n4 .\nend\n"


def total(run, statements, name="c"):
    return run(f"tran {statements} @ sum {name} @", INLINE).sums[0][["sum", "count"]].to_numpy()[0].tolist()


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("c = -a^2 + 2*a/4", [-25, 4]),
        ("C = A > 1; c = c*log(exp(a))", [9, 4]),
        ("c = b", [60, 3]),
        ("c = 1/(a - 1) * 6", [11, 3]),
        ("if a eq 1 then c = 5 elif a le 3 then c = 7 else c = 100 endif", [119, 4]),
        ("if (a = 1) then c = 5; endif a = 0;", [5, 1]),
        ("c = 0; if a > 1 then if a <> 3 then c = a; a = 0 else c = 100 endif; c = c + 1 endif", [109, 4]),
        ("if a < 3 then a = a + 10 else a = 0 endif c = a", [23, 4]),
        ("if b > 15 then c = 1 else c = 2 endif", [4, 3]),
        ("if a == 2 or a == 4 then delete endif; c = a", [4, 2]),
        ("inf = 2; c = inf*a", [20, 4]),
    ],
)
def test_tran(run, statements, expected):
    assert total(run, statements) == pytest.approx(expected)


def test_tran_before_input_acts_on_each_record_and_whatever_is_selected(run):
    result = run("select a == 3 @ tran c = 2*a @ noselect sum c @", "tran if a < 2 then delete endif @" + INLINE)
    assert result.sums[0]["sum"].tolist() == [18]
    assert "left-out" in codes(result.notes)


def test_select_goes_from_left_to_right_and_replaces_the_last(run):
    result = run("select a == 4 @ select a eq 1 or a == 2 and b > 15 @ sum a @", INLINE, drop_missing=True)
    assert result.sums[0]["sum"].tolist() == [2]


@pytest.mark.parametrize(
    ("command", "counts", "doubtful"),
    [
        ("categ a as w < 1.5 3.5 >", {1: 1, 2: 2, 3: 1}, False),
        ("categ a < /1.5 /3.5 > as w", {1: 1, 2: 2, 3: 1}, False),
        ("categ a < 2, 9 > as w", {1: 1, 2: 3}, True),
        ("categ a as w 0.5 2.5 >", {1: 2, 2: 2}, False),
    ],
)
def test_categ(run, command, counts, doubtful):
    result = run(f"{command} @ sum a; by w @", INLINE)
    assert result.sums[0].set_index("by_w")["count"].to_dict() == counts
    assert ("rule-inferred" in warned(result)) == doubtful


def numbered(fit):
    return dict(fit.to_frame()[["number", "name"]].to_numpy())


def test_parameters_are_not_numbered_as_typed(run):
    text = """levels smoker @ pline 1 x %con=1 @ logl 1 lage @ line 1 dose @
        FIT sex*lage x*lage smoker*sex:-5 - %con @"""
    assert list(numbered(run(text).fits[0]).items()) == list(
        enumerate(
            [
                *(f"smoker_{smoker} * sex_{sex}" for smoker in (0, 1) for sex in (1, 2)),
                *("x * lage", "sex_1 * lage", "sex_2 * lage", "dose", "lage", "%CON", "x"),
            ],
            1,
        )
    )


def test_strata_hide_the_first_number_and_formulas_edit(run):
    result = run("strata sex age @ line 1 dose @ fit smoker @ fit +x @ logl 0 -smoker @ fit @ line 1 @ nostrata fit @")
    assert list(map(numbered, result.fits)) == [
        {2: "smoker", 3: "dose"},
        {2: "smoker", 3: "x", 4: "dose"},
        {2: "x", 3: "dose"},
        {1: "%CON", 2: "x"},
    ]


def test_fixings_last_until_their_part_is_replaced(run):
    text = "line 1 dose=0.5 @ logl 1 x=0 lage:1 @ fit %con @ para 2 free 4=1 @ fit @ logl 1 x lage @ fit @"
    assert [fit.to_frame()["status"].tolist()[1:] for fit in run(text).fits] == [
        ["fixed", "fixed", "free"],
        ["free", "fixed", "fixed"],
        ["free", "free", "free"],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\nfrobnicate @", r"line 4: .*not a command"),
        ("save x @", "line 2: .*not supported. The nearest"),
        ("fit x", "never closed"),
        ("fit x\nbound 2 @", 'line 3: "fit" cannot be read from "2"'),
        ("show\nfit @", "runs on into"),
        ("tran y = x != 1\n + 2 @", "starts a comment"),
        ("tran y = 0 < x < 1 @", "two comparisons"),
        ("tran y = __import__(x) @", "unknown function"),
        ("tran y = 'os' @", "cannot be read"),
        ("fit smokr @", 'Did you mean "smoker"'),
        ("fit x @ bound 3 @", "no parameter 3"),
        ("fit x=0 @ bound 2 @", "is fixed"),
        ("fit x @ logl 0 smoker @ bound 2 @", "has changed"),
        ("fit @ lrt", "no fit yet"),
        ("levels dose @", "whole number"),
        ("tran y = log(dose) @ fit y @", "line 2 of cells.csv and 23 more"),
        ("tran sex = sex + 1 @ fit sex @", "outside the levels"),
        ("cases dose @ fit @", "no count of cases"),
        ("strata sex @ add line 1 dose @ fit @", "nearest equivalent"),
        ("input ../cells.csv @", "outside the folder"),
        ("input C:\\data\\cells.csv @", "outside the folder"),
        ("skip 0 input cells.csv @", "holds no numbers"),
    ],
)
def test_faults_name_their_line(run, text, message):
    with pytest.raises(InputError, match=message) as error:
        run(text)
    assert str(error.value).startswith("own.scr, line ")


def test_nothing_runs_before_all_is_parsed(run):
    with pytest.raises(InputError, match=r"line 2: .*plot"):
        run("plot x @", "names a @ input absent.csv @\n")


def test_files_come_from_the_two_folders_alone(tmp_path):
    for name in ("scripts", "data"):
        (tmp_path / name).mkdir()
    CELLS.to_csv(tmp_path / "data" / "CELLS.CSV", index=False)
    script = tmp_path / "scripts" / "own.scr"
    script.write_bytes(f"{START}! a comment @ fit\nsum cases @".replace("\n", "\r\n").encode())
    assert workflows.run_epicure(script, data=tmp_path / "data").sums[0]["sum"].tolist() == [CELLS["cases"].sum()]
    with pytest.raises(InputError, match="there is no file"):
        workflows.run_epicure(script)
    (tmp_path / "scripts" / "cells.csv").symlink_to(tmp_path / "data" / "CELLS.CSV")
    with pytest.raises(InputError, match="leads out"):
        workflows.run_epicure(script)


@pytest.mark.parametrize("names", ["age sex smoker x dose pyr cases", "sex age smoker more x dose pyr cases"])
def test_names_that_the_header_belies_are_questioned(run, names):
    result = run("sum cases @", f"names {names} @ skip 1 @ input cells.csv @")
    assert result.sums[0]["sum"].tolist() == [CELLS["cases"].sum()]
    assert warned(result) == ["columns-doubtful"]


@pytest.mark.parametrize(
    "text",
    [
        "fit x @",
        "tran y = dose > 0.3 @",
        "levels smoker @ fit %con x sex*smoker @ para 2=0 @",
        "add nomodel line 1 dose @ fit @",
        "select x > 0 @ tran x = -x @ sum x @",
    ],
)
def test_an_inferred_rule_that_matters_is_told(run, text):
    assert set(warned(run(text))) == {"rule-inferred"}


def test_nothing_is_skipped_in_silence(run):
    result = run("wsopt x 3 @ fit %con x @ stop @ fit nonsense")
    assert (codes(result.notes), len(result.fits)) == (["housekeeping", "left-out"], 1)


def test_missing_values_are_left_out_on_request(run):
    result = run("tran y = log(dose) @ fit %con y @", drop_missing=True)
    assert result.fits[0].to_dict()["records"] == np.count_nonzero(CELLS["dose"])
    assert warned(result) == ["rows-differ"]
