"""What a fit hands on to the related fits that its tables need: by dose category, or by the levels of a column."""

import numpy as np

from radepi._core import Array
from radepi.datasets import Rows
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._maximum import Maximum
from radepi.models import expand


def _names_by_term(design: Design[Rows, Likelihood]) -> dict[str, str]:
    """Return each parameter's name in a related fit, where every parameter of the excess is named after its term."""
    names = dict(zip(design.names, design.baseline_names, strict=False))
    if form := design.likelihood.form:
        names |= zip(form.items, expand(design.terms, form.combine, design.levels).items, strict=True)
    return names | {"mixing": "mixing"}


def values_by_term(design: Design[Rows, Likelihood], maximum: Maximum) -> dict[str, float]:
    """Return the fitted values, under their names in a related fit."""
    names = _names_by_term(design)
    return {
        names[name]: value for name, value in zip(design.names, maximum.theta.tolist(), strict=True) if name in names
    }


def held_again(design: Design[Rows, Likelihood], maximum: Maximum, related: Specification) -> dict[str, float]:
    """Return the values that the user held, for those parameters that the related model has too."""
    names = _names_by_term(design)
    values = values_by_term(design, maximum)
    held = [
        names[name] for name, is_free in zip(design.names, maximum.free, strict=True) if not is_free and name in names
    ]
    if not held:
        return {}
    kept = [*design.baseline_names, *expand(related.terms, related.combine, design.levels).roles]
    return {name: values[name] for name in held if name in kept}


def baseline_changes(design: Design[Rows, Likelihood], exposure: str) -> Array:
    """Return what each term of the baseline gains, in each of the likelihood's rows, when an exposure is set to 0."""
    if design.formula is None or exposure not in design.formula.columns.values():
        return np.zeros(design.likelihood.baseline.shape)
    unexposed = design.table.with_values({exposure: np.zeros(len(design.table))})
    before, _ = design.formula.terms(design.table, [])
    after, _ = design.formula.terms(unexposed, [])
    return np.array([(after[name] - before[name])[design.rows] for name in design.baseline_names])
