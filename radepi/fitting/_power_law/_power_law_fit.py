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
    dose_in_words,
    estimates_display,
    estimates_frame,
    normal_quantile,
)

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper

PARAMETERS = ("A", "a", "b", "rate_30_70")
CENTRED = ("rate_30_70", "a", "b")  # the order of a power law's covariance and replicates
Intervals = Callable[[str, float], Estimate]


class PoissonDetails(Protocol):
    """What only a likelihood can give, each computed when asked for."""

    @property
    def nobs(self) -> int: ...
    @property
    def parameter_count(self) -> int: ...
    def glm(self) -> GLMResultsWrapper: ...
    def regression(self) -> ExcessFit: ...
    def lack_of_fit(self) -> ChiSquare | None: ...
    def sex_test(self) -> ChiSquare | None: ...
    def fitted_matrix(self) -> RateMatrix: ...


@dataclass(frozen=True, repr=False, eq=False)
class PowerLawFit(Fit):
    """A fitted power law, with its intervals and criteria. Made by the fitters, or by `fit_own`.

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
    _intervals: Intervals | None = None
    deviance: float | None = None
    null_deviance: float | None = None
    dispersion: float | None = None
    aic: float | None = None
    _residuals: Callable[[], pd.DataFrame] | None = field(default=None)
    _poisson: PoissonDetails | None = None
    _level: float = 0.95

    @cached_property
    @as_part
    def lack_of_fit(self) -> ChiSquare | None:
        """For a Poisson fit with a power-law baseline, the test of that against a quadratic one."""
        return self._poisson.lack_of_fit() if self._poisson else None

    @cached_property
    @as_part
    def sex_test(self) -> ChiSquare | None:
        """For a Poisson fit of one excess to both sexes, the test of that against an excess for each."""
        return self._poisson.sex_test() if self._poisson else None

    @recorded
    def fitted_matrix(self) -> RateMatrix:
        """The rates that a Poisson fit expects in the cells of its `matrix`, with their person-years and cases.

        Where the person-years are modelled, they are scaled so that Poisson counts would scatter as the data do.
        """
        with quietly():
            return self._likelihood("expects no counts").fitted_matrix()

    @recorded
    def to_regression(self) -> ExcessFit:
        """A Poisson fit as `fit_excess` would return it: the same likelihood, in the parameters of a regression."""
        with quietly():
            return self._likelihood("has no likelihood to test").regression()

    def _likelihood(self, lack: str) -> PoissonDetails:
        """Return what a Poisson fit alone has. `lack` says what any other cannot do."""
        if self._poisson is None:
            raise NotAvailable(f"a fit by {self.model.provenance.method} {lack}. Use one by fit_poisson.")
        return self._poisson

    @cached_property
    def glm(self) -> GLMResultsWrapper:
        """statsmodels' own results, for the Poisson fit to a baseline or an exposed group.

        Its parameters are ``log_rate_30_70``, ``a`` and ``b``, and its offset is the log of the person-years. For any
        other fit, an `InputError` says why there is no GLM.
        """
        return self._likelihood("is no GLM, since it does not maximise a likelihood").glm()

    @property
    def nobs(self) -> int:
        if self._poisson:
            return self._poisson.nobs
        return self.counts.get("cells_used") or int(self.matrix.observed.sum())

    @property
    def df_resid(self) -> int:
        return self.nobs - (self._poisson.parameter_count if self._poisson else len(CENTRED))

    @property
    def llf(self) -> float | None:
        if self.aic is None:
            return None
        return (self.nobs - self.df_resid) - self.aic / 2  # AIC = 2 parameters - 2 log-likelihood

    def cov_params(self) -> pd.DataFrame:
        if not self._testable():
            raise NotAvailable(
                f"a fit by {self.model.provenance.method} has no likelihood, and so no standard errors or p-values. "
                "Use fit_poisson, or take the scatter of a bootstrap from the fit's parameters."
            )
        law, covariance = self.model, np.full((len(PARAMETERS), len(PARAMETERS)), np.nan)
        if law.covariance is not None and law.rate_30_70:
            # The delta method, from f(30, 70), a and b. A = f(30, 70) exp(-30 a) 70^-b.
            slopes_of_a = law.A * np.array([1 / law.rate_30_70, -REFERENCE_EXPOSURE_AGE, -np.log(REFERENCE_AGE)])
            jacobian = np.array([slopes_of_a, [0, 1, 0], [0, 0, 1], [1, 0, 0]])
            covariance = jacobian @ law.covariance @ jacobian.T
        frame = pd.DataFrame(covariance, list(PARAMETERS), list(PARAMETERS))
        if law.kind != "baseline" and wald_for_a_level(law, self._level).se is None:
            frame.loc["A"] = frame["A"] = np.nan  # the excess may be 0, and A then has no scale to be judged on
        return frame

    def _testable(self) -> list[str]:
        if self._residuals is None:  # only the Poisson and the weighted fit know each cell's variance
            return []
        return ["a", "b"] if self.model.kind == "baseline" else ["a", "b", "rate_30_70"]

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.model.provenance.notes

    @property
    def rms_absolute(self) -> float:
        """Gubin's Delta."""
        return _criteria.rms_absolute(self.matrix, self.model)

    @property
    def rms_relative(self) -> float:
        """Gubin's delta."""
        return _criteria.rms_relative(self.matrix, self.model)

    def interval(self, name: str, level: float = 0.95) -> Estimate:
        """One parameter with its interval, computed when asked for.

        Parameters
        ----------
        name
            ``A``, ``a``, ``b`` or ``rate_30_70``.
        level
            The confidence level.
        """
        value = getattr(self.model, choose("parameter", name, PARAMETERS))
        if self._intervals is None:
            return Estimate(value)
        if (name, level) not in self._found:
            self._found[name, level] = self._intervals(name, confidence(level))
        return self._found[name, level]

    @cached_property
    def _found(self) -> dict[tuple[str, float], Estimate]:
        return {}

    @cached_property
    def parameters(self) -> Mapping[str, Estimate]:
        """Every parameter with its interval: at 95%, unless `at_level` says otherwise."""
        return {name: self.interval(name, self._level) for name in PARAMETERS}

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return pd.Series({name: getattr(self.model, name) for name in PARAMETERS}, name="estimate")

    def _estimates(self, level: float | None) -> Mapping[str, Estimate]:
        return (self if level is None else self.at_level(level)).parameters

    @recorded
    def predict(self, rows: Source, *, level: float | None = None) -> pd.DataFrame:
        """The ``rate`` per person-year at new ages, per Gy if it is radiogenic, with its limits if the fit has any.

        Those of a bootstrap are its percentiles. The others are Wald's, for a baseline on the log scale.

        Parameters
        ----------
        rows
            A data frame or a file with ``exposure_age`` and ``age``.
        level
            The confidence level. Default: the fit's own.
        """
        new, law, level = (
            read_rows(rows).require("exposure_age", "age"),
            self.model,
            self._level if level is None else level,
        )
        t0, t = new.values("exposure_age"), new.values("age")
        rate, centred = law.rate(t0, t), np.array([t0 - REFERENCE_EXPOSURE_AGE, np.log(t / REFERENCE_AGE)])
        if law.kind != "baseline" and new.has("dose") and (new.values("dose") != 1).any():
            no_effect('The column "dose"', "the rate is per Gy")
        ends, sides = np.full((2, len(new)), np.nan), np.array([[-1], [1]])
        if law.replicates is not None:
            drawn = law.replicates[:, :1] * np.exp(law.replicates[:, 1:] @ centred)
            ends = np.quantile(drawn, 0.5 + sides[:, 0] * confidence(level) / 2, axis=0)
        elif law.covariance is not None:
            slopes = np.vstack([np.exp(np.array([law.a, law.b]) @ centred), rate * centred])
            half = sides * normal_quantile(level) * np.sqrt((slopes * (law.covariance @ slopes)).sum(axis=0))
            ends = rate * np.exp(half / rate) if law.kind == "baseline" else rate + half
        frame = pd.DataFrame({"rate": rate, "rate_low": ends[0], "rate_high": ends[1]}, new.index)
        frame.attrs["level"] = level
        return frame

    @recorded
    def at_level(self, level: float) -> PowerLawFit:
        """The same fit, with its `parameters` at another confidence level.

        Parameters
        ----------
        level
            As in 0.9.
        """
        return self if confidence(level) == self._level else replace(self, _level=level)

    def residuals(self) -> pd.DataFrame:
        """Observed and fitted values in each cell or row. Likelihood and weighted fits add standardised residuals."""
        if self._residuals:
            return self._residuals()
        cells = self.matrix.cells()
        return residual_frame(cells.exposure_age, cells.age, cells.rate, self.model)

    def to_frame(self) -> pd.DataFrame:
        return estimates_frame(self.parameters, "parameter")

    def to_display(self) -> pd.DataFrame:
        return estimates_display(self.parameters, "parameter").assign(meaning=list(self.meanings.values()))

    def _statistics(self) -> dict[str, float | None]:
        names = ("rms_absolute", "rms_relative", "deviance", "null_deviance", "dispersion", "aic")
        return {name: getattr(self, name) for name in names}

    def entries(self) -> dict[str, Any]:
        what = {
            "method": self.method,
            "group": self.matrix.group,
            "sex": self.model.sex,
            "synthetic": self.model.provenance.synthetic,
        }
        tests = {name: test and test.entries() for name, test in self._tests().items()}
        likelihood: dict[str, Any] = {"log_likelihood": self.llf, "nobs": self.nobs, "df_resid": self.df_resid}
        likelihood["p_values"] = self.pvalues if self._testable() else None
        estimates = {"parameters": self.parameters, "meanings": self.meanings, **self._statistics(), **likelihood}
        return {**what, **estimates, **tests, "counts": self.counts}

    def _tests(self) -> dict[str, ChiSquare | None]:
        return {"lack_of_fit": self.lack_of_fit, "sex_test": self.sex_test}

    @property
    def footer(self) -> list[str]:
        numbers = [
            {name: value for name, value in group.items() if value is not None}
            for group in (self._statistics(), self.counts)
        ]
        return [
            ", ".join(f"{name.replace('_', ' ')} {show(value)}" for name, value in group.items()) + "."
            for group in numbers
        ] + [f"{test.name}: {test.brief}." for test in self._tests().values() if test]

    @property
    def provenance(self) -> Provenance:
        """The source of its data, with their endpoint and their selection."""
        return self.model.provenance

    @property
    def meanings(self) -> dict[str, str]:
        quantity = self.provenance.dose_quantity
        dose = f" of {dose_in_words(quantity)}" if quantity else ""
        rate, unit = {
            "baseline": ("rate", " per person-year"),
            "ear": ("excess rate", f" per person-year per Gy{dose}"),
            "err": ("ERR", f" per Gy{dose}"),
        }[self.model.kind]
        words = {
            "A": f"{rate}{unit}, extended to age 1 after exposure at 0",
            "a": f"change in the log of the {rate} per year of age at exposure",
            "b": f"power of attained age in the {rate}",
            "rate_30_70": f"{rate}{unit}, at age 70 after exposure at 30",
        }
        return {name: words[name] for name in self.parameters}

    @property
    def title(self) -> str:
        return f"{self.model.title}; {self.model.provenance.method}"


