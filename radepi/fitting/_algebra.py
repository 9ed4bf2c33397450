"""Linear algebra on matrices of information that works whatever the units of the parameters."""

import numpy as np

from radepi._core import Array

_NO_INFORMATION = 1e-250  # a smaller diagonal element counts as 0, since scaling by it could overflow
_SMALLEST_EIGENVALUE = 1e-15  # with a diagonal of 1, anything smaller is rounding
_ALIASED = 2e-12  # a rule of thumb: a parameter with a smaller share of its information left has only rounding left


def scaled_eigen(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the eigenvalues and eigenvectors of S M S, and the diagonal of S, for a symmetric matrix M.

    S scales the diagonal of M to 1, which makes the result independent of the units.
    """
    diagonal = np.abs(np.diag(matrix))
    scale = 1 / np.sqrt(np.where(diagonal > _NO_INFORMATION, diagonal, 1))
    values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    return values, vectors, scale


def inverse(matrix: Array) -> Array:
    """Return the inverse of a matrix of information. A direction without information gets a huge, finite variance."""
    values, vectors, scale = scaled_eigen(matrix)
    # S M S = V diag(values) V', so the inverse of M is S V diag(1 / values) V' S.
    scaled_inverse = (vectors / np.maximum(values, _SMALLEST_EIGENVALUE)) @ vectors.T
    result: Array = scaled_inverse * scale * scale[:, None]
    return result


def aliased(information: Array, spread: Array) -> Array:
    """Return which parameters add nothing to those before them. `spread` is their information before any adjustment."""
    scale = 1 / np.sqrt(np.where(spread > 0, spread, 1))
    remaining = information * scale * scale[:, None]
    is_aliased = np.zeros(len(remaining), bool)
    for index in range(len(remaining)):
        pivot = remaining[index, index]
        if pivot < _ALIASED:
            is_aliased[index] = True
        else:
            # A step of Gaussian elimination leaves the information on the others once this parameter is estimated.
            remaining = remaining - np.outer(remaining[index], remaining[index]) / pivot
    return is_aliased
