"""Death-rate and life-table files of the Human Mortality Database."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, no_effect, note
from radepi._files import key
from radepi.datasets._rates import ReferenceRates
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._words import stated_per
from radepi.models import Provenance


def is_hmd(sheet: DataSheet) -> bool:
    names = set(map(key, sheet.cells.columns))
    # Other offices have these three columns too, with rates in another unit.
    by_sex = (
        {"female", "male", "total"} <= names
        and not (stated_per(sheet.title) - {1})
        and len(names) == 5
        and not _holds_large(sheet)
    )
    return {"year", "age"} <= names and (by_sex or {"mx", "qx", "lx", "ex"} <= names or {"mx", "qx", "ax"} <= names)


def _holds_large(sheet: DataSheet) -> bool:
    """Without a title of the database's, which says what its numbers are."""
    totals = pd.to_numeric(sheet.cells[sheet.column("total")], errors="coerce")
    return not sheet.title and bool(totals.median() > 1)


def hmd_rates(sheet: DataSheet, male_code: str | int | None = None) -> ReferenceRates:
    heading = sheet.title.casefold()
    if re.search(r"cohort|deaths|population size|exposure to risk", heading) and "life tables (period" not in heading:
        raise InputError(f"{sheet.source}: not period death rates. Use an Mx file or a period life table.")
    # A year in which the territory changed stands twice: 1914- before the change and 1914+ after it.
    year = sheet.column("year")
    years = pd.Series(np.asarray(sheet.labels(year), object), index=sheet.cells.index).fillna("")
    before = years.str.fullmatch(r"\d{4}-").to_numpy(bool)
    if before.any():
        sheet.notes.append(
            note("left-out", f"Left out, territory before a change (years marked -): {before.sum()} rows.")
        )
    sheet = replace(sheet, cells=sheet.cells.assign(**{year: years.str.removesuffix("+")})[~before])
    if sheet.cells.empty:
        raise InputError(f"{sheet.source}: only years marked - were found. Add those marked +.")
    (year_from, year_to), (age_from, age_to) = sheet.bands(year), sheet.bands(sheet.column("age"))
    sheet.check_ages(age_from, sheet.column("age"))
    age_to = np.where(age_from == age_from.max(), np.inf, age_to)
    columns: dict[str, str | Array] = {"female": "female", "male": "male", "total": "both"}
    if sheet.find("mx"):
        columns = {"mx": sheet.sex_in_title() or "both"}
    if sheet.find("mx") and (sexes := sheet.find("sex")):
        columns = {"mx": np.asarray(sheet.sexes(sexes, male_code, both=True), object)}
        sheet.refuse(pd.isna(columns["mx"]), sexes, "where the sex is needed. Fill it in.")
    elif male_code is not None:
        sheet.notes.append(no_effect(argument("male_code"), f"{sheet.name} has no column of sex"))
    frames = []
    for name, sex_name in columns.items():
        column = sheet.column(name)
        rates = sheet.amounts(column, blank=True)
        sheet.refuse(
            (rates > 20) | ((rates > 1) & (age_from < 85)), column, "is no death rate per person-year. Use an Mx file."
        )
        bands = {"year_from": year_from, "year_to": year_to, "age_from": age_from, "age_to": age_to}
        frames.append(pd.DataFrame({"sex": sex_name, **bands, "rate": rates}, index=sheet.cells.index))
    provenance = Provenance(sheet.name, cause="all_causes", measure="mortality").noting(*sheet.notes)
    return ReferenceRates(pd.concat(frames), provenance)
