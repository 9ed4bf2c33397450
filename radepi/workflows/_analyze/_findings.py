"""What a full analysis has found, before it is worded or written."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import ConvergenceError, InputError, Note, Range, Table
from radepi.datasets import Population, RateMatrix
from radepi.fitting import REJECTED, TWO_GROUP, ChiSquare, ExcessFit, GlobalFitBias, PowerLawFit, SMRTable
from radepi.models import PowerLaw, Provenance

RISK_AGE = 30  # the age at exposure of the risks that a report quotes, as in f(30, 70)
RISK_DRAWS = 2000
JOINT = "both-sexes"  # the two-group fit with one excess for both
_BEST_FOUNDED_FIRST = ("poisson", TWO_GROUP, "weighted", "gfm")


def is_rejected(test: ChiSquare | None) -> bool:
    """Return whether a test was made, and rejects its hypothesis."""
    return test is not None and test.p_value < REJECTED


@dataclass(frozen=True)
class AnalysisOptions:
    """AnalysisOptions hold the arguments of `analyze` that have the same names, once they are checked."""

    ages: Range
    band_width: float
    dose_cuts: Range
    population: Population
    dose: float
    replicates: int
    seed: int
    baseline_shape: str | None
    jobs: int

    @property
    def selection(self) -> tuple[Range, float, Range]:
        """Return the options that a `Selection` takes, in its order."""
        return self.ages, self.band_width, self.dose_cuts


class Failure(NamedTuple):
    """A Failure says `what` part of the analysis gave no result, and the `reason`."""

    what: str
    reason: str

    @property
    def note(self) -> Note:
        return Note(f"No {self.what}:", "part-failed", "warning", self.reason)


@dataclass
class Panel:
    """A Panel holds all that was found for one group of one sex.

    Attributes
    ----------
    matrix
        Its rates.
    fits
        The fits to this panel alone, by method.
    curves
        Those fits and then the other models, all as power laws for this matrix.
    comparison
        How near each curve lies to the rates.
    sweep, cross_validation
        The fits made again up to other age limits, and with parts of the data held out.
    bias
        The simulated bias of the global fit's parameters.
    risk_bias
        The global fit's median LAR over the true one, by age at exposure.
    """

    matrix: RateMatrix
    fits: dict[str, PowerLawFit] = field(default_factory=dict)
    curves: dict[str, PowerLaw] = field(default_factory=dict)
    comparison: Table | None = None
    sweep: Table | None = None
    cross_validation: Table | None = None
    bias: GlobalFitBias | None = None
    risk_bias: dict[float, float] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.matrix.label

    @property
    def sex_label(self) -> str:
        """Return the sex as tables have it: "male", "female" or "both"."""
        return self.matrix.sex or "both"

    @property
    def is_radiogenic(self) -> bool:
        return self.matrix.group == "radiogenic"

    @property
    def preferred(self) -> PowerLawFit:
        """Return the fit whose intervals are best founded."""
        return next(self.fits[name] for name in _BEST_FOUNDED_FIRST if name in self.fits)

    @property
    def repeated(self) -> set[str]:
        """Return the methods that only repeat another's fit.

        On a baseline matrix the weighted fit solves the Poisson fit's own equations.
        """
        if "poisson" not in self.fits or "weighted" not in self.fits:
            return set()
        poisson = self.curves["poisson"]
        weighted = self.curves["weighted"]
        # The tolerance is finer than the three digits that a report prints.
        are_equal = np.allclose(
            (poisson.rate_30_70, poisson.a, poisson.b),
            (weighted.rate_30_70, weighted.a, weighted.b),
            rtol=1e-4,
            atol=1e-6,
        )
        return {"weighted"} if are_equal else set()

    @property
    def distinct_curves(self) -> dict[str, PowerLaw]:
        """Return the curves that repeat no other, with the preferred fit first."""
        names = [self.preferred.method, *self.curves]
        return {name: self.curves[name] for name in names if name not in self.repeated}


@dataclass
class Shapes:
    """Shapes hold the choice of the baseline's shape under the excess.

    `lack_of_fit` tests the power law against the quadratic, and `chosen` is the shape that is used. `fits` has the
    excess under each shape, and `risks` the lifetime risks of each sex's leading model under each.
    """

    chosen: str = "power-law"
    lack_of_fit: ChiSquare | None = None
    fits: dict[str, ExcessFit | PowerLawFit] = field(default_factory=dict)
    risks: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def power_law_rejected(self) -> bool:
        return is_rejected(self.lack_of_fit)

    @property
    def misfits(self) -> bool:
        """Return whether the power law is used although it is rejected, as it is if the user asks for it."""
        return self.power_law_rejected and self.chosen == "power-law"


@dataclass
class Findings:
    """Findings collect the results of an analysis as it runs.

    Attributes
    ----------
    provenance, settings
        Where the data came from, and what was asked for.
    of_table
        Whether the source is a person-year table, and not matrices.
    panels
        One for each group and sex that has a fit.
    excess
        The fits to all of a table's dose groups, under "err" and "ear".
    joint
        The fit of one excess to both sexes.
    shapes
        The choice of the baseline's shape.
    smr
        The SMR of each dose group against the fitted baseline.
    exposed_smrs
        The SMR of the exposed against the baseline group, by sex.
    risks, risk_notes
        The lifetime risks, in a row for each curve, sex and age at exposure; and the notes on them.
    failures, notes
        The parts that gave no result, and the notes on the analysis as a whole.
    """

    provenance: Provenance
    settings: AnalysisOptions
    of_table: bool = False
    panels: list[Panel] = field(default_factory=list)
    excess: dict[str, ExcessFit] = field(default_factory=dict)
    joint: PowerLawFit | None = None
    shapes: Shapes = field(default_factory=Shapes)
    smr: SMRTable | None = None
    exposed_smrs: dict[str | None, SMRTable] = field(default_factory=dict)
    risks: pd.DataFrame = field(default_factory=pd.DataFrame)
    risk_notes: list[Note] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    @property
    def sex_test(self) -> ChiSquare | None:
        """Return the test of one excess for both sexes against one for each, if it was made."""
        return self.joint.sex_test if self.joint else None

    def baseline_of(self, sex: str | None) -> PowerLaw | None:
        """Return the baseline that was fitted to one sex, if any was."""
        for panel in self.of_group("baseline"):
            if panel.matrix.sex == sex:
                return panel.preferred.model
        return None

    def fit_of(self, panel: Panel, name: str) -> PowerLawFit | ExcessFit | None:
        """Return the fit behind one of a panel's curves, or None for a published model."""
        if name == JOINT:
            return self.joint
        return panel.fits.get(name) or self.excess.get(name)

    def leading(self, panel: Panel) -> str:
        """Return the radiogenic curve that uses the most of the data, unless the sexes are shown to differ."""
        if "ear" in panel.curves:
            return "ear"
        if JOINT in panel.curves and not is_rejected(self.sex_test):
            return JOINT
        return panel.preferred.method

    def of_group(self, group: str) -> list[Panel]:
        return [panel for panel in self.panels if panel.matrix.group == group]


@contextmanager
def attempt(findings: Findings, what: str) -> Iterator[None]:
    """Run one part of an analysis. If it fails, that is entered among the findings, and the other parts still run."""
    try:
        yield
    except (InputError, ConvergenceError) as error:
        findings.failures.append(Failure(what, str(error)))


def check_maximum(fit: PowerLawFit | ExcessFit) -> None:
    """Search for a fit's profile limits now. That can still show that it is no maximum, and then raises an error."""
    fit.parameters  # noqa: B018
