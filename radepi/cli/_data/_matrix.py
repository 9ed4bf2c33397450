"""Define the command `radepi matrix`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

from radepi import datasets
from radepi._core import Note, Table, without_code
from radepi.cli import _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._print import marked_csv
from radepi.cli._reading import Reading
from radepi.datasets import GROUPS, PersonYearTable, RateMatrix
from radepi.models import SEXES


def _groups(table: PersonYearTable, group: str | None) -> Sequence[str]:
    """Return the dose group that is asked for, or else all that the table allows."""
    if group:
        return [group]
    if table.has("dose"):
        return GROUPS
    return GROUPS[:1]  # without doses there is only the baseline


def _all_cells(table: PersonYearTable, matrices: list[RateMatrix]) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    """Return the cells of all the matrices, and the notes. A note that is not the table's says whose it is."""
    frames = []
    notes = list(table.provenance.notes)
    for pooled in matrices:
        frames.append(pd.DataFrame({"group": pooled.group, "sex": pooled.sex or "both", **pooled.to_frame()}))
        for remark in without_code(pooled.notes, "other-sex"):
            if remark not in table.provenance.notes:
                notes.append(remark.about(pooled.label))
    return pd.concat(frames, ignore_index=True), tuple(notes)


def matrix(
    source: o.TableFile,
    *,
    out: Annotated[
        Path | None, Option(help="A folder for a CSV file of each matrix, and cells.csv with the counts.")
    ] = None,
    sex: Annotated[str | None, Option(help="male or female. Default: each in turn.")] = None,
    group: Annotated[
        str | None, Option(help="baseline, exposed or radiogenic. Default: all that the table allows.")
    ] = None,
    ages: o.Ages = None,
    band_width: o.BandWidth = 5,
    age_width: Annotated[float, Option(help="Years in each band of attained age.")] = 5,
    dose_cuts: o.DoseCuts = "0.005:3",
    last_exposure_age: Annotated[float, Option(help="Exposure at this age or later is left out.")] = 70,
    columns: o.Columns,
    reading: Reading,
) -> Outcome:
    """Pool a table into baseline, exposed and radiogenic matrices by Gubin's rules."""
    table = columns.table(source, reading).select(sex=sex)
    age_span = _parse.optional_span(ages, "--ages")
    cuts = _parse.span(dose_cuts, "--dose-cuts")
    if not table.has("dose"):
        unused(f"{source} has no doses", "dose_cuts")
    sexes = SEXES if table.pools_sexes else [None]
    matrices = []
    for one_sex in sexes:
        for dose_group in _groups(table, group):
            pooled = datasets.to_matrix(
                table.select(sex=one_sex),
                dose_group,
                ages=age_span,
                band_width=band_width,
                age_width=age_width,
                dose_cuts=cuts,
                last_exposure_age=last_exposure_age,
            )
            matrices.append(pooled)
    cells, notes = _all_cells(table, matrices)
    result = Table(f"{table.provenance.subject}: rates per person-year (radiogenic: per Gy as well)", cells, notes)
    if out is None:
        return Outcome(result)

    files: dict[Path, str | bytes] = {}
    for pooled in matrices:
        files |= pooled.file(out / f"{pooled.group}-{pooled.sex or 'both'}.csv")
    files[out / "cells.csv"] = marked_csv(result)
    summary = cells.groupby(["group", "sex"], sort=False).size().reset_index(name="cells")
    return Outcome(Table(f"Matrices from {table.provenance.subject}", summary, result.notes), files)
