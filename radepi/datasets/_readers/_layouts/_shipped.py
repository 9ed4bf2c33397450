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

from radepi._core import Array, InputError, listing
from radepi._files import Cells, column_letters, is_number
from radepi.datasets._readers._layouts._layout import Layout
from radepi.datasets._readers._layouts._parse import parse_layout

_FOLDER = Path(__file__).with_name("shipped")
_ROWS_SEARCHED = 20


class Shipped(NamedTuple):
    """A Shipped is a publisher's layout, fitted to one file. `remark` says which rows it takes by default."""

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
    if has_others or not needed <= places.keys():
        return None
    return places


class _Download(NamedTuple):
    """A _Download is a publisher's file, with the row of its header and the place of each heading in lower case."""

    cells: Cells
    header: int
    columns: Mapping[str, int]

    def letter(self, heading: str) -> str | None:
        """Return the letter of the column under a heading, or None if the file lacks it."""
        place = self.columns.get(heading.casefold())
        return None if place is None else column_letters(place)

    def below(self, heading: str) -> Array:
        """Return the texts under a heading."""
        return self.cells.texts[self.header + 1 :, self.columns[heading.casefold()]]

    def occurring(self, heading: str, wanted: list[str]) -> list[str]:
        """Return those of the wanted labels that stand under a heading, in any case."""
        if not self.letter(heading):
            return []
        labels = {label.casefold() for label in pd.unique(self.below(heading))}
        return [label for label in wanted if label.casefold() in labels]

    def holds_codes(self, heading: str) -> bool:
        """Return whether most labels under a heading are numbers."""
        labels = [text for text in self.below(heading) if text]
        return 2 * sum(map(is_number, labels)) > len(labels)


def _blocks(data: Mapping[str, Any], download: _Download) -> Iterator[dict[str, Any]]:
    """Yield the blocks whose columns and rows the file has. A fact or a default of an absent column is dropped."""
    for stated in data["block"]:
        block = data.get("common", {}) | stated
        first, _, last = block["cells"].partition(":")
        left = download.letter(first)
        right = download.letter(last or first)
        if not (left and right):
            continue
        if not all(download.occurring(heading, wanted) for heading, wanted in stated.get("keep", {}).items()):
            continue
        block["cells"] = f"{left}{download.header + 2}:{right}"  # the row below the header, counted from 1
        keep = block.pop("usually", {}) | block.get("keep", {})
        block["keep"] = _keep_by_letters(keep, download)
        yield _facts_by_letters(block, download)


def _keep_by_letters(keep: Mapping[str, list[str]], download: _Download) -> dict[str | None, list[str]]:
    """Return a block's `keep` by the letters of its columns, with only the labels that the file has."""
    by_letters = {}
    for heading, wanted in keep.items():
        labels = download.occurring(heading, wanted)
        if labels:
            by_letters[download.letter(heading)] = labels
    return by_letters


def _facts_by_letters(block: Mapping[str, Any], download: _Download) -> dict[str, Any]:
    """Return a block with a letter for each fact's column, and without empty tables and facts of absent columns."""
    by_letters = dict(block)
    for name, fact in block.items():
        if not isinstance(fact, dict):
            continue
        letter = download.letter(fact.get("column", ""))
        if letter:
            by_letters[name] = fact | {"column": letter}
        elif not fact or "column" in fact:
            del by_letters[name]
    return by_letters


def shipped_layout(cells: Cells) -> Shipped | None:
    """Return the layout of the publisher whose header is in one of the first rows, if there is one."""
    for header, data in product(range(min(len(cells.texts) - 1, _ROWS_SEARCHED)), _publishers()):
        publisher = data["publisher"]
        columns = _columns(list(cells.texts[header]), publisher)
        if columns is None:
            continue
        download = _Download(cells, header, columns)
        coded = publisher.get("holds_codes")
        if coded and not download.holds_codes(coded):  # the same heading may stand over the bands themselves
            continue
        blocks = list(_blocks(data, download))
        if not blocks:
            raise InputError(
                f"{cells.source}: is from {publisher['name']}, but holds none of what radepi reads from there: "
                f"{listing(publisher['reads'], 10)}."
            )
        settings = {name: data[name] for name in ("version", "cause", "measure") if name in data}
        layout = parse_layout(settings | {"block": blocks}, cells.source)
        return Shipped(publisher["name"], layout, publisher.get("remark", ""), header, _coded_years(layout, cells))
    return None


def _coded_years(layout: Layout, cells: Cells) -> str | None:
    """Return a doubt if the years are codes. SEER*Stat can write them so, and one is the total of the others."""
    block = layout.blocks[0]
    if "year" not in block.facts:
        return None
    labels = pd.unique(cells.texts[block.cells.first_row :, block.facts["year"].column])
    if codes := [label for label in labels if label.isdigit() and len(label) < 4]:
        remedy = "Translate them with labels, and leave out any total."
        return f"{cells.source}: its years are codes, such as {codes[0]}. {remedy}"
    return None
