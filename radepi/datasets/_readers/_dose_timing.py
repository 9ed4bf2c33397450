"""When each dose of a file came, whether it was acute or chronic, and how long it lasted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from radepi._core import Array, InputError, argument, named, no_effect, note, warn, within
from radepi._files import key, missing_column
from radepi.datasets._readers._dose_file import EARLIEST_YEAR, LATEST_YEAR, DoseFile, holds_numbers, how_to_name
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import OLDEST_AGE

# Whether a dose is chronic, by the word in a column "rate" and by that in a column "chronic".
_RATES = {"acute": False, "chronic": True, "protracted": True}
_TRUTHS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)

# An age in whole years may differ by one year from the difference of two calendar years.
_ROUNDING_OF_AGE = 1.01


def exposure_times(file: DoseFile, age_names: Sequence[str], birth_year: float | None) -> dict[str, Array]:
    """Return the age at each dose: from a column with one of the `age_names`, or else from the calendar.

    In the second case the years of birth and of exposure are returned too.
    """
    sheet = file.sheet
    age_column = None
    for name in age_names:
        age_column = age_column or file.find(name)
    birth_column = file.find("birth_year")
    year_column = file.find("exposure_year")
    if birth_year is not None:
        _check_birth_year(sheet, birth_year, birth_column, year_column)

    if age_column:
        ages = sheet.check_ages(sheet.numbers(age_column), age_column)
        sheet.read_as(age_column, "exposure age", "years")
        if year_column:
            with suppress(InputError):  # beside the ages, the calendar is only a check
                _compare_with_calendar(file, ages, age_column, year_column, birth_year)
        return {"exposure_age": ages}

    if not year_column:
        remedy = f"Name it with {how_to_name('exposure_age')}, or a date with {how_to_name('exposure_date')}"
        raise InputError(missing_column(sheet.source, "exposure_age", list(sheet.cells), remedy))
    return _times_from_calendar(file, year_column, birth_column, birth_year)


def _check_birth_year(sheet: DataSheet, birth_year: float, birth_column: str | None, year_column: str | None) -> None:
    """Refuse a year of birth that is no year, and warn of one that the file has no use for."""
    within(named("the year of birth", "birth_year"), birth_year, EARLIEST_YEAR, LATEST_YEAR)
    if birth_column:
        sheet.notes.append(no_effect(argument("birth_year"), f'"{birth_column}" gives it'))
    elif not year_column:
        sheet.notes.append(no_effect(argument("birth_year"), f"{sheet.name} has no calendar years"))


def _compare_with_calendar(
    file: DoseFile, ages: Array, age_column: str, year_column: str, birth_year: float | None
) -> None:
    """Warn of an age that is not the year of exposure less the year of birth, if that is known."""
    births: Array | float
    if birth_column := file.find("birth_year"):
        births = file.calendar.years[birth_column]
    elif birth_year:
        births = birth_year
    else:
        return

    disagrees = np.abs(file.calendar.years[year_column] - births - ages) > _ROUNDING_OF_AGE
    if disagrees.any():
        place = file.sheet.place(int(disagrees.argmax()))
        text = f'"{age_column}" is not "{year_column}" less the year of birth, as at {place}. The age is used.'
        file.sheet.notes.append(warn("doses-doubtful", text))


def _times_from_calendar(
    file: DoseFile, year_column: str, birth_column: str | None, birth_year: float | None
) -> dict[str, Array]:
    """Return the decimal years of birth and of each dose, and the age at the dose, which is their difference."""
    sheet = file.sheet
    if not birth_column and birth_year is None:
        raise InputError(
            f'{sheet.source}: has calendar years but no ages. Add a column "birth_year", or give '
            f"{argument('birth_year')}."
        )

    years = file.years(year_column)
    if birth_column:
        births = file.years(birth_column)
    else:
        births = np.full(len(sheet.cells), birth_year)
        # Beside a full date, a whole year stands for its middle.
        if year_column in file.calendar.date_columns and not (births % 1).any():
            births = births + 0.5
            sheet.notes.append(warn("whole-years", "The year of birth is taken as its middle."))

    is_impossible = (years < births) | (years > births + OLDEST_AGE)
    sheet.refuse(is_impossible, year_column, "is before birth, or past any life. Correct it.")
    sheet.read_as(birth_column, "birth")
    sheet.read_as(year_column, "exposure date")
    sheet.notes.append(note("dose-timing", f'The age at each dose is "{year_column}" less the birth.'))
    return {"birth_year": births, "exposure_year": years, "exposure_age": years - births}


def protraction(file: DoseFile, ages: Array) -> dict[str, Array]:
    """Return whether each dose is ``chronic``, and its ``duration`` in years, as far as the file says."""
    sheet = file.sheet
    columns = {}
    is_chronic, chronic_column = _chronic_doses(file)
    if is_chronic is not None:
        columns["chronic"] = is_chronic

    durations = _durations(file, ages)
    if not durations:
        return columns
    years = _merged_durations(sheet, durations)
    duration_column = next(iter(durations))
    if is_chronic is not None:
        problem = f'contradicts "{duration_column}", by which the dose is protracted. Correct one.'
        sheet.refuse((years > 0) & ~is_chronic, chronic_column, problem)
    text = f'Each dose is spread evenly over the years that "{duration_column}" gives it.'
    sheet.notes.append(note("dose-timing", text))
    columns["duration"] = years
    return columns


def _chronic_doses(file: DoseFile) -> tuple[Array | None, str]:
    """Return a mask of the chronic doses and the column that marks them, or None and "" if no column does."""
    sheet = file.sheet
    by_rate = None
    rate_column = _rate_column(file)
    if rate_column:
        by_rate = _read_marks(sheet, rate_column, _RATES, "acute or chronic")
        sheet.read_as(rate_column, "acute or chronic")

    chronic_column = file.find("chronic")
    if not chronic_column:
        return by_rate, rate_column or ""
    is_chronic = _read_marks(sheet, chronic_column, _TRUTHS, "yes or no")
    if by_rate is not None:
        sheet.refuse(is_chronic != by_rate, chronic_column, 'contradicts "rate". Correct one.')
    sheet.read_as(chronic_column, "acute or chronic")
    return is_chronic, chronic_column


def _rate_column(file: DoseFile) -> str | None:
    """Return the column that says "acute" or "chronic": by its name, or else, with a warning, by its labels."""
    sheet = file.sheet
    column = file.find("rate")
    if column and holds_numbers(sheet.cells[column]):
        file.used.remove(column)  # it holds dose rates, which may yet be read as the doses
        return None
    if column or sheet.find("chronic"):
        return column

    likely_columns = file.unread_holding(lambda label: key(label) in _RATES)
    if not likely_columns:
        return None
    column = likely_columns[0]
    file.used.add(column)
    text = f'"{column}" in {sheet.name} is taken to say which doses are acute and which chronic.'
    sheet.notes.append(warn("guessed", f'{text} If it does, call it "rate". If not, remove it.'))
    return column


def _read_marks(sheet: DataSheet, column: str, truth_of_word: Mapping[str, bool], expected: str) -> Array:
    """Return True or False for each row, by its word. `expected` names the words in the error for any other."""
    is_known = sheet.marked(column, lambda text: key(text) in truth_of_word)
    sheet.refuse(~is_known, column, f"is not {expected}. Correct it.")
    return sheet.marked(column, lambda text: truth_of_word.get(key(text)))


def _durations(file: DoseFile, ages: Array) -> dict[str, Array]:
    """Return the years that each dose lasts by each column that tells, with NaN for a blank."""
    sheet = file.sheet
    # Each such column holds an end, and the duration is that end less its own kind of start.
    starts: dict[str, Array | float] = {"end_age": ages, "duration": 0.0}
    year_column = file.find("exposure_year")
    if year_column and file.find("end_year"):
        starts["end_year"] = file.years(year_column)

    durations = {}
    for role, start in starts.items():
        column = file.find(role)
        if not column:
            continue
        sheet.check_years(column)
        read = file.years if role == "end_year" else sheet.amounts
        years = read(column, blank=True) - start
        sheet.read_as(column, role.replace("_", " "))
        problem = "ends the dose before it starts, or past any life. Correct it."
        sheet.refuse((years < 0) | (ages + years > OLDEST_AGE), column, problem)
        durations[column] = years
    return durations


def _merged_durations(sheet: DataSheet, durations: Mapping[str, Array]) -> Array:
    """Return one duration for each dose. Each column fills the blanks of those before it, and a last blank is 0."""
    first_column, *other_columns = durations
    years = durations[first_column]
    for column in other_columns:
        disagrees = np.abs(durations[column] - years) > 1  # whole years may differ by one through rounding
        sheet.refuse(disagrees, column, f'contradicts "{first_column}". Correct one.')
        years = np.where(np.isnan(years), durations[column], years)
    return np.nan_to_num(years)
