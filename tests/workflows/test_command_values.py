"""How the command line reads the values of options, and refuses those that do not go together."""

import pytest

from radepi import InputError
from radepi.cli._app import run
from radepi.cli._reading import Reading
from radepi.cli._records import Cells


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("study --subjects 500", "--subjects needs --dose-errors. Add that."),
        ("study --dose-errors --band-widths 10", "--band-widths does not go with --dose-errors. Drop one."),
        ("study --own-method absent.py:mine", "is not FILE.py:FUNCTION"),
        ("study --design a.csv --design b.csv --design c.csv", "Give it once or twice."),
        ("analyze --out unused --sex male", "options that select from a source need one."),
        ("fit lss-baseline-male --method gfm --cases solid", "is a matrix for one endpoint."),
    ],
)
def test_options_that_do_not_go_together_are_refused(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(words.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("columns", "message"),
    [(["age"], "Write it as in age=Alter"), (["a.csv=age=x", "a.csv=age=y"], 'gives "age" of a.csv twice')],
)
def test_a_column_needs_one_name(columns, message):
    with pytest.raises(InputError, match=message):
        Reading(column=columns).file("a.csv")


def test_an_exposure_without_edges_asks_for_quintiles():
    keywords = Cells(age_breaks="0,50", breaks=["wlm=0,100", "packs,dust"]).keywords()
    assert keywords["breaks"] == {"packs": None, "dust": None, "wlm": [0, 100]}
