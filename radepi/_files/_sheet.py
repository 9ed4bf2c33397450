"""A table of cells that knows its file and lines, and turns its columns into numbers, labels and bands."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import ClassVar, NoReturn

import numpy as np
import pandas as pd

from radepi._core import Array, Input, InputError, Note, argument, level_text, listing, note, warn
from radepi._files import _labels
from radepi._files._marks import is_withheld, without_mark
from radepi._files._numbers import decimal_marks, is_ambiguous, is_number, parse_number


@dataclass
class Sheet:
    """A Sheet is a table that was read. Its `cells` are indexed by line number, or by a data frame's own index.

    A subclass gives its subject's `USUAL_NAMES` for each role that a column can have, and other `WORDS` that it
    expects in a file. They help to find the header and to guess a code page.
    """

    USUAL_NAMES: ClassVar[Mapping[str, Sequence[str]]] = {}
    WORDS: ClassVar[Collection[str]] = ()
    OF_CODES: ClassVar[Collection[str]] = ()  # columns in which no code is ever made blank
    PUBLISHED: ClassVar[bool] = False  # laid out for the eye, with footnote marks and withheld cells

    source: str
    cells: pd.DataFrame
    title: str = ""
    units: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    decimal: str | None = None
    delimiter: str | None = None
    has_header: bool = True
    row_word: str = "line"
    total: dict[str, str] = field(default_factory=dict)  # the cells of a closing row of totals
    headings: dict[str, tuple[str, ...]] = field(default_factory=dict)  # all that a header of several rows says
    sections: pd.Series | None = None  # by line, those that held only a year or a word
    remarks: dict[int, str] = field(default_factory=dict)  # by line, the prose among the records
    footer: str = ""
    codes: dict[str, pd.Series] = field(default_factory=dict)  # of the columns that hold value labels
    labelled: dict[str, pd.Series] = field(default_factory=dict)  # the labels of those that were asked for as codes
    descriptions: dict[str, str] = field(default_factory=dict)  # a package's variable labels
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # by code, even where only some have one
    orders: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the levels of a package's factors
    problems: dict[str, str] = field(default_factory=dict)  # why a package's column could not be converted
    roles: dict[str, str] = field(default_factory=dict)  # columns that were known by more than their name
    input: Input = field(default_factory=lambda: Input(""))  # its entry in the record
    selection: tuple[str, ...] = ()  # the conditions by which the user chose its rows

    @classmethod
    def usual_names(cls) -> set[str]:
        """Return the usual names of all the roles."""
        return {name for names in cls.USUAL_NAMES.values() for name in names}

    @property
    def name(self) -> str:
        """Return the source without its folders, which are no part of a result."""
        return Path(self.source).name

    def read_as(self, column: str | None, meaning: str, unit: str | None = None) -> None:
        """Tell the record what a column is taken for. None stands for a column that the file lacks."""
        if column is not None:
            self.input.read_as(column, meaning, unit)

    def place(self, row: int) -> str:
        """Return the file and the line of a row, for a message."""
        return f"{self.source}, {self.row_word} {self.cells.index[row]}"

    def refuse(self, bad: Array, column: str, problem: str) -> None:
        """Stop at the first row marked in `bad`, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            value = self.cells[column].iloc[row]
            shown = "a blank" if pd.isna(value) else f'"{_labels.clean(level_text(value))[:60]}"'
            more = f" ({bad.sum():,} rows are like this.)" if bad.sum() > 1 else ""
            raise InputError(f'{self.place(row)}: {shown} in "{column}" {problem}{more}')

    def find(self, role: str, name: str | None = None) -> str | None:
        """Return the column called `name`, or else the one that goes by a usual name for `role`."""
        if name in self.cells.columns and f"{name}#2" not in self.cells.columns:
            return name
        if name is None and role in self.roles:
            return self.roles[role]
        usual = self.USUAL_NAMES.get(role, (role,))
        # The first usual name wins over the others, which rank alike.
        ranks: list[Sequence[str]] = [(name,)] if name else [usual[:1], usual[1:]]
        for wanted in ranks:
            keys = set(map(_labels.key, wanted))
            matches = [column for column in self.cells.columns if _labels.key(_labels.as_written(column)) in keys]
            if len(matches) > 1:
                raise InputError(
                    f'{self.source}: the columns {listing(matches)} could each be "{name or role}". Keep or name one.'
                )
            if matches:
                return str(matches[0])
        if name:
            self._absent(role, name)
        return None

    def column(self, role: str, name: str | None = None) -> str:
        """Return the column as `find` does, but refuse a sheet that has none."""
        return self.find(role, name) or self._absent(role, name)

    def _absent(self, role: str, name: str | None) -> NoReturn:
        raise InputError(missing_column(self.source, name or role, list(self.cells.columns)))

    def _check_converted(self, column: str) -> None:
        if column in self.problems:
            raise InputError(self.problems[column])

    def distinct(self, column: str) -> tuple[Array, list[str]]:
        """Return codes into the column's distinct cleaned texts, so that each is parsed once. The last is blank."""
        self._check_converted(column)
        codes, values = pd.factorize(self.cells[column])
        if isinstance(values, pd.DatetimeIndex):  # so that a day is written as in a text file, without its midnight
            values = values.astype(str)
        return codes, [*(_labels.clean(level_text(value)) for value in values.tolist()), ""]

    def marked(self, column: str, test: Callable[[str], object]) -> Array:
        """Return the rows whose text passes a test."""
        codes, texts = self.distinct(column)
        return np.array([bool(test(text)) for text in texts])[codes]

    def labels(self, column: str) -> pd.Categorical:
        """Return a column as labels, in the order that its file declares if there is one."""
        codes, texts = self.distinct(column)
        kinds = pd.Categorical([None if text.casefold() in _labels.MISSING else text for text in texts])
        if order := self.orders.get(column):
            levels = dict.fromkeys(map(_labels.clean, order))
            kinds = kinds.set_categories([level for level in levels if level in kinds.categories])
        return kinds.take(codes % len(texts))

    def numbers(self, column: str, *, blank: bool = False, infinite: bool = False) -> Array:
        """Return the column as floats. `blank` lets missing values through as NaN."""
        self._check_converted(column)
        series = self.as_flags(column)
        if pd.api.types.is_numeric_dtype(series):
            values: Array = series.to_numpy(float, na_value=np.nan)
        else:
            codes, texts = self.distinct(column)
            texts = [{"true": "1", "false": "0"}.get(text.casefold(), text) for text in texts]
            if self.PUBLISHED:
                texts = self._unmarked(column, codes, texts)
            mark = self._decimal_mark(column, codes, texts)
            parsed = np.array([parse_number(text, mark) for text in texts])
            unread = np.isnan(parsed) & [text.casefold() not in _labels.MISSING for text in texts]
            self.refuse(unread[codes], column, f'is not a number with "{mark}" as its decimal mark. Correct it.')
            values = parsed[codes]
        if not infinite:
            self.refuse(np.abs(values) > 1e100, column, "is not a finite number. Correct it.")
        if not blank:
            self.refuse(np.isnan(values), column, "where a number is needed. Fill it in or remove the row.")
        return values

    def as_flags(self, column: str) -> pd.Series:
        """Return a labelled column's codes if they are 0 and 1, or else its cells. Other codes are no amounts."""
        codes = self.codes.get(column)
        flagged = (
            codes is not None
            and codes.dropna().isin((0, 1)).all()
            and not any(map(is_number, self.distinct(column)[1]))
        )
        return self.codes[column].loc[self.cells.index] if flagged else self.cells[column]

    def _unmarked(self, column: str, codes: Array, texts: list[str]) -> list[str]:
        """Return the texts without footnote marks, and blank where they are withheld. Both are noted."""
        withheld = np.array([is_withheld(text) for text in texts])
        plain = [without_mark(text) for text in texts]
        used = np.isin(np.arange(len(texts)), codes)
        if not any(map(is_number, plain)) and all(len(text) < 2 for text in texts):
            return texts  # letters that name groups
        if (withheld & used).any():
            words = listing((f'"{text}"' for text in np.array(texts)[withheld & used]), 3)
            text = f'{withheld[codes].sum():,} cells of "{column}" in {self.name} say {words}; they are missing, not 0.'
            self.notes.append(note("withheld", text))
        marked = [f'"{texts[index]}"' for index in np.flatnonzero(used) if texts[index] != plain[index]]
        if marked:
            text = f'Numbers in "{column}" of {self.name} have marks, as in {listing(marked, 3)}.'
            self.notes.append(warn("footnote-marks", text, "See its footnotes."))
        return ["" if flag else text for text, flag in zip(plain, withheld, strict=True)]

    def amounts(self, column: str, *, blank: bool = False) -> Array:
        """Return a column of numbers that must not be negative."""
        values = self.numbers(column, blank=blank)
        self.refuse(values < 0, column, "is negative. Correct it.")
        return values

    def counts(self, column: str, *, blank: bool = False) -> Array:
        """Return a column of whole numbers that must not be negative."""
        values = self.amounts(column, blank=blank)
        problem = "is not a whole number. Counts of cases are needed here, not rates."
        self.refuse(np.abs(values - np.round(values)) > 1e-6, column, problem)
        return np.round(values)

    @cached_property
    def _file_marks(self) -> set[str]:
        """Return the decimal marks that any column proves to be in use."""
        texts = [name for name in self.cells.columns if not pd.api.types.is_numeric_dtype(self.cells[name])]
        return decimal_marks(without_mark(text) for name in texts for text in self.distinct(name)[1])

    def _decimal_mark(self, column: str, codes: Array, texts: list[str]) -> str:
        """Return a column's decimal mark: the user's, or the one that its numbers prove, or else the file's."""
        if self.decimal:
            return self.decimal
        proven = decimal_marks(texts)
        if proven:
            # If both are proven the commoner wins, and the numbers with the other are then refused.
            candidates = [mark for mark in ".," if mark in proven]
            return max(candidates, key=lambda mark: sum(mark in text for text in texts))
        unclear = np.array([is_ambiguous(text) for text in texts])
        if not unclear.any():
            return "."
        return self._mark_of_unclear(column, codes, texts, unclear)

    def _is_published_count(self, column: str) -> bool:
        """Return whether a column counts people in a published, comma-separated table that shows no decimal mark."""
        if not self.PUBLISHED or self.delimiter != "," or self._file_marks:
            return False
        return column == self.find("cases") or column == self.find("population")

    def _mark_of_unclear(self, column: str, codes: Array, texts: list[str], unclear: Array) -> str:
        """Return the decimal mark of `unclear` texts such as 1,234, or refuse them if the file does not show it."""
        commas = any("," in text for text, is_unclear in zip(texts, unclear, strict=True) if is_unclear)
        if not commas and self.delimiter in (",", None):
            return "."
        # An office that sets off its columns by commas has none within a count of people but for the thousands.
        if self._is_published_count(column):
            return "."
        if len(self._file_marks) == 1:
            return next(iter(self._file_marks))
        if commas or self._file_marks or self.delimiter == ";":
            dot, comma = (argument("decimal", mark, of="File") for mark in ".,")
            problem = f"could have a decimal mark or a thousands separator. Give {dot} or {comma} to say which."
            self.refuse(unclear[codes], column, problem)
        return "."

    def holds_bands(self, column: str) -> bool:
        """Return whether a column holds bands, or what a spreadsheet or R has made of them."""
        if pd.api.types.is_numeric_dtype(self.cells[column]):
            return False
        return any(
            _labels.is_band(text)
            or _labels.is_worded_age(text)
            or _labels.DATE_LIKE.search(text)
            or ("e+0" in text and "," in text)
            for text in self.distinct(column)[1][:5000]
            if not text.replace(".", "", 1).isdecimal()  # a plain number is none of those, and is quick to tell
        )

    def bands(self, column: str, *, blank: bool = False) -> tuple[Array, Array]:
        """Return the lower and upper ends of the half-open bands in a column of labels."""
        codes, texts = self.distinct(column)
        texts = [re.sub(r"[*†‡⁰¹²³⁴-⁹⁾]+$", "", text) for text in texts] if self.PUBLISHED else texts
        bands = _labels.parse_bands(texts)
        for index, (text, band) in enumerate(zip(texts, bands, strict=True)):
            if band is None and not (blank and text.casefold() in _labels.MISSING):
                self.refuse(codes % len(texts) == index, column, _labels.not_a_band(text))
        low, high = np.array([band or (np.nan, np.nan) for band in bands])[codes].T
        return low, high

    def unit_text(self, column: str) -> str:
        """Return a column's name and its row of units, either of which may state its unit."""
        return f"{column} {self.units.get(column, '')}".strip()


def missing_column(source: str, name: str, columns: Sequence[str], remedy: str = "Check the name") -> str:
    """Return the message for a column that a file lacks."""
    return f'{source}: no column "{name}". {remedy}; the columns are {listing(columns, 60)}.'
