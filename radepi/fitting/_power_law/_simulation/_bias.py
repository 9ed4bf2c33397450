"""The bias of the global fit, by simulating from a Poisson fit to the same data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from radepi._core import (
    InputError,
    Note,
    Progress,
    Result,
    issue,
    note,
    quietly,
    recorded,
    replicate_count,
    with_code,
)
from radepi.fitting._power_law._power_law_fit import CENTRED, PowerLawFit
from radepi.fitting._power_law._simulation._bootstrap import global_fits, with_replicates
from radepi.fitting._power_law._simulation._resample import resampler
from radepi.models import PowerLaw


@dataclass(frozen=True, repr=False, eq=False)
class GlobalFitBias(Result):
    """A GlobalFitBias is what `gfm_bias` returns. `to_frame` has each parameter's truth, mean, bias, SD and median.

    Parameters
    ----------
    truth
        The Poisson fit's curve, from which the matrices were simulated.
    simulated
        That curve, with the global fit of each simulated matrix as its ``replicates``.
    notes
        What was assumed.
    """

    truth: PowerLaw
    simulated: PowerLaw
    notes: tuple[Note, ...]

    def to_frame(self) -> pd.DataFrame:
        estimates = np.asarray(self.simulated.replicates)
        truth = np.array([getattr(self.truth, name) for name in CENTRED])
        mean = estimates.mean(axis=0)
        sd = estimates.std(axis=0, ddof=1)
        return pd.DataFrame(
            {
                "parameter": CENTRED,
                "truth": truth,
                "mean": mean,
                "bias": mean - truth,
                "bias_mcse": sd / np.sqrt(len(estimates)),  # the Monte Carlo standard error, which is that of the mean
                "sd": sd,
                "median": np.median(estimates, axis=0),
            }
        )

    @property
    def title(self) -> str:
        return f"Bias of the global fit in SYNTHETIC matrices from the Poisson fit to {self.truth.provenance.subject}"


@recorded
def gfm_bias(
    fit: PowerLawFit, *, replicates: int = 2000, seed: int = 0, progress: Progress | None = None
) -> GlobalFitBias:
    """Estimate how far the global fit would fall from the truth, on average, if a Poisson fit were that truth.

    Counts are drawn around the fit's expected ones in each cell of its matrix, and each such matrix gets a global fit.

    Parameters
    ----------
    fit
        What `fit_poisson` returned for the matrix. For a radiogenic one, use a baseline shape that fits.
    replicates
        How many matrices to simulate.
    seed
        That of the draws.
    progress
        As for `bootstrap_gfm`.

    Returns
    -------
    GlobalFitBias
        The true curve and the simulated fits, which give the bias of f(30, 70), a and b.

    References
    ----------
    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).
    It gives the global fit, to which radepi adds the simulation.

    Examples
    --------
    >>> from radepi import datasets, fitting
    >>> women = datasets.load_matrix("lss-radiogenic-female").select(ages=(20, 90))
    >>> bias = gfm_bias(fitting.fit_poisson(women, baseline_shape="quadratic")).to_frame().set_index("parameter")
    >>> bool(bias.loc["a", "bias"] > 0.01)
    True
    """
    if not isinstance(fit, PowerLawFit):
        raise InputError(f"the truth to simulate from is a fit by fit_poisson, not a {type(fit).__name__}.")
    replicates = replicate_count(replicates)
    scheme = resampler(fit.fitted_matrix())
    estimates = global_fits(scheme, replicates, seed, "simulated matrices", progress)
    with quietly():  # that the replicates miss the truth is the finding, and needs no warning
        with_estimates = with_replicates(fit, estimates, scheme, []).model

    notes = [*fit.notes, note("bootstrap", f"{replicates:,} matrices were simulated, with seed {seed}.")]
    notes += [issue(warning) for warning in with_code(with_estimates.notes, "replicates-failed")]
    simulated = replace(fit.model, covariance=None, replicates=with_estimates.replicates)
    return GlobalFitBias(fit.model, simulated, tuple(notes))
