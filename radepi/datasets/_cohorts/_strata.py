"""This module makes the strata of a Cox regression, or of matched sets. A stratum may change during follow-up."""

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

_JUST_BEFORE = 1e-7  # years: more than any rounding of an age, and far less than a day
_LONGEST_UNSEEN = 1.0  # years: within so long, a stratum is not taken to change and change back


def _no_groups(text: str) -> InputError:
    """Return the error for an expression whose values are not groups."""
    return InputError(
        f'"{text}" does not put each row in a group. Write it as in floor(birth_year/5) or cut(year, 1960, 1980).'
    )


@dataclass(frozen=True, eq=False)
class Strata:
    """Strata divide a cohort into groups, within which people are compared.

    `codes` number each row's stratum, by all that is fixed. `changing` has the expressions that change with time, by
    their texts.
    """

    cohort: Cohort
    codes: Array
    changing: dict[str, Expression]

    def _values(self, rows: Array, ages: Array) -> Array:
        """Return a row of values for each expression that changes."""

        def lookup(name: str) -> Value:
            # An event on a break of a time scale belongs to the band that ends there, as it does in a tabulation.
            return self.cohort.at(name, rows, ages - _JUST_BEFORE * self.cohort.follows_clock(name))

        values = np.array([tree.evaluate(lookup) for tree in self.changing.values()])
        for text, groups in zip(self.changing, values, strict=True):
            if np.isnan(groups).any():
                raise InputError(
                    f'"{text}" has no value for some people, as happens for those who were never exposed. Give them '
                    "one, as in ifelse(missing(time_since_exposure), -1, time_since_exposure), or leave them out."
                )
            if (groups != np.round(groups)).any():
                raise _no_groups(text)
        return values

    def cut_at_changes(self, pieces: Pieces, ages: Array) -> Pieces:
        """Cut pieces of follow-up, which are in units of risk sets with these `ages`, wherever the stratum changes."""
        if not self.changing:
            return pieces
        # A stretch is a part of piece number `which`, from the set `first` to the set `last`. Each stretch that may
        # hold a change is halved, until the change lies between two neighbouring sets.
        which = np.arange(len(pieces.row))
        first = pieces.start
        last = pieces.stop - 1
        cut_pieces = [which[:0]]
        cut_sets = [first[:0]]
        while which.size:
            rows = pieces.row[which]
            ends_differ = (self._values(rows, ages[first]) != self._values(rows, ages[last])).any(axis=0)
            is_located = ends_differ & (last - first == 1)
            cut_pieces.append(which[is_located])
            cut_sets.append(last[is_located])

            may_hold_change = ends_differ | (ages[last] - ages[first] > _LONGEST_UNSEEN)
            to_halve = may_hold_change & (last - first > 1)
            middle = (first[to_halve] + last[to_halve]) // 2
            which = np.tile(which[to_halve], 2)
            first = np.append(first[to_halve], middle)
            last = np.append(middle, last[to_halve])
        return cut(pieces, np.concatenate(cut_pieces), np.concatenate(cut_sets))

    def changing_codes(self, rows: Array, ages: Array) -> Array:
        """Number the combinations of the changing expressions, for these rows at these ages."""
        codes: Array = np.zeros(len(rows), np.int64)
        for groups in self._values(rows, ages):
            codes = _joined(codes, groups)
        return codes


def _joined(codes: Array, values: Array | pd.Series) -> Array:
    """Number the combinations of some codes and one more variable, from 0."""
    levels, _ = pd.factorize(values)
    combined, _ = pd.factorize(codes * (levels.max() + 1) + levels)
    return np.asarray(combined)


def _parsed(cohort: Cohort, text: str) -> Expression:
    """Return the tree of one stratifying column or expression. Only the whole of it may be a ``cut``."""
    if cohort.has(key(text)) and "(" not in text:
        return Expression.name(text)
    tree = parse_expression(text, ("cut",))
    if tree.kind == "cut":  # the number of breaks that the value has reached
        value = tree.operands[0]
        breaks_reached = [value.apply(">=", edge) for edge in numbers_in(text, tree, 1)]
        tree = reduce(add, breaks_reached)
    if any(node.kind == "cut" for node in tree.nodes()):
        raise _no_groups(text)
    return tree


def _fixed_groups(cohort: Cohort, text: str, tree: Expression) -> pd.Series:
    """Return each row's group, by a column or an expression that does not change with time."""
    if tree.kind == "name":
        groups = cohort.categories(tree.leaf)
    else:
        groups = pd.Series(tree.evaluate(cohort.variable))
        if are_measurements(groups.to_numpy(), in_years=False):
            raise _no_groups(text)
    if len(groups) != len(cohort) or groups.isna().any():
        raise _no_groups(text)
    return groups


def stratify(cohort: Cohort, strata: Sequence[str]) -> tuple[Strata, list[Note]]:
    """Return the strata, whose cohort has no blank in them, and their notes. Each is a column or an expression."""
    trees = {text: _parsed(cohort, text) for text in strata}
    names: list[str] = []
    for tree in trees.values():
        names += tree.names
    needed = [name if cohort.changes_with_time(name) else cohort.column_name(name) for name in names]
    cohort = cohort.require(*needed)

    notes = cohort.name_notes(names)
    codes: Array = np.zeros(len(cohort), np.int64)
    changing = {}
    for text, tree in trees.items():
        if any(map(cohort.changes_with_time, tree.names)):
            changing[text] = tree
        else:
            groups = _fixed_groups(cohort, text, tree)
            notes += spelling_notes(text, groups)
            codes = _joined(codes, groups)
    return Strata(cohort, codes, changing), notes
