"""The layouts that ship with radepi, for publishers whose format is fixed. Each is recognised by its exact header.

Their files name each column by its heading, since a download can leave some columns out. Those names are turned into
letters here, and what comes out is a layout like any other.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from radepi._core import InputError, listing
from radepi._files import Cells, column_letters
from radepi.datasets._readers._layouts._layout import Layout
from radepi.datasets._readers._layouts._parse import parse_layout

_FOLDER = Path(__file__).with_name("shipped")


class Shipped(NamedTuple):
    """`remark` says which rows it takes unless told otherwise."""

    publisher: str
    layout: Layout
    remark: str


@cache
def _publishers() -> list[dict[str, Any]]:
    return [tomllib.loads(path.read_text(encoding="utf-8")) for path in sorted(_FOLDER.glob("*.toml"))]


def _columns(header: list[str], publisher: Mapping[str, Any]) -> dict[str, int] | None:
    """Return the place of each heading, if the header is this publisher's."""
    names = [publisher.get("also_called", {}).get(name, name) for name in header]
    has_others = not all(re.fullmatch(publisher["allows"], name) for name in names if name not in publisher["needs"])
    if has_others or not set(publisher["needs"]) <= set(names):
        return None
    return {name: place for place, name in enumerate(names)}


def _blocks(data: Mapping[str, Any], columns: Mapping[str, int], cells: Cells) -> Iterator[dict[str, Any]]:
    """Yield the blocks whose columns and rows the file has. A fact or a default of an absent column is dropped."""
    for own in data["block"]:
        block = data.get("common", {}) | own
        first, _, last = block["cells"].partition(":")
        keep = {
            name: wanted
            for name, wanted in (block.pop("usually", {}) | block.get("keep", {})).items()
            if name in columns
        }
        if first not in columns or (last and last not in columns):
            continue
        labels = {name: set(pd.unique(cells.texts[1:, columns[name]])) for name in keep}
        if not all(labels[name] & set(wanted) for name, wanted in own.get("keep", {}).items()):
            continue
        block["cells"] = f"{column_letters(columns[first])}2:{column_letters(columns[last or first])}"
        block["keep"] = {
            column_letters(columns[name]): wanted for name, wanted in keep.items() if labels[name] & set(wanted)
        }
        for name, fact in list(block.items()):
            if isinstance(fact, dict) and fact.get("column", "") in columns:
                block[name] = fact | {"column": column_letters(columns[fact["column"]])}
            elif isinstance(fact, dict) and (not fact or "column" in fact):
                del block[name]
        yield block


def shipped_layout(cells: Cells) -> Shipped | None:
    """Return the layout of the publisher whose header is in the first row, if there is one."""
    header = list(cells.texts[0])
    for data in _publishers():
        publisher = data["publisher"]
        if len(cells.texts) < 2 or (columns := _columns(header, publisher)) is None:
            continue
        coded = publisher.get("holds_codes")
        if coded and not all(text.isdigit() for text in cells.texts[1:, columns[coded]] if text):
            continue
        blocks = list(_blocks(data, columns, cells))
        if not blocks:
            raise InputError(
                f"{cells.source}: is from {publisher['name']}, but holds none of what radepi reads from there: "
                f"{listing(publisher['reads'], 10)}."
            )
        own = {name: data[name] for name in ("version", "cause", "measure") if name in data}
        return Shipped(
            publisher["name"], parse_layout(own | {"block": blocks}, cells.source), publisher.get("remark", "")
        )
    return None
