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
from radepi.datasets._readers._meaning import (
    MEANING,
    units_of,
)
from radepi.datasets._rows import Rows
from radepi.datasets._sheets import _rerf
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import MEASURES, Provenance

Columns = dict[str, Any]


def read_columns(
    sheet: DataSheet,
    columns: Columns,
    by_name: Mapping[str, str | None],
    dose_unit: str | None,
    male_code: str | int | None,
    layout: _rerf.RerfLayout | None = None,
) -> dict[str, str]:
    """Add all the others to `columns`. Returns why each that could not be read could not."""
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
    if dose_unit is not None and not layout and not sheet.find("dose", by_name["dose"]):
        sheet.notes.append(no_effect(argument("dose_unit"), f"{sheet.name} has no column of dose"))
    if male_code is not None and not sheet.find("sex", by_name["sex"]):
        sheet.notes.append(no_effect(argument("male_code"), f"{sheet.name} has no column of sex"))
    if len(organs := sheet.distinct_labels("organ")) > 1:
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
    """A reader for each column that is not `known` yet, so that each can fail on its own."""
    readers: dict[str, Callable[[], Columns]] = {}
    if column := sheet.find("sex", by_name["sex"]):
        code = layout.male_code if layout and male_code is None else male_code
        readers["sex"] = partial(_sex, sheet, column, code, coded=layout is not None and male_code is None)
    for quantity in BANDS:
        if quantity not in known:
            column = sheet.find(quantity, by_name.get(quantity))
            readers[quantity] = partial(_quantity, sheet, quantity, column, dose_unit, with_bands=not layout)
    taken = {*known, *(end for ends in BANDS.values() for end in ends), *MEANING}
    if not any(label.casefold() in MEASURES for label in sheet.distinct_labels("measure")):
        taken.remove("measure")
    for column in sheet.cells.columns:
        if key(column) not in taken | readers.keys():
            readers[key(column)] = partial(_covariate, sheet, column)
    return readers


def _sex(sheet: DataSheet, column: str, male_code: str | int | None, *, coded: bool) -> Columns:
    if coded and all(is_number(text) for text in sheet.distinct(column)[1] if text):
        codes = sheet.numbers(column) - int(male_code or 0)
        sheet.refuse(~np.isin(codes, (0, 1)), column, "is not one of this layout's codes for sex. Correct it.")
        sheet.read_as(column, "sex")
        return {"sex": pd.Categorical.from_codes(codes.astype(int), ["male", "female"])}
    return {"sex": sheet.sexes(column, None if coded else male_code)}


def band_ends(sheet: DataSheet, quantity: str) -> tuple[Array, Array] | None:
    """The band of each row, from a pair of columns such as age_from and age_to."""
    start, end = (sheet.find(name) for name in BANDS[quantity])
    if not (start and end):
        return None
    low, high = (
        sheet.numbers(start, blank=quantity in ("exposure_age", "time_since_exposure")),
        np.nan_to_num(sheet.numbers(end, blank=True, infinite=True), nan=np.inf, posinf=np.inf),
    )
    high = np.where(np.isnan(low), np.nan, high)  # the unexposed have no such band
    starts, ends = np.unique(low), np.unique(high[np.isfinite(high)])
    # Bands given as 20 to 24 and 25 to 29 name their last whole year.
    if quantity != "dose" and np.isin(ends + 1, starts).sum() > np.isin(ends, starts).sum():
        high = high + 1
    sheet.refuse(high <= low, end, f'is not above "{start}". Correct the band.')
    return low, high


