"""The grammar of each command's arguments."""

from __future__ import annotations

from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from radepi._core import COMPARISONS, Expression, InputError, check_limit, parse_expression, within

USAGE = {
    "names": "names V1 V2 @",
    "skip": "skip N @",
    "input": "input FILE @",
    "usetxt": "usetxt FILE @",
    "tran": "tran V = EXPRESSION; if CONDITION then delete endif @",
    "levels": "levels V1 V2 @",
    "categ": "categ V as W < 1 2 3 > @",
    "select": "select V == 1 and W > 2 @",
    "strata": "strata V1 V2 @",
    **{name: f"{name} V @" for name in ("cases", "pyr", "entry", "exit", "time", "event")},
    **{name: f"{name} 1 V1 V2=0 V1*V3:0.5 @" for name in ("loglinear", "linear", "plinear")},
    "fit": "fit V1 V2=0 V1*V3:0.5 -%con @",
    "para": "para 2-3=0 4 free @",
    "gmix": "gmix 0.5 @",
    "bound": "bound 2 level 90 @",
    "lincomb": "lincomb 2 + 3 @",
    "sum": "sum V1 V2 by W @",
}
_STARTS = {
    **dict.fromkeys(("names", "levels", "strata"), "variables"),
    **dict.fromkeys(("cases", "pyr", "entry", "exit", "time", "event"), "variable"),
    **dict.fromkeys(("loglinear", "linear", "plinear"), "subterm"),
    **dict.fromkeys(("input", "usetxt"), "file"),
    "fit": "formula",
}
_GRAMMAR = r"""
variables: (NAME ","?)+
variable: NAME
skip: INT
gmix: signed
file: [FILE]
tran: (_statement | ";")*
_statement: assign | delete | choice
assign: NAME "=" expression
delete: _DELETE
choice: _IF branch (_ELIF branch)* [_ELSE tran] _ENDIF
branch: condition _THEN tran
expression: (NAME | NUMBER | OPERATOR)+
condition: (NAME | NUMBER | OPERATOR | EQUALS)+
categ: NAME [_AS NAME] [BELOW] cuts [ABOVE] [_AS NAME]
cuts: "/"? (signed ("," | "/")*)+
select: comparison (JOIN comparison)*
comparison: NAME SIGN (signed | NAME)
subterm: INT formula
formula: (item ","?)*
item: [PLUS_MINUS] NAME ["*" NAME] [SETTING signed]
para: (setting ","?)+
setting: NUMBER [PLUS_MINUS NUMBER] ("=" signed | _FREE)
bound: INT [_LEVEL "="? signed]
lincomb: [PLUS_MINUS] weighted (PLUS_MINUS weighted)*
weighted: [NUMBER "*"] NUMBER
sum: variables [";"? _BY variables]
signed: [PLUS_MINUS] NUMBER
_IF.2: /if\b/i
_THEN.2: /then\b/i
_ELIF.3: /el(se)?if\b/i
_ELSE.2: /else\b/i
_ENDIF.2: /endif\b/i
_DELETE.2: /dele(te)?\b(?!\s*=)/i
_AS.2: /as\b/i
_BY.2: /by\b/i
_FREE: /free\b/i
_LEVEL: /leve\w*/i
JOIN.2: /(and|or)\b|[&|]/i
SIGN: /[<>=]=|<>|[<>=]|(eq|ne|lt|le|gt|ge)\b/i
OPERATOR.1: /\*\*|[<>=]=|<>|[-+*\/^<>(),&|]/
EQUALS: "="
BELOW: "<"
ABOVE: ">"
PLUS_MINUS: /[-+]/
SETTING: /[=:]/
NAME: /%?[A-Za-z_][A-Za-z_0-9]*/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
INT: /[0-9]{1,9}(?![0-9.])/
FILE: /"[^"\n]+"|'[^'\n]+'|[^\s"']+/
%ignore /\s+/
"""
_WORDS = {"eq": "==", "=": "==", "ne": "!=", "<>": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_WORDS |= {"&": "and", "|": "or", "and": "and", "or": "or", "not": "not"}


class Assign(NamedTuple):
    """`name` is as typed; the names in `value` are in lower case. Without a name, the record is deleted."""

    name: str | None = None
    value: Expression | None = None


class Choice(NamedTuple):
    """Each branch has its condition, or None for ``else``."""

    branches: list[tuple[Expression | None, list[Assign | Choice]]]


class Categories(NamedTuple):
    variable: str
    name: str | None
    cuts: list[float]
    open_below: bool
    open_above: bool


class Item(NamedTuple):
    """Of a formula. `setting` is ``=`` for a fixed `value`, and ``:`` for a start."""

    sign: str | None
    factors: tuple[str, ...]
    setting: str | None
    value: float | None


@cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", start=sorted({_STARTS.get(name, name) for name in USAGE}))


def _expression(tokens: list[Any]) -> Expression:
    words, compared = [], [False]
    for token, following in pairwise([*tokens, ""]):
        word = _WORDS.get(token.casefold(), token.casefold())
        if word in COMPARISONS and compared[-1]:
            raise InputError(f'"{" ".join(tokens)[:200]}" has two comparisons in a row. Join them with "and".')
        if word == "(":
            compared.append(False)
        elif word == ")" and len(compared) > 1:
            compared.pop()
        elif word in (*COMPARISONS, "and", "or", ","):
            compared[-1] = word in COMPARISONS
        is_variable = token.type == "NAME" and token.casefold() not in _WORDS and following != "("
        words.append(f"`{word}`" if is_variable else word)
    return parse_expression(" ".join(words))


def _statements(node: Any, depth: int = 0) -> list[Assign | Choice]:
    check_limit("conditions within one another", depth, "Use elif.")
    found: list[Assign | Choice] = []
    for each in node.children:
        if each.data == "choice":
            *branches, otherwise = each.children
            tests = [(_expression(test.children), body) for test, body in (branch.children for branch in branches)]
            parts = [*tests, *([] if otherwise is None else [(None, otherwise)])]
            found.append(Choice([(test, _statements(body, depth + 1)) for test, body in parts]))
        else:
            found.append(
                Assign(str(each.children[0]), _expression(each.children[1].children)) if each.children else Assign()
            )
    return found


def _selection(parts: list[Any]) -> Expression:
    """From left to right: "and" binds no tighter than "or"."""
    check_limit("operations within one another", len(parts) // 2, "Make a variable of a part of it.")
    found: Expression = parts[0]
    for join, other in zip(parts[1::2], parts[2::2], strict=True):
        found = found.apply(_WORDS[join.casefold()], other)
    return found


def _categories(
    variable: str, before: str | None, below: str | None, cuts: list[float], *rest: str | None
) -> Categories:
    above, after = rest
    check_limit("breaks on one scale", len(cuts), "Use fewer.")
    if cuts != sorted(set(cuts)) or len(cuts) + bool(below) + bool(above) < 2 or (before and after):
        raise InputError(
            f'the cuts must increase and make a category, which has one name. Write as in "{USAGE["categ"]}".'
        )
    return Categories(variable, before or after, cuts, bool(below), bool(above))


def _value(node: Any) -> Any:
    """What a rule of the grammar stands for."""
    if node is None or isinstance(node, str):
        return node and str(node)
    if node.data == "tran":
        return _statements(node)
    match str(node.data), [_value(each) for each in node.children]:
        case "signed", [sign, digits]:
            return within("a number", float(f"{sign or ''}{digits}"), -1e100, 1e100)
        case "variable" | "gmix", [only]:
            return only
        case "skip", [count]:
            return int(count)
        case "file", [name]:
            return name and name.strip("\"'")
        case "categ", parts:
            return _categories(*parts)
        case "comparison", [name, sign, other]:
            right = Expression.name(other.casefold()) if isinstance(other, str) else other
            return Expression.name(name.casefold()).apply(_WORDS.get(sign.casefold(), sign), right)
        case "select", parts:
            return _selection(parts)
        case "item", [sign, first, second, setting, value]:
            return Item(sign, tuple(filter(None, (first, second))), setting, value)
        case "setting", [first, dash, last, *value]:
            if dash == "+" or not (first + (last or "")).isdigit() or max(len(first), len(last or "")) > 9:
                raise InputError(
                    f'"{first}{dash or ""}{last or ""}" is no number of a parameter, nor a range such as 2-3.'
                )
            return int(first), int(last or first), value[0] if value else None
        case "subterm" | "bound", [number, rest]:
            return int(number), rest
        case "weighted", [weight, number]:
            return within("a weight", float(weight or 1), 0, 1e100), within("a parameter's number", float(number))
        case "lincomb", parts:
            signs = [-1 if sign == "-" else 1 for sign in parts[::2]]
            return [(sign * weight, number) for sign, (weight, number) in zip(signs, parts[1::2], strict=True)]
        case _, parts:
            return parts


def parse_arguments(script: str, line: int, command: str, text: str) -> Any:
    from lark import UnexpectedInput

    try:
        found = _value(_parser().parse(text, start=_STARTS.get(command, command)))
        if command == "usetxt" and found is None:
            raise InputError(f'"usetxt" needs a file. Write it as in "{USAGE[command]}".')
    except UnexpectedInput as error:
        ended = getattr(getattr(error, "token", None), "type", "") == "$END"
        unread = "" if ended else text[error.pos_in_stream :]
        rest = unread.partition("\n")[0][:30].strip()
        problem = f'cannot be read from "{rest}" on' if rest else "ends too soon"
        line += max(error.line, 1) - 1 if isinstance(error.line, int) else 0
        raise InputError(
            f'{script}, line {line}: "{command}" {problem}. Write it as in "{USAGE[command]}", and check for a lost @.'
        ) from None
    except InputError as error:
        raise InputError(f"{script}, line {line}: {error}") from None
    return found
