"""The likelihood-ratio test of nested models."""

from __future__ import annotations

from radepi._core import InputError, recorded
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._power_law._power_law_fit import PowerLawFit
from radepi.fitting._regression._results._fit import RegressionFit
from radepi.fitting._regression._results._nesting import nested_test


@recorded
def likelihood_ratio(first: RegressionFit | PowerLawFit, second: RegressionFit | PowerLawFit) -> ChiSquare:
    """Test the smaller of two nested models against the larger. Refused unless both were fitted to the same rows.

    Nesting is judged by the values of the items, so a linear dose lies within its spline, its windows or its slopes by
    sex. If the larger is overdispersed, or rests on modelled person-years, the p-value is that of the F test.

    Parameters
    ----------
    first, second
        Two fits by the same likelihood, in either order. One by `fit_poisson` can meet one by `fit_excess`.

    Returns
    -------
    ChiSquare
        The fall in deviance, with its degrees of freedom and its p-value.

    References
    ----------
    Hastie, T. J. and Pregibon, D. (1992). Generalized linear models. Chapter 6 of Statistical Models in S, as described
    in R's help page for ``anova.glm``.

    Examples
    --------
    >>> from radepi import datasets, fitting
    >>> deaths, years = [[10, 12], [30, 44]], [[5000, 4000], [3000, 4000]]
    >>> matrix = datasets.RateMatrix.from_counts(deaths, years, ages=[55, 65], exposure_ages=[10, 30], sex="male")
    >>> without_a = fitting.fit_excess(matrix, baseline="log(age)", dose_response="none")
    >>> likelihood_ratio(without_a, fitting.fit_poisson(matrix)).df
    1
    """
    return nested_test(_as_regression(first), _as_regression(second))


def _as_regression(fit: RegressionFit | PowerLawFit) -> RegressionFit:
    """Return a fit as a regression, which is the one form in which nesting is judged."""
    if isinstance(fit, PowerLawFit):
        return fit.to_regression()
    if not isinstance(fit, RegressionFit):
        raise InputError(
            f"a {type(fit).__name__} cannot be tested. Give fits by fit_poisson, fit_excess, fit_cox or fit_matched."
        )
    return fit
