"""The excess of a design: its form, settled on the data, and the values of its items."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from radepi._core import (
    COMPARISONS,
    Array,
    Expression,
    InputError,
    Note,
    Value,
    argument,
    check_limit,
    is_finite_text,
    level_text,
    listing,
    note,
    warn,
    whole,
    with_code,
)
from radepi.datasets import Rows, rounding_notes, spelling_notes
from radepi.fitting._regression._designs._design import (
    Design,
    LikelihoodOf,
    RowsOf,
    Specification,
    numbered_levels,
    stacked,
)
from radepi.fitting._regression._designs._formula import (
    formula_floors,
    formula_limits,
    grouping_column,
    otherwise_rounded,
)
from radepi.fitting._regression._likelihoods._rates import TermArrays
from radepi.models import (
    AGES,
    EXPANDING,
    Form,
    Item,
    Term,
    Window,
    arguments_of,
    column_key,
    columns_of,
    expand,
    exposures_of,
    factors_of,
    follows_age,
    gray_in,
    level_edges,
    numbers_in,
    unit_of,
    where_needed,
)

Levels = dict[str, tuple[str, ...]]
_NO_EXPOSURES = {*AGES, "sex", "year", "birth_year"}
_KNOT_QUANTILES = {2: (0.1, 0.5, 0.9)}  # Harrell's; for more knots, evenly from 0.05 to 0.95


@dataclass(frozen=True)
class _Variables:
    table: Rows
    levels: Mapping[str, Sequence[str]]

    def value(self, column: str) -> Value:
        values = self.table.variable(column)
        # New rows may lack a label that the model asks after.
        if isinstance(values, pd.Categorical) and column in self.levels and column != "sex":
            return values.set_categories(self.levels[column])
        return values

    def is_level(self, column: str, level: str) -> Array:
        if not self.table.has(column) and column in self.levels and follows_age(column, self.levels):
            ages = np.asarray(self.value(column.removesuffix("_from")))
            return np.asarray(
                np.searchsorted(level_edges(column, self.levels[column]), ages, side="right")
                == self.levels[column].index(level)
            )
        values = self.table.variable(column)
        if self.table.has(column) and self.table.dates(column) is not None:  # as categories, dates keep their labels
            values = pd.Categorical(self.table.column(column))
        if isinstance(values, pd.Categorical):
            return np.asarray(values.codes == (values.categories.get_loc(level) if level in values.categories else -2))
        return np.asarray(values == (float(level) if is_finite_text(level) else np.nan))


def term_arrays(form: Form, table: Rows, levels: Mapping[str, Sequence[str]], rows: Array | slice) -> list[TermArrays]:
    variables, found = _Variables(table, levels), []

    def values(items: Sequence[Item]) -> dict[str, Array]:
        return {item.name: np.broadcast_to(item.on(variables), len(table))[rows] for item in items}

    for term in form.terms:
        linear = values(term.linear)
        doses = list(linear.values())
        modifiers = (
            {name: where_needed(each, doses) for name, each in values(items).items()}
            for items in (term.exp, term.times)
        )
        found.append(TermArrays(*(stacked(table, part, rows, len(doses[0])) for part in (linear, *modifiers))))
    return found


def _factors(terms: Mapping[str, Term]) -> Iterator[Expression]:
    items = (item for term in terms.values() for item in (*term.linear, *term.exp, *term.times))
    for _, tree in (factor for item in items for factor in factors_of(item)):
        yield (Expression(tree.kind, tree.operands[:1]) if tree.kind in EXPANDING else tree).renamed(column_key)


def variables_of(terms: Mapping[str, Term]) -> list[str]:
    return list(dict.fromkeys(name for tree in _factors(terms) for name in tree.names))


def _amounts(tree: Expression) -> set[str]:
    """Return the names that count by their size, and not only by a comparison or as categories."""
    if tree.kind == "name":
        return {column_key(tree.leaf)}
    if tree.kind in (*COMPARISONS, "C", "cut"):
        return set()
    return {name for operand in tree.operands for name in _amounts(operand)}


def amounts_in(item: str) -> set[str]:
    """Return the names in an item that count by their size."""
    return {name for _, tree in factors_of(item) for name in _amounts(tree)}


def exposures_in_terms(terms: Mapping[str, Term]) -> list[str]:
    """Return what each linear item is an amount of. An item of categories is of the quantity that they divide."""
    names: list[str] = []
    for item in (item for term in terms.values() for item in term.linear):
        trees = [
            tree.operands[0] if tree.kind in EXPANDING else tree for _, tree in factors_of(item) if tree.kind != "C"
        ]
        in_item = {column_key(name) for tree in trees for name in tree.names} - _NO_EXPOSURES
        names += sorted(in_item & amounts_in(item) or in_item)
    return list(dict.fromkeys(names))


def comparisons_of(terms: Mapping[str, Term], baseline: str | None) -> list[Expression]:
    """All that a model asks of a row, the edges of its categories and the steps of a floor included."""
    found = [*formula_limits(baseline or ""), *formula_floors(baseline or "")]
    for item in (item for term in terms.values() for item in (*term.linear, *term.exp, *term.times)):
        for text, tree in factors_of(item):
            quantity = tree.operands[0] if tree.kind in EXPANDING else tree
            found += [node for node in quantity.nodes() if node.kind in (*COMPARISONS, "floor")]
            found += (
                [tree.operands[0].apply("<", edge) for edge in numbers_in(text, tree, 1)] if tree.kind == "cut" else []
            )
    return [each.renamed(column_key) for each in found if each.names]


def only_compared(terms: Mapping[str, Term], baseline: str | None) -> list[str]:
    """Return the names that a model uses in comparisons and in no other way."""
    items = [item for term in terms.values() for item in (*term.linear, *term.exp, *term.times)]
    by_size = {name for item in items for name in amounts_in(item)}
    in_baseline = Counter(map(column_key, re.findall(r"\w+", baseline or "")))
    compared_in_baseline = Counter(name for each in comparisons_of({}, baseline) for name in each.names)
    compared = dict.fromkeys(name for each in comparisons_of(terms, baseline) for name in each.names)
    return [name for name in compared if name not in by_size and in_baseline[name] <= compared_in_baseline[name]]


def _levels(table: Rows, column: str, notes: list[Note]) -> tuple[str, ...]:
    values = numbered_levels(table.column(column), sort=True)[1]
    notes += spelling_notes(column, pd.Series(values))
    check_limit("parameters", len(values), f'Group the values of "{column}".')
    return tuple(map(level_text, values.tolist()))


def _centre_notes(plain: Sequence[str]) -> list[Note]:
    if not plain:
        return []
    text = f"The dose coefficient is that at {listing(plain)} = 0."
    return [note("modifier-centre", text, f"Write C({plain[0]}) to treat a code as categories.")]


def case_quantiles(table: Rows, values: Array, shares: Sequence[float] | Array) -> Array:
    cases = table.column("cases").to_numpy()
    hits = np.flatnonzero((cases > 0) & np.isfinite(values))
    order = hits[np.argsort(values[hits])]
    counts = np.cumsum(cases[order], dtype=float)
    return np.asarray(values[order[np.searchsorted(counts, np.multiply(shares, counts[-1]))]] if hits.size else [])


def _with_knots(table: Rows, text: str, tree: Expression) -> str:
    """``spline(x, df=3)`` gets its knots from the cases."""
    option = tree.operands[1] if len(tree.operands) == 2 else Expression.name("df").apply("==", 3)
    if len(tree.operands) > 2 or option.kind != "==" or option.operands[0] != Expression.name("df"):
        return text
    df = whole(f'the df of "{text}"', option.operands[1].leaf, 2)
    check_limit("parameters", df, "Use fewer knots.")
    values = np.broadcast_to(tree.operands[0].evaluate(table.variable), len(table))
    knots = [
        f"{knot:.3g}"
        for knot in case_quantiles(table, values, _KNOT_QUANTILES.get(df) or np.linspace(0.05, 0.95, df + 1))
    ]
    if len(set(knots)) <= df:
        raise InputError(
            f'the cases have too few distinct values for "{text}". Give its knots, as in spline(x, 0, 1, 3).'
        )
    return f"spline({arguments_of(text)[0]},{','.join(f'{float(knot):.10g}' for knot in knots)})"


def _settled_factor(table: Rows, text: str, tree: Expression) -> str:
    if tree.kind == "C" and tree.operands[0].kind == "name" and len(tree.operands) == 1:
        column = grouping_column(table, tree.operands[0].leaf)
        return text if column == column_key(tree.operands[0].leaf) else f"C({column})"
    if tree.kind == "cut":
        (quantity, *words), breaks = arguments_of(text), numbers_in(text, tree, 1)
        # Breaks are often written from 0, which would leave the lowest category empty.
        if len(breaks) > 1 and breaks[0] == 0 and not (tree.operands[0].evaluate(table.variable) < 0).any():
            return f"cut({quantity},{','.join(words[1:] if float(words[0]) == 0 else words[2:])})"
    return _with_knots(table, text, tree) if tree.kind == "spline" else text


def _settled(table: Rows, term: Term) -> Term:
    def item(text: str) -> str:
        factors = list(factors_of(text))
        settled = [_settled_factor(table, *factor) for factor in factors]
        return text if settled == [own for own, _ in factors] else ":".join(settled)

    return Term(*([item(text) for text in part] for part in (term.linear, term.exp, term.times)))


def _term_notes(form: Form) -> Iterator[Note]:
    for term in form.terms:
        for item in term.linear if len(term.linear) > 1 else ():
            tree = item.expression
            if tree and tree.kind == "*" and {each.kind for each in tree.operands} == {"number", "name"}:
                text = f"{item.name} has a coefficient of its own, so its factor only rescales that."
                yield warn("term-doubtful", text, "For one weighted sum, put the sum in brackets.")
        bare = (item for item in (*term.exp, *term.times) if item.expression and item.expression.kind == "name")
        yield from _centre_notes(
            [item.columns[0] for item in bare if not item.levels and item.columns[0] not in columns_of(term.linear)]
        )
        if any(item.contrast for item in term.times):
            text = (
                "As a modifier, sex is -1 for men and 1 for women, so its dose coefficients are the mean of the sexes."
            )
            yield note("modifier-centre", text)


def _of_terms(table: Rows, spec: Specification, notes: list[Note]) -> tuple[dict[str, Term], Levels]:
    terms = {name: _settled(table, term) for name, term in spec.terms.items()}
    grouped = {tree.names[0] for tree in _factors(terms) if tree.kind == "C" and tree.operands[0].kind == "name"}
    names = variables_of(terms)
    categorical = (name for name in names if name in grouped or isinstance(table.variable(name), pd.Categorical))
    return terms, {name: _levels(table, name, notes) for name in categorical}


def _negative_doses(table: Rows, form: Form, spec: Specification) -> Iterator[Note]:
    """Files mark an unknown dose as -99, which would be fitted."""
    items = [item for term in form.terms for item in term.linear]
    for name in dict.fromkeys(name for item in items for name in item.quantities if name not in (*AGES, "year")):
        if (span := table.span(name)) and span[0] < 0:
            problem = f'{table.locate(table.values(name) < 0)}: "{name}" is negative, down to {span[0]:g}.'
            remedy = f"If that marks an unknown dose, leave such rows out with {argument('where', of='read_table')}."
            if gray_in(unit_of(name, table.units | dict(spec.units))):
                raise InputError(f"{problem} {remedy}")
            if any(item.quantities == (name,) for item in items):  # and does not only modify a dose
                yield warn("doses-doubtful", f'"{name}" is negative in places, down to {span[0]:g}.', remedy)


def with_excess(design: Design[RowsOf, LikelihoodOf], spec: Specification) -> Design[RowsOf, LikelihoodOf]:
    table, notes = design.table, list(design.notes)
    notes += [
        each for node in dict.fromkeys(comparisons_of(spec.terms, spec.baseline)) for each in table.cut_notes(node)
    ]
    notes += rounding_notes(table, otherwise_rounded(spec.baseline or ""))
    if not spec.terms:
        return replace(design, notes=notes)
    terms, levels = _of_terms(table, spec, notes)
    form = expand(terms, spec.combine, levels)
    form = spec.shorthand.named(form) if spec.shorthand else form
    notes += [*_term_notes(form), *_negative_doses(table, form, spec)]
    in_baseline = {Window.named(name).column for name in (design.formula.columns.values() if design.formula else ())}
    if both := [name for term in form.terms[:1] for name in exposures_of(term, levels)[:1] if name in in_baseline]:
        text = f"The baseline depends on {both[0]} too. The model, and any lifetime risk from it, leave that part out."
        notes.append(warn("dose-in-baseline", text))
    arrays = term_arrays(form, table, levels, design.rows)
    has_empty_category = not all(own.linear.any(axis=1).all() for own in arrays)
    if has_empty_category and (
        doubts := [each for each in with_code(notes, "unit-doubtful") if each not in design.notes]
    ):
        raise InputError(f"{table.provenance}: a dose category is empty. {doubts[0]}")
    likelihood = replace(design.likelihood, additive=spec.scale == "ear", form=form, terms=arrays)
    return replace(design, likelihood=likelihood, terms=terms, levels=levels, notes=notes)
