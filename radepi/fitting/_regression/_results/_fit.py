"""What a fit by any of the three likelihoods offers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from radepi._core import (
    ConvergenceError,
    InputError,
    Note,
    Numbers,
    Table,
    argument,
    as_notes,
    choose,
    confidence,
    issue,
    listing,
    quietly,
    warn,
)
from radepi.datasets import Rows, Source, read_rows
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._glm import NotAvailable
from radepi.fitting._habits import Fit
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._dose_error._methods import METHOD_WORDS, allow_for_errors
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._results._by_dose import DoseGroups, curves, plotted_exposure
from radepi.fitting._regression._results._model import fitted_model, per_unit, stated_units
from radepi.fitting._regression._results._nesting import check_likelihood, nested_test, null_values
from radepi.fitting._regression._results._prediction import Inference
from radepi.fitting._regression._results._solve import checked_maximum
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._runaway import Runaway
from radepi.models import (
    Estimate,
    ExcessModel,
    Provenance,
    estimates_display,
    estimates_frame,
    excess_title,
    unit_of,
    wald,
)

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper

OWN_LEVEL = float("0.95")  # told from a caller's 0.95 by its identity


@dataclass(frozen=True, repr=False, eq=False)
class RegressionFit(Fit):
    """What `ExcessFit` and `RiskSetFit` share. Intervals are computed when asked for."""

    _design: Design[Rows, Likelihood]
    _maximum: Maximum
    _spec: Specification
    _provenance: Provenance
    _level: float = field(default=0.95, kw_only=True)
    _intervals: dict[tuple[str, float], Estimate] = field(default_factory=dict, kw_only=True)
    _gaps: list[Note] = field(default_factory=list, kw_only=True)
    _effective: float | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def log_likelihood(self) -> float | None:
        """At the maximum, or its bound if there is none. None for an overdispersed fit, and for an average of fits."""

    @abstractmethod
    def _refit(self, spec: Specification, fixed: Mapping[str, float]) -> Self: ...

    @property
    @abstractmethod
    def _fingerprint(self) -> str: ...

    @property
    def _identity(self) -> str:
        """The mean of many likelihoods is not comparable with one of them."""
        return self._fingerprint + (f":{self.dose_error}" if self.dose_error in ("mcml", "fma") else "")

    @property
    def _scale(self) -> float:
        return 1.0

    @property
    def _probe(self) -> Rows:
        """Rows that any other fit to the same data has too."""
        return self._design.table

    @property
    def notes(self) -> tuple[Note, ...]:
        """Those of the fit, and of the intervals that have been asked for."""
        return (*self._provenance.notes, *self._gaps)

    @property
    def columns(self) -> list[str]:
        """The columns that the baseline and the excess are made from."""
        return list(self._design.columns)

    @property
    def cases(self) -> float:
        """The number of cases that were fitted."""
        return self._design.likelihood.case_count

    @property
    def dose_error(self) -> str | None:
        """How realisations of the dose were used, if there were any: ``calibration``, ``mcml`` or ``fma``."""
        return self._spec.dose_error

    @property
    def effective_realisations(self) -> float | None:
        """1 over the sum of the squared AIC weights of the realisations' own fits. None for calibration."""
        return self._effective

    @property
    def params(self) -> pd.Series:
        """Every estimate, the baseline's first. One that runs off is infinite."""
        maximum = self._maximum
        signs = maximum.signs if isinstance(maximum, Runaway) else np.zeros(len(maximum.theta))
        return pd.Series(
            np.where(signs != 0, np.copysign(np.inf, signs), maximum.theta), list(maximum.names), name="estimate"
        )

    def cov_params(self) -> pd.DataFrame:
        names = list(self._maximum.names)
        if self.covariance is None:
            return pd.DataFrame(np.nan, names, names)
        is_estimated = np.diag(self.covariance) > 0
        return self.covariance.where(np.outer(is_estimated, is_estimated))

    def _testable(self) -> list[str]:
        # A threshold of 0 lies on the edge of the values allowed, where the test does not hold.
        is_threshold = self._design.likelihood.of("threshold")
        return [name for name, skipped in zip(self._maximum.names, is_threshold, strict=True) if not skipped]

    @property
    def llf(self) -> float | None:
        return self.log_likelihood

    @property
    def glm(self) -> GLMResultsWrapper:
        raise NotAvailable(
            f"a fit by {self._provenance.method} is no GLM: it compares each case with the others in its set. Use the "
            "fit's own bse, pvalues and llf."
        )

    def score_statistic(self, name: str) -> float | None:
        """For a parameter that is held, Rao's z against that value. None if the data could not estimate it.

        Parameters
        ----------
        name
            The parameter.
        """
        maximum = self._maximum
        index = list(maximum.names).index(choose("held parameter", name, self._held()))
        if maximum.covariance is None or self._spec.dose_error in ("mcml", "fma"):
            return None
        score, information = maximum.solution.point.score[index], maximum.solution.point.expected[index]
        left = information[index] - information @ maximum.covariance @ information
        return float(score / np.sqrt(self._scale * left)) if left > 1e-7 * information[index] > 0 else None

    @property
    def at_edge(self) -> bool:
        """Whether a fitted rate has reached 0."""
        return self._maximum.solution.at_edge

    @property
    def is_finite(self) -> bool:
        """Whether the likelihood has a finite maximum. If not, some estimates are infinite, and have one limit."""
        return not isinstance(self._maximum, Runaway)

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood by which the fit falls short of a perfect one."""
        return max(self._maximum.solution.point.deviance, 0.0)

    @property
    def parameter_count(self) -> int:
        """The parameters that were estimated. The strata of a Poisson fit count, and those of a Cox fit do not."""
        return int(self._maximum.free.sum()) + self._design.strata

    @property
    def aic(self) -> float | None:
        """-2 log-likelihood + 2 parameters, as in R. None for an overdispersed fit, which has no likelihood."""
        return None if self.log_likelihood is None else 2 * (self.parameter_count - self.log_likelihood)

    @cached_property
    def covariance(self) -> pd.DataFrame | None:
        """Of all parameters, from the expected information. None on the edge, or without a finite maximum."""
        covariance, names = self._maximum.covariance, list(self._maximum.names)
        return None if covariance is None else pd.DataFrame(self._scale * covariance, index=names, columns=names)

    @cached_property
    def units(self) -> dict[str, str]:
        """For each dose coefficient, what it is per."""
        form, stated = self._design.likelihood.form, stated_units(self._design, self._spec)
        return {item.name: per_unit(item, stated) for term in (form.terms if form else ()) for item in term.linear}

    @property
    def _finite(self) -> Maximum:
        """The maximum of the excess, for all that needs one."""
        if not isinstance(self._maximum, Runaway):
            return self._maximum
        if self._maximum.rest is None:
            raise ConvergenceError(f"{self._provenance}: {self._maximum.account(self._level, self._scale)}")
        return self._maximum.rest

    @cached_property
    def model(self) -> ExcessModel:
        """The excess alone, ready for `radepi.risk` and `save_model`."""
        if not self._design.excess_names:
            remedy = f"Give it a term, with {argument('terms', flag='term')}."
            raise InputError(f"the fit has no dose response, so it has no excess model. {remedy}")
        aic = None if self._provenance.modelled_person_years else self.aic
        origin = replace(self._provenance, aic=aic, fingerprint=self._identity)
        return fitted_model(self._design, self._spec, self._finite, self._scale, self._probe.sex, origin)

    def at_level(self, level: float) -> Self:
        """The same fit, with its `parameters` and its tables at another confidence level.

        Parameters
        ----------
        level
            As in 0.9.
        """
        return self if confidence(level) == self._level else replace(self, _level=level)

    def interval(self, name: str, level: float = OWN_LEVEL, *, method: str = "profile") -> Estimate:
        """One parameter with its interval.

        Parameters
        ----------
        name
            A parameter of the excess or of the baseline. With reference rates, ``smr`` is one too.
        level
            The confidence level. Default: the fit's own.
        method
            ``profile`` or ``wald``.
        """
        maximum, level = self._maximum, self._level if level is OWN_LEVEL else confidence(level)
        index = list(maximum.names).index(choose("parameter", name, maximum.names))
        runs_off = isinstance(maximum, Runaway) and (maximum.signs[index] or not maximum.rest)
        is_wald = choose("kind of interval", method, ("profile", "wald")) == "wald" and self.dose_error != "fma"
        if is_wald and maximum.free[index] and not runs_off:
            value = float(maximum.theta[index])
            variance = 0.0 if self.covariance is None else self.covariance.iloc[index, index]
            return (
                wald(value, float(np.sqrt(variance)), level)
                if variance
                else Estimate(value, method="none: on the edge")
            )
        if (name, level) not in self._intervals:
            self._intervals[name, level], gaps = maximum.confidence_set(index, level, self._scale)
            if gaps:
                where = listing(f"{low:.3g} to {high:.3g}" for low, high in gaps)
                text = f"The {level:.0%} confidence set of {name} has a gap, from {where}; its outer limits are given."
                self._gaps.append(warn("confidence-gap", text))
        return self._intervals[name, level]

    @property
    def parameters(self) -> Mapping[str, Estimate]:
        """The dose coefficients and modifiers, with profile intervals: at 95%, unless `at_level` says otherwise."""
        return {name: self.interval(name, self._level) for name in self._design.excess_names}

    @property
    def baseline_parameters(self) -> Mapping[str, Estimate]:
        """The coefficients of the log baseline rate, with Wald intervals; under MCML, the dose's have profile ones."""
        names = self._maximum.names[: len(self._design.baseline_names)]
        # A shared error makes the likelihood of such a coefficient far from normal.
        skewed = [name for name in names if self.dose_error == "mcml" and "dose" in name.casefold()]
        return {
            name: self.interval(name, self._level, method="profile" if name in skewed else "wald") for name in names
        }

    def test(self, null: str | Sequence[str] | Mapping[str, float] | None = None) -> ChiSquare:
        """The likelihood-ratio test that parameters are 0, or have given values.

        Parameters
        ----------
        null
            Names of parameters or of whole terms, or a value for each. Default: all the dose coefficients estimated.
        """
        check_likelihood(self)
        fixed = null_values(self._design.likelihood.form, self._held(), null)
        with quietly():  # the smaller model's own doubts are not the result's
            smaller = self._held_at(fixed)
        return nested_test(smaller, self)

    def _held_at(self, fixed: Mapping[str, float]) -> Self:
        maximum = allow_for_errors(self._design, self._spec, checked_maximum(self._design, self._spec, fixed)).maximum
        return replace(self, _maximum=maximum, _intervals={}, _gaps=[])

    def predict(self, rows: Source, *, level: float | None = None, method: str = "profile") -> pd.DataFrame:
        """The excess for new rows, with its limits; and the rate, where they have the baseline's columns too.

        The ``excess`` is the ERR of all the terms together, or the EAR per person-year. The ``rate`` of a Poisson fit
        is per person-year; for the others it is the ``hazard_ratio`` against no excess and a baseline formula of 0.
        Those have Wald limits, on the log scale. The notes and the level are in the frame's ``attrs``.

        Parameters
        ----------
        rows
            A data frame or a file with the columns that the terms name. Doses are as they count: summed and lagged.
            ``dose`` is in Gy, unless its header states another unit.
        level
            The confidence level. Default: the fit's own.
        method
            For the limits of the excess: ``profile``, or ``wald``, which is far quicker for many rows.
        """
        new = read_rows(rows, like=self._design.table)
        notes, level = list(new.notes), confidence(self._level if level is None else level)
        drift = self._maximum.solution.drift * self._design.likelihood.units * (not self.is_finite)
        inference = Inference(self._design, self._finite, self._scale, level, self.interval, drift)
        frame = inference.excess(new, choose("kind of interval", method, ("profile", "wald")), notes)
        frame = pd.concat([frame, self._predicted_rates(inference, new, notes)], axis=1)
        frame.attrs |= {"notes": as_notes(notes), "level": level}
        return frame

    @abstractmethod
    def _predicted_rates(self, inference: Inference, new: Rows, notes: list[Note]) -> pd.DataFrame: ...

    def by_dose(self, breaks: Sequence[float] = (), *, exposure: str | None = None) -> Table:
        """The excess in each dose category against the lowest, with the modifiers held at their fitted values.

        Parameters
        ----------
        breaks
            Where each category above the lowest starts, in the exposure's own unit. Default: RERF's usual groups for a
            table's ``dose``, and otherwise quantiles among the cases.
        exposure
            A column in the linear part of a term. Default: ``dose``, or else the first.
        """
        groups = DoseGroups.of(self._design, exposure, breaks)
        spec, fixed = groups.model(self._spec, self._finite)
        refit = self._in_categories(spec, fixed)
        estimates = estimates_frame({name: refit.interval(name, self._level) for name in groups.names}, "category")
        frame = pd.concat([groups.totals(self._finite), estimates.drop(columns="category")], axis=1)
        title = (
            f"{self._spec.scale.upper()} by category of {self.exposure_label(exposure)}, against under "
            f"{groups.breaks[0]:g}"
        )
        return Table(f"{title}: {self._provenance.subject}", frame, (*refit.notes, *groups.notes()))

    def _in_categories(self, spec: Specification, fixed: Mapping[str, float]) -> Self:
        """Its own warnings say that they are not about this fit."""
        # Categories that moved with each realisation would have no place on the axis.
        spec = replace(spec, dose_error=spec.dose_error and "calibration")
        with quietly():
            refit = self._refit(spec, {**self._held(self._design.baseline_names), **fixed})
        own = [each for each in refit.warnings if each not in self.notes]
        notes = [issue(each.about("Dose categories")) if each in own else each for each in refit.notes]
        return replace(refit, _provenance=replace(self._provenance, notes=tuple(notes)))

    def dose_response(self, doses: Numbers, *, exposure: str | None = None) -> pd.DataFrame:
        """The fitted excess by dose, with other exposures at 0 and each modifier's item at 0, unless it is of the dose.

        There is a column for each group that has a dose response of its own. An EAR is per 10,000 person-years.

        Parameters
        ----------
        doses
            In the exposure's own unit.
        exposure
            As for `by_dose`.
        """
        return curves(self._design, self.model.parameters, exposure, np.atleast_1d(np.asarray(doses, float)))

    def exposure_label(self, exposure: str | None = None) -> str:
        """An exposure's name with its unit, as for an axis.

        Parameters
        ----------
        exposure
            As for `by_dose`.
        """
        column = plotted_exposure(self._design, exposure)
        return f"{column} ({unit})" if (unit := unit_of(column, stated_units(self._design, self._spec))) else column

    def _shown(self) -> Mapping[str, Estimate]:
        return self.parameters or self.baseline_parameters

    def _estimates(self, level: float | None) -> Mapping[str, Estimate]:
        fit = self if level is None else self.at_level(level)
        found = {**fit.baseline_parameters, **fit.parameters}
        return {name: found[name] for name in self._maximum.names}

    def _further_columns(self, names: list[str]) -> pd.DataFrame:
        parts = ["excess" if name in self._design.excess_names else "log baseline" for name in names]
        return pd.DataFrame({"part": parts, "per": [self.units.get(name, "") for name in names]})

    def to_frame(self) -> pd.DataFrame:
        frame = estimates_frame(self._shown(), "parameter")
        return self._with_units(frame) if self._design.terms else frame

    def to_display(self) -> pd.DataFrame:
        # The coefficients of a formula were asked for; those of the default baseline were not.
        own = self.baseline_parameters if self._spec.baseline and self._spec.reference is None else {}
        frame = estimates_display({**self._shown(), **own}, "parameter")
        return self._with_units(frame) if any(self.units.values()) else frame

    def _with_units(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(per=frame["parameter"].map(self.units).fillna(""))

    def entries(self) -> dict[str, Any]:
        form = self._design.likelihood.form
        return {
            "model": self._spec.scale,
            "synthetic": self._provenance.synthetic,
            "parameters": self.parameters,
            "baseline_parameters": self.baseline_parameters,
            "terms": {name: str(term) for name, term in self._design.terms.items()},
            "combine": form.combine if form else None,
            "units": self.units,
            **{name: getattr(self, name) for name in ("log_likelihood", "deviance", "aic", "parameter_count", "cases")},
            "nobs": self.nobs,
            "df_resid": self.df_resid,
            "p_values": self.pvalues,
            "at_edge": self.at_edge,
            "is_finite": self.is_finite,
            "dose_error": self.dose_error,
            "effective_realisations": self.effective_realisations,
        }

    @property
    def description(self) -> str:
        """The model in a few words, without its data."""
        form, spec = self._design.likelihood.form, self._spec
        return (
            excess_title(spec.scale, list(spec.terms), spec.combine, spec.dose_response, self._probe.sex)
            if form
            else "Log baseline rate"
        )

    @property
    def title(self) -> str:
        method = f", by {METHOD_WORDS[self.dose_error]}" if self.dose_error else ""
        return f"{self.description}{method}: {self._provenance.subject}"

    @property
    def _of_realisations(self) -> list[str]:
        return [] if self._effective is None else [f"Effective number of realisations: {self._effective:.3g}."]

    def _held(self, names: Sequence[str] | None = None) -> dict[str, float]:
        parameters = zip(self._maximum.names, self._maximum.theta.tolist(), self._maximum.free, strict=True)
        return {name: value for name, value, free in parameters if not free and (names is None or name in names)}
