"""This module reads the terms of a formula, by R's rules for ``+``, ``-``, ``*``, ``/``, ``%in%``, ``:`` and ``^``."""

import ast
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from radepi._core import InputError, argument, check_limit
from radepi.fitting._regression._designs._r_syntax import QUOTED, python_tree, split_pieces

# A term is the names of the variables that it multiplies.
FormulaTerm = tuple[str, ...]

_CONDITIONS = {"<", "<=", ">", ">=", "==", "!=", "!", "&", "|", "&&", "||"}
_PRODUCTS = (("*", "/"), ("%in%",), (":",))  # from the loosest to the tightest


@dataclass(frozen=True)
class ParsedFormula:
    """A ParsedFormula holds the `terms` of a formula, and says whether it has an intercept.

    `variables` give the text of each variable by its name. `idle` describes the parts that have no effect.
    """

    terms: tuple[FormulaTerm, ...]
    has_intercept: bool
    variables: dict[str, str]
    idle: tuple[str, ...]


def _parameter_name(text: str) -> str:
    """Return a variable as Python would print it, or as it was typed if only R can read it."""
    from formulaic.parser.algos.sanitize_tokens import sanitize_python_code

    # In the names of parameters, a condition that is added to another is written as 1 * (condition).
    condition = r"(?<![\w.\]])\((?:[^()]|\([^()]*\))*?(?:[<>]|[=!]=)(?:[^()]|\([^()]*\))*\)"
    spelled = re.sub(rf"({condition})(?=\s*[+-]\s*{condition})", r"1*\1", text)
    # Outside quotes, R's ^ becomes Python's **.
    spelled = re.sub(rf"({QUOTED})|\^", lambda match: match[1] or "**", spelled)
    try:
        return str(sanitize_python_code(spelled))
    except SyntaxError:
        return " ".join(text.split())


def _distinct(terms: Iterable[FormulaTerm]) -> list[FormulaTerm]:
    """Return each term once, as it was first written: ``a:b`` and ``b:a`` are one term."""
    first: dict[frozenset[str], FormulaTerm] = {}
    for term in terms:
        first.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    check_limit("parameters", len(first), "Write fewer interactions.")
    return list(first.values())


def _interactions(left: Sequence[FormulaTerm], right: Sequence[FormulaTerm]) -> list[FormulaTerm]:
    """Return the product of each term on the left with each on the right."""
    return _distinct(first + second for first in left for second in right)


def _all_variables(terms: Sequence[FormulaTerm]) -> list[FormulaTerm]:
    """Return the one term that holds every variable of these."""
    return [tuple(name for term in terms for name in term)]


def _product(left: list[FormulaTerm], operator: str, right: list[FormulaTerm]) -> list[FormulaTerm]:
    """Return the terms that an operator makes of its two sides."""
    if not left or (not right and operator in (":", "%in%")):
        raise InputError(f"one side of {operator} has no term, and R would drop both. Put arithmetic inside I().")
    if operator == "*":  # a * b = a + b + a:b
        return _distinct([*left, *right, *_interactions(left, right)])
    if operator == "/":  # (a + b) / c = a + b + a:b:c
        return _distinct([*left, *_interactions(_all_variables(left), right)])
    if operator == "%in%":  # a %in% (b + c) = a:b:c
        return _interactions(left, _all_variables(right))
    return _interactions(left, right)


