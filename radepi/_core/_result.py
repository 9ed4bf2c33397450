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
_PICKLING = ContextVar("pickling", default=False)


def printable(text: object) -> str:
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def level_text(value: object) -> str:
    """A code as text, the same whether it was read as 2 or as 2.0."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def is_finite_text(level: str) -> bool:
    """Whether `level_text` made this from a number."""
    return bool(re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", level))


def show(value: object) -> str:
    """One table cell, for people: four significant digits, and a dash for what is missing."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        return f"{value:.1f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return printable(value)


def plain(value: Any) -> Any:
    """Nested data as strict JSON holds it: no NumPy types, and None for what is not finite."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if hasattr(value, "to_dict"):
        # A result within another has the same record, which stands once.
        return plain({key: item for key, item in value.to_dict().items() if key != "record"})
    if isinstance(value, Note):
        return value.text
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype == float and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value


def show_p(value: float) -> str:
    """No p-value is 0; one that small has left the range of the arithmetic."""
    if value < 1e-300:
        return "<1e-300"
    digits = 4
    while value != 0.05 and float(f"{value:.{digits}g}") == 0.05:  # rounding must not hide which side it is on
        digits += 1
    return show(value) if digits == 4 else f"{value:.{digits}g}"


def cell_texts(frame: pd.DataFrame) -> pd.DataFrame:
    cells = frame.astype(object).map(show)
    if "p_value" in frame and pd.api.types.is_float_dtype(frame["p_value"]):
        cells["p_value"] = frame["p_value"].map(show_p)
    return cells.rename(columns=printable)


def notes_to_show(notes: Sequence[Note]) -> tuple[list[Note], list[Note]]:
    """Return the notes that are always printed, and the others. The mark of synthetic data is never hidden."""
    shown = [*with_code(notes, "synthetic"), *(each for each in notes if each.level == "warning")]
    return shown, [each for each in notes if each not in shown]


class Result(Recorded, ABC):
    """What every result offers. Results are frozen.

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
        """The result's numbers, unrounded."""

    def to_display(self) -> pd.DataFrame:
        """The table that is printed: the columns that a reader needs, in the units of the title."""
        return self.to_frame()

    def entries(self) -> dict[str, Any]:
        """The result's own part of `to_dict`, as objects rather than plain data."""
        return {"rows": self.to_frame()}

    def to_dict(self) -> dict[str, Any]:
        """What ``--format json`` prints."""
        data: dict[str, Any] = plain({"title": self.title, **self.entries(), **note_entries(self.notes)})
        return data | {"record": plain(self.record)}

    @property
    def warnings(self) -> tuple[Note, ...]:
        """The notes that can change a conclusion."""
        return tuple(each for each in self.notes if each.level == "warning")

    @property
    def footer(self) -> list[str]:
        """Results that stand under the table, unlike the notes, which are about them."""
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
        # The table comes first, since the search for its limits can add to the notes.
        frame, lines = self.to_display(), list(self.footer)
        shown, others = notes_to_show(self.notes)
        lines += [f"Warning: {each}" if each.level == "warning" else each for each in shown if not was_shown(each)]
        counts = {"warning": sum(map(was_shown, shown)), "note": len(others)}
        if words := [f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count]:
            lines.append(f"See .notes for {' and '.join(words).replace('warning', 'earlier warning')}.")
        if len(frame) > 60:
            lines.insert(0, f"First 20 of {len(frame):,} rows; to_frame() has them all.")
            frame = frame.head(20)
        return printable(self.title), cell_texts(frame), [printable(line) for line in lines]

    def __repr__(self) -> str:
        title, cells, notes = self._summary()
        return "\n".join([title, *([] if cells.empty else [cells.to_string(index=False)]), *notes])

    def _repr_html_(self) -> str:
        title, cells, notes = self._summary()
        lines = "<br>".join(html.escape(note) for note in notes)
        return f"<p><b>{html.escape(title)}</b></p>{cells.to_html(index=False, border=0)}<p><small>{lines}</small></p>"


@dataclass(frozen=True, repr=False, eq=False)
class Table(Result):
    """A result that is one table, with a title and notes.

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
    """A table that is printed in another form, or in other units, than it holds."""

    _shown: pd.DataFrame | None = None
    _legend: tuple[str, ...] = ()

    @property
    def footer(self) -> list[str]:
        return list(self._legend)

    def to_display(self) -> pd.DataFrame:
        return self.to_frame() if self._shown is None else self._shown.copy()


def band_label(low: float, high: float) -> str:
    if high == math.inf:
        return f"{low:g}+"
    if not (float(low).is_integer() and float(high).is_integer()):
        return f"[{low:.10g},{high:.10g})"
    return f"{low:g}" if high - low == 1 else f"{low:g}-{high - 1:g}"
