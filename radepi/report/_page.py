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
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, text: str, kind: str = "text") -> None:
        self.blocks.append({"kind": kind, "text": printable(text)})

    def items(self, items: Sequence[str]) -> None:
        if items:
            self.blocks.append({"kind": "items", "lines": [printable(item) for item in dict.fromkeys(items)]})

    def table(self, caption: str, frame: pd.DataFrame) -> None:
        rows = frame.astype(object).map(show).to_numpy().tolist()
        self.blocks.append(
            {"kind": "table", "text": printable(caption), "columns": list(map(printable, frame.columns)), "rows": rows}
        )

    def figure(self, caption: str, figure: Figure) -> None:
        png = page_image(figure)
        self.later(caption, lambda: png)

    def later(self, caption: str, png: Callable[[], bytes]) -> None:
        """A figure that is being drawn elsewhere."""
        self.blocks.append(
            {"kind": "figure", "text": printable(caption), "png": lambda: base64.b64encode(png()).decode()}
        )


def drawn(draw: Callable[..., Figure], *arguments: object) -> bytes:
    return page_image(draw(*arguments))


def render(title: str, banners: Sequence[str], sections: list[Section], record: Record, footer: str = _BESIDE) -> str:
    """The first section opens the page, before the list of the others."""
    environment = Environment(
        loader=PackageLoader("radepi.report", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    made = Section("How this was made")
    made.blocks.append({"kind": "record", "text": "\n".join(map(printable, record_lines(record)))})
    filled = [section for section in (*sections, made) if section.blocks]
    page = environment.get_template("page.html").render(
        title=printable(title), banners=banners, sections=filled, footer=footer, version=radepi.__version__
    )
    return page.replace("</body>", f"{as_markup_comment(record)}</body>")
