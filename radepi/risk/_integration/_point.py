"""Point estimates, with a warning wherever a model is stretched."""

from collections.abc import Iterator

import numpy as np

from radepi._core import Array, InputError, Note, argument, no_effect, warn
from radepi.models import ExcessModel
from radepi.risk._integration._calculation import LIFETIME, Calculation
from radepi.risk._integration._integrator import Measures
from radepi.risk._matching._domain import age_doubts, diagnosis_doubts, dose_doubts
from radepi.risk._matching._rates import PopulationRates
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._doses import Doses


def point_measures(setting: PopulationRates, doses: Doses, notes: list[Note], view: str = LIFETIME) -> Array:
    """(sites, measures, people), with a note on anything that makes them doubtful."""
    block = 1 if doses.count == 1 or _one_by_one(setting, doses) else Calculation(setting, doses.people(slice(1))).block
    parts = []
    for first in range(0, doses.count, block):
        calculation = Calculation(setting, doses.people(slice(first, first + block)), view=view)
        parts.append(calculation.measures())
    results = np.concatenate([results for results, _ in parts], axis=-1)
    if not Measures.by_site(results).bounded_by(1e6).all():
        raise InputError(
            f"{setting.sites[0].name} gives an excess rate without bound at these ages. Check its parameters, "
            f"or give {argument('max_age')}."
        )
    if any(negative.any() for _, negative in parts):
        text = "The negative excess would make a rate negative; that rate is held at 0 at those ages."
        notes.append(warn("negative-rate", text))
    if view == LIFETIME:
        notes += _doubts(setting, doses, calculation)
    elif view == "diagnosis_age":
        ages, rates = doses.asked[view], Measures.by_site(results).baseline
        is_asked = ages > 0  # in a group, 0 stands for someone whose share is not asked
        for site, of_site in zip(setting.sites, rates, strict=True):
            if is_asked.any() and setting.sex in site.parts:
                notes += diagnosis_doubts(site, setting.sex, ages[is_asked], of_site[is_asked])
    return results


def _one_by_one(setting: PopulationRates, doses: Doses) -> bool:
    """A model of the total dose needs a person's own order of doses, and the ages at which theirs makes it bend."""
    sites = [
        site
        for site in setting.sites
        if any(model.dose_form.acts_on_total(doses.chronic.any()) for model in site.models())
    ]
    return any(doses.to(site.organs).years.any() or len(set(doses.to(site.organs).organs)) > 1 for site in sites)


def _doubts(setting: PopulationRates, doses: Doses, last: Calculation) -> Iterator[Note]:
    dosed = {index: own for index, site in enumerate(setting.sites) if (own := doses.to(site.organs)).rows.size}
    curved = any(model.dose_form.linearity != "linear" for site in setting.sites for model in site.models())
    if (doses.chronic & (doses.years == 0)).any() and not (curved or setting.assumptions.ddref_limit):
        yield no_effect("That a dose is chronic", "the models are linear, and the DDREF is the same for acute doses")
    for index, own in dosed.items():
        site = setting.sites[index]
        for model in site.parts.get(setting.sex, ()):
            yield from _curved_in_dose(site, model, own)
            yield from dose_doubts(site, model, own, setting.assumptions)
    if any(model.provenance.ages for index in dosed for model in setting.sites[index].models()):
        # Where the risk arises is judged on one person: half of the group's dose was received by those younger.
        by_age = np.argsort(doses.ages.min(axis=0))
        cumulated = np.cumsum(doses.doses.sum(axis=0)[by_age])
        middle = int(by_age[np.searchsorted(cumulated, cumulated[-1] / 2)])
        typical = last if doses.count == 1 else Calculation(setting, doses.people(slice(middle, middle + 1)))
        yield from _where_the_risk_arises(typical, list(dosed))


def _where_the_risk_arises(calculation: Calculation, dosed: list[int]) -> Iterator[Note]:
    setting, grid = calculation.setting, calculation.grid
    excesses, _ = calculation.point_excesses
    risks = {index: np.abs(excesses[index]) * grid.years for index in dosed}
    exposure_ages = {index: _mean_age(calculation.doses.to(setting.sites[index].organs)) for index in dosed}
    yield from age_doubts(setting.sites, setting.sex, risks, grid.ages, exposure_ages)


def _mean_age(doses: Doses) -> float:
    return float(np.average(doses.ages + doses.years / 2, weights=doses.doses if doses.doses.any() else None))


def _curved_in_dose(site: Site, model: ExcessModel, doses: Doses) -> Iterator[Note]:
    origin, form = model.provenance, model.dose_form
    if form.linearity == "linear":
        return
    if form.acts_on_total(doses.chronic.any()):
        if not origin.cumulative and (len(doses.ages) > 1 or doses.chronic.any()):
            yield warn("doses-act-together", f"{origin} is not linear in dose; it acts on the sum of the doses so far.")
        elif doses.chronic.any():
            text = f"{origin} was fitted to summed histories, so a chronic dose keeps its curvature."
            yield warn("doses-act-together", f"{text} A model of acute doses would have its linear term alone.")
        return
    if doses.chronic.any() and form.linearity == "flat":
        if not site.is_published:
            raise InputError(
                f"{origin} has no linear term in dose, which a constant dose rate needs. Give a history of acute doses."
            )
        yield warn("doses-act-apart", f"{site.name} has no linear term in dose, so a chronic dose gives it no risk.")
    if ((doses.doses > 0) & ~doses.chronic).sum(axis=0).max() > 1:
        text = f"{site.name if site.is_published else origin} is not linear in dose"
        text += "; each dose of the history acts on its own, not their sum."
        advice = 'If it was fitted to cumulative doses, give its table a column dose_timing that says "cumulative".'
        yield warn("doses-act-apart", text, "" if site.is_published else advice)
