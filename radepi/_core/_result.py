"""What every result can do: print a summary, show in Jupyter, and turn into a frame or plain data."""

from __future__ import annotations

import html
import math
import pickle
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, SupportsIndex

import numpy as np
import pandas as pd

from radepi._core._notebook import was_shown
from radepi._core._notes import Note, note_entries, with_code
from radepi._core._record import Recorded

# Control and direction characters could redraw a terminal or reorder the numbers beside a label.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# A table that would not fit on a screen is printed only in its first rows.
_MOST_ROWS_PRINTED = 60
_FIRST_ROWS = 20
_PICKLING = ContextVar("pickling", default=False)


def printable(text: object) -> str:
    """Return a text with its control characters written as escapes."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def level_text(value: object) -> str:
    """Return a code as text, the same whether it was read as 2 or as 2.0."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def is_finite_text(level: str) -> bool:
    """Return whether `level_text` made this from a number."""
    return bool(re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", level))


def show(value: object) -> str:
    """Return one table cell for people: four significant digits, and a dash for what is missing."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        return f"{value:.1f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return printable(value)


def plain(value: Any) -> Any:
    """Return nested data as strict JSON holds it: no NumPy types, and None for what is not finite."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if hasattr(value, "to_dict"):
        # A result within another has the same record, which stands once.
        return plain({key: item for key, item in value.to_dict().items() if key != "record"})
    if isinstance(value, Note):
        return value.text
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain_array(value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value


def _plain_array(values: Any) -> Any:
    """Return a NumPy array or scalar as plain data."""
    if isinstance(values, np.ndarray) and values.dtype == float and np.isfinite(values).all():
        return values.tolist()  # no item needs a look, which saves time on many draws
    return plain(values.tolist())


def show_p(value: float) -> str:
    """Return a p-value for people. None is shown as 0: one that small has left the range of the arithmetic."""
    if value < 1e-300:
        return "<1e-300"
    digits = 4
    while value != 0.05 and float(f"{value:.{digits}g}") == 0.05:  # rounding must not hide which side it is on
        digits += 1
    return show(value) if digits == 4 else f"{value:.{digits}g}"


def cell_texts(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a table with each cell as the text that is printed."""
    cells = frame.astype(object).map(show)
    if "p_value" in frame and pd.api.types.is_float_dtype(frame["p_value"]):
        cells["p_value"] = frame["p_value"].map(show_p)
    return cells.rename(columns=printable)


def notes_to_show(notes: Sequence[Note]) -> tuple[list[Note], list[Note]]:
    """Return the notes that are always printed, and the others. The mark of synthetic data is never hidden."""
    shown = with_code(notes, "synthetic")
    shown += [note for note in notes if note.level == "warning"]
    others = [note for note in notes if note not in shown]
    return shown, others


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _note_lines(notes: Sequence[Note]) -> list[str]:
    """Return the notes that are printed under a result, and a line that counts those that are not."""
    shown, others = notes_to_show(notes)
    lines = []
    seen_earlier = 0  # in a notebook
    for note in shown:
        if was_shown(note):
            seen_earlier += 1
        elif note.level == "warning":
            lines.append(f"Warning: {note}")
        else:
            lines.append(note.text)
    left_out = []
    if seen_earlier:
        left_out.append(_counted(seen_earlier, "earlier warning"))
    if others:
        left_out.append(_counted(len(others), "note"))
    if left_out:
        lines.append(f"See .notes for {' and '.join(left_out)}.")
    return lines


class Result(Recorded, ABC):
    """A Result has what every result offers. Results are frozen.

    Attributes
    ----------
    title
        What was computed, and from what.
    notes
        What was left out or assumed on the way, each a `Note`. The warnings are among them.
    """

    if TYPE_CHECKING:  # each subclass has these as fields or as properties

        @property
        def title(self) -> str: ...
        @property
        def notes(self) -> tuple[Note, ...]: ...

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Return the result's numbers, unrounded.

        Returns
        -------
        pandas.DataFrame
            The result as one table.
        """

    def to_display(self) -> pd.DataFrame:
        """Return the table that is printed.

        Returns
        -------
        pandas.DataFrame
            The columns that a reader needs, in the units of the title.
        """
        return self.to_frame()

    def entries(self) -> dict[str, Any]:
        """Return the part of `to_dict` that is special to this kind of result.

        Returns
        -------
        dict
            The entries as objects rather than plain data.
        """
        return {"rows": self.to_frame()}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data, as its JSON has it.

        Returns
        -------
        dict
            The title, the result's entries, its notes and its record.
        """
        data: dict[str, Any] = plain({"title": self.title, **self.entries(), **note_entries(self.notes)})
        return data | {"record": plain(self.record)}

    @property
    def warnings(self) -> tuple[Note, ...]:
        """Return the notes that can change a conclusion."""
        return tuple(note for note in self.notes if note.level == "warning")

    @property
    def footer(self) -> list[str]:
        """Return the results that stand under the table, unlike the notes, which are about them."""
        return []

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """A result may hold functions that it made for work that is put off, which pickle alone cannot store."""
        if _PICKLING.get():
            return super().__reduce_ex__(protocol)
        import cloudpickle

        token = _PICKLING.set(True)
        try:
            return pickle.loads, (cloudpickle.dumps(self),)
        finally:
            _PICKLING.reset(token)

    def __copy__(self) -> Self:
        return self  # results are frozen

    def _summary(self) -> tuple[str, pd.DataFrame, list[str]]:
        """Return the title, the table's cells and the lines below it, as they are printed."""
        # The table comes first, since the search for its limits can add to the notes.
        frame = self.to_display()
        lines = [*self.footer, *_note_lines(self.notes)]
        if len(frame) > _MOST_ROWS_PRINTED:
            lines.insert(0, f"First {_FIRST_ROWS} of {len(frame):,} rows; to_frame() has them all.")
            frame = frame.head(_FIRST_ROWS)
        return printable(self.title), cell_texts(frame), [printable(line) for line in lines]

    def __repr__(self) -> str:
        title, cells, notes = self._summary()
        lines = [title]
        if not cells.empty:
            lines.append(cells.to_string(index=False))
        return "\n".join(lines + notes)

    def _repr_html_(self) -> str:
        title, cells, notes = self._summary()
        lines = "<br>".join(html.escape(note) for note in notes)
        return f"<p><b>{html.escape(title)}</b></p>{cells.to_html(index=False, border=0)}<p><small>{lines}</small></p>"


@dataclass(frozen=True, repr=False, eq=False)
class Table(Result):
    """A Table is a result that is one table, with a title and notes.

    Parameters
    ----------
    title
        What the table holds.
    notes
        What was left out or assumed.
    """

    title: str
    _frame: pd.DataFrame
    notes: tuple[Note, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        return self._frame.copy()


@dataclass(frozen=True, repr=False, eq=False)
class ShownTable(Table):
    """A ShownTable is printed in another form, or in other units, than it holds."""

    _shown: pd.DataFrame | None = None
    _legend: tuple[str, ...] = ()

    @property
    def footer(self) -> list[str]:
        return list(self._legend)

    def to_display(self) -> pd.DataFrame:
        return self.to_frame() if self._shown is None else self._shown.copy()


def band_label(low: float, high: float) -> str:
    """Return the label of the band from `low` up to, but without, `high`: 20-24, 85+ or [0.5,1)."""
    if high == math.inf:
        return f"{low:g}+"
    if not (float(low).is_integer() and float(high).is_integer()):
        return f"[{low:.10g},{high:.10g})"
    return f"{low:g}" if high - low == 1 else f"{low:g}-{high - 1:g}"
