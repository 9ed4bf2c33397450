"""Every option of every command, in each way of running it, changes the result or the user is told."""

import contextlib
import io
import json
import shutil
import warnings
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import pytest

from radepi import fitting, workflows
from radepi._core import Step
from radepi.cli import main
from radepi.fitting._regression._results import _band, _prediction
from radepi.fitting._regression._search._maximum import Maximum
from radepi.models import wald
from radepi.workflows._analyze import _risks
from tests.meaning.options import (
    IN_THE_TITLE,
    MODES,
    NEVER_USED,
    NOTHING_TO_CHANGE,
    ONCE,
    ONLY_TOLD,
    SAME_BY_DESIGN,
    VALUES,
    write_inputs,
)
from tests.promises import surface

OPTIONS = {
    name.removeprefix("radepi "): {flag: about for flag, about in command["arguments"].items() if flag.startswith("--")}
    for name, command in surface.flags().items()
    if name != "radepi"
}
PROSE = ("title", "notes", "note_codes", "warnings", "record")


class Seen(NamedTuple):
    refused: bool
    numbers: object
    title: str
    remarks: set


def without_prose(data):
    if isinstance(data, dict):
        return {name: without_prose(item) for name, item in data.items() if name not in PROSE}
    return data


def run(words):
    before = set(Path().iterdir())
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        code = main(words)
    written = {}
    for path in set(Path().iterdir()) - before:
        written[path.name] = path.read_bytes() if path.is_file() else sorted(map(Path.read_bytes, path.glob("fit-*")))
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    data = json.loads(out.getvalue()) if out.getvalue().startswith("{") else {"text": out.getvalue()}
    return Seen(code != 0, (without_prose(data), written), data.get("title"), set(err.getvalue().splitlines()))


def varied(words, flag, switch):
    """The same command with this option added, changed or, for a switch that it has, dropped."""
    if switch:
        return [word for word in words if word != flag] if flag in words else [*words, flag]
    at = words.index(flag) if flag in words else len(words)
    return [*words[:at], flag, VALUES.get(f"{words[0]} {flag}") or VALUES[flag], *words[at + 2 :]]


def verdict(flag, usual, other):
    if other.refused:
        return "told"
    if other.numbers != usual.numbers or (flag in IN_THE_TITLE and other.title != usual.title):
        return "changed"
    new = other.remarks ^ usual.remarks  # a warning that goes was of an assumption that the option has settled
    return "told" if any(line.startswith("warning:") or flag in line for line in new) else "IGNORED"


def one_limit(sweep, data, *, age_limits, **options):
    return sweep(data, age_limits=age_limits[-1:], **options)


def what_is_drawn(figure, kind):
    """In place of a figure's file, whose date and ids would differ on every run, and make every option look used."""
    lines = [line.get_xydata().round(9).tolist() for axis in figure.axes for line in axis.lines]
    shapes = [
        path.vertices.round(9).tolist()
        for axis in figure.axes
        for each in axis.collections
        for path in each.get_paths()
    ]
    return repr([kind, lines, shapes, [(axis.get_xlabel(), axis.get_ylabel()) for axis in figure.axes]]).encode()


def quick_derived(maximum, quantity, level, scale):
    return wald(quantity(maximum.theta)[0], scale, level)


def quick_limits(maximum, index, level, scale=1.0):
    """In place of a profile's search. These move with the fit and the level as those do."""
    variance = 1 if maximum.covariance is None else maximum.covariance[index, index]
    return wald(float(maximum.theta[index]), (scale * abs(variance)) ** 0.5 or 1.0, level)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("options")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        write_inputs(folder)
    return folder


@pytest.mark.parametrize("command", OPTIONS)
def test_no_option_is_ignored(command, inputs, monkeypatch):
    monkeypatch.chdir(inputs)
    # An analysis is run fifty times, so it draws no report and makes fewer draws and folds.
    monkeypatch.setattr(workflows.Analysis, "files", lambda self, folder: {Path(folder, "report.html"): ""})
    monkeypatch.setattr(_risks, "RISK_DRAWS", 20)
    monkeypatch.setattr(_risks, "_RISK_AGES", [_risks.RISK_AGE])
    monkeypatch.setattr(fitting, "cross_validate", partial(fitting.cross_validate, folds=2))
    if command == "analyze":
        monkeypatch.setattr(fitting, "sweep", partial(one_limit, fitting.sweep))
    monkeypatch.setattr(workflows, "reproduce", cache(workflows.reproduce))
    if command in ("excess", "poisson", "cox", "matched", "study", "analyze"):
        monkeypatch.setattr(Maximum, "interval", quick_limits)
        monkeypatch.setattr(_prediction, "derived_interval", quick_derived)
        monkeypatch.setattr(_band, "derived_interval", quick_derived)
    monkeypatch.setattr("radepi.report.image", what_is_drawn)
    # A record holds the command, and would make every option look used.
    monkeypatch.setattr(Step, "record", lambda self, selection=(), whole=Step.record: whole(Step("radepi")))
    flags = {flag: about["switch"] for flag, about in OPTIONS[command].items() if flag not in SAME_BY_DESIGN}
    verdicts = {}
    for index, mode in enumerate(each for each in MODES if each.split()[0] == command):
        words = [*mode.split(), "--format", "json", "--notes"]
        usual = run(words)
        assert not usual.refused, (mode, usual.remarks)
        assert run(words) == usual, f"{mode} differs from run to run, so any option would seem to change it"
        assert not [line for line in usual.remarks if "has no effect" in line], mode
        for flag, switch in flags.items():
            changed = varied(words, flag, switch)
            confirms = flag in IN_THE_TITLE and changed[-1] in usual.title
            if changed == words or (index and flag in ONCE) or confirms or (mode, flag) in NOTHING_TO_CHANGE:
                continue
            other = run(changed)
            needed = switch and flag in words and other.refused
            verdicts[mode, flag] = "changed" if needed else verdict(flag, usual, other)
    ignored = [case for case, found in verdicts.items() if found == "IGNORED"]
    assert not ignored, "\n".join(f"{flag} in {mode}" for mode, flag in ignored)
    working = {flag for (_, flag), found in verdicts.items() if found == "changed"}
    assert flags.keys() - working - ONLY_TOLD == NEVER_USED.get(command, set())


def test_the_walk_would_see_an_ignored_option():
    usual = Seen(False, {"lar": 1}, "latency 5", {"note: as ever"})
    assert verdict("--latency", usual, usual._replace(title="latency 12", remarks={"note: another"})) == "IGNORED"
    assert verdict("--latency", usual, usual._replace(numbers={"lar": 2})) == "changed"
