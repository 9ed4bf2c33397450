"""The numbers of a regression: its estimates, their intervals, and the statistics of its likelihood."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from radepi._core import Note, choose, confidence
from radepi.datasets import Rows
from radepi.fitting._fit_base import Fit
from radepi.fitting._glm import NotAvailable
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._dose_error._methods import DoseErrorMethod, method_named
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._results._estimation import Estimation
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._runaway import Runaway
from radepi.models import Estimate, Provenance, wald

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper


@dataclass(frozen=True, repr=False, eq=False)
class EstimatedFit(Fit):
    """An EstimatedFit holds the numbers of one regression. `DescribedFit` adds words, and `RegressionFit` analyses."""

    _design: Design[Rows, Likelihood]
    _estimation: Estimation
    _spec: Specification
    _origin: Provenance  # without the notes on the maximum
    _level: float = field(default=0.95, kw_only=True)

    @property
    def _maximum(self) -> Maximum:
        return self._estimation.maximum

    @property
    def _finite(self) -> Maximum:
        """Return a maximum at which the excess is finite, for all that needs one."""
        return self._estimation.finite(str(self._origin), self._level, lambda: self._scale)

    @property
    def _provenance(self) -> Provenance:
        return self._origin.noting(*self._estimation.solved.notes)

    @property
    def _dose_error_method(self) -> DoseErrorMethod:
        return method_named(self._spec.dose_error)

    @property
    def _scale(self) -> float:
        """Return the factor by which the variances are multiplied."""
        return 1.0

    @property
    def _has_likelihood(self) -> bool:
        return self._dose_error_method.has_likelihood

    @property
    def _probe(self) -> Rows:
        """Return rows that any other fit to the same data has too."""
        return self._design.table

    @property
    @abstractmethod
    def _fingerprint(self) -> str:
        """Return the fingerprint of the likelihood and its data, whatever is done about errors in dose."""

    def _held(self, names: Sequence[str] | None = None) -> dict[str, float]:
        """Return the value of each parameter that is held; with `names`, only among those."""
        held = {}
        maximum = self._maximum
        for name, value, is_free in zip(maximum.names, maximum.theta.tolist(), maximum.free, strict=True):
            if not is_free and (names is None or name in names):
                held[name] = value
        return held

    # What was fitted

    @property
    def fingerprint(self) -> str:
        """Return a text that two fits share if they have one likelihood of the same data, so their AICs compare."""
        return self._fingerprint + self._dose_error_method.fingerprint_suffix

    @property
    def notes(self) -> tuple[Note, ...]:
        """Return the notes of the fit, and of the intervals that have been asked for."""
        return (*self._provenance.notes, *self._estimation.remarks)

    @property
    def provenance(self) -> Provenance:
        """Return the source of the data, with their endpoint and their selection."""
        return self._provenance

    @property
    def columns(self) -> list[str]:
        """Return the columns that the baseline and the excess are made from."""
        return list(self._design.columns)

    @property
    def cases(self) -> float:
        """Return the number of cases that were fitted."""
        return self._design.likelihood.case_count

    @property
    def dose_error(self) -> str | None:
        """Return how realisations of the dose were used, if there were any: ``calibration``, ``mcml`` or ``fma``."""
        return self._spec.dose_error

    @property
    def effective_realisations(self) -> float | None:
        """Return 1 over the sum of the squared AIC weights of the realisations' own fits. None for calibration."""
        return self._estimation.solved.effective

    # The likelihood at its maximum

    @property
    def at_edge(self) -> bool:
        """Return whether a fitted rate has reached 0."""
        return self._maximum.solution.at_edge

    @property
    def is_finite(self) -> bool:
        """Return whether the likelihood has a finite maximum. If not, some estimates are infinite, with one limit."""
        return not isinstance(self._maximum, Runaway)

    @property
    def deviance(self) -> float:
        """Return twice the log-likelihood by which the fit falls short of a perfect one."""
        # Rounding can take the deviance of a perfect fit below 0.
        return max(self._maximum.solution.point.deviance, 0.0)

    @property
    def log_likelihood(self) -> float | None:
        """Return the log-likelihood at the maximum, or its bound if there is no maximum.

        It is None for an overdispersed fit, and for an average of fits.
        """
        if not self._has_likelihood:
            return None
        return self._design.likelihood.log_likelihood(self.deviance, self._design.table)

    @property
    def llf(self) -> float | None:
        return self.log_likelihood

    @property
    def parameter_count(self) -> int:
        """Return the number of parameters estimated. The strata of a Poisson fit count; those of a Cox fit do not."""
        return int(self._maximum.free.sum()) + self._design.strata

    @property
    def aic(self) -> float | None:
        """Return -2 log-likelihood + 2 parameters, as in R. None for an overdispersed fit, which has no likelihood."""
        log_likelihood = self.log_likelihood
        if log_likelihood is None:
            return None
        return 2 * (self.parameter_count - log_likelihood)

    @property
    def glm(self) -> GLMResultsWrapper:
        raise NotAvailable(
            f"a fit by {self._provenance.method} is no GLM: it compares each case with the others in its set. Use the "
            "fit's own bse, pvalues and llf."
        )

    # Estimates and their errors

    @property
    def params(self) -> pd.Series:
        """Return every estimate, the baseline's first. One that runs off is infinite."""
        return pd.Series(self._maximum.estimates, list(self._maximum.names), name="estimate")

    @property
    def covariance(self) -> pd.DataFrame | None:
        """Return the covariance of all parameters, from the expected information.

        It is None on the edge, and without a finite maximum.
        """
        covariance = self._maximum.covariance
        if covariance is None:
            return None
        names = list(self._maximum.names)
        return pd.DataFrame(self._scale * covariance, index=names, columns=names)

    def cov_params(self) -> pd.DataFrame:
        names = list(self._maximum.names)
        if self.covariance is None:
            return pd.DataFrame(np.nan, names, names)
        is_estimated = (np.diag(self.covariance) > 0) & self.params.notna().to_numpy()
        return self.covariance.where(np.outer(is_estimated, is_estimated))

    def _testable(self) -> list[str]:
        # A threshold of 0 lies on the edge of the values allowed, where the test does not hold.
        is_threshold = self._design.likelihood.of("threshold")
        return [name for name, skipped in zip(self._maximum.names, is_threshold, strict=True) if not skipped]

    def score_statistic(self, name: str) -> float | None:
        """Return Rao's z for a parameter that is held, against the value at which it is held.

        Parameters
        ----------
        name
            The parameter.

        Returns
        -------
        float or None
            The statistic, or None if the data could not estimate the parameter.
        """
        index = list(self._maximum.names).index(choose("held parameter", name, self._held()))
        if not self._dose_error_method.is_one_fit:
            return None
        return self._maximum.score_statistic(index, self._scale)

    # Intervals

    @property
    def level(self) -> float:
        """Return the confidence level of the fit's intervals."""
        return self._level

    def interval(self, name: str, level: float | None = None, *, method: str = "profile") -> Estimate:
        """Return one parameter with its interval.

        Parameters
        ----------
        name
            A parameter of the excess or of the baseline. With reference rates, ``smr`` is one too.
        level
            The confidence level. Default: the fit's own.
        method
            ``profile`` or ``wald``.

        Returns
        -------
        Estimate
            The estimate, with its standard error and its limits.
        """
        level = self._level if level is None else confidence(level)
        names = self._maximum.names
        index = list(names).index(choose("parameter", name, names))
        asks_for_wald = choose("kind of interval", method, ("profile", "wald")) == "wald"
        if asks_for_wald and self._allows_wald(index):
            return self._wald_interval(index, level)
        return self._estimation.interval(index, level, lambda: self._scale)

    def _allows_wald(self, index: int) -> bool:
        """Return whether a parameter has a finite estimate, about which a Wald interval can be put."""
        maximum = self._maximum
        if not self._dose_error_method.has_wald_intervals:
            return False
        if isinstance(maximum, Runaway) and (maximum.signs[index] or not maximum.finite_part):
            return False
        return bool(maximum.free[index]) and index not in maximum.unstated

    def _wald_interval(self, index: int, level: float) -> Estimate:
        """Return the estimate +/- z standard errors; or the estimate alone, if it has no variance."""
        value = float(self._maximum.theta[index])
        covariance = self.covariance
        if covariance is None:
            return Estimate(value, method="none: on the edge" if self.at_edge else "none")
        variance = covariance.iloc[index, index]
        if not variance:
            return Estimate(value, method="none: on the edge")
        return wald(value, float(np.sqrt(variance)), level)

    @property
    def parameters(self) -> Mapping[str, Estimate]:
        """Return the dose coefficients and modifiers, with profile intervals: at 95%, unless `at_level` was used."""
        while True:  # once more if the fit has moved on the way
            maximum = self._maximum
            estimates = {name: self.interval(name, self._level) for name in self._design.excess_names}
            if maximum is self._maximum:
                return estimates

    @property
    def baseline_parameters(self) -> Mapping[str, Estimate]:
        """Return the coefficients of the log baseline rate, with Wald intervals.

        Under MCML, those of the dose have profile intervals.
        """
        estimates = {}
        for name in self._maximum.names[: len(self._design.baseline_names)]:
            estimates[name] = self.interval(name, self._level, method=self._dose_error_method.baseline_interval(name))
        return estimates

    def search_further(self) -> None:
        """Find the limits now if the likelihood may have several maxima, so that the fit does not move later."""
        if not self._maximum.seems_single_peaked:
            _ = self.parameters


def compares_across_lags(fit: EstimatedFit) -> bool:
    """Return whether the fit's likelihood can be compared with that of the same model at another lag."""
    return fit._design.likelihood.compares_across_lags  # noqa: SLF001 (of this module's class)
