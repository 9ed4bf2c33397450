"""Each page's examples run in order, in an empty folder, and its lists match the code."""

import importlib
import re
from pathlib import Path

import pytest
from matplotlib.image import imread

import radepi
from docs import examples
from docs.examples import ROOT
from radepi._core._limits import LIMITS
from radepi.cli._app import app

PAGES = {path.name: path.read_text(encoding="utf-8") for path in examples.PAGES}


@pytest.mark.parametrize("path", [path for path in examples.PAGES if "```" in PAGES[path.name]], ids=lambda p: p.name)
@pytest.mark.manual
def test_the_examples_run_and_print_what_is_stored(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert examples.with_fresh_outputs(PAGES[path.name]) == PAGES[path.name], "`make outputs` stores fresh ones"
    for picture in examples.pictures(path):
        assert imread(picture.name).shape == imread(picture).shape


def test_a_stale_output_is_seen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "```python\nprint(6 * 7)\n```\n\nIt prints:\n\n```output\n41\n```\n"
    assert examples.with_fresh_outputs(page) == page.replace("41", "42")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", PAGES[page]):
        assert (folder / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[Path(target).name], re.MULTILINE)
            assert anchor in [re.sub("[,.']", "", heading.lower().replace(" ", "-")) for heading in headings]


def test_the_references_are_whole():
    for package in ("", ".datasets", ".fitting", ".models", ".risk", ".report", ".workflows"):
        assert [
            name for name in importlib.import_module(f"radepi{package}").__all__ if f"`{name}`" not in PAGES["api.md"]
        ] == []
    assert [
        command.name for command in app.registered_commands if f"`{command.name}`" not in PAGES["commands.md"]
    ] == []
    assert [
        what for what, limit in LIMITS.items() if f"| {what.capitalize()} | {limit:,} |" not in PAGES["limits.md"]
    ] == []
    assert [
        name for name in PAGES if name not in ("README.md", "index.md") and f"({name})" not in PAGES["index.md"]
    ] == []
    assert f"\nversion: {radepi.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_architecture_names_files_and_functions_that_exist():
    page = PAGES["architecture.md"]
    paths = re.findall(r"`((?:_core|_files|models|datasets|fitting|risk|report|workflows|cli)/[\w/.]*)`", page)
    assert [path for path in paths if not (ROOT / "radepi" / path).exists()] == []
    rows = re.findall(r"(?m)\| `([\w/]+\.py)` \| (`.*`) \|$", page)
    assert len(rows) > 40
    for path, names in rows:
        source = (ROOT / "radepi" / path).read_text(encoding="utf-8")
        assert set(re.findall(r"`(\w+)`", names)) <= set(re.findall(r"(?:def|class) (\w+)", source)), path
