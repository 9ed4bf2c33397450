"""The design of a Poisson regression on a person-year table."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, check_limit, no_effect, note, warn
from radepi.datasets import PersonYearTable, Rows, match_rates, spelling_notes
from radepi.fitting._regression._designs._baseline import default_columns, omission_notes, shape_terms
from radepi.fitting._regression._designs._design import (
    Design,
    Specification,
    numbered_levels,
    realised_rows,
    stacked,
    without_repeated_terms,
)
from radepi.fitting._regression._designs._excess import variables_of, with_excess
from radepi.fitting._regression._designs._formula import Formula, checked_formula, formula_columns
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.models import only_sex

GroupedDesign = Design[PersonYearTable, Poisson]
_FEW_CODES = 60_000  # so many fit in 16 bits, which NumPy sorts in linear time


def by_stratum(table: Rows, strata: Sequence[str], notes: list[Note]) -> tuple[Array, Array, int]:
    """Return the rows of the strata that have a case, sorted by stratum; where each starts; and the count of all."""
    # A stratum's code has a digit for each column.
    codes = np.zeros(len(table), np.intp)
    possible = 1
    for name in strata:
        digits, levels = numbered_levels(table.categories(name))
        notes += spelling_notes(name, pd.Series(levels))
        codes = codes * len(levels) + digits
        possible *= len(levels)
        if possible > _FEW_CODES:  # keep only the combinations that occur
            codes, occurring = pd.factorize(codes)
            possible = len(occurring)
    sizes = np.bincount(codes)
    count = int((sizes > 0).sum())
    check_limit("strata", count, "Stratify on categories, not on measurements.", str(table.provenance))
    has_case = np.bincount(codes, table.values("cases")) > 0
    if possible <= _FEW_CODES:
        codes = codes.astype(np.uint16)
    order = np.argsort(codes, kind="stable")
    kept_sizes = sizes[has_case]
    return order[np.repeat(has_case, sizes)], np.cumsum(kept_sizes) - kept_sizes, count


def _needed_columns(table: PersonYearTable, spec: Specification, of_baseline: Iterable[str]) -> list[str]:
    """Return each column that the model uses, the first exposure first."""
    excess = [column for name in variables_of(spec.terms) for column in table.sources(name)]
    return list(dict.fromkeys(map(table.column_name, [*excess[:1], *spec.strata, *of_baseline, *excess])))


def reference_rates(
    table: PersonYearTable, spec: Specification, notes: list[Note]
) -> tuple[PersonYearTable, Array | None]:
    """Return the rows that have a reference rate, and those rates; or the table and None, in a model without."""
    if spec.reference is None:
        return table, None
    table, rates, matching = match_rates(table, spec.reference, carry=spec.carry, year=spec.reference_year)
    notes += matching
    # A baseline of 0 cannot explain a case, and the rate of an EAR model is worked out relative to the baseline.
    needs_rate = (table.values("cases") > 0) | (spec.scale == "ear")
    impossible = (rates == 0) & needs_rate
    if impossible.any():
        raise InputError(
            f"{table.locate(impossible)}: the reference rate is 0, so no rate can be scaled from it. Use wider bands."
        )
    return table, rates


def _baseline_formula(table: PersonYearTable, spec: Specification, notes: list[Note]) -> Formula | None:
    """Return the user's formula; or, for reference rates alone, an intercept, which is the log of the SMR."""
    if spec.baseline:
        text = checked_formula(table, spec.baseline, notes)
    elif spec.reference:
        text = "1"
    else:
        return None
    return Formula(text, formula_columns(table, text)) if text else None


def _strata_notes(strata: int, with_case: int) -> list[Note]:
    if strata == with_case:
        return []
    return [note("empty-strata", f"{strata - with_case:,} of {strata:,} strata have no case; their fitted rate is 0.")]


def _shape_notes(spec: Specification, shape_columns: Sequence[str], *, has_formula: bool) -> list[Note]:
    """Return a warning if a shape was asked for, but the baseline has no curve in age to give it to."""
    if spec.shape == "power-law" or "age" in shape_columns:
        return []
    if has_formula or spec.strata:
        return [no_effect(argument("baseline_shape"), "strata, a formula or reference rates take its place")]
    return [no_effect(argument("baseline_shape"), "the table has no ages")]


def _check_cases(table: PersonYearTable) -> None:
    if not table.values("cases").any():
        raise InputError(
            f"{table.provenance}: the selected rows have no cases. Widen the selection or choose another endpoint."
        )


def _baseline_design(table: PersonYearTable, spec: Specification) -> GroupedDesign:
    """Return the design without its excess: strata, a formula and reference rates, or else the default shape."""
    notes: list[Note] = []
    formula = _baseline_formula(table, spec, notes)
    of_formula = list(formula.columns.values()) if formula else []
    has_default_shape = not formula and not spec.strata
    of_shape = default_columns(table, variables_of(spec.terms)) if has_default_shape else []

    # Keep the rows that have all that the model needs.
    columns = _needed_columns(table, spec, [*of_formula, *of_shape])
    of_baseline = [*map(table.column_name, spec.strata), *of_formula, *of_shape]
    table = table.require(*columns, except_unexposed=True).require(*of_baseline)
    table, reference = reference_rates(table, spec, notes)
    _check_cases(table)

    terms: dict[str, Array] = {}
    if formula:
        terms, formula = formula.terms(table, notes)
    elif has_default_shape:
        terms = shape_terms(table, of_shape, spec.shape)
    rows: Array | slice = slice(None)
    starts = None
    strata = 0
    if spec.strata:
        rows, starts, strata = by_stratum(table, spec.strata, notes)
        terms.pop("Intercept", None)  # each stratum has its own
        notes += _strata_notes(strata, len(starts))
    notes += _shape_notes(spec, of_shape, has_formula=formula is not None)

    cases = table.values("cases")[rows]
    likelihood = Poisson(
        cases=cases,
        person_years=table.values("person_years")[rows],
        baseline=stacked(table, {name: term[rows] for name, term in terms.items()}, rows, len(cases)),
        reference=None if reference is None else reference[rows],
        strata=starts,
    )
    user_chose_columns = spec.strata or of_formula
    if user_chose_columns and spec.reference is None and spec.terms:
        notes += omission_notes(table, likelihood, rows, of_baseline)
    return Design(table, likelihood, list(terms), columns, notes, rows, strata, formula)


def _pooling_notes(table: PersonYearTable, spec: Specification) -> list[Note]:
    """Return a warning if the EAR of a cause that only one sex has would be per person-year of both."""
    is_pooled = spec.terms and "sex" not in variables_of(spec.terms) and table.pools_sexes
    if spec.scale != "ear" or not is_pooled:
        return []
    sex = only_sex(table.provenance.cause)
    if not sex:
        return []
    text = f"The EAR of {table.provenance.endpoint} is spread over the person-years of both sexes."
    return [warn("sexes-pooled", text, f"For that of {sex}s, select them with {argument('sex', sex, of='select')}.")]


def grouped_design(table: PersonYearTable, spec: Specification) -> GroupedDesign:
    """Return the design of a Poisson regression: its baseline, its excess, and any realisations of the dose."""
    design = without_repeated_terms(_baseline_design(table, spec), spec.held)
    design.notes.extend(_pooling_notes(design.table, spec))
    return replace(with_excess(design, spec), realised=realised_rows(design.table))
