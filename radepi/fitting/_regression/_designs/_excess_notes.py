"""This module says what a user should know about the terms of an excess, and refuses doses that cannot be right."""

from collections.abc import Iterator

from radepi._core import InputError, Note, argument, listing, note, warn
from radepi.datasets import Rows
from radepi.fitting._regression._designs._design import Specification
from radepi.models import AGES, Form, Item, TermItems, columns_of, gray_in, unit_of


def _is_multiple_of_a_column(item: Item) -> bool:
    """Return whether an item is a number times a column, such as ``10 * neutron``."""
    tree = item.expression
    if not tree or tree.kind != "*":
        return False
    return {operand.kind for operand in tree.operands} == {"number", "name"}


def _rescaling_notes(term: TermItems) -> Iterator[Note]:
    """Yield a warning for each item as in ``gamma + 10 * neutron``, where one weighted dose was probably meant."""
    if len(term.linear) <= 1:
        return
    for item in term.linear:
        if _is_multiple_of_a_column(item):
            text = f"{item.name} has a coefficient of its own, so its factor only rescales that."
            yield warn("term-doubtful", text, "For one weighted sum, put the sum in brackets.")


def _uncentred_modifiers(term: TermItems) -> list[str]:
    """Return the columns of numbers that modify a term as they stand, but for the term's own doses."""
    columns = []
    for item in (*term.exp, *term.times):
        is_bare_column = item.expression and item.expression.kind == "name"
        if is_bare_column and not item.levels and item.columns[0] not in columns_of(term.linear):
            columns.append(item.columns[0])
    return columns


def _centre_notes(term: TermItems) -> Iterator[Note]:
    """Yield notes that say for which values of its modifiers a term's dose coefficient holds."""
    uncentred = _uncentred_modifiers(term)
    if uncentred:
        text = f"The dose coefficient is that at {listing(uncentred)} = 0."
        yield note("modifier-centre", text, f"Write C({uncentred[0]}) to treat a code as categories.")
    if any(item.contrast for item in term.times):
        text = "As a modifier, sex is -1 for men and 1 for women, so its dose coefficients are the mean of the sexes."
        yield note("modifier-centre", text)


def term_notes(form: Form) -> Iterator[Note]:
    """Yield the notes on how each term is written."""
    for term in form.terms:
        yield from _rescaling_notes(term)
        yield from _centre_notes(term)


def negative_dose_notes(table: Rows, form: Form, spec: Specification) -> Iterator[Note]:
    """Refuse a negative dose, and yield a warning for any other exposure that is negative.

    Files mark an unknown dose as -99, which would be fitted.
    """
    items = [item for term in form.terms for item in term.linear]
    quantities = dict.fromkeys(name for item in items for name in item.quantities)
    for name in quantities:
        if name in (*AGES, "year"):
            continue
        lowest, _ = table.span(name) or (0.0, 0.0)
        is_negative = lowest < 0
        if not is_negative:
            continue
        problem = f'{table.locate(table.values(name) < 0)}: "{name}" is negative, down to {lowest:g}.'
        remedy = f"If that marks an unknown dose, leave such rows out with {argument('where', of='read_table')}."
        has_unit_of_dose = gray_in(unit_of(name, table.units | dict(spec.units)))
        if has_unit_of_dose:
            raise InputError(f"{problem} {remedy}")
        is_an_exposure = any(item.quantities == (name,) for item in items)  # and does not only modify a dose
        if is_an_exposure:
            yield warn("doses-doubtful", f'"{name}" is negative in places, down to {lowest:g}.', remedy)
