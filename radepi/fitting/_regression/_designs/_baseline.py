"""The default baseline, a power law or a quadratic for each sex; and what another baseline leaves out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, choose, listing, warn
from radepi.datasets import REALISED_ROW, PersonYearTable, Rows
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.models import SEXES, centred_ages

Columns = dict[str, Array]
BASELINE_SHAPES = ("power-law", "quadratic")
_SECOND_DEGREE = {
    "((exposure_age-30)/10)^2": {"exposure_age"},
    "log(age/70)^2": {"age"},
    "(exposure_age-30)/10*log(age/70)": {"exposure_age", "age"},
}
# The share of its variance that a baseline must account for. Ten-year bands of age account for about 95%.
_ACCOUNTED_FOR = {"age": 0.75, "sex": 0.95}
_STAND_FOR = {"age": {"age", "age_from", "age_to", "agecat"}, "sex": {"sex"}}


def share_explained(values: Array, model: Poisson) -> float:
    """R squared of a column on the baseline's strata and terms, weighted by person-years."""
    weights, starts = model.person_years, np.zeros(1, int) if model.strata is None else model.strata
    total = np.cov(values, aweights=weights, ddof=0) * weights.sum()
    if np.ptp(values) == 0:
        return 1.0
    columns = np.vstack([values, model.baseline])
    means = np.add.reduceat(columns * weights, starts, axis=1) / np.add.reduceat(weights, starts)
    own, *terms = (columns - np.repeat(means, np.diff(starts, append=len(values)), axis=1)) * np.sqrt(weights)
    if terms:
        design = np.array(terms)
        own = own - np.linalg.lstsq(design @ design.T, design @ own, rcond=None)[0] @ design
    return float(1 - own @ own / total)


def omissions(table: PersonYearTable, model: Poisson, rows: Array | slice, used: Sequence[str]) -> list[Note]:
    """Strata or a formula replace the default baseline, which is easily taken for adding to it."""
    absent = []
    for name, enough in _ACCOUNTED_FOR.items():
        if name in table.columns and not _STAND_FOR[name] & set(used):
            column = table.column(name)
            values = (pd.factorize(column)[0] if name == "sex" else column.to_numpy(float))[rows].astype(float)
            if np.isfinite(values).all() and share_explained(values, model) < enough:
                absent.append(name)
    if not absent:
        return []
    text = f"The baseline does not allow for {' or '.join(absent)}, which may confound the excess."
    return [warn("baseline-incomplete", text, f"Add it to {argument('strata')} or {argument('baseline')}.")]


def default_columns(table: PersonYearTable, of_excess: Sequence[str] = ()) -> list[str]:
    columns = [name for name in ("sex", "exposure_age", "age") if table.has(name)]
    columns = [name for name in columns if not table.unexposed_blanks(name).any()]
    used = ("cases", "person_years", "dose", REALISED_ROW, *columns, *of_excess, *table.original_columns)
    unused = [name for name in table.columns if name not in used]
    if "age" not in columns and unused:
        raise InputError(
            f'{table.provenance}: no column "age" for the default baseline. Name it with '
            f"{argument('age', of='read_table')}, or give {argument('baseline')} "
            f"(1 is a constant rate) or {argument('strata')}; the other columns are {listing(unused)}."
        )
    return columns


def checked_shape(shape: str) -> str:
    return choose("baseline shape", shape, BASELINE_SHAPES)


def second_degree(exposure_age: Array, log_age: Array) -> Array:
    """What the quadratic adds to a power law in these two centred ages."""
    return np.array([exposure_age**2, log_age**2, exposure_age * log_age])


def shape_terms(table: Rows, columns: Sequence[str], name: str, by_sex: bool | None = None) -> Columns:
    """Those of a power law in `columns`; for the quadratic, all up to the second degree in the same two ages."""
    exposure_age, age = (
        table.values(name) if name in columns else np.ones(len(table)) for name in ("exposure_age", "age")
    )
    with np.errstate(divide="ignore"):
        ages = dict(zip(("exposure_age", "age"), centred_ages(exposure_age, age), strict=True))
    shape = {"Intercept": np.ones(len(table))}
    shape |= {
        label: ages[name]
        for name, label in (("exposure_age", "exposure_age-30"), ("age", "log(age/70)"))
        if name in columns
    }
    if name == "quadratic":
        squares = zip(_SECOND_DEGREE.items(), second_degree(ages["exposure_age"] / 10, ages["age"]), strict=True)
        shape |= {label: term for (label, needed), term in squares if needed <= set(columns)}
    if not ("sex" in columns and not table.sex if by_sex is None else by_sex):
        return shape
    is_of = {sex: (table.column("sex") == sex).to_numpy() for sex in SEXES}
    return {f"{sex}:{label}": term * is_of[sex] for sex in SEXES for label, term in shape.items()}
