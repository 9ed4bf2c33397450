"""The result of fitting the three-parameter function, by any method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from radepi._core import Array, Note, as_part, choose, confidence, no_effect, quietly, recorded, show
from radepi.datasets import RateMatrix, Source, read_rows
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._fit_base import Fit
from radepi.fitting._glm import NotAvailable
from radepi.fitting._power_law import _criteria
from radepi.fitting._regression._results._excess_fit import ExcessFit
from radepi.models import (
    REFERENCE_AGE,
    REFERENCE_EXPOSURE_AGE,
    Estimate,
    PowerLaw,
    Provenance,
    bounded,
    centred_ages,
    dose_in_words,
    estimates_display,
    estimates_frame,
    normal_quantile,
)

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper

PARAMETERS = ("A", "a", "b", "rate_30_70")
CENTRED = ("rate_30_70", "a", "b")  # the order of a power law's covariance and replicates
NO_SCATTER = 1e-12  # a dispersion under this is rounding: the rates lie exactly on the curve

Intervals = Callable[[str, float], Estimate]  # takes the name of a parameter and a confidence level


class PoissonDetails(Protocol):
    """PoissonDetails are what only a likelihood can give. Each is computed when `PowerLawFit` is asked for it."""

    @property
    def nobs(self) -> int:
        """Return the number of rows in the likelihood."""

    @property
    def parameter_count(self) -> int:
        """Return the number of parameters estimated, with those of any separate baseline."""

    def glm(self) -> GLMResultsWrapper:
        """Return statsmodels' results, or raise `NotAvailable` if the fit is no GLM."""

    def regression(self) -> ExcessFit:
        """Return the same fit as a regression."""

    def lack_of_fit(self) -> ChiSquare | None:
        """Return the test of a power-law baseline against a quadratic one, if it can be made."""

    def sex_test(self) -> ChiSquare | None:
        """Return the test of one excess against one for each sex, if it can be made."""

    def fitted_matrix(self) -> RateMatrix:
        """Return the matrix of fitted rates, with counts that would scatter as the data do."""


