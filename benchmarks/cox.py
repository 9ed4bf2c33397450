"""The linear ERR Cox fit on simulated people with late entry, beside the log-linear fit of R's survival::coxph."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row, fresh_process, in_r, ratio, seconds
from radepi import datasets, fitting

YEARS = 20


def records(count: int, *, annual: bool, err: float = 1.0) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """About 3% die. Annual doses come in the 20 years after entry, so that each splits the follow-up.

    The hazard follows a person's final dose throughout, which will do for timing.
    """
    rng = np.random.default_rng(0)
    entry, doses = rng.uniform(20, 45, count), rng.lognormal(-2, 1, count).clip(max=4)
    end = entry + rng.uniform(YEARS + 1, 40, count)
    death = (entry**5 + rng.exponential(size=count) * 100**5 / (0.22 * (1 + err * doses))) ** 0.2
    people = pd.DataFrame(
        {"id": np.arange(count), "entry": entry, "exit": np.minimum(end, death), "died": 1 * (death < end)}
    )
    if not annual:
        return people.assign(dose=doses), None
    ages, shares = entry[:, None] + np.arange(YEARS) + 0.5, rng.dirichlet(np.ones(YEARS), count)
    shares *= doses[:, None]
    return people, pd.DataFrame(
        {"id": np.repeat(people["id"].to_numpy(), YEARS), "age": ages.ravel(), "dose": shares.ravel()}, copy=False
    )


def split_rows(people: pd.DataFrame, history: pd.DataFrame | None) -> pd.DataFrame:
    if history is None:
        return people
    ages, doses = (history[name].to_numpy().reshape(-1, YEARS) for name in ("age", "dose"))
    edges = np.column_stack([people["entry"], ages, people["exit"]])
    start, stop = edges[:, :-1], np.minimum(edges[:, 1:], edges[:, -1:])
    died, totals = (stop == edges[:, -1:]) * people[["died"]].to_numpy(), np.pad(doses.cumsum(axis=1), ((0, 0), (1, 0)))
    columns = {"entry": start, "exit": stop, "died": died, "dose": totals}
    return pd.DataFrame({name: values[start < stop] for name, values in columns.items()})


def fit(people: pd.DataFrame, history: pd.DataFrame | None, **options: str) -> fitting.RiskSetFit:
    """From the data frames: reading them and splitting the follow-up count."""
    cohort = datasets.read_cohort(people, entry="entry", exit="exit", event="died", dose_history=history)
    return fitting.fit_cox(cohort, **options)


def with_limits(people: pd.DataFrame, history: pd.DataFrame | None) -> object:
    return fit(people, history).parameters


def one_kind(what: str, *, annual: bool) -> Iterator[Row]:
    usual, repeats = records(100_000, annual=annual), 3 if annual else 7
    alone, peer = seconds(partial(fit, *usual), repeats), in_r("survival", "coxph.R", split_rows(*usual))
    yield Row(f"{what}: cases", usual[0]["died"].sum())
    if peer is None:
        yield Row("against coxph", None, "R with survival is not installed")
    else:
        same = fit(*usual, baseline="dose")
        own = np.array([same.interval("dose", method="wald").estimate, same.log_likelihood])
        yield Row(
            "  the log-linear fit's largest relative difference from coxph",
            np.abs(own / peer[1:] - 1).max(),
            at_most=1e-6,
        )
        yield ratio("  this ERR fit / coxph's log-linear fit", alone, peer[0], at_most=1)
        yield ratio(
            "  with its profile limits / coxph's fit",
            seconds(partial(with_limits, *usual), repeats),
            peer[0],
            at_most=3,
        )
        null = seconds(partial(with_limits, *records(100_000, annual=annual, err=0)), repeats)
        yield ratio("  the same without an excess, where a limit can be an edge", null, peer[0], at_most=3)
    large = seconds(partial(fit, *records(1_000_000, annual=annual)), 3)
    yield ratio("  a million people / 100,000", large, alone, at_most=13)


def run() -> Iterator[Row]:
    yield from one_kind("one dose each", annual=False)
    yield from one_kind("20 annual doses each", annual=True)
    taken, memory = fresh_process("from benchmarks.cox import *; with_limits(*records(1_000_000, annual=True))")
    yield Row("peak GB, a million people with 20 doses each", memory, f"({taken:.0f} s with making them)", at_most=4)
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, name)) for name in ("people.csv", "doses.csv")]
        for path, frame in zip(paths, records(1_000_000, annual=True), strict=True):
            frame.to_csv(path, index=False, float_format="%.6f")
        words = ["cox", paths[0], "--entry", "entry", "--exit", "exit", "--event", "died", "--dose-history", paths[1]]
        taken, memory = fresh_process(f"from radepi.cli import main; assert main({words}) == 0")
    yield Row("peak GB, the same from CSV files by the command", memory, f"({taken:.0f} s)", at_most=4)
