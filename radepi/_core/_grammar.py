"""From the text of an expression to its tree."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date
from functools import cache, lru_cache
from typing import Any

from radepi._core._calendar import decimal_year
from radepi._core._errors import InputError, choose
from radepi._core._expressions import FUNCTIONS, Expression
from radepi._core._limits import check_limit

# The rules run from the operator that binds least to the one that binds most.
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
_OPERATOR_OF_RULE = {"either": "or", "both": "and", "inverse": "not", "negative": "negative"}
_CONSTANTS = {"inf": float("inf"), "true": 1.0, "false": 0.0}


@cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr")


def _call(name: str, operands: list[Expression], extra: Collection[str]) -> Expression:
    """Return the call of a function, after checking its name and the number of its arguments."""
    if name == "I" and len(operands) == 1:  # R's way to keep a sum together
        return operands[0]
    if name not in extra:
        name = _SPELLINGS.get(name.casefold(), name.casefold())
    if choose("function", name, [*FUNCTIONS, *extra]) in FUNCTIONS:
        _, fewest, most = FUNCTIONS[name]
        if not fewest <= len(operands) <= most:
            wanted = f"{fewest}" if fewest == most else f"{fewest} to {most}"
            raise InputError(f"{name} takes {wanted} argument(s), not {len(operands)}. Correct it.")
    return Expression(name, tuple(operands))


def _year_of(text: str) -> float:
    """Return a date such as 1958-03-31 as a decimal year."""
    try:
        return decimal_year(date.fromisoformat(text))
    except ValueError:
        raise InputError(f"{text} is no date. Write it as in 1958-03-31.") from None


def _build(node: Any, extra: Collection[str], depth: int) -> Expression:
    """Return the expression for a node of the parser's tree, whose children are tokens and further nodes."""
    check_limit("operations within one another", depth, "Make a column of a part of it.")
    rule = str(node.data)
    tokens = [str(child) for child in node.children if isinstance(child, str)]
    operands = [_build(child, extra, depth + 1) for child in node.children if not isinstance(child, str)]
    if not operands:
        return _leaf(rule, tokens[0])
    if rule == "call":
        return _call(tokens[0], operands, extra)
    signs = [_SPELLINGS.get(token, token) for token in tokens]
    return _operation(rule, signs, operands)


def _leaf(rule: str, token: str) -> Expression:
    """Return the number, the label or the name that one token stands for."""
    if rule == "number":
        return Expression("number", leaf=float(token))
    if rule == "date":
        return Expression("number", leaf=_year_of(token.strip("'\"")))
    if rule == "label":
        return Expression("label", leaf=token[1:-1])
    if rule == "quoted":
        return Expression.name(token[1:-1])
    if token.casefold() in _CONSTANTS:
        return Expression("number", leaf=_CONSTANTS[token.casefold()])
    return Expression.name(token)


def _operation(rule: str, signs: list[str], operands: list[Expression]) -> Expression:
    """Return the expression in which these signs join the operands."""
    if rule == "binary":
        return Expression(signs[0], tuple(operands))
    if rule == "positive":
        return operands[0]
    if rule == "negative" and operands[0].kind == "number":
        return Expression("number", leaf=-operands[0].leaf)
    if rule == "comparison":  # 20 <= age < 40 is 20 <= age and age < 40
        links = zip(operands, signs, operands[1:], strict=False)
        return _joined("and", [left.apply(sign, right) for left, sign, right in links])
    if rule in ("among", "not_among"):  # city in (1, 2) is city == 1 or city == 2
        subject, *choices = operands
        is_among = _joined("or", [subject.apply("==", choice) for choice in choices])
        return is_among if rule == "among" else is_among.apply("not")
    return Expression(_OPERATOR_OF_RULE[rule], tuple(operands))


def _joined(kind: str, parts: list[Expression]) -> Expression:
    """Return the parts joined by "and" or "or". It goes by halves, so that a long list does not make a deep tree."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return _joined(kind, parts[:half]).apply(kind, _joined(kind, parts[half:]))


@lru_cache(maxsize=2048)
def parse_expression(text: str, extra: tuple[str, ...] = ()) -> Expression:
    """Return the tree of an expression.

    `extra` are further functions, which the caller takes out of the tree before it is evaluated.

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
