"""Comparing the labels in a file with those in a layout, and the rows that a layout keeps."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, level_text
from radepi._files import Cells, parse_bands
from radepi.datasets._readers._layouts._layout import Block
from radepi.models import OLDEST_AGE

# SDMX's code in "M:Males", SEER*Stat's in "1=01-04 years", and Statistics Canada's "Age at time of death, ".
_PREFIX = re.compile(r"[A-Z\d_-]+: ?(?=\S)|\d+=(?=\S)|(?i:age [a-z ]+, )")


def without_prefixes(labels: Array) -> Array:
    """Strip a prefix, such as the code in "M:Males", if every label has one."""
    if not all(_PREFIX.match(label) for label in pd.unique(labels) if label):
        return labels
    return mapped(labels, lambda label: _PREFIX.sub("", label, count=1))


def comparable(label: str) -> str:
    """Return the form in which a label is compared: in one case, and as a code without its leading zeros."""
    if re.fullmatch(r"\d{1,15}(\.0*)?", label):  # a float holds 15 digits exactly
        return level_text(float(label))
    return " ".join(label.casefold().split())


def mapped(labels: Array, function: Callable[[str], object]) -> Array:
    """Return a function of each label. It is called once for each distinct one, and a missing label gives None."""
    codes, distinct = pd.factorize(labels)
    results = [function(label) for label in distinct]
    results.append(None)  # a missing label has the code -1
    return np.asarray(np.array(results, object)[codes])


def is_among(labels: Array, wanted: tuple[str, ...]) -> Array:
    """Mark the labels that are among the wanted ones, with their prefix or without it."""
    forms = set(map(comparable, wanted))

    def is_wanted(label: str) -> bool:
        return comparable(label) in forms

    matches_whole = mapped(labels, is_wanted).astype(bool)
    matches_bare = mapped(without_prefixes(labels), is_wanted).astype(bool)
    return np.asarray(matches_whole | matches_bare)


def filled_down(labels: Array) -> Array:
    """Return the labels with each blank replaced by the label before it, as under merged cells."""
    filled_places = np.where(labels != "", np.arange(len(labels)), 0)
    last_filled = np.maximum.accumulate(filled_places)
    return np.asarray(labels[last_filled])


def labels_to_keep_by(labels: Array, wanted: tuple[str, ...]) -> Array:
    """Return the labels that a `keep` is compared with. Blanks are filled, unless a blank is what is wanted."""
    return labels if "" in wanted else filled_down(labels)


def kept_rows(block: Block, cells: Cells) -> Array:
    """Mark each row of the file that has the values in a block's `keep`."""
    is_kept = np.ones(len(cells.texts), bool)
    below = slice(block.cells.first_row, None)
    for column, wanted in block.keep.items():
        if column < cells.texts.shape[1]:
            is_kept[below] &= is_among(labels_to_keep_by(cells.texts[:, column], wanted)[below], wanted)
    return is_kept


def rows_not_kept(blocks: Sequence[Block], cells: Cells) -> int:
    """Count the rows that have something in the cells of these blocks, but that no block keeps."""
    is_filled, is_kept = np.zeros((2, len(cells.texts)), bool)
    for block in blocks:
        rows = block.cells.rows
        is_filled[rows] |= (cells.texts[rows, block.cells.columns] != "").any(axis=1)
        is_kept[rows] |= kept_rows(block, cells)[rows]
    return int((is_filled & ~is_kept).sum())


def ends_are_inclusive(starts: Array, ends: Array) -> bool | None:
    """Return whether the end of a band is its last whole year.

    Bands of 20 to 24 and 25 to 29 include their ends, and those of 20 to 25 and 25 to 30 do not.
    Return None if no band follows another, so that nothing shows which.
    """
    closed = np.unique(ends[np.isfinite(ends)])
    if not closed.size:
        return False
    inclusive = np.isin(closed + 1, starts).sum()
    exclusive = np.isin(closed, starts).sum()
    if not (inclusive or exclusive):
        return None
    return bool(inclusive > exclusive)


def is_an_age(label: str) -> bool:
    """Return whether a label is an age or a band of ages that people can reach."""
    if len(label) >= 80:  # a rule of thumb, which separates labels from lines of prose
        return False
    (band,) = parse_bands([_PREFIX.sub("", label, count=1)])
    return band is not None and band[0] <= OLDEST_AGE
