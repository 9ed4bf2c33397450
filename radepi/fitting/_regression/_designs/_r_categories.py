"""These are R's functions that make categories, for a formula.

A `_state` is empty at the fit. The function puts into it what the fitted rows decided, and uses that for new rows.
"""

from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, check_limit, listing
from radepi.fitting._regression._designs._r_numbers import as_numeric

State = dict[str, Any]
_ALL_DIGITS = 17  # these tell any two floats apart


def _label(level: Any) -> str:
    """Return a level as text, which is the same for 1 and 1.0."""
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    if isinstance(level, float):
        return f"{level:.15g}"
    return str(level)


def _labels(levels: Any) -> list[str]:
    """Return the text of each of the levels that an argument gives. It may give only one."""
    return [_label(level) for level in np.atleast_1d(levels)]


def _levels_of(x: Any) -> list[Any]:
    """Return the levels that occur: in their own order if they are categories already, and otherwise sorted."""
    return list(pd.Categorical(x).remove_unused_categories().categories)


def _categories(codes: Array, labels: list[str]) -> pd.Series:
    """Return each row's label as a category. Levels that share a label become one."""
    return pd.Series(pd.Categorical(np.array(labels, object)[codes], list(dict.fromkeys(labels))))


def _codes(x: Any, levels: list[str]) -> Array:
    """Return the position of each row's value among the levels. Where R would give NA, raise an error."""
    rows, values = pd.factorize(pd.Series(x), use_na_sentinel=False)
    if values.hasnans:
        raise InputError("some rows have no value, and so no level. Correct those rows.")
    occurring = [_label(value) for value in values]
    outside = [label for label in occurring if label not in levels]
    if outside:
        raise InputError(f"{listing(outside)} is not among the levels {listing(levels)}. Every row needs a level.")
    return np.asarray(pd.Index(levels).get_indexer(occurring)[rows])


def factor(x: Any, levels: Any = None, labels: Any = None, *, _state: State) -> pd.Series:
    """Return the values as categories, of which the first is the reference."""
    if not _state and levels is None:
        _state["levels"] = [_label(level) for level in _levels_of(x)]
    elif not _state:
        _state["levels"] = _labels(levels)
    known = _state["levels"]
    if len(set(known)) < len(known):
        raise InputError("a level is there twice. Give each once.")
    codes = _codes(x, known)
    names = known if labels is None else _labels(labels)
    if len(names) != len(known):
        raise InputError(f"there are {len(known)} levels and {len(names)} labels. Give a label for each level.")
    return _categories(codes, names)


def relevel(x: Any, ref: Any, *, _state: State) -> pd.Series:
    """Return the categories with `ref` first. As in R, a `ref` without quotes is the position of a level."""
    if pd.api.types.is_numeric_dtype(x):
        raise InputError("relevel() takes categories. Write relevel(factor(x), ref='2'), with the level in quotes.")
    if not _state:
        levels = [_label(level) for level in pd.Categorical(x).categories]
        first = ref if isinstance(ref, str) else _level_at(levels, ref)
        occurring = [_label(level) for level in _levels_of(x)]
        if first not in occurring:
            raise InputError(f"no row has the level '{first}'. The levels are {listing(occurring)}.")
        _state["levels"] = [first, *(level for level in levels if level != first)]
    return factor(x, _state=_state)


def _level_at(levels: list[str], position: float) -> str:
    """Return the level at a position, which is counted from 1."""
    if position not in range(1, len(levels) + 1):
        raise InputError(f"ref={position} counts the levels, which are {listing(levels)}. Put the level in quotes.")
    return levels[int(position) - 1]


def interaction(*columns: Any, drop: bool = True, sep: str = ".") -> pd.Series:
    """Return a category for each combination that occurs. As in R, the first column's level changes fastest.

    `drop` makes no difference, as R's fits drop the combinations that do not occur.
    """
    factors = [factor(column, _state={}) for column in columns]
    # np.unique sorts by its first column, and so the factors go in backwards.
    codes = np.column_stack([categories.cat.codes for categories in reversed(factors)])
    _, first_rows, rows = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    levels_by_factor = [categories.iloc[first_rows] for categories in factors]
    labels = [sep.join(combination) for combination in zip(*levels_by_factor, strict=True)]
    if len(set(labels)) < len(labels):
        raise InputError(f"joined by '{sep}', two combinations have one name. Choose another, as in sep='_'.")
    return _categories(rows.ravel(), labels)


