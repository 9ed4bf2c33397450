"""From tables and matrices to fitted models, SMRs and comparisons of methods."""

from radepi.fitting._bootstrap import bootstrap_gfm
from radepi.fitting._compare import compare, cross_validate, sweep
from radepi.fitting._excess import fit_excess
from radepi.fitting._excess_fit import ExcessFit
from radepi.fitting._gfm import fit_gfm
from radepi.fitting._likelihood_ratio import likelihood_ratio
from radepi.fitting._poisson import fit_poisson
from radepi.fitting._power_law_fit import PowerLawFit
from radepi.fitting._smr import smr, smr_ratio, trend_factor
from radepi.fitting._smr_table import smr_table
from radepi.fitting._standardise import standardise
from radepi.fitting._weighted import fit_weighted

__all__ = [
    "ExcessFit",
    "PowerLawFit",
    "bootstrap_gfm",
    "compare",
    "cross_validate",
    "fit_excess",
    "fit_gfm",
    "fit_poisson",
    "fit_weighted",
    "likelihood_ratio",
    "smr",
    "smr_ratio",
    "smr_table",
    "standardise",
    "sweep",
    "trend_factor",
]
