"""Many realisations of every row's dose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from radepi._core import Array, Note, warn
from radepi.datasets._time._history import History

REALISED_ROW = "realised_row"  # the column that keeps a row's place among the doses, whatever rows are left out


@dataclass(frozen=True, eq=False)
class Realisations:
    """`doses` has, for each realisation, each row's dose or a history of doses. `gray` is their unit."""

    names: Sequence[str]
    doses: Sequence[Array] | Sequence[History]
    gray: float = 1.0

    def __len__(self) -> int:
        return len(self.names)

    @property
    def are_histories(self) -> bool:
        return isinstance(self.doses[0], History)

    def left_behind(self, what: str) -> Note:
        text = f"The mean dose goes into {what}, and its {len(self):,} realisations do not. A fit to that is a "
        return warn(
            "shared-errors-left-out", f"{text}regression calibration, which leaves out any error that rows share."
        )

    def part(self, which: Sequence[int]) -> Realisations:
        return Realisations([self.names[i] for i in which], [self.doses[i] for i in which], self.gray)  # type: ignore[arg-type]
