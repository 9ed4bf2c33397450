"""The notes of a run, each given once with the lines that it is about."""

from dataclasses import dataclass, field

from radepi._core import Note, issue, listing, quietly, warn


@dataclass
class Remarks:
    """Remarks collects the notes of a run. `line` is that of the command which is running."""

    line: int = 0
    _lines: dict[Note, list[int]] = field(default_factory=dict)

    def add(self, *notes: Note) -> None:
        for note in notes:
            self._lines.setdefault(note, []).append(self.line)

    def inferred(self, rule: str) -> None:
        """Warn that the result depends on a rule that Epicure's manual and RERF's logs do not establish."""
        with quietly():
            self.add(warn("rule-inferred", f"{rule} Epicure's own rule is not established."))

    def notes(self) -> list[Note]:
        """Return each note once, with its lines, and issue those that are warnings."""
        located = [_located(note, lines) for note, lines in self._lines.items()]
        return [issue(note) if note.level == "warning" else note for note in located]


def _located(note: Note, lines: list[int]) -> Note:
    if note.code == "synthetic":  # this is true of the whole run
        return note
    numbers = list(dict.fromkeys(lines))
    word = "Lines" if len(numbers) > 1 else "Line"
    return note.about(f"{word} {listing(numbers, 8)}")
