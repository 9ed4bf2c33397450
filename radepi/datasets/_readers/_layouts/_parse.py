"""From a layout's TOML to a `Layout`. It is data and runs nothing, and an unknown key is an error."""

from __future__ import annotations

import difflib
import math
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from radepi._core import InputError, choose, input_of, level_text, listing, parse_breaks
from radepi._files import File, column_number, key, read_text
from radepi.datasets._groups import is_grouping
from radepi.datasets._readers._layouts._layout import (
    BANDED,
    COUNTS,
    FORMAT_VERSION,
    QUANTITIES,
    UNKNOWN,
    USUAL_FACTS,
    Block,
    Fact,
    Layout,
    Rectangle,
)
from radepi.models import MEASURES

OF_A_FILE = ("file", "sheet", "encoding", "decimal")
_OF_A_LAYOUT = ("version", *OF_A_FILE, "cause", "measure", "repeats", "block")
_OF_A_BLOCK = ("cells", "quantity", "per", "times", "zero", "keep", *OF_A_FILE)
_SOURCES = ("constant", "column", "row", "across", "down")
_OF_ANY_FACT = (*_SOURCES, "labels", "keep_others", "part", "fill_blanks")
_OF_A_FACT = {"age": ("until", "inclusive", "open", "means"), "year": ("until", "inclusive", "century", "means")}
_SOURCES_OF_OPTION = {
    "labels": ("column", "row"),
    "part": ("column", "row"),
    "fill_blanks": ("column", "row"),
    "until": ("column",),
}
_PARTNER_OF_OPTION = {"inclusive": "until", "keep_others": "labels"}
_Value = TypeVar("_Value")
# The cells are written as B2, as B2:D20, or as B2:D for all the rows to the end of the file.
_CELLS = re.compile(r"([A-Za-z]{1,3})([1-9]\d*)(?::([A-Za-z]{1,3})([1-9]\d*)?)?")


def read_layout(path: str | Path) -> Layout:
    """Return the layout in a TOML file."""
    text = read_text(File(path)).content.decode()
    input_of(path).read_as(None, "a layout")
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        remedy = "Put words in plain double quotes, and write a path with / between its folders."
        raise InputError(f"{path}: is not TOML: {error}. {remedy}") from None
    return parse_layout(data, str(path))


def parse_layout(data: Mapping[str, Any], source: str) -> Layout:
    """Return the layout that some parsed TOML states. `source` names it in messages."""
    version = data.get("version", 1)
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise InputError(f"{source}: has version {version}, and this radepi reads up to {FORMAT_VERSION}. Upgrade it.")
    _check_keys(data, _OF_A_LAYOUT, source)
    tables = data.get("block")
    if not (isinstance(tables, list) and tables and all(isinstance(table, dict) for table in tables)):
        raise InputError(f"{source}: has no block. Start each with a line [[block]].")
    blocks = tuple(_block(table, f"{source}, block {number}") for number, table in enumerate(tables, 1))
    cause = _optional(_text, data, "cause", source)
    measure = _optional(_text, data, "measure", source)
    if measure is not None:
        choose(f"measure in {source}", measure, MEASURES)
        if any(block.facts["measure"].constant != measure for block in blocks if "measure" in block.facts):
            raise InputError(f'{source}: is of "{measure}", but a block has a measure of its own. State one.')
    return Layout(source, blocks, _file(data, source), cause, measure, _flag(data, "repeats", source, default=False))


