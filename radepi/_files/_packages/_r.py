"""The columns of a data frame in one of R's files, each by its own class. Nothing else in the file is converted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
import pandas as pd

from radepi._core import DAYS_A_YEAR, Array, InputError, argument, no_effect
from radepi._files._file import File, only
from radepi._files._packages._column import SECONDS_A_DAY, Column, dates

_ATOMIC = ("LGL", "INT", "REAL", "STR")
# A column of any of these classes holds its values as they are.
_PLAIN = {
    "numeric",
    "double",
    "integer",
    "character",
    "logical",
    "AsIs",
    "labelled",
    "haven_labelled",
    "units",
    "cal.yr",
}
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": SECONDS_A_DAY, "weeks": 7 * SECONDS_A_DAY}


def _resolved(stored: Any) -> Any:
    return stored.referenced_object if stored.info.type.name == "REF" else stored


def _pairs(stored: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and the members of a chain of pairs, which is how R stores attributes and a workspace."""
    while stored is not None and stored.info.type.name == "LIST":
        yield _resolved(stored.tag).value.value.decode(errors="replace"), _resolved(stored.value[0])
        stored = stored.value[1]


@dataclass(frozen=True)
class _Object:
    """One of R's objects, as it was parsed."""

    stored: Any
    encoding: str

    @property
    def type(self) -> str:
        return str(self.stored.info.type.name)

    def attribute(self, name: str) -> _Object | None:
        return next((replace(self, stored=each) for own, each in _pairs(self.stored.attributes) if own == name), None)

    def texts_of(self, name: str) -> list[str]:
        attribute = self.attribute(name)
        return [text or "" for text in attribute.values()] if attribute and attribute.type == "STR" else []

    def members(self) -> dict[str, _Object]:
        names = self.texts_of("names")
        unique = [
            name if name not in names[:place] else f"{name}#{names[:place].count(name) + 1}"
            for place, name in enumerate(names)
        ]
        return {
            name: replace(self, stored=_resolved(each)) for name, each in zip(unique, self.stored.value, strict=True)
        }

    def values(self) -> Array:
        """Return an atomic vector. NA is None among texts, and NaN among numbers."""
        from rdata.conversion import convert_char

        if self.type == "STR":
            texts = (convert_char(_resolved(each), default_encoding=self.encoding) for each in self.stored.value)
            return np.array(list(texts), object)
        if np.ma.is_masked(self.stored.value) or self.type == "LGL":
            return np.asarray(np.ma.filled(np.ma.asarray(self.stored.value).astype(float), np.nan))
        return np.asarray(self.stored.value, np.int64 if self.type == "INT" else float)


def r_columns(stream: IO[bytes], file: File, check_size: Callable[[int, int], None]) -> dict[str, Column]:
    from rdata import parser

    def with_check(expand: Any) -> Any:
        """R stores 1:n as its ends, and so a few bytes can stand for any length."""

        def checked(state: Any) -> Any:
            check_size(int(state.value[0]), 1)
            return expand(state)

        return checked

    compact = {
        name: with_check(each) if name.startswith(b"compact") else each
        for name, each in parser.DEFAULT_ALTREP_MAP.items()
    }
    parsed = parser.parse_data(stream.read(), altrep_constructor_dict=compact)
    whole = _Object(parsed.object, file.encoding or parsed.extra.encoding or "utf-8")
    return {name: _column(member) for name, member in _data_frame(whole, file).members().items()}


def _is_data_frame(candidate: _Object) -> bool:
    return candidate.type == "VEC" and "data.frame" in candidate.texts_of("class")


def _data_frame(whole: _Object, file: File) -> _Object:
    if _is_data_frame(whole):
        if file.sheet is not None:
            no_effect(argument("sheet", of="File"), f"{file} holds one table")
        return whole
    members = {name: replace(whole, stored=each) for name, each in _pairs(whole.stored)}
    members |= whole.members() if whole.type == "VEC" and whole.texts_of("names") else {}
    if not (names := [name for name, member in members.items() if _is_data_frame(member)]):
        raise InputError(f"{file}: holds no data frame. Save as.data.frame() of it.")
    return members[only("table", names, file)]


def _unreadable(problem: str) -> Column:
    return Column(pd.Series([], dtype=float), problem=f"{problem}. Save it as plain numbers, texts or dates")


