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
    """The attributes of a fit that go by statsmodels' names."""

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The estimates, by name."""

    @abstractmethod
    def cov_params(self) -> pd.DataFrame:
        """The covariance of the `params`. One that is held, or that a warning says has no standard error, has NaN."""

    @property
    @abstractmethod
    def llf(self) -> float | None:
        """The log-likelihood, as in R and statsmodels. None for a fit without one, such as a quasi-Poisson fit."""

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of cells, rows or people that were fitted."""

    @property
    @abstractmethod
    def df_resid(self) -> int | None:
        """`nobs` less the parameters that were estimated. None for Cox and matched fits, which have no residuals."""

    @property
    @abstractmethod
    def glm(self) -> GLMResultsWrapper:
        """statsmodels' own results, for a fit that is a Poisson GLM. For any other, an `InputError` says why not."""

    @property
    @abstractmethod
    def meanings(self) -> dict[str, str]:
        """What each parameter is, in words: its unit, and for whom and at which ages it holds."""

    @abstractmethod
    def _estimates(self, level: float | None) -> Mapping[str, Estimate]:
        """Return every parameter with its interval; without a level, at the fit's own."""

    @abstractmethod
    def _testable(self) -> list[str]:
        """Return the parameters for which 0 is a hypothesis that Wald's test can judge."""

    def _further_columns(self, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(index=range(len(names)))

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the `params`."""
        covariance = self.cov_params()
        return pd.Series(np.sqrt(np.diag(covariance)), covariance.index, name="se")

    @property
    def pvalues(self) -> pd.Series:
        """Wald's two-sided p-values against 0, as in statsmodels. NaN where 0 is no hypothesis, as for a baseline rate.

        For a dose coefficient, the likelihood-ratio test is the more accurate.
        """
        errors = self.bse
        is_tested = errors.index.isin(self._testable()) & (errors > 0)
        z = self.params / errors.where(is_tested)
        return pd.Series(2 * ndtr(-np.abs(z.to_numpy())), z.index, name="p_value")

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The ``low`` and ``high`` limit of every parameter: infinite without a bound, and NaN if none was found.

        Parameters
        ----------
        alpha
            One less the confidence level, as in 0.1 for 90%. Default: the fit's own level.
        """
        found = self._estimates(None if alpha is None else 1 - within("alpha", alpha, 0, 0.5, strict=True))
        return pd.DataFrame(np.reshape(list(map(limits_of, found.values())), (-1, 2)), list(found), ["low", "high"])

    @recorded
    def summary(self) -> Table:
        """Every parameter with its interval and its p-value, the baseline's included."""
        estimates, legend = self._estimates(None), list(self.footer)
        columns = self._further_columns(list(estimates))
        if self._testable():
            columns.insert(0, "p_value", self.pvalues.to_numpy())
            legend += _legend_of_tests(estimates, self.pvalues)
        frame = estimates_frame(estimates, "parameter").join(columns)
        shown = estimates_display(estimates, "parameter").join(columns)
        return ShownTable(self.title, frame, self.notes, shown, tuple(legend))


def _legend_of_tests(estimates: Mapping[str, Estimate], p_values: pd.Series) -> list[str]:
    """Say what the p-values are. Where a likelihood is lopsided, Wald's test can contradict the interval beside it."""
    contradicted = []
    for name, p_value in p_values.dropna().items():
        (low, high), level = limits_of(estimates[name]), estimates[name].level
        if level is not None and not np.isnan([low, high]).any():
            excludes_zero = low > 0 or high < 0 or any(start < 0 < end for start, end in estimates[name].gaps)
            if excludes_zero != (p_value < 1 - level):
                contradicted.append(name)
    legend = ["P-values are Wald's, against 0."]
    if contradicted:
        legend.append(
            f"For {listing(contradicted)} the p-value disagrees with the interval. The likelihood is lopsided there, "
            "so do not rely on Wald's test."
        )
    return legend
