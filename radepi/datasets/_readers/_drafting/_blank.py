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
    codes, distinct = pd.factorize(texts.ravel())
    return np.asarray(np.array(list(map(test, distinct)), bool)[codes].reshape(texts.shape))


def blank_layout(cells: Cells) -> Layout:
    texts = cells.texts[:_LOOKED_AT]
    is_value, is_age = _where(texts, lambda text: is_number(without_mark(text))), _where(texts, is_band)
    is_sex = _where(texts, lambda text: key(text) in SEX_OF_WORD)
    has_numbers = is_value.sum(axis=0) >= is_value.sum(axis=0).max() / 2
    first = column = int(np.flatnonzero(has_numbers)[-1])
    facts, is_record = {"age": Fact(constant=UNKNOWN)}, is_value[:, column]
    if is_age.sum(axis=0).max() > is_value[:, column].sum() / 2:
        ages = int(is_age.sum(axis=0).argmax())
        facts["age"], is_record = Fact(column=ages), is_record & (texts[:, ages] != "")
        while first - 1 > ages and has_numbers[first - 1]:
            first -= 1
    if is_sex.sum(axis=0).max() > is_value[:, column].sum() / 2:
        facts["sex"] = Fact(column=int(is_sex.sum(axis=0).argmax()))
    comment = "These cells are only a guess. Give one block for each quantity, such as cases and population."
    block = Block(Rectangle(int(is_record.argmax()), None, first, column), UNKNOWN, facts, comment=comment)
    return Layout(cells.source, (block,))