def _column(vector: _Object) -> Column:
    classes, shape = vector.texts_of("class"), vector.attribute("dim")
    if vector.type not in _ATOMIC or (shape is not None and np.prod(shape.values()[1:]) != 1):
        kind = f"of the class {classes[0]}" if classes else "a list or a matrix"
        return _unreadable(f"is {kind}, and does not have one plain value in each row")
    column, values = Column(pd.Series(vector.values())), vector.values()
    if "factor" in classes:
        column.order = vector.texts_of("levels")
        levels = np.array([*column.order, None], object)
        column.values = pd.Series(levels[np.nan_to_num(values, nan=0).astype(int) - 1], dtype=object)
    elif "Date" in classes:
        column.values = dates(values, SECONDS_A_DAY, "1970-01-01")
    elif "POSIXct" in classes:
        column.values = dates(values, 1, "1970-01-01")
        # R counts the seconds from midnight in Greenwich, but shows them in the column's own zone.
        if zone := next(iter(vector.texts_of("tzone")), ""):
            column.values = column.values.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    elif "difftime" in classes:
        unit = vector.texts_of("units")[0]
        column.values = pd.Series(values * _SECONDS[unit] / SECONDS_A_DAY / DAYS_A_YEAR)
        column.unit, column.remark = "years", f"is a time in {unit}, and was converted to years"
    elif "integer64" in classes:
        column.values = _from_integer64(values)
    elif classes and not _PLAIN.intersection(classes):
        return _unreadable(f"is of the class {classes[0]}, which radepi cannot convert")
    else:
        column = _with_haven_labels(vector, column)
    column.description = next(iter(vector.texts_of("label")), "")
    column.unit = column.unit or _declared_unit(vector)
    return column


def _from_integer64(doubles: Array) -> pd.Series:
    """The package bit64 keeps each integer in the bits of a double, and the least of them is its NA."""
    integers = np.ascontiguousarray(doubles, float).view(np.int64)
    is_blank = integers == np.iinfo(np.int64).min
    if not is_blank.any():
        return pd.Series(integers)
    is_too_long = np.abs(integers[~is_blank]).max(initial=0) > 2**53  # for a float, as an id may be
    return (
        pd.Series(integers.astype(str), dtype=object).mask(is_blank)
        if is_too_long
        else pd.Series(integers).mask(is_blank)
    )


def _tags(values: Array) -> Array:
    """Return Stata's .a to .z, which haven keeps as a letter in the bits of an NA. Elsewhere the result is None."""
    tags = np.full(len(values), None, object)
    if values.dtype == float:
        letters = (np.ascontiguousarray(values).view(np.uint64) >> np.uint64(32)) & np.uint64(0xFF)
        is_tagged = np.isnan(values) & (letters >= ord("a")) & (letters <= ord("z"))
        tags[is_tagged] = [f".{chr(letter)}" for letter in letters[is_tagged].tolist()]
    return tags


def _with_haven_labels(vector: _Object, column: Column) -> Column:
    values = vector.values()
    missing_codes = pd.Series(_tags(values), dtype=object)
    is_missing = np.zeros(len(values), bool)
    if declared := vector.attribute("na_values"):  # SPSS's own missing values
        is_missing |= np.isin(values, declared.values())
    if declared := vector.attribute("na_range"):
        is_missing |= column.values.between(*declared.values()).to_numpy()
    missing_codes[is_missing] = values[is_missing]
    labels = {}
    if (codes := vector.attribute("labels")) and codes.type in _ATOMIC:
        own = (tag or code for tag, code in zip(_tags(codes.values()), codes.values().tolist(), strict=True))
        labels = dict(zip(own, codes.texts_of("names"), strict=False))
    return replace(column, values=column.values.mask(is_missing), labels=labels, missing_codes=missing_codes)


def _declared_unit(vector: _Object) -> str:
    """Hmisc has the unit as a text. The package units has the parts above and below the line."""
    units = vector.attribute("units")
    if units is None or units.type != "VEC":
        return next(iter(vector.texts_of("units")), "")
    above, below = (".".join(units.members()[part].values()) for part in ("numerator", "denominator"))
    return f"{above}/{below}" if below else above
