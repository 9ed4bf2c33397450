"""Matrices of information, whatever the units of the parameters."""

import numpy as np

from radepi._core import Array


def scaled_eigen(matrix: Array) -> tuple[Array, Array, Array]:
    """Eigenvalues and vectors once the diagonal is 1, which makes them independent of the units."""
    diagonal = np.abs(np.diag(matrix))
    scale = 1 / np.sqrt(np.where(diagonal > 1e-250, diagonal, 1))
    values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    return values, vectors, scale


def inverse(matrix: Array) -> Array:
    values, vectors, scale = scaled_eigen(matrix)
    result: Array = (vectors / np.maximum(values, 1e-15)) @ vectors.T * scale * scale[:, None]
    return result


def aliased(information: Array, spread: Array) -> Array:
    """Which parameters add nothing to those before them. `spread` is their information before any adjustment."""
    scale = 1 / np.sqrt(np.where(spread > 0, spread, 1))
    rest = information * scale * scale[:, None]
    flags = np.zeros(len(rest), bool)
    for index in range(len(rest)):
        flags[index] = rest[index, index] < 2e-12
        if not flags[index]:
            rest = rest - np.outer(rest[index], rest[index]) / rest[index, index]
    return flags
