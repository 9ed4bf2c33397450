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
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _inline(values: Mapping[str, str]) -> str:
    return "{ " + ", ".join(f"{_key(name)} = {value}" for name, value in values.items()) + " }"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 116)]


def _starts(starts: Sequence[float]) -> str:
    """Write the even run at the end as FIRST:LAST:STEP."""
    first = len(starts) - 1
    while first > 0 and starts[first] - starts[first - 1] == starts[-1] - starts[-2]:
        first -= 1
    if len(starts) - first < 4:
        return _quoted(",".join(map(level_text, starts)))
    run = f"{starts[first]:g}:{starts[-1]:g}:{starts[-1] - starts[-2]:g}"
    return _quoted(",".join([*map(level_text, starts[:first]), run]))


def fact_text(fact: Fact, *, may_be_bare: bool = True) -> str:
    values = {
        "constant": fact.constant is not None and _quoted(fact.constant),
        "column": fact.column is not None and _quoted(column_letters(fact.column)),
        "row": fact.row is not None and str(fact.row + 1),
        "across": fact.across and _starts(fact.across),
        "down": fact.down and _starts(fact.down),
        "part": fact.part and str(fact.part),
        "until": fact.until is not None and _quoted(column_letters(fact.until)),
        "inclusive": fact.inclusive is not None and str(fact.inclusive).lower(),
        "century": fact.century and str(fact.century),
        "open": fact.open and "true",
        "means": fact.means and "true",
        "fill_blanks": not fact.fill_blanks and "false",
        "labels": fact.labels and _inline({word: _quoted(ours) for word, ours in fact.labels.items()}),
    }
    given = {name: value for name, value in values.items() if isinstance(value, str)}
    return given["constant"] if may_be_bare and list(given) == ["constant"] else _inline(given)


def _line(name: str, value: str) -> str:
    remark = f"    # FILL IN: {_TO_FILL_IN[name]}" if value == _quoted(UNKNOWN) else ""
    return f"{_key(name)} = {value}{remark}"


def _block_lines(block: Block) -> Iterator[str]:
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
        wanted = {column_letters(column): list(map(_quoted, values)) for column, values in block.keep.items()}
        listed = {letters: own[0] if len(own) == 1 else f"[{', '.join(own)}]" for letters, own in wanted.items()}
        yield _line("keep", _inline(listed))


def layout_text(layout: Layout, remarks: Sequence[str] = ()) -> str:
    """Return the file of a layout. `remarks` go at its top."""
    lines = [line for remark in remarks for line in _comment(remark)]
    lines += [f"version = {FORMAT_VERSION}", *(_line(name, _quoted(value)) for name, value in layout.file.items())]
    lines += [_line(name, _quoted(value)) for name in ("cause", "measure") if (value := getattr(layout, name))]
    if not (layout.cause or "site" in layout.fact_names):
        lines.append('# cause = "all_causes"    # or "lung", say; and measure = "mortality" or "incidence"')
    if layout.repeats:
        lines.append("repeats = true    # rows that are alike in all that is known of them are of different people")
    for block in layout.blocks:
        lines += ["", *_block_lines(block)]
        lines += [f"# {example}" for name, example in _ALSO.items() if name not in layout.fact_names]
    return "\n".join(lines) + "\n"
