"""The columns of a file of doses: to which organ each dose came, and how large it was."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, listing, no_effect, note, warn
from radepi._files import key, missing_column
from radepi.datasets._readers._dose_file import DoseFile, how_to_name
from radepi.datasets._readers._dose_spreads import SPREAD_COLUMNS, read_spreads, spread_columns
from radepi.datasets._readers._dose_timing import exposure_times, protraction
from radepi.datasets._readers._organ_columns import may_be_further_dose, organ_columns, plain_dose_column
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._plain_words import guessed
from radepi.models import UNSTATED_ORGAN, is_organ, only_sex, organ_name

# The columns of a frame of doses that describe one dose, and those that describe the person who got it.
OF_A_DOSE = ("organ", "dose", "chronic", "duration", "exposure_year", *SPREAD_COLUMNS)
OF_A_PERSON = ("present_age", "diagnosis_age")

_PHOTONS = re.compile(r"photons?(_\w+)?|(gamma|x|x_?rays?|γ)(_rays?)?|co_?60|cs_?137")
_OTHER_RADIATIONS = re.compile(r"(alpha|beta|neutrons?|protons?|electrons?|α|β|ions?|tritium)(_\w+)?")
_NAMES_OF_RATES = ("dose_rate", "annual_dose")
_TAKEN_FOR_LENGTH = ("years", "dose_rate")  # a user may expect these columns to make a dose protracted
_UNDER_A_DAY = 1 / 400  # in years; a day is 1/365


@dataclass
class DoseRows(DoseFile):
    """DoseRows reads a file of doses into a frame with a row for each dose.

    Parameters
    ----------
    has_one_dose
        Whether a row holds only one dose: the user said which column it is, or a column names its organ.
    by_organ
        The columns of each organ's doses, in a file with a column for each organ.
    dose_columns
        The columns that were read as doses.
    """

    has_one_dose: bool = False
    by_organ: dict[str, dict[str, Array]] = field(default_factory=dict)
    dose_columns: list[str] = field(default_factory=list)

    def frame(
        self, age_names: Sequence[str], birth_year: float | None, unit: str | None, exposure: str | None
    ) -> pd.DataFrame:
        """Return a row for each of the file's, with its age, organ, dose and duration. `finished` completes it."""
        times = exposure_times(self, age_names, birth_year)
        organs = self._organs()
        lengths = protraction(self, times["exposure_age"])
        if organs:
            self.has_one_dose = True
        self._question_radiation()
        doses = self._doses(unit, exposure, lengths.get("duration"))
        frame = pd.DataFrame({**times, **organs, **doses, **lengths})
        self._question_unread(exposure)
        return frame

    def finished(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each dose, with the notes and ``has`` among its ``attrs``.

        ``has`` names what would be lost if the ages and the doses were taken alone.
        """
        if self.date_order and not self.has_read_dates:
            self.sheet.notes.append(no_effect(argument("date_order"), f"no date of {self.sheet.name} is used"))
        if self.by_organ:
            frame = self._stacked(frame)

        features = {
            "organs": has_several_organs(frame),
            "factors": "distribution" in frame,
            "chronic": "chronic" in frame and frame["chronic"].any(),
            "years": "duration" in frame and frame["duration"].any(),
        }
        present = tuple(name for name, is_present in features.items() if is_present)
        frame.attrs |= {"notes": self.sheet.notes, "has": present}
        return frame

    def _organs(self) -> dict[str, pd.Categorical]:
        """Return the organ of each row, if a column names it."""
        sheet = self.sheet
        likely_columns = self.unread_holding(is_organ)
        column = self.find("organ")
        if not column:
            column = next(filter(_is_name_for_organs, likely_columns), None)
            if column:
                sheet.notes.append(guessed("it names the organ with the dose", column, sheet.name, 'Call it "organ".'))
        if not column:
            for name in likely_columns:
                text = f'The column "{name}" seems to hold organs, but every dose is taken as one to the whole body.'
                sheet.notes.append(warn("doses-doubtful", text, 'If the doses are to these, call it "organ".'))
            return {}
        self.used.add(column)
        sheet.read_as(column, "organ")
        labels = sheet.labels(column).remove_unused_categories()
        sheet.refuse(np.asarray(labels.isna()), column, 'where an organ is needed. Name it, or write "whole body".')
        return {"organ": labels}

    def _question_radiation(self) -> None:
        """Warn of radiations other than photons. They have another effect, which only the user can allow for."""
        column = self.find("radiation") or next(iter(self.unread_holding(_is_radiation)), None)
        if column is None:
            return
        self.used.add(column)
        _, labels = self.sheet.distinct(column)
        others = [label for label in labels if label and not _PHOTONS.fullmatch(key(label))]
        if others:
            text = (
                f'"{column}" in {self.sheet.name} has {listing(others)}, but the published models are for '
                "photons, and no weighting factor is applied."
            )
            self.sheet.notes.append(warn("dose-differs", text, "Give doses that are weighted already, in Sv."))

    def _question_unread(self, exposure: str | None) -> None:
        """Warn of unused columns that a user may well expect to count: lengths of time, and further doses."""
        for column in self.unread():
            if key(column) in _TAKEN_FOR_LENGTH:
                why = 'a dose is acute unless it has a "duration", or "chronic" as its "rate"'
            elif not exposure and may_be_further_dose(self.sheet, column):
                quoted = [f'"{name}"' for name in self.dose_columns]
                why = f"the doses are those in {listing(quoted, 3)}"
            else:
                continue
            self.sheet.notes.append(no_effect(f'The column "{column}"', why))
            self.used.add(column)

    def _doses(self, unit: str | None, exposure: str | None, years: Array | None) -> dict[str, Array]:
        """Return the doses, from one column or from a column for each organ. `years` is how long each lasted."""
        sheet = self.sheet
        if not (exposure or self.has_one_dose):
            plain_column = plain_dose_column(sheet)
            free_columns = [name for name in self.unread() if name not in spread_columns(sheet).values()]
            if organs := organ_columns(sheet, free_columns, plain_column):
                return self._doses_by_organ(organs, plain_column, unit, years)

        column = self._one_dose_column(exposure)
        if exposure:
            return self._other_exposure(column, exposure, unit, years)
        return self._doses_in_gray(column, unit, years)

    def _doses_by_organ(
        self, organs: dict[str, str], plain_column: str | None, unit: str | None, years: Array | None
    ) -> dict[str, Array]:
        """Read each organ's column into `by_organ`, and return columns that hold their place until they are stacked."""
        sheet = self.sheet
        # A GSD is a factor, and can serve every organ. An SD or an end is in Gy, and cannot.
        spreads = spread_columns(sheet)
        if roles_in_gray := spreads.keys() & {"dose_sd", "dose_low", "dose_high"}:
            column = spreads[min(roles_in_gray)]
            raise InputError(f'{sheet.source}: "{column}" cannot be that of every organ. Give each organ its own row.')

        organ_of_column = dict(organs)
        if plain_column:
            organ_of_column[plain_column] = UNSTATED_ORGAN
        for column, organ in organ_of_column.items():
            if organ in self.by_organ:
                raise InputError(f'{sheet.source}: two columns hold the dose to the {organ}. Remove "{column}".')
            meaning = "dose" if column == plain_column else "organ doses"
            self.by_organ[organ] = self._doses_in_gray(column, unit, years, blank=True, meaning=meaning)

        text = f"{sheet.name} has a column of doses for each of: {listing(organs.values(), 40)}."
        sheet.notes.append(note("layout", text))
        return {"organ": np.full(len(sheet.cells), UNSTATED_ORGAN), "dose": np.zeros(len(sheet.cells))}

    def _one_dose_column(self, exposure: str | None) -> str:
        """Return the column named for the exposure, or else that of dose, or else one of dose rates."""
        sheet = self.sheet
        column = sheet.find(exposure) if exposure else None
        column = column or sheet.find("dose")
        if column:
            return column
        for name in sheet.cells:
            if key(name) in _NAMES_OF_RATES and _time_of_rate(sheet, name):
                return str(name)

        remedy = f"Name it with {how_to_name('dose')}"
        if organ := self.find("organ"):
            remedy += f'. For a file with a column for each organ, remove "{organ}"'
        raise InputError(missing_column(sheet.source, "dose", list(sheet.cells), remedy))

    def _take_dose_column(self, column: str) -> bool:
        """Mark a column of doses as read, with those of its unit and distribution. Return whether it has the last."""
        spreads = spread_columns(self.sheet)
        self.dose_columns.append(column)
        self.used.update([column, *spreads.values()])
        self.find("dose_unit")  # which marks it
        return bool(spreads)

    def _other_exposure(self, column: str, exposure: str, unit: str | None, years: Array | None) -> dict[str, Array]:
        """Return an exposure that is not in Gy, such as one to radon, as it stands."""
        sheet = self.sheet
        has_spreads = self._take_dose_column(column)
        if unit or sheet.states_dose_unit(column):
            raise InputError(
                f"{sheet.source}: the model takes {exposure} in its own unit, not in Gy. Give that, with no unit."
            )
        amounts = sheet.amounts(column, blank=has_spreads)
        sheet.read_as(column, exposure)
        if has_spreads:
            return read_spreads(sheet, column, amounts, np.ones(()), years)
        return {"dose": amounts}

    def _doses_in_gray(
        self, column: str, unit: str | None, years: Array | None, *, blank: bool = False, meaning: str = "dose"
    ) -> dict[str, Array]:
        """Return a column of doses in Gy, with their distributions if they have any."""
        sheet = self.sheet
        has_spreads = self._take_dose_column(column)

        time_of_rate = _time_of_rate(sheet, column)
        if years is None and time_of_rate == 1:
            text = f'"{column}" in {sheet.name} is a rate, and each row is taken to last one year.'
            sheet.notes.append(warn("doses-doubtful", text, 'For a longer exposure, add its "duration".'))
            years = np.ones(len(sheet.cells))
        if time_of_rate and time_of_rate < _UNDER_A_DAY:
            text = f'"{column}" is taken to last day and night, for 8,766 hours a year. A working year has about 2,000.'
            sheet.notes.append(warn("doses-doubtful", text, "For a worker, give the dose a year."))

        doses = sheet.doses(column, unit, blank=blank or has_spreads, years=years, meaning=meaning)
        if has_spreads:
            return read_spreads(sheet, column, doses, sheet.gray_of(column, unit, years), years)
        return {"dose": doses}

    def _stacked(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each organ's dose. In a column for an organ, a blank is someone who has no such dose."""
        self._question_blanks(np.asarray(frame["sex"]) if "sex" in frame else None)
        parts = [frame.assign(organ=organ, **doses) for organ, doses in self.by_organ.items()]
        rows = pd.concat(parts).dropna(subset="dose").sort_index(kind="stable")
        is_empty = ~frame.index.isin(rows.index)
        if is_empty.any():
            raise InputError(f"{self.sheet.place(int(is_empty.argmax()))}: has no dose to any organ. Fill one in.")
        return rows.reset_index(drop=True)

    def _question_blanks(self, sexes: Array | None) -> None:
        """Warn of blanks among the organs' doses, as they may be unknown doses and not doses of 0."""
        blanks = []
        for organ, doses in self.by_organ.items():
            if organ == UNSTATED_ORGAN:
                continue
            is_blank = np.isnan(doses["dose"])
            # A blank is natural where people of that sex have no model of the organ.
            sex_with_organ = only_sex(organ_name(organ))
            if sexes is not None and sex_with_organ:
                is_blank &= sexes == sex_with_organ
            if is_blank.any():
                blanks.append(f"{organ} ({int(is_blank.sum()):,})")
        if blanks:
            text = f"Blanks in {self.sheet.name} count as no dose: {listing(blanks, 40)}."
            self.sheet.notes.append(warn("doses-absent", text, "If a dose is unknown, the risk is too low."))


def has_several_organs(frame: pd.DataFrame) -> bool:
    """Return whether a frame of doses names more than one organ, however each is spelt."""
    return "organ" in frame and len({organ_name(organ) for organ in pd.unique(frame["organ"])}) > 1


def _time_of_rate(sheet: DataSheet, column: str) -> float | None:
    """Return the time, in years, to which a column of dose rates refers, or None if it holds no rates."""
    stated = sheet.stated_dose_unit(column)
    if stated and stated.unit:
        return stated.unit.years
    return None


def _is_name_for_organs(column: str) -> bool:
    """Return whether a column's name suggests organs, as "site" and "target tissue" do."""
    words = key(column).split("_")
    return words == ["site"] or "organ" in words or "tissue" in words


def _is_radiation(label: str) -> bool:
    """Return whether a label names a kind of radiation. A lone x does not, as it may be a tick."""
    word = key(label)
    return word != "x" and bool(_PHOTONS.fullmatch(word) or _OTHER_RADIATIONS.fullmatch(word))
