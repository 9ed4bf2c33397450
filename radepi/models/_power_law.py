"""The three-parameter function behind ICRP's risk models:

f(t0, t) = A exp(a t0) t^b = f(30, 70) exp(a (t0 - 30)) (t / 70)^b.

The second form is the centred one. Fits use it, since A lies far outside the data and depends strongly on a and b.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np
import pandas as pd

from radepi._core import Array, Note, Numbers, Result, choose, recorded, within
from radepi.models._contours import Contours
from radepi.models._provenance import Provenance
from radepi.models._uncertainty import checked_covariance, checked_replicates
from radepi.models._vocabulary import SEXES

REFERENCE_EXPOSURE_AGE = 30.0
REFERENCE_AGE = 70.0
_UNITS = {"baseline": "per person-year", "ear": "per person-year-Gy", "err": "relative excess per Gy"}
# The largest size of each parameter. These are far beyond any real curve, and only shut out nonsense.
_LARGEST = {"A": 1e200, "a": 5, "b": 50}


@dataclass(frozen=True, repr=False, eq=False)
class PowerLaw(Result):
    """A PowerLaw is the curve f(t0, t) = A exp(a t0) t^b, with t0 the age at exposure and t the attained age.

    Parameters
    ----------
    A, a, b
        The parameters of f.
    kind
        What f is: a ``baseline`` rate, an excess absolute rate per Gy (``ear``) or an excess relative risk per Gy
        (``err``).
    sex
        Limits the model to one sex.
    covariance, replicates
        A 3 by 3 matrix, or a row for each replicate, on the centred scale: f(30, 70), a, b. Either gives lifetime risk
        its intervals.
    provenance
        The source, the endpoint and the notes.
    contours
        The shape of a fit's likelihood on the centred scale, which lifetime risk prefers to the covariance.

    References
    ----------
    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).
    This is its equation 1.

    Examples
    --------
    >>> round(float(PowerLaw(1.32e-9, -0.0274, 3.63, kind="ear").rate(30, 70)), 5)
    0.00289
    """

    A: float
    a: float
    b: float
    kind: str = "baseline"
    sex: str | None = None
    covariance: Array | None = None
    replicates: Array | None = None
    provenance: Provenance = field(default_factory=Provenance)
    contours: Contours | None = None

    def __post_init__(self) -> None:
        for name, largest in _LARGEST.items():
            value = within(f"parameter {name}", getattr(self, name), -largest, largest)
            object.__setattr__(self, name, value)
        choose("kind of model", self.kind, _UNITS)
        if self.sex is not None:
            choose("sex", self.sex, SEXES)
        object.__setattr__(self, "covariance", checked_covariance(self.covariance, 3))
        object.__setattr__(self, "replicates", checked_replicates(self.replicates, 3))

        # Contours belong to one fit. A copy with other parameters or another covariance must not keep them.
        if self.contours:
            centred = np.array([self.rate_30_70, self.a, self.b])
            if not self.contours.hold_for(centred, self.covariance):
                object.__setattr__(self, "contours", None)

    @classmethod
    @recorded
    def from_centre(
        cls,
        rate_30_70: float,
        a: float,
        b: float,
        *,
        kind: str = "baseline",
        sex: str | None = None,
        covariance: Array | None = None,
        replicates: Array | None = None,
        provenance: Provenance | None = None,
        contours: Contours | None = None,
    ) -> Self:
        """Return the power law that passes through a given f(30, 70).

        Parameters
        ----------
        rate_30_70
            f at age 70 after exposure at 30.
        a, b, kind, sex, covariance, replicates, provenance, contours
            As for `PowerLaw`.

        Returns
        -------
        PowerLaw
            The curve with A = f(30, 70) / (exp(30 a) 70^b).
        """
        A = float(rate_30_70) / _centring(a, b)
        return cls(A, float(a), float(b), kind, sex, covariance, replicates, provenance or Provenance(), contours)

    def rate(self, exposure_age: Numbers, age: Numbers) -> Array:
        """Return f at these ages.

        Parameters
        ----------
        exposure_age, age
            Ages at exposure and attained ages, which broadcast against each other.

        Returns
        -------
        ndarray
            A exp(a t0) t^b, in the unit of the curve's `kind`.
        """
        t0 = np.asarray(exposure_age, float)
        t = np.asarray(age, float)
        rate: Array = self.A * np.exp(self.a * t0) * t**self.b
        return rate

    @property
    def rate_30_70(self) -> float:
        """Return f at age 70 after exposure at 30. Unlike A, it lies inside the data and is well determined."""
        return self.A * _centring(self.a, self.b)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([{"A": self.A, "a": self.a, "b": self.b, "rate_30_70": self.rate_30_70}])

    @property
    def title(self) -> str:
        people = self.sex or "both sexes"
        return f"A exp(a t0) t^b, {_UNITS[self.kind]}, {people}: {self.provenance.subject}"

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.provenance.notes


class HasPowerLaw(Protocol):
    """A HasPowerLaw is any fit of the three-parameter function."""

    @property
    def model(self) -> PowerLaw:
        """Return the fitted curve."""


def _centring(a: float, b: float) -> float:
    """Return f(30, 70) / A, which is exp(30 a) 70^b."""
    return float(np.exp(a * REFERENCE_EXPOSURE_AGE) * REFERENCE_AGE**b)


def centred_ages(exposure_age: Array, age: Array) -> Array:
    """Return t0 - 30 and log(t / 70) as two rows. They are what a and b multiply in the log of the centred form."""
    return np.array([exposure_age - REFERENCE_EXPOSURE_AGE, np.log(age / REFERENCE_AGE)])
