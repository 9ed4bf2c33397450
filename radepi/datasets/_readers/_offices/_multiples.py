"""Counts and populations that are given in thousands or millions."""

import re
from collections.abc import Iterator, Mapping

from radepi._core import InputError, note, warn
from radepi._files import multiple_in
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._roles import quantity_role


def _in_prose(sheet: DataSheet) -> Iterator[tuple[str | None, float, str]]:
    """Each multiple in the title or the footer, with the quantity that is named last before it."""
    for line in (*sheet.title.split("\n"), *re.split(r"[.;] ", sheet.footer)):
        # Prose such as "some thousands of deaths" states no unit.
        if (found := multiple_in(line)) and not re.match(r"(?i)\w+ of (?!persons|people|inhab)", line[found.start :]):
            roles = (quantity_role(word) for word in reversed(re.findall(r"\w+", line[: found.start])))
            yield next(filter(None, roles), None), found.factor, line.strip()[:80]


def find_multiples(sheet: DataSheet, columns: Mapping[str, str]) -> dict[str, float]:
    """What to multiply each column by. `columns` are those of the cases and of the population, by their roles."""
    found = {}
    for role, column in columns.items():
        header = " ".join([*sheet.headings.get(column, ())[:-1], sheet.unit_text(column)])
        if role == "population" and "cases" in columns and re.search(r"(?i)%|per ?cent", header):
            raise InputError(
                f'{sheet.source}: "{column}" is in percent, so the cases have no rate. Give the numbers of people.'
            )
        if own := multiple_in(header):
            found[column] = own.factor
            sheet.notes.append(
                note("multiples", f'By its header, "{column}" in {sheet.name} is in {own.factor:,.0f}s.')
            )
    for named, factor, words in _in_prose(sheet) if columns and not found else ():
        if named and named in columns:
            found[columns[named]] = factor
            text = f'By "{words}", the column "{columns[named]}" of {sheet.name} is multiplied by {factor:,.0f}.'
        else:
            text = f'{sheet.name} says "{words}", but not of which column, so none is multiplied.'
        sheet.notes.append(warn("unit-doubtful", f"{text} A column's own header would settle it."))
    return found
