"""One replicate of a study of methods: simulate a cohort from a known truth, and fit it by every method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from radepi import fitting
from radepi._core import Array, ConvergenceError, InputError, quietly
from radepi.datasets import PersonYearTable
from radepi.fitting import ExcessFit, PowerLawFit, Selection, ear_specification, poisson_fit
from radepi.models import EAR_UNIT, Estimate, ExcessModel, PowerLaw, limits_of
from radepi.workflows._study._design import Design
from radepi.workflows._study._own_methods import Estimator, UnusableMethod, call_method
from radepi.workflows._study._truth import DRAWS, Truth, lifetime

PARAMETERS = ("a", "b", "rate_30_70")
QUANTITIES = (*PARAMETERS, "lifetime_risk")
BOTH_SEXES = ("ear", "two-group-both")  # the methods that fit one excess to both
# The parameters of an EAR fit that are a, b and f(30, 70), each with the factor that turns it into that.
# Its coefficient of age at exposure is per decade, and a is per year.
_OF_AN_EAR_FIT = {"exposure_age": 0.1, "age": 1.0, "dose": EAR_UNIT}


class StudyCondition(NamedTuple):
    """A StudyCondition is one scenario of a study. `size` is the cohort's, as a multiple of the design."""

    size: float
    age_limit: float
    band_width: float
    truth: str  # one of the `VARIANTS` of the truth


class Series(NamedTuple):
    """A Series is one method applied to one group of one sex, in every cohort of a study."""

    group: str
    method: str
    sex: str


def _parameter_estimates(fit: PowerLaw | PowerLawFit | ExcessFit) -> list[Estimate]:
    """Return a, b and f(30, 70), with their intervals. A bare power law has none."""
    if isinstance(fit, PowerLaw):
        return [Estimate(getattr(fit, name)) for name in PARAMETERS]
    if isinstance(fit, ExcessFit):
        return [fit.interval(name).scaled(factor) for name, factor in _OF_AN_EAR_FIT.items()]
    return [fit.interval(name) for name in PARAMETERS]


