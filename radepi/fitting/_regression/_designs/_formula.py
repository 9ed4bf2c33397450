"""A baseline formula has the meaning that it has in R.

The files beside this one read its terms and work out each variable. Formulaic then codes the categories, and
multiplies the variables of each term.
"""

import ast
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import Array, Expression, InputError, Note, check_limit, listing, parse_expression, warn
from radepi.datasets import Cohort, Rows, band_columns, spelling_notes
from radepi.fitting._regression._designs._r_categories import State
from radepi.fitting._regression._designs._r_evaluation import evaluate, remedy_for
from radepi.fitting._regression._designs._r_syntax import QUOTED, python_tree, split_pieces
from radepi.fitting._regression._designs._r_terms import ParsedFormula, check_margins, parse_formula
from radepi.models import column_key

_PACKAGE = r"\b(?:base|stats|splines|survival|mgcv|rms|Epi)::"  # as in splines::ns(), where it changes nothing
_ROUNDING = ("floor", "ceil", "ceiling", "round", "rint", "trunc", "digitize", "searchsorted", "sign")
_RESERVED = ("TRUE", "FALSE", "NULL", "Inf", "in")  # words that name no column

# Pieces of patterns.
_WORD_START = r"(?<![\w.])"  # R's names may hold dots
_NAME = r"[^\W\d]\w*"
_STRING = r"'[^']*'|\"[^\"]*\""
_LITERAL = rf"{_STRING}|-?\d+(?:\.\d*)?"
_ARGUMENTS = r"(?:[^()]|\((?:[^()]|\([^()]*\))*\))*"  # with brackets inside, up to two deep


@contextmanager
def _blaming(formula: str, table: Rows, variable: str | None = None) -> Iterator[None]:
    """Turn any failure into an InputError that quotes the formula, and the variable if there is one."""
    failure = f'the baseline formula "{formula}" fails'
    if variable not in (None, formula):
        failure += f" at {variable}"
    columns = f"The columns are {listing(table.columns, 60)}."
    try:
        yield
    except InputError as error:
        raise InputError(f"{failure}: {error}") from None
    except NameError as error:
        raise InputError(f'{failure}: there is no column "{error.name}". {columns}') from None
    except Exception as error:  # the formula is the caller's Python, and can raise anything
        cause = re.sub(r"(?s)\x1b\[[\d;]*m|\n.*", "", str(error).strip())  # its first line, without colours
        raise InputError(f"{failure}: {cause.rstrip('.')}. {columns}") from None


def grouping_column(table: Rows, column: str) -> str:
    """Return the column whose values are the groups of this one: the start of its bands, if it holds their means."""
    name = table.column_name(column)
    groups = table.categories(name)
    if groups.nunique() < table.column(name).nunique():
        return str(groups.name)
    return name


def _is_column(table: Rows, word: str) -> bool:
    return table.has(word) or table.has(word.casefold())


def _compared_literals(formula: str) -> list[tuple[str, str]]:
    """Return each word that is tested for equality with a number or a string, and the text of that literal."""
    # x == 1, and 1 == x
    pairs = re.findall(rf"{_WORD_START}({_NAME})\s*[=!]=\s*({_LITERAL})", formula)
    pairs += [(word, literal) for literal, word in re.findall(rf"({_LITERAL})\s*[=!]=\s*({_NAME})", formula)]
    # x.isin([1, 2]) or x %in% c(1, 2), and x %in% 'a'
    lists = re.findall(rf"{_WORD_START}(\w+)(?:\.isin|\s*%in%\s*c)\(([^)]*)\)", formula)
    lists += re.findall(rf"{_WORD_START}(\w+)\s*%in%\s*({_STRING})", formula)
    for word, items in lists:
        pairs += [(word, literal) for literal in re.findall(_LITERAL, items)]
    return pairs


def _check_literal(table: Rows, word: str, literal: str) -> None:
    """Refuse a literal that a column can never equal. Sex is male or female, whatever the file has."""
    column = table.column(word)
    is_quoted = literal[0] in "'\""
    if pd.api.types.is_numeric_dtype(column) or table.dates(word) is not None:
        can_be_equal = not is_quoted
        holds = "numbers, which take no quotes"
    else:
        labels = column.astype("category").cat.categories
        can_be_equal = is_quoted and literal[1:-1] in labels
        holds = listing(f"'{label}'" for label in labels)
    if not can_be_equal:
        raise InputError(f'in the baseline formula, "{word}" is never {literal}. It holds {holds}.')


