"""The ways to carry realisations of the dose into a fit. Each is one object in `METHODS`, which owns its rules."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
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
from radepi.fitting._regression._designs._design import Design, Realised, Specification
from radepi.fitting._regression._dose_error._fma import averaged
from radepi.fitting._regression._dose_error._mcml import mixture_maximum
from radepi.fitting._regression._dose_error._realisations import Fits, RealisationLikelihoods, fit_members, weights_of
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._runaway import Runaway
from radepi.models import Window

_ENOUGH = 10  # effective realisations, or a third of them all; a rule of thumb for when to warn
_NAMES_THE_DOSE = re.compile(r"(?i)\bdose(\b|_since|_ages)")  # the dose, or a window of it


class DoseErrorFit(NamedTuple):
    """A DoseErrorFit holds a maximum that allows for the errors in dose, and the effective number of realisations."""

    maximum: Maximum
    effective: float | None
    notes: list[Note]


class DoseErrorMethod:
    """A DoseErrorMethod says how a fit uses realisations of the dose, and what such a fit can then offer.

    This base class is the method for data without realisations, and its rules are those of an ordinary fit.
    """

    name: str | None = None  # as the user gives it
    words = ""  # as it stands in a title or a note
    is_one_fit = True  # of one set of doses, so that it has a score test, may be a GLM, and needs no workers
    has_likelihood = True  # and with it an AIC and likelihood-ratio tests
    has_wald_intervals = True

    def fit(
        self, design: Design[Rows, Likelihood], spec: Specification, calibrated: Maximum, known: Sequence[Array]
    ) -> DoseErrorFit:
        """Return the maximum to report. `calibrated` is that on the mean dose, and `known` are further starts."""
        return DoseErrorFit(calibrated, None, [])

    def check_overdispersion(self) -> None:
        """Raise an error if the method cannot be used in an overdispersed fit."""

    def check_testable(self) -> None:
        """Raise an error if a fit by this method has no likelihood-ratio test."""
        if not self.has_likelihood:
            raise InputError(f"an average of fits has no likelihood to test. Use {argument('dose_error', 'mcml')}.")

    def baseline_interval(self, parameter: str) -> str:
        """Return the kind of interval that a coefficient of the baseline is reported with."""
        return "wald"

    @property
    def fingerprint_suffix(self) -> str:
        """Return what sets the fit's likelihood apart from that of an ordinary fit to the same rows."""
        return ""

    @property
    def title_clause(self) -> str:
        """Return what the title of a fit says of the method."""
        return f", by {self.words}" if self.words else ""

    @property
    def on_mean_dose(self) -> "DoseErrorMethod":
        """Return the method for a related fit in which each row must keep one dose."""
        return self

    def _opening(self, realised: Realised) -> str:
        """Return the first sentence of the method's note."""
        return f"Errors in dose: {self.words} on {len(realised.realisations):,} realisations."


class _Calibration(DoseErrorMethod):
    """Regression calibration is the ordinary fit to each row's mean dose."""

    name = "calibration"
    words = "regression calibration"

    def fit(
        self, design: Design[Rows, Likelihood], spec: Specification, calibrated: Maximum, known: Sequence[Array]
    ) -> DoseErrorFit:
        text = self._opening(_realised_dose(design))
        text += " The fit is to each row's mean dose, so its intervals leave out any error that rows share."
        return DoseErrorFit(calibrated, None, [warn("shared-errors-left-out", text)])


class _Combined(NamedTuple):
    """`weights` come from each realisation's own fit, and `shares` are those of the likelihood at the `maximum`."""

    maximum: Maximum
    weights: Array
    shares: Array
    notes: list[Note]


class _OverRealisations(DoseErrorMethod, ABC):
    """These methods fit each realisation by itself, and then combine the fits."""

    is_one_fit = False

    @abstractmethod
    def _combine(
        self, calibrated: Maximum, members: RealisationLikelihoods, fits: Fits, known: Sequence[Array]
    ) -> _Combined:
        """Return one result from the fits to all the realisations."""

    def fit(
        self, design: Design[Rows, Likelihood], spec: Specification, calibrated: Maximum, known: Sequence[Array]
    ) -> DoseErrorFit:
        realised = _realised_dose(design)
        where = design.table.provenance
        if design.likelihood.has_threshold or _NAMES_THE_DOSE.search(" ".join(spec.strata)):
            raise InputError(
                "a threshold, or strata of the dose, cannot follow its realisations. Use "
                f"{argument('dose_error', 'calibration')}."
            )
        if isinstance(calibrated, Runaway):
            raise ConvergenceError(f"{where}: on the mean dose, {calibrated.account()}")

        members = RealisationLikelihoods.of(design, realised)
        fits = fit_members(members, calibrated.theta, calibrated.free, spec)
        if not np.isfinite(fits.deviances).any():
            raise InputError(
                f"{where}: the values held fixed make a rate negative in every realisation. Choose values nearer 0."
            )
        maximum, weights, shares, notes = self._combine(calibrated, members, fits, known)

        effective = _effective_number(weights)
        text = self._opening(realised)
        text += f" Their effective number is {effective:.3g}. Fitted cases are at the mean dose."
        notes.append(note("dose-error", text))
        notes += _too_few(weights, shares, len(members))
        return DoseErrorFit(maximum, effective, notes)

    def check_overdispersion(self) -> None:
        raise InputError(
            f"{argument('overdispersed')} has no likelihood by which to weigh the realisations. Drop it, or use "
            f"{argument('dose_error', 'calibration')}."
        )

    @property
    def fingerprint_suffix(self) -> str:
        # The mean of many likelihoods is not comparable with one of them.
        return f":{self.name}"

    @property
    def on_mean_dose(self) -> DoseErrorMethod:
        return _Calibration()


