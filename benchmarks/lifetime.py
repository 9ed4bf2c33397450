"""Monte Carlo intervals of lifetime risk, and batches of people."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.measure import Row, fresh_process, ratio, seconds
from radepi import risk

MODEL = "lss14-solid-mortality-ear"


def draw(count: int, population: str = "icrp-asian", model: str = MODEL) -> risk.LifetimeRisk:
    return risk.lifetime_risk(model, population, sex="female", dose=0.1, exposure_age=30, draws=count)


def people(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    columns = {"sex": rng.choice(["male", "female"], count), "exposure_age": rng.uniform(0, 80, count)}
    return pd.DataFrame({**columns, "dose": rng.random(count)})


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
