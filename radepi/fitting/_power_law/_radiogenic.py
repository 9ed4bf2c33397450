"""The radiogenic power law by Poisson likelihood: a linear excess absolute rate, fitted together with its baseline."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import pandas as pd

from radepi._core import ConvergenceError, InputError, Note, issue, quietly, warn, without_code
from radepi.datasets import PersonYearTable, RateMatrix
from radepi.fitting._chi_square import ChiSquare, chi_square, f_test
from radepi.fitting._glm import NotAvailable
from radepi.fitting._power_law._power_law_fit import CENTRED, PowerLawFit, wald_for_a_level, without_scale
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._results._excess_fit import ExcessFit, fit_specification
from radepi.fitting._regression._results._lack_of_fit import REJECTED
from radepi.models import EAR_UNIT, SEXES, Estimate, PowerLaw, Shorthand

# Each parameter's name in an EAR fit, and the factor that turns that into it.
_AS_EXCESS = {"a": ("exposure_age", 0.1), "b": ("age", 1.0), "rate_30_70": ("dose", EAR_UNIT)}
_OF_COUNTS = ("sparse", "overdispersed", "underdispersed")  # remarks that are void where no cases were counted


def ear_specification(shape: str, *, tested: bool = True) -> Specification:
    return Specification("ear", shape=shape, tested=tested).with_shorthand(Shorthand(modifiers=("exposure_age", "age")))


@dataclass(frozen=True, eq=False)
class _Inference:
    """`pool` makes a matrix of the table's rows. `scaled` is whether the dispersion scales the variances."""

    table: PersonYearTable
    excess: ExcessFit
    law: PowerLaw
    between_sexes: ChiSquare | None
    scaled: bool
    pool: Callable[[PersonYearTable], RateMatrix]
    deviance: float  # of `excess`, when the law was taken from it

    @property
    def modelled(self) -> bool:
        return self.law.provenance.modelled_person_years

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

    def interval(self, name: str, level: float) -> Estimate:
        if self.modelled and not self.scaled:
            return without_scale(self.law, name)
        if name == "A":
            return wald_for_a_level(self.law, level)
        own, factor = _AS_EXCESS[name]
        interval = self.excess.interval(own, level)
        if self.excess.deviance < self.deviance:
            raise ConvergenceError(
                f"{self.law.provenance}: the search for a limit met a higher maximum than the fit's. The data hardly "
                "determine this model; fit_excess follows such a move."
            )
        return interval.scaled(factor)

    def residuals(self) -> pd.DataFrame:
        frame = self.excess.residuals()
        if not self.modelled:
            return frame
        rates = {"rate": frame.pop("cases"), "fitted_rate": frame.pop("expected_cases")}
        return frame.assign(**{name: cases / self.table.values("person_years") for name, cases in rates.items()})

    def lack_of_fit(self) -> ChiSquare | None:
        return None if self.modelled and not self.scaled else self.excess.lack_of_fit

    def sex_test(self) -> ChiSquare | None:
        return self.between_sexes

    def fitted_matrix(self) -> RateMatrix:
        scale = (self.excess.dispersion or 1) if self.scaled else 1
        counts = {"cases": self.excess.expected_cases().to_numpy(), "person_years": self.table.values("person_years")}
        frame = self.table.to_frame().assign(**{name: values / scale for name, values in counts.items()})
        return self.pool(PersonYearTable(frame, self.table.provenance))


def _sex_test(table: PersonYearTable, joint: ExcessFit, shape: str, scaled: bool) -> ChiSquare | None:
    """None if either sex alone has no fit."""
    spec, name = ear_specification(shape, tested=False), "One excess for both sexes against one for each"
    try:
        with quietly():
            apart = [fit_specification(table.select(sex=sex), spec, {}, False) for sex in SEXES]
    except (InputError, ConvergenceError):
        return None
    fall = max(joint.deviance - sum(fit.deviance for fit in apart), 0)
    if not scaled:
        return chi_square(name, fall, len(CENTRED))
    spare = len(table) - sum(fit.parameter_count for fit in apart)
    pearson = sum((fit.residuals()["pearson"] ** 2).sum() for fit in apart)
    return f_test(name, fall * spare / pearson, len(CENTRED), spare) if spare > 0 and pearson > 1e-12 else None


@quietly()  # they are issued with the fit's other warnings
def _sex_notes(test: ChiSquare | None) -> list[Note]:
    if test is None:
        return [warn("sexes-differ", "One excess is fitted to both sexes, and cannot be tested: one alone has no fit.")]
    text = f"One excess does not fit both sexes ({test.brief}), so it is wrong for each."
    return [warn("sexes-differ", text, "Fit them apart.")] if test.p_value < REJECTED else []


def _with_slope_per_decade(notes: Sequence[Note]) -> list[Note]:
    """The regression's remarks name its own parameters."""
    legend = "Here dose is f(30, 70) per 10,000, exposure_age is 10 a, and age is b."
    named = ("baseline-misfit", "several-maxima")
    return [
        Note(f"{each.statement} {legend}", each.code, each.level, each.advice) if each.code in named else each
        for each in notes
    ]


def fit_radiogenic(
    table: PersonYearTable,
    matrix: RateMatrix,
    pool: Callable[[PersonYearTable], RateMatrix],
    spec: Specification,
    overdispersed: bool,
    spans: Mapping[str, Any],
    cells: int | None = None,
) -> PowerLawFit:
    """`spans` replace the ranges of age and dose in the model's provenance, and `cells` the count of rows."""
    modelled = table.provenance.modelled_person_years
    with quietly():
        excess, scaled = fit_specification(table, spec, {}, overdispersed or modelled), overdispersed or modelled
        if modelled and (excess.dispersion or 0) < 1e-12:
            excess, scaled = fit_specification(table, spec, {}, False), False
        if spec.tested and excess.is_finite and (scaled or not modelled):
            excess.search_further()
    law = excess.model.to_power_law()
    if modelled and not scaled:
        law = replace(law, covariance=None)
    notes = _with_slope_per_decade(without_code(law.notes, *_OF_COUNTS) if modelled else law.notes)
    test = None
    if spec.tested and table.pools_sexes and (scaled or not modelled):
        notes += _sex_notes(test := _sex_test(table, excess, spec.shape, scaled))
    for each in notes:
        if each.level == "warning" and each not in table.notes:
            issue(each)
    method = "quasi-Poisson, modelled person-years" if modelled else "Poisson maximum likelihood"
    method += ", with the baseline" if spec.shape == "power-law" else ", with a quadratic baseline"
    law = replace(law, provenance=replace(law.provenance, method=method, notes=tuple(notes), **spans))
    counts = {"cells_used": cells or len(table), "cells_lost": 0}
    inference = _Inference(table, excess, law, test, scaled, pool, excess.deviance)
    fit = PowerLawFit(
        law, "poisson", matrix, counts, inference.interval, _residuals=inference.residuals, _poisson=inference
    )
    if modelled:
        return fit
    return replace(
        fit, deviance=excess.deviance, null_deviance=excess.null_deviance, dispersion=excess.dispersion, aic=excess.aic
    )
