"""Giving a published table a row for each age, sex and period, and a column for each quantity."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import InputError, argument, listing, note
from radepi._files import key, period_of
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._roles import quantity_role
from radepi.datasets._readers._words import SEX_OF_WORD

_INDICATORS = r"indicators?(_code|_name)?|gho|indic_\w+|variable|element|statistics?|function|measure"
_VALUES = ("value", "obs_value", "numeric", "factvaluenumeric", "val")
_OF_A_LEVEL = ("sex", "gender", "geschlecht", "sexe", "sexo", "year", "years", "period", "jahr", "age")


class _Column(NamedTuple):
    """What a column's headings say of whose numbers it holds, and the words that are left."""

    sex: str | None
    period: str | None
    name: str


def _sex_of(label: str) -> str | None:
    """M(x) and T(x) are a life table's functions."""
    return SEX_OF_WORD.get(key(label) if len(key(label)) > 1 else label.casefold())


def _sex_within(name: str) -> tuple[str | None, str]:
    """As in "Male deaths" or rate_f."""
    for word in sorted(re.finditer(r"[^\W_]+", name), key=lambda word: SEX_OF_WORD.get(word[0].casefold()) == "both"):
        if sex := SEX_OF_WORD.get(word[0].casefold()):
            rest = re.sub(r"\(\s*\)|(?i:\bsexes\b)", "", f"{name[: word.start()]} {name[word.end() :]}")
            return sex, " ".join(rest.strip(" _-:,.").split())
    return None, name


def _parsed(sheet: DataSheet, column: str, *, sexes: bool, periods: bool) -> _Column:
    name = re.sub(r"#\d+$", "", column)
    labels = [*sheet.headings.get(column, ()), name]
    found = [sex for label in labels if sexes and (sex := _sex_of(label))]
    sex = next((each for each in found if each != "both"), next(iter(found), None))
    period = next(filter(None, map(period_of, labels)), None) if periods else None
    if (sex and _sex_of(name) == sex) or (period and period_of(name)):
        rest = [each for each in labels if key(each) not in (*SEX_OF_WORD, *_OF_A_LEVEL) and not period_of(each)]
        name = next((each for each in reversed(rest) if quantity_role(each)), "")
    return _Column(sex, period, name)


def _unnamed(sheet: DataSheet) -> str:
    """The quantity in columns that are headed only by a sex or a year. A rate still needs its unit stated."""
    titled = [role for line in sheet.title.split("\n") if (role := quantity_role(line))]
    return {"qx": "qx", "nqx": "nqx", "mx": "mx", "population": "population"}.get(next(iter(titled), ""), "rate")


def unstack(sheet: DataSheet, asked: Collection[str | None], *, sexes: bool, periods: bool) -> None:
    """The columns of each sex, or of each period, go under one another, unless one is `asked` for."""
    parsed = {column: _parsed(sheet, column, sexes=sexes, periods=periods) for column in sheet.cells.columns}
    found = {each.sex for each in parsed.values()} & {"male", "female"}
    # A letter alone is a sex only beside the other's.
    if sexes and len(found) < 2 and not any(each.sex in found and len(column) > 1 for column, each in parsed.items()):
        within = {column: _sex_within(each.name) for column, each in parsed.items()}
        paired = {rest for sex, rest in within.values() if sex == "male" and ("female", rest) in within.values()}
        parsed = {
            column: each._replace(sex=within[column][0], name=within[column][1])
            if within[column][1] in paired
            else each._replace(sex=None)
            for column, each in parsed.items()
        }
    if len({each.period for each in parsed.values()} - {None}) < 2:
        parsed = {column: each._replace(period=None) for column, each in parsed.items()}
    stacked = {column: each for column, each in parsed.items() if each.sex or each.period}
    # The ages under the first sex's heading are those of the others too.
    first = sheet.cells.columns[0]
    if first in stacked and sum(each.name == stacked[first].name for each in stacked.values()) == 1:
        del stacked[first]
    if not stacked or any(
        key(column) == key(name) and each.name != column
        for column, each in stacked.items()
        for name in filter(None, asked)
    ):
        return
    parts: dict[tuple[str | None, str | None], dict[str, pd.Series]] = {}
    for column, each in stacked.items():
        own, name = parts.setdefault(each[:2], {}), each.name or _unnamed(sheet)
        if name in own:
            raise InputError(
                f'{sheet.source}: two columns are both "{name}" of {listing(filter(None, each[:2]))}. Keep one.'
            )
        own[name] = sheet.cells[column]
        sheet.units[name] = " ".join([*sheet.headings.get(column, ())[:-1], sheet.units.get(column, "")]).strip()
    common = sheet.cells.drop(columns=list(stacked))
    sheet.cells = pd.concat(
        common.assign(**own, **{role: label for role, label in zip(("sex", "year"), whose, strict=True) if label})
        for whose, own in parts.items()
    )
    sheet.total = {}
    whose = listing(dict.fromkeys(label for pair in parts for label in pair if label), 6)
    sheet.notes.append(note("reshaped", f"The columns of {sheet.name} are read as those of {whose}."))


