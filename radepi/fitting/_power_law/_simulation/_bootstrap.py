"""The scatter of the global fit, by the bootstrap."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from radepi._core import (
    Array,
    ConvergenceError,
    Note,
    Progress,
    listing,
    recorded,
    replicate_count,
    run_replicates,
    warn,
    with_code,
)
from radepi.datasets import MatrixOptions, PersonYearTable, RateMatrix, Source
from radepi.fitting._power_law._gfm import fit_gfm, global_fit
from radepi.fitting._power_law._power_law_fit import CENTRED, PARAMETERS, PowerLawFit
from radepi.fitting._power_law._simulation._resample import Resampler, resampler
from radepi.models import REFERENCE_AGE, REFERENCE_EXPOSURE_AGE, Estimate, PowerLaw, percentile

_BIASED = (
    "On radiogenic rates the global fit is biased. In simulated LSS-sized cohorts its bootstrap interval for a "
    "seldom held the true value; an interval can even exclude its own estimate."
)


@recorded
def bootstrap_gfm(
    data: RateMatrix | PersonYearTable | Source,
    *,
    group: str | None = None,
    replicates: int = 2000,
    seed: int = 0,
    progress: Progress | None = None,
    **reading: Unpack[MatrixOptions],
) -> PowerLawFit:
    """The global fit with the percentiles of its scatter. Its model carries the replicates on to lifetime risk.

    These are not confidence intervals: they leave out the method's bias, which `gfm_bias` estimates.

    Parameters
    ----------
    data, group, **reading
        As for `fit_gfm`.
    replicates
        How many matrices to redraw. Those without an estimate are counted in ``counts["replicates_failed"]``.
    seed
        That of the draws.
    progress
        Called with the replicates done and their total. Default: in a terminal or a notebook, a long run shows itself.

    Examples
    --------
    >>> from radepi import datasets
    >>> b = bootstrap_gfm(datasets.load_matrix("lss-baseline-male").select(ages=(20, 90))).interval("b")
    >>> b.low < 5.18 < b.high
    True
    """
    replicates = replicate_count(replicates, bootstrap=True)
    fit = fit_gfm(data, group=group, **reading)
    matrix, scheme = fit.matrix, resampler(fit.matrix)
    drawn = global_fits(scheme, replicates, seed, "bootstrap", progress)
    text = f"{replicates} replicates, seed {seed}. The intervals show the global fit's scatter, and leave out its bias."
    notes = [warn("bias-left-out", text)]
    if matrix.group == "radiogenic":
        notes.append(warn("global-fit-biased", _BIASED))
    return with_replicates(fit, drawn, scheme, notes)


def global_fits(scheme: Resampler, replicates: int, seed: int, what: str, progress: Progress | None) -> Array:
    """Return a row of A, a and b for each redrawn matrix. `what` labels the progress."""

    def task(rng: np.random.Generator, size: int) -> Array:
        found = global_fit(scheme.rates(rng, size), scheme.matrix.ages, scheme.matrix.exposure_ages)
        return np.column_stack([found.A, found.a, found.b])

    return run_replicates(task, replicates, seed=seed, chunk=scheme.chunk, what=what, progress=progress)


def with_replicates(fit: PowerLawFit, drawn: Array, scheme: Resampler, notes: Sequence[Note]) -> PowerLawFit:
    """`drawn` has a row of A, a and b for each replicate, which is NaN or huge where it failed."""
    level, a, b = drawn.T
    with np.errstate(all="ignore"):
        centre = level * np.exp(a * REFERENCE_EXPOSURE_AGE) * REFERENCE_AGE**b
    usable = (np.abs([level, a, b, centre]) < 1e100).all(axis=0)
    samples = {name: values[usable] for name, values in zip(PARAMETERS, (level, a, b, centre), strict=True)}
    used, failed = int(usable.sum()), int((~usable).sum())
    failures = f"{failed} of {len(drawn)} bootstrap replicates gave no fit"
    if used < max(2, len(drawn) / 2):
        raise ConvergenceError(f"{fit.matrix.provenance}: {failures}. Use wider bands.")
    if failed:
        notes = [warn("replicates-failed", f"{failures} and are left out."), *notes]
    below = {name: np.mean(values < getattr(fit.model, name)) for name, values in samples.items() if np.ptp(values)}
    if outside := [name for name, share in below.items() if not 0.025 <= share <= 0.975]:
        text = f"The 95% interval of {listing(outside)} excludes the estimate: noise shifts this method's results."
        notes = [*notes, warn("estimate-outside-interval", text)]
    modelled = bool(with_code(scheme.notes, "modelled-person-years"))
    model = replace(
        fit.model,
        replicates=np.column_stack([samples[name] for name in CENTRED]),
        provenance=replace(fit.model.provenance.noting(*scheme.notes, *notes), modelled_person_years=modelled),
    )
    counts = {**fit.counts, "replicates_used": used, "replicates_failed": failed}
    return replace(fit, model=model, counts=counts, _intervals=partial(_interval, model, samples))


def _interval(model: PowerLaw, samples: Mapping[str, Array], name: str, level: float) -> Estimate:
    return percentile(getattr(model, name), samples[name], "bootstrap", level)
