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
    """A block's cells as one column, so that they are read as any column of numbers is."""

    PUBLISHED = True

    whole: Cells | None = None
    addresses: tuple[Array, Array] | None = None

    @property
    def _file_marks(self) -> set[str]:
        return self.whole.decimal_marks if self.whole else set()

    def place(self, row: int) -> str:
        return self.whole.place(*(each[row] for each in self.addresses)) if self.whole and self.addresses else ""


@dataclass
class BlockReader:
    """`where` names the block in messages. `chosen_labels` are those that the user chose, by their facts' names."""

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
        is_wanted, unlisted = np.ones(len(frame), bool), {}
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
        for name, known in (("sex", SEX_OF_WORD), ("measure", {each: each for each in MEASURES})):
            if name in frame:
                frame[name] = self._in_our_words(frame, name, known)
        return frame

    def _check_inside(self) -> None:
        (height, width), block = self.cells.texts.shape, self.block
        facts = block.facts.values()
        rows = [block.cells.first_row, block.cells.last_row, *(fact.row for fact in facts)]
        columns = [
            block.cells.last_column,
            *block.keep,
            *(each for fact in facts for each in (fact.column, fact.until)),
        ]
        if (row := max(each for each in rows if each is not None)) >= height:
            raise InputError(f"{self.where}: names row {row + 1}, and {self.cells.name} has {height}. Correct it.")
        if (column := max(each for each in columns if each is not None)) >= width:
            raise InputError(
                f"{self.where}: names column {column_letters(column)}, and {self.cells.name} ends with "
                f"{column_letters(width - 1)}. Correct it."
            )

    def _rows(self) -> Array:
        """Return the block's rows that are kept, without blank rows between them and footers below them."""
        area, texts = self.block.cells, self.cells.texts
        rows = np.arange(area.first_row, len(texts) if area.last_row is None else area.last_row + 1)
        is_record = (texts[rows, area.first_column : area.last_column + 1] != "").any(axis=1)
        if (ages := self.block.facts["age"].column) is not None:  # a blank beside an age is a missing number
            is_record |= mapped(texts[rows, ages], is_an_age).astype(bool)
        rows = rows[is_record]
        for column, wanted in self.block.keep.items():
            labels = labels_to_keep_by(texts[:, column], wanted)
            is_kept = is_among(labels[rows], wanted)
            distinct = pd.unique(labels[area.first_row :])
            absent = [each for each in wanted if each and not is_among(distinct, (each,)).any()]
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
            line = self.cells.texts[fact.row] if fact.column is None else self.cells.texts[:, fact.column]
            labels = (filled_down(line) if fact.fill_blanks else line)[columns if fact.column is None else rows]
            if part := fact.part:
                labels = mapped(labels, lambda label: "".join(label.split(",")[part - 1 : part]).strip())
            if fact.until is not None:
                labels = self._bands_from_ends(labels, rows, fact)
        if fact.century:
            labels = self._in_full(labels, fact.century)
        is_across = fact.across is not None or fact.row is not None
        return np.asarray(np.tile(labels, len(rows)) if is_across else np.repeat(labels, len(columns)))

    def _in_full(self, years: Array, century: int) -> Array:
        in_full = mapped(years, lambda label: with_century(label, century))
        if (in_full == years).all():
            raise InputError(f"{self.cells.name}: its years are in full. Drop the century.")
        return in_full

    def _bands_from_starts(self, name: str, fact: Fact, count: int) -> Array:
        """The bands begin again if the block holds them several times. The last is open, unless it is a period."""
        starts, way = fact.across or fact.down or (), "columns" if fact.across else "rows"
        if count % len(starts):
            raise InputError(
                f"{self.where}: {name} has {len(starts)} bands, and the block has {count} {way} with numbers. Give one "
                "start for each, and keep any total out of the block."
            )
        last_width = starts[-1] - starts[-2] if len(starts) > 1 else 1
        ends = [*starts, np.inf if name == "age" else starts[-1] + last_width]
        return np.resize(np.array([f"[{low:g},{high:g})" for low, high in pairwise(ends)], object), count)

    def _bands_from_ends(self, starts: Array, rows: Array, fact: Fact) -> Array:
        """A blank end is open."""
        ends = self.cells.texts[rows, fact.until]
        low, high = (mapped(each, lambda text: parse_number(text.replace(",", "."), ".")) for each in (starts, ends))
        low, high = low.astype(float), np.where(mapped(ends, str.casefold) == "", np.inf, high).astype(float)
        high[mapped(ends, lambda text: text.casefold() in MISSING).astype(bool)] = np.inf
        is_inclusive = ends_are_inclusive(low, high) if fact.inclusive is None else fact.inclusive
        if is_inclusive is None:
            raise InputError(
                f"{self.where}: does a band until {high[0]:g} include {high[0]:g}? Add inclusive = true or false."
            )
        high = high + 1 if is_inclusive else high
        if (is_bad := ~(high > low)).any():
            row = rows[is_bad.argmax()]
            raise InputError(f"{self.cells.place(row, fact.until or 0)}: is not a number above the start of its band.")
        return np.array([f"[{start:g},{end:g})" for start, end in zip(low, high, strict=True)], object)

    def _translated(self, fact: Fact, words: Array) -> Array:
        """Return None for a word that the fact's `labels` do not list."""
        if fact.labels is None:
            return without_prefixes(words)
        ours = {comparable(word): label for word, label in fact.labels.items()} | ({} if fact.fill_blanks else {"": ""})
        whole, bare = (
            mapped(each, lambda word: ours.get(comparable(word))) for each in (words, without_prefixes(words))
        )
        translated = np.where(pd.isna(whole), bare, whole)
        return np.where(pd.isna(translated), without_prefixes(words), translated) if fact.keep_others else translated

    def _count_unlisted(self, name: str, words: Array, frame: pd.DataFrame, is_unlisted: Array) -> None:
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
        if absent := [word for word in self.block.facts[name].labels or () if not is_among(distinct, (word,)).any()]:
            text = f'{self.cells.name} has no {name} "{listing(absent, 4)}", while {listed} is left out.'
            self.notes.append(warn("no-effect", f"{text} Check the spelling in labels."))

    def _in_plain_units(self, frame: pd.DataFrame) -> Array:
        """Return counts as they are, and rates and probabilities per 1. A cell that shows 1% is 0.01, whatever else."""
        rows, columns, block = frame["row"].to_numpy(), frame["column"].to_numpy(), self.block
        texts, per = self.cells.texts[rows, columns], block.per or 1
        texts = np.where(np.isin(texts, block.zero), "0", texts) if block.zero else texts
        if block.quantity in COUNTS:
            return self._numbers(texts, rows, columns) * block.times
        has_sign = mapped(texts, lambda text: text.endswith("%")).astype(bool)
        numbers = self._numbers(mapped(texts, lambda text: text.removesuffix("%").strip()), rows, columns)
        is_formatted = np.zeros(len(rows), bool)
        if self.cells.percent_cells:
            is_formatted[:] = [
                cell in self.cells.percent_cells for cell in zip(rows.tolist(), columns.tolist(), strict=True)
            ]
        if per not in (1, 100) and (is_percent := has_sign | is_formatted).any():
            first = is_percent.argmax()
            raise InputError(
                f"{self.cells.place(rows[first], columns[first])}: is in per cent, and not per {per:,.0f}."
            )
        if per == 100 and self.cells.percent_cells is None and not (numbers > 1).any():
            text = f"No cell in {block.cells} of {self.cells.name} stores more than 1, and all are divided by 100."
            self.notes.append(warn("unit-doubtful", text, "If they are formatted as percentages, save it as .xlsx."))
        return np.asarray(numbers / np.select([has_sign, is_formatted], [100, 1], per))

    def _numbers(self, texts: Array, rows: Array, columns: Array) -> Array:
        area = str(self.block.cells)
        sheet = _Numbers(
            self.cells.source,
            pd.DataFrame({area: pd.Series(texts, dtype=object)}),
            notes=self.notes,
            whole=self.cells,
            addresses=(rows, columns),
        )
        sheet.decimal, sheet.delimiter = self.cells.decimal, self.cells.delimiter
        sheet.roles = {"cases": area} if self.block.quantity in COUNTS else {}
        return sheet.amounts(area, blank=True)

    def _in_our_words(self, frame: pd.DataFrame, name: str, known: Mapping[str, str]) -> Array:
        words = frame[name].to_numpy(object)
        ours = mapped(words, lambda word: "" if word.casefold() in MISSING else known.get(key(word)))
        if (is_unknown := pd.isna(ours)).any():
            word, usual = words[is_unknown.argmax()], list(dict.fromkeys(known.values()))
            if self.block.facts[name].constant is not None or self.block.facts[name].labels:
                choose(f"{name} in {self.where}", word, usual)
            raise InputError(
                f'{self.where}: "{word}" is no {name} that radepi knows. Translate each word to one of '
                f'{listing(usual)}, as in labels = {{ "{word}" = "..." }}.'
            )
        return ours
