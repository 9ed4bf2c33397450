"""From a design to its maximum, with what a reader must know of it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, ConvergenceError, Note, choose, listing, note, warn
from radepi.datasets import PersonYearTable, Rows
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._maximum import Maximum, find_maximum
from radepi.fitting._regression._search._rivals import rival_notes
from radepi.fitting._regression._search._runaway import Runaway, marked


def checked_maximum(design: Design[Rows, Likelihood], spec: Specification, fixed: Mapping[str, float]) -> Maximum:
    names, where = design.names, str(design.table.provenance)
    for name in fixed:
        choose("parameter", name, names)
    maximum = marked(find_maximum(design.likelihood, names, fixed, where, finite=False, start=spec.start))
    # Without terms a Poisson fit raises, and programs rely on that.
    if isinstance(maximum, Runaway) and isinstance(design.table, PersonYearTable) and not spec.terms:
        raise ConvergenceError(f"{where}: {maximum.account(0.95 if spec.tested else None, 1.0)}")
    return maximum


def maximum_notes(design: Design[Rows, Likelihood], spec: Specification, maximum: Maximum) -> list[Note]:
    notes = rival_notes(maximum.solution, maximum.rivals, design.excess_names)
    if len(design.terms) > 1:
        notes.append(
            note("combination", f"The terms combine as {_formula(spec.scale, spec.combine, list(design.terms))}.")
        )
    if isinstance(maximum, Runaway):
        names = listing(np.array(maximum.names)[maximum.signs != 0])
        text = (
            f"There is no finite maximum: the likelihood keeps rising without end in {names}. The limits that "
            "exist are given."
        )
        remedy = "The others hold all the same." if maximum.rest else "Merge groups, or simplify the model."
        notes.append(warn("no-finite-maximum", f"{text} {remedy}"))
    if maximum.solution.at_edge:
        text = "The estimate lies on the edge where a fitted rate reaches 0. It has no standard error or Wald interval."
        notes.append(warn("on-the-edge", text))
    if maximum.free[design.likelihood.of("threshold")].any():
        text = "The likelihood is not smooth in the threshold and may have several maxima; its interval is approximate."
        notes.append(warn("threshold", text))
    return notes


def _formula(scale: str, combine: str, names: Sequence[str]) -> str:
    added, multiplied = f"1 + {' + '.join(names)}", "".join(f"(1 + {name})" for name in names)
    if scale == "ear":
        return f"baseline + {' + '.join(names)}"
    return {"additive": added, "multiplicative": multiplied}.get(
        combine, f"[{multiplied}]^mixing x [{added}]^(1 - mixing)"
    )


def fingerprint(kind: str, *columns: Array) -> str:
    """The same for the same rows in any order."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed = pd.util.hash_array(
            mixed ^ pd.util.hash_array(column if column.dtype == object else column.astype(float))
        )
    return f"{kind}:{int(mixed.sum()):016x}"
