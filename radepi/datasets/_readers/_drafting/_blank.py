"""A draft for a file that cannot be understood: the likeliest rectangle of numbers, and the rest to fill in."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from radepi._core import Array
from radepi._files import Cells, is_band, is_number, key, without_mark
from radepi.datasets._readers._layouts._layout import UNKNOWN, Block, Fact, Layout, Rectangle
from radepi.datasets._sheets._words import SEX_OF_WORD

_LOOKED_AT = 400  # rows


def _where(texts: Array, test: Callable[[str], bool]) -> Array:
    """Mark the cells that pass a test, which is run once for each distinct text."""
    codes, distinct = pd.factorize(texts.ravel())
    return np.asarray(np.array(list(map(test, distinct)), bool)[codes].reshape(texts.shape))


def blank_layout(cells: Cells) -> Layout:
    """Return a layout of one block, which ends with the last column of numbers and has an unknown quantity."""
    texts = cells.texts[:_LOOKED_AT]
    is_value = _where(texts, lambda text: is_number(without_mark(text)))
    # How many cells of each column look like numbers, like ages and like sexes.
    value_counts = is_value.sum(axis=0)
    age_counts = _where(texts, is_band).sum(axis=0)
    sex_counts = _where(texts, lambda text: key(text) in SEX_OF_WORD).sum(axis=0)

    # The halves below are a rule of thumb, which separates a column of some kind from a few stray cells.
    has_numbers = value_counts >= value_counts.max() / 2
    last = int(np.flatnonzero(has_numbers)[-1])
    first = last
    facts = {"age": Fact(constant=UNKNOWN)}
    is_record = is_value[:, last]
    if age_counts.max() > value_counts[last] / 2:
        ages = int(age_counts.argmax())
        facts["age"] = Fact(column=ages)
        is_record = is_record & (texts[:, ages] != "")
        while first - 1 > ages and has_numbers[first - 1]:
            first -= 1
    if sex_counts.max() > value_counts[last] / 2:
        facts["sex"] = Fact(column=int(sex_counts.argmax()))
    comment = "These cells are only a guess. Give one block for each quantity, such as cases and population."
    block = Block(Rectangle(int(is_record.argmax()), None, first, last), UNKNOWN, facts, comment=comment)
    return Layout(cells.source, (block,))
