"""From a table and a model's description to the arrays of its likelihood."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    Note,
    argument,
    check_limit,
    level_text,
    listing,
    no_effect,
    note,
    warn,
    with_code,
)
from radepi.datasets import PersonYearTable, ReferenceRates, dose_break_notes, match_rates, spelling_notes
from radepi.fitting._regression._designs._baseline import Terms, default_columns, omissions, shape_terms
from radepi.fitting._regression._designs._formula import as_meant, formula_columns, formula_terms, grouping_column
from radepi.fitting._regression._likelihoods._poisson import Likelihood
from radepi.fitting._regression._search._maximum import unidentified
from radepi.models import age_columns, age_term, only_sex, response_names


@dataclass(frozen=True)
class Specification:
    """`tested` is whether a power-law baseline is to be tested, which one of many like fits can do without."""

    scale: str
    dose_response: str = "linear"
    dose_breaks: tuple[float, ...] = ()
    modifiers: tuple[str, ...] = ()
    strata: tuple[str, ...] = ()
    baseline: str | None = None
    reference: ReferenceRates | None = None
    carry: bool = False
    reference_year: float | None = None
    shape: str = "power-law"
    tested: bool = True


class Design(NamedTuple):
    """`rows` are the table's rows in the likelihood's order. `strata` counts those without cases too."""

    table: PersonYearTable
    likelihood: Likelihood
    baseline_names: list[str]
    excess_names: list[str]
    levels: dict[str, tuple[str, ...]]
    rows: Array | slice
    strata: int
    columns: list[str]
    notes: list[Note]


def _modifier_columns(modifier: str) -> tuple[str, ...]:
    categorical = re.fullmatch(r"C\((.+)\)", modifier)
    return age_columns(modifier) or (categorical[1] if categorical else modifier,)


def _check_not_a_column(table: PersonYearTable, modifier: str, notes: list[Note]) -> None:
    """Some modifiers are made from the ages, and must not pass for a column of the same name."""
    if modifier in ("age", "exposure_age") or not age_columns(modifier) or not table.has(modifier):
        return
    if modifier != "time_since_exposure":
        raise InputError(
            f'{table.provenance}: "{modifier}" is both a column and the name of a spline in log age. Rename the column.'
        )
    gaps = np.abs(table.values(modifier) - table.values("age") + table.values("exposure_age"))
    if (gaps > 1).any():
        text = f'The time since exposure is age - exposure_age, not the column "{modifier}", which differs from it by '
        notes.append(warn("no-effect", f"{text}up to {np.nanmax(gaps):.1f} years. To use the column, rename it."))


def _modifier_terms(
    table: PersonYearTable, modifiers: Sequence[str], rows: Array | slice, notes: list[Note]
) -> tuple[Terms, dict[str, tuple[str, ...]]]:
    terms, levels = {}, {}
    for modifier in modifiers:
        columns = [table.column_name(name) for name in _modifier_columns(modifier)]
        _check_not_a_column(table, modifier, notes)
        if modifier.startswith("C("):
            columns = [grouping_column(table, columns[0])]
        # The unexposed have no excess, so the modifiers that they lack can be anything.
        series, lacking = table.column(columns[0]), table.unexposed_blanks(columns[0])[rows]
        if age_columns(modifier):
            with np.errstate(divide="ignore"):
                ages = [table.values(name)[rows] for name in columns]
                terms[modifier] = np.where(lacking, 0, age_term(modifier, ages[0], ages[-1]))
        elif modifier.startswith("C(") or not pd.api.types.is_numeric_dtype(series):
            notes += spelling_notes(columns[0], series)
            codes, values = pd.factorize(series, sort=True)
            check_limit("parameters", len(values), f'Group the values of "{columns[0]}".')
            levels[columns[0]] = tuple(map(level_text, values.tolist()))
            terms |= {
                f"{columns[0]}[{level}]": (codes[rows] == code).astype(float)
                for code, level in enumerate(levels[columns[0]])
                if code
            }
        elif columns[0] in ("dose", "dose_squared", "threshold"):
            raise InputError(
                f'"{modifier}" is a part of the dose response and cannot be a modifier. See '
                f"{argument('dose_response')}."
            )
        else:
            terms[columns[0]] = np.where(lacking, 0, table.values(columns[0])[rows])
    return terms, levels


def _by_stratum(table: PersonYearTable, strata: Sequence[str], notes: list[Note]) -> tuple[Array, Array, int]:
    """The rows of the strata that have a case, sorted by stratum; where each such stratum starts; the count of all."""
    codes, count = np.zeros(len(table), np.intp), 1
    for name in strata:
        own, values = pd.factorize(table.categories(name))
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


def _stack(table: PersonYearTable, terms: Terms, rows: Array | slice, size: int) -> Array:
    for name, term in terms.items():
        if not np.isfinite(term).all():
            bad = np.zeros(len(table), bool)
            bad[rows] = ~np.isfinite(term)
            raise InputError(
                f'{table.locate(bad)}: the term "{name}" is not finite, as the log of 0 is not. Correct the row.'
            )
    return np.array(list(terms.values())).reshape(len(terms), size)


def _needed_columns(table: PersonYearTable, spec: Specification, of_baseline: Iterable[str]) -> list[str]:
    columns = [*spec.strata, *of_baseline, *(name for each in spec.modifiers for name in _modifier_columns(each))]
    if spec.dose_response != "none":
        columns.insert(0, "dose")
    return list(dict.fromkeys(map(table.column_name, columns)))


def _reference_rates(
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


def _baseline_design(table: PersonYearTable, spec: Specification) -> Design:
    notes: list[Note] = []
    formula = as_meant(table, spec.baseline, notes) if spec.baseline else "1" if spec.reference else None
    words = formula_columns(table, formula) if formula else {}
    default = [] if formula or spec.strata else default_columns(table)
    columns = _needed_columns(table, spec, [*words.values(), *default])
    of_baseline = [*map(table.column_name, spec.strata), *words.values(), *default]
    table = table.require(*columns, except_unexposed=True).require(*of_baseline)
    table, reference = _reference_rates(table, spec, notes)
    if not table.values("cases").any():
        raise InputError(
            f"{table.provenance}: the selected rows have no cases. Widen the selection or choose another endpoint."
        )
    rows: Array | slice = slice(None)
    starts, strata, terms = None, 0, formula_terms(table, formula, words, notes) if formula else {}
    if spec.strata:
        rows, starts, strata = _by_stratum(table, spec.strata, notes)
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
    stacked = _stack(table, {name: term[rows] for name, term in terms.items()}, rows, len(cases))
    likelihood = Likelihood(cases, years, stacked, None if reference is None else reference[rows], starts)
    if (spec.strata or words) and spec.reference is None and spec.dose_response != "none":
        notes += omissions(table, likelihood, rows, of_baseline)
    return Design(table, likelihood, list(terms), [], {}, rows, strata, columns, notes)


def _without_repeated_terms(design: Design) -> Design:
    likelihood, names = design.likelihood, np.array(design.baseline_names)
    if not names.size or not (repeated := unidentified(likelihood, np.ones(len(names), bool))).any():
        return design
    text = f"Dropped from the baseline, as they repeat other terms: {listing(names[repeated])}."
    return design._replace(
        likelihood=replace(likelihood, baseline=likelihood.baseline[~repeated]),
        baseline_names=names[~repeated].tolist(),
        notes=[*design.notes, note("terms-dropped", text)],
    )


def _with_excess(design: Design, spec: Specification) -> Design:
    table, rows, notes, by_sex = design.table, design.rows, list(design.notes), "sex" in spec.modifiers
    modifiers, levels = _modifier_terms(table, [name for name in spec.modifiers if name != "sex"], rows, notes)
    notes += (of_breaks := dose_break_notes(table, spec.dose_breaks))
    if doubts := with_code(of_breaks, "unit-doubtful"):
        raise InputError(f"{table.provenance}: a dose category is empty. {doubts[0]}")
    if spec.scale == "ear" and not by_sex and table.pools_sexes and (sex := only_sex(table.provenance.cause)):
        text = f"The EAR of {table.provenance.endpoint} is spread over the person-years of both sexes. For that of "
        notes.append(warn("sexes-pooled", f"{text}{sex}s, select them with {argument('sex', sex, of='select')}."))
    likelihood = replace(
        design.likelihood,
        additive=spec.scale == "ear",
        dose=table.values("dose")[rows],
        response=spec.dose_response,
        breaks=spec.dose_breaks,
        modifiers=_stack(table, modifiers, rows, len(design.likelihood.cases)),
        sex=2.0 * table.column("sex").cat.codes.to_numpy()[rows] - 1 if by_sex else None,
    )
    excess = [*response_names(spec.dose_response, spec.dose_breaks), *modifiers]
    if by_sex:
        excess.append("sex")
    if plain := [name for name in modifiers if not age_columns(name) and "[" not in name]:
        text = (
            f"The dose coefficient is that at {listing(plain)} = 0. Write C({plain[0]}) to treat a code as categories."
        )
        notes.append(note("modifier-centre", text))
    # A baseline term may share a modifier's name, as sex or age can.
    names = [f"baseline:{name}" if name in excess else name for name in design.baseline_names]
    return design._replace(likelihood=likelihood, baseline_names=names, excess_names=excess, levels=levels, notes=notes)


def build_design(table: PersonYearTable, spec: Specification) -> Design:
    design = _without_repeated_terms(_baseline_design(table, spec))
    return design if spec.dose_response == "none" else _with_excess(design, spec)
