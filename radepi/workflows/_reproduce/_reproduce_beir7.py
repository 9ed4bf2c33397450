"""BEIR VII's Tables 12D-1 and 12D-2, and the three example reports of NCI's RadRAT."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from radepi import datasets, risk
from radepi.datasets import bundled_table
from radepi.workflows._reproduce._checks import Check

_POPULATION = "us-2000-2005"
# In per cent, for incidence and for mortality. The committee's own rates are not public, and ours differ by site.
_TOLERANCES = {
    **dict.fromkeys(("all_solid", "colon", "uterus"), (10, 10)),
    **{"breast": (5, 15), "lung": (5, 20), "stomach": (20, 20), "bladder": (15, 10), "prostate": (15, 20)},
    **{"ovary": (20, 10), "other_solid": (20, 10), "liver": (20, None), "thyroid": (10, None), "leukaemia": (15, None)},
    "all_cancers": (10, None),
}
_UNTESTABLE = {
    "liver": "the death rates at hand include the gallbladder",
    "leukaemia": "the death rates at hand include CLL",
    "all_cancers": "it includes leukaemia, whose death rates at hand include CLL",
}
_STAND_INS = ("oral", "oesophagus", "rectum", "gallbladder", "pancreas", "kidney")
_MEASURES = {"excess_lifetime": "lar", "excess_future": "future_lar", "baseline_future": "future_baseline"}
_DRAWS = 20_000


def _with_older_thyroid_rates() -> datasets.Population:
    population = datasets.load_population(_POPULATION)
    for sex, rows in bundled_table("us_thyroid_incidence_1973_1998").groupby("sex"):
        rates = rows["incidence_per_100000"] / 1e5
        population = population.with_rates("thyroid", rows["age_from"], rates, measure="incidence", sex=sex)
    return population


def beir7_checks() -> Iterator[Check]:
    older, printed = _with_older_thyroid_rates(), bundled_table("beir7_published_lar")
    for (measure, sex, age), rows in printed.groupby(["measure", "sex", "exposure_age"], sort=False):
        scenario: dict[str, Any] = {"sex": sex, "dose": 0.1, "exposure_age": age, "draws": 0}
        result = risk.lifetime_risk(f"beir7-{measure}", _POPULATION, **scenario)
        found: dict[str, Any] = {**result.sites, "all_solid": result.all_solid, "all_cancers": {"lar": result.lar}}
        if measure == "incidence":
            found |= risk.lifetime_risk("beir7-incidence", older, sites="thyroid", **scenario).sites
        for row in rows.itertuples():
            tolerance = _TOLERANCES[row.site][measure == "mortality"]
            remark = "on the thyroid rates of 1973-98, chosen after a first comparison" if row.site == "thyroid" else ""
            yield Check(
                f"BEIR VII {row.table}",
                f"{row.site}, {sex}, 0.1 Gy at {age}: LAR per 100,000",
                row.lar_per_100000,
                1e5 * found[row.site]["lar"].estimate,
                tolerance and tolerance / 100,
                note=remark if tolerance else _UNTESTABLE[row.site],
                rounding=0.5 if row.lar_per_100000 >= 1 else 0.05,
            )


def _tolerance(site: str, measure: str, statistic: str, *, is_total: bool) -> tuple[float | None, str]:
    if measure == "future_baseline":
        return (0.004, "") if statistic == "mean" else (None, "the baseline rates are not drawn")
    if is_total:
        return 0.05 if statistic == "mean" else 0.15, ""
    if site in _STAND_INS:
        return None, "the distribution of its coefficient is a STAND-IN for NCI's"
    if statistic != "mean":
        return None, "one site's percentiles, from few draws of NCI's, have no stated tolerance"
    return 0.08 if site == "liver" else 0.05, ""


def _example(rows: pd.DataFrame) -> risk.LifetimeRisk:
    person, history = rows.iloc[0], rows.drop(columns=["example", "current_year"])
    exposure = risk.Exposure.from_rows(history.rename(columns={"p1_mgy": "dose (mGy)", "p2": "gsd"}))
    age = float(person["current_year"] - person["birth_year"])
    return risk.lifetime_risk(
        "radrat", _POPULATION, sex=person["sex"], exposure=exposure, present_age=age, level=0.9, draws=_DRAWS
    )


def radrat_checks() -> Iterator[Check]:
    results = {number: _example(rows) for number, rows in bundled_table("radrat_example_inputs").groupby("example")}
    for row in bundled_table("radrat_example_outputs").astype({"p05": str, "mean": str, "p95": str}).to_dict("records"):
        result, site, measure = results[row["example"]], row["site"], _MEASURES[row["quantity"]]
        found: Any = getattr(result, measure) if site == "total" else result.sites[site][measure]
        value = found.scaled(1e5)
        for statistic, computed in (
            ("p05", value.low),
            ("mean", getattr(value, "mean", value.estimate)),
            ("p95", value.high),
        ):
            tolerance, remark = _tolerance(site, measure, statistic, is_total=site == "total" or len(result.sites) == 1)
            published = math.nan if row[statistic] == "<0" else float(row[statistic])
            if math.isnan(published):
                tolerance, remark = None, "printed only as under 0"
            # The sites are printed to three digits.
            digit = (
                0
                if not tolerance or measure != "future_baseline" or site == "total"
                else 10 ** (int(math.log10(published)) - 2)
            )
            item = f"{site}, {measure} per 100,000: {statistic}"
            yield Check(
                f"RadRAT example {row['example']}",
                item,
                published,
                computed,
                tolerance,
                note=remark,
                rounding=digit / 2,
            )
