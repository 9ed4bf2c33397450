"""A notebook shows a warning when it is issued, and the result that holds it just below. It should be seen once."""

import sys
import warnings

from radepi._core._errors import RadepiWarning

_SHOWN_IN_CELL: dict[str, int] = {}  # for each warning, the number of the last cell that showed it


def _cell_number() -> int | None:
    """Return the number of the cell that is running, or None outside a notebook."""
    if "ipykernel" not in sys.modules:
        return None
    shell = sys.modules["IPython"].get_ipython()
    if not hasattr(shell, "kernel"):
        return None
    return int(shell.execution_count)


def _is_displayed(warning: str) -> bool:
    """Return whether the user's filters let this warning be seen. The first that matches decides, as in Python."""
    for action, pattern, category, *_ in warnings.filters:
        if issubclass(RadepiWarning, category) and (pattern is None or pattern.match(warning)):
            return action not in ("ignore", "error")
    return True


def is_first_in_cell(warning: str) -> bool:
    """Return False if the notebook's present cell has shown this warning already. Otherwise it counts as shown now."""
    cell = _cell_number()
    if cell is None or not _is_displayed(warning):
        return True
    is_first = _SHOWN_IN_CELL.get(warning) != cell
    _SHOWN_IN_CELL[warning] = cell
    return is_first


def was_shown(warning: str) -> bool:
    """Return whether a notebook has shown this warning, in any cell."""
    return warning in _SHOWN_IN_CELL
