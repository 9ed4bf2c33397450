"""Giving a published table a row for each age, sex and period, and a column for each quantity."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import InputError, argument, level_text, listing, note, warn
from radepi._files import as_written, key, period_of
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._roles import quantity_role
from radepi.datasets._readers._words import SEX_OF_WORD, sex_in_prose, stated_per
from radepi.models import known_cause

_INDICATORS = (
    r"indicators?(_code|_name)?|gho|indic_\w+|variable|element|statistics?|function|funciones|(measure|metric)(_name)?|"
    r"characteristics"
)
_VALUES = ("value", "obs_value", "numeric", "factvaluenumeric", "val", "total")
_SCALE = re.compile("scalar_factor|unit_mult")
_OF_A_LEVEL = ("sex", "gender", "geschlecht", "sexe", "sexo", "year", "years", "period", "jahr", "age")


class _Column(NamedTuple):
    """What a column's headings say of whose numbers it holds, and the words that are left."""

    sex: str | None
    period: str | None
    name: str
    others: str  # the headings that are none of these, such as "Urban"


def _sex_of(label: str) -> str | None:
    """M(x) and T(x) are a life table's functions."""
    label = re.sub(r"(?i)^sexe? (?=\w\w)", "", label)
    return SEX_OF_WORD.get(key(label) if len(key(label)) > 1 else label.casefold())


def _sex_within(name: str) -> tuple[str | None, str]:
    """As in "Male deaths" or rate_f."""
    for word in sorted(re.finditer(r"[^\W_]+", name), key=lambda word: SEX_OF_WORD.get(word[0].casefold()) == "both"):
        if sex := SEX_OF_WORD.get(word[0].casefold()):
            rest = re.sub(r"\(\s*\)|(?i:\bsexes\b)", "", f"{name[: word.start()]} {name[word.end() :]}")
            return sex, " ".join(rest.strip(" _-:,.").split())
    return None, name


def _periods_within(parsed: dict[str, _Column]) -> dict[str, _Column]:
    """As in "Deaths 2018" beside "Deaths 2019"."""
    found = {}
    for column, each in parsed.items():
        match = re.fullmatch(r"(.*\D)[ _,]+((?:19|20)\d\d(?:-\d+)?)|((?:19|20)\d\d(?:-\d+)?)[ _,]+(\D.*)", each.name)
        if match and quantity_role(name := (match[1] or match[4]).strip(" _,")):
            found[column] = each._replace(period=match[2] or match[3], name=name)
    return parsed | found if len({each.period for each in found.values()}) > 1 else parsed


def _parsed(sheet: DataSheet, column: str, *, sexes: bool, periods: bool) -> _Column:
    name = as_written(column)
    labels = [*sheet.headings.get(column, ()), name]
    found = [sex for label in labels if sexes and (sex := _sex_of(label))]
    sex = next((each for each in found if each != "both"), next(iter(found), None))
    period = next(filter(None, map(period_of, labels)), None) if periods else None
    if (sex and _sex_of(name) == sex) or (period and period_of(name)):
        rest = [each for each in labels if key(each) not in (*SEX_OF_WORD, *_OF_A_LEVEL) and not period_of(each)]
        name = next((each for each in reversed(rest) if quantity_role(each)), "")
    above = [
        each for each in labels[:-1] if not (_sex_of(each) in ("male", "female") or period_of(each) or each == name)
    ]
    return _Column(sex, period, name, " ".join(above))


def _indicator(sheet: DataSheet) -> str | None:
    """The column that names most quantities."""
    counts = {
        name: sum(bool(quantity_role(label)) for label in sheet.distinct(name)[1][:200])
        for name in sheet.cells.columns
        if re.fullmatch(_INDICATORS, key(name))
    }
    return max((name for name in counts if counts[name]), key=counts.__getitem__, default=None)