def _check_comparisons(table: Rows, formula: str) -> None:
    """Refuse a comparison with a label that its column lacks, since that condition would silently never be true."""
    for word, literal in _compared_literals(formula):
        if _is_column(table, word):
            _check_literal(table, word, literal)


def _by_bands(table: Rows, word: str) -> str:
    """Return the column of bands for a word that names a column of their means. Return any other word as it is."""
    if not _is_column(table, word):
        return word
    column = grouping_column(table, word)
    if column == table.column_name(word):
        return word
    return column


def _with_bands(table: Rows, formula: str) -> str:
    """Return the formula with the bands of a column in place of its means, wherever it is made into categories."""

    def factor_by_bands(match: re.Match[str]) -> str:
        opening, word = match.groups()
        return opening + _by_bands(table, word)

    def interaction_by_bands(match: re.Match[str]) -> str:
        pieces = split_pieces(match[1])
        padded = [",", *pieces, ","]
        for position, piece in enumerate(pieces):
            is_whole_argument = padded[position] == padded[position + 2] == ","
            if is_whole_argument and re.fullmatch(r"\w+", piece):
                pieces[position] = _by_bands(table, piece)
        return f"interaction({' '.join(pieces).replace(' ,', ',')})"

    factor_opening = rf"{_WORD_START}(?:C|factor|as\.factor)\(\s*(?:x\s*=\s*)?"
    formula = re.sub(rf"({factor_opening})(\w+)(?=\s*[,)])", factor_by_bands, formula)
    return re.sub(rf"{_WORD_START}interaction\(({_ARGUMENTS})\)", interaction_by_bands, formula)


def _nodes(formula: str) -> Iterator[ast.AST]:
    """Yield every part of every variable of the formula."""
    for text in parse_formula(re.sub(_PACKAGE, "", formula)).variables.values():
        yield from ast.walk(python_tree(text))


def _fixed_breaks(tree: ast.expr) -> list[float] | None:
    """Return the finite breaks that an argument of cut() gives, or None if they depend on the rows."""
    try:
        breaks = np.asarray(evaluate(tree, {}, {}), float)
    except Exception:  # they name a column, or have a fault that the fit will report
        return None
    if breaks.size <= 1:  # one number is a count of intervals, which span the rows' range
        return None
    finite_breaks: list[float] = breaks[np.isfinite(breaks)].tolist()
    return finite_breaks


def _cuts(formula: str) -> Iterator[tuple[str, list[float] | None]]:
    """Yield what each cut() divides, and its finite breaks. They are None if they depend on the rows."""
    for node in _nodes(formula):
        if not (isinstance(node, ast.Call) and ast.unparse(node.func) == "cut"):
            continue
        arguments = dict(zip(("x", "breaks"), node.args, strict=False))
        arguments |= {str(keyword.arg): keyword.value for keyword in node.keywords}
        if "x" in arguments and "breaks" in arguments:
            breaks = _fixed_breaks(arguments["breaks"])
            yield ast.unparse(arguments["x"]), breaks


def _inexact_cuts(table: Rows, formula: str) -> Iterator[Note]:
    """Yield a warning for each banded column that is cut where the rows decide, and so not at the edges of bands."""
    for divided, breaks in _cuts(formula):
        if breaks is not None:
            continue
        for word in formula_words(divided):
            is_banded = all(table.has(edge) for edge in band_columns(column_key(word)))
            if is_banded:
                text = f"Where {word} is cut, rows go by their means, and a band may straddle a break."
                yield warn("inexact-cut", text, "Give the edges of bands as the breaks, in c().")


def checked_formula(table: Rows, formula: str, notes: list[Note]) -> str:
    """Check the formula, and return it as it is to be fitted: ``C(age)`` and ``factor(age)`` take the bands."""
    formula = re.sub(_PACKAGE, "", formula)
    with _blaming(formula, table):
        pieces = split_pieces(formula)
    if "~" in pieces[1:]:
        remedy = remedy_for("Surv") if pieces[0].startswith("Surv(") else "Give only the part after the ~."
        raise InputError(f'the baseline formula "{formula}" has a left-hand side. {remedy}')
    with _blaming(formula, table):
        parsed = parse_formula(formula)
    _check_comparisons(table, formula)
    notes += [warn("no-effect", f'In "{formula}", {text}') for text in parsed.idle]
    notes += _inexact_cuts(table, formula)
    return _with_bands(table, formula)


