"""A sheet whose columns hold ages, sexes, doses and rates."""

import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, choose, either, listing, note, warn
from radepi._files import MISSING, Sheet, key, missing_column
from radepi.datasets._rows import naming_remedy
from radepi.datasets._sheets._plain_words import guessed
from radepi.datasets._sheets._words import ALIASES, SEX_OF_WORD
from radepi.models import (
    OLDEST_AGE,
    SEXES,
    DoseUnit,
    Stated,
    dose_unit,
    dose_unit_in_description,
    dose_unit_in_header,
    given_dose_unit,
    multiple_in,
    usual_spelling,
)

# Without a stated unit, doses above the first are questioned and above the second refused; the third always is.
_USUAL_GRAY, _LIKELY_GRAY, _POSSIBLE_GRAY = 6.0, 20.0, 200.0

_LETTERS = (("h", "m"), ("h", "f"), ("m", "k"))  # for men and women: in Spanish, in French, in the Nordic languages


@dataclass
class DataSheet(Sheet):
    USUAL_NAMES = ALIASES
    OF_CODES = ("cause", "site", "endpoint", "icd", "event")
    WORDS = (*SEX_OF_WORD, "лет", "歳", "岁", "以上")

    renamable: bool = False  # whether options can name its columns

    def _absent(self, role: str, name: str | None) -> NoReturn:
        if name is None and (self.renamable or role == "rate"):
            raise InputError(missing_column(self.source, role, list(self.cells.columns), naming_remedy(role)))
        super()._absent(role, name)

    def check_years(self, column: str) -> None:
        words = r"(?<![a-z])(second|minute|hour|day|week|month|wk|mth|mo)s?(?![a-z])|[(\[](s|min|h|d)[)\]]"
        if re.search(words, self.unit_text(column).casefold()):
            raise InputError(f'{self.source}: "{self.unit_text(column)}" is not in years. Give it in years.')

    def check_ages(self, values: Array, column: str) -> Array:
        self.check_years(column)
        problem = f"is not an age from 0 to {OLDEST_AGE:g} years (a spreadsheet may have turned a band into a date)."
        self.refuse((values < 0) | (values > OLDEST_AGE), column, f"{problem} Correct it.")
        return values

    def sexes(self, column: str, male_code: str | int | None = None, *, both: bool = False) -> pd.Categorical:
        """``male`` or ``female``, and ``both`` if that is allowed; missing where blank."""
        codes, texts = self.distinct(column)
        words = [re.sub(r"^(\d+)[.,]0*$", r"\1", text) for text in texts]
        present = {word for word in words if word.casefold() not in MISSING}
        meaning, option = dict(SEX_OF_WORD), either("male_code=", f"--male-code {self.name}=CODE")
        letters = {key(word) for word in present if SEX_OF_WORD.get(key(word)) != "both"}
        mujeres = letters == {"m"} and key(column) == "sexo"
        if male_code is not None:
            # In a file of women alone, the code for men does not occur.
            women_only = len(present) == 1 and (mujeres or not any(key(word) in SEX_OF_WORD for word in present))
            male = str(male_code) if women_only else choose(f'code in "{column}"', str(male_code), sorted(present))
            others = present - {male}
            meaning = {key(male): "male"} | ({key(*others): "female"} if len(others) == 1 else {})
        elif mujeres:
            raise InputError(
                f'{self.source}: "M" in "{column}" could be masculino or mujeres. Give {option}, as H or M.'
            )
        elif pair := next((each for each in _LETTERS if set(each) == letters), None):
            meaning |= dict(zip(pair, SEXES, strict=True))
        elif present == {"1", "2"}:
            meaning = {"1": "male", "2": "female"}
            self.notes.append(
                warn(
                    "sex-codes",
                    f'In "{column}" of {self.name}, 1 was read as male and 2 as female.',
                    f"{option} changes that.",
                )
            )
        allowed = (*SEXES, "both") if both else SEXES
        read = [meaning.get(key(word)) for word in words]
        unknown = np.array([word in present and sex not in allowed for word, sex in zip(words, read, strict=True)])
        problem = "is not male or female. Write the words, and remove any totals."
        if all(word.isdigit() for word in present) and len(present) > 2:
            words_allowed = "male, female and both" if both else "male and female, and remove any totals"
            problem = f"is one of {len(present)} codes for sex, which cannot be told apart. Write {words_allowed}."
        elif all(word.isdigit() for word in present):
            remedy = f"Write male and female, or give the code for men with {option}, even if the file has no men."
            problem = f"is an ambiguous code for sex. {remedy}"
        self.refuse(unknown[codes], column, problem)
        self.read_as(column, "sex")
        return pd.Categorical([sex if sex in allowed else None for sex in read], allowed).take(codes % len(texts))

    def sizes(self, column: str, *, blank: bool = False) -> Array:
        """Return person-years, whose header must not state a multiple or another unit of time."""
        header = self.unit_text(column)
        if may_be_in_multiples(header):
            raise InputError(f'{self.source}: "{header}" is in multiples. Give plain numbers there.')
        self.check_years(column)
        return self.amounts(column, blank=blank)

    def doses(
        self, column: str, unit: str | None, *, blank: bool = False, years: Array | None = None, meaning: str = "dose"
    ) -> Array:
        """Return doses in Gy. `years` is the length of each row's exposure, without which a rate gives no dose."""
        if other := re.search(r"(?i)(?<![a-z])(wlm|ml|[km]?bq)(?![a-z])", self.unit_text(column)):
            raise InputError(
                f'{self.source}: "{self.unit_text(column)}" is in {other[1]}, and a dose is in Gy. Give the column the '
                "name of its exposure, and use that in a term."
            )
        values = self.numbers(column, blank=blank)
        self.refuse(values < 0, column, "is negative. If it marks an unknown dose, leave it blank or remove the row.")
        gray = self.gray_of(column, unit, years)
        if not (unit or self.stated_dose_unit(column) or self._units_by_row(column)):
            question = f"Are the doses in mGy? Say with {argument('dose_unit')}."
            self.refuse(values > _LIKELY_GRAY, column, f"is very high for Gy. {question}")
            if (highest := np.nanmax(values, initial=0)) > _USUAL_GRAY:
                text = f'The doses in "{column}" reach {highest:g} and are read as Gy.'
                self.notes.append(warn("unit-doubtful", text, "Are they in mGy?"))
        if np.any(gray[~np.isnan(gray)] != 1):
            self.notes.append(note("dose-converted", f'The doses in "{column}" of {self.name} were converted to Gy.'))
        values = values * gray
        problem = f"is more than anyone survives. Is its unit right? Say with {argument('dose_unit')}."
        self.refuse(values > _POSSIBLE_GRAY, column, problem)
        self.read_as(column, meaning, self._unit_in_words(column, unit))
        return values

    def _unit_in_words(self, column: str, given: str | None) -> str:
        if units := self._units_by_row(column):
            return listing(text for text in self.distinct(units)[1] if text)
        stated = self.stated_dose_unit(column)
        if stated and stated.unit and (stated.unit.years or not given):
            words = usual_spelling(stated.text)
            return words if dose_unit(words) == stated.unit else f"{words} per {stated.unit.years:g} year"
        return given or "Gy"

    def stated_dose_unit(self, column: str) -> Stated | None:
        """Return what a column's header says of its unit, or else what a package's description of it does."""
        in_header = dose_unit_in_header(f"{column} ({self.units[column]})" if self.units.get(column) else column)
        return in_header or dose_unit_in_description(self.descriptions.get(column, ""))

    def states_dose_unit(self, column: str) -> bool:
        return bool(self.stated_dose_unit(column) or self.find("dose_unit"))

    def gray_of(self, column: str, given: str | None, years: Array | None = None) -> Array:
        """Return what turns a column into doses in Gy: one factor, or one for each row."""
        unit, by_row = self._one_dose_unit(column, given), self._units_by_row(column)
        gray, per_years = np.array(unit or DoseUnit(1.0), float)
        if by_row:
            units, (codes, texts) = by_row, self.distinct(by_row)
            own = np.array([dose_unit(text) or (np.nan, np.nan) for text in texts], float)[codes]
            is_filled = ~np.isnan(self.numbers(column, blank=True))
            self.refuse(np.isnan(own[:, 0]) & is_filled, units, "is no unit of dose, such as Gy or mSv. Correct it.")
            if unit:
                source = argument("dose_unit", given) if given else f'"{self.unit_text(column)}"'
                self.refuse(is_filled & ~np.isclose(own[:, 0], gray), units, f"contradicts {source}. Correct one.")
            gray, per_years = own[:, 0], np.where(np.isnan(own[:, 1]), per_years, own[:, 1])
        is_rate = ~np.isnan(per_years)
        if not is_rate.any():
            return np.asarray(gray)
        if years is None:
            raise InputError(
                f'{self.source}: "{self.unit_text(column)}" is a dose rate, and nothing says how long it lasted. Give '
                "the dose itself, or the start and the end of each exposure."
            )
        self.refuse(is_rate & ~(years > 0), column, "is a dose rate that lasts no time. Give its start and its end.")
        self._note_once(note("dose-converted", f'"{column}" in {self.name} is a rate, and is multiplied by its time.'))
        return np.asarray(gray * np.where(is_rate, years / per_years, 1))

    def _one_dose_unit(self, column: str, given: str | None) -> DoseUnit | None:
        """Return the unit that the user gave, or else the column's own. Prose never overrules the user."""
        stated, option = self.stated_dose_unit(column), argument("dose_unit")
        words = self.descriptions.get(column) if not dose_unit_in_header(self.unit_text(column)) else None
        words = words or self.unit_text(column)
        if stated and stated.kind == "no dose" and not (given and column in self.descriptions):
            raise InputError(
                f'{self.source}: "{words}" is in a unit of another quantity than a dose, such as a dose-length '
                "product. Give the dose to the organ, in Gy or mGy."
            )
        if given:
            unit = given_dose_unit(given)
            if stated is None or stated.unit is None:
                return unit
            if stated.kind == "whole" and np.isclose(unit.gray, stated.unit.gray):
                return unit._replace(years=unit.years or stated.unit.years)
            if stated.kind == "whole" and column not in self.descriptions:  # both are the user's own words
                raise InputError(f'{self.source}: "{words}" contradicts {argument("dose_unit", given)}. Correct one.')
            if not np.isclose(unit.gray, stated.unit.gray):
                text = f'"{column}" in {self.name} is read in {given}, as was asked, though it is called "{words}".'
                self._note_once(warn("unit-doubtful", text))
            return unit
        if stated and stated.unit is None:
            raise InputError(f'{self.source}: the unit of "{words}" cannot be told. Give it with {option}.')
        if stated and stated.kind == "guess":
            size = f"{stated.unit.gray:g} Gy" if stated.unit else ""
            self._note_once(guessed(f'the unit of "{column}" is {size}', words, self.name, f"{option} states it."))
        return stated.unit if stated else None

    def _note_once(self, remark: Note) -> None:
        self.notes += [] if remark in self.notes else [remark]

    def _units_by_row(self, column: str) -> str | None:
        """Return the column of units that is about this one. That which radepi writes is about dose alone."""
        units = self.find("dose_unit")
        if units is None or (key(units) == "dose_unit" and column != self.find("dose") and self.find("dose")):
            return None
        # A column that is called only "unit" may hold wards or plants.
        is_of_doses = key(units) == "dose_unit" or any(map(dose_unit_in_header, self.distinct(units)[1]))
        return units if is_of_doses else None

    def distinct_labels(self, role: str) -> list[str]:
        """The values in the column with this role, if there is one."""
        column = self.find(role)
        return (
            []
            if column is None
            else [str(label) for label in self.labels(column).remove_unused_categories().categories]
        )

    def only_label(self, role: str) -> str | None:
        """For a column that says something of the whole file."""
        self.refuse_several(role, "which cannot stand in one table. Keep the rows of one.")
        return next(iter(self.distinct_labels(role)), None)

    def refuse_several(self, role: str, problem: str) -> None:
        if len({label.casefold() for label in self.distinct_labels(role)}) > 1:
            raise InputError(
                f'{self.source}: "{self.find(role)}" holds {listing(self.distinct_labels(role))}, {problem}'
            )

    def age_groups(self, column: str, sizes: str | None) -> Array | None:
        """IARC numbers five-year bands 1 to 18, and unknown age 19. Each row's first age, if that is what these are."""
        if self.holds_bands(column):
            return None
        numbers = self.numbers(column, blank=True)
        if not (np.isin(numbers, range(1, 20)).all() and len(set(numbers) - {19}) == 18):
            return None
        people = np.nan_to_num(self.numbers(sizes, blank=True)) if sizes else None
        totals = None if people is None else np.bincount(numbers.astype(int), people, 20)
        # Children of 18 are about as many as those of other ages, and people of 85 or over are not.
        if totals is not None and totals[18] > totals.max() / 2 and not (19 in numbers and totals[19] == 0):
            text = f'The numbers in "{column}" are read as years of age.'
            self.notes.append(warn("age-groups", text, "If they number five-year bands, write 0-4."))
            return None
        text = f'The numbers in "{column}" are read as IARC\'s age groups: 1 is 0-4, 18 is 85+ and 19 is unknown.'
        self.notes.append(warn("age-groups", text, "If they are years of age, give them as age_from and age_to."))
        return np.where(numbers == 19, np.nan, 5 * (numbers - 1))

    def question_low_doses(self, doses: Array, column: str) -> None:
        if 0 < np.nanmax(doses, initial=0) < 0.005:
            self.notes.append(
                warn(
                    "unit-doubtful",
                    f'No dose in "{column}" reaches 5 mGy.',
                    f"Is its unit right? Say with {argument('dose_unit')}.",
                )
            )


def may_be_in_multiples(header: str) -> bool:
    """Not only those that can be told exactly: "10 thousand" is none of them, and is no plain number either."""
    return bool(re.search(r"000|thousand|million|тыс|млн|千|万|10\^", header.casefold()) or multiple_in(header))


def ids_of(sheet: Sheet, column: str) -> Array:
    """As text, and None where blank. A spreadsheet's 17.0 is 17."""
    labels = sheet.labels(column)
    ids = np.array([*(re.sub(r"^(\d+)\.0$", r"\1", str(each)) for each in labels.categories), None], object)
    return np.asarray(ids[labels.codes])
