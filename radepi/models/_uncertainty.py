"""The covariance and the bootstrap replicates that a model carries, and draws from the former."""

import numpy as np

from radepi._core import Array, InputError, Range


def _frozen(values: object, what: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the model's {what} is not a table of numbers.") from None
    if array.ndim != 2 or not (np.abs(array) < 1e150).all():
        raise InputError(f"the model's {what} is not a table of finite numbers.")
    array.flags.writeable = False
    return array


def _correlation(covariance: Array) -> tuple[Array, Array]:
    sd = np.sqrt(np.abs(np.diag(covariance)))
    scale = np.where(sd > 1e-75, sd, 1.0)
    return covariance / np.outer(scale, scale), sd


def checked_covariance(values: object, size: int) -> Array | None:
    if values is None:
        return None
    covariance = _frozen(values, "covariance")
    if covariance.shape != (size, size):
        raise InputError(f"the model has {size} parameters but a covariance of shape {covariance.shape}.")
    correlation, _ = _correlation(covariance)
    if not np.allclose(correlation, correlation.T, atol=1e-6) or np.linalg.eigvalsh(correlation)[0] < -1e-6:
        raise InputError("the model's covariance is not symmetric and positive semi-definite. Check its entries.")
    return covariance


def checked_replicates(values: object, size: int) -> Array | None:
    if values is None:
        return None
    replicates = _frozen(values, "set of replicates")
    if replicates.shape[1] != size or len(replicates) < 2:
        raise InputError(f"the model's replicates need at least 2 rows of {size} numbers each.")
    return replicates


def square_root(covariance: Array) -> Array:
    """A factor F with F F' = covariance. It allows for parameters held fixed, unlike Cholesky's."""
    correlation, sd = _correlation(covariance)
    values, vectors = np.linalg.eigh(correlation)
    factor: Array = sd[:, None] * ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)
    return factor


def skewed(draws: Array, centre: float, se: float, percentiles: Range | None) -> Array:
    """Normal draws of one parameter, as lognormal ones or as straight lines through the percentiles."""
    from scipy.special import ndtr

    if percentiles is None:
        return np.asarray(centre * np.exp(draws / centre - 1))
    steps = (ndtr((draws - centre) / (se or 1)) - 0.5) / 0.475
    return np.asarray(centre + steps * np.where(steps < 0, centre - percentiles[0], percentiles[1] - centre))
