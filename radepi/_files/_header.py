"""Finding a table's header, which may run over several rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from radepi._files import _labels
from radepi._files._delimited import Row
from radepi._files._numbers import is_number

_MOST_ROWS = 5


@dataclass
class Header:
    """`first` and `end` are its rows among those of the head. `cells` are those of its row of names, as they stand.

    `labels` has all that is written above each column, from the top; a cell that spans several is in each.
    """

    first: int
    end: int
    cells: list[str]
    names: list[str]
    units: list[str] = field(default_factory=list)
    labels: list[tuple[str, ...]] = field(default_factory=list)
    found: bool = True
    spanning: int = 0  # rows above that of the names, which can hold a title's words too


def extent(cells: Sequence[str]) -> int:
    return max((index for index, cell in enumerate(cells, 1) if cell), default=0)


def is_value(cell: str) -> bool:
    return is_number(cell) or bool(_labels.DATE_LIKE.search(cell))


def _is_words(cells: Iterable[str]) -> bool:
    filled = [cell for cell in cells if cell.casefold() not in _labels.MISSING]
    return not any(is_value(cell) or _labels.is_band(cell) for cell in filled)


def _is_years(cells: Sequence[str], fewest: int = 2) -> bool:
    """A row of names and then of years or periods, as above a table by age and period."""
    start = next((index for index, cell in enumerate(cells) if _labels.period_of(cell)), 0)
    rest = [cell for cell in cells[start:] if cell and not _labels.is_total(cell)]
    return start > 0 and len(set(rest)) >= fewest and all(map(_labels.period_of, rest)) and _is_words(cells[:start])


def _named_years(head: list[Row], known: set[str]) -> int | None:
    """A row of years that opens with a known name, as "Age group,2019" does, if no record comes before it."""
    found = None
    for position, (_, cells) in enumerate(head[:60]):
        if found is None and _is_years(cells, 1) and known.intersection(_labels.key(cells[0]).split("_")):
            found = position
        elif any(map(is_number, cells[1:])) and not cells[0].endswith(":"):
            break
        elif extent(cells) > 1 and _labels.key(cells[0]) in known:
            found = None  # that was a title, as "Deaths by age, 2019" is
    return found


def _position(head: list[Row], known: set[str], *, by_period: bool) -> int | None:
    """The row with the most known column names; failing that, the first full row of words."""
    if by_period and (position := _named_years(head, known)) is not None:
        return position
    usual = np.median([sum(map(bool, cells)) for _, cells in head] or [0])
    width = np.median([len(cells) for _, cells in head] or [0])
    scores: dict[int, tuple[bool, int, int, int]] = {}
    for position, (_, cells) in enumerate(head[:60]):
        filled = [cell for cell in cells if cell]
        values = sum(map(is_value, filled))
        matches = len({_labels.key(cell) for cell in filled} & known)
        years = by_period and not scores and _is_years(cells)
        if (
            len(filled) >= usual / (2.5 if by_period else 2)
            and (values == 0 or matches >= 2 or years)
            and (len(filled) > 1 or width < 3)
        ):
            scores[position] = (len(filled) <= width + 1, matches, len(set(filled)), -position)
        if by_period and scores and values > 1 and position not in scores and not _is_years(cells):
            break  # the records have begun, and the notes below them may be full of known words
    return max(scores, key=lambda position: scores[position], default=None)


def _spread(cells: Sequence[str], width: int, starts: set[int]) -> list[str]:
    """A cell spans the blanks to its right, up to where one in a row above it begins."""
    spread = [*cells, *[""] * width][:width]
    for index in range(1, width):
        if not spread[index] and index not in starts:
            spread[index] = spread[index - 1]
    return spread


def _block(head: list[Row], position: int) -> range:
    """The rows of words around the one that was found. A title, which stands alone in the first column, is none."""

    def belongs(index: int) -> bool:
        cells = head[index][1]
        return extent(cells) > 1 and (_is_words(cells) or _is_years(cells, 1 if index == position else 2))

    first, end = position, position + 1
    while first and position - first < _MOST_ROWS and head[first][0] - head[first - 1][0] == 1 and belongs(first - 1):
        first -= 1
    while end < min(len(head) - 1, position + _MOST_ROWS) and belongs(end):
        end += 1
    return range(first, end)


def _stacked(head: list[Row], block: range, known: set[str]) -> Header:
    rows = [head[index][1] for index in block]
    main = max(
        range(len(rows)),
        key=lambda at: (
            sum(map(bool, rows[at][1:])),
            len(set(rows[at][1:])),
            bool(rows[at][0]) and _is_years(rows[at], 1),
            at,
        ),
    )
    width, starts, levels = max(map(extent, rows)), set[int](), []
    for at, cells in enumerate(rows):
        is_unit_of_years = at > main and _is_years(rows[main])
        levels.append(
            _spread(cells, width, set() if is_unit_of_years else starts)
            if at < main or is_unit_of_years
            else [*cells, *[""] * width][:width]
        )
        starts |= {index for index, cell in enumerate(cells) if cell}
    names, labels = [], []
    for index, column in enumerate(zip(*levels, strict=True)):
        own = [cells[index] for cells in rows if index < len(cells) and cells[index]]
        # Beside a row of years, a name higher up is that of its own row, as in "Sex,Males".
        is_own = index == 0 and not (column[main] and _is_years(rows[main], 1))
        usual = [cell for cell in own if _labels.key(cell) in known] if is_own else []
        name = next(iter(usual), "") or column[main] or next(reversed(own), "")
        names.append(name)
        labels.append(tuple(filter(None, column)) if name else ())
    units = [" ".join(filter(None, column[main + 1 :])) for column in zip(*levels, strict=True)]
    return Header(block.start, block.stop, rows[main][: extent(rows[main])], names, units, labels, spanning=main)


def find_header(head: list[Row], known: set[str], *, published: bool) -> Header:
    """`published` tables are laid out for the eye: their columns can be years, and a cell can span several."""
    if (position := _position(head, known, by_period=published)) is None:
        first = next((i for i, (_, cells) in enumerate(head) if sum(map(is_number, cells)) > 1), 0)
        names = [""] * max((extent(cells) for _, cells in head[first : first + 1]), default=0)
        return Header(first, first, names, names, found=False)
    names = head[position][1][: extent(head[position][1])]
    header, block = Header(position, position + 1, names, names), _block(head, position)
    if (
        published
        and len(block) > 1
        and (len(set(names) - {""}) < max(extent(head[at][1]) for at in block) or block.start < position)
    ):
        return _stacked(head, block, known)
    if (
        header.end < len(head) - 1
        and _is_words(head[header.end][1])
        and not (published and extent(head[header.end][1]) == 1)
    ):
        header.units, header.end = head[header.end][1], header.end + 1
    return header
