"""The cells of a matrix with their ages, from a file, a wide data frame or an array. They may be rates or counts."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import LIMITS, Array, InputError, argument, check_limit, choose, input_of, level_text, note, warn
from radepi._files import (
    DATE_LIKE,
    MISSING,
    TOTALS,
    Delimited,
    Row,
    Source,
    clean,
    is_band,
    is_number,
    key,
    not_a_band,
    note_skipped,
    open_delimited,
    parse_bands,
    parse_number,
)
from radepi.datasets._bands import band_centres
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._plain_words import guessed, is_plain
from radepi.datasets._sheets._titles import title_lines
from radepi.datasets._sheets._words import ALIASES, SEX_IN_PROSE
from radepi.models import OLDEST_AGE, SEXES, Provenance, dose_unit, endpoint_notes, gray_per, origin_notes

# Each is a whole word, so that "unexposed" and "non-radiogenic" are none of them.
_GROUP_WORDS = {
    "radiogenic": r"(?<![\w-])(?<!non )(radiogenic|радио+ген)",
    "baseline": r"(?<![\w-])(baseline|фонов)",
    "exposed": r"(?<![\w-])(?<!no[nt] )exposed rates",
}
_MOST_TITLE_LINES = 60
_MOSTLY = 0.7  # of a header's labels must be distinct ages; the rest are then reported as faults, one by one
_NO_AGES = (*ALIASES["dose"], *ALIASES["year"], "time_since_exposure")  # numbers that could pass for ages
_TOTALS = (*TOTALS, "all")  # pandas calls its margins All


class Axis(NamedTuple):
    """The rows or the columns of a grid, by increasing age. `order` has the place of each in the source."""

    centres: Array
    bands: Array  # empty where the source gives central ages
    order: Array


@dataclass(frozen=True)
class Grid:
    """A sheet whose first column holds attained ages, and whose other columns are headed by ages at exposure."""

    sheet: DataSheet
    rows: Axis
    columns: Axis

    def values(self, read: Callable[[str], Array]) -> Array:
        """Read each column by a method of the sheet, and return the cells in order of both ages."""
        in_source_order = np.column_stack([read(name) for name in self.sheet.cells.columns[1:]])
        return np.asarray(in_source_order[np.ix_(self.rows.order, self.columns.order)])

    def refuse(self, cells: Array, problem: str) -> None:
        """Stop at the first of the marked cells, with its line and its value."""
        for marked, position in zip(cells.T, self.columns.order, strict=True):
            lines = np.zeros(len(marked), bool)
            lines[self.rows.order] = marked
            self.sheet.refuse(lines, self.sheet.cells.columns[1 + position], problem)

    def group(self, given: str | None) -> str | None:
        """Return the group that was given, or else the one in the title."""
        return self._stated("group", _GROUP_WORDS, given)

    def sex(self, given: str | None) -> str | None:
        """Return ``male``, ``female`` or ``both``, as given or as in the title; None if neither says."""
        if given is not None:
            choose("sex", given, (*SEXES, "both"))
        is_of_both = "both sexes" in self.sheet.title.casefold()
        if is_of_both and given in SEXES:
            text = f"The title of {self.sheet.name} says both sexes, and it is taken as {given} because that was given."
            self.sheet.notes.append(warn("sexes-pooled", text))
        return self._stated("sex", SEX_IN_PROSE, given) or ("both" if is_of_both else None)

    def _stated(self, what: str, words: dict[str, str], given: str | None) -> str | None:
        title = self.sheet.title.split(" source=")[0].casefold()
        in_title = [name for name, pattern in words.items() if re.search(pattern, title)]
        if len(in_title) != 1:
            return given
        stated, name = in_title[0], self.sheet.name
        lines = [line for line in title_lines(self.sheet) if re.search(words[stated], line.casefold())]
        is_certain = any(map(is_plain, lines))
        if given is None and not is_certain:
            self.sheet.notes.append(guessed(f"the {what} is {stated}", lines[0], name, f"{argument(what)} states it."))
        if given in (None, stated):
            return stated
        if is_certain:
            raise InputError(
                f"{self.sheet.source}: its title says {stated}, but the {what} asked for is {given}. Correct one."
            )
        text = f'The {what} of {name} is taken as {given}, as was asked, though its title has the word "{stated}".'
        self.sheet.notes.append(warn("endpoint-differs", text))
        return given

    def fact(self, name: str) -> str | None:
        """Return what the title gives as ``name=value``, which is how `RateMatrix.save` writes it."""
        found = re.search(rf"\b{name}=([\w.+-]+(?:(?<=\d),\d+)?)", self.sheet.title)
        return found[1].replace(",", ".") if found else None

    def mean_dose(self, given: float | None) -> float | None:
        """Return the mean dose in Gy that was given, or else the one in the title."""
        # The number, and the word after it, which may be its unit.
        found = re.search(r"\bmean_dose=([\d.,]*\d(?:[eE][-+]?\d+)?) ?(\w*)", self.sheet.title)
        if not found:
            if self.fact("mean_dose"):
                raise InputError(f"{self.sheet.source}: its title has no number after mean_dose=. Write one, in Gy.")
            return given
        stated = parse_number(found[1].replace(",", "."), ".") * gray_per(found[2] if dose_unit(found[2]) else "Gy")
        if given is not None and abs(given - stated) > 0.01 * stated:
            raise InputError(
                f"{self.sheet.source}: its title has a mean dose of {stated:g} Gy, not {given:g}. "
                f"Drop {argument('mean_dose')}."
            )
        return stated if given is None else given

    def provenance(self, name: str, sex: str | None, cause: str | None, measure: str | None) -> Provenance:
        """Return what the title says of the endpoint and the doses, with the notes of the reading."""
        synthetic, lag = "SYNTHETIC" in self.sheet.title, self.fact("lag")
        notes = [*origin_notes(synthetic), *self.sheet.notes]
        if sex is None:
            text = f"{name} does not state one sex, and is taken to hold both."
            notes.append(warn("sex-unstated", text, f"{argument('sex')} says otherwise."))
        in_title = Provenance(name, cause=self.fact("cause"), measure=self.fact("measure"))
        notes += endpoint_notes(in_title, Provenance("the endpoint given", cause=cause, measure=measure))
        return Provenance(
            name,
            cause=cause or in_title.cause,
            measure=measure or in_title.measure,
            synthetic=synthetic,
            notes=tuple(notes),
            dose_quantity=self.fact("dose"),
            lag=None if lag is None else parse_number(lag, "."),
        )


def read_grid(source: Source, name: str = "the data frame", *, stated: Collection[str] = ()) -> Grid:
    """Read a file or a wide data frame.

    `stated` has ``ages`` or ``exposure_ages`` if the user gave those as an argument, so that they need no questioning.
    """
    if isinstance(source, pd.DataFrame):
        sheet = _frame_sheet(source, name, stated)
    else:
        sheet = _file_sheet(open_delimited(DataSheet, source))
    sheet.input = input_of(source)
    if totals := [label for label in sheet.cells.columns if key(label) in _TOTALS]:
        sheet.cells = sheet.cells.drop(columns=totals)
        sheet.notes.append(note("lines-skipped", f'Skipped the column "{totals[0]}" of {sheet.name}, a total.'))
    _question_closed_ends(sheet)
    columns = _columns(sheet)
    return Grid(sheet, _rows(sheet, "ages" in stated), columns)


def _question_closed_ends(sheet: DataSheet) -> None:
    """By default, cut() in pandas and in R makes bands like (49, 59]. For ages in whole years that means 50 to 60."""
    labels = [*sheet.cells.columns[1:], *map(str, sheet.cells["age"])]
    if closed := [label for label in labels if label.startswith("(") and label.endswith("]")]:
        text = f"Bands such as {closed[0]} are taken to run between those two exact ages."
        sheet.notes.append(
            warn(
                "numbers-as-means",
                text,
                (
                    "If your ages were whole years, every band is a year later than that: cut them with "
                    "right=False, and write the bands as in 50-59."
                ),
            )
        )


def _columns(sheet: DataSheet) -> Axis:
    labels = list(sheet.cells.columns[1:])
    if all(map(is_number, labels)):
        centres = np.array([parse_number(label.replace(",", "."), ".") for label in labels])
        bands = np.empty((0, 2))
        if len(labels) > 1 and centres.min() == 0:
            text = "The ages at exposure are taken as central ages, and the first is 0."
            sheet.notes.append(warn("numbers-as-means", text, "If they start bands, write them as in 0-9."))
    else:
        bands = np.array([band or (np.nan, np.nan) for band in parse_bands(labels)])
        centres = _centres(sheet, "age at exposure", bands)
    for label, age in zip(labels, centres, strict=True):
        if not 0 <= age <= OLDEST_AGE:
            raise InputError(f'{sheet.source}: "{label}" in the header {not_a_band(label)}')
    axis, clashes = _in_order(centres, bands)
    if clashes.any():
        raise InputError(
            f'{sheet.source}: "{labels[clashes.argmax()]}" in the header repeats or overlaps another band. Give each '
            "age at exposure one column."
        )
    return axis


def _rows(sheet: DataSheet, centres_stated: bool) -> Axis:
    if sheet.holds_bands("age"):
        bands = np.column_stack(sheet.bands("age"))
        centres = _centres(sheet, "attained age", bands)
        bands[:, 1] = 2 * centres - bands[:, 0]  # which closes an open band
    else:
        centres, bands = sheet.numbers("age"), np.empty((0, 2))
        sheet.refuse(centres == 0, "age", "cannot be a central age. If the numbers start bands, write them as in 0-4.")
        if not centres_stated:
            text = "The numbers that label the rows are taken as central ages, not as the starts of bands."
            sheet.notes.append(warn("numbers-as-means", text))
    axis, clashes = _in_order(sheet.check_ages(centres, "age"), bands)
    sheet.refuse(clashes, "age", "repeats or overlaps another band. Give each age one row.")
    return axis


def _centres(sheet: DataSheet, quantity: str, bands: Array) -> Array:
    low, high = bands.T
    centres = band_centres(low, high)
    for start, centre in zip(low[np.isinf(high)], centres[np.isinf(high)], strict=True):
        text = f"The open band of {quantity} from {start:g} is placed at {centre:g}. For another age, close the band."
        sheet.notes.append(warn("open-band-assumed", text))
    return centres


def _in_order(centres: Array, bands: Array) -> tuple[Axis, Array]:
    """Return the axis by increasing age, and which of the source's labels repeat or overlap the one before."""
    order = np.argsort(centres, kind="stable")
    clashes = np.zeros(len(centres), bool)
    if bands.size:
        bands = bands[order]
        clashes[order[1:]] = bands[1:, 0] < bands[:-1, 1] - 1e-6
    else:
        clashes[order[1:]] = np.diff(centres[order]) == 0
    return Axis(centres[order], bands, order), clashes


