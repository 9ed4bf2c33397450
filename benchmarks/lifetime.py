"""Monte Carlo intervals of lifetime risk, and batches of people."""

import tempfile
from collections.abc import Callable, Iterator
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


def plain_annual_sum(count: int, population: str, model: str) -> Callable[[], object]:
    """Return what a user would write instead: normal draws, and a sum of the LAR alone over whole years of age."""
    published, rates = datasets.load_model(model), datasets.load_population(population).members[0]
    centre, covariance = list(published.parameters.values()), published.covariance
    ages = np.arange(30, 120) + 0.5
    hazards = rates.hazard("female", 30).at(ages)
    deaths = rates.cause_rates("female")["all_cancer"].at(ages) if published.scale == "err" else 1e-4

    def work() -> object:
        beta, _, eta, sex = np.random.default_rng(0).multivariate_normal(centre, covariance, count).T[..., None]
        survival = np.exp(-(np.cumsum(hazards) - hazards / 2))
        excess = beta * 0.1 * (1 + sex) * (ages / 70) ** eta  # the factor for exposure at 30 is 1
        lar = excess @ (deaths * survival * (ages > 35))
        return np.percentile(lar, [2.5, 50, 97.5])

    return work


def run() -> Iterator[Row]:
    for population, model, most in (
        ("icrp-asian", MODEL, 2),
        ("icrp-asian", MODEL.replace("ear", "err"), 2),
        ("icrp-composite", MODEL, np.inf),  # two populations, against a sum over one
        ("japan-2010", MODEL, np.inf),
    ):
        ours, plain = partial(draw, 10_000, population, model), plain_annual_sum(10_000, population, model)
        # In turn, so that a busy moment falls on both alike.
        taken, baseline = np.median([[seconds(ours, 3), seconds(plain, 3)] for _ in range(9)], axis=0)
        what = f"all measures / a plain annual sum of the LAR, 10,000 draws of {model} in {population}"
        yield ratio(what, taken, baseline, at_most=most)
    yield Row("peak GB, a million draws", fresh_process("from benchmarks.lifetime import *; draw(10**6)")[1], at_most=1)
    small, large = (
        seconds(partial(risk.batch_risk, MODEL, "icrp-asian", people(count)), 3) for count in (10_000, 100_000)
    )
    yield ratio("100,000 people / 10,000", large, small, at_most=12)
    yield from many_doses()
