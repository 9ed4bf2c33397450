"""When each exposure of an analysis counts. The date of exposure and the lag apply to it, or the analysis is refused.

The user's word comes first. Without it, a column is dated if it is known to be an exposure, and otherwise it counts
from entry, with a warning wherever that could matter.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi._core import InputError, Note, argument, warn
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._cohorts._dating import stating
from radepi.datasets._cohorts._lexis import INSTANT
from radepi.models import Window, is_unit_of_exposure, unit_of


def _undecided(cohort: Cohort, names: Sequence[str]) -> list[str]:
    """Return the whole columns among these that hold amounts, and whose timing is neither stated nor settled."""
    wholes = dict.fromkeys(name if cohort.has(name) else Window.named(name).column for name in names)
    return [
        name for name in wholes if name in cohort.untimed_columns and pd.api.types.is_numeric_dtype(cohort.column(name))
    ]


def _timing_matters(cohort: Cohort, name: str) -> bool:
    times = cohort.follow_up
    is_late = times.exposure is not None and (times.exposure > times.entry + INSTANT)
    return bool(cohort.provenance.lag or (is_late & (cohort.values(name) != 0)).any())


def _is_only_of_the_exposed(cohort: Cohort, name: str) -> bool:
    """Return whether some people were never exposed, and the column is 0 for each of them."""
    if cohort.follow_up.exposure is None:
        return False
    values, never = cohort.values(name), np.isnan(cohort.follow_up.exposure)
    return bool(never.any() and (values[never] == 0).all() and (values > 0).any() and not (values < 0).any())


def _refusal(cohort: Cohort, name: str) -> InputError:
    return InputError(
        f'{cohort.provenance}: "{name}" is an exposure, and {cohort.why_undated(name)}. Give '
        f"{argument('exposure')} or {argument('dose_history')}; or, if it counts from entry and takes no lag, "
        f"{stating(name, 'entry')}."
    )


def _guessed(name: str) -> Note:
    text = f'"{name}" is 0 for all who have no date of exposure, so it is taken to count from the exposure and its lag.'
    return warn("doses-doubtful", f"{text} If it counts from entry, give {stating(name, 'entry')}.")


def with_timing(
    cohort: Cohort, exposures: Sequence[str] = (), *, covariates: Sequence[str] = (), copied: Sequence[str] = ()
) -> Cohort:
    """Return the cohort with a history for each column that the date of exposure and the lag apply to.

    `exposures` are those of a model's terms, and `covariates` those of its baseline. `copied` are columns that go into
    a table or into sampled sets, whose use is not known yet.
    """
    wholes = {name if cohort.has(name) else Window.named(name).column for name in exposures}
    windowed = {Window.named(name).column for name in (*exposures, *covariates, *copied) if not cohort.has(name)}
    doubtful, notes = [], []
    for name in _undecided(cohort, [*exposures, *covariates, *copied]):
        if not (_timing_matters(cohort, name) or name in windowed):
            cohort = cohort.noting_running_total(name) if wholes == {name} else cohort
            continue
        has_dose_unit = name in windowed or is_unit_of_exposure(unit_of(name, cohort.units))
        is_known = has_dose_unit or wholes == {name}
        is_likely = _is_only_of_the_exposed(cohort, name)
        if cohort.why_undated(name):
            if name in windowed or (name in wholes and (has_dose_unit or (is_known and cohort.provenance.lag))):
                raise _refusal(cohort, name)
        elif is_known or (is_likely and (name in wholes or name in copied)):
            notes += [] if is_known else [_guessed(name)]
            cohort = cohort.with_dated(name)
            continue
        # An indicator beside a dated dose, such as smoking, is nearly always fixed for life.
        is_amount = cohort.column(name).nunique() > 2
        may_be_exposure = name in wholes or (name in copied and cohort.follow_up.exposure is not None)
        if is_known or is_likely or (may_be_exposure and (is_amount or not cohort.doses)):
            doubtful.append(name)
    if cohort.provenance.lag and not cohort.doses:
        name = next(iter(doubtful), "COLUMN")
        raise InputError(
            f"{cohort.provenance}: there is no dated exposure for the lag to apply to. Say which column came with the "
            f"exposure, with {stating(name, 'exposure')}, or drop the lag."
        )
    return cohort.noting(*notes, *cohort.undated_notes(doubtful))
