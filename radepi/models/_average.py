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


def _form_in_words(model: ExcessModel) -> str:
    """Return a model's terms, or else the short names of its parameters."""
    if model.terms:
        return "; ".join(f"{name}={term}" for name, term in model.terms.items())
    return ", ".join(model.parameters)


@dataclass(frozen=True, repr=False, eq=False)
class Average(Result):
    """An Average holds several models with their weights. `average_models` returns one.

    Lifetime risk weights the models' excess rates, and draws a model by its weight.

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
        models = [as_excess_model(item) for item in self.models]
        if not all(isinstance(model, ExcessModel) for model in models):
            raise InputError("only ERR and EAR models can be averaged. Give those.")
        # Risk keeps each model's draws by the object, so the same one must not stand twice. Each is copied.
        object.__setattr__(self, "models", tuple(replace(model) for model in models))
        lengths_agree = len(self.models) == len(self.weights) == len(self.labels)
        if not lengths_agree or abs(sum(self.weights) - 1) > 1e-9:  # the tolerance is for rounding alone
            raise InputError("an average needs a label and a weight for each model, and weights that sum to 1.")
        for model in self.models[1:]:
            check_endpoints(self.models[0].provenance, model.provenance)

    @property
    def provenance(self) -> Provenance:
        """Return the provenance of the data, with the notes of the average."""
        origin = self.models[0].provenance
        return replace(origin, method="average by AIC", notes=self.notes, aic=None, fingerprint=None)

    def _check_one_scale(self) -> None:
        """Refuse a mixture of ERR and EAR models, whose excesses are in different units."""
        if len({model.scale for model in self.models}) > 1:
            raise InputError("an ERR and an EAR have no average without a population's rates. Use lifetime_risk.")

    def excess(
        self, dose: Numbers, exposure_age: Numbers, age: Numbers, sex: str, covariates: Covariates | None = None
    ) -> Array:
        """Return the weighted mean of the models' ERRs, or of their EARs.

        Parameters
        ----------
        dose, exposure_age, age, sex, covariates
            As for `ExcessModel.excess`.

        Returns
        -------
        numpy.ndarray
            It holds the ERR, or the EAR per person-year, for each dose and pair of ages.
        """
        self._check_one_scale()
        excesses = [model.excess(dose, exposure_age, age, sex, covariates) for model in self.models]
        return np.asarray(np.average(np.broadcast_arrays(*excesses), axis=0, weights=self.weights))

    def to_frame(self) -> pd.DataFrame:
        """Return each model's form, AIC and weight.

        Returns
        -------
        pandas.DataFrame
            It has a row for each model.
        """
        aics = np.array([model.provenance.aic for model in self.models], float)
        columns = {
            "model": self.labels,
            "scale": [model.scale for model in self.models],
            "form": [_form_in_words(model) for model in self.models],
            "aic": aics,
            "delta_aic": aics - aics.min(),
            "weight": self.weights,
        }
        return pd.DataFrame(columns)

    def to_display(self) -> pd.DataFrame:
        """Return the table that is printed.

        Returns
        -------
        pandas.DataFrame
            It is `to_frame` with the AICs to two decimals, since only their differences matter.
        """
        frame = self.to_frame()
        for name in ("aic", "delta_aic"):
            frame[name] = frame[name].map("{:.2f}".format)
        return frame

    def _at_unit_dose(self) -> float | None:
        """Return the excess of a unit dose, if the dose alone decides it. Modifiers have no common centre."""
        first = self.models[0]
        sexes = [sex for sex in SEXES if first.sex in (None, sex)]
        try:
            self._check_one_scale()
            exposures = {(model.for_dose().exposure or "dose", model.dose_unit) for model in self.models}
            if len(exposures) > 1:
                return None
            # These two people differ in both ages, so a modifier of age or sex shows as a difference in the values.
            values = np.array([self.excess(1, [10, 50], [50, 90], sex) for sex in sexes])
        except InputError:  # the scales differ, or a model needs more than a dose and the ages
            return None
        if np.ptp(values) != 0:
            return None
        unit = EAR_UNIT if first.scale == "ear" else 1
        return float(values.mean()) / unit

    def entries(self) -> dict[str, Any]:
        """Return what is written as JSON.

        Returns
        -------
        dict
            It holds the rows, and the averaged excess of a unit dose if that is one number.
        """
        return {"rows": self.to_frame(), "excess_at_unit_dose": self._at_unit_dose()}

    @property
    def footer(self) -> list[str]:
        """Return a line with the averaged excess of a unit dose, if that is one number."""
        value = self._at_unit_dose()
        if value is None:
            return []
        scale = "ERR" if self.models[0].scale == "err" else "EAR per 10,000 person-years"
        return [f"Averaged {scale} at 1 {self.models[0].dose_unit}: {show(value)}."]

    @property
    def title(self) -> str:
        """Return the number of models, and the data that they were fitted to."""
        return f"Average of {len(self.models)} models by AIC: {self.provenance.subject}"
