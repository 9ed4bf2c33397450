"""radepi study"""

import runpy
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from radepi import workflows
from radepi._core import InputError, check_targets, check_writable, csv_text, showing_progress
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._print import figure_file, marked_csv
from radepi.cli._reading import Reading
from radepi.datasets import PersonYearTable, RateMatrix
from radepi.models import SEXES, Model


def _function(reference: str) -> tuple[str, Any]:
    """Run the user's file in FILE.py:FUNCTION, and return the function's name and the function."""
    path, _, name = reference.rpartition(":")
    if not (path.endswith(".py") and Path(path).is_file()):
        raise InputError(f'--own-method: "{reference}" is not FILE.py:FUNCTION with a file that exists.')
    sys.path.insert(0, str(Path(path).resolve().parent))  # as for any script, so that it can import its neighbours
    function = runpy.run_path(path).get(name)
    if not callable(function):
        raise InputError(f'--own-method: {path} has no function "{name}".')
    return name, function


def _own_methods(references: list[str]) -> dict[str, Any]:
    """Return the user's functions by their names, which serve as their labels."""
    methods = dict(map(_function, references))
    if len(methods) < len(references):
        raise InputError("--own-method: two functions have one name, which is their label. Rename one.")
    return methods


def _design(
    names: list[str], sex: str | None, columns: o.Columns, matrix_file: o.MatrixFile, reading: Reading
) -> PersonYearTable | RateMatrix | list[RateMatrix] | None:
    """Return the cohort that --design names; None stands for the simulated Life Span Study."""
    if not names:
        unused("it goes with --design", "sex", *o.names_of(o.Columns, o.MatrixFile))
        return None
    if len(names) > 2:
        raise InputError("--design takes one table or matrix, or a matrix for each sex. Give it once or twice.")
    if len(names) == 2:
        return _load.load_sexes(names, reading, columns, matrix_file, group=None, sex=sex)
    return _load.load_source(names[0], reading, columns, matrix_file, sex=sex)


def _true_models(names: str | None, flag: str) -> Model | dict[str, Model] | None:
    """Return one model for every sex; or, of two, the one for each sex."""
    if not names:
        return None
    if Path(names).is_file() or "," not in names:
        return _load.load_model(names)
    models = [_load.load_model(name) for name in _parse.names(names)]
    by_sex = {getattr(model, "sex", None): model for model in models}
    if by_sex.keys() != set(SEXES) or len(models) > 2:
        raise InputError(f"{flag} takes one model, or a model of men and one of women. Check the files.")
    return {sex: by_sex[sex] for sex in SEXES}


def _refuse_the_other_study(given: dict[str, Any]) -> None:
    """Refuse an option of the study of methods in a study of dose errors, and the other way round."""
    of_doses = ("subjects", "realisations", "shared_gsd", "unshared_gsd")
    of_both = ("replicates", "seed", "dose_errors", "jobs", "scheduler", "checkpoint", "out")
    for name, default in (study.__kwdefaults__ or {}).items():
        if given[name] == default or name in of_both:
            continue
        flag = f"--{name.replace('_', '-')}"
        if name in of_doses and not given["dose_errors"]:
            raise InputError(f"{flag} needs --dose-errors. Add that.")
        if name not in of_doses and given["dose_errors"]:
            raise InputError(f"{flag} does not go with --dose-errors. Drop one.")


def _files(
    result: workflows.Study | workflows.DoseErrorStudy, out: Path, *, has_design: bool
) -> dict[Path, str | bytes]:
    """Return the study's tables, and a figure for each group and quantity that has a true value."""
    from radepi import report

    files: dict[Path, str | bytes] = {out / "study.csv": marked_csv(result)}
    if isinstance(result, workflows.Study) and not has_design:
        files[out / "sex_gaps.csv"] = csv_text(result.sex_gaps().assign(synthetic=1))
    with_truth = result.to_frame().dropna(subset="truth")
    for group, quantity in with_truth[["group", "quantity"]].drop_duplicates().to_numpy():
        files |= figure_file(out / f"{group}-{quantity}.png", report.plot_study(result, group, quantity))
    return files


