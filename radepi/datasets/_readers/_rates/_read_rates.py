"""Reading reference rates: a row for each age, or a column for each age band."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    argument,
    as_names,
    listing,
    named,
    no_effect,
    note,
    quietly,
    warn,
    whole,
)
from radepi._files import (
    DATE_LIKE,
    TOTALS,
    Source,
    is_band,
    key,
    not_a_band,
    parse_bands,
    read_sheet,
)
from radepi.datasets._bands import BANDS
from radepi.datasets._rates import KEYS, ReferenceRates
from radepi.datasets._readers._columns import band_ends
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._meaning import measure_of
from radepi.datasets._readers._offices._counts import choose_counts
from radepi.datasets._readers._offices._published import PublishedSheet
from radepi.datasets._readers._offices._roles import is_derived, life_table_role
from radepi.datasets._readers._rates import _hmd
from radepi.datasets._readers._rates._life_table import death_rates, q_column
from radepi.datasets._readers._rates._whose import rate_groups, site_rows
from radepi.datasets._readers._words import sex_in_prose, stated_per
from radepi.models import Provenance, known_cause, other_cause, usual_name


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
        A file or a data frame. Long ones have ``age`` and a rate column, or ``cases`` and ``population``. Wide ones
        have a column for each age band. National downloads and life tables are read as they are.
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

    Examples
    --------
    >>> wide = pd.DataFrame({"year": [1985], "0-49": [20.0], "50+": [600.0]})
    >>> read_rates(wide, per=100_000).to_frame()["rate"].tolist()
    [0.0002, 0.006]
    """
    sheet = read_sheet(PublishedSheet, source, names=[rate_column, "rate", "age_from", *as_names(match)])
    less = [less] if isinstance(less, str) else less
    if century is not None:
        _add_century(sheet, whole(named("the century", "century"), century, 1700))
    if _hmd.is_hmd(sheet):
        given = {"per": None if per == 1 else per, "rate_column": rate_column, "site": site, "less": less or None}
        given["match"] = match or None
        why = f"{sheet.name} holds death rates from all causes, per person-year"
        sheet.notes += [no_effect(argument(name), why) for name, value in given.items() if value is not None]
        rates = _hmd.hmd_rates(sheet, male_code)
        return replace(rates, provenance=as_asked(rates.provenance, cause, measure))
    return rates_in(sheet, per, rate_column, site, less, male_code, cause, measure, as_names(match))


def _add_century(sheet: DataSheet, century: int) -> None:
    for column in filter(None, (sheet.find("year") or sheet.column("year_from"), sheet.find("year_to"))):
        sheet.refuse((years := sheet.amounts(column)) >= 200, column, f"is a year in full. Drop {argument('century')}.")
        sheet.cells = sheet.cells.assign(**{column: years + century})


def _take_as_probability(sheet: DataSheet, column: str) -> bool:
    """A life table's q is not a rate, though it be named as the column of rates."""
    if (role := life_table_role(sheet.unit_text(column))) not in ("qx", "nqx", "1qx"):
        return False
    sheet.roles = {name: own for name, own in sheet.roles.items() if name not in ("mx", "rate")} | {role: column}
    return True


def rates_in(
    sheet: DataSheet,
    per: float | None,
    rate_column: str | None,
    site: str | None,
    less: Sequence[str],
    male_code: str | int | None,
    cause: str | None,
    measure: str | None,
    match: Sequence[str] = (),
    *,
    counted: str | None = None,
) -> ReferenceRates:
    """`counted` is the measure to take from a file that has both, without calling the rates that."""
    if rate_column and _take_as_probability(sheet, sheet.column("rate", rate_column)):
        rate_column = None
    if rate_column is None:
        choose_counts(sheet, measure or counted)
    _leave_out_iarcs_unknown_age(sheet)
    parts, added = site_rows(sheet, site, less)
    groups = rate_groups(parts[0], rate_column, match)
    first, *others = (
        ReferenceRates(
            _rates(part, per, rate_column, male_code, groups), Provenance(sheet.source), tuple(groups)
        ).to_frame()
        for part in parts
    )
    keys = [*groups, *KEYS]
    for index, other in enumerate(others, 1):
        first["rate"] += (1 if index < added else -1) * first[keys].merge(other, on=keys, how="left")["rate"].to_numpy()
    if (first["rate"] < -1e-9).any():
        raise InputError(f"{sheet.source}: {listing(less)} exceed {site} at some ages. Subtract only its own parts.")
    if 0 < (missing := int(first["rate"].isna().sum())) < len(first):
        sheet.notes.append(
            note("rates-missing", f"{missing} cells of {sheet.name} have no rate; they are missing, not 0.")
        )
    if np.isinf(first["year_from"]).all() and (years := _years_in_headings(sheet)):
        text = (
            f"{sheet.name} has no column of years, though it names {listing(years, 3)}. Its rates serve for every "
            "period."
        )
        sheet.notes.append(note("undated", text))
    if site:
        sheet.notes.append(note("site", f"Rates of {site}" + (f" less {listing(less)}." if less else ".")))
    elif rate_column and (column := sheet.column("rate", rate_column)):
        described = f' ("{sheet.descriptions[column]}")' if column in sheet.descriptions else ""
        sheet.notes.append(note("site", f'Rates from the column "{column}"{described} of {sheet.name}.'))
    own = Provenance(sheet.name, cause=_cause(sheet, site, less, rate_column), measure=_measure(parts[0], rate_column))
    if added > 1 and site == "all":
        own = replace(own, cause=None)  # of every cause of death, or of every cancer: only the user knows
    if _is_life_table(sheet, rate_column):
        own = replace(own, cause="all_causes", measure="mortality")
    provenance = as_asked(own.noting(*sheet.notes), cause, measure)
    return ReferenceRates(first.assign(rate=first["rate"].clip(lower=0)), provenance, tuple(groups))


