"""This module holds the matched sets of a case-control study."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from radepi.datasets._rows import Rows


@dataclass(frozen=True, repr=False, eq=False)
class MatchedSets(Rows):
    """MatchedSets hold a row for each member of a ``set``, with 1 in ``cases`` for a case.

    They are made by `read_sets` or `sample_sets`.

    Parameters
    ----------
    provenance
        The source, the endpoint, the lag and the notes.
    left_out
        Every row that was dropped, by reason.
    """

    @property
    def title(self) -> str:
        sets = self.column("set").nunique()
        cases = self.values("cases").sum()
        return f"{self.provenance.subject}: {sets:,} sets, {cases:,.0f} cases, {len(self) - cases:,.0f} controls"

    def to_file_frame(self) -> pd.DataFrame:
        frame = super().to_file_frame()
        if self.has("case"):
            return frame
        return frame.rename(columns={"cases": "case"})  # the name that read_sets looks for first