def formula_words(formula: str) -> dict[str, bool]:
    """Return each word that may name a column, and whether it must, being in backticks."""
    unquoted = re.sub(f"{QUOTED}|{_PACKAGE}", "", formula)
    # A word starts with a letter, and goes on in one of two ways.
    neither_function_nor_argument = r"[\w.]*(?![\w.]|\s*\(|\s*=[^=])"
    before_a_method = r"\w*(?=\.[\w.]+\()"  # as the x in x.isin()
    candidates = re.findall(rf"{_WORD_START}[^\W\d](?:{neither_function_nor_argument}|{before_a_method})", unquoted)
    plain_words = [word for word in candidates if word not in _RESERVED]
    in_backticks = re.findall(r"`([^`]+)`", formula)
    return dict.fromkeys(plain_words, False) | dict.fromkeys(in_backticks, True)


def _as_expression(text: str) -> Expression | None:
    """Return a part of a formula as one of the package's own expressions, or None if they cannot say it."""
    try:
        return parse_expression(text.replace("np.", ""))
    except InputError:
        return None


def formula_limits(formula: str) -> list[Expression]:
    """Return its comparisons and the breaks of its cuts, as far as they are expressions too."""
    texts = [ast.unparse(node) for node in _nodes(formula) if isinstance(node, ast.Compare)]
    for divided, breaks in _cuts(formula):
        texts += [f"({divided}) < {edge!r}" for edge in breaks or ()]
    limits: list[Expression] = []
    for text in texts:
        expression = _as_expression(text)
        if expression is not None:
            limits += expression.comparisons()
    return list(dict.fromkeys(limits))


def _rounded(formula: str) -> Iterator[tuple[str, Expression | None]]:
    """Yield the text of each part that is rounded or binned; and the same as an expression, if it is a floor."""
    for node in _nodes(formula):
        is_call = isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in _ROUNDING
        is_whole_division = isinstance(node, ast.BinOp) and isinstance(node.op, ast.FloorDiv)
        if is_call or is_whole_division:
            text = ast.unparse(node)
            yield text, _as_expression(text)  # expressions have no other way to round


def formula_floors(formula: str) -> list[Expression]:
    """Return its floors, as far as they are expressions too."""
    return [floor for _, floor in _rounded(formula) if floor is not None]


def otherwise_rounded(formula: str) -> list[str]:
    """Return the words inside any other function that rounds or bins."""
    words: list[str] = []
    for text, floor in _rounded(formula):
        if floor is None:
            words += formula_words(text)
    return list(dict.fromkeys(words))


def formula_columns(table: Rows, formula: str) -> dict[str, str]:
    """Return each word of the formula that names a column, with the column's own spelling."""
    columns = {}
    for word, is_in_backticks in formula_words(formula).items():
        # R puts a dot in a name where the file had a space or another sign.
        if is_in_backticks or _is_column(table, word) or ("." in word and table.has(column_key(word))):
            columns[word] = table.column_name(word)
    return columns


def _values(table: Rows, column: str) -> Any:
    """Return a column as a formula takes it. Dates are decimal years, as in any expression."""
    years = table.dates(column)
    return table.column(column).array if years is None else years


def _are_categories(values: Any) -> bool:
    """Return whether a variable's values are categories, by Formulaic's mark or by their type."""
    if hasattr(values, "__formulaic_metadata__"):
        return bool(values.__formulaic_metadata__.kind.value == "categorical")
    return isinstance(values, pd.Series) and values.dtype.kind == "O"


def _checked(values: Any, size: int) -> Any:
    """Return a variable's values, if there is one for each row. A level that no row has is dropped, as in R."""
    if isinstance(values, dict):  # the columns of a spline
        return values
    if np.shape(values)[:1] != (size,):
        raise InputError("it does not have a value for each row. A condition goes inside I(), as in I(x %in% c(1, 2)).")
    unwrapped = getattr(values, "__wrapped__", values)  # Formulaic's C() wraps its values
    if _are_categories(values) and pd.Series(unwrapped).hasnans:
        raise InputError("some rows have no level, and would pass for the first. Give every row a level.")
    if type(values) is pd.Series and values.dtype == "category":
        return values.cat.remove_unused_categories()
    return values


def _first_spec(formula: ParsedFormula, variables: dict[str, Any]) -> Any:
    """Return Formulaic's description of the terms, in which each variable is looked up by its name."""
    from formulaic import ModelSpec
    from formulaic.parser.types import Factor, Term

    categories = [name for name, values in variables.items() if _are_categories(values)]
    conditions = [name for name in variables.keys() - categories if pd.api.types.is_bool_dtype(variables[name])]
    check_margins(formula, categories, conditions)
    terms = []
    for names in formula.terms:
        terms.append(Term([Factor(name, eval_method="lookup") for name in names]))
    if formula.has_intercept:
        terms.insert(0, Term([Factor("1", eval_method="literal")]))
    return ModelSpec.from_spec(terms, na_action="ignore", output="sparse")


