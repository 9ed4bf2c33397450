"""radepi inspect"""

from typing import Annotated

from typer import Argument

from radepi import datasets
from radepi.cli._command import Outcome
from radepi.cli._reading import Reading


def inspect(
    file: Annotated[str, Argument(help="Any file of data.", show_default=False)], *, reading: Reading
) -> Outcome:
    """Show how a file is understood, and what is skipped."""
    return Outcome(datasets.inspect_file(reading.file(file), male_code=reading.men(file)))
