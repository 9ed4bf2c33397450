"""When each exposure of an analysis counts. The date of exposure and the lag apply to it, or the analysis is refused.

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
    return warn("doses-doubtful", text, f"If it counts from entry, give {stating(name, 'entry')}.")


@dataclass(frozen=True)
class _Use:
    """How an analysis uses one column."""

    is_in_terms: bool
    is_only_exposure: bool  # the terms have no other
    has_windows: bool
    is_copied: bool
    model_has_terms: bool


def _timing_of(cohort: Cohort, name: str, use: _Use) -> Timing:
    """Decide when a column counts, in a cohort where that makes a difference."""
    is_dose = use.has_windows or cohort.is_dose(name)
    is_exposure = is_dose or use.is_only_exposure
    follows_exposure = _is_only_of_the_exposed(cohort, name)

    if cohort.why_undated(name) is None:
        if is_exposure:
            return "exposure"
        # A covariate is never moved on a guess.
        if follows_exposure and (use.is_in_terms or use.is_copied):
            return "exposure, by a guess"
    else:
        needs_date = (
            use.has_windows or (use.is_in_terms and is_dose) or (use.is_only_exposure and cohort.provenance.lag)
        )
        if needs_date:
            raise _refusal(cohort, name)

    if is_exposure or follows_exposure or cohort.is_running_total(name):
        return "entry, in doubt"
    may_have_been_meant = not cohort.doses and (use.is_in_terms or use.is_copied or not use.model_has_terms)
    if may_have_been_meant:  # nothing else is there for the date of exposure and the lag to apply to
        return "entry, in doubt"
    # Beside a dated dose, a column of two values, such as smoker, is nearly always fixed for life.
    is_amount = cohort.column(name).nunique() > 2
    may_be_exposure = use.is_in_terms or (use.is_copied and cohort.follow_up.exposure is not None)
    return "entry, in doubt" if is_amount and may_be_exposure else "entry"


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
    doubtful, notes = [], []
    for name in _undecided(cohort, variables):
        use = _Use(name in in_terms, in_terms == {name}, name in windowed, name in copied, bool(in_terms))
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
    if cohort.provenance.lag and not cohort.doses:
        name = next(iter(doubtful), "COLUMN")
        raise InputError(
            f"{cohort.provenance}: there is no dated exposure for the lag to apply to. Say which column came with the "
            f"exposure, with {stating(name, 'exposure')}, or drop the lag."
        )
    return cohort.noting(*notes, *cohort.undated_notes(doubtful))
