"""Each page's examples run in order, in an empty folder, and its lists match the code."""

import importlib
import re
import shlex
import subprocess
from pathlib import Path

import pytest

import radepi
from radepi._core._limits import LIMITS
from radepi.cli import main
from radepi.cli._app import app

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
}
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_line(line, capsys):
    program, *words = shlex.split(line, comments=True)
    if program == "make":  # these take minutes, or are this very run
        subprocess.run([program, "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
        return
    assert program == "radepi"
    if words[0] == "study":  # as small as it goes, and without the wait for other processes to start
        words += ["--replicates", "2", "--jobs", "1", *(["--realisations", "5"] if "--dose-errors" in words else [])]
    code = main(words)
    assert code == 0, f"{line}\n{capsys.readouterr().err}"


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if "```" in text])
@pytest.mark.manual
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, name, body in BLOCK.findall(PAGES[page]):
        if name:
            Path(name).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(body, namespace)
        else:
            assert language == "sh"
            for line in body.replace("\\\n", " ").splitlines():
                run_line(line, capsys)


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
