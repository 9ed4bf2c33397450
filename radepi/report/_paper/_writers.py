"""Writing tables to Word, Excel, LaTeX and Markdown. A user's text stays text in each."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from radepi._core import (
    Note,
    as_markup_comment,
    choose,
    inputs_in,
    record_of,
    recorded,
    stamp,
    stamped_office_file,
    write_files,
)
from radepi.report._paper._latex import latex
from radepi.report._paper._office import excel, word
from radepi.report._paper._printed import Printed, Tables, printed, titled


def _markdown(table: Printed) -> str:
    def text(words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|~$&#@^!])", r"\\\1", words)

    header, *body = ("| " + " | ".join(map(text, row)) + " |" for row in table.rows)
    rule = "|" + "".join("--:|" if is_numeric else ":--|" for is_numeric in table.is_numeric)
    grid = ["\n".join([header, rule, *body])] if body else []
    caption = f"**{text(table.title)}** {text(table.further)}" if table.title else text(table.further)
    lines = (re.sub(r"^(\d+)([.)])|^([-+=])", r"\1\\\2\3", text(line)) for line in table.lines)
    return "\n\n".join([*([caption.strip()] if table.caption else []), *grid, *lines]) + "\n"


def content(
    results: Tables, kind: str, digits: int | None, title: str | None, notes: Sequence[Note] = ()
) -> str | bytes:
    """Return a whole file, with its record. `kind` is the ending of its name."""
    tables = printed(results, digits, title, notes)
    record = record_of([result for _, result in titled(results)])
    if kind in (".docx", ".xlsx"):
        return stamped_office_file(word(tables) if kind == ".docx" else excel(tables), record)
    if kind == ".tex":
        return "\n".join(map(latex, tables)) + f"% {stamp(record)}\n"
    return "\n".join([*map(_markdown, tables), as_markup_comment(record)])


@recorded
def table_text(results: Tables, kind: str = "markdown", *, digits: int | None = None, title: str | None = None) -> str:
    """Each result as a journal prints it: a caption, the table, and footnotes for the reader.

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
    """
    if choose("kind of text", kind, ("markdown", "latex")) == "latex":
        return str(content(results, ".tex", digits, title))
    return "\n".join(map(_markdown, printed(results, digits, title)))


def table_content(
    results: Tables, path: Path, *, digits: int | None, title: str | None = None, notes: Sequence[Note] = ()
) -> str | bytes:
    kind = choose("kind of file for a table", path.suffix.casefold(), (".docx", ".xlsx", ".tex", ".md"))
    return content(results, kind, digits, title, notes)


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
    files = {Path(path): table_content(results, Path(path), digits=digits, title=title)}
    record = record_of([result for _, result in titled(results)])
    write_files(files, force=force, inputs=[each["name"] for each in inputs_in(record) if each["is_file"]])
