"""One model for each of several causes and lags, as a paper's table has them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from radepi._core import (
    ConvergenceError,
    InputError,
    Note,
    Result,
    as_names,
    as_notes,
    confidence,
    issue,
    listing,
    note,
    quietly,
    recorded,
    warn,
)
from radepi.datasets import Cohort, PersonYearTable, Source, as_table
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._regression._dose_error._methods import method_named
from radepi.fitting._regression._results._estimated_fit import compares_across_lags
from radepi.fitting._regression._results._fit import RegressionFit
from radepi.models import Provenance, cause_in_words, column_key, sentence

Data = TypeVar("Data", Cohort, PersonYearTable)


@dataclass(frozen=True, repr=False, eq=False)
class EstimateTable(Result):
    """An EstimateTable is what `fit_each` returns. It has a row for each cause, lag and parameter.

    Parameters
    ----------
    title
        What was fitted.
    fits
        Each fit that succeeded, by its cause and lag.
    notes
        Those of the fits. One that only some have says which.
    """

    title: str
    fits: Mapping[tuple[str, float], RegressionFit]
    notes: tuple[Note, ...]
    _frame: pd.DataFrame
    _display: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        return self._frame.copy()

    def to_display(self) -> pd.DataFrame:
        return self._display.copy()

    @property
    def meanings(self) -> dict[str, str]:
        """Return what each parameter of the table is, in words."""
        words = {name: text for fit in self.fits.values() for name, text in fit.meanings.items()}
        return {name: words[name] for name in self._frame["parameter"].dropna()}

    @property
    def provenance(self) -> Provenance:
        """Return the source of the data, with their selection."""
        return replace(next(iter(self.fits.values())).provenance, cause=None, codes=None)

    @property
    def footer(self) -> list[str]:
        return [f"{name}: {text}." for name, text in self.meanings.items()]

    def entries(self) -> dict[str, Any]:
        return {**super().entries(), "meanings": self.meanings}


class _Cell(NamedTuple):
    """A _Cell is the outcome for one cause at one lag. Its `fit` is None if that failed."""

    cause: str
    lag: float
    cases: float
    fit: RegressionFit | None
    p_value: float
    notes: Sequence[Note]

    def rows(self, *, shown: bool, with_aic: bool) -> pd.DataFrame:
        """Return a row for each parameter: as it is `shown` to a reader, or else as numbers."""
        estimates = self._estimates(shown=shown)
        keys = pd.DataFrame({"cause": self.cause, "lag": self.lag, "cases": self.cases}, index=estimates.index)
        likelihood = self._likelihood_columns(shown=shown, with_aic=with_aic)
        return pd.concat([keys, estimates.assign(p_value=self.p_value, **likelihood)], axis=1)

    def _estimates(self, *, shown: bool) -> pd.DataFrame:
        """Return the parameters of the excess; or those of the baseline, if there is no excess."""
        if not self.fit:
            return pd.DataFrame({"parameter": [None]})
        estimates = self.fit.to_display().drop(columns=["se", "meaning"]) if shown else self.fit.to_frame()
        return estimates[estimates["parameter"].isin(self.fit.parameters or estimates["parameter"])]

    def _likelihood_columns(self, *, shown: bool, with_aic: bool) -> dict[str, object]:
        """Return the columns by which lags are compared, if the likelihood allows that."""
        fit = self.fit
        if not fit or not compares_across_lags(fit) or fit.aic is None:
            return {}
        if shown:
            return {"aic": f"{fit.aic:.2f}"} if with_aic else {}
        if with_aic:
            return {"log_likelihood": fit.log_likelihood, "aic": fit.aic}
        return {"log_likelihood": np.nan, "aic": np.nan}


def _test_of_no_excess(fit: RegressionFit) -> ChiSquare | None:
    """Return the test that the estimated dose coefficients are 0, or None if the fit has no such test."""
    is_estimated = any(estimate.method != "held fixed" for estimate in fit.parameters.values())
    has_dose_coefficients = bool(fit.units)
    if is_estimated and has_dose_coefficients and method_named(fit.dose_error).has_likelihood:
        return fit.test()
    return None


@quietly()  # its warnings are issued with the cause and the lag that they are about
def _cell(data: Data, fit: Callable[[Data], RegressionFit], cause: str, lag: float, level: float) -> _Cell:
    """Fit the data of one cause and lag. A failure to converge becomes a warning."""
    cases = float(data.values("cases").sum())
    result: RegressionFit
    test: ChiSquare | None
    try:
        if not cases:
            raise ConvergenceError("there is no case.")
        result = fit(data).at_level(level)
        test = _test_of_no_excess(result)
    except ConvergenceError as error:
        return _Cell(cause, lag, cases, None, np.nan, [warn("part-failed", "No estimate:", str(error))])
    p_value = test.p_value if test else np.nan
    test_notes: Sequence[Note] = test.notes if test else ()
    return _Cell(cause, lag, result.cases, result, p_value, [*result.notes, *test_notes])


def _named(cause: str) -> str:
    return sentence(cause_in_words(cause))


def _subject(concerned: list[_Cell], cells: Sequence[_Cell]) -> str:
    """Return the shortest name for some of the cells: their causes, their lags, or else each pair."""
    causes = list(dict.fromkeys(cell.cause for cell in concerned))
    of_causes = [cell for cell in cells if cell.cause in causes]
    if concerned in (of_causes, _fitted(of_causes)):
        return listing(map(_named, causes), 40)
    lags = list(dict.fromkeys(cell.lag for cell in concerned))
    of_lags = [cell for cell in cells if cell.lag in lags]
    if concerned == _fitted(of_lags):
        return f"Lag {listing(f'{lag:g}' for lag in lags)}"
    return "; ".join(f"{_named(cell.cause)}, lag {cell.lag:g}" for cell in concerned)


def _fitted(cells: Sequence[_Cell]) -> list[_Cell]:
    return [cell for cell in cells if cell.fit]


def _notes(cells: Sequence[_Cell], of_data: Sequence[Note]) -> Iterator[Note]:
    """Yield each note once, with the fits that it is about unless it is about all.

    The warnings are issued here, except those `of_data`, which were issued when the data were read.
    """
    for remark in dict.fromkeys(remark for cell in cells for remark in cell.notes):
        if remark in of_data:
            yield remark
            continue
        concerned = [cell for cell in cells if remark in cell.notes]
        if concerned != _fitted(cells):
            remark = remark.about(_subject(concerned, cells))
        yield issue(remark) if remark.level == "warning" else remark


@recorded
def fit_each(
    data: Data | Source,
    fit: Callable[[Data], RegressionFit],
    *,
    causes: Sequence[str] | None = None,
    lags: Sequence[float] | None = None,
    level: float = 0.95,
) -> EstimateTable:
    """Fit one model for each cause and lag. ``p_value`` is that of the likelihood-ratio test of no excess.

    A fit that does not converge keeps its row, with a warning.

    Parameters
    ----------
    data
        A cohort; or, for causes alone, a person-year table or its file or data frame.
    fit
        Fits the data of one cause and lag: `fit_cox`, say, or a function that calls `tabulate` and `fit_excess`.
    causes
        Columns that each count a cause. Default: all of a cohort's `causes`, or else the data's own cases.
    lags
        In years. Default: the data's own.
    level
        The confidence level.

    Returns
    -------
    EstimateTable
        A row for each cause, lag and parameter, with the fits themselves.
    """
    if lags is not None and not isinstance(data, Cohort):
        raise InputError("a table's doses are lagged already. For several lags, give the cohort.")
    names: Sequence[str] = ()
    if causes is not None:
        names = as_names(causes)
    elif isinstance(data, Cohort):
        names = list(data.causes)
    if isinstance(data, Source):
        tables = [as_table(data, {"cases": name}) for name in names] or [as_table(data, {})]
        return fit_causes(by_cause(tables, names), cast(Any, fit), lags, level)
    endpoints = [data.with_endpoint(name) for name in names] or [data]
    return fit_causes(by_cause(endpoints, names), fit, lags, level)


def by_cause(data: Sequence[Data], causes: Sequence[str]) -> dict[str, Data]:
    """Return the data of each cause, by its name. Without names, there is one, whose cause is its own."""
    names = list(map(column_key, causes)) or [data[0].provenance.cause or "cases"]
    return dict(zip(names, data, strict=True))


def _causes_whose_data_differ(cells: Sequence[_Cell]) -> list[str]:
    """Return the causes whose fits have other people or cases at different lags, as after a selection by dose."""
    fingerprints: dict[str, set[str]] = {}
    for cell in cells:
        if cell.fit and compares_across_lags(cell.fit):
            fingerprints.setdefault(cell.cause, set()).add(cell.fit.fingerprint)
    return [cause for cause, distinct in fingerprints.items() if len(distinct) > 1]


def _cells(
    causes: Mapping[str, Data], fit: Callable[[Data], RegressionFit], lags: Sequence[float], level: float
) -> list[_Cell]:
    """Fit each cause at each distinct lag. Raise an error if no fit succeeds."""
    cells: list[_Cell] = []
    for (cause, data), lag in product(causes.items(), dict.fromkeys(lags)):
        if isinstance(data, Cohort):
            data = data.with_lag(lag)
        cells.append(_cell(data, fit, cause, float(lag), confidence(level)))
    if not cells:
        raise ConvergenceError("there is no lag to fit. Give one.")
    if not _fitted(cells):
        raise ConvergenceError(f"no fit succeeded. {cells[0].notes[0]}")
    return cells


def _table(cells: Sequence[_Cell], incomparable: Sequence[str], *, shown: bool) -> pd.DataFrame:
    """Return the rows of all the cells. The `incomparable` causes get no AIC."""
    rows = [cell.rows(shown=shown, with_aic=cell.cause not in incomparable) for cell in cells]
    return pd.concat(rows, ignore_index=True)


def _shared_notes(origins: Sequence[Provenance]) -> list[Note]:
    """Return the notes that the data of every cause have."""
    return [remark for remark in origins[0].notes if all(remark in origin.notes for origin in origins)]


def fit_causes(
    causes: Mapping[str, Data], fit: Callable[[Data], RegressionFit], lags: Sequence[float] | None, level: float
) -> EstimateTable:
    """Fit each cause's own data, which were read just as they would be for one fit."""
    data = next(iter(causes.values()))
    origin = data.provenance
    lags = [origin.lag or 0] if lags is None else np.atleast_1d(lags).tolist()
    cells = _cells(causes, fit, lags, level)
    fits = {(cell.cause, cell.lag): cell.fit for cell in cells if cell.fit}

    incomparable = _causes_whose_data_differ(cells)
    frame = _table(cells, incomparable, shown=False)
    display = _table(cells, incomparable, shown=True)
    if isinstance(data, Cohort) and not data.doses:  # nothing can be lagged, though a term may have a lag of its own
        display = display.drop(columns="lag")

    notes = list(_notes(cells, _shared_notes([of_cause.provenance for of_cause in causes.values()])))
    if incomparable:
        text = f"No AIC is given for {listing(incomparable)}: the selection keeps other cases or people at each lag."
        notes.append(warn("rows-differ", text))
    legend = "The p-value is that of the two-sided likelihood-ratio test that the estimated dose coefficients are 0."
    notes.append(note("legend", legend))

    first = next(iter(fits.values()))
    title = f"{first.description}: {origin}, {origin.measure or 'cases'} by cause and lag{origin.where}"
    return EstimateTable(title, fits, as_notes(notes), frame, display)
