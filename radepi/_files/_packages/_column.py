"""One column of a statistical package's file, with all that the file declares about it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import Array, Note, level_text, listing, note, quietly, warn
from radepi._files._file import Typed

_UNKNOWN = r"unknown|missing|refused|don.t know|not (known|stated|available|applicable|recorded|measured)"
_MOST_SECONDS = 1e13  # from the epoch; this is far outside any real date, and still inside numpy's
SECONDS_A_DAY = 86_400


@dataclass
class Column:
    """`values` are blank wherever the file says that they are missing. `missing_codes` has what stood there.

    `labels` are for its codes, and `order` has the levels of a factor. A column with a `problem` has no values.
    """

    values: pd.Series
    labels: Mapping[Any, str] = field(default_factory=dict)
    missing_codes: pd.Series | None = None
    description: str = ""
    unit: str = ""
    order: Sequence[str] = ()
    problem: str | None = None
    remark: str | None = None


def dates(counts: Array, seconds_each: float, epoch: str) -> pd.Series:
    """Return the dates that a package stores as a count of days, seconds or milliseconds since its epoch."""
    seconds = np.clip(np.asarray(counts, float) * seconds_each, -_MOST_SECONDS, _MOST_SECONDS)
    is_blank = np.isnan(seconds)
    times = np.datetime64(epoch, "s") + np.floor(np.where(is_blank, 0, seconds) + 1e-3).astype("timedelta64[s]")
    return pd.Series(np.where(is_blank, np.datetime64("NaT", "s"), times))


def plain_numbers(values: pd.Series) -> pd.Series:
    """Return numbers without the types that can hold a blank, and single precision without its false digits."""
    if values.dtype == np.float32:  # so that a stored 0.1 is 0.1, and not 0.10000000149
        return values.astype(str).astype(float)
    if pd.api.types.is_numeric_dtype(values) and (values.dtype.kind == "b" or not isinstance(values.dtype, np.dtype)):
        is_whole = values.dtype.kind in "iu" and not values.hasnans
        return pd.Series(values.to_numpy(np.int64) if is_whole else values.to_numpy(float, na_value=np.nan))
    return values


@quietly()  # the warnings about a column are issued once it is known how it is used
def as_table(columns: Mapping[str, Column], source: str) -> Typed:
    """Return the columns as one table, whose rows are numbered from 1. `source` is the name of the file."""
    length = max(len(column.values) for column in columns.values())
    table, shown = Typed(pd.DataFrame()), {}
    for name, column in columns.items():
        table.descriptions |= {name: column.description} if column.description else {}
        if unit := column.unit or _unit_in(column.description):
            table.units[name] = unit
        if column.problem or len(column.values) != length:
            table.problems[name] = f'{source}: "{name}" {column.problem or "is of another length than the rest"}.'
            shown[name] = pd.Series(np.full(length, np.nan))
            continue
        table.orders |= {name: tuple(column.order)} if column.order else {}
        table.remarks[name] = [note("value-labels", f'"{name}" in {source} {column.remark}.')] if column.remark else []
        shown[name] = _with_labels(table, name, column, source)
    index = pd.RangeIndex(1, length + 1)
    table.frame = pd.DataFrame(shown).set_axis(index)
    for codes in (*table.codes.values(), *table.raw.values()):
        codes.index = index
    return table


def _unit_in(description: str) -> str:
    """A description often ends in its unit, as in "Colon dose (mGy)". A longer text in brackets is a remark."""
    found = re.search(r"[(\[]([^()\[\]=,]{1,20})[)\]]\s*$", description)
    return found[1] if found and len(found[1].split()) < 4 else ""


def _with_labels(table: Typed, name: str, column: Column, source: str) -> pd.Series:
    """Return a column's labels if every code has one, and otherwise its values. The codes are kept in the table."""
    values, labels, remarks = column.values, column.labels, table.remarks[name]
    if column.missing_codes is not None and column.missing_codes.notna().any():
        table.raw[name] = values.astype(object).where(column.missing_codes.isna(), column.missing_codes)
        text = f'In "{name}", {column.missing_codes.count():,} values that {source} declares missing are blank.'
        remarks.append(note("value-labels", text))
    if not labels:
        return values
    table.labels[name] = {level_text(code): label for code, label in labels.items()}
    present = set(values.dropna().unique().tolist())
    if present <= labels.keys():
        table.codes[name] = values.copy()
        return values.map(labels)
    # A measurement may have labels for a few codes, such as 999 for unknown. Those are no measurements.
    unknown = [code for code in present if re.search(f"(?i){_UNKNOWN}|^n/?a$", str(labels.get(code, "")))]
    if unknown:
        table.raw.setdefault(name, values.copy())
        remarks.append(_blanked(name, {code: labels[code] for code in unknown}, source))
    if others := sorted((present & labels.keys()) - set(unknown)):
        words = listing((f'{level_text(code)} ("{labels[code]}")' for code in others), 4)
        text = f'In "{name}" of {source} only {words} have labels, so its codes are used.'
        remarks.append(warn("labels-partial", text, "If such a code is no real value, declare it missing."))
    return values.mask(values.isin(unknown))


def _blanked(name: str, labels: Mapping[Any, str], source: str) -> Note:
    words = listing(f'{level_text(code)} ("{label}")' for code, label in labels.items())
    text = f'In "{name}" of {source}, {words} is read as blank.'
    if all(re.fullmatch(f"(?i){_UNKNOWN}|n/?a", label.strip()) for label in labels.values()):
        return note("value-labels", text)
    return warn("guessed", f"{text} That is a guess, from a word in its label. If it is a real value, drop the label.")
