"""A baseline formula as its writer means it, where R's habits and Python's differ."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import Array, Expression, InputError, Note, check_limit, listing, parse_expression, warn
from radepi.datasets import Rows, spelling_notes
from radepi.models import split_outside_brackets

_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_TOKEN = re.compile(rf"{_QUOTED}|[\w.]+\s*\(|[\w.]+|\*\*|\s+|.")


def grouping_column(table: Rows, column: str) -> str:
    """The column whose values are the groups of this one: the start of its bands, if it holds means within them."""
    name = table.column_name(column)
    groups = table.categories(name)
    return str(groups.name) if groups.nunique() < table.column(name).nunique() else name


def _conditions_as_numbers(formula: str) -> str:
    """R adds two conditions up to 2, where NumPy gives True."""
    condition = r"(?<![\w.\]])\((?:[^()]|\([^()]*\))*?(?:[<>]|[=!]=)(?:[^()]|\([^()]*\))*\)"
    return re.sub(rf"({condition})(?=\s*[+-]\s*{condition})", r"1*\1", formula)


def _check_comparisons(table: Rows, formula: str) -> None:
    """A label that a column lacks makes a condition never true. Sex is male or female, whatever the file has."""
    value = r"'[^']*'|\"[^\"]*\"|-?\d+(?:\.\d*)?"
    pairs = re.findall(rf"(?<![\w.])([^\W\d]\w*)\s*[=!]=\s*({value})", formula)
    pairs += [pair[::-1] for pair in re.findall(rf"({value})\s*[=!]=\s*([^\W\d]\w*)", formula)]
    for word, items in re.findall(r"(\w+)\.isin\(([^)]*)\)", formula):
        pairs += [(word, item) for item in re.findall(value, items)]
    for word, text in (pair for pair in pairs if table.has(pair[0]) or table.has(pair[0].casefold())):
        column, quoted = table.column(word), text[0] in "'\""
        if pd.api.types.is_numeric_dtype(column):
            wrong, holds = quoted, "numbers, which take no quotes"
        else:
            labels = column.astype("category").cat.categories
            wrong, holds = not quoted or text[1:-1] not in labels, listing(f"'{label}'" for label in labels)
        if wrong:
            raise InputError(f'in the baseline formula, "{word}" is never {text}. It holds {holds}.')


def as_meant(table: Rows, formula: str, notes: list[Note]) -> str:
    """Inside a call, ``^`` becomes a power; Python would take it for exclusive or. ``C(age)`` takes the bands."""
    if "~" in formula.strip().removeprefix("~"):
        raise InputError(f'the baseline formula "{formula}" has a left-hand side. Give only the part after the ~.')
    _check_comparisons(table, formula)
    tokens, in_python, previous = _TOKEN.findall(_conditions_as_numbers(formula)), [False], ""
    for index, token in enumerate(tokens):
        if token.endswith(("(", "{")):
            in_python.append(in_python[-1] or token != "(")
        elif token in (")", "}") and len(in_python) > 1:
            was_call = in_python.pop()
            previous = "a call" if was_call else ")"
            continue
        elif token == "." and not in_python[-1]:
            raise InputError(f'the baseline formula "{formula}" has a ".", which stands for no column here. Name them.')
        elif token in ("^", "**") and in_python[-1]:
            tokens[index] = "**"
        elif token in ("^", "**") and previous != ")":
            text = (
                f'In "{formula}", {token} crosses a term with itself, which adds nothing. For a square write I(x**2).'
            )
            notes.append(warn("no-effect", text))
        previous = token if token.strip() else previous

    def by_bands(match: re.Match[str]) -> str:
        word = match[2]
        if not (table.has(word) or table.has(word.casefold())):
            return match[0]
        column = grouping_column(table, word)
        return match[0] if column == table.column_name(word) else match[1] + column

    return re.sub(r"((?<![\w.])C\(\s*)(\w+)(?=\s*[,)])", by_bands, "".join(tokens))


def formula_words(formula: str) -> dict[str, bool]:
    """Each word that may name a column, and whether it must, being in backticks."""
    words = re.findall(r"(?<![\w.])[^\W\d]\w*(?![\w.]|\s*\(|\s*=[^=])", re.sub(_QUOTED, "", formula))
    return dict.fromkeys(words, False) | dict.fromkeys(re.findall(r"`([^`]+)`", formula), True)


def formula_limits(formula: str) -> list[Expression]:
    """Its comparisons, as far as they are expressions too."""
    found: list[Expression] = []
    opened: list[int] = []
    for at, mark in enumerate(formula):
        if mark in "([":
            opened.append(at)
        elif mark in ")]" and opened:
            for part in split_outside_brackets(formula[opened.pop() + 1 : at], ","):
                with suppress(InputError):
                    found += (
                        []
                        if re.match(r"\w+\s*=[^=]", part)
                        else parse_expression(part.replace("np.", "")).comparisons()
                    )
    return list(dict.fromkeys(found))


def stepped_words(text: str) -> list[str]:
    """Those inside a function that rounds or bins, in a formula or a term."""
    calls = re.findall(r"\b(?:floor|ceil|round|rint|trunc|digitize|searchsorted|sign)\(((?:[^()]|\([^()]*\))*)\)", text)
    return [word for call in (*calls, *re.findall(r"(\w+)\s*//", text)) for word in formula_words(call)]


def formula_columns(table: Rows, formula: str) -> dict[str, str]:
    """Each word of the formula that names a column, with the column's own spelling."""
    return {
        word: table.column_name(word)
        for word, quoted in formula_words(formula).items()
        if quoted or table.has(word) or table.has(word.casefold())
    }


@dataclass(frozen=True, eq=False)
class Formula:
    """Once it has met data, `spec` keeps their levels and knots, so that new rows get the same terms."""

    text: str
    columns: dict[str, str]
    spec: Any = None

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

    def terms(self, table: Rows, notes: list[Note]) -> tuple[dict[str, Array], "Formula"]:
        from formulaic import model_matrix
        from formulaic.errors import DataMismatchWarning

        data = pd.DataFrame(
            {word: table.column(name).array for word, name in self.columns.items()}, index=range(len(table))
        )
        for word in data.select_dtypes("category"):
            data[word] = data[word].cat.remove_unused_categories()
        notes += [each for word in data for each in spelling_notes(word, data[word])]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                warnings.simplefilter("error", DataMismatchWarning)  # a new level would pass for the first
                if self.spec is None:
                    matrix = model_matrix(self.text, data, context={}, na_action="ignore", output="sparse")
                else:
                    matrix = self.spec.get_model_matrix(data, context={})
            names = list(matrix.model_spec.column_names)
        except Exception as error:  # the formula is the caller's Python, and can raise anything
            cause = re.sub(r"(?s)\x1b\[[\d;]*m|\n.*", "", str(error).strip())  # its first line, without colours
            raise InputError(
                f'the baseline formula "{self.text}" fails: {cause} The columns are {listing(table.columns, 60)}.'
            ) from None
        check_limit("parameters", len(names), "Use strata for categories with many levels.")
        return dict(zip(names, matrix.T.toarray(), strict=True)), replace(self, spec=matrix.model_spec)
