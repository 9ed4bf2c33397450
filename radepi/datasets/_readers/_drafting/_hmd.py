"""Death-rate and life-table files of the Human Mortality Database, whose header stands under a title."""

import re
from dataclasses import replace

import pandas as pd

from radepi._core import InputError
from radepi._files import key
from radepi.datasets._readers._drafting._choice import Choice, Pick
from radepi.datasets._readers._drafting._page import Page
from radepi.datasets._readers._drafting._quantities import Quantities
from radepi.datasets._readers._layouts._layout import Fact
from radepi.models import denominators_in


def is_hmd(page: Page) -> bool:
    """Return whether a page has the columns of the database's death rates or of its life tables."""
    names = set(map(key, page.cells.columns))
    if not {"year", "age"} <= names:
        return False
    if names == {"year", "age", "female", "male", "total"}:
        # Other offices have these columns too, with rates in another unit.
        are_large = pd.to_numeric(page.cells[page.column("total")], errors="coerce").median() > 1
        states_other_unit = bool(denominators_in(page.title) - {1})
        return not (states_other_unit or (are_large and not page.title))
    return {"mx", "qx", "lx", "ex"} <= names or {"mx", "qx", "ax"} <= names


def hmd_choice(quantities: Quantities) -> Choice:
    """Return the central death rates, which are per person-year. The database's other files are refused."""
    page = quantities.page
    file_title = page.title.casefold()
    names_another_table = re.search(r"cohort|deaths|population size|exposure to risk", file_title)
    if names_another_table and "life tables (period" not in file_title:
        raise InputError(f"{page.source}: not period death rates. Use an Mx file or a period life table.")
    if quantities.asked.per not in (None, 1):
        quantities.note_unused("per", "holds death rates per person-year")
    return Choice([Pick(quantities.of(quantities.find("mx") or "rate"), "rate", per=1)], is_life_table=True)


def hmd_facts(page: Page, facts: dict[str, Fact]) -> dict[str, Fact]:
    """Return the facts with the last age open, and with each year once.

    A year in which the territory changed stands twice: 1914- before the change, and 1914+ after it.
    """
    years = page.distinct_labels("year")
    if any(year.endswith(("+", "-")) for year in years):
        labels = {year: year.removesuffix("+") for year in years if not year.endswith("-")}
        facts = facts | {"year": replace(facts["year"], labels=labels)}
    return facts | {"age": replace(facts["age"], open=True)}
