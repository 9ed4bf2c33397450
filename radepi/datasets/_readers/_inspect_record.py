"""Reading back the record of a file that radepi wrote, and checking its inputs. Nothing in it is run."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from radepi._core import InputError, Note, Record, Result, inputs_in, record_in, record_lines, warn


@dataclass(frozen=True, repr=False, eq=False)
class RecordCheck(Result):
    """A RecordCheck holds the `record` of a file, and a row for each of its inputs. `inspect_record` returns one.

    The ``status`` of an input is ``unchanged``, ``changed``, ``not found`` or ``not a file``.

    Parameters
    ----------
    title
        Which file it is about.
    notes
        A warning for each input that has changed.
    """

    title: str
    notes: tuple[Note, ...]
    _record: Record
    _inputs: pd.DataFrame

    @property
    def record(self) -> Record:
        """The record of how the inspected file was made."""
        return Record(self._record)

    def to_frame(self) -> pd.DataFrame:
        return self._inputs.copy()

    def to_display(self) -> pd.DataFrame:
        return self._inputs[["input", "status", "found_at"]]

    def entries(self) -> dict[str, Any]:
        return {"inputs": self._inputs}

    @property
    def footer(self) -> list[str]:
        return record_lines(self._record)


def _places(name: str, folder: Path) -> list[Path]:
    """Return where an input may be: as it was typed, here or beside the file; or else under its bare name."""
    typed = PureWindowsPath(name)  # which understands both kinds of slash
    places = []
    is_remote = typed.drive.startswith(("\\\\", "//"))  # a record from someone else must not make us call a server
    if not is_remote:
        places += [Path(name), folder / name, folder / typed.as_posix()]
    places += [Path(typed.name), folder / typed.name]
    return list(dict.fromkeys(places))


def _digest(path: Path) -> str | None:
    """Return the SHA-256 of a file, or None if there is none that can be read."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return None


def _status(entry: Mapping[str, Any], folder: Path) -> tuple[str, str | None]:
    """Return an input's status, and where it was found. The first place that has it decides, as in a new run."""
    if not entry["is_file"]:
        return "not a file", None
    for place in _places(entry["name"], folder):
        if digest := _digest(place):
            status = "unchanged" if digest == entry["sha256"] else "changed"
            return status, str(place)
    return "not found", None


def inspect_record(path: str | Path) -> RecordCheck:
    """Read how a file was made, and say whether the inputs that can be found have changed since.

    Parameters
    ----------
    path
        A file that radepi wrote: JSON, a model, Word, Excel, LaTeX, Markdown, HTML, PNG, SVG or PDF.

    Returns
    -------
    RecordCheck
        The file's `record`, and the status of each input.
    """
    record = record_in(path)
    if record is None:
        raise InputError(
            f"{path}: holds no record of how it was made. CSV files have none, nor have those from before radepi 0.3.0."
        )
    # A file that several steps read is listed once.
    entries = {(entry["name"], entry["sha256"]): entry for entry in inputs_in(record)}
    rows = []
    for entry in entries.values():
        status, place = _status(entry, Path(path).parent)
        rows.append((entry["name"], entry["sha256"], status, place))
    inputs = pd.DataFrame(rows, columns=["input", "sha256", "status", "found_at"])
    changed = inputs.loc[inputs["status"] == "changed", "found_at"]
    notes = [warn("input-changed", f"{place} is not the file from which this was made.") for place in changed]
    return RecordCheck(f"How {Path(path).name} was made", tuple(notes), record, inputs)
