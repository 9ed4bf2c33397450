"""This module gives a design its excess: the form, with levels and knots from the data, and the values of its items.

A term has three parts: linear, exp and times. Each part is a list of items, and an item is a product of factors.
"""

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
    check_limit,
    is_finite_text,
    level_text,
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
from radepi.fitting._regression._designs._excess_notes import negative_dose_notes, term_notes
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
    expand,
    exposures_of,
    factors_of,
    follows_age,
    level_edges,
    numbers_in,
    where_needed,
)

Levels = dict[str, tuple[str, ...]]
_NO_EXPOSURES = {*AGES, "sex", "year", "birth_year"}
_DEFAULT_DF = 3  # of a spline
_NO_CODE = -2  # that of a level which no row has; pandas gives -1 to a blank


@dataclass(frozen=True)
class _Variables:
    """_Variables give an item the values of a table's columns. `levels` are those that the model has for each."""

    table: Rows
    levels: Mapping[str, Sequence[str]]

    def value(self, column: str) -> Value:
        """Return the values of a column."""
        values = self.table.variable(column)
        # New rows may lack a label that the model asks after.
        if isinstance(values, pd.Categorical) and column in self.levels and column != "sex":
            return values.set_categories(self.levels[column])
        return values

    def is_level(self, column: str, level: str) -> Array:
        """Return, for each row, whether a column has this level."""
        if not self.table.has(column) and column in self.levels and follows_age(column, self.levels):
            return self._is_in_age_band(column, level)
        values = self.table.variable(column)
        if self.table.has(column) and self.table.dates(column) is not None:  # as categories, dates keep their labels
            values = pd.Categorical(self.table.column(column))
        if isinstance(values, pd.Categorical):
            code = values.categories.get_loc(level) if level in values.categories else _NO_CODE
            return np.asarray(values.codes == code)
        number = float(level) if is_finite_text(level) else np.nan
        return np.asarray(values == number)

    def _is_in_age_band(self, column: str, level: str) -> Array:
        """Return whether each row's age lies in a band of the model. New rows have ages, and need have no bands."""
        ages = np.asarray(self.value(column.removesuffix("_from")))
        levels = self.levels[column]
        bands = np.searchsorted(level_edges(column, levels), ages, side="right")
        return np.asarray(bands == levels.index(level))


def term_arrays(form: Form, table: Rows, levels: Mapping[str, Sequence[str]], rows: Array | slice) -> list[TermArrays]:
    """Return, for each term, the values of its items in these rows of a table."""
    variables = _Variables(table, levels)

    def values_of(items: Sequence[Item]) -> dict[str, Array]:
        return {item.name: np.broadcast_to(item.on(variables), len(table))[rows] for item in items}

    def modifiers_of(items: Sequence[Item], doses: Sequence[Array]) -> dict[str, Array]:
        return {name: where_needed(values, doses) for name, values in values_of(items).items()}

    arrays = []
    for term in form.terms:
        linear = values_of(term.linear)
        doses = list(linear.values())
        parts = (linear, modifiers_of(term.exp, doses), modifiers_of(term.times, doses))
        stacks = [stacked(table, part, rows, len(doses[0])) for part in parts]
        arrays.append(TermArrays(*stacks))
    return arrays


def _items(terms: Mapping[str, Term]) -> Iterator[str]:
    """Yield the text of every item, in every part of every term."""
    for term in terms.values():
        yield from (*term.linear, *term.exp, *term.times)


def _quantity(factor: Expression) -> Expression:
    """Return the quantity that a factor such as ``cut(dose, 1, 2)`` divides. Any other factor is its own quantity."""
    return factor.operands[0] if factor.kind in EXPANDING else factor


def _factors(terms: Mapping[str, Term]) -> Iterator[Expression]:
    """Yield every factor, without its breaks, knots or options, and with its columns under their standard names."""
    for item in _items(terms):
        for _, tree in factors_of(item):
            if tree.kind in EXPANDING:
                tree = Expression(tree.kind, tree.operands[:1])
            yield tree.renamed(column_key)


def variables_of(terms: Mapping[str, Term]) -> list[str]:
    """Return the names that the terms use, each once and in their order."""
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


def _exposures_in_item(item: str) -> list[str]:
    """Return the exposures that count by their size in a linear item; if none does, those that it divides."""
    names: set[str] = set()
    for _, tree in factors_of(item):
        if tree.kind != "C":
            names.update(map(column_key, _quantity(tree).names))
    exposures = names - _NO_EXPOSURES
    by_size = exposures & amounts_in(item)
    return sorted(by_size or exposures)


def exposures_in_terms(terms: Mapping[str, Term]) -> list[str]:
    """Return what each linear item is an amount of. An item of categories is of the quantity that they divide."""
    names: list[str] = []
    for term in terms.values():
        for item in term.linear:
            names += _exposures_in_item(item)
    return list(dict.fromkeys(names))


