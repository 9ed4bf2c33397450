"""From the names that were typed to what `lifetime_risk` takes."""

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from radepi import datasets
from radepi._core import InputError, offered
from radepi.cli import _load
from radepi.datasets import FAMILIES
from radepi.models import ExcessModel, Family, Transfer, organ_name, same_cause, usual_name
from radepi.risk import as_model


def load_models(names: Sequence[str], mix: str | None = None, *, pairs_mix: bool = False) -> list[Any]:
    """Return the families that are named, and then an item for each of the other causes.

    Two models of one cause are one for each sex; or, if `pairs_mix`, they may be an ERR and an EAR. `mix` names the
    other half of a transfer.
    """
    # A file of the user's goes before a family of the same name.
    family_names = [name for name in names if name in FAMILIES and not Path(name).is_file()]
    families = [datasets.load_family(name) for name in family_names]
    models = [as_model(_load.load_model(name)) for name in names if name not in family_names]
    if mix:
        halves = [*models, as_model(_load.load_model(mix))]
        if not _are_err_and_ear(halves):
            raise InputError("--mix needs one ERR model and one EAR model.")
        return [*families, _mixed(halves, families)]

    by_cause: dict[str, list[Any]] = {}
    for model in models:
        by_cause.setdefault(usual_name(model.provenance.cause or ""), []).append(model)
    items: list[Any] = list(families)
    for of_one_cause in by_cause.values():
        items += _joined(of_one_cause, families, pairs_mix=pairs_mix)
    return items


def _joined(models: Sequence[Any], families: Sequence[Family], *, pairs_mix: bool) -> list[Any]:
    """Return two models of one cause as a single item. Any other number of them is left for the library to judge."""
    if len(models) != 2:
        return list(models)
    if pairs_mix and _are_err_and_ear(models) and models[0].sex == models[1].sex:
        return [_mixed(models, families)]
    return [by_sex(models)]


def by_sex(models: Sequence[Any]) -> dict[str, Any]:
    """Return the models by the sex that each is for. Each must be for a sex of its own."""
    models_by_sex: dict[Any, Any] = {getattr(model, "sex", None): model for model in models}
    if None in models_by_sex or len(models_by_sex) < len(models):
        remedy = "give one with --mix" if offered("mix") else "give both for the same sexes"
        raise InputError(
            f"two models for one cause must be one for men and one for women. To mix an ERR and an EAR, {remedy}."
        )
    return models_by_sex


def _are_err_and_ear(models: Sequence[Any]) -> bool:
    return len(models) == 2 and {getattr(half, "scale", None) for half in models} == {"err", "ear"}


def _mixed(halves: Sequence[Any], families: Sequence[Family]) -> Transfer:
    """Return the transfer of an ERR and an EAR.

    In a family it has the weight of the site that it replaces, or the commonest weight if it replaces all solid cancer.
    """
    err, ear = sorted(halves, key=lambda half: half.scale == "ear")
    transfer = Transfer(err, ear)
    cause = transfer.provenance.cause or ""
    weights = []
    for family in families:
        for site, models in family.sites.items():
            if organ_name(site) == organ_name(cause) or same_cause(cause, "solid"):
                weights += [_err_weight(model) for model in models.values()]
    if not weights:
        return transfer
    return Transfer(transfer.err, transfer.ear, statistics.mode(weights))


def _err_weight(model: ExcessModel | Transfer) -> float:
    """Return the ERR's weight in a family's model. That is 1 for an ERR alone, and 0 for an EAR alone."""
    if isinstance(model, Transfer):
        return model.err_weight
    return float(model.scale == "err")
