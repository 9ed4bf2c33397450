"""This module holds the matched sets of a case-control study."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from radepi.datasets._rows import Rows


@dataclass(frozen=True, repr=False, eq=False)
class MatchedSets(Rows):
    """A row for each member of a ``set``, with 1 in ``cases`` for a case; made by `read_sets` or `sample_sets`.

    Parameters
    ----------
    provenance
        The source, the endpoint, the lag and the notes.
    left_out
        Every row that was dropped, by reason.
    """

    @property
    def title(self) -> str:
        sets, cases = self.column("set").nunique(), self.values("cases").sum()
        return f"{self.provenance.subject}: {sets:,} sets, {cases:,.0f} cases, {len(self) - cases:,.0f} controls"

    def to_file_frame(self) -> pd.DataFrame:
        return super().to_file_frame().rename(columns={} if self.has("case") else {"cases": "case"})
