"""From a layout's TOML to a `Layout`. It is data and runs nothing, and an unknown key is an error."""

from __future__ import annotations

import difflib
import math
import re
import tomllib
from collections.abc import Collection, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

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
_CELLS = re.compile(r"([A-Za-z]{1,3})([1-9]\d*)(?::([A-Za-z]{1,3})([1-9]\d*)?)?")


def read_layout(path: str | Path) -> Layout:
    text = read_text(File(path)).content.decode()
    input_of(path).read_as(None, "a layout")
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        remedy = "Put words in plain double quotes, and write a path with / between its folders."
        raise InputError(f"{path}: is not TOML: {error}. {remedy}") from None
    return parse_layout(data, str(path))


def parse_layout(data: Mapping[str, Any], source: str) -> Layout:
    version = data.get("version", 1)
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise InputError(f"{source}: has version {version}, and this radepi reads up to {FORMAT_VERSION}. Upgrade it.")
    _check_keys(data, _OF_A_LAYOUT, source)
    tables = data.get("block")
    if not (isinstance(tables, list) and tables and all(isinstance(table, dict) for table in tables)):
        raise InputError(f"{source}: has no block. Start each with a line [[block]].")
    blocks = tuple(_block(table, f"{source}, block {number}") for number, table in enumerate(tables, 1))
    cause, measure = (_text(data[name], name, source) if name in data else None for name in ("cause", "measure"))
    if measure is not None:
        choose(f"measure in {source}", measure, MEASURES)
        if any(block.facts["measure"].constant != measure for block in blocks if "measure" in block.facts):
            raise InputError(f'{source}: is of "{measure}", but a block has a measure of its own. State one.')
    return Layout(source, blocks, _file(data, source), cause, measure, _flag(data, "repeats", source, default=False))


