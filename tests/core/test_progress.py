import io
import sys

import pytest

from radepi import datasets, fitting
from radepi._core import _progress

BOOTSTRAP = "fit lss-baseline-male --method gfm --bootstrap 1000"


@pytest.fixture
def long_run(monkeypatch):
    monkeypatch.delenv("RADEPI_PROGRESS")
    monkeypatch.setattr(_progress, "_PATIENCE", 0)


def bootstrap(**options):
    return fitting.bootstrap_gfm(datasets.load_matrix("lss-baseline-male"), replicates=1000, **options)


def test_a_long_bootstrap_shows_its_progress_and_a_short_one_does_not(cli, long_run, monkeypatch):
    run = cli(BOOTSTRAP, "--bias 1000 --format json")
    assert "bootstrap: 100%" in run.err and "simulated matrices: 100%" in run.err and run.json
    monkeypatch.setattr(_progress, "_PATIENCE", 1e9)
    assert "bootstrap: " not in cli(BOOTSTRAP).err


def test_it_can_be_switched_off(cli, long_run, monkeypatch):
    monkeypatch.setenv("RADEPI_PROGRESS", "off")
    assert "bootstrap: " not in cli(BOOTSTRAP).err


def test_python_shows_it_in_a_notebook_but_not_in_a_log(long_run, monkeypatch, capsys):
    bootstrap()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys, "stderr", type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})())
    bootstrap()
    assert sys.stderr.getvalue().endswith("\rbootstrap: 100%\n")


def test_a_function_of_ones_own_gets_it_instead(long_run):
    calls = []
    bootstrap(progress=lambda *counts: calls.append(counts))
    assert len(calls) > 1 and calls[-1] == (1000, 1000)
