"""Opening a file, whatever it is packed in."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from radepi._core import InputError, argument, check_limit, no_effect, opened
from radepi._files._encoding import decode
from radepi._files._file import HEAD_LINES, File, Text, only
from radepi._files._packages._read import package_of, package_text
from radepi._files._workbooks import other_workbook_text, workbook_text

_SIZE = "bytes in a file, packed or unpacked"
# Each kind of file is known by its first bytes, whatever its name says.
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_CODE = re.compile(rb'"?\d+"?[,;\t]')


def read_text(file: File, *, containing: str | None = None, words: Collection[str] = ()) -> Text:
    """Return a file's text, whatever it is packed in and however it is encoded.

    `containing` drops, while reading, lines that open with some other numeric code. `words` help decoding.
    """
    with _unpacked(file) as stream:
        if isinstance(stream, Text):
            return stream
        start = stream.read(4096)
        stream.seek(0)
        numbers = None
        if containing is None or b"\0" in start or b"\n" not in start:
            raw = b"".join(_blocks(stream, file))
        else:
            raw, numbers = _matching_lines(stream, file, containing.encode())
    content, notes = decode(raw, file, words)
    content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").replace(b"\0", b"").rstrip(b"\x1a\n")
    if not content.strip():
        raise InputError(f"{file}: the file is empty. Export it again.")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:4096])) > 20:
        raise InputError(f"{file}: not a text table, a workbook or a statistical package's file. Save it as CSV.")
    return Text(content, notes, numbers)


def _blocks(stream: IO[bytes], file: File) -> Iterator[bytes]:
    """Yield a stream in blocks, and refuse it as soon as it passes the limit of size."""
    size = 0
    while block := stream.read(1 << 24):
        size += len(block)
        check_limit(_SIZE, size, "Split the file, or drop the columns that are not needed.", str(file))
        yield block


def _matching_lines(stream: IO[bytes], file: File, token: bytes) -> tuple[bytes, list[int]]:
    """Return the head and the lines that hold `token` or open with no numeric code, and their numbers."""
    kept: dict[int, bytes] = {}
    unfinished = b""  # a block can end within a line
    count = 0
    for block in _blocks(stream, file):
        *lines, unfinished = (unfinished + block).split(b"\n")
        for number, line in enumerate(lines, count + 1):
            if number <= HEAD_LINES or token in line or not _CODE.match(line):
                kept[number] = line
        count += len(lines)
    kept[count + 1] = unfinished
    return b"\n".join(line.replace(b"\r", b"") for line in kept.values()), list(kept)


@contextmanager
def _unpacked(file: File) -> Iterator[IO[bytes] | Text]:
    """Yield the file's bytes as a stream; or a workbook's sheet, or a statistical package's table, as text."""
    try:
        with ExitStack() as stack:
            path = Path(file.path)
            check_limit(_SIZE, path.stat().st_size, "Split the file.", str(file))
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            if not stream.seekable():
                stream = io.BytesIO(b"".join(_blocks(stream, file)))
            opened(file.path, partial(_digest, stream))
            yield _contents(stream, file, stack, 0)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{file}: no such file. Check the name and the folder.") from None
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{file}: cannot be read ({cause}). Check that it is a whole, readable file.") from None


def _digest(stream: IO[bytes]) -> str:
    """Return the SHA-256 of the very bytes that are about to be read."""
    digest = hashlib.file_digest(cast(io.BufferedReader, stream), "sha256").hexdigest()
    stream.seek(0)
    return digest


def _contents(stream: IO[bytes], file: File, stack: ExitStack, depth: int) -> IO[bytes] | Text:
    """Return what a stream holds, once it is unpacked. `depth` counts the archives around it."""
    check_limit("archives within one another", depth, "Unpack it.", str(file))
    start = stream.read(512)
    stream.seek(0)
    for magic, opener in _COMPRESSIONS.items():
        if re.match(magic, start):
            return _contents(cast(IO[bytes], stack.enter_context(opener(stream))), file, stack, depth + 1)
    kind = package_of(start)
    if depth and (kind or start.startswith((_ZIP, _OLD_OFFICE))):
        # These are read out of order, and their size is known only once they are unpacked.
        stream = io.BytesIO(b"".join(_blocks(stream, file)))
    if kind:
        return package_text(kind, stream, file)
    if start.startswith(_OLD_OFFICE):
        return other_workbook_text(stream, None, file)
    if not start.startswith(_ZIP):
        if file.sheet is not None:
            no_effect(argument("sheet", of="File"), f"{file} is neither a workbook nor an archive")
        return stream
    return _zip_contents(stream, file, stack, depth)


def _zip_contents(stream: IO[bytes], file: File, stack: ExitStack, depth: int) -> IO[bytes] | Text:
    """Return the sheet of a zip archive that is a workbook, or else the contents of the member that is meant."""
    archive = stack.enter_context(zipfile.ZipFile(stream))
    if "xl/workbook.xml" in archive.namelist():
        is_strict = b"purl.oclc.org/ooxml" in archive.open("xl/workbook.xml").read(2000)  # openpyxl cannot read those
        if is_strict:
            return other_workbook_text(stream, archive, file)
        return workbook_text(stream, archive, file)
    if {"mimetype", "content.xml"} <= set(archive.namelist()) or "xl/workbook.bin" in archive.namelist():
        return other_workbook_text(stream, archive, file)
    member, sheet = _member(archive, file)
    return _contents(stack.enter_context(archive.open(member)), replace(file, sheet=sheet), stack, depth + 1)


def _member(archive: zipfile.ZipFile, file: File) -> tuple[str, str | None]:
    """Return the member that is meant, and the sheet within it, as in ``tables.xlsx/2019``."""
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
    asked = file.sheet
    sheet = None
    if asked is not None and asked not in names:
        if outer := next((name for name in names if asked.startswith(f"{name}/")), None):
            sheet = asked.removeprefix(f"{outer}/")
            asked = outer
        elif len(names) == 1 and re.search(r"(?i)\.(xls[xmb]?|ods|rda(ta)?)$", names[0]):
            # The only member has sheets, so the name is that of one of them.
            sheet = asked
            asked = None
    name = only("file", names, replace(file, sheet=asked))
    check_limit(_SIZE, archive.getinfo(name).file_size, "Split the file.", str(file))
    return name, sheet
