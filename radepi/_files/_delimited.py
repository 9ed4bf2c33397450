"""Finding the delimiter of a text table and splitting it into rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from radepi._core import InputError, check_limit
from radepi._files._file import HEAD_LINES, File, Text
from radepi._files._labels import clean

Row = tuple[int, list[str]]


@dataclass
class Delimited:
    """Delimited text. `aligned` marks columns that were set off by spaces, where a blank cell leaves no trace."""

    file: File
    text: Text
    delimiter: str
    aligned: bool = False

    def raw_rows(self) -> Iterator[Row]:
        """Each record with the line on which it starts."""
        stream = io.TextIOWrapper(io.BytesIO(self.text.content), encoding="utf-8", newline="")
        reader = csv.reader(stream, delimiter=self.delimiter, skipinitialspace=True)
        start = 1
        try:
            for cells in reader:
                yield start, cells
                start = reader.line_num + 1
        except csv.Error:
            raise InputError(f"{self.file}, line {start}: a quotation mark is never closed. Remove it.") from None

    def rows(self, most: int | None = None) -> list[Row]:
        """The rows that are not empty, with trimmed cells."""
        trimmed = ((line, [clean(cell) for cell in cells]) for line, cells in self.raw_rows())
        rows = list(islice((row for row in trimmed if any(row[1])), most))
        widest = max((len(cells) for _, cells in rows), default=0)
        check_limit("columns in a file", widest, "Drop the columns that are not needed.", str(self.file))
        return rows


def _agreement(lines: list[str], delimiter: str) -> tuple[int, list[str]]:
    """How many lines hold the delimiter, and the lines with its most common count."""
    counts = [line.count(delimiter) for line in lines]
    common = Counter(count for count in counts if count).most_common(1)
    return sum(map(bool, counts)), [
        line for line, count in zip(lines, counts, strict=True) if common and count == common[0][0]
    ]


def _tabbed(text: str, gap: str) -> str:
    text = re.sub(r"(?m)^[ \t]+|(?<![ \t])[ \t]+$", "", text)
    if '"' in text:
        return re.sub(
            rf'(?<!\S)("(?:[^"\\\n]|\\.)*")|{gap}', lambda found: (found[1] or "\t").replace('\\"', '""'), text
        )
    return re.sub(gap, "\t", text)


def find_delimiter(file: File, text: Text) -> Delimited:
    if text.kind != "text":
        return Delimited(file, text, "\t")
    if text.content.lstrip()[:3] == b"```":
        text.content = re.sub(rb"(?m)^```\w*$", b"", text.content)
    if declared := re.match(rb'"?sep=([,;|\t])"?\n', text.content):
        text.content = text.content[declared.end() - 1 :]
        return Delimited(file, text, declared[1].decode())
    head = re.sub(r'"[^"]*"', "x", text.content[:1_000_000].decode(errors="ignore"))
    if rule := re.search(
        rb'\n"---"[\s,]*\n', text.content[:1_000_000]
    ):  # CDC's notes below it can outnumber the records
        head = re.sub(r'"[^"]*"', "x", text.content[: rule.start()].decode(errors="ignore"))
    lines = [line for line in head.split("\n") if line.strip() and not line.startswith("#")][:HEAD_LINES]
    scores = {}
    for delimiter in "\t;|,":
        holding, agreeing = _agreement(lines, delimiter)
        # Commas that stand only between digits, even in the header, are decimal marks.
        decimal = delimiter == "," and not any(re.search(r"\D,|,\D|^,|,$", line) for line in agreeing)
        if holding >= min(len(lines), max(2, 0.3 * len(lines))) and not decimal:
            scores[delimiter] = holding if delimiter in "\t;" else len(agreeing)
    if scores:
        return Delimited(file, text, max(scores, key=lambda delimiter: scores[delimiter]))
    gaps = {gap: _agreement([_tabbed(line, gap) for line in lines], "\t") for gap in (r"[ \t]+", r"[ \t]{2,}")}
    gap = max(gaps, key=lambda gap: len(gaps[gap][1]))
    if gaps[gap][0] < len(lines) / 2:
        return Delimited(file, text, ",")
    text.content = _tabbed(text.content.decode(), gap).encode()
    return Delimited(file, text, "\t", aligned=True)
