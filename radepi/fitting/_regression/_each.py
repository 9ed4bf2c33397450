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
from radepi.fitting._regression._results._fit import RegressionFit
from radepi.fitting._regression._results._risk_set_fit import RiskSetFit
from radepi.models import Provenance, cause_in_words, column_key, sentence

Data = TypeVar("Data", Cohort, PersonYearTable)


@dataclass(frozen=True, repr=False, eq=False)
class EstimateTable(Result):
    """What `fit_each` returns: a row for each cause, lag and parameter.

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
        """What each parameter of the table is, in words."""
        words = {name: text for fit in self.fits.values() for name, text in fit.meanings.items()}
        return {name: words[name] for name in self._frame["parameter"].dropna()}

    @property
    def provenance(self) -> Provenance:
        """The source of the data, with their selection."""
        return replace(next(iter(self.fits.values())).provenance, cause=None, codes=None)

    @property
    def footer(self) -> list[str]:
        return [f"{name}: {text}." for name, text in self.meanings.items()]

    def entries(self) -> dict[str, Any]:
        return {**super().entries(), "meanings": self.meanings}


class _Cell(NamedTuple):
    cause: str
    lag: float
    cases: float
    fit: RegressionFit | None
    p_value: float
    notes: Sequence[Note]

    def rows(self, *, shown: bool, with_aic: bool) -> pd.DataFrame:
        estimates = pd.DataFrame({"parameter": [None]})
        statistics: dict[str, object] = {"p_value": self.p_value}
        if self.fit:
            estimates = self.fit.to_display().drop(columns=["se", "meaning"]) if shown else self.fit.to_frame()
            estimates = estimates[estimates["parameter"].isin(self.fit.parameters or estimates["parameter"])]
            # Tables with other lags have other cells, so their Poisson likelihoods are never compared.
            if isinstance(self.fit, RiskSetFit) and self.fit.aic is not None:
                if shown and with_aic:
                    statistics["aic"] = f"{self.fit.aic:.2f}"
                elif not shown:
                    likelihood = {"log_likelihood": self.fit.log_likelihood, "aic": self.fit.aic}
                    statistics |= likelihood if with_aic else dict.fromkeys(likelihood, np.nan)
        keys = pd.DataFrame({"cause": self.cause, "lag": self.lag, "cases": self.cases}, index=estimates.index)
        return pd.concat([keys, estimates.assign(**statistics)], axis=1)


@quietly()  # its warnings are issued with the cause and the lag that they are about
def _cell(data: Data, fit: Callable[[Data], RegressionFit], cause: str, lag: float, level: float) -> _Cell:
    cases = float(data.values("cases").sum())
    found: RegressionFit
    test: ChiSquare | None
    try:
        if not cases:
            raise ConvergenceError("there is no case.")
        found = fit(data).at_level(level)
        estimated = any(each.method != "held fixed" for each in found.parameters.values())
        test = found.test() if estimated and found.units and found.dose_error != "fma" else None
    except ConvergenceError as error:
        return _Cell(cause, lag, cases, None, np.nan, [warn("part-failed", "No estimate:", str(error))])
    return _Cell(
        cause, lag, found.cases, found, test.p_value if test else np.nan, [*found.notes, *(test.notes if test else ())]
    )


def _named(cause: str) -> str:
    return sentence(cause_in_words(cause))


def _notes(cells: Sequence[_Cell], known: Sequence[Note]) -> Iterator[Note]:
    """Each once, with the fits that it is about unless it is about all."""
    fitted = [cell for cell in cells if cell.fit]
    for each in dict.fromkeys(each for cell in cells for each in cell.notes):
        own = [cell for cell in cells if each in cell.notes]
        causes, lags = (list(dict.fromkeys(getattr(cell, name) for cell in own)) for name in ("cause", "lag"))
        subject = "; ".join(f"{_named(cell.cause)}, lag {cell.lag:g}" for cell in own)
        if own == [cell for cell in fitted if cell.cause in causes] or own == [
            cell for cell in cells if cell.cause in causes
        ]:
            subject = listing(map(_named, causes), 40)
        elif own == [cell for cell in fitted if cell.lag in lags]:
            subject = f"Lag {listing(f'{lag:g}' for lag in lags)}"
        told = each if own == fitted or each in known else each.about(subject)
        yield issue(told) if each.level == "warning" and each not in known else told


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
    """
    if lags is not None and not isinstance(data, Cohort):
        raise InputError("a table's doses are lagged already. For several lags, give the cohort.")
    names = as_names(causes) if causes is not None else list(data.causes) if isinstance(data, Cohort) else []
    if isinstance(data, Source):
        tables = [as_table(data, {"cases": name}) for name in names] or [as_table(data, {})]
        return fit_causes(by_cause(tables, names), cast(Any, fit), lags, level)
    return fit_causes(by_cause([data.with_endpoint(name) for name in names] or [data], names), fit, lags, level)


def by_cause(data: Sequence[Data], causes: Sequence[str]) -> dict[str, Data]:
    """Return the data of each cause, by its name. Without names, there is one, whose cause is its own."""
    names = list(map(column_key, causes)) or [data[0].provenance.cause or "cases"]
    return dict(zip(names, data, strict=True))


def _causes_whose_data_differ(cells: Sequence[_Cell]) -> list[str]:
    """Return the causes whose fits have other people or cases at different lags, as after a selection by dose."""
    fingerprints: dict[str, set[str]] = {}
    for cell in cells:
        if isinstance(cell.fit, RiskSetFit):
            fingerprints.setdefault(cell.cause, set()).add(cell.fit.fingerprint)
    return [cause for cause, own in fingerprints.items() if len(own) > 1]


def fit_causes(
    causes: Mapping[str, Data], fit: Callable[[Data], RegressionFit], lags: Sequence[float] | None, level: float
) -> EstimateTable:
    """Fit each cause's own data, which were read just as they would be for one fit."""
    data = next(iter(causes.values()))
    cells: list[_Cell] = []
    for (cause, own), lag in product(
        causes.items(), dict.fromkeys([data.provenance.lag or 0] if lags is None else np.atleast_1d(lags).tolist())
    ):
        lagged = own.with_lag(lag) if isinstance(own, Cohort) else own
        cells.append(_cell(lagged, fit, cause, float(lag), confidence(level)))
    fits = {(cell.cause, cell.lag): cell.fit for cell in cells if cell.fit}
    if not fits:
        raise ConvergenceError(
            f"no fit succeeded. {cells[0].notes[0]}" if cells else "there is no lag to fit. Give one."
        )
    incomparable = _causes_whose_data_differ(cells)
    frame, display = (
        pd.concat(
            [cell.rows(shown=shown, with_aic=cell.cause not in incomparable) for cell in cells], ignore_index=True
        )
        for shown in (False, True)
    )
    shared = [each for each in data.provenance.notes if all(each in own.provenance.notes for own in causes.values())]
    notes: list[Note] = list(_notes(cells, shared))
    if incomparable:
        text = f"No AIC is given for {listing(incomparable)}: the selection keeps other cases or people at each lag."
        notes.append(warn("rows-differ", text))
    if isinstance(data, Cohort) and not data.doses:  # nothing can be lagged, though a term may have a lag of its own
        display = display.drop(columns="lag")
    first = next(iter(fits.values()))
    origin = data.provenance
    title = f"{first.description}: {origin}, {origin.measure or 'cases'} by cause and lag{origin.where}"
    legend = note(
        "legend",
        "The p-value is that of the two-sided likelihood-ratio test that the estimated dose coefficients are 0.",
    )
    return EstimateTable(title, fits, as_notes([*notes, legend]), frame, display)