def residual_frame(exposure_age: Array, age: Array, rate: Array, model: PowerLaw) -> pd.DataFrame:
    return pd.DataFrame(
        {"exposure_age": exposure_age, "age": age, "rate": rate, "fitted_rate": model.rate(exposure_age, age)}
    )


def without_scale(model: PowerLaw, name: str) -> Estimate:
    return Estimate(getattr(model, name), method="none: no scatter to estimate the scale from")


def kind_of(matrix: RateMatrix) -> str:
    return "ear" if matrix.group == "radiogenic" else "baseline"


def wald_for_a_level(model: PowerLaw, level: float) -> Estimate:
    """A by the delta method on the log scale, which holds only where the rate is clearly not 0."""
    rate, quantile = model.rate_30_70, normal_quantile(level)
    if (
        model.covariance is None
        or abs(rate) <= quantile * np.sqrt(np.diag(model.covariance))[CENTRED.index("rate_30_70")]
    ):
        return Estimate(model.A, method="none: see rate_30_70")
    gradient = np.array([1 / rate, -REFERENCE_EXPOSURE_AGE, -np.log(REFERENCE_AGE)])
    se = np.sqrt(max(gradient @ model.covariance @ gradient, 0))
    low, high = sorted(model.A * np.exp(np.array([-1, 1]) * min(quantile * se, 600)))
    return bounded(model.A, abs(model.A) * se, low, high, "wald, log scale", level)
