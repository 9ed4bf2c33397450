"""The radiogenic power law by Poisson likelihood: a linear excess absolute rate, fitted together with its baseline.

E[cases] = person-years x (baseline + dose x f(t0, t)).

This is the EAR model of `fit_excess`, modified by both ages. That regression makes the fit, and this module puts its
result into the parameters of the power law.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NoReturn

import pandas as pd

from radepi._core import ConvergenceError, InputError, Note, issue, quietly, warn, without_code
from radepi.datasets import PersonYearTable, RateMatrix
from radepi.fitting._chi_square import ChiSquare, chi_square, f_test
from radepi.fitting._glm import NotAvailable
from radepi.fitting._power_law._power_law_fit import CENTRED, NO_SCATTER, PowerLawFit, wald_for_a_level, without_scale
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._results._excess_fit import ExcessFit, fit_specification
from radepi.fitting._regression._results._lack_of_fit import REJECTED
from radepi.models import EAR_UNIT, SEXES, Estimate, PowerLaw, Shorthand

# Each parameter's name in the regression, and the factor that turns that into it. The regression's slope for age at
# exposure is per decade.
_IN_REGRESSION = {"a": ("exposure_age", 0.1), "b": ("age", 1.0), "rate_30_70": ("dose", EAR_UNIT)}
_NOTES_ON_COUNTS = ("sparse", "overdispersed", "underdispersed")  # they are void where no cases were counted
_NOTES_THAT_NAME_PARAMETERS = ("baseline-misfit", "several-maxima")


class _Scale(Enum):
    """A _Scale says how a fit knows the size of its variances."""

    POISSON = auto()  # the counts are taken as Poisson
    ESTIMATED = auto()  # the variances are multiplied by Pearson's dispersion
    UNKNOWN = auto()  # there are no counts, and no scatter to estimate it from; so there are no intervals or tests


def ear_specification(shape: str, *, tested: bool = True) -> Specification:
    """Return the regression whose excess is the power law, over a baseline of this shape."""
    excess = Shorthand(modifiers=("exposure_age", "age"))
    return Specification("ear", shape=shape, tested=tested).with_shorthand(excess)


def fit_radiogenic(
    table: PersonYearTable,
    matrix: RateMatrix,
    pool: Callable[[PersonYearTable], RateMatrix],
    spec: Specification,
    overdispersed: bool,
    *,
    spans: Mapping[str, Any] | None = None,
    cell_count: int | None = None,
) -> PowerLawFit:
    """Fit the baseline and the excess to the rows of a table. `matrix` is that on which Gubin's criteria are judged.

    `pool` makes such a matrix of any table with these rows. If the rows stand for the cells of a matrix, `spans`
    replace the ranges of age and dose in the model's provenance, and `cell_count` replaces the number of rows.
    """
    is_modelled = table.provenance.modelled_person_years
    excess, scale = _fit_regression(table, spec, overdispersed)
    law = excess.model.to_power_law()
    if scale is _Scale.UNKNOWN:
        law = replace(law, covariance=None)

    notes = _notes_of_regression(law.notes, is_modelled)
    sex_test = None
    if spec.tested and table.pools_sexes and scale is not _Scale.UNKNOWN:
        sex_test = _sex_test(table, excess, spec.shape, scale)
        notes += _sex_notes(sex_test)
    issue_new_warnings(notes, table.notes)
    method = _method_name(is_modelled, spec.shape)
    law = replace(law, provenance=replace(law.provenance, method=method, notes=tuple(notes), **(spans or {})))

    inference = _RadiogenicInference(table, excess, law, sex_test, scale, pool, excess.deviance)
    counts = {"cells_used": cell_count or len(table), "cells_lost": 0}
    fit = PowerLawFit(
        law, "poisson", matrix, counts, inference.interval, _residuals=inference.residuals, _poisson=inference
    )
    if is_modelled:
        return fit  # no cases were counted, so a deviance would have no meaning
    return replace(
        fit, deviance=excess.deviance, null_deviance=excess.null_deviance, dispersion=excess.dispersion, aic=excess.aic
    )


@quietly()  # its warnings are issued later, in the terms of the power law
def _fit_regression(table: PersonYearTable, spec: Specification, overdispersed: bool) -> tuple[ExcessFit, _Scale]:
    """Return the fitted regression, and how it knows the size of its variances."""
    is_modelled = table.provenance.modelled_person_years
    is_quasi = overdispersed or is_modelled  # modelled person-years are known only up to a factor
    excess = fit_specification(table, spec, {}, is_quasi)
    if is_modelled and (excess.dispersion or 0) < NO_SCATTER:
        return fit_specification(table, spec, {}, False), _Scale.UNKNOWN

    if spec.tested and excess.is_finite:
        excess.search_further()  # a higher maximum must be found now, before the power law is taken from the fit
    scale = _Scale.ESTIMATED if is_quasi else _Scale.POISSON
    return excess, scale


def _method_name(is_modelled: bool, shape: str) -> str:
    likelihood = "quasi-Poisson, modelled person-years" if is_modelled else "Poisson maximum likelihood"
    baseline = "the baseline" if shape == "power-law" else "a quadratic baseline"
    return f"{likelihood}, with {baseline}"


def _notes_of_regression(notes: Sequence[Note], is_modelled: bool) -> list[Note]:
    """Return those of the regression's notes that apply, with a legend on each that names its parameters."""
    if is_modelled:
        notes = without_code(notes, *_NOTES_ON_COUNTS)
    legend = "Here dose is f(30, 70) per 10,000, exposure_age is 10 a, and age is b."
    explained = []
    for note in notes:
        if note.code in _NOTES_THAT_NAME_PARAMETERS:
            explained.append(Note(f"{note.statement} {legend}", note.code, note.level, note.advice))
        else:
            explained.append(note)
    return explained


