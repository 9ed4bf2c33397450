"""Excess relative and excess absolute risk models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Self

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Numbers, Result, choose, either, level_text, offered, within
from radepi.models._contours import Contours
from radepi.models._form import _shorthand
from radepi.models._power_law import PowerLaw
from radepi.models._provenance import Provenance
from radepi.models._uncertainty import checked_covariance, checked_replicates
from radepi.models._vocabulary import SEXES

Covariates = Mapping[str, float | str]
SEX_SIGN = {"male": -1.0, "female": 1.0}


@dataclass(frozen=True, repr=False, eq=False)
class ExcessModel(Result):
    """excess = rho(d) exp(gamma (t0 - 30)/10) (t/70)^eta (1 + sigma s), s = -1 for men and +1 for women.

    Parameters
    ----------
    scale
        ``err`` or ``ear``. EAR coefficients are per 10,000 person-years.
    parameters
        The dose coefficients (``dose``, ``dose_squared``) and any modifiers: ``exposure_age`` (gamma), ``age`` (eta),
        ``sex`` (sigma), ``time_since_exposure`` (a power of years/40), ``age_over_50`` (a further power above that
        age), or a covariate's log-linear coefficient.
    dose_response
        The shape of rho: ``linear``, ``linear-quadratic``, ``quadratic``, ``threshold`` or ``categories``.
    dose_breaks
        Where each dose category starts, in Gy.
    sex
        Limits the model to one sex.
    levels
        The values of each categorical covariate.
    covariance, replicates
        A square matrix, or a row for each replicate, in the order of `parameters`.
    provenance
        The source, the endpoint and the notes.
    contours
        The shape of a fit's likelihood, which lifetime risk prefers to the covariance.

    Examples
    --------
    >>> model = ExcessModel("err", {"dose": 0.42, "exposure_age": -0.35, "age": -0.86})
    >>> float(model.excess(dose=0.5, exposure_age=30, age=70, sex="male"))
    0.21
    """

    scale: str
    parameters: Mapping[str, float]
    dose_response: str = "linear"
    dose_breaks: tuple[float, ...] = ()
    sex: str | None = None
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    covariance: Array | None = None
    replicates: Array | None = None
    provenance: Provenance = field(default_factory=Provenance)
    contours: Contours | None = None

    def __post_init__(self) -> None:
        choose("scale", self.scale, ("err", "ear"))
        if self.sex is not None:
            choose("sex", self.sex, SEXES)
        values = {name: within(f'parameter "{name}"', value) for name, value in self.parameters.items()}
        object.__setattr__(self, "parameters", MappingProxyType(values))
        object.__setattr__(self, "dose_breaks", tuple(within("a dose break", d) for d in self.dose_breaks))
        for name in self.dose_parameters:
            if name not in values:
                raise InputError(f'a {self.dose_response} dose response needs the parameter "{name}".')
        object.__setattr__(self, "covariance", checked_covariance(self.covariance, len(values)))
        object.__setattr__(self, "replicates", checked_replicates(self.replicates, len(values)))
        if self.contours and not self.contours.hold_for(np.array(list(values.values())), self.covariance):
            object.__setattr__(self, "contours", None)

    @classmethod
    def from_power_law(cls, law: PowerLaw) -> Self:
        """A radiogenic power law in the parameters of an excess model.

        Parameters
        ----------
        law
            A power law of the kind ``ear`` or ``err``.
        """
        if law.kind == "baseline":
            raise InputError(
                f"{law.provenance} is a baseline model: it gives the rate without exposure, not an excess per Gy. "
                + either(
                    'Use a radiogenic fit, an ERR or EAR fit, or a PowerLaw with kind="ear".',
                    "Use a model saved by fit --group radiogenic, or by excess.",
                )
            )
        scale = np.array([1 / _shorthand.EAR_UNIT if law.kind == "ear" else 1.0, 10.0, 1.0])
        values = scale * (law.rate_30_70, law.a, law.b)
        covariance = None if law.covariance is None else law.covariance * np.outer(scale, scale)
        return cls(
            law.kind,
            dict(zip(("dose", "exposure_age", "age"), values.tolist(), strict=True)),
            sex=law.sex,
            covariance=covariance,
            replicates=None if law.replicates is None else law.replicates * scale,
            provenance=law.provenance,
            contours=law.contours and law.contours.converted(lambda points: points * scale, covariance),
        )

    def excess(
        self, dose: Numbers, exposure_age: Numbers, age: Numbers, sex: str, covariates: Covariates | None = None
    ) -> Array:
        """The ERR, or the EAR per person-year.

        Parameters
        ----------
        dose
            In Gy.
        exposure_age, age
            Ages at exposure and attained ages, which broadcast against the doses.
        sex
            ``male`` or ``female``.
        covariates
            The value of each other column that the model depends on.
        """
        arrays = (np.asarray(value, float) for value in (dose, exposure_age, age))
        dose, exposure_age, age = np.broadcast_arrays(*arrays)
        return self.evaluate(self.parameters, dose, exposure_age, age, choose("sex", sex, SEXES), covariates or {})

    def response(self, dose: Numbers) -> Array:
        """rho(d): the excess with every modifier at its centre, in the unit of the dose coefficients.

        Parameters
        ----------
        dose
            In Gy.
        """
        return self._response(self.parameters, np.asarray(dose, float))

    def to_power_law(self, sex: str | None = None) -> PowerLaw:
        """The same model as (A, a, b) per Gy. Refused if it does not have that form.

        Parameters
        ----------
        sex
            ``male`` or ``female``; needed if the model differs by sex.
        """
        other = [name for name in self.parameters if name not in ("dose", "exposure_age", "age", "sex")]
        if self.dose_response != "linear" or other:
            reason = f"has the terms {', '.join(other)}" if other else "is not linear in dose"
            raise InputError(f"the model {reason}, so it is not of the form A exp(a t0) t^b per Gy.")
        sex = sex or self.sex
        if sex is None and "sex" in self.parameters:
            remedy = either('Give sex="male" or sex="female".', "Use a model without a term for sex.")
            raise InputError(f"the model differs by sex. {remedy}")
        sign = self._sign(choose("sex", sex, SEXES)) if sex else 0.0
        unit = _shorthand.EAR_UNIT if self.scale == "ear" else 1.0

        def centred(values: Mapping[str, Array | float]) -> Array:
            rate = unit * values["dose"] * (1 + sign * values.get("sex", 0.0))
            return np.stack(np.broadcast_arrays(rate, values.get("exposure_age", 0.0) / 10, values.get("age", 0.0)), -1)

        slopes = {
            "dose": (unit * (1 + sign * self.parameters.get("sex", 0.0)), 0, 0),
            "sex": (unit * sign * self.parameters["dose"], 0, 0),
            "exposure_age": (0, 0.1, 0),
            "age": (0, 0, 1),
        }
        jacobian = np.array([slopes[name] for name in self.parameters]).T
        covariance = None if self.covariance is None else jacobian @ self.covariance @ jacobian.T

        def convert(points: Array) -> Array:
            return centred(dict(zip(self.parameters, np.moveaxis(points, -1, 0), strict=True)))

        return PowerLaw.from_centre(
            *centred(self.parameters),
            kind=self.scale,
            sex=sex,
            covariance=covariance,
            replicates=None if self.replicates is None else convert(self.replicates),
            provenance=self.provenance,
            contours=self.contours and self.contours.converted(convert, covariance),
        )

    def to_frame(self) -> pd.DataFrame:
        se = np.nan if self.covariance is None else np.sqrt(np.diag(self.covariance))
        return pd.DataFrame({"parameter": list(self.parameters), "estimate": list(self.parameters.values()), "se": se})

    @property
    def title(self) -> str:
        unit = "EAR per 10,000 person-years" if self.scale == "ear" else "ERR"
        return f"{unit}, {self.dose_response}, {self.sex or 'both sexes'}: {self.provenance.subject}"

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.provenance.notes

    def __reduce__(self) -> tuple[type[ExcessModel], tuple[object, ...]]:
        # The read-only view of the parameters cannot be pickled, and workers need the model.
        return type(self), tuple({**vars(self), "parameters": dict(self.parameters)}.values())

    @property
    def dose_parameters(self) -> tuple[str, ...]:
        """The names of the parameters of rho(d). The others are modifiers."""
        return _shorthand.response_names(self.dose_response, self.dose_breaks)

    @property
    def knots(self) -> list[float]:
        """Attained ages at which the excess bends."""
        return [age for name in self.parameters if (age := _shorthand.knot(name))]

    def _sign(self, sex: str) -> float:
        if self.sex not in (None, sex):
            raise InputError(f"{self.provenance} is a model for {self.sex}s, not {sex}s. Use a model for {sex}s.")
        return SEX_SIGN[sex]

    @property
    def covariates(self) -> list[str]:
        """The columns of the modifiers that a scenario does not settle, as it does the ages and sex."""
        modifiers = [name for name in self.parameters if name not in self.dose_parameters]
        columns = (_shorthand.split_level(name)[0] for name in modifiers if not _shorthand.age_columns(name))
        return [name for name in dict.fromkeys(columns) if name != "sex" and not self._follows_age(name)]

    def _follows_age(self, column: str) -> bool:
        return column in self.levels and _shorthand.follows_age(column)

    def steps(self, quantity: str) -> list[float]:
        """The values at which the excess jumps from one category to the next.

        Parameters
        ----------
        quantity
            ``age``, ``exposure_age`` or ``time_since_exposure``.
        """
        columns = (name for name in (quantity, f"{quantity}_from") if name in self.levels)
        return [edge for name in columns for edge in _shorthand.level_edges(name, self.levels[name]).tolist()]

    def _term(self, name: str, exposure_age: Array, age: Array, covariates: Covariates) -> Array | float:
        column, level = _shorthand.split_level(name)
        if _shorthand.age_columns(name):
            return _shorthand.age_term(name, exposure_age, age)
        if level is not None and self._follows_age(column):
            return _shorthand.level_term(column, level, self.levels[column], exposure_age, age)
        return self._covariate(name, covariates)

    def _covariate(self, name: str, covariates: Covariates) -> float:
        column, level = _shorthand.split_level(name)
        if column not in covariates and name in ("dose", "dose_squared", "threshold"):
            raise InputError(f'a {self.dose_response} dose response has no "{name}". Give the model one that has.')
        if column not in covariates:
            given = either(f'covariates={{"{column}": VALUE}}', f"--covariate {column}=VALUE")
            remedy = f"Give its value with {given}" if offered("covariate") else "Use a model without that modifier"
            raise InputError(f'the model depends on "{column}". {remedy}.')
        if level is None:
            return within(f'covariate "{column}"', covariates[column])
        value = level_text(covariates[column])
        return float(choose(f"level of {column}", value, self.levels.get(column, [value])) == level)

    def _response(self, values: Mapping[str, Array | float], dose: Array) -> Array:
        names = _shorthand.dose_names(self.dose_response, self.dose_breaks)
        threshold = np.maximum(values.get("threshold", 0.0), 0)
        terms = _shorthand.dose_terms(self.dose_response, dose, self.dose_breaks, threshold)
        return np.asarray(sum(values[name] * term for name, term in zip(names, terms, strict=True)))

    def evaluate(
        self,
        values: Mapping[str, Array | float],
        dose: Array,
        exposure_age: Array,
        age: Array,
        sex: str,
        covariates: Covariates,
    ) -> Array:
        """`excess` for other values of the parameters, and without its checks of the arguments.

        Parameters
        ----------
        values
            Each parameter's value, or an array of them that broadcasts against the ages, as Monte Carlo draws do.
        dose, exposure_age, age, sex, covariates
            As for `excess`.
        """
        level = (
            self._response(values, dose)
            * (1 + self._sign(sex) * values.get("sex", 0.0))
            * (_shorthand.EAR_UNIT if self.scale == "ear" else 1)
        )
        # Terms that vary with attained age are the large arrays, so they share one exponential.
        by_age, covariates = None, {**covariates, "sex": sex}
        not_modifiers = (*self.dose_parameters, "sex")
        for name in (name for name in self.parameters if name not in not_modifiers):
            ages = _shorthand.age_columns(name)
            term = self._term(name, exposure_age, age, covariates)
            if "age" not in ages:
                level = level * np.exp(values[name] * term)
            else:
                by_age = values[name] * term if by_age is None else by_age + values[name] * term
        return np.asarray(level if by_age is None else np.exp(by_age) * level)
