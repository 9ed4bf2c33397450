"""Define the command `radepi compare`."""

from typing import Annotated, Any

from typer import Option

from radepi import datasets, fitting
from radepi._core import InputError
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._reading import Reading
from radepi.fitting import Selection, checked_shape, fits_by_every_method, side_by_side


def _warn_of_unused_options(source: str, data: datasets.PersonYearTable | datasets.RateMatrix, folds: int) -> None:
    """Warn of a seed without folds, and of dose cuts without doses."""
    if not folds:
        unused("it goes with --folds", "seed")
    if isinstance(data, datasets.RateMatrix) or not data.has("dose"):
        unused(f"{source} has no doses to cut", "dose_cuts")


def compare(
    source: o.Source,
    *,
    model: Annotated[
        list[str] | None, Option(help="A model file or name to set beside the fits. Repeat for more.")
    ] = None,
    sex: o.Sex = None,
    ages: o.Ages = None,
    group: o.Group = None,
    band_width: o.BandWidth = 5,
    dose_cuts: o.DoseCuts = "0.005:3",
    baseline_shape: o.BaselineShape = "power-law",
    age_limits: Annotated[str | None, Option(help="Also refit up to each of these ages, as in 80:105:5.")] = None,
    band_widths: Annotated[str | None, Option(help="And with each of these band widths, as in 5,10.")] = None,
    folds: Annotated[int, Option(help="Also cross-validate the counts in this many folds.")] = 0,
    seed: o.Seed = 0,
    columns: o.Columns,
    matrix_file: o.MatrixFile,
    reading: Reading,
) -> Outcome:
    """Set every method and any models side by side, on the same cells."""
    data = _load.load_source(source, reading, columns, matrix_file, group=group, sex=sex)
    span = _parse.optional_span(ages, "--ages")
    cuts = _parse.span(dose_cuts, "--dose-cuts")
    if isinstance(data, datasets.RateMatrix):
        group = data.group
    elif not group:
        group = "baseline"
    _warn_of_unused_options(source, data, folds)

    selection = Selection(data, group, span, band_width, cuts, checked_shape(baseline_shape))
    if "poisson" not in selection.methods:
        unused("there is no Poisson fit", "baseline_shape", "mean_dose")
    fits, notes = fits_by_every_method(selection)
    models = [(name, _load.load_model(name)) for name in dict.fromkeys(model or ())]
    candidates = [*fits.items(), *models]
    outcome = Outcome(side_by_side(selection.matrix, candidates, baseline_shape, notes))

    options: dict[str, Any] = {"group": group, "dose_cuts": cuts, "baseline_shape": baseline_shape}
    if band_widths and not age_limits:
        raise InputError("--band-widths belongs to the sweep. Give --age-limits too.")
    if age_limits:
        limits = _parse.breaks(age_limits, "--age-limits")
        widths = _parse.numbers(band_widths, "--band-widths") or [band_width]
        outcome.extras["sweep"] = fitting.sweep(
            data, age_limits=limits, band_widths=widths, first_age=span[0] if span else 0, **options
        )
    if folds:
        outcome.extras["cross_validation"] = fitting.cross_validate(
            data, methods=selection.methods, ages=span, folds=folds, seed=seed, **options
        )
    return outcome
