"""A record in words. It may have come from a file, so its shape is checked before anything is made of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

_TEXT = str | None
_SHAPE: dict[str, Any] = {
    "versions": dict,
    "command": _TEXT,
    "function": _TEXT,
    "arguments": dict,
    "inputs": [
        {"name": str, "is_file": bool, "sha256": _TEXT, "read_as": [{"column": _TEXT, "as": str, "unit": _TEXT}]}
    ],
    "selection": [str],
    "made_from": list,
}
_DEEPEST = 100  # records within one another


def _has_shape(value: object, shape: Any) -> bool:
    """Return whether a value has a shape: a type, a dict of shapes, or a list with the shape of every item."""
    if isinstance(shape, dict):
        return isinstance(value, dict) and all(key in value and _has_shape(value[key], shape[key]) for key in shape)
    if isinstance(shape, list):
        return isinstance(value, list) and all(_has_shape(item, shape[0]) for item in value)
    return isinstance(value, shape)


def is_record(value: Any, depth: int = 0) -> bool:
    """Return whether plain data has the shape of a record, as must all the records within it."""
    if depth > _DEEPEST or not _has_shape(value, _SHAPE):
        return False
    return all(is_record(source, depth + 1) for source in value["made_from"])


def inputs_in(record: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """Yield a record's inputs, and those of every result behind it."""
    yield from record["inputs"]
    for source in record["made_from"]:
        yield from inputs_in(source)


def reading_in_words(entry: Mapping[str, Any]) -> str:
    """Return what was read as what in one input, as in "deaths as cases; sex; colon10 as dose (mGy)"."""
    columns_of: dict[tuple[str, str | None], list[str | None]] = {}
    for reading in entry["read_as"]:
        columns_of.setdefault((reading["as"], reading["unit"]), []).append(reading["column"])
    parts = []
    for (meaning, unit), columns in columns_of.items():
        words = f"{meaning} ({unit})" if unit else meaning
        # A column that is called what it is needs no "as".
        names = [column for column in columns if column is not None]
        spoken_names = [name.replace("_", " ").replace("-", " ") for name in names]
        if names and spoken_names != [meaning.replace("-", " ")]:
            words = f"{', '.join(names)} as {words}"
        parts.append(words)
    return "; ".join(parts)


def _typed(value: object) -> str:
    """Return an argument as it was typed. What stands in angle brackets only describes one, and gets no quotes."""
    if isinstance(value, str) and value.startswith("<") and value.endswith(">"):
        return value
    return repr(value)


def record_lines(record: Mapping[str, Any], versions_shown: object = None) -> list[str]:
    """Return a record as lines of text. Its versions are left out if they are the `versions_shown` already."""
    lines = []
    if record["command"]:
        lines.append(f"Command: {record['command']}")
    else:
        arguments = ", ".join(f"{name}={_typed(value)}" for name, value in record["arguments"].items())
        lines.append(f"Call: {record['function']}({arguments})")
    if record["versions"] != versions_shown:
        lines.append("Versions: " + ", ".join(f"{name} {version}" for name, version in record["versions"].items()))
    if record.get("seed") is not None:
        lines.append(f"Seed: {record['seed']}")
    if record["selection"]:
        lines.append(f"Selection: {'; '.join(record['selection'])}")
    for entry in record["inputs"]:
        lines.append(f"Input: {entry['name']}, SHA-256 {entry['sha256']}")
        if entry["read_as"]:
            lines.append(f"  Read: {reading_in_words(entry)}")
    for source in record["made_from"]:
        lines.append("Made from:")
        lines += [f"  {line}" for line in record_lines(source, record["versions"])]
    return lines
