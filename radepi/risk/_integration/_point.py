"""Point estimates, with a warning wherever a model is stretched."""

from collections.abc import Iterator

import numpy as np

from radepi._core import Array, InputError, Note, argument, no_effect, note, warn
from radepi.models import ExcessModel, Provenance
from radepi.risk._integration._calculation import LIFETIME, Calculation
from radepi.risk._integration._dose_sum import POINT
from radepi.risk._integration._integrator import Measures
from radepi.risk._matching._assumptions import Assumptions
from radepi.risk._matching._rates import Setting
from radepi.risk._matching._sites import Site, dose_unit_of
from radepi.risk._scenario._doses import Doses

_HIGH_DOSE = 4.0
_LOW_DOSE = 0.2  # Gy; what the published DDREFs take for a low dose
_MARGIN = 5.0  # years outside the fitted ages before it counts as far


def point_measures(setting: Setting, doses: Doses, notes: list[Note], view: str = LIFETIME) -> Array:
    """(sites, measures, people), with a note on anything that makes them doubtful."""
    block = 1 if doses.count == 1 or _one_by_one(setting, doses) else Calculation(setting, doses.people(slice(1))).block
    parts = [
        Calculation(setting, doses.people(slice(i, i + block)), view=view).measures()
        for i in range(0, doses.count, block)
    ]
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
        notes += _doubts(setting, doses)
    return results


def _one_by_one(setting: Setting, doses: Doses) -> bool:
    """A model of the total dose needs a person's own order of doses, and the ages at which theirs makes it bend."""
    sites = [
        site
        for site in setting.sites
        if any(model.dose_form.acts_on_total(doses.chronic.any()) for model in site.models())
    ]
    return any(doses.to(site.organs).years.any() or len(set(doses.to(site.organs).organs)) > 1 for site in sites)


def _doubts(setting: Setting, doses: Doses) -> Iterator[Note]:
    dosed = {index: own for index, site in enumerate(setting.sites) if (own := doses.to(site.organs)).rows.size}
    totals = {index: own.doses.sum(axis=0).max() for index, own in dosed.items()}
    if (highest := max(totals.values(), default=0)) > _HIGH_DOSE and dose_unit_of(setting.sites) == "Gy":
        text = f"{highest:g} Gy is beyond the doses that such models are fitted to. Doses are in Gy, not mGy."
        yield warn("beyond-fitted-doses", text)
    curved = any(model.dose_form.linearity != "linear" for site in setting.sites for model in site.models())
    if (doses.chronic & (doses.years == 0)).any() and not (curved or setting.assumptions.ddref_limit):
        yield no_effect("That a dose is chronic", "the models are linear, and the DDREF is the same for acute doses")
    for index, own in dosed.items():
        site = setting.sites[index]
        yield from _reduced_at_high_dose(site, setting.assumptions, own)
        for model in site.parts.get(setting.sex, ()):
            yield from _curved_in_dose(site, model, own)
            yield from _beyond_doses(model, totals[index])
            yield from _beyond_exposure_ages(model.provenance, own)
            yield from _beyond_ages(model.provenance, setting, index, doses)


def _reduced_at_high_dose(site: Site, rules: Assumptions, doses: Doses) -> Iterator[Note]:
    if rules.ddref_limit and site.ddref != 1 and not (doses.chronic | (doses.doses < rules.ddref_limit)).any():
        yield note("dose-timing", f"An acute dose of {rules.ddref_limit:.3g} Gy or more gets no DDREF in the estimate.")
    if site.family and site.ddref > 1 and not rules.ddref_limit and (doses.doses[~doses.chronic] > _LOW_DOSE).any():
        text = (
            "The DDREF is for low doses and dose rates, but here divides the risk of an acute dose over "
            f"{_LOW_DOSE:g} Gy."
        )
        yield warn("beyond-fitted-doses", f"{text} {argument('ddref', 1)} drops it.")


def _curved_in_dose(site: Site, model: ExcessModel, doses: Doses) -> Iterator[Note]:
    origin, form = model.provenance, model.dose_form
    if form.linearity == "linear":
        return
    if form.acts_on_total(doses.chronic.any()):
        if not origin.cumulative and (len(doses.ages) > 1 or doses.chronic.any()):
            yield warn("doses-act-together", f"{origin} is not linear in dose; it acts on the sum of the doses so far.")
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
        if not site.is_published:
            text += ' If it was fitted to cumulative doses, give its table a column dose_timing that says "cumulative".'
        yield warn("doses-act-apart", text)


def _beyond_doses(model: ExcessModel, highest: float) -> Iterator[Note]:
    if (fitted := model.fitted_doses) and highest > 1.1 * fitted[1]:
        text = (
            f"{model.provenance} was fitted to doses of up to {fitted[1]:.3g} {model.dose_unit}, and is used "
            "beyond them."
        )
        yield warn("beyond-fitted-doses", text)


def _beyond_exposure_ages(origin: Provenance, doses: Doses) -> Iterator[Note]:
    if origin.exposure_ages is None:
        return
    low, high = origin.exposure_ages
    if doses.ages.min() < low - _MARGIN or (doses.ages + doses.years).max() > high + _MARGIN:
        text = f"{origin} was fitted to exposure at ages {low:.0f} to {high:.0f}, and is used far outside them."
        yield warn("beyond-fitted-exposure-ages", text)


def _beyond_ages(origin: Provenance, setting: Setting, site: int, doses: Doses) -> Iterator[Note]:
    """Judged on the person with the median age at exposure."""
    if origin.ages is None:
        return
    (low, high), middle = origin.ages, int(np.argsort(doses.ages[0])[doses.ages.shape[1] // 2])
    typical = Calculation(setting, doses.people(slice(middle, middle + 1)))
    (excesses, _), grid = typical.excesses(POINT), typical.grid
    excess, outside = np.abs(excesses[site]), (grid.ages < low - _MARGIN) | (grid.ages > high + _MARGIN)
    part, whole = grid.total(excess * outside).item(), grid.total(excess).item()
    if part > 0.15 * whole:
        share = f"{part / whole:.0%} of the {setting.sex} LAR"
        yield warn(
            "beyond-fitted-ages",
            f"{origin} was fitted to ages {low:.0f} to {high:.0f}; {share} arises far outside them.",
        )
