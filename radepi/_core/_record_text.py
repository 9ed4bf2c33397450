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
    if isinstance(shape, dict):
        return isinstance(value, dict) and all(key in value and _has_shape(value[key], shape[key]) for key in shape)
    if isinstance(shape, list):
        return isinstance(value, list) and all(_has_shape(item, shape[0]) for item in value)
    return isinstance(value, shape)


def is_record(value: Any, depth: int = 0) -> bool:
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
    for each in entry["read_as"]:
        columns_of.setdefault((each["as"], each["unit"]), []).append(each["column"])
    parts = []
    for (meaning, unit), columns in columns_of.items():
        words = f"{meaning} ({unit})" if unit else meaning
        # A column that is called what it is needs no "as".
        names = [column for column in columns if column is not None]
        if [name.replace("_", " ").replace("-", " ") for name in names] not in ([], [meaning.replace("-", " ")]):
            words = f"{', '.join(names)} as {words}"
        parts.append(words)
    return "; ".join(parts)


def _typed(value: object) -> str:
    """What stands in angle brackets only describes an argument, and was not typed as a text."""
    return value if isinstance(value, str) and value.startswith("<") and value.endswith(">") else repr(value)


def record_lines(record: Mapping[str, Any], versions_shown: object = None) -> list[str]:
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
        lines += [f"  Read: {reading_in_words(entry)}"] if entry["read_as"] else []
    for source in record["made_from"]:
        lines += ["Made from:", *(f"  {line}" for line in record_lines(source, record["versions"]))]
    return lines
