"""A baseline formula, with the meaning that it has in R.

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

_PACKAGE = r"\b(?:base|stats|splines|survival|mgcv|rms|Epi)::"
_ROUNDING = ("floor", "ceil", "ceiling", "round", "rint", "trunc", "digitize", "searchsorted", "sign")
_RESERVED = ("TRUE", "FALSE", "NULL", "Inf", "in")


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
    """The column whose values are the groups of this one: the start of its bands, if it holds means within them."""
    name = table.column_name(column)
    groups = table.categories(name)
    return str(groups.name) if groups.nunique() < table.column(name).nunique() else name


def _check_comparisons(table: Rows, formula: str) -> None:
    """A label that a column lacks makes a condition never true. Sex is male or female, whatever the file has."""
    value = r"'[^']*'|\"[^\"]*\"|-?\d+(?:\.\d*)?"
    pairs = re.findall(rf"(?<![\w.])([^\W\d]\w*)\s*[=!]=\s*({value})", formula)
    pairs += [pair[::-1] for pair in re.findall(rf"({value})\s*[=!]=\s*([^\W\d]\w*)", formula)]
    lists = re.findall(r"(?<![\w.])(\w+)(?:\.isin|\s*%in%\s*c)\(([^)]*)\)", formula)
    lists += re.findall(r"(?<![\w.])(\w+)\s*%in%\s*('[^']*'|\"[^\"]*\")", formula)
    for word, items in lists:
        pairs += [(word, item) for item in re.findall(value, items)]
    for word, text in (pair for pair in pairs if table.has(pair[0]) or table.has(pair[0].casefold())):
        column, quoted = table.column(word), text[0] in "'\""
        if pd.api.types.is_numeric_dtype(column) or table.dates(word) is not None:
            wrong, holds = quoted, "numbers, which take no quotes"
        else:
            labels = column.astype("category").cat.categories
            wrong, holds = not quoted or text[1:-1] not in labels, listing(f"'{label}'" for label in labels)
        if wrong:
            raise InputError(f'in the baseline formula, "{word}" is never {text}. It holds {holds}.')


def _with_bands(table: Rows, formula: str) -> str:
    """Return the formula with the bands of a column in place of its means, wherever it is made into categories."""

    def by_bands(match: re.Match[str]) -> str:
        before, word = match.groups()
        if not (table.has(word) or table.has(word.casefold())):
            return match[0]
        column = grouping_column(table, word)
        return match[0] if column == table.column_name(word) else before + column

    def each_by_bands(match: re.Match[str]) -> str:
        pieces = split_pieces(match[1])
        edges = [",", *pieces, ","]
        for at, piece in enumerate(pieces):
            if edges[at] == edges[at + 2] == ",":  # a whole argument
                pieces[at] = re.sub(r"^()(\w+)$", by_bands, piece)
        return f"interaction({' '.join(pieces).replace(' ,', ',')})"

    formula = re.sub(r"((?<![\w.])(?:C|factor|as\.factor)\(\s*(?:x\s*=\s*)?)(\w+)(?=\s*[,)])", by_bands, formula)
    return re.sub(r"(?<![\w.])interaction\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\)", each_by_bands, formula)


def _nodes(formula: str) -> Iterator[ast.AST]:
    """Yield every part of every variable of the formula."""
    for text in parse_formula(re.sub(_PACKAGE, "", formula)).variables.values():
        yield from ast.walk(python_tree(text))


def _cuts(formula: str) -> Iterator[tuple[str, list[float] | None]]:
    """Yield what each cut() divides, and its finite breaks. They are None if they depend on the rows."""
    for node in _nodes(formula):
        if not (isinstance(node, ast.Call) and ast.unparse(node.func) == "cut"):
            continue
        given = dict(zip(("x", "breaks"), node.args, strict=False))
        given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
        if "x" not in given or "breaks" not in given:
            continue
        try:
            breaks = np.asarray(evaluate(given["breaks"], {}, {}), float)
        except Exception:  # they name a column, or have a fault that the fit will report
            breaks = np.array([])
        yield ast.unparse(given["x"]), breaks[np.isfinite(breaks)].tolist() if breaks.size > 1 else None


def _inexact_cuts(table: Rows, formula: str) -> Iterator[Note]:
    """Yield a warning for each banded column that is cut where the rows decide, and so not at the edges of bands."""
    for divided, breaks in _cuts(formula):
        for word in formula_words(divided) if breaks is None else ():
            if all(map(table.has, band_columns(column_key(word)))):
                text = f"Where {word} is cut, rows go by their means, and a band may straddle a break."
                yield warn("inexact-cut", text, "Give the edges of bands as the breaks, in c().")


def as_meant(table: Rows, formula: str, notes: list[Note]) -> str:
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
    """Each word that may name a column, and whether it must, being in backticks."""
    text = re.sub(f"{QUOTED}|{_PACKAGE}", "", formula)
    # A word that is neither a function nor the name of an argument, or else one whose method is called.
    found = re.finditer(r"(?<![\w.])[^\W\d](?:[\w.]*(?![\w.]|\s*\(|\s*=[^=])|\w*(?=\.[\w.]+\())", text)
    words = [match[0] for match in found if match[0] not in _RESERVED]
    return dict.fromkeys(words, False) | dict.fromkeys(re.findall(r"`([^`]+)`", formula), True)


def formula_limits(formula: str) -> list[Expression]:
    """Return its comparisons and the breaks of its cuts, as far as they are expressions too."""
    texts = [ast.unparse(node) for node in _nodes(formula) if isinstance(node, ast.Compare)]
    texts += [f"({divided}) < {edge!r}" for divided, breaks in _cuts(formula) for edge in breaks or ()]
    limits: list[Expression] = []
    for text in texts:
        with suppress(InputError):
            limits += parse_expression(text.replace("np.", "")).comparisons()
    return list(dict.fromkeys(limits))


def _rounded(formula: str) -> Iterator[tuple[str, Expression | None]]:
    """Yield the text of each part that is rounded or binned; and the same as an expression, if it is a floor."""
    for node in _nodes(formula):
        is_call = isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in _ROUNDING
        is_whole_division = isinstance(node, ast.BinOp) and isinstance(node.op, ast.FloorDiv)
        if is_call or is_whole_division:
            text, floor = ast.unparse(node), None
            with suppress(InputError):  # expressions have no other way to round
                floor = parse_expression(text.replace("np.", ""))
            yield text, floor


def formula_floors(formula: str) -> list[Expression]:
    """Return its floors, as far as they are expressions too."""
    return [floor for _, floor in _rounded(formula) if floor is not None]


def otherwise_rounded(formula: str) -> list[str]:
    """Return the words inside any other function that rounds or bins."""
    words = [word for text, floor in _rounded(formula) if floor is None for word in formula_words(text)]
    return list(dict.fromkeys(words))


def formula_columns(table: Rows, formula: str) -> dict[str, str]:
    """Each word of the formula that names a column, with the column's own spelling."""
    return {
        word: table.column_name(word)
        for word, quoted in formula_words(formula).items()
        if quoted or table.has(word) or table.has(word.casefold()) or ("." in word and table.has(column_key(word)))
    }


