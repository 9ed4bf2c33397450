"""A baseline formula as its writer means it, where R's habits and Python's differ."""

import re
import warnings

import pandas as pd

from radepi._core import Array, InputError, Note, check_limit, listing, warn
from radepi.datasets import BANDS, PersonYearTable, spelling_notes

_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_TOKEN = re.compile(rf"{_QUOTED}|[\w.]+\s*\(|[\w.]+|\*\*|\s+|.")


def grouping_column(table: PersonYearTable, column: str) -> str:
    """The column whose values are the groups of this one: the start of its bands, if it holds means within them."""
    name = table.column_name(column)
    groups = table.categories(name)
    return BANDS[name][0] if name in BANDS and groups.nunique() < table.column(name).nunique() else name


def _conditions_as_numbers(formula: str) -> str:
    """R adds two conditions up to 2, where NumPy gives True."""
    condition = r"(?<![\w.\]])\((?:[^()]|\([^()]*\))*?(?:[<>]|[=!]=)(?:[^()]|\([^()]*\))*\)"
    return re.sub(rf"({condition})(?=\s*[+-]\s*{condition})", r"1*\1", formula)


def _check_comparisons(table: PersonYearTable, formula: str) -> None:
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


def as_meant(table: PersonYearTable, formula: str, notes: list[Note]) -> str:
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


def formula_columns(table: PersonYearTable, formula: str) -> dict[str, str]:
    """Each word of the formula that names a column, with the column's own spelling."""
    quoted = re.findall(r"`([^`]+)`", formula)
    words = re.findall(r"(?<![\w.])[^\W\d]\w*(?![\w.]|\s*\(|\s*=[^=])", re.sub(_QUOTED, "", formula))
    return {
        word: table.column_name(word)
        for word in (*quoted, *words)
        if word in quoted or table.has(word) or table.has(word.casefold())
    }


def formula_terms(table: PersonYearTable, formula: str, columns: dict[str, str], notes: list[Note]) -> dict[str, Array]:
    from formulaic import model_matrix

    data = pd.DataFrame({word: table.column(name).array for word, name in columns.items()}, index=range(len(table)))
    for word in data.select_dtypes("category"):
        data[word] = data[word].cat.remove_unused_categories()
    notes += [each for word in data for each in spelling_notes(word, data[word])]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            matrix = model_matrix(formula, data, context={}, na_action="ignore", output="sparse")
        names = list(matrix.model_spec.column_names)
    except Exception as error:  # the formula is the caller's Python, and can raise anything
        cause = re.sub(r"(?s)\x1b\[[\d;]*m|\n.*", "", str(error).strip())  # its first line, without colours
        raise InputError(
            f'the baseline formula "{formula}" fails: {cause} The columns are {listing(table.columns, 60)}.'
        ) from None
    check_limit("parameters", len(names), "Use strata for categories with many levels.")
    return dict(zip(names, matrix.T.toarray(), strict=True))
