"""Drafting the layout of an office's table. What cannot be told is left for the user to fill in."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from radepi._core import InputError, Note, listing, note, quietly, warn
from radepi._files import Cells, as_written, choose_columns, is_total, key, missing_column
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._drafting._blocks import BlockMaker
from radepi.datasets._readers._drafting._choice import Choice, Pick, cause_in, choose_series
from radepi.datasets._readers._drafting._facts import LabelColumns
from radepi.datasets._readers._drafting._hmd import hmd_choice, hmd_facts, is_hmd
from radepi.datasets._readers._drafting._kind_of_q import is_of_whole_band, wide_bands
from radepi.datasets._readers._drafting._names import quantity_role
from radepi.datasets._readers._drafting._page import Page, page_of
from radepi.datasets._readers._drafting._prose import cause_in_title, measure_in, note_undated, sections_of, sex_of_page
from radepi.datasets._readers._drafting._quantities import Quantities
from radepi.datasets._readers._drafting._series import Series, series_of
from radepi.datasets._readers._layouts._carry_out import carry_out
from radepi.datasets._readers._layouts._layout import UNKNOWN, Fact, Layout
from radepi.datasets._readers._totals import check_closing_total
from radepi.datasets._sheets._words import ALIASES
from radepi.models import known_cause

_QUANTITY_ROLES = {"cases", "person_years", "population", "rate", "qx", "nqx", "5qx", "1qx", "mx", "nmx", "lx", "ex"}
_OLD = 85  # a life table that reaches this age is whole, and so its last band is open


@dataclass(frozen=True)
class Draft:
    """A Draft is the layout that a file seems to have, with the notes on how it was guessed.

    `doubt` says what the user must fill in, if anything. `chosen_labels` are the chosen rows that name no column.
    """

    layout: Layout
    notes: list[Note]
    doubt: str | None = None
    chosen_labels: Mapping[str, str] = field(default_factory=dict)


def survey(cells: Cells, asked: Asked, rows: Mapping[str, str]) -> tuple[LabelColumns, Quantities, Draft]:
    """Return a file's columns of labels and its series; and the start of a draft, with the rows that were chosen."""
    expected = [asked.rate_column or "", "rate", "qx", "nqx", "1qx", "all_causes", "age_from", *asked.match]
    page = page_of(cells, [*expected, *asked.others, *asked.columns.values(), *rows])
    of_quantities = {role: name for role, name in asked.columns.items() if key(role) in _QUANTITY_ROLES}
    choose_columns(page, {role: name for role, name in asked.columns.items() if role not in of_quantities})
    labels = LabelColumns(page, asked)
    only = _keep_rows(page, rows)
    quantities = Quantities(
        page, series_of(page, labels.columns, labels.lacking), replace(asked, columns=of_quantities)
    )
    return labels, quantities, Draft(Layout(cells.source, ()), page.notes, chosen_labels=only)


def _keep_rows(page: Page, rows: Mapping[str, str]) -> dict[str, str]:
    """Keep the rows that the user chose by a column. Return the choices that are of something else."""
    others = {}
    for name, label in rows.items():
        column = page.find(key(name))
        if column is None or page.fact(column).part:
            others[key(name)] = label
            continue
        is_kept = page.marked(column, lambda text, label=label: text.casefold() == label.casefold())  # type: ignore[misc]
        if not is_kept.any():
            choices = listing(page.distinct(column)[1][:-1], 40)
            raise InputError(f'{page.source}: "{column}" is never "{label}". Choose from: {choices}.')
        text = f'the {is_kept.sum():,} of {len(is_kept):,} rows of {page.name} where "{column}" is "{label}"'
        page.notes.append(note("left-out", f"Kept: {text}."))
        page.keep_rows(column, (label,), is_kept)
    return others


def draft_layout(cells: Cells, asked: Asked, rows: Mapping[str, str]) -> Draft:
    """Return the layout that a file seems to have. `rows` are the labels that the user chose."""
    labels, quantities, start = survey(cells, asked, rows)
    page = labels.page
    choice = hmd_choice(quantities) if is_hmd(page) else choose_series(quantities)
    labels.report()
    _leave_out_totals(page, labels, choice)
    if asked.use == "population" and "site" in labels.roles and not choice.is_life_table:
        _keep_all_causes(page, labels)

    headed = {name for series in choice.series for name in series.labels}  # the facts that headings give
    if "age" not in (*labels.roles, *headed):
        raise InputError(missing_column(page.source, "age", list(page.cells.columns)))
    sections = sections_of(page, labels.lacking - headed)
    facts = _facts(labels, quantities, choice, sections, headed)

    maker = BlockMaker(page, facts, sections, page.kept)
    cause, measure = _endpoint(page, labels, choice, asked)
    blocks = tuple(block for pick in choice.picks for block in maker.blocks(pick))
    if not blocks:
        raise InputError(f"{page.source}: its columns of numbers are blank.")
    layout = Layout(cells.source, blocks, cause=cause, measure=measure, repeats=asked.use == "table")
    if "year" not in layout.fact_names and asked.use != "table":
        note_undated(page)
    draft = replace(start, layout=layout, doubt=choice.doubt)
    if choice.unclear_q and not choice.doubt:
        return _with_kind_of_q(draft, quantities, maker)
    return draft


