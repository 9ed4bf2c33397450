"""Joining the quantities of a layout on what is known about them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, band_label, listing, note, warn
from radepi.datasets._readers._layouts._bands import without_sums
from radepi.datasets._readers._layouts._layout import BANDED, Layout

_SIZES = ("population", "person_years")
_AGES = ["age_from", "age_to"]
_YEARS = ["year_from", "year_to"]
_OPEN_END = 1000  # stands for the end of an open band, so that widths can be added up; it is beyond any age


def _keys(layout: Layout, quantity: str) -> list[str]:
    """Return the columns that tell the cells of a quantity apart."""
    facts = next(block.facts for block in layout.blocks if block.quantity == quantity)
    keys = [name for name in facts if name not in BANDED]
    if "year" in facts:
        keys += _YEARS
    return keys + _AGES


def _but(keys: Sequence[str], others: Sequence[str]) -> list[str]:
    return [name for name in keys if name not in others]


def joined(quantities: Mapping[str, pd.DataFrame], layout: Layout, source: str, notes: list[Note]) -> pd.DataFrame:
    """Return a row for each cell of the cases, the rates or the probabilities; or, without those, of the population."""
    measured = [name for name in quantities if name not in (*_SIZES, "ex")] or list(quantities)[:1]
    frames = {name: frame.rename(columns={"value": name}) for name, frame in quantities.items()}
    sizes = [name for name in _SIZES if name in frames]
    if measured == ["cases"] and sizes:
        frames |= _in_common_bands({name: frames[name] for name in ("cases", *sizes)}, layout, source, notes)
    table = _side_by_side(frames, measured, layout, notes)

    main = measured[0]
    keys = _keys(layout, main)
    table = without_sums(table, "age", _but(keys, _AGES), main, source, notes)
    if "year_from" in keys:
        table = without_sums(table, "year", _but(keys, _YEARS), main, source, notes)
    if "population" in table and "person_years" not in table:
        # person-years = population * years at risk
        table = table.assign(person_years=table["population"] * _years_at_risk(table, source, notes))
    return table.set_index("line").rename_axis(None).drop(columns="years", errors="ignore")


def _side_by_side(
    frames: Mapping[str, pd.DataFrame], measured: Sequence[str], layout: Layout, notes: list[Note]
) -> pd.DataFrame:
    """Return the rows of the first measured quantity, with a column for each of the others."""
    main = measured[0]
    keys = _keys(layout, main)
    columns = [*keys, main, "line"]
    if "year_from" in keys:
        columns.append("years")
    table = frames[main][columns]
    for name, frame in frames.items():
        if name == main:
            continue
        other_keys = _keys(layout, name)
        _check_comparable(main, keys, name, other_keys, table, frame, layout, notes)
        shared_keys = [key for key in other_keys if key in keys]
        table = _merged(table, frame, name, shared_keys, name in measured, notes)
    return table


def _varying(keys: Sequence[str], rows: pd.DataFrame) -> list[str]:
    """Return the facts that have more than one value in these rows. A period's two ends are one fact."""
    return [name.removesuffix("_from") for name in keys if name != "year_to" and rows[name].nunique() > 1]


def _check_comparable(
    main: str,
    keys: Sequence[str],
    other: str,
    other_keys: Sequence[str],
    table: pd.DataFrame,
    frame: pd.DataFrame,
    layout: Layout,
    notes: list[Note],
) -> None:
    """Refuse two quantities that are not of the same people, and warn where one has to stand in.

    One population serves for all causes. Anything else that is known of one quantity must be known of both.
    `table` holds the `main` quantity, and `frame` the `other`.
    """

    def mismatch(has: str, lacks: str, facts: list[str]) -> InputError:
        return InputError(f"{layout.name}: the {has} are by {listing(facts)}, and the {lacks} not. Give that for both.")

    only_other = _varying(_but(other_keys, keys), frame)
    if only_other:
        raise mismatch(other, main, only_other)
    main_keys = _but(keys, other_keys)
    if other in (*_SIZES, "ex"):
        main_keys = _but(main_keys, ("site", "measure"))
    only_main = _varying(main_keys, table)
    if "sex" in only_main or (only_main and other not in _SIZES):
        raise mismatch(main, other, only_main)

    unshared = _but(other_keys, [*keys, "year_to"])
    if "sex" in main_keys and (table["sex"] != "both").any():
        unshared.append("sex")
    if other in _SIZES and unshared:
        names = listing(name.removesuffix("_from") for name in unshared)
        text = f"Only one of the {main} and the {other} states its {names}. They are taken to be of the same people."
        notes.append(warn("stand-in", text, "State it for both."))
    if only_main:
        notes.append(warn("stand-in", f"One {other} serves for the {main} of each {listing(only_main)}."))


