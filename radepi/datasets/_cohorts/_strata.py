"""The strata of a Cox regression, or what controls are matched on. A stratum may change during follow-up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from radepi._core import Array, Expression, InputError, Note, Value, parse_expression
from radepi._files import key
from radepi.datasets._bands import are_measurements
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._groups import spelling_notes
from radepi.datasets._time._lexis import Pieces, cut
from radepi.models import numbers_in

_JUST_BEFORE = 1e-7  # years
_LONGEST_UNSEEN = 1.0  # years: within so long, a stratum is not taken to change and change back


def _no_groups(text: str) -> InputError:
    return InputError(
        f'"{text}" does not put each row in a group. Write it as in floor(birth_year/5) or cut(year, 1960, 1980).'
    )


@dataclass(frozen=True, eq=False)
class Strata:
    """`codes` number each row's stratum, by all that is fixed. `changing` has the other expressions, by their texts."""

    cohort: Cohort
    codes: Array
    changing: dict[str, Expression]

    def _values(self, rows: Array, ages: Array) -> Array:
        """Return a row of values for each expression that changes."""

        def lookup(name: str) -> Value:
            # An event on a break of a time scale belongs to the band that ends there, as it does in a tabulation.
            return self.cohort.at(name, rows, ages - _JUST_BEFORE * self.cohort.follows_clock(name))

        values = np.array([tree.evaluate(lookup) for tree in self.changing.values()])
        for text, own in zip(self.changing, values, strict=True):
            if np.isnan(own).any():
                raise InputError(
                    f'"{text}" has no value for some people, as happens for those who were never exposed. Give them '
                    "one, as in ifelse(missing(time_since_exposure), -1, time_since_exposure), or leave them out."
                )
            if (own != np.round(own)).any():
                raise _no_groups(text)
        return values

    def cut_at_changes(self, pieces: Pieces, ages: Array) -> Pieces:
        """Cut pieces of follow-up, which are in units of risk sets with these `ages`, wherever the stratum changes."""
        if not self.changing:
            return pieces
        which, first, last = np.arange(len(pieces.row)), pieces.start, pieces.stop - 1
        cuts = [(which[:0], first[:0])]
        while which.size:  # halve each stretch that may hold a change, until it lies between two sets
            rows = pieces.row[which]
            differs = (self._values(rows, ages[first]) != self._values(rows, ages[last])).any(axis=0)
            is_located = differs & (last - first == 1)
            cuts.append((which[is_located], last[is_located]))
            is_open = (differs | (ages[last] - ages[first] > _LONGEST_UNSEEN)) & (last - first > 1)
            which, first, last = which[is_open], first[is_open], last[is_open]
            middle = (first + last) // 2
            which, first, last = np.tile(which, 2), np.append(first, middle), np.append(middle, last)
        return cut(pieces, *map(np.concatenate, zip(*cuts, strict=True)))

    def changing_codes(self, rows: Array, ages: Array) -> Array:
        """Number the combinations of the changing expressions, for these rows at these ages."""
        return reduce(_joined, self._values(rows, ages), np.zeros(len(rows), np.int64))


def _joined(codes: Array, values: Array | pd.Series) -> Array:
    own = pd.factorize(values)[0]
    return np.asarray(pd.factorize(codes * (own.max() + 1) + own)[0])


def _parsed(cohort: Cohort, text: str) -> Expression:
    if cohort.has(key(text)) and "(" not in text:
        return Expression.name(text)
    tree = parse_expression(text, ("cut",))
    if tree.kind == "cut":  # the number of breaks that the value has reached
        tree = reduce(add, (tree.operands[0].apply(">=", edge) for edge in numbers_in(text, tree, 1)))
    if any(node.kind == "cut" for node in tree.nodes()):
        raise _no_groups(text)
    return tree


def stratify(cohort: Cohort, strata: Sequence[str]) -> tuple[Strata, list[Note]]:
    """Return the strata, whose cohort has no blank in them. Each is a column or an expression."""
    trees = {text: _parsed(cohort, text) for text in strata}
    names = [name for tree in trees.values() for name in tree.names]
    cohort = cohort.require(*(name if cohort.changes_with_time(name) else cohort.column_name(name) for name in names))
    changing = {text: tree for text, tree in trees.items() if any(map(cohort.changes_with_time, tree.names))}
    codes, notes = np.zeros(len(cohort), np.int64), cohort.name_notes(names)
    for text, tree in trees.items():
        if text in changing:
            continue
        is_column = tree.kind == "name"
        values = cohort.categories(tree.leaf) if is_column else pd.Series(tree.evaluate(cohort.variable))
        is_measured = not is_column and are_measurements(values.to_numpy(), in_years=False)
        if len(values) != len(cohort) or values.isna().any() or is_measured:
            raise _no_groups(text)
        notes += spelling_notes(text, values)
        codes = _joined(codes, values)
    return Strata(cohort, codes, changing), notes
