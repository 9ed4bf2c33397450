"""A million simulated people on two time scales, beside R's survival::pyears."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.measure import Row, fresh_process, in_r, ratio, seconds
from radepi import datasets


def people(count: int = 1_000_000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    entry = rng.uniform(1950, 1980, count)
    columns = {"born": entry - rng.uniform(18, 60, count), "entry": entry, "exit": entry + rng.uniform(0.1, 40, count)}
    return pd.DataFrame({**columns, "died": rng.integers(0, 2, count)})


def tabulate(records: pd.DataFrame) -> pd.DataFrame:
    breaks = {"age_breaks": range(0, 111, 5), "period_breaks": range(1950, 2021, 5)}
    return datasets.tabulate(records, birth="born", entry="entry", exit="exit", event="died", **breaks).to_frame()


def run() -> Iterator[Row]:
    records = people()
    peer = in_r("survival", "pyears.R", records)
    if peer is None:
        yield Row("against pyears", None, "R with survival is not installed")
    else:
        own = tabulate(records)[["person_years", "cases"]].to_numpy().T.ravel()
        yield Row("largest difference from pyears in a cell", np.abs(own - peer[1:]).max(), at_most=1e-3)
        yield ratio("this / pyears", seconds(lambda: tabulate(records), 3), peer[0], at_most=2)
    yield Row("peak GB", fresh_process("from benchmarks.tabulation import *; tabulate(people())")[1], at_most=2)
