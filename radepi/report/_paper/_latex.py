"""A table as LaTeX that compiles in any document, without a package."""

from __future__ import annotations

import re
import unicodedata
from itertools import groupby

from radepi.report._paper._printed import Printed

_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}"}
_ESCAPES |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_ESCAPES |= {"<": "$<$", ">": "$>$", '"': "''", "\u2212": "$-$", "\u2013": r"\textendash{}", "\u2014": r"\textemdash{}"}
_ESCAPES |= {"\u2018": "`", "\u2019": "'", "\u201c": "``", "\u201d": "''", "\u00a0": "~", "…": r"\ldots{}"}
_SYMBOLS = {"∞": "infty", "±": "pm", "×": "times", "≤": "leq", "≥": "geq", "≦": "leq", "≧": "geq", "≠": "neq"}
_SYMBOLS |= {"≈": "approx", "·": "cdot", "→": "rightarrow", "µ": "mu", "†": "dagger", "‡": "ddagger"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SYMBOLS |= dict(zip("αβγδεζηθικλμνξπρστυφχψως", [*_GREEK.split(), "omega", "varsigma"], strict=True))
_SYMBOLS |= dict(zip("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITALS.split(), strict=True))
_ESCAPES |= {character: f"$\\{name}$" for character, name in _SYMBOLS.items()}
_ESCAPES |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # Greek letters that look like Latin ones
_ESCAPES |= {raised: f"$^{{{plain}}}$" for raised, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)}
_ESCAPES |= {lowered: f"$_{{{plain}}}$" for lowered, plain in zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True)}
_ESCAPES |= {
    "°": r"$^\circ$",
    "½": "1/2",
    "¼": "1/4",
    "¾": "3/4",
    "ș": r"\c{s}",
    "ț": r"\c{t}",
    "Ș": r"\c{S}",
    "Ț": r"\c{T}",
}
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "œ": "oe", "Œ": "OE", "ı": "i"}
_ESCAPES |= {character: f"\\{name}{{}}" for character, name in _LETTERS.items()}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)

# pdflatex stops at a letter for which it has no font. These macros take the letters and their code points, and print
# the letters where the document can, and otherwise the code points.
_MACROS = {
    "cyrillic": (
        r"% Cyrillic labels need \usepackage[T2A,T1]{fontenc} with pdflatex, or XeLaTeX or LuaLaTeX with a font that "
        "has them.",
        r"\def\radepicyrillic#1#2{\ifdefined\Umathcode#1\else\ifcsname T@T2A\endcsname"
        r"{\fontencoding{T2A}\selectfont#1}\else\radepimissing{#2}\fi\fi}",
    ),
    "other": (
        "% Some labels need XeLaTeX or LuaLaTeX, with a font that has their letters: for Japanese or Chinese, the "
        "package xeCJK or luatexja.",
        r"\def\radepiother#1#2{\ifdefined\Umathcode#1\else\radepimissing{#2}\fi}",
    ),
}
_MISSING = (
    "% Without that, the table still compiles, with a warning, and shows the code points of those letters.",
    r"\def\radepimissing#1{\PackageWarning{radepi}{No font for a label; see the comment above its table}{\tiny[#1]}}",
)
_LINES_ON_A_PAGE = 40  # of an article, with room to spare
_LINE = 68  # characters across the text of an article
_GAP = 2.5  # characters between two columns
_LONGEST_CELL = 36  # characters; a column of longer words is wrapped


def _escaped(character: str) -> str | None:
    """Return a character as plain LaTeX has it, or None if that has no such letter."""
    if character in _ESCAPES or character.isascii():
        return _ESCAPES.get(character, character)
    base, *accents = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{base}}}"
    return None


def _script(character: str) -> str | None:
    if _escaped(character) is not None:
        return None
    return "cyrillic" if "\u0401" <= character <= "\u045f" and character not in "\u040d\u0450\u045d" else "other"


def _text(words: str) -> str:
    parts = []
    for script, run in groupby(unicodedata.normalize("NFC", words), _script):
        letters = "".join(run)
        if script is None:
            parts.append("".join(map(str, map(_escaped, letters))))
        else:
            parts.append(f"\\radepi{script}{{{letters}}}{{{' '.join(f'{ord(each):04X}' for each in letters)}}}")
    text = re.sub(r"(?<![^\s(])''(?=\S)", "``", "".join(parts))
    return re.sub(r"(?<![\w}{-])-(?=\d|\$)", "$-$", text).replace("--", "-{}-")


