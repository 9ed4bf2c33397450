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
_MOST_STYLED_ROWS = 600


def _table(cells: pd.DataFrame) -> str:
    if cells.empty or len(cells) > _MOST_STYLED_ROWS:
        return "" if cells.empty else f"{cells.to_string(index=False)}\n"
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name, column in cells.items():
        words = column.str.match(r"[^\W\d]").any()
        table.add_column(Text(name), justify="left" if words else "right", max_width=72, overflow="fold")
    for row in cells.itertuples(index=False):
        table.add_row(*map(Text, row))
    # Wide enough that a number is never cut short.
    buffer = io.StringIO()
    Console(file=buffer, width=10_000, color_system=None).print(table)
    return "".join(f"{line.rstrip()}\n" for line in buffer.getvalue().splitlines())


def marked_csv(result: Result) -> str:
    """CSV has no place for notes, so a column says that the data are synthetic."""
    if isinstance(result, Rows):
        return csv_text(result.to_file_frame())
    frame = result.to_frame()
    return csv_text(frame.assign(synthetic=1) if with_code(result.notes, "synthetic") else frame)


def _block(result: Result) -> str:
    text = f"{printable(result.title)}\n\n{_table(cell_texts(result.to_display()))}"
    if footer := result.footer:
        text += "\n" + "".join(f"{printable(line)}\n" for line in footer)
    return text


def render(
    result: Result,
    extras: Mapping[str, Result],
    notes: Callable[[], Sequence[Note]],
    style: str,
    sections: Sequence[Result] = (),
    digits: int | None = None,
) -> tuple[str, list[str]]:
    """The text for stdout, and the lines for stderr. CSV holds one table: the last that was asked for.

    The notes are asked for last, since an interval is computed when it is shown, and may add one.
    """
    results, lines = [result, *extras.values()], []
    if style == "json":
        own, others = result.to_dict(), {name: plain(each) for name, each in extras.items()}
        # What inspect prints is the record of the file, and not its own.
        record = next((each.record for each in results if isinstance(each, RecordCheck)), None) or record_of(results)
        text = json_text({**own, **note_entries(notes()), **others, "record": record})
    elif style == "csv":
        text, lines = marked_csv(results[-1]), [f"note: {line}" for line in results[-1].footer]
        lines += [f"note: CSV holds one table, so this is not shown: {each.title}" for each in results[:-1]]
    elif style in ("markdown", "latex"):
        from radepi.report import table_text

        text = table_text([*(sections or [result]), *extras.values()], style, digits=digits)
    else:
        text = "\n".join(map(_block, sections or results))
    return text, lines


def after_the_table(step: Step, notes: Sequence[Note], *, with_notes: bool) -> list[str]:
    """Return what was read as what, a line for each input; then the warnings; then the other notes, or their count."""
    entries = [each.to_dict() for each in step.inputs.values() if each.units]
    lines = [f"read {entry['name']}: {reading_in_words(entry)}" for entry in entries]
    shown, others = notes_to_show(notes)
    lines += [f"{each.level}: {each}" for each in (*shown, *(others if with_notes else ()))]
    if others and not with_notes:
        lines.append("1 note: --notes shows it." if len(others) == 1 else f"{len(others)} notes: --notes shows them.")
    return lines


def figure_file(path: Path, figure: Any) -> dict[Path, str | bytes]:
    from radepi.report import image

    return {path: image(figure, path.suffix.lower().lstrip("."))}


def paper_file(
    path: Path, results: Sequence[Result], notes: Sequence[Note], digits: int | None
) -> dict[Path, str | bytes]:
    from radepi.report import table_content

    return {path: table_content(results, path, digits=digits, notes=notes)}


def page_file(path: Path, result: LifetimeRisk | RiskComparison, notes: Sequence[Note]) -> dict[Path, str | bytes]:
    from radepi.report import risk_page

    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a page is HTML. End its name in .html.")
    return {path: risk_page(result, notes)}