def _leave_out_totals(page: Page, labels: LabelColumns, choice: Choice) -> None:
    """Check a closing row of totals. Leave out the rows that CDC marks as totals in its column of notes."""
    counted = next((pick.series for pick in choice.picks if pick.quantity == "cases"), [])
    cases = counted[0].column if len(counted) == 1 and not counted[0].indicator else None
    if cases and page.total:
        with suppress(InputError):  # counts that cannot be read are an error of the layout's reader
            is_summed = np.any([page.marked(name, is_total) for name in page.cells.columns], axis=0)
            check_closing_total(page, cases, page.quiet_amounts(cases)[~is_summed], whole=True)
    notes = page.find("notes")
    if notes is None:
        return
    is_noted = page.marked(notes, is_total)
    if not is_noted.any() or is_noted.all():
        return
    page.notes.append(note("left-out", f"Left out, marked as totals: {is_noted.sum():,} rows of {page.name}."))
    if cases and "age" in labels.roles:
        with suppress(InputError):
            _check_noted_totals(page, labels, pd.Series(page.quiet_amounts(cases)), is_noted)
    page.keep_rows(notes, tuple(page.cells[notes][~is_noted].fillna("").unique()), ~is_noted)


def _check_noted_totals(page: Page, labels: LabelColumns, cases: pd.Series, is_noted: np.ndarray) -> None:
    """A total leaves blank whatever it is summed over. Compare those over age with the rows that are like them."""
    columns = [name for role, name in labels.roles.items() if role != "age"]
    whose = page.cells[columns].fillna("").assign(all="").agg("\t".join, axis=1).to_numpy()
    is_over_age = is_noted & page.cells[labels.roles["age"]].isna().to_numpy()
    totals = cases[is_over_age].groupby(whose[is_over_age])
    parts = cases[~is_noted].groupby(whose[~is_noted])
    gaps = (totals.sum()[totals.size() == 1] - parts.sum()).dropna().abs()
    if (gaps > 0.5).any():
        text = f"The totals over age in {page.name} differ from the sums of their rows, by up to {gaps.max():,.0f}"
        page.notes.append(warn("totals-differ", f"{text} cases.", "Are some ages missing or suppressed?"))


def _keep_all_causes(page: Page, labels: LabelColumns) -> None:
    """From a long file, a population takes the deaths from all causes alone."""
    column = labels.roles["site"]
    if wanted := [label for label in page.distinct_labels("site") if known_cause(label) == "all_causes"]:
        page.keep_rows(column, (wanted[0],), (page.cells[column] == wanted[0]).to_numpy())
        labels.roles.pop("measure", None)


def _facts(
    labels: LabelColumns, quantities: Quantities, choice: Choice, sections: pd.DataFrame, headed: set[str]
) -> dict[str, Fact]:
    """Return the facts that all the blocks share. `headed` are those that the columns' headings give."""
    page = labels.page
    sizes = [pick.series[0].column for pick in choice.picks if pick.quantity in ("population", "person_years")]
    facts = labels.facts(next(iter(sizes), None))
    if is_hmd(page):
        facts = hmd_facts(page, facts)
    elif choice.is_life_table and "age" in facts and page.oldest(labels.roles["age"]) >= _OLD:
        facts["age"] = replace(facts["age"], open=labels.asked.use != "population")
    if "sex" not in (*facts, *headed, *sections):
        sex = sex_of_page(page, [pick.name for pick in choice.picks])
        if sex:
            facts["sex"] = Fact(constant=sex)

    groups = _group_columns(labels, quantities, choice, sections)
    # A person-year table keeps a column of causes under its name, as it keeps any covariate.
    site_column = key(labels.roles.get("site", ""))
    if labels.asked.use == "table" and site_column in ("cause", "cause_of_death"):
        facts[site_column] = facts.pop("site")
    return facts | {name: labels.plain_fact(column) for name, column in groups.items()}


