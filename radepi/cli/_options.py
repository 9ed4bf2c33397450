"""Options that several commands take, and the reading of the sources that they describe."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from radepi._core import InputError, parse_expression
from radepi._files import key
from radepi.cli import _parse
from radepi.cli._given import unused
from radepi.cli._reading import Reading
from radepi.datasets import MATRICES, PersonYearTable, ReferenceRates, as_table, read_rates_beside

Source = Annotated[
    str,
    Argument(
        help="A person-year table, a matrix of rates or of cases, or the name of a bundled matrix.", show_default=False
    ),
]
TableFile = Annotated[str, Argument(help="A person-year table.", show_default=False)]
Sex = Annotated[str | None, Option(help="male or female. Default: all rows.")]
Ages = Annotated[str | None, Option(help="Attained ages, as in 20:90 for the bands 20-24 to 85-89.")]
Group = Annotated[
    str | None, Option(help="baseline, exposed or radiogenic. Default: a matrix's own; baseline for a table.")
]
BandWidth = Annotated[float, Option(help="Years in each band of age at exposure, for a table.")]
DoseCuts = Annotated[
    str, Option(help="In Gy: the baseline group lies under the first, the exposed group up to the second.")
]
DoseBreaks = Annotated[str | None, Option(help="Edges of the dose groups in Gy, as in 0.005,0.1,1.")]
DoseUnit = Annotated[str | None, Option(help="Gy, cGy or mGy (or Sv, mSv), unless a header states it.")]

Per = Annotated[float | None, Option(help="The person-years that a file's rates refer to, unless it states them.")]
Seed = Annotated[int, Option(help="Seed of the random numbers.")]
Level = Annotated[float, Option(help="Confidence level.")]
Save = Annotated[Path | None, Option(help="Write the model to this JSON file.")]
Plot = Annotated[Path | None, Option(help="Write the figure to this .png, .svg or .pdf file.")]
PopulationName = Annotated[str, Option(help="A bundled name or a population file.")]
Year = Annotated[float | None, Option(help="The year to take from a file that holds several.")]
Overdispersed = Annotated[bool, Option("--overdispersed", help="Scale the variances by Pearson's dispersion.")]
BaselineShape = Annotated[str, Option(help="The baseline under the excess: power-law, or quadratic in both ages.")]
OtherSex = Annotated[
    str | None, Argument(help="The other sex's radiogenic matrix, for one excess in both.", show_default=False)
]
PersonYearsMatrix = Annotated[
    str | None, Option(help="The person-years of each cell. The matrix then holds cases, and not rates.")
]
DropMissing = Annotated[bool, Option("--drop-missing", help="Leave out, and count, rows with a blank that matters.")]
Where = Annotated[str | None, Option(help="Select rows, as in \"sex == 'male' and dose < 2\". dose is in Gy.")]
Carry = Annotated[bool, Option("--carry", help="Give cells without a reference rate that of the nearest band.")]


@dataclass(frozen=True)
class Columns:
    """Columns holds the options that name a person-year table's columns, say what its cases are, and select rows."""

    cases: Annotated[str | None, Option(help="The column of cases; in RERF's files, the endpoint.")] = None
    person_years: Annotated[str | None, Option(help="The column of person-years.")] = None
    age: Annotated[str | None, Option(help="The column of attained age.")] = None
    exposure_age: Annotated[str | None, Option(help="The column of age at exposure.")] = None
    dose: Annotated[str | None, Option(help="The column of dose.")] = None
    dose_unit: DoseUnit = None
    sex_column: Annotated[str | None, Option(help="The column of sex.")] = None

    cause: Annotated[str | None, Option(help="What the cases are, for lifetime risk: solid, lung, leukaemia.")] = None
    measure: Annotated[str | None, Option(help="mortality or incidence, for lifetime risk.")] = None
    drop_missing: DropMissing = False
    where: Where = None

    def warn_unless_used(self, *used: str) -> None:
        """Warn of options for columns that nothing depends on.

        `used` are the columns that the command had a use for, besides the cases and the person-years.
        """
        if self.where:
            used += parse_expression(self.where).names
        # The edges of a band, such as age_from, count as a use of its variable.
        used_roles = {key(name).removesuffix("_from").removesuffix("_to") for name in used}
        roles = {"age": ["age"], "exposure_age": ["exposure_age"], "dose": ["dose", "dose_unit"], "sex": ["sex_column"]}
        for role, options in roles.items():
            if role not in used_roles:
                unused(f"nothing here depends on {role.replace('_', ' ')}", *options)

    def table(self, path: str, reading: Reading) -> PersonYearTable:
        """Return the person-year table in a file, read with these options."""
        if path in MATRICES and not Path(path).exists():
            raise InputError(
                f"{path} is a matrix of rates, and this command needs cases and person-years. Give a table."
            )
        return as_table(reading.file(path), {"male_code": reading.men(path), **asdict(self)})


@dataclass(frozen=True)
class MatrixFile:
    """A MatrixFile holds the options that say what the file of a matrix does not say itself."""

    per: Per = None
    baseline_matrix: Annotated[
        str | None, Option(help="The unexposed, beside a radiogenic or an exposed matrix; for two files, A,B.")
    ] = None
    mean_dose: Annotated[
        str | None, Option(help="The exposed group's mean dose in Gy, unless a title has it; for two files, A,B.")
    ] = None
    person_years_matrix: PersonYearsMatrix = None
    baseline_person_years: Annotated[
        str | None, Option(help="The same for --baseline-matrix, which then holds the cases of the unexposed.")
    ] = None


@dataclass(frozen=True)
class RatesFile:
    """A RatesFile holds the options that choose reference rates from a file."""

    per: Per = None
    rate_column: Annotated[
        str | None, Option(help="The column of reference rates. Default: rate, or that named as --cases.")
    ] = None
    site: Annotated[str | None, Option(help="The site to take from a file of several; a+b, or all, for a sum.")] = None
    less: Annotated[list[str] | None, Option(help="A site to subtract from it. Repeat for more.")] = None
    match: Annotated[str | None, Option(help="Further columns on which to match the rates, such as grade.")] = None
    century: Annotated[int | None, Option(help="What to add to the rates' two-digit years, as in 1900.")] = None

    def rates(
        self,
        path: str,
        reading: Reading,
        endpoint: str | None = None,
        *,
        main: bool = False,
        beside: str | None = None,
        **meaning: str | None,
    ) -> ReferenceRates:
        """Return the reference rates in a file.

        `beside` is the measure of the table that they will meet, which chooses between cases and deaths.
        """
        male_code = reading.men(path, main=main)
        return read_rates_beside(
            reading.file(path), endpoint, beside, male_code=male_code, **self.keywords(), **meaning
        )

    def keywords(self) -> dict[str, Any]:
        """Return these options as the arguments of `read_rates`."""
        return asdict(self) | {"less": self.less or (), "match": _parse.names(self.match)}


def names_of(*groups: type) -> list[str]:
    """Return the names of all the options in these groups."""
    return [option.name for group in groups for option in fields(group)]