def _values(table: Rows, column: str) -> Any:
    """Return a column as a formula takes it. Dates are decimal years, as in any expression."""
    years = table.dates(column)
    return table.column(column).array if years is None else years


def _are_categories(values: Any) -> bool:
    if hasattr(values, "__formulaic_metadata__"):
        return bool(values.__formulaic_metadata__.kind.value == "categorical")
    return isinstance(values, pd.Series) and values.dtype.kind == "O"


def _checked(values: Any, size: int) -> Any:
    """Return a variable's values, if there is one for each row. A level that no row has is dropped, as in R."""
    if isinstance(values, dict):  # the columns of a spline
        return values
    if np.shape(values)[:1] != (size,):
        raise InputError("it does not have a value for each row. A condition goes inside I(), as in I(x %in% c(1, 2)).")
    if _are_categories(values) and pd.Series(getattr(values, "__wrapped__", values)).hasnans:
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
    terms = [Term([Factor(name, eval_method="lookup") for name in term]) for term in formula.terms]
    if formula.has_intercept:
        terms.insert(0, Term([Factor("1", eval_method="literal")]))
    return ModelSpec.from_spec(terms, na_action="ignore", output="sparse")


@dataclass(frozen=True, eq=False)
class Formula:
    """Once it has met data, `spec` and `states` keep their levels and knots, so that new rows get the same terms."""

    text: str
    columns: dict[str, str]
    spec: Any = None
    states: dict[str, State] = field(default_factory=dict)

    def check_row_by_row(self, fitted: Rows) -> None:
        """A formula that takes a mean of its own would take that of the new rows."""
        frame = fitted.to_frame(list(dict.fromkeys(self.columns.values()))).reset_index(drop=True)
        numeric = frame.select_dtypes("number")
        rows = np.unique([0, *numeric.idxmin(), *numeric.idxmax()])
        whole = np.array(list(self.terms(fitted, [])[0].values()))[:, rows]
        alone = np.hstack([list(self.terms(Rows(frame.iloc[[row]]), [])[0].values()) for row in rows])
        if not np.allclose(whole, alone, rtol=1e-9, atol=1e-12):
            raise InputError(
                f'in the baseline formula "{self.text}" a row\'s value depends on the other rows, so new rows have no '
                "rate. Fit it with numbers in place of means and medians, or with center() or scale()."
            )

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

    def terms(self, table: Rows, notes: list[Note]) -> tuple[dict[str, Array], "Formula"]:
        """Return the column of each parameter, and the formula with the levels and knots that it has met."""
        from formulaic.errors import DataMismatchWarning

        data = pd.DataFrame(
            {word: _values(table, name) for word, name in self.columns.items()}, index=range(len(table))
        )
        for word in data.select_dtypes("category"):
            data[word] = data[word].cat.remove_unused_categories()
        notes += [each for word in data for each in spelling_notes(word, data[word])]
        states = deepcopy(self.states)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            warnings.simplefilter("error", DataMismatchWarning)  # a new level would pass for the first
            variables = self._variables(table, data, states)
            with _blaming(self.text, table):
                spec = _first_spec(parse_formula(self.text), variables) if self.spec is None else self.spec
                matrix = spec.get_model_matrix(data[[]], context=variables)
        names = list(matrix.model_spec.column_names)
        check_limit("parameters", len(names), "Use strata for categories with many levels.")
        columns = dict(zip(names, matrix.T.toarray(), strict=True))
        return columns, replace(self, spec=matrix.model_spec, states=states)
