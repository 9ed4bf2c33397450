"""From bytes to UTF-8."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection
from pathlib import Path

from radepi._core import InputError, Note, argument, note
from radepi._files._file import File

# UTF-32 comes first, since its little-endian mark opens with that of UTF-16.
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1251", "cp932", "gb18030")


def _evident_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or UTF-16 if the first bytes hold many zeros."""
    for mark, name in _BOMS.items():
        if raw.startswith(mark):
            return name
    # In UTF-16 one of the two bytes of each ASCII character is 0. Which one gives the byte order.
    start = raw[:400]
    if start.count(b"\0") <= len(start) / 4:
        return None
    if start[1::2].count(b"\0") > start[::2].count(b"\0"):
        return "utf-16-le"
    return "utf-16-be"


def decode(raw: bytes, file: File, words: Collection[str]) -> tuple[bytes, list[Note]]:
    """Return the bytes as UTF-8, and a note if their code page was guessed. The expected `words` help the guess."""
    encoding = file.encoding or _evident_encoding(raw)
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


def _sense_of(text: str, words: Collection[str]) -> int:
    """Return a score for a decoded text: the known words in it that are not ASCII, and one for a band or a number."""
    foreign_words = {word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()}
    score = len(foreign_words.intersection(words))
    if re.search(r"\d[–—～〜\xa0]\d", text):
        score += 1
    return score


def _code_page(raw: bytes, words: Collection[str]) -> str | None:
    """Return the code page under which the most known words appear; failing that, the most plausible one."""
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
        scores[page] = _sense_of(sample.decode(page, "ignore").casefold(), words)
    if not scores:
        return None
    best = [page for page, score in scores.items() if score == max(scores.values())]
    if len(best) == 1:
        return best[0]
    match = from_bytes(sample, cp_isolation=best).best()
    return match.encoding if match else best[0]