def _comparisons_in_factor(text: str, tree: Expression) -> list[Expression]:
    """Return the comparisons and the floors in one factor, and a comparison for each break of a cut."""
    quantity = _quantity(tree)
    comparisons = [node for node in quantity.nodes() if node.kind in (*COMPARISONS, "floor")]
    if tree.kind == "cut":
        comparisons += [quantity.apply("<", edge) for edge in numbers_in(text, tree, 1)]
    return comparisons


def comparisons_of(terms: Mapping[str, Term], baseline: str | None) -> list[Expression]:
    """Return all that a model asks of a row, the edges of its categories and the steps of a floor included."""
    comparisons = [*formula_limits(baseline or ""), *formula_floors(baseline or "")]
    for item in _items(terms):
        for text, tree in factors_of(item):
            comparisons += _comparisons_in_factor(text, tree)
    return [comparison.renamed(column_key) for comparison in comparisons if comparison.names]


def _times_compared(terms: Mapping[str, Term], baseline: str | None) -> Counter[str]:
    """Return the number of comparisons that each name is in, with the names in their order."""
    return Counter(name for comparison in comparisons_of(terms, baseline) for name in comparison.names)


def only_compared(terms: Mapping[str, Term], baseline: str | None) -> list[str]:
    """Return the names that a model uses in comparisons and in no other way."""
    by_size = {name for item in _items(terms) for name in amounts_in(item)}
    # The baseline uses a name in another way if it has that word more often than its comparisons do.
    in_baseline = Counter(map(column_key, re.findall(r"\w+", baseline or "")))
    compared_in_baseline = _times_compared({}, baseline)
    compared = _times_compared(terms, baseline)
    return [name for name in compared if name not in by_size and in_baseline[name] <= compared_in_baseline[name]]


def case_quantiles(table: Rows, values: Array, shares: Sequence[float] | Array) -> Array:
    """Return the quantiles of the values among the cases, each of which is a row's value. Without cases, none."""
    cases = table.column("cases").to_numpy()
    case_rows = np.flatnonzero((cases > 0) & np.isfinite(values))
    if not case_rows.size:
        return np.array([])
    order = case_rows[np.argsort(values[case_rows])]
    cases_so_far = np.cumsum(cases[order], dtype=float)
    positions = np.searchsorted(cases_so_far, np.multiply(shares, cases_so_far[-1]))
    return np.asarray(values[order[positions]])


def _knot_shares(df: int) -> Sequence[float] | Array:
    """Return the quantiles at which a spline has its df + 1 knots. Those for three knots are Harrell's."""
    if df == 2:
        return (0.1, 0.5, 0.9)
    return np.linspace(0.05, 0.95, df + 1)


def _spline_df(text: str, tree: Expression) -> int | None:
    """Return the degrees of freedom that a spline asks for, or None if it gives its knots."""
    _, *options = tree.operands
    if not options:
        return _DEFAULT_DF
    option = options[0]
    is_df = len(options) == 1 and option.kind == "==" and option.operands[0] == Expression.name("df")
    if not is_df:
        return None
    return whole(f'the df of "{text}"', option.operands[1].leaf, 2)


def _spline_with_knots(table: Rows, text: str, tree: Expression) -> str:
    """Return a spline with its knots written out. ``spline(x, df=3)`` gets them from the cases."""
    df = _spline_df(text, tree)
    if df is None:
        return text
    check_limit("parameters", df, "Use fewer knots.")
    values = np.broadcast_to(tree.operands[0].evaluate(table.variable), len(table))
    # The knots are part of the parameters' names, so they are rounded to three digits.
    knots = [f"{knot:.3g}" for knot in case_quantiles(table, values, _knot_shares(df))]
    if len(set(knots)) <= df:
        raise InputError(
            f'the cases have too few distinct values for "{text}". Give its knots, as in spline(x, 0, 1, 3).'
        )
    without_exponents = [f"{float(knot):.10g}" for knot in knots]
    return f"spline({arguments_of(text)[0]},{','.join(without_exponents)})"


def _categories_by_bands(table: Rows, text: str, tree: Expression) -> str:
    """Return ``C(x)`` with the bands of x in its place, if x holds means within bands."""
    if len(tree.operands) != 1 or tree.operands[0].kind != "name":
        return text
    name = tree.operands[0].leaf
    column = grouping_column(table, name)
    if column == column_key(name):
        return text
    return f"C({column})"


def _cut_without_zero(table: Rows, text: str, tree: Expression) -> str:
    """Return a cut without its first break if that is 0, and would leave the lowest category empty.

    Breaks are often written from 0.
    """
    quantity, *written_breaks = arguments_of(text)
    breaks = numbers_in(text, tree, 1)
    starts_at_zero = len(breaks) > 1 and breaks[0] == 0
    if not starts_at_zero or (tree.operands[0].evaluate(table.variable) < 0).any():
        return text
    # `breaks` has only the finite ones, so as they are written a -inf may stand before the 0.
    position_of_zero = 0 if float(written_breaks[0]) == 0 else 1
    return f"cut({quantity},{','.join(written_breaks[position_of_zero + 1 :])})"


