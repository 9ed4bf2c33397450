"""Which of a report's intervals held the truth too seldom in the study of the methods, and how a report marks them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from radepi.fitting import REJECTED, TWO_GROUP
from radepi.models import SEXES
from radepi.workflows._analyze._findings import JOINT, Findings, Panel

MARK = "†"
_COUNTS, _RATES = True, False
# The baseline that was fitted: a power law that holds, a quadratic, or a power law that does not hold.
_POWER_LAW, _QUADRATIC, _MISFIT = "power-law", "quadratic", "misfit"


def _either_sex(**coverage: float) -> dict[str, dict[str, float]]:
    return dict.fromkeys(SEXES, coverage)


class _Run(NamedTuple):
    """One method in one setting of the study. `baseline` is None for a method that fits none."""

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
    """An interval in a report whose kind covered the truth in only `coverage` per cent of simulated cohorts."""

    group: str
    sex: str
    method: str
    quantity: str
    coverage: float
    over_misfit: bool  # whether the power law that was fitted to the baseline was not the true one


def shortfall(findings: Findings, panel: Panel, method: str, quantity: str) -> Shortfall | None:
    """Return None if the interval covered at least 90%, or was not studied. A matrix of both sexes gets the lower."""
    matrix = panel.matrix
    if findings.fit_of(panel, method) is None:
        return None
    coverages = [
        (by_quantity[quantity], run.baseline == _MISFIT)
        for run in _runs_like(findings, panel, method)
        for sex, by_quantity in _LOW_COVERAGE.get(run, {}).items()
        if matrix.sex in (sex, None) and quantity in by_quantity
    ]
    if not coverages:
        return None
    coverage, over_misfit = min(coverages)
    return Shortfall(matrix.group, matrix.sex or "both", method, quantity, coverage, over_misfit)


def _runs_like(findings: Findings, panel: Panel, method: str) -> list[_Run]:
    """Return the runs of the study that speak for one fit of an analysis."""
    group = "radiogenic" if panel.matrix.group == "radiogenic" else "baseline"
    run = _Run(panel.matrix.has_counts, group, method, _baseline_fitted(findings, panel, method))
    if method == "poisson" and not findings.of_table:
        # In the study, "poisson" is the fit to a table's rows. The fit to a radiogenic matrix is called two-group
        # there, and the fit to a baseline matrix equals the weighted fit.
        run = run._replace(method=TWO_GROUP if group == "radiogenic" else "weighted")
    if group == "baseline":
        # Under a misfit a and b have no true value, so they take their coverage from the run with a true power law.
        return [run, run._replace(baseline=_POWER_LAW)]
    if run.has_counts or run.baseline is None:
        return [run]
    # Without counts only the quadratic was studied. A misfit does at least the harm that it does with counts.
    of_misfit = [run._replace(has_counts=True)] if run.baseline == _MISFIT else []
    return [run._replace(baseline=_QUADRATIC), *of_misfit]


def _baseline_fitted(findings: Findings, panel: Panel, method: str) -> str | None:
    if panel.matrix.group != "radiogenic":
        test = panel.preferred.lack_of_fit
        return _MISFIT if test and test.p_value < REJECTED else _POWER_LAW
    if method == "weighted":
        return None
    return _MISFIT if findings.shapes.misfits else findings.shapes.chosen


def all_shortfalls(findings: Findings) -> list[Shortfall]:
    """Return those of every fit and quantity in an analysis."""
    found = []
    for panel in findings.panels:
        quantities = ["a", "b", "rate_30_70"] + (["lifetime_risk"] if panel.matrix.group == "radiogenic" else [])
        found += [shortfall(findings, panel, method, quantity) for method in panel.curves for quantity in quantities]
    return [each for each in found if each]


@dataclass
class Marks:
    """Marks the intervals of one table or paragraph, and remembers them for its footnote."""

    findings: Findings
    marked: list[Shortfall] = field(default_factory=list)

    def of(self, panel: Panel, method: str, quantity: str) -> str:
        """Return the mark to put after this interval, which is empty if it needs none."""
        if (low := shortfall(self.findings, panel, method, quantity)) is None:
            return ""
        self.marked.append(low)
        return MARK