def _years_in_headings(sheet: DataSheet) -> list[str]:
    query = re.findall(r"\bYear(?:/Month)?: ([\d; ]+)", sheet.footer)
    return sorted(set(re.findall(r"\b(?:19|20)\d\d\b(?! (?:pers|inhab))", " ".join([sheet.title, *query]))))


def _cause(sheet: DataSheet, site: str | None, less: Sequence[str], rate_column: str | None) -> str | None:
    label = site or next(iter(sheet.distinct_labels("site")), None)
    if less:
        # As in Report 10, all cancers but leukaemia count as solid cancer.
        blood, others = {known_cause(name) for name in less}, {"lymphoma", "myeloma"}
        solid = known_cause(label) == "all_cancer" and blood - others == {"leukaemia"}
        return "solid" if solid else key(f"{label} less {' and '.join(less)}")
    if label and (site or known_cause(label) or key(sheet.column("site")) == "cause"):
        return known_cause(label) or "+".join(map(key, label.split("+")))
    column = _rate_column(sheet, rate_column)
    return (known_cause(re.sub(r"_per_.*", "", key(column))) if column else None) or _cause_in_title(sheet)


def _cause_in_title(sheet: DataSheet) -> str | None:
    """The one cause that a title names, as in "Stomach cancer incidence per 100,000"."""
    words = key(sheet.title).split("_")
    phrases = ("_".join(words[start : start + size]) for size in (1, 2, 3) for start in range(len(words)))
    found = set(map(known_cause, phrases)) - {None}
    doubtful = {"except", "excluding", "excl", "other", "non", "less", "without", "but", "minus", "and"} & set(words)
    if len(found) != 1 or doubtful:
        return None
    sheet.notes.append(note("site", f"By its title, {sheet.name} holds rates of {listing(found)}."))
    return found.pop()


def _measure(sheet: DataSheet, rate_column: str | None) -> str | None:
    words = key(f"{_rate_column(sheet, rate_column) or ''} {sheet.find('year') or ''}").split("_")
    marks = {"mortality": {"mortality", "death"}, "incidence": {"incidence", "diagnosis"}}
    found = [name for name, own in marks.items() if own.intersection(words)]
    found = found or [name for name, own in marks.items() if own.intersection(key(sheet.title).split("_"))]
    return measure_of(sheet, None) or (found[0] if len(found) == 1 else None)


def as_asked(own: Provenance, cause: str | None, measure: str | None) -> Provenance:
    asked = replace(own, cause=usual_name(cause) if cause else own.cause, measure=measure or own.measure)
    if other_cause(own.cause, asked.cause) or own.measure not in (None, asked.measure):
        text = f"{own} holds rates of {own.endpoint}, which are taken as {asked.endpoint} because that was asked for."
        return asked.noting(warn("endpoint-differs", text))
    return asked


def _leave_out_iarcs_unknown_age(sheet: DataSheet) -> None:
    age, size = sheet.find("age"), sheet.find("population") or sheet.find("person_years")
    if (
        age
        and not sheet.find("age_to")
        and (starts := sheet.age_groups(age, size)) is not None
        and np.isnan(starts).any()
    ):
        cases = sheet.amounts(sheet.column("cases"), blank=True) if sheet.find("cases") else np.zeros(len(starts))
        text = f"{np.isnan(starts).sum():,} rows of {sheet.name}, {np.nansum(cases[np.isnan(starts)]):,.0f} cases."
        sheet.notes.append(note("left-out", f"Left out, age unknown: {text}"))
        sheet.cells = sheet.cells[~np.isnan(starts)]


