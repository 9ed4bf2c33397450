"""Akaike's weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from radepi._core import InputError, Note, listing, note, recorded, warn
from radepi.models._average import Average
from radepi.models._excess import ExcessModel, as_excess_model
from radepi.models._provenance import origin_notes
from radepi.models._transfer import Fit, Model


def _member(label: str, item: Model | Fit) -> ExcessModel:
    """Return the excess model of a fit, if it has an AIC that can be compared with others."""
    model = as_excess_model(item)
    if not isinstance(model, ExcessModel):
        raise InputError(f"{label} is a {type(model).__name__}. Only ERR and EAR fits can be averaged.")
    if model.provenance.aic is None or model.provenance.fingerprint is None:
        raise InputError(
            f"{label} has no AIC: it is published, overdispersed, an average, not a regression, or from an "
            "earlier release. Fit it again by maximum likelihood."
        )
    return model


def _compare_pairs(models: Mapping[str, ExcessModel]) -> list[Note]:
    """Refuse models of different data, and return a warning for each model that was given twice."""
    notes = []
    for (label, model), (other_label, other) in combinations(models.items(), 2):
        if model.provenance.fingerprint != other.provenance.fingerprint:
            raise InputError(
                f"{label} and {other_label} were fitted to different data, so their AICs cannot be compared. Fit both "
                "to the same rows and endpoint, by the same likelihood and method for errors in dose; for Cox, "
                "with the same strata and ties too."
            )
        if model.provenance.aic == other.provenance.aic and model.parameters == other.parameters:
            notes.append(warn("model-repeated", f"{label} and {other_label} are one model, which so counts twice."))
    return notes


@recorded
def average_models(fits: Sequence[Model | Fit] | Mapping[str, Model | Fit]) -> Average:
    """Weight fits by exp(-AIC/2), normalised. All must have the same likelihood of the same data.

    Parameters
    ----------
    fits
        Two or more ERR or EAR fits, or their models. A mapping gives each a label.

    Returns
    -------
    Average
        It holds the models and their weights. `lifetime_risk` takes it as one model.

    References
    ----------
    K. P. Burnham and D. R. Anderson, Model Selection and Multimodel Inference, Springer, 2002, as described in the help
    pages ``akaike.weights`` of the R package qpcR and ``AkaikeWeight`` of the R package BMhyd.
    """
    if not isinstance(fits, Mapping):
        fits = {f"model {number}": fit for number, fit in enumerate(fits, 1)}
    models = {label: _member(label, item) for label, item in fits.items()}
    if len(models) < 2:
        raise InputError("an average needs two models or more. Give another.")
    notes = origin_notes(any(model.provenance.synthetic for model in models.values()))
    notes += _compare_pairs(models)
    lags = {model.provenance.lag or 0 for model in models.values()}
    if len(lags) > 1:
        notes.append(note("dose-timing", f"The lags differ: {listing(f'{lag:g}' for lag in sorted(lags))} years."))

    # w_i = exp(-D_i / 2) / (sum of exp(-D_k / 2)), where D is the AIC less the lowest, so that the sum cannot be 0.
    aics = np.array([model.provenance.aic for model in models.values()], float)
    likelihoods = np.exp((aics.min() - aics) / 2)
    weights = likelihoods / likelihoods.sum()
    return Average(list(models.values()), weights.tolist(), list(models), tuple(notes))
