"""radepi fit"""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

from typer import Option

from radepi import datasets, fitting
from radepi._core import InputError, choose
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._print import figure_file
from radepi.cli._reading import Reading
from radepi.datasets import DOSE_CUTS, PersonYearTable, RateMatrix, as_matrix
from radepi.fitting import METHOD_NAMES, METHODS, TWO_GROUP, check_two_groups
from radepi.models import SEXES, model_text


def _warn_of_unused(data: RateMatrix | PersonYearTable, method: str, *, simulates: bool, has_baseline: bool) -> None:
    if not simulates:
        unused("it goes with --bootstrap or --bias", "seed")
    if not has_baseline:
        unused(f"the method {method} fits no baseline under the excess", "baseline_shape", "mean_dose")
    if method not in ("poisson", TWO_GROUP) and (isinstance(data, RateMatrix) or not data.has("dose")):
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
    is_poisson = choose("method", method, METHOD_NAMES) in ("poisson", TWO_GROUP)
    if ((bootstrap or bias) and method != "gfm") or (overdispersed and not is_poisson):
        raise InputError("--bootstrap and --bias go with --method gfm, and --overdispersed with --method poisson.")
    if other and not is_poisson:
        raise InputError("one excess for both sexes is a Poisson fit. Give --method poisson, or one matrix.")
    if method == TWO_GROUP and not matrix_file.baseline_matrix:
        group = group or "radiogenic"
    sources: Sequence[RateMatrix | PersonYearTable]
    if other:
        sources = _load.load_sexes([source, other], reading, columns, matrix_file, group=group, sex=sex)
    else:
        sources = [_load.load_source(source, reading, columns, matrix_file, group=group, sex=sex)]
    data, span, cuts = sources[0], _parse.optional_span(ages, "--ages"), _parse.span(dose_cuts, "--dose-cuts")
    if isinstance(data, RateMatrix):
        group = data.group  # --group said what the file held, from which a baseline may now have been subtracted
    _warn_of_unused(data, method, simulates=bool(bootstrap or bias), has_baseline=is_poisson or bool(bias))
    if isinstance(data, PersonYearTable) and method != "poisson":
        # Two sexes share the excess, and not the baseline.
        tables = [data.select(sex=each) for each in SEXES] if is_poisson and data.pools_sexes else [data]
        pool = partial(datasets.to_matrix, group=group or "baseline", ages=span, band_width=band_width, dose_cuts=cuts)
        sources, cuts = list(map(pool, tables)), DOSE_CUTS
    elif band_width != 5:
        raise InputError("--band-width pools a table's counts for the methods that take a matrix. Drop it here.")
    elif span:
        sources = [each.select(ages=span) for each in sources]
    data = sources[0]
    if is_poisson:
        if method == TWO_GROUP:
            check_two_groups(as_matrix(data, None))
        given = [as_matrix(each, None) for each in sources] if len(sources) > 1 else data
        result = fitting.fit_poisson(
            given, group=group, overdispersed=overdispersed, dose_cuts=cuts, baseline_shape=baseline_shape
        )
    elif bootstrap:
        result = fitting.bootstrap_gfm(data, replicates=bootstrap, seed=seed)
    else:
        result = METHODS[method](data)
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
