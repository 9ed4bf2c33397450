"""A table's columns, each read by what it holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    argument,
    issue,
    listing,
    no_effect,
    note,
    quietly,
    warn,
    with_code,
    without_code,
)
from radepi._files import Source, is_number, key, read_sheet
from radepi.datasets._bands import BANDS, band_centres
from radepi.datasets._readers._meaning import DESCRIBING_COLUMNS, units_of
from radepi.datasets._rows import Rows
from radepi.datasets._sheets import _rerf
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import MEASURES, Provenance

Columns = dict[str, Any]
_Ends = tuple[Array, Array]  # the start and the end of each row's band

# A mean dose may lie 0.1% outside its band, which allows for rounding in the file.
_BELOW_BAND = 0.999
_ABOVE_BAND = 1.001

# A rule of thumb: a column with more distinct texts than this, of which more than this share are numbers, holds
# measurements and not labels.
_FEW_LABELS = 10
_SHARE_OF_NUMBERS = 0.8

_EXACT_INTEGERS = 2**53  # a float holds every whole number below this


def read_columns(
    sheet: DataSheet,
    columns: Columns,
    by_name: Mapping[str, str | None],
    dose_unit: str | None,
    male_code: str | int | None,
    layout: _rerf.RerfLayout | None = None,
) -> dict[str, str]:
    """Add the sheet's other columns to `columns`, and return the error of each that could not be read.

    `by_name` gives, for each role such as age or dose, the column that the user named, or None. The errors are kept and
    not raised, since a column that cannot be read matters only to an analysis that asks for it.
    """
    _note_unused(sheet, by_name, layout, dose_unit, male_code)
    problems = {}
    for name, reader in _readers(sheet, layout, columns, by_name, dose_unit, male_code).items():
        try:
            columns |= reader()
        except InputError as error:
            problems[name] = str(error)
    return problems


def _note_unused(
    sheet: DataSheet,
    by_name: Mapping[str, str | None],
    layout: _rerf.RerfLayout | None,
    dose_unit: str | None,
    male_code: str | int | None,
) -> None:
    """Warn of options that have no column to act on, and of organs whose rows would be pooled."""
    if dose_unit is not None and not layout and not sheet.find("dose", by_name["dose"]):
        sheet.notes.append(no_effect(argument("dose_unit"), f"{sheet.name} has no column of dose"))
    if male_code is not None and not sheet.find("sex", by_name["sex"]):
        sheet.notes.append(no_effect(argument("male_code"), f"{sheet.name} has no column of sex"))
    organs = sheet.distinct_labels("organ")
    if len(organs) > 1:
        text = f"{sheet.name} has rows for {listing(organs)}, which are pooled unless the model tells them apart."
        sheet.notes.append(warn("groups-pooled", text))


def _readers(
    sheet: DataSheet,
    layout: _rerf.RerfLayout | None,
    known: Columns,
    by_name: Mapping[str, str | None],
    dose_unit: str | None,
    male_code: str | int | None,
) -> dict[str, Callable[[], Columns]]:
    """Return a reader for each column that is not `known` yet, so that each can fail on its own."""
    readers: dict[str, Callable[[], Columns]] = {}

    sex_column = sheet.find("sex", by_name["sex"])
    if sex_column and layout and male_code is None:
        readers["sex"] = partial(_rerf_sex, sheet, sex_column, layout)
    elif sex_column:
        readers["sex"] = partial(_sex, sheet, sex_column, male_code)

    for quantity in BANDS:
        if quantity not in known:
            column = sheet.find(quantity, by_name.get(quantity))
            readers[quantity] = partial(_quantity, sheet, quantity, column, dose_unit, with_bands=not layout)

    reserved = {*known, *_reserved_names(sheet)}
    for column in sheet.cells.columns:
        name = key(column)
        if name not in reserved and name not in readers:
            readers[name] = partial(_covariate, sheet, column)
    return readers


def _reserved_names(sheet: DataSheet) -> set[str]:
    """Return the names that no covariate can have: the ends of bands, and what describes the whole table."""
    names = set(DESCRIBING_COLUMNS)
    for ends in BANDS.values():
        names.update(ends)
    # A column called "measure" is an ordinary covariate unless it says mortality or incidence.
    if not any(label.casefold() in MEASURES for label in sheet.distinct_labels("measure")):
        names.remove("measure")
    return names


def _sex(sheet: DataSheet, column: str, male_code: str | int | None) -> Columns:
    return {"sex": sheet.sexes(column, male_code)}


def _rerf_sex(sheet: DataSheet, column: str, layout: _rerf.RerfLayout) -> Columns:
    """Read sex by RERF's codes, in which women have the number after that of men. Words are read as anywhere."""
    _, texts = sheet.distinct(column)
    if not all(is_number(text) for text in texts if text):
        return _sex(sheet, column, None)
    codes = sheet.numbers(column) - layout.male_code
    sheet.refuse(~np.isin(codes, (0, 1)), column, "is not one of this layout's codes for sex. Correct it.")
    sheet.read_as(column, "sex")
    return {"sex": pd.Categorical.from_codes(codes.astype(int), ["male", "female"])}