@dataclass(frozen=True, repr=False, eq=False)
class PowerLawFit(Fit):
    """A PowerLawFit is a fitted power law, with its intervals and criteria. The fitters make it, and so does `fit_own`.

    Parameters
    ----------
    model
        The curve, ready for `radepi.risk` and `save_model`.
    method
        The method's short name, which labels it in `compare`.
    matrix
        The cells on which the criteria are judged.
    counts
        How many cells, pairs or rows were used and lost.
    deviance, null_deviance, dispersion, aic
        None where there are no counts to give them meaning.
    """

    model: PowerLaw
    method: str
    matrix: RateMatrix
    counts: Mapping[str, int]
    _intervals: Intervals | None = None  # None for a method without intervals
    deviance: float | None = None
    null_deviance: float | None = None
    dispersion: float | None = None
    aic: float | None = None
    _residuals: Callable[[], pd.DataFrame] | None = field(default=None)  # None unless each cell's variance is known
    _poisson: PoissonDetails | None = None
    _level: float = 0.95

    @cached_property
    @as_part
    def lack_of_fit(self) -> ChiSquare | None:
        """Return the test of a Poisson fit's power-law baseline against a quadratic one; None for other fits."""
        return self._poisson.lack_of_fit() if self._poisson else None

    @cached_property
    @as_part
    def sex_test(self) -> ChiSquare | None:
        """Return the test of a Poisson fit's one excess for both sexes against one for each; None for other fits."""
        return self._poisson.sex_test() if self._poisson else None

    @recorded
    def fitted_matrix(self) -> RateMatrix:
        """Return the rates that a Poisson fit expects in the cells of its `matrix`.

        Returns
        -------
        RateMatrix
            The fitted rates, with their person-years and expected cases. Where the person-years are modelled, they are
            scaled so that Poisson counts would scatter as the data do.
        """
        with quietly():
            return self._poisson_details("expects no counts").fitted_matrix()

    @recorded
    def to_regression(self) -> ExcessFit:
        """Return a Poisson fit as `fit_excess` would return it.

        Returns
        -------
        ExcessFit
            The same likelihood, in the parameters of a regression.
        """
        with quietly():
            return self._poisson_details("has no likelihood to test").regression()

    def _poisson_details(self, lack: str) -> PoissonDetails:
        """Return what a Poisson fit alone has. For any other fit, raise an error in which `lack` says why not."""
        if self._poisson is None:
            raise NotAvailable(f"a fit by {self.model.provenance.method} {lack}. Use one by fit_poisson.")
        return self._poisson

    @cached_property
    def glm(self) -> GLMResultsWrapper:
        """Return statsmodels' own results, for the Poisson fit to a baseline or an exposed group.

        Its parameters are ``log_rate_30_70``, ``a`` and ``b``, and its offset is the log of the person-years. For any
        other fit, an `InputError` says why there is no GLM.
        """
        return self._poisson_details("is no GLM, since it does not maximise a likelihood").glm()

    @property
    def nobs(self) -> int:
        if self._poisson:
            return self._poisson.nobs
        # A user's estimator does not say which cells it used, so it is credited with all of them.
        return self.counts.get("cells_used") or int(self.matrix.observed.sum())

    @property
    def df_resid(self) -> int:
        return self.nobs - self._parameter_count()

    def _parameter_count(self) -> int:
        return self._poisson.parameter_count if self._poisson else len(CENTRED)

    @property
    def llf(self) -> float | None:
        if self.aic is None:
            return None
        return self._parameter_count() - self.aic / 2  # AIC = 2 parameters - 2 log-likelihood

    def cov_params(self) -> pd.DataFrame:
        if not self._testable():
            raise NotAvailable(
                f"a fit by {self.model.provenance.method} has no likelihood, and so no standard errors or p-values. "
                "Use fit_poisson, or take the scatter of a bootstrap from the fit's parameters."
            )
        frame = pd.DataFrame(_covariance_of_all_four(self.model), list(PARAMETERS), list(PARAMETERS))
        # An excess may be 0, and A then has no scale to be judged on.
        if self.model.kind != "baseline" and wald_for_a_level(self.model, self._level).se is None:
            frame.loc["A"] = np.nan
            frame["A"] = np.nan
        return frame

    def _testable(self) -> list[str]:
        if self._residuals is None:  # only the Poisson and the weighted fit know each cell's variance
            return []
        if self.model.kind == "baseline":
            return ["a", "b"]  # a baseline rate of 0 is no hypothesis
        return ["a", "b", "rate_30_70"]

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.model.provenance.notes

    @property
    def rms_absolute(self) -> float:
        """Return Gubin's Delta: the root mean square of fitted - observed, over the cells with a non-zero rate."""
        return _criteria.rms_absolute(self.matrix, self.model)

    @property
    def rms_relative(self) -> float:
        """Return Gubin's delta: the root mean square of 1 - observed / fitted, over the cells with a non-zero rate."""
        return _criteria.rms_relative(self.matrix, self.model)

    def interval(self, name: str, level: float = 0.95) -> Estimate:
        """Return one parameter with its interval, which is computed when it is first asked for.

        Parameters
        ----------
        name
            ``A``, ``a``, ``b`` or ``rate_30_70``.
        level
            The confidence level.

        Returns
        -------
        Estimate
            The value and its limits. A method without intervals gives the value alone.
        """
        choose("parameter", name, PARAMETERS)
        if self._intervals is None:
            return Estimate(getattr(self.model, name))
        if (name, level) not in self._known_intervals:
            self._known_intervals[name, level] = self._intervals(name, confidence(level))
        return self._known_intervals[name, level]

    @cached_property
    def _known_intervals(self) -> dict[tuple[str, float], Estimate]:
        """Return the intervals computed so far. This is no field, so a copy with another model starts without any."""
        return {}

    @cached_property
    def parameters(self) -> Mapping[str, Estimate]:
        """Return every parameter with its interval: at 95%, unless `at_level` says otherwise."""
        return {name: self.interval(name, self._level) for name in PARAMETERS}

    @property
    def params(self) -> pd.Series:
        """Return the estimates, by name."""
        return pd.Series({name: getattr(self.model, name) for name in PARAMETERS}, name="estimate")

    def _estimates(self, level: float | None) -> Mapping[str, Estimate]:
        if level is None:
            return self.parameters
        return self.at_level(level).parameters

    @recorded
    def predict(self, rows: Source, *, level: float | None = None) -> pd.DataFrame:
        """Return the fitted rate at new ages, with its limits if the fit has any.

        The limits of a bootstrap are its percentiles. The others are Wald's, for a baseline on the log scale.

        Parameters
        ----------
        rows
            A data frame or a file with ``exposure_age`` and ``age``.
        level
            The confidence level. Default: the fit's own.

        Returns
        -------
        DataFrame
            ``rate``, ``rate_low`` and ``rate_high`` for each row: per person-year, and per Gy if the fit is radiogenic.
        """
        law = self.model
        if level is None:
            level = self._level
        new_rows = read_rows(rows).require("exposure_age", "age")
        exposure_age = new_rows.values("exposure_age")
        age = new_rows.values("age")
        rate = law.rate(exposure_age, age)
        centred = centred_ages(exposure_age, age)
        if law.kind != "baseline" and new_rows.has("dose") and (new_rows.values("dose") != 1).any():
            no_effect('The column "dose"', "the rate is per Gy")

        if law.replicates is not None:
            low, high = _percentile_limits(law.replicates, centred, level)
        elif law.covariance is not None:
            low, high = _wald_limits(law, law.covariance, rate, centred, level)
        else:
            low = high = np.full(len(new_rows), np.nan)
        frame = pd.DataFrame({"rate": rate, "rate_low": low, "rate_high": high}, new_rows.index)
        frame.attrs["level"] = level
        return frame

    @recorded
    def at_level(self, level: float) -> PowerLawFit:
        """Return the same fit at another confidence level.

        Parameters
        ----------
        level
            As in 0.9.

        Returns
        -------
        PowerLawFit
            A fit whose `parameters`, tables and predictions have intervals at that level.
        """
        if confidence(level) == self._level:
            return self
        return replace(self, _level=level)

    def residuals(self) -> pd.DataFrame:
        """Return the observed and the fitted values.

        Returns
        -------
        DataFrame
            A row for each cell or row that was fitted. Likelihood and weighted fits add standardised residuals.
        """
        if self._residuals:
            return self._residuals()
        cells = self.matrix.cells()
        return residual_frame(cells.exposure_age, cells.age, cells.rate, self.model)

    def to_frame(self) -> pd.DataFrame:
        return estimates_frame(self.parameters, "parameter")

    def to_display(self) -> pd.DataFrame:
        return estimates_display(self.parameters, "parameter").assign(meaning=list(self.meanings.values()))

    def _statistics(self) -> dict[str, float | None]:
        return {
            "rms_absolute": self.rms_absolute,
            "rms_relative": self.rms_relative,
            "deviance": self.deviance,
            "null_deviance": self.null_deviance,
            "dispersion": self.dispersion,
            "aic": self.aic,
        }

    def _tests(self) -> dict[str, ChiSquare | None]:
        return {"lack_of_fit": self.lack_of_fit, "sex_test": self.sex_test}

    def entries(self) -> dict[str, Any]:
        tests = {name: None if test is None else test.entries() for name, test in self._tests().items()}
        return {
            "method": self.method,
            "group": self.matrix.group,
            "sex": self.model.sex,
            "synthetic": self.model.provenance.synthetic,
            "parameters": self.parameters,
            "meanings": self.meanings,
            **self._statistics(),
            "log_likelihood": self.llf,
            "nobs": self.nobs,
            "df_resid": self.df_resid,
            "p_values": self.pvalues if self._testable() else None,
            **tests,
            "counts": self.counts,
        }

    @property
    def footer(self) -> list[str]:
        lines = [_in_one_line(self._statistics()), _in_one_line(self.counts)]
        for test in self._tests().values():
            if test:
                lines.append(f"{test.name}: {test.brief}.")
        return lines

    @property
    def provenance(self) -> Provenance:
        """Return the source of the fit's data, with their endpoint and their selection."""
        return self.model.provenance

    @property
    def meanings(self) -> dict[str, str]:
        quantity = self.provenance.dose_quantity
        of_dose = f" of {dose_in_words(quantity)}" if quantity else ""
        names_and_units = {
            "baseline": ("rate", "per person-year"),
            "ear": ("excess rate", f"per person-year per Gy{of_dose}"),
            "err": ("ERR", f"per Gy{of_dose}"),
        }
        rate, unit = names_and_units[self.model.kind]
        meanings = {
            "A": f"{rate} {unit}, extended to age 1 after exposure at 0",
            "a": f"change in the log of the {rate} per year of age at exposure",
            "b": f"power of attained age in the {rate}",
            "rate_30_70": f"{rate} {unit}, at age 70 after exposure at 30",
        }
        return {name: meanings[name] for name in self.parameters}

    @property
    def title(self) -> str:
        return f"{self.model.title}; {self.model.provenance.method}"


