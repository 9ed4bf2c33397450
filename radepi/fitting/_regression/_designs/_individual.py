"""The designs of a Cox regression on a cohort, and of a conditional logistic regression on matched sets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Lookup, Note, argument, check_limit, warn
from radepi.datasets import REALISED_ROW, Cohort, MatchedSets, RiskSets, Rows, risk_sets, stratify, with_timing
from radepi.fitting._regression._designs._design import (
    Design,
    Realised,
    Specification,
    realised_rows,
    rows_of,
    stacked,
    without_repeated_terms,
)
from radepi.fitting._regression._designs._excess import exposures_in_terms, variables_of, with_excess
from radepi.fitting._regression._designs._formula import Formula, checked_formula, formula_columns, formula_words
from radepi.fitting._regression._designs._grouped import by_stratum
from radepi.fitting._regression._likelihoods._conditional import Conditional, OneCaseSets
from radepi.fitting._regression._likelihoods._cox import Cox
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.models import EXPANDING, Term, Window, column_key, factors_of

IndividualDesign = Design[Rows, Likelihood]


def _with_baseline(
    rows: Rows,
    spec: Specification,
    order: Array | slice,
    size: int,
    likelihood: Callable[..., Likelihood],
    notes: list[Note],
    cohort: Cohort | None = None,
) -> IndividualDesign:
    """Return the whole design. `order` puts `size` rows in the order of the `likelihood`, which is yet to be made."""
    terms: dict[str, Array] = {}
    formula = None
    if spec.baseline:
        text = checked_formula(rows, spec.baseline, notes)
        formula = Formula(text, formula_columns(rows, text))
        if cohort is not None:
            formula = formula.with_knots_of(cohort)
        terms, formula = formula.terms(rows, notes)
        terms.pop("Intercept", None)  # each set has its own
    baseline = stacked(rows, {name: term[order] for name, term in terms.items()}, order, size)
    of_formula = formula.columns.values() if formula else ()
    columns = list(dict.fromkeys([*variables_of(spec.terms), *of_formula]))
    # Only differences within a set count, and a year of birth times its coefficient would overflow.
    centred = baseline - baseline.mean(axis=1, keepdims=True)
    design = Design(rows, likelihood(baseline=centred), list(terms), columns, notes, order, 0, formula)
    return with_excess(without_repeated_terms(design, spec.held), spec)


def baseline_variables(data: Rows, formula: str | None) -> list[str]:
    """Return the columns, and a cohort's other variables, that a formula names."""

    def is_variable(word: str) -> bool:
        return data.has(word) or (isinstance(data, Cohort) and data.changes_with_time(word))

    # A word in quotes is meant as a column even if there is none, so that its absence gets an error.
    words = {column_key(word): quoted for word, quoted in formula_words(formula or "").items()}
    return [word for word, quoted in words.items() if quoted or is_variable(word)]


def with_timed_exposures(
    cohort: Cohort, terms: Mapping[str, Term], baseline: str | None, groupings: Sequence[str]
) -> Cohort:
    """Return the cohort with the date of exposure and the lag applied to each exposure of a model, wherever it stands.

    `groupings` are the columns or expressions that make strata or other groups.
    """
    exposures = [name for name in exposures_in_terms(terms) if not cohort.has(name) or _holds_amounts(cohort, name)]
    words = [word for text in (baseline or "", *groupings) for word in formula_words(text)]
    return with_timing(cohort, exposures, covariates=[*variables_of(terms), *map(column_key, words)])


def _holds_amounts(cohort: Cohort, name: str) -> bool:
    return cohort.changes_with_time(name) or pd.api.types.is_numeric_dtype(cohort.column(name))


def _where_age_matters(cohort: Cohort, spec: Specification, lookup: Lookup) -> Array | bool:
    """Return the rows whose rate changes with age. A term that follows the age is constant without a dose in it."""
    if any(map(cohort.follows_clock, baseline_variables(cohort, spec.baseline))):
        return True
    matters: Array | bool = False
    for name, term in spec.terms.items():
        if any(map(cohort.follows_clock, variables_of({name: term}))):
            for item in term.linear:
                matters = matters | _may_be_nonzero(cohort, item, lookup)
    return matters


def _may_be_nonzero(cohort: Cohort, item: str, lookup: Lookup) -> Array | bool:
    """Return the rows in which no steady, numeric factor of an item is 0."""
    nonzero: Array | bool = True
    for _, tree in factors_of(item):
        if tree.kind in EXPANDING or any(map(cohort.follows_clock, tree.names)):
            continue
        if tree.kind == "name" and isinstance(lookup(tree.leaf), pd.Categorical):
            continue
        nonzero = np.logical_and(nonzero, tree.evaluate(lookup) != 0)
    return nonzero


