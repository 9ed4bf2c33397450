"""Transfer of risk to another population by a weighted mix of an ERR and an EAR model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias, runtime_checkable

import pandas as pd

from radepi._core import InputError, Note, Result, named, within
from radepi.models._average import Average
from radepi.models._endpoint import same_cause
from radepi.models._excess import ExcessModel, as_excess_model
from radepi.models._power_law import PowerLaw
from radepi.models._provenance import Provenance


@dataclass(frozen=True, repr=False, eq=False)
class Transfer(Result):
    """excess rate = w ERR x the population's rate + (1 - w) EAR, with w the `err_weight`.

    Parameters
    ----------
    err, ear
        An ERR and an EAR model of one endpoint, or the fits that hold them.
    err_weight
        From 0 to 1.
    """

    err: ExcessModel
    ear: ExcessModel
    err_weight: float = 0.5

    def __post_init__(self) -> None:
        within(named("the ERR weight", "err_weight"), self.err_weight, 0, 1)
        object.__setattr__(self, "err", as_excess_model(self.err))
        object.__setattr__(self, "ear", as_excess_model(self.ear))
        if any(isinstance(half, Average) for half in (self.err, self.ear)):
            raise InputError("an average of models cannot be half of a transfer. Mix its members one by one.")
        for scale in ("err", "ear"):
            if getattr(getattr(self, scale), "scale", None) != scale:
                raise InputError(f"a transfer needs an ERR and an EAR model, and its {scale.upper()} model is not one.")
        err, ear = self.err.provenance, self.ear.provenance
        for first, second in ((err.cause, ear.cause), (err.measure, ear.measure)):
            if first and second and not same_cause(first, second):
                raise InputError(f"the ERR model is for {first} and the EAR model for {second}. Mix like with like.")

    @property
    def provenance(self) -> Provenance:
        """That of the ERR model, with the EAR model's endpoint if it has none."""
        err, ear = self.err.provenance, self.ear.provenance
        return replace(err, cause=err.cause or ear.cause, measure=err.measure or ear.measure)

    def to_frame(self) -> pd.DataFrame:
        halves = {"err": (self.err, self.err_weight), "ear": (self.ear, 1 - self.err_weight)}
        frames = [model.to_frame().assign(scale=scale, weight=weight) for scale, (model, weight) in halves.items()]
        return pd.concat(frames, ignore_index=True)

    @property
    def title(self) -> str:
        return f"Mix of {self.err.provenance} and {self.ear.provenance} [{self.provenance.endpoint}]"

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.provenance.notes


Model: TypeAlias = PowerLaw | ExcessModel | Transfer | Average


@runtime_checkable
class Fit(Protocol):
    """Anything that holds a fitted model, as `PowerLawFit` and `ExcessFit` do."""

    @property
    def model(self) -> Model:
        """The fitted model."""


ModelLike: TypeAlias = Model | Fit | str
