"""This module holds many realisations of every row's dose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from radepi._core import Array, Note, warn
from radepi.datasets._time._history import History

REALISED_ROW = "realised_row"  # the column that keeps a row's place among the doses, whatever rows are left out


@dataclass(frozen=True, eq=False)
class Realisations:
    """Realisations are alternative sets of doses for the same rows, which together describe the error in the doses.

    `names` label them. `doses` has, for each realisation, each row's dose or a history of doses. `gray` is their unit.
    """

    names: Sequence[str]
    doses: Sequence[Array] | Sequence[History]
    gray: float = 1.0

    def __len__(self) -> int:
        return len(self.names)

    @property
    def are_histories(self) -> bool:
        """Return whether each realisation is a history of doses, and not one dose for each row."""
        return isinstance(self.doses[0], History)

    def warn_left_behind(self, what: str) -> Note:
        """Warn that only the mean dose goes into `what`, such as "the table", and return the warning."""
        text = (
            f"The mean dose goes into {what}, and its {len(self):,} realisations do not. A fit to that is a "
            "regression calibration, which leaves out any error that rows share."
        )
        return warn("shared-errors-left-out", text)

    def part(self, which: Sequence[int]) -> Realisations:
        """Return the realisations at these positions."""
        names = [self.names[position] for position in which]
        doses = [self.doses[position] for position in which]
        return Realisations(names, doses, self.gray)  # type: ignore[arg-type]
