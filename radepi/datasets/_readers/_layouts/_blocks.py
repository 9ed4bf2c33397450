"""Reading one block: its numbers, and the labels that go with each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, choose, listing, note, warn
from radepi._files import MISSING, Cells, column_letters, is_number, key, parse_number
from radepi.datasets._readers._layouts._bands import with_century
from radepi.datasets._readers._layouts._labels import (
    comparable,
    ends_are_inclusive,
    filled_down,
    is_among,
    is_an_age,
    labels_to_keep_by,
    mapped,
    without_prefixes,
)
from radepi.datasets._readers._layouts._layout import COUNTS, Block, Fact
from radepi.datasets._readers._layouts._second_opinion import age_doubts
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._words import SEX_OF_WORD
from radepi.models import MEASURES


@dataclass
class _Numbers(DataSheet):
    """A _Numbers holds a block's cells as one column, so that they are read as any column of numbers is.

    `addresses` are the row and the column of each among the `whole` file's cells.
    """

    PUBLISHED = True

    whole: Cells | None = None
    addresses: tuple[Array, Array] | None = None

    @property
    def _file_marks(self) -> set[str]:
        return self.whole.decimal_marks if self.whole else set()

    def place(self, row: int) -> str:
        if not (self.whole and self.addresses):
            return ""
        rows, columns = self.addresses
        return self.whole.place(rows[row], columns[row])


@dataclass
class BlockReader:
    """A BlockReader reads one block from a file's cells, and adds what it leaves out to `notes`.

    `where` names the block in messages. `chosen_labels` are those that the user chose, by their facts' names.
    """

    block: Block
    cells: Cells
    where: str
    chosen_labels: Mapping[str, str]
    notes: list[Note]

    def read(self) -> pd.DataFrame:
        """Return a row for each cell, with its `value`, its `row` and `column`, and a label for each fact."""
        self._check_inside()
        rows = self._rows()
        columns = np.arange(self.block.cells.first_column, self.block.cells.last_column + 1)
        frame = pd.DataFrame({"row": np.repeat(rows, len(columns)), "column": np.tile(columns, len(rows))})
        words = {name: self._words(name, fact, rows, columns) for name, fact in self.block.facts.items()}
        is_wanted = np.ones(len(frame), bool)
        unlisted = {}
        for name, fact in self.block.facts.items():
            frame[name] = pd.Series(self._translated(fact, words[name]), dtype=object)
            if name in self.chosen_labels:
                chosen = (self.chosen_labels[name],)
                is_wanted &= is_among(words[name], chosen) | is_among(frame[name].fillna("").to_numpy(), chosen)
            unlisted[name] = frame[name].isna().to_numpy()
        is_listed = ~np.any(list(unlisted.values()), axis=0)
        for name in unlisted:
            self._count_unlisted(name, words[name], frame, unlisted[name] & is_wanted)
        frame = frame[is_wanted & is_listed].reset_index(drop=True)
        frame["value"] = self._in_plain_units(frame)
        for name, known in (("sex", SEX_OF_WORD), ("measure", {measure: measure for measure in MEASURES})):
            if name in frame:
                frame[name] = self._in_our_words(frame, name, known)
        return frame

    def _check_inside(self) -> None:
        """Refuse a block that names a row or a column beyond the file's last."""
        height, width = self.cells.texts.shape
        area = self.block.cells
        rows = [area.first_row, area.last_row]
        columns: list[int | None] = [area.last_column, *self.block.keep]
        for fact in self.block.facts.values():
            rows.append(fact.row)
            columns += [fact.column, fact.until]
        row = max(place for place in rows if place is not None)
        if row >= height:
            raise InputError(f"{self.where}: names row {row + 1}, and {self.cells.name} has {height}. Correct it.")
        column = max(place for place in columns if place is not None)
        if column >= width:
            raise InputError(
                f"{self.where}: names column {column_letters(column)}, and {self.cells.name} ends with "
                f"{column_letters(width - 1)}. Correct it."
            )

    def _rows(self) -> Array:
        """Return the block's rows that are kept, without blank rows between them and footers below them."""
        area = self.block.cells
        texts = self.cells.texts
        rows = np.arange(area.first_row, len(texts) if area.last_row is None else area.last_row + 1)
        is_record = (texts[rows, area.columns] != "").any(axis=1)
        ages = self.block.facts["age"].column
        if ages is not None:  # a blank beside an age is a missing number
            is_record |= mapped(texts[rows, ages], is_an_age).astype(bool)
        rows = rows[is_record]
        for column, wanted in self.block.keep.items():
            labels = labels_to_keep_by(texts[:, column], wanted)
            is_kept = is_among(labels[rows], wanted)
            distinct = pd.unique(labels[area.first_row :])
            absent = [label for label in wanted if label and not is_among(distinct, (label,)).any()]
            if rows.size and (absent or not is_kept.any()):
                raise InputError(
                    f"{self.where}: column {column_letters(column)} of {self.cells.name} is never "
                    f'"{listing(absent or wanted)}" in these rows. Choose from: {listing(pd.unique(labels[rows]), 40)}.'
                )
            rows = rows[is_kept]
        if not rows.size:
            raise InputError(f"{self.where}: the cells {area} of {self.cells.name} are all blank. Correct them.")
        return np.asarray(rows)

    def _words(self, name: str, fact: Fact, rows: Array, columns: Array) -> Array:
        """Return the label of each cell, as the file has it."""
        if fact.constant is not None:
            return np.full(len(rows) * len(columns), fact.constant, object)
        if fact.across or fact.down:
            labels = self._bands_from_starts(name, fact, len(columns if fact.across else rows))
            if name == "age":
                self.notes += age_doubts(labels, self.cells, rows, columns, is_across=fact.across is not None)
        else:
            labels = self._labels_in_file(fact, rows, columns)
        if fact.century:
            labels = self._in_full(labels, fact.century)
        is_across = fact.across is not None or fact.row is not None
        # The cells are taken row by row.
        if is_across:
            return np.tile(labels, len(rows))
        return np.repeat(labels, len(columns))

    def _labels_in_file(self, fact: Fact, rows: Array, columns: Array) -> Array:
        """Return the labels in a fact's row, one for each column; or those in its column, one for each row."""
        if fact.column is None:
            line = self.cells.texts[fact.row]
            places = columns
        else:
            line = self.cells.texts[:, fact.column]
            places = rows
        if fact.fill_blanks:
            line = filled_down(line)
        labels: Array = line[places]
        if part := fact.part:  # a label with too few parts gives a blank
            labels = mapped(labels, lambda label: "".join(label.split(",")[part - 1 : part]).strip())
        if fact.until is not None:
            labels = self._bands_from_ends(labels, rows, fact)
        return labels

    def _in_full(self, years: Array, century: int) -> Array:
        """Return the years with their century. A century that changes none of them is an error."""
        in_full = mapped(years, lambda label: with_century(label, century))
        if (in_full == years).all():
            raise InputError(f"{self.cells.name}: its years are in full. Drop the century.")
        return in_full

    def _bands_from_starts(self, name: str, fact: Fact, count: int) -> Array:
        """Return a band for each of `count` rows or columns, from the starts that the layout gives.

        The bands begin again if the block holds them several times. The last is open, unless it is a period.
        """
        starts = fact.across or fact.down or ()
        way = "columns" if fact.across else "rows"
        if count % len(starts):
            raise InputError(
                f"{self.where}: {name} has {len(starts)} bands, and the block has {count} {way} with numbers. Give one "
                "start for each, and keep any total out of the block."
            )
        last_width = starts[-1] - starts[-2] if len(starts) > 1 else 1
        ends = [*starts, np.inf if name == "age" else starts[-1] + last_width]
        return np.resize(np.array([f"[{low:g},{high:g})" for low, high in pairwise(ends)], object), count)

    def _bands_from_ends(self, starts: Array, rows: Array, fact: Fact) -> Array:
        """Return a band for each row, from its start and the column of ends. A blank end is open."""
        ends = self.cells.texts[rows, fact.until]

        def number(text: str) -> float:
            return parse_number(text.replace(",", "."), ".")

        low = mapped(starts, number).astype(float)
        high = np.where(ends == "", np.inf, mapped(ends, number)).astype(float)
        high[mapped(ends, lambda text: text.casefold() in MISSING).astype(bool)] = np.inf
        is_inclusive = ends_are_inclusive(low, high) if fact.inclusive is None else fact.inclusive
        if is_inclusive is None:
            raise InputError(
                f"{self.where}: does a band until {high[0]:g} include {high[0]:g}? Add inclusive = true or false."
            )
        if is_inclusive:
            high = high + 1
        is_bad = ~(high > low)  # NaN is bad too
        if is_bad.any():
            row = rows[is_bad.argmax()]
            raise InputError(f"{self.cells.place(row, fact.until or 0)}: is not a number above the start of its band.")
        return np.array([f"[{start:g},{end:g})" for start, end in zip(low, high, strict=True)], object)

    def _translated(self, fact: Fact, words: Array) -> Array:
        """Return the layout's label for each of the file's words, or None for one that its `labels` do not list."""
        bare_words = without_prefixes(words)
        if fact.labels is None:
            return bare_words
        ours = {comparable(word): label for word, label in fact.labels.items()}
        if not fact.fill_blanks:
            ours[""] = ""

        def translate(word: str) -> str | None:
            return ours.get(comparable(word))

        by_whole_word = mapped(words, translate)
        translated = np.where(pd.isna(by_whole_word), mapped(bare_words, translate), by_whole_word)
        if fact.keep_others:
            return np.where(pd.isna(translated), bare_words, translated)
        return translated

    def _count_unlisted(self, name: str, words: Array, frame: pd.DataFrame, is_unlisted: Array) -> None:
        """Note the cells that are left out because a fact's `labels` do not list their word."""
        if not is_unlisted.any():
            return
        listed = listing((f'"{word}"' for word in pd.unique(words[is_unlisted])), 6)
        if is_unlisted.all():
            raise InputError(f"{self.where}: the labels of {name} list none of the file's words, which are {listed}.")
        amount = f"{is_unlisted.sum():,} cells of {self.block.quantity} in {self.cells.name}"
        if self.block.quantity == "cases":
            texts = self.cells.texts[frame["row"][is_unlisted], frame["column"][is_unlisted]]
            mark = self.cells.decimal or min(self.cells.decimal_marks, default=".")
            cases = sum(parse_number(text, mark) for text in texts if is_number(text)) * self.block.times
            amount += f", with {cases:,.0f} cases"
        self.notes.append(note("left-out", f"Left out, {name} {listed}: {amount}."))
        # A word of the layout that the file lacks, beside one of the file that the layout lacks, may be a slip.
        distinct = pd.unique(words)
        absent = [word for word in self.block.facts[name].labels or () if not is_among(distinct, (word,)).any()]
        if absent:
            text = f'{self.cells.name} has no {name} "{listing(absent, 4)}", while {listed} is left out.'
            self.notes.append(warn("no-effect", f"{text} Check the spelling in labels."))

    def _in_plain_units(self, frame: pd.DataFrame) -> Array:
        """Return counts in ones, and rates and probabilities per 1."""
        block = self.block
        rows = frame["row"].to_numpy()
        columns = frame["column"].to_numpy()
        texts = self.cells.texts[rows, columns]
        if block.zero:
            texts = np.where(np.isin(texts, block.zero), "0", texts)
        if block.quantity in COUNTS:
            return self._numbers(texts, rows, columns) * block.times
        return self._per_one(texts, rows, columns)

    def _per_one(self, texts: Array, rows: Array, columns: Array) -> Array:
        """Return rates or probabilities per 1. A cell that shows 1% is 0.01, whether it stores that text or 0.01."""
        block = self.block
        per = block.per or 1
        has_sign = mapped(texts, lambda text: text.endswith("%")).astype(bool)
        numbers = self._numbers(mapped(texts, lambda text: text.removesuffix("%").strip()), rows, columns)
        is_formatted = np.zeros(len(rows), bool)
        if self.cells.percent_cells:
            is_formatted[:] = [
                cell in self.cells.percent_cells for cell in zip(rows.tolist(), columns.tolist(), strict=True)
            ]
        is_percent = has_sign | is_formatted
        if per not in (1, 100) and is_percent.any():
            first = is_percent.argmax()
            raise InputError(
                f"{self.cells.place(rows[first], columns[first])}: is in per cent, and not per {per:,.0f}."
            )
        if per == 100 and self.cells.percent_cells is None and not (numbers > 1).any():
            text = f"No cell in {block.cells} of {self.cells.name} stores more than 1, and all are divided by 100."
            self.notes.append(warn("unit-doubtful", text, "If they are formatted as percentages, save it as .xlsx."))
        divisors = np.select([has_sign, is_formatted], [100, 1], per)
        return np.asarray(numbers / divisors)

    def _numbers(self, texts: Array, rows: Array, columns: Array) -> Array:
        """Return the numbers in the cells at these rows and columns. A blank gives NaN."""
        area = str(self.block.cells)
        sheet = _Numbers(
            self.cells.source,
            pd.DataFrame({area: pd.Series(texts, dtype=object)}),
            notes=self.notes,
            whole=self.cells,
            addresses=(rows, columns),
        )
        sheet.decimal = self.cells.decimal
        sheet.delimiter = self.cells.delimiter
        sheet.roles = {"cases": area} if self.block.quantity in COUNTS else {}
        return sheet.amounts(area, blank=True)

    def _in_our_words(self, frame: pd.DataFrame, name: str, known: Mapping[str, str]) -> Array:
        """Return radepi's word for each sex or measure, and refuse a word that is not `known`."""
        words = frame[name].to_numpy(object)
        ours = mapped(words, lambda word: "" if word.casefold() in MISSING else known.get(key(word)))
        is_unknown = pd.isna(ours)
        if is_unknown.any():
            word = words[is_unknown.argmax()]
            usual = list(dict.fromkeys(known.values()))
            if self.block.facts[name].constant is not None or self.block.facts[name].labels:
                choose(f"{name} in {self.where}", word, usual)
            raise InputError(
                f'{self.where}: "{word}" is no {name} that radepi knows. Translate each word to one of '
                f'{listing(usual)}, as in labels = {{ "{word}" = "..." }}.'
            )
        return ours
