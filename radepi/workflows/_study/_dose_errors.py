"""A simulation study of errors in dose: does allowing for them bring the intervals back to the truth?"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    Checkpoint,
    ConvergenceError,
    Note,
    Progress,
    Result,
    check_limit,
    idle_jobs,
    named,
    note,
    quietly,
    recorded,
    replicate_count,
    run_replicates,
    whole,
    within,
)
from radepi.datasets import read_table, with_realisations
from radepi.fitting import fit_excess
from radepi.models import SYNTHETIC
from radepi.workflows._study._performance import performance, with_errors

METHODS = ("ignored", "calibration", "mcml", "fma")
SCENARIOS = ("unshared", "shared", "both")
# The truth: cases are Poisson with mean BASELINE_RATE * (1 + ERR * dose), and the true doses are lognormal.
ERR = 1.0  # per Gy
BASELINE_RATE = 0.2  # cases a person
MEDIAN_DOSE = 0.3  # Gy
DOSE_GSD = 2.5
# The replicates in one chunk. Results and stored checkpoints depend on it.
_CHUNK = 5
# Simulated doses are scaled to stay under this, in Gy, so that the readers accept them.
_HIGHEST_DOSE = 200.0


@dataclass(frozen=True)
class DoseTrial:
    """A DoseTrial simulates and fits cohorts of `subjects` people, each with so many `realisations` of the dose.

    `shared_gsd` and `unshared_gsd` are the geometric standard deviations of the two errors.
    """

    subjects: int
    realisations: int
    shared_gsd: float
    unshared_gsd: float

    def doses(self, rng: np.random.Generator, scenario: str) -> tuple[Array, Array, Array]:
        """Return the true doses, the measured ones, and a column for each realisation of the true given the measured.

        The order of the draws is part of the random stream, on which stored checkpoints depend.
        """
        shared_sd = 0.0 if scenario == "unshared" else np.log(self.shared_gsd)
        unshared_sd = 0.0 if scenario == "shared" else np.log(self.unshared_gsd)

        # The errors are classical: log measured = log true + one shared error + each person's error.
        log_true = rng.normal(np.log(MEDIAN_DOSE), np.log(DOSE_GSD), self.subjects)
        log_measured = log_true + rng.normal(0, shared_sd) + rng.normal(0, unshared_sd, self.subjects)

        # The dosimetry knows the three spreads. It does not know the median, which would betray the shared error.
        # With the reliability R = var(true) / (var(true) + var(unshared)), log true given log measured is normal,
        # with the mean m + R (log measured - m) and the variance R var(unshared). Here m is the mean of log measured.
        reliability = 1 / (1 + (unshared_sd / np.log(DOSE_GSD)) ** 2)
        centres = log_measured.mean() + reliability * (log_measured - log_measured.mean())
        unshared_errors = rng.normal(0, np.sqrt(reliability) * unshared_sd, (self.subjects, self.realisations))
        shared_errors = rng.normal(0, shared_sd, self.realisations)
        return np.exp(log_true), np.exp(log_measured), np.exp(centres[:, None] + shared_errors + unshared_errors)

    def one_cohort(self, rng: np.random.Generator, scenario: str) -> Array:
        """Return a row for each method: the estimate, its limits and the effective number of realisations."""
        true, measured, drawn = self.doses(rng, scenario)
        rows = pd.DataFrame({"cases": rng.poisson(BASELINE_RATE * (1 + ERR * true)), "person_years": 1.0})
        # A wide error reaches doses that the readers would refuse as a wrong unit. The slope scales back.
        unit = max(1.0, drawn.max() / _HIGHEST_DOSE)
        drawn = drawn / unit
        measured = measured / unit
        realised = with_realisations(read_table(rows), pd.DataFrame(drawn).add_prefix("V"), dose_unit="Gy")
        plain = read_table(rows).with_values({"dose": measured})

        results = np.full((len(METHODS), 4), np.nan)
        for row, method in zip(results, METHODS, strict=True):
            with suppress(ConvergenceError):
                fit = fit_excess(plain) if method == "ignored" else fit_excess(realised, dose_error=method)
                slope = fit.interval("dose").scaled(1 / unit)
                row[:] = np.array([slope.estimate, slope.low, slope.high, fit.effective_realisations], float)
        return results

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        """Return an array of (replicates, scenarios, methods, the four values of `one_cohort`)."""
        with quietly():
            return np.array([[self.one_cohort(rng, scenario) for scenario in SCENARIOS] for _ in range(size)])


@dataclass(frozen=True, repr=False, eq=False)
class DoseErrorStudy(Result):
    """A DoseErrorStudy holds each method's estimates of the ERR in cohorts whose doses have errors.

    `to_frame` has the columns of a `Study`, and the median effective number of realisations.
    """

    _trial: DoseTrial
    _results: Array
    _seed: int
    _warnings: tuple[Note, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        rows = []
        for (i, scenario), (j, method) in product(enumerate(SCENARIOS), enumerate(METHODS)):
            labels = {"scenario": scenario, "group": "radiogenic", "method": method, "sex": "both", "quantity": "err"}
            effective = pd.Series(self._results[:, i, j, 3]).dropna().median()
            measures = performance(self._results[:, i, j, :3], ERR)
            rows.append({**labels, "truth": ERR, **measures, "effective_realisations": effective})
        return pd.DataFrame(rows)

    def to_display(self) -> pd.DataFrame:
        shown = ["scenario", "method", "truth", "bias", "sd", "rmse", "coverage", "effective_realisations", "failed"]
        return with_errors(self.to_frame())[shown]

    def entries(self) -> dict[str, Any]:
        return {"rows": self.to_frame(), **asdict(self._trial)}

    @property
    def title(self) -> str:
        return f"Errors in dose: ERR per Gy in {len(self._results):,} SYNTHETIC cohorts a scenario, seed {self._seed}"

    @property
    def notes(self) -> tuple[Note, ...]:
        trial = self._trial
        legends = [
            "± is the Monte Carlo standard error. Failed fits are counted, and left out of the other columns.",
            f"{trial.subjects:,} people, with {trial.realisations:,} realisations. Each measured dose is the true one "
            f"times lognormal errors: one shared by all (GSD {trial.shared_gsd:g}), one's own (GSD "
            f'{trial.unshared_gsd:g}), or both. "ignored" fits the measured doses.',
        ]
        return SYNTHETIC, *(note("legend", text) for text in legends), *self._warnings


@recorded
def study_dose_errors(
    *,
    replicates: int = 200,
    seed: int = 0,
    subjects: int = 2000,
    realisations: int = 100,
    shared_gsd: float = 1.3,
    unshared_gsd: float = 1.5,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
) -> DoseErrorStudy:
    """Simulate cohorts whose doses are measured with error, and fit each by every method and by ignoring the errors.

    Parameters
    ----------
    replicates, seed, jobs, scheduler, checkpoint, progress
        As for `study`.
    subjects
        People in each cohort. Three in ten become cases.
    realisations
        Of each person's dose.
    shared_gsd, unshared_gsd
        The geometric standard deviations of the error that all doses share, and of each dose's own.

    Returns
    -------
    DoseErrorStudy
        It has a row for each kind of error and each method.

    References
    ----------
    Gasparini, A. "Introduction to rsimsum", a vignette of the R package rsimsum, for the bias and its Monte Carlo
    standard error.
    """
    replicate_count(replicates)
    trial = DoseTrial(
        whole(named("the number of people", "subjects"), subjects, 100),
        whole(named("the number of realisations", "realisations"), realisations, 2),
        within(named("the shared GSD", "shared_gsd"), shared_gsd, 1, 3),
        within(named("the unshared GSD", "unshared_gsd"), unshared_gsd, 1, 3),
    )
    check_limit("realisations of a dose", trial.realisations, "Ask for fewer.")
    check_limit("doses in a simulated cohort", trial.subjects * trial.realisations, "Ask for fewer.")
    notes = idle_jobs(jobs, scheduler)
    saved = None
    if checkpoint is not None:
        settings = {"study": "dose errors", "seed": seed, "chunk": _CHUNK, **asdict(trial)}
        saved = Checkpoint(Path(checkpoint), settings)
    results = run_replicates(
        trial,
        int(replicates),
        seed=seed,
        chunk=_CHUNK,
        what="cohorts",
        jobs=jobs,
        scheduler=scheduler,
        checkpoint=saved,
        progress=progress,
    )
    return DoseErrorStudy(trial, results, seed, tuple(notes))
