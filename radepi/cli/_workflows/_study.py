"""radepi study"""

import runpy
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from radepi import workflows
from radepi._core import InputError, check_targets, check_writable, csv_text
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._print import figure_file, marked_csv
from radepi.cli._progress import showing_progress
from radepi.models import SEXES, ExcessModel, PowerLaw


def _function(reference: str) -> tuple[str, Any]:
    path, _, name = reference.rpartition(":")
    if not (path.endswith(".py") and Path(path).is_file()):
        raise InputError(f'--own-method: "{reference}" is not FILE.py:FUNCTION with a file that exists.')
    sys.path.insert(0, str(Path(path).resolve().parent))  # as for any script, so that it can import its neighbours
    function = runpy.run_path(path).get(name)
    if not callable(function):
        raise InputError(f'--own-method: {path} has no function "{name}".')
    return name, function


def _own_methods(references: list[str]) -> dict[str, Any]:
    methods = dict(map(_function, references))
    if len(methods) < len(references):
        raise InputError("--own-method: two functions have one name, which is their label. Rename one.")
    return methods


def _power_law(name: str) -> PowerLaw:
    model = _load.load_model(name)
    model = model.to_power_law() if isinstance(model, ExcessModel) else model
    if not isinstance(model, PowerLaw):
        raise InputError(f"{name} is not of the form A exp(a t0) t^b, so it cannot be a study's truth.")
    return model


def _refuse_the_other_study(given: dict[str, Any]) -> None:
    of_doses = ("subjects", "realisations", "shared_gsd", "unshared_gsd")
    of_both = ("replicates", "seed", "dose_errors", "jobs", "scheduler", "checkpoint", "out")
    for name, default in (study.__kwdefaults__ or {}).items():
        if given[name] != default and name not in of_both and (name in of_doses) != given["dose_errors"]:
            why = "needs --dose-errors. Add that" if name in of_doses else "does not go with --dose-errors. Drop one"
            raise InputError(f"--{name.replace('_', '-')} {why}.")


def study(
    *,
    replicates: Annotated[int, Option(help="Cohorts in each scenario.")] = 200,
    seed: o.Seed = 0,
    methods: Annotated[
        str, Option(help="Any of gfm, poisson, weighted, ear, two-group and two-group-both.")
    ] = "gfm,poisson,weighted,ear",
    own_method: Annotated[
        list[str] | None, Option(help="FILE.py:FUNCTION, which takes a table and a group. The file is run.")
    ] = None,
    groups: Annotated[str, Option(help="baseline, radiogenic or both.")] = "baseline,radiogenic",
    sizes: Annotated[str, Option(help="Cohort sizes, as multiples of the LSS.")] = "1",
    age_limits: Annotated[str, Option(help="Upper age limits.")] = "90",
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
    true_excess: Annotated[str | None, Option(help="A model file to use as the true excess of both sexes.")] = None,
    true_baseline: Annotated[
        str | None, Option(help="A model file or name to use as the true baseline of both sexes.")
    ] = None,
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
    force: bool,
) -> Outcome:
    """Simulate cohorts from a known truth, and measure each method's bias, error and coverage."""
    _refuse_the_other_study(locals())
    for folder in (Path(each) for each in (out, checkpoint) if each):
        check_writable(folder, folder=True)
    check_targets([out / "study.csv"] if out else [], force=force)
    with showing_progress("cohorts") as advance:
        run: dict[str, Any] = {"replicates": replicates, "seed": seed, "jobs": jobs, "scheduler": scheduler}
        run |= {"checkpoint": checkpoint or (out and out / "checkpoint"), "progress": advance}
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
                age_limits=_parse.numbers(age_limits, "--age-limits"),
                band_widths=_parse.numbers(band_widths, "--band-widths"),
                truths=_parse.names(truths),
                baseline_shape=baseline_shape,
                rates_only=rates_only,
                grid=grid,
                baseline=dict.fromkeys(SEXES, _power_law(true_baseline)) if true_baseline else None,
                excess=_power_law(true_excess) if true_excess else None,
                **run,
            )
    outcome = Outcome(result)
    if out:
        from radepi import report

        outcome.files = {out / "study.csv": marked_csv(result)}
        if isinstance(result, workflows.Study):
            outcome.files[out / "sex_gaps.csv"] = csv_text(result.sex_gaps().assign(synthetic=1))
        for group, quantity in (
            result.to_frame().dropna(subset="truth")[["group", "quantity"]].drop_duplicates().to_numpy()
        ):
            outcome.files |= figure_file(out / f"{group}-{quantity}.png", report.plot_study(result, group, quantity))
    return outcome
