"""From bytes to UTF-8."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection
from pathlib import Path

from radepi._core import InputError, Note, argument, note
from radepi._files._file import File

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1251", "cp932", "gb18030")


def decode(raw: bytes, file: File, words: Collection[str]) -> tuple[bytes, list[Note]]:
    encoding = file.encoding or next((name for mark, name in _BOMS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(b"\0") > len(raw[:400]) / 4:
        encoding = "utf-16-le" if raw[1:400:2].count(b"\0") > raw[:400:2].count(b"\0") else "utf-16-be"
    if encoding is None and raw.isascii():
        return raw, []
    try:
        return raw.decode(encoding or "utf-8").removeprefix("\ufeff").encode(), []
    except LookupError:
        raise InputError(f'unknown encoding "{encoding}". Try utf-8, cp1251, cp1252, cp932 or gbk.') from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        guess = None if encoding else _code_page(raw, words)
        if guess is None:
            raise InputError(
                f"{file}, line {line}: not valid {encoding or 'UTF-8'} text. Name the encoding with "
                f"{argument('encoding', of='File')}, "
                "or save the file as UTF-8."
            ) from None
    remedy = f"if its labels look wrong, give {argument('encoding', of='File')}"
    text = f"{Path(file.path).name} is not UTF-8 and was read as {guess}; {remedy}."
    return raw.decode(guess).encode(), [note("encoding", text)]


def _code_page(raw: bytes, words: Collection[str]) -> str | None:
    """The code page under which the most known words appear; failing that, the most plausible text."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(re.findall(rb"(?m)^.*[\x80-\xff].*$", raw[:2_000_000])[:500])
    lenient = sample.decode("utf-8", "replace")
    if raw.startswith(codecs.BOM_UTF8) or sum(c > "\x7f" for c in lenient) > 3 * lenient.count("\ufffd"):
        return None  # UTF-8 with stray bytes: any code page would garble the rest
    scores = {}
    for page in _CODE_PAGES:
        try:
            raw.decode(page)
        except UnicodeError:
            continue
        text = sample.decode(page, "ignore").casefold()
        found = {word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()}
        scores[page] = len(found.intersection(words))
        if re.search(r"\d[–—～〜\xa0]\d", text):  # a band or a number that this page makes sense of
            scores[page] += 1
    best = [page for page, score in scores.items() if score == max(scores.values())]
    if len(best) < 2:
        return best[0] if best else None
    match = from_bytes(sample, cp_isolation=best).best()
    return match.encoding if match else best[0]
