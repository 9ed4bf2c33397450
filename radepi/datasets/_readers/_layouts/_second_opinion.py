"""Warnings where the words in a file disagree with the user's layout. The layout is carried out all the same."""

from __future__ import annotations

from collections.abc import Iterator

from radepi._core import Array, Note, listing, warn
from radepi._files import Cells, is_band, parse_bands
from radepi.datasets._readers._layouts._labels import is_an_age
from radepi.datasets._readers._layouts._layout import COUNTS, Block
from radepi.models import denominators_in, multiple_in

_ROWS_ABOVE = 12  # that may hold a block's headings


def unit_doubts(block: Block, cells: Cells) -> Iterator[Note]:
    """Yield a warning if the headings above a block mention only other units than the layout's.

    A forgotten `times`, or a wrong `per`, gives rates that can look quite usual.
    """
    area = block.cells
    above = cells.texts[max(area.first_row - _ROWS_ABOVE, 0) : area.first_row]
    headings = [text for text in above[:, area.columns].ravel() if text]
    if block.quantity in COUNTS:
        key = "times"
        stated = block.times
        mentioned = _multiples_mentioned(headings)
    elif block.quantity == "rate":
        key = "per"
        stated = block.per or 1
        titles = [text for text in above[:, 0] if text]
        mentioned = _denominators_mentioned(titles + headings)
    else:
        return
    if mentioned and stated not in mentioned:
        words = listing((f'"{text[:80]}"' for text in mentioned.values()), 2)
        text = f"The cells {area} are read with {key} = {stated:.0f}, as the layout says, but {cells.name} has {words}."
        yield warn("unit-doubtful", text, "Check the layout.")


def _multiples_mentioned(texts: list[str]) -> dict[float, str]:
    """Return each factor that the texts mention, as in "thousands", with the last text that does."""
    mentioned: dict[float, str] = {}
    for text in texts:
        multiple = multiple_in(text)
        if multiple:
            mentioned[multiple.factor] = text
    return mentioned


def _denominators_mentioned(texts: list[str]) -> dict[float, str]:
    """Return each denominator that the texts mention, as in "per 1,000", with the last text that does."""
    mentioned: dict[float, str] = {}
    for text in texts:
        for per in denominators_in(text):
            mentioned[per] = text
    return mentioned


def _starts(labels: Array) -> list[float | None]:
    return [band[0] if band else None for band in parse_bands(list(labels))]


def age_doubts(stated: Array, cells: Cells, rows: Array, columns: Array, *, is_across: bool) -> Iterator[Note]:
    """Compare the bands that `across` or `down` gives with any readable bands of age above or beside the block."""
    if is_across:
        lines_of_labels = cells.texts[max(rows[0] - _ROWS_ABOVE, 0) : rows[0], columns]
    else:
        lines_of_labels = cells.texts[rows, : columns[0]].T
    stated_starts = _starts(stated)
    disagreements = []
    for labels in lines_of_labels:
        # A rule of thumb: a line holds the ages if more than four in five of its labels are bands of age.
        if sum(is_band(label) and is_an_age(label) for label in labels) <= 0.8 * len(labels):
            continue
        triples = zip(labels, _starts(labels), stated_starts, strict=True)
        differing = [(label, start) for label, in_file, start in triples if in_file not in (None, start)]
        if not differing:  # one line that agrees confirms the layout
            return
        disagreements += differing
    if disagreements:
        label, start = disagreements[0]
        text = f'{cells.name} has "{label}" where the layout has the age {start:g}.'
        yield warn("ages-doubtful", text, "Check the starts of the bands.")
