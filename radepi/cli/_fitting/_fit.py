"""radepi fit"""

from typing import Annotated

from typer import Option

from radepi import fitting
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._print import figure_file
from radepi.cli._reading import Reading
from radepi.datasets import PersonYearTable, RateMatrix
from radepi.fitting import POISSON_METHODS, TWO_GROUP, check_method
from radepi.models import model_text


def _warn_of_unused(data: RateMatrix | PersonYearTable, method: str, *, simulates: bool, has_baseline: bool) -> None:
    """Warn of each option that was typed, and that this method or these data have no use for."""
    if not simulates:
        unused("it goes with --bootstrap or --bias", "seed")
    if not has_baseline:
        unused(f"the method {method} fits no baseline under the excess", "baseline_shape", "mean_dose")
    if method not in POISSON_METHODS and (isinstance(data, RateMatrix) or not data.has("dose")):
        unused(f"{data.provenance} has no doses to cut", "dose_cuts")


def fit(
    source: o.Source,
    other: o.OtherSex = None,
    *,
    method: Annotated[
        str,
        Option(help="gfm (the global fit), poisson, weighted, or two-group: Poisson on a table's radiogenic matrix."),
    ],
    sex: o.Sex = None,
    ages: o.Ages = None,
    group: o.Group = None,
    band_width: o.BandWidth = 5,
    dose_cuts: o.DoseCuts = "0.005:3",
    baseline_shape: o.BaselineShape = "power-law",
    bootstrap: Annotated[int, Option(help="Replicates for the global fit's scatter; 0 gives none.")] = 0,
    bias: Annotated[int, Option(help="Matrices to simulate from the Poisson fit, for the global fit's bias.")] = 0,
    seed: o.Seed = 0,
    overdispersed: o.Overdispersed = False,
    level: o.Level = 0.95,
    save: o.Save = None,
    plot: o.Plot = None,
    columns: o.Columns,
    matrix_file: o.MatrixFile,
    reading: Reading,
) -> Outcome:
    """Fit A exp(a t0) t^b to one group."""
    simulates = bool(bootstrap or bias)
    check_method(method, simulates=simulates, overdispersed=overdispersed, has_two_matrices=bool(other))
    if method == TWO_GROUP and not matrix_file.baseline_matrix:
        group = group or "radiogenic"
    data: RateMatrix | PersonYearTable | list[RateMatrix]
    if other:
        data = _load.load_sexes([source, other], reading, columns, matrix_file, group=group, sex=sex)
    else:
        data = _load.load_source(source, reading, columns, matrix_file, group=group, sex=sex)
    first = data[0] if isinstance(data, list) else data
    _warn_of_unused(first, method, simulates=simulates, has_baseline=method in POISSON_METHODS or bool(bias))

    result = fitting.fit_power_law(
        data,
        method=method,
        # For a matrix, --group said what the file held, and its reader has dealt with that.
        group=group if isinstance(data, PersonYearTable) else None,
        ages=_parse.optional_span(ages, "--ages"),
        band_width=band_width,
        dose_cuts=_parse.span(dose_cuts, "--dose-cuts"),
        baseline_shape=baseline_shape,
        overdispersed=overdispersed,
        bootstrap=bootstrap,
        seed=seed,
    )
    if method == "gfm" and not bootstrap:
        unused("the global fit has no intervals without --bootstrap", "level")
    outcome = Outcome(result.at_level(level), {save: model_text(result.model)} if save else {})
    if bias:
        truth = fitting.fit_poisson(result.matrix, baseline_shape=baseline_shape)
        outcome.extras["bias"] = fitting.gfm_bias(truth, replicates=bias, seed=seed)
    if plot:
        from radepi import report

        outcome.files |= figure_file(plot, report.plot_fits(result.matrix, {method: result}))
    return outcome
