"""Monte Carlo intervals of lifetime risk, and batches of people."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row, fresh_process, ratio, seconds
from radepi import datasets, risk

MODEL = "lss14-solid-mortality-ear"


def draw(count: int, population: str = "icrp-asian", model: str = MODEL) -> risk.LifetimeRisk:
    return risk.lifetime_risk(model, population, sex="female", dose=0.1, exposure_age=30, draws=count)


def people(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    columns = {"sex": rng.choice(["male", "female"], count), "exposure_age": rng.uniform(0, 80, count)}
    return pd.DataFrame({**columns, "dose": rng.random(count)})


def history(years: int, model: str, population: str) -> risk.LifetimeRisk:
    exposure = risk.Exposure.history(18 + np.arange(years), np.full(years, 0.002))
    return risk.lifetime_risk(model, population, sex="female", exposure=exposure)


def scans(count: int) -> pd.DataFrame:
    """A CT scan each, at an age that is no whole number, with doses to 15 organs."""
    organs = [site for site, own in datasets.load_family("radrat").sites.items() if len(own) == 2]
    rows = people(count).drop(columns="dose").reset_index(names="id").merge(pd.Series(organs, name="organ"), "cross")
    return rows.assign(dose=np.random.default_rng(0).uniform(0, 0.02, len(rows)))


def by_organ(rows: pd.DataFrame) -> object:
    return risk.batch_risk("radrat", "us-2000-2005", rows)


def many_doses() -> Iterator[Row]:
    for model, population in (
        (MODEL, "icrp-asian"),
        (MODEL.replace("ear", "err"), "icrp-asian"),
        (MODEL, "japan-2010"),
        ("lss14-solid-mortality", "us-2000-2005"),
        ("beir7-incidence", "us-2000-2005"),
        ("radrat", "us-2000-2005"),
        ("hsu2013-leukaemia-incidence", "us-2000-2005"),
    ):
        one, many = (seconds(partial(history, years, model, population), 5) for years in (1, 48))
        yield ratio(f"10,000 draws of 48 annual doses / of one, {model} in {population}", many, one, at_most=6)
    small, large = (seconds(partial(by_organ, scans(count)), repeats) for count, repeats in ((10_000, 3), (100_000, 1)))
    yield ratio("100,000 people with 15 organ doses each / 10,000", large, small, at_most=12)
    with tempfile.TemporaryDirectory() as folder:
        scans(100_000).to_csv(path := str(Path(folder, "scans.csv")), index=False)
        words = ["risk", "--model", "radrat", "--population", "us-2000-2005", "--people", path, "--format", "csv"]
        taken, memory = fresh_process(f"from radepi.cli import main; assert main({words}) == 0")
    yield Row("peak GB, those people from a CSV file by the command", memory, f"({taken:.0f} s)", at_most=2)


def run() -> Iterator[Row]:
    values = np.random.default_rng(0).normal(size=(10_000, 100))
    baseline = seconds(lambda: np.exp(values), 31)
    for population, model in (
        ("icrp-asian", MODEL),
        ("icrp-asian", MODEL.replace("ear", "err")),
        ("icrp-composite", MODEL),
        ("japan-2010", MODEL),
    ):
        taken = seconds(partial(draw, 10_000, population, model))
        yield ratio(f"10,000 draws / numpy.exp, {model} in {population}", taken, baseline, at_most=15)
    yield Row("peak GB, a million draws", fresh_process("from benchmarks.lifetime import *; draw(10**6)")[1], at_most=1)
    small, large = (
        seconds(partial(risk.batch_risk, MODEL, "icrp-asian", people(count)), 3) for count in (10_000, 100_000)
    )
    yield ratio("100,000 people / 10,000", large, small, at_most=12)
    yield from many_doses()
