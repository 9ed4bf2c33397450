"""Writing tables to Word, Excel, LaTeX and Markdown. A user's text stays text in each."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from radepi._core import (
    Note,
    Record,
    as_markup_comment,
    choose,
    inputs_in,
    recorded,
    stamp,
    stamped_office_file,
    write_files,
)
from radepi.report._paper._latex import latex
from radepi.report._paper._office import excel, word
from radepi.report._paper._printed import Printed, Tables, printed, record_for


def _markdown_text(words: str) -> str:
    """Return the words with a backslash before each character that Markdown could read as markup."""
    return re.sub(r"([\\`*_\[\]<>|~$&#@^!])", r"\\\1", words)


def _markdown_paragraph(line: str) -> str:
    """Return a line so that its start, such as "1." or "-", opens no list and underlines no heading."""
    return re.sub(r"^(\d+)([.)])|^([-+=])", r"\1\\\2\3", _markdown_text(line))


def _markdown_grid(table: Printed) -> str:
    """Return the rows of a table, with the rule under the headings that sets numbers to the right."""
    lines = []
    for row in table.rows:
        cells = " | ".join(_markdown_text(cell) for cell in row)
        lines.append(f"| {cells} |")
    alignments = ["--:|" if is_numeric else ":--|" for is_numeric in table.is_numeric]
    lines.insert(1, "|" + "".join(alignments))
    return "\n".join(lines)


def _markdown(table: Printed) -> str:
    """Return a table with its caption and the lines under it."""
    blocks = []
    if table.caption:
        caption = _markdown_text(table.further)
        if table.title:
            caption = f"**{_markdown_text(table.title)}** {caption}"
        blocks.append(caption.strip())
    has_body = len(table.rows) > 1
    if has_body:
        blocks.append(_markdown_grid(table))
    blocks += [_markdown_paragraph(line) for line in table.lines]
    return "\n\n".join(blocks) + "\n"


def _kind_of(path: Path) -> str:
    return choose("kind of file for a table", path.suffix.casefold(), (".docx", ".xlsx", ".tex", ".md"))


def _file_content(kind: str, tables: Sequence[Printed], record: Record) -> str | bytes:
    """Return a whole file, with its record. `kind` is the ending of its name."""
    if kind == ".docx":
        return stamped_office_file(word(tables), record)
    if kind == ".xlsx":
        return stamped_office_file(excel(tables), record)
    if kind == ".tex":
        return "\n".join(latex(table) for table in tables) + f"% {stamp(record)}\n"
    blocks = [_markdown(table) for table in tables]
    return "\n".join([*blocks, as_markup_comment(record)])


@recorded
def table_text(results: Tables, kind: str = "markdown", *, digits: int | None = None, title: str | None = None) -> str:
    """Return each result as a journal prints it: a caption, the table, and footnotes for the reader.

    Parameters
    ----------
    results
        A result, a data frame or an `Estimate`; or several; or several by their titles.
    kind
        ``markdown`` or ``latex``. The LaTeX needs no package, and ends with the record as a comment.
    digits
        As for `paper_table`.
    title
        For the first result. Its own caption, which gives the scale, then follows it.

    Returns
    -------
    str
        The tables, one after another.
    """
    kind = choose("kind of text", kind, ("markdown", "latex"))
    tables = printed(results, digits, title)
    if kind == "latex":
        return str(_file_content(".tex", tables, record_for(results)))
    return "\n".join(_markdown(table) for table in tables)


def table_content(
    results: Tables, path: Path, *, digits: int | None, title: str | None = None, notes: Sequence[Note] = ()
) -> str | bytes:
    """Return the content of a file of tables, for a caller that writes it together with other files."""
    kind = _kind_of(path)
    tables = printed(results, digits, title, notes)
    return _file_content(kind, tables, record_for(results))


@recorded
def save_table(
    results: Tables, path: str | Path, *, digits: int | None = None, title: str | None = None, force: bool = False
) -> None:
    """Write what `table_text` gives to Word, Excel, LaTeX or Markdown. The file holds the results' record too.

    Parameters
    ----------
    results, digits, title
        As for `table_text`.
    path
        It ends in ``.docx``, ``.xlsx``, ``.tex`` or ``.md``. A workbook has the unrounded numbers on a second sheet.
    force
        Replace an existing file.
    """
    path = Path(path)
    kind = _kind_of(path)
    tables = printed(results, digits, title)
    record = record_for(results)
    # A file that the results were made from is never replaced, even by force.
    input_files = [source["name"] for source in inputs_in(record) if source["is_file"]]
    write_files({path: _file_content(kind, tables, record)}, force=force, inputs=input_files)