class _Reader:
    """A _Reader reads one formula by recursive descent, with a method for each level of precedence.

    Each method takes its part from the front of `pieces`, and returns the terms of that part. `is_removing` is true
    after an odd number of minus signs. `names` has the name of each variable by its parsed meaning. The other
    attributes are those of a `ParsedFormula`.
    """

    def __init__(self) -> None:
        self.has_intercept = True
        self.is_removing = False
        self.names: dict[str, str] = {}
        self.variables: dict[str, str] = {}
        self.idle: list[str] = []

    def sum(self, pieces: list[str]) -> list[FormulaTerm]:
        """Read all the pieces, as products that are joined by + and -."""
        terms = self.product(pieces)
        while pieces:
            operator = pieces.pop(0)
            if operator == "+":
                terms = _distinct([*terms, *self.product(pieces)])
            elif operator == "-":
                terms = self.without(terms, pieces)
            else:
                raise InputError(f'"{operator}" cannot stand there. Join terms with +, and put arithmetic inside I().')
        return terms

    def without(self, terms: list[FormulaTerm], pieces: list[str]) -> list[FormulaTerm]:
        """Read the product after a minus sign, and return the `terms` that it does not remove."""
        self.is_removing = not self.is_removing
        removed = {frozenset(term) for term in self.product(pieces)}
        self.is_removing = not self.is_removing
        kept = [term for term in terms if frozenset(term) not in removed]
        if removed and kept == terms:
            self.idle.append("- removes a term that does not come before it. For a difference write I(a - b).")
        return kept

    def product(self, pieces: list[str], level: int = 0) -> list[FormulaTerm]:
        """Read operands that are joined by the operators of this level of `_PRODUCTS`, or of a tighter one."""
        if level == len(_PRODUCTS):
            return self.power(pieces)
        terms = self.product(pieces, level + 1)
        while pieces and pieces[0] in _PRODUCTS[level]:
            operator = pieces.pop(0)
            terms = _product(terms, operator, self.product(pieces, level + 1))
        return terms

    def power(self, pieces: list[str]) -> list[FormulaTerm]:
        """Read an operand and any exponent. ``(a + b + c)^2`` has the interactions of up to two of its terms."""
        base = self.operand(pieces)
        if not pieces or pieces[0] not in ("^", "**"):
            return base
        operator = pieces.pop(0)
        exponent = pieces.pop(0).strip("() ") if pieces else ""
        if not exponent.isdecimal() or int(exponent) < 1:
            raise InputError(f"between terms, {operator} takes a whole number. For a power write I(x^0.5).")
        if len(base) == 1:
            self.idle.append(f"{operator} crosses a term with itself, which adds nothing. For a square write I(x**2).")
        terms = base
        for _ in range(min(int(exponent), len(base)) - 1):  # a higher power adds no more terms
            terms = _interactions(terms, base)
        return terms

    def operand(self, pieces: list[str]) -> list[FormulaTerm]:
        """Read one operand, with any sign before it."""
        if not pieces:
            raise InputError("a term is missing after an operator, or between brackets.")
        piece = pieces.pop(0)
        if piece == "+":
            return self.power(pieces)
        if piece == "-":
            return self.without([], pieces)
        if piece in ("0", "1"):  # + 1 and - 0 give the intercept; + 0 and - 1 take it away
            self.has_intercept = (piece == "1") != self.is_removing
            return []
        return self.terms_of(piece)

    def terms_of(self, piece: str) -> list[FormulaTerm]:
        """Return the terms of one piece: a column, a call, or a bracket with all that it holds."""
        if piece == ".":
            raise InputError('it has a ".", which stands for no column here. Name them.')
        if re.match(r"\.?\d", piece):
            raise InputError(f"the number {piece} is not a term. Put arithmetic inside I(), as in I(age - 50).")
        if re.fullmatch(r"[\w.]+|`[^`]+`", piece):
            name = piece.strip("`")
            self.variables[name] = f"`{name}`"
            return [(name,)]
        if piece[0] == "{":  # Formulaic's spelling of I()
            return self.variable(piece[1:-1].strip())
        if piece[0] in "([":
            return self.bracket(piece)
        if not re.match(r"\w", piece):
            raise InputError(f"{piece} is not a term. Put a name with spaces in `backticks`.")
        return self.variable(piece)

    def bracket(self, piece: str) -> list[FormulaTerm]:
        """Return the terms in a bracket. If it holds a condition, it is one variable."""
        inside = split_pieces(piece[1:-1])
        is_random_effect = "|" in inside and not re.search("[<>=]", piece)
        if is_random_effect:
            raise InputError(
                f"there are no random effects, such as {piece}. Give the groups as factor(group), or in "
                f'{argument("strata")}. For "or", write I(a | b).'
            )
        if _CONDITIONS.intersection(inside):
            return self.variable(f"I{piece}")
        return self.sum(inside)

    def variable(self, text: str) -> list[FormulaTerm]:
        """Return the term of one variable. Two spellings of it share a name, and two variables never do."""
        meaning = ast.dump(python_tree(text))
        if meaning not in self.names:
            name = _parameter_name(text)
            # A column can have the name of a call, as `log(x)` has. Brackets then tell the two apart.
            while self.variables.get(name, f"`{text}`") != f"`{text}`":
                name = f"({name})"
            self.names[meaning] = name
            self.variables[name] = text
        return [(self.names[meaning],)]