def _quantity(
    sheet: DataSheet, quantity: str, column: str | None, dose_unit: str | None, *, with_bands: bool
) -> Columns:
    ends = band_ends(sheet, quantity) if with_bands else None
    if quantity == "dose":
        if column is None:
            return {}
        values = sheet.doses(column, dose_unit, blank=True)
        sheet.question_low_doses(values, column)
        if ends and not ((values >= ends[0] * 0.999) & (values <= ends[1] * 1.001)).all():
            ends = None  # they are the bands of another dose, or in another unit
    elif column is not None and not sheet.holds_bands(column):
        values = sheet.numbers(column, blank=True)
        if quantity == "age" and ends is None and (values % 5 == 0).all():
            sheet.notes.append(
                warn(
                    "numbers-as-means",
                    f'The numbers in "{column}" are taken as mean ages.',
                    "If they start bands, write 20-24.",
                )
            )
        gaps = np.diff(np.unique(values)) if quantity == "year" and ends is None else np.zeros(1)
        if gaps.size and gaps.min() == gaps.max() > 1:
            sheet.notes.append(
                warn(
                    "numbers-as-periods",
                    f'The numbers in "{column}" are taken as single years.',
                    "If they start periods, write 1990-1994.",
                )
            )
    else:
        ends = sheet.bands(column, blank=True) if column else ends
        if ends is None:
            return {}
        values = band_centres(*ends)
        if np.isinf(ends[1]).any():
            sheet.notes.append(
                note(
                    "open-band",
                    f"Where a mean is needed, the open band of {quantity} stands 2.5 years above its start.",
                )
            )
    if quantity in ("age", "exposure_age"):
        sheet.check_ages(values, column or sheet.column(BANDS[quantity][0]))
    is_banded = column is None or sheet.holds_bands(column)
    if quantity != "dose":
        sheet.read_as(
            column, quantity.replace("_", " "), "bands" if is_banded else None if quantity == "year" else "years"
        )
    if ends and (column is None or not is_banded):
        for name in BANDS[quantity]:
            sheet.read_as(sheet.find(name), f"the bands of {quantity.replace('_', ' ')}")
    return {quantity: values, **(dict(zip(BANDS[quantity], ends, strict=True)) if ends else {})}


def covariate(sheet: DataSheet, column: str) -> Any:
    """Numbers where the column holds numbers, and otherwise labels."""
    if column in sheet.codes and not any(map(is_number, sheet.distinct(column)[1])):
        return sheet.labels(column)
    try:
        values = sheet.numbers(column, blank=True, infinite=key(column).endswith(("_from", "_to")))
    except InputError:
        texts = sheet.distinct(column)[1]
        # A slip in a column of measurements must not turn it into hundreds of categories.
        if len(texts) > 10 and sum(map(is_number, texts)) > 0.8 * len(texts):
            raise
        return sheet.labels(column)
    integral = bool((np.abs(values) < 2**53).all() and (values == np.round(values)).all())
    return values.astype(np.int64) if integral else values


def _covariate(sheet: DataSheet, column: str) -> Columns:
    return {key(column): covariate(sheet, column)}


def read_rows(source: Source, *, like: Rows | None = None) -> Rows:
    """Any rows, such as those to predict for, with their columns read as a table's are. `like` is what was fitted."""
    sheet, columns = read_sheet(DataSheet, source), {}
    if years := sheet.find("person_years"):
        columns["person_years"] = sheet.sizes(years)
    with quietly():
        problems = read_columns(
            sheet, columns, dict.fromkeys(("sex", "age", "exposure_age", "year", "dose")), None, None
        )
    converted = like is not None and with_code(like.notes, "dose-converted")
    if converted and (dose := sheet.find("dose")) and not sheet.states_dose_unit(dose):
        text = f'"{dose}" in {sheet.name} is taken as Gy, though the fitted doses came in another unit.'
        with quietly():
            sheet.notes.append(warn("unit-doubtful", text, 'Head it "dose (Gy)" or "dose (mGy)".'))
    # Round ages and years are natural in rows that are made up.
    notes = without_code(sheet.notes, "numbers-as-means", "numbers-as-periods")
    notes = [issue(each) if each.level == "warning" else each for each in notes]
    frame = pd.DataFrame(columns, index=sheet.cells.index)
    return Rows(
        frame,
        Provenance(sheet.name, notes=tuple(notes)),
        (),
        problems,
        f"{sheet.source}, {sheet.row_word}",
        _units=units_of(sheet),
    )
