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
from radepi.fitting._power_law._power_law_fit import CENTRED, PowerLawFit
from radepi.fitting._power_law._simulation._resample import Resampler, resampler
from radepi.models import REFERENCE_AGE, REFERENCE_EXPOSURE_AGE, Estimate, PowerLaw, percentile

_BIASED = (
    "On radiogenic rates the global fit is biased. In simulated LSS-sized cohorts its bootstrap interval for a "
    "seldom held the true value; an interval can even exclude its own estimate."
)
_RUNAWAY = 1e100  # a replicate with an estimate this large counts as failed; under it, squares stay finite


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
    """Make the global fit, and find the percentiles of its scatter over redrawn matrices.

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

    Returns
    -------
    PowerLawFit
        The fit of `fit_gfm`, with percentile intervals. Its model carries the replicates on to lifetime risk.

    References
    ----------
    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).
    It gives the global fit, to which radepi adds the resampling.

    Examples
    --------
    >>> from radepi import datasets
    >>> b = bootstrap_gfm(datasets.load_matrix("lss-baseline-male").select(ages=(20, 90))).interval("b")
    >>> b.low < 5.18 < b.high
    True
    """
    replicates = replicate_count(replicates, bootstrap=True)
    fit = fit_gfm(data, group=group, **reading)
    scheme = resampler(fit.matrix)
    estimates = global_fits(scheme, replicates, seed, "bootstrap", progress)

    text = f"{replicates} replicates, seed {seed}. The intervals show the global fit's scatter, and leave out its bias."
    notes = [warn("bias-left-out", text)]
    if fit.matrix.group == "radiogenic":
        notes.append(warn("global-fit-biased", _BIASED))
    return with_replicates(fit, estimates, scheme, notes)


def global_fits(scheme: Resampler, replicates: int, seed: int, label: str, progress: Progress | None) -> Array:
    """Return a row of A, a and b for each redrawn matrix. The `label` is shown with the progress."""

    def fit_chunk(rng: np.random.Generator, size: int) -> Array:
        fits = global_fit(scheme.rates(rng, size), scheme.matrix.ages, scheme.matrix.exposure_ages)
        return np.column_stack([fits.A, fits.a, fits.b])

    return run_replicates(fit_chunk, replicates, seed=seed, chunk=scheme.chunk, what=label, progress=progress)


def with_replicates(fit: PowerLawFit, estimates: Array, scheme: Resampler, notes: Sequence[Note]) -> PowerLawFit:
    """Return the fit with the percentile intervals of its replicates, and with the `notes`.

    `estimates` has a row of A, a and b for each replicate, which is NaN or huge where it failed.
    """
    samples = _usable_samples(estimates)
    used = len(samples["A"])
    failed = len(estimates) - used
    failures = f"{failed} of {len(estimates)} bootstrap replicates gave no fit"
    if used < max(2, len(estimates) / 2):  # if most fail, the others are no fair sample
        raise ConvergenceError(f"{fit.matrix.provenance}: {failures}. Use wider bands.")

    all_notes = list(scheme.notes)
    if failed:
        all_notes.append(warn("replicates-failed", f"{failures} and are left out."))
    all_notes += notes
    all_notes += _estimates_outside(fit.model, samples)
    is_modelled = bool(with_code(scheme.notes, "modelled-person-years"))
    provenance = replace(fit.model.provenance.noting(*all_notes), modelled_person_years=is_modelled)

    replicates = np.column_stack([samples[name] for name in CENTRED])
    model = replace(fit.model, replicates=replicates, provenance=provenance)
    counts = {**fit.counts, "replicates_used": used, "replicates_failed": failed}
    return replace(fit, model=model, counts=counts, _intervals=partial(_interval, model, samples))


def _usable_samples(estimates: Array) -> dict[str, Array]:
    """Return each of the four parameters in the replicates that did not fail."""
    A, a, b = estimates.T
    with np.errstate(all="ignore"):
        rate_30_70 = A * np.exp(a * REFERENCE_EXPOSURE_AGE) * REFERENCE_AGE**b
    usable = (np.abs([A, a, b, rate_30_70]) < _RUNAWAY).all(axis=0)  # NaN fails this too
    return {"A": A[usable], "a": a[usable], "b": b[usable], "rate_30_70": rate_30_70[usable]}


def _estimates_outside(model: PowerLaw, samples: Mapping[str, Array]) -> list[Note]:
    """Return a warning if any estimate lies outside the middle 95% of its replicates."""
    outside = []
    for name, values in samples.items():
        is_held = np.ptp(values) == 0  # a user's estimator may fix a parameter
        share_below = np.mean(values < getattr(model, name))
        if not is_held and not 0.025 <= share_below <= 0.975:
            outside.append(name)
    if not outside:
        return []
    text = f"The 95% interval of {listing(outside)} excludes the estimate: noise shifts this method's results."
    return [warn("estimate-outside-interval", text)]


def _interval(model: PowerLaw, samples: Mapping[str, Array], name: str, level: float) -> Estimate:
    return percentile(getattr(model, name), samples[name], "bootstrap", level)
