"""All that a script has printed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from radepi._core import Note, Result, ShownTable, Table, as_part, with_code
from radepi.workflows._epicure._tables import ScriptFit

_KEYS = {"lrt": "tests", "bound": "bounds", "lincomb": "combinations", "sum": "sums"}


@dataclass(frozen=True, repr=False, eq=False)
class ScriptRun(Result):
    """What `run_epicure` returns. `to_frame` has the parameters of all its fits.

    Parameters
    ----------
    title, notes
        As for any result.
    """

    title: str
    _printed: tuple[tuple[str, int, Result], ...]
    notes: tuple[Note, ...] = ()

    @property
    @as_part
    def fits(self) -> list[ScriptFit]:
        """One for each ``fit``, in order, those that failed included."""
        return [result for _, _, result in self._printed if isinstance(result, ScriptFit)]

    def _rows(self, command: str) -> list[pd.DataFrame]:
        return [result.to_frame() for name, _, result in self._printed if name == command]

    def _stacked(self, command: str) -> pd.DataFrame:
        return pd.concat(self._rows(command) or [pd.DataFrame()], ignore_index=True)

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each ``lrt``."""
        return self._stacked("lrt")

    @property
    def bounds(self) -> pd.DataFrame:
        """A row for each ``bound``."""
        return self._stacked("bound")

    @property
    def combinations(self) -> pd.DataFrame:
        """A row for each ``lincomb``."""
        return self._stacked("lincomb")

    @property
    def sums(self) -> list[pd.DataFrame]:
        """A table for each ``sum``."""
        return self._rows("sum")

    @property
    @as_part
    def sections(self) -> list[Result]:
        """Everything in the script's order, as it is printed."""
        mark = " (SYNTHETIC)" if with_code(self.notes, "synthetic") else ""
        return [
            ShownTable(
                f"Line {line}. {each.title}{mark}",
                each.to_display().drop(columns="line", errors="ignore"),
                _legend=tuple(each.footer),
            )
            for _, line, each in self._printed
        ]

    def to_frame(self) -> pd.DataFrame:
        rows = [
            {"fit": count, "line": fit.line, **row, "deviance": fit.deviance}
            for count, fit in enumerate(self.fits, 1)
            for row in fit.to_frame().to_dict("records") or [{}]
        ]
        return pd.DataFrame(rows)

    def entries(self) -> dict[str, Any]:
        others = {
            key: [row for rows in self._rows(name) for row in rows.to_dict("records")] for name, key in _KEYS.items()
        }
        return {"fits": self.fits, **others}

    def _parts(self) -> list[Result]:
        return [*self.sections, Table(self.title, pd.DataFrame({"fits": [len(self.fits)]}), self.notes)]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._parts()))

    def _repr_html_(self) -> str:
        return "".join(each._repr_html_() for each in self._parts())
