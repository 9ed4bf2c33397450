"""Fits of rare cancers, whose estimates lie where a rate reaches 0, against plain fits. Both are whole commands."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.measure import Row, ratio
from benchmarks.sizes import timed
from radepi import datasets

WORKERS = (
    "cox {people} --birth born --entry hired --exit left --event icd --cause leukaemia --dose-history {doses} "
    "--strata sex --level 0.9"
)
WINDOWS = "--term r=dose_since_2_10+dose_since_10_20+dose_since_20"
INCIDENCE = "excess {table} --strata city,sex,agxcat,agecat --modifiers exposure_age,age,sex"


def compared(what: str, on_edge: str, plain: str, files: dict[str, object]) -> Row:
    # In turn, so that a busy moment falls on both alike.
    rounds = [[timed(command, files)[0] for command in (on_edge, plain)] for _ in range(5)]
    slow, quick = map(median, zip(*rounds, strict=True))
    return ratio(what, slow, quick, at_most=5)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        people, doses = datasets.simulate_workers(people=8000, seed=1)
        people.to_csv(Path(folder, "people.csv"), index=False)
        doses.to_csv(Path(folder, "doses.csv"), index=False)
        files: dict[str, object] = {"people": Path(folder, "people.csv"), "doses": Path(folder, "doses.csv")}
        yield compared("three windows / one dose", f"{WORKERS} {WINDOWS}", f"{WORKERS} --lag 2", files)

    table = Path(os.environ.get("RADEPI_VALIDATION_DATA", ""), "lssinc07_partial.csv")
    if not table.is_file():
        yield Row("pancreas / thyroid", None, "lssinc07_partial.csv is not in RADEPI_VALIDATION_DATA")
        return
    yield compared("pancreas / thyroid", f"{INCIDENCE} --cases pancr", f"{INCIDENCE} --cases thyroid", {"table": table})
