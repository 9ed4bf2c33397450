"""The methods by name, each on the same selection of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from radepi._core import InputError, Note, Range, argument, choose, quietly, warn
from radepi.datasets import (
    DOSE_CUTS,
    LAST_EXPOSURE_AGE,
    PersonYearTable,
    RateMatrix,
    dose_range,
    refuse_pooling,
    to_matrix,
)
from radepi.fitting._power_law._gfm import fit_gfm
from radepi.fitting._power_law._poisson import fit_poisson, poisson_fit
from radepi.fitting._power_law._power_law_fit import PowerLawFit
from radepi.fitting._power_law._radiogenic import ear_specification
from radepi.fitting._power_law._two_group import missing_part
from radepi.fitting._power_law._weighted import fit_weighted

METHODS: dict[str, Callable[[RateMatrix | PersonYearTable], PowerLawFit]] = {
    "gfm": fit_gfm,
    "poisson": fit_poisson,
    "weighted": fit_weighted,
}
TWO_GROUP = "two-group"  # the Poisson fit to a table's radiogenic matrix, where "poisson" takes its rows
METHOD_NAMES = (*METHODS, TWO_GROUP)


@dataclass(frozen=True, eq=False)
class Selection:
    """One group of the data by Gubin's rules, for any method to fit. `shape` is that of a Poisson fit's baseline."""

    data: RateMatrix | PersonYearTable
    group: str
    ages: Range | None = None
    band_width: float = 5
    dose_cuts: Range = DOSE_CUTS
    shape: str = "power-law"

    @cached_property
    def matrix(self) -> RateMatrix:
        if isinstance(self.data, PersonYearTable):
            return to_matrix(
                self.data, self.group, ages=self.ages, band_width=self.band_width, dose_cuts=self.dose_cuts
            )
        refuse_pooling(self.data, [self.band_width])
        return self.data.select(ages=self.ages) if self.ages else self.data

    def trimmed(self) -> Self:
        """Without the rows that no fit uses, so that many fits need not each leave them out."""
        if isinstance(self.data, RateMatrix):
            return self
        with quietly():
            rows = self.data.require("age", "exposure_age").select(exposure_ages=(0, LAST_EXPOSURE_AGE), by_mean=True)
            rows = rows.select(doses=dose_range(self.group, self.dose_cuts)) if rows.has("dose") else rows
        return replace(self, data=rows.narrowed())

    def takes_rows(self, method: str) -> bool:
        return method == "poisson" and isinstance(self.data, PersonYearTable)

    def fit(self, method: str, *, tested: bool = True, repeated: bool = False) -> PowerLawFit:
        """Fit by one method. Poisson takes a table row by row, and the others pool it.

        `tested` is as for a `Specification`, and `repeated` as for `fit_one_group`.
        """
        if choose("method", method, METHOD_NAMES) not in ("poisson", TWO_GROUP):
            return METHODS[method](self.matrix)
        spec = ear_specification(self.shape if self.matrix.group == "radiogenic" else "power-law", tested=tested)
        if isinstance(self.data, PersonYearTable) and self.takes_rows(method):
            rows = self.data.select(ages=self.ages).select(exposure_ages=(0, LAST_EXPOSURE_AGE), by_mean=True)
            return poisson_fit(rows, self.group, spec, dose_cuts=self.dose_cuts, matrix=self.matrix, repeated=repeated)
        if method == TWO_GROUP:
            check_two_groups(self.matrix)
        return replace(poisson_fit(self.matrix, None, spec, repeated=repeated), method=method)

    @property
    def methods(self) -> list[str]:
        """Those that apply."""
        if isinstance(self.data, PersonYearTable):
            return list(METHOD_NAMES if self.group == "radiogenic" else METHODS)
        lacks_groups = self.data.group == "radiogenic" and missing_part(self.data)
        return [name for name in METHODS if name != "poisson" or not lacks_groups]

    def absent_methods(self) -> list[Note]:
        if "poisson" in self.methods:
            return []
        return [warn("part-failed", f"No Poisson fit: {missing_part(self.matrix)}")]


def check_two_groups(matrix: RateMatrix) -> None:
    if matrix.group != "radiogenic":
        remedy = f"Give {argument('group', 'radiogenic')}, or use the method poisson."
        raise InputError(f"the method {TWO_GROUP} fits a radiogenic matrix, and this is a {matrix.group} one. {remedy}")