@dataclass(frozen=True)
class Trial:
    """A Trial simulates and fits replicates of a study. It is what a worker is sent.

    `own` holds the user's methods by their labels. With `rates_only`, the methods get matrices without counts.
    `normal_draws` makes the intervals of lifetime risk as the first release did, to go on with its checkpoints.
    """

    scenarios: Sequence[StudyCondition]
    series: Sequence[Series]
    own: Mapping[str, Estimator]
    truth: Truth
    baseline_shape: str = "power-law"  # that which the Poisson methods fit under the excess
    rates_only: bool = False
    normal_draws: bool = False

    @property
    def design(self) -> Design:
        return self.truth.design

    def label(self, scenario: StudyCondition) -> str:
        """Return the scenario in words, without what does not apply to the design."""
        parts = [f"size {scenario.size:g}"]
        parts.append("all ages" if np.isinf(scenario.age_limit) else f"limit {scenario.age_limit:g}")
        if not self.design.matrices:
            parts.append(f"bands {scenario.band_width:g}")
        return ", ".join([*parts, scenario.truth])

    def expected_cases(self, scenario: StudyCondition) -> tuple[Array, Array]:
        """Return the true mean of the cases in each row of the design, and the person-years."""
        years = scenario.size * self.design.rows.values("person_years")
        expected = self.truth.rates(scenario.truth) * years
        # Written this way round, the test catches NaN too. The bound keeps counts exact as floating-point numbers.
        impossible = ~((expected >= 0) & (expected < 1e15))
        if impossible.any():
            age = self.design.rows.values("age")[impossible][0]
            exposure_age = self.design.rows.values("exposure_age")[impossible][0]
            raise InputError(
                f"the true parameters give a negative or enormous rate, as at age {age:.3g} after exposure at "
                f"{exposure_age:.3g}. Give another true excess or baseline, or narrower ages."
            )
        return expected, years

    def cohort(self, scenario: StudyCondition, rng: np.random.Generator) -> PersonYearTable:
        """Draw the cases of each row from a Poisson distribution."""
        expected, years = self.expected_cases(scenario)
        return self.design.cohort(rng.poisson(expected), years)

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        """Return (replicates, scenarios, series, quantities, [estimate, low, high]); NaN where a fit failed."""
        results = np.full((size, len(self.scenarios), len(self.series), len(QUANTITIES), 3), np.nan)
        with quietly():
            for replicate in results:
                for scenario, rows in zip(self.scenarios, replicate, strict=True):
                    self._fill_from_one_cohort(rows, scenario, rng)
        return results

    def _fill_from_one_cohort(self, rows: Array, scenario: StudyCondition, rng: np.random.Generator) -> None:
        """Simulate one cohort, and write the estimates of each series into its row. A failed fit leaves its row."""
        # The order of these two draws is part of the random stream, on which stored checkpoints depend.
        cohort = self.cohort(scenario, rng)
        seed = int(rng.integers(2**31))

        joint_fits: dict[str, ExcessFit | PowerLawFit] = {}
        for series, row in zip(self.series, rows, strict=True):
            try:
                estimates = self._estimates(cohort, scenario, series, seed, joint_fits)
                row[:] = [(quantity.estimate, *limits_of(quantity)) for quantity in estimates]
            except UnusableMethod:
                raise
            except (InputError, ConvergenceError):
                continue

    @quietly()
    def why_it_fails(self, scenario: StudyCondition, series: Series) -> str:
        """Return the error of one more cohort, since a replicate keeps numbers only."""
        try:
            self._estimates(self.cohort(scenario, np.random.default_rng(0)), scenario, series, 0, {})
        except (InputError, ConvergenceError) as error:
            return f"In one more: {error}"
        return "One more gave a fit."

    def selection(self, cohort: PersonYearTable, scenario: StudyCondition, group: str, sex: str) -> Selection:
        """Return what a method for one sex is given of a cohort."""
        ages = self.design.ages(scenario.age_limit)
        selection = self.design.selection(cohort, sex, group, ages, scenario.band_width, self.baseline_shape)
        if self.rates_only:
            return Selection(selection.matrix.without_counts(), group, shape=self.baseline_shape)
        return selection

    def _estimates(
        self,
        cohort: PersonYearTable,
        scenario: StudyCondition,
        series: Series,
        seed: int,
        joint_fits: dict[str, ExcessFit | PowerLawFit],
    ) -> list[Estimate]:
        """Return the `QUANTITIES` by one method. `joint_fits` keeps the fits to both sexes for the second sex."""
        fit: PowerLaw | PowerLawFit | ExcessFit
        if series.method in BOTH_SEXES and series.method not in self.own:
            if series.method not in joint_fits:
                joint_fits[series.method] = self._fit_both_sexes(cohort, scenario, series.method)
            fit = joint_fits[series.method]
        else:
            fit = self._fit_one_sex(cohort, scenario, series, seed)

        model: PowerLaw | ExcessModel = fit if isinstance(fit, PowerLaw) else fit.model
        estimates = _parameter_estimates(fit)
        if self.normal_draws:
            model = replace(model, contours=None)
        return [*estimates, lifetime(model, series.sex, seed)]

    def _fit_one_sex(
        self, cohort: PersonYearTable, scenario: StudyCondition, series: Series, seed: int
    ) -> PowerLaw | PowerLawFit:
        """Return the fit of one series, by a built-in method or by one of the user's."""
        group, method, sex = series
        if method in self.own:
            table = cohort.part(self.design.is_of(sex)).select(ages=self.design.ages(scenario.age_limit))
            return call_method(method, self.own[method], table, group, scenario.band_width)
        selection = self.selection(cohort, scenario, group, sex)
        if method == "gfm":
            return fitting.bootstrap_gfm(selection.matrix, replicates=DRAWS, seed=seed)
        return selection.fit(method, tested=False, repeated=True)

    def _fit_both_sexes(
        self, cohort: PersonYearTable, scenario: StudyCondition, method: str
    ) -> ExcessFit | PowerLawFit:
        """Return one excess for both sexes: fitted to the table by ``ear``, or else to their radiogenic matrices."""
        if method == "ear":
            return fitting.fit_excess(
                cohort,
                ages=self.design.ages(scenario.age_limit),
                model="ear",
                modifiers=["exposure_age", "age"],
                baseline_shape=self.baseline_shape,
            )
        matrices = [self.selection(cohort, scenario, "radiogenic", sex).matrix for sex in self.design.sexes]
        return poisson_fit(matrices, None, ear_specification(self.baseline_shape, tested=False))
