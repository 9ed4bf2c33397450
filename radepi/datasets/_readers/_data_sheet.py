"""A sheet whose columns hold ages, sexes, doses and rates."""

import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, choose, either, listing, named, note, warn, within
from radepi._files import MISSING, Sheet, key, missing_column
from radepi.datasets._readers._words import (
    ALIASES,
    SEX_OF_WORD,
    gray_per,
    sex_in_prose,
    stated_dose_unit,
    stated_per,
)
from radepi.datasets._rows import naming_remedy
from radepi.models import GRAY, OLDEST_AGE, SEXES

# Without a stated unit, doses above the first are questioned and above the second refused; the third always is.
_USUAL_GRAY, _LIKELY_GRAY, _POSSIBLE_GRAY = 6.0, 20.0, 200.0

_LETTERS = (("h", "m"), ("h", "f"), ("m", "k"))  # for men and women: in Spanish, in French, in the Nordic languages


@dataclass
class DataSheet(Sheet):
    USUAL_NAMES = ALIASES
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
                    f'In "{column}" of {self.name}, 1 was read as male and 2 as female; {option} changes that.',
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
        return pd.Categorical([sex if sex in allowed else None for sex in read], allowed).take(codes % len(texts))

    def doses(self, column: str, unit: str | None, *, blank: bool = False) -> Array:
        """Doses in Gy, from the unit given or the one in the header."""
        if other := re.search(r"(?i)(?<![a-z])(wlm|ml|[km]?bq)(?![a-z])", self.unit_text(column)):
            raise InputError(
                f'{self.source}: "{self.unit_text(column)}" is in {other[1]}, and a dose is in Gy. Give the column the '
                "name of its exposure, and use that in a term."
            )
        values = self.numbers(column, blank=blank)
        self.refuse(values < 0, column, "is negative. If it marks an unknown dose, leave it blank or remove the row.")
        stated = self.dose_unit_of(column)
        if (by_row := self._gray_by_row(column, unit, stated)) is not None:
            values, unit, stated = values * by_row, "Gy", None
        if unit and stated and gray_per(unit) != GRAY.get(stated):
            given = argument("dose_unit", unit)
            raise InputError(f'{self.source}: "{self.unit_text(column)}" contradicts {given}. Correct one.')
        if not (unit or stated):
            self.refuse(
                values > _LIKELY_GRAY,
                column,
                f"is very high for Gy. Are the doses in mGy? Say with {argument('dose_unit')}.",
            )
            if np.nanmax(values, initial=0) > _USUAL_GRAY:
                self.notes.append(
                    warn(
                        "unit-doubtful",
                        f'The doses in "{column}" reach {np.nanmax(values):g} and are read as Gy. Are they in mGy?',
                    )
                )
        if (gray := gray_per(unit or stated or "Gy")) != 1 or (by_row is not None and np.any(by_row != 1)):
            self.notes.append(note("dose-converted", f'The doses in "{column}" of {self.name} were converted to Gy.'))
        values = values * gray
        self.refuse(
            values > _POSSIBLE_GRAY,
            column,
            f"is more than anyone survives. Is its unit right? Say with {argument('dose_unit')}.",
        )
        return values

    def dose_unit_of(self, column: str) -> str | None:
        """From its header, or from anywhere in a package's description of it."""
        return stated_dose_unit(self.unit_text(column)) or stated_dose_unit(self.descriptions.get(column, ""))

    def states_dose_unit(self, column: str) -> bool:
        return bool(stated_dose_unit(self.unit_text(column)) or self.find("dose_unit"))

    def gray_of(self, column: str, unit: str | None) -> Array:
        """The unit of a column of doses in Gy: one number, or one for each row."""
        stated = self.dose_unit_of(column)
        by_row = self._gray_by_row(column, unit, stated)
        return np.array(gray_per(unit or stated or "Gy")) if by_row is None else by_row

    def _gray_by_row(self, column: str, unit: str | None, stated: str | None) -> Array | None:
        """From a column of units. That which radepi writes is about the column called dose alone."""
        units = self.find("dose_unit")
        if units is None or (key(units) == "dose_unit" and column != self.find("dose") and self.find("dose")):
            return None
        codes, texts = self.distinct(units)
        gray: Array = np.array([GRAY.get(stated_dose_unit(text) or "", np.nan) for text in texts])[codes]
        filled = ~np.isnan(self.numbers(column, blank=True))
        if key(units) != "dose_unit" and np.isnan(gray[filled]).any():  # units of some other kind, such as wards
            return None
        self.refuse(np.isnan(gray) & filled, units, "is not Gy, cGy or mGy (or Sv, mSv). Correct it.")
        for other, source in ((unit, argument("dose_unit", unit)), (stated, f'"{self.unit_text(column)}"')):
            if other:
                self.refuse(filled & (gray != gray_per(other)), units, f"contradicts {source}. Correct one.")
        return gray

    def sex_in_title(self) -> str | None:
        """The one sex that the lines above the header name. What follows ``source=`` is the name of a file."""
        words = re.sub(r" source=.*", "", self.title).casefold()
        return sex_in_prose(words) or sex_in_prose(re.sub(r"\([^()]*\bsee\b[^()]*\)", "", words))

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
            text = f'The numbers in "{column}" are read as years of age. If they number five-year bands, write 0-4.'
            self.notes.append(warn("age-groups", text))
            return None
        text = f'The numbers in "{column}" are read as IARC\'s age groups: 1 is 0-4, 18 is 85+ and 19 is unknown.'
        self.notes.append(warn("age-groups", f"{text} If they are years of age, give them as age_from and age_to."))
        return np.where(numbers == 19, np.nan, 5 * (numbers - 1))

    def question_low_doses(self, doses: Array, column: str) -> None:
        if 0 < np.nanmax(doses, initial=0) < 0.005:
            self.notes.append(
                warn(
                    "unit-doubtful",
                    f'No dose in "{column}" reaches 5 mGy. Is its unit right? Say with {argument("dose_unit")}.',
                )
            )

    def _unit_labels(self) -> set[str]:
        units = [name for name in self.cells.columns if key(name) in ("unit", "uom", "unit_measure")]
        return {text for name in units for text in self.labels(name).remove_unused_categories().categories}

    def _says_counts(self, column: str | None) -> str | None:
        labels = self._unit_labels()
        if (
            labels
            and {key(label) for label in labels} <= {"nr", "number", "persons"}
            and not re.search("rate_|_rate", key(column))
        ):
            return str(min(labels))
        found = re.match(r"(?i)(table [\w.]+\W+)?(number of|anzahl|zahl der|nombre de|número de) \w+", self.title)
        return found[0] if found and not re.search(r"(?i)rate|ziffer|taux|tasa", self.title) else None

    def per(self, given: float | None, column: str | None = None) -> float:
        """The person-years that the rates refer to, from the option, the header or the title."""
        stated = (stated_per(self.unit_text(column)) if column else set()) or stated_per(self.title)
        if not stated and len(units := self._unit_labels()) == 1:
            stated = stated_per(*units)
        if not stated and (said := self._says_counts(column)):
            raise InputError(
                f'{self.source}: by "{said}", it holds counts, and not rates. Add a column "population", and name '
                f"that of the counts with {argument('columns', of='File', flag='column')}, as cases or as population."
            )
        if given is not None:
            if stated and given not in stated:
                raise InputError(
                    f"{self.source}: gives its rates per {min(stated):,.0f}, not per {given:,.0f}. Drop "
                    f"{argument('per')}, and give any column in another unit its own in its header."
                )
            if not stated and re.match(r"(?i)(table [\w.]+\W+)?(deaths|cases|registrations)\b(?!.*rate)", self.title):
                text = (
                    f"The title of {self.name} speaks of counts, and not of rates. Are its numbers rates per "
                    f"{given:,.0f}?"
                )
                self.notes += [each for each in [warn("unit-doubtful", text)] if each not in self.notes]
            return within(named("the rates' denominator", "per"), given, 1)
        below = " ".join([*self.remarks.values(), self.footer])
        stated = stated or stated_per(" ".join(re.findall(r"(?i)\brates (?:are )?(per [\d, ]+\d)", below)))
        if len(stated) != 1:
            raise InputError(
                f"{self.source}: per how many person-years are the rates? Give {argument('per', 1)}, 1000 or 100000, "
                + (f'or head the column "{key(column)}_per_1000", ' if column else "")
                + 'or put "per 1000" in a title line.'
            )
        return stated.pop()


def ids_of(sheet: Sheet, column: str) -> Array:
    """As text, and None where blank. A spreadsheet's 17.0 is 17."""
    labels = sheet.labels(column)
    ids = np.array([*(re.sub(r"^(\d+)\.0$", r"\1", str(each)) for each in labels.categories), None], object)
    return np.asarray(ids[labels.codes])
