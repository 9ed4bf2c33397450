"""The stratified ERR fit on a simulated table of lss14's size, beside R's gnm."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.measure import Row, fresh_process, in_r, ratio, seconds
from radepi import datasets, fitting

STRATA = ["city", "sex", "agexcat", "agecat"]


def table(copies: int = 1) -> datasets.PersonYearTable:
    """Copies of one simulated cohort's rows, shuffled, so that larger tables need the same iterations."""
    rows = datasets.simulate_cohort().table.to_frame()[
        [*STRATA, "exposure_age", "age", "dose", "cases", "person_years"]
    ]
    order = np.random.default_rng(0).permutation(copies * len(rows)) % len(rows)
    return datasets.read_table(pd.DataFrame({name: column.array[order] for name, column in rows.items()}, copy=False))


def fit(rows: datasets.PersonYearTable) -> fitting.ExcessFit:
    return fitting.fit_excess(rows, strata=STRATA, modifiers=["exposure_age", "age", "sex"])


def run() -> Iterator[Row]:
    usual, large = table(), table(10)
    alone, with_intervals = seconds(lambda: fit(usual), repeats=41), seconds(lambda: fit(usual).parameters)
    rows = usual.to_frame()
    rows = rows.assign(stratum=rows.groupby(STRATA, observed=True).ngroup(), s=np.where(rows["sex"] == "male", -1, 1))
    rows = rows.assign(e=(rows["exposure_age"] - 30) / 10, l=np.log(rows["age"] / 70))
    yield Row("strata", rows["stratum"].nunique(), f"({len(rows):,} rows)")
    # gnm is spared the strata without cases, and is given a starting value, both outside its timing.
    peer = in_r("gnm", "gnm.R", rows[rows.groupby("stratum")["cases"].transform("sum") > 0])
    if peer is None:
        yield Row("against gnm", None, "R with gnm is not installed")
    else:
        own = np.array(list(fit(usual).model.parameters.values()))
        yield Row("largest relative difference from gnm's estimates", np.abs(own / peer[1:] - 1).max(), at_most=1e-4)
        yield ratio("gnm's fit / this fit", peer[0], alone, at_least=9)
        yield ratio("this fit with four profile intervals / gnm's fit", with_intervals, peer[0], at_most=1)
    yield ratio("ten times the rows / the usual rows", seconds(lambda: fit(large)), alone, at_most=12)
    copies = -(-5_000_000 // len(usual))
    taken, memory = fresh_process(f"from benchmarks.excess import *; fit(table({copies}))")
    yield Row("peak GB, 5 million rows", memory, f"({taken:.1f} s with making them)", at_most=2)
