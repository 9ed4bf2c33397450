"""Radiation epidemiology from cohort data to lifetime risk.

Data flow through the subpackages in this order: `datasets`, `fitting`, `models`, `risk`, `report`.
`workflows` holds what spans them. Each is loaded when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"
__all__ = ["ConvergenceError", "InputError", "Note", "RadepiWarning", "Record", "Result", "Table", "__version__"]

_SUBPACKAGES = ("datasets", "fitting", "models", "report", "risk", "workflows")

if TYPE_CHECKING:
    from radepi import (
        datasets as datasets,
        fitting as fitting,
        models as models,
        report as report,
        risk as risk,
        workflows as workflows,
    )
    from radepi._core import ConvergenceError, InputError, Note, RadepiWarning, Record, Result, Table
else:

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return import_module(f"radepi.{name}")
        if name in __all__:
            return getattr(import_module("radepi._core"), name)
        raise AttributeError(f"module 'radepi' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, *_SUBPACKAGES})
