"""The analyses that a regression offers: its model, tests, predictions and tables by dose."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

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
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._results._attributable import attributed_exposure, case_sums, with_relative_risks
from radepi.fitting._regression._results._band import Band
from radepi.fitting._regression._results._by_dose import DoseGroups, curves, plotted_exposure
from radepi.fitting._regression._results._described_fit import DescribedFit
from radepi.fitting._regression._results._heterogeneity import Heterogeneity, Split, levels_of
from radepi.fitting._regression._results._model import fitted_model
from radepi.fitting._regression._results._nesting import nested_test, null_values
from radepi.fitting._regression._results._prediction import Inference
from radepi.models import Estimate, ExcessModel, column_key, estimates_frame


@dataclass(frozen=True, repr=False, eq=False)
class RegressionFit(DescribedFit):
    """A RegressionFit has what `ExcessFit` and `RiskSetFit` share. Intervals are computed when asked for.

    If the search for a limit meets a higher maximum, the fit moves there and gives a warning. That is rare, and
    `search_further` makes sure of it before any number is read.
    """

    @abstractmethod
    def _refit(self, spec: Specification, fixed: Mapping[str, float]) -> Self:
        """Return the fit of another model to the same data."""

    @abstractmethod
    def _held_at(self, fixed: Mapping[str, float]) -> Self:
        """Return the fit of the same model, with these parameters held."""

    @abstractmethod
    def _predicted_rates(self, inference: Inference, new: Rows, notes: list[Note]) -> pd.DataFrame:
        """Return the columns that `predict` gives beside the excess."""

    @property
    def _source(self) -> Rows:
        """Return the data, with all their columns."""
        return self._design.table

    def _with_columns(self, names: Sequence[str]) -> Rows:
        """Return the rows that were fitted, with these columns among theirs."""
        return self._design.table

    def _with_person_years(self, sums: pd.DataFrame, groups: DoseGroups) -> pd.DataFrame:
        """Return the sums by dose with their person-years, where the rows that were fitted lack them."""
        return sums

    @property
    @as_part
    def model(self) -> ExcessModel:
        """Return the excess alone, ready for `radepi.risk` and `save_model`."""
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
        """Return the same fit, with its `parameters` and its tables at another confidence level.

        Parameters
        ----------
        level
            As in 0.9.

        Returns
        -------
        RegressionFit
            A fit of the same class. Nothing is fitted again.
        """
        if confidence(level) == self._level:
            return self
        return replace(self, _level=level)

    def _estimates(self, level: float | None) -> Mapping[str, Estimate]:
        fit = self if level is None else self.at_level(level)
        estimates = {**fit.parameters, **fit.baseline_parameters}
        return {name: estimates[name] for name in self._maximum.names}

    @recorded
    def test(self, null: str | Sequence[str] | Mapping[str, float] | None = None) -> ChiSquare:
        """Return the likelihood-ratio test that parameters are 0, or have given values.

        Parameters
        ----------
        null
            Names of parameters or of whole terms, or a value for each. Default: all the dose coefficients estimated.

        Returns
        -------
        ChiSquare
            The statistic, its degrees of freedom and its p-value.
        """
        self._dose_error_method.check_testable()
        fixed = null_values(self._design.likelihood.form, self._held(), null)
        with quietly():  # the smaller model's own doubts are not the result's
            smaller = self._held_at(fixed)
        self._estimation.outdo(smaller._maximum)  # noqa: SLF001 (of its own class)
        return nested_test(smaller, self)

    @recorded
    def predict(self, rows: Source, *, level: float | None = None, method: str = "profile") -> pd.DataFrame:
        """Return the excess for new rows, with its limits; and the rate, where they have the baseline's columns too.

        The ``excess`` is the ERR of all the terms together, or the EAR per person-year. The ``rate`` of a Poisson fit
        is per person-year; for the others it is the ``hazard_ratio`` against no excess and a baseline formula of 0.
        Those have Wald limits, on the log scale.

        Parameters
        ----------
        rows
            A data frame or a file with the columns that the terms name. Doses are as they count: summed and lagged.
            ``dose`` is in Gy, unless its header states another unit.
        level
            The confidence level. Default: the fit's own.
        method
            For the limits of the excess: ``profile``, or ``wald``, which is far quicker for many rows.

        Returns
        -------
        pandas.DataFrame
            A row for each new row. The notes and the level are in the frame's ``attrs``.
        """
        new = read_rows(rows, like=self._design.table)
        notes = [*with_code(self.notes, "synthetic", "about-data", "acknowledgement"), *new.notes]
        level = confidence(self._level if level is None else level)
        drift = self._maximum.solution.drift * self._design.likelihood.units
        if self.is_finite:
            drift = drift * 0  # nothing runs off
        inference = Inference(self._design, self._finite, self._scale, level, self.interval, drift)
        excess = inference.excess(new, choose("kind of interval", method, ("profile", "wald")), notes)
        frame = pd.concat([excess, self._predicted_rates(inference, new, notes)], axis=1)
        frame.attrs |= {"notes": as_notes(notes), "level": level}
        return frame

    def _related(self, spec: Specification, fixed: Mapping[str, float], subject: str) -> tuple[Self, list[Note]]:
        """Return another fit to these data, and its notes. Its own warnings say that they are about the `subject`."""
        with quietly():
            refit = self._refit(spec, fixed).at_level(self._level)
            _ = refit.parameters  # the search for the limits can add warnings
        notes = []
        for remark in refit.notes:
            if remark.level == "warning" and remark not in self.notes:
                remark = issue(remark.about(subject))
            notes.append(remark)
        return refit, notes

    @recorded
    def by_dose(self, breaks: Sequence[float] = (), *, exposure: str | None = None) -> Table:
        """Return the excess in each dose category against the lowest, with the modifiers held at their fitted values.

        Parameters
        ----------
        breaks
            Where each category above the lowest starts, in the exposure's own unit. Default: RERF's usual groups for a
            table's ``dose``, and otherwise quantiles among the cases.
        exposure
            A column in the linear part of a term. Default: ``dose``, or else the first.

        Returns
        -------
        Table
            A row for each category but the lowest, with its cases, its mean dose and its estimate.
        """
        groups = DoseGroups.of(self._design, plotted_exposure(self._design, exposure), breaks)
        spec, held = groups.model(self._spec, self._finite)
        refit, notes = self._related(spec, held, "Dose categories")
        estimates = estimates_frame({name: refit.interval(name, self._level) for name in groups.names}, "category")
        frame = pd.concat([groups.totals(self._finite), estimates.drop(columns="category")], axis=1)
        label = self.exposure_label(exposure)
        title = f"{self._spec.scale.upper()} by category of {label}, against under {groups.breaks[0]:g}"
        return Table(f"{title}: {self._provenance.subject}", frame, (*notes, *groups.notes()))

    @recorded
    def attributable(
        self, by: Sequence[str] = (), *, dose_breaks: Sequence[float] = (), exposure: str | None = None
    ) -> Table:
        """Return the observed cases, the fitted background and excess cases, and excess / (background + excess).

        Parameters
        ----------
        by
            The columns to group by; ``dose`` stands for the exposure. Default: one row for all the data.
        dose_breaks
            The edges of the dose groups, in the exposure's own unit. Default: a table's own bands, or as in `by_dose`.
        exposure
            As for `by_dose`.

        Returns
        -------
        Table
            A row for each group. By ``dose`` alone, it also has each category's relative risk against the lowest, with
            profile limits.
        """
        names = list(dict.fromkeys(as_names(by)))
        if len(dose_breaks) and "dose" not in names:
            names.append("dose")
        others = [name for name in names if column_key(name) != "dose"]
        is_by_dose = len(others) < len(names)
        column = attributed_exposure(self._design, exposure, is_needed=is_by_dose)
        rows = self._with_columns(others)
        sums, notes = case_sums(self._design, self._maximum, rows, names, column, dose_breaks)

        title = "Fitted background and excess cases"
        if column and is_by_dose:
            title += f" by {self._label(column)}"
            if len(names) == 1 and len(sums) > 1:
                groups = DoseGroups(self._design, column, tuple(sums["dose_from"].iloc[1:]))
                sums = self._with_person_years(sums, groups)
                sums = self._with_relative_risks(sums, groups, notes)
        return Table(f"{title}: {self._provenance.subject}", sums, as_notes([*self.notes, *notes]))

    def _with_relative_risks(self, sums: pd.DataFrame, groups: DoseGroups, notes: list[Note]) -> pd.DataFrame:
        """Return the sums with each category's relative risk; or as they are, with a warning, if that fit fails."""
        try:
            spec, held = groups.relative_model(self._spec, self._maximum)
            refit, refit_notes = self._related(spec, held, "Relative risks")
        except (InputError, ConvergenceError) as error:
            notes.append(warn("part-failed", f"No relative risks are given: {error}"))
            return sums
        notes += [remark for remark in refit_notes if remark.level == "warning"]
        return with_relative_risks(sums, [refit.interval(name) for name in groups.names], notes)

    @recorded
    def heterogeneity(self, by: str, *, exposure: str | None = None) -> Heterogeneity:
        """Return a dose coefficient for each level of a column, and the likelihood-ratio test that they are equal.

        Parameters
        ----------
        by
            A column of categories. For a quantity, give ``cut(age, 50, 70)`` or a condition such as ``hired >= 1958``.
        exposure
            As for `by_dose`.

        Returns
        -------
        Heterogeneity
            The estimates by level, with the test.
        """
        self._dose_error_method.check_testable()
        column = str(attributed_exposure(self._design, exposure, is_needed=True))
        split = Split(self._design, self._spec, self._maximum, column, levels_of(self._source, by))
        spec, held = split.model(as_differences=False)
        apart, notes = self._related(spec, held, f"By {by}")
        test = self._test_of_differences(split)

        design = apart._design  # noqa: SLF001 (of its own class)
        names = split.names(design)
        estimates = [apart.interval(name) for name in names]
        notes += [*test.notes, *split.notes(design, self.columns)]
        notes += apart._legend_of_units(names, column)  # noqa: SLF001
        notes += self.warnings
        measure = self._spec.scale.upper() if split.is_in_terms else "Log rate ratio"
        title = f"{measure} by {by}: {self._provenance.subject}"
        return split.result(title, design, estimates, test, as_notes(notes))

    def _test_of_differences(self, split: Split) -> ChiSquare:
        """Fit the split model as the first level and the differences from it, and test that those are 0."""
        with quietly():
            spec, held = split.model(as_differences=True)
            differences = self._refit(spec, held)
        names = split.names(differences._design)  # noqa: SLF001 (of its own class)
        return differences.test(names[len(split.items) :])

    def _legend_of_units(self, names: Sequence[str], column: str) -> list[Note]:
        """Return a note on what these coefficients of an exposure are per, and for whom they hold."""
        units = dict.fromkeys(self.units[name] for name in names if self.units.get(name))
        if not units:
            return []
        per = " and per ".join(units)
        if self._spec.scale == "ear":
            per = f"10,000 person-years per {per}"
        holds = "".join(f", {clause}" for clause in self._holds(column))
        return [note("legend", f"The estimates are per {per}{holds}.")]

    def dose_response(self, doses: Numbers, *, exposure: str | None = None) -> pd.DataFrame:
        """Return the fitted excess by dose.

        Other exposures are at 0, and so is each modifier's item, unless it is made of the dose.

        Parameters
        ----------
        doses
            In the exposure's own unit.
        exposure
            As for `by_dose`.

        Returns
        -------
        pandas.DataFrame
            A row for each dose, and a column for each group that has a dose response of its own. An EAR is per 10,000
            person-years.
        """
        column = plotted_exposure(self._design, exposure)
        doses = np.atleast_1d(np.asarray(doses, float))
        excesses = {}
        for label, curve in curves(self._design, column).items():
            excesses[label] = np.broadcast_to(curve(self.model.parameters, doses), doses.shape)
        return pd.DataFrame(excesses, index=pd.Index(doses, name=column))

    def dose_response_limits(self, doses: Numbers, *, exposure: str | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the profile limits of `dose_response` at each dose, at the fit's level.

        Where the curve has several parameters, the limits are searched for at nine of the doses, and interpolated.

        Parameters
        ----------
        doses, exposure
            As for `dose_response`.

        Returns
        -------
        tuple of pandas.DataFrame
            The lower limits and the upper, each laid out as `dose_response` is.
        """
        column = plotted_exposure(self._design, exposure)
        doses = np.atleast_1d(np.asarray(doses, float))
        band = Band(self._finite, self.model, self._level, self._scale, self.interval)
        lows, highs = {}, {}
        with np.errstate(all="ignore"):
            for label, curve in curves(self._design, column).items():
                lows[label], highs[label] = band.limits(curve, doses)
        index = pd.Index(doses, name=column)
        return pd.DataFrame(lows, index), pd.DataFrame(highs, index)
