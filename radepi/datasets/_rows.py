"""This module holds what tables, cohorts and matched sets share: columns, and a count of the rows left out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    Expression,
    InputError,
    Note,
    Range,
    Result,
    Value,
    argument,
    choose,
    note,
    recorded,
    table_file,
    warn,
    write_files,
)
from radepi._files import key, label_years, missing_column
from radepi.datasets._bands import (
    BANDS,
    EDGE_TOLERANCE,
    Bands,
    are_measurements,
    band_columns,
)
from radepi.datasets._conditions import decided, parse_condition, straddle_notes
from radepi.datasets._realised import REALISED_ROW, Realisations
from radepi.models import SEXES, Provenance

MANY_LOST = 0.1  # a rule of thumb: the share of the cases above which their loss gets a warning, and not only a note
# The columns that have no value for people who were never exposed.
_OF_EXPOSURE = {"exposure_age", *BANDS["exposure_age"], "time_since_exposure", *BANDS["time_since_exposure"]}
# For each role of a column, the readers' argument that names it.
_NAMING_ARGUMENTS = {
    "sex": "sex_column",
    "rate": "rate_column",
    "cases": "cases",
    "person_years": "person_years",
    "age": "age",
    "exposure_age": "exposure_age",
    "dose": "dose",
}


class LeftOut(NamedTuple):
    """A LeftOut counts what was dropped from a table for one reason.

    Parameters
    ----------
    reason
        Why, in words.
    rows, cases, person_years
        How much. Matched sets have NaN for person-years.
    """

    reason: str
    rows: int
    cases: float
    person_years: float

    def __str__(self) -> str:
        years = "" if np.isnan(self.person_years) else f", {self.person_years:,.1f} person-years"
        return f"Left out, {self.reason}: {self.rows:,} rows, {self.cases:,.0f} cases{years}."


@dataclass(frozen=True, repr=False, eq=False)
class Rows(Result):
    """Rows hold columns of data, and know their file and lines.

    They never change: each method that drops some returns new ones. `provenance` has the source, the endpoint and the
    notes, and `left_out` counts every row that was dropped, by reason.
    """

    _frame: pd.DataFrame  # indexed by the lines of the file
    provenance: Provenance = field(default_factory=Provenance)
    left_out: tuple[LeftOut, ...] = ()
    # A column that could not be read is an error only for the analyses that need it.
    _problems: Mapping[str, str] = field(default_factory=dict)
    _place: str = "the table, row"  # what a message says before the number of a line
    _drop_missing: bool = False  # whether a row with a needed blank is left out, and not refused
    _units: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    _exact: frozenset[Expression] = field(default=frozenset(), kw_only=True)  # comparisons that no row straddles
    _realised: Realisations | None = field(default=None, kw_only=True)
    _date_order: str | None = field(default=None, kw_only=True)  # dmy or mdy, for columns of dates

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.provenance.notes

    @property
    def columns(self) -> list[str]:
        """Return the names of the columns that could be read."""
        return list(self._frame.columns)

    @property
    def index(self) -> pd.Index:
        """Return each row's line in its file, or its label in its data frame."""
        return self._frame.index

    @property
    def units(self) -> dict[str, str]:
        """Return what the header says of each column's unit, as ``Thorotrast (ml)`` does."""
        return dict(self._units)

    @property
    def title(self) -> str:
        return f"{self.provenance.subject}: {len(self):,} rows"

    @cached_property
    def sex(self) -> str | None:
        """Return the sex, if all rows share one."""
        if "sex" not in self._frame:
            return None
        codes = self._frame["sex"].cat.codes.to_numpy()  # a blank has the code -1
        if codes[0] >= 0 and (codes == codes[0]).all():
            return SEXES[int(codes[0])]
        return None

    @property
    def pools_sexes(self) -> bool:
        """Return whether the table has a column of sex, and more than one value in it."""
        return self.has("sex") and not self.sex

    @property
    def realisations(self) -> Realisations | None:
        """Return the realisations of the dose, if `with_realisations` has given it any."""
        return self._realised

    @recorded
    def part(self, rows: Array) -> Self:
        """Return one of several groups that are all used, so that the others do not count as left out.

        Parameters
        ----------
        rows
            True for each row to keep.

        Returns
        -------
        Self
            The rows of that group.
        """
        return replace(self, _frame=self._frame[rows])

    @recorded
    def with_values(self, values: Mapping[str, Array], only: Sequence[str] | None = None) -> Self:
        """Return the same rows, with columns added or replaced.

        Parameters
        ----------
        values
            A value for each row, by column.
        only
            The other columns to keep. Default: all.

        Returns
        -------
        Self
            The rows with the new columns.
        """
        frame = self._frame if only is None else self._frame[list(only)]
        problems = {name: text for name, text in self._problems.items() if name not in values}
        return replace(self, _frame=frame.assign(**values), _problems=problems)

    def to_frame(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Return a copy of the rows.

        Parameters
        ----------
        columns
            The columns to take. Default: all.

        Returns
        -------
        pandas.DataFrame
            The rows, with their `index`.
        """
        if columns is None:
            return self._frame.copy()
        names = [self.column_name(column) for column in columns]
        return self._frame[names].copy()

    def to_display(self) -> pd.DataFrame:
        return self._frame.copy(deep=False)

    def has(self, column: str) -> bool:
        """Return whether the source had this column, readable or not.

        Parameters
        ----------
        column
            Its name in the table: lower case, with underscores.

        Returns
        -------
        bool
            True if it had.
        """
        return column in self._frame.columns or column in self._problems

    def column_name(self, column: str) -> str:
        """Return the table's spelling of a column. One that is absent or could not be read is an error that says why.

        Parameters
        ----------
        column
            Its name, in any case and spacing.

        Returns
        -------
        str
            One of `columns`.
        """
        if column in self._frame.columns:
            return column
        for name in (column, key(column)):
            if name in self._problems:
                raise InputError(self._problems[name])
            if name in self._frame.columns:
                return name
        remedy = naming_remedy(column, "read_table")
        raise InputError(missing_column(str(self.provenance), column, self.columns, remedy))

    def column(self, column: str) -> pd.Series:
        """Return a copy of one column, of numbers or of labels.

        Parameters
        ----------
        column
            Its name.

        Returns
        -------
        pandas.Series
            The column, with the rows' `index`.
        """
        return self._frame[self.column_name(column)].copy()

    def values(self, column: str) -> Array:
        """Return one column as a read-only array of floats.

        Parameters
        ----------
        column
            The name of a column of numbers.

        Returns
        -------
        numpy.ndarray
            A value for each row, with NaN for a blank.
        """
        if column in self._values:
            return self._values[column]
        series = self._frame[self.column_name(column)]
        if not pd.api.types.is_numeric_dtype(series):
            raise InputError(f'{self.provenance}: "{column}" holds labels, not numbers. Choose another column.')
        # A view can be made read-only without a copy, and without locking the frame's array.
        values: Array = series.to_numpy(float).view()
        values.flags.writeable = False
        self._values[column] = values
        return values

    @cached_property
    def _values(self) -> dict[str, Array]:
        """Return the store of the arrays that `values` has made."""
        return {}

    def variable(self, name: str) -> Value:
        """Return a column as an expression takes it.

        Parameters
        ----------
        name
            Its name. ``time_since_exposure`` is worked out from the ages, unless it is a column.

        Returns
        -------
        numpy.ndarray or pandas.Categorical
            A number or a label for each row. Dates are decimal years.
        """
        if self.sources(name) == ["exposure_age", "age"]:
            return self.values("age") - self.values("exposure_age")
        series = self._frame[self.column_name(name)]
        if pd.api.types.is_numeric_dtype(series):
            return self.values(name)
        years = self.dates(name)
        return pd.Categorical(series) if years is None else years

    def dates(self, column: str) -> Array | None:
        """Return a column of dates as decimal years.

        Parameters
        ----------
        column
            Its name.

        Returns
        -------
        numpy.ndarray or None
            A year for each row, with NaN for a blank. None if the column does not hold dates.
        """
        name = self.column_name(column)
        if name not in self._dates and not pd.api.types.is_numeric_dtype(self._frame[name]):
            labels = pd.Categorical(self._frame[name])
            years = label_years(list(map(str, labels.categories)), self._date_order, name)
            if years is not None:
                years = np.append(years, np.nan)[labels.codes]  # a blank has the code -1, which picks the NaN
            self._dates[name] = years
        return self._dates.get(name)

    @cached_property
    def _dates(self) -> dict[str, Array | None]:
        """Return the store of what `dates` has made of each column of labels."""
        return {}

    def sources(self, name: str) -> list[str]:
        """Return the columns that a `variable` is made from.

        Parameters
        ----------
        name
            Its name.

        Returns
        -------
        list of str
            The variable's column; or the two ages whose difference is the time since exposure.
        """
        if key(name) == "time_since_exposure" and not self.has("time_since_exposure"):
            return [self.column_name("exposure_age"), self.column_name("age")]
        return [self.column_name(name)]

    @recorded
    def where(self, condition: str) -> Self:
        """Return the rows for which a condition holds.

        Parameters
        ----------
        condition
            An expression of the columns, as in ``sex == "male" and 20 <= age < 80``. ``dose`` is in Gy.

        Returns
        -------
        Self
            Those rows. The others are counted in `left_out`.
        """
        return self.satisfying(parse_condition(condition), condition)._selecting(condition)  # noqa: SLF001

    def _selecting(self, condition: str) -> Self:
        """Return the same rows, whose provenance says that they were selected by this condition."""
        return replace(self, provenance=self.provenance.selecting(condition))

    @recorded
    def satisfying(self, condition: Expression, text: str) -> Self:
        """Return the rows for which a parsed condition holds, as `where` does for a text.

        Parameters
        ----------
        condition
            Its tree.
        text
            Its words, for the notes.

        Returns
        -------
        Self
            Those rows. The others are counted in `left_out`.
        """
        undecided = np.broadcast_to(np.isnan(condition.evaluate(self.variable)), len(self))
        # The unexposed are blank in the times of exposure by their nature, so they are never dropped as missing.
        if self._drop_missing and undecided.any() and not self._has_unexposed_blanks(condition, undecided):
            return self.keep(~undecided, f'"{text}" undecided').satisfying(condition, text)
        holds = decided(self, condition)
        if holds.all():
            return self.noting(note("left-out", f"No row is left out by {text}."), *self.cut_notes(condition))
        return self.noting(*self.cut_notes(condition)).keep(holds, f"not ({text})")

    def _has_unexposed_blanks(self, condition: Expression, marked: Array) -> bool:
        """Return whether a marked row is one of the `unexposed_blanks` of a column that the condition uses."""
        for name in condition.names:
            for column in self.sources(name):
                if self.unexposed_blanks(column)[marked].any():
                    return True
        return False

    def cut_notes(self, condition: Expression) -> Iterator[Note]:
        """Return warnings of comparisons that a row's band straddles, or whose limit seems to be in another unit.

        Parameters
        ----------
        condition
            A parsed expression that holds comparisons.

        Returns
        -------
        iterator of Note
            The warnings. Each is issued when it is taken from the iterator.
        """
        return straddle_notes(self, condition, self._exact)

    def bands(self, quantity: str) -> Bands | None:
        """Return the ends of each row's band.

        Parameters
        ----------
        quantity
            ``age``, ``exposure_age``, ``time_since_exposure``, ``year`` or ``dose``.

        Returns
        -------
        Bands or None
            The lower and the upper ends. None if the source gave only means.
        """
        low, high = BANDS[choose("banded quantity", quantity, BANDS)]
        if low not in self._frame or high not in self._frame:
            return None
        return Bands(self.values(low), self.values(high))

    def position(self, quantity: str) -> Array:
        """Return each row's mean, kept inside its band: a mean that was rounded up to the edge must not change band.

        Parameters
        ----------
        quantity
            As for `bands`.

        Returns
        -------
        numpy.ndarray
            A value for each row.
        """
        means = self.values(quantity)
        bands = self.bands(quantity)
        if bands is None:
            return means
        below_upper_end = np.fmin(means, bands.high - EDGE_TOLERANCE)
        inside: Array = np.fmax(below_upper_end, bands.low)
        return inside

    def locate(self, marked: Array) -> str:
        """Return the file and line of the first marked row.

        Parameters
        ----------
        marked
            True or false for each row.

        Returns
        -------
        str
            The words with which a message about that row begins.
        """
        return f"{self._place} {self._frame.index[int(marked.argmax())]}"

    def categories(self, column: str) -> pd.Series:
        """Return one column as groups.

        A column of means or measurements is refused, since each row would be a group of its own.

        Parameters
        ----------
        column
            Its name.

        Returns
        -------
        pandas.Series
            The start of each row's band where the column has bands, and otherwise its values.
        """
        name = self.column_name(column)
        low, high = band_columns(name)
        if name in BANDS and self.bands(name):
            return self.column(low)
        series = self.column(name)
        in_years = name in (*BANDS, "agex") and name != "dose"  # agex is RERF's name for the age at exposure
        is_measured = pd.api.types.is_float_dtype(series) and are_measurements(series.to_numpy(), in_years=in_years)
        if not is_measured:
            return series
        if low in self._frame and high in self._frame:
            return self.column(low)
        raise InputError(
            f'{self.provenance}: "{name}" holds {series.nunique():,} different means or measurements, and no bands '
            "to group by. Use a column of categories, or give the table one."
        )

    def unexposed_blanks(self, column: str) -> Array:
        """Mark the rows without a dose that therefore have no age at exposure or time since it.

        Parameters
        ----------
        column
            Any column. For others than those two and the ends of their bands, no row is marked.

        Returns
        -------
        numpy.ndarray
            True or false for each row.
        """
        has_dose = "dose" in self._frame
        may_have_unexposed = has_dose or self.provenance.cumulative
        if not (column in _OF_EXPOSURE and column in self._frame and may_have_unexposed):
            return np.zeros(len(self), bool)
        blanks: Array = np.isnan(self.values(column))
        if has_dose:
            blanks &= self.values("dose") == 0
        return blanks

    def model_provenance(self) -> Provenance:
        """Return the provenance for a model that is fitted to these rows.

        Returns
        -------
        Provenance
            That of the rows, with the ages and doses that they span.
        """
        return replace(
            self.provenance, ages=self.span("age"), exposure_ages=self.span("exposure_age"), doses=self.span("dose")
        )

    def span(self, column: str) -> Range | None:
        """Return the lowest and the highest value of a column.

        Parameters
        ----------
        column
            Its name in the table.

        Returns
        -------
        tuple of float, or None
            The two values. None if the column has no numbers.
        """
        if column not in self._frame or not pd.api.types.is_numeric_dtype(self._frame[column]):
            return None
        values = self.values(column)
        # These pass over blanks, and give NaN without a warning if all are blank.
        low = float(np.fmin.reduce(values))
        high = float(np.fmax.reduce(values))
        if np.isnan(low):
            return None
        return low, high

    @recorded
    def noting(self, *notes: str) -> Self:
        """Return the same table with more notes.

        Parameters
        ----------
        *notes
            Each a `Note` or a plain text.

        Returns
        -------
        Self
            The table, with these notes after those that it had.
        """
        if not notes:
            return self
        return replace(self, provenance=self.provenance.noting(*notes))

    @recorded
    def require(self, *columns: str, except_unexposed: bool = False) -> Self:
        """Return the table, once these columns are known to be there and complete.

        A blank is an error, unless the table was read with ``drop_missing``; its row is then left out and counted.

        Parameters
        ----------
        *columns
            The columns that an analysis needs.
        except_unexposed
            Allow the `unexposed_blanks`.

        Returns
        -------
        Self
            The table, without any rows that were left out for a blank.
        """
        for column in map(self.column_name, columns):
            blank = self._missing(column, except_unexposed)
            if not blank.any():
                continue
            if self._drop_missing:
                kept = self.keep(~blank, f'"{column}" blank').noting(*self._doubt_of_loss(blank, column))
                return kept.require(*columns, except_unexposed=except_unexposed)
            raise InputError(
                f'{self.locate(blank)}: "{column}" is blank in {blank.sum():,} row(s) with '
                f"{np.nansum(self.values('cases')[blank]):,.0f} cases. Fill it in, or leave such rows out "
                f"with {argument('drop_missing', True, of='read_table')}."
            )
        return self

    def _missing(self, column: str, except_unexposed: bool) -> Array:
        """Mark the rows whose value is unknown. The blanks of the unexposed are an error, unless they are excepted."""
        # An array that is at hand is quicker to search than the frame.
        blank: Array = (
            np.isnan(self._values[column]) if column in self._values else self._frame[column].isna().to_numpy()
        )
        if not blank.any():
            return blank
        unexposed = self.unexposed_blanks(column)
        if unexposed.any() and not except_unexposed:
            raise InputError(
                f'{self.locate(unexposed)}: the unexposed have no "{column}", which this analysis needs of '
                "every row. Use it only as a modifier of the excess, or tabulate with a nominal date of "
                "exposure for them."
            )
        return np.asarray(blank & ~unexposed)

    def _doubt_of_loss(self, blank: Array, column: str) -> Iterator[Note]:
        """Yield a warning if many cases are blank, since those whose value is unknown may differ from the others."""
        if "cases" not in self._frame:
            return
        cases = np.nan_to_num(self.values("cases"))
        if cases[blank].sum() > MANY_LOST * cases.sum():
            share = cases[blank].sum() / cases.sum()
            yield warn("many-left-out", f'{share:.0%} of the cases are left out, because "{column}" is blank.')

    @recorded
    def keep(self, rows: Array, reason: str, *, code: str = "left-out") -> Self:
        """Return only these rows.

        Parameters
        ----------
        rows
            True or false for each row.
        reason
            What the rows that go have in common, as in "dose unknown".
        code
            That of the note.

        Returns
        -------
        Self
            The rows that are marked. The others are counted in `left_out` and in the notes.
        """
        if isinstance(rows, pd.Series) and not rows.index.equals(self.index):
            raise InputError("the series is not in the order of the table's rows. Make it from table.column().")
        rows = np.asarray(rows)
        if rows.dtype != bool or rows.shape != (len(self),):
            raise InputError(f"the table has {len(self):,} rows. Give true or false for each.")
        if rows.all():
            return self
        if not rows.any():
            raise InputError(
                f"{self.provenance}: no rows are left after leaving out those with {reason}. Widen the selection."
            )
        dropped = ~rows
        loss = LeftOut(reason, int(dropped.sum()), self._total("cases", dropped), self._total("person_years", dropped))
        provenance = self.provenance.noting(Note(str(loss), code))
        frame = self._frame.take(np.flatnonzero(rows))
        return replace(self, _frame=frame, left_out=(*self.left_out, loss), provenance=provenance)

    def _total(self, column: str, marked: Array) -> float:
        """Return the sum of a column over the marked rows, or NaN if there is no such column."""
        if column not in self._frame:
            return np.nan
        return float(np.nansum(self.values(column)[marked]))

    def to_file_frame(self) -> pd.DataFrame:
        """Return the rows, with columns that keep their meaning in a file.

        Returns
        -------
        pandas.DataFrame
            The rows, with columns for the endpoint and for the doses' unit and lag.
        """
        origin = self.provenance
        facts: dict[str, object] = {"endpoint": origin.cause, "endpoint_codes": origin.codes, "measure": origin.measure}
        if "dose" in self._frame:
            facts["dose_unit"] = "Gy"
            facts["dose_quantity"] = origin.dose_quantity
        facts["dose_lag"] = origin.lag
        if origin.cumulative:
            facts["dose_timing"] = "cumulative"
        if origin.synthetic:
            facts["synthetic"] = 1
        frame = self._frame.assign(**{name: value for name, value in facts.items() if value is not None})
        if self._realised:
            self._realised.warn_left_behind("the file")  # this issues a warning
            frame = frame.drop(columns=REALISED_ROW)
        return frame.rename(columns={name: f"{name} ({unit})" for name, unit in self._units.items()})

    @recorded
    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write `to_file_frame`, which `read_table` reads back with its meaning.

        Parameters
        ----------
        path
            A CSV file, or a workbook if its name ends in ``.xlsx``.
        force
            Replace it if it exists.
        """
        write_files(table_file(Path(path), self.to_file_frame()), force=force)


def naming_remedy(role: str, of: str | None = None) -> str:
    """Return the advice for a column that is absent. `of` is the reader, if the caller is past it."""
    if role not in _NAMING_ARGUMENTS:
        return "Check the name"
    return f"Name it with {argument(_NAMING_ARGUMENTS[role], of=of)}"
