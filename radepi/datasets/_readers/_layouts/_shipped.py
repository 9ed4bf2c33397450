"""The layouts that ship with radepi, for publishers whose format is fixed. Each is recognised by its exact header.

Their files name each column by its heading, since a download can leave some columns out. Those names are turned into
letters here, and what comes out is a layout like any other.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from radepi._core import InputError, listing
from radepi._files import Cells, column_letters, is_number
from radepi.datasets._readers._layouts._layout import Layout
from radepi.datasets._readers._layouts._parse import parse_layout

_FOLDER = Path(__file__).with_name("shipped")
_ROWS_SEARCHED = 20


class Shipped(NamedTuple):
    """`remark` says which rows it takes unless told otherwise."""

    publisher: str
    layout: Layout
    remark: str
    header_row: int
    doubt: str | None  # what the user must still fill in


@cache
def _publishers() -> list[dict[str, Any]]:
    return [tomllib.loads(path.read_text(encoding="utf-8")) for path in sorted(_FOLDER.glob("*.toml"))]


def _columns(header: list[str], publisher: Mapping[str, Any]) -> dict[str, int] | None:
    """Return the place of each heading, if the header is this publisher's. Its case and blank cells do not matter."""
    usual = {old.casefold(): new.casefold() for old, new in publisher.get("also_called", {}).items()}
    places = {usual.get(name.casefold(), name.casefold()): place for place, name in enumerate(header) if name}
    needed = {name.casefold() for name in publisher["needs"]}
    has_others = not all(re.fullmatch(publisher["allows"], name, re.IGNORECASE) for name in places.keys() - needed)
    return None if has_others or not needed <= places.keys() else places


def _blocks(data: Mapping[str, Any], columns: Mapping[str, int], cells: Cells, header: int) -> Iterator[dict[str, Any]]:
    """Yield the blocks whose columns and rows the file has. A fact or a default of an absent column is dropped."""

    def letter(heading: str) -> str | None:
        place = columns.get(heading.casefold())
        return None if place is None else column_letters(place)

    def occurring(heading: str, wanted: list[str]) -> list[str]:
        labels = pd.unique(cells.texts[header + 1 :, columns[heading.casefold()]]) if letter(heading) else []
        return [each for each in wanted if each.casefold() in map(str.casefold, labels)]

    for own in data["block"]:
        block = data.get("common", {}) | own
        first, _, last = block["cells"].partition(":")
        if not (letter(first) and letter(last or first)):
            continue
        if not all(occurring(heading, wanted) for heading, wanted in own.get("keep", {}).items()):
            continue
        block["cells"] = f"{letter(first)}{header + 2}:{letter(last or first)}"
        keep = block.pop("usually", {}) | block.get("keep", {})
        block["keep"] = {
            letter(heading): found for heading, wanted in keep.items() if (found := occurring(heading, wanted))
        }
        for name, fact in list(block.items()):
            if isinstance(fact, dict) and letter(fact.get("column", "")):
                block[name] = fact | {"column": letter(fact["column"])}
            elif isinstance(fact, dict) and (not fact or "column" in fact):
                del block[name]
        yield block


def shipped_layout(cells: Cells) -> Shipped | None:
    """Return the layout of the publisher whose header is in one of the first rows, if there is one."""
    for header, data in product(range(min(len(cells.texts) - 1, _ROWS_SEARCHED)), _publishers()):
        publisher = data["publisher"]
        if (columns := _columns(list(cells.texts[header]), publisher)) is None:
            continue
        if coded := publisher.get("holds_codes"):  # the same heading may stand over the bands themselves
            labels = [text for text in cells.texts[header + 1 :, columns[coded.casefold()]] if text]
            if 2 * sum(map(is_number, labels)) <= len(labels):
                continue
        blocks = list(_blocks(data, columns, cells, header))
        if not blocks:
            raise InputError(
                f"{cells.source}: is from {publisher['name']}, but holds none of what radepi reads from there: "
                f"{listing(publisher['reads'], 10)}."
            )
        own = {name: data[name] for name in ("version", "cause", "measure") if name in data}
        layout = parse_layout(own | {"block": blocks}, cells.source)
        return Shipped(publisher["name"], layout, publisher.get("remark", ""), header, _coded_years(layout, cells))
    return None


def _coded_years(layout: Layout, cells: Cells) -> str | None:
    """SEER*Stat can write the years as codes, of which one is the total of the others."""
    block = layout.blocks[0]
    if "year" not in block.facts:
        return None
    labels = pd.unique(cells.texts[block.cells.first_row :, block.facts["year"].column])
    if codes := [label for label in labels if label.isdigit() and len(label) < 4]:
        remedy = "Translate them with labels, and leave out any total."
        return f"{cells.source}: its years are codes, such as {codes[0]}. {remedy}"
    return None
