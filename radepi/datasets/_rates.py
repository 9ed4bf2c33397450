"""National or other reference rates by sex, age and calendar period."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Result, argument, band_label, choose, listing, recorded
from radepi._files import is_total, key
from radepi.models import SEXES, Provenance

_PERIOD = ["year_from", "year_to"]
KEYS = ["sex", "year_from", "year_to", "age_from", "age_to"]


@dataclass(frozen=True, repr=False, eq=False)
class ReferenceRates(Result):
    """Rates per person-year in half-open bands; made by `read_rates` or `read_who`.

    ``sex`` is ``both`` and the years are infinite where the source does not tell them apart. ``person_years`` is
    the size of the population behind a rate, where it is known.

    Parameters
    ----------
    provenance
        The source, the endpoint and the notes.
    groups
        Further columns that say whose rates a row holds, such as ``race``. A table is matched on them.
    """

    _frame: pd.DataFrame
    provenance: Provenance = field(default_factory=Provenance)
    groups: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        who = [*self.groups, "sex"]
        frame = self._frame.reindex(columns=[*self.groups, *KEYS, "rate", "person_years"])
        frame = frame.sort_values([*self.groups, *KEYS], kind="stable")
        same_sex = (frame[who] == frame[who].shift()).all(axis=1)
        same_years = (frame[_PERIOD] == frame[_PERIOD].shift()).all(axis=1)
        ages_clash = same_years & (frame["age_from"] < frame["age_to"].shift())
        clash = (same_sex & (ages_clash | (~same_years & (frame["year_from"] < frame["year_to"].shift())))).to_numpy()
        if clash.any():
            row = frame.iloc[int(clash.argmax())]
            raise InputError(
                f"{self.provenance}, line {row.name}: {describe(*row[KEYS])} repeats or overlaps another row. "
                "Give each age, sex and period one rate."
            )
        object.__setattr__(self, "_frame", frame.reset_index(drop=True))

    def to_frame(self) -> pd.DataFrame:
        return self._frame.copy()

    @property
    def title(self) -> str:
        return f"{self.provenance.subject}: rates per person-year"

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.provenance.notes

    def to_file_frame(self) -> pd.DataFrame:
        """The rates in the layout that `read_rates` reads, with their unit and their endpoint."""
        frame = self._frame.assign(rate=1e5 * self._frame["rate"])
        frame = frame.rename(columns={"rate": "rate_per_100000", "person_years": "population"}).dropna(
            axis=1, how="all"
        )
        endpoint = {"cause": self.provenance.cause, "measure": self.provenance.measure}
        frame = frame.assign(**{name: value for name, value in endpoint.items() if value})
        return frame if np.isfinite(frame["year_from"]).all() else frame.drop(columns=["year_from", "year_to"])

    @recorded
    def select(self, *, sex: str | None = None, year: float | None = None) -> Self:
        """The rates of one sex, or of the period that holds one year.

        Parameters
        ----------
        sex
            ``male`` or ``female``.
        year
            A calendar year.
        """
        frame = self._frame
        if sex is not None:
            frame = frame[frame["sex"] == choose("sex", sex, (*SEXES, "both"))]
            if frame.empty:
                raise InputError(f"{self.provenance} has no rates for {sex}s alone. Drop {argument('sex')}.")
        return replace(self, _frame=frame if year is None else self._in_year(frame, year, "year"))

    @recorded
    def part(self, rows: Array) -> Self:
        """Some of the rates.

        Parameters
        ----------
        rows
            True for each row of `to_frame` to keep.
        """
        return replace(self, _frame=self._frame[rows])

    @recorded
    def of_group(self, column: str, label: str | None) -> Self | None:
        """The rates of one of the `groups`, without that column; None if it has none.

        Parameters
        ----------
        column
            One of `groups`.
        label
            Its value, in any case. None takes the only value there is, or else the total over all.
        """
        labels = self._frame[choose("column of groups", column, self.groups)]
        wanted = [each for each in labels.unique() if (is_total(each) if label is None else key(each) == key(label))]
        rows = self._frame if label is None and labels.nunique() == 1 else self._frame[labels.isin(wanted[:1])]
        others = tuple(name for name in self.groups if name != column)
        return None if rows.empty else replace(self, _frame=rows, groups=others)

    def _of_everyone(self) -> pd.DataFrame:
        if not self.groups:
            return self._frame
        column = self.groups[0]
        if (whole := self.of_group(column, None)) is None:
            one = (
                f"Choose one with {argument('site', of='read_rates')}"
                if column == "site"
                else f"Keep the rows of one, with {argument('rows', of='File')}"
            )
            raise InputError(
                f"{self.provenance} has rates for each {column} ({listing(self._frame[column].unique())}) and no "
                f'total. {one}. An SMR can also match them to a table that has the column "{column}".'
            )
        return whole._of_everyone()  # noqa: SLF001 (rates like these)

    def of_sex(self, sex: str | None) -> pd.DataFrame:
        """The rows for one sex, or failing that those for both; none if there are neither.

        Parameters
        ----------
        sex
            ``male``, ``female``, or None for both together.
        """
        frame = self._of_everyone()
        own = frame[frame["sex"] == sex]
        return frame[frame["sex"] == "both"] if own.empty else own

    def of_year(self, year: float | None, sex: str | None, *, given_as: str = "year") -> pd.DataFrame:
        """The rows of the period that holds one year: a row for each age.

        Parameters
        ----------
        year
            None will do where the rates have one period.
        sex
            As for `of_sex`.
        given_as
            The caller's own argument for the year, which an error names.
        """
        return self._in_year(self.of_sex(sex), year, given_as)

    @property
    def dated(self) -> bool:
        """Whether the rates are of stated years."""
        return bool(np.isfinite(self._frame["year_from"]).any())

    def _in_year(self, rows: pd.DataFrame, year: float | None, given_as: str) -> pd.DataFrame:
        periods = self._frame[["year_from", "year_to"]].drop_duplicates().sort_values("year_from").to_numpy()
        starts, ends = periods.T
        if year is None and len(periods) == 1:
            return rows
        if year is None or not ((starts <= year) & (year < ends)).any():
            raise InputError(
                f"{self.provenance}: {'holds several years' if year is None else f'has no rates for {year:g}'}. "
                f"Choose with {argument(given_as)} from {listing(band_label(*period) for period in periods)}."
            )
        return rows[(rows["year_from"] <= year) & (year < rows["year_to"])]


def describe(sex: str | None, year_from: float, year_to: float, age_from: float, age_to: float) -> str:
    parts = [sex if sex in ("male", "female") else None, f"age {band_label(age_from, age_to)}"]
    return " ".join(filter(None, [*parts, f"in {band_label(year_from, year_to)}" if np.isfinite(year_from) else None]))
