"""The Poisson deviance, and what it says of a fit. Here y is a count of cases, and m is its expected value."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from radepi._core import Array, Note, argument, note, offered, warn

_WIDE_SCATTER = 2.0  # times the Poisson variance, at which intervals are too narrow by three tenths
_BEYOND_CHANCE = 0.001  # a p-value of the deviance; it is strict, so that a right model is seldom warned of


def unit_deviances(cases: Array, expected: Array) -> Array:
    """Return each row's deviance, 2 (y log(y / m) - y + m). It is infinite where m is negative, or 0 beside a case."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # xlogy takes 0 log 0 as 0.
        deviances = 2 * (xlogy(cases, cases) - xlogy(cases, expected) - cases + expected)
    # Rounding can put a perfect fit a little under 0.
    return np.where(expected < 0, np.inf, np.maximum(deviances, 0))


def pearson_squares(cases: Array, expected: Array) -> Array:
    """Return each row's squared Pearson residual, (y - m)^2 / m. It is 0 where y and m are both 0."""
    return np.asarray((cases - expected) ** 2 / np.maximum(expected, 1e-300))


def null_deviance(cases: Array, person_years: Array) -> float:
    """Return the deviance of one rate for all rows."""
    expected = person_years * cases.sum() / person_years.sum()
    return float(unit_deviances(cases, expected).sum())


def aic(cases: Array, deviance: float, parameters: int) -> float:
    """Return Akaike's criterion, -2 log-likelihood + 2 parameters, with the same constant as in R."""
    # The deviance is twice the fall in log-likelihood from the saturated model, in which m = y. That model's
    # log-likelihood is the sum of y log y - y - log y!, to which rows without a case add nothing.
    cases = cases[cases > 0]
    saturated = np.sum(xlogy(cases, cases) - cases - gammaln(cases + 1))
    return float(deviance - 2 * saturated + 2 * parameters)


def sparse_note(cases: Array) -> list[Note]:
    """Return a note if most rows have no case. The deviance is then far from chi-square."""
    if 2 * np.count_nonzero(cases) >= len(cases):
        return []
    return [
        note("sparse", "Most rows have no case, so the deviance and the dispersion do not measure goodness of fit.")
    ]


def excess_scatter(deviance: float, df: int, dispersion: Callable[[], float | None]) -> list[Note]:
    """Return a warning if counts that a fit takes as Poisson scatter much more than that.

    Both the deviance and Pearson's `dispersion` must be large, since either alone can be so merely because counts are
    few. The dispersion is computed only if it is needed.
    """
    if df < 1 or deviance < _WIDE_SCATTER * df or chdtrc(df, deviance) > _BEYOND_CHANCE:
        return []
    pearson = dispersion() or 0
    if pearson < _WIDE_SCATTER:
        return []
    text = (
        f"The counts scatter about the fit {pearson:.3g} times as much as Poisson counts, so the intervals may be too "
        "narrow."
    )
    advice = ""
    if offered("overdispersed"):
        advice = f"Improve the model, or give {argument('overdispersed', True)}."
    return [warn("wide-scatter", text, advice)]


def underdispersed(dispersion: float | None) -> list[Note]:
    """Return a warning if allowing for overdispersion narrows the intervals, as it often does in sparse tables."""
    if dispersion is None or dispersion >= 1:
        return []
    text = f"The dispersion is {dispersion:.3g}, under 1, so scaling by it makes the intervals narrower than Poisson's."
    return [warn("underdispersed", text, f"Drop {argument('overdispersed', True)}.")]