@dataclass(frozen=True, eq=False)
class Formula:
    """A Formula makes the baseline's terms from its `text`. `columns` gives the column that each of its words names.

    Once it has met data, it keeps their levels and knots, so that new rows get the same terms. `spec` is Formulaic's
    record of how the terms are coded, and `states` has what each call such as ns() took from the rows.
    """

    text: str
    columns: dict[str, str]
    spec: Any = None
    states: dict[str, State] = field(default_factory=dict)

    def check_row_by_row(self, fitted: Rows) -> None:
        """Refuse a formula that takes a mean of its own, or the like, since it would take that of the new rows."""
        frame = fitted.to_frame(list(dict.fromkeys(self.columns.values()))).reset_index(drop=True)
        # Such a formula gives a row other values when it is alone. The extreme rows show that best.
        numeric = frame.select_dtypes("number")
        rows = np.unique([0, *numeric.idxmin(), *numeric.idxmax()])
        among_all = self._matrix(fitted)[:, rows]
        alone = np.hstack([self._matrix(Rows(frame.iloc[[row]])) for row in rows])
        if not np.allclose(among_all, alone, rtol=1e-9, atol=1e-12):
            raise InputError(
                f'in the baseline formula "{self.text}" a row\'s value depends on the other rows, so new rows have no '
                "rate. Fit it with numbers in place of means and medians, or with center() or scale()."
            )

    def _matrix(self, table: Rows) -> Array:
        """Return the terms as one array, with a row for each parameter."""
        columns, _ = self.terms(table, [])
        return np.array(list(columns.values()))

    def with_knots_of(self, cohort: Cohort) -> "Formula":
        """Return the formula with the knots, breaks and scales of a cohort's own rows, which are those of R's coxph.

        The risk sets leave some rows out and repeat others. Only what changes with time takes its knots from them.
        """
        steady = {
            word: pd.Series(_values(cohort, name))
            for word, name in self.columns.items()
            if cohort.has(name) and not cohort.changes_with_time(name)
        }
        states: dict[str, State] = {}
        for text in parse_formula(self.text).variables.values():
            # A variable fails here if it needs a column that changes with time. The fit reports any other fault.
            with suppress(Exception), np.errstate(all="ignore"):
                evaluate(python_tree(text), steady, states)
        return replace(self, states=states)

    def _variables(self, table: Rows, data: pd.DataFrame, states: dict[str, State]) -> dict[str, Any]:
        """Return the values of each variable that is in a term, by its name."""
        formula = parse_formula(self.text)
        in_terms = {name for term in formula.terms for name in term}
        variables = {}
        for name, text in formula.variables.items():
            # A variable that is only removed is worked out too, so that a slip in its name is seen.
            with _blaming(self.text, table, name):
                values = _checked(evaluate(python_tree(text), dict(data.items()), states), len(data))
            if name in in_terms:
                variables[name] = values
        return variables

    def _data(self, table: Rows) -> pd.DataFrame:
        """Return the columns that the formula names, under its own words, and without levels that no row has."""
        columns = {word: _values(table, name) for word, name in self.columns.items()}
        data = pd.DataFrame(columns, index=range(len(table)))
        for word in data.select_dtypes("category"):
            data[word] = data[word].cat.remove_unused_categories()
        return data

    def terms(self, table: Rows, notes: list[Note]) -> tuple[dict[str, Array], "Formula"]:
        """Return the column of each parameter, and the formula with the levels and knots that it has met.

        Doubtful spellings of levels are added to `notes`.
        """
        from formulaic.errors import DataMismatchWarning

        data = self._data(table)
        for word in data:
            notes += spelling_notes(word, data[word])
        states = deepcopy(self.states)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a term that is not finite is refused later, with its row
            warnings.simplefilter("error", DataMismatchWarning)  # a new level would pass for the first
            variables = self._variables(table, data, states)
            with _blaming(self.text, table):
                spec = self.spec
                if spec is None:
                    spec = _first_spec(parse_formula(self.text), variables)
                # Formulaic takes only the number of rows from the data, and looks each variable up in the context.
                matrix = spec.get_model_matrix(data[[]], context=variables)
        names = list(matrix.model_spec.column_names)
        check_limit("parameters", len(names), "Use strata for categories with many levels.")
        columns = dict(zip(names, matrix.T.toarray(), strict=True))
        return columns, replace(self, spec=matrix.model_spec, states=states)