def _merged(
    table: pd.DataFrame, frame: pd.DataFrame, name: str, keys: list[str], adds_rows: bool, notes: list[Note]
) -> pd.DataFrame:
    """Return the table with a column for the quantity `name`, from the rows of `frame` that match in `keys`.

    With `adds_rows`, those that match no row of the table are added to it. Otherwise they are left out.
    """
    if frame.duplicated(keys).any():  # the layout has `repeats`, and such rows are matched in their order
        table = table.assign(repeat=table.groupby(keys, dropna=False).cumcount())
        frame = frame.assign(repeat=frame.groupby(keys, dropna=False).cumcount())
        keys = [*keys, "repeat"]
    added = frame[[*keys, name, "line"]].rename(columns={"line": "own_line"})
    merged = table.merge(added, on=keys, how="left").drop(columns="own_line")
    is_unmatched = added.merge(table[keys].drop_duplicates(), on=keys, how="left", indicator=True)["_merge"] != "both"
    unmatched = added[is_unmatched.to_numpy()]
    if len(unmatched) == len(added) and not adds_rows:
        example = listing(f"{key} {added[key].iloc[0]}" for key in keys)
        raise InputError(
            f"no {name} is of the same people as another quantity; the first has {example}. Make them agree."
        )
    if name in _SIZES and "cases" in merged and frame["age_to"].max() < np.inf:
        notes += _cases_beyond(merged, name, frame["age_to"].max())
    if adds_rows and len(unmatched):
        merged = pd.concat([merged, unmatched.rename(columns={"own_line": "line"})], ignore_index=True)
    elif name in _SIZES and len(unmatched):
        notes.append(_unmatched_note(table, unmatched, _but(keys, [*_AGES, "repeat"]), name))
    return merged.drop(columns="repeat", errors="ignore")


def _cases_beyond(table: pd.DataFrame, size: str, end: float) -> list[Note]:
    """Warn of cases after the population's `end`. Its last band is then likely to be open, and so too large."""
    cases = table.loc[table["age_from"] >= end, "cases"].sum()
    if not cases:
        return []
    text = f"The {size} ends at age {end:g}, and {cases:,.0f} cases are older."
    return [warn("truncated-rates", text, "If its last band has no end, add open = true to its age in a layout.")]


def _unmatched_note(table: pd.DataFrame, unmatched: pd.DataFrame, whose: list[str], name: str) -> Note:
    """Return the note on people who have no row of cases or rates.

    People of other years or places are simply not needed. Ages without their cases may have had none.
    """
    text = f"Left out, having no row of cases or rates: {len(unmatched):,} cells of {name}."
    lacking = unmatched.merge(table[whose].drop_duplicates(), on=whose) if whose else unmatched
    if lacking.empty:
        return note("left-out", text)
    ages = listing((band_label(*ends) for ends in lacking[_AGES].drop_duplicates().to_numpy()), 4)
    return warn("truncated-rates", f"{text} The ages {ages} are among them.", "If they had no case, add rows of 0.")


def _in_common_bands(
    frames: Mapping[str, pd.DataFrame], layout: Layout, source: str, notes: list[Note]
) -> dict[str, pd.DataFrame]:
    """Where the cases and the population have other bands of age, add up both to the bands that they share."""
    bands = [set(frame[_AGES].dropna().itertuples(index=False, name=None)) for frame in frames.values()]
    if all(other <= bands[0] or bands[0] <= other for other in bands):
        return {}
    frames = {
        name: without_sums(frame, "age", _but(_keys(layout, name), _AGES), name, source, notes)
        for name, frame in frames.items()
    }
    # An edge is shared unless it lies inside some band of another quantity.
    low, high = np.concatenate([frame[_AGES].drop_duplicates().to_numpy() for frame in frames.values()]).T
    edges = np.array([edge for edge in np.unique([low, high]) if not ((low < edge) & (edge < high)).any()])
    pooled = {name: _pooled(frame, name, _keys(layout, name), edges) for name, frame in frames.items()}
    text = f"The cases and the population differ in their ages, and are added up to {len(edges) - 1} bands."
    notes.append(note("own-bands", text))
    return pooled


def _pooled(frame: pd.DataFrame, name: str, keys: list[str], edges: Array) -> pd.DataFrame:
    """Return a count added up between these edges of age. A sum is missing if any part of its band is."""
    band = np.searchsorted(edges, frame["age_from"], side="right") - 1
    frame = frame.assign(width=frame["age_to"].clip(upper=_OPEN_END) - frame["age_from"])
    groups = frame.assign(age_from=edges[band], age_to=edges[band + 1]).groupby(keys, dropna=False)
    sums = groups.first().assign(**{name: groups[name].sum(), "width": groups["width"].sum()}).reset_index()
    is_covered = np.isclose(sums["width"], sums["age_to"].clip(upper=_OPEN_END) - sums["age_from"])
    has_no_blank = (groups[name].count() == groups.size()).to_numpy()
    return sums.assign(**{name: sums[name].where(is_covered & has_no_blank)})


def _years_at_risk(table: pd.DataFrame, source: str, notes: list[Note]) -> pd.Series | float:
    """Return the years for which each row's population was at risk.

    A population is the people at one time. Beside the cases of several years, they are at risk in each of those.
    """
    if "cases" not in table or "years" not in table:
        return 1.0
    years = table["years"].where(np.isfinite(table["years"]) & (table["years"] > 0), 1)
    if (years != 1).any():
        text = f"The population in {source} is multiplied by the years of each period (up to {years.max():g})."
        notes.append(warn("annual-population", text, "If it is their sum already, call it person_years."))
    elif (table["year_to"] - table["year_from"] == 2).any():
        text = f"A period such as 2018-19 in {source} is taken as one financial year."
        notes.append(warn("annual-population", text, "For two whole years, write 2018-2019."))
    return years
