"""Akaike's weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from radepi._core import InputError, listing, note, recorded, warn
from radepi.models._average import Average
from radepi.models._excess import ExcessModel
from radepi.models._power_law import PowerLaw
from radepi.models._provenance import origin_notes
from radepi.models._transfer import Fit, Model


def _member(label: str, item: Model | Fit) -> ExcessModel:
    model = getattr(item, "model", item)
    model = ExcessModel.from_power_law(model) if isinstance(model, PowerLaw) else model
    if not isinstance(model, ExcessModel):
        raise InputError(f"{label} is a {type(model).__name__}. Only ERR and EAR fits can be averaged.")
    if model.provenance.aic is None or model.provenance.fingerprint is None:
        raise InputError(
            f"{label} has no AIC: it is published, overdispersed, an average, not a regression, or from an "
            "earlier release. "
            "Fit it again by maximum likelihood."
        )
    return model


@recorded
def average_models(fits: Sequence[Model | Fit] | Mapping[str, Model | Fit]) -> Average:
    """Weight fits by exp(-AIC/2), normalised. Refused unless all have the same likelihood of the same data.

    Parameters
    ----------
    fits
        Two or more ERR or EAR fits, or their models. A mapping gives each a label.
    """
    labelled = dict(fits) if isinstance(fits, Mapping) else {f"model {at}": each for at, each in enumerate(fits, 1)}
    models = {label: _member(label, item) for label, item in labelled.items()}
    if len(models) < 2:
        raise InputError("an average needs two models or more. Give another.")
    notes = origin_notes(any(model.provenance.synthetic for model in models.values()))
    for (label, model), (other_label, other) in combinations(models.items(), 2):
        if model.provenance.fingerprint != other.provenance.fingerprint:
            raise InputError(
                f"{label} and {other_label} were fitted to different data, so their AICs cannot be compared. Fit both "
                "to the same rows and endpoint, by the same likelihood and method for errors in dose; for Cox, "
                "with the "
                "same strata and ties too."
            )
        if model.provenance.aic == other.provenance.aic and model.parameters == other.parameters:
            notes.append(warn("model-repeated", f"{label} and {other_label} are one model, which so counts twice."))
    aics = np.array([model.provenance.aic for model in models.values()], float)
    weights = np.exp((aics.min() - aics) / 2)
    if len(lags := {model.provenance.lag or 0 for model in models.values()}) > 1:
        notes.append(note("dose-timing", f"The lags differ: {listing(f'{lag:g}' for lag in sorted(lags))} years."))
    return Average(list(models.values()), (weights / weights.sum()).tolist(), list(models), tuple(notes))
