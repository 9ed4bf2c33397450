"""Reading a rate matrix laid out as in Gubin's paper."""

from __future__ import annotations

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, either, recorded, warn
from radepi._files import Source
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._matrix_checks import are_too_high
from radepi.datasets._radiogenic import difference_per_gray
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._grid import read_grid
from radepi.datasets._sheets._grid_contents import Grid
from radepi.datasets._sheets._titles import question_counts, rates_per, unit_needed
from radepi.models import denominators_in

_USUAL_PEAK = 2e-4  # per person-year: most endpoints pass this at some age, so a lower peak suggests a wrong unit


@recorded
def read_matrix(
    source: Source,
    *,
    per: float | None = None,
    group: str | None = None,
    sex: str | None = None,
    baseline: RateMatrix | Source | None = None,
    mean_dose: float | None = None,
    person_years_matrix: Source | None = None,
    cause: str | None = None,
    measure: str | None = None,
) -> RateMatrix:
    """Read rates, or cases, by attained age (rows) and age at exposure (columns).

    Parameters
    ----------
    source
        A file or a wide data frame. A file's title line can state `per`, `group` and `sex`, and ``mean_dose=0.219``.
    per
        The person-years that the rates refer to, such as 1000. Default for a data frame: 1.
    group
        What the source holds: ``baseline``, ``exposed`` or ``radiogenic``. Default: radiogenic if there is a negative
        cell or, with a warning, a `baseline`; and otherwise baseline.
    sex
        ``male``, ``female`` or ``both``.
    baseline
        The matrix of the unexposed. For a radiogenic matrix it gives the weighted fit its variances. From the rates or
        the counts of the exposed it is subtracted, and the result is radiogenic.
    mean_dose
        For a radiogenic matrix, the exposed group's mean dose in Gy. The Poisson fit needs it and the baseline.
    person_years_matrix
        The person-years of each cell. The `source` then holds cases, as for `RateMatrix.from_counts`. Beside a
        `baseline`, they are the exposed group's.
    cause, measure
        What was counted, such as ``solid`` and ``mortality``. Lifetime risk needs to know.

    Returns
    -------
    RateMatrix
        The rates per person-year.
    """
    if isinstance(baseline, Source):
        baseline = read_matrix(baseline, per=per, group="baseline", sex=sex, cause=cause, measure=measure)

    if person_years_matrix is not None:
        _check_options_of_counts(per, group, baseline)
        if baseline:
            group = "exposed"
        matrix = RateMatrix.from_counts(
            source, person_years_matrix, sex=sex, group=group, mean_dose=mean_dose, cause=cause, measure=measure
        )
    else:
        grid = read_grid(source)
        rates = _rates(grid, per, is_frame=isinstance(source, pd.DataFrame))
        group = _group_of_rates(grid, rates, group, has_baseline=baseline is not None)
        sex = grid.sex(sex)
        matrix = RateMatrix(
            rates,
            grid.rows.centres,
            grid.columns.centres,
            group,
            None if sex == "both" else sex,
            age_bands=grid.rows.bands,
            exposure_age_bands=grid.columns.bands,
            baseline=None if group == "exposed" else baseline,  # from the exposed it is subtracted instead
            mean_dose=grid.mean_dose(mean_dose),
            provenance=grid.provenance(grid.sheet.name, sex, cause, measure),
        )

    if baseline and group == "exposed":
        return difference_per_gray(baseline, matrix)
    return matrix


def _group_of_rates(grid: Grid, rates: Array, given: str | None, *, has_baseline: bool) -> str:
    """Return the group that was given, stated or implied, and refuse rates that it cannot have."""
    group = grid.group(given) or _implied_group(grid, rates, has_baseline=has_baseline)
    if group != "radiogenic":
        remedy = f"Correct it, or give {argument('group', 'radiogenic')}."
        grid.refuse(rates < 0, f"is negative, which a {group} rate cannot be. {remedy}")
    return group


