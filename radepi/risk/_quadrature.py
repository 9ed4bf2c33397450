"""Gauss and Legendre's rule integrates a function over one piece of time."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from radepi._core import Array


class Rule(NamedTuple):
    """Nodes and weights on [0, 1]. `partial` integrates from 0 to each node, and in its last row to 1."""

    nodes: Array
    weights: Array
    partial: Array


@cache
def gauss(order: int) -> Rule:
    x, w = legendre.leggauss(order)
    nodes, powers = (x + 1) / 2, np.arange(order)
    partial = (nodes[:, None] ** (powers + 1) / (powers + 1)) @ np.linalg.inv(nodes[:, None] ** powers)
    return Rule(nodes, w / 2, np.vstack([partial, w / 2]))
