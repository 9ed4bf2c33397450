"""Conditions on rows: whether they hold, and whether a row's bands leave that open."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from radepi._core import Array, Expression, InputError, Note, parse_expression, warn
from radepi._files import YEARS, key
from radepi.datasets._bands import Bands, band_columns, cut_notes, question_dose_breaks
from radepi.models import column_key

if TYPE_CHECKING:
    from radepi.datasets._rows import Rows

_TIMES = ("age", "year", "time_since_exposure", "exposure_age")


def parse_condition(text: str) -> Expression:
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


def decided(rows: Rows, condition: Expression) -> Array:
    """Whether it holds in each row. A blank that leaves it open is an error."""
    holds = np.broadcast_to(condition.evaluate(rows.variable), len(rows))
    if (blank := np.isnan(holds)).any():
        lacking = [name for name in condition.names if np.asarray(pd.isna(rows.variable(name)))[blank].any()]
        remedy = f'To keep such rows, write "missing({lacking[0]}) or ..."' if lacking else "Correct it"
        raise InputError(f'{rows.locate(blank)}: "{condition}" is undecided there. {remedy}.')
    return np.asarray(holds != 0)


def _bands(rows: Rows, name: str) -> Bands | None:
    ends = band_columns(name)
    return Bands(*map(rows.values, ends)) if {name, *ends} <= set(rows.columns) else None


def _date_notes(rows: Rows, name: str, sign: str, limit: float) -> Iterator[Note]:
    """Yield a warning where dates are compared with a year in a way that is seldom meant."""
    if name not in rows.columns or not (YEARS[0] <= limit <= YEARS[1] and limit.is_integer()):
        return
    if rows.dates(name) is not None and sign not in ("<", ">="):
        text = f"In {name} {sign} {limit:g}, the year stands for its 1 January."
        yield warn("whole-years", text, f"For whole years, write floor({name}).")
    elif (span := rows.span(name)) and span[0] >= 1e4 * YEARS[0]:
        text = f'"{name}" holds numbers such as {span[0]:.0f}, and is compared with {limit:g}.'
        yield warn("unit-doubtful", text, f"For a date, write it as the column does, as in {limit:g}0101.")


def rounding_notes(rows: Rows, names: Iterable[str]) -> Iterator[Note]:
    """Yield a warning for each of these quantities, which a model rounds, if the rows hold its means in bands."""
    for name in names:
        if all(map(rows.has, band_columns(column_key(name)))):
            text = f"Where {name} is rounded or binned, rows go by their means, and a band may straddle a step."
            yield warn("inexact-cut", text, f"Write the steps as comparisons, such as ({name} >= 50).")


def straddle_notes(rows: Rows, condition: Expression, exact: Collection[Expression]) -> Iterator[Note]:
    for node in condition.renamed(key).nodes():
        if node.kind == "floor" and node not in exact:
            yield from rounding_notes(rows, node.names)
    for node in condition.renamed(key).comparisons():
        name, sign, limit = node.limit() or ("", "", np.nan)
        if name == "dose" and 10 <= limit < np.inf and name in rows.columns:
            yield from question_dose_breaks([limit], np.nanmax(rows.values("dose")))
        yield from _date_notes(rows, name, sign, limit)
        own, made_of = _bands(rows, name), ("age" if each == "time_since_exposure" else each for each in node.names)
        if node in exact or not (own or any(_bands(rows, each) for each in made_of)):
            continue
        if own and (inside := cut_notes(name, own, [limit])):
            yield from inside
            continue
        # No time is spent at exactly an age, but much can be at exactly a dose, as at 0.
        on_edge = own and sign not in ("<", ">=") and name not in _TIMES
        if not own or (on_edge and ((own.low == limit) & (rows.values(name) > limit)).any()):
            yield warn(
                "inexact-cut", f"{node} may hold for only a part of a row's person-years, and goes by its means."
            )
