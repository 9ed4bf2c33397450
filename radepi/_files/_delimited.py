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

Row = tuple[int, list[str]]  # the number of a line, and its cells
_SAMPLE_BYTES = 1_000_000  # the delimiter is looked for in no more than this


@dataclass
class Delimited:
    """A Delimited is a file's text with its delimiter.

    `aligned` marks columns that were set off by spaces, where a blank cell leaves no trace.
    """

    file: File
    text: Text
    delimiter: str
    aligned: bool = False

    def raw_rows(self) -> Iterator[Row]:
        """Yield each record with the line on which it starts."""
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
        """Return the rows that are not empty, with trimmed cells."""
        trimmed = ((line, [clean(cell) for cell in cells]) for line, cells in self.raw_rows())
        rows = list(islice((row for row in trimmed if any(row[1])), most))
        widest = max((len(cells) for _, cells in rows), default=0)
        check_limit("columns in a file", widest, "Drop the columns that are not needed.", str(self.file))
        return rows


def _agreement(lines: list[str], delimiter: str) -> tuple[int, list[str]]:
    """Return how many lines hold the delimiter, and the lines with its most common count."""
    counts = [line.count(delimiter) for line in lines]
    common = Counter(count for count in counts if count).most_common(1)
    if not common:
        return 0, []
    usual_count = common[0][0]
    agreeing = [line for line, count in zip(lines, counts, strict=True) if count == usual_count]
    return sum(map(bool, counts)), agreeing


def _tab_unless_quoted(match: re.Match[str]) -> str:
    """Return a tab for a gap. A quoted text stays, with its inner quotation marks doubled as CSV has them."""
    if match[1]:
        return match[1].replace('\\"', '""')
    return "\t"


def _tabbed(text: str, gap: str) -> str:
    """Return the text with its lines trimmed, and with a tab for each `gap` outside quotation marks."""
    text = re.sub(r"(?m)^[ \t]+|(?<![ \t])[ \t]+$", "", text)
    if '"' in text:
        return re.sub(rf'(?<!\S)("(?:[^"\\\n]|\\.)*")|{gap}', _tab_unless_quoted, text)
    return re.sub(gap, "\t", text)


def _sample_lines(content: bytes) -> list[str]:
    """Return the first lines that may be records, with an x in place of each quoted text."""
    start = content[:_SAMPLE_BYTES]
    rule = re.search(rb'\n"---"[\s,]*\n', start)
    if rule:  # CDC's notes below it can outnumber the records
        start = start[: rule.start()]
    head = re.sub(r'"[^"]*"', "x", start.decode(errors="ignore"))
    lines = [line for line in head.split("\n") if line.strip() and not line.startswith("#")]
    return lines[:HEAD_LINES]


def _best_delimiter(lines: list[str]) -> str | None:
    """Return the delimiter that most lines support, or None if too few hold any."""
    # A rule of thumb, which leaves room for titles and notes around a short table.
    fewest_lines = min(len(lines), max(2, 0.3 * len(lines)))
    scores = {}
    for delimiter in "\t;|,":
        holding, agreeing = _agreement(lines, delimiter)
        # Commas that stand only between digits, even in the header, are decimal marks.
        is_decimal_mark = delimiter == "," and not any(re.search(r"\D,|,\D|^,|,$", line) for line in agreeing)
        if holding < fewest_lines or is_decimal_mark:
            continue
        # A tab or a semicolon counts in every line that has it; the others only where their number agrees.
        scores[delimiter] = holding if delimiter in "\t;" else len(agreeing)
    return max(scores, key=lambda delimiter: scores[delimiter], default=None)


def _best_gap(lines: list[str]) -> str | None:
    """Return the pattern of spaces that sets off the columns, or None if fewer than half of the lines have it."""
    holding = {}
    agreeing = {}
    for gap in (r"[ \t]+", r"[ \t]{2,}"):  # the second lets a label hold single spaces
        holding[gap], agreeing[gap] = _agreement([_tabbed(line, gap) for line in lines], "\t")
    best = max(agreeing, key=lambda gap: len(agreeing[gap]))
    if holding[best] < len(lines) / 2:
        return None
    return best


def find_delimiter(file: File, text: Text) -> Delimited:
    """Return the text with its delimiter. Columns that are set off by spaces are rewritten with tabs."""
    if text.kind != "text":
        return Delimited(file, text, "\t")
    if text.content.lstrip()[:3] == b"```":  # a block of Markdown
        text.content = re.sub(rb"(?m)^```\w*$", b"", text.content)
    declared = re.match(rb'"?sep=([,;|\t])"?\n', text.content)
    if declared:
        text.content = text.content[declared.end() - 1 :]  # its line end stays, so the lines keep their numbers
        return Delimited(file, text, declared[1].decode())
    lines = _sample_lines(text.content)
    delimiter = _best_delimiter(lines)
    if delimiter is not None:
        return Delimited(file, text, delimiter)
    gap = _best_gap(lines)
    if gap is None:  # a single column
        return Delimited(file, text, ",")
    text.content = _tabbed(text.content.decode(), gap).encode()
    return Delimited(file, text, "\t", aligned=True)
