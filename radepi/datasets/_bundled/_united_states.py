"""The population that BEIR VII's and RadRAT's risks are for, as nearly as public rates give it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from radepi._core import Note, note
from radepi.datasets._bundled._files import bundled_table
from radepi.datasets._population import Population
from radepi.models import SEXES, only_sex, usual_name

NAME = "us-2000-2005"
SOURCE = note(
    "secondary-source",
    f"{NAME} has the US life tables for 1999-2001, SEER's incidence in 2000-05 as RadRAT has it, and NIOSH's death "
    "rates for 1995-99, taken as 87% white. Under 15, those are the incidence times the ratio at 15-19.",
)
_WHITE = 0.87
_FIRST_AGE = 15  # of NIOSH's rates
_DEATHS = {
    "intestine": "colon",
    "liver_biliary_gallbladder": "liver",
    "bladder_other_urinary": "bladder",
    "leukaemia_with_cll": "leukaemia",
}
_BEIR7_SITES = ("stomach", "colon", "liver", "lung", "breast", "prostate", "uterus", "ovary", "bladder", "thyroid")
_CAVEATS = {
    "liver": (
        "for liver include the gallbladder and bile ducts. BEIR VII's liver mortality runs up to 121% high on them"
    ),
    "leukaemia": "for leukaemia include CLL. BEIR VII's leukaemia mortality runs up to 83% high on them",
}


def _incidence(sex: str) -> pd.DataFrame:
    """By age and cause. SEER's sites leave out lymphoma, myeloma and CLL, so there is no sum for all cancers."""
    rows = bundled_table("us_incidence_2000_2005")
    rates = rows[rows["sex"] == sex].pivot(index="age_from", columns="site", values="incidence_per_100000") / 1e5
    rates = rates.rename(columns=usual_name)
    return rates.assign(solid=rates.drop(columns="leukaemia_without_cll").sum(axis=1))


def _mortality(sex: str, incidence: pd.DataFrame) -> pd.DataFrame:
    rows = bundled_table("us_mortality_1995_1999")
    rows = rows[(rows["sex"] == sex) & ~rows["site"].isin(["all_causes", "circulatory"])]
    weighted = rows["mortality_per_100000"] * np.where(rows["race"] == "white", _WHITE, 1 - _WHITE) / 1e5
    adults = weighted.groupby([rows["age_from"], rows["site"].replace(_DEATHS).map(usual_name)]).sum().unstack()
    cases = incidence.rename(columns={"leukaemia_without_cll": "leukaemia"})
    named = [site for site in _BEIR7_SITES if only_sex(site) in (None, sex)]
    cases, adults = (each.assign(rest=each["solid"] - each[named].sum(axis=1)) for each in (cases, adults))
    lethality = (adults.loc[_FIRST_AGE] / cases.loc[_FIRST_AGE]).replace(np.inf, 0).fillna(0)
    children = cases[cases.index < _FIRST_AGE].mul(lethality).fillna(0)
    # The sums are made of their parts, so that what a family leaves over stays positive.
    children["solid"] = children[[*named, "rest"]].sum(axis=1)
    children["all_cancer"] = children["solid"] + children["leukaemia"]
    return pd.concat([children[adults.columns], adults]).drop(columns="rest")


def united_states(life_table: Population) -> Population:
    population = replace(life_table, name=NAME, notes=(SOURCE,))
    for sex in SEXES:
        incidence = _incidence(sex)
        for measure, rates in (("incidence", incidence), ("mortality", _mortality(sex, incidence))):
            for cause in (name for name in rates if only_sex(name) in (None, sex) or rates[name].any()):
                population = population.with_rates(cause, rates.index, rates[cause], measure=measure, sex=sex)
    caveats = {
        ("mortality", cause): Note(f"The death rates of {NAME} {text}.", "stand-in", "warning")
        for cause, text in _CAVEATS.items()
    }
    return replace(population, _caveats=caveats)
