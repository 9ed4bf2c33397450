"""What a fit by any of the three likelihoods offers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from radepi._core import (
    ConvergenceError,
    InputError,
    Note,
    Numbers,
    Table,
    argument,
    as_names,
    as_notes,
    as_part,
    choose,
    confidence,
    issue,
    note,
    quietly,
    recorded,
    warn,
    with_code,
)
from radepi.datasets import Rows, Source, read_rows
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._fit_base import Fit
from radepi.fitting._glm import NotAvailable
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._dose_error._methods import METHOD_WORDS
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._results._attributable import attributed_exposure, case_sums, with_relative_risks
from radepi.fitting._regression._results._band import Band
from radepi.fitting._regression._results._by_dose import DoseGroups, curves, exposures_in, plotted_exposure
from radepi.fitting._regression._results._estimation import Estimation
from radepi.fitting._regression._results._heterogeneity import Heterogeneity, Split, levels_of
from radepi.fitting._regression._results._meanings import Wording, baseline_meanings
from radepi.fitting._regression._results._model import fitted_model, per_unit, stated_units, written_as
from radepi.fitting._regression._results._nesting import check_likelihood, nested_test, null_values
from radepi.fitting._regression._results._prediction import Inference
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._runaway import Runaway
from radepi.models import (
    Estimate,
    ExcessModel,
    Form,
    Provenance,
    column_key,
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
    """What `ExcessFit` and `RiskSetFit` share. Intervals are computed when asked for.

    If the search for a limit meets a higher maximum, the fit moves there and gives a warning. That is rare, and
    `search_further` makes sure of it before any number is read.
    """

    _design: Design[Rows, Likelihood]
    _estimation: Estimation
    _spec: Specification
    _origin: Provenance  # without the notes on the maximum
    _level: float = field(default=0.95, kw_only=True)

    @property
    def _maximum(self) -> Maximum:
        return self._estimation.maximum

    @property
    def _provenance(self) -> Provenance:
        return self._origin.noting(*self._estimation.solved.notes)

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
    def fingerprint(self) -> str:
        """A text that two fits share if they have one likelihood of the same data, so that their AICs compare."""
        # The mean of many likelihoods is not comparable with one of them.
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
        return (*self._provenance.notes, *self._estimation.remarks)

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
        return self._estimation.solved.effective

    @property
    def params(self) -> pd.Series:
        """Every estimate, the baseline's first. One that runs off is infinite."""
        return pd.Series(self._maximum.estimates, list(self._maximum.names), name="estimate")

    def cov_params(self) -> pd.DataFrame:
        names = list(self._maximum.names)
        if self.covariance is None:
            return pd.DataFrame(np.nan, names, names)
        is_estimated = (np.diag(self.covariance) > 0) & self.params.notna().to_numpy()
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
        index = list(self._maximum.names).index(choose("held parameter", name, self._held()))
        return None if self.dose_error in ("mcml", "fma") else self._maximum.score_statistic(index, self._scale)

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

    @property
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
    def meanings(self) -> dict[str, str]:
        names, of_rates = self._maximum.names[: len(self._design.baseline_names)], self.df_resid is not None
        has_level = "Intercept" in names or self._design.strata > 0 or not of_rates
        has_reference = self._spec.reference is not None
        words = baseline_meanings(names, of_rates=of_rates, has_level=has_level, has_reference=has_reference)
        return words | (self._wording.meanings() if self._design.likelihood.form else {})

    @property
    def _wording(self) -> Wording:
        form, units = cast(Form, self._design.likelihood.form), stated_units(self._design, self._spec)
        return Wording(form, self._spec.scale, units, self._design.levels, self._origin)

    def dose_response_holds(self, exposure: str | None = None) -> list[str]:
        """For whom `dose_response` holds, as clauses such as "at age 70".

        Parameters
        ----------
        exposure
            As for `by_dose`.
        """
        others = ["other exposures at 0"] if len(exposures_in(self._design)) > 1 else []
        return [*self._holds(plotted_exposure(self._design, exposure)), *others]

    def _holds(self, column: str) -> list[str]:
        wording = self._wording
        terms = [term for term in wording.form.terms if any(column in item.quantities for item in term.linear)]
        modifiers = [item for term in terms for item in (*term.exp, *term.times) if column not in item.quantities]
        return list(wording.centres(modifiers))

    @property
    def level(self) -> float:
        """The confidence level of its intervals."""
        return self._level

    @property
    def provenance(self) -> Provenance:
        """The source of its data, with their endpoint and their selection."""
        return self._provenance

    @property
    def _finite(self) -> Maximum:
        """The maximum of the excess, for all that needs one."""
        return self._estimation.finite(str(self._origin), self._level, lambda: self._scale)

    @property
    @as_part
    def model(self) -> ExcessModel:
        """The excess alone, ready for `radepi.risk` and `save_model`."""
        return self._estimation.remembered("model", self._make_model)

    def _make_model(self) -> ExcessModel:
        if not self._design.excess_names:
            remedy = f"Give it a term, with {argument('terms', flag='term')}."
            raise InputError(f"the fit has no dose response, so it has no excess model. {remedy}")
        aic = None if self._provenance.modelled_person_years else self.aic
        origin = replace(self._provenance, aic=aic, fingerprint=self.fingerprint)
        return fitted_model(self._design, self._spec, self._finite, self._scale, self._probe.sex, origin)

    @recorded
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
        if is_wald and maximum.free[index] and not runs_off and index not in maximum.unstated:
            value = float(maximum.theta[index])
            variance = 0.0 if self.covariance is None else self.covariance.iloc[index, index]
            return (
                wald(value, float(np.sqrt(variance)), level)
                if variance
                else Estimate(
                    value, method="none: on the edge" if self.at_edge or self.covariance is not None else "none"
                )
            )
        return self._estimation.interval(index, level, lambda: self._scale)

    @property
    def parameters(self) -> Mapping[str, Estimate]:
        """The dose coefficients and modifiers, with profile intervals: at 95%, unless `at_level` says otherwise."""
        while True:  # once more if the fit has moved on the way
            maximum = self._maximum
            found = {name: self.interval(name, self._level) for name in self._design.excess_names}
            if maximum is self._maximum:
                return found

    def search_further(self) -> None:
        """Find the limits now if the likelihood may have several maxima, so that the fit does not move later."""
        if not self._maximum.seems_single_peaked:
            _ = self.parameters

    @property
    def baseline_parameters(self) -> Mapping[str, Estimate]:
        """The coefficients of the log baseline rate, with Wald intervals; under MCML, the dose's have profile ones."""
        names = self._maximum.names[: len(self._design.baseline_names)]
        # A shared error makes the likelihood of such a coefficient far from normal.
        skewed = [name for name in names if self.dose_error == "mcml" and "dose" in name.casefold()]
        return {
            name: self.interval(name, self._level, method="profile" if name in skewed else "wald") for name in names
        }

    @recorded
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
        self._estimation.outdo(smaller._maximum)  # noqa: SLF001 (of its own class)
        return nested_test(smaller, self)

    @abstractmethod
    def _held_at(self, fixed: Mapping[str, float]) -> Self: ...

    @recorded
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
        about = with_code(self.notes, "synthetic", "about-data", "acknowledgement")
        notes, level = [*about, *new.notes], confidence(self._level if level is None else level)
        drift = self._maximum.solution.drift * self._design.likelihood.units * (not self.is_finite)
        inference = Inference(self._design, self._finite, self._scale, level, self.interval, drift)
        frame = inference.excess(new, choose("kind of interval", method, ("profile", "wald")), notes)
        frame = pd.concat([frame, self._predicted_rates(inference, new, notes)], axis=1)
        frame.attrs |= {"notes": as_notes(notes), "level": level}
        return frame

    @abstractmethod
    def _predicted_rates(self, inference: Inference, new: Rows, notes: list[Note]) -> pd.DataFrame: ...

    @recorded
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
        groups = DoseGroups.of(self._design, plotted_exposure(self._design, exposure), breaks)
        refit, notes = self._related(*groups.model(self._spec, self._finite), "Dose categories")
        estimates = estimates_frame({name: refit.interval(name, self._level) for name in groups.names}, "category")
        frame = pd.concat([groups.totals(self._finite), estimates.drop(columns="category")], axis=1)
        title = (
            f"{self._spec.scale.upper()} by category of {self.exposure_label(exposure)}, against under "
            f"{groups.breaks[0]:g}"
        )
        return Table(f"{title}: {self._provenance.subject}", frame, (*notes, *groups.notes()))

    def _related(self, spec: Specification, fixed: Mapping[str, float], subject: str) -> tuple[Self, list[Note]]:
        """Return another fit to these data, and its notes. Its own warnings say that they are about the `subject`."""
        with quietly():
            refit = self._refit(spec, fixed).at_level(self._level)
            _ = refit.parameters
        is_own = [each.level == "warning" and each not in self.notes for each in refit.notes]
        return refit, [
            issue(each.about(subject)) if own else each for each, own in zip(refit.notes, is_own, strict=True)
        ]

    @recorded
    def attributable(
        self, by: Sequence[str] = (), *, dose_breaks: Sequence[float] = (), exposure: str | None = None
    ) -> Table:
        """Observed cases, fitted background and excess cases, and the fraction excess / (background + excess).

        By ``dose`` alone, it also has each category's relative risk against the lowest, with profile limits.

        Parameters
        ----------
        by
            The columns to group by; ``dose`` stands for the exposure. Default: one row for all the data.
        dose_breaks
            The edges of the dose groups, in the exposure's own unit. Default: a table's own bands, or as in `by_dose`.
        exposure
            As for `by_dose`.
        """
        names = list(dict.fromkeys([*as_names(by), *(["dose"] if len(dose_breaks) else [])]))
        others = [name for name in names if column_key(name) != "dose"]
        column = attributed_exposure(self._design, exposure, is_needed=len(others) < len(names))
        rows = self._with_columns(others)
        sums, notes = case_sums(self._design, self._maximum, rows, names, column, dose_breaks)
        if column and len(names) == 1 > len(others) and len(sums) > 1:
            groups = DoseGroups(self._design, column, tuple(sums["dose_from"].iloc[1:]))
            sums = self._with_person_years(sums, groups)
            sums = self._with_relative_risks(sums, groups, notes)
        title = "Fitted background and excess cases"
        title += f" by {self._label(column)}" if column and len(others) < len(names) else ""
        return Table(f"{title}: {self._provenance.subject}", sums, as_notes([*self.notes, *notes]))

    def _with_columns(self, names: Sequence[str]) -> Rows:
        """Return the rows that were fitted, with these columns among theirs."""
        return self._design.table

    def _with_person_years(self, sums: pd.DataFrame, groups: DoseGroups) -> pd.DataFrame:
        return sums

    def _with_relative_risks(self, sums: pd.DataFrame, groups: DoseGroups, notes: list[Note]) -> pd.DataFrame:
        try:
            refit, own_notes = self._related(*groups.relative_model(self._spec, self._maximum), "Relative risks")
        except (InputError, ConvergenceError) as error:
            notes.append(warn("part-failed", f"No relative risks are given: {error}"))
            return sums
        notes += [each for each in own_notes if each.level == "warning"]
        return with_relative_risks(sums, [refit.interval(name) for name in groups.names], notes)

    @recorded
    def heterogeneity(self, by: str, *, exposure: str | None = None) -> Heterogeneity:
        """A dose coefficient for each level of a column, and the likelihood-ratio test that they are equal.

        Parameters
        ----------
        by
            A column of categories. For a quantity, give ``cut(age, 50, 70)`` or a condition such as ``hired >= 1958``.
        exposure
            As for `by_dose`.
        """
        check_likelihood(self)
        column = attributed_exposure(self._design, exposure, is_needed=True)
        split = Split(self._design, self._spec, self._maximum, str(column), levels_of(self._source, by))
        apart, notes = self._related(*split.model(as_differences=False), f"By {by}")
        # The same model again, as the first level and the differences from it, which the test holds at 0.
        with quietly():
            differences = self._refit(*split.model(as_differences=True))
        test = differences.test(split.names(differences._design)[len(split.items) :])  # noqa: SLF001 (of its own class)
        design = apart._design  # noqa: SLF001
        estimates = [apart.interval(name) for name in split.names(design)]
        notes += [*test.notes, *split.notes(design, self.columns)]
        if units := dict.fromkeys(filter(None, map(apart.units.get, split.names(design)))):
            per = ["10,000 person-years"] * (self._spec.scale == "ear") + [" and per ".join(units)]
            holds = "".join(f", {clause}" for clause in apart._holds(str(column)))  # noqa: SLF001
            notes.append(note("legend", f"The estimates are per {' per '.join(per)}{holds}."))
        notes += self.warnings
        title = f"{self._spec.scale.upper() if split.is_in_terms else 'Log rate ratio'} by {by}"
        return split.result(f"{title}: {self._provenance.subject}", design, estimates, test, as_notes(notes))

    @property
    def _source(self) -> Rows:
        """The data, with all their columns."""
        return self._design.table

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
        column, doses = plotted_exposure(self._design, exposure), np.atleast_1d(np.asarray(doses, float))
        excesses = {
            label: np.broadcast_to(curve(self.model.parameters, doses), doses.shape)
            for label, curve in curves(self._design, column).items()
        }
        return pd.DataFrame(excesses, index=pd.Index(doses, name=column))

    def dose_response_limits(self, doses: Numbers, *, exposure: str | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and the upper profile limits of `dose_response` at each dose, at the fit's level.

        Where the curve has several parameters, the limits are searched for at nine of the doses, and interpolated.

        Parameters
        ----------
        doses, exposure
            As for `dose_response`.
        """
        column, doses = plotted_exposure(self._design, exposure), np.atleast_1d(np.asarray(doses, float))
        band = Band(self._finite, self.model, self._level, self._scale, self.interval)
        with np.errstate(all="ignore"):
            limits = {label: band.limits(curve, doses) for label, curve in curves(self._design, column).items()}
        index = pd.Index(doses, name=column)
        low, high = (pd.DataFrame({label: own[side] for label, own in limits.items()}, index) for side in (0, 1))
        return low, high

    def exposure_label(self, exposure: str | None = None) -> str:
        """An exposure's name with its unit, as for an axis.

        Parameters
        ----------
        exposure
            As for `by_dose`.
        """
        return self._label(plotted_exposure(self._design, exposure))

    def _label(self, column: str) -> str:
        return f"{column} ({unit})" if (unit := unit_of(column, stated_units(self._design, self._spec))) else column

    def _shown(self) -> Mapping[str, Estimate]:
        return self.parameters or self.baseline_parameters

    def _estimates(self, level: float | None) -> Mapping[str, Estimate]:
        fit = self if level is None else self.at_level(level)
        found = {**fit.parameters, **fit.baseline_parameters}
        return {name: found[name] for name in self._maximum.names}

    def _further_columns(self, names: list[str]) -> pd.DataFrame:
        parts = ["excess" if name in self._design.excess_names else "log baseline" for name in names]
        return pd.DataFrame({"part": parts, "per": [self.units.get(name, "") for name in names]})

    def to_frame(self) -> pd.DataFrame:
        frame = estimates_frame(self._shown(), "parameter")
        return self._with_units(frame) if self._design.terms else frame

    def to_display(self) -> pd.DataFrame:
        # The coefficients of a formula were asked for; those of the default baseline were not.
        shown = self._shown()
        own = self.baseline_parameters if self._spec.baseline and self._spec.reference is None else {}
        frame = estimates_display({**shown, **own}, "parameter")
        frame = self._with_units(frame) if any(self.units.values()) else frame
        return frame.assign(meaning=frame["parameter"].map(self.meanings))

    def _with_units(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(per=frame["parameter"].map(self.units).fillna(""))

    def entries(self) -> dict[str, Any]:
        form = self._design.likelihood.form
        return {
            "model": self._spec.scale,
            "synthetic": self._provenance.synthetic,
            "parameters": self.parameters,
            "baseline_parameters": self.baseline_parameters,
            "terms": {name: str(term) for name, term in written_as(self._design, self._spec)["terms"].items()},
            "combine": form.combine if form else None,
            "units": self.units,
            "meanings": self.meanings,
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
        if not self._design.terms:
            return "Log baseline rate"
        spec, written = self._spec, written_as(self._design, self._spec)
        return excess_title(spec.scale, list(written["terms"]), spec.combine, written["dose_response"], self._probe.sex)

    @property
    def title(self) -> str:
        method = f", by {METHOD_WORDS[self.dose_error]}" if self.dose_error else ""
        return f"{self.description}{method}: {self._provenance.subject}"

    @property
    def _of_realisations(self) -> list[str]:
        effective = self.effective_realisations
        return [] if effective is None else [f"Effective number of realisations: {effective:.3g}."]

    def _held(self, names: Sequence[str] | None = None) -> dict[str, float]:
        parameters = zip(self._maximum.names, self._maximum.theta.tolist(), self._maximum.free, strict=True)
        return {name: value for name, value, free in parameters if not free and (names is None or name in names)}
