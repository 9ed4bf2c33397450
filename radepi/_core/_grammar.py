"""From the text of an expression to its tree."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date
from functools import cache, lru_cache, reduce
from typing import Any

from radepi._core._calendar import decimal_year
from radepi._core._errors import InputError, choose
from radepi._core._expressions import FUNCTIONS, Expression
from radepi._core._limits import check_limit

_GRAMMAR = r"""
?start: either
?either: both | either _OR both
?both: negation | both _AND negation
?negation: comparison | _NOT negation -> inverse
?comparison: sum (COMPARE sum)* | sum _IN _list -> among | sum _NOT _IN _list -> not_among
_list: "(" sum ("," sum)* ")" | "[" sum ("," sum)* "]"
?sum: product | sum PLUS product -> binary | sum MINUS product -> binary
?product: signed | product TIMES signed -> binary
?signed: power | MINUS signed -> negative | PLUS signed -> positive
?power: atom | atom POWER signed -> binary
?atom: DATE -> date | NUMBER -> number | LABEL -> label | NAME -> name | QUOTED -> quoted | "(" either ")"
    | NAME "(" either ("," either)* ")" -> call
_OR.2: /\|\|?|or\b/i
_AND.2: /&&?|and\b/i
_NOT.2: /!(?!=)|~|not\b/i
_IN.2: /in\b|%in%/i
COMPARE: /[<>=!]=|<>|[<>=]/
PLUS: "+"
MINUS: /[-\u2212]/
TIMES: /\*(?!\*)|\//
POWER: /\*\*|\^/
DATE.3: /\d{4}-\d\d-\d\d(?![\d.])|'\d{4}-\d\d-\d\d'|"\d{4}-\d\d-\d\d"/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /[^\W\d][\w.]*/
QUOTED: /`[^`]+`/
LABEL: /'[^']*'|"[^"]*"/
%ignore /\s+/
"""
_SPELLINGS = {"=": "==", "<>": "!=", "**": "^", "\u2212": "-", "ln": "log", "pmin": "min", "pmax": "max"}
_CONSTANTS = {"inf": float("inf"), "true": 1.0, "false": 0.0}


@cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr")


def _call(name: str, operands: list[Expression], extra: Collection[str]) -> Expression:
    if name == "I" and len(operands) == 1:  # R's way to keep a sum together
        return operands[0]
    name = name if name in extra else _SPELLINGS.get(name.casefold(), name.casefold())
    if choose("function", name, [*FUNCTIONS, *extra]) in FUNCTIONS:
        _, fewest, most = FUNCTIONS[name]
        if not fewest <= len(operands) <= most:
            wanted = f"{fewest}" if fewest == most else f"{fewest} to {most}"
            raise InputError(f"{name} takes {wanted} argument(s), not {len(operands)}. Correct it.")
    return Expression(name, tuple(operands))


def _year_of(text: str) -> float:
    try:
        return decimal_year(date.fromisoformat(text))
    except ValueError:
        raise InputError(f"{text} is no date. Write it as in 1958-03-31.") from None


def _build(node: Any, extra: Collection[str], depth: int) -> Expression:
    check_limit("operations within one another", depth, "Make a column of a part of it.")
    words = [_SPELLINGS.get(each, str(each)) for each in node.children if isinstance(each, str)]
    operands = [_build(each, extra, depth + 1) for each in node.children if not isinstance(each, str)]
    match str(node.data):
        case "number":
            return Expression("number", leaf=float(words[0]))
        case "date":
            return Expression("number", leaf=_year_of(words[0].strip("'\"")))
        case "label":
            return Expression("label", leaf=words[0][1:-1])
        case "quoted":
            return Expression.name(words[0][1:-1])
        case "name" if words[0].casefold() in _CONSTANTS:
            return Expression("number", leaf=_CONSTANTS[words[0].casefold()])
        case "name":
            return Expression.name(str(node.children[0]))
        case "call":
            return _call(str(node.children[0]), operands, extra)
        case "binary":
            return Expression(words[0], tuple(operands))
        case "positive":
            return operands[0]
        case "negative" if operands[0].kind == "number":
            return Expression("number", leaf=-operands[0].leaf)
        case "comparison":
            pairs = zip(operands, words, operands[1:], strict=False)
            return _joined("and", [left.apply(word, right) for left, word, right in pairs])
        case "among" | "not_among" as kind:
            found = _joined("or", [operands[0].apply("==", each) for each in operands[1:]])
            return found if kind == "among" else found.apply("not")
        case kind:
            return Expression({"either": "or", "both": "and", "inverse": "not"}.get(kind, kind), tuple(operands))


def _joined(kind: str, parts: list[Expression]) -> Expression:
    """In halves, so that a long list does not make a deep tree."""
    if len(parts) < 3:
        return reduce(lambda first, second: first.apply(kind, second), parts)
    return _joined(kind, parts[: len(parts) // 2]).apply(kind, _joined(kind, parts[len(parts) // 2 :]))


@lru_cache(maxsize=2048)
def parse_expression(text: str, extra: tuple[str, ...] = ()) -> Expression:
    """`extra` are further functions, which the caller takes out of the tree before it is evaluated.

    >>> parse_expression("20 <= age < 40 & city in (1, 2)").names
    ('age', 'city')
    """
    from lark import UnexpectedInput

    check_limit("characters in an expression", len(text), "Make a column of a part of it.")
    try:
        return _build(_parser().parse(text), extra, 0)
    except UnexpectedInput as error:
        ended = getattr(getattr(error, "token", None), "type", "") == "$END"
        where = "ends too soon" if ended else f'cannot be read from "{text[error.pos_in_stream :][:20]}" on'
        raise InputError(
            f'the expression "{text}" {where}. Check its brackets and operators; put a label in quotes, and a name '
            "with spaces in `backticks`."
        ) from None
    except InputError as error:
        raise InputError(f'in "{text[:200]}": {error}') from None
