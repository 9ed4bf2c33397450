"""An installed copy works away from the checkout. Building it needs the package index, as any install does."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
approx = partial(pytest.approx, rel=6e-6, abs=0)  # the rounding of six digits


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(*arguments):
    run(sys.executable, "-m", "pip", *arguments, "--quiet", "--no-deps")


def data_files(folder):
    paths = (path for path in (folder / "radepi").rglob("*.*") if path.suffix not in (".py", ".pyc"))
    return {path.relative_to(folder) for path in paths}


def installed(source, folder):
    """Install into a folder, and return that with the options for running it from an empty one."""
    site, empty = folder / "site", folder / "empty"
    pip("install", source, "--target", site)
    empty.mkdir()
    away = {"cwd": empty, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import radepi; print(radepi.__file__)", **away).startswith(str(site))
    assert (site / "radepi" / "py.typed").exists()
    assert data_files(site) == data_files(ROOT) != set()
    return site / "bin" / "radepi", away


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", ROOT, "--wheel-dir", folder)
    return installed(*folder.glob("radepi-*.whl"), folder)


@pytest.mark.slow
def test_a_copy_from_git(tmp_path):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    radepi, away = installed(f"git+{ROOT.as_uri()}", tmp_path)
    assert "us-2000-2005" in run(radepi, "datasets", **away)


@pytest.mark.slow
def test_a_wheel(wheel):
    radepi, away = wheel
    run(radepi, "analyze", "lss-radiogenic-female", "--out", "results", "--replicates", "20", **away)
    assert (away["cwd"] / "results" / "report.html").exists()
    assert run(radepi, "reproduce", **away).endswith(" 0 MISS.\n")


FROM_ARRAYS = """
import json, sys
import numpy as np
from radepi import datasets, fitting, workflows

def matrix(group):
    files = [f"{sys.argv[1]}/{group}_{kind}.csv" for kind in ("deaths", "person_years")]
    counts = [np.genfromtxt(file, delimiter=",")[1:, 1:] for file in files]
    return datasets.RateMatrix.from_counts(*counts, ages=range(25, 90, 10), exposure_ages=[5, 15, 27, 42, 60])

unexposed = matrix("unexposed")
fit = fitting.fit_poisson(unexposed)
results = {"gfm": fitting.fit_gfm(unexposed), "poisson": fit, "smr": fitting.smr_table(matrix("exposed"), unexposed)}
results["study"] = workflows.study(design=unexposed, methods="poisson", replicates=100)
cook = fit.glm.get_influence().cooks_distance[0].max()
print(json.dumps({"cook": cook, **{name: result.to_dict() for name, result in results.items()}}))
"""


@pytest.mark.slow
def test_the_core_job_on_report_10_from_a_wheel(wheel, validation):
    """The global fit's values are from a separate calculation, and the others from R's glm and poisson.test."""
    (radepi, away), folder = wheel, validation("r10_matrices")
    unexposed, exposed = (
        [folder / f"{group}_deaths.csv", "--person-years-matrix", folder / f"{group}_person_years.csv"]
        for group in ("unexposed", "exposed")
    )
    commands = {method: ["fit", *unexposed, "--method", method] for method in ("gfm", "poisson")}
    commands["smr"] = ["smr", *exposed, "--reference", unexposed[0], "--reference-person-years", unexposed[2]]
    from_files = {name: json.loads(run(radepi, *words, "--format", "json", **away)) for name, words in commands.items()}
    from_arrays = json.loads(run(sys.executable, "-c", FROM_ARRAYS, folder, **away))
    for found in (from_arrays, from_files):
        gfm, poisson, smr = found["gfm"]["parameters"], found["poisson"], found["smr"]
        assert [gfm[name]["estimate"] for name in "Aab"] == approx([4.24048e-11, 0.0270876, 4.248867])
        a, b, rate = (poisson["parameters"][name] for name in ("a", "b", "rate_30_70"))
        assert [a["estimate"], a["se"], b["estimate"], b["se"]] == approx([0.00322689, 0.00309587, 4.518050, 0.225848])
        statistics = [rate["estimate"], *(poisson[name] for name in ("deviance", "df_resid", "log_likelihood", "nobs"))]
        assert statistics == approx([0.00898297, 100.59014, 15, -95.03257, 18])
        ratio = [smr["observed"], smr["expected"], *(smr["smr"][name] for name in ("estimate", "low", "high"))]
        assert ratio == approx([1653, 1601.167, 1.03237, 0.98320, 1.08337])
        assert any("E is taken as known" in warning for warning in smr["warnings"])
    assert from_arrays["cook"] == approx(3.34734)
    (of_b,) = (row for row in from_arrays["study"]["rows"] if row["quantity"] == "b")
    assert abs(of_b["sd"] - 0.226) < 3 * of_b["sd_mcse"]
