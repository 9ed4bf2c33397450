"""Hold national or other reference rates by sex, age and calendar period."""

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
    """A ReferenceRates holds rates per person-year in half-open bands. `read_rates` and `read_who` make one.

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
        frame = self._frame.reindex(columns=[*self.groups, *KEYS, "rate", "person_years"])
        frame = frame.sort_values([*self.groups, *KEYS], kind="stable")
        clashes = _overlaps_row_before(frame, self.groups)
        if clashes.any():
            row = frame.iloc[int(clashes.argmax())]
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
        """Return the rates in the layout that `read_rates` reads.

        Returns
        -------
        pandas.DataFrame
            The rates per 100,000 person-years, with their endpoint where it is known.
        """
        frame = self._frame.assign(rate=1e5 * self._frame["rate"])
        frame = frame.rename(columns={"rate": "rate_per_100000", "person_years": "population"})
        frame = frame.dropna(axis=1, how="all")
        if self.provenance.cause:
            frame = frame.assign(cause=self.provenance.cause)
        if self.provenance.measure:
            frame = frame.assign(measure=self.provenance.measure)
        if not np.isfinite(frame["year_from"]).all():
            frame = frame.drop(columns=_PERIOD)
        return frame

    @recorded
    def select(self, *, sex: str | None = None, year: float | None = None) -> Self:
        """Return the rates of one sex, or of the period that holds one year.

        Parameters
        ----------
        sex
            ``male`` or ``female``.
        year
            A calendar year.

        Returns
        -------
        ReferenceRates
            A copy with only those rows.
        """
        frame = self._frame
        if sex is not None:
            frame = frame[frame["sex"] == choose("sex", sex, (*SEXES, "both"))]
            if frame.empty:
                raise InputError(f"{self.provenance} has no rates for {sex}s alone. Drop {argument('sex')}.")
        if year is not None:
            frame = self._in_year(frame, year, "year")
        return replace(self, _frame=frame)

    @recorded
    def part(self, rows: Array) -> Self:
        """Return some of the rates.

        Parameters
        ----------
        rows
            True for each row of `to_frame` to keep.

        Returns
        -------
        ReferenceRates
            A copy with only those rows.
        """
        return replace(self, _frame=self._frame[rows])

    @recorded
    def of_group(self, column: str, label: str | None) -> Self | None:
        """Return the rates of one of the `groups`.

        Parameters
        ----------
        column
            One of `groups`.
        label
            Its value, in any case. None takes the only value there is, or else the total over all.

        Returns
        -------
        ReferenceRates or None
            The rates of that group, without its column; None if it has none.
        """
        labels = self._frame[choose("column of groups", column, self.groups)]
        if label is not None:
            matches = [name for name in labels.unique() if key(name) == key(label)]
            rows = self._frame[labels.isin(matches[:1])]
        elif labels.nunique() == 1:
            rows = self._frame
        else:
            totals = [name for name in labels.unique() if is_total(name)]
            rows = self._frame[labels.isin(totals[:1])]
        if rows.empty:
            return None
        other_groups = tuple(name for name in self.groups if name != column)
        return replace(self, _frame=rows, groups=other_groups)

    def _of_everyone(self) -> pd.DataFrame:
        """Return the rows that are totals over all the `groups`."""
        if not self.groups:
            return self._frame
        column = self.groups[0]
        total = self.of_group(column, None)
        if total is None:
            if column == "site":
                remedy = f"Choose one with {argument('site', of='read_rates')}"
            else:
                remedy = f"Keep the rows of one, with {argument('rows', of='File')}"
            raise InputError(
                f"{self.provenance} has rates for each {column} ({listing(self._frame[column].unique())}) and no "
                f'total. {remedy}. An SMR can also match them to a table that has the column "{column}".'
            )
        return total._of_everyone()  # noqa: SLF001 (rates like these)

    def of_sex(self, sex: str | None) -> pd.DataFrame:
        """Return the rows for one sex, or failing that those for both.

        Parameters
        ----------
        sex
            ``male``, ``female``, or None for both together.

        Returns
        -------
        pandas.DataFrame
            Rows as in `to_frame`. It is empty if there are neither.
        """
        frame = self._of_everyone()
        rows = frame[frame["sex"] == sex]
        if rows.empty:
            return frame[frame["sex"] == "both"]
        return rows

    def of_year(self, year: float | None, sex: str | None, *, given_as: str = "year") -> pd.DataFrame:
        """Return the rows of the period that holds one year.

        Parameters
        ----------
        year
            None will do where the rates have one period.
        sex
            As for `of_sex`.
        given_as
            The caller's own argument for the year, which an error names.

        Returns
        -------
        pandas.DataFrame
            A row for each age, as in `to_frame`.
        """
        return self._in_year(self.of_sex(sex), year, given_as)

    @property
    def dated(self) -> bool:
        """Return whether the rates are of stated years."""
        return bool(np.isfinite(self._frame["year_from"]).any())

    def _in_year(self, rows: pd.DataFrame, year: float | None, given_as: str) -> pd.DataFrame:
        """Return those of the `rows` whose period holds the year. Refuse a year that no period holds."""
        periods = self._frame[_PERIOD].drop_duplicates().sort_values("year_from").to_numpy()
        starts, ends = periods.T
        if year is None:
            if len(periods) == 1:
                return rows
            problem = "holds several years"
        elif ((starts <= year) & (year < ends)).any():
            return rows[(rows["year_from"] <= year) & (year < rows["year_to"])]
        else:
            problem = f"has no rates for {year:g}"
        choices = listing(band_label(*period) for period in periods)
        raise InputError(f"{self.provenance}: {problem}. Choose with {argument(given_as)} from {choices}.")


def _overlaps_row_before(frame: pd.DataFrame, groups: tuple[str, ...]) -> Array:
    """Return whether each row overlaps the one before it. In sorted rows, any overlap shows between neighbours."""
    whose = frame[[*groups, "sex"]]
    same_people = (whose == whose.shift()).all(axis=1)
    same_period = (frame[_PERIOD] == frame[_PERIOD].shift()).all(axis=1)
    ages_overlap = same_period & (frame["age_from"] < frame["age_to"].shift())
    periods_overlap = ~same_period & (frame["year_from"] < frame["year_to"].shift())
    overlaps: Array = (same_people & (ages_overlap | periods_overlap)).to_numpy()
    return overlaps


def describe(sex: str | None, year_from: float, year_to: float, age_from: float, age_to: float) -> str:
    """Return a cell in words, for messages: its sex, its ages and its period, as far as it has them."""
    text = f"age {band_label(age_from, age_to)}"
    if sex in ("male", "female"):
        text = f"{sex} {text}"
    if np.isfinite(year_from):
        text = f"{text} in {band_label(year_from, year_to)}"
    return text
