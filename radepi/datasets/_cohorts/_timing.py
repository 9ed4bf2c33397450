"""This module decides when each exposure of an analysis counts.

The date of exposure and the lag apply to an exposure, or the analysis is refused.
The user's word comes first. Without it, a column is dated if it is known to be an exposure, and otherwise it counts
from entry, with a warning wherever that could matter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from radepi._core import InputError, Note, argument, warn
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._cohorts._dating import stating
from radepi.datasets._time._lexis import INSTANT
from radepi.models import Window

Timing = Literal["exposure", "exposure, by a guess", "entry, in doubt", "entry"]


def _column_of(cohort: Cohort, variable: str) -> str:
    """Return the column that a variable is made from: itself, or for a window such as wlm_since_5, wlm."""
    return variable if cohort.has(variable) else Window.named(variable).column


def _undecided(cohort: Cohort, variables: Sequence[str]) -> list[str]:
    """Return the columns of numbers behind these variables, for which nothing says yet when they count."""
    columns = dict.fromkeys(_column_of(cohort, variable) for variable in variables)
    untimed = [name for name in columns if name in cohort.untimed_columns]
    return [name for name in untimed if pd.api.types.is_numeric_dtype(cohort.column(name))]


def _timing_matters(cohort: Cohort, name: str) -> bool:
    """Return whether there is a lag, or someone who has some of this column was exposed after entry."""
    times = cohort.follow_up
    is_late = times.exposure is not None and (times.exposure > times.entry + INSTANT)
    return bool(cohort.provenance.lag or (is_late & (cohort.values(name) != 0)).any())


def _is_only_of_the_exposed(cohort: Cohort, name: str) -> bool:
    """Return whether some people were never exposed, and the column is 0 for each of them."""
    if cohort.follow_up.exposure is None:
        return False
    values = cohort.values(name)
    never_exposed = np.isnan(cohort.follow_up.exposure)
    is_amount = (values > 0).any() and not (values < 0).any()
    return bool(never_exposed.any() and (values[never_exposed] == 0).all() and is_amount)


def _refusal(cohort: Cohort, name: str) -> InputError:
    """Return the error for an exposure that needs dates and cannot be given any."""
    return InputError(
        f'{cohort.provenance}: "{name}" is an exposure, and {cohort.why_undated(name)}. Give '
        f"{argument('exposure')} or {argument('dose_history')}; or, if it counts from entry and takes no lag, "
        f"{stating(name, 'entry')}."
    )


def _guessed(name: str) -> Note:
    """Warn that a column is dated on a guess, and return the warning."""
    text = f'"{name}" is 0 for all who have no date of exposure, so it is taken to count from the exposure and its lag.'
    return warn("doses-doubtful", text, f"If it counts from entry, give {stating(name, 'entry')}.")


@dataclass(frozen=True)
class _Use:
    """A _Use says how an analysis uses one column."""

    is_in_terms: bool  # it is an exposure in a term of the model
    is_only_exposure: bool  # the terms have no other
    has_windows: bool  # a window of it is used, such as wlm_since_5
    is_copied: bool  # it goes into a table or into sampled sets
    model_has_terms: bool


def _timing_of(cohort: Cohort, name: str, use: _Use) -> Timing:
    """Decide when a column counts, in a cohort where that makes a difference."""
    is_dose = use.has_windows or cohort.is_dose(name)
    is_exposure = is_dose or use.is_only_exposure
    follows_exposure = _is_only_of_the_exposed(cohort, name)

    can_be_dated = cohort.why_undated(name) is None
    if can_be_dated:
        if is_exposure:
            return "exposure"
        # A covariate is never moved on a guess.
        if follows_exposure and (use.is_in_terms or use.is_copied):
            return "exposure, by a guess"
    elif _needs_date(cohort, use, is_dose):
        raise _refusal(cohort, name)

    looks_like_exposure = is_exposure or follows_exposure or cohort.is_running_total(name)
    if looks_like_exposure or _may_be_meant_as_exposure(cohort, name, use):
        return "entry, in doubt"
    return "entry"


def _needs_date(cohort: Cohort, use: _Use, is_dose: bool) -> bool:
    """Return whether the analysis would be wrong if the column counted from entry."""
    is_dose_of_model = use.is_in_terms and is_dose
    must_take_lag = use.is_only_exposure and bool(cohort.provenance.lag)
    return use.has_windows or is_dose_of_model or must_take_lag


def _may_be_meant_as_exposure(cohort: Cohort, name: str, use: _Use) -> bool:
    """Return whether the user may expect a column to be dated, though nothing in it says that it is an exposure."""
    # Without a dated dose, nothing else is there for the date of exposure and the lag to apply to.
    if not cohort.doses and (use.is_in_terms or use.is_copied or not use.model_has_terms):
        return True
    # Beside a dated dose, a column of two values, such as smoker, is nearly always fixed for life.
    is_amount = cohort.column(name).nunique() > 2
    may_be_exposure = use.is_in_terms or (use.is_copied and cohort.follow_up.exposure is not None)
    return is_amount and may_be_exposure


def with_timing(
    cohort: Cohort, exposures: Sequence[str] = (), *, covariates: Sequence[str] = (), copied: Sequence[str] = ()
) -> Cohort:
    """Return the cohort with a history for each column that the date of exposure and the lag apply to.

    `exposures` are those of a model's terms, and `covariates` all its other variables. `copied` are columns that go
    into a table or into sampled sets, whose use is not known yet.
    """
    variables = [*exposures, *covariates, *copied]
    in_terms = {_column_of(cohort, variable) for variable in exposures}
    windowed = {_column_of(cohort, variable) for variable in variables if not cohort.has(variable)}
    doubtful = []
    notes = []
    for name in _undecided(cohort, variables):
        use = _Use(
            is_in_terms=name in in_terms,
            is_only_exposure=in_terms == {name},
            has_windows=name in windowed,
            is_copied=name in copied,
            model_has_terms=bool(in_terms),
        )
        if not (use.has_windows or _timing_matters(cohort, name)):
            if use.is_only_exposure:
                cohort = cohort.noting_running_total(name)
            continue
        timing = _timing_of(cohort, name, use)
        if timing in ("exposure", "exposure, by a guess"):
            cohort = cohort.with_dated(name)
        if timing == "exposure, by a guess":
            notes.append(_guessed(name))
        if timing == "entry, in doubt":
            doubtful.append(name)
    _refuse_idle_lag(cohort, doubtful)
    return cohort.noting(*notes, *cohort.undated_notes(doubtful))


def _refuse_idle_lag(cohort: Cohort, doubtful: Sequence[str]) -> None:
    """Raise an error if there is a lag and no dose that takes it. A `doubtful` column serves as the example."""
    if cohort.provenance.lag and not cohort.doses:
        name = doubtful[0] if doubtful else "COLUMN"
        raise InputError(
            f"{cohort.provenance}: there is no dated exposure for the lag to apply to. Say which column came with the "
            f"exposure, with {stating(name, 'exposure')}, or drop the lag."
        )
