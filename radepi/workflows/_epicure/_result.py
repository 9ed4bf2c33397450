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
    """A ScriptRun is what `run_epicure` returns. `to_frame` has the parameters of all its fits.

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
        """Return a result for each ``fit``, in order, those that failed included."""
        return [result for _, _, result in self._printed if isinstance(result, ScriptFit)]

    def _rows(self, command: str) -> list[pd.DataFrame]:
        return [result.to_frame() for name, _, result in self._printed if name == command]

    def _stacked(self, command: str) -> pd.DataFrame:
        return pd.concat(self._rows(command) or [pd.DataFrame()], ignore_index=True)

    @property
    def tests(self) -> pd.DataFrame:
        """Return a row for each ``lrt``."""
        return self._stacked("lrt")

    @property
    def bounds(self) -> pd.DataFrame:
        """Return a row for each ``bound``."""
        return self._stacked("bound")

    @property
    def combinations(self) -> pd.DataFrame:
        """Return a row for each ``lincomb``."""
        return self._stacked("lincomb")

    @property
    def sums(self) -> list[pd.DataFrame]:
        """Return a table for each ``sum``."""
        return self._rows("sum")

    @property
    @as_part
    def sections(self) -> list[Result]:
        """Return everything in the script's order, as it is printed."""
        mark = " (SYNTHETIC)" if with_code(self.notes, "synthetic") else ""
        return [
            ShownTable(
                f"Line {line}. {section.title}{mark}",
                section.to_display().drop(columns="line", errors="ignore"),
                _legend=tuple(section.footer),
            )
            for _, line, section in self._printed
        ]

    def to_frame(self) -> pd.DataFrame:
        rows = []
        for count, fit in enumerate(self.fits, 1):
            # A fit that failed has no parameters, and still gets a row.
            for parameter in fit.to_frame().to_dict("records") or [{}]:
                rows.append({"fit": count, "line": fit.line, **parameter, "deviance": fit.deviance})
        return pd.DataFrame(rows)

    def entries(self) -> dict[str, Any]:
        entries: dict[str, Any] = {"fits": self.fits}
        for command, key in _KEYS.items():
            entries[key] = []
            for table in self._rows(command):
                entries[key] += table.to_dict("records")
        return entries

    def _parts(self) -> list[Result]:
        return [*self.sections, Table(self.title, pd.DataFrame({"fits": [len(self.fits)]}), self.notes)]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._parts()))

    def _repr_html_(self) -> str:
        return "".join(section._repr_html_() for section in self._parts())
