"""The description of a model, and the arrays that it makes of some data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, listing, note, warn
from radepi.datasets import REALISED_ROW, Realisations, ReferenceRates, Rows
from radepi.fitting._regression._designs._formula import Formula
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._identify import unidentified
from radepi.models import Parts, Shorthand, Term

RowsOf = TypeVar("RowsOf", bound=Rows, covariant=True)
LikelihoodOf = TypeVar("LikelihoodOf", bound=Likelihood, covariant=True)


@dataclass(frozen=True)
class Specification:
    """The excess is made of `terms`. If they were written as a `shorthand`, that names their parameters.

    `tested` is whether a power-law baseline is to be tested, which one of many like fits can do without.
    """

    scale: str
    strata: tuple[str, ...] = ()
    baseline: str | None = None
    reference: ReferenceRates | None = None
    carry: bool = False
    reference_year: float | None = None
    shape: str = "power-law"
    tested: bool = True
    terms: Mapping[str, Term] = field(default_factory=dict)
    shorthand: Shorthand | None = None
    combine: str = "additive"
    units: Mapping[str, str] = field(default_factory=dict)
    ties: str = "efron"
    time_step: float | None = None
    held: tuple[str, ...] = ()
    start: Mapping[str, float] = field(default_factory=dict)
    dose_error: str | None = None
    jobs: int = 1
    scheduler: str | None = None

    def with_shorthand(self, shorthand: Shorthand) -> "Specification":
        return replace(self, terms=shorthand.terms(), shorthand=shorthand)

    def with_terms(self, terms: Mapping[str, Term]) -> "Specification":
        """Return the model with other terms, as one of the many that a table of results needs."""
        combine = self.combine if len(terms) > 1 else "additive"
        return replace(self, terms=terms, shorthand=None, combine=combine, tested=False, start={})


@dataclass(frozen=True, eq=False)
class Realised:
    """`columns` give, for the dose or a window of it, a table's values from one realisation's doses."""

    realisations: Realisations
    columns: Mapping[str, Callable[[Any], Array]]

    def values(self, index: int) -> dict[str, Array]:
        doses = self.realisations.doses[index]
        return {name: self.realisations.gray * of(doses) for name, of in self.columns.items()}


def rows_of(places: Array, counts: Array | float, doses: Array) -> Array:
    return np.asarray(doses[places] * counts)


def realised_rows(table: Rows) -> Realised | None:
    if table.realisations is None:
        return None
    return Realised(table.realisations, {"dose": partial(rows_of, table.column(REALISED_ROW).to_numpy(), 1.0)})


@dataclass(frozen=True, eq=False)
class Design(Generic[RowsOf, LikelihoodOf]):
    """`rows` are the table's rows in the likelihood's order. `strata` counts those that are parameters.

    `terms` are the specification's, with the knots and bands that these data gave them. `realised` turns a realisation
    of the dose into the table's columns that hold it.
    """

    table: RowsOf
    likelihood: LikelihoodOf
    baseline_names: list[str]
    columns: list[str]
    notes: list[Note]
    rows: Array | slice = field(default_factory=lambda: slice(None))
    strata: int = 0
    formula: Formula | None = None
    terms: Mapping[str, Term] = field(default_factory=dict)
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    realised: Realised | None = None

    @property
    def parts(self) -> Sequence[Parts]:
        """Return the items of each term of the excess. A model without an excess has no terms."""
        return self.likelihood.form.terms if self.likelihood.form else ()

    @property
    def excess_names(self) -> list[str]:
        return list(self.likelihood.form.roles) if self.likelihood.form else []

    @property
    def names(self) -> list[str]:
        """A baseline term may share a modifier's name, as sex or age can."""
        excess = self.excess_names
        return [*(f"baseline:{name}" if name in excess else name for name in self.baseline_names), *excess]


def stacked(table: Rows, terms: Mapping[str, Array], rows: Array | slice, size: int) -> Array:
    """A row for each term, which are given in the order of `rows`."""
    for name, term in terms.items():
        if not np.isfinite(term).all():
            bad = np.zeros(len(table), bool)
            bad[rows] = ~np.isfinite(term)
            raise InputError(
                f'{table.locate(bad)}: the term "{name}" is not finite, as the log of 0 is not. Correct the row.'
            )
    if len(terms) == 1:
        return np.ascontiguousarray(*terms.values())[None]
    return np.array(list(terms.values())).reshape(len(terms), size)


def without_repeated_terms(design: Design[RowsOf, LikelihoodOf], held: Sequence[str]) -> Design[RowsOf, LikelihoodOf]:
    """A term that is `held` is an offset, and repeats nothing."""
    likelihood, names = design.likelihood, np.array(design.baseline_names)
    if not names.size or not (repeated := unidentified(likelihood, ~np.isin(names, held))).any():
        return design
    text = f"Dropped from the baseline, as they repeat other terms: {listing(names[repeated])}."
    remark = note("terms-dropped", text)
    # A category repeats others exactly or not at all. A quantity, such as the cube of a year, may only nearly do so.
    has_quantity = any(len(np.unique(term)) > 2 for term in likelihood.baseline[repeated])
    if has_quantity and design.formula is not None:
        advice = "If one only nearly repeats them, as a power of a year does, centre it, or write poly(year, 3)."
        remark = warn("term-doubtful", text, advice)
    return replace(
        design,
        likelihood=replace(likelihood, baseline=likelihood.baseline[~repeated]),
        baseline_names=names[~repeated].tolist(),
        notes=[*design.notes, remark],
    )


def numbered_levels(column: pd.Series, *, sort: bool = False) -> tuple[Array, pd.Index]:
    """As `pandas.factorize`, for a column without blanks. Categories and small whole numbers need no hashing."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    values = column.array.codes if is_categorical else column.to_numpy()
    if values.dtype.kind in "iu" and values.size and 0 <= values.min() <= values.max() < 1000:
        codes = values.astype(np.intp, copy=False)
        occurs = np.bincount(codes) > 0
        levels = column.array.categories[occurs.nonzero()[0]] if is_categorical else pd.Index(occurs.nonzero()[0])
        return (codes if occurs.all() else (np.cumsum(occurs) - 1)[codes]), levels
    codes, levels = pd.factorize(column, sort=sort)
    return codes, levels