def _heading_lines(name: str, table: Printed) -> list[str]:
    """In a table that is too wide, a heading of several words takes two lines."""
    spaces = [
        place
        for place, character in enumerate(name)
        if character == " " and name[:place].count("(") == name[:place].count(")")
    ]
    if not spaces or sum(table.lengths()) + _GAP * len(table.rows[0]) <= _LINE:
        return [name]
    middle = min(spaces, key=lambda place: abs(2 * place - len(name)))
    return [name[:middle], name[middle + 1 :]]


def _heading(name: str, table: Printed, *, is_numeric: bool) -> str:
    lines = list(map(_text, _heading_lines(name, table)))
    return lines[0] if len(lines) == 1 else f"\\shortstack[{'r' if is_numeric else 'l'}]{{{lines[0]}\\\\{lines[1]}}}"


def _columns(table: Printed) -> tuple[str, list[str], list[int]]:
    """Return the specification of the columns; the commands that make them fit; and the lines that each row takes."""
    lengths = [max(map(len, [*_heading_lines(name, table), *cells])) for name, *cells in zip(*table.rows, strict=True)]
    is_wrapped = [
        length > _LONGEST_CELL and not numeric for length, numeric in zip(lengths, table.is_numeric, strict=True)
    ]
    rest = sum(length for length, wrapped in zip(lengths, is_wrapped, strict=True) if not wrapped) + _GAP * len(lengths)
    room = max((_LINE - rest) / max(sum(is_wrapped), 1), 24)
    width = rest + room * sum(is_wrapped)
    sides = [
        f"p{{{room / max(width, _LINE):.2f}\\linewidth}}" if wrapped else "r" if numeric else "l"
        for wrapped, numeric in zip(is_wrapped, table.is_numeric, strict=True)
    ]
    size = r"\scriptsize" if width > 90 else r"\footnotesize"
    heights = [
        max([1, *(int(len(cell) // room) + 1 for cell, wrapped in zip(row, is_wrapped, strict=True) if wrapped)])
        for row in table.rows[1:]
    ]
    return "".join(sides), [size + r"\setlength{\tabcolsep}{3pt}"] if width > _LINE else [], heights


def _pages(rows: list[str], heights: list[int], above: int, below: int) -> list[list[str]]:
    """Part the rows so that each page has room for them, with the caption `above` the first and the notes `below`."""
    pages: list[list[str]] = [[]]
    used = above
    for number, (row, height) in enumerate(zip(rows, heights, strict=True), 1):
        needed = height + (below if number == len(rows) else 0)
        if pages[-1] and used + needed > _LINES_ON_A_PAGE:
            pages.append([])
            used = 1
        pages[-1].append(row)
        used += height
    return pages


def latex(table: Printed) -> str:
    """A long table is continued in further floats, since one that breaks by itself would need a package."""
    headings = (
        _heading(name, table, is_numeric=numeric) for name, numeric in zip(table.rows[0], table.is_numeric, strict=True)
    )
    header, body = " & ".join(headings) + r" \\", [" & ".join(map(_text, row)) + r" \\" for row in table.rows[1:]]
    sides, fitting, heights = _columns(table)
    below = sum(len(line) // (_LINE + 20) + 1 for line in table.lines)
    pages, parts = _pages(body, heights, len(table.caption) // _LINE + 1, below), []
    for number, rows in enumerate(pages):
        # The short caption is for the list of tables, to which the macros for other scripts must not be written.
        short = _text("".join(each for each in table.title if not _script(each)))
        caption = f"\\caption[{{{short}}}]{{{_text(table.caption)}}}"
        continued = r"\centering\tablename~\thetable\ (continued)\par\smallskip"
        grid = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
        parts += [
            r"\begin{table}" + "[p]" * (len(pages) > 1),
            continued if number else caption,
            r"\centering",
            *fitting,
        ]
        parts += [*(grid if rows else ()), r"\par\smallskip\raggedright"]
        if number == len(pages) - 1:
            parts += [rf"\par{{\footnotesize {_text(line)}\par}}" for line in table.lines]
        parts += [r"\end{table}", *([r"\clearpage"] if len(pages) > 1 else [])]
    text = "\n".join([*parts, ""])
    preamble = [line for script, lines in _MACROS.items() if f"\\radepi{script}{{" in text for line in lines]
    return "\n".join([*preamble, *_MISSING, text]) if preamble else text
