"""Define the command `radepi inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from radepi import datasets
from radepi._core import record_in
from radepi.cli._command import Outcome
from radepi.cli._reading import Reading


def inspect(
    file: Annotated[str, Argument(help="Any file of data, a layout, or a file that radepi wrote.", show_default=False)],
    *,
    save_layout: Annotated[
        Path | None,
        Option(help="Write how an office's table is read, as a .toml file to correct and use in its place."),
    ] = None,
    reading: Reading,
) -> Outcome:
    """Show how a file of data is read, or draft its layout; or show how a file that radepi wrote was made."""
    if record_in(file) is not None and not save_layout:
        check = datasets.inspect_record(file)
        if Path(file).suffix.casefold() != ".xlsx":
            return Outcome(check)
        # A workbook may be the input of a later run, so its cells are shown too.
        inspection = datasets.inspect_file(reading.file(file), male_code=reading.men(file))
        return Outcome(inspection, extras={"made": check}, sections=[check, *inspection.cells, inspection])
    inspection = datasets.inspect_file(reading.file(file), male_code=reading.men(file))
    files = inspection.layout_file(save_layout) if save_layout else {}
    return Outcome(inspection, files, sections=[*inspection.cells, inspection])