def _implied_group(grid: Grid, rates: Array, *, has_baseline: bool) -> str:
    """Return the group of a matrix for which neither the user nor the title states one."""
    if (rates < 0).any():
        return "radiogenic"  # only a difference can be negative
    if not has_baseline:
        return "baseline"
    # The rates of the exposed look just like an excess, and would give one that is several times too high.
    text = f"{grid.sheet.name} does not state its group, and is taken to hold the excess per Gy."
    advice = (
        f"If it holds the rates of the exposed, give {argument('group', 'exposed')} or the title "
        '"Exposed rates", to have the baseline subtracted.'
    )
    grid.sheet.notes.append(warn("group-unstated", text, advice))
    return "radiogenic"


def _check_options_of_counts(per: float | None, group: str | None, baseline: RateMatrix | None) -> None:
    """Refuse options that make no sense for a matrix of cases."""
    if per is not None:
        raise InputError(f"cases and person-years are plain counts, and not rates. Drop {argument('per')}.")
    if baseline and group == "baseline":
        raise InputError(f"with a baseline, the counts give a radiogenic matrix. Drop {argument('group')}.")
    if group == "radiogenic" and not baseline:
        raise InputError(
            "a radiogenic matrix needs the counts of the unexposed too. Give them with "
            f"{either('baseline=', '--baseline-matrix and --baseline-person-years')}, and {argument('mean_dose')}."
        )


def how_to_give_person_years() -> str:
    """Return the remedy for a matrix of cases that came alone. In Python, it is the one that serves any function."""
    in_shell = f"give their person-years with {argument('person_years_matrix')}"
    return either("join them to their person-years with RateMatrix.from_counts(cases, person_years)", in_shell)


def _rates(grid: Grid, per: float | None, *, is_frame: bool) -> Array:
    """Return the cells per person-year, unless they seem to be counts or in another unit."""
    sheet = grid.sheet
    numbers = grid.values(lambda column: sheet.numbers(column, blank=True))
    filled = numbers[np.isfinite(numbers)]
    if not filled.size:
        raise InputError(f"{sheet.source}: no cell holds a rate. Check the file.")
    _question_whole_numbers(sheet, filled, per)
    question_counts(sheet, per)

    if per is None and is_frame:
        per = 1  # in Python every rate is per person-year, unless it is said to be otherwise
    per = rates_per(sheet, per)
    if per is None:
        raise InputError(unit_needed(sheet))
    sheet.input.read_as(None, "a matrix of rates by attained age (rows) and age at exposure", f"per {per:,.0f}")

    rates: Array = numbers / per
    _question_unit(sheet, rates, per)
    return rates


def _question_whole_numbers(sheet: DataSheet, numbers: Array, per: float | None) -> None:
    """Refuse numbers that look like cases, unless the title or `per` says that they are rates."""
    could_be_counts = (numbers % 1 == 0).all() and (numbers >= 0).all() and numbers.any()
    if not could_be_counts or denominators_in(sheet.title):
        return
    if_counts = f"If they are counts, {how_to_give_person_years()}."
    if per is None:
        if_rates = f"If they are rates, say per how many person-years with {argument('per', of='read_matrix')}."
        raise InputError(f"{sheet.source}: its cells are whole numbers. {if_counts} {if_rates}")
    text = f"The cells of {sheet.name} are whole numbers, and are taken as rates."
    sheet.notes.append(warn("unit-doubtful", text, if_counts))


def _question_unit(sheet: DataSheet, rates: Array, per: float) -> None:
    """Refuse rates that are too high to be per person-year, and warn of ones that are unusually low."""
    highest = np.nanmax(np.abs(rates))
    if are_too_high(rates):
        raise InputError(
            f"{sheet.source}: read per {per:,.0f}, the rates reach {highest:.3g} per person-year. "
            f"Are they per 1,000 or per 100,000? Say with {argument('per', of='read_matrix')}."
        )
    if per > 1 and 0 < highest < _USUAL_PEAK:
        text = f"Read per {per:,.0f}, no rate exceeds {highest:.2g} per person-year."
        sheet.notes.append(warn("unit-doubtful", text, "Is that unit right?"))
