"""Make a table of standardised rates by group, or of SMRs by cause."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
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
from radepi.fitting._smr._standardise import Standardised, as_standard, as_study, of_year, standardise

Study = PersonYearTable | ReferenceRates


def _once(notes: Mapping[str, Sequence[Note]], known: Sequence[Note]) -> tuple[Note, ...]:
    """Return each note of the parts once. One that only some parts have says which they are.

    The parts were computed quietly, so their warnings are issued here, but for those that are `known` already.
    """
    merged = []
    for remark in dict.fromkeys(chain.from_iterable(notes.values())):
        parts = [label for label, part_notes in notes.items() if remark in part_notes]
        is_new_warning = remark.level == "warning" and remark not in known
        if len(parts) < len(notes):
            remark = remark.about(listing(parts, 4))
        if is_new_warning:
            issue(remark)
        merged.append(remark)
    return tuple(merged)


def _group_columns(study: Study, by: Sequence[str]) -> tuple[Study, pd.DataFrame]:
    """Return the study without blanks in these columns, and the columns. A banded quantity gives both its ends."""
    columns: list[str] = []
    if isinstance(study, PersonYearTable):
        names = [study.column_name(name) for name in by]
        study = study.require(*names)
        for name in names:
            is_banded = name in BANDS and study.bands(name)
            columns += band_columns(name) if is_banded else [name]
        return study, study.to_frame(columns)
    for name in by:
        choose("column of the rates", name, ["sex", "year", *study.groups])
        columns += band_columns(name) if name == "year" else [name]
    return study, study.to_frame()[columns]


def _parts(study: Study, by: Sequence[str]) -> Iterator[tuple[dict[str, Any], Study]]:
    """Yield the labels of each group, with its part of the study."""
    study, frame = _group_columns(study, by)
    groups = frame.groupby(list(frame), observed=True).ngroup().to_numpy()
    for group in range(groups.max() + 1):
        is_in_group = groups == group
        labels = frame[is_in_group].iloc[:1].to_dict("records")[0]
        yield labels, study.part(is_in_group)


def _measures(part: Study, standardised: Standardised, level: float) -> dict[str, float]:
    """Return one group's row of the table, but for its labels."""
    row = {}
    if isinstance(part, PersonYearTable):
        row["cases"] = part.values("cases").sum()
        row["person_years"] = part.values("person_years").sum()
    for name, measure in standardised.entries().items():
        if measure is None:
            continue
        if "rate" in name:
            name = f"{name}_per_100000"
            measure = measure.scaled(1e5)
        row[name] = measure.estimate
        if measure.level:
            row[f"{name}_low"] = measure.low
            row[f"{name}_high"] = measure.high
    if isinstance(part, PersonYearTable):
        row["level"] = level
    return row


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
    """Standardise the rates of each group for age. The table's rates are per 100,000 person-years.

    Parameters
    ----------
    study, standard, year, level, **reading
        As for `standardise`.
    by
        The columns that make the groups, such as ``sex``, ``year`` or ``race``.

    Returns
    -------
    Table
        A row for each group, with the measures of `standardise` and their limits.
    """
    study = as_study(study, reading)
    standard = as_standard(standard)
    by = as_names(by)
    if standard is None or not by or "age" in by:
        raise InputError("rates by group need one standard for all, and groups other than age. Give both.")
    if isinstance(study, PersonYearTable):
        study = of_year(study, year)

    rows = []
    group_notes = {}
    for labels, part in _parts(study, by):
        name = " ".join(map(level_text, labels.values()))
        try:
            with quietly():
                standardised = standardise(part, standard, year=year, level=level)
        except InputError as error:
            raise InputError(f"for {name}: {error}") from None
        group_notes[name] = standardised.notes
        rows.append(labels | _measures(part, standardised, level))

    notes = _once(group_notes, study.notes)
    truncations = {tuple(with_code(remarks, "truncated-rates")) for remarks in group_notes.values()}
    if len(truncations) > 1:
        notes += (warn("truncated-rates", "The groups cover different ages, so their rates cannot be compared."),)
    title = f"{study.provenance.subject} standardised for age to {standard.provenance}, by {listing(by)}"
    return Table(title, pd.DataFrame(rows), notes)


class SMROptions(TableOptions, total=False):
    """These are the arguments of `smr_table` that apply to every cause alike."""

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
    """Return an SMR for each cause, and within it for each group.

    Parameters
    ----------
    table
        With a column of cases for each cause, as `tabulate` makes it.
    references
        The rates of each cause, by the name of its column.
    **options
        As for `smr_table`.

    Returns
    -------
    Table
        The rows of `smr_table` for each cause in turn.
    """
    if not references:
        raise InputError("no cause was given. Give each cause's rates by the name of its column.")
    reading: dict[str, Any] = {name: value for name, value in options.items() if name in TableOptions.__annotations__}
    smr_options: dict[str, Any] = {name: value for name, value in options.items() if name not in reading}
    if not isinstance(table, PersonYearTable):
        reading.setdefault("cases", next(iter(references)))
    table = as_table(table, reading)

    frames = []
    cause_notes = {}
    for cause, rates in references.items():
        with quietly():
            smrs = smr_table(table.with_endpoint(cause), rates, **smr_options)
        frames.append(pd.concat({cause: smrs.to_display()}, names=["cause"]).reset_index("cause"))
        tests = [note("test", line) for line in smrs.footer]
        cause_notes[cause] = (*smrs.notes, *tests)
    frame = pd.concat(frames, ignore_index=True)
    return Table(f"SMRs by cause: {table.provenance}", frame, _once(cause_notes, table.notes))
