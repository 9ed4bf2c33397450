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
    names = set(map(key, page.cells.columns))
    if not {"year", "age"} <= names:
        return False
    if names == {"year", "age", "female", "male", "total"}:
        # Other offices have these columns too, with rates in another unit.
        are_large = pd.to_numeric(page.cells[page.column("total")], errors="coerce").median() > 1
        return not (denominators_in(page.title) - {1} or (are_large and not page.title))
    return {"mx", "qx", "lx", "ex"} <= names or {"mx", "qx", "ax"} <= names


def hmd_choice(found: Quantities) -> Choice:
    page, heading = found.page, found.page.title.casefold()
    if re.search(r"cohort|deaths|population size|exposure to risk", heading) and "life tables (period" not in heading:
        raise InputError(f"{page.source}: not period death rates. Use an Mx file or a period life table.")
    if found.asked.per not in (None, 1):
        found.note_unused("per", "holds death rates per person-year")
    return Choice([Pick(found.of(found.find("mx") or "rate"), "rate", per=1)], is_life_table=True)


def hmd_facts(page: Page, facts: dict[str, Fact]) -> dict[str, Fact]:
    """A year in which the territory changed stands twice: 1914- before the change, and 1914+ after it."""
    years = page.distinct_labels("year")
    if any(year.endswith(("+", "-")) for year in years):
        labels = {year: year.removesuffix("+") for year in years if not year.endswith("-")}
        facts = facts | {"year": replace(facts["year"], labels=labels)}
    return facts | {"age": replace(facts["age"], open=True)}