def band_ends(sheet: DataSheet, quantity: str) -> tuple[Array, Array] | None:
    """Return the band of each row, from a pair of columns such as age_from and age_to, if the sheet has both."""
    start_column, end_column = (sheet.find(name) for name in BANDS[quantity])
    if not (start_column and end_column):
        return None

    # The unexposed have no age at exposure and no time since it, so their band is blank at both ends.
    low = sheet.numbers(start_column, blank=quantity in ("exposure_age", "time_since_exposure"))
    high = sheet.numbers(end_column, blank=True, infinite=True)
    high = np.nan_to_num(high, nan=np.inf, posinf=np.inf)  # a blank end leaves the band open
    high = np.where(np.isnan(low), np.nan, high)

    if quantity != "dose" and _ends_name_last_year(low, high):
        high = high + 1
    sheet.refuse(high <= low, end_column, f'is not above "{start_column}". Correct the band.')
    return low, high


def _ends_name_last_year(low: Array, high: Array) -> bool:
    """Return whether bands are written as 20 to 24 and 25 to 29, and not as 20 to 25 and 25 to 30."""
    starts = np.unique(low)
    ends = np.unique(high[np.isfinite(high)])
    return bool(np.isin(ends + 1, starts).sum() > np.isin(ends, starts).sum())


def _quantity(
    sheet: DataSheet, quantity: str, column: str | None, dose_unit: str | None, *, with_bands: bool
) -> Columns:
    """Read a dose, an age or a time, by the route that suits the way in which the sheet gives it."""
    ends = band_ends(sheet, quantity) if with_bands else None
    if quantity == "dose":
        return _dose(sheet, column, dose_unit, ends)
    if column is not None and not sheet.holds_bands(column):
        return _time_from_means(sheet, quantity, column, ends)
    return _time_from_bands(sheet, quantity, column, ends)


def _dose(sheet: DataSheet, column: str | None, unit: str | None, ends: _Ends | None) -> Columns:
    """Return the doses in Gy, and their bands if every dose lies in its band."""
    if column is None:
        return {}
    doses = sheet.doses(column, unit, blank=True)
    sheet.question_low_doses(doses, column)

    if ends:
        low, high = ends
        is_in_band = (doses >= low * _BELOW_BAND) & (doses <= high * _ABOVE_BAND)
        if not is_in_band.all():
            ends = None  # they are the bands of another dose, or in another unit
    if ends and not sheet.holds_bands(column):
        _record_band_columns(sheet, "dose")
    return _with_ends("dose", doses, ends)


def _time_from_means(sheet: DataSheet, quantity: str, column: str, ends: _Ends | None) -> Columns:
    """Return an age or a time from a column of numbers, each of which is the mean of its row."""
    means = sheet.numbers(column, blank=True)
    if ends is None:
        _question_band_starts(sheet, quantity, column, means)
    if quantity in ("age", "exposure_age"):
        sheet.check_ages(means, column)

    sheet.read_as(column, quantity.replace("_", " "), None if quantity == "year" else "years")
    if ends:
        _record_band_columns(sheet, quantity)
    return _with_ends(quantity, means, ends)


def _time_from_bands(sheet: DataSheet, quantity: str, column: str | None, ends: _Ends | None) -> Columns:
    """Return an age or a time as the centres of bands: those in `column`, such as 20-24, or else the `ends`."""
    if column:
        ends = sheet.bands(column, blank=True)
    if ends is None:
        return {}

    low, high = ends
    centres = band_centres(low, high)
    if np.isinf(high).any():
        text = f"Where a mean is needed, the open band of {quantity} stands 2.5 years above its start."
        sheet.notes.append(note("open-band", text))
    if quantity in ("age", "exposure_age"):
        sheet.check_ages(centres, column or sheet.column(BANDS[quantity][0]))

    if column is None:
        _record_band_columns(sheet, quantity)
    else:
        sheet.read_as(column, quantity.replace("_", " "), "bands")
    return _with_ends(quantity, centres, ends)


