"""A sheet whose columns hold ages, sexes, doses and rates."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, listing, note, warn
from radepi._files import MISSING, Sheet, key, missing_column
from radepi.datasets._rows import naming_remedy
from radepi.datasets._sheets._plain_words import guessed
from radepi.datasets._sheets._sex_codes import sex_of_codes, unknown_sex_problem
from radepi.datasets._sheets._words import ALIASES, SEX_OF_WORD
from radepi.models import (
    OLDEST_AGE,
    SEXES,
    DoseUnit,
    StatedUnit,
    dose_unit,
    dose_unit_in_description,
    dose_unit_in_header,
    given_dose_unit,
    multiple_in,
    usual_spelling,
)

# These rules of thumb tell doses in Gy from doses in mGy whose unit was not stated.
_USUAL_GRAY = 6.0  # without a stated unit, a higher dose gets a warning
_LIKELY_GRAY = 20.0  # without a stated unit, a higher dose is refused
_POSSIBLE_GRAY = 200.0  # a higher dose is always refused
_LOW_GRAY = 0.005  # if no dose reaches this, doses in Gy may have been read as mGy

# IARC numbers the five-year bands of age from 1 (0-4) to 18 (85 and over), and gives 19 to an unknown age.
_IARC_OLDEST = 18
_IARC_UNKNOWN = 19

_SHORTER_THAN_YEARS = r"(?<![a-z])(second|minute|hour|day|week|month|wk|mth|mo)s?(?![a-z])|[(\[](s|min|h|d)[)\]]"
_UNITS_OF_OTHER_EXPOSURES = r"(?i)(?<![a-z])(wlm|ml|[km]?bq)(?![a-z])"


@dataclass
class DataSheet(Sheet):
    """A DataSheet is a sheet that knows the field's names for columns, and reads ages, sexes and doses from them.

    `renamable` says whether the reader has options that name its columns, so that an error can offer them.
    """

    USUAL_NAMES = ALIASES
    OF_CODES = ("cause", "site", "endpoint", "icd", "event")
    WORDS = (*SEX_OF_WORD, "лет", "歳", "岁", "以上")

    renamable: bool = False

    def _absent(self, role: str, name: str | None) -> NoReturn:
        """Refuse a sheet that lacks a column, and say how to name one where that is possible."""
        if name is None and (self.renamable or role == "rate"):
            raise InputError(missing_column(self.source, role, list(self.cells.columns), naming_remedy(role)))
        super()._absent(role, name)

    def first_of(self, names: Iterable[str]) -> str | None:
        """Return the column that goes by the first of these names or roles that the sheet has."""
        for name in names:
            if column := self.find(name):
                return column
        return None

    def note_once(self, remark: Note) -> None:
        """Add a note, unless the sheet has it already."""
        if remark not in self.notes:
            self.notes.append(remark)

    # Ages, sexes and person-years

    def check_years(self, column: str) -> None:
        """Refuse a column whose header states a unit of time other than years."""
        header = self.unit_text(column)
        if re.search(_SHORTER_THAN_YEARS, header.casefold()):
            raise InputError(f'{self.source}: "{header}" is not in years. Give it in years.')

    def check_ages(self, values: Array, column: str) -> Array:
        """Return the values of a column, once it is checked that they are ages in years."""
        self.check_years(column)
        problem = f"is not an age from 0 to {OLDEST_AGE:g} years (a spreadsheet may have turned a band into a date)."
        self.refuse((values < 0) | (values > OLDEST_AGE), column, f"{problem} Correct it.")
        return values

    def age_groups(self, column: str, sizes: str | None) -> Array | None:
        """Return the first age of each row's band if the column holds IARC's numbers for them, and otherwise None.

        `sizes` is the column of people or person-years, which helps to tell those numbers from the ages 1 to 18.
        """
        if self.holds_bands(column):
            return None
        numbers = self.numbers(column, blank=True)
        are_all_groups = np.isin(numbers, range(1, _IARC_UNKNOWN + 1)).all()
        if not (are_all_groups and len(set(numbers) - {_IARC_UNKNOWN}) == _IARC_OLDEST):
            return None

        if sizes and self._are_ages_of_children(numbers, sizes):
            text = f'The numbers in "{column}" are read as years of age.'
            self.notes.append(warn("age-groups", text, "If they number five-year bands, write 0-4."))
            return None
        text = f'The numbers in "{column}" are read as IARC\'s age groups: 1 is 0-4, 18 is 85+ and 19 is unknown.'
        self.notes.append(warn("age-groups", text, "If they are years of age, give them as age_from and age_to."))
        return np.where(numbers == _IARC_UNKNOWN, np.nan, 5 * (numbers - 1))

    def _are_ages_of_children(self, numbers: Array, sizes: str) -> bool:
        """Return whether the numbers of people suggest that the numbers 1 to 18 or 19 are years of age."""
        people = np.nan_to_num(self.numbers(sizes, blank=True))
        totals = np.bincount(numbers.astype(int), weights=people, minlength=_IARC_UNKNOWN + 1)
        # Children of 18 are about as many as those of other ages, and people of 85 or over are not.
        is_oldest_large = totals[_IARC_OLDEST] > totals.max() / 2
        # Cases can be of unknown age, but they have no population.
        has_unknown_age = _IARC_UNKNOWN in numbers and totals[_IARC_UNKNOWN] == 0
        return bool(is_oldest_large and not has_unknown_age)

    def sexes(self, column: str, male_code: str | int | None = None, *, both: bool = False) -> pd.Categorical:
        """Return ``male`` or ``female`` for each row, or ``both`` if that is allowed. A blank stays missing."""
        text_of_row, texts = self.distinct(column)
        words = [re.sub(r"^(\d+)[.,]0*$", r"\1", text) for text in texts]  # a spreadsheet's 1.0 is 1
        codes = {word for word in words if word.casefold() not in MISSING}
        sex_of_code = sex_of_codes(self, column, codes, male_code)

        allowed = (*SEXES, "both") if both else SEXES
        allowed_codes = {code: sex for code, sex in sex_of_code.items() if sex in allowed}
        sexes = [allowed_codes.get(key(word)) for word in words]
        is_unknown = np.array([word in codes and sex is None for word, sex in zip(words, sexes, strict=True)])
        self.refuse(is_unknown[text_of_row], column, unknown_sex_problem(self, codes, both=both))

        self.read_as(column, "sex")
        # A blank has the index -1, which the remainder turns into that of the last text, the empty one.
        return pd.Categorical(sexes, allowed).take(text_of_row % len(texts))

    def sizes(self, column: str, *, blank: bool = False) -> Array:
        """Return person-years, whose header must not state a multiple or another unit of time."""
        header = self.unit_text(column)
        if may_be_in_multiples(header):
            raise InputError(f'{self.source}: "{header}" is in multiples. Give plain numbers there.')
        self.check_years(column)
        return self.amounts(column, blank=blank)

    # Doses and their units

    def doses(
        self, column: str, unit: str | None, *, blank: bool = False, years: Array | None = None, meaning: str = "dose"
    ) -> Array:
        """Return doses in Gy. `years` is the length of each row's exposure, without which a rate gives no dose."""
        header = self.unit_text(column)
        if other_unit := re.search(_UNITS_OF_OTHER_EXPOSURES, header):
            raise InputError(
                f'{self.source}: "{header}" is in {other_unit[1]}, and a dose is in Gy. Give the column the '
                "name of its exposure, and use that in a term."
            )
        values = self.numbers(column, blank=blank)
        self.refuse(values < 0, column, "is negative. If it marks an unknown dose, leave it blank or remove the row.")

        gray = self.gray_of(column, unit, years)
        is_unit_stated = unit or self.stated_dose_unit(column) or self._column_of_units(column)
        if not is_unit_stated:
            self._question_high_doses(values, column)
        if np.any(gray[~np.isnan(gray)] != 1):
            self.notes.append(note("dose-converted", f'The doses in "{column}" of {self.name} were converted to Gy.'))

        doses = values * gray
        problem = f"is more than anyone survives. Is its unit right? Say with {argument('dose_unit')}."
        self.refuse(doses > _POSSIBLE_GRAY, column, problem)
        self.read_as(column, meaning, self._unit_in_words(column, unit))
        return doses

    def _question_high_doses(self, doses: Array, column: str) -> None:
        """Refuse, or warn of, doses without a stated unit that are too high to be likely in Gy."""
        question = f"Are the doses in mGy? Say with {argument('dose_unit')}."
        self.refuse(doses > _LIKELY_GRAY, column, f"is very high for Gy. {question}")
        highest = np.nanmax(doses, initial=0)
        if highest > _USUAL_GRAY:
            text = f'The doses in "{column}" reach {highest:g} and are read as Gy.'
            self.notes.append(warn("unit-doubtful", text, "Are they in mGy?"))

    def question_low_doses(self, doses: Array, column: str) -> None:
        """Warn if even the highest of these doses, in Gy, is so low that their unit may be wrong."""
        if 0 < np.nanmax(doses, initial=0) < _LOW_GRAY:
            question = f"Is its unit right? Say with {argument('dose_unit')}."
            self.notes.append(warn("unit-doubtful", f'No dose in "{column}" reaches 5 mGy.', question))

    def _unit_in_words(self, column: str, given: str | None) -> str:
        """Return the unit in which a column of doses was read, for the record."""
        if units_column := self._column_of_units(column):
            _, units = self.distinct(units_column)
            return listing(unit for unit in units if unit)

        stated = self.stated_dose_unit(column)
        # The user's unit comes first, unless the column is a rate, whose time only its header gives.
        if stated and stated.unit and (stated.unit.years or not given):
            words = usual_spelling(stated.text)
            if dose_unit(words) == stated.unit:
                return words
            return f"{words} per {stated.unit.years:g} year"
        return given or "Gy"

    def stated_dose_unit(self, column: str) -> StatedUnit | None:
        """Return what a column's header says of its unit, or else what a package's description of it does."""
        header = column
        if self.units.get(column):
            header = f"{column} ({self.units[column]})"
        return dose_unit_in_header(header) or dose_unit_in_description(self.descriptions.get(column, ""))

    def states_dose_unit(self, column: str) -> bool:
        """Return whether the file says anything of a column's unit of dose, beside it or in a column of units."""
        return bool(self.stated_dose_unit(column) or self.find("dose_unit"))

    def gray_of(self, column: str, given: str | None, years: Array | None = None) -> Array:
        """Return what turns a column into doses in Gy: one factor, or one for each row."""
        unit = self._one_dose_unit(column, given)
        units_column = self._column_of_units(column)
        # `per_years` is the time to which a dose rate refers, and NaN for a dose.
        gray, per_years = np.array(unit or DoseUnit(1.0), float)
        if units_column:
            gray, row_years = self._units_of_rows(column, units_column, unit, given)
            per_years = np.where(np.isnan(row_years), per_years, row_years)

        is_rate = ~np.isnan(per_years)
        if not is_rate.any():
            return np.asarray(gray)
        if years is None:
            raise InputError(
                f'{self.source}: "{self.unit_text(column)}" is a dose rate, and nothing says how long it lasted. Give '
                "the dose itself, or the start and the end of each exposure."
            )
        self.refuse(is_rate & ~(years > 0), column, "is a dose rate that lasts no time. Give its start and its end.")
        self.note_once(note("dose-converted", f'"{column}" in {self.name} is a rate, and is multiplied by its time.'))
        # dose = rate * (length of the exposure) / (time to which the rate refers)
        return np.asarray(gray * np.where(is_rate, years / per_years, 1))

    def _units_of_rows(
        self, column: str, units_column: str, common_unit: DoseUnit | None, given: str | None
    ) -> tuple[Array, Array]:
        """Return each row's unit in Gy, and its time in years if it is a rate. It must agree with a `common_unit`."""
        text_of_row, texts = self.distinct(units_column)
        units = np.array([dose_unit(text) or (np.nan, np.nan) for text in texts], float)
        gray, per_years = units[text_of_row].T

        has_dose = ~np.isnan(self.numbers(column, blank=True))
        self.refuse(np.isnan(gray) & has_dose, units_column, "is no unit of dose, such as Gy or mSv. Correct it.")
        if common_unit:
            origin = argument("dose_unit", given) if given else f'"{self.unit_text(column)}"'
            differs = ~np.isclose(gray, common_unit.gray)
            self.refuse(has_dose & differs, units_column, f"contradicts {origin}. Correct one.")
        return gray, per_years

    def _one_dose_unit(self, column: str, given: str | None) -> DoseUnit | None:
        """Return the unit that the user gave, or else the column's own. Prose never overrules the user."""
        stated = self.stated_dose_unit(column)
        user_overrules = given and column in self.descriptions
        if stated and stated.kind == "no dose" and not user_overrules:
            raise InputError(
                f'{self.source}: "{self._words_on_unit(column)}" is in a unit of another quantity than a dose, such as '
                "a dose-length product. Give the dose to the organ, in Gy or mGy."
            )
        if given:
            return self._unit_from_user(column, given, stated)
        if stated:
            return self._unit_from_file(column, stated)
        return None

    def _unit_from_user(self, column: str, given: str, stated: StatedUnit | None) -> DoseUnit:
        """Return the unit that the user gave, after comparing it with what the file states."""
        unit = given_dose_unit(given)
        if stated is None or stated.unit is None:
            return unit

        is_certain = stated.kind == "whole"
        if np.isclose(unit.gray, stated.unit.gray):
            if is_certain:  # "mGy" for a column in mGy a year leaves it a rate
                return unit._replace(years=unit.years or stated.unit.years)
            return unit

        words = self._words_on_unit(column)
        if is_certain and column not in self.descriptions:  # both are the user's own words
            raise InputError(f'{self.source}: "{words}" contradicts {argument("dose_unit", given)}. Correct one.')
        text = f'"{column}" in {self.name} is read in {given}, as was asked, though it is called "{words}".'
        self.note_once(warn("unit-doubtful", text))
        return unit

    def _unit_from_file(self, column: str, stated: StatedUnit) -> DoseUnit:
        """Return the unit that the file states, with a warning if it is known only from a part of its words."""
        words = self._words_on_unit(column)
        option = argument("dose_unit")
        if stated.unit is None:
            raise InputError(f'{self.source}: the unit of "{words}" cannot be told. Give it with {option}.')
        if stated.kind == "guess":
            guess = f'the unit of "{column}" is {stated.unit.gray:g} Gy'
            self.note_once(guessed(guess, words, self.name, f"{option} states it."))
        return stated.unit

    def _words_on_unit(self, column: str) -> str:
        """Return the words from which a column's unit is read: its header, or else its description."""
        header = self.unit_text(column)
        if dose_unit_in_header(header):
            return header
        return self.descriptions.get(column) or header

    def _column_of_units(self, column: str) -> str | None:
        """Return the column that gives, row by row, the unit of this one."""
        units_column = self.find("dose_unit")
        if units_column is None:
            return None
        if key(units_column) == "dose_unit":
            # This is the name that radepi writes, and it is about the column of dose alone.
            is_about_this = self.find("dose") in (None, column)
            return units_column if is_about_this else None
        # A column that is called only "unit" may hold wards or plants.
        _, texts = self.distinct(units_column)
        return units_column if any(map(dose_unit_in_header, texts)) else None

    # Labels

    def distinct_labels(self, role: str) -> list[str]:
        """Return the distinct values in the column with this role, or none if there is no such column."""
        column = self.find(role)
        if column is None:
            return []
        return labels_in(self, column)

    def only_label(self, role: str) -> str | None:
        """Return the one value of a column that says something of the whole file, if there is such a column."""
        self.refuse_several(role, "which cannot stand in one table. Keep the rows of one.")
        labels = self.distinct_labels(role)
        return labels[0] if labels else None

    def refuse_several(self, role: str, problem: str) -> None:
        """Refuse a sheet whose column with this role holds more than one value, in whatever case of letters."""
        labels = self.distinct_labels(role)
        if len({label.casefold() for label in labels}) > 1:
            raise InputError(f'{self.source}: "{self.find(role)}" holds {listing(labels)}, {problem}')


def labels_in(sheet: Sheet, column: str) -> list[str]:
    """Return the distinct labels that occur in a column."""
    return [str(label) for label in sheet.labels(column).remove_unused_categories().categories]


def may_be_in_multiples(header: str) -> bool:
    """Return whether a header hints that its numbers are thousands or other multiples.

    The multiple need not be one that can be told exactly: "10 thousand" cannot, and is no plain number either.
    """
    return bool(re.search(r"000|thousand|million|тыс|млн|千|万|10\^", header.casefold()) or multiple_in(header))


def ids_of(sheet: Sheet, column: str) -> Array:
    """Return a column of ids as text, with None for a blank. A spreadsheet's 17.0 is 17."""
    labels = sheet.labels(column)
    ids = [re.sub(r"^(\d+)\.0$", r"\1", str(label)) for label in labels.categories]
    # A blank has the code -1, and so takes the None at the end.
    return np.asarray(np.array([*ids, None], object)[labels.codes])
