"""The options of a lifetime risk are declared once, and whatever has to list them again agrees with that."""

import inspect
import re
import typing

import pytest

from radepi import InputError, risk
from radepi.cli._risk._assumptions import AssumptionFlags
from radepi.models import BySite
from radepi.risk._matching._assumptions import OPTIONS, RECORDED, AssumptionOptions, CalculationRules


def test_the_keywords_are_the_declared_options_with_their_types():
    expected = {}
    for name, option in OPTIONS.items():
        if not option.by_site:
            expected[name] = option.hint
        elif option.default is None:
            expected[name] = BySite | None
        else:
            expected[name] = BySite
    assert AssumptionOptions.__annotations__ == expected


def test_the_docstring_explains_the_declared_options_and_no_others():
    section = inspect.getdoc(risk.lifetime_risk).partition("Other Parameters")[2].partition("\n\n")[0]
    headings = re.findall(r"(?m)^(\w.*)\n    \S", section)
    assert set(", ".join(headings).split(", ")) == set(OPTIONS)


def test_each_option_has_a_flag_with_its_help():
    flags = inspect.signature(AssumptionFlags).parameters
    assert list(flags) == [option.list_flag or name for name, option in OPTIONS.items()]
    for flag, option in zip(flags.values(), OPTIONS.values(), strict=True):
        assert typing.get_args(flag.annotation)[1].help.startswith(option.help)


def test_no_two_options_share_a_place_in_the_record():
    assert [OPTIONS[name].place_in_record for name in RECORDED] == list(range(1, len(RECORDED) + 1))


@pytest.mark.parametrize("name", [name for name, option in OPTIONS.items() if option.choices])
def test_an_option_takes_its_choices_and_no_other_word(name):
    for choice in OPTIONS[name].choices:
        assert getattr(CalculationRules(**{name: choice}), name) == choice
    with pytest.raises(InputError, match=f"unknown value of {name}"):
        CalculationRules(**{name: "other"})
