"""The change of parameters from an excess model to a power law."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from radepi._core import Array


@dataclass(frozen=True)
class ToPowerLaw:
    """A ToPowerLaw turns the parameters of an excess model into a power law's (rate at 30 and 70, a, b).

    The rate is unit x beta (1 + sigma s), a is gamma / 10, and b is eta. `names` are the short names of the model's
    parameters in their order, and `sign` is s. A modifier that the model lacks is 0.
    """

    names: tuple[str, ...]
    unit: float
    sign: float

    def of_values(self, values: Mapping[str, Array | float]) -> Array:
        """Return the three parameters along the last axis, from the model's by their short names."""
        rate = self.unit * values["dose"] * (1 + self.sign * values.get("sex", 0.0))
        a = values.get("exposure_age", 0.0) / 10
        b = values.get("age", 0.0)
        return np.stack(np.broadcast_arrays(rate, a, b), -1)

    def of_points(self, points: Array) -> Array:
        """Return the same from an array that has the model's parameters along its last axis."""
        return self.of_values(dict(zip(self.names, np.moveaxis(points, -1, 0), strict=True)))

    def jacobian(self, values: Mapping[str, float]) -> Array:
        """Return the derivatives of the three parameters, with a column for each of the model's."""
        slopes = {
            "dose": (self.unit * (1 + self.sign * values.get("sex", 0.0)), 0, 0),
            "sex": (self.unit * self.sign * values["dose"], 0, 0),
            "exposure_age": (0, 0.1, 0),
            "age": (0, 0, 1),
        }
        return np.array([slopes[name] for name in self.names]).T
