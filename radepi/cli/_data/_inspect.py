"""radepi inspect"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from radepi import datasets
from radepi.cli._command import Outcome
from radepi.cli._reading import Reading


def inspect(
    file: Annotated[str, Argument(help="Any file of data, or a layout.", show_default=False)],
    *,
    save_layout: Annotated[
        Path | None,
        Option(help="Write how an office's table is read, as a .toml file to correct and use in its place."),
    ] = None,
    reading: Reading,
) -> Outcome:
    """Show a file's cells and what each is read as; or draft the layout of an office's table."""
    inspection = datasets.inspect_file(reading.file(file), male_code=reading.men(file))
    files = inspection.layout_file(save_layout) if save_layout else {}
    return Outcome(inspection, files, sections=[*inspection.cells, inspection])
