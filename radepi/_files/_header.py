"""Finding a table's header, which may run over several rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from radepi._files import _labels
from radepi._files._delimited import Row
from radepi._files._numbers import is_number

# Both are rules of thumb: how far a header reaches from its best row, and how far down that row is looked for.
_MOST_ROWS = 5
_ROWS_SEARCHED = 60


@dataclass
class Header:
    """A Header says where a table's header stands, and what it calls each column.

    `first` and `end` are its rows among those of the head. `cells` are those of its row of names, as they stand.
    `names` has a name for each column, and `units` what is written below that name. `labels` has all that is written
    above each column, from the top; a cell that spans several is in each. `found` is False if the table has no header.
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
    """Return the number of cells up to the last one that is filled."""
    return max((index for index, cell in enumerate(cells, 1) if cell), default=0)


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number or looks like a date."""
    return is_number(cell) or bool(_labels.DATE_LIKE.search(cell))


def _is_words(cells: Iterable[str]) -> bool:
    """Return whether no cell holds a number, a date or a band."""
    filled = [cell for cell in cells if cell.casefold() not in _labels.MISSING]
    return not any(is_value(cell) or _labels.is_band(cell) for cell in filled)


def _is_years(cells: Sequence[str], fewest: int = 2) -> bool:
    """Return whether a row holds names and then years or periods, as above a table by age and period."""
    start = next((index for index, cell in enumerate(cells) if _labels.period_of(cell)), 0)
    periods = [cell for cell in cells[start:] if cell and not _labels.is_total(cell)]
    if start == 0 or len(set(periods)) < fewest:
        return False
    return all(map(_labels.period_of, periods)) and _is_words(cells[:start])


def _named_years(head: list[Row], known: set[str]) -> int | None:
    """Return the row of years that opens with a known name, as "Age group,2019" does, if no record comes before it."""
    candidate = None
    for position, (_, cells) in enumerate(head[:_ROWS_SEARCHED]):
        if candidate is None and _is_years(cells, 1) and known.intersection(_labels.key(cells[0]).split("_")):
            candidate = position
        elif any(map(is_number, cells[1:])) and not cells[0].endswith(":"):
            break  # the records have begun
        elif extent(cells) > 1 and _labels.key(cells[0]) in known:
            candidate = None  # that was a title, as "Deaths by age, 2019" is
    return candidate


def _fewest_names(head: list[Row], *, by_period: bool) -> float:
    """Return how many cells a row must fill to be a header rather than a title.

    As a rule of thumb it is half of what the usual row fills, and less where a heading can span several columns.
    """
    usual_filled = float(np.median([sum(map(bool, cells)) for _, cells in head]))
    if by_period:
        return usual_filled / 2.5
    return usual_filled / 2


def _best_row(head: list[Row], known: set[str], *, by_period: bool) -> int | None:
    """Return the row with the most known column names; failing that, the first full row of words."""
    fewest_names = _fewest_names(head, by_period=by_period)
    usual_width = np.median([len(cells) for _, cells in head])
    if usual_width >= 3:  # above so many columns, a cell that stands alone is a title
        fewest_names = max(fewest_names, 2)
    scores: dict[int, tuple[bool, int, int, int]] = {}
    for position, (_, cells) in enumerate(head[:_ROWS_SEARCHED]):
        filled = list(filter(None, cells))
        values = sum(map(is_value, filled))
        known_names = len(known.intersection(map(_labels.key, filled)))
        is_years = by_period and _is_years(cells)
        reads_as_names = values == 0 or known_names >= 2 or (is_years and not scores)
        if len(filled) >= fewest_names and reads_as_names:
            fits_table = len(filled) <= usual_width + 1
            # The parts of a score are compared in this order, so the higher row wins a tie.
            scores[position] = (fits_table, known_names, len(set(filled)), -position)
        elif by_period and scores and values > 1 and not is_years:
            break  # the records have begun, and the notes below them may be full of known words
    return max(scores, key=lambda position: scores[position], default=None)


def _position(head: list[Row], known: set[str], *, by_period: bool) -> int | None:
    """Return the row of the head that names the columns, if there is one."""
    if not head:
        return None
    if by_period:
        position = _named_years(head, known)
        if position is not None:
            return position
    return _best_row(head, known, by_period=by_period)


def _padded(cells: Sequence[str], width: int) -> list[str]:
    """Return a row that is cut, or filled with blanks, to this width."""
    return list(cells[:width]) + [""] * (width - len(cells))


def _spread(cells: Sequence[str], width: int, starts: set[int]) -> list[str]:
    """Return a row in which each cell spans the blanks to its right, up to where one in a row above it `starts`."""
    spread = _padded(cells, width)
    for index in range(1, width):
        if not spread[index] and index not in starts:
            spread[index] = spread[index - 1]
    return spread


def _block(head: list[Row], position: int) -> range:
    """Return the rows of words around the row at `position`. A title, alone in the first column, is none of them."""

    def belongs(index: int) -> bool:
        cells = head[index][1]
        return extent(cells) > 1 and (_is_words(cells) or _is_years(cells))

    def follows_directly(index: int) -> bool:
        """Return whether no empty line stands above this row."""
        return head[index][0] - head[index - 1][0] == 1

    first = position
    while first > 0 and position - first < _MOST_ROWS and follows_directly(first) and belongs(first - 1):
        first -= 1
    end = position + 1
    while end < min(len(head) - 1, position + _MOST_ROWS) and belongs(end):
        end += 1
    return range(first, end)


def _row_of_names(rows: list[list[str]]) -> int:
    """Return which of a header's rows names the columns: the fullest, then the most varied, and at last the lowest."""

    def score(position: int) -> tuple[int, int, bool, int]:
        cells = rows[position]
        is_named_years = bool(cells[0]) and _is_years(cells, 1)
        return sum(map(bool, cells[1:])), len(set(cells[1:])), is_named_years, position

    return max(range(len(rows)), key=score)


