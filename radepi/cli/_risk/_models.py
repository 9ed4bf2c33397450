"""From the names that were typed to what `lifetime_risk` takes."""

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from radepi import datasets
from radepi._core import InputError, offered
from radepi.cli import _load
from radepi.datasets import FAMILIES
from radepi.models import Family, Transfer, organ_name, same_cause, usual_name
from radepi.risk import as_model


def by_sex(models: Sequence[Any]) -> dict[str, Any]:
    found = {getattr(model, "sex", None): model for model in models}
    if None in found or len(found) < len(models):
        raise InputError(
            "two models for one cause must be one for men and one for women. To mix an ERR and an EAR, "
            + ("give one with --mix." if offered("mix") else "give both for the same sexes.")
        )
    return found  # type: ignore[return-value]


def _is_pair(models: Sequence[Any]) -> bool:
    return len(models) == 2 and {getattr(half, "scale", None) for half in models} == {"err", "ear"}


def _mixed(halves: Sequence[Any], families: Sequence[Family]) -> Transfer:
    """In a family, with the weight of the site that it replaces, or of most of them."""
    mix = Transfer(*sorted(halves, key=lambda half: half.scale == "ear"))
    cause = mix.provenance.cause or ""
    weights = [
        each.err_weight if isinstance(each, Transfer) else float(each.scale == "err")
        for family in families
        for site, models in family.sites.items()
        for each in models.values()
        if organ_name(site) == organ_name(cause) or same_cause(cause, "solid")
    ]
    return Transfer(mix.err, mix.ear, statistics.mode(weights)) if weights else mix


def load_models(names: Sequence[str], mix: str | None = None, *, pairs_mix: bool = False) -> list[Any]:
    """Two models of one cause are one for each sex; or, if `pairs_mix`, they may be an ERR and an EAR."""
    published = [name for name in names if name in FAMILIES and not Path(name).is_file()]
    families = list(map(datasets.load_family, published))
    models = [as_model(_load.load_model(name)) for name in names if name not in published]
    if mix:
        if not _is_pair(halves := [*models, as_model(_load.load_model(mix))]):
            raise InputError("--mix needs one ERR model and one EAR model.")
        return [*families, _mixed(halves, families)]
    by_cause: dict[str, list[Any]] = {}
    for model in models:
        by_cause.setdefault(usual_name(model.provenance.cause or ""), []).append(model)
    sites: list[Any] = [*families]
    for own in by_cause.values():
        sites += (
            [_mixed(own, families)]
            if pairs_mix and _is_pair(own) and own[0].sex == own[1].sex
            else [by_sex(own)]
            if len(own) == 2
            else own
        )
    return sites
