"""Define the command `radepi sample`."""

from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

from radepi import datasets
from radepi._core import Table, table_file
from radepi.cli import _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._reading import Reading
from radepi.cli._records import Lag, People, RecordsFile


def sample(
    file: People,
    *,
    records: RecordsFile,
    lag: Lag = 0,
    controls: Annotated[int, Option(help="For each case.")] = 5,
    match: Annotated[
        str | None, Option(help="Columns, or expressions such as floor(birth_year/5), besides age.")
    ] = None,
    windows: Annotated[
        str | None, Option(help="Windows of a dose to add, as in dose_since_5_15,dose_since_15.")
    ] = None,
    seed: o.Seed = 0,
    out: Annotated[
        Path | None, Option(help="Write the sets to this CSV file or workbook, and print only totals.")
    ] = None,
    reading: Reading,
) -> Outcome:
    """Draw nested case-control sets from a cohort."""
    cohort = records.cohort(file, reading).with_lag(lag)
    sets = datasets.sample_sets(
        cohort, controls=controls, match=_parse.expressions(match), windows=_parse.names(windows), seed=seed
    )
    if not out:
        return Outcome(sets)
    totals = pd.DataFrame({"sets": [sets.column("set").nunique()], "rows": len(sets)})
    return Outcome(Table(sets.title, totals, sets.notes), table_file(out, sets.to_file_frame()))