def _levels(rows: list[list[str]], main: int) -> list[list[str]]:
    """Return a header's rows at one width, with each spanning cell in all its columns. `main` is the row of names."""
    width = max(map(extent, rows))
    starts: set[int] = set()
    levels = []
    for position, cells in enumerate(rows):
        if position < main:
            levels.append(_spread(cells, width, starts))
        elif position > main and _is_years(rows[main]):  # a unit below the years holds for all that follow
            levels.append(_spread(cells, width, set()))
        else:
            levels.append(_padded(cells, width))
        starts |= {index for index, cell in enumerate(cells) if cell}
    return levels


def _column_name(rows: list[list[str]], main: int, index: int, known: set[str]) -> str:
    """Return a column's cell in the row of names, or else its lowest. The first column prefers a known name."""
    column = [_padded(cells, index + 1)[index] for cells in rows]
    written = list(filter(None, column))
    # Beside a row of years, a name higher up is that of its own row, as in "Sex,Males".
    if index == 0 and not (column[main] and _is_years(rows[main], 1)):
        for cell in written:
            if _labels.key(cell) in known:
                return cell
    if not written:
        return ""
    return column[main] or written[-1]


def _stacked(head: list[Row], block: range, known: set[str]) -> Header:
    """Return the header that runs over the rows of `block`."""
    rows = [head[index][1] for index in block]
    main = _row_of_names(rows)
    cells = rows[main][: extent(rows[main])]
    header = Header(block.start, block.stop, cells, names=[], spanning=main)
    for index, column in enumerate(zip(*_levels(rows, main), strict=True)):
        name = _column_name(rows, main, index, known)
        header.names.append(name)
        header.units.append(" ".join(filter(None, column[main + 1 :])))
        header.labels.append(tuple(filter(None, column)) if name else ())
    return header


def _absent_header(head: list[Row]) -> Header:
    """Return blank names for a table without a header. It starts at its first row with two numbers."""
    first = next((index for index, (_, cells) in enumerate(head) if sum(map(is_number, cells)) > 1), 0)
    width = extent(head[first][1]) if head else 0
    names = [""] * width
    return Header(first, first, names, names, found=False)


def find_header(head: list[Row], known: set[str], *, published: bool) -> Header:
    """Return the header among a table's first rows, where `known` are the column names to look for.

    `published` tables are laid out for the eye: their columns can be years, and a cell can span several.
    """
    position = _position(head, known, by_period=published)
    if position is None:
        return _absent_header(head)
    cells = head[position][1]
    names = cells[: extent(cells)]
    block = _block(head, position)
    if published and len(block) > 1:
        width = max(extent(head[index][1]) for index in block)
        names_fall_short = len(set(names) - {""}) < width
        if names_fall_short or block.start < position:
            return _stacked(head, block, known)
    header = Header(position, position + 1, names, names)
    if header.end < len(head) - 1:  # a row of units needs a record below it
        below = head[header.end][1]
        opens_section = published and extent(below) == 1
        if _is_words(below) and not opens_section:
            header.units = below
            header.end += 1
    return header
