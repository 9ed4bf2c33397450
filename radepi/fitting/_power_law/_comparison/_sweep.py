"""Refitting over age limits and band widths."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, Unpack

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
from radepi.fitting._power_law._comparison._methods import POISSON_METHODS, Selection
from radepi.fitting._power_law._poisson import unused_shape
from radepi.fitting._power_law._radiogenic import issue_new_warnings
from radepi.fitting._power_law._two_group import missing_part
from radepi.models import PowerLaw

_NUMBERS = ("A", "a", "b", "rate_30_70", "rms_absolute", "rms_relative")
_BOOKKEEPING = ("left-out", "other-sex", "two-groups")  # these notes would come again with every fit
_NOTES_OF_ONE_FIT = ("several-maxima", "baseline-misfit", "on-the-edge")  # a sweep names the fit that these are about


class _Refit(NamedTuple):
    """A _Refit is the outcome of one method at one band width: its `columns` in the table, and its `notes`."""

    method: str
    band_width: float
    columns: dict[str, Any]
    notes: Sequence[Note]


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

    Returns
    -------
    Table
        A row for each method, width and limit, with the parameters and Gubin's two criteria. A fit that fails keeps its
        row, with the reason in ``problem``.

    References
    ----------
    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).
    """
    # The default group is not passed on, so that a matrix of any group is taken as what it is.
    data = as_data(data, None if group == "baseline" else group, reading)
    if isinstance(data, RateMatrix):
        refuse_pooling(data, band_widths)
        group = data.group
    all_ages = Selection(data, group, dose_cuts=dose_cuts, shape=baseline_shape)
    methods = _chosen_methods(all_ages, methods)
    notes = [*data.provenance.notes, *_unused_options(all_ages, methods)]
    with suppress(InputError):  # each fit then has that error as its problem
        all_ages = all_ages.trimmed()

    rows = {}
    for limit in age_limits:
        selection = replace(all_ages, ages=(first_age, limit))
        # Testing the baseline is slow, so it is done only where the data are most.
        for refit in _refits(selection, band_widths, methods, tested=limit == max(age_limits)):
            setting = {"method": refit.method, "band_width": _width_used(data, refit.band_width), "age_limit": limit}
            rows[refit.method, refit.band_width, limit] = setting | refit.columns
            notes += _notes_of_one_fit(refit.notes, f"{refit.method}, to {limit:g}")
    issue_new_warnings(notes, data.notes)

    frame = pd.DataFrame([rows[key] for key in product(methods, band_widths, age_limits)])
    return Table(f"{data.provenance.subject}: fits from age {first_age:g} to each limit", frame, as_notes(notes))


def _chosen_methods(selection: Selection, asked: Sequence[str]) -> list[str]:
    """Return the methods that were asked for, which must apply to the data; or else all that do."""
    names = as_names(asked)
    if not names:
        return selection.methods
    data = selection.data
    if "poisson" in names and isinstance(data, RateMatrix) and "poisson" not in selection.methods:
        raise InputError(f"{data.provenance}: {missing_part(data)}")
    return [choose("method", name, selection.methods) for name in names]


def _unused_options(selection: Selection, methods: Sequence[str]) -> list[Note]:
    """Return a warning for each option that no fit will use."""
    notes = [*unused_cuts(selection.data, selection.dose_cuts), *unused_shape(selection.group, selection.shape)]
    has_poisson_fit = any(method in POISSON_METHODS for method in methods)
    if selection.shape != "power-law" and selection.group == "radiogenic" and not has_poisson_fit:
        notes.append(no_effect(argument("baseline_shape"), "no Poisson fit is made"))
    return notes


def _refits(
    selection: Selection, band_widths: Sequence[float], methods: Sequence[str], *, tested: bool
) -> Iterator[_Refit]:
    """Fit one range of ages by each method at each width. `tested` is as for `Selection.fit`."""
    fitted_to_rows: dict[str, PowerLaw] = {}  # a fit to a table's rows is the same at every width
    for width in band_widths:
        pooled = replace(selection, band_width=width)
        for method in methods:
            try:
                with quietly():  # its warnings are issued later, with the name of the fit that they are about
                    model = fitted_to_rows.get(method) or pooled.fit(method, tested=tested, repeated=True).model
                numbers = curve_row(pooled.matrix, model)
            except (InputError, ConvergenceError) as error:
                yield _Refit(method, width, {**dict.fromkeys(_NUMBERS, np.nan), "problem": str(error)}, ())
                continue
            if pooled.takes_rows(method):
                fitted_to_rows[method] = model
            yield _Refit(method, width, {**numbers, "problem": None}, model.notes)


def _width_used(data: RateMatrix | PersonYearTable, asked: float) -> float:
    """Return the band width of a fit. A matrix keeps its bands, whose usual width is that from column to column."""
    if isinstance(data, RateMatrix) and len(data.exposure_ages) > 1:
        return float(np.median(np.diff(data.exposure_ages)).round(6))
    return asked


def _notes_of_one_fit(notes: Sequence[Note], fit_name: str) -> list[Note]:
    """Return those of a fit's notes that the sweep keeps, with the fit's name on each that is about it alone."""
    kept = without_code(notes, *_BOOKKEEPING)
    return [note.about(fit_name) if note.code in _NOTES_OF_ONE_FIT else note for note in kept]
