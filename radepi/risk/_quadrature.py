"""Gauss and Legendre's rule integrates a function over one piece of time."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from radepi._core import Array


class Rule(NamedTuple):
    """A Rule holds the nodes and the weights of a quadrature on [0, 1].

    Row i of `partial` has the weights that integrate from 0 to node i. Its last row integrates from 0 to 1.
    """

    nodes: Array
    weights: Array
    partial: Array


@cache
def gauss(order: int) -> Rule:
    """Return the rule with so many nodes. It is exact for polynomials of degree up to 2 * order - 1."""
    x, w = legendre.leggauss(order)  # on [-1, 1]
    nodes = (x + 1) / 2
    weights = w / 2
    # The polynomial through the values f at the nodes has the coefficients V^-1 f, where V[i, k] = node_i^k.
    # The integral of t^k from 0 to a node is node^(k + 1) / (k + 1).
    powers = np.arange(order)
    vandermonde = nodes[:, None] ** powers
    integrals = nodes[:, None] ** (powers + 1) / (powers + 1)
    partial = integrals @ np.linalg.inv(vandermonde)
    return Rule(nodes, weights, np.vstack([partial, weights]))
