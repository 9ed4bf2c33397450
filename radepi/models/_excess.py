"""Excess relative and excess absolute risk models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    Note,
    Numbers,
    Range,
    Result,
    choose,
    either,
    listing,
    recorded,
    within,
)
from radepi.models._contours import Contours
from radepi.models._form import _shorthand
from radepi.models._form._dose_column import dose_column, unit_of
from radepi.models._form._dose_form import DoseForm
from radepi.models._form._expand import expand, with_aliases
from radepi.models._form._form import EAR_UNIT, Form
from radepi.models._form._person import AGES, Covariates
from radepi.models._form._term import Term, checked_terms
from radepi.models._form._windows import Window
from radepi.models._power_law import HasPowerLaw, PowerLaw
from radepi.models._provenance import Provenance
from radepi.models._uncertainty import checked_covariance, checked_replicates
from radepi.models._vocabulary import SEXES

SEX_SIGN = {"male": -1.0, "female": 1.0}


@dataclass(frozen=True, repr=False, eq=False)
class ExcessModel(Result):
    """An excess made of `terms`, or of the one term that the short names stand for:

    rho(d) exp(gamma (t0 - 30)/10) (t/70)^eta (1 + sigma s), with s = -1 for men and +1 for women.

    Parameters
    ----------
    scale
        ``err`` or ``ear``. EAR coefficients are per 10,000 person-years.
    parameters
        The dose coefficients (``dose``, ``dose_squared``) and any modifiers: ``exposure_age`` (gamma), ``age`` (eta),
        ``sex`` (sigma), ``time_since_exposure`` (a power of years/40), ``age_over_50`` (a further power above that
        age), or a covariate's log-linear coefficient. With `terms` they are ``NAME.x``, ``NAME.exp.x``,
        ``NAME.times.x`` and ``mixing``.
    dose_response
        The shape of rho: ``linear``, ``linear-quadratic``, ``quadratic``, ``threshold`` or ``categories``. A
        model with `terms` has ``terms`` here.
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
    terms
        Each `Term`, by its name.
    combine
        How the terms of an ERR combine: ``additive``, ``multiplicative`` or ``mixture``.
    units
        The unit of each column that states one. That of ``dose`` is Gy.
    ranges
        The lowest and highest value that each column had in the fit.
    exposure
        The column that a dose stands for; see `for_dose`.
    aliases
        For each column of the terms that is an age under another name: ``age`` or ``exposure_age``.
    lognormal
        The parameters that are drawn on the log scale. The covariance is then that of the delta method.
    percentiles
        The 2.5th and 97.5th of a parameter whose quantiles are drawn as straight lines through these and its value.

    Examples
    --------
    >>> model = ExcessModel("err", {"dose": 0.42, "exposure_age": -0.35, "age": -0.86})
    >>> float(model.excess(dose=0.5, exposure_age=30, age=70, sex="male"))
    0.21
    >>> terms = {"radon": Term("wlm"), "smoking": Term("packs")}
    >>> miners = ExcessModel("err", {"radon.wlm": 0.01, "smoking.packs": 0.5}, terms=terms)
    >>> float(miners.excess(100, 30, 70, "male", {"packs": 2}))  # (1 + 1 + 1) / (1 + 1) - 1
    0.5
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
    terms: Mapping[str, Term] = field(default_factory=dict)
    combine: str = "additive"
    units: Mapping[str, str] = field(default_factory=dict)
    ranges: Mapping[str, Range] = field(default_factory=dict)
    exposure: str | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    lognormal: tuple[str, ...] = ()
    percentiles: Mapping[str, Range] = field(default_factory=dict)

    def __post_init__(self) -> None:
        choose("scale", self.scale, ("err", "ear"))
        if self.sex is not None:
            choose("sex", self.sex, SEXES)
        values = {name: within(f'parameter "{name}"', value) for name, value in self.parameters.items()}
        object.__setattr__(self, "parameters", MappingProxyType(values))
        object.__setattr__(self, "dose_breaks", tuple(within("a dose break", d) for d in self.dose_breaks))
        object.__setattr__(self, "terms", checked_terms(self.terms))
        self._check_terms() if self.terms else self._check_shorthand()
        object.__setattr__(self, "covariance", checked_covariance(self.covariance, len(values)))
        object.__setattr__(self, "replicates", checked_replicates(self.replicates, len(values)))
        self._check_shapes()
        if self.contours and not self.contours.hold_for(np.array(list(values.values())), self.covariance):
            object.__setattr__(self, "contours", None)

    def _check_shorthand(self) -> None:
        for name in _shorthand.response_names(self.dose_response, self.dose_breaks):
            if name not in self.parameters:
                raise InputError(f'a {self.dose_response} dose response needs the parameter "{name}".')
        if self.combine != "additive" or self.exposure not in (None, "dose"):
            raise InputError("a combination and an exposure go with terms. Give those, or drop them.")

    def _check_shapes(self) -> None:
        for name in self.lognormal:
            within(
                f'the lognormal "{name}"', self.parameters[choose("parameter", name, self.parameters)], 0, strict=True
            )
        for name, (low, high) in self.percentiles.items():
            within(
                f'"{name}", between its percentiles,',
                self.parameters[choose("parameter", name, self.parameters)],
                low,
                high,
            )

    def _check_terms(self) -> None:
        if self.dose_response not in ("linear", "terms") or self.dose_breaks:
            raise InputError("a model has terms, or a dose response by name. Drop one of them.")
        object.__setattr__(self, "dose_response", "terms")
        if self.scale == "ear" and self.combine != "additive":
            raise InputError("the terms of an EAR model can only be added. Drop the combination.")
        if self._form.roles.keys() != self.parameters.keys():
            raise InputError(
                f"these terms have the parameters {listing(self._form.roles, 40)}. Give each, and no other."
            )
        if self.exposure is not None:
            object.__setattr__(self, "exposure", self.dose_form.column)

    @cached_property
    def _form(self) -> Form:
        """The one form of the model. Past this point nothing depends on how it was written."""
        form = expand(self.terms, self.combine, self.levels) if self.terms else self._shorthand_form()
        return with_aliases(form, {name: choose("age", age, AGES) for name, age in self.aliases.items()})

    def _shorthand_form(self) -> Form:
        of_dose = _shorthand.response_names(self.dose_response, self.dose_breaks)
        modifiers = tuple(name for name in self.parameters if name not in of_dose)
        if stray := {"dose", "dose_squared", "threshold"} & set(modifiers):
            raise InputError(
                f'a {self.dose_response} dose response has no "{min(stray)}". Give the model one that has.'
            )
        return _shorthand.shorthand_form(self.dose_response, self.dose_breaks, modifiers)

    @cached_property
    def dose_form(self) -> DoseForm:
        """The model as a function of one dose, which lifetime risk works with."""
        column = dose_column(self._form, self.levels, self.exposure, {})
        unit = unit_of(column, self.units)
        origin = self.provenance
        return DoseForm(self._form, self.scale, self.levels, column, unit, origin.cumulative, origin.acute)

    @recorded
    def for_dose(self, column: str | None = None, covariates: Covariates | None = None) -> Self:
        """The same model, settled on the column that a dose stands for. The other exposures are then covariates.

        Parameters
        ----------
        column
            Default: ``dose``, or else the one exposure that is not among the `covariates`.
        covariates
            The columns that are held at a value.
        """
        found = dose_column(self._form, self.levels, column or self.exposure, covariates or {})
        if found != (self.exposure or "dose") and found not in self._settled:
            self._settled[found] = replace(self, exposure=found)
        return self._settled.get(found, self)

    @cached_property
    def _settled(self) -> dict[str, Self]:
        """A family's dozens of models are settled for each scenario, and checking a copy takes longer than the rest."""
        return {}

    @property
    def dose_unit(self) -> str:
        """That of the doses given to the model: Gy, unless its exposure is in a unit that Gy cannot be turned into."""
        return self.dose_form.unit

    @property
    def fitted_doses(self) -> Range | None:
        """The lowest and highest dose that the model was fitted to, in its `dose_unit`."""
        own = self.dose_form
        if not (ends := [end for name in own.windows for end in self.ranges.get(name, ())]):
            return self.provenance.doses if own.column == "dose" else None
        return min(ends) / own.factor, max(ends) / own.factor

    @classmethod
    @recorded
    def from_power_law(cls, law: PowerLaw | HasPowerLaw) -> Self:
        """A radiogenic power law in the parameters of an excess model.

        Parameters
        ----------
        law
            A power law of the kind ``ear`` or ``err``, or the fit that holds one.
        """
        law = law if isinstance(law, PowerLaw) else law.model
        if law.kind == "baseline":
            raise InputError(
                f"{law.provenance} is a baseline model: it gives the rate without exposure, not an excess per Gy. "
                + either(
                    'Use a radiogenic fit, an ERR or EAR fit, or a PowerLaw with kind="ear".',
                    "Use a model saved by fit --group radiogenic, or by excess.",
                )
            )
        scale = np.array([1 / EAR_UNIT if law.kind == "ear" else 1.0, 10.0, 1.0])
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
        """The ERR, or the EAR per person-year, of one acute dose: against someone who differs only in having none.

        Parameters
        ----------
        dose
            In Gy, or the model's `dose_unit`.
        exposure_age, age
            Ages at exposure and attained ages, which broadcast against the doses.
        sex
            ``male`` or ``female``.
        covariates
            The value of each other column that the model depends on.
        """
        arrays = (np.asarray(value, float) for value in (dose, exposure_age, age))
        dose, exposure_age, age = np.broadcast_arrays(*arrays)
        model = self.for_dose(covariates=covariates)
        excess = model.evaluate(self.parameters, dose, exposure_age, age, choose("sex", sex, SEXES), covariates or {})
        excess = np.minimum(excess, self.provenance.highest_err or np.inf)
        return np.array(np.broadcast_to(excess, dose.shape or (1,))).reshape(dose.shape)  # a label is an array of one

    def response(self, dose: Numbers) -> Array:
        """rho(d): the excess with every modifier at its centre, in the unit of the dose coefficients.

        Parameters
        ----------
        dose
            In Gy, or the model's `dose_unit`.
        """
        return self.dose_form.response(self.parameters, np.asarray(dose, float))

    @recorded
    def to_power_law(self, sex: str | None = None) -> PowerLaw:
        """The same model as (A, a, b) per Gy. Refused if it does not have that form.

        Parameters
        ----------
        sex
            ``male`` or ``female``; needed if the model differs by sex.
        """
        short = self.dose_form.short_names
        other = [name for name in self.parameters if short.get(name) not in ("dose", "exposure_age", "age", "sex")]
        if other or len(self._form.terms) > 1:
            reason = f"has the terms {', '.join(other or self.parameters)}"
            raise InputError(f"the model {reason}, so it is not of the form A exp(a t0) t^b per Gy.")
        parameters = {short[name]: value for name, value in self.parameters.items()}
        sex = sex or self.sex
        if sex is None and "sex" in parameters:
            remedy = either('Give sex="male" or sex="female".', "Use a model without a term for sex.")
            raise InputError(f"the model differs by sex. {remedy}")
        sign = self._sign(choose("sex", sex, SEXES)) if sex else 0.0
        unit = EAR_UNIT if self.scale == "ear" else 1.0

        def centred(values: Mapping[str, Array | float]) -> Array:
            rate = unit * values["dose"] * (1 + sign * values.get("sex", 0.0))
            return np.stack(np.broadcast_arrays(rate, values.get("exposure_age", 0.0) / 10, values.get("age", 0.0)), -1)

        slopes = {
            "dose": (unit * (1 + sign * parameters.get("sex", 0.0)), 0, 0),
            "sex": (unit * sign * parameters["dose"], 0, 0),
            "exposure_age": (0, 0.1, 0),
            "age": (0, 0, 1),
        }
        jacobian = np.array([slopes[name] for name in parameters]).T
        covariance = None if self.covariance is None else jacobian @ self.covariance @ jacobian.T

        def convert(points: Array) -> Array:
            return centred(dict(zip(parameters, np.moveaxis(points, -1, 0), strict=True)))

        return PowerLaw.from_centre(
            *centred(parameters),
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
        return (
            f"{excess_title(self.scale, list(self.terms), self.combine, self.dose_response, self.sex)}: "
            f"{self.provenance.subject}"
        )

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.provenance.notes

    def __reduce__(self) -> tuple[type[ExcessModel], tuple[object, ...], dict[str, object]]:
        # The read-only view of the parameters cannot be pickled, and workers need the model.
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        return type(self), tuple({**own, "parameters": dict(self.parameters)}.values()), {"_step": self._step}

    @property
    def dose_parameters(self) -> tuple[str, ...]:
        """The names of the parameters of rho(d), or of the terms' linear parts. The others are modifiers."""
        return tuple(name for name, role in self._form.roles.items() if role in ("linear", "threshold"))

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
        """The columns that the excess of a dose depends on, and that a scenario does not settle as it does age."""
        return self.dose_form.covariates

    def steps(self, quantity: str) -> list[float]:
        """The values at which the excess jumps, as from one category to the next.

        Parameters
        ----------
        quantity
            ``age``, ``exposure_age`` or ``time_since_exposure``.
        """
        return list(self.dose_form.steps[choose("quantity", quantity, AGES)])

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

        def received(window: Window) -> Array:
            return dose if window.is_whole else dose * window.holds(exposure_age, age)

        self._sign(sex)
        return self.dose_form.excess(values, received, exposure_age, age, sex, covariates)


def as_excess_model(item: Any) -> Any:
    """Return the excess model of a fit or of a radiogenic power law. Anything else is left for the caller to judge."""
    model = getattr(item, "model", item)
    return ExcessModel.from_power_law(model) if isinstance(model, PowerLaw) else model


def excess_title(scale: str, terms: Sequence[str], combine: str, response: str, sex: str | None) -> str:
    unit = "EAR per 10,000 person-years" if scale == "ear" else "ERR"
    shape = f"{combine} in {' and '.join(terms)}" if len(terms) > 1 else terms[0] if terms else response
    return f"{unit}, {shape}, {sex or 'both sexes'}"
