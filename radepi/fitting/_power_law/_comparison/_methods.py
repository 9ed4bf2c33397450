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
POISSON_METHODS = ("poisson", TWO_GROUP)


@dataclass(frozen=True, eq=False)
class Selection:
    """A Selection is one group of the data by Gubin's rules, for any method to fit.

    `group`, `ages`, `band_width` and `dose_cuts` are as for `to_matrix`. `shape` is that of a Poisson fit's baseline.
    """

    data: RateMatrix | PersonYearTable
    group: str
    ages: Range | None = None
    band_width: float = 5
    dose_cuts: Range = DOSE_CUTS
    shape: str = "power-law"

    @cached_property
    def matrix(self) -> RateMatrix:
        """Return the selected cells. A table is pooled into them."""
        if isinstance(self.data, PersonYearTable):
            return to_matrix(
                self.data, self.group, ages=self.ages, band_width=self.band_width, dose_cuts=self.dose_cuts
            )
        refuse_pooling(self.data, [self.band_width])
        if self.ages:
            return self.data.select(ages=self.ages)
        return self.data

    def trimmed(self) -> Self:
        """Return the selection without the rows that no fit uses, so that many fits need not each leave them out."""
        if isinstance(self.data, RateMatrix):
            return self
        with quietly():
            rows = _before_last_exposure_age(self.data.require("age", "exposure_age"))
            if rows.has("dose"):
                rows = rows.select(doses=dose_range(self.group, self.dose_cuts))
        return replace(self, data=rows.narrowed())

    def takes_rows(self, method: str) -> bool:
        """Return whether a method fits the rows of a table, and not the cells that they are pooled into."""
        return method == "poisson" and isinstance(self.data, PersonYearTable)

    def fit(self, method: str, *, tested: bool = True, repeated: bool = False) -> PowerLawFit:
        """Fit by one method. Poisson takes a table row by row, and the others pool it.

        `tested` is as for a `Specification`, and `repeated` as for `fit_one_group`.
        """
        choose("method", method, METHOD_NAMES)
        if method not in POISSON_METHODS:
            return METHODS[method](self.matrix)

        # Only a radiogenic fit has a separate baseline. The callers warn once of a shape given for any other.
        shape = self.shape if self.matrix.group == "radiogenic" else "power-law"
        spec = ear_specification(shape, tested=tested)
        if isinstance(self.data, PersonYearTable) and self.takes_rows(method):
            rows = _before_last_exposure_age(self.data.select(ages=self.ages))
            return poisson_fit(rows, self.group, spec, dose_cuts=self.dose_cuts, matrix=self.matrix, repeated=repeated)
        if method == TWO_GROUP:
            check_two_groups(self.matrix)
        return replace(poisson_fit(self.matrix, None, spec, repeated=repeated), method=method)

    @property
    def methods(self) -> list[str]:
        """Return the names of the methods that apply to these data."""
        if isinstance(self.data, PersonYearTable):
            return list(METHOD_NAMES if self.group == "radiogenic" else METHODS)
        if self.data.group == "radiogenic" and missing_part(self.data):
            return [name for name in METHODS if name != "poisson"]
        return list(METHODS)

    def absent_methods(self) -> list[Note]:
        """Return a warning that says why there can be no Poisson fit, if that is so."""
        if "poisson" in self.methods:
            return []
        return [warn("part-failed", f"No Poisson fit: {missing_part(self.matrix)}")]


def _before_last_exposure_age(table: PersonYearTable) -> PersonYearTable:
    """Return the rows that `to_matrix` keeps by their age at exposure, so that all methods fit the same people."""
    return table.select(exposure_ages=(0, LAST_EXPOSURE_AGE), by_mean=True)


def check_two_groups(matrix: RateMatrix) -> None:
    """Refuse the two-group method for a matrix that is of one group."""
    if matrix.group != "radiogenic":
        remedy = f"Give {argument('group', 'radiogenic')}, or use the method poisson."
        raise InputError(f"the method {TWO_GROUP} fits a radiogenic matrix, and this is a {matrix.group} one. {remedy}")
