"""What a title, a heading between the rows, or a footer says of the sex, the year or the cause."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from radepi._core import InputError, argument, listing, note
from radepi._files import key, period_of
from radepi.datasets._readers._drafting._page import Page
from radepi.datasets._sheets._plain_words import guessed, is_plain
from radepi.datasets._sheets._titles import sex_in_title, title_lines
from radepi.datasets._sheets._words import SEX_OF_WORD, sex_in_prose
from radepi.models import denominators_in, known_cause

_IN_A_LAYOUT = "A layout states it."
_EXCEPTING = {"except", "excluding", "excl", "other", "non", "less", "without", "but", "minus", "and"}


def sex_of_page(page: Page, names: Sequence[str]) -> str | None:
    """Return the one sex of the title, of the query that CDC repeats in its footer, or of all these names."""
    query = " ".join(re.findall(r"\b(?:Gender|Sex): (\w+(?:; \w+)*)", page.footer))
    in_names = {sex_in_prose(name.replace("_", " ")) for name in names}
    of_all_names = in_names.pop() if len(in_names) == 1 else None
    return sex_in_title(page, _IN_A_LAYOUT) or sex_in_prose(query) or of_all_names


def cause_in_title(page: Page) -> str | None:
    """Return the one cause that a title names, as in "Stomach cancer incidence per 100,000"."""
    causes: dict[str, str] = {}
    for line in title_lines(page):
        words = key(line).split("_")
        phrases = ("_".join(words[start : start + size]) for size in (1, 2, 3) for start in range(len(words)))
        causes |= {cause: line for cause in map(known_cause, phrases) if cause}
    if len(causes) != 1 or _EXCEPTING & {word for line in title_lines(page) for word in key(line).split("_")}:
        return None
    ((cause, line),) = causes.items()
    if is_plain(line):
        page.notes.append(note("site", f"By its title, {page.name} holds rates of {cause}."))
    else:
        page.notes.append(guessed(f"its rates are of {cause}", line, page.name, f"{argument('cause')} states it."))
    return cause


def measure_in(page: Page, names: Sequence[str]) -> str | None:
    """Return the measure that these names, or else the title, speak of. It only labels the rates, and checks them."""
    marks = {"mortality": {"mortality", "death"}, "incidence": {"incidence", "diagnosis"}}
    for text in (" ".join(names), page.title):
        measures = [measure for measure, words in marks.items() if words.intersection(key(text).split("_"))]
        if measures:
            return measures[0] if len(measures) == 1 else None
    return None


def note_undated(page: Page) -> None:
    """Note the years that the title or CDC's query names, for a page without a column of years."""
    query = re.findall(r"\bYear(?:/Month)?: ([\d; ]+)", page.footer)
    if years := sorted(set(re.findall(r"\b(?:19|20)\d\d\b(?! (?:pers|inhab))", " ".join([page.title, *query])))):
        text = f"{page.name} has no column of years, though it names {listing(years, 3)}."
        page.notes.append(note("undated", f"{text} Its rates serve for every period."))


def _headings_between(page: Page) -> pd.Series:
    """Return the lines of prose that have rows below them, as where one table follows another."""
    last = page.cells.index[-1]
    headings = pd.Series({line: text for line, text in page.remarks.items() if line < last}, dtype=object)
    for line, text in headings.items():
        if denominators_in(page.title) and denominators_in(text) - denominators_in(page.title):
            raise InputError(f'{page.source}, line {line}: "{text}" opens a table in another unit.')
    return headings


def sections_of(page: Page, lacking: Collection[str]) -> pd.DataFrame:
    """Return, for each record, the year, the sex or the site that stands alone in a row above it."""
    sections = pd.DataFrame(index=page.cells.index)
    for role, labels in _section_labels(page, lacking).items():
        if labels.notna().any():
            sections[role] = _labels_above(page, role, labels.dropna(), lacking)
            page.notes.append(
                note("reshaped", f"In {page.name}, each {role} that stands alone holds for the rows below.")
            )
    return sections


def _section_labels(page: Page, lacking: Collection[str]) -> dict[str, pd.Series]:
    """Return, for each role, the labels that stand alone, by their lines. Those of other roles are missing."""
    alone = pd.Series(dtype=object) if page.sections is None else page.sections
    prose = _headings_between(page)
    first_record = page.cells.index[0]
    labels = {"year": alone.map(period_of), "sex": alone.map(lambda word: SEX_OF_WORD.get(key(word)))}

    # Sentences give the sexes only if nothing else does, and if the first rows get one too.
    sexes = prose.map(sex_in_prose).dropna()
    is_by_prose = "sex" in lacking and labels["sex"].isna().all() and not sexes.empty
    if is_by_prose and (sexes.index[0] < first_record or sex_in_prose(page.title)):
        labels["sex"] = sexes
        for line in sexes.index:
            if not is_plain(prose[line]):
                what = f"the rows below it are of {sexes[line]}s"
                page.notes.append(guessed(what, prose[line], page.name, _IN_A_LAYOUT))
    if not page.find("site") and prose.map(known_cause).notna().any() and prose.index[0] < first_record:
        labels["site"] = prose
    return labels


def _labels_above(page: Page, role: str, labels: pd.Series, lacking: Collection[str]) -> np.ndarray:
    """Return the nearest label above each record. Above the first label, the title may give the sex."""
    above = np.searchsorted(labels.index, page.cells.index) - 1
    has_none_above = above < 0
    from_title = None
    if role == "sex" and has_none_above.any():
        from_title = sex_in_title(page, _IN_A_LAYOUT)
    is_given_twice = role not in (*lacking, "site")
    if is_given_twice or (has_none_above.any() and not from_title):
        raise InputError(
            f'{page.source}, line {labels.index[0]}: "{labels.iloc[0]}" stands alone. Fill in its row, or give '
            f"every row its {role} in one way."
        )
    nearest = labels.to_numpy(object)[above]
    nearest[has_none_above] = from_title
    return np.asarray(nearest)
