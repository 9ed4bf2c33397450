"""What was left out or assumed, as data. Code decides by a note's code, never by its words."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Self

from radepi._core._errors import RadepiWarning, choose
from radepi._core._notebook import is_first_in_cell

LEVELS = ("note", "warning")
_QUIET = ContextVar("quiet", default=False)
_ISSUED: ContextVar[set[str] | None] = ContextVar("issued", default=None)


class Note(str):
    """A Note is a remark on a result. It is a ``str``, which also has a code and a level.

    Parameters
    ----------
    text
        The words, which may change between releases.
    code
        What kind of remark it is. Programs should test this.
    level
        ``warning`` for what can change a conclusion, and ``note`` for bookkeeping.
    advice
        What the user can do about it. It follows the text, but is left out of a table for a paper.

    Examples
    --------
    >>> note = Note("3 rows have no dose.", "left-out")
    >>> note.code, note.level, note.upper()
    ('left-out', 'note', '3 ROWS HAVE NO DOSE.')
    """

    __slots__ = ("_advice", "_code", "_level")
    _advice: str
    _code: str
    _level: str

    def __new__(cls, text: str, code: str = "remark", level: str = "note", advice: str = "") -> Self:
        self = super().__new__(cls, f"{text} {advice}" if advice else text)
        self._advice = advice
        self._code = code
        self._level = choose("level of a note", level, LEVELS)
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[str, str, str, str]]:
        return type(self), (self.statement, self.code, self.level, self._advice)

    @property
    def text(self) -> str:
        """Return the words, as a plain ``str``."""
        return str(self)

    @property
    def statement(self) -> str:
        """Return the words without any advice, as a paper's footnote has them."""
        return self.text.removesuffix(f" {self._advice}") if self._advice else self.text

    @property
    def advice(self) -> str:
        """Return what the user can do about it, if anything."""
        return self._advice

    @property
    def code(self) -> str:
        """Return what kind of remark it is."""
        return self._code

    @property
    def level(self) -> str:
        """Return ``note`` or ``warning``."""
        return self._level

    def about(self, subject: str) -> Self:
        """Return the same note, for a result with several parts.

        Parameters
        ----------
        subject
            The part that it concerns, which is put before the text.

        Returns
        -------
        Note
            A note with the same code, level and advice, whose text opens with the subject.
        """
        return type(self)(f"{subject}: {self.statement}", self.code, self.level, self.advice)


def note(code: str, text: str, advice: str = "") -> Note:
    """Return a note for bookkeeping, or for what is so in nearly every correct run."""
    return Note(text, code, "note", advice)


def warn(code: str, text: str, advice: str = "") -> Note:
    """Issue a warning of what can change a conclusion, and return it so that it goes into the notes too."""
    return issue(Note(text, code, "warning", advice))


def no_effect(given: str, why: str) -> Note:
    """Warn that an argument has no effect, since nothing that is given is ignored in silence."""
    return warn("no-effect", f"{given} has no effect: {why}.")


def issue(warning: Note) -> Note:
    """Issue the warning at the line of the caller's own code."""
    issued = _ISSUED.get()
    if _QUIET.get() or (issued and warning in issued):
        return warning
    if issued is not None:
        issued.add(warning)
    if not is_first_in_cell(warning):
        return warning
    frame: FrameType | None = sys._getframe()  # noqa: SLF001 (the documented way; inspect.stack reads every file)
    # Climb out of radepi's own frames, and those of its context managers.
    depth = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("radepi", "contextlib"):
        frame = frame.f_back
        depth += 1
    warnings.warn(RadepiWarning(warning), stacklevel=depth)
    return warning


@contextmanager
def quietly() -> Iterator[None]:
    """Issue no warnings from an inner step whose notes the caller reports itself, or has no use for."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def is_quiet() -> bool:
    """Return whether this is an inner step, run `quietly`."""
    return _QUIET.get()


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Issue each warning only once, in work that repeats a step over sexes, sites or settings."""
    issued = _ISSUED.get()
    token = _ISSUED.set(set() if issued is None else issued)
    try:
        yield
    finally:
        _ISSUED.reset(token)


def as_notes(remarks: Iterable[str]) -> tuple[Note, ...]:
    """Return each remark once, in order. A user's plain text becomes a note with the code ``remark``."""
    if isinstance(remarks, str):
        remarks = [remarks]
    return tuple(dict.fromkeys(remark if isinstance(remark, Note) else Note(remark) for remark in remarks))


def with_code(notes: Iterable[Note], *codes: str) -> list[Note]:
    """Return the notes that have one of these codes."""
    return [remark for remark in notes if remark.code in codes]


def without_code(notes: Iterable[Note], *codes: str) -> list[Note]:
    """Return the notes that have none of these codes."""
    return [remark for remark in notes if remark.code not in codes]


def note_entries(notes: Iterable[Note]) -> dict[str, list[str]]:
    """Return the keys for notes that every result has in JSON."""
    notes = as_notes(notes)
    return {
        "notes": [remark.text for remark in notes],
        "note_codes": [remark.code for remark in notes],
        "warnings": [remark.text for remark in notes if remark.level == "warning"],
    }
