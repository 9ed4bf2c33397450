"""Which of a report's intervals held the truth too seldom in the study of the methods, and how a report marks them."""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from radepi.fitting import TWO_GROUP
from radepi.models import SEXES
from radepi.workflows._analyze._findings import JOINT, Findings, Panel, is_rejected

MARK = "†"
# Whether the simulated data had counts, or rates alone.
_COUNTS = True
_RATES = False
# The baseline that was fitted: a power law that holds, a quadratic, or a power law that does not hold.
_POWER_LAW = "power-law"
_QUADRATIC = "quadratic"
_MISFIT = "misfit"


def _either_sex(**coverage: float) -> dict[str, dict[str, float]]:
    return dict.fromkeys(SEXES, coverage)


class _Run(NamedTuple):
    """A Run is one method in one setting of the study. `baseline` is None for a method that fits none."""

    has_counts: bool
    group: str
    method: str
    baseline: str | None


# Every coverage of a 95% interval that is under 90%, in per cent, from the runs that docs/study.md describes. For the
# quadratic it is the lower of those under the two true baselines. A coverage of 0 is as measured: a power law that
# misfits puts the men's f(30, 70) several standard errors too low.
_LOW_COVERAGE: dict[_Run, dict[str, dict[str, float]]] = {
    _Run(_COUNTS, "baseline", "poisson", _MISFIT): {"male": {"rate_30_70": 0}, "female": {"rate_30_70": 77}},
    _Run(_COUNTS, "baseline", "weighted", _MISFIT): {"male": {"rate_30_70": 0}, "female": {"rate_30_70": 63}},
    _Run(_COUNTS, "radiogenic", TWO_GROUP, _QUADRATIC): {
        "male": {"a": 89, "b": 83},
        "female": {"a": 82, "rate_30_70": 89},
    },
    _Run(_COUNTS, "radiogenic", TWO_GROUP, _MISFIT): {
        "male": {"a": 87, "b": 78, "rate_30_70": 82, "lifetime_risk": 85},
        "female": {"a": 67, "b": 73},
    },
    _Run(_COUNTS, "radiogenic", JOINT, _MISFIT): _either_sex(a=75),
    _Run(_COUNTS, "radiogenic", "poisson", _MISFIT): {"male": {"b": 89.8}, "female": {"a": 85}},
    _Run(_COUNTS, "radiogenic", "ear", _MISFIT): _either_sex(a=83),
    _Run(_RATES, "baseline", "weighted", _POWER_LAW): {"male": {"a": 87}, "female": {"a": 89.8}},
    _Run(_RATES, "baseline", "weighted", _MISFIT): {"male": {"rate_30_70": 0}},
    _Run(_RATES, "radiogenic", "weighted", None): {"male": {"a": 83}},
    _Run(_RATES, "radiogenic", TWO_GROUP, _QUADRATIC): {"male": {"a": 84, "lifetime_risk": 89.8}, "female": {"a": 82}},
    _Run(_RATES, "radiogenic", JOINT, _QUADRATIC): _either_sex(a=89.6),
}


class Shortfall(NamedTuple):
    """A Shortfall is an interval whose kind covered the truth in only `coverage` per cent of simulated cohorts."""

    group: str
    sex: str
    method: str
    quantity: str
    coverage: float
    over_misfit: bool  # whether the power law that was fitted to the baseline was not the true one


def shortfall(findings: Findings, panel: Panel, method: str, quantity: str) -> Shortfall | None:
    """Return the shortfall of an interval, or None if its kind covered at least 90% or was not studied.

    Where several runs of the study apply, or both sexes do, it gets the lowest coverage.
    """
    if findings.fit_of(panel, method) is None:
        return None
    coverages = []
    for run in _runs_like(findings, panel, method):
        for sex, by_quantity in _LOW_COVERAGE.get(run, {}).items():
            if panel.matrix.sex in (sex, None) and quantity in by_quantity:
                coverages.append((by_quantity[quantity], run.baseline == _MISFIT))
    if not coverages:
        return None
    coverage, over_misfit = min(coverages)
    return Shortfall(panel.matrix.group, panel.sex_label, method, quantity, coverage, over_misfit)


def _method_in_study(findings: Findings, panel: Panel, method: str) -> str:
    """Return the study's name for a method.

    There, "poisson" is the fit to a table's rows. The Poisson fit to a radiogenic matrix is called two-group, and that
    to a baseline matrix equals the weighted fit.
    """
    if method != "poisson" or findings.of_table:
        return method
    return TWO_GROUP if panel.is_radiogenic else "weighted"


def _runs_like(findings: Findings, panel: Panel, method: str) -> list[_Run]:
    """Return the runs of the study that speak for one fit of an analysis."""
    run = _Run(
        has_counts=panel.matrix.has_counts,
        group="radiogenic" if panel.is_radiogenic else "baseline",
        method=_method_in_study(findings, panel, method),
        baseline=_baseline_fitted(findings, panel, method),
    )
    if not panel.is_radiogenic:
        # Under a misfit a and b have no true value, so they take their coverage from the run with a true power law.
        return [run, run._replace(baseline=_POWER_LAW)]
    if run.has_counts or run.baseline is None:
        return [run]
    # Without counts only the quadratic was studied. A misfit does at least the harm that it does with counts.
    runs = [run._replace(baseline=_QUADRATIC)]
    if run.baseline == _MISFIT:
        runs.append(run._replace(has_counts=True))
    return runs


def _baseline_fitted(findings: Findings, panel: Panel, method: str) -> str | None:
    """Return the kind of baseline in one fit, or None for the weighted fit of an excess, which has none."""
    if not panel.is_radiogenic:
        return _MISFIT if is_rejected(panel.preferred.lack_of_fit) else _POWER_LAW
    if method == "weighted":
        return None
    if findings.shapes.misfits:
        return _MISFIT
    return findings.shapes.chosen


def all_shortfalls(findings: Findings) -> list[Shortfall]:
    """Return the shortfalls of every fit and quantity in an analysis."""
    shortfalls = []
    for panel in findings.panels:
        quantities = ["a", "b", "rate_30_70"]
        if panel.is_radiogenic:
            quantities.append("lifetime_risk")
        for method, quantity in product(panel.curves, quantities):
            low = shortfall(findings, panel, method, quantity)
            if low:
                shortfalls.append(low)
    return shortfalls


@dataclass
class Marks:
    """Marks flag the doubtful intervals of one table or paragraph, and keep those `marked` for its footnote."""

    findings: Findings
    marked: list[Shortfall] = field(default_factory=list)

    def of(self, panel: Panel, method: str, quantity: str) -> str:
        """Return the mark to put after this interval, which is empty if it needs none."""
        low = shortfall(self.findings, panel, method, quantity)
        if low is None:
            return ""
        self.marked.append(low)
        return MARK
