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
from radepi.models import Shorthand, Term, TermItems

RowsOf = TypeVar("RowsOf", bound=Rows, covariant=True)
LikelihoodOf = TypeVar("LikelihoodOf", bound=Likelihood, covariant=True)


@dataclass(frozen=True)
class Specification:
    """A Specification describes a model, apart from any data. Most fields are the fitters' arguments of that name.

    `scale` is ``err`` or ``ear``, and `shape` is that of the default baseline. The excess is made of `terms`. If they
    were written as a `shorthand`, that names their parameters. `held` names the parameters that are not estimated.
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
        """Return the model with the term that the shorthand stands for."""
        return replace(self, terms=shorthand.terms(), shorthand=shorthand)

    def with_terms(self, terms: Mapping[str, Term]) -> "Specification":
        """Return the model with other terms, as one of the many that a table of results needs."""
        combine = self.combine if len(terms) > 1 else "additive"
        return replace(self, terms=terms, shorthand=None, combine=combine, tested=False, start={})


@dataclass(frozen=True, eq=False)
class Realised:
    """Realised turns a realisation of the dose into the columns of a table.

    `columns` has a function for the dose and for each window of it, which takes one realisation's doses.
    """

    realisations: Realisations
    columns: Mapping[str, Callable[[Any], Array]]

    def values(self, index: int) -> dict[str, Array]:
        """Return each column, in Gy, under one realisation."""
        doses = self.realisations.doses[index]
        return {name: self.realisations.gray * of(doses) for name, of in self.columns.items()}


def rows_of(places: Array, counts: Array | float, doses: Array) -> Array:
    """Return each row's dose from its place in a realisation. `counts` is 1 where it counts, and 0 where not yet."""
    return np.asarray(doses[places] * counts)


def realised_rows(table: Rows) -> Realised | None:
    """Return the realisations of a table in which each row has one dose, or None if it has none."""
    if table.realisations is None:
        return None
    return Realised(table.realisations, {"dose": partial(rows_of, table.column(REALISED_ROW).to_numpy(), 1.0)})


@dataclass(frozen=True, eq=False)
class Design(Generic[RowsOf, LikelihoodOf]):
    """A Design holds the `likelihood` that a specification makes of a `table`.

    `columns` are those that the model uses, and `rows` are the table's rows in the likelihood's order. `strata` counts
    those that are parameters. `formula` and `terms` are the specification's, with the knots and bands that these data
    gave them. `levels` has the values of each categorical column, and `realised` any realisations of the dose.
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
    def parts(self) -> Sequence[TermItems]:
        """Return the items of each term of the excess. A model without an excess has no terms."""
        return self.likelihood.form.terms if self.likelihood.form else ()

    @property
    def excess_names(self) -> list[str]:
        return list(self.likelihood.form.roles) if self.likelihood.form else []

    @property
    def names(self) -> list[str]:
        """Return the names of all parameters. A baseline term gets a prefix if a modifier has its name, as age can."""
        excess = self.excess_names
        baseline = [f"baseline:{name}" if name in excess else name for name in self.baseline_names]
        return baseline + excess


def stacked(table: Rows, terms: Mapping[str, Array], rows: Array | slice, size: int) -> Array:
    """Return an array with a row for each term, and refuse any that is not finite. Values follow `rows`."""
    for name, term in terms.items():
        if not np.isfinite(term).all():
            bad = np.zeros(len(table), bool)
            bad[rows] = ~np.isfinite(term)
            raise InputError(
                f'{table.locate(bad)}: the term "{name}" is not finite, as the log of 0 is not. Correct the row.'
            )
    if len(terms) == 1:  # no copy is needed
        return np.ascontiguousarray(*terms.values())[None]
    return np.array(list(terms.values())).reshape(len(terms), size)


def without_repeated_terms(design: Design[RowsOf, LikelihoodOf], held: Sequence[str]) -> Design[RowsOf, LikelihoodOf]:
    """Return the design without the baseline terms that repeat others. One that is `held` is an offset, and stays."""
    likelihood = design.likelihood
    names = np.array(design.baseline_names)
    if not names.size:
        return design
    repeated = unidentified(likelihood, ~np.isin(names, held))
    if not repeated.any():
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
    """Return each row's code and the levels that occur, as `pandas.factorize` does, for a column without blanks."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    values = column.array.codes if is_categorical else column.to_numpy()
    are_small_integers = values.dtype.kind in "iu" and values.size and 0 <= values.min() <= values.max() < 1000
    if not are_small_integers:
        codes, levels = pd.factorize(column, sort=sort)
        return codes, levels
    # Small whole numbers can be counted, which is quicker than hashing them.
    codes = values.astype(np.intp, copy=False)
    occurs = np.bincount(codes) > 0
    present = np.flatnonzero(occurs)
    levels = column.array.categories[present] if is_categorical else pd.Index(present)
    if not occurs.all():
        codes = (np.cumsum(occurs) - 1)[codes]
    return codes, levels
