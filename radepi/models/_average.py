"""Several models of the same data, weighted by how well each fits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Numbers, Result, as_notes, show, within
from radepi.models._excess import ExcessModel, as_excess_model
from radepi.models._form._form import EAR_UNIT
from radepi.models._form._person import Covariates
from radepi.models._provenance import Provenance, check_endpoints
from radepi.models._vocabulary import SEXES


@dataclass(frozen=True, repr=False, eq=False)
class Average(Result):
    """What `average_models` returns. Lifetime risk weights the models' excess rates, and draws a model by its weight.

    Parameters
    ----------
    models
        ERR or EAR models of one endpoint, or the fits that hold them.
    weights
        One for each, summing to 1.
    labels
        A name for each.
    notes
        What was assumed.
    """

    models: Sequence[ExcessModel]
    weights: Sequence[float]
    labels: Sequence[str]
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", tuple(within("a weight", weight, 0, 1) for weight in self.weights))
        object.__setattr__(self, "notes", as_notes(self.notes))
        # Risk keeps each model's draws by the object, so the same one must not stand twice.
        models = map(as_excess_model, self.models)
        object.__setattr__(self, "models", tuple(replace(m) if isinstance(m, ExcessModel) else m for m in models))
        if not all(isinstance(model, ExcessModel) for model in self.models):
            raise InputError("only ERR and EAR models can be averaged. Give those.")
        if not len(self.models) == len(self.weights) == len(self.labels) or abs(sum(self.weights) - 1) > 1e-9:
            raise InputError("an average needs a label and a weight for each model, and weights that sum to 1.")
        for model in self.models[1:]:
            check_endpoints(self.models[0].provenance, model.provenance)

    @property
    def provenance(self) -> Provenance:
        """That of the data, with the average's own notes."""
        origin = self.models[0].provenance
        return replace(origin, method="average by AIC", notes=self.notes, aic=None, fingerprint=None)

    def _mean(self, values: Sequence[Array]) -> Array:
        return np.asarray(np.average(np.broadcast_arrays(*values), axis=0, weights=self.weights))

    def _check_one_scale(self) -> None:
        if len({model.scale for model in self.models}) > 1:
            raise InputError("an ERR and an EAR have no average without a population's rates. Use lifetime_risk.")

    def excess(
        self, dose: Numbers, exposure_age: Numbers, age: Numbers, sex: str, covariates: Covariates | None = None
    ) -> Array:
        """The weighted mean of the models' ERRs, or of their EARs.

        Parameters
        ----------
        dose, exposure_age, age, sex, covariates
            As for `ExcessModel.excess`.
        """
        self._check_one_scale()
        return self._mean([model.excess(dose, exposure_age, age, sex, covariates) for model in self.models])

    def to_frame(self) -> pd.DataFrame:
        aics = np.array([model.provenance.aic for model in self.models], float)
        forms = [
            "; ".join(f"{name}={term}" for name, term in m.terms.items()) or ", ".join(m.parameters)
            for m in self.models
        ]
        columns = {"model": self.labels, "scale": [model.scale for model in self.models], "form": forms}
        return pd.DataFrame({**columns, "aic": aics, "delta_aic": aics - aics.min(), "weight": self.weights})

    def to_display(self) -> pd.DataFrame:
        frame = self.to_frame()
        return frame.assign(**{name: frame[name].map("{:.2f}".format) for name in ("aic", "delta_aic")})

    def _at_unit_dose(self) -> float | None:
        """Only where the dose alone settles it: modifiers have no common centre."""
        try:
            self._check_one_scale()
            if len({(model.for_dose().exposure or "dose", model.dose_unit) for model in self.models}) > 1:
                return None
            sexes = [sex for sex in SEXES if self.models[0].sex in (None, sex)]
            values = np.array([self.excess(1, [10, 50], [50, 90], sex) for sex in sexes])
        except InputError:
            return None
        unit = EAR_UNIT if self.models[0].scale == "ear" else 1
        return float(values.mean()) / unit if np.ptp(values) == 0 else None

    def entries(self) -> dict[str, Any]:
        return {"rows": self.to_frame(), "excess_at_unit_dose": self._at_unit_dose()}

    @property
    def footer(self) -> list[str]:
        if (value := self._at_unit_dose()) is None:
            return []
        scale = "ERR" if self.models[0].scale == "err" else "EAR per 10,000 person-years"
        return [f"Averaged {scale} at 1 {self.models[0].dose_unit}: {show(value)}."]

    @property
    def title(self) -> str:
        return f"Average of {len(self.models)} models by AIC: {self.provenance.subject}"
