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
_WHITE = 0.87  # the weight of the white population's death rates; the non-white have the remainder
_FIRST_AGE = 15  # of NIOSH's rates
# NIOSH's causes of death, and the sites that they stand in for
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
    """Return the incidence per person-year, with a row for each age and a column for each cause."""
    rows = bundled_table("us_incidence_2000_2005")
    rates = rows[rows["sex"] == sex].pivot(index="age_from", columns="site", values="incidence_per_100000") / 1e5
    rates = rates.rename(columns=usual_name)
    # SEER's sites leave out lymphoma, myeloma and CLL, so there is no sum for all cancers.
    return rates.assign(solid=rates.drop(columns="leukaemia_without_cll").sum(axis=1))


def _adult_mortality(sex: str) -> pd.DataFrame:
    """Return NIOSH's death rates from cancer per person-year, by age and cause, averaged over its two races."""
    rows = bundled_table("us_mortality_1995_1999")
    rows = rows[(rows["sex"] == sex) & ~rows["site"].isin(["all_causes", "circulatory"])]
    weighted = rows["mortality_per_100000"] * np.where(rows["race"] == "white", _WHITE, 1 - _WHITE) / 1e5
    causes = rows["site"].replace(_DEATHS).map(usual_name)
    return weighted.groupby([rows["age_from"], causes]).sum().unstack()


def _mortality(sex: str, incidence: pd.DataFrame) -> pd.DataFrame:
    """Return the death rates at all ages. Those of children, which NIOSH lacks, are made from their incidence."""
    named_sites = [site for site in _BEIR7_SITES if only_sex(site) in (None, sex)]

    def with_other_solid(rates: pd.DataFrame) -> pd.DataFrame:
        return rates.assign(unnamed_sites=rates["solid"] - rates[named_sites].sum(axis=1))

    adults = with_other_solid(_adult_mortality(sex))
    cases = with_other_solid(incidence.rename(columns={"leukaemia_without_cll": "leukaemia"}))
    # Children get the deaths per case of the youngest adults, or none where those have no cases.
    lethality = (adults.loc[_FIRST_AGE] / cases.loc[_FIRST_AGE]).replace(np.inf, 0).fillna(0)
    children = cases[cases.index < _FIRST_AGE].mul(lethality).fillna(0)
    # The sums are made of their parts, so that what a family leaves over stays positive.
    children["solid"] = children[[*named_sites, "unnamed_sites"]].sum(axis=1)
    children["all_cancer"] = children["solid"] + children["leukaemia"]
    return pd.concat([children[adults.columns], adults]).drop(columns="unnamed_sites")


def _with_causes(population: Population, rates: pd.DataFrame, measure: str, sex: str) -> Population:
    """Return the population with the rates in each column, but for the empty ones of the other sex's cancers."""
    for cause in rates:
        if only_sex(cause) in (None, sex) or rates[cause].any():
            population = population.with_rates(cause, rates.index, rates[cause], measure=measure, sex=sex)
    return population


def united_states(life_table: Population) -> Population:
    """Return the life table with the United States' rates of cancer incidence and mortality."""
    population = replace(life_table, name=NAME, notes=(SOURCE,))
    for sex in SEXES:
        incidence = _incidence(sex)
        population = _with_causes(population, incidence, "incidence", sex)
        population = _with_causes(population, _mortality(sex, incidence), "mortality", sex)
    caveats = {
        ("mortality", cause): Note(f"The death rates of {NAME} {text}.", "stand-in", "warning")
        for cause, text in _CAVEATS.items()
    }
    return replace(population, _caveats=caveats)
