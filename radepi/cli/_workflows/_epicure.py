"""radepi epicure"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from radepi import workflows
from radepi._core import InputError, warn
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.models import model_text

# The options that say what a script's variables are, which only a saved model needs.
_MEANINGS = ("dose", "dose_unit", "age", "exposure_age", "sex_column", "male_code", "per", "cause", "measure")


def epicure(
    script: Annotated[str, Argument(help="A script for AMFIT or PEANUTS, such as lss14.scr.", show_default=False)],
    *,
    data: Annotated[str | None, Option(help="A folder with the script's data, if they are not beside it.")] = None,
    drop_missing: Annotated[
        bool, Option("--drop-missing", help="Leave out, and count, records that lack a variable, as Epicure does.")
    ] = False,
    encoding: Annotated[str | None, Option(help="Of the data, if the guess is wrong: cp1251, cp932, gbk.")] = None,
    decimal: Annotated[str | None, Option(help='"." or ",", where 1,234 could be either.')] = None,
    save: Annotated[Path | None, Option(help="A folder for a model file of each fit: fit-1.json and so on.")] = None,
    dose: Annotated[str | None, Option(help="For --save: the variable of dose.")] = None,
    dose_unit: Annotated[str | None, Option(help="For --save: its unit in the data file; Gy, cGy or mGy.")] = None,
    age: Annotated[str | None, Option(help="For --save: the variable of attained age.")] = None,
    exposure_age: Annotated[str | None, Option(help="For --save: the variable of age at exposure.")] = None,
    sex_column: Annotated[str | None, Option(help="For --save: the variable of sex.")] = None,
    male_code: Annotated[str | None, Option(help="For --save: its code for men.")] = None,
    per: Annotated[
        float | None, Option(help="For --save, of an EAR: the person-years in one unit of the file's.")
    ] = None,
    cause: Annotated[
        str | None, Option(help="For --save: what every fit counts. Default: its variable's name.")
    ] = None,
    measure: Annotated[str | None, Option(help="For --save: mortality or incidence.")] = None,
) -> Outcome:
    """Run an Epicure script as it is, and print its fits, tests, bounds and sums."""
    meanings = {name: value for name, value in locals().items() if name in _MEANINGS}
    run = workflows.run_epicure(
        script, data=data, drop_missing=drop_missing, encoding=encoding, decimal=decimal, **meanings
    )
    every_fit_failed = bool(run.fits) and all(fit.deviance is None for fit in run.fits)
    outcome = Outcome(run, sections=run.sections, exit_code=int(every_fit_failed))
    if save is None:
        unused("it goes with --save", *_MEANINGS)
        return outcome
    for count, fit in enumerate(run.fits, 1):
        try:
            outcome.files[save / f"fit-{count}.json"] = model_text(fit.model)
        except InputError as error:
            outcome.notes = [*outcome.notes, warn("part-failed", f"Fit {count} is not saved: {error}")]
        else:
            new_warnings = [warning for warning in fit.model.warnings if warning not in fit.notes]
            outcome.notes = [*outcome.notes, *new_warnings]
    return outcome
