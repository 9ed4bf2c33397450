"""The result of a test of a hypothesis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from radepi._core import Note, Result


@dataclass(frozen=True, repr=False)
class ChiSquare(Result):
    """A ChiSquare holds a test statistic, its degrees of freedom and its p-value.

    Parameters
    ----------
    name
        The test.
    statistic, df, p_value
        Its result.
    notes
        Where the p-value needs care.
    """

    name: str
    statistic: float
    df: int
    p_value: float
    notes: tuple[Note, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([self.entries()])

    def entries(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "df": self.df, "p_value": self.p_value}

    @property
    def title(self) -> str:
        return self.name

    @property
    def brief(self) -> str:
        """Return the result in a few words."""
        p_value = "p < 0.0001" if self.p_value < 1e-4 else f"p = {self.p_value:.2g}"
        return f"deviance {self.statistic:.1f} on {self.df} df, {p_value}"


def f_test(name: str, statistic: float, df: int, spare: int, notes: tuple[Note, ...] = ()) -> ChiSquare:
    """Return the test of a fall in deviance divided by a dispersion that has `spare` degrees of freedom."""
    upper_tail = fdtrc(df, spare, statistic / df)  # statistic / df follows F(df, spare)
    p_value = np.nan_to_num(upper_tail, nan=1)  # a test that cannot be made is no evidence
    return ChiSquare(name, float(statistic), df, float(p_value), notes)


def chi_square(name: str, statistic: float, df: int, notes: tuple[Note, ...] = ()) -> ChiSquare:
    """Return the test of a statistic against the upper tail of the chi-square distribution."""
    return ChiSquare(name, float(statistic), df, float(chdtrc(df, statistic)), notes)