def label_text(label: object) -> str:
    """Write a label of a data frame as a file would have it. An interval or a pair of numbers is a band."""
    if isinstance(label, pd.Interval) and label.closed == "right":
        return f"({level_text(label.left)},{level_text(label.right)}]"
    if isinstance(label, pd.Interval):
        label = (label.left, label.right)
    if isinstance(label, tuple | list | np.ndarray) and len(label) == 2:
        return f"[{level_text(label[0])},{level_text(label[1])})"
    return clean(level_text(label))


def are_positions(labels: Iterable[object]) -> bool:
    """Whether these are the 0, 1, 2 and so on that pandas gives to rows and columns without labels."""
    texts = list(map(label_text, labels))
    return texts == list(map(str, range(len(texts))))


def is_wide(frame: pd.DataFrame) -> bool:
    """Whether a data frame is a matrix: all its columns, but perhaps a first one of attained ages, are ages."""
    labels = [label_text(label) for label in frame.columns.get_level_values(-1) if key(label) not in _TOTALS]
    return len(labels) > 1 and all(map(_is_age, labels[1:]))


def with_ages_in_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a wide data frame whose attained ages, if they were in its first column, are in its index."""
    has_column_of_ages = frame.shape[1] > 1 and not _is_age(label_text(frame.columns.get_level_values(-1)[0]))
    if has_column_of_ages and is_wide(frame):
        return frame.set_index(frame.columns[0])
    return frame


def check_axes(frame: pd.DataFrame, name: str) -> None:
    """Refuse a data frame whose index or columns say, by their names, that they are not the two ages."""
    if key(frame.index.name) in ALIASES["exposure_age"] or key(frame.columns.name) in ALIASES["age"]:
        raise InputError(f"{name} has its attained ages in the columns, and they belong in the rows. Transpose it.")
    for lines, labels, wanted in (
        ("index", frame.index, "attained age"),
        ("columns", frame.columns, "age at exposure"),
    ):
        if labels.nlevels > 1:
            raise InputError(
                f"{name} has {labels.nlevels} levels of labels in its {lines}, such as {labels[0]}. Keep the {wanted} "
                'alone, by selecting one value of the rest, as with .loc["male"] or ["cases"].'
            )
        if key(labels.name) in _NO_AGES:
            raise InputError(f'{name} has "{labels.name}" in its {lines}, where the {wanted} belongs. Pivot on that.')


def _frame_sheet(frame: pd.DataFrame, name: str, stated: Collection[str]) -> DataSheet:
    frame = with_ages_in_index(frame)
    check_axes(frame, name)
    if frame.empty:
        raise InputError(f"{name} has no cells. Check the selection.")
    check_limit("cells in a matrix", frame.size, "Use wider bands.", name)
    if are_positions(frame.index):
        raise InputError(f"{name} has 0, 1, 2 and so on for its index. Put the attained ages there.")
    if are_positions(frame.columns) and "exposure_ages" not in stated:
        raise InputError(f"{name} has 0, 1, 2 and so on for its columns. Put the ages at exposure there.")
    ages, exposure_ages = list(map(label_text, frame.index)), list(map(label_text, frame.columns))
    if "age" in exposure_ages:  # a long table; any other label that is no age is refused with those of a file
        raise InputError(f'{name}: "age" in the header {not_a_band("age")}')
    if len(set(exposure_ages)) < len(exposure_ages):
        raise InputError(f"{name} has an age at exposure twice. Give each one column.")

    cells = frame.set_axis(ages, axis=0).set_axis(exposure_ages, axis=1)
    is_total = np.array([key(age) in _TOTALS for age in ages])
    cells.insert(0, "age", ages)
    sheet = DataSheet(name, cells[~is_total], row_word="row")
    if is_total.any():
        sheet.notes.append(note("lines-skipped", f'Skipped the row "{ages[is_total.argmax()]}" of {name}, a total.'))
    return sheet


def _is_age(cell: str) -> bool:
    return is_number(cell) or is_band(cell)


def _exposure_labels(cells: list[str], aligned: bool) -> list[str] | None:
    """The cells after the corner, if this row is a header of exposure ages."""
    # With spaces for a delimiter the corner can be any number of words, or none.
    corner = next((i for i, cell in enumerate(cells) if _is_age(cell)), 0) if aligned else 1
    labels = cells[corner:]
    filled = [cell for cell in labels if cell and key(cell) not in _TOTALS]
    ages = sum(_is_age(cell) or bool(DATE_LIKE.search(cell)) for cell in filled)
    if ages < 2 or ages < _MOSTLY * len(filled) or (corner and _is_age(cells[0])) or DATE_LIKE.search(cells[0]):
        return None
    return None if aligned and is_band(cells[0]) and not all(map(is_band, filled)) else labels


def _without_margin(rows: list[Row]) -> list[Row]:
    wide = [cells for _, cells in rows if sum(map(bool, cells)) > 2]
    margin = min((next(i for i, cell in enumerate(cells) if cell) for cells in wide), default=0)
    return [(line, cells[margin:] if not any(cells[:margin]) else cells) for line, cells in rows]


def matrix_header(delimited: Delimited, rows: list[Row]) -> int | None:
    """Where the header of a matrix is; None if the file is some other table."""
    lines = [cells for _, cells in _without_margin(rows[:_MOST_TITLE_LINES])]
    for position, cells in enumerate(lines):
        if labels := _exposure_labels(cells, delimited.aligned):
            # Report 10 also opens with a row of numbers, but many of them repeat.
            numbers = [parse_number(label.replace(",", "."), ".") for label in labels if is_number(label)]
            return position if len(set(numbers)) >= _MOSTLY * len(numbers) else None
        if sum(map(is_number, cells)) > 1 or _heads_a_table(cells, lines[position + 1 :]):
            return None
    return None


def _heads_a_table(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a line names a column of counts. A title such as "Deaths, men" does too, but is a short line."""
    if not {key(cell) for cell in cells} & {*ALIASES["cases"], *ALIASES["person_years"]}:
        return False
    next_line = next((line for line in below if any(line)), [])
    # The first column of a table may have no name.
    return sum(map(bool, cells[1:])) >= sum(map(bool, next_line[1:]))


