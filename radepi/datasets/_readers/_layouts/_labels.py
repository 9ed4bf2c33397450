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
    """Labels are the same in any case, and a code is the same with or without its leading zeros."""
    return level_text(float(label)) if re.fullmatch(r"\d{1,15}(\.0*)?", label) else " ".join(label.casefold().split())


def mapped(labels: Array, function: Callable[[str], object]) -> Array:
    codes, distinct = pd.factorize(labels)
    return np.asarray(np.array([*map(function, distinct), None], object)[codes])


def is_among(labels: Array, wanted: tuple[str, ...]) -> Array:
    forms = set(map(comparable, wanted))
    matches = [mapped(each, lambda label: comparable(label) in forms) for each in (labels, without_prefixes(labels))]
    return np.asarray(matches[0].astype(bool) | matches[1].astype(bool))


def filled_down(labels: Array) -> Array:
    """A blank label repeats the one before it, as under merged cells."""
    return np.asarray(labels[np.maximum.accumulate(np.where(labels != "", np.arange(len(labels)), 0))])


def labels_to_keep_by(labels: Array, wanted: tuple[str, ...]) -> Array:
    """A blank stays blank only where the rows with a blank are those that are wanted."""
    return labels if "" in wanted else filled_down(labels)


def kept_rows(block: Block, cells: Cells) -> Array:
    """Mark each row of the file that has the values in a block's `keep`."""
    is_kept, below = np.ones(len(cells.texts), bool), slice(block.cells.first_row, None)
    for column, wanted in block.keep.items():
        if column < cells.texts.shape[1]:
            is_kept[below] &= is_among(labels_to_keep_by(cells.texts[:, column], wanted)[below], wanted)
    return is_kept


def rows_not_kept(blocks: Sequence[Block], cells: Cells) -> int:
    """Count the rows that have something in the cells of these blocks, but that no block keeps."""
    is_filled, is_kept = np.zeros((2, len(cells.texts)), bool)
    for block in blocks:
        area = block.cells
        rows = slice(area.first_row, None if area.last_row is None else area.last_row + 1)
        is_filled[rows] |= (cells.texts[rows, area.first_column : area.last_column + 1] != "").any(axis=1)
        is_kept[rows] |= kept_rows(block, cells)[rows]
    return int((is_filled & ~is_kept).sum())


def ends_are_inclusive(starts: Array, ends: Array) -> bool | None:
    """Bands of 20 to 24 and 25 to 29 include their ends, and those of 20 to 25 and 25 to 30 do not.

    Return None if no band follows another, so that nothing shows which.
    """
    closed = np.unique(ends[np.isfinite(ends)])
    if not closed.size:
        return False
    inclusive, exclusive = np.isin(closed + 1, starts).sum(), np.isin(closed, starts).sum()
    return bool(inclusive > exclusive) if inclusive or exclusive else None


def is_an_age(label: str) -> bool:
    band = parse_bands([_PREFIX.sub("", label, count=1)])[0] if len(label) < 80 else None
    return band is not None and band[0] <= OLDEST_AGE
