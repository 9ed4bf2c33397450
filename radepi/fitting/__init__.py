"""From tables and matrices to fitted models, SMRs and comparisons of methods."""

from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._likelihood_ratio import likelihood_ratio
from radepi.fitting._power_law._comparison._by_name import fit_power_law
from radepi.fitting._power_law._comparison._compare import compare
from radepi.fitting._power_law._comparison._cross_validate import cross_validate
from radepi.fitting._power_law._comparison._sweep import sweep
from radepi.fitting._power_law._gfm import fit_gfm
from radepi.fitting._power_law._own import fit_own
from radepi.fitting._power_law._poisson import fit_poisson
from radepi.fitting._power_law._power_law_fit import PowerLawFit
from radepi.fitting._power_law._simulation._bias import GlobalFitBias, gfm_bias
from radepi.fitting._power_law._simulation._bootstrap import bootstrap_gfm
from radepi.fitting._power_law._weighted import fit_weighted
from radepi.fitting._regression._each import EstimateTable, fit_each
from radepi.fitting._regression._excess import fit_excess
from radepi.fitting._regression._individual import fit_cox, fit_matched
from radepi.fitting._regression._results._excess_fit import ExcessFit
from radepi.fitting._regression._results._fit import RegressionFit
from radepi.fitting._regression._results._heterogeneity import Heterogeneity
from radepi.fitting._regression._results._risk_set_fit import RiskSetFit
from radepi.fitting._regression._tabulated import fit_tabulated
from radepi.fitting._smr._series import smr_by_cause, standardise_by
from radepi.fitting._smr._smr import SMR, SMRRatio, smr, smr_ratio, trend_factor
from radepi.fitting._smr._smr_table import SMRTable, smr_table
from radepi.fitting._smr._standardise import Standardised, standardise

# isort: split
# Shared with the other subpackages, and not promised to users.
from radepi.fitting._power_law._comparison._by_name import (
    check_method as check_method,
)
from radepi.fitting._power_law._comparison._compare import (
    as_power_law as as_power_law,
    fits_by_every_method as fits_by_every_method,
    labelled as labelled,
    side_by_side as side_by_side,
)
from radepi.fitting._power_law._comparison._methods import (
    METHODS as METHODS,
    POISSON_METHODS as POISSON_METHODS,
    TWO_GROUP as TWO_GROUP,
    Selection as Selection,
)
from radepi.fitting._power_law._criteria import grid_rates as grid_rates
from radepi.fitting._power_law._poisson import poisson_fit as poisson_fit
from radepi.fitting._power_law._radiogenic import ear_specification as ear_specification
from radepi.fitting._power_law._variance import (
    cell_variance as cell_variance,
    standard_deviations as standard_deviations,
)
from radepi.fitting._regression._arrays import ArrayFit as ArrayFit, Records as Records, fit_arrays as fit_arrays
from radepi.fitting._regression._designs._baseline import (
    BASELINE_SHAPES as BASELINE_SHAPES,
    checked_shape as checked_shape,
)
from radepi.fitting._regression._designs._excess import (
    variables_of as variables_of,
)
from radepi.fitting._regression._each import by_cause as by_cause, fit_causes as fit_causes
from radepi.fitting._regression._results._lack_of_fit import REJECTED as REJECTED
from radepi.fitting._smr._references import Reference as Reference, named_reference as named_reference

__all__ = [
    "SMR",
    "ChiSquare",
    "EstimateTable",
    "ExcessFit",
    "GlobalFitBias",
    "Heterogeneity",
    "PowerLawFit",
    "RegressionFit",
    "RiskSetFit",
    "SMRRatio",
    "SMRTable",
    "Standardised",
    "bootstrap_gfm",
    "compare",
    "cross_validate",
    "fit_cox",
    "fit_each",
    "fit_excess",
    "fit_gfm",
    "fit_matched",
    "fit_own",
    "fit_poisson",
    "fit_power_law",
    "fit_tabulated",
    "fit_weighted",
    "gfm_bias",
    "likelihood_ratio",
    "smr",
    "smr_by_cause",
    "smr_ratio",
    "smr_table",
    "standardise",
    "standardise_by",
    "sweep",
    "trend_factor",
]


def __dir__() -> list[str]:
    """List the public names alone, so that completion in a notebook offers nothing private."""
    return sorted(__all__)
