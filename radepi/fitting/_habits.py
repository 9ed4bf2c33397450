"""What users of statsmodels and lifelines look for in a fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
import pandas as pd

from radepi._core import Result, ShownTable, Table, within
from radepi.models import Estimate, estimates_display, estimates_frame, limits_of


class Fit(Result, ABC):
    @abstractmethod
    def _estimates(self, level: float | None) -> Mapping[str, Estimate]:
        """Every parameter; without a level, at the fit's own."""

    def _further_columns(self, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(index=range(len(names)))

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The ``low`` and ``high`` limit of every parameter: infinite without a bound, and NaN if none was found.

        Parameters
        ----------
        alpha
            One less the confidence level, as in 0.1 for 90%. Default: the fit's own level.
        """
        found = self._estimates(None if alpha is None else 1 - within("alpha", alpha, 0, 0.5, strict=True))
        return pd.DataFrame(np.reshape(list(map(limits_of, found.values())), (-1, 2)), list(found), ["low", "high"])

    def summary(self) -> Table:
        """Every parameter with its interval, the baseline's included."""
        found = self._estimates(None)
        frame, shown = (
            make(found, "parameter").join(self._further_columns(list(found)))
            for make in (estimates_frame, estimates_display)
        )
        return ShownTable(self.title, frame, self.notes, shown, tuple(self.footer))