def _omissions(rows: Rows, groups: Array, used: Sequence[str], remedy: str) -> list[Note]:
    """Return a warning if men are compared with women, with no term for sex. `groups` number the strata or sets."""
    if not rows.pools_sexes or "sex" in used or "sex" not in rows.columns:
        return []
    sexes = rows.column("sex").cat.codes.to_numpy()
    has_both_sexes = np.bincount(groups, sexes == 0) * np.bincount(groups, sexes == 1) > 0
    if not has_both_sexes.any():
        return []
    text = "The baseline does not allow for sex, which may confound the excess."
    return [warn("baseline-incomplete", text, f"Add it to {remedy}.")]


def cox_design(cohort: Cohort, spec: Specification) -> tuple[IndividualDesign, Cohort, RiskSets]:
    """Return the design, with the people that it used and their risk sets."""
    cohort = with_timed_exposures(cohort, spec.terms, spec.baseline, spec.strata)
    of_excess = variables_of(spec.terms)
    of_baseline = baseline_variables(cohort, spec.baseline)
    if "age" in of_excess and cohort.has("age"):
        problem = 'in a term, "age" is the attained age, but the file has a column of that name'
        raise InputError(f"{cohort.provenance}: {problem}. Rename the column.")
    cohort = cohort.require(*of_excess, except_unexposed=True).require(*of_baseline)
    strata, notes = stratify(cohort, spec.strata)
    cohort = strata.cohort
    names = list(dict.fromkeys([*of_excess, *of_baseline]))
    sets = risk_sets(strata, names, spec.time_step, partial(_where_age_matters, cohort, spec))

    of_strata = [name for tree in strata.changing.values() for name in tree.names]
    notes += [*cohort.timing_notes([*names, *of_strata]), *sets.notes]
    in_strata = [word for text in spec.strata for word in formula_words(text)]
    notes += cohort.unused_timing_notes([*names, *in_strata])
    if spec.terms:
        notes += _omissions(cohort, strata.codes, of_baseline, f"{argument('strata')} or {argument('baseline')}")

    cases = sets.rows.column("cases").to_numpy()
    cox = partial(Cox, cases=cases, first=sets.first, end=sets.end, efron=spec.ties == "efron")
    design = _with_baseline(sets.rows, spec, slice(None), len(cases), cox, notes, cohort)
    return replace(design, realised=_realised(cohort, sets, names)), cohort, sets


def _realised(cohort: Cohort, sets: RiskSets, names: Sequence[str]) -> Realised | None:
    """Return how each realisation gives the dose, and its windows, in the rows of the risk sets."""
    if cohort.realisations is None:
        return None
    columns: dict[str, Callable[[Any], Array]] = {}
    of_dose = [name for name in names if Window.named(name).column == "dose"]
    for name in of_dose:
        if cohort.realisations.are_histories:
            columns[name] = cohort.receiver(name, sets.source, sets.taken_at(name, sets.first))
        else:  # one dose counts whole, or not yet
            places = cohort.column(REALISED_ROW).to_numpy()[sets.source]
            columns[name] = partial(rows_of, places, sets.rows.values(name) > 0)
    return Realised(cohort.realisations, columns)


def _informative(sets: MatchedSets) -> MatchedSets:
    """Return the sets that have both a case and a control. Any other adds nothing to the likelihood."""
    for member, value in (("case", 1), ("control", 0)):
        groups, _ = pd.factorize(sets.column("set"))
        has_one = np.bincount(groups, sets.values("cases") == value) > 0
        sets = sets.keep(has_one[groups], f"a set without a {member}")
    return sets


def matched_design(sets: MatchedSets, spec: Specification) -> IndividualDesign:
    """Return the design of a conditional logistic regression."""
    of_excess = [column for name in variables_of(spec.terms) for column in sets.sources(name)]
    of_baseline = baseline_variables(sets, spec.baseline)
    sets = _informative(sets.require(*of_excess, except_unexposed=True).require(*of_baseline))
    notes: list[Note] = []
    order, starts, _ = by_stratum(sets, ["set"], notes)
    cases = sets.values("cases")[order]
    set_cases = np.add.reduceat(cases, starts)
    set_sizes = np.diff(starts, append=len(cases))
    check_limit("members times cases in one matched set", (set_cases * set_sizes).max(), "Match more finely.")
    if spec.terms:
        groups, _ = pd.factorize(sets.column("set"))
        notes += _omissions(sets, groups, of_baseline, argument("baseline"))

    likelihood: Callable[..., Likelihood]
    if set_cases.max() == 1:
        likelihood = partial(OneCaseSets, cases=cases, strata=starts, person_years=np.ones(len(cases)))
    else:
        likelihood = partial(Conditional, cases=cases, strata=starts)
    design = _with_baseline(sets, spec, order, len(cases), likelihood, notes)
    return replace(design, realised=realised_rows(sets))
