"""The text of a layout: how its facts are written, and which entries are refused."""

import re

import pytest

from radepi._core import InputError
from radepi.datasets._readers._layouts._layout import Fact, Rectangle
from radepi.datasets._readers._layouts._parse import parse_layout
from radepi.datasets._readers._layouts._write import fact_text


def layout_with(**entries):
    block = {"cells": "B2:B9", "quantity": "cases", "age": {"column": "A"}}
    return parse_layout({"block": [block | entries]}, "layout.toml")


@pytest.mark.parametrize(
    ("starts", "text"),
    [((0,), "0"), ((0, 20, 40), "0,20,40"), ((0, 20, 40, 60), "0:60:20"), ((0, 1, 5, 10, 15, 20), "0,1,5:20:5")],
)
def test_an_even_run_of_four_starts_is_written_short(starts, text):
    assert fact_text(Fact(down=starts)) == f'{{ down = "{text}" }}'


def test_one_cell_is_a_rectangle():
    assert layout_with(cells="C5").blocks[0].cells == Rectangle(4, 4, 2, 2)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"cells": "B"}, "cells is 'B'"),
        ({"cells": "C5:B9"}, "ends before it starts"),
        ({"cells": "B5:B2"}, "ends before it starts"),
        ({"times": 0}, "Give a number above 0"),
        ({"times": True}, "Give a number above 0"),
        ({"sex": True}, "Give a text in quotes"),
        ({"keep": "T"}, "Write it as in keep ="),
        ({"sex": {"down": "0,1"}}, "down is for ages and years"),
        ({"age": {"row": 1.5}}, "Give a whole number above 0"),
        ({"age": {"column": 1}}, "Give the letter of a column"),
        ({"age": {"column": "A", "open": "yes"}}, "Give true or false"),
        ({"age": {"column": "A", "row": 1}}, "needs exactly one of"),
        ({"age": {"row": 1, "until": "B"}}, "until goes with column"),
        ({"age": {"column": "A", "inclusive": True}}, "inclusive goes with until"),
    ],
)
def test_a_wrong_entry_is_refused(entries, message):
    with pytest.raises(InputError, match=re.escape(message)):
        layout_with(**entries)