def _unnamed(sheet: DataSheet) -> str:
    """The quantity in columns that are headed only by a sex or a year. A rate still needs its unit stated."""
    if _indicator(sheet):
        return "value"
    titled = [role for line in sheet.title.split("\n") if (role := quantity_role(line))]
    titled = [role for role in titled if role != "population" or not stated_per(sheet.title)]
    return {"qx": "qx", "nqx": "nqx", "mx": "mx", "population": "population"}.get(next(iter(titled), ""), "rate")


def _shared(
    sheet: DataSheet, common: pd.DataFrame, parts: dict[tuple[str | None, ...], dict[str, pd.Series]]
) -> pd.DataFrame:
    """One population beside the cases of each sex is that of neither."""
    roles = {quantity_role(name) for own in parts.values() for name in own}
    people = [name for name in common if quantity_role(name) == "population"]
    if not people or "cases" not in roles or len(parts) < 2:
        return common
    if len({whose[0] for whose in parts}) == 1:
        text = f'The one column "{people[0]}" of {sheet.name} serves for the cases of each period or group.'
        sheet.notes.append(warn("stand-in", text))
        return common
    if "rate" not in roles:
        raise InputError(f'{sheet.source}: the cases are by sex, and "{people[0]}" is not. Add that of each sex.')
    sheet.notes.append(note("left-out", f'"{people[0]}" in {sheet.name} is not by sex, and is not used.'))
    return common.drop(columns=people)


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
    if periods and not any(each.period for each in parsed.values()):
        parsed = _periods_within(parsed)
    is_headed = any(each.period and period_of(column) for column, each in parsed.items())
    if len({each.period for each in parsed.values()} - {None}) < 2 and not is_headed:
        parsed = {column: each._replace(period=None) for column, each in parsed.items()}
    stacked = {column: each for column, each in parsed.items() if each.sex or each.period}
    if not stacked and any("#" in column for column in parsed):  # the same columns under several headings
        stacked = {column: each for column, each in parsed.items() if each.others}
        stacked = stacked if len({(each.name, each.others) for each in stacked.values()}) == len(stacked) else {}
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
    parts: dict[tuple[str | None, ...], dict[str, pd.Series]] = {}
    grouped = len({each[:3] for each in stacked.values()}) < len(stacked) and all(
        each.others for each in stacked.values()
    )
    for column, each in stacked.items():
        own = parts.setdefault((each.sex, each.period, each.others if grouped else None), {})
        name = each.name or _unnamed(sheet)
        if name in own:
            raise InputError(
                f'{sheet.source}: two columns are both "{name}" of {listing(filter(None, each[:2]))}. Keep one.'
            )
        own[name] = sheet.cells[column]
        sheet.units[name] = " ".join([*sheet.headings.get(column, ())[:-1], sheet.units.get(column, "")]).strip()
    common = _shared(sheet, sheet.cells.drop(columns=list(stacked)), parts)
    sheet.cells = pd.concat(
        common.assign(
            **own, **{role: label for role, label in zip(("sex", "year", "group"), whose, strict=True) if label}
        )
        for whose, own in parts.items()
    )
    sheet.total = {}
    whose = listing(dict.fromkeys(label for pair in parts for label in pair if label), 6)
    sheet.notes.append(note("reshaped", f"The columns of {sheet.name} are read as those of {whose}."))


def _headings_within(sheet: DataSheet) -> pd.Series:
    """The lines of prose that have rows below them, as where one table follows another."""
    found = pd.Series(
        {line: text for line, text in sheet.remarks.items() if line < sheet.cells.index[-1]}, dtype=object
    )
    for line, text in found.items():
        if stated_per(sheet.title) and stated_per(text) - stated_per(sheet.title):
            raise InputError(
                f'{sheet.source}, line {line}: "{text}" opens a table in another unit. Give each its own file.'
            )
    return found