def issue_new_warnings(notes: Sequence[Note], already_issued: Sequence[Note]) -> None:
    """Issue the warnings among notes that were made quietly, except those that came with the data."""
    for note in notes:
        if note.level == "warning" and note not in already_issued:
            issue(note)


def _sex_test(table: PersonYearTable, joint: ExcessFit, shape: str, scale: _Scale) -> ChiSquare | None:
    """Return the test of the `joint` fit against a fit to each sex, or None if either sex alone has no fit."""
    name = "One excess for both sexes against one for each"
    spec = ear_specification(shape, tested=False)
    try:
        with quietly():
            fits_by_sex = [fit_specification(table.select(sex=sex), spec, {}, False) for sex in SEXES]
    except (InputError, ConvergenceError):
        return None

    # The joint fit has a baseline for each sex already, so fitting them apart adds only a second excess.
    df = len(CENTRED)
    fall = max(joint.deviance - sum(fit.deviance for fit in fits_by_sex), 0)
    if scale is _Scale.POISSON:
        return chi_square(name, fall, df)

    # The fall is divided by the dispersion of the larger model, which is pearson / df_resid.
    df_resid = len(table) - sum(fit.parameter_count for fit in fits_by_sex)
    pearson = sum((fit.residuals()["pearson"] ** 2).sum() for fit in fits_by_sex)
    if df_resid > 0 and pearson > NO_SCATTER:
        return f_test(name, fall * df_resid / pearson, df, df_resid)
    return None


@quietly()  # they are issued with the fit's other warnings
def _sex_notes(test: ChiSquare | None) -> list[Note]:
    """Return a warning if one excess for both sexes is rejected, or could not be tested."""
    if test is None:
        return [warn("sexes-differ", "One excess is fitted to both sexes, and cannot be tested: one alone has no fit.")]
    if test.p_value < REJECTED:
        text = f"One excess does not fit both sexes ({test.brief}), so it is wrong for each."
        return [warn("sexes-differ", text, "Fit them apart.")]
    return []


@dataclass(frozen=True, eq=False)
class _RadiogenicInference:
    """A _RadiogenicInference gets the intervals, the residuals and the `PoissonDetails` of a `law` from its regression.

    `excess` is that regression, fitted to the `table`. `deviance` is what it had when the law was taken from it.
    `pool` makes a matrix of the table's rows.
    """

    table: PersonYearTable
    excess: ExcessFit
    law: PowerLaw
    between_sexes: ChiSquare | None
    scale: _Scale
    pool: Callable[[PersonYearTable], RateMatrix]
    deviance: float

    @property
    def nobs(self) -> int:
        return self.excess.nobs

    @property
    def parameter_count(self) -> int:
        return self.excess.parameter_count

    def glm(self) -> NoReturn:
        raise NotAvailable(
            "a radiogenic fit is no GLM: its rate is a sum, baseline + dose x excess, and no link makes that linear in "
            "the parameters. Use the fit's own bse, pvalues, llf and residuals(), or the glm of a fit to one group."
        )

    def regression(self) -> ExcessFit:
        return self.excess

    def lack_of_fit(self) -> ChiSquare | None:
        if self.scale is _Scale.UNKNOWN:
            return None
        return self.excess.lack_of_fit

    def sex_test(self) -> ChiSquare | None:
        return self.between_sexes

    def fitted_matrix(self) -> RateMatrix:
        # Dividing both counts by the dispersion keeps the rates, and makes Poisson draws scatter as the data do.
        dispersion = 1.0
        if self.scale is _Scale.ESTIMATED:
            dispersion = self.excess.dispersion or 1.0
        frame = self.table.to_frame().assign(
            cases=self.excess.expected_cases().to_numpy() / dispersion,
            person_years=self.table.values("person_years") / dispersion,
        )
        return self.pool(PersonYearTable(frame, self.table.provenance))

    def interval(self, name: str, level: float) -> Estimate:
        """Return a parameter with its profile-likelihood interval. A, which the regression lacks, gets Wald's."""
        if self.scale is _Scale.UNKNOWN:
            return without_scale(self.law, name)
        if name == "A":
            return wald_for_a_level(self.law, level)

        name_in_regression, factor = _IN_REGRESSION[name]
        interval = self.excess.interval(name_in_regression, level)
        # A regression moves to any higher maximum that it meets, but the law cannot follow it.
        if self.excess.deviance < self.deviance:
            raise ConvergenceError(
                f"{self.law.provenance}: the search for a limit met a higher maximum than the fit's. The data hardly "
                "determine this model; fit_excess follows such a move."
            )
        return interval.scaled(factor)

    def residuals(self) -> pd.DataFrame:
        """Return the regression's residuals. Where no cases were counted, rates take the place of cases."""
        frame = self.excess.residuals()
        if self.law.provenance.modelled_person_years:
            years = self.table.values("person_years")
            frame["rate"] = frame.pop("cases") / years
            frame["fitted_rate"] = frame.pop("expected_cases") / years
        return frame