def _in_one_line(numbers: Mapping[str, float | None]) -> str:
    """Return the numbers that are known, each after its name."""
    parts = [f"{name.replace('_', ' ')} {show(value)}" for name, value in numbers.items() if value is not None]
    return ", ".join(parts) + "."


def _slopes_of_log_level(law: PowerLaw) -> Array:
    """Return the slopes of log |A| by f(30, 70), a and b, from A = f(30, 70) exp(-30 a) 70^-b."""
    return np.array([1 / law.rate_30_70, -REFERENCE_EXPOSURE_AGE, -np.log(REFERENCE_AGE)])


def _covariance_of_all_four(law: PowerLaw) -> Array:
    """Return the covariance of the `PARAMETERS` from that of the `CENTRED` ones, by the delta method."""
    if law.covariance is None or not law.rate_30_70:
        return np.full((len(PARAMETERS), len(PARAMETERS)), np.nan)
    jacobian = np.array(
        [
            law.A * _slopes_of_log_level(law),
            [0, 1, 0],  # a
            [0, 0, 1],  # b
            [1, 0, 0],  # f(30, 70)
        ]
    )
    return np.asarray(jacobian @ law.covariance @ jacobian.T)


def _percentile_limits(replicates: Array, centred: Array, level: float) -> tuple[Array, Array]:
    """Return the lower and the upper percentile of the replicates' curves at some `centred_ages`."""
    curves = replicates[:, :1] * np.exp(replicates[:, 1:] @ centred)
    half_level = confidence(level) / 2
    low, high = np.quantile(curves, [0.5 - half_level, 0.5 + half_level], axis=0)
    return low, high


