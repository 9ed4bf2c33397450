"""Define the command `radepi simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from radepi import datasets
from radepi._core import InputError, Table, table_file
from radepi.cli import _load, _options as o
from radepi.cli._command import Outcome
from radepi.datasets import SUBJECTS
from radepi.models import Average, Transfer
from radepi.risk import as_model


def simulate(
    *,
    out: Annotated[Path, Option(help="The CSV file to write.")],
    seed: o.Seed = 0,
    subjects: Annotated[int, Option(help="People in the cohort.")] = SUBJECTS,
    excess: Annotated[str | None, Option(help="A model file or name to use as the true excess.")] = None,
) -> Outcome:
    """Write a synthetic cohort in the layout of lss14.csv, and print its true parameters."""
    truth = as_model(_load.load_model(excess)) if excess else None
    if isinstance(truth, Transfer):
        raise InputError(f"{excess} mixes two models. Choose its -err or its -ear half.")
    if isinstance(truth, Average):
        raise InputError(f"{excess} is an average of models. Choose one of them.")
    cohort = datasets.simulate_cohort(seed=seed, subjects=subjects, excess=truth)
    return Outcome(Table(cohort.title, cohort.to_display(), cohort.notes), table_file(out, cohort.to_frame()))
