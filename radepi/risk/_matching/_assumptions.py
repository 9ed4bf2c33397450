"""The options of a lifetime risk, and those of them that all its sites share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypedDict

import numpy as np

from radepi._core import argument, choose, named, within
from radepi.models import MEASURES, BySite, Covariates, Family, ModelLike

SiteModel: TypeAlias = ModelLike | Mapping[str, ModelLike]  # one model, or one for each sex
RiskModel: TypeAlias = SiteModel | Family | Sequence[SiteModel | Family]  # one site, or several
CHOICES = {
    "open_band": ("constant", "rising"),
    "survival": ("cancer-free", "ordinary"),
    "summation": ("exact", "annual"),
    "alive_at": ("first-dose", "each-dose"),
    "transfer": ("linear", "geometric"),
}
BY_SITE = ("latency", "sigmoid", "plateau", "ddref", "err_weight")


class AssumptionOptions(TypedDict, total=False):
    latency: BySite
    sigmoid: BySite
    plateau: BySite | None
    ddref: BySite
    max_age: float | None
    err_weight: BySite | None
    cause: str | None
    measure: str | None
    baseline: SiteModel | None
    covariates: Covariates
    open_band: str
    dose_column: str | None
    sites: str | Sequence[str] | None
    survival: str
    summation: str
    alive_at: str
    transfer: str
    ddref_limit: float | None
    earliest: float


@dataclass(frozen=True)
class CalculationRules:
    max_age: float | None = None
    cause: str | None = None
    measure: str | None = None
    baseline: SiteModel | None = None
    covariates: Mapping[str, float | str] = field(default_factory=dict)
    open_band: str = "constant"
    dose_column: str | None = None
    sites: str | Sequence[str] | None = None
    survival: str = "cancer-free"
    summation: str = "exact"
    alive_at: str = "first-dose"
    transfer: str = "linear"
    ddref_limit: float | None = None
    earliest: float = 0.0

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            choose(f"value of {argument(name)}", getattr(self, name), choices)
        if self.max_age is not None:
            within(named("the last age", "max_age"), self.max_age, 0, 200)
        if self.ddref_limit == np.inf:
            object.__setattr__(self, "ddref_limit", None)
        elif self.ddref_limit is not None:
            within(named("the DDREF's limit in Gy", "ddref_limit"), self.ddref_limit, 0, 10, strict=True)
        if self.measure is not None:
            choose("measure", self.measure, MEASURES)
