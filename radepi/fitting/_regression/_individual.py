"""Excess relative risk from individual records: Cox regression, and conditional logistic regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Unpack

from radepi._core import InputError, argument, as_names, choose, named, recorded, within
from radepi.datasets import (
    Cohort,
    CohortColumns,
    MatchedSets,
    SetColumns,
    Source,
    as_cohort,
    as_sets,
)
from radepi.fitting._regression._arguments import (
    check_started,
    held_values,
    starting_values,
    with_terms,
)
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._designs._individual import baseline_variables
from radepi.fitting._regression._dose_error._methods import with_method
from radepi.fitting._regression._results._risk_set_fit import RiskSetFit, fit_risk_sets
from radepi.models import Shorthand, Terms, Window


def _default_terms(data: Cohort | MatchedSets, baseline: str | None) -> Terms | Shorthand:
    """Return a linear term in the dose; or none, if the data lack a dose or the baseline has it."""
    has_dose = data.has("dose") or (isinstance(data, Cohort) and "dose" in data.doses)
    in_baseline = (Window.named(name).column for name in baseline_variables(data, baseline))
    if has_dose and "dose" not in in_baseline:
        return Shorthand()
    return {}


def _fit(
    data: Cohort | MatchedSets,
    spec: Specification,
    terms: Terms | None,
    combine: str,
    units: Mapping[str, str] | None,
    fixed: Mapping[str, float] | None,
) -> RiskSetFit:
    """Give the model its excess, and fit it."""
    default = _default_terms(data, spec.baseline)
    data, spec = with_terms(data, spec, default if terms is None else terms, combine, units)
    if not spec.terms and not spec.baseline:
        raise InputError(
            f'{data.provenance}: there is no column "dose", and so nothing to fit. Give '
            f"{argument('terms', flag='term')} or {argument('baseline')}."
        )
    return check_started(fit_risk_sets(data, spec, held_values(fixed)), spec.start)


@recorded
def fit_cox(
    cohort: Cohort | Source,
    *,
    terms: Terms | None = None,
    combine: str = "additive",
    baseline: str | None = None,
    strata: Sequence[str] = (),
    ties: str = "efron",
    fixed: Mapping[str, float] | None = None,
    units: Mapping[str, str] | None = None,
    time_step: float | None = None,
    start: Mapping[str, float] | None = None,
    dose_error: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    **reading: Unpack[CohortColumns],
) -> RiskSetFit:
    """Fit hazard = h(age) exp(baseline) (1 + excess) by Cox's partial likelihood, with age as the time scale.

    Someone is at risk after entry, and up to and including exit. Doses count with the cohort's lag.

    Parameters
    ----------
    cohort
        What `read_cohort` returned.
    terms
        Each `Term`, by its name; ``{}`` for none. Default: linear in ``dose``, unless that is absent or in `baseline`.
        They may use ``age``, ``year``, ``time_since_exposure`` and windows such as ``dose_since_5_15``.
    **reading
        For a data frame or a file, any arguments of `read_cohort`, such as ``entry``, ``exit`` and ``event``.
    combine, fixed, units, start, dose_error, jobs, scheduler
        As for `fit_excess`.
    baseline
        A formula for the log hazard. It is Python code, so never take one from a source that you do not trust.
    strata
        Columns, or expressions such as ``floor(birth_year/5)``, whose combinations each get their own h(age). They
        may change with time, as ``floor(year/10)`` and ``cut(year - hired, 10, 20)`` do.
    ties
        ``efron`` or ``breslow``.
    time_step
        The years between updates of what changes smoothly: an age in a term, or a dose that accrues. 0 is exact, with
        a row for each person at each case. Default: exact up to 3 million rows, and past that a step with a warning.

    Returns
    -------
    RiskSetFit
        The fit. Its intervals are computed when they are asked for.

    References
    ----------
    Efron's and Breslow's methods for ties, as described in the help page ``coxph`` of the R package survival. For the
    methods for errors in dose, see `fit_excess`.

    Examples
    --------
    >>> import pandas as pd
    >>> from radepi import datasets
    >>> people = pd.DataFrame({"in": 20, "out": [50, 60, 70], "died": [1, 1, 0], "dose": [1, 0, 1]})
    >>> fit = fit_cox(datasets.read_cohort(people, entry="in", exit="out", event="died"))
    >>> round(fit.model.parameters["dose"], 4)  # the maximum of r / (2 r + 1) / (r + 1) is at r = 1 / sqrt(2)
    -0.2929
    """
    cohort = as_cohort(cohort, reading)
    spec = Specification(
        "err",
        strata=tuple(dict.fromkeys(as_names(strata))),
        baseline=baseline,
        ties=choose("method for ties", ties, ("efron", "breslow")),
        time_step=None if time_step is None else within(named("the time step", "time_step"), time_step, 0, 10),
        start=starting_values(start),
    )
    spec = with_method(cohort, spec, dose_error, jobs, scheduler)
    return _fit(cohort, spec, terms, combine, units, fixed)


@recorded
def fit_matched(
    sets: MatchedSets | Source,
    *,
    terms: Terms | None = None,
    combine: str = "additive",
    baseline: str | None = None,
    fixed: Mapping[str, float] | None = None,
    units: Mapping[str, str] | None = None,
    start: Mapping[str, float] | None = None,
    dose_error: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    **reading: Unpack[SetColumns],
) -> RiskSetFit:
    """Fit odds = each set's own x exp(baseline) (1 + excess) by the exact conditional likelihood.

    Sets may have several cases. Those without a case or without a control are left out and counted. If the controls
    were drawn from those at risk, the excess is an ERR.

    Parameters
    ----------
    sets
        What `read_sets` or `sample_sets` returned.
    terms, combine, baseline, fixed, units, start, dose_error, jobs, scheduler
        As for `fit_cox`.
    **reading
        For a data frame or a file, any arguments of `read_sets`.

    Returns
    -------
    RiskSetFit
        The fit. Its intervals are computed when they are asked for.

    References
    ----------
    M. H. Gail, J. H. Lubin and L. V. Rubinstein, Likelihood calculations for matched case-control studies and survival
    studies with tied death times, Biometrika 68:703-707, as described in the help page ``clogit`` of the R package
    survival.
    """
    sets = as_sets(sets, reading)
    spec = Specification("err", baseline=baseline, start=starting_values(start))
    spec = with_method(sets, spec, dose_error, jobs, scheduler)
    return _fit(sets, spec, terms, combine, units, fixed)
