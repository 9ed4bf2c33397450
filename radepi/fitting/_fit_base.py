"""What users of statsmodels and lifelines look for in a fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from radepi._core import Result, ShownTable, Table, listing, recorded, within
from radepi.models import Estimate, estimates_display, estimates_frame, limits_of

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper


class Fit(Result, ABC):
    """A Fit has the attributes that go by statsmodels' names. Each kind of fit fills in the abstract ones."""

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """Return the estimates, by name."""

    @abstractmethod
    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the `params`.

        Returns
        -------
        DataFrame
            A row and a column for each parameter. One that is held, or that a warning says has no standard error,
            has NaN.
        """

    @property
    @abstractmethod
    def llf(self) -> float | None:
        """Return the log-likelihood, as in R and statsmodels; None for a fit without one, such as quasi-Poisson."""

    @property
    @abstractmethod
    def nobs(self) -> int:
        """Return the number of cells, rows or people that were fitted."""

    @property
    @abstractmethod
    def df_resid(self) -> int | None:
        """Return `nobs` less the parameters estimated; None for Cox and matched fits, which have no residuals."""

    @property
    @abstractmethod
    def glm(self) -> GLMResultsWrapper:
        """Return statsmodels' own results for a Poisson GLM. For any other fit, an `InputError` says why not."""

    @property
    @abstractmethod
    def meanings(self) -> dict[str, str]:
        """Return what each parameter is, in words: its unit, and for whom and at which ages it holds."""

    @abstractmethod
    def _estimates(self, level: float | None) -> Mapping[str, Estimate]:
        """Return every parameter with its interval. Without a level, that of the fit is used."""

    @abstractmethod
    def _testable(self) -> list[str]:
        """Return the parameters for which 0 is a hypothesis that Wald's test can judge."""

    def _further_columns(self, names: list[str]) -> pd.DataFrame:
        """Return the columns that a kind of fit adds to its `summary`, with a row for each parameter."""
        return pd.DataFrame(index=range(len(names)))

    @property
    def bse(self) -> pd.Series:
        """Return the standard errors of the `params`."""
        covariance = self.cov_params()
        return pd.Series(np.sqrt(np.diag(covariance)), covariance.index, name="se")

    @property
    def pvalues(self) -> pd.Series:
        """Return Wald's two-sided p-values against 0, as in statsmodels.

        They are NaN where 0 is no hypothesis, as for a baseline rate. For a dose coefficient, the likelihood-ratio test
        is the more accurate.
        """
        errors = self.bse
        is_tested = errors.index.isin(self._testable()) & (errors > 0)
        z = self.params / errors.where(is_tested)
        p_values = 2 * ndtr(-np.abs(z.to_numpy()))  # both tails of the standard normal distribution
        return pd.Series(p_values, z.index, name="p_value")

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the confidence limits of every parameter.

        Parameters
        ----------
        alpha
            One less the confidence level, as in 0.1 for 90%. Default: the fit's own level.

        Returns
        -------
        DataFrame
            A ``low`` and a ``high`` limit for each parameter: infinite without a bound, and NaN if none was found.
        """
        level = None
        if alpha is not None:
            level = 1 - within("alpha", alpha, 0, 0.5, strict=True)
        estimates = self._estimates(level)
        limits = [limits_of(estimate) for estimate in estimates.values()]
        # The reshaping keeps two columns for a fit without parameters.
        return pd.DataFrame(np.reshape(limits, (-1, 2)), list(estimates), ["low", "high"])

    @recorded
    def summary(self) -> Table:
        """Return every parameter with its interval and its p-value.

        Returns
        -------
        Table
            A row for each parameter, the baseline's included.
        """
        estimates = self._estimates(None)
        legend = list(self.footer)
        columns = self._further_columns(list(estimates))
        if self._testable():
            p_values = self.pvalues
            columns.insert(0, "p_value", p_values.to_numpy())
            legend += _legend_of_tests(estimates, p_values)
        frame = estimates_frame(estimates, "parameter").join(columns)
        shown = estimates_display(estimates, "parameter").join(columns)
        return ShownTable(self.title, frame, self.notes, shown, tuple(legend))


def _legend_of_tests(estimates: Mapping[str, Estimate], p_values: pd.Series) -> list[str]:
    """Say what the p-values are. Where a likelihood is lopsided, Wald's test can contradict the interval beside it."""
    legend = ["P-values are Wald's, against 0."]
    contradicted = [name for name, p_value in p_values.dropna().items() if _disagree(estimates[name], p_value)]
    if contradicted:
        legend.append(
            f"For {listing(contradicted)} the p-value disagrees with the interval. The likelihood is lopsided there, "
            "so do not rely on Wald's test."
        )
    return legend


def _disagree(estimate: Estimate, p_value: float) -> bool:
    """Return whether just one of an interval and a p-value rejects 0, at the interval's level."""
    low, high = limits_of(estimate)
    if estimate.level is None or np.isnan([low, high]).any():
        return False
    zero_is_in_a_gap = any(start < 0 < end for start, end in estimate.gaps)
    interval_rejects = low > 0 or high < 0 or zero_is_in_a_gap
    test_rejects = p_value < 1 - estimate.level
    return interval_rejects != test_rejects
