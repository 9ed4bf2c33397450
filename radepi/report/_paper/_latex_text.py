"""Any text as LaTeX that compiles in any document, without a package."""

from __future__ import annotations

import re
import unicodedata
from itertools import groupby

# Characters that LaTeX reads as commands, or that its default font prints as something else.
_RESERVED = {character: f"\\{character}" for character in "&%$#_{}"} | {
    # After the \\ that ends a row, LaTeX would take [ or * for an option.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\`{}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": "$<$",
    ">": "$>$",
    '"': "''",
}
_TYPOGRAPHY = {
    "\u2212": "$-$",
    "\u2013": r"\textendash{}",
    "\u2014": r"\textemdash{}",
    "\u2018": "`",
    "\u2019": "'",
    "\u201c": "``",
    "\u201d": "''",
    "\u00a0": "~",
    "…": r"\ldots{}",
    "°": r"$^\circ$",
    "½": "1/2",
    "¼": "1/4",
    "¾": "3/4",
}
# Symbols that only mathematics has, with the names of their commands.
_SYMBOLS = {"∞": "infty", "±": "pm", "×": "times", "≤": "leq", "≥": "geq", "≦": "leq", "≧": "geq", "≠": "neq"}
_SYMBOLS |= {"≈": "approx", "·": "cdot", "→": "rightarrow", "µ": "mu", "†": "dagger", "‡": "ddagger"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SYMBOLS |= dict(zip("αβγδεζηθικλμνξπρστυφχψως", [*_GREEK.split(), "omega", "varsigma"], strict=True))
_SYMBOLS |= dict(zip("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITALS.split(), strict=True))
# Latin letters that have commands of their own.
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "œ": "oe", "Œ": "OE", "ı": "i"}

_ESCAPES = _RESERVED | _TYPOGRAPHY
_ESCAPES |= {character: f"$\\{name}$" for character, name in _SYMBOLS.items()}
_ESCAPES |= {character: f"\\{name}{{}}" for character, name in _LETTERS.items()}
_ESCAPES |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # Greek letters that look like Latin ones
_ESCAPES |= {raised: f"$^{{{plain}}}$" for raised, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)}
_ESCAPES |= {lowered: f"$_{{{plain}}}$" for lowered, plain in zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True)}
_ESCAPES |= {"ș": r"\c{s}", "ț": r"\c{t}", "Ș": r"\c{S}", "Ț": r"\c{T}"}  # a cedilla stands in for the comma below
# Unicode's combining accents, with the commands that put them on a letter.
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


def _escaped(character: str) -> str | None:
    """Return a character as plain LaTeX has it, or None if that has no such letter."""
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isascii():
        return character
    base, *accents = list(unicodedata.normalize("NFD", character))
    is_latin = base.isascii() and base.isalpha()
    if is_latin and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{base}}}"
    return None


def _script(character: str) -> str | None:
    """Return the name of the macro that a character needs, or None if plain LaTeX has the character."""
    if _escaped(character) is not None:
        return None
    # The three letters with a grave accent are left to the macro for other scripts.
    if "\u0401" <= character <= "\u045f" and character not in "\u040d\u0450\u045d":
        return "cyrillic"
    return "other"


def latex_text(words: str) -> str:
    """Return LaTeX that prints the words as they are."""
    parts = []
    for script, run in groupby(unicodedata.normalize("NFC", words), _script):
        letters = "".join(run)
        if script is None:
            parts += [str(_escaped(letter)) for letter in letters]
        else:
            code_points = " ".join(f"{ord(letter):04X}" for letter in letters)
            parts.append(f"\\radepi{script}{{{letters}}}{{{code_points}}}")
    text = "".join(parts)
    text = re.sub(r"(?<![^\s(])''(?=\S)", "``", text)  # a quotation mark at the start of a word opens
    text = re.sub(r"(?<![\w}{-])-(?=\d|\$)", "$-$", text)  # a hyphen that starts a number is a minus sign
    return text.replace("--", "-{}-")  # LaTeX would join two hyphens into a dash


def without_other_scripts(words: str) -> str:
    """Return the words without the letters that need a macro."""
    return "".join(character for character in words if _script(character) is None)


def with_macros(text: str) -> str:
    """Return LaTeX with the definitions of the macros that it uses before it."""
    definitions: list[str] = []
    for script, lines in _MACROS.items():
        if f"\\radepi{script}{{" in text:
            definitions += lines
    if not definitions:
        return text
    return "\n".join([*definitions, *_MISSING, text])
