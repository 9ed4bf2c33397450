"""Describes what a program can rely on: names, arguments, flags, JSON keys and columns."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import typing
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import typer

from radepi.cli import main
from radepi.cli._app import app

MODULES = ("radepi", *(f"radepi.{name}" for name in ("datasets", "fitting", "models", "risk", "report", "workflows")))
PROTOCOLS = ("__len__", "__float__", "_repr_html_", "_repr_png_")
REQUIRED, UNRECORDED = "(required)", "(an object)"
# A default that is now None, and stands for what it was in every call that a release could make. The released
# checkpoints hold this one to that: their scenarios have the limit 90.
SAME_MEANING = [
    ("radepi.workflows.study > arguments > age_limits > default", [90], None),
    ("radepi study > arguments > --age-limits > default", "90", None),
]
# The level of a regression's interval: None is the fit's own, which is 0.95 unless `at_level` has changed it.
SAME_MEANING += [
    (f"{fit} > members > interval > arguments > level > default", 0.95, None)
    for fit in (
        "radepi.fitting.ExcessFit",
        "radepi.fitting.RegressionFit",
        "radepi.fitting.RiskSetFit",
        'excess = fitting.fit_excess(table, modifiers=["age"])',
        'cox = fitting.fit_cox(cohort, terms={"r": models.Term("dose")})',
        "matched = fitting.fit_matched(sets)",
    )
]


def _default(value):
    if value is inspect.Parameter.empty:
        return REQUIRED
    if isinstance(value, tuple | list | range):
        return [_default(item) for item in value]
    return value if isinstance(value, str | int | float | None) else UNRECORDED


def _keywords(parameter, function):
    """The names that ``**options`` stands for, where its type lists them."""
    hint = typing.get_type_hints(inspect.unwrap(function)).get(parameter.name)
    options = typing.get_args(hint)[0] if typing.get_origin(hint) is typing.Unpack else None
    return list(options.__annotations__) if options else []


def arguments(function):
    """Each public argument, with its default and, if it can be given by position, that position."""
    found = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            found["**"] = {"default": UNRECORDED}
            found |= {name: {"default": UNRECORDED} for name in _keywords(parameter, function)}
        elif not parameter.name.startswith("_") and parameter.name != "self":
            found[parameter.name] = {"default": _default(parameter.default)}
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                found[parameter.name]["position"] = position
    return found


def members(cls):
    """A class's public methods with their arguments, and its attributes. What other libraries lend it is left out."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("radepi")]
    names = {name for base in own for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    found = {}
    for name in sorted(names):
        if not name.startswith("_") or name in PROTOCOLS:
            member = getattr(cls, name, None)
            found[name] = {"arguments": arguments(member)} if callable(member) else {"attribute": True}
    return found


def _foreign_bases(cls):
    return {
        base.__name__: True for base in cls.__mro__ if base.__module__.partition(".")[0] in ("builtins", "matplotlib")
    }


def describe(item):
    if inspect.isfunction(item):
        return {"arguments": arguments(item)}
    if not inspect.isclass(item):
        return {}
    found = {"bases": _foreign_bases(item), "members": members(item)}
    return found if issubclass(item, BaseException) else {"arguments": arguments(item), **found}


def names():
    found = {"radepi.cli.main": describe(main)}
    for module in map(importlib.import_module, MODULES):
        found |= {f"{module.__name__}.{name}": describe(getattr(module, name)) for name in module.__all__}
    return found


def flags():
    """Each command's options and arguments."""
    found = {}
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        options = {}
        for position, parameter in enumerate(each for each in command.params if each.param_type_name == "argument"):
            options[f"argument {position + 1}"] = _option(parameter)
        for parameter in (each for each in command.params if each.param_type_name == "option"):
            options |= dict.fromkeys(parameter.opts, _option(parameter) | {"switch": parameter.is_flag})
        found[f"radepi {name}".strip()] = {"arguments": options}
    return found


def _option(parameter):
    found = {"default": REQUIRED if parameter.required else _default(parameter.default)}
    if parameter.multiple and isinstance(found["default"], list):  # a number that can now be given for each site
        (found["default"],) = map(float, found["default"])
    return (found | {"repeatable": True}) if parameter.multiple or parameter.nargs == -1 else found


def json_keys(data, path=""):
    """Every key as a path, with ``[]`` for any item of a list."""
    if isinstance(data, list):
        return {key: True for item in data for key in json_keys(item, f"{path}[]")}
    found = {}
    if isinstance(data, dict):
        for name, item in data.items():
            found |= {f"{path}.{name}".lstrip("."): True} | json_keys(item, f"{path}.{name}")
    return found


def result(value):
    """What a returned object offers. Most of the classes of results have no public name."""
    if isinstance(value, pd.DataFrame):
        return {"columns": dict.fromkeys(map(str, value.columns), True)}
    if isinstance(value, typing.Mapping):
        return {"keys": dict.fromkeys(value, True)}
    found = {"bases": _foreign_bases(type(value)), "members": members(type(value))}
    if hasattr(value, "to_dict"):
        found["keys"] = json_keys(value.to_dict())
    if hasattr(value, "to_frame"):
        found |= result(value.to_frame())
    return found


def run_program(lines):
    """Run ``name = expression`` lines in order, and describe each value."""
    namespace = {"np": np, "pd": pd} | {name.rpartition(".")[2]: importlib.import_module(name) for name in MODULES}
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for line in lines:
            exec(line, namespace)
            found[line] = result(namespace[line.partition(" = ")[0]])
    return found


def _header(text):
    return dict.fromkeys(pd.read_csv(io.StringIO(text), comment="#", nrows=0).columns, True)


def run_command(line):
    """A command's JSON keys, and the files that it writes with their columns."""
    before = set(Path().rglob("*"))
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        code = main([*line.split()[1:], "--format", "json"])
    assert code == 0, f"{line}\n{err.getvalue()}"
    written = sorted(path for path in set(Path().rglob("*")) - before if path.is_file())
    files = {path.as_posix(): _header(path.read_text("utf-8")) if path.suffix == ".csv" else {} for path in written}
    return {"keys": json_keys(json.loads(out.getvalue())), "files": files}


def broken(released, current, where=""):
    """Everything in `released` that `current` lacks or has changed. Additions break nothing, unless required."""
    if not isinstance(released, dict) or not isinstance(current, dict):
        return [] if released in (current, UNRECORDED) and current != REQUIRED else _changed(released, current, where)
    faults = []
    for name, item in released.items():
        place = f"{where} > {name}".removeprefix(" > ")
        faults += broken(item, current[name], place) if name in current else [f"{place}: gone"]
    if where.endswith("arguments"):
        added = [name for name in current if name not in released and current[name]["default"] == REQUIRED]
        faults += [f"{where} > {name}: new and required" for name in added]
    return faults


def _changed(released, current, where):
    if (where, released, current) in SAME_MEANING:
        return []
    return [] if released == REQUIRED else [f"{where}: was {released!r}, is {current!r}"]
