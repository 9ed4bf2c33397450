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

RISK_AGE = 30
RISK_DRAWS = 2000
JOINT = "both-sexes"  # the two-group fit with one excess for both


@dataclass(frozen=True)
class AnalysisOptions:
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
        return self.ages, self.band_width, self.dose_cuts


class Failure(NamedTuple):
    """A part of the analysis that gave no result."""

    what: str
    reason: str

    @property
    def note(self) -> Note:
        return Note(f"No {self.what}:", "part-failed", "warning", self.reason)


@dataclass
class Panel:
    """One group of one sex. `curves` has the fits and then the other models, all as power laws for this matrix."""

    matrix: RateMatrix
    fits: dict[str, PowerLawFit] = field(default_factory=dict)
    curves: dict[str, PowerLaw] = field(default_factory=dict)
    comparison: Table | None = None
    sweep: Table | None = None
    cross_validation: Table | None = None
    bias: GlobalFitBias | None = None
    risk_bias: dict[float, float] = field(default_factory=dict)  # the global fit's median LAR over the truth, by age

    @property
    def label(self) -> str:
        return self.matrix.label

    @property
    def preferred(self) -> PowerLawFit:
        """The fit whose intervals are best founded."""
        return next(self.fits[name] for name in ("poisson", TWO_GROUP, "weighted", "gfm") if name in self.fits)

    @property
    def repeated(self) -> set[str]:
        """On a baseline matrix the weighted fit solves the Poisson fit's own equations."""
        if not {"poisson", "weighted"} <= self.fits.keys():
            return set()
        laws = [(law.rate_30_70, law.a, law.b) for law in (self.curves["poisson"], self.curves["weighted"])]
        return {"weighted"} if np.allclose(laws[0], laws[1], rtol=1e-4, atol=1e-6) else set()

    @property
    def distinct_curves(self) -> dict[str, PowerLaw]:
        """The preferred fit first."""
        first = self.preferred.method
        return {name: self.curves[name] for name in (first, *self.curves) if name not in self.repeated}


@dataclass
class Shapes:
    """The choice of the baseline's shape, and the leading model of each sex under either."""

    chosen: str = "power-law"
    lack_of_fit: ChiSquare | None = None
    fits: dict[str, ExcessFit | PowerLawFit] = field(default_factory=dict)
    risks: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def power_law_rejected(self) -> bool:
        return self.lack_of_fit is not None and self.lack_of_fit.p_value < REJECTED

    @property
    def misfits(self) -> bool:
        return self.power_law_rejected and self.chosen == "power-law"


@dataclass
class Findings:
    provenance: Provenance
    settings: AnalysisOptions
    of_table: bool = False
    panels: list[Panel] = field(default_factory=list)
    excess: dict[str, ExcessFit] = field(default_factory=dict)
    joint: PowerLawFit | None = None
    shapes: Shapes = field(default_factory=Shapes)
    smr: SMRTable | None = None  # of each dose group against the fitted baseline
    exposed_smrs: dict[str | None, SMRTable] = field(default_factory=dict)  # against the baseline group, by sex
    risks: pd.DataFrame = field(default_factory=pd.DataFrame)
    risk_notes: list[Note] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def baseline_of(self, sex: str | None) -> PowerLaw | None:
        return next((panel.preferred.model for panel in self.of_group("baseline") if panel.matrix.sex == sex), None)

    def fit_of(self, panel: Panel, name: str) -> PowerLawFit | ExcessFit | None:
        """The fit behind one of a panel's curves; None for a published model."""
        return panel.fits.get(name) or self.excess.get(name) or (self.joint if name == JOINT else None)

    def leading(self, panel: Panel) -> str:
        """The radiogenic curve that uses the most of the data, unless the sexes are shown to differ."""
        if "ear" in panel.curves:
            return "ear"
        test = self.joint and self.joint.sex_test
        return JOINT if JOINT in panel.curves and not (test and test.p_value < REJECTED) else panel.preferred.method

    def of_group(self, group: str) -> list[Panel]:
        return [panel for panel in self.panels if panel.matrix.group == group]


@contextmanager
def attempt(findings: Findings, what: str) -> Iterator[None]:
    """One method's failure is a finding, and does not stop the others."""
    try:
        yield
    except (InputError, ConvergenceError) as error:
        findings.failures.append(Failure(what, str(error)))