def _explicit_factor(table: Rows, text: str, tree: Expression) -> str:
    """Return the text of a factor, with whatever the data decide written out."""
    if tree.kind == "C":
        return _categories_by_bands(table, text, tree)
    if tree.kind == "cut":
        return _cut_without_zero(table, text, tree)
    if tree.kind == "spline":
        return _spline_with_knots(table, text, tree)
    return text


def _explicit_item(table: Rows, item: str) -> str:
    """Return an item with its factors made explicit. If none changes, the item keeps the user's spelling."""
    factors = list(factors_of(item))
    as_written = [text for text, _ in factors]
    explicit = [_explicit_factor(table, text, tree) for text, tree in factors]
    if explicit == as_written:
        return item
    return ":".join(explicit)


def _explicit_term(table: Rows, term: Term) -> Term:
    """Return a term that means the same for any rows, since what this table decides is written out in it."""
    linear = [_explicit_item(table, item) for item in term.linear]
    exp = [_explicit_item(table, item) for item in term.exp]
    times = [_explicit_item(table, item) for item in term.times]
    return Term(linear, exp, times)


def _levels_of(table: Rows, terms: Mapping[str, Term], notes: list[Note]) -> Levels:
    """Return the levels of each column that the terms take as categories. Doubtful spellings are added to `notes`."""
    in_c = {tree.names[0] for tree in _factors(terms) if tree.kind == "C" and tree.operands[0].kind == "name"}
    levels = {}
    for column in variables_of(terms):
        if column in in_c or isinstance(table.variable(column), pd.Categorical):
            _, values = numbered_levels(table.column(column), sort=True)
            notes += spelling_notes(column, pd.Series(values))
            check_limit("parameters", len(values), f'Group the values of "{column}".')
            levels[column] = tuple(map(level_text, values.tolist()))
    return levels


def _step_notes(table: Rows, spec: Specification) -> list[Note]:
    """Return the table's notes on each place where the model compares, cuts or rounds one of its columns."""
    notes: list[Note] = []
    for comparison in dict.fromkeys(comparisons_of(spec.terms, spec.baseline)):
        notes += table.cut_notes(comparison)
    notes += rounding_notes(table, otherwise_rounded(spec.baseline or ""))
    return notes


def _dose_in_baseline_notes(design: Design[RowsOf, LikelihoodOf], form: Form, levels: Levels) -> list[Note]:
    """Return a warning if the baseline formula uses the model's dose, which is the first term's first exposure."""
    if not design.formula:
        return []
    in_baseline = {Window.named(name).column for name in design.formula.columns.values()}
    exposures = exposures_of(form.terms[0], levels)
    if not exposures or exposures[0] not in in_baseline:
        return []
    text = f"The baseline depends on {exposures[0]} too. The model, and any lifetime risk from it, leave that part out."
    return [warn("dose-in-baseline", text)]


def _check_empty_categories(
    design: Design[RowsOf, LikelihoodOf], arrays: Sequence[TermArrays], notes: Sequence[Note]
) -> None:
    """Refuse an empty dose category if the model has raised a doubt about the unit, which is then the likely cause."""
    has_empty_category = not all(term.linear.any(axis=1).all() for term in arrays)
    new_doubts = [doubt for doubt in with_code(notes, "unit-doubtful") if doubt not in design.notes]
    if has_empty_category and new_doubts:
        raise InputError(f"{design.table.provenance}: a dose category is empty. {new_doubts[0]}")


def with_excess(design: Design[RowsOf, LikelihoodOf], spec: Specification) -> Design[RowsOf, LikelihoodOf]:
    """Return a design of the baseline alone with the excess of a specification added, and with the notes on it."""
    table = design.table
    notes = [*design.notes, *_step_notes(table, spec)]
    if not spec.terms:
        return replace(design, notes=notes)

    terms = {name: _explicit_term(table, term) for name, term in spec.terms.items()}
    levels = _levels_of(table, terms, notes)
    form = expand(terms, spec.combine, levels)
    if spec.shorthand:
        form = spec.shorthand.named(form)
    notes += term_notes(form)
    notes += negative_dose_notes(table, form, spec)
    notes += _dose_in_baseline_notes(design, form, levels)

    arrays = term_arrays(form, table, levels, design.rows)
    _check_empty_categories(design, arrays, notes)
    likelihood = replace(design.likelihood, additive=spec.scale == "ear", form=form, terms=arrays)
    return replace(design, likelihood=likelihood, terms=terms, levels=levels, notes=notes)