def _wald_limits(law: PowerLaw, covariance: Array, rate: Array, centred: Array, level: float) -> tuple[Array, Array]:
    """Return the limits of a curve's `rate` at some `centred_ages`, by the delta method."""
    # f = f(30, 70) x shape. Its slope by f(30, 70) is the shape, and those by a and b are f x the centred ages.
    shape = np.exp(np.array([law.a, law.b]) @ centred)
    slopes = np.vstack([shape, rate * centred])
    variance = (slopes * (covariance @ slopes)).sum(axis=0)
    margin = normal_quantile(level) * np.sqrt(variance)
    if law.kind == "baseline":  # the log scale keeps both limits positive
        return rate * np.exp(-margin / rate), rate * np.exp(margin / rate)
    return rate - margin, rate + margin


def wald_for_a_level(model: PowerLaw, level: float) -> Estimate:
    """Return A with limits by the delta method on the log scale, which holds only where the rate is clearly not 0."""
    quantile = normal_quantile(level)
    # f(30, 70) comes first in the covariance.
    if model.covariance is None or abs(model.rate_30_70) <= quantile * np.sqrt(model.covariance[0, 0]):
        return Estimate(model.A, method="none: see rate_30_70")

    slopes = _slopes_of_log_level(model)
    log_variance = float(slopes @ model.covariance @ slopes)
    log_se = np.sqrt(max(log_variance, 0))
    log_margin = min(quantile * log_se, 600)  # the exponential of much more would overflow
    low, high = sorted(model.A * np.exp([-log_margin, log_margin]))  # a negative A reverses them
    return bounded(model.A, abs(model.A) * log_se, low, high, "wald, log scale", level)


def without_scale(model: PowerLaw, name: str) -> Estimate:
    """Return a parameter without limits, for a fit whose variances depend on a scale that it could not estimate."""
    return Estimate(getattr(model, name), method="none: no scatter to estimate the scale from")


def residual_frame(exposure_age: Array, age: Array, rate: Array, model: PowerLaw) -> pd.DataFrame:
    """Return the columns that the residuals of every method have."""
    fitted_rate = model.rate(exposure_age, age)
    return pd.DataFrame({"exposure_age": exposure_age, "age": age, "rate": rate, "fitted_rate": fitted_rate})


def kind_of(matrix: RateMatrix) -> str:
    """Return the kind of `PowerLaw` that describes a matrix. The rates of an exposed group are plain rates too."""
    return "ear" if matrix.group == "radiogenic" else "baseline"