@lru_cache(maxsize=256)
def parse_formula(text: str) -> ParsedFormula:
    """Return the terms, with the main effects first.

    >>> parse_formula("log(age) %in% grp + a/b").terms
    (('a',), ('log(age)', 'grp'), ('a', 'b'))
    """
    pieces = split_pieces(text.strip().removeprefix("~"))
    if _CONDITIONS.intersection(pieces):
        raise InputError("a condition outside brackets takes in the terms around it. Write it as in I(age > 50).")
    reader = _Reader()
    terms = reader.sum(pieces) if pieces else []
    return ParsedFormula(tuple(sorted(terms, key=len)), reader.has_intercept, reader.variables, tuple(reader.idle))


def _spans(term: FormulaTerm, margin: set[str], grouping: Collection[str]) -> bool:
    """Return whether a term gives the margin, once it is summed over the levels of its `grouping` variables."""
    return margin <= set(term) and all(name in grouping for name in set(term) - margin)


def _check_condition(name: str, term: FormulaTerm, terms: Sequence[FormulaTerm], categories: Collection[str]) -> None:
    """Refuse a condition without its margin. R gives it a column for FALSE too, where Formulaic sees a number."""
    margin = set(term) - {name}
    if not any(_spans(other, margin, categories) for other in terms):
        raise InputError(
            f"in {':'.join(term)}, R gives the condition one parameter where it holds and another where it "
            f"does not. For both write factor({name}), and for the first alone as.numeric({name})."
        )


def _check_categories(
    name: str, term: FormulaTerm, earlier_terms: Sequence[FormulaTerm], grouping: Collection[str]
) -> None:
    """Refuse categories of which R drops a level that the model needs.

    R drops one once an earlier term contains the margin, even if only as a product with a number.
    """
    others = [other for other in term if other != name]
    margin = set(others)
    containing = [earlier for earlier in earlier_terms if margin <= set(earlier)]
    is_spanned = any(_spans(earlier, margin, grouping) for earlier in containing)
    if margin and containing and not is_spanned:
        raise InputError(
            f"after {':'.join(containing[0])}, R leaves the first level of {name} out of {':'.join(term)}, so "
            f"that the fit depends on which level is first. Add the term {':'.join(others)}."
        )


def check_margins(formula: ParsedFormula, categories: Collection[str], conditions: Collection[str]) -> None:
    """Refuse the interactions for which R and Formulaic would fit different models.

    The margin of a variable in a term is the rest of that term. Where the margin is in the model, the two agree.
    """
    terms = list(formula.terms)
    if formula.has_intercept:
        terms.insert(0, ())  # the intercept is the term without variables
    for position, term in enumerate(terms):
        for name in term:
            if name in conditions:
                _check_condition(name, term, terms, categories)
            if name in categories:
                _check_categories(name, term, terms[:position], [*categories, *conditions])
