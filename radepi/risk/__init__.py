"""From models and populations to lifetime risk and detriment."""

from radepi.risk._batch import batch_risk
from radepi.risk._comparison import RiskComparison, compare_risks
from radepi.risk._detriment import Detriment, detriment, detriment_sensitivity
from radepi.risk._group import GroupCases, GroupRisk
from radepi.risk._lifetime import lifetime_risk
from radepi.risk._lifetime_result import LifetimeRisk
from radepi.risk._matching._assumptions import RiskModel
from radepi.risk._scenario._exposure import Distribution, Exposure
from radepi.risk._vaeth_pierce import vaeth_pierce

# isort: split
# Shared with the other subpackages, and not promised to users.
from radepi.risk._detriment import CALCULATED as CALCULATED, SITES as SITES, DetrimentOptions as DetrimentOptions
from radepi.risk._display import PER_100000 as PER_100000, RISK_FACTOR as RISK_FACTOR, as_reported as as_reported
from radepi.risk._lifetime import RiskOptions as RiskOptions
from radepi.risk._matching._assumptions import (
    BY_SITE as BY_SITE,
    OPTIONS as OPTIONS,
    CalculationRules as CalculationRules,
    Option as Option,
)
from radepi.risk._matching._rates import serving_cause as serving_cause
from radepi.risk._matching._remarks import DOUBTS_OF_A_FIT as DOUBTS_OF_A_FIT
from radepi.risk._matching._sites import (
    Site as Site,
    as_model as as_model,
    as_population as as_population,
    covariates_of as covariates_of,
    dose_unit_of as dose_unit_of,
    make_sites as make_sites,
)
from radepi.risk._scenario._exposure import checked_dose as checked_dose

__all__ = [
    "Detriment",
    "Distribution",
    "Exposure",
    "GroupCases",
    "GroupRisk",
    "LifetimeRisk",
    "RiskComparison",
    "RiskModel",
    "batch_risk",
    "compare_risks",
    "detriment",
    "detriment_sensitivity",
    "lifetime_risk",
    "vaeth_pierce",
]


def __dir__() -> list[str]:
    """List the public names alone, so that completion in a notebook offers nothing private."""
    return sorted(__all__)
