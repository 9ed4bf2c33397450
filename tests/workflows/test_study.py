import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

from radepi import InputError, datasets, workflows
from radepi._core._replicates import run_replicates
from radepi.models import PowerLaw
from radepi.workflows._study._dose_errors import DoseTrial
from radepi.workflows._study._performance import performance, proportion
from radepi.workflows._study._report14 import report14_baseline

SMALL = {"methods": ["gfm"], "groups": ["baseline"], "seed": 3}


@pytest.fixture(scope="module")
def alone():
    return workflows.study(replicates=40, **SMALL).to_frame()


def test_performance_measures_by_hand():
    rows = np.array([[1, 0, 2], [2, 1.5, 3], [6, 4, np.inf], [np.nan] * 3])
    found = performance(rows, 2)
    expected = {
        "bias": 1,
        "sd": 7**0.5,
        "bias_mcse": (7 / 3) ** 0.5,
        "rmse": (17 / 3) ** 0.5,
        "coverage": 2 / 3,
        "failed": 1,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    normal = performance(np.random.default_rng(0).normal(size=(20_000, 3)), 0)
    assert normal["sd_mcse"] == pytest.approx(1 / np.sqrt(2 * 19_999), rel=0.03)


def test_an_own_method_that_knows_the_truth_has_no_error():
    truth = PowerLaw(2e-9, -0.02, 3.4, "ear")
    result = workflows.study(
        replicates=2,
        methods=[],
        own_methods={"oracle": lambda *_: truth},
        groups=["radiogenic"],
        excess=truth,
        truths=["power-law", "levelling"],
    )
    rows = result.to_frame().set_index(["scenario", "sex", "quantity"]).sort_index()
    power_law, levelling = (rows.loc[f"size 1, limit 90, bands 5, {name}"] for name in ("power-law", "levelling"))
    np.testing.assert_allclose(power_law["rmse"], 0, atol=1e-12)
    assert levelling.loc[("male", "lifetime_risk"), "bias"] > 0 and np.isnan(levelling.loc[("male", "b"), "truth"])
    assert result.sex_gaps()["share"].tolist() == [0, 0]
    assert result.sex_gaps()["published_gap"][0] == pytest.approx(3.67 - 1.25)


def test_likelihood_methods_close_in_on_the_truth_in_a_huge_cohort():
    rows = workflows.study(replicates=2, methods=["poisson", "ear"], sizes=[1000]).to_frame()
    assert (rows["rmse"] < 0.1 * rows["truth"].abs()).all()


def test_workers_do_not_change_the_result(alone):
    pd.testing.assert_frame_equal(workflows.study(replicates=40, jobs=2, **SMALL).to_frame(), alone, check_exact=True)


def test_an_interrupted_study_resumes(alone, tmp_path):
    def interrupt(done, _):
        if done == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        workflows.study(replicates=40, checkpoint=tmp_path, progress=interrupt, **SMALL)
    next(tmp_path.glob("chunk-*")).write_bytes(b"cut short")
    seen = []
    resumed = workflows.study(replicates=40, checkpoint=tmp_path, progress=lambda done, _: seen.append(done), **SMALL)
    assert seen == [20, 25, 30, 35, 40]
    pd.testing.assert_frame_equal(resumed.to_frame(), alone, check_exact=True)
    with pytest.raises(InputError, match=r"other settings \(seed\)"):
        workflows.study(replicates=40, checkpoint=tmp_path, **SMALL | {"seed": 4})


def test_a_version_1_checkpoint_opens_and_a_newer_one_is_refused(tmp_path):
    folder = Path(shutil.copytree(Path(__file__).parents[1] / "fixtures" / "checkpoint-v1", tmp_path / "c"))
    stored = np.load(folder / "chunk-000000-5.npy")
    rows = workflows.study(
        replicates=5, checkpoint=folder, progress=lambda *_: pytest.fail("a chunk was run again"), **SMALL
    ).to_frame()
    assert rows["mean"].tolist() == pytest.approx(stored[..., 0].mean(axis=0).ravel())
    manifest = folder / "checkpoint.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 3}))
    with pytest.raises(InputError, match="format version 3"):
        workflows.study(replicates=5, checkpoint=folder, **SMALL)


def test_chunks_have_their_own_random_streams():
    values = run_replicates(lambda rng, size: rng.random(size), 25, seed=0, chunk=10, what="draws")
    assert len(set(values)) == 25


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(alone):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        victim, killed = next(iter(cluster.workers.values())).pid, []

        def kill_one(done, total):
            if not killed:
                os.kill(victim, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
                killed.append(total - done)

        result = workflows.study(replicates=40, scheduler=cluster.scheduler_address, progress=kill_one, **SMALL)
    assert killed == [35]
    pd.testing.assert_frame_equal(result.to_frame(), alone, check_exact=True)


def test_the_command_with_a_function_from_a_file(monkeypatch, cli, write):
    monkeypatch.delenv("RADEPI_PROGRESS")
    write(
        "from radepi import fitting\n\ndef mine(table, group):\n    return fitting.fit_gfm(table, group=group)\n",
        "own.py",
    )
    command = "study --replicates 6 --methods gfm --groups radiogenic --own-method own.py:mine --jobs 2 --out s"
    run = cli(command)
    assert (run.code, "100%" in run.err, len(list(Path("s").glob("*.png")))) == (0, True, 4)
    means = pd.read_csv("s/study.csv").query("quantity == 'b'").pivot(index="sex", columns="method", values="mean")
    assert means["mine"].tolist() == pytest.approx(means["gfm"].tolist())
    assert "--force" in cli(command).err


def test_none_in_forty_has_an_error_and_an_interval():
    share, error, low, high = proportion(np.zeros(40, bool))
    assert (share, low, high) == (0, 0, pytest.approx(1 - 0.025 ** (1 / 40)))
    assert error == pytest.approx(np.sqrt(41 / 42**2 / 40))
    assert performance(np.tile([1.0, 0, 2], (40, 1)), 1)["coverage_mcse"] == pytest.approx(error)


def test_an_old_checkpoint_goes_on_with_its_own_kind_of_interval_and_says_so(tmp_path):
    settings = {"methods": ["poisson"], "groups": ["radiogenic"], "replicates": 10}
    new = workflows.study(**settings, checkpoint=tmp_path)
    manifest, stored = tmp_path / "checkpoint.json", np.load(tmp_path / "chunk-000001-5.npy")
    data = json.loads(manifest.read_text())
    for name in ("risk_intervals", "baseline_shape", "rates_only"):
        del data["settings"][name]
    manifest.write_text(json.dumps(data | {"version": 1}))
    (tmp_path / "chunk-000001-5.npy").unlink()
    old = workflows.study(**settings, checkpoint=tmp_path)
    assert ([each.code for each in old.warnings], new.warnings) == (["checkpoint-older-method"], ())
    again = np.load(tmp_path / "chunk-000001-5.npy")
    assert (again[..., :3, :] == stored[..., :3, :]).all() and (again[..., 3, 1:] != stored[..., 3, 1:]).all()
    with pytest.raises(InputError, match=r"other settings \(baseline_shape\)"):
        workflows.study(**settings, checkpoint=tmp_path, baseline_shape="quadratic")


def test_rerfs_baseline_follows_the_matrices_made_from_its_data():
    for sex in ("male", "female"):
        cells = datasets.load_matrix(f"lss-baseline-{sex}").select(ages=(50, 85)).cells()
        assert cells.rate.sum() / report14_baseline(sex, cells.exposure_age, cells.age).sum() == pytest.approx(
            1, abs=0.05
        )


def test_under_rerfs_baseline_only_the_quadratic_comes_near_the_slope():
    settings = {"replicates": 2, "methods": ["two-group-both"], "sizes": [1000], "truths": ["report-14"]}
    errors = [
        workflows.study(**settings, baseline_shape=shape).to_frame().query("quantity == 'a'")["rmse"].max()
        for shape in ("power-law", "quadratic")
    ]
    assert errors[1] < 0.02 / 2 < errors[0]


def test_the_lifetime_truth_under_rerfs_baseline_against_the_midpoint_rule():
    rows = workflows.study(replicates=2, methods=["gfm"], groups=["baseline"], truths=["report-14"]).to_frame()
    truths = rows.set_index(["sex", "quantity"])["truth"]
    ages = np.arange(35.005, 100, 0.01)
    for sex in ("male", "female"):
        deaths = datasets.load_population("icrp-asian").hazard(sex, 30)
        alive = np.exp(deaths.cumulative(np.array(30.0)) - deaths.cumulative(ages))
        assert truths[sex, "lifetime_risk"] == pytest.approx(0.01 * alive @ report14_baseline(sex, 30, ages), rel=1e-4)
        assert np.isnan(truths[sex, "b"])


def test_the_realisations_of_the_dose_study_hold_the_true_dose():
    """A true dose is as likely to have any rank among draws from its own distribution."""
    trial, rng = DoseTrial(500, 19, 1.3, 1.5), np.random.default_rng(0)
    ranks = []
    for _ in range(3000):
        true, _, drawn = trial.doses(rng, "both")
        ranks.append((drawn[0] < true[0]).sum())
    assert chisquare(np.bincount(ranks)).pvalue > 0.01


def test_errors_so_wide_that_no_file_could_hold_the_doses_are_still_studied():
    """One of these cohorts reaches 202 Gy."""
    study = workflows.study_dose_errors(
        replicates=2, subjects=3000, realisations=2, shared_gsd=3, unshared_gsd=1, seed=18
    )
    assert study.to_frame().query("method == 'calibration'")["failed"].tolist() == [0, 0, 0]


def test_a_shared_error_spoils_the_intervals_that_ignore_it(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("radepi.workflows._study._dose_errors.SCENARIOS", ("shared",))
    # MCML has a maximum for each realisation here, and its search takes ten times as long as the rest.
    monkeypatch.setattr("radepi.workflows._study._dose_errors.METHODS", ("ignored", "fma"))
    options = (
        "study --dose-errors --replicates 10 --subjects 1500 --unshared-gsd 1 --realisations 20 --shared-gsd 3 "
        "--out results"
    )
    rows = pd.DataFrame(cli(options, "--format json").json["rows"]).set_index(["scenario", "method"])
    assert rows.loc[("shared", "ignored"), "coverage"] < 0.8 <= rows.loc[("shared", "fma"), "coverage"]
    # A factor common to all is absorbed by the slope, so that every realisation fits equally well.
    assert rows.loc[("shared", "fma"), "effective_realisations"] == pytest.approx(20)
    assert (tmp_path / "results" / "radiogenic-err.png").exists()
