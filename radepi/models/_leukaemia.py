"""ICRP 103's leukaemia model, the one site that is not a power law in attained age."""

from collections.abc import Mapping

import numpy as np

from radepi._core import Array
from radepi.models._excess import ExcessModel
from radepi.models._form import _shorthand
from radepi.models._form._person import Covariates

_EXPOSURE_AGE_BREAKS = (20, 40)
# EAR per 10,000 person-year-Gy at 25 years after exposure, and the power of time, by age at exposure.
_BETA = {"male": (0.58, 0.96, 2.03), "female": (0.41, 0.69, 1.45)}
_ALPHA = {"male": (-1.54, -0.69, 0.17), "female": (-1.06, -0.21, 0.66)}
# g1 to g5 of the Life Span Study's baseline rate of leukaemia; LeukaemiaModel.evaluate has the equation.
_LSS_BASELINE = {"male": (-0.28, -0.02, 2.99, 1.11, 9.40), "female": (-0.82, 0.0, 1.40, 0.73, 7.87)}


class LeukaemiaModel(ExcessModel):
    """A LeukaemiaModel has EAR = beta rho(d) ((t - t0)/25)^alpha. Its ERR is that over the LSS's baseline rate.

    The parameters are those of rho alone; beta and alpha are fixed by sex and age at exposure.
    """

    @property
    def knots(self) -> list[float]:
        """Return the attained age at which the baseline rate bends."""
        return [70.0]

    def evaluate(
        self,
        values: Mapping[str, Array | float],
        dose: Array,
        exposure_age: Array,
        age: Array,
        sex: str,
        covariates: Covariates,
    ) -> Array:
        """Return the ERR, or the EAR per person-year, as `ExcessModel.evaluate` does."""
        group = np.searchsorted(_EXPOSURE_AGE_BREAKS, exposure_age, side="right")
        alpha = np.take(_ALPHA[sex], group)
        beta = np.take(_BETA[sex], group)
        by_time = (_shorthand.time_since(exposure_age, age) / 25) ** alpha
        rho = super().evaluate(values, dose, exposure_age, age, sex, covariates)
        excess: Array = rho * beta * by_time
        if self.scale == "ear":
            return excess

        # The baseline rate is per 10,000 person-years, as beta is.
        g1, g2, g3, g4, g5 = _LSS_BASELINE[sex]
        log_age = np.log(age / 50)
        past_70 = np.log(np.maximum(age / 70, 1))
        log_baseline = g1 + g2 * (exposure_age - 30) + g3 * log_age + g4 * log_age**2 + g5 * past_70**2
        return np.asarray(excess * np.exp(-log_baseline))
