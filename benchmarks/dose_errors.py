"""Monte Carlo maximum likelihood in a Cox fit to 100,000 simulated people, with its profile limits."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cox import records
from benchmarks.measure import Row, fresh_process, ratio, seconds
from radepi import datasets, fitting


def realised(count: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The errors are nearly all shared, so that every realisation keeps its weight: the slowest case."""
    people, rng = records(100_000, annual=False)[0], np.random.default_rng(1)
    doses = people.pop("dose").to_numpy()
    columns = {f"V{k + 1}": doses * rng.lognormal(rng.normal(0, 0.2), 0.02, len(doses)) for k in range(count)}
    return people, pd.DataFrame({"id": people["id"], **columns}, copy=False)


def fit(people: pd.DataFrame, doses: pd.DataFrame, method: str = "mcml") -> object:
    cohort = datasets.read_cohort(people, entry="entry", exit="exit", event="died")
    return fitting.fit_cox(datasets.with_realisations(cohort, doses), dose_error=method).parameters


def run() -> Iterator[Row]:
    for method in ("mcml", "fma"):
        few, many = (seconds(partial(fit, *realised(count), method), 1) for count in (100, 1000))
        yield ratio(f"{method}: 1,000 realisations / 100", many, few, at_most=13)
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, name)) for name in ("people.csv", "doses.csv")]
        for path, frame in zip(paths, realised(1000), strict=True):
            frame.round(6).to_csv(path, index=False)
        words = ["cox", paths[0], "--entry", "entry", "--exit", "exit", "--event", "died", "--realisations", paths[1]]
        taken, memory = fresh_process(f"from radepi.cli import main; assert main({words}) == 0")
    yield Row("peak GB, 1,000 realisations from a CSV file by the command", memory, f"({taken:.0f} s)", at_most=4)
