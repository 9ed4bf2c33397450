"""Faults that only Windows has. These tests stand in for its behaviour; Windows itself has not been run."""

import errno
import os
import sys
from pathlib import Path

import pytest

from radepi import InputError
from radepi._core import check_writable, write_files
from radepi.cli import _app, main
from tests.helpers import cohort_frame


def denied(*_):
    raise PermissionError(errno.EACCES, "Permission denied")


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    """There os.access says yes, and tempfile would try two thousand million names."""
    tries = []
    with monkeypatch.context() as patch:
        for owner in (os, Path):
            patch.setattr(owner, "open", lambda *given, **_: denied(tries.append(given)))
        with pytest.raises(InputError, match=r"cannot write .*out\.csv"):
            check_writable(tmp_path / "out.csv")
    assert len(tries) == 1


@pytest.fixture
def open_in_word(monkeypatch):
    """A file called t.docx can be neither renamed nor replaced."""
    replace = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda old, new: denied() if "t.docx" in (old.name, new.name) else replace(old, new)
    )


@pytest.mark.parametrize("older", [["m.json", "t.docx"], ["t.docx"], ["m.json"]])
def test_a_file_that_is_open_in_word_costs_no_other(cli, tmp_path, open_in_word, older):
    cohort_frame(0).to_csv("t.csv", index=False)
    for name in older:
        Path(name).write_text("older")
    run = cli("excess t.csv --save m.json --export t.docx --force")
    assert (run.code, "cannot write t.docx" in run.err) == (2, True)
    left = {path.name: path.read_text() for path in tmp_path.iterdir() if path.name != "t.csv"}
    assert left == dict.fromkeys(older, "older")


def test_it_is_noticed_before_the_work(tmp_path, monkeypatch):
    (path := tmp_path / "t.docx").write_text("older")
    opened = Path.open
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", lambda own, *given: denied() if own == path else opened(own, *given))
        with pytest.raises(InputError, match="another program has it open"):
            check_writable(path)


def test_files_that_are_replaced_leave_nothing_behind(tmp_path):
    for content in ("older", "newer"):
        write_files({tmp_path / name: content for name in "ab"}, force=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "newer", "b": "newer"}


def test_the_tilde_of_a_formula_is_no_home_folder(cli, capsys, monkeypatch):
    """Typer expands the words only when it takes them from sys.argv, and only on Windows."""
    asked, group = {}, _app._group()
    run = group.main
    monkeypatch.setattr(group, "main", lambda *words, **options: (asked.update(options), run(*words, **options))[1])
    monkeypatch.setattr(sys, "argv", ["radepi", "excess", "t.csv", "--baseline", "~ log(age)", "--format", "json"])
    cohort_frame(0).to_csv("t.csv", index=False)
    assert (main(), asked["windows_expand_args"]) == (0, False)
    assert '--baseline \\"~ log(age)\\"' in capsys.readouterr().out
