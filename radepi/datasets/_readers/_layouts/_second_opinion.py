"""Warnings where the words in a file disagree with the user's layout. The layout is carried out all the same."""

from __future__ import annotations

from collections.abc import Iterator

from radepi._core import Note, listing, warn
from radepi._files import Cells
from radepi.datasets._readers._layouts._layout import COUNTS, Block
from radepi.models import denominators_in, multiple_in

_ROWS_ABOVE = 12  # that may hold a block's headings


def unit_doubts(block: Block, cells: Cells) -> Iterator[Note]:
    """A forgotten `times`, or a wrong `per`, gives rates that can look quite usual."""
    area = block.cells
    above = cells.texts[max(area.first_row - _ROWS_ABOVE, 0) : area.first_row]
    headings = [text for text in above[:, area.first_column : area.last_column + 1].ravel() if text]
    if block.quantity in COUNTS:
        key, stated = "times", block.times
        mentioned = {multiple.factor: text for text in headings if (multiple := multiple_in(text))}
    elif block.quantity == "rate":
        titles = [text for text in above[:, 0] if text]
        key, stated = "per", block.per or 1
        mentioned = {per: text for text in (*titles, *headings) for per in denominators_in(text)}
    else:
        return
    if mentioned and stated not in mentioned:
        words = listing((f'"{text[:80]}"' for text in mentioned.values()), 2)
        text = f"The cells {area} are read with {key} = {stated:.0f}, as the layout says, but {cells.name} has {words}."
        yield warn("unit-doubtful", f"{text} Check the layout.")