def _check_keys(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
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
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{where}: {name} is {value}. Give a text in quotes.")
    return level_text(value)


def _texts(value: object, name: str, where: str) -> tuple[str, ...]:
    return tuple(_text(each, name, where) for each in (value if isinstance(value, list) else [value]))


def _positive(value: object, name: str, where: str, *, whole: bool = False) -> float:
    is_number = isinstance(value, int if whole else int | float) and not isinstance(value, bool)
    if not (is_number and 0 < value < math.inf):  # type: ignore[operator]
        raise InputError(f"{where}: {name} is {value!r}. Give a {'whole ' * whole}number above 0, without quotes.")
    return float(value)  # type: ignore[arg-type]


def _flag(table: Mapping[str, Any], name: str, where: str, *, default: bool) -> bool:
    if not isinstance(value := table.get(name, default), bool):
        raise InputError(f"{where}: {name} is {value!r}. Give true or false, without quotes.")
    return value


def _column(value: object, name: str, where: str) -> int:
    column = column_number(value) if isinstance(value, str) else None
    if column is None:
        raise InputError(f'{where}: {name} is {value!r}. Give the letter of a column, as in "A".')
    return column


def _table(value: object, name: str, where: str, example: str) -> Mapping[str, Any]:
    if not isinstance(value, dict) or not value:
        raise InputError(f"{where}: {name} is {value!r}. Write it as in {name} = {example}.")
    return value


def _file(table: Mapping[str, Any], where: str) -> dict[str, str]:
    return {name: _text(table[name], name, where) for name in OF_A_FILE if name in table}


def _rectangle(text: object, where: str) -> Rectangle:
    found = _CELLS.fullmatch(text.replace(" ", "")) if isinstance(text, str) else None
    if found is None:
        raise InputError(f'{where}: cells is {text!r}. Write it as in "B2:D20", or "B2:D" to the end of the file.')
    first_column, first_row = _column(found[1], "cells", where), int(found[2]) - 1
    if found[3] is None:
        return Rectangle(first_row, first_row, first_column, first_column)
    cells = Rectangle(
        first_row, int(found[4]) - 1 if found[4] else None, first_column, _column(found[3], "cells", where)
    )
    if cells.last_column < first_column or (cells.last_row is not None and cells.last_row < first_row):
        raise InputError(f'{where}: cells "{text}" ends before it starts. Give the top left corner first.')
    return cells


def _is_group(name: str, value: object) -> bool:
    """Any name can be a group's if it has a source in braces, unless it looks like a slip for one of our keys."""
    if is_grouping(name) or name == "group":
        return True
    looks_like_a_key = difflib.get_close_matches(name.casefold(), (*_OF_A_BLOCK, *USUAL_FACTS), 1, cutoff=0.7)
    is_taken = key(name) in (*QUANTITIES, "cause", "gender", "period", "row", "column", "line")
    return isinstance(value, dict) and bool(value.keys() & set(_SOURCES)) and not (looks_like_a_key or is_taken)


def _block(table: Mapping[str, Any], where: str) -> Block:
    groups = [name for name, value in table.items() if name not in USUAL_FACTS and _is_group(name, value)]
    _check_keys(table, (*_OF_A_BLOCK, *USUAL_FACTS, *groups), where)
    for needed in ("cells", "quantity", "age"):
        if needed not in table:
            raise InputError(f'{where}: has no "{needed}". Every block needs cells, quantity and age.')
    quantity = choose(f"quantity in {where}", _text(table["quantity"], "quantity", where), QUANTITIES)
    if quantity == "rate" and "per" not in table:
        raise InputError(f"{where}: a rate needs its unit. Add per = 1, 1000 or 100000, say.")
    misplaced = "per" if quantity in (*COUNTS, "ex") else "times"
    if misplaced in table:
        raise InputError(f"{where}: {quantity} takes no {misplaced}. Rates and qx have per, and counts have times.")
    keep = {}
    for letters, values in (_table(table["keep"], "keep", where, '{ B = "T" }') if "keep" in table else {}).items():
        keep[_column(letters, "a column in keep", where)] = _texts(values, "keep", where)
    facts = {
        name if name in USUAL_FACTS else key(name): _fact(name, value, where)
        for name, value in table.items()
        if name in (*USUAL_FACTS, *groups)
    }
    per = _positive(table["per"], "per", where) if "per" in table else None
    times = _positive(table.get("times", 1), "times", where)
    zero = _texts(table.get("zero", []), "zero", where)
    return Block(_rectangle(table["cells"], where), quantity, facts, per, times, keep, _file(table, where), zero=zero)


def _starts(value: object, name: str, where: str) -> tuple[float, ...]:
    text = ",".join(map(level_text, value)) if isinstance(value, list) else _text(value, name, where)
    starts = tuple(parse_breaks(text, f"{where}: {name}"))
    if not starts or not all(map(math.isfinite, starts)) or any(low >= high for low, high in pairwise(starts)):
        raise InputError(f'{where}: {name} is "{text}". Give the start of each band, rising, as in "0,1,5:85:5".')
    return starts


def _fact(name: str, value: object, block: str) -> Fact:
    if not isinstance(value, dict):
        return Fact(constant=_text(value, name, block))
    where = f"{block}, {name}"
    _check_keys(value, (*_OF_ANY_FACT, *_OF_A_FACT.get(name, ())), where)
    sources = [source for source in _SOURCES if source in value]
    if len(sources) != 1:
        raise InputError(f'{where}: needs exactly one of column, row, across and down, as in {{ column = "A" }}.')
    if sources[0] in ("across", "down") and name not in BANDED:
        raise InputError(f"{where}: {sources[0]} is for ages and years. Give a column or a row, or a block for each.")
    needs = {
        "labels": ("column", "row"),
        "part": ("column", "row"),
        "fill_blanks": ("column", "row"),
        "until": ("column",),
    }
    for option, allowed in needs.items():
        if option in value and sources[0] not in allowed:
            raise InputError(f"{where}: {option} goes with {' or '.join(allowed)}. Drop it.")
    for option, partner in (("inclusive", "until"), ("keep_others", "labels")):
        if option in value and partner not in value:
            raise InputError(f"{where}: {option} goes with {partner}. Drop it.")
    labels = None
    if "labels" in value:
        words = _table(value["labels"], "labels", where, '{ M = "male", F = "female" }')
        labels = {word: _text(ours, "labels", where) for word, ours in words.items()}
    numbers = {
        option: int(_positive(value[option], option, where, whole=True))
        for option in ("row", "part", "century")
        if option in value
    }
    return Fact(
        constant=_text(value["constant"], "constant", where) if "constant" in value else None,
        column=_column(value["column"], "column", where) if "column" in value else None,
        row=numbers["row"] - 1 if "row" in numbers else None,
        across=_starts(value["across"], "across", where) if "across" in value else None,
        down=_starts(value["down"], "down", where) if "down" in value else None,
        labels=labels,
        keep_others=_flag(value, "keep_others", where, default=False),
        part=numbers.get("part"),
        until=_column(value["until"], "until", where) if "until" in value else None,
        inclusive=_flag(value, "inclusive", where, default=False) if "inclusive" in value else None,
        century=numbers.get("century"),
        open=_flag(value, "open", where, default=False),
        means=_flag(value, "means", where, default=False),
        fill_blanks=_flag(value, "fill_blanks", where, default=True),
    )
