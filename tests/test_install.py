"""An installed copy works away from the checkout. Building it needs the package index, as any install does."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(*arguments):
    run(sys.executable, "-m", "pip", *arguments, "--quiet", "--no-deps")


def data_files(folder):
    paths = (path for path in (folder / "radepi").rglob("*.*") if path.suffix not in (".py", ".pyc"))
    return {path.relative_to(folder) for path in paths}


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy(route, tmp_path):
    if route == "wheel":
        pip("wheel", ROOT, "--wheel-dir", tmp_path)
        (source,) = tmp_path.glob("radepi-*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site, empty = tmp_path / "site", tmp_path / "empty"
    pip("install", source, "--target", site)
    empty.mkdir()
    away = {"cwd": empty, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import radepi; print(radepi.__file__)", **away).startswith(str(site))
    assert (site / "radepi" / "py.typed").exists()
    assert data_files(site) == data_files(ROOT) != set()
    assert "us-2000-2005" in run(site / "bin" / "radepi", "datasets", **away)
    if route == "wheel":
        run(
            site / "bin" / "radepi",
            "analyze",
            "lss-radiogenic-female",
            "--out",
            "results",
            "--replicates",
            "20",
            **away,
        )
        assert (empty / "results" / "report.html").exists()
        assert run(site / "bin" / "radepi", "reproduce", **away).endswith(" 0 MISS.\n")
