"""Point estimates, with a warning wherever a model is stretched."""

from collections.abc import Iterator

import numpy as np

from radepi._core import Array, InputError, Note, argument, warn
from radepi.models import ExcessModel, Provenance
from radepi.risk._integration._calculation import POINT, Calculation, Setting
from radepi.risk._integration._integrator import Measures
from radepi.risk._matching._sites import dose_unit_of
from radepi.risk._scenario._exposure import Doses

_HIGH_DOSE = 4.0
_MARGIN = 5.0  # years outside the fitted ages before it counts as far


def point_measures(setting: Setting, doses: Doses, notes: list[Note]) -> Array:
    """(sites, measures, people), with a note on anything that makes them doubtful."""
    people = doses.ages.shape[1]
    block = 1 if people == 1 else Calculation(setting, doses.people(slice(1))).block
    parts = [Calculation(setting, doses.people(slice(i, i + block))).measures() for i in range(0, people, block)]
    results = np.concatenate([results for results, _ in parts], axis=-1)
    if not Measures.by_site(results).bounded_by(1e6).all():
        raise InputError(
            f"{setting.sites[0].name} gives an excess rate without bound at these ages. Check its parameters, "
            f"or give {argument('max_age')}."
        )
    if any(negative.any() for _, negative in parts):
        notes.append(
            warn(
                "negative-rate", "The negative excess would make a rate negative; that rate is held at 0 at those ages."
            )
        )
    notes += _doubts(setting, doses)
    return results


def _doubts(setting: Setting, doses: Doses) -> Iterator[Note]:
    if (highest := doses.doses.sum(axis=0).max()) > _HIGH_DOSE and dose_unit_of(setting.sites) == "Gy":
        text = f"{highest:g} Gy is beyond the doses that such models are fitted to. Doses are in Gy, not mGy."
        yield warn("beyond-fitted-doses", text)
    for index, site in enumerate(setting.sites):
        for model in site.parts.get(setting.sex, ()):
            yield from _curved_in_dose(model, doses)
            yield from _beyond_doses(model, highest)
            yield from _beyond_exposure_ages(model.provenance, doses)
            yield from _beyond_ages(model.provenance, setting, index, doses)


def _curved_in_dose(model: ExcessModel, doses: Doses) -> Iterator[Note]:
    origin = model.provenance
    if model.dose_form.acts_on_total:
        if (
            model.dose_form.linearity != "linear"
            and not origin.cumulative
            and (len(doses.ages) > 1 or doses.years.any())
        ):
            yield warn("doses-act-together", f"{origin} is not linear in dose; it acts on the sum of the doses so far.")
        return
    if doses.years.any() and model.dose_form.linearity == "flat":
        raise InputError(
            f"{origin} has no linear term in dose, which a constant dose rate needs. Give a history of doses."
        )
    if len(doses.ages) > 1 and model.dose_form.linearity != "linear":
        text = f"{origin} is not linear in dose; each dose of the history acts on its own, not their sum."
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
