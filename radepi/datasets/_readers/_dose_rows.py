"""The columns of a file of doses: when each dose came, to which organ, how fast, and how large it was."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, either, listing, named, no_effect, note, warn, within
from radepi._files import key, missing_column, read_years
from radepi.datasets._readers._dose_spreads import SPREAD_COLUMNS, read_spreads, spread_columns
from radepi.datasets._readers._organ_columns import may_be_further_dose, organ_columns, plain_dose_column
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._plain_words import guessed
from radepi.models import OLDEST_AGE, UNSTATED_ORGAN, is_organ, only_sex, organ_name

OF_A_DOSE = ("organ", "dose", "chronic", "duration", "exposure_year", *SPREAD_COLUMNS)
OF_A_PERSON = ("present_age", "diagnosis_age")
_RATES = {"acute": False, "chronic": True, "protracted": True}
_TRUTHS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
_PHOTONS = re.compile(r"photons?(_\w+)?|(gamma|x|x_?rays?|γ)(_rays?)?|co_?60|cs_?137")
_OTHER_RADIATIONS = re.compile(r"(alpha|beta|neutrons?|protons?|electrons?|α|β|ions?|tritium)(_\w+)?")
_NAMES_OF_RATES = ("dose_rate", "annual_dose")
_TAKEN_FOR_LENGTH = ("years", "dose_rate")
NAMES = {
    "exposure_year": (
        "exposure_date",
        "date_of_exposure",
        "scan_date",
        "date_of_scan",
        "exam_date",
        "study_date",
        "studydate",
        "exposure_year",
        "year_of_exposure",
        "year",
        "date",
    ),
    "birth_year": ("birth_date", "date_of_birth", "birthdate", "dob", "birth_year", "year_of_birth", "born"),
    "end_year": ("end_date", "end_year"),
    "diagnosis_year": ("diagnosis_date", "date_of_diagnosis", "diagnosis_year"),
    "radiation": ("radiation", "radiation_type", "type_of_radiation", "radiation_quality", "particle"),
    "end_age": ("end_age", "to_age"),
    "rate": ("rate", "exposure_rate", "dose_rate"),
    "present_year": ("present_date", "present_year", "current_year"),
    "present_age": ("present_age", "current_age"),
    "diagnosis_age": ("diagnosis_age", "age_at_diagnosis"),
}


@dataclass
class DoseRows:
    """`used` gathers the columns that were read, and `by_organ` the doses of a file with a column for each organ."""

    sheet: DataSheet
    used: set[str] = field(default_factory=set)
    date_order: str | None = None
    has_one_dose: bool = False  # a row has: the user said which column it is, or a column names its organ
    by_organ: dict[str, dict[str, Array]] = field(default_factory=dict)
    has_read_dates: bool = False
    dose_columns: list[str] = field(default_factory=list)  # in quotation marks

    def find(self, role: str) -> str | None:
        column = next(filter(None, map(self.sheet.find, NAMES.get(role, (role,)))), None)
        self.used |= {column} if column else set()
        return column

    def years(self, column: str, *, blank: bool = False) -> Array:
        """Return a column of years or of dates as decimal years."""
        years = self._calendar[0][column]
        self.sheet.refuse(np.isnan(years) & (not blank), column, "where a year or a date is needed. Fill it in.")
        self.sheet.refuse((years < 1800) | (years > 2300), column, "is not a year. Write all four digits.")
        # Beside a full date, a whole year stands for its middle.
        if self._calendar[1] and column not in self._calendar[1] and not (years % 1 > 0).any():
            self.sheet.notes.append(warn("whole-years", f'Each year in "{column}" is taken as its middle.'))
            return years + 0.5
        return years

    @cached_property
    def _calendar(self) -> tuple[dict[str, Array], list[str]]:
        """All the columns of years and dates, which settle the order of day and month together; and those of dates."""
        roles = ("birth_year", "exposure_year", "end_year", "present_year", "diagnosis_year")
        columns = [column for role in roles if (column := next(filter(None, map(self.sheet.find, NAMES[role])), None))]
        self.has_read_dates = True
        return read_years(self.sheet, columns, self.date_order, may_be_blank=columns)

    def ages(self, names: Sequence[str], birth_year: float | None) -> dict[str, Array]:
        sheet, age, born, year = (
            self.sheet,
            next(filter(None, map(self.find, names)), None),
            self.find("birth_year"),
            self.find("exposure_year"),
        )
        if birth_year is not None:
            within(named("the year of birth", "birth_year"), birth_year, 1800, 2300)
            if born or not year:
                why = f'"{born}" gives it' if born else f"{sheet.name} has no calendar years"
                sheet.notes.append(no_effect(argument("birth_year"), why))
        if age:
            ages = sheet.check_ages(sheet.numbers(age), age)
            sheet.read_as(age, "exposure age", "years")
            if year and (born or birth_year):
                with suppress(InputError):  # beside the ages, the calendar is only a check
                    calendar = self._calendar[0]
                    gaps = np.abs(calendar[year] - (calendar[born] if born else birth_year or 0) - ages)
                    if (gaps > 1.01).any():
                        place = sheet.place(int((gaps > 1.01).argmax()))
                        text = f'"{age}" is not "{year}" less the year of birth, as at {place}.'
                        sheet.notes.append(warn("doses-doubtful", f"{text} The age is used."))
            return {"exposure_age": ages}
        if not year:
            remedy = f"Name it with {_naming('exposure_age')}, or a date with {_naming('exposure_date')}"
            raise InputError(missing_column(sheet.source, "exposure_age", list(sheet.cells), remedy))
        if not born and birth_year is None:
            raise InputError(
                f'{sheet.source}: has calendar years but no ages. Add a column "birth_year", or give '
                f"{argument('birth_year')}."
            )
        when, births = self.years(str(year)), self.years(born) if born else np.full(len(sheet.cells), birth_year)
        if not born and year in self._calendar[1] and not (births % 1).any():
            births = births + 0.5
            sheet.notes.append(warn("whole-years", "The year of birth is taken as its middle."))
        sheet.refuse(
            (when < births) | (when > births + OLDEST_AGE), str(year), "is before birth, or past any life. Correct it."
        )
        sheet.read_as(born, "birth")
        sheet.read_as(year, "exposure date")
        sheet.notes.append(note("dose-timing", f'The age at each dose is "{year}" less the birth.'))
        return {"birth_year": births, "exposure_year": when, "exposure_age": when - births}

    def organs(self) -> dict[str, pd.Categorical]:
        sheet, likely = self.sheet, self._holding(is_organ)
        by_name = (name for name in likely if key(name) == "site" or {"organ", "tissue"} & set(key(name).split("_")))
        column = self.find("organ") or next(by_name, None)
        if column and column != self.find("organ"):
            sheet.notes.append(guessed("it names the organ with the dose", column, sheet.name, 'Call it "organ".'))
        if not column:
            for name in likely:
                text = f'The column "{name}" seems to hold organs, but every dose is taken as one to the whole body.'
                sheet.notes.append(warn("doses-doubtful", text, 'If the doses are to these, call it "organ".'))
            return {}
        self.used.add(column)
        sheet.read_as(column, "organ")
        labels = sheet.labels(column).remove_unused_categories()
        sheet.refuse(np.asarray(labels.isna()), column, 'where an organ is needed. Name it, or write "whole body".')
        return {"organ": labels}

    def _holding(self, is_such: Callable[[str], bool]) -> list[str]:
        """The unread columns of text in which most labels are such."""
        texts = (name for name in self.unread() if not holds_numbers(self.sheet.cells[name]))
        labels = {
            name: list(self.sheet.labels(name).categories[:200]) for name in texts if key(name) not in ("id", "sex")
        }
        return [name for name, own in labels.items() if own and 2 * sum(map(is_such, own)) >= len(own)]

    def rates(self, times: Mapping[str, Array]) -> dict[str, Array]:
        sheet = self.sheet
        found: dict[str, Array] = {}
        for role, words in (("rate", _RATES), ("chronic", _TRUTHS)):
            column = self.find(role)
            if role == "rate" and not column and not sheet.find("chronic"):
                column = next(iter(self._holding(lambda label: key(label) in _RATES)), None)
                if column:
                    self.used.add(column)
                    text = f'"{column}" in {sheet.name} is taken to say which doses are acute and which chronic.'
                    sheet.notes.append(warn("guessed", f'{text} If it does, call it "rate". If not, remove it.'))
            if column and role == "rate" and holds_numbers(sheet.cells[column]):
                self.used.remove(column)
            elif column:
                codes, texts = sheet.distinct(column)
                known = np.array([key(text) in words for text in texts])[codes]
                sheet.refuse(
                    ~known,
                    column,
                    f"is not {' or '.join(('acute', 'chronic') if role == 'rate' else ('yes', 'no'))}. Correct it.",
                )
                is_chronic = np.array([words.get(key(text), False) for text in texts])[codes]
                sheet.refuse(is_chronic != found.get("chronic", is_chronic), column, 'contradicts "rate". Correct one.')
                found["chronic"], marks = is_chronic, column
                sheet.read_as(column, "acute or chronic")
        if durations := self._durations(times["exposure_age"]):
            years, column = self._one_duration(durations), next(iter(durations))
            if "chronic" in found:
                problem = f'contradicts "{column}", by which the dose is protracted. Correct one.'
                sheet.refuse((years > 0) & ~found["chronic"], marks, problem)
            text = f'Each dose is spread evenly over the years that "{column}" gives it.'
            sheet.notes.append(note("dose-timing", text))
            found["duration"] = years
        return found

    def _durations(self, ages: Array) -> dict[str, Array]:
        """Return the years that each dose lasts by each column that tells, with NaN for a blank."""
        sheet, durations = self.sheet, {}
        starts: dict[str, Array | float] = {"end_age": ages, "duration": 0.0}
        if (year := self.find("exposure_year")) and self.find("end_year"):
            starts["end_year"] = self.years(year)
        for role, start in starts.items():
            if column := self.find(role):
                sheet.check_years(column)
                ends = self.years(column, blank=True) if role == "end_year" else sheet.amounts(column, blank=True)
                durations[column] = years = ends - start
                sheet.read_as(column, role.replace("_", " "))
                problem = "ends the dose before it starts, or past any life. Correct it."
                sheet.refuse((years < 0) | (ages + years > OLDEST_AGE), column, problem)
        return durations

    def _one_duration(self, durations: Mapping[str, Array]) -> Array:
        """Each column fills the blanks of those before it. Whole years may differ by one through rounding."""
        (first, years), *others = durations.items()
        for column, own in others:
            self.sheet.refuse(np.abs(own - years) > 1, column, f'contradicts "{first}". Correct one.')
            years = np.where(np.isnan(years), own, years)
        return np.nan_to_num(years)

    def doses(self, unit: str | None, exposure: str | None, years: Array | None) -> dict[str, Array]:
        """`years` is how long each dose lasted, if the file says."""
        sheet = self.sheet
        has_one_column = exposure or self.has_one_dose
        plain = None if has_one_column else plain_dose_column(sheet)
        free = [name for name in self.unread() if name not in spread_columns(sheet).values()]
        if has_one_column or not (organs := organ_columns(sheet, free, plain)):
            return self._dose_column(self._one_dose_column(exposure), unit, exposure, years)
        if absolute := spread_columns(sheet).keys() & {"dose_sd", "dose_low", "dose_high"}:
            column = spread_columns(sheet)[min(absolute)]
            raise InputError(f'{sheet.source}: "{column}" cannot be that of every organ. Give each organ its own row.')
        for column, organ in (organs | ({plain: UNSTATED_ORGAN} if plain else {})).items():
            if organ in self.by_organ:
                raise InputError(f'{sheet.source}: two columns hold the dose to the {organ}. Remove "{column}".')
            self.by_organ[organ] = self._dose_column(column, unit, None, years, blank=True)
        sheet.notes.append(
            note("layout", f"{sheet.name} has a column of doses for each of: {listing(organs.values(), 40)}.")
        )
        return {"organ": np.full(len(sheet.cells), UNSTATED_ORGAN), "dose": np.zeros(len(sheet.cells))}

    def _one_dose_column(self, exposure: str | None) -> str:
        sheet = self.sheet
        rates = (name for name in sheet.cells if key(name) in _NAMES_OF_RATES and _is_per_time(sheet, name))
        if column := (exposure and sheet.find(exposure)) or sheet.find("dose") or next(rates, None):
            return column
        remedy = f"Name it with {_naming('dose')}"
        if organ := self.find("organ"):
            remedy += f'. For a file with a column for each organ, remove "{organ}"'
        raise InputError(missing_column(sheet.source, "dose", list(sheet.cells), remedy))

    def _count_blanks(self, sexes: Array | None) -> None:
        """A blank may be a dose that is unknown, unless people of that sex have no model of the organ."""
        counts = {}
        for organ, doses in self.by_organ.items():
            has_organ = (
                True if sexes is None or not only_sex(organ_name(organ)) else sexes == only_sex(organ_name(organ))
            )
            if organ != UNSTATED_ORGAN and (count := int((np.isnan(doses["dose"]) & has_organ).sum())):
                counts[organ] = count
        if counts:
            blanks = listing((f"{organ} ({count:,})" for organ, count in counts.items()), 40)
            text = f"Blanks in {self.sheet.name} count as no dose: {blanks}."
            self.sheet.notes.append(warn("doses-absent", text, "If a dose is unknown, the risk is too low."))

    def stacked(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each dose. In a column for an organ, a blank is someone who has no such dose."""
        if not self.by_organ:
            return frame
        self._count_blanks(np.asarray(frame["sex"]) if "sex" in frame else None)
        parts = [frame.assign(organ=organ, **doses) for organ, doses in self.by_organ.items()]
        rows = pd.concat(parts).dropna(subset="dose").sort_index(kind="stable")
        is_empty = ~frame.index.isin(rows.index)
        if is_empty.any():
            raise InputError(f"{self.sheet.place(int(is_empty.argmax()))}: has no dose to any organ. Fill one in.")
        return rows.reset_index(drop=True)

    def radiation(self) -> None:
        """The models are of photons. Another radiation has another effect, which only the user can allow for."""
        column = self.find("radiation") or next(iter(self._holding(lambda label: _is_radiation(key(label)))), None)
        if column is None:
            return
        self.used.add(column)
        labels = [label for label in self.sheet.distinct(column)[1] if label]
        if others := [label for label in labels if not _PHOTONS.fullmatch(key(label))]:
            text = (
                f'"{column}" in {self.sheet.name} has {listing(others)}, but the published models are for '
                "photons, and no weighting factor is applied."
            )
            self.sheet.notes.append(warn("dose-differs", text, "Give doses that are weighted already, in Sv."))

    def _dose_column(
        self, column: str, unit: str | None, exposure: str | None, years: Array | None, *, blank: bool = False
    ) -> dict[str, Array]:
        sheet, spreads = self.sheet, spread_columns(self.sheet)
        meaning = "organ doses" if blank and column != plain_dose_column(sheet) else "dose"
        self.dose_columns.append(f'"{column}"')
        self.used |= {column, *spreads.values(), self.find("dose_unit") or column}
        if exposure and (unit or sheet.stated_dose_unit(column) or sheet.find("dose_unit")):
            raise InputError(
                f"{sheet.source}: the model takes {exposure} in its own unit, not in Gy. Give that, with no unit."
            )
        if exposure:
            doses = sheet.amounts(column, blank=bool(spreads))
            sheet.read_as(column, exposure)
        else:
            years = self._one_year_each(column) if years is None else years
            self._question_short_rate(column)
            doses = sheet.doses(column, unit, blank=blank or bool(spreads), years=years, meaning=meaning)
        if not spreads:
            return {"dose": doses}
        return read_spreads(
            sheet, column, doses, np.ones(()) if exposure else sheet.gray_of(column, unit, years), years
        )

    def _question_short_rate(self, column: str) -> None:
        stated = self.sheet.stated_dose_unit(column)
        if stated and stated.unit and stated.unit.years and stated.unit.years < 1 / 400:  # under a day
            text = f'"{column}" is taken to last day and night, for 8,766 hours a year. A working year has about 2,000.'
            self.sheet.notes.append(warn("doses-doubtful", text, "For a worker, give the dose a year."))

    def _one_year_each(self, column: str) -> Array | None:
        """Return a year for each row, if the doses are per year and nothing says how long they lasted."""
        stated = self.sheet.stated_dose_unit(column)
        if not (stated and stated.unit and stated.unit.years == 1):
            return None
        text = f'"{column}" in {self.sheet.name} is a rate, and each row is taken to last one year.'
        self.sheet.notes.append(warn("doses-doubtful", text, 'For a longer exposure, add its "duration".'))
        return np.ones(len(self.sheet.cells))

    def frame(
        self, age_names: Sequence[str], birth_year: float | None, unit: str | None, exposure: str | None
    ) -> pd.DataFrame:
        times = self.ages(age_names, birth_year)
        organs, lengths = self.organs(), self.rates(times)
        self.has_one_dose |= bool(organs)
        self.radiation()
        frame = pd.DataFrame({**times, **organs, **self.doses(unit, exposure, lengths.get("duration")), **lengths})
        for column in self.unread():
            if key(column) in _TAKEN_FOR_LENGTH:
                why = 'a dose is acute unless it has a "duration", or "chronic" as its "rate"'
            elif not exposure and may_be_further_dose(self.sheet, column):
                why = f"the doses are those in {listing(self.dose_columns, 3)}"
            else:
                continue
            self.sheet.notes.append(no_effect(f'The column "{column}"', why))
            self.used.add(column)
        return frame

    def unread(self) -> list[str]:
        return [name for name in self.sheet.cells.columns if name not in self.used]

    def marked(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`has` names what would be lost if the ages and the doses were taken alone."""
        if self.date_order and not self.has_read_dates:
            self.sheet.notes.append(no_effect(argument("date_order"), f"no date of {self.sheet.name} is used"))
        frame = self.stacked(frame)
        several = "organ" in frame and len({organ_name(each) for each in pd.unique(frame["organ"])}) > 1
        has = {"organs": several, "factors": "distribution" in frame}
        has |= {
            name: own in frame and frame[own].any() for name, own in (("chronic", "chronic"), ("years", "duration"))
        }
        frame.attrs |= {"notes": self.sheet.notes, "has": tuple(name for name, found in has.items() if found)}
        return frame


def _is_per_time(sheet: DataSheet, column: str) -> bool:
    stated = sheet.stated_dose_unit(column)
    return bool(stated and stated.unit and stated.unit.years)


def _naming(role: str) -> str:
    return either(f'File(..., columns={{"{role}": ...}})', f"--column {role}=NAME")


def _is_radiation(word: str) -> bool:
    return bool(_PHOTONS.fullmatch(word) or _OTHER_RADIATIONS.fullmatch(word)) and word != "x"


def holds_numbers(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column))
