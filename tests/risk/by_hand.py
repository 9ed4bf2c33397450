"""BEIR VII's and RadRAT's annual sums, written out from the published tables with none of radepi's code."""

from functools import cache

import numpy as np
import pandas as pd

from radepi.datasets import DATA

AGES = np.arange(121)


@cache
def table(name):
    return pd.read_csv(DATA / f"{name}.csv")


def survival(sex):
    q = table("life_tables").query("population == 'us-2000' and sex == @sex")["qx"].to_numpy()
    return np.cumprod(np.append(1, 1 - np.pad(q, (0, 120 - len(q)), "edge")))


def incidence(sex, site):
    name = {"leukaemia": "leukaemia_no_cll"}.get(site, site)  # noqa: F841
    rows = table("us_incidence_2000_2005").query("sex == @sex and site == @name")
    return rows["incidence_per_100000"].to_numpy()[np.searchsorted(rows["age_from"], AGES, "right") - 1] / 1e5


def smooth_incidence(sex, site, age):
    """Log-linear between the middles of the five-year bands."""
    middles = np.arange(2.5, 85, 5)
    return np.exp(np.interp(age, middles, np.log(np.maximum(incidence(sex, site)[middles.astype(int)], 1e-300))))


def halves(family, sex, site, dose, age, *, chronic=False, baseline=None):
    """The excess rates by the ERR and by the EAR at each age, before latency and DDREF."""
    young, found = min(age - 30, 0) / 10, []
    for scale, base in (("err", baseline or incidence(sex, site)), ("ear", 1e-4)):  # noqa: B007
        if site == "leukaemia":
            rows = table("beir7_leukaemia_model").query("sex == @sex and scale == @scale")
            beta, theta, gamma, delta, phi = rows["estimate"]
            time = np.log(np.maximum(AGES - age, 5) / 25)
            found.append(
                base
                * beta
                * dose
                * (1 + theta * dose * (not chronic))
                * np.exp(gamma * young + (delta + phi * young) * time)
            )
            continue
        rows = table(f"{family}_solid_models").rename(columns={"beta_median": "beta"})
        rows = rows.query("sex == @sex and site == @site and scale == @scale")
        if rows.empty:
            found.append(0 * AGES)
            continue
        row = rows.iloc[0]
        shift = {"thyroid": (age - 30) / 10, "breast": (age - 25) / 10}.get(site, young)
        power = np.where((site == "breast") & (AGES > 50), 1, row["eta"])
        found.append(
            base
            * row["beta"]
            * dose
            * np.exp(row["gamma"] * shift)
            * (np.maximum(AGES, 1) / row["reference_age"]) ** power
        )
    return found


def beir7_sums(sex, site, doses, *, chronic=False):
    """R and X for (age, dose) pairs."""
    alive, sums = survival(sex), np.zeros(2)
    for age, dose in doses:
        counted = (age + (2 if site == "leukaemia" else 5) <= AGES) & (AGES <= 100)
        sums += np.array(halves("beir7", sex, site, dose, age, chronic=chronic)) @ (counted * alive / alive[age])
    return sums


def radrat_rate(sex, site, age, dose, *, chronic=False, midpoint=None, baseline=None):
    """At the central values."""
    relative, absolute = halves("radrat", sex, site, dose, age, chronic=chronic, baseline=baseline)
    if site == "brain_cns":
        absolute = relative * {"male": 2.45333 / 6.23458, "female": 2.06333 / 4.3848}[sex]
    weight = {"lung": 0.3, "breast": 0, "thyroid": 1, "gallbladder": 1}.get(site, 0.7)
    centre, width = {"thyroid": (5, 0.55), "leukaemia": (2.25, 0.4)}.get(site, (7.5, 0.75))
    onset = (AGES - age >= 1) / (1 + np.exp(-np.clip((AGES - age - (midpoint or centre)) / width, -50, 50)))
    limit, kept = np.sqrt(0.03 * 0.2), 1 / 1.5
    if site == "leukaemia" or (dose >= limit and not chronic):
        kept = 1
    elif not chronic:
        kept = 1 - (1 - kept) / (1 + np.exp((dose - limit / 2) / (limit / (2 * np.log(500)))))
    return (weight * relative + (1 - weight) * absolute) * onset * kept


def from_age(rate, sex, age):
    alive = survival(sex)
    return rate[age:] @ alive[age:] / alive[age]
