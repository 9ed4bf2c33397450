"""Rare paths in the reading of delimiters, dates and breaks."""

import pytest

from radepi._core import InputError
from radepi._core._typed import parse_breaks
from radepi._files._dates import label_years
from radepi._files._delimited import find_delimiter
from radepi._files._encoding import decode
from radepi._files._file import File, Text


def test_a_declared_delimiter_is_used_and_the_lines_keep_their_numbers():
    delimited = find_delimiter(File("table.csv"), Text(b"sep=|\na,b|c\n1,2|3"))
    assert delimited.rows() == [(2, ["a,b", "c"]), (3, ["1,2", "3"])]


def test_an_unknown_encoding_is_refused():
    with pytest.raises(InputError, match='unknown encoding "runes"'):
        decode(b"a,b", File("table.csv", encoding="runes"), ())


def test_labels_are_dates_only_if_all_are():
    assert label_years(["1950-05-31", "later"], None, "hired") is None


@pytest.mark.parametrize("text", ["0:10", "0:10:3", "0:10:0", "10:0:5"])
def test_a_run_of_breaks_needs_a_whole_number_of_steps(text):
    with pytest.raises(InputError, match="whole number of steps"):
        parse_breaks(text, "ages")
