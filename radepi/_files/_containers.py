"""Opening a file, whatever it is packed in."""

from __future__ import annotations

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from radepi._core import InputError, argument, check_limit, no_effect
from radepi._files._encoding import decode
from radepi._files._file import HEAD_LINES, File, Text, only
from radepi._files._workbooks import workbook_text

_SIZE = "bytes in a file, packed or unpacked"
_CODE = re.compile(rb'"?\d+"?[,;\t]')


def read_text(file: File, *, containing: str | None = None, words: Collection[str] = ()) -> Text:
    """`containing` drops, while reading, lines that open with some other numeric code. `words` help decoding."""
    with _unpacked(file) as stream:
        if isinstance(stream, Text):
            return stream
        start = stream.read(4096)
        stream.seek(0)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{file}: an old-style or encrypted workbook. Save it as .xlsx or as CSV.")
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
        raise InputError(f"{file}: not a text table or a workbook. Save it as CSV or .xlsx.")
    return Text(content, notes, numbers)


def _blocks(stream: IO[bytes], file: File) -> Iterator[bytes]:
    size = 0
    while block := stream.read(1 << 24):
        size += len(block)
        check_limit(_SIZE, size, "Split the file, or drop the columns that are not needed.", str(file))
        yield block


def _matching_lines(stream: IO[bytes], file: File, token: bytes) -> tuple[bytes, list[int]]:
    kept: dict[int, bytes] = {}
    rest, count = b"", 0
    for block in _blocks(stream, file):
        *lines, rest = (rest + block).split(b"\n")
        numbered = enumerate(lines, count + 1)
        kept.update((n, line) for n, line in numbered if n <= HEAD_LINES or token in line or not _CODE.match(line))
        count += len(lines)
    kept[count + 1] = rest
    return b"\n".join(line.replace(b"\r", b"") for line in kept.values()), list(kept)


@contextmanager
def _unpacked(file: File) -> Iterator[IO[bytes] | Text]:
    """The file's bytes as a stream, or a workbook's sheet as text."""
    try:
        with ExitStack() as stack:
            path = Path(file.path)
            check_limit(_SIZE, path.stat().st_size, "Split the file.", str(file))
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            if not stream.seekable():
                stream = io.BytesIO(b"".join(_blocks(stream, file)))
            magic = stream.read(4)
            stream.seek(0)
            if file.sheet is not None and magic != b"PK\x03\x04":
                no_effect(argument("sheet", of="File"), f"{file} is neither a workbook nor an archive")
            if magic.startswith(b"\x1f\x8b"):
                stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
            elif magic == b"PK\x03\x04":
                archive = stack.enter_context(zipfile.ZipFile(stream))
                if "xl/workbook.xml" in archive.namelist():
                    yield workbook_text(stream, archive, file)
                    return
                stream = stack.enter_context(archive.open(_member(archive, file)))
            yield stream
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{file}: no such file. Check the name and the folder.") from None
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{file}: cannot be read ({cause}). Check that it is a whole, readable file.") from None


def _member(archive: zipfile.ZipFile, file: File) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
    name = only("file", names, file)
    check_limit(_SIZE, archive.getinfo(name).file_size, "Split the file.", str(file))
    return name
