"""From a `Layout` to its TOML, with comments for the person who is to check it."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from radepi._core import level_text, printable
from radepi._files import column_letters
from radepi.datasets._readers._layouts._layout import FORMAT_VERSION, UNKNOWN, Block, Fact, Layout

_TO_FILL_IN = {
    "file": "the name of the file, once the data frame has been saved as one",
    "quantity": "rate, cases, population, person_years, qx (over the whole band) or 1qx (over one year)",
    "per": "what a rate or a qx is per, as in 1, 1000 or 100000, without quotes. Delete this line for counts.",
    "age": '{ column = "A" }, { row = 1 }, or the start of each band, as in { down = "0,1,5:85:5" }',
}
_ALSO = {
    "sex": 'sex = "female"    # or { column = "B", labels = { 1 = "male", 2 = "female" } }',
    "year": 'year = 2019       # or "2015-2019", or { column = "C" }',
}


def _quoted(text: str) -> str:
    """Return a text as a TOML string. JSON's escapes serve, except that TOML wants DEL escaped too."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _inline(values: Mapping[str, str]) -> str:
    return "{ " + ", ".join(f"{_key(name)} = {value}" for name, value in values.items()) + " }"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 116)]


def _starts(starts: Sequence[float]) -> str:
    """Return the starts of bands as a text, with the even run at the end as FIRST:LAST:STEP."""
    first = len(starts) - 1
    while first > 0 and starts[first] - starts[first - 1] == starts[-1] - starts[-2]:
        first -= 1
    texts = [level_text(start) for start in starts]
    if len(starts) - first >= 4:  # the short form has three numbers itself
        texts[first:] = [f"{starts[first]:g}:{starts[-1]:g}:{starts[-1] - starts[-2]:g}"]
    return _quoted(",".join(texts))


def fact_text(fact: Fact) -> str:
    """Return a fact as a TOML value. A constant without options needs no braces."""
    entries = _source_entries(fact) | _option_entries(fact)
    if list(entries) == ["constant"]:
        return entries["constant"]
    return _inline(entries)


def _source_entries(fact: Fact) -> dict[str, str]:
    """Return the key and the TOML value that say where a fact's labels come from."""
    entries = {}
    if fact.constant is not None:
        entries["constant"] = _quoted(fact.constant)
    if fact.column is not None:
        entries["column"] = _quoted(column_letters(fact.column))
    if fact.row is not None:
        entries["row"] = str(fact.row + 1)
    if fact.across:
        entries["across"] = _starts(fact.across)
    if fact.down:
        entries["down"] = _starts(fact.down)
    return entries


def _option_entries(fact: Fact) -> dict[str, str]:
    """Return the keys and the TOML values of a fact's options, leaving out the defaults."""
    entries = {}
    if fact.part:
        entries["part"] = str(fact.part)
    if fact.until is not None:
        entries["until"] = _quoted(column_letters(fact.until))
    if fact.inclusive is not None:
        entries["inclusive"] = str(fact.inclusive).lower()
    if fact.century:
        entries["century"] = str(fact.century)
    if fact.open:
        entries["open"] = "true"
    if fact.means:
        entries["means"] = "true"
    if not fact.fill_blanks:
        entries["fill_blanks"] = "false"
    if fact.labels:
        entries["labels"] = _inline({word: _quoted(ours) for word, ours in fact.labels.items()})
    return entries


def _one_or_list(values: Sequence[str]) -> str:
    """Return a lone text in quotes, or several as a TOML array."""
    if len(values) == 1:
        return _quoted(values[0])
    return f"[{', '.join(map(_quoted, values))}]"


def _line(name: str, value: str) -> str:
    """Return a line of TOML, with a hint beside a value that the user must fill in."""
    remark = f"    # FILL IN: {_TO_FILL_IN[name]}" if value == _quoted(UNKNOWN) else ""
    return f"{_key(name)} = {value}{remark}"


def _block_lines(block: Block) -> Iterator[str]:
    """Yield the lines of one block, below its comment."""
    yield from _comment(block.comment)
    yield "[[block]]"
    yield from (_line(name, _quoted(value)) for name, value in block.file.items())
    yield _line("cells", _quoted(str(block.cells)))
    yield _line("quantity", _quoted(block.quantity))
    if block.per is not None:
        yield _line("per", level_text(block.per))
    elif block.quantity in ("rate", UNKNOWN):
        yield _line("per", _quoted(UNKNOWN))
    if block.times != 1:
        yield _line("times", level_text(block.times))
    yield from (_line(name, fact_text(fact)) for name, fact in block.facts.items())
    if block.keep:
        listed = {column_letters(column): _one_or_list(values) for column, values in block.keep.items()}
        yield _line("keep", _inline(listed))


def layout_text(layout: Layout, remarks: Sequence[str] = ()) -> str:
    """Return the file of a layout. `remarks` go at its top."""
    lines = [line for remark in remarks for line in _comment(remark)]
    lines.append(f"version = {FORMAT_VERSION}")
    lines += [_line(name, _quoted(value)) for name, value in layout.file.items()]
    if layout.cause:
        lines.append(_line("cause", _quoted(layout.cause)))
    if layout.measure:
        lines.append(_line("measure", _quoted(layout.measure)))
    if not (layout.cause or "site" in layout.fact_names):
        lines.append('# cause = "all_causes"    # or "lung", say; and measure = "mortality" or "incidence"')
    if layout.repeats:
        lines.append("repeats = true    # rows that are alike in all that is known of them are of different people")
    for block in layout.blocks:
        lines += ["", *_block_lines(block)]
        lines += [f"# {example}" for name, example in _ALSO.items() if name not in layout.fact_names]
    return "\n".join(lines) + "\n"
