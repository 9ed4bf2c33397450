"""Work that spans fitting and risk: the full analysis, Epicure's scripts, studies of methods, and reproduction."""

from radepi.workflows._analyze._analysis import Analysis
from radepi.workflows._analyze._analyze import analyze
from radepi.workflows._epicure._result import ScriptRun
from radepi.workflows._epicure._run import run_epicure
from radepi.workflows._epicure._tables import ScriptFit
from radepi.workflows._reproduce._reproduce import Reproduction, reproduce
from radepi.workflows._study._dose_errors import DoseErrorStudy, study_dose_errors
from radepi.workflows._study._performance import Study
from radepi.workflows._study._study import study

# isort: split
# Shared with the other subpackages, and not promised to users.
from radepi.workflows._analyze._analyze import spare_workers as spare_workers

__all__ = [
    "Analysis",
    "DoseErrorStudy",
    "Reproduction",
    "ScriptFit",
    "ScriptRun",
    "Study",
    "analyze",
    "reproduce",
    "run_epicure",
    "study",
    "study_dose_errors",
]


def __dir__() -> list[str]:
    """List the public names alone, so that completion in a notebook offers nothing private."""
    return sorted(__all__)
