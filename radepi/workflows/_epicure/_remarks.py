"""The notes of a run, each given once with the lines that it is about."""

from dataclasses import dataclass, field

from radepi._core import Note, issue, listing, quietly, warn


@dataclass
class Remarks:
    line: int = 0
    _lines: dict[Note, list[int]] = field(default_factory=dict)

    def add(self, *notes: Note) -> None:
        for each in notes:
            self._lines.setdefault(each, []).append(self.line)

    def inferred(self, rule: str) -> None:
        """The result depends on a rule that Epicure's manual and RERF's logs do not settle."""
        with quietly():
            self.add(warn("rule-inferred", f"{rule} Epicure's own rule is not established."))

    def notes(self) -> list[Note]:
        found = []
        for each, lines in self._lines.items():
            numbers = list(dict.fromkeys(lines))
            subject = f"Line{'s' * (len(numbers) > 1)} {listing(numbers, 8)}"
            found.append(each if each.code == "synthetic" else each.about(subject))
        return [issue(each) if each.level == "warning" else each for each in found]
