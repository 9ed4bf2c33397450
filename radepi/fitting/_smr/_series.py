"""A table of standardised rates by group, or of SMRs by cause."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from radepi._core import (
    InputError,
    Note,
    Table,
    as_names,
    choose,
    issue,
    level_text,
    listing,
    note,
    quietly,
    recorded,
    warn,
    with_code,
)
from radepi.datasets import BANDS, PersonYearTable, ReferenceRates, Source, TableOptions, as_table, band_columns
from radepi.fitting._smr._references import Reference
from radepi.fitting._smr._smr_table import smr_table
from radepi.fitting._smr._standardise import as_standard, as_study, of_year, standardise

Study = PersonYearTable | ReferenceRates


def _once(notes: Mapping[str, Sequence[Note]], known: Sequence[Note]) -> tuple[Note, ...]:
    """A note that not all the parts have says which do."""
    found = []
    for each in dict.fromkeys(each for own in notes.values() for each in own):
        parts = [label for label, own in notes.items() if each in own]
        told = each if len(parts) == len(notes) else each.about(listing(parts, 4))
        found.append(issue(told) if each.level == "warning" and each not in known else told)
    return tuple(found)


def _parts(study: Study, by: Sequence[str]) -> Iterator[tuple[dict[str, Any], Study]]:
    if isinstance(study, PersonYearTable):
        names = list(map(study.column_name, by))
        study = study.require(*names)
        columns = [
            end for name in names for end in (band_columns(name) if name in BANDS and study.bands(name) else [name])
        ]
        frame = study.to_frame(columns)
    else:
        names = [choose("column of the rates", name, ["sex", "year", *study.groups]) for name in by]
        frame = study.to_frame()[[end for name in names for end in (band_columns(name) if name == "year" else [name])]]
    groups = frame.groupby(list(frame), observed=True).ngroup().to_numpy()
    for group in range(groups.max() + 1):
        labels = frame[groups == group].iloc[:1].to_dict("records")[0]
        yield labels, study.part(groups == group)


@recorded
def standardise_by(
    study: PersonYearTable | ReferenceRates | Source,
    standard: ReferenceRates | Source | None = None,
    *,
    by: Sequence[str],
    year: float | None = None,
    level: float = 0.95,
    **reading: Unpack[TableOptions],
) -> Table:
    """`standardise` for each group. The table's rates are per 100,000 person-years.

    Parameters
    ----------
    study, standard, year, level, **reading
        As for `standardise`.
    by
        The columns that make the groups, such as ``sex``, ``year`` or ``race``.
    """
    study, standard, rows, notes = as_study(study, reading), as_standard(standard), [], {}
    if standard is None or not as_names(by) or "age" in as_names(by):
        raise InputError("rates by group need one standard for all, and groups other than age. Give both.")
    study = of_year(study, year) if isinstance(study, PersonYearTable) else study
    for labels, part in _parts(study, as_names(by)):
        name = " ".join(map(level_text, labels.values()))
        try:
            with quietly():
                found = standardise(part, standard, year=year, level=level)
        except InputError as error:
            raise InputError(f"for {name}: {error}") from None
        row, notes[name] = dict(labels), found.notes
        if isinstance(part, PersonYearTable):
            row |= {column: part.values(column).sum() for column in ("cases", "person_years")}
        for measure, value in found.entries().items():
            if value:
                own, value = (f"{measure}_per_100000", value.scaled(1e5)) if "rate" in measure else (measure, value)
                row |= {own: value.estimate} | (
                    {f"{own}_low": value.low, f"{own}_high": value.high} if value.level else {}
                )
        rows.append(row | ({"level": level} if isinstance(part, PersonYearTable) else {}))
    remarks = _once(notes, study.notes)
    if len({tuple(map(str, with_code(own, "truncated-rates"))) for own in notes.values()}) > 1:
        remarks += (warn("truncated-rates", "The groups cover different ages, so their rates cannot be compared."),)
    title = f"{study.provenance.subject} standardised for age to {standard.provenance}, by {listing(as_names(by))}"
    return Table(title, pd.DataFrame(rows), remarks)


class SMROptions(TableOptions, total=False):
    by: Sequence[str]
    dose_breaks: Sequence[float]
    carry: bool
    reference_year: float | None
    trend_factor: float
    method: str
    level: float


@recorded
def smr_by_cause(
    table: PersonYearTable | Source, references: Mapping[str, Reference | Source], **options: Unpack[SMROptions]
) -> Table:
    """An SMR for each cause, and within it for each group.

    Parameters
    ----------
    table
        With a column of cases for each cause, as `tabulate` makes it.
    references
        The rates of each cause, by the name of its column.
    **options
        As for `smr_table`.
    """
    if not references:
        raise InputError("no cause was given. Give each cause's rates by the name of its column.")
    reading: dict[str, Any] = {name: value for name, value in options.items() if name in TableOptions.__annotations__}
    of_each: dict[str, Any] = {name: value for name, value in options.items() if name not in reading}
    if not isinstance(table, PersonYearTable):
        reading.setdefault("cases", next(iter(references)))
    table = as_table(table, reading)
    frames, notes = [], {}
    for cause, rates in references.items():
        with quietly():
            found = smr_table(table.with_endpoint(cause), rates, **of_each)
        frames.append(pd.concat({cause: found.to_display()}, names=["cause"]).reset_index("cause"))
        notes[cause] = (*found.notes, *(note("test", line) for line in found.footer))
    frame = pd.concat(frames, ignore_index=True)
    return Table(f"SMRs by cause: {table.provenance}", frame, _once(notes, table.notes))
