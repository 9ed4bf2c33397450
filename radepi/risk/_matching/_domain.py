"""Where a model holds. Every warning that a model is used outside its data comes from here.

The domain is in a model's provenance, whether the model was published or is the user's own fit.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from radepi._core import Array, Note, argument, either, listing, note, warn
from radepi.models import ExcessModel, Provenance
from radepi.risk._matching._assumptions import CalculationRules
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._doses import Doses

_HIGH_DOSE = 4.0  # Gy; the Life Span Study's doses are cut off here, and a higher one is often in the wrong unit
_LOW_DOSE = 0.2  # Gy; what the published DDREFs take for a low dose
_WORKING_AGE = 20.0  # doses may have come before the follow-up began, from this age on

# These are rules of thumb. They separate a small step outside the data from a risk that rests on extrapolation.
_DOSE_MARGIN = 1.1  # times the highest fitted dose
_MARGIN = 5.0  # years outside the fitted ages before they count as far outside
_SHARE_OUTSIDE_AGES = 0.15  # of the LAR
# Every lifetime risk goes beyond a cohort's follow-up. That is worth a warning only where most of the risk lies there.
_SHARE_AFTER_FOLLOW_UP = 0.5


def dose_doubts(site: Site, model: ExcessModel, doses: Doses, rules: CalculationRules) -> Iterator[Note]:
    """Compare a site's doses, their rate and the ages at exposure with those that support one of its models."""
    origin = model.provenance
    yield from _dose_size_doubts(model, doses)
    yield from _exposure_age_doubts(site, origin, doses)
    if origin.cumulative:
        yield from _protracted_fit_doubts(site, model, doses, rules)
    yield from _ddref_doubts(site, doses, rules)
    if origin.highest_err is not None:
        yield note("capped", f"The ERR of {origin} is capped at {origin.highest_err:g}, as its source does.")


def _dose_size_doubts(model: ExcessModel, doses: Doses) -> Iterator[Note]:
    """Warn if anyone's total dose is higher than those that were fitted."""
    highest = doses.doses.sum(axis=0).max()
    if highest > _HIGH_DOSE and model.dose_unit == "Gy":
        text = f"{highest:g} Gy is beyond the doses that such models are fitted to. Doses are in Gy, not mGy."
        yield warn("beyond-fitted-doses", text)
        return
    fitted = model.fitted_doses
    if fitted and highest > _DOSE_MARGIN * fitted[1]:
        text = f"{model.provenance} was fitted to doses of up to {fitted[1]:.3g} {model.dose_unit}"
        yield warn("beyond-fitted-doses", f"{text}, and is used beyond them.")


def _exposure_age_doubts(site: Site, origin: Provenance, doses: Doses) -> Iterator[Note]:
    """Warn if a dose comes at an age far outside the ages at exposure that were fitted."""
    if origin.exposure_ages:
        youngest, oldest = origin.exposure_ages
        about = ""
    elif origin.cumulative and origin.ages:
        # A table of summed doses does not say when they were received. Its people got them at about their own ages.
        youngest = min(origin.ages[0], _WORKING_AGE)
        oldest = origin.ages[1]
        about = "about "
    else:
        return
    last_ages = doses.ages + doses.years
    if doses.ages.min() < youngest - _MARGIN or last_ages.max() > oldest + _MARGIN:
        name = site.family.name if site.family and site.is_published else origin
        text = f"{name} was fitted to exposure at ages {about}{youngest:.0f} to {oldest:.0f}"
        yield warn("beyond-fitted-exposure-ages", f"{text}, and is used far outside them.")


def _has_high_acute_dose(doses: Doses) -> bool:
    return bool((doses.doses[~doses.chronic] > _LOW_DOSE).any())


def _ddref_reaches_a_dose(doses: Doses, rules: CalculationRules) -> bool:
    """Return whether a DDREF would divide any of the doses.

    Under a limit, the DDREF is whole for a chronic dose, and has faded away for an acute one at the limit.
    """
    if not rules.ddref_limit:
        return True
    return bool((doses.chronic | (doses.doses < rules.ddref_limit)).any())


def _protracted_fit_doubts(site: Site, model: ExcessModel, doses: Doses, rules: CalculationRules) -> Iterator[Note]:
    """Warn if a slope that was fitted at low dose rates is used for a high acute dose, or is divided by a DDREF."""
    fitted = f"{model.provenance} was fitted to doses that were summed over years"
    if _has_high_acute_dose(doses) and model.dose_unit == "Gy":
        text = f"{fitted}, but is used for an acute dose over {_LOW_DOSE:g} Gy."
        yield warn("beyond-fitted-doses", text, "If the dose was protracted, say so.")
    if site.has_ddref and _ddref_reaches_a_dose(doses, rules):
        text = (
            f"{fitted}, so it is a slope at low dose rates already. "
            f"It is divided by a DDREF of {site.ddref:g} all the same."
        )
        option = either(f'ddref={{"{site.label}": 1}}', f"--ddref {site.label}=1")
        yield warn("ddref-twice", text, f"{option} drops that.")


