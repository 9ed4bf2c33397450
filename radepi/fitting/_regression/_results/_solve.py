"""From a design to its maximum, and what tells one fit's data from another's."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, Note, choose, note
from radepi.datasets import Rows
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._find import find_maximum
from radepi.fitting._regression._search._maximum import Maximum


def checked_maximum(
    design: Design[Rows, Likelihood], spec: Specification, fixed: Mapping[str, float], known: Sequence[Array]
) -> Maximum:
    for name in fixed:
        choose("parameter", name, design.names)
    where = str(design.table.provenance)
    return find_maximum(design.likelihood, design.names, fixed, where, start=spec.start, known=known)


def combination_notes(spec: Specification) -> list[Note]:
    if len(spec.terms) < 2:
        return []
    return [note("combination", f"The terms combine as {_formula(spec.scale, spec.combine, list(spec.terms))}.")]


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
