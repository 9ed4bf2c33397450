"""Define the command `radepi datasets`."""

from typing import Annotated

from typer import Option

from radepi.cli._command import Outcome
from radepi.datasets import catalogue, named_causes


def datasets(
    *, causes: Annotated[bool, Option("--causes", help="List the named causes and their ICD codes instead.")] = False
) -> Outcome:
    """List the bundled matrices, populations and models, with their sources."""
    return Outcome(named_causes() if causes else catalogue())
