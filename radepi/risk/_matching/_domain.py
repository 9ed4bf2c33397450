"""Where a model holds. Every warning that a model is used outside its data comes from here.

The domain is in a model's provenance, whether the model was published or is the user's own fit.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from radepi._core import Array, Note, argument, either, listing, note, warn
from radepi.models import ExcessModel
from radepi.risk._matching._assumptions import CalculationRules
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._doses import Doses

_HIGH_DOSE = 4.0  # Gy; the Life Span Study's doses are cut off here, and a higher one is often in the wrong unit
_LOW_DOSE = 0.2  # Gy; what the published DDREFs take for a low dose
_WORKING_AGE = 20.0  # doses may have come before the follow-up began, from this age on
_MARGIN = 5.0  # years outside the fitted ages before they count as far outside
_SHARE_OUTSIDE_AGES = 0.15
# Every lifetime risk goes beyond a cohort's follow-up. That is worth a warning only where most of the risk lies there.
_SHARE_AFTER_FOLLOW_UP = 0.5


def dose_doubts(site: Site, model: ExcessModel, doses: Doses, rules: CalculationRules) -> Iterator[Note]:
    """Compare a site's doses, their rate and the ages at exposure with those that support one of its models."""
    origin, highest = model.provenance, doses.doses.sum(axis=0).max()
    if highest > _HIGH_DOSE and model.dose_unit == "Gy":
        text = f"{highest:g} Gy is beyond the doses that such models are fitted to. Doses are in Gy, not mGy."
        yield warn("beyond-fitted-doses", text)
    elif (fitted := model.fitted_doses) and highest > 1.1 * fitted[1]:
        text = f"{origin} was fitted to doses of up to {fitted[1]:.3g} {model.dose_unit}, and is used beyond them."
        yield warn("beyond-fitted-doses", text)
    # A table of summed doses does not say when they were received. Its people got them at about their own ages.
    if exposure_ages := origin.exposure_ages or (origin.ages if origin.cumulative else None):
        youngest, oldest = exposure_ages
        youngest = youngest if origin.exposure_ages else min(youngest, _WORKING_AGE)
        if doses.ages.min() < youngest - _MARGIN or (doses.ages + doses.years).max() > oldest + _MARGIN:
            name = site.family.name if site.family and site.is_published else origin
            about = "" if origin.exposure_ages else "about "
            text = f"{name} was fitted to exposure at ages {about}{youngest:.0f} to {oldest:.0f}"
            yield warn("beyond-fitted-exposure-ages", f"{text}, and is used far outside them.")
    yield from _dose_rate_doubts(site, model, doses, rules)
    if origin.highest_err is not None:
        text = f"The ERR of {origin} is capped at {origin.highest_err:g}, as its source does."
        yield note("capped", text)


def _dose_rate_doubts(site: Site, model: ExcessModel, doses: Doses, rules: CalculationRules) -> Iterator[Note]:
    """A DDREF takes a slope from high acute doses to low doses and dose rates. It has no other use."""
    origin = model.provenance
    has_high_acute_dose = (doses.doses[~doses.chronic] > _LOW_DOSE).any()
    # Under a limit, the DDREF is whole for a chronic dose, and has faded away for an acute one at the limit.
    is_divided = not rules.ddref_limit or (doses.chronic | (doses.doses < rules.ddref_limit)).any()
    if origin.cumulative and has_high_acute_dose and model.dose_unit == "Gy":
        text = f"{origin} was fitted to doses that were summed over years, but is used for an acute dose over"
        yield warn("beyond-fitted-doses", f"{text} {_LOW_DOSE:g} Gy.", "If the dose was protracted, say so.")
    if origin.cumulative and is_divided and (site.ddref != 1 or "ddref" in site.drawn):
        remedy = either(f'ddref={{"{site.label}": 1}}', f"--ddref {site.label}=1")
        text = (
            f"{origin} was fitted to doses that were summed over years, so it is a slope at low dose rates "
            f"already. It is divided by a DDREF of {site.ddref:g} all the same."
        )
        yield warn("ddref-twice", text, f"{remedy} drops that.")
    if rules.ddref_limit and site.ddref != 1 and not is_divided:
        yield note("dose-timing", f"An acute dose of {rules.ddref_limit:.3g} Gy or more gets no DDREF in the estimate.")
    fades_early = rules.ddref_limit and rules.ddref_limit <= _LOW_DOSE
    if site.family and site.ddref > 1 and is_divided and not fades_early and has_high_acute_dose:
        text = "The DDREF is for low doses and dose rates, but here divides the risk of an acute dose over"
        yield warn("beyond-fitted-doses", f"{text} {_LOW_DOSE:g} Gy.", f"{argument('ddref', 1)} drops it.")


def diagnosis_doubts(site: Site, sex: str, ages: Array, baseline_rates: Array) -> Iterator[Note]:
    """An assigned share rests on the model and on the baseline rate at one age alone."""
    for origin in (model.provenance for model in site.parts.get(sex, ())):
        youngest, oldest = origin.ages or (-np.inf, np.inf)
        if ages.min() < youngest - _MARGIN or ages.max() > oldest + _MARGIN:
            text = (
                f"The age at diagnosis is far outside the ages {youngest:.0f} to {oldest:.0f} that support the model."
            )
            yield warn("beyond-fitted-ages", text)
    if (baseline_rates == 0).any():
        text = f"The population has no {site.label} cases at the age of diagnosis, so any excess has a share of 100%."
        yield warn("beyond-fitted-ages", text)


def _share(risks: Array, is_outside: Array) -> float:
    return float(risks[is_outside].sum() / (risks.sum() or 1))


def age_doubts(
    sites: Sequence[Site], sex: str, risks: Mapping[int, Array], ages: Array, exposure_ages: Mapping[int, float]
) -> Iterator[Note]:
    """Say how much of the LAR arises where a model has no data.

    `risks` has, for each site that got a dose, the size of the LAR that arises at each of the attained `ages`.
    `exposure_ages` has the mean age at which it got its doses.
    """
    projected = {}
    for index, by_age in risks.items():
        for origin in (model.provenance for model in sites[index].parts.get(sex, ())):
            youngest, oldest = origin.ages or (-np.inf, np.inf)
            share = _share(by_age, (ages < youngest - _MARGIN) | (ages > oldest + _MARGIN))
            if share > _SHARE_OUTSIDE_AGES:
                text = f"{origin} was fitted to ages {youngest:.0f} to {oldest:.0f}; {share:.0%} of the {sex} LAR"
                yield warn("beyond-fitted-ages", f"{text} arises far outside them.")
            last_age_seen = exposure_ages[index] + (origin.follow_up or (0, np.inf))[1]
            share = _share(by_age, ages > last_age_seen + _MARGIN)
            if share > _SHARE_AFTER_FOLLOW_UP:
                projected[sites[index].label] = (share * by_age.sum(), share, exposure_ages[index], last_age_seen)
    if projected:
        by_size = sorted(projected, key=projected.__getitem__, reverse=True)
        shares = listing((f"{label} {projected[label][1]:.0%}" for label in by_size), 4)
        *_, exposure_age, last_age_seen = projected[by_size[0]]
        text = (
            f"People exposed at {exposure_age:.0f} were followed only to about age {last_age_seen:.0f}. "
            f"Most of the {sex} LAR is an extrapolation to ages far beyond that: {shares}."
        )
        yield warn("beyond-follow-up", text)