def _group_columns(
    labels: LabelColumns, quantities: Quantities, choice: Choice, sections: pd.DataFrame
) -> dict[str, str]:
    """Return the column of each group, such as race, by the name that it gets in the layout."""
    page = labels.page
    picked = choice.series
    indicator = next((series.indicator for series in picked if series.indicator), None)
    free = _free_columns(quantities, picked)

    rows = pd.concat([page.cells, sections.add_prefix("section ")], axis=1)
    section_columns = rows.columns[page.cells.shape[1] :]
    known = [*labels.columns, *section_columns]
    if indicator:
        known.append(indicator[0])
    groups = labels.groups(free, rows, known)
    if labels.asked.use == "table" and indicator is None:
        groups |= labels.covariates([name for name in free if name not in groups.values()])
    return groups


def _free_columns(quantities: Quantities, picked: list[Series]) -> list[str]:
    """Return the columns that hold no picked series, and so may hold a group. A "#" marks a repeated name."""
    used = {as_written(series.column) for series in picked}
    unlabelled = [series.column for series in quantities.series if not (series.labels or series.indicator)]
    return [name for name in dict.fromkeys(unlabelled) if as_written(name) not in used and "#" not in name]


def _endpoint(page: Page, labels: LabelColumns, choice: Choice, asked: Asked) -> tuple[str | None, str | None]:
    """Return the cause and the measure, as far as the names and the title give them."""
    main = choice.picks[0]
    if choice.is_life_table:
        return "all_causes", "mortality"
    if asked.use == "table":
        return _counted_cause(main), None
    rates = [pick.name for pick in choice.picks[:1] if pick.quantity == "rate"]
    measure = measure_in(page, [*rates, labels.roles.get("year", "")])
    if "site" in main.constants:
        if "measure" in main.constants:
            return None, None
        return None, measure
    sites = page.distinct_labels("site")
    if len(sites) == 1 and key(labels.roles["site"]) == "cause" and not known_cause(sites[0]):
        return "+".join(map(key, sites[0].split("+"))), measure
    if any(map(known_cause, sites)):
        return None, measure
    return next(map(cause_in, rates), None) or cause_in_title(page), measure


def _counted_cause(cases: Pick) -> str | None:
    """Return the name of a column of cases as their cause, unless it is only an office's word for them."""
    bare = re.sub("^((number|average|mean|annual|of)_)+|_per_year$", "", key(cases.name))
    is_general = key(cases.name) in ALIASES["cases"] or ("_" not in bare and quantity_role(cases.name) == "cases")
    return None if is_general else key(cases.name)


def _with_kind_of_q(draft: Draft, quantities: Quantities, maker: BlockMaker) -> Draft:
    """Return the draft with a column that is called only q read as of one year, or as of its whole band."""
    page = quantities.page
    layout = draft.layout
    table_blocks = [
        block
        for block in layout.blocks
        if block.quantity == "qx" or (block.quantity == "rate" and not block.facts.get("site"))
    ]
    if survivors := quantities.find_by_symbol("lx"):
        table_blocks += maker.blocks(Pick(quantities.of(survivors), "population"))
    with quietly():
        table = carry_out(replace(layout, blocks=tuple(table_blocks)), lambda _: page.whole, draft.chosen_labels).frame
    if not wide_bands(table).any():
        return draft
    quantity, doubt = _kind_of_q(quantities, table)
    blocks = tuple(replace(block, quantity=quantity) if block.quantity == "qx" else block for block in layout.blocks)
    return replace(draft, layout=replace(layout, blocks=blocks), doubt=doubt)


def _kind_of_q(quantities: Quantities, table: pd.DataFrame) -> tuple[str, str | None]:
    """Return the quantity that a life table's q is; and, if that cannot be told, the doubt for the user."""
    page = quantities.page
    _, name = quantities.probability or ("", "qx")
    verdict = is_of_whole_band(table.rename(columns={"population": "survivors"}))
    if verdict is None:
        return UNKNOWN, (
            f'{page.source}: "{name}" could be the chance of dying within one year, or within the whole band. Name '
            'the column "1qx" for the first, or "nqx" for the second.'
        )
    is_whole_band, is_certain = verdict
    quantity, meaning, confirming = ("qx", "the whole band", "nqx") if is_whole_band else ("1qx", "one year", "1qx")
    if not is_certain:
        text = f'By its size, "{name}" is read as the chance of dying within {meaning}.'
        page.notes.append(warn("kind-of-q", text, f'Name it "{confirming}" to confirm that.'))
    return quantity, None
