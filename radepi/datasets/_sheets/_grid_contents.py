"""What a matrix's sheet holds once its axes are known: the cells in order of age, and the facts in its title."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radepi._core import Array, InputError, argument, choose, warn
from radepi._files import parse_number
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._grid_axes import Axis, label_number
from radepi.datasets._sheets._plain_words import guessed, is_plain
from radepi.datasets._sheets._titles import title_lines
from radepi.datasets._sheets._words import SEX_IN_PROSE
from radepi.models import SEXES, Provenance, dose_unit, endpoint_notes, gray_per, origin_notes

# Each is a whole word, so that "unexposed" and "non-radiogenic" are none of them.
_GROUP_WORDS = {
    "radiogenic": r"(?<![\w-])(?<!non )(radiogenic|радио+ген)",
    "baseline": r"(?<![\w-])(baseline|фонов)",
    "exposed": r"(?<![\w-])(?<!no[nt] )exposed rates",
}
_MEAN_DOSE = re.compile(r"\bmean_dose=(?P<number>[\d.,]*\d(?:[eE][-+]?\d+)?) ?(?P<next_word>\w*)")
SAME_DOSE = 0.01  # two mean doses within this share of each other are taken as one figure, differently rounded


@dataclass(frozen=True)
class Grid:
    """A Grid is a sheet whose first column holds attained ages, and whose other columns are headed by ages at exposure.

    `rows` and `columns` are those two sets of ages. The methods add their warnings to the notes of the `sheet`.
    """

    sheet: DataSheet
    rows: Axis
    columns: Axis

    def values(self, read: Callable[[str], Array]) -> Array:
        """Read each column by a method of the sheet, and return the cells in order of both ages."""
        in_source_order = np.column_stack([read(name) for name in self.sheet.cells.columns[1:]])
        return np.asarray(in_source_order[np.ix_(self.rows.order, self.columns.order)])

    def refuse(self, cells: Array, problem: str) -> None:
        """Raise an `InputError` at the first of the marked cells, with its line and its value."""
        for marked, position in zip(cells.T, self.columns.order, strict=True):
            in_source_order = np.zeros(len(marked), bool)
            in_source_order[self.rows.order] = marked
            self.sheet.refuse(in_source_order, self.sheet.cells.columns[1 + position], problem)

    def group(self, given: str | None) -> str | None:
        """Return the group that was given, or else the one in the title."""
        return self._given_or_in_title("group", _GROUP_WORDS, given)

    def sex(self, given: str | None) -> str | None:
        """Return ``male``, ``female`` or ``both``, as given or as in the title; None if neither says."""
        if given is not None:
            choose("sex", given, (*SEXES, "both"))
        title_says_both = "both sexes" in self.sheet.title.casefold()
        if title_says_both and given in SEXES:
            text = f"The title of {self.sheet.name} says both sexes, and it is taken as {given} because that was given."
            self.sheet.notes.append(warn("sexes-pooled", text))
        sex = self._given_or_in_title("sex", SEX_IN_PROSE, given)
        if sex is None and title_says_both:
            return "both"
        return sex

    def _given_or_in_title(self, option: str, patterns: dict[str, str], given: str | None) -> str | None:
        """Return the value of an option that the title can state too. `patterns` finds each value in a title.

        A title in plain words is certain, and may not be contradicted. A word in other prose is only a guess, which
        gives way to the user.
        """
        sheet = self.sheet
        title = sheet.title.split(" source=")[0].casefold()  # the name of a source says nothing of the rates
        mentioned = [value for value, pattern in patterns.items() if re.search(pattern, title)]
        if len(mentioned) != 1:
            return given

        in_title = mentioned[0]
        lines = [line for line in title_lines(sheet) if re.search(patterns[in_title], line.casefold())]
        is_certain = any(is_plain(line) for line in lines)
        if given is None and not is_certain:
            advice = f"{argument(option)} states it."
            sheet.notes.append(guessed(f"the {option} is {in_title}", lines[0], sheet.name, advice))
        if given in (None, in_title):
            return in_title

        if is_certain:
            raise InputError(
                f"{sheet.source}: its title says {in_title}, but the {option} asked for is {given}. Correct one."
            )
        text = (
            f"The {option} of {sheet.name} is taken as {given}, as was asked, though its title has the word "
            f'"{in_title}".'
        )
        sheet.notes.append(warn("endpoint-differs", text))
        return given

    def fact(self, name: str) -> str | None:
        """Return what the title gives as ``name=value``, which is how `RateMatrix.save` writes it."""
        # A comma belongs to the value only between digits, where it is a decimal comma.
        match = re.search(rf"\b{name}=([\w.+-]+(?:(?<=\d),\d+)?)", self.sheet.title)
        if match is None:
            return None
        return match[1].replace(",", ".")

    def mean_dose(self, given: float | None) -> float | None:
        """Return the mean dose in Gy that was given, or else the one in the title."""
        in_title = self._mean_dose_in_title()
        if given is None:
            return in_title
        if in_title is not None and abs(given - in_title) > SAME_DOSE * in_title:
            raise InputError(
                f"{self.sheet.source}: its title has a mean dose of {in_title:g} Gy, not {given:g}. "
                f"Drop {argument('mean_dose')}."
            )
        return given

    def _mean_dose_in_title(self) -> float | None:
        """Return the title's mean dose in Gy. The word after the number is its unit, if it is a unit of dose."""
        match = _MEAN_DOSE.search(self.sheet.title)
        if match is None:
            if self.fact("mean_dose"):
                raise InputError(f"{self.sheet.source}: its title has no number after mean_dose=. Write one, in Gy.")
            return None
        dose = label_number(match["number"])
        unit = match["next_word"] if dose_unit(match["next_word"]) else "Gy"
        return dose * gray_per(unit)

    def provenance(self, name: str, sex: str | None, cause: str | None, measure: str | None) -> Provenance:
        """Return what the title says of the endpoint and the doses, with the notes of the reading."""
        synthetic = "SYNTHETIC" in self.sheet.title
        notes = [*origin_notes(synthetic), *self.sheet.notes]
        if sex is None:
            text = f"{name} does not state one sex, and is taken to hold both."
            notes.append(warn("sex-unstated", text, f"{argument('sex')} says otherwise."))

        in_title = Provenance(name, cause=self.fact("cause"), measure=self.fact("measure"))
        notes += endpoint_notes(in_title, Provenance("the endpoint given", cause=cause, measure=measure))
        lag = self.fact("lag")
        return Provenance(
            name,
            cause=cause or in_title.cause,
            measure=measure or in_title.measure,
            synthetic=synthetic,
            notes=tuple(notes),
            dose_quantity=self.fact("dose"),
            lag=None if lag is None else parse_number(lag, "."),
        )
