"""This module says whether a condition holds in each row, and warns where a row's bands leave that open."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import Protocol

import numpy as np
import pandas as pd

from radepi._core import Array, Expression, InputError, Note, Range, Value, parse_expression, warn
from radepi._files import YEARS, key
from radepi.datasets._bands import HIGH_IN_GRAY, Bands, band_columns, cut_notes, dose_unit_notes
from radepi.models import column_key

_TIMES = ("age", "year", "time_since_exposure", "exposure_age")
# Bands include their lower end and exclude their upper. Only these comparisons cut in the same way.
_SIGNS_OF_BANDS = ("<", ">=")


class Variables(Protocol):
    """Variables are what a condition needs of the rows that it is applied to. `Rows` explains each member."""

    def __len__(self) -> int: ...

    @property
    def columns(self) -> list[str]: ...

    def has(self, column: str) -> bool: ...

    def values(self, column: str) -> Array: ...

    def variable(self, name: str) -> Value: ...

    def dates(self, column: str) -> Array | None: ...

    def span(self, column: str) -> Range | None: ...

    def locate(self, marked: Array) -> str: ...


def parse_condition(text: str) -> Expression:
    """Return the tree of a condition. An expression that is not true or false is an error."""
    if not isinstance(text, str):
        raise InputError(f'a condition is a text, such as "age < 80", not a {type(text).__name__}.')
    condition = parse_expression(text).renamed(lambda word: column_key(word) if "(" in word else word)
    if not condition.is_condition:
        raise InputError(f'"{text}" is not a condition. Compare it with something, as in {text} == 1.')
    return condition


def parse_steps(text: str) -> list[Expression]:
    """Return the parts of a condition, or of an expression with ``floor``, that a cell of a table must not straddle."""
    has_floor = isinstance(text, str) and "floor(" in text
    tree = parse_expression(text).renamed(column_key) if has_floor else parse_condition(text)
    return [step for step in tree.renamed(key).steps() if step.names]


def decided(rows: Variables, condition: Expression) -> Array:
    """Return whether the condition holds in each row. A blank that leaves it open is an error."""
    holds = np.broadcast_to(condition.evaluate(rows.variable), len(rows))
    undecided = np.isnan(holds)
    if undecided.any():
        lacking = [name for name in condition.names if np.asarray(pd.isna(rows.variable(name)))[undecided].any()]
        remedy = "Correct it"
        if lacking:
            remedy = f'To keep such rows, write "missing({lacking[0]}) or ..."'
        raise InputError(f'{rows.locate(undecided)}: "{condition}" is undecided there. {remedy}.')
    return np.asarray(holds != 0)


def _bands(rows: Variables, name: str) -> Bands | None:
    """Return the bands of a quantity, if the rows have its means and both ends of its bands."""
    low, high = band_columns(name)
    if not {name, low, high} <= set(rows.columns):
        return None
    return Bands(rows.values(low), rows.values(high))


def _date_notes(rows: Variables, name: str, sign: str, limit: float) -> Iterator[Note]:
    """Yield a warning where dates are compared with a year in a way that is seldom meant."""
    limit_is_year = YEARS[0] <= limit <= YEARS[1] and limit.is_integer()
    if name not in rows.columns or not limit_is_year:
        return
    if rows.dates(name) is not None and sign not in _SIGNS_OF_BANDS:
        text = f"In {name} {sign} {limit:g}, the year stands for its 1 January."
        yield warn("whole-years", text, f"For whole years, write floor({name}).")
        return
    span = rows.span(name)
    if span and span[0] >= 1e4 * YEARS[0]:  # a date that is written as 19500531 is over 10,000 times its year
        text = f'"{name}" holds numbers such as {span[0]:.0f}, and is compared with {limit:g}.'
        yield warn("unit-doubtful", text, f"For a date, write it as the column does, as in {limit:g}0101.")


def rounding_notes(rows: Variables, names: Iterable[str]) -> Iterator[Note]:
    """Yield a warning for each of these quantities, which a model rounds, if the rows hold its means in bands."""
    for name in names:
        if all(map(rows.has, band_columns(column_key(name)))):
            text = f"Where {name} is rounded or binned, rows go by their means, and a band may straddle a step."
            yield warn("inexact-cut", text, f"Write the steps as comparisons, such as ({name} >= 50).")


def straddle_notes(rows: Variables, condition: Expression, exact: Collection[Expression]) -> Iterator[Note]:
    """Yield warnings of the steps that a row's band straddles, and of limits that seem to be in another unit.

    `exact` holds the comparisons and floors that no row straddles, because the table was made so.
    """
    condition = condition.renamed(key)
    for node in condition.nodes():
        if node.kind == "floor" and node not in exact:
            yield from rounding_notes(rows, node.names)
    for comparison in condition.comparisons():
        # Only a comparison of one variable with a number has a name, a sign and a limit.
        name, sign, limit = comparison.limit() or ("", "", np.nan)
        if name == "dose" and HIGH_IN_GRAY <= limit < np.inf and name in rows.columns:
            yield from dose_unit_notes([limit], np.nanmax(rows.values("dose")))
        yield from _date_notes(rows, name, sign, limit)
        bands = _bands(rows, name)
        if comparison in exact:
            continue
        if bands is not None:
            yield from _limit_notes(rows, comparison, bands, name, sign, limit)
        elif _uses_bands(rows, comparison):
            yield _goes_by_means(comparison)


def _uses_bands(rows: Variables, comparison: Expression) -> bool:
    """Return whether any variable of a comparison is a mean over a band."""
    for name in comparison.names:
        # The time since exposure advances with age, so it varies over a band of age.
        quantity = "age" if name == "time_since_exposure" else name
        if _bands(rows, quantity) is not None:
            return True
    return False


def _limit_notes(
    rows: Variables, comparison: Expression, bands: Bands, name: str, sign: str, limit: float
) -> list[Note]:
    """Return the warnings of a comparison of one banded quantity with a number."""
    inside_bands = cut_notes(name, bands, [limit])
    if inside_bands:
        return inside_bands
    # No time is spent at exactly an age, but much can be at exactly a dose, as at 0.
    edge_matters = sign not in _SIGNS_OF_BANDS and name not in _TIMES
    if edge_matters and ((bands.low == limit) & (rows.values(name) > limit)).any():
        return [_goes_by_means(comparison)]
    return []


def _goes_by_means(comparison: Expression) -> Note:
    text = f"{comparison} may hold for only a part of a row's person-years, and goes by its means."
    return warn("inexact-cut", text)
