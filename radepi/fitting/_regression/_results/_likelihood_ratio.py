"""The likelihood-ratio test of nested excess-risk models."""

from __future__ import annotations

import pandas as pd

from radepi._core import InputError, Note, warn
from radepi.fitting._chi_square import ChiSquare, chi_square, f_test
from radepi.fitting._regression._results._excess_fit import ExcessFit


def _fingerprint(fit: ExcessFit, columns: list[str]) -> int:
    """The same for the same rows in any order."""
    return int(pd.util.hash_pandas_object(fit._design.table.to_frame(columns), index=False).to_numpy().sum())


def _obstacle(small: ExcessFit, large: ExcessFit) -> str | None:
    """Why `small` is not a special case of `large`, if it is not."""
    held = [fit._held(fit._maximum.names) for fit in (small, large)]
    own, other = (
        {
            name.removeprefix("baseline:") if name in fit._design.baseline_names else f"excess {name}": name
            for name in fit._maximum.names
        }
        for fit in (small, large)
    )
    if any(held[0].get(name) != 0 for name in small._design.excess_names) and small._spec.scale != large._spec.scale:
        return "one is an ERR and the other an EAR model"
    if small._spec.reference is not large._spec.reference:
        return "their reference rates are not the same object"
    if not {small._design.table.column_name(name) for name in small._spec.strata} <= {
        large._design.table.column_name(name) for name in large._spec.strata
    }:
        return "the smaller has strata that the larger lacks"
    for term, name in own.items():
        if term not in other and held[0].get(name) != 0 and not (name == "Intercept" and large._spec.strata):
            return f'the larger lacks "{name}"'
    for term, name in other.items():
        if name in held[1] and held[1][name] != (held[0].get(own[term]) if term in own else 0):
            return f'the larger holds "{name}" fixed at another value'
    if large.parameter_count == small.parameter_count:
        return "they have equally many parameters"
    return "the larger fits worse" if large.deviance > small.deviance + 1e-6 else None


def likelihood_ratio(first: ExcessFit, second: ExcessFit) -> ChiSquare:
    """Test the smaller of two nested models against the larger. Refused unless both were fitted to the same rows.

    If the larger is overdispersed, the p-value is that of the F test.

    Parameters
    ----------
    first, second
        The two fits, in either order.
    """
    small, large = sorted((first, second), key=lambda fit: fit.parameter_count)
    columns = ["cases", "person_years", *(name for name in small._design.columns if name in large._design.columns)]
    if _fingerprint(small, columns) != _fingerprint(large, columns):
        sizes = " and ".join(
            f"{len(fit._design.table):,} rows with {fit._column('cases').sum():,.0f} cases" for fit in (first, second)
        )
        raise InputError(f"the two fits used different data ({sizes}). Fit both to the same rows, endpoint and doses.")
    if obstacle := _obstacle(small, large):
        raise InputError(f"the models are not nested: {obstacle}. Compare them by AIC instead.")
    df = large.parameter_count - small.parameter_count
    statistic = max(small.deviance - large.deviance, 0) / large._scale
    estimated = [set(fit._design.excess_names) - set(fit._held(fit._maximum.names)) for fit in (small, large)]
    added = estimated[1] - estimated[0]
    no_excess = not small._design.excess_names or not any(
        small.model.parameters[name] for name in small.model.dose_parameters
    )
    irregular = small.at_edge or large.at_edge or "threshold" in added or (no_excess and large._spec.modifiers)
    notes: tuple[Note, ...] = ()
    if irregular:
        text = "A parameter is on the edge or undefined under the smaller model, so the p-value is only a guide."
        notes = (warn("irregular-test", text),)
    if not large._overdispersed:
        return chi_square("Likelihood-ratio test", statistic, df, notes)
    spare = len(large._design.table) - large.parameter_count
    return f_test("F test of the scaled deviance", statistic, df, spare, notes)