def _edges(values: Array, breaks: Any) -> Array:
    """Return the sorted breaks. A single number asks for that many intervals of equal width."""
    if np.size(breaks) > 1:
        edges = np.sort(np.asarray(breaks, float))
        if len(np.unique(edges)) < len(edges):
            raise InputError(f"the breaks {listing(map(_label, edges))} repeat. Give each once.")
        return edges
    count = np.asarray(breaks).item()
    if count < 2 or count % 1 != 0:
        raise InputError(
            f"one number is a count of intervals, from 2 up. For a break write cut(x, c(-Inf, {count:g}, Inf))."
        )
    check_limit("parameters", count, "One number in cut() is a count of intervals. Give the breaks in c().")
    low = values.min()
    high = values.max()
    if low == high:
        raise InputError("all the rows have one value, so there is nothing to cut. Leave the term out.")
    edges = np.linspace(low, high, int(count) + 1)
    # R moves the ends out by a thousandth of the range, so that the extremes lie inside.
    margin = (high - low) / 1000
    edges[0] = low - margin
    edges[-1] = high + margin
    return edges


def _interval_labels(edges: Array, right: bool, include_lowest: bool, fewest_digits: int) -> list[str]:
    """Return R's labels, such as ``(50,60]``, with as many digits as tell the breaks apart."""
    for digits in range(fewest_digits, max(fewest_digits, _ALL_DIGITS) + 1):
        ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    template = "({},{}]" if right else "[{},{})"
    labels = [template.format(low, high) for low, high in pairwise(ends)]
    if include_lowest and right:
        labels[0] = "[" + labels[0][1:]
    elif include_lowest:
        labels[-1] = labels[-1][:-1] + "]"
    return labels


def _refuse_unnamed(breaks: Any, unnamed: tuple[Any, ...]) -> NoReturn:
    """Raise the error for arguments without names after the breaks. Single numbers were meant as more breaks."""
    arguments = (breaks, *unnamed)
    if any(np.ndim(given) for given in arguments):
        raise InputError("name the arguments that follow the breaks: labels, include.lowest, right or dig.lab.")
    limits = ", ".join(map(_label, arguments))
    raise InputError(
        f"in a baseline formula cut() is R's, which takes all its breaks in c(). For the groups that "
        f"cut(x, {limits}) gives in a term, write cut(x, c(-Inf, {limits}, Inf), right=FALSE)."
    )


def cut(
    x: Any,
    breaks: Any,
    *unnamed: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    _state: State,
) -> pd.Series:
    """Return the interval of each value, or its number if `labels` is false. Intervals include their upper end."""
    if unnamed:
        _refuse_unnamed(breaks, unnamed)
    values = np.asarray(as_numeric(x), float)
    if not _state:
        _state["edges"] = _edges(values, breaks)
    edges = _state["edges"]
    count = len(edges) - 1

    # With `right`, a value on a break belongs to the interval that ends there.
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if include_lowest:  # despite its name, it closes whichever of the two outer ends is open
        codes[values == edges[0]] = 0
        codes[values == edges[-1]] = count - 1
    intervals = _interval_labels(edges, right, include_lowest, dig_lab)
    outside = (codes < 0) | (codes >= count)
    if outside.any():
        raise InputError(
            f"{values[outside][0]:g} lies in none of the intervals, which run from {intervals[0]} to {intervals[-1]}. "
            "Widen the breaks, as far as -Inf and Inf, or close the open end with include.lowest=TRUE."
        )

    if labels is False:
        return pd.Series(codes + 1)
    names = intervals if labels is None else _labels(labels)
    if len(names) != count:
        raise InputError(f"there are {count} intervals and {len(names)} labels. Give a label for each interval.")
    return _categories(codes, names)
