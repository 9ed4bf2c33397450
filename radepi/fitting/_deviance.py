"""The Poisson deviance."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from radepi._core import Array, Note, argument, note, offered, warn

_WIDE_SCATTER = 2.0  # times the Poisson variance, at which intervals are too narrow by three tenths


def unit_deviances(cases: Array, expected: Array) -> Array:
    """Infinite where the expected number is negative, or 0 beside a case."""
    with np.errstate(divide="ignore", invalid="ignore"):
        units = 2 * (xlogy(cases, cases) - xlogy(cases, expected) - cases + expected)
    return np.where(expected < 0, np.inf, np.maximum(units, 0))


def pearson_squares(cases: Array, expected: Array) -> Array:
    return np.asarray((cases - expected) ** 2 / np.maximum(expected, 1e-300))


def null_deviance(cases: Array, person_years: Array) -> float:
    """The deviance of one rate for all rows."""
    return float(unit_deviances(cases, person_years * cases.sum() / person_years.sum()).sum())


def aic(cases: Array, deviance: float, parameters: int) -> float:
    """-2 log-likelihood + 2 parameters, as in R."""
    cases = cases[cases > 0]
    return float(deviance - 2 * np.sum(xlogy(cases, cases) - cases - gammaln(cases + 1)) + 2 * parameters)


def sparse_note(cases: Array) -> list[Note]:
    text = "Most rows have no case, so the deviance and the dispersion do not measure goodness of fit."
    return [note("sparse", text)] if 2 * np.count_nonzero(cases) < len(cases) else []


def excess_scatter(deviance: float, df: int, dispersion: Callable[[], float | None]) -> list[Note]:
    """For a fit that takes the counts as Poisson. Either statistic alone can be large merely because counts are few."""
    if df < 1 or deviance < _WIDE_SCATTER * df or chdtrc(df, deviance) > 0.001:
        return []
    if (pearson := dispersion() or 0) < _WIDE_SCATTER:
        return []
    text = f"The counts scatter about the fit {pearson:.3g} times as much as Poisson counts, so the intervals may be"
    advice = f"Improve the model, or give {argument('overdispersed', True)}." if offered("overdispersed") else ""
    return [warn("wide-scatter", f"{text} too narrow.", advice)]


def underdispersed(dispersion: float | None) -> list[Note]:
    """For a fit that was asked to allow for overdispersion. Sparse tables often have a dispersion under 1."""
    if dispersion is None or dispersion >= 1:
        return []
    text = f"The dispersion is {dispersion:.3g}, under 1, so scaling by it makes the intervals narrower than Poisson's."
    return [warn("underdispersed", text, f"Drop {argument('overdispersed', True)}.")]
