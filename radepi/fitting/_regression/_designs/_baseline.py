"""The default baseline is a power law or a quadratic for each sex. Another one is checked for what it leaves out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, choose, listing, warn
from radepi.datasets import REALISED_ROW, PersonYearTable, Rows
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.models import SEXES, centred_ages

Columns = dict[str, Array]
BASELINE_SHAPES = ("power-law", "quadratic")
# The labels of the quadratic's further terms, in the order of `second_degree`, and the columns that each needs.
_SECOND_DEGREE = {
    "((exposure_age-30)/10)^2": {"exposure_age"},
    "log(age/70)^2": {"age"},
    "(exposure_age-30)/10*log(age/70)": {"exposure_age", "age"},
}
# The share of its variance that a baseline must account for. Ten-year bands of age account for about 95%.
_ACCOUNTED_FOR = {"age": 0.75, "sex": 0.95}
# A baseline that uses one of these columns allows for the variable, however coarsely.
_STAND_FOR = {"age": {"age", "age_from", "age_to", "agecat"}, "sex": {"sex"}}


def share_explained(values: Array, model: Poisson) -> float:
    """Return R squared of a column on the baseline's strata and terms, weighted by person-years."""
    weights = model.person_years
    starts = np.zeros(1, int) if model.strata is None else model.strata  # the first row of each stratum
    total_squares = np.cov(values, aweights=weights, ddof=0) * weights.sum()
    if np.ptp(values) == 0:
        return 1.0

    # Subtracting each stratum's mean from every column is the same as giving each stratum a coefficient.
    columns = np.vstack([values, model.baseline])
    stratum_means = np.add.reduceat(columns * weights, starts, axis=1) / np.add.reduceat(weights, starts)
    means_by_row = np.repeat(stratum_means, np.diff(starts, append=len(values)), axis=1)
    residuals, *terms = (columns - means_by_row) * np.sqrt(weights)
    if terms:
        design = np.array(terms)
        coefficients = np.linalg.lstsq(design @ design.T, design @ residuals, rcond=None)[0]
        residuals = residuals - coefficients @ design
    return float(1 - residuals @ residuals / total_squares)


def _as_numbers(table: PersonYearTable, name: str) -> Array:
    """Return the ages, or a code for each sex."""
    column = table.column(name)
    if name == "sex":
        codes, _ = pd.factorize(column)
        return np.asarray(codes, float)
    return np.asarray(column.to_numpy(float))


def omission_notes(table: PersonYearTable, model: Poisson, rows: Array | slice, used: Sequence[str]) -> list[Note]:
    """Return a warning if the baseline does not allow for age or sex. `used` are the columns that it names.

    Strata or a formula replace the default baseline, which is easily taken for adding to it.
    """
    absent = []
    for name, enough in _ACCOUNTED_FOR.items():
        if name not in table.columns or _STAND_FOR[name] & set(used):
            continue
        # Other columns may account for it, as the year and the year of birth do for age.
        values = _as_numbers(table, name)[rows].astype(float)
        if np.isfinite(values).all() and share_explained(values, model) < enough:
            absent.append(name)
    if not absent:
        return []
    text = f"The baseline does not allow for {' or '.join(absent)}, which may confound the excess."
    return [warn("baseline-incomplete", text, f"Add it to {argument('strata')} or {argument('baseline')}.")]


def default_columns(table: PersonYearTable, of_excess: Sequence[str] = ()) -> list[str]:
    """Return the columns of the default baseline: those of sex, age at exposure and age that every row has.

    A table without an age is refused if it has unused columns, since one of them may be the age under another name.
    `of_excess` are the columns that the excess uses.
    """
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
    """Return the name of a baseline's shape, or raise an `InputError` if there is no such shape."""
    return choose("baseline shape", shape, BASELINE_SHAPES)


def second_degree(exposure_age: Array, log_age: Array) -> Array:
    """Return the terms that the quadratic adds to a power law in these two centred ages."""
    return np.array([exposure_age**2, log_age**2, exposure_age * log_age])


def _terms_for_one_sex(table: Rows, columns: Sequence[str], is_quadratic: bool) -> Columns:
    """Return the terms of log rate = c + a (t0 - 30) + b log(t / 70), and any of the second degree, by their labels."""
    # An age that is not in `columns` gets a placeholder, and no term.
    ones = np.ones(len(table))
    exposure_age = table.values("exposure_age") if "exposure_age" in columns else ones
    age = table.values("age") if "age" in columns else ones
    with np.errstate(divide="ignore"):  # a term that is not finite is refused later, with its row
        centred_exposure_age, log_age = centred_ages(exposure_age, age)

    terms = {"Intercept": ones}
    if "exposure_age" in columns:
        terms["exposure_age-30"] = centred_exposure_age
    if "age" in columns:
        terms["log(age/70)"] = log_age
    if is_quadratic:
        further_terms = second_degree(centred_exposure_age / 10, log_age)
        for (label, needed), term in zip(_SECOND_DEGREE.items(), further_terms, strict=True):
            if needed <= set(columns):
                terms[label] = term
    return terms


def shape_terms(table: Rows, columns: Sequence[str], name: str, by_sex: bool | None = None) -> Columns:
    """Return the terms of the baseline shape with this `name`, in the ages that are among the `columns`.

    With `by_sex`, each sex has terms of its own. That is the default if sex is a column, and the table has both sexes.
    """
    terms = _terms_for_one_sex(table, columns, is_quadratic=name == "quadratic")
    if by_sex is None:
        by_sex = "sex" in columns and not table.sex
    if not by_sex:
        return terms
    terms_by_sex = {}
    for sex in SEXES:
        is_of_sex = (table.column("sex") == sex).to_numpy()
        for label, term in terms.items():
            terms_by_sex[f"{sex}:{label}"] = term * is_of_sex
    return terms_by_sex
