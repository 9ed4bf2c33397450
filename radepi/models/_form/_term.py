"""A term as its user writes it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

from radepi._core import Expression, InputError, choose, parse_expression

EXPANDING = ("C", "cut", "spline", "linear_spline")  # each stands for several coefficients
PARTS = ("linear", "exp", "times")
_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
# A quoted text, a number such as 1e+3 and the power ** are each one token, so that the marks in them split nothing.
_TOKEN = re.compile(rf"{_QUOTED}|(?<![\w.])[\d.]+[eE][-+]\d+|\*\*|(?s:.)")
_SPACES = re.compile(rf"(?P<quoted>{_QUOTED})|(?<=\w)(?P<between_words>\s+)(?=\w)|\s+")


def split_outside_brackets(text: str, marks: str) -> list[str]:
    """Split a text at each of these characters, except inside brackets or quotes."""
    pieces = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in ("(", "["):
            depth += 1
        elif token in (")", "]"):
            depth -= 1
        if depth == 0 and token in tuple(marks):
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]


def _compact(text: str) -> str:
    """Return an item without the spaces that mean nothing, so that a parameter has one name however it was typed."""

    def kept(match: re.Match[str]) -> str:
        if match["quoted"]:
            return match["quoted"]
        return " " if match["between_words"] else ""

    return _SPACES.sub(kept, text.strip())


def _expands_inside(tree: Expression) -> bool:
    """Return whether categories or a spline stand anywhere below the top of an expression."""
    return any(node.kind in EXPANDING for operand in tree.operands for node in operand.nodes())


def factors_of(item: str) -> Iterator[tuple[str, Expression]]:
    """Yield the factors of an interaction, each with its text. ``*`` is taken apart only where a factor expands."""
    for text in split_outside_brackets(item, ":"):
        tree = parse_expression(text, EXPANDING)
        if not _expands_inside(tree):
            yield text, tree
            continue
        pieces = split_outside_brackets(text, "*")
        is_product = tree.kind in ("*", "/") and len(pieces) > 1
        if not is_product:
            raise InputError(
                f'in "{item}", categories or a spline stand inside other arithmetic. They can only be an item, or a '
                "factor of one, as in dose:C(city)."
            )

        for piece in pieces:
            yield from factors_of(piece)


def _items(part: str, given: str | Sequence[str]) -> tuple[str, ...]:
    """Return the items of one part of a term, each checked and in its compact spelling."""
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise InputError(f'the {part} part of a term is {given!r}. Give a text such as "dose + dose^2", or a list.')
    items = []
    for text in texts:
        if text.strip():
            items += [_compact(item) for item in split_outside_brackets(text, "+,")]
    written = " + ".join(texts)
    for item in items:
        if not item:
            raise InputError(f'the {part} part "{written}" has an empty item. Remove it.')
        if items.count(item) > 1:
            raise InputError(f'the {part} part "{written}" has "{item}" twice. Remove it.')
        list(factors_of(item))  # parsed now, so that a mistake is reported where the term is written
    return tuple(items)


@dataclass(frozen=True)
class Term:
    """A Term is one summand or factor of an excess: T = (sum of b x) exp(sum of g z) (1 + sum of u v).

    Each item of a part gets a coefficient.

    Items are expressions of columns, separated by ``+`` or commas, or given as a list. A sum that is to have one
    coefficient goes in brackets. ``C(city)`` and ``cut(dose, 0.1, 1)`` are categories, ``spline(x, 0, 1, 3)`` and
    ``linear_spline(x, 1)`` are splines, and ``dose:C(sex)`` is an interaction. No Python is run.

    Parameters
    ----------
    linear
        The items x.
    exp
        The items z, of the log-linear part.
    times
        The items v, of the product-linear part. Here ``sex`` is -1 for men and 1 for women.

    Examples
    --------
    >>> Term("dose + dose^2", exp="(exposure_age - 30)/10")
    Term(linear=('dose', 'dose^2'), exp=('(exposure_age-30)/10',), times=())
    """

    linear: str | Sequence[str]
    exp: str | Sequence[str] = ()
    times: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        for part in PARTS:
            object.__setattr__(self, part, _items(part, getattr(self, part) or ()))
        if not self.linear:
            raise InputError("a term has no linear part. Give it a dose, or 1 for a constant.")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Return the term that one line of text spells, as in the shell.

        Parameters
        ----------
        text
            As in ``dose + dose^2; exp=log(age/70); times=sex``.

        Returns
        -------
        Term
            Its linear part is what stands before the first semicolon.
        """
        linear, *clauses = split_outside_brackets(text, ";")
        parts: dict[str, list[str]] = {"exp": [], "times": []}
        for clause in clauses:
            if clause:
                part, _, items = clause.partition("=")
                parts[choose("part of a term", part.strip(), parts)].append(items)
        return cls(linear, **parts)

    def __str__(self) -> str:
        clauses = [" + ".join(self.linear)]
        for part, items in (("exp", self.exp), ("times", self.times)):
            if items:
                clauses.append(f"{part}={' + '.join(items)}")
        return "; ".join(clauses)


Terms: TypeAlias = Mapping[str, Term | str]


def checked_terms(terms: Terms) -> dict[str, Term]:
    """Return the terms by name, with each text parsed. A name must be able to start the names of parameters."""
    if not isinstance(terms, Mapping):
        raise InputError('the terms need names. Give them as in {"radiation": Term("dose")}.')
    for name, term in terms.items():
        is_one_word = isinstance(name, str) and re.fullmatch(r"\w[\w-]{0,39}", name)
        if not is_one_word or name == "mixing":  # that is the parameter of a mixture
            raise InputError(f'"{name}" cannot name a term. Use one word of letters, digits and underscores.')
        if not isinstance(term, Term | str):
            raise InputError(f'the term "{name}" is a {type(term).__name__}. Give a Term.')
    return {name: Term.parse(term) if isinstance(term, str) else term for name, term in terms.items()}