def unfold(sheet: DataSheet) -> None:
    """To fit a page, the later ages may stand in a second set of the same columns."""
    cells, age = sheet.cells.dropna(axis=1, how="all"), sheet.roles.get("age") or next(iter(sheet.cells))
    names = [name for name in cells if "#" not in name]
    if {*cells} != {*names, *(f"{name}#2" for name in names)} or age not in names:
        return
    second = cells[[f"{name}#2" for name in names]].set_axis(names, axis=1).dropna(how="all")
    if not set(sheet.distinct(age)[1][:-1]) & set(sheet.distinct(f"{age}#2")[1]):
        sheet.cells = pd.concat([cells[names].dropna(how="all"), second])
        sheet.notes.append(note("reshaped", f"The second half of the columns of {sheet.name} continues the first."))


def with_sections(sheet: DataSheet, *, sexes: bool, periods: bool) -> None:
    """A year or a sex that stands alone in a row becomes a column."""
    alone = pd.Series(dtype=object) if sheet.sections is None else sheet.sections
    prose = _headings_within(sheet)
    kinds = {"year": alone.map(period_of), "sex": alone.map(lambda word: SEX_OF_WORD.get(key(word)))}
    sexed = prose.map(sex_in_prose).dropna()
    if (
        sexes
        and kinds["sex"].isna().all()
        and len(sexed)
        and (sheet.sex_in_title() or sexed.index[0] < sheet.cells.index[0])
    ):
        kinds["sex"] = sexed
    if not sheet.find("site") and prose.map(known_cause).notna().any() and prose.index[0] < sheet.cells.index[0]:
        kinds["site"] = prose
    for (role, labels), wanted in zip(kinds.items(), (periods, sexes, True), strict=False):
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


def stated_scale(rows: pd.DataFrame) -> str:
    """What Statistics Canada's and SDMX's columns say that all these rows are in."""
    labels = {
        key(level_text(each)) for name in rows if _SCALE.fullmatch(key(name)) for each in rows[name].dropna().unique()
    }
    labels = {{"0": "units", "3": "thousands", "6": "millions"}.get(label, label) for label in labels}
    if len(labels) > 1 or labels - {"units", "thousands", "millions"}:
        raise InputError(f"one quantity is given in the multiples {listing(sorted(labels))}. Give plain numbers.")
    return next(iter(labels - {"units"}), "")


def spread(sheet: DataSheet) -> None:
    """One column names the quantity and another holds its value, as in WHO's and Eurostat's tables."""
    cells = sheet.cells
    value = next((name for wanted in _VALUES for name in cells.columns if key(name) == wanted), None)
    if value is None or (column := _indicator(sheet)) is None:
        return
    groups = {label: rows for label, rows in cells.groupby(column, sort=False) if quantity_role(str(label))}
    first = next(iter(groups.values()))
    # What tells the rows apart has the same labels under each quantity, unlike a value's text or its limits.
    keys = [
        name
        for name in cells.columns
        if name not in (column, value) and first[name].nunique() == cells[name].nunique() < len(first) + 1
    ]
    keys = [name for name in keys if not _SCALE.fullmatch(key(name))]
    keys = [name for name in keys if len(groups) > 1 or not re.search("value|low|high", key(name))]
    merged = first[keys].assign(line=first.index)
    for label, rows in groups.items():
        if not keys or rows.duplicated(keys).any():
            raise InputError(
                f'{sheet.source}: "{label}" stands twice for one age, sex and year. Choose its rows with '
                f"{argument('rows', of='File')}."
            )
        sheet.units[str(label)] = stated_scale(rows) or sheet.units.get(value, "")
        merged = merged.merge(rows[keys].assign(**{str(label): rows[value]}), on=keys, how="left")
    sheet.cells = merged.set_index("line").rename_axis(None)
    sheet.notes.append(note("reshaped", f'In {sheet.name}, "{value}" is read as {listing(groups, 6)}, by "{column}".'))