def study(
    *,
    design: Annotated[
        list[str] | None,
        Option(help="Your cohort: a table or a matrix; twice for a matrix of each sex. Default: the Life Span Study."),
    ] = None,
    replicates: Annotated[int, Option(help="Cohorts in each scenario.")] = 200,
    seed: o.Seed = 0,
    methods: Annotated[
        str, Option(help="Any of gfm, poisson, weighted, ear, two-group and two-group-both.")
    ] = "gfm,poisson,weighted,ear",
    own_method: Annotated[
        list[str] | None, Option(help="FILE.py:FUNCTION, which takes a table and a group. The file is run.")
    ] = None,
    groups: Annotated[str, Option(help="baseline, radiogenic or both.")] = "baseline,radiogenic",
    sizes: Annotated[str, Option(help="Cohort sizes, as multiples of the design.")] = "1",
    age_limits: Annotated[
        str | None, Option(help="Upper age limits. Default: all ages of --design, or else 90.")
    ] = None,
    band_widths: Annotated[str, Option(help="Widths of the bands of age at exposure.")] = "5",
    truths: Annotated[
        str, Option(help="Any of power-law, levelling (rates stop rising at 75) and report-14 (RERF's baseline).")
    ] = "power-law",
    baseline_shape: o.BaselineShape = "power-law",
    rates_only: Annotated[
        bool, Option("--rates-only", help="Strip the matrices of their counts, like Gubin's.")
    ] = False,
    grid: Annotated[
        bool, Option("--grid", help="Take every combination, rather than one change at a time from the first values.")
    ] = False,
    true_excess: Annotated[
        str | None,
        Option(help="The true ERR or EAR: a model file or name; for each sex, A,B. Default: the fit to --design."),
    ] = None,
    true_baseline: Annotated[str | None, Option(help="The true baseline, likewise.")] = None,
    dose_errors: Annotated[
        bool, Option("--dose-errors", help="Study shared and unshared errors in dose instead, and their methods.")
    ] = False,
    subjects: Annotated[int, Option(help="With --dose-errors: people in each cohort.")] = 2000,
    realisations: Annotated[int, Option(help="With --dose-errors: realisations of each dose.")] = 100,
    shared_gsd: Annotated[float, Option(help="With --dose-errors: the GSD of the error that all share.")] = 1.3,
    unshared_gsd: Annotated[float, Option(help="With --dose-errors: the GSD of each dose's own error.")] = 1.5,
    jobs: Annotated[int, Option(help="Processes on this machine.")] = 1,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler to run on instead.")] = None,
    checkpoint: Annotated[
        str | None, Option(help="A folder for finished chunks, to resume from. Default: checkpoint in --out.")
    ] = None,
    out: Annotated[Path | None, Option(help="A folder for the tables and figures.")] = None,
    sex: o.Sex = None,
    ages: o.Ages = None,
    dose_cuts: o.DoseCuts = "0.005:3",
    columns: o.Columns,
    matrix_file: o.MatrixFile,
    reading: Reading,
    force: bool,
) -> Outcome:
    """Simulate cohorts from a known truth, and measure each method's bias, error and coverage."""
    _refuse_the_other_study(locals())
    for folder in (out, checkpoint):
        if folder:
            check_writable(Path(folder), folder=True)
    checkpoint_folder: str | Path | None = checkpoint or None
    if out:
        check_targets([out / "study.csv"], force=force)
        checkpoint_folder = checkpoint or out / "checkpoint"
    cohort = _design(design or [], sex, columns, matrix_file, reading)
    with showing_progress("cohorts", at_once=True) as advance:
        run: dict[str, Any] = {"replicates": replicates, "seed": seed, "jobs": jobs, "scheduler": scheduler}
        run |= {"checkpoint": checkpoint_folder, "progress": advance}
        result: workflows.Study | workflows.DoseErrorStudy
        if dose_errors:
            result = workflows.study_dose_errors(
                subjects=subjects, realisations=realisations, shared_gsd=shared_gsd, unshared_gsd=unshared_gsd, **run
            )
        else:
            result = workflows.study(
                methods=_parse.names(methods),
                own_methods=_own_methods(own_method or []),
                groups=_parse.names(groups),
                sizes=_parse.numbers(sizes, "--sizes"),
                age_limits=None if age_limits is None else _parse.numbers(age_limits, "--age-limits"),
                band_widths=_parse.numbers(band_widths, "--band-widths"),
                truths=_parse.names(truths),
                baseline_shape=baseline_shape,
                rates_only=rates_only,
                grid=grid,
                baseline=_true_models(true_baseline, "--true-baseline"),
                excess=_true_models(true_excess, "--true-excess"),
                design=cohort,
                ages=_parse.optional_span(ages, "--ages"),
                dose_cuts=_parse.span(dose_cuts, "--dose-cuts"),
                **run,
            )
    if not out:
        return Outcome(result)
    return Outcome(result, _files(result, out, has_design=bool(design)))
