"""The Poisson GLM, fitted by statsmodels. It is imported late, since that takes a second."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from radepi._core import Array, InputError

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper


class NotAvailable(InputError, AttributeError):
    """NotAvailable says why this kind of fit has no such attribute. `hasattr` gives False for that attribute."""


def fit_glm(
    cases: pd.Series, terms: pd.DataFrame, offset: Array, start: Array, *, overdispersed: bool
) -> GLMResultsWrapper:
    """Fit log E[cases] = offset + terms x parameters, and return statsmodels' own results.

    statsmodels cannot tell when a likelihood has no finite maximum. So callers run our solver first, which says when,
    and give its maximum as the `start`. With `overdispersed`, the variances are scaled by Pearson's dispersion.
    """
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

    model = GLM(cases, terms, family=Poisson(), offset=offset)
    scale = "X2" if overdispersed else None  # X2 is Pearson's chi-square over the residual degrees of freedom
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        # Rates that lie exactly on the curve are no fault here. They leave no scatter, which the callers report.
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        # Convergence is judged on the parameters: the usual criterion divides by the dispersion, which is then 0.
        return model.fit(start, scale=scale, tol=1e-10, tol_criterion="params")
