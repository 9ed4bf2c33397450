"""The likelihood-ratio test of nested models."""

from __future__ import annotations

from radepi._core import InputError
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._regression._results._fit import RegressionFit
from radepi.fitting._regression._results._nesting import nested_test


def likelihood_ratio(first: RegressionFit, second: RegressionFit) -> ChiSquare:
    """Test the smaller of two nested models against the larger. Refused unless both were fitted to the same rows.

    Nesting is judged by the values of the items, so a linear dose lies within its spline, its windows or its slopes by
    sex. If the larger is overdispersed, the p-value is that of the F test.

    Parameters
    ----------
    first, second
        Two fits by the same likelihood, in either order.
    """
    if others := [type(fit).__name__ for fit in (first, second) if not isinstance(fit, RegressionFit)]:
        raise InputError(f"a {others[0]} cannot be tested. Give two fits by fit_excess, fit_cox or fit_matched.")
    return nested_test(first, second)
