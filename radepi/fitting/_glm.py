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
    """This kind of fit has no such attribute, and the message says why. `hasattr` gives False for it."""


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
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        # Rates that lie exactly on the curve are no fault here. They leave no scatter, which the callers report.
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        # The usual criterion divides the deviance by the dispersion, which is then 0.
        return model.fit(start, scale="X2" if overdispersed else None, tol=1e-10, tol_criterion="params")
