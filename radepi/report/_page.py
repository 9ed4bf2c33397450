"""One self-contained HTML page of text, tables and figures."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

import radepi
from radepi._core import Record, as_markup_comment, printable, record_lines, show
from radepi.report._canvas import page_image

_BESIDE = "The CSV and JSON files beside this page hold the unrounded numbers."


@dataclass
class Section:
    """A Section holds the `title` and the `blocks` of one part of a page. The template ``page.html`` sets them."""

    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, text: str, kind: str = "text") -> None:
        """Add a paragraph. Its `kind` is ``text``, ``lead``, ``small`` or ``quote``."""
        self.blocks.append({"kind": kind, "text": printable(text)})

    def items(self, items: Sequence[str]) -> None:
        """Add a list in which no item repeats, unless there are no items."""
        if items:
            self.blocks.append({"kind": "items", "lines": [printable(item) for item in dict.fromkeys(items)]})

    def table(self, caption: str, frame: pd.DataFrame) -> None:
        """Add a table, with its numbers rounded as they are in a terminal."""
        columns = [printable(name) for name in frame.columns]
        rows = frame.astype(object).map(show).to_numpy().tolist()
        self.blocks.append({"kind": "table", "text": printable(caption), "columns": columns, "rows": rows})

    def figure(self, caption: str, figure: Figure) -> None:
        """Add a figure, which is drawn at once."""
        png = page_image(figure)
        self.later(caption, lambda: png)

    def later(self, caption: str, png: Callable[[], bytes]) -> None:
        """Add a figure that is being drawn elsewhere. `png` is called only when the page is rendered."""

        def encoded() -> str:
            return base64.b64encode(png()).decode()

        self.blocks.append({"kind": "figure", "text": printable(caption), "png": encoded})


def drawn(draw: Callable[..., Figure], *arguments: object) -> bytes:
    """Return the PNG of the figure that `draw` makes. Another process can run this, and send back only the bytes."""
    return page_image(draw(*arguments))


def _record_section(record: Record) -> Section:
    text = "\n".join(printable(line) for line in record_lines(record))
    return Section("How this was made", [{"kind": "record", "text": text}])


def render(title: str, banners: Sequence[str], sections: list[Section], record: Record, footer: str = _BESIDE) -> str:
    """Return a page as HTML. The first section stands before the list of the others, and empty ones are left out."""
    environment = Environment(
        loader=PackageLoader("radepi.report", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    filled = [section for section in sections if section.blocks]
    filled.append(_record_section(record))
    page = environment.get_template("page.html").render(
        title=printable(title), banners=banners, sections=filled, footer=footer, version=radepi.__version__
    )
    # The record stands a second time where it does not show, for `radepi inspect` to read.
    return page.replace("</body>", f"{as_markup_comment(record)}</body>")
