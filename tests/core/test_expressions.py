import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from radepi import InputError
from radepi._core import parse_expression

COLUMNS = {
    "x": np.array([0.0, 2, np.nan]),
    "in situ": np.array([1.0, 0, 1]),
    "order": np.array([1.0, 2, 3]),
    "notes": np.array([4.0, 5, 6]),
    "city": pd.Categorical(["a", "b", None]),
}
NAN = np.nan


def value(text):
    return parse_expression(text).evaluate(COLUMNS.__getitem__)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2^2", -4),
        ("2**3**2", 512),
        ("2^-1", 0.5),
        ("10 - 2 - 3", 5),
        ("1e3 / .5", 2000),
        ("max(1, 5, 3) + min(2, 4) + abs(-1) + floor(2.7) + sqrt(9) + log10(100) + LOG(exp(1))", 16),
        ("x * log(x)", [0, 2 * np.log(2), NAN]),
        ("(order > 1) + (order > 2)", [0, 1, 2]),
        ("0.1 + 0.2 <= 0.3 and 0.7 + 0.1 >= 0.8 and 1e12 + 1 > 1e12", 1),
        ("1 < order <= 2", [0, 1, 0]),
        ("order > 1 & notes < 6 | order = 1", [1, 1, 0]),
        ("not order in (1, 3)", [0, 1, 0]),
        ("order not in [1]", [0, 1, 1]),
        ("`in situ` != 0", [1, 0, 1]),
        ("city == 'a'", [1, 0, NAN]),
        ('"a" != city', [0, 1, NAN]),
        ("ifelse(x > 1, 10, 20)", [20, 10, NAN]),
        ("missing(x) + missing(city)", [0, 0, 2]),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(value(text), expected)
    assert parse_expression(str(parse_expression(text))) == parse_expression(text)


def test_a_blank_decides_nothing_unless_the_rest_does():
    np.testing.assert_array_equal(value("x > 1 and order < 3"), [0, 1, 0])
    np.testing.assert_array_equal(value("x > 1 or order > 2"), [0, 1, 1])
    np.testing.assert_array_equal(value("x > 1 or order > 3"), [0, 1, NAN])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("city == 'A'", "never 'A'. It holds 'a', 'b'"),
        ("city == 1", "never 1"),
        ("x == '2'", "Numbers take no quotes"),
        ("city + 1", "holds labels"),
        ("log(x", "ends too soon"),
        ("", "ends too soon"),
        ("x $ 2", r'from "\$ 2" on'),
        ("lg(x)", 'unknown function "lg". Did you mean "log"'),
        ("max(x)", "takes 2 to 20"),
        ("__import__('os')", "unknown function"),
        ("-" * 100 + "x", "operations within one another"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        value(text)


@given(st.lists(st.sampled_from([*"()+-*/^,<=!&|", "x", "city", "'a'", "2", " in ", "log", "missing", "min"])))
def test_any_text_gives_numbers_or_our_own_error(words):
    with contextlib.suppress(InputError, KeyError):  # the second is this test's own lookup of an unknown name
        assert value("".join(words)).dtype == float
