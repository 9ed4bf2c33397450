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
from radepi.models._to_power_law import ToPowerLaw
from radepi.models._uncertainty import checked_covariance, checked_replicates
from radepi.models._vocabulary import SEXES

SEX_SIGN = {"male": -1.0, "female": 1.0}


@dataclass(frozen=True, repr=False, eq=False)
class ExcessModel(Result):
    """An ExcessModel is an ERR or an EAR. It is made of `terms`, or of the one term that the short names stand for:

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
        if self.terms:
            self._check_terms()
        else:
            self._check_shorthand()
        object.__setattr__(self, "covariance", checked_covariance(self.covariance, len(values)))
        object.__setattr__(self, "replicates", checked_replicates(self.replicates, len(values)))
        self._check_distributions()
        # A copy with other parameters is no longer the fit that the contours were traced for.
        if self.contours and not self.contours.hold_for(np.array(list(values.values())), self.covariance):
            object.__setattr__(self, "contours", None)

    def _check_shorthand(self) -> None:
        """Refuse short names that lack a dose coefficient, or that come with what only terms can have."""
        for name in _shorthand.response_names(self.dose_response, self.dose_breaks):
            if name not in self.parameters:
                raise InputError(f'a {self.dose_response} dose response needs the parameter "{name}".')
        if self.combine != "additive" or self.exposure not in (None, "dose"):
            raise InputError("a combination and an exposure go with terms. Give those, or drop them.")

    def _check_distributions(self) -> None:
        """Refuse a lognormal parameter that is not positive, and one that lies outside its percentiles."""
        for name in self.lognormal:
            value = self.parameters[choose("parameter", name, self.parameters)]
            within(f'the lognormal "{name}"', value, 0, strict=True)
        for name, (low, high) in self.percentiles.items():
            value = self.parameters[choose("parameter", name, self.parameters)]
            within(f'"{name}", between its percentiles,', value, low, high)

    def _check_terms(self) -> None:
        """Refuse terms that do not match the parameters, and give the exposure the spelling of its column."""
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
        """Return the one form of the model. Past this point nothing depends on how it was written."""
        form = expand(self.terms, self.combine, self.levels) if self.terms else self._shorthand_form()
        return with_aliases(form, {name: choose("age", age, AGES) for name, age in self.aliases.items()})

    def _shorthand_form(self) -> Form:
        """Return the form that the short names stand for. Each parameter that is not of the dose is a modifier."""
        of_dose = _shorthand.response_names(self.dose_response, self.dose_breaks)
        modifiers = tuple(name for name in self.parameters if name not in of_dose)
        stray = {"dose", "dose_squared", "threshold"} & set(modifiers)
        if stray:
            raise InputError(
                f'a {self.dose_response} dose response has no "{min(stray)}". Give the model one that has.'
            )
        return _shorthand.shorthand_form(self.dose_response, self.dose_breaks, modifiers)

    @cached_property
    def dose_form(self) -> DoseForm:
        """Return the model as a function of one dose, which lifetime risk works with."""
        column = dose_column(self._form, self.levels, self.exposure, {})
        unit = unit_of(column, self.units)
        origin = self.provenance
        return DoseForm(self._form, self.scale, self.levels, column, unit, origin.cumulative, origin.acute)

    @recorded
    def for_dose(self, column: str | None = None, covariates: Covariates | None = None) -> Self:
        """Return the same model, with the column that a dose stands for. The other exposures are then covariates.

        Parameters
        ----------
        column
            Default: ``dose``, or else the one exposure that is not among the `covariates`.
        covariates
            The columns that are held at a value.

        Returns
        -------
        ExcessModel
            It is this model if its dose stands for that column already, or else a copy.
        """
        exposure = dose_column(self._form, self.levels, column or self.exposure, covariates or {})
        if exposure == (self.exposure or "dose"):
            return self
        if exposure not in self._copies_by_exposure:
            self._copies_by_exposure[exposure] = replace(self, exposure=exposure)
        return self._copies_by_exposure[exposure]

    @cached_property
    def _copies_by_exposure(self) -> dict[str, Self]:
        """Return the copies that `for_dose` has made. Each scenario asks again, and a copy is slow to check."""
        return {}

    @property
    def dose_unit(self) -> str:
        """Return the unit of the model's doses: Gy, unless its exposure is in a unit that Gy cannot be turned into."""
        return self.dose_form.unit

    @property
    def fitted_doses(self) -> Range | None:
        """Return the lowest and highest dose that the model was fitted to, in its `dose_unit`."""
        dose_form = self.dose_form
        ends: list[float] = []
        for column in dose_form.windows:
            ends += self.ranges.get(column, ())
        if ends:
            return min(ends) / dose_form.factor, max(ends) / dose_form.factor
        if dose_form.column == "dose":
            return self.provenance.doses
        return None

    @classmethod
    @recorded
    def from_power_law(cls, law: PowerLaw | HasPowerLaw) -> Self:
        """Return a radiogenic power law in the parameters of an excess model.

        Parameters
        ----------
        law
            A power law of the kind ``ear`` or ``err``, or the fit that holds one.

        Returns
        -------
        ExcessModel
            It is linear in the dose, with the modifiers ``exposure_age`` and ``age``, and keeps the law's uncertainty.
        """
        if not isinstance(law, PowerLaw):
            law = law.model
        if law.kind == "baseline":
            raise InputError(
                f"{law.provenance} is a baseline model: it gives the rate without exposure, not an excess per Gy. "
                + either(
                    'Use a radiogenic fit, an ERR or EAR fit, or a PowerLaw with kind="ear".',
                    "Use a model saved by fit --group radiogenic, or by excess.",
                )
            )
        # A exp(a t0) t^b = rate(30, 70) exp(10 a (t0 - 30)/10) (t/70)^b, so gamma = 10 a and eta = b.
        scale = np.array([1 / EAR_UNIT if law.kind == "ear" else 1.0, 10.0, 1.0])
        values = scale * (law.rate_30_70, law.a, law.b)
        covariance = None
        if law.covariance is not None:
            covariance = law.covariance * np.outer(scale, scale)
        contours = None
        if law.contours:
            contours = law.contours.converted(lambda points: points * scale, covariance)
        return cls(
            law.kind,
            dict(zip(("dose", "exposure_age", "age"), values.tolist(), strict=True)),
            sex=law.sex,
            covariance=covariance,
            replicates=None if law.replicates is None else law.replicates * scale,
            provenance=law.provenance,
            contours=contours,
        )

    def excess(
        self, dose: Numbers, exposure_age: Numbers, age: Numbers, sex: str, covariates: Covariates | None = None
    ) -> Array:
        """Return the excess of one acute dose, against someone who differs only in having none.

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

        Returns
        -------
        numpy.ndarray
            It holds the ERR, or the EAR per person-year, in the shape that the doses and ages broadcast to.
        """
        arrays = (np.asarray(value, float) for value in (dose, exposure_age, age))
        dose, exposure_age, age = np.broadcast_arrays(*arrays)
        model = self.for_dose(covariates=covariates)
        excess = model.evaluate(self.parameters, dose, exposure_age, age, choose("sex", sex, SEXES), covariates or {})
        excess = np.minimum(excess, self.provenance.highest_err or np.inf)
        # A label is an array of one, so the excess may have an axis even where the arguments have none.
        return np.array(np.broadcast_to(excess, dose.shape or (1,))).reshape(dose.shape)

    def response(self, dose: Numbers) -> Array:
        """Return rho(d), the excess with every modifier at its centre.

        Parameters
        ----------
        dose
            In Gy, or the model's `dose_unit`.

        Returns
        -------
        numpy.ndarray
            It holds a value for each dose, in the unit of the dose coefficients.
        """
        return self.dose_form.response(self.parameters, np.asarray(dose, float))

    @recorded
    def to_power_law(self, sex: str | None = None) -> PowerLaw:
        """Return the same model as (A, a, b) per Gy. A model that does not have that form is refused.

        Parameters
        ----------
        sex
            ``male`` or ``female``; needed if the model differs by sex.

        Returns
        -------
        PowerLaw
            It is A exp(a t0) t^b, with the model's uncertainty carried over to those parameters.
        """
        parameters = self._power_law_parameters()
        sex = sex or self.sex
        if sex is None and "sex" in parameters:
            remedy = either('Give sex="male" or sex="female".', "Use a model without a term for sex.")
            raise InputError(f"the model differs by sex. {remedy}")
        conversion = ToPowerLaw(
            names=tuple(parameters),
            unit=EAR_UNIT if self.scale == "ear" else 1.0,
            sign=self._sign(choose("sex", sex, SEXES)) if sex else 0.0,
        )
        covariance = None
        if self.covariance is not None:
            jacobian = conversion.jacobian(parameters)
            covariance = jacobian @ self.covariance @ jacobian.T  # the delta method
        contours = None
        if self.contours:
            contours = self.contours.converted(conversion.of_points, covariance)
        return PowerLaw.from_centre(
            *conversion.of_values(parameters),
            kind=self.scale,
            sex=sex,
            covariance=covariance,
            replicates=None if self.replicates is None else conversion.of_points(self.replicates),
            provenance=self.provenance,
            contours=contours,
        )

    def _power_law_parameters(self) -> dict[str, float]:
        """Return the parameters under their short names, if a power law has a place for each."""
        short = self.dose_form.short_names
        other = [name for name in self.parameters if short.get(name) not in ("dose", "exposure_age", "age", "sex")]
        if other or len(self._form.terms) > 1:
            reason = f"has the terms {', '.join(other or self.parameters)}"
            raise InputError(f"the model {reason}, so it is not of the form A exp(a t0) t^b per Gy.")
        return {short[name]: value for name, value in self.parameters.items()}

    def to_frame(self) -> pd.DataFrame:
        """Return the parameters, with their standard errors if the model has a covariance.

        Returns
        -------
        pandas.DataFrame
            It has the columns ``parameter``, ``estimate`` and ``se``.
        """
        se = np.nan if self.covariance is None else np.sqrt(np.diag(self.covariance))
        return pd.DataFrame({"parameter": list(self.parameters), "estimate": list(self.parameters.values()), "se": se})

    @property
    def title(self) -> str:
        """Return the kind of model, and the data that it is of."""
        kind = excess_title(self.scale, list(self.terms), self.combine, self.dose_response, self.sex)
        return f"{kind}: {self.provenance.subject}"

    @property
    def notes(self) -> tuple[Note, ...]:
        """Return the notes of the provenance."""
        return self.provenance.notes

    def __reduce__(self) -> tuple[type[ExcessModel], tuple[object, ...], dict[str, object]]:
        # The read-only view of the parameters cannot be pickled, and workers need the model.
        arguments = {attribute.name: getattr(self, attribute.name) for attribute in fields(self)}
        arguments["parameters"] = dict(self.parameters)
        return type(self), tuple(arguments.values()), {"_step": self._step}

    @property
    def dose_parameters(self) -> tuple[str, ...]:
        """Return the names of the parameters of rho(d), or of the terms' linear parts. The others are modifiers."""
        return tuple(name for name, role in self._form.roles.items() if role in ("linear", "threshold"))

    @property
    def knots(self) -> list[float]:
        """Return the attained ages at which the excess bends."""
        knots = [_shorthand.knot(name) for name in self.parameters]
        return [age for age in knots if age is not None]

    def _sign(self, sex: str) -> float:
        """Return s, which is -1 for men and 1 for women. A model of the other sex alone is refused."""
        if self.sex not in (None, sex):
            raise InputError(f"{self.provenance} is a model for {self.sex}s, not {sex}s. Use a model for {sex}s.")
        return SEX_SIGN[sex]

    @property
    def covariates(self) -> list[str]:
        """Return the columns that the excess of a dose depends on, besides the dose, the sex and the ages."""
        return self.dose_form.covariates

    def steps(self, quantity: str) -> list[float]:
        """Return the values at which the excess jumps, as from one category to the next.

        Parameters
        ----------
        quantity
            ``age``, ``exposure_age`` or ``time_since_exposure``.

        Returns
        -------
        list of float
            They are in years, and in increasing order.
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
        """Return `excess` for other values of the parameters, and without its checks of the arguments.

        Parameters
        ----------
        values
            Each parameter's value, or an array of them that broadcasts against the ages, as Monte Carlo draws do.
        dose, exposure_age, age, sex, covariates
            As for `excess`.

        Returns
        -------
        numpy.ndarray
            It holds the ERR, or the EAR per person-year. A published model's cap on the ERR is not applied.
        """

        def received(window: Window) -> Array:
            if window.is_whole:
                return dose
            return dose * window.holds(exposure_age, age)

        self._sign(sex)  # called for its check of the sex
        return self.dose_form.excess(values, received, exposure_age, age, sex, covariates)


def as_excess_model(item: Any) -> Any:
    """Return the excess model of a fit or of a radiogenic power law. Anything else is left for the caller to judge."""
    model = getattr(item, "model", item)
    if isinstance(model, PowerLaw):
        return ExcessModel.from_power_law(model)
    return model


def excess_title(scale: str, terms: Sequence[str], combine: str, response: str, sex: str | None) -> str:
    """Return a model's scale, its shape and its sex, in words."""
    unit = "EAR per 10,000 person-years" if scale == "ear" else "ERR"
    if len(terms) > 1:
        shape = f"{combine} in {' and '.join(terms)}"
    elif terms:
        shape = terms[0]
    else:
        shape = response
    return f"{unit}, {shape}, {sex or 'both sexes'}"