class _MonteCarlo(_OverRealisations):
    """Monte Carlo maximum likelihood maximises the mean of the realisations' likelihoods."""

    name = "mcml"
    words = "Monte Carlo maximum likelihood"

    def _combine(
        self, calibrated: Maximum, members: RealisationLikelihoods, fits: Fits, known: Sequence[Array]
    ) -> _Combined:
        maximum, shares = mixture_maximum(calibrated, members, fits, known)
        return _Combined(maximum, weights_of(fits.deviances), shares, [])

    def baseline_interval(self, parameter: str) -> str:
        # A shared error makes the likelihood of a coefficient of the dose far from normal.
        return "profile" if "dose" in parameter.casefold() else "wald"


class _ModelAveraging(_OverRealisations):
    """Frequentist model averaging mixes the fits' normal distributions, and its intervals are their quantiles."""

    name = "fma"
    words = "frequentist model averaging"
    has_likelihood = False
    has_wald_intervals = False

    def _combine(
        self, calibrated: Maximum, members: RealisationLikelihoods, fits: Fits, known: Sequence[Array]
    ) -> _Combined:
        notes: list[Note] = []
        maximum, weights = averaged(calibrated, fits, notes)
        return _Combined(maximum, weights, weights, notes)


METHODS = {str(method.name): method for method in (_Calibration(), _MonteCarlo(), _ModelAveraging())}
_DEFAULT = "mcml"
_WITHOUT_REALISATIONS = DoseErrorMethod()


def method_named(name: str | None) -> DoseErrorMethod:
    """Return the method with this name. None stands for data without realisations."""
    return _WITHOUT_REALISATIONS if name is None else METHODS[name]


def with_method(data: Rows, spec: Specification, method: str | None, jobs: int, scheduler: str | None) -> Specification:
    """Return the specification with its method for errors in dose, after checking that the method suits the data."""
    if data.realisations is not None:
        method = choose("method for errors in dose", method or _DEFAULT, METHODS)
    elif method is not None:
        remedy = either("Give the data some with with_realisations.", "Give them with --realisations.")
        raise InputError(f"{argument('dose_error')} needs realisations of the dose. {remedy}")
    asks_for_workers = scheduler or jobs != 1
    if asks_for_workers and method_named(method).is_one_fit:
        no_effect(argument("scheduler" if scheduler else "jobs"), "there is only one fit to make")
    else:
        idle_jobs(jobs, scheduler)
    return replace(spec, dose_error=method, jobs=jobs, scheduler=scheduler)


def allow_for_errors(
    design: Design[Rows, Likelihood], spec: Specification, calibrated: Maximum, known: Sequence[Array] = ()
) -> DoseErrorFit:
    """Return the fit by the specification's method. `calibrated` is the maximum on the mean dose."""
    name = None if design.realised is None else spec.dose_error
    return method_named(name).fit(design, spec, calibrated, known)


def _realised_dose(design: Design[Rows, Likelihood]) -> Realised:
    """Return the realisations, or raise an error if the model makes no use of them."""
    uses_dose = any(Window.named(name).column == "dose" for name in design.columns)
    if design.realised is None or not uses_dose:
        where = design.table.provenance
        raise InputError(f'{where}: the model does not use the realisations. Call their dose "dose" in a term.')
    return design.realised


def _effective_number(weights: Array) -> float:
    """Return 1 / (sum of w^2), which is n for n equal weights."""
    return float(1 / (weights @ weights))


def _too_few(weights: Array, shares: Array, count: int) -> list[Note]:
    """Return a warning if few realisations carry the `weights` of their own fits, or the `shares` of the likelihood."""
    enough = min(_ENOUGH, max(count / 3, 1.5))
    effective = _effective_number(weights)
    if effective < enough:
        text = (
            f"Few realisations have weight: one has {weights.max():.0%}, and the effective number is "
            f"{effective:.3g} of {count:,}. The result is all but that of so few, and can be further from the truth "
            "than that of calibration."
        )
        return [warn("few-realisations", text)]
    effective = _effective_number(shares)
    if effective < enough:
        text = (
            f"At the estimate, in effect {effective:.3g} of the {count:,} realisations carry the likelihood, "
            "which is then lumpy."
        )
        return [warn("few-realisations", text, "Use more.")]
    return []
