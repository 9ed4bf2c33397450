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
    """A Transfer mixes an ERR and an EAR model, to carry their risk to another population.

    The excess rate is w ERR x the population's rate + (1 - w) EAR, with w the `err_weight`.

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
        for scale, half in (("err", self.err), ("ear", self.ear)):
            if getattr(half, "scale", None) != scale:
                raise InputError(f"a transfer needs an ERR and an EAR model, and its {scale.upper()} model is not one.")
        self._check_endpoints()

    def _check_endpoints(self) -> None:
        """Refuse halves that state different causes, or different measures."""
        err = self.err.provenance
        ear = self.ear.provenance
        for first, second in ((err.cause, ear.cause), (err.measure, ear.measure)):
            if first and second and not same_cause(first, second):
                raise InputError(f"the ERR model is for {first} and the EAR model for {second}. Mix like with like.")

    @property
    def provenance(self) -> Provenance:
        """Return the provenance of the ERR model, with the EAR model's endpoint if it has none."""
        err = self.err.provenance
        ear = self.ear.provenance
        return replace(err, cause=err.cause or ear.cause, measure=err.measure or ear.measure)

    def to_frame(self) -> pd.DataFrame:
        """Return the parameters of both models.

        Returns
        -------
        pandas.DataFrame
            It has a row for each parameter, with its model's scale and weight.
        """
        err = self.err.to_frame().assign(scale="err", weight=self.err_weight)
        ear = self.ear.to_frame().assign(scale="ear", weight=1 - self.err_weight)
        return pd.concat([err, ear], ignore_index=True)

    @property
    def title(self) -> str:
        """Return the sources of the two models, and their endpoint."""
        return f"Mix of {self.err.provenance} and {self.ear.provenance} [{self.provenance.endpoint}]"

    @property
    def notes(self) -> tuple[Note, ...]:
        """Return the notes of the ERR model."""
        return self.provenance.notes


Model: TypeAlias = PowerLaw | ExcessModel | Transfer | Average


@runtime_checkable
class Fit(Protocol):
    """A Fit is anything that holds a fitted model, as `PowerLawFit` and `ExcessFit` do."""

    @property
    def model(self) -> Model:
        """Return the fitted model."""


ModelLike: TypeAlias = Model | Fit | str