def _file_sheet(delimited: Delimited) -> DataSheet:
    rows = _without_margin(delimited.rows(LIMITS["cells in a matrix"]))
    position = matrix_header(delimited, rows)
    if position is None:
        raise InputError(
            f"{delimited.file}: no header of exposure ages was found. Put a row like age,2.5,7.5 above the rates."
        )
    header_line, header = rows[position]
    labels = _exposure_labels(header, delimited.aligned) or []
    check_limit(
        "cells in a matrix",
        (len(rows) - position - 1) * sum(map(bool, labels)),
        "Use wider bands.",
        str(delimited.file),
    )
    body, remarks = {}, {line: " ".join(cells) for line, cells in rows[:position]}
    for line, cells in rows[position + 1 :]:
        values = cells[1:]
        repeated = [cell for cell in _exposure_labels(cells, delimited.aligned) or [] if cell] == list(
            filter(None, labels)
        )
        prose = not _is_age(cells[0]) and not any(map(is_number, values)) and not DATE_LIKE.search(cells[0])
        if repeated or prose or key(cells[0]) in _TOTALS:
            remarks[line] = " ".join(cells) if prose else ""  # the numbers of a total are no part of the title
            continue
        unheaded = [
            v for i, v in enumerate(values) if (i >= len(labels) or not labels[i]) and v.casefold() not in MISSING
        ]
        if unheaded or (len(values) < len(labels) and delimited.aligned):
            raise InputError(
                f"{delimited.file}, line {line}: {sum(map(bool, values))} values do not match the "
                f"{sum(map(bool, labels))} exposure ages. Give each column one value, with a dash where nothing was "
                "observed."
            )
        padded = values + [""] * len(labels)
        body[line] = [cells[0], *(value for label, value in zip(labels, padded, strict=False) if label)]
    names = ["age", *filter(None, labels)]
    if not body or len(set(names)) < len(names):
        raise InputError(
            f"{delimited.file}, line {header_line}: a matrix needs distinct exposure ages, with rates below them."
        )
    cells = pd.DataFrame.from_dict(body, orient="index", columns=names, dtype=object)
    title = "\n".join([*remarks.values(), header[0]])
    sheet = DataSheet(
        str(delimited.file), cells, title, {}, delimited.text.notes, delimited.file.decimal, delimited.delimiter
    )
    skipped = [line for line, text in remarks.items() if not text.startswith("#")]
    note_skipped(sheet, skipped, "with a title, a remark or a total")
    return sheet
