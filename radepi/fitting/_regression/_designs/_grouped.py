"""The design of a Poisson regression on a person-year table."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, check_limit, no_effect, note, warn
from radepi.datasets import PersonYearTable, Rows, match_rates, spelling_notes
from radepi.fitting._regression._designs._baseline import default_columns, omissions, shape_terms
from radepi.fitting._regression._designs._design import (
    Design,
    Specification,
    numbered_levels,
    realised_rows,
    stacked,
    without_repeated_terms,
)
from radepi.fitting._regression._designs._excess import variables_of, with_excess
from radepi.fitting._regression._designs._formula import Formula, as_meant, formula_columns
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.models import only_sex

GroupedDesign = Design[PersonYearTable, Poisson]


def by_stratum(table: Rows, strata: Sequence[str], notes: list[Note]) -> tuple[Array, Array, int]:
    """The rows of the strata that have a case, sorted by stratum; where each such stratum starts; the count of all."""
    codes, count = np.zeros(len(table), np.intp), 1
    for name in strata:
        own, values = numbered_levels(table.categories(name))
        notes += spelling_notes(name, pd.Series(values))
        codes, count = codes * len(values) + own, count * len(values)
        if count > 60_000:
            codes, values = pd.factorize(codes)
            count = len(values)
    sizes = np.bincount(codes)
    check_limit("strata", int((sizes > 0).sum()), "Stratify on categories, not on measurements.", str(table.provenance))
    informative = np.bincount(codes, table.values("cases")) > 0
    order = np.argsort(codes.astype(np.uint16) if count <= 60_000 else codes, kind="stable")
    kept = sizes[informative]
    return order[np.repeat(informative, sizes)], np.cumsum(kept) - kept, int((sizes > 0).sum())


def _needed_columns(table: PersonYearTable, spec: Specification, of_baseline: Iterable[str]) -> list[str]:
    excess = [column for name in variables_of(spec.terms) for column in table.sources(name)]
    return list(dict.fromkeys(map(table.column_name, [*excess[:1], *spec.strata, *of_baseline, *excess])))


def reference_rates(
    table: PersonYearTable, spec: Specification, notes: list[Note]
) -> tuple[PersonYearTable, Array | None]:
    if spec.reference is None:
        return table, None
    table, rates, matching = match_rates(table, spec.reference, carry=spec.carry, year=spec.reference_year)
    notes += matching
    if (impossible := (rates == 0) & ((table.values("cases") > 0) | (spec.scale == "ear"))).any():
        raise InputError(
            f"{table.locate(impossible)}: the reference rate is 0, so no rate can be scaled from it. Use wider bands."
        )
    return table, rates


def _baseline_design(table: PersonYearTable, spec: Specification) -> GroupedDesign:
    notes: list[Note] = []
    formula = as_meant(table, spec.baseline, notes) if spec.baseline else "1" if spec.reference else None
    words = formula_columns(table, formula) if formula else {}
    default = [] if formula or spec.strata else default_columns(table, variables_of(spec.terms))
    columns = _needed_columns(table, spec, [*words.values(), *default])
    of_baseline = [*map(table.column_name, spec.strata), *words.values(), *default]
    table = table.require(*columns, except_unexposed=True).require(*of_baseline)
    table, reference = reference_rates(table, spec, notes)
    if not table.values("cases").any():
        raise InputError(
            f"{table.provenance}: the selected rows have no cases. Widen the selection or choose another endpoint."
        )
    rows: Array | slice = slice(None)
    starts, strata = None, 0
    terms, fitted_formula = Formula(formula, words).terms(table, notes) if formula else ({}, None)
    if spec.strata:
        rows, starts, strata = by_stratum(table, spec.strata, notes)
        terms.pop("Intercept", None)
        if strata > len(starts):
            text = f"{strata - len(starts):,} of {strata:,} strata have no case; their fitted rate is 0."
            notes.append(note("empty-strata", text))
    elif not formula:
        terms = shape_terms(table, default, spec.shape)
    if spec.shape != "power-law" and "age" not in default:
        why = (
            "strata, a formula or reference rates take its place" if formula or spec.strata else "the table has no ages"
        )
        notes.append(no_effect(argument("baseline_shape"), why))
    cases, years = (table.values(name)[rows] for name in ("cases", "person_years"))
    likelihood = Poisson(
        cases=cases,
        person_years=years,
        baseline=stacked(table, {name: term[rows] for name, term in terms.items()}, rows, len(cases)),
        reference=None if reference is None else reference[rows],
        strata=starts,
    )
    if (spec.strata or words) and spec.reference is None and spec.terms:
        notes += omissions(table, likelihood, rows, of_baseline)
    return Design(table, likelihood, list(terms), columns, notes, rows, strata, fitted_formula)


def grouped_design(table: PersonYearTable, spec: Specification) -> GroupedDesign:
    design = without_repeated_terms(_baseline_design(table, spec), spec.held)
    table, notes = design.table, design.notes
    pooled = spec.terms and "sex" not in variables_of(spec.terms) and table.pools_sexes
    if spec.scale == "ear" and pooled and (sex := only_sex(table.provenance.cause)):
        text = f"The EAR of {table.provenance.endpoint} is spread over the person-years of both sexes."
        notes.append(
            warn("sexes-pooled", text, f"For that of {sex}s, select them with {argument('sex', sex, of='select')}.")
        )
    return replace(with_excess(design, spec), realised=realised_rows(table))
