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
_TOKEN = re.compile(rf"{_QUOTED}|(?<![\w.])[\d.]+[eE][-+]\d+|\*\*|(?s:.)")


def split_outside_brackets(text: str, marks: str) -> list[str]:
    pieces, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if depth == 0 and token in tuple(marks):
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]


def _compact(text: str) -> str:
    """Without the spaces that mean nothing, so that a parameter has one name however its item was typed."""
    return re.sub(
        rf"({_QUOTED})|(?<=\w)(\s+)(?=\w)|\s+", lambda match: match[1] or (" " if match[2] else ""), text.strip()
    )


def factors_of(item: str) -> Iterator[tuple[str, Expression]]:
    """The factors of an interaction, each with its text. ``*`` is taken apart only where a factor expands."""
    for text in split_outside_brackets(item, ":"):
        tree = parse_expression(text, EXPANDING)
        if not any(node.kind in EXPANDING for operand in tree.operands for node in operand.nodes()):
            yield text, tree
        elif tree.kind in "*/" and len(pieces := split_outside_brackets(text, "*")) > 1:
            yield from (factor for piece in pieces for factor in factors_of(piece))
        else:
            raise InputError(
                f'in "{item}", categories or a spline stand inside other arithmetic. They can only be an item, or a '
                "factor of one, as in dose:C(city)."
            )


def _items(part: str, given: str | Sequence[str]) -> tuple[str, ...]:
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise InputError(f'the {part} part of a term is {given!r}. Give a text such as "dose + dose^2", or a list.')
    items = tuple(_compact(item) for text in texts if text.strip() for item in split_outside_brackets(text, "+,"))
    for item in items:
        if not item or items.count(item) > 1:
            problem = f'has "{item}" twice' if item else "has an empty item"
            raise InputError(f'the {part} part "{" + ".join(texts)}" {problem}. Remove it.')
        list(factors_of(item))
    return items


@dataclass(frozen=True)
class Term:
    """T = (sum of b x) exp(sum of g z) (1 + sum of u v). Each item of a part gets a coefficient.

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
        """From the shell's spelling.

        Parameters
        ----------
        text
            As in ``dose + dose^2; exp=log(age/70); times=sex``.
        """
        linear, *others = split_outside_brackets(text, ";")
        parts: dict[str, list[str]] = {"exp": [], "times": []}
        for other in filter(None, others):
            part, _, items = other.partition("=")
            parts[choose("part of a term", part.strip(), parts)].append(items)
        return cls(linear, **parts)

    def __str__(self) -> str:
        others = (f"; {part}={' + '.join(items)}" for part in PARTS[1:] if (items := getattr(self, part)))
        return " + ".join(self.linear) + "".join(others)


Terms: TypeAlias = Mapping[str, Term | str]


def checked_terms(terms: Terms) -> dict[str, Term]:
    if not isinstance(terms, Mapping):
        raise InputError('the terms need names. Give them as in {"radiation": Term("dose")}.')
    for name, term in terms.items():
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w-]{0,39}", name)) or name == "mixing":
            raise InputError(f'"{name}" cannot name a term. Use one word of letters, digits and underscores.')
        if not isinstance(term, Term | str):
            raise InputError(f'the term "{name}" is a {type(term).__name__}. Give a Term.')
    return {name: Term.parse(term) if isinstance(term, str) else term for name, term in terms.items()}
