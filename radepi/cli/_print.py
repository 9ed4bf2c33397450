"""Results as a table for people, as JSON or as CSV."""

import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from radepi._core import (
    InputError,
    Note,
    Result,
    Step,
    cell_texts,
    csv_text,
    json_text,
    note_entries,
    notes_to_show,
    plain,
    printable,
    reading_in_words,
    record_of,
    with_code,
)
from radepi.datasets import RecordCheck, Rows
from radepi.risk import LifetimeRisk, RiskComparison

FORMATS = ("table", "json", "csv", "markdown", "latex")
# Rich is slow on long tables, so pandas prints those. The limit is a rule of thumb.
_MOST_STYLED_ROWS = 600


def _table(cells: pd.DataFrame) -> str:
    """Return a table of texts as aligned columns: words to the left, and numbers to the right."""
    if cells.empty:
        return ""
    if len(cells) > _MOST_STYLED_ROWS:
        return f"{cells.to_string(index=False)}\n"
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name, column in cells.items():
        has_words = column.str.match(r"[^\W\d]").any()
        table.add_column(Text(name), justify="left" if has_words else "right", max_width=72, overflow="fold")
    for row in cells.itertuples(index=False):
        table.add_row(*(Text(cell) for cell in row))
    # Wide enough that a number is never cut short.
    buffer = io.StringIO()
    Console(file=buffer, width=10_000, color_system=None).print(table)
    return "".join(f"{line.rstrip()}\n" for line in buffer.getvalue().splitlines())


def marked_csv(result: Result) -> str:
    """Return a result as CSV. That has no place for notes, so a column says if the data are synthetic."""
    if isinstance(result, Rows):
        return csv_text(result.to_file_frame())
    frame = result.to_frame()
    if with_code(result.notes, "synthetic"):
        frame = frame.assign(synthetic=1)
    return csv_text(frame)


def _block(result: Result) -> str:
    """Return a result's title, table and footer."""
    text = f"{printable(result.title)}\n\n{_table(cell_texts(result.to_display()))}"
    if footer := result.footer:
        text += "\n" + "".join(f"{printable(line)}\n" for line in footer)
    return text


def _json(result: Result, extras: Mapping[str, Result], notes: Callable[[], Sequence[Note]]) -> str:
    """Return one JSON object with the result's entries, the notes, the further results and the record."""
    entries = result.to_dict()
    extra_entries = {name: plain(extra) for name, extra in extras.items()}
    results = [result, *extras.values()]
    # What inspect prints is the record of the file, and not its own.
    inspected = next((check.record for check in results if isinstance(check, RecordCheck)), None)
    record = inspected or record_of(results)
    return json_text({**entries, **note_entries(notes()), **extra_entries, "record": record})


def _csv(results: Sequence[Result]) -> tuple[str, list[str]]:
    """Return the last result as CSV, and notes with its footer and with the titles of the results left out."""
    *left_out, shown = results
    text = marked_csv(shown)
    lines = [f"note: {line}" for line in shown.footer]
    lines += [f"note: CSV holds one table, so this is not shown: {result.title}" for result in left_out]
    return text, lines


def render(
    result: Result,
    extras: Mapping[str, Result],
    notes: Callable[[], Sequence[Note]],
    style: str,
    sections: Sequence[Result] = (),
    digits: int | None = None,
) -> tuple[str, list[str]]:
    """Return the text for stdout, and the lines for stderr. CSV holds one table: the last that was asked for.

    The notes are asked for last, since an interval is computed when it is shown, and may add one.
    """
    results = [result, *extras.values()]
    if style == "json":
        return _json(result, extras, notes), []
    if style == "csv":
        return _csv(results)
    if style in ("markdown", "latex"):
        from radepi.report import table_text

        main_tables = sections or [result]
        return table_text([*main_tables, *extras.values()], style, digits=digits), []
    return "\n".join(_block(table) for table in sections or results), []


def after_the_table(step: Step, notes: Sequence[Note], *, with_notes: bool) -> list[str]:
    """Return what was read as what, a line for each input; then the warnings; then the other notes, or their count."""
    entries = [source.to_dict() for source in step.inputs.values() if source.units]
    lines = [f"read {entry['name']}: {reading_in_words(entry)}" for entry in entries]
    shown, others = notes_to_show(notes)
    lines += [f"{note.level}: {note}" for note in shown]
    if with_notes:
        lines += [f"{note.level}: {note}" for note in others]
    elif len(others) == 1:
        lines.append("1 note: --notes shows it.")
    elif others:
        lines.append(f"{len(others)} notes: --notes shows them.")
    return lines


def figure_file(path: Path, figure: Any) -> dict[Path, str | bytes]:
    """Return a figure as a file to write, in the format of the path's suffix."""
    from radepi.report import image

    return {path: image(figure, path.suffix.lower().lstrip("."))}


def paper_file(
    path: Path, results: Sequence[Result], notes: Sequence[Note], digits: int | None
) -> dict[Path, str | bytes]:
    """Return the tables for a paper as a file to write."""
    from radepi.report import table_content

    return {path: table_content(results, path, digits=digits, notes=notes)}


def page_file(path: Path, result: LifetimeRisk | RiskComparison, notes: Sequence[Note]) -> dict[Path, str | bytes]:
    """Return the HTML page of a lifetime risk as a file to write."""
    from radepi.report import risk_page

    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a page is HTML. End its name in .html.")
    return {path: risk_page(result, notes)}
