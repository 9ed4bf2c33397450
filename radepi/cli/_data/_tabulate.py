"""Define the command `radepi tabulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from radepi import datasets
from radepi._core import Table, table_file
from radepi.cli._command import Outcome
from radepi.cli._reading import Reading
from radepi.cli._records import Cells, Lag, People, RecordsFile


def tabulate(
    file: People,
    *,
    records: RecordsFile,
    cells: Cells,
    annual_doses: Annotated[str | None, Option(help="A dose history of which only id, year and dose are read.")] = None,
    lag: Lag = 0,
    out: Annotated[
        Path | None, Option(help="Write the table to this CSV file or workbook, and print only its totals.")
    ] = None,
    reading: Reading,
) -> Outcome:
    """Turn individual records into a person-year table."""
    annual = reading.file(annual_doses) if annual_doses else None
    options = records.keywords(file, reading) | cells.keywords()
    table = datasets.tabulate(reading.file(file), annual_doses=annual, lag=lag, **options)
    return Outcome(_totals(table), table_file(out, table.to_file_frame())) if out else Outcome(table)


def _totals(table: datasets.PersonYearTable) -> Table:
    frame = table.to_frame()
    sums = frame.loc[:, "person_years":].drop(columns="synthetic", errors="ignore").agg(["sum"])
    return Table(table.title, sums.assign(rows=len(frame)), table.notes)
