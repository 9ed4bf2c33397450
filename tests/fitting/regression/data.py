"""Small synthetic data for each likelihood, in which ERR = 0.8 dose and smoking doubles the rate."""

import numpy as np
import pandas as pd

from radepi import datasets, fitting
from tests.helpers import grid_frame

BOTH = {"r": "dose", "s": "smoker"}


def relative(dose, smoker):
    return (1 + 0.8 * dose) * (1 + smoker)


def people(seed, count=300, tied=False):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"id": range(count), "entry": rng.uniform(20, 50, count), "dose": rng.exponential(1, count).clip(max=5)}
    )
    rows = rows.assign(
        smoker=rng.integers(2, size=count), x=rng.normal(size=count), sex=rng.choice(["male", "female"], count)
    )
    death = (rows["entry"] ** 4 + 85**4 * rng.exponential(size=count) / relative(rows["dose"], rows["smoker"])) ** 0.25
    end = rows["entry"] + rng.uniform(5, 35, count)
    rows = rows.assign(exit=np.minimum(death, end), died=(death < end) * 1)
    return rows.assign(entry=np.floor(rows["entry"]), exit=np.ceil(rows["exit"])) if tied else rows


def cohort(rows, **options):
    return datasets.read_cohort(rows, **{"entry": "entry", "exit": "exit", "event": "died"} | options)


def members(seed, count=60, size=6, cases=1):
    """Given their number, independent cases are chosen with odds in proportion to their relative risks."""
    rng = np.random.default_rng(seed)
    rows = people(seed + 10_000, count * size)[["dose", "smoker", "x", "sex"]].assign(set=np.repeat(range(count), size))
    odds = relative(rows["dose"], rows["smoker"]).to_numpy().reshape(count, size)
    odds, flags = odds / odds.sum(axis=1, keepdims=True) * cases, np.zeros((count, size), int)
    while (wrong := flags.sum(axis=1) != cases).any():
        flags[wrong] = (rng.random(odds.shape) < odds / (1 + odds))[wrong]
    return rows.assign(case=flags.ravel(), age=rng.uniform(40, 70, len(rows)))


def cells(seed, size=2000):
    rows = grid_frame(sex=["male", "female"], age=[50.0, 60, 70], smoker=[0, 1], x=[-1, 1], dose=[0, 0.3, 1, 3])
    rows["person_years"] = size / (1 + 3 * rows["dose"])
    expected = 0.003 * (rows["age"] / 70) ** 3 * relative(rows["dose"], rows["smoker"]) * rows["person_years"]
    return rows.assign(cases=np.random.default_rng(seed).poisson(expected))


def fit(kind, seed=0, scale=1, **options):
    if kind in ("efron", "breslow"):
        return fitting.fit_cox(cohort(people(seed, 300 * scale, tied=scale == 1)), ties=kind, **options)
    if kind in ("one case", "three cases"):
        rows = members(seed, 60 * scale, cases=1 if kind == "one case" else 3)
        return fitting.fit_matched(datasets.read_sets(rows), **options)
    own = {"ear": {"model": "ear"}, "stratified": {"strata": ["age"]}, "poisson": {"baseline": "log(age)"}}[kind]
    return fitting.fit_excess(datasets.read_table(cells(seed, 2000 * scale)), **own | options)
