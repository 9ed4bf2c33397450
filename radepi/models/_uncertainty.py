"""The covariance and the bootstrap replicates that a model carries, and draws from the former."""

import numpy as np

from radepi._core import Array, InputError, Range

LARGEST_ENTRY = 1e150  # the product of two smaller numbers cannot overflow
_SMALLEST_SD = 1e-75  # a parameter with a smaller one counts as fixed, and is not divided by it
_ROUNDING = 1e-6  # what a correlation may be off by, as in a covariance that was printed to a few digits


def _frozen(values: object, what: str) -> Array:
    """Return a read-only copy of a table of finite numbers. Anything else is refused."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the model's {what} is not a table of numbers.") from None
    if array.ndim != 2 or not (np.abs(array) < LARGEST_ENTRY).all():
        raise InputError(f"the model's {what} is not a table of finite numbers.")
    array.flags.writeable = False
    return array


def _correlation(covariance: Array) -> tuple[Array, Array]:
    """Return the correlation matrix and the standard deviations. A fixed parameter's row is left as it is."""
    sd = np.sqrt(np.abs(np.diag(covariance)))
    scale = np.where(sd > _SMALLEST_SD, sd, 1.0)
    return covariance / np.outer(scale, scale), sd


def checked_covariance(values: object, size: int) -> Array | None:
    """Return the covariance of `size` parameters as a read-only array, or None if the model has none."""
    if values is None:
        return None
    covariance = _frozen(values, "covariance")
    if covariance.shape != (size, size):
        raise InputError(f"the model has {size} parameters but a covariance of shape {covariance.shape}.")
    # The correlations are tested, so that one tolerance serves parameters of any unit.
    correlation, _ = _correlation(covariance)
    is_symmetric = np.allclose(correlation, correlation.T, atol=_ROUNDING)
    if not is_symmetric or np.linalg.eigvalsh(correlation)[0] < -_ROUNDING:
        raise InputError("the model's covariance is not symmetric and positive semi-definite. Check its entries.")
    return covariance


def checked_replicates(values: object, size: int) -> Array | None:
    """Return the replicates of `size` parameters as a read-only array, or None if the model has none."""
    if values is None:
        return None
    replicates = _frozen(values, "set of replicates")
    if replicates.shape[1] != size or len(replicates) < 2:
        raise InputError(f"the model's replicates need at least 2 rows of {size} numbers each.")
    return replicates


def square_root(covariance: Array) -> Array:
    """Return a factor F with F F' = covariance. It allows for parameters held fixed, unlike Cholesky's."""
    correlation, sd = _correlation(covariance)
    # F = diag(sd) V sqrt(L) V', where the correlation is V L V'. Rounding can leave an eigenvalue just under 0.
    values, vectors = np.linalg.eigh(correlation)
    factor: Array = sd[:, None] * ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)
    return factor


def skewed(draws: Array, centre: float, se: float, percentiles: Range | None) -> Array:
    """Turn normal draws of one parameter into lognormal ones, or into ones that have the given `percentiles`."""
    from scipy.special import ndtr

    if percentiles is None:
        # The log of the result is normal about log(centre), with the standard deviation se / centre.
        return np.asarray(centre * np.exp(draws / centre - 1))
    # The quantiles lie on two straight lines, from the median to the 2.5th and to the 97.5th percentile.
    low, high = percentiles
    shares = ndtr((draws - centre) / (se or 1))
    steps = (shares - 0.5) / 0.475  # -1 at the lower percentile, and 1 at the upper
    return np.asarray(centre + steps * np.where(steps < 0, centre - low, high - centre))
