"""Every public signature has real types, and its docstring explains each parameter."""

import importlib
import inspect
import pydoc
import re
import typing

import numpy as np
import pytest

from radepi import datasets
from tests.promises import surface


def public_callables():
    for module in map(importlib.import_module, surface.MODULES):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item):
                yield name, item
            elif inspect.isclass(item) and not issubclass(item, BaseException):
                yield name, item
                for member in surface.members(item):
                    if not member.startswith("_") and callable(getattr(item, member, None)):
                        yield f"{name}.{member}", getattr(item, member)


PUBLIC = dict(public_callables())


def documented(item):
    """The names that head an entry under Parameters or Other Parameters."""
    sections = re.findall(r"(?ms)^(?:Other )?Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", inspect.getdoc(item) or "")
    headings = re.findall(r"(?m)^(\S.*)\n    \S", "\n".join(sections))
    return {name.strip(" *") for heading in headings for name in heading.split(",")}


def parameters(item):
    if getattr(item, "_is_protocol", False):
        return []
    return [each for each in inspect.signature(item).parameters.values() if not re.match(r"_|self$", each.name)]


def is_vague(hint):
    inner = (
        ()
        if np.ndarray in (typing.get_origin(hint), hint) or "NDArray" in str(typing.get_origin(hint))
        else typing.get_args(hint)
    )
    return hint in (typing.Any, object) or any(map(is_vague, inner))


def test_the_check_sees_a_vague_type():
    assert [is_vague(hint) for hint in (typing.Any, dict[str, typing.Any] | None, list[float])] == [True, True, False]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_parameter_is_documented_and_has_a_real_type(name):
    item = PUBLIC[name]
    own = {each.name for each in parameters(item)}
    assert inspect.getdoc(item)
    if own:
        gathered = {each.name for each in parameters(item) if each.kind is each.VAR_KEYWORD}
        spelled_out = (surface.arguments(item).keys() - {"**"}) | (own - gathered)
        assert documented(item) in (own, spelled_out)
        hints = typing.get_type_hints(inspect.unwrap({"Note": item.__new__, "Record": item.__init__}.get(name, item)))
        assert [each for each in own if is_vague(hints[each])] == []
        assert not re.search(r"numpy\.|radepi\.\w*\._", str([each.annotation for each in parameters(item)]))


def test_help_for_tabulate_is_readable():
    lines = pydoc.render_doc(datasets.tabulate, renderer=pydoc.plaintext).splitlines()
    assert "age_breaks: 'Breaks'" in "".join(lines)
    assert sum(map(len, lines[: lines.index("    Parameters")])) < 1400


@pytest.mark.parametrize("name", surface.MODULES[1:])
def test_dir_lists_the_public_names_alone(name):
    module = importlib.import_module(name)
    assert dir(module) == sorted(module.__all__)
