"""From models and populations to lifetime risk and detriment."""

from radepi.risk._batch import batch_risk
from radepi.risk._detriment import detriment, detriment_sensitivity
from radepi.risk._exposure import Exposure
from radepi.risk._lifetime import LifetimeRisk, lifetime_risk
from radepi.risk._vaeth_pierce import vaeth_pierce

__all__ = [
    "Exposure",
    "LifetimeRisk",
    "batch_risk",
    "detriment",
    "detriment_sensitivity",
    "lifetime_risk",
    "vaeth_pierce",
]
