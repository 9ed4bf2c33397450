"""This module turns the text of one variable of a formula into a Python tree, with R's precedence.

The text may be in R's syntax or in Python's. It is cut into "pieces", which are its operands and operators. Each
operator that Python would read otherwise is then joined with its operands into one piece, in brackets.
"""

import ast
import keyword
import re
from collections.abc import Callable

from radepi._core import InputError

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_NUMBER = r"(?:\d+\.?\d*|\.\d+)[eE][-+]?\d+"  # with an exponent, whose sign is no operator
_OPERATOR = r"%%|%/%|%in%|\*\*|//|&&|\|\||[<>=!]=|<<|>>"
_TOKEN = re.compile(rf"[rf]?(?:{QUOTED})|{_NUMBER}|[\w.]+|{_OPERATOR}|\S")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NULL": "None"}
# R's operators that bind more tightly than a product does, as templates for their two operands.
_RANGE = {":": "seq({}, {})"}
_PERCENT = {"%%": "({} % {})", "%/%": "({} // {})", "%in%": "is_element({}, {})"}
# Python's words, unlike its & and |, bind more loosely than a comparison does, as R's & and | do.
_LOGICAL = {"&": "and", "|": "or"}
_BACKTICKS = "_in_backticks"


def _outer_tokens(text: str) -> list[str]:
    """Return the tokens of the text, where a bracket and all that it holds count as one."""
    tokens: list[str] = []
    awaited: list[str] = []  # the brackets that must still close, the innermost last
    start = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        if not awaited:
            start = match.start()
        if token in _CLOSING:
            awaited.append(_CLOSING[token])
        elif token in _CLOSING.values():
            if not awaited or awaited[-1] != token:
                raise InputError(f'a "{token}" closes no bracket. Check the brackets.')
            awaited.pop()
        if not awaited:
            tokens.append(text[start : match.end()])
    if awaited:
        raise InputError(f'a "{awaited[-1]}" is missing. Check the brackets.')
    return tokens


def _is_operand(piece: str) -> bool:
    """Return whether a piece is a value, and not an operator or a word such as ``and``."""
    if keyword.iskeyword(piece):
        return piece in _CONSTANTS.values()
    return bool(re.match(r"[\w.`'\"(\[{]", piece))


def split_pieces(text: str, translate: Callable[[str], str] = str) -> list[str]:
    """Return the operands and the operators that lie outside all brackets. Each token is translated first.

    >>> split_pieces("sex * ns(log(age), df=3) %in% (a + b)")
    ['sex', '*', 'ns(log(age), df=3)', '%in%', '(a + b)']
    """
    pieces: list[str] = []
    for token in map(translate, _outer_tokens(text)):
        is_call_index_or_attribute = re.match(r"[(\[]|\.[^\W\d]", token)
        if is_call_index_or_attribute and pieces and _is_operand(pieces[-1]):
            pieces[-1] += token
        else:
            pieces.append(token)
    return pieces


def _python_token(token: str) -> str:
    """Return one token, or one bracket with all that it holds, as Python spells it."""
    if token[0] in _CLOSING:
        # In [ ] and { } a colon is Python's, of a slice or of a dictionary.
        inside = _python_text(token[1:-1], colon_is_range=token[0] == "(")
        return token[0] + inside + token[-1]
    if token[0] == "`":
        return f"{_BACKTICKS}({token!r})"
    if token in ("&&", "||"):
        raise InputError(f"{token} does not work row by row. Write {token[0]}.")
    if token == "~":
        raise InputError('~ cannot stand inside a term. For "not", write !.')
    if token == "^":
        return "**"
    if re.fullmatch(r"\d+L", token):  # R's whole number
        return token[:-1]
    if token.startswith(("as.", "is.")):  # Python reserves these two words
        return token.replace(".", "_")
    return _CONSTANTS.get(token, token)


def _join_powers_and_signs(pieces: list[str]) -> None:
    """Make one piece of each power and of each signed operand. Both group from the right, as in ``-a^-b``."""
    for at in reversed(range(len(pieces) - 1)):
        if at + 1 >= len(pieces) or not _is_operand(pieces[at + 1]):
            continue
        follows_operand = at > 0 and _is_operand(pieces[at - 1])
        if pieces[at] == "**" and follows_operand:
            pieces[at - 1 : at + 2] = [f"({pieces[at - 1]} ** {pieces[at + 1]})"]
        elif pieces[at] in ("+", "-") and not follows_operand:
            pieces[at : at + 2] = [f"({pieces[at]}{pieces[at + 1]})"]


def _join_operators(pieces: list[str], templates: dict[str, str]) -> None:
    """Make one piece of each of these operators and its two operands, from the left."""
    at = 1
    while at < len(pieces) - 1:
        if pieces[at] in templates:
            pieces[at - 1 : at + 2] = [templates[pieces[at]].format(pieces[at - 1], pieces[at + 1])]
        else:
            at += 1


def _join_negations(pieces: list[str]) -> None:
    """Make one piece of each ``!`` and what it negates, which in R is all up to the next ``&``, ``|`` or comma."""
    for at in reversed(range(len(pieces))):
        if pieces[at] == "!":
            end = at + 1
            while end < len(pieces) and pieces[end] not in ("&", "|", ","):
                end += 1
            pieces[at:end] = [f"(not {' '.join(pieces[at + 1 : end])})"]


def _python_argument(name: str) -> str:
    """Return the name of one of R's arguments as Python can spell it, such as ``length_out`` for ``length.out``."""
    if name == "from":
        return "from_"
    return name.replace(".", "_")


def _python_text(text: str, *, colon_is_range: bool) -> str:
    """Return the text as Python spells it, with brackets wherever R's precedence is not Python's."""
    pieces = split_pieces(text, _python_token)
    for at, piece in enumerate(pieces[:-1]):
        if pieces[at + 1] == "=":
            pieces[at] = _python_argument(piece)
    # The steps follow R's order of precedence.
    _join_powers_and_signs(pieces)
    if colon_is_range and "lambda" not in pieces:  # a lambda has a colon of its own
        _join_operators(pieces, _RANGE)
    _join_operators(pieces, _PERCENT)
    _join_negations(pieces)
    return " ".join(_LOGICAL.get(piece, piece) for piece in pieces)


class _RestoreBackticks(ast.NodeTransformer):
    """A name in backticks passes Python's parser as a call, and is made a name again here."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if ast.unparse(node.func) == _BACKTICKS:
            return ast.Name(ast.literal_eval(node.args[0]), ast.Load())
        return self.generic_visit(node)


def python_tree(text: str) -> ast.expr:
    """Return the tree of a variable. In it ``and``, ``or`` and ``not`` stand for R's ``&``, ``|`` and ``!``.

    >>> ast.unparse(python_tree("I(!a > 1 & 2 * b %% 3 == -`c d`^2)"))
    'I(not a > 1 and 2 * (b % 3) == -`c d` ** 2)'
    """
    try:
        tree = ast.parse(_python_text(text, colon_is_range=True), mode="eval")
    except SyntaxError:
        raise InputError(f'"{text}" cannot be read. Check its operators, commas and quotes.') from None
    restored: ast.expr = _RestoreBackticks().visit(tree.body)
    return restored
