"""Putting a record into a file, where it does not show, and finding it there again.

Every kind of file holds the same line: a mark, and then the record as JSON. JSON files have it under the key "record".
"""

from __future__ import annotations

import html
import io
import json
import re
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from radepi._core._errors import InputError
from radepi._core._record import Record
from radepi._core._record_text import is_record

_MARK = "radepi-record: "
_LARGEST = 200_000_000  # bytes; radepi puts no record into a larger file
# Word and Excel keep a custom XML part when they save a file again.
_PART = "customXml/item{}.xml"
_RELATION = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/customXml"


def stamp(record: Mapping[str, Any]) -> str:
    """Return the line. It is ASCII, and has nothing that could end a comment or open a tag."""
    text = json.dumps(record)
    return _MARK + text.replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026")


def as_markup_comment(record: Mapping[str, Any]) -> str:
    """Return the line as a comment for HTML and Markdown."""
    return f"<!-- {stamp(record)} -->\n"


def stamped_office_file(content: bytes, record: Mapping[str, Any]) -> bytes:
    """Return a Word document or a workbook with the record as a further part of its archive."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new:
        names = old.namelist()
        part = next(name for number in range(1, len(names)) if (name := _PART.format(number)) not in names)
        relation = f'<Relationship Id="radepi" Type="{_RELATION}" Target="../{part}"/></Relationships>'
        for name in names:
            data = old.read(name)
            if name in ("word/_rels/document.xml.rels", "xl/_rels/workbook.xml.rels"):
                data = data.replace(b"</Relationships>", relation.encode())
            new.writestr(name, data)
        new.writestr(
            part, f'<?xml version="1.0" encoding="UTF-8"?>\n<record xmlns="urn:radepi">{stamp(record)}</record>'
        )
    return buffer.getvalue()


def _office_parts(content: bytes) -> bytes:
    """Return the custom XML parts of a Word document or a workbook, or nothing if it cannot be read."""
    with suppress(zipfile.BadZipFile, OSError, RuntimeError), zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [part for part in archive.infolist() if part.filename.startswith("customXml/item")]
        return b"\n".join(archive.read(part) for part in parts if part.file_size < _LARGEST)
    return b""


def _after_mark(content: bytes) -> str | None:
    """Return the text that follows the mark, with the escapes of its kind of file undone."""
    is_pdf = content.startswith(b"%PDF")
    if content.startswith(b"PK"):  # a zip archive
        content = _office_parts(content)
    # The last mark is radepi's own, should a user's label hold its words.
    _, mark, after = content.rpartition(f"{_MARK}{{".encode())
    if not mark:
        return None
    text = "{" + after.partition(b"\n")[0].decode("latin-1")
    if is_pdf:
        return re.sub(r"\\([\\()])", r"\1", text)
    return html.unescape(text)


def _record_in_json(content: bytes) -> Record | None:
    """Return the record under the key "record", if the content is JSON and has one."""
    with suppress(ValueError, RecursionError):
        data = json.loads(content)  # in any of the encodings in which a shell may have saved it
        if isinstance(data, dict) and is_record(data.get("record")):
            return Record(data["record"])
    return None


def record_in(path: str | Path) -> Record | None:
    """Return the record that a file holds, if it has one. Nothing in it is run."""
    try:
        if not Path(path).is_file() or Path(path).stat().st_size > _LARGEST:
            return None
        content = Path(path).read_bytes()
    except (OSError, ValueError):
        return None
    text = _after_mark(content)
    if text is None:
        return _record_in_json(content)
    with suppress(ValueError, RecursionError):
        record, _ = json.JSONDecoder().raw_decode(text)  # the end of a comment or a tag may follow it
        if is_record(record):
            return Record(record)
    raise InputError(f"{path}: its record of how it was made is damaged. Use a copy that has not been edited.")
