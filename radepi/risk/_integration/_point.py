"""This module gives point estimates, with a warning wherever a model is stretched."""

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

# No real measure comes near this, in cases or in years for each person. It marks an excess that has exploded.
_WITHOUT_BOUND = 1e6


def point_measures(setting: PopulationRates, doses: Doses, notes: list[Note], view: str = LIFETIME) -> Array:
    """Return the measures as (sites, measures, people), and add a note on anything that makes them doubtful."""
    block = _people_at_a_time(setting, doses)
    blocks = []
    any_was_cut = False
    for first in range(0, doses.count, block):
        calculation = Calculation(setting, doses.people(slice(first, first + block)), view=view)
        of_block, was_cut = calculation.measures()
        blocks.append(of_block)
        any_was_cut |= bool(was_cut.any())
    results = np.concatenate(blocks, axis=-1)

    measures = Measures.by_site(results)
    if not measures.bounded_by(_WITHOUT_BOUND).all():
        raise InputError(
            f"{setting.sites[0].name} gives an excess rate without bound at these ages. Check its parameters, "
            f"or give {argument('max_age')}."
        )
    if any_was_cut:
        text = "The negative excess would make a rate negative; that rate is held at 0 at those ages."
        notes.append(warn("negative-rate", text))
    if view == LIFETIME:
        notes += _lifetime_doubts(setting, doses, calculation)
    elif view == "diagnosis_age":
        notes += _share_doubts(setting, doses.asked[view], measures.baseline)
    return results


def _people_at_a_time(setting: PopulationRates, doses: Doses) -> int:
    """Return how many people one calculation takes."""
    if doses.count == 1 or any(_needs_one_person(site, doses) for site in setting.sites):
        return 1
    return Calculation(setting, doses.people(slice(1))).block


def _needs_one_person(site: Site, doses: Doses) -> bool:
    """Return whether a site's people cannot share a calculation.

    A model of the total dose needs a person's own order of doses, and the ages at which theirs makes it bend.
    """
    if not any(model.dose_form.acts_on_total(doses.chronic.any()) for model in site.models()):
        return False
    site_doses = doses.to(site.organs)
    return bool(site_doses.years.any()) or len(set(site_doses.organs)) > 1


def _share_doubts(setting: PopulationRates, ages: Array, baselines: Array) -> Iterator[Note]:
    """Yield the doubts about assigned shares at these ages of diagnosis, given each site's baseline rates there."""
    is_asked = ages > 0  # in a group, 0 stands for someone whose share is not asked
    for site, rates in zip(setting.sites, baselines, strict=True):
        if is_asked.any() and setting.sex in site.parts:
            yield from diagnosis_doubts(site, setting.sex, ages[is_asked], rates[is_asked])


def _lifetime_doubts(setting: PopulationRates, doses: Doses, last: Calculation) -> Iterator[Note]:
    """Yield the doubts about a lifetime risk. The `last` calculation is used again if there is only one person."""
    if _chronic_has_no_effect(setting, doses):
        yield no_effect("That a dose is chronic", "the models are linear, and the DDREF is the same for acute doses")

    dosed = []
    has_fitted_ages = False
    for index, site in enumerate(setting.sites):
        site_doses = doses.to(site.organs)
        if not site_doses.rows.size:
            continue
        dosed.append(index)
        has_fitted_ages |= any(model.provenance.ages for model in site.models())
        for model in site.parts.get(setting.sex, ()):
            yield from _curved_in_dose(site, model, site_doses)
            yield from dose_doubts(site, model, site_doses, setting.assumptions)

    if has_fitted_ages:
        typical = last if doses.count == 1 else Calculation(setting, _typical_person(doses))
        yield from _where_the_risk_arises(typical, dosed)


def _chronic_has_no_effect(setting: PopulationRates, doses: Doses) -> bool:
    """Return whether a dose at one age is marked as chronic, though an acute one would give the same risk."""
    for site in setting.sites:
        if any(model.dose_form.linearity != "linear" for model in site.models()):
            return False
    is_marked = (doses.chronic & (doses.years == 0)).any()
    return bool(is_marked) and not setting.assumptions.ddref_limit


def _typical_person(doses: Doses) -> Doses:
    """Return the doses of the one who stands for a group: half of the group's dose was received by those younger."""
    by_age = np.argsort(doses.ages.min(axis=0))
    cumulated = np.cumsum(doses.doses.sum(axis=0)[by_age])
    middle = int(by_age[np.searchsorted(cumulated, cumulated[-1] / 2)])
    return doses.people(slice(middle, middle + 1))


def _where_the_risk_arises(calculation: Calculation, dosed: list[int]) -> Iterator[Note]:
    """Yield the doubts about one person's risk that arises outside the ages of the models. `dosed` numbers sites."""
    setting = calculation.setting
    grid = calculation.grid
    excesses, _ = calculation.point_excesses
    risks = {index: np.abs(excesses[index]) * grid.years for index in dosed}
    exposure_ages = {index: _mean_age(calculation.doses.to(setting.sites[index].organs)) for index in dosed}
    yield from age_doubts(setting.sites, setting.sex, risks, grid.ages, exposure_ages)


def _mean_age(doses: Doses) -> float:
    """Return the mean age at exposure, weighted by dose unless all the doses are 0."""
    weights = doses.doses if doses.doses.any() else None
    return float(np.average(doses.ages + doses.years / 2, weights=weights))


def _curved_in_dose(site: Site, model: ExcessModel, doses: Doses) -> Iterator[Note]:
    """Yield warnings on how a model that is not linear in dose takes several doses, or a chronic one."""
    if model.dose_form.linearity == "linear":
        return
    if model.dose_form.acts_on_total(doses.chronic.any()):
        yield from _acting_together(model, doses)
    else:
        yield from _acting_apart(site, model, doses)


def _acting_together(model: ExcessModel, doses: Doses) -> Iterator[Note]:
    """Yield the warning for a curved model that acts on the sum of the doses."""
    origin = model.provenance
    if not origin.cumulative and (len(doses.ages) > 1 or doses.chronic.any()):
        yield warn("doses-act-together", f"{origin} is not linear in dose; it acts on the sum of the doses so far.")
    elif doses.chronic.any():
        text = f"{origin} was fitted to summed histories, so a chronic dose keeps its curvature."
        yield warn("doses-act-together", f"{text} A model of acute doses would have its linear term alone.")


def _acting_apart(site: Site, model: ExcessModel, doses: Doses) -> Iterator[Note]:
    """Yield the warnings for a curved model under which each dose acts on its own."""
    origin = model.provenance
    if doses.chronic.any() and model.dose_form.linearity == "flat":
        if not site.is_published:
            raise InputError(
                f"{origin} has no linear term in dose, which a constant dose rate needs. Give a history of acute doses."
            )
        yield warn("doses-act-apart", f"{site.name} has no linear term in dose, so a chronic dose gives it no risk.")

    acute_doses = ((doses.doses > 0) & ~doses.chronic).sum(axis=0)  # of each person
    if acute_doses.max() > 1:
        text = "is not linear in dose; each dose of the history acts on its own, not their sum."
        if site.is_published:
            yield warn("doses-act-apart", f"{site.name} {text}", "")
        else:
            advice = 'If it was fitted to cumulative doses, give its table a column dose_timing that says "cumulative".'
            yield warn("doses-act-apart", f"{origin} {text}", advice)
