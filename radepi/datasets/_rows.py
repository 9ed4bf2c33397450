"""What person-year tables, cohorts and matched sets share: columns, and a count of the rows left out."""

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
    Bands,
    are_measurements,
    band_columns,
)
from radepi.datasets._conditions import decided, parse_condition, straddle_notes
from radepi.datasets._realised import REALISED_ROW, Realisations
from radepi.models import SEXES, Provenance

MANY_LOST = 0.1  # of the cases
_OF_EXPOSURE = {name for quantity in ("exposure_age", "time_since_exposure") for name in (quantity, *BANDS[quantity])}


class LeftOut(NamedTuple):
    """What was dropped from a table for one reason.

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
    """Rows that know their file and lines. They never change: each method that drops some returns new ones."""

    _frame: pd.DataFrame
    provenance: Provenance = field(default_factory=Provenance)
    left_out: tuple[LeftOut, ...] = ()
    # A column that could not be read is an error only for the analyses that need it.
    _problems: Mapping[str, str] = field(default_factory=dict)
    _place: str = "the table, row"
    _drop_missing: bool = False
    _units: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    _exact: frozenset[Expression] = field(default=frozenset(), kw_only=True)  # comparisons that no row straddles
    _realised: Realisations | None = field(default=None, kw_only=True)
    _date_order: str | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.provenance.notes

    @property
    def columns(self) -> list[str]:
        """The names of the columns that could be read."""
        return list(self._frame.columns)

    @property
    def index(self) -> pd.Index:
        """Each row's line in its file, or its label in its data frame."""
        return self._frame.index

    @property
    def units(self) -> dict[str, str]:
        """What the header says of each column's unit, as ``Thorotrast (ml)`` does."""
        return dict(self._units)

    @property
    def title(self) -> str:
        return f"{self.provenance.subject}: {len(self):,} rows"

    @cached_property
    def sex(self) -> str | None:
        """The sex, if all rows share one."""
        if "sex" not in self._frame:
            return None
        codes = self._frame["sex"].cat.codes.to_numpy()
        return SEXES[codes[0]] if codes[0] >= 0 and (codes == codes[0]).all() else None

    @property
    def pools_sexes(self) -> bool:
        """Whether the table has a column of sex, and more than one value in it."""
        return self.has("sex") and not self.sex

    @property
    def realisations(self) -> Realisations | None:
        """Those of the dose, if `with_realisations` has given it any."""
        return self._realised

    @recorded
    def part(self, rows: Array) -> Self:
        """One of several groups that are all used, so that the others do not count as left out.

        Parameters
        ----------
        rows
            True for each row to keep.
        """
        return replace(self, _frame=self._frame[rows])

    @recorded
    def with_values(self, values: Mapping[str, Array], only: Sequence[str] | None = None) -> Self:
        """The same rows, with columns added or replaced.

        Parameters
        ----------
        values
            A value for each row, by column.
        only
            The other columns to keep. Default: all.
        """
        frame = self._frame if only is None else self._frame[list(only)]
        problems = {name: text for name, text in self._problems.items() if name not in values}
        return replace(self, _frame=frame.assign(**values), _problems=problems)

    def to_frame(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """A copy of the rows.

        Parameters
        ----------
        columns
            The columns to take. Default: all.
        """
        return self._frame.copy() if columns is None else self._frame[[*map(self.column_name, columns)]].copy()

    def to_display(self) -> pd.DataFrame:
        return self._frame.copy(deep=False)

    def has(self, column: str) -> bool:
        """Whether the source had this column, readable or not.

        Parameters
        ----------
        column
            Its name in the table: lower case, with underscores.
        """
        return column in self._frame.columns or column in self._problems

    def column_name(self, column: str) -> str:
        """The table's own spelling of a column. One that is absent or could not be read is an error that says why.

        Parameters
        ----------
        column
            Its name, in any case and spacing.
        """
        if column in self._frame.columns:
            return column
        for name in (column, key(column)):
            if name in self._problems:
                raise InputError(self._problems[name])
            if name in self._frame.columns:
                return name
        raise InputError(
            missing_column(str(self.provenance), column, self.columns, naming_remedy(column, "read_table"))
        )

    def column(self, column: str) -> pd.Series:
        """A copy of one column, of numbers or of labels.

        Parameters
        ----------
        column
            Its name.
        """
        return self._frame[self.column_name(column)].copy()

    def values(self, column: str) -> Array:
        """One column as a read-only array of floats, with NaN for a blank.

        Parameters
        ----------
        column
            The name of a column of numbers.
        """
        if column in self._values:
            return self._values[column]
        series = self._frame[self.column_name(column)]
        if not pd.api.types.is_numeric_dtype(series):
            raise InputError(f'{self.provenance}: "{column}" holds labels, not numbers. Choose another column.')
        values: Array = series.to_numpy(float).view()
        values.flags.writeable = False
        self._values[column] = values
        return values

    @cached_property
    def _values(self) -> dict[str, Array]:
        return {}

    def variable(self, name: str) -> Value:
        """A column as an expression takes it: numbers, or labels. Dates are decimal years.

        Parameters
        ----------
        name
            Its name. ``time_since_exposure`` is worked out from the ages, unless it is a column.
        """
        if self.sources(name) == ["exposure_age", "age"]:
            return self.values("age") - self.values("exposure_age")
        series = self._frame[self.column_name(name)]
        if pd.api.types.is_numeric_dtype(series):
            return self.values(name)
        years = self.dates(name)
        return pd.Categorical(series) if years is None else years

    def dates(self, column: str) -> Array | None:
        """A column of dates as decimal years, with NaN for a blank. None for any other column.

        Parameters
        ----------
        column
            Its name.
        """
        name = self.column_name(column)
        if name not in self._dates and not pd.api.types.is_numeric_dtype(self._frame[name]):
            labels = pd.Categorical(self._frame[name])
            years = label_years(list(map(str, labels.categories)), self._date_order, name)
            self._dates[name] = None if years is None else np.append(years, np.nan)[labels.codes]
        return self._dates.get(name)

    @cached_property
    def _dates(self) -> dict[str, Array | None]:
        return {}

    def sources(self, name: str) -> list[str]:
        """The columns that a `variable` is made from.

        Parameters
        ----------
        name
            Its name.
        """
        if key(name) == "time_since_exposure" and not self.has("time_since_exposure"):
            return [self.column_name("exposure_age"), self.column_name("age")]
        return [self.column_name(name)]

    @recorded
    def where(self, condition: str) -> Self:
        """The rows for which a condition holds. The others are counted in `left_out`.

        Parameters
        ----------
        condition
            An expression of the columns, as in ``sex == "male" and 20 <= age < 80``. ``dose`` is in Gy.
        """
        return self.satisfying(parse_condition(condition), condition)._selecting(condition)  # noqa: SLF001

    def _selecting(self, condition: str) -> Self:
        return replace(self, provenance=self.provenance.selecting(condition))

    @recorded
    def satisfying(self, condition: Expression, text: str) -> Self:
        """`where`, for a condition that has been parsed.

        Parameters
        ----------
        condition
            Its tree.
        text
            Its words, for the notes.
        """
        blank = np.broadcast_to(np.isnan(condition.evaluate(self.variable)), len(self))
        columns = (column for name in condition.names for column in self.sources(name))
        if self._drop_missing and blank.any() and not any(self.unexposed_blanks(name)[blank].any() for name in columns):
            return self.keep(~blank, f'"{text}" undecided').satisfying(condition, text)
        holds = decided(self, condition)
        if holds.all():
            return self.noting(note("left-out", f"No row is left out by {text}."), *self.cut_notes(condition))
        return self.noting(*self.cut_notes(condition)).keep(holds, f"not ({text})")

    def cut_notes(self, condition: Expression) -> Iterator[Note]:
        """Warnings of comparisons that a row's band straddles, or whose limit seems to be in another unit.

        Parameters
        ----------
        condition
            A parsed expression that holds comparisons.
        """
        return straddle_notes(self, condition, self._exact)

    def bands(self, quantity: str) -> Bands | None:
        """The ends of each row's band; None if the source gave only means.

        Parameters
        ----------
        quantity
            ``age``, ``exposure_age``, ``time_since_exposure``, ``year`` or ``dose``.
        """
        low, high = BANDS[choose("banded quantity", quantity, BANDS)]
        return Bands(self.values(low), self.values(high)) if low in self._frame and high in self._frame else None

    def position(self, quantity: str) -> Array:
        """Each row's mean, kept inside its own band: a mean that was rounded up to the edge must not change band.

        Parameters
        ----------
        quantity
            As for `bands`.
        """
        means, bands = self.values(quantity), self.bands(quantity)
        return means if bands is None else np.fmax(np.fmin(means, bands.high - 1e-9), bands.low)

    def locate(self, marked: Array) -> str:
        """The file and line of the first marked row, for a message.

        Parameters
        ----------
        marked
            True or false for each row.
        """
        return f"{self._place} {self._frame.index[int(marked.argmax())]}"

    def categories(self, column: str) -> pd.Series:
        """One column as groups: the start of each row's band where it has bands, and otherwise its values.

        A column of means or measurements is refused, since each row would be a group of its own.

        Parameters
        ----------
        column
            Its name.
        """
        name = self.column_name(column)
        if name in BANDS and self.bands(name):
            return self.column(BANDS[name][0])
        series = self.column(name)
        in_years = name in (*BANDS, "agex") and name != "dose"
        if pd.api.types.is_float_dtype(series) and are_measurements(series.to_numpy(), in_years=in_years):
            if all(end in self._frame for end in band_columns(name)):
                return self.column(band_columns(name)[0])
            raise InputError(
                f'{self.provenance}: "{name}" holds {series.nunique():,} different means or measurements, and no bands '
                "to group by. Use a column of categories, or give the table one."
            )
        return series

    def unexposed_blanks(self, column: str) -> Array:
        """The rows without a dose that therefore have no age at exposure or time since it.

        Parameters
        ----------
        column
            Any column. For others than those two and the ends of their bands, no row is marked.
        """
        if column in _OF_EXPOSURE and column in self._frame and ("dose" in self._frame or self.provenance.cumulative):
            blanks: Array = np.isnan(self.values(column))
            return blanks & (self.values("dose") == 0) if "dose" in self._frame else blanks
        return np.zeros(len(self), bool)

    def model_provenance(self) -> Provenance:
        """The provenance for a model fitted to these rows: the table's own, with the ages and doses that they span."""
        return replace(
            self.provenance, ages=self.span("age"), exposure_ages=self.span("exposure_age"), doses=self.span("dose")
        )

    def span(self, column: str) -> Range | None:
        """The lowest and the highest value of a column. None if it has no numbers.

        Parameters
        ----------
        column
            Its name in the table.
        """
        known = column in self._frame and pd.api.types.is_numeric_dtype(self._frame[column])
        values = self.values(column) if known else np.array([np.nan])
        low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        return None if np.isnan(low) else (low, high)

    @recorded
    def noting(self, *notes: str) -> Self:
        """The same table with more notes.

        Parameters
        ----------
        *notes
            Each a `Note` or a plain text.
        """
        return replace(self, provenance=self.provenance.noting(*notes)) if notes else self

    @recorded
    def require(self, *columns: str, except_unexposed: bool = False) -> Self:
        """The table, once these columns are known to be there and complete.

        A blank is an error, unless the table was read with ``drop_missing``; its row is then left out and counted.

        Parameters
        ----------
        *columns
            The columns that an analysis needs.
        except_unexposed
            Allow the `unexposed_blanks`.
        """
        for column in map(self.column_name, columns):
            blank = np.isnan(self._values[column]) if column in self._values else self._frame[column].isna().to_numpy()
            if blank.any() and (unexposed := self.unexposed_blanks(column)).any():
                if not except_unexposed:
                    raise InputError(
                        f'{self.locate(unexposed)}: the unexposed have no "{column}", which this analysis needs of '
                        "every row. Use it only as a modifier of the excess, or tabulate with a nominal date of "
                        "exposure for them."
                    )
                blank = blank & ~unexposed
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

    def _doubt_of_loss(self, blank: Array, column: str) -> Iterator[Note]:
        """Those whose value is unknown may differ from the others, which matters once they are many."""
        cases = np.nan_to_num(self.values("cases")) if "cases" in self._frame else np.zeros(len(self))
        if cases[blank].sum() > MANY_LOST * cases.sum():
            share = cases[blank].sum() / cases.sum()
            yield warn("many-left-out", f'{share:.0%} of the cases are left out, because "{column}" is blank.')

    @recorded
    def keep(self, rows: Array, reason: str, *, code: str = "left-out") -> Self:
        """Only these rows. The others are counted in `left_out` and in the notes.

        Parameters
        ----------
        rows
            True or false for each row.
        reason
            What the rows that go have in common, as in "dose unknown".
        code
            That of the note.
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
        cases, years = (
            float(np.nansum(self.values(name)[~rows])) if name in self._frame else np.nan
            for name in ("cases", "person_years")
        )
        gone = LeftOut(reason, int((~rows).sum()), cases, years)
        provenance = self.provenance.noting(Note(str(gone), code))
        return replace(
            self, _frame=self._frame.take(np.flatnonzero(rows)), left_out=(*self.left_out, gone), provenance=provenance
        )

    def to_file_frame(self) -> pd.DataFrame:
        """The rows, with columns that keep their meaning in a file: the endpoint, and the doses' unit and lag."""
        origin = self.provenance
        meaning = {"endpoint": origin.cause, "endpoint_codes": origin.codes, "measure": origin.measure}
        dosed = {"dose_unit": "Gy", "dose_quantity": origin.dose_quantity} if "dose" in self._frame else {}
        timing = {"dose_lag": origin.lag, "dose_timing": "cumulative" if origin.cumulative else None}
        facts = {**meaning, **dosed, **timing, "synthetic": 1 if origin.synthetic else None}
        frame = self._frame.assign(**{name: value for name, value in facts.items() if value is not None})
        if self._realised:
            self._realised.left_behind("the file")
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
    """`of` is the reader, if the caller is past it."""
    names = {"sex": "sex_column", "rate": "rate_column"}
    names |= {role: role for role in ("cases", "person_years", "age", "exposure_age", "dose")}
    return f"Name it with {argument(names[role], of=of)}" if role in names else "Check the name"
