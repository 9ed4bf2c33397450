"""This module draws a nested case-control study from a cohort."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from radepi._core import Array, Note, as_names, check_limit, listing, named, note, recorded, warn, whole
from radepi._files import Source, key
from radepi.datasets._cohorts._cohort import Cohort, units_in
from radepi.datasets._cohorts._matched_sets import MatchedSets
from radepi.datasets._cohorts._risk_sets import RiskSets, risk_sets
from radepi.datasets._cohorts._strata import stratify
from radepi.datasets._cohorts._timing import with_timing
from radepi.datasets._readers._people._read_cohort import CohortColumns, as_cohort
from radepi.datasets._realised import REALISED_ROW


class _AtRisk:
    """_AtRisk holds the rows that are at risk, so that adding, removing or drawing one takes a constant time."""

    def __init__(self) -> None:
        self._rows: list[int] = []
        self._position: dict[int, int] = {}

    def add(self, rows: Sequence[int]) -> None:
        """Add rows that enter."""
        for row in rows:
            self._position[row] = len(self._rows)
            self._rows.append(row)

    def remove(self, rows: Sequence[int]) -> None:
        """Remove rows that leave. The last row moves into each gap."""
        for row in rows:
            gap = self._position.pop(row)
            last = self._rows.pop()
            if last != row:
                self._rows[gap] = last
                self._position[last] = gap

    def draw_controls(self, case: int, controls: int, rng: np.random.Generator) -> list[int]:
        """Return so many of the rows other than the case, or all if they are fewer, drawn without replacement."""
        others = len(self._rows) - 1
        drawn = rng.choice(others, min(controls, others), replace=False)
        # The draw is among the others, so positions from the case's on move up by one.
        drawn[drawn >= self._position[case]] += 1
        return sorted(self._rows[position] for position in drawn.tolist())


def _draw(sets: RiskSets, controls: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the rows of each case's set, with the case first, and the size of each set.

    One sweep through the risk sets keeps track of all who are at risk.
    """
    cases = np.flatnonzero(sets.rows.column("cases"))
    cases = cases[np.argsort(sets.end[cases], kind="stable")]
    entering = np.argsort(sets.first, kind="stable")
    leaving = np.argsort(sets.end, kind="stable")
    # A case's risk set is number end - 1. These count the rows that have entered by then, and that have left before.
    entered_by = np.searchsorted(sets.first[entering], sets.end[cases])
    left_by = np.searchsorted(sets.end[leaving], sets.end[cases])
    at_risk = _AtRisk()
    entered = left = 0
    members = []
    for case, now_entered, now_left in zip(cases.tolist(), entered_by, left_by, strict=True):
        at_risk.add(entering[entered:now_entered].tolist())
        at_risk.remove(leaving[left:now_left].tolist())
        entered = now_entered
        left = now_left
        members.append([case, *at_risk.draw_controls(case, controls, rng)])
    return np.concatenate(members), np.array([len(rows) for rows in members])


@recorded
def sample_sets(
    cohort: Cohort | Source,
    *,
    controls: int = 5,
    match: Sequence[str] = (),
    windows: Sequence[str] = (),
    seed: int = 0,
    **reading: Unpack[CohortColumns],
) -> MatchedSets:
    """Draw a nested case-control study: for each case, controls from all others who are at risk at that age.

    A control may be drawn for several cases, and may be a case later. Each member has the doses and covariates of the
    case's age, with the cohort's lag.

    Parameters
    ----------
    cohort
        What `read_cohort` returned, or its file or data frame.
    controls
        For each case. Where fewer are at risk, all are taken.
    match
        Columns, or expressions such as ``floor(birth_year/5)``, in which a control must equal its case at that age.
    windows
        Windows of a dose to add as columns, such as ``dose_since_5_15``.
    seed
        That of the draws.
    **reading
        ``where``; and for a file or a data frame, any arguments of `read_cohort`.

    Returns
    -------
    MatchedSets
        A row for each member of each set, with the case first.

    References
    ----------
    D. Clayton, the R package Epi, help page of ``ccwc``, "Generate a nested case-control study". It refers to
    D. Clayton and M. Hills, Statistical Models in Epidemiology, Oxford University Press, 1993.
    """
    cohort = as_cohort(cohort, reading)
    controls = whole(named("the number of controls", "controls"), controls, 1)
    windows = [key(name) for name in as_names(windows)]
    cohort = with_timing(cohort, copied=[*cohort.untimed_columns, *windows])
    strata, notes = stratify(cohort.require(*cohort.doses), as_names(match))
    cohort = strata.cohort
    taken = [name for name in ("set", "case", "age", "year") if cohort.has(name) and name not in cohort.causes]
    if taken:
        text = f"The file's own {listing(taken)} is left out of the sets."
        notes.append(warn("term-doubtful", text, "To keep it, rename it."))
    check_limit("rows in risk sets", cohort.values("cases").sum() * min(controls, len(cohort)), "Draw fewer controls.")

    sets = risk_sets(strata, [])
    rng = np.random.default_rng(whole(named("the seed", "seed"), seed))
    members, sizes = _draw(sets, controls, rng)

    if cohort.realisations:
        notes.append(cohort.realisations.warn_left_behind("the sets"))
    timed = [*cohort.doses, *windows]
    if cohort.follow_up.is_dated and "year" not in taken:
        timed.insert(0, "year")
    frame = _members_frame(cohort, sets, members, sizes, timed, taken)
    notes += sets.notes
    notes += cohort.timing_notes(timed)
    notes += _sampling_notes(sizes, controls, seed, as_names(match))
    provenance = cohort.provenance.noting(*notes)
    return MatchedSets(
        frame, provenance, cohort.left_out, _place="the sets, row", _units=units_in(cohort, frame.columns)
    )


def _members_frame(
    cohort: Cohort, sets: RiskSets, members: Array, sizes: Array, timed: Sequence[str], taken: Sequence[str]
) -> pd.DataFrame:
    """Return a row for each member: the fixed columns other than those `taken`, and the `timed` at the case's age."""
    case_positions = np.cumsum(sizes) - sizes  # each set starts with its case
    case_ages = sets.ages[sets.end[members[case_positions]] - 1]
    ages = np.repeat(case_ages, sizes)
    cohort_rows = sets.source[members]
    columns: dict[str, object] = {
        "set": np.repeat(np.arange(1, len(sizes) + 1), sizes),
        "cases": np.isin(np.arange(len(members)), case_positions).astype(int),
        "age": ages,
    }
    # What is known only at the exit must not pass for a covariate.
    not_copied = {"set", "cases", *taken, "person_years", REALISED_ROW, *cohort.causes}
    for name in cohort.columns:
        if name not in not_copied:
            columns[name] = cohort.column(name).array.take(cohort_rows)
    for name in timed:
        columns[name] = cohort.at(name, cohort_rows, ages)
    return pd.DataFrame(columns)


def _sampling_notes(sizes: Array, controls: int, seed: int, match: Sequence[str]) -> list[Note]:
    """Return notes of how the controls were drawn, and of the sets that have too few."""
    matched_on = listing(["age", *match])
    notes = [note("sampled", f"{controls} control(s) for each case, drawn with seed {seed}, matched on {matched_on}.")]
    short_sets = int((sizes <= controls).sum())  # a size includes the case
    if short_sets:
        text = f"{short_sets:,} set(s) have fewer, and {(sizes == 1).sum():,} none: no more were at risk."
        notes.append(note("sampled", text))
    return notes
