"""Hold the options that carry errors in dose into a regression."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from typer import Option

from radepi import datasets
from radepi._core import InputError
from radepi.cli._given import is_given
from radepi.cli._reading import Reading
from radepi.datasets import Rows, is_file_of_realisations

_Data = TypeVar("_Data", bound=Rows)


@dataclass(frozen=True)
class DoseErrors:
    """A DoseErrors holds the options for realisations of the dose. The help of each field says what it is."""

    realisations: Annotated[
        str | None,
        Option(help="Realisations of the dose: columns, as in V1:V100, or a file with id. Terms call it dose."),
    ] = None
    dose_error: Annotated[str | None, Option(help="What to do with them: mcml (the default), fma or calibration.")] = (
        None
    )
    jobs: Annotated[int, Option(help="Processes on this machine, for the realisations.")] = 1
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler to fit them on instead.")] = None

    def keywords(self) -> dict[str, Any]:
        """Return the options as arguments of a fitting function."""
        return {"dose_error": self.dose_error, "jobs": self.jobs, "scheduler": self.scheduler}

    def read(self, read: Callable[..., _Data], dose_unit: str | None) -> _Data:
        """Return the data as `read` gives them, before any realisations are added.

        The unit of dose and the condition on rows may be about the realisations, so `read` is told to leave them out.
        `given_to` applies them afterwards.
        """
        if not self.realisations:
            return read()
        try:
            return read(dose_unit=None, where=None)
        except InputError:
            if not dose_unit:
                raise
        return read(where=None)  # a dose of the file's own, soon to be replaced, may need the unit too

    def given_to(
        self, data: _Data, reading: Reading, dose_unit: str | None, where: str | None, id: str | None = None
    ) -> _Data:
        """Return the data with the realisations as their dose, and only the rows that meet `where`."""
        if not self.realisations:
            return data
        if is_given("dose") and not is_given("dose_history"):
            raise InputError("--dose and --realisations both give the dose. Drop one.")
        source = reading.file(self.realisations) if is_file_of_realisations(self.realisations) else self.realisations
        data = datasets.with_realisations(data, source, dose_unit=dose_unit, id=id)
        return data if where is None else data.where(where)
