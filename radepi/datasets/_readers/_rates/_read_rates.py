"""Read reference rates from an office's table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, as_names, listing, note, recorded, warn
from radepi._files import Source, key
from radepi.datasets._rates import KEYS, ReferenceRates
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._layouts._bands import tables_in
from radepi.datasets._readers._layouts._carry_out import OfficeTable
from radepi.datasets._readers._office import is_layout, office_table
from radepi.datasets._readers._rates._life_table import has_probabilities, rates_of_probabilities
from radepi.datasets._readers._rates._whose import complete_rows, measure_rows, rate_groups, site_rows
from radepi.models import Provenance, known_cause, other_cause, usual_name


@recorded
def read_rates(
    source: Source,
    *,
    per: float | None = None,
    rate_column: str | None = None,
    site: str | None = None,
    less: Sequence[str] = (),
    male_code: str | int | None = None,
    cause: str | None = None,
    measure: str | None = None,
    match: Sequence[str] = (),
    century: int | None = None,
) -> ReferenceRates:
    """Read rates by age and, if the file has them, by ``sex`` and ``year``.

    Parameters
    ----------
    source
        A layout, a file or a data frame. Long files have ``age`` and a rate column, or ``cases`` and
        ``population``. Wide ones have a column for each age band. `inspect_file` shows how any other is read.
    per
        The person-years that the rates refer to, unless a header or a title states it.
    rate_column
        The column of rates in a long file. Default: ``rate``, or the one whose header states a unit.
    site
        The cause to take, where a ``site`` column holds several. ``a+b`` is the sum of two, and ``all`` that of all.
    less
        Sites to subtract from it.
    male_code
        The code for men, where sex is a number.
    cause, measure
        What the rates are of, and ``mortality`` or ``incidence``. Default: what the file's site or header says.
    match
        Further columns on which a table is matched. Those of race and of region need not be named.
    century
        What to add to years that have two digits, as in 1900.

    Returns
    -------
    ReferenceRates
        The rates per person-year, with their source and their endpoint.

    Examples
    --------
    >>> wide = pd.DataFrame({"year": [1985], "0-49": [20.0], "50+": [600.0]})
    >>> read_rates(wide, per=100_000).to_frame()["rate"].tolist()
    [0.0002, 0.006]
    """
    asked = Asked("rates", per, rate_column, male_code, measure, as_names(match), century)
    subtracted = [less] if isinstance(less, str) else less
    with office_table(source, asked) as office:
        rates = rates_in(office, site, subtracted, measure, asked.match)
    origin = rates.provenance
    if rate_column and not (site or is_layout(source)):
        origin = origin.noting(note("site", f'Rates from the column "{rate_column}" of {origin}.'))
    return replace(rates, provenance=as_asked(origin, cause, measure))


def rates_in(
    office: OfficeTable, site: str | None, less: Sequence[str], measure: str | None, match: Sequence[str] = ()
) -> ReferenceRates:
    """Return the rates of a site less those of others. `measure` chooses, where there are two."""
    name = Path(office.layout.name).name
    notes = list(office.notes)
    rows, stated_measure = measure_rows(office, complete_rows(office), measure)
    parts, added = site_rows(office, rows, site, less, notes)
    groups = tuple(rate_groups(office, parts[0], match))
    frames = []
    for part in parts:
        # Making a ReferenceRates sorts the rows, and refuses any that overlap.
        checked = ReferenceRates(with_rates(office, part, groups, notes), Provenance(office.source), groups)
        frames.append(checked.to_frame())
    total = _signed_sum(frames, added, groups)
    if (total["rate"] < -1e-9).any():  # a difference of equal rates may fall just under 0 by rounding
        raise InputError(f"{office.source}: {listing(less)} exceed {site} at some ages. Subtract only its own parts.")
    notes += _notes_on_total(total, name, site, less)

    # The sum of all the sites is of every cause of death, or of every cancer: only the user knows.
    is_sum_of_all = added > 1 and site == "all"
    cause = None if is_sum_of_all else _cause(office, parts[0], site, less)
    if cause is None and has_probabilities(parts[0]):
        # A life table that names no cause is of all deaths.
        cause = "all_causes"
        stated_measure = "mortality"
    provenance = Provenance(name, cause=cause, measure=stated_measure).noting(*notes)
    return ReferenceRates(total.assign(rate=total["rate"].clip(lower=0)), provenance, groups)


def _signed_sum(frames: list[pd.DataFrame], added: int, groups: Sequence[str]) -> pd.DataFrame:
    """Return the sum of the rates in the first `added` frames, less those in the others, on the cells of the first."""
    total = frames[0]
    keys = [*groups, *KEYS]
    for number, frame in enumerate(frames[1:], 1):
        sign = 1 if number < added else -1
        total["rate"] += sign * total[keys].merge(frame, on=keys, how="left")["rate"].to_numpy()
    return total


def _notes_on_total(total: pd.DataFrame, name: str, site: str | None, less: Sequence[str]) -> list[Note]:
    """Say how many cells have no rate, and which sites the rates are of."""
    notes = []
    missing = int(total["rate"].isna().sum())
    if 0 < missing < len(total):
        notes.append(note("rates-missing", f"{missing} cells of {name} have no rate; they are missing, not 0."))
    if site and less:
        notes.append(note("site", f"Rates of {site} less {listing(less)}."))
    elif site:
        notes.append(note("site", f"Rates of {site}."))
    return notes


def with_rates(office: OfficeTable, rows: pd.DataFrame, groups: Sequence[str], notes: list[Note]) -> pd.DataFrame:
    """Give each row its ``rate``: the one that is stated, or else that of its probability or of its counts."""
    numbers = rows.reindex(columns=["rate", "cases", "person_years"])
    of_counts = (numbers["cases"] / numbers["person_years"].where(numbers["person_years"] > 0)).to_numpy()
    if "rate" in rows and "cases" in rows and "person_years" in rows:
        return rows.assign(rate=_beside_counts(office, rows, of_counts, notes))
    if numbers["rate"].notna().any():
        return rows
    if has_probabilities(rows):
        return rows.assign(rate=rates_of_probabilities(office, rows, is_last_band(rows, groups), notes))
    if "cases" in rows and "person_years" not in rows:
        raise InputError(f"{office.layout.name}: has cases, but no population. Add a block for it, from its own file.")
    return rows.assign(rate=of_counts)  # for a standard population, which has weights alone, these are missing


def is_last_band(rows: pd.DataFrame, groups: Sequence[str]) -> Array:
    """Return whether each row has the oldest age band of its group, sex and period."""
    starts = rows["age_from"].reset_index(drop=True)
    tables = tables_in(rows, [*groups, "sex", "year_from"])
    return np.asarray(starts == starts.groupby(tables).transform("max"))


def _beside_counts(office: OfficeTable, rows: pd.DataFrame, of_counts: Array, notes: list[Note]) -> Array:
    """Return the stated rates. The counts check them, and stand in for one that is withheld or rounded to 0."""
    rates = rows["rate"].to_numpy()
    cases = rows["cases"].to_numpy()
    person_years = rows["person_years"].to_numpy()
    per = next(block.per or 1 for block in office.layout.blocks if block.quantity == "rate")
    # A rate may be rounded by half of its unit, though by no more than 1 per 1,000, and a count by half a case.
    rounding = min(0.5 / per, 1e-3) * person_years + 0.5  # in cases
    # A further 5% is allowed, as a rule of thumb.
    differs = np.abs(rates * person_years - cases) > 0.05 * cases + rounding
    if differs.any():
        place = f"{office.source}, {office.row_word} {rows.index[differs.argmax()]}"
        text = f"In {differs.sum():,} rows, the rate is not the cases over the population, as at {place}."
        notes.append(warn("totals-differ", f"{text} The rate is used."))
        return np.asarray(rates)
    is_lost = ~(rates > 0) & (of_counts > 0)
    if is_lost.any():
        name = Path(office.source).name
        text = f"{is_lost.sum():,} rates that {name} withholds, or rounds to 0, are its cases over its population."
        notes.append(note("withheld", text))
    return np.where(is_lost, of_counts, rates)


def _cause(office: OfficeTable, rows: pd.DataFrame, site: str | None, less: Sequence[str]) -> str | None:
    """Return the cause that the rates of a site, less those of others, are of; None if nothing says."""
    label = site or None
    if label is None and "site" in rows:
        label = rows["site"].iloc[0]
    if less:
        # As in Report 10, all cancers but leukaemia count as solid cancer.
        subtracted = {known_cause(name) for name in less} - {"lymphoma", "myeloma"}
        if known_cause(label) == "all_cancer" and subtracted == {"leukaemia"}:
            return "solid"
        return key(f"{label} less {' and '.join(less)}")
    if site and not known_cause(site):
        return "+".join(key(part) for part in site.split("+"))
    stated = office.layout.cause
    return known_cause(label) or known_cause(stated) or stated


def as_asked(stated: Provenance, cause: str | None, measure: str | None) -> Provenance:
    """Return the provenance with the cause and the measure that were asked for. Warn if the file stated others."""
    asked_cause = usual_name(cause) if cause else stated.cause
    asked = replace(stated, cause=asked_cause, measure=measure or stated.measure)
    measure_differs = stated.measure not in (None, asked.measure)
    if other_cause(stated.cause, asked.cause) or measure_differs:
        text = (
            f"{stated} holds rates of {stated.endpoint}, which are taken as {asked.endpoint} "
            "because that was asked for."
        )
        return asked.noting(warn("endpoint-differs", text))
    return asked
