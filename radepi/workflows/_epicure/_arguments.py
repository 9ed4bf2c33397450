"""The grammar of each command's arguments."""

from __future__ import annotations

from collections.abc import Callable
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
# The rule of the grammar that reads a command's arguments, where it does not have the command's name.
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
# A script's operators, as `Expression` spells them.
_WORDS = {"eq": "==", "=": "==", "ne": "!=", "<>": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_WORDS |= {"&": "and", "|": "or", "and": "and", "or": "or", "not": "not"}


class Assign(NamedTuple):
    """An Assign gives a variable a value. Without a name, it deletes the record.

    `name` is as typed; the names in `value` are in lower case.
    """

    name: str | None = None
    value: Expression | None = None


class Choice(NamedTuple):
    """A Choice is an ``if`` statement. Each branch has its condition, or None for ``else``, and its statements."""

    branches: list[tuple[Expression | None, list[Assign | Choice]]]


class Categories(NamedTuple):
    """Categories cut a `variable` into the levels of a new one, `name`. Either end may be open."""

    variable: str
    name: str | None
    cuts: list[float]
    open_below: bool
    open_above: bool


class Item(NamedTuple):
    """An Item is a variable or a product in a formula. `setting` is ``=`` to fix `value`, or ``:`` to start there."""

    sign: str | None
    factors: tuple[str, ...]
    setting: str | None
    value: float | None


@cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", start=sorted({_STARTS.get(name, name) for name in USAGE}))


def _expression(tokens: list[Any]) -> Expression:
    """Return the expression that a script's tokens spell. A chain such as ``a < b < c`` is refused."""
    words = []
    # For each open bracket: whether a comparison has come since the last "and", "or" or comma.
    compared = [False]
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
    """Return the statements of a transformation, or of a branch that lies within `depth` conditions."""
    check_limit("conditions within one another", depth, "Use elif.")
    statements: list[Assign | Choice] = []
    for statement in node.children:
        if statement.data == "choice":
            statements.append(_choice(statement, depth))
        elif statement.data == "delete":
            statements.append(Assign())
        else:
            name, value = statement.children
            statements.append(Assign(str(name), _expression(value.children)))
    return statements


def _choice(node: Any, depth: int) -> Choice:
    *branches, otherwise = node.children
    bodies: list[tuple[Expression | None, Any]] = []
    for branch in branches:
        condition, body = branch.children
        bodies.append((_expression(condition.children), body))
    if otherwise is not None:
        bodies.append((None, otherwise))
    return Choice([(condition, _statements(body, depth + 1)) for condition, body in bodies])


def _selection(*parts: Any) -> Expression:
    """Join comparisons from left to right: "and" binds no tighter than "or"."""
    check_limit("operations within one another", len(parts) // 2, "Make a variable of a part of it.")
    condition: Expression = parts[0]
    for join, comparison in zip(parts[1::2], parts[2::2], strict=True):
        condition = condition.apply(_WORDS[join.casefold()], comparison)
    return condition


def _categories(
    variable: str, name_before: str | None, below: str | None, cuts: list[float], *ending: str | None
) -> Categories:
    """Return what ``categ`` asks for. The new variable may be named before the cuts or after them."""
    above, name_after = ending
    check_limit("breaks on one scale", len(cuts), "Use fewer.")
    cuts_increase = cuts == sorted(set(cuts))
    edges = len(cuts) + bool(below) + bool(above)
    if not cuts_increase or edges < 2 or (name_before and name_after):
        raise InputError(
            f'the cuts must increase and make a category, which has one name. Write as in "{USAGE["categ"]}".'
        )
    return Categories(variable, name_before or name_after, cuts, bool(below), bool(above))


def _signed(sign: str | None, digits: str) -> float:
    return within("a number", float(f"{sign or ''}{digits}"), -1e100, 1e100)


def _file_name(name: str | None) -> str | None:
    if name is None:
        return None
    return name.strip("\"'")


def _comparison(name: str, sign: str, other: str | float) -> Expression:
    """Return the comparison of a variable with another variable or with a number."""
    right = Expression.name(other.casefold()) if isinstance(other, str) else other
    return Expression.name(name.casefold()).apply(_WORDS.get(sign.casefold(), sign), right)


def _item(sign: str | None, first: str, second: str | None, setting: str | None, value: float | None) -> Item:
    factors = (first, second) if second else (first,)
    return Item(sign, factors, setting, value)


def _setting(
    first: str, dash: str | None, last: str | None, value: float | None = None
) -> tuple[int, int, float | None]:
    """Return the first and the last number of a range of parameters, and their value; None sets them free."""
    ends = (first, last or first)
    are_whole = all(end.isdigit() and len(end) <= 9 for end in ends)  # nine digits, as for the grammar's INT
    if dash == "+" or not are_whole:
        raise InputError(f'"{first}{dash or ""}{last or ""}" is no number of a parameter, nor a range such as 2-3.')
    return int(ends[0]), int(ends[1]), value


def _numbered(number: str, argument: Any) -> tuple[int, Any]:
    """Return the number of a term or a parameter, and what follows it."""
    return int(number), argument


def _weighted(weight: str | None, number: str) -> tuple[float, float]:
    return within("a weight", float(weight or 1), 0, 1e100), within("a parameter's number", float(number))


def _linear_combination(*parts: Any) -> list[tuple[float, float]]:
    """Return the signed weight and the number of each parameter. Signs and weighted parameters alternate."""
    combination = []
    for sign, (weight, number) in zip(parts[::2], parts[1::2], strict=True):
        combination.append((-weight if sign == "-" else weight, number))
    return combination


# For a rule of the grammar, the function that turns the values of its parts into its value.
_BUILDERS: dict[str, Callable[..., Any]] = {
    "signed": _signed,
    "variable": str,
    "gmix": float,
    "skip": int,
    "file": _file_name,
    "categ": _categories,
    "comparison": _comparison,
    "select": _selection,
    "item": _item,
    "setting": _setting,
    "subterm": _numbered,
    "bound": _numbered,
    "weighted": _weighted,
    "lincomb": _linear_combination,
}


def _value(node: Any) -> Any:
    """Return what a node of the parse tree stands for. A rule without a builder stands for the list of its parts."""
    if node is None:  # an optional part that was left out
        return None
    if isinstance(node, str):
        return str(node)
    rule = str(node.data)
    if rule == "tran":
        return _statements(node)
    parts = [_value(child) for child in node.children]
    if rule in _BUILDERS:
        return _BUILDERS[rule](*parts)
    return parts


def _syntax_problem(error: Any, text: str) -> str:
    """Return the words that say where the parser stopped."""
    token = getattr(error, "token", None)
    reached_the_end = getattr(token, "type", "") == "$END"
    if not reached_the_end:
        position = error.pos_in_stream
        unread = text[position:].partition("\n")[0]
        excerpt = unread[:30].strip()
        if excerpt:
            return f'cannot be read from "{excerpt}" on'
    return "ends too soon"


def parse_arguments(script: str, line: int, command: str, text: str) -> Any:
    """Return the value of a command's arguments, whose `text` starts on this line of the script."""
    from lark import UnexpectedInput

    try:
        arguments = _value(_parser().parse(text, start=_STARTS.get(command, command)))
        if command == "usetxt" and arguments is None:
            raise InputError(f'"usetxt" needs a file. Write it as in "{USAGE[command]}".')
    except UnexpectedInput as error:
        problem = _syntax_problem(error, text)
        if isinstance(error.line, int):  # Lark counts from the first line of the arguments
            line += max(error.line, 1) - 1
        raise InputError(
            f'{script}, line {line}: "{command}" {problem}. Write it as in "{USAGE[command]}", and check for a lost @.'
        ) from None
    except InputError as error:
        raise InputError(f"{script}, line {line}: {error}") from None
    return arguments