def with_sections(sheet: DataSheet, *, sexes: bool, periods: bool) -> None:
    """A year or a sex that stands alone in a row becomes a column."""
    if sheet.sections is None:
        return
    kinds = {"year": sheet.sections.map(period_of), "sex": sheet.sections.map(lambda word: SEX_OF_WORD.get(key(word)))}
    for (role, labels), wanted in zip(kinds.items(), (periods, sexes), strict=True):
        if (labels := labels.dropna()).empty:
            continue
        above = np.searchsorted(labels.index, sheet.cells.index) - 1
        first = sheet.sex_in_title() if role == "sex" else None
        if not wanted or ((above < 0).any() and not first):
            raise InputError(
                f'{sheet.source}, line {labels.index[0]}: "{labels.iloc[0]}" stands alone. Fill in its row, or give '
                f"every row its {role} in one way."
            )
        sheet.cells = sheet.cells.assign(**{role: np.where(above < 0, first, labels.to_numpy(object)[above])})
        sheet.notes.append(
            note("reshaped", f"In {sheet.name}, each {role} that stands alone holds for the rows below it.")
        )


def spread(sheet: DataSheet) -> None:
    """One column names the quantity and another holds its value, as in WHO's and Eurostat's tables."""
    cells = sheet.cells
    value = next((name for wanted in _VALUES for name in cells.columns if key(name) == wanted), None)
    names = (name for name in cells.columns if re.fullmatch(_INDICATORS, key(name)) and value)
    column = next((name for name in names if any(map(quantity_role, sheet.distinct(name)[1]))), None)
    if column is None:
        return
    groups = {label: rows for label, rows in cells.groupby(column, sort=False) if quantity_role(str(label))}
    first = next(iter(groups.values()))
    # What tells the rows apart has the same labels under each quantity, unlike a value's text or its limits.
    keys = [
        name
        for name in cells.columns
        if name not in (column, value) and first[name].nunique() == cells[name].nunique() < len(first) + 1
    ]
    keys = [name for name in keys if len(groups) > 1 or not re.search("value|low|high", key(name))]
    merged = first[keys].assign(line=first.index)
    for label, rows in groups.items():
        if not keys or rows.duplicated(keys).any():
            raise InputError(
                f'{sheet.source}: "{label}" stands twice for one age, sex and year. Choose its rows with '
                f"{argument('rows', of='File')}."
            )
        merged = merged.merge(rows[keys].assign(**{str(label): rows[value]}), on=keys, how="left")
    sheet.cells = merged.set_index("line").rename_axis(None)
    sheet.notes.append(note("reshaped", f'In {sheet.name}, "{value}" is read as {listing(groups, 6)}, by "{column}".'))