def row_bands(sheet: DataSheet, quantity: str) -> tuple[Array, Array]:
    """Each row's band, from labels, from a pair of columns, or from starts alone.

    An age that starts a band runs to the next. Years do so only if they are evenly spaced up to ten apart: 1950
    and 2000 are two single years, not two half-centuries.
    """
    if ends := band_ends(sheet, quantity):
        return ends
    column = sheet.find(quantity) or sheet.find(BANDS[quantity][0]) or sheet.column(quantity)
    if sheet.holds_bands(column):
        return sheet.bands(column)
    if (
        quantity == "age"
        and (first_ages := sheet.age_groups(column, sheet.find("population") or sheet.find("person_years"))) is not None
    ):
        sheet.refuse(np.isnan(first_ages), column, "is an unknown age, which has no rate. Remove such rows.")
        return first_ages, np.where(first_ages == 85, np.inf, first_ages + 5)
    low = sheet.numbers(column)
    if quantity == "age":
        sheet.check_ages(low, column)
    starts, band = np.unique(low, return_inverse=True)
    widths = np.diff(starts)
    widths = np.append(widths, widths[-1] if widths.size else 1)
    if quantity == "year" and (widths.max() > 10 or widths.max() != widths.min()):
        widths = np.minimum(widths, 1)
    elif quantity == "year" and widths[0] > 1:
        sheet.notes.append(
            warn("numbers-as-periods", f'Each number in "{column}" is taken to start a period of {widths[0]:g} years.')
        )
    elif widths[0] > 1 and (starts % 1 == 0.5).all() and (widths == widths[0]).all():
        return low - widths[0] / 2, low + widths[0] / 2  # 22.5 and 27.5 are centres
    return low, low + widths[band]


def _rates(
    sheet: DataSheet, per: float | None, rate_column: str | None, male_code: str | int | None, groups: Mapping[str, str]
) -> pd.DataFrame:
    frame = pd.DataFrame({"sex": "both", "year_from": -np.inf, "year_to": np.inf}, index=sheet.cells.index)
    for name, source in groups.items():
        frame[name] = np.asarray(sheet.labels(source), object)
        sheet.refuse(frame[name].isna().to_numpy(), source, "where a value is needed. Fill it in on every row.")
    if male_code is not None and not sheet.find("sex"):
        sheet.notes.append(no_effect(argument("male_code"), f"{sheet.name} has no column of sex"))
    frame["sex"] = sex_in_prose((rate_column or "").replace("_", " ")) or sheet.sex_in_title() or "both"
    if column := sheet.find("sex"):
        frame["sex"] = np.asarray(sheet.sexes(column, male_code, both=True), object)
        sheet.refuse(frame["sex"].isna().to_numpy(), column, "where the sex is needed. Fill it in on every row.")
    if sheet.find("year") or sheet.find("year_from"):
        frame["year_from"], frame["year_to"] = row_bands(sheet, "year")
    if sheet.find("age") or sheet.find("age_from") or sum(map(is_band, sheet.cells.columns)) < 2:
        frame["age_from"], frame["age_to"] = row_bands(sheet, "age")
        if _is_life_table(sheet, rate_column):
            return _of_life_table(sheet, frame, per)
        return frame.assign(**_long_rates(sheet, per, rate_column, frame["age_from"].to_numpy()))
    if rate_column is not None:
        sheet.notes.append(no_effect(argument("rate_column"), f"{sheet.name} has a column for each age"))
    labels = list(sheet.cells.columns)
    parts = []
    for label, band in zip(labels, parse_bands(labels), strict=True):
        if band is not None:
            rates = _per_person_year(sheet, label, sheet.per(per), np.full(len(frame), band[0]))
            parts.append(frame.assign(age_from=band[0], age_to=band[1], rate=rates))
        elif DATE_LIKE.search(label) or (label[0].isdigit() and key(label) not in TOTALS):
            raise InputError(f'{sheet.source}: "{label}" in the header {not_a_band(label)}')
    return pd.concat(parts)


def _is_life_table(sheet: DataSheet, rate_column: str | None) -> bool:
    return not _rate_column(sheet, rate_column) and bool(
        q_column(sheet) or (sheet.find("mx") and not sheet.find("cases"))
    )


def _of_life_table(sheet: DataSheet, frame: pd.DataFrame, per: float | None) -> pd.DataFrame:
    """Its last band is open."""
    if per not in (None, 1):
        sheet.notes.append(no_effect(argument("per"), f"{sheet.name} is a life table"))
    low, high = (frame[name].to_numpy(float) for name in ("age_from", "age_to"))
    last = low == frame.groupby(["sex", "year_from"])["age_from"].transform("max").to_numpy()
    return frame.assign(rate=death_rates(sheet, low, high, last), age_to=np.where(last & (low >= 85), np.inf, high))


