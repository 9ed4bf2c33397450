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
    """Return the highest maximum, after checking the names of the `fixed` parameters. `known` are further starts."""
    for name in fixed:
        choose("parameter", name, design.names)
    where = str(design.table.provenance)
    return find_maximum(design.likelihood, design.names, fixed, where, start=spec.start, known=known)


def combination_notes(spec: Specification) -> list[Note]:
    """Return a note on how the terms combine, if there are several."""
    if len(spec.terms) < 2:
        return []
    return [note("combination", f"The terms combine as {_formula(spec.scale, spec.combine, list(spec.terms))}.")]


def _formula(scale: str, combine: str, names: Sequence[str]) -> str:
    """Return the rate of an EAR model, or the relative risk of an ERR model, in the names of its terms."""
    if scale == "ear":
        return f"baseline + {' + '.join(names)}"
    added = f"1 + {' + '.join(names)}"
    multiplied = "".join(f"(1 + {name})" for name in names)
    if combine == "additive":
        return added
    if combine == "multiplicative":
        return multiplied
    return f"[{multiplied}]^mixing x [{added}]^(1 - mixing)"


def fingerprint(kind: str, *columns: Array) -> str:
    """Return a text that is the same for the same rows in any order: the sum of a hash of each row."""
    row_hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        if column.dtype != object:
            column = column.astype(float)  # so that 1 and 1.0 are the same
        row_hashes = pd.util.hash_array(row_hashes ^ pd.util.hash_array(column))
    return f"{kind}:{int(row_hashes.sum()):016x}"
