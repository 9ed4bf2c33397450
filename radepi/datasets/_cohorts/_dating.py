"""This module turns a column of doses into a history, which says when they were received."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from radepi._core import Array, Note, either, warn
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._time._history import History, make_histories


def stating(name: str, timing: str) -> str:
    """Return the option that states a column's timing, as the user would type it."""
    return either(f'timing={{"{name}": "{timing}"}}', f"--timing {name}={timing}")


def _earlier_rows(person: Array, times: FollowUp) -> Array:
    """Return each row's previous row of the same person, or -1 for their first."""
    earlier = np.full(len(person), -1)
    if np.bincount(person).max() > 1:  # with one row for each person, the sorting is not needed
        order = np.lexsort((times.entry, person))
        same_person = person[order[1:]] == person[order[:-1]]
        earlier[order[1:][same_person]] = order[:-1][same_person]
    return earlier


def changes_between_rows(doses: Array, person: Array, times: FollowUp) -> Array:
    """Return what each row's dose adds to that of the person's previous row. A first row has 0."""
    earlier = _earlier_rows(person, times)
    return np.nan_to_num(np.where(earlier < 0, 0, doses - doses[earlier]))


def is_running_total(doses: Array, person: Array, times: FollowUp) -> bool:
    """Return whether the dose rises between some person's rows, and never falls."""
    changes = changes_between_rows(doses, person, times)
    return bool(changes.any() and changes.min() >= 0 and not np.isnan(doses).any())


def history_of_rows(doses: Array, times: FollowUp, rows: Array, *, varies: bool) -> History:
    """Return the history in which each row has its whole dose from its own exposure.

    If the dose `varies` between a person's rows, nothing says when each part of it came, so it can take no lag.
    """
    ages = times.entry if times.exposure is None else np.nan_to_num(times.exposure)
    history = make_histories(rows, ages, None, {"dose": doses}, of_rows=True)["dose"]
    return replace(history, is_dated=not varies)


def _history_of_totals(totals: Array, person: Array, times: FollowUp) -> History:
    """Return the history of a running total. What a row adds was received at that row's entry.

    The dose in a person's first row came at the exposure, if that is known. So did what a later row adds, if that row
    has a new exposure.
    """
    earlier = _earlier_rows(person, times)
    ages = times.entry
    if times.exposure is not None:
        has_new_exposure = (earlier < 0) | (times.exposure != times.exposure[earlier])
        is_dated = has_new_exposure & ~np.isnan(times.exposure)
        # Without a new exposure the dose comes at the row's entry, but never before the exposure.
        ages = np.where(is_dated, times.exposure, np.fmax(times.entry, times.exposure))
    added = np.where(earlier < 0, totals, totals - totals[earlier])
    history = make_histories(person, ages, None, {"dose": added})["dose"]
    return replace(history, row_totals=totals)


def history_of_column(doses: Array, person: Array, times: FollowUp) -> History:
    """Return the history of a column in all the rows of a file. Unless it is a running total, it needs the exposure."""
    if is_running_total(doses, person, times):
        return _history_of_totals(doses, person, times)
    varies = bool(changes_between_rows(doses, person, times).any())
    return history_of_rows(doses, times, np.arange(len(doses)), varies=varies)


def unexposed_notes(name: str, count: int) -> list[Note]:
    """Return a warning of the people who are blank in a column of doses, and have no date of exposure."""
    if not count:
        return []
    text = f"{count:,} people have neither a {name} nor a date of exposure, and are taken as unexposed."
    return [warn("doses-absent", text)]
