"""This module draws a nested case-control study from a cohort."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from radepi._core import Array, as_names, check_limit, listing, named, note, recorded, warn, whole
from radepi._files import Source, key
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._cohorts._matched_sets import MatchedSets
from radepi.datasets._cohorts._risk_sets import RiskSets, risk_sets
from radepi.datasets._cohorts._strata import stratify
from radepi.datasets._cohorts._timing import with_timing
from radepi.datasets._readers._people._read_cohort import CohortColumns, as_cohort
from radepi.datasets._realised import REALISED_ROW
from radepi.models import Window


def _draw(sets: RiskSets, controls: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows of each case's set, the case first, and their number. One sweep keeps all who are at risk."""
    cases = np.flatnonzero(sets.rows.column("cases"))
    cases = cases[np.argsort(sets.end[cases], kind="stable")]
    entering, leaving = np.argsort(sets.first, kind="stable"), np.argsort(sets.end, kind="stable")
    bounds = (
        np.searchsorted(ends[order], sets.end[cases]) for ends, order in ((sets.first, entering), (sets.end, leaving))
    )
    present: list[int] = []
    place, entered, left, members = {}, 0, 0, []
    for case, to_enter, to_leave in zip(cases.tolist(), *bounds, strict=True):
        for row in entering[entered:to_enter].tolist():
            place[row] = len(present)
            present.append(row)
        for row in leaving[left:to_leave].tolist():
            position, last = place.pop(row), present.pop()
            if last != row:
                present[position], place[last] = last, position
        entered, left = to_enter, to_leave
        drawn = rng.choice(len(present) - 1, min(controls, len(present) - 1), replace=False)
        members.append([case, *sorted(present[at + (at >= place[case])] for at in drawn.tolist())])
    return np.concatenate(members), np.array(list(map(len, members)))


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
    """
    cohort = as_cohort(cohort, reading)
    controls = whole(named("the number of controls", "controls"), controls, 1)
    cohort = with_timing(cohort, copied=[*cohort.untimed_columns, *map(key, as_names(windows))])
    strata, notes = stratify(cohort.require(*cohort.doses), as_names(match))
    cohort = strata.cohort
    if taken := [name for name in ("set", "case", "age", "year") if cohort.has(name) and name not in cohort.causes]:
        notes.append(
            warn("term-doubtful", f"The file's own {listing(taken)} is left out of the sets.", "To keep it, rename it.")
        )
    check_limit("rows in risk sets", cohort.values("cases").sum() * min(controls, len(cohort)), "Draw fewer controls.")
    sets = risk_sets(strata, [])
    rows, sizes = _draw(sets, controls, np.random.default_rng(whole(named("the seed", "seed"), seed)))
    starts = np.cumsum(sizes) - sizes
    source, ages = sets.source[rows], np.repeat(sets.ages[sets.end[rows[starts]] - 1], sizes)
    own = {"set": np.repeat(np.arange(1, len(sizes) + 1), sizes), "cases": np.isin(np.arange(len(rows)), starts) * 1}
    # What is known only at the exit must not pass for a covariate.
    fixed = [
        name for name in cohort.columns if name not in (*own, *taken, "person_years", REALISED_ROW, *cohort.causes)
    ]
    notes += [cohort.realisations.left_behind("the sets")] if cohort.realisations else []
    timed = [
        *(["year"] if cohort.follow_up.is_dated and "year" not in taken else []),
        *cohort.doses,
        *map(key, as_names(windows)),
    ]
    columns = {**own, "age": ages, **{name: cohort.column(name).array.take(source) for name in fixed}}
    columns |= {name: cohort.at(name, source, ages) for name in timed}
    notes += [*sets.notes, *cohort.timing_notes(timed)]
    matched = f", matched on {listing(['age', *as_names(match)])}"
    notes.append(note("sampled", f"{controls} control(s) for each case, drawn with seed {seed}{matched}."))
    if short := int((sizes <= controls).sum()):
        notes.append(
            note("sampled", f"{short:,} set(s) have fewer, and {(sizes == 1).sum():,} none: no more were at risk.")
        )
    frame = pd.DataFrame(columns)
    units = {name: unit for name in frame if (unit := cohort.units.get(Window.named(name).column))}
    return MatchedSets(frame, cohort.provenance.noting(*notes), cohort.left_out, _place="the sets, row", _units=units)
