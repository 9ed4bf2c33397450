"""Excess relative and excess absolute risk by Poisson regression on the whole table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np

from radepi._core import InputError, argument, as_names, check_limit, choose, named, recorded, within
from radepi.datasets import PersonYearTable, RateMatrix, ReferenceRates, Source, TableOptions, as_rates, as_table
from radepi.fitting._regression._arguments import (
    check_started,
    checked_modifiers,
    held_values,
    starting_values,
    with_terms,
)
from radepi.fitting._regression._designs._baseline import checked_shape
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._dose_error._methods import method_named, with_method
from radepi.fitting._regression._results._excess_fit import ExcessFit, fit_specification
from radepi.models import Shorthand, Terms

_RESPONSES = ("linear", "linear-quadratic", "quadratic", "threshold", "categories", "none")


@recorded
def fit_excess(
    table: PersonYearTable | RateMatrix | Source,
    *,
    model: str = "err",
    strata: Sequence[str] = (),
    baseline: str | None = None,
    modifiers: Sequence[str] = (),
    dose_response: str = "linear",
    dose_breaks: Sequence[float] = (),
    fixed: Mapping[str, float] | None = None,
    reference: ReferenceRates | Source | None = None,
    carry: bool = False,
    reference_year: float | None = None,
    overdispersed: bool = False,
    baseline_shape: str = "power-law",
    terms: Terms | None = None,
    combine: str = "additive",
    units: Mapping[str, str] | None = None,
    start: Mapping[str, float] | None = None,
    dose_error: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    **reading: Unpack[TableOptions],
) -> ExcessFit:
    """Fit rate = baseline (1 + excess), the ERR model, or rate = baseline + excess, the EAR model.

    The baseline is a power law for each sex, unless there are `strata`, a `baseline` formula or `reference` rates,
    which can be combined. A power law is tested, and gets a warning if it does not fit. The excess is made of `terms`;
    `dose_response` and `modifiers` are shorthand for one term in ``dose``, as `ExcessModel` shows. Where the
    likelihood has no finite maximum, the fit says so and gives the limits that exist.

    Parameters
    ----------
    table
        Cases, person-years and doses: a table, a data frame, a file, or a matrix with counts.
    model
        ``err`` or ``ear``.
    strata
        Columns whose combinations each get their own baseline, which is profiled out in closed form. ERR only.
    baseline
        A formula for the log baseline rate. It is Python code, so never take one from a source that you do not trust.
    modifiers
        Any of ``exposure_age``, ``age``, ``time_since_exposure``, ``sex``, or a column; ``C(city)`` treats a code as
        categories.
    dose_response
        ``linear``, ``linear-quadratic``, ``quadratic``, ``threshold``, ``categories`` or ``none``.
    dose_breaks
        Where each category above the lowest starts, in Gy.
    fixed
        Parameters to hold at given values.
    reference
        Rates that, times a fitted SMR, are the baseline; or their file or data frame.
    carry, reference_year
        As for `smr_table`.
    overdispersed
        Scale the variances and the profile limits by Pearson's dispersion.
    baseline_shape
        That of the default baseline: ``power-law``, or ``quadratic`` in the age at exposure and the log of age.
    terms
        Each `Term`, by its name.
    combine
        For an ERR: ``additive``, ``multiplicative``, or their geometric ``mixture``, whose ``mixing`` is estimated.
    units
        The unit of each exposure whose header does not state it, as in ``{"d": "100 WLM"}``. It converts nothing.
    start
        Values from which to search, as well as from radepi's own starting points.
    dose_error
        For data `with_realisations`: ``mcml`` (the default), ``fma`` or ``calibration``.
    jobs, scheduler
        The processes on this machine, or the address of a Dask scheduler, that fit the realisations.
    **reading
        The selections ``sex``, ``ages``, ``exposure_ages``, ``doses`` and ``where``. For a data frame or a file, also
        any arguments of `read_table`.

    Returns
    -------
    ExcessFit
        The fit. Its intervals are computed when they are asked for.

    References
    ----------
    The methods for errors in dose are regression calibration (Carroll et al. 2006, doi:10.1201/9781420010138), Monte
    Carlo maximum likelihood (Stayner et al. 2007, doi:10.1667/RR0677.1) and frequentist model averaging (Kwon et al.
    2023, doi:10.1371/journal.pone.0290498), as described in the manual of the R package ameras, by S. Roberti and
    others.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"cases": [10, 20, 30], "person_years": 1000, "dose": [0, 1, 2]})
    >>> fit_excess(rows).interval("dose")
    1 (0.2593, 2.731)
    """
    table = as_table(table, reading)
    strata = tuple(dict.fromkeys(as_names(strata)))
    modifiers = as_names(modifiers)
    _check_model(model, strata)
    breaks = _checked_breaks(dose_response, dose_breaks, modifiers)
    if reference is None:
        _check_no_reference_options(carry, reference_year)
    if terms is not None:
        _check_no_shorthand(dose_response, modifiers)
    held = held_values(fixed)
    within(named("the threshold", "fixed", flag="fix"), held.get("threshold", 0), 0)

    spec = Specification(
        scale=model,
        strata=strata,
        baseline=baseline,
        reference=None if reference is None else as_rates(reference),
        carry=carry,
        reference_year=reference_year,
        shape=checked_shape(baseline_shape),
        start=starting_values(start),
    )
    spec = with_method(table, spec, dose_error, jobs, scheduler)
    if overdispersed:
        method_named(spec.dose_error).check_overdispersion()

    table, modifiers = checked_modifiers(table, modifiers)
    excess: Terms | Shorthand
    if terms is not None:
        excess = terms
    elif dose_response == "none":
        excess = {}
    else:
        excess = Shorthand(dose_response, breaks, modifiers)
    table, spec = with_terms(table, spec, excess, combine, units)
    return check_started(fit_specification(table, spec, held, overdispersed), start)


def _check_model(model: str, strata: Sequence[str]) -> None:
    """Refuse strata in an EAR model. Their closed form needs a baseline that multiplies the whole rate."""
    if choose("model", model, ("err", "ear")) == "ear" and strata:
        raise InputError(
            "strata can be profiled out of an ERR model only. For an EAR model give a formula with "
            f"{argument('baseline')}."
        )


def _checked_breaks(dose_response: str, dose_breaks: Sequence[float], modifiers: Sequence[str]) -> tuple[float, ...]:
    """Return the inner breaks of the dose categories, after checking that the parts of the shorthand agree."""
    if choose("dose response", dose_response, _RESPONSES) == "none" and modifiers:
        raise InputError("a model without a dose response has nothing to modify. Drop the modifiers.")
    breaks = tuple(float(dose) for dose in dose_breaks if dose not in (0, np.inf))
    check_limit("parameters", len(breaks), "Use fewer dose categories.")
    if bool(breaks) != (dose_response == "categories"):
        raise InputError("dose breaks go with the dose response by categories. Give both, or neither.")
    return breaks


def _check_no_reference_options(carry: bool, reference_year: float | None) -> None:
    """Refuse the options of reference rates, in a fit that has none."""
    if carry or reference_year is not None:
        raise InputError(
            f"{argument('carry')} and {argument('reference_year')} apply to reference rates. Give "
            f"{argument('reference')}, or drop them."
        )


def _check_no_shorthand(dose_response: str, modifiers: Sequence[str]) -> None:
    """Refuse the shorthand, in a fit whose terms are written out."""
    if modifiers or dose_response != "linear":
        raise InputError(
            f"{argument('dose_response')} and {argument('modifiers')} are shorthand for a term. Write them into "
            f"{argument('terms', flag='term')}, or drop that."
        )