def _per_person_year(sheet: DataSheet, column: str, per: float, ages: Array) -> Array:
    rates = sheet.amounts(column, blank=True) / per
    problem = (
        f"cannot be a rate per {per:,.0f} person-year(s). Is it per 1,000 or per 100,000? Say with {argument('per')}."
    )
    sheet.refuse((rates > 20) | ((rates > 1) & (ages < 95)), column, problem)
    return rates


def _rate_column(sheet: DataSheet, given: str | None) -> str | None:
    # A population in thousands, or a life table's q per 1,000, is no rate.
    others = {sheet.find("population"), sheet.find("person_years"), q_column(sheet)}
    if sheet.find("population") and sheet.find("cases"):
        others |= {name for name in sheet.cells.columns if is_derived(name)}
    stating = [name for name in sheet.cells.columns if stated_per(sheet.unit_text(name)) and name not in others]
    return sheet.find("rate", given) or (stating[0] if len(stating) == 1 else None)


def _long_rates(sheet: DataSheet, per: float | None, rate_column: str | None, ages: Array) -> dict[str, Array]:
    column, size = _rate_column(sheet, rate_column), sheet.find("population")
    unstated = column and per is None and not (stated_per(sheet.unit_text(column)) or stated_per(sheet.title))
    if unstated and rate_column is None and size and sheet.find("cases"):
        sheet.notes.append(note("site", f'"{column}" states no unit, so the rates are the cases over the population.'))
        _check_proportion(sheet, str(column), sheet.find("person_years") or size)
        column = None
    if column is None and per is not None and (size or sheet.find("cases")):
        sheet.notes.append(no_effect(argument("per"), f"{sheet.name} has no column of rates"))
    if column is None and sheet.find("cases"):
        size = sheet.find("person_years") or size or sheet.column("person_years")
        cases, years = sheet.amounts(sheet.column("cases"), blank=True), sheet.sizes(size, blank=True)
        sheet.refuse(
            (cases > 20 * years) | ((cases > years) & (ages < 95)), size, "is less than the cases. Is it in thousands?"
        )
        return {"rate": cases / np.where(years > 0, years, np.nan), "person_years": years}
    if column is None and size:  # a standard population, which has weights only
        return {"rate": np.full(len(ages), np.nan), "person_years": sheet.sizes(size)}
    column = column or sheet.column("rate")
    rates = {"rate": _per_person_year(sheet, column, sheet.per(per, column), ages)}
    rates |= {"person_years": sheet.amounts(size, blank=True)} if size else {}
    if size and rate_column is None and sheet.find("cases"):
        size = sheet.find("person_years") or size
        rates["rate"] = _beside_counts(sheet, column, rates["rate"], size, rounding=0.5 / sheet.per(per, column))
    return rates


def _check_proportion(sheet: DataSheet, column: str, size: str) -> None:
    """Whatever its unit, a rate is its counts' own times a power of ten."""
    with suppress(InputError), np.errstate(all="ignore"):
        own = sheet.amounts(sheet.column("cases"), blank=True) / sheet.sizes(size, blank=True)
        powers = pd.Series(np.log10(sheet.amounts(column, blank=True) / own)).replace([np.inf, -np.inf], np.nan)
        if abs(powers.median() - np.round(powers.median())) > 0.03:
            text = f'"{column}" in {sheet.name} is {10 ** powers.median():.3g} times the cases over "{size}".'
            sheet.notes.append(warn("totals-differ", f"{text} That is no unit. To use it, give {argument('per')}."))


def _beside_counts(sheet: DataSheet, column: str, rates: Array, size: str, *, rounding: float) -> Array:
    """The counts check the rates, and stand in for one that is withheld or rounded to 0."""
    with suppress(InputError):  # the counts may be suppressed
        with quietly():  # the rates say how the population is to be taken
            people = replace(sheet, notes=[]).sizes(size, blank=True)
        cases = sheet.amounts(sheet.column("cases"), blank=True)
        if (differ := np.abs(rates * people - cases) > 0.05 * cases + min(rounding, 1e-3) * people + 0.5).any():
            text = f'In {differ.sum():,} rows, "{column}" is not the cases over the population, as at'
            sheet.notes.append(warn("totals-differ", f"{text} {sheet.place(int(differ.argmax()))}. The rate is used."))
        elif (lost := ~(rates > 0) & (cases > 0) & (people > 0)).any():
            text = (
                f"{lost.sum():,} rates that {sheet.name} withholds, or rounds to 0, are its cases over its population."
            )
            sheet.notes.append(note("withheld", text))
            return np.where(lost, cases / np.where(lost, people, 1), rates)
    return rates
