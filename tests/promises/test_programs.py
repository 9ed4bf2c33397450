"""A program written against a release keeps working."""

import json
import shutil
from pathlib import Path

import pytest

from tests.promises import surface

RELEASES = sorted(Path(__file__).with_name("releases").iterdir())


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text(encoding="utf-8"))


@pytest.fixture
def all_inputs(tmp_path, monkeypatch):
    """A folder with every release's inputs. A later record only adds files and lines, so one run serves them all."""
    for path in (path for release in RELEASES for path in (release / "inputs").iterdir()):
        copy = tmp_path / path.name
        assert not copy.exists() or copy.read_bytes() == path.read_bytes()
        shutil.copy(path, copy)
    monkeypatch.chdir(tmp_path)


def all_lines(part):
    longest = max((list(recorded(release, part)) for release in RELEASES), key=len)
    assert all(set(recorded(release, part)) <= set(longest) for release in RELEASES)
    return longest


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_names_arguments_and_flags(release):
    assert surface.broken(recorded(release, "names"), surface.names()) == []
    assert surface.broken(recorded(release, "flags"), surface.flags()) == []


def test_what_functions_return(all_inputs, brief_analyses):
    current = surface.run_program(all_lines("program"))
    for release in RELEASES:
        assert surface.broken(recorded(release, "program"), current) == [], release.name


@pytest.mark.slow
def test_json_keys_and_written_files(all_inputs, brief_analyses):
    current = {line: surface.run_command(line) for line in all_lines("commands")}
    for release in RELEASES:
        commands = recorded(release, "commands")
        assert {f"radepi {line.split()[1]}" for line in commands} == recorded(release, "flags").keys() - {"radepi"}
        assert surface.broken(commands, current) == [], release.name


def released(table, group="baseline", *, ages=None, **options): ...


def _renamed(rows, group="baseline", *, ages=None, **options): ...
def _reordered(table, level=0.95, group="baseline", *, ages=None, **options): ...
def _by_keyword(table, *, group="baseline", ages=None, **options): ...
def _other_default(table, group="exposed", *, ages=None, **options): ...
def _without_default(table, group="baseline", *, ages, **options): ...
def _asking_more(table, group="baseline", *, sex, ages=None, **options): ...
def _without_options(table, group="baseline", *, ages=None): ...
def _extended(table=None, group="baseline", ages=None, *, level=0.95, **options): ...


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (_renamed, "table: gone"),
        (_reordered, "position: was 1, is 2"),
        (_by_keyword, "position: gone"),
        (_other_default, "was 'baseline', is 'exposed'"),
        (_without_default, "is '(required)'"),
        (_asking_more, "sex: new and required"),
        (_without_options, "**: gone"),
    ],
)
def test_the_check_sees_each_kind_of_break(later, fault):
    assert fault in surface.broken(surface.describe(released), surface.describe(later))[0]


def test_the_check_allows_additions_and_sees_a_lost_key():
    assert surface.broken(surface.describe(released), surface.describe(_extended)) == []
    before, after = (surface.json_keys({"rows": [{key: 1}], "title": ""}) for key in ("lar", "risk"))
    assert surface.broken(before, after) == ["rows[].lar: gone"]
