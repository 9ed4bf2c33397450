"""radepi analyze"""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from radepi import workflows
from radepi._core import InputError, check_targets, check_writable, in_background, listing, showing_progress, warn
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._reading import Reading
from radepi.datasets import PersonYearTable, RateMatrix


def _warn_of_idle_options(data: PersonYearTable | RateMatrix | None) -> None:
    """Warn of the options that do not apply to this kind of data. None stands for Gubin's matrices."""
    if isinstance(data, PersonYearTable):
        has_excess = data.has("dose")
        if not has_excess:
            unused("there are no doses to cut", "dose_cuts")
        unused("a table gives every group", "group")
    else:
        has_excess = data is None or data.group == "radiogenic"
        unused("there are no doses to cut", "dose_cuts")
    if not has_excess:
        unused("without an excess there is no lifetime risk", "population", "risk_dose")


def _warn_of_older_files(out: Path, files: Iterable[Path]) -> None:
    """Warn of tables and models that an earlier report left in the folder, and that this run does not replace."""
    if not (out / "report.html").exists():
        return
    older = sorted({*out.glob("*.json"), *out.glob("*.csv")} - set(files))
    if older:
        warn("older-files", f"These files in {out} are not from this run: {listing(path.name for path in older)}.")


def analyze(
    source: Annotated[
        str | None, Argument(help="A table, a matrix or a bundled name. Default: Gubin's LSS matrices.")
    ] = None,
    other: Annotated[str | None, Argument(help="The other sex's matrix.", show_default=False)] = None,
    *,
    out: Annotated[Path, Option(help="The folder for report.html, the tables and the models.")],
    sex: o.Sex = None,
    ages: Annotated[str, Option(help="Attained ages.")] = "20:90",
    band_width: o.BandWidth = 5,
    dose_cuts: o.DoseCuts = "0.005:3",
    group: Annotated[
        str | None, Option(help="What a matrix file holds, unless it says: baseline, exposed or radiogenic.")
    ] = None,
    baseline_shape: Annotated[
        str | None,
        Option(help="Under the excess: power-law or quadratic. Default: a power law, unless it is rejected."),
    ] = None,
    population: o.PopulationName = "icrp-composite",
    risk_dose: Annotated[float, Option(help="The dose in Gy for lifetime risk.")] = 0.1,
    replicates: Annotated[int, Option(help="Of the global fit's bootstrap, and of the simulation of its bias.")] = 2000,
    seed: o.Seed = 0,
    jobs: Annotated[int, Option(help="Processes for a table of over 20,000 rows.")] = 2,
    columns: o.Columns,
    matrix_file: o.MatrixFile,
    reading: Reading,
    force: bool,
) -> Outcome:
    """Fit by every method, compare, give lifetime risks, and write a report."""
    if source is None:
        if sex or group or columns != o.Columns():
            raise InputError("options that select from a source need one. Give a file or a bundled name.")
        unused("Gubin's matrices are bundled", *o.names_of(o.MatrixFile))
    check_writable(out, folder=True)
    check_targets([out / "report.html"], force=force)

    pair = None
    data: PersonYearTable | RateMatrix | None = None
    if source and other:
        pair = _load.load_sexes([source, other], reading, columns, matrix_file, group=group, sex=sex)
        data = pair[0]
    elif source is not None:
        data = _load.load_source(source, reading, columns, matrix_file, group=group, sex=sex)
    _warn_of_idle_options(data)

    with showing_progress("analysis", at_once=True) as advance, in_background(workflows.spare_workers(data, jobs)):
        result = workflows.analyze(
            pair or data,
            ages=_parse.span(ages, "--ages"),
            band_width=band_width,
            dose_cuts=_parse.span(dose_cuts, "--dose-cuts"),
            population=_load.load_population(population, reading, main=False),
            dose=risk_dose,
            replicates=replicates,
            seed=seed,
            baseline_shape=baseline_shape,
            jobs=jobs,
            progress=lambda done, total: advance(done, total + 2),  # the figures are still to be drawn
        )
        files = result.files(out)
    _warn_of_older_files(out, files)
    return Outcome(result, files)