def _question_band_starts(sheet: DataSheet, quantity: str, column: str, values: Array) -> None:
    """Warn of numbers so regular that they may be the starts of bands, and not means."""
    if quantity == "age" and (values % 5 == 0).all():
        text = f'The numbers in "{column}" are taken as mean ages.'
        sheet.notes.append(warn("numbers-as-means", text, "If they start bands, write 20-24."))
    if quantity == "year":
        steps = np.diff(np.unique(values))
        has_even_steps = steps.size > 0 and steps.min() == steps.max()
        if has_even_steps and steps.max() > 1:
            text = f'The numbers in "{column}" are taken as single years.'
            sheet.notes.append(warn("numbers-as-periods", text, "If they start periods, write 1990-1994."))


def _record_band_columns(sheet: DataSheet, quantity: str) -> None:
    """Tell the record that a pair of columns, such as age_from and age_to, was used."""
    for name in BANDS[quantity]:
        sheet.read_as(sheet.find(name), f"the bands of {quantity.replace('_', ' ')}")


def _with_ends(quantity: str, values: Array, ends: _Ends | None) -> Columns:
    """Return the column of a quantity, and those of the ends of its bands if it has any."""
    columns = {quantity: values}
    if ends:
        columns.update(zip(BANDS[quantity], ends, strict=True))
    return columns


def covariate(sheet: DataSheet, column: str) -> Any:
    """Return a column as numbers if it holds numbers, and otherwise as labels. Whole numbers become integers."""
    has_value_labels = column in sheet.codes and not any(map(is_number, sheet.distinct(column)[1]))
    if has_value_labels:
        return sheet.labels(column)

    is_end_of_band = key(column).endswith(("_from", "_to"))
    try:
        values = sheet.numbers(column, blank=True, infinite=is_end_of_band)
    except InputError:
        _, texts = sheet.distinct(column)
        # A slip in a column of measurements must not turn it into hundreds of categories.
        if len(texts) > _FEW_LABELS and sum(map(is_number, texts)) > _SHARE_OF_NUMBERS * len(texts):
            raise
        return sheet.labels(column)

    if (np.abs(values) < _EXACT_INTEGERS).all() and (values == np.round(values)).all():
        return values.astype(np.int64)
    return values


def _covariate(sheet: DataSheet, column: str) -> Columns:
    return {key(column): covariate(sheet, column)}


def read_rows(source: Source, *, like: Rows | None = None) -> Rows:
    """Return any rows, such as those to predict for, read as a table's are. `like` is the data that were fitted."""
    sheet = read_sheet(DataSheet, source)
    columns = {}
    if years_column := sheet.find("person_years"):
        columns["person_years"] = sheet.sizes(years_column)

    # The warnings are held back, as some of them do not apply to such rows.
    usual_names = dict.fromkeys(("sex", "age", "exposure_age", "year", "dose"))
    with quietly():
        problems = read_columns(sheet, columns, usual_names, None, None)
        if like is not None and with_code(like.notes, "dose-converted"):
            _question_unstated_unit(sheet)

    # Round ages and years are natural in rows that are made up.
    notes = without_code(sheet.notes, "numbers-as-means", "numbers-as-periods")
    for remark in notes:
        if remark.level == "warning":
            issue(remark)

    frame = pd.DataFrame(columns, index=sheet.cells.index)
    provenance = Provenance(sheet.name, notes=tuple(notes))
    return Rows(frame, provenance, (), problems, f"{sheet.source}, {sheet.row_word}", _units=units_of(sheet))


def _question_unstated_unit(sheet: DataSheet) -> None:
    """Warn of doses without a unit, for a fit whose own doses did not come in Gy."""
    column = sheet.find("dose")
    if column and not sheet.states_dose_unit(column):
        text = f'"{column}" in {sheet.name} is taken as Gy, though the fitted doses came in another unit.'
        sheet.notes.append(warn("unit-doubtful", text, 'Head it "dose (Gy)" or "dose (mGy)".'))