def _check_keys(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    """Refuse a key that is not known here, and a value that a draft left for the user to fill in."""
    for name, value in table.items():
        if name not in known:
            raise _unknown_key(name, known, where)
        if value == UNKNOWN:
            raise InputError(f'{where}: {name} is still "{UNKNOWN}". Fill it in, as the comment beside it says.')


def _unknown_key(name: str, known: Collection[str], where: str) -> InputError:
    nearest = difflib.get_close_matches(name.casefold(), known, 1)
    suggestion = f'Did you mean "{nearest[0]}"? ' if nearest else ""
    return InputError(f'{where}: unknown key "{name}". {suggestion}The keys here are {listing(known, 30)}.')


def _text(value: object, name: str, where: str) -> str:
    """Return a value as a text. A number will do, as in year = 2019."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{where}: {name} is {value}. Give a text in quotes.")
    return level_text(value)


def _texts(value: object, name: str, where: str) -> tuple[str, ...]:
    """Return the texts of a list, or a lone text as the only one."""
    if not isinstance(value, list):
        return (_text(value, name, where),)
    return tuple(_text(item, name, where) for item in value)


def _positive(value: object, name: str, where: str, *, whole: bool = False) -> float:
    """Return a finite number above 0. Python counts true as an integer, but a layout does not."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_right_kind = isinstance(value, int) or not whole
        if is_right_kind and 0 < value < math.inf:
            return float(value)
    kind = "whole number" if whole else "number"
    raise InputError(f"{where}: {name} is {value!r}. Give a {kind} above 0, without quotes.")


def _whole(value: object, name: str, where: str) -> int:
    return int(_positive(value, name, where, whole=True))


def _boolean(value: object, name: str, where: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{where}: {name} is {value!r}. Give true or false, without quotes.")
    return value


def _flag(table: Mapping[str, Any], name: str, where: str, *, default: bool) -> bool:
    return _boolean(table.get(name, default), name, where)


def _optional(
    parse: Callable[[object, str, str], _Value], table: Mapping[str, Any], name: str, where: str
) -> _Value | None:
    """Return the parsed value of a key, or None if the table lacks it."""
    if name not in table:
        return None
    return parse(table[name], name, where)


def _column(value: object, name: str, where: str) -> int:
    """Return the place, counted from 0, of the column with these letters."""
    column = column_number(value) if isinstance(value, str) else None
    if column is None:
        raise InputError(f'{where}: {name} is {value!r}. Give the letter of a column, as in "A".')
    return column


def _table(value: object, name: str, where: str, example: str) -> Mapping[str, Any]:
    if not isinstance(value, dict) or not value:
        raise InputError(f"{where}: {name} is {value!r}. Write it as in {name} = {example}.")
    return value


def _file(table: Mapping[str, Any], where: str) -> dict[str, str]:
    """Return what a layout or a block says of its file and of how that was saved."""
    return {name: _text(table[name], name, where) for name in OF_A_FILE if name in table}


def _rectangle(text: object, where: str) -> Rectangle:
    """Return the rectangle that a text such as "B2:D20" names."""
    match = _CELLS.fullmatch(text.replace(" ", "")) if isinstance(text, str) else None
    if match is None:
        raise InputError(f'{where}: cells is {text!r}. Write it as in "B2:D20", or "B2:D" to the end of the file.')
    left, top, right, bottom = match.groups()
    first_column = _column(left, "cells", where)
    first_row = int(top) - 1
    if right is None:
        return Rectangle(first_row, first_row, first_column, first_column)
    last_column = _column(right, "cells", where)
    last_row = int(bottom) - 1 if bottom else None
    if last_column < first_column or (last_row is not None and last_row < first_row):
        raise InputError(f'{where}: cells "{text}" ends before it starts. Give the top left corner first.')
    return Rectangle(first_row, last_row, first_column, last_column)


def _is_group(name: str, value: object) -> bool:
    """Return whether an entry of a block is a group, such as race.

    Any name can be a group's if it has a source in braces, unless it looks like a slip for one of our keys.
    """
    if is_grouping(name) or name == "group":
        return True
    looks_like_a_key = difflib.get_close_matches(name.casefold(), (*_OF_A_BLOCK, *USUAL_FACTS), 1, cutoff=0.7)
    is_taken = key(name) in (*QUANTITIES, "cause", "gender", "period", "row", "column", "line")
    return isinstance(value, dict) and bool(value.keys() & set(_SOURCES)) and not (looks_like_a_key or is_taken)


def _block(table: Mapping[str, Any], where: str) -> Block:
    """Return the block that one ``[[block]]`` of the file states."""
    groups = [name for name, value in table.items() if name not in USUAL_FACTS and _is_group(name, value)]
    _check_keys(table, (*_OF_A_BLOCK, *USUAL_FACTS, *groups), where)
    for needed in ("cells", "quantity", "age"):
        if needed not in table:
            raise InputError(f'{where}: has no "{needed}". Every block needs cells, quantity and age.')
    quantity = _quantity(table, where)
    keep = _keep(table, where)
    facts = {}
    for name, value in table.items():
        if name in USUAL_FACTS:
            facts[name] = _fact(name, value, where)
        elif name in groups:
            facts[key(name)] = _fact(name, value, where)
    per = _optional(_positive, table, "per", where)
    times = _positive(table.get("times", 1), "times", where)
    zero = _texts(table.get("zero", []), "zero", where)
    return Block(_rectangle(table["cells"], where), quantity, facts, per, times, keep, _file(table, where), zero=zero)


def _quantity(table: Mapping[str, Any], where: str) -> str:
    """Return a block's quantity, after checking that the block states the kind of unit that suits it."""
    quantity = choose(f"quantity in {where}", _text(table["quantity"], "quantity", where), QUANTITIES)
    if quantity == "rate" and "per" not in table:
        raise InputError(f"{where}: a rate needs its unit. Add per = 1, 1000 or 100000, say.")
    misplaced = "per" if quantity in (*COUNTS, "ex") else "times"
    if misplaced in table:
        raise InputError(f"{where}: {quantity} takes no {misplaced}. Rates and qx have per, and counts have times.")
    return quantity


def _keep(table: Mapping[str, Any], where: str) -> dict[int, tuple[str, ...]]:
    """Return the values that a block's rows must have, by their columns."""
    keep = {}
    if "keep" in table:
        for letters, values in _table(table["keep"], "keep", where, '{ B = "T" }').items():
            keep[_column(letters, "a column in keep", where)] = _texts(values, "keep", where)
    return keep


def _starts(value: object, name: str, where: str) -> tuple[float, ...]:
    """Return the starts of bands, from a list or from a text such as 0,1,5:85:5."""
    text = ",".join(map(level_text, value)) if isinstance(value, list) else _text(value, name, where)
    starts = tuple(parse_breaks(text, f"{where}: {name}"))
    if not starts or not all(map(math.isfinite, starts)) or any(low >= high for low, high in pairwise(starts)):
        raise InputError(f'{where}: {name} is "{text}". Give the start of each band, rising, as in "0,1,5:85:5".')
    return starts


def _fact(name: str, value: object, block: str) -> Fact:
    """Return a fact from its entry in a block, which is a constant or a table in braces."""
    if not isinstance(value, dict):
        return Fact(constant=_text(value, name, block))
    where = f"{block}, {name}"
    _check_keys(value, (*_OF_ANY_FACT, *_OF_A_FACT.get(name, ())), where)
    source = _source_of(name, value, where)
    _check_options(source, value, where)

    labels = None
    if "labels" in value:
        words = _table(value["labels"], "labels", where, '{ M = "male", F = "female" }')
        labels = {word: _text(ours, "labels", where) for word, ours in words.items()}
    row = _optional(_whole, value, "row", where)
    if row is not None:
        row -= 1  # the file counts rows from 1
    part = _optional(_whole, value, "part", where)
    century = _optional(_whole, value, "century", where)
    return Fact(
        constant=_optional(_text, value, "constant", where),
        column=_optional(_column, value, "column", where),
        row=row,
        across=_optional(_starts, value, "across", where),
        down=_optional(_starts, value, "down", where),
        labels=labels,
        keep_others=_flag(value, "keep_others", where, default=False),
        part=part,
        until=_optional(_column, value, "until", where),
        inclusive=_optional(_boolean, value, "inclusive", where),
        century=century,
        open=_flag(value, "open", where, default=False),
        means=_flag(value, "means", where, default=False),
        fill_blanks=_flag(value, "fill_blanks", where, default=True),
    )


def _source_of(name: str, table: Mapping[str, Any], where: str) -> str:
    """Return the one key of a fact's table that says where its labels come from."""
    sources = [source for source in _SOURCES if source in table]
    if len(sources) != 1:
        raise InputError(f'{where}: needs exactly one of column, row, across and down, as in {{ column = "A" }}.')
    source = sources[0]
    if source in ("across", "down") and name not in BANDED:
        raise InputError(f"{where}: {source} is for ages and years. Give a column or a row, or a block for each.")
    return source


def _check_options(source: str, table: Mapping[str, Any], where: str) -> None:
    """Refuse an option of a fact that would have no effect, with this source or without its partner."""
    for option, allowed in _SOURCES_OF_OPTION.items():
        if option in table and source not in allowed:
            raise InputError(f"{where}: {option} goes with {' or '.join(allowed)}. Drop it.")
    for option, partner in _PARTNER_OF_OPTION.items():
        if option in table and partner not in table:
            raise InputError(f"{where}: {option} goes with {partner}. Drop it.")
