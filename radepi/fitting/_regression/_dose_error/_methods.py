"""The three ways to carry realisations of the dose into a fit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radepi._core import (
    Array,
    ConvergenceError,
    InputError,
    Note,
    argument,
    choose,
    either,
    idle_jobs,
    no_effect,
    note,
    warn,
)
from radepi.datasets import Rows
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._dose_error._fma import averaged
from radepi.fitting._regression._dose_error._mcml import mixture_maximum
from radepi.fitting._regression._dose_error._realisations import RealisationLikelihoods, fit_members, weights_of
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._runaway import Runaway
from radepi.models import Window

METHOD_WORDS = {
    "calibration": "regression calibration",
    "mcml": "Monte Carlo maximum likelihood",
    "fma": "frequentist model averaging",
}
_ENOUGH = 10  # effective realisations, or a third of them all


def with_method(data: Rows, spec: Specification, method: str | None, jobs: int, scheduler: str | None) -> Specification:
    if data.realisations is None and method is not None:
        remedy = either("Give the data some with with_realisations.", "Give them with --realisations.")
        raise InputError(f"{argument('dose_error')} needs realisations of the dose. {remedy}")
    method = None if data.realisations is None else choose("method for errors in dose", method or "mcml", METHOD_WORDS)
    if method in (None, "calibration") and (scheduler or jobs != 1):
        no_effect(argument("scheduler" if scheduler else "jobs"), "there is only one fit to make")
    else:
        idle_jobs(jobs, scheduler)
    return replace(spec, dose_error=method, jobs=jobs, scheduler=scheduler)


class DoseErrorFit(NamedTuple):
    """A maximum that allows for the errors in dose, and the effective number of realisations."""

    maximum: Maximum
    effective: float | None
    notes: list[Note]


def allow_for_errors(
    design: Design[Rows, Likelihood], spec: Specification, calibrated: Maximum, known: Sequence[Array] = ()
) -> DoseErrorFit:
    """`calibrated` is the maximum on the mean dose, and `known` are further points to climb from."""
    if spec.dose_error is None or design.realised is None:
        return DoseErrorFit(calibrated, None, [])
    where, count = design.table.provenance, len(design.realised.realisations)
    if not any(Window.named(name).column == "dose" for name in design.columns):
        raise InputError(f'{where}: the model does not use the realisations. Call their dose "dose" in a term.')
    text = f"Errors in dose: {METHOD_WORDS[spec.dose_error]} on {count:,} realisations."
    if spec.dose_error == "calibration":
        text += " The fit is to each row's mean dose, so its intervals leave out any error that rows share."
        return DoseErrorFit(calibrated, None, [warn("shared-errors-left-out", text)])
    if design.likelihood.has_threshold or re.search(r"(?i)\bdose(\b|_since|_ages)", " ".join(spec.strata)):
        raise InputError(
            "a threshold, or strata of the dose, cannot follow its realisations. Use "
            f"{argument('dose_error', 'calibration')}."
        )
    if isinstance(calibrated, Runaway):
        raise ConvergenceError(f"{where}: on the mean dose, {calibrated.account()}")
    notes: list[Note] = []
    members = RealisationLikelihoods.of(design, design.realised)
    fits = fit_members(members, calibrated.theta, calibrated.free, spec)
    if not np.isfinite(fits.deviances).any():
        raise InputError(
            f"{where}: the values held fixed make a rate negative in every realisation. Choose values nearer 0."
        )
    maximum: Maximum
    if spec.dose_error == "mcml":
        weights = weights_of(fits.deviances)
        maximum, shares = mixture_maximum(calibrated, members, fits, known)
    else:
        maximum, weights = averaged(calibrated, fits, notes)
        shares = weights
    effective = float(1 / (weights @ weights))
    text += f" Their effective number is {effective:.3g}. Fitted cases are at the mean dose."
    return DoseErrorFit(maximum, effective, [*notes, note("dose-error", text), *_too_few(weights, shares, count)])


def _too_few(weights: Array, shares: Array, count: int) -> Iterator[Note]:
    """`weights` come from each realisation's own fit; `shares` are those of the likelihood at the estimate."""
    enough = min(_ENOUGH, max(count / 3, 1.5))
    if (effective := 1 / (weights @ weights)) < enough:
        yield warn(
            "few-realisations",
            f"Few realisations have weight: one has {weights.max():.0%}, and the effective number is "
            f"{effective:.3g} of {count:,}. The result is all but that of so few, and can be further from the truth "
            "than that of calibration.",
        )
    elif (effective := 1 / (shares @ shares)) < enough:
        yield warn(
            "few-realisations",
            (
                f"At the estimate, in effect {effective:.3g} of the {count:,} realisations carry the likelihood, "
                "which is then lumpy."
            ),
            "Use more.",
        )