def _ddref_doubts(site: Site, doses: Doses, rules: CalculationRules) -> Iterator[Note]:
    """Say if the DDREF has faded away, or if a family's DDREF divides the risk of a high acute dose.

    A DDREF takes a slope from high acute doses to low doses and dose rates. It has no other use.
    """
    if not _ddref_reaches_a_dose(doses, rules):
        if site.ddref != 1:
            text = f"An acute dose of {rules.ddref_limit:.3g} Gy or more gets no DDREF in the estimate."
            yield note("dose-timing", text)
        return
    fades_early = rules.ddref_limit and rules.ddref_limit <= _LOW_DOSE
    if site.family and site.ddref > 1 and not fades_early and _has_high_acute_dose(doses):
        text = "The DDREF is for low doses and dose rates, but here divides the risk of an acute dose over"
        yield warn("beyond-fitted-doses", f"{text} {_LOW_DOSE:g} Gy.", f"{argument('ddref', 1)} drops it.")


def diagnosis_doubts(site: Site, sex: str, ages: Array, baseline_rates: Array) -> Iterator[Note]:
    """Warn if the model or the baseline rate is weak at the age of diagnosis, on which an assigned share rests."""
    for model in site.parts.get(sex, ()):
        youngest, oldest = model.provenance.ages or (-np.inf, np.inf)
        if ages.min() < youngest - _MARGIN or ages.max() > oldest + _MARGIN:
            text = (
                f"The age at diagnosis is far outside the ages {youngest:.0f} to {oldest:.0f} that support the model."
            )
            yield warn("beyond-fitted-ages", text)
    if (baseline_rates == 0).any():
        text = f"The population has no {site.label} cases at the age of diagnosis, so any excess has a share of 100%."
        yield warn("beyond-fitted-ages", text)


class _Extrapolation(NamedTuple):
    """An _Extrapolation is the part of a site's LAR that arises long after its cohort's follow-up ended."""

    lar: float  # it comes first, so that these sort by size
    share: float
    exposure_age: float
    last_age_seen: float


def _share(risks: Array, is_outside: Array) -> float:
    """Return the share of the risk that arises at the marked ages, or 0 if there is no risk."""
    return float(risks[is_outside].sum() / (risks.sum() or 1))


def age_doubts(
    sites: Sequence[Site], sex: str, risks: Mapping[int, Array], ages: Array, exposure_ages: Mapping[int, float]
) -> Iterator[Note]:
    """Say how much of the LAR arises where a model has no data.

    `risks` has, for each site that got a dose, the size of the LAR that arises at each of the attained `ages`.
    `exposure_ages` has the mean age at which it got its doses.
    """
    extrapolations = {}
    for index, by_age in risks.items():
        site = sites[index]
        for model in site.parts.get(sex, ()):
            origin = model.provenance
            youngest, oldest = origin.ages or (-np.inf, np.inf)
            share = _share(by_age, (ages < youngest - _MARGIN) | (ages > oldest + _MARGIN))
            if share > _SHARE_OUTSIDE_AGES:
                text = f"{origin} was fitted to ages {youngest:.0f} to {oldest:.0f}; {share:.0%} of the {sex} LAR"
                yield warn("beyond-fitted-ages", f"{text} arises far outside them.")

            longest_follow_up = origin.follow_up[1] if origin.follow_up else np.inf
            last_age_seen = exposure_ages[index] + longest_follow_up
            share = _share(by_age, ages > last_age_seen + _MARGIN)
            if share > _SHARE_AFTER_FOLLOW_UP:
                lar = share * by_age.sum()
                extrapolations[site.label] = _Extrapolation(lar, share, exposure_ages[index], last_age_seen)
    if extrapolations:
        yield _beyond_follow_up(extrapolations, sex)


def _beyond_follow_up(extrapolations: Mapping[str, _Extrapolation], sex: str) -> Note:
    """Return one warning for all the sites, with the ages of the one that extrapolates the most risk."""
    labels = sorted(extrapolations, key=extrapolations.__getitem__, reverse=True)
    shares = listing((f"{label} {extrapolations[label].share:.0%}" for label in labels), 4)
    largest = extrapolations[labels[0]]
    text = (
        f"People exposed at {largest.exposure_age:.0f} were followed only to about age {largest.last_age_seen:.0f}. "
        f"Most of the {sex} LAR is an extrapolation to ages far beyond that: {shares}."
    )
    return warn("beyond-follow-up", text)
