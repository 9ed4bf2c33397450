"""Refitting over age limits and band widths."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Unpack

import numpy as np
import pandas as pd

from radepi._core import (
    ConvergenceError,
    InputError,
    Note,
    Range,
    Table,
    argument,
    as_names,
    as_notes,
    choose,
    each_warning_once,
    issue,
    no_effect,
    quietly,
    recorded,
    without_code,
)
from radepi.datasets import (
    DOSE_CUTS,
    DataOptions,
    PersonYearTable,
    RateMatrix,
    Source,
    as_data,
    refuse_pooling,
    unused_cuts,
)
from radepi.fitting._power_law._comparison._compare import curve_row
from radepi.fitting._power_law._comparison._methods import TWO_GROUP, Selection
from radepi.fitting._power_law._poisson import unused_shape
from radepi.fitting._power_law._two_group import missing_part
from radepi.models import PowerLaw

_NUMBERS = ("A", "a", "b", "rate_30_70", "rms_absolute", "rms_relative")


@recorded
@each_warning_once()
def sweep(
    data: RateMatrix | PersonYearTable | Source,
    *,
    group: str = "baseline",
    age_limits: Sequence[float] = (75, 80, 85, 90, 95, 100, 105),
    band_widths: Sequence[float] = (5,),
    methods: Sequence[str] = (),
    first_age: float = 20,
    dose_cuts: Range = DOSE_CUTS,
    baseline_shape: str = "power-law",
    **reading: Unpack[DataOptions],
) -> Table:
    """Refit over upper age limits and widths of the exposure-age bands, as in Gubin's Tables 2 and 3.

    A fit that fails keeps its row, with the reason in ``problem``.

    Parameters
    ----------
    data
        A matrix or a table.
    group
        For a table: ``baseline``, ``exposed`` or ``radiogenic``.
    age_limits
        Each upper limit of attained age.
    band_widths
        Each width of the bands of age at exposure. Wider bands pool counts, so they need a table.
    methods
        Any of ``gfm``, ``poisson``, ``weighted`` and, for a table's radiogenic matrix, ``two-group``. Default: all that
        apply.
    first_age
        The lower limit of attained age.
    dose_cuts
        As for `to_matrix`.
    baseline_shape
        As for `fit_poisson`. A power law is tested at the highest limit.
    **reading
        As for `fit_poisson`.
    """
    # The default group is also that of a matrix which is of another.
    data = as_data(data, None if group == "baseline" else group, reading)
    if isinstance(data, RateMatrix):
        refuse_pooling(data, band_widths)
    whole = Selection(
        data, data.group if isinstance(data, RateMatrix) else group, dose_cuts=dose_cuts, shape=baseline_shape
    )
    if "poisson" in as_names(methods) and isinstance(data, RateMatrix) and "poisson" not in whole.methods:
        raise InputError(f"{data.provenance}: {missing_part(data)}")
    methods = [choose("method", name, whole.methods) for name in as_names(methods)] or whole.methods
    notes = [*data.provenance.notes, *unused_cuts(data, dose_cuts), *unused_shape(whole.group, baseline_shape)]
    if baseline_shape != "power-law" and whole.group == "radiogenic" and not {"poisson", TWO_GROUP} & set(methods):
        notes.append(no_effect(argument("baseline_shape"), "no Poisson fit is made"))
    rows = {}
    with suppress(InputError):  # each fit then has it as its problem
        whole = whole.trimmed()
    for limit in age_limits:
        of_rows: dict[str, PowerLaw] = {}  # a fit to a table's rows is the same at every width
        for width in band_widths:
            selection = replace(whole, ages=(first_age, limit), band_width=width)
            for method in methods:
                try:
                    with quietly():  # its warnings are issued below, with the fit that they are about
                        tested = limit == max(age_limits)
                        model = of_rows.get(method) or selection.fit(method, tested=tested, repeated=True).model
                    found = {**curve_row(selection.matrix, model), "problem": None}
                    if selection.takes_rows(method):
                        of_rows[method] = model
                    notes += _of_one_fit(model.notes, f"{method}, to {limit:g}")
                except (InputError, ConvergenceError) as error:
                    found = {**dict.fromkeys(_NUMBERS, np.nan), "problem": str(error)}
                rows[method, width, limit] = {
                    "method": method,
                    "band_width": _width_used(data, width),
                    "age_limit": limit,
                    **found,
                }
    for each in notes:
        if each.level == "warning" and each not in data.notes:
            issue(each)
    frame = pd.DataFrame([rows[key] for key in product(methods, band_widths, age_limits)])
    return Table(f"{data.provenance.subject}: fits from age {first_age:g} to each limit", frame, as_notes(notes))


def _width_used(data: RateMatrix | PersonYearTable, asked: float) -> float:
    """A matrix keeps its own bands, whose usual width is the distance from one column to the next."""
    if isinstance(data, RateMatrix) and len(data.exposure_ages) > 1:
        return float(np.median(np.diff(data.exposure_ages)).round(6))
    return asked


def _of_one_fit(notes: Sequence[Note], which: str) -> list[Note]:
    kept = without_code(notes, "left-out", "other-sex", "two-groups")
    return [
        each.about(which) if each.code in ("several-maxima", "baseline-misfit", "on-the-edge") else each
        for each in kept
    ]
