"""Read the two files of a standardisation: the study, which holds counts or rates, and the standard."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

from radepi._core import InputError, argument, no_effect, quietly, recorded, with_code
from radepi._files import File
from radepi.datasets._bundled._catalogue import STANDARDS, load_standard
from radepi.datasets._rates import ReferenceRates
from radepi.datasets._readers._as_data import TableOptions, as_table
from radepi.datasets._readers._rates._read_rates import read_rates
from radepi.datasets._readers._recognise import column_checker, endpoint_column, has_cases_and_deaths, has_column
from radepi.datasets._table import PersonYearTable

_OF_RATES_TOO = ("sex", "male_code", "cause", "measure")  # the arguments for a table that apply to rates as well


def read_rates_beside(file: File, endpoint: str | None, measure_wanted: str | None, **options: Any) -> ReferenceRates:
    """Return the rates in a file that suit a table, whose column of cases is `endpoint`.

    `measure_wanted` is the table's measure. It chooses between the cases and the deaths of a file that has both.
    """
    if measure_wanted and has_cases_and_deaths(file):
        options["measure"] = measure_wanted
    if options.get("rate_column") is None and endpoint:
        options["rate_column"] = endpoint_column(file, endpoint)
    return read_rates(file, **options)


@recorded
def read_study_and_standard(
    study: str | Path | File,
    standard: str | Path | File | None = None,
    *,
    per: float | None = None,
    rate_column: str | None = None,
    site: str | None = None,
    less: Sequence[str] = (),
    match: Sequence[str] = (),
    century: int | None = None,
    standard_male_code: str | int | None = None,
    **reading: Unpack[TableOptions],
) -> tuple[PersonYearTable | ReferenceRates, ReferenceRates | None]:
    """Read a study and a standard population, for `standardise` or `standardise_by`.

    The study is read as counts if it has them, since only counts give an interval. It is read as rates if it has
    none, if its cases have nothing to be divided by, or if sites are added or subtracted.
    Naming ``cases`` forces counts.

    Parameters
    ----------
    study
        A file of cases and person-years, or of rates by age.
    standard
        A name for `load_standard`, or a file.
    per, rate_column, site, less, match, century
        As for `read_rates`. Each applies to whichever of the files has a use for it. If the study is rates, `match`
        and `century` apply to it alone.
    standard_male_code
        The code for men in the standard, where its sex is a number.
    **reading
        ``sex``, ``male_code``, ``cause`` and ``measure``. For counts, also ``ages`` and the other selections, and any
        arguments of `read_table`.

    Returns
    -------
    tuple
        The study, as a table or as rates; and the standard, or None if none was given.
    """
    given = {"per": per, "rate_column": rate_column, "site": site, "less": less, "match": match, "century": century}
    of_rates = {name: value for name, value in given.items() if value not in (None, (), [])}
    of_table = {name: value for name, value in reading.items() if value is not None and value is not False}
    study_file = _as_file(study)
    is_bundled = isinstance(standard, str) and standard in STANDARDS and not Path(standard).is_file()
    standard_file = None if standard is None or is_bundled else _as_file(standard)

    data: PersonYearTable | ReferenceRates
    if _is_read_as_counts(study_file, of_table, of_rates):
        if site and "cause" not in of_table and has_column(study_file, "site"):
            # The site picks the study's rows. It is left for the standard only if that has sites too.
            of_table["cause"] = site
            if standard_file is None or not has_column(standard_file, "site"):
                del of_rates["site"]
        data = as_table(study_file, of_table)
        if is_bundled:
            _warn_of_no_effect(of_rates, f"{study_file} is read as counts, and {standard} is bundled")
    else:
        data = _study_rates(study_file, of_table, of_rates)
        if standard_file is not None:
            of_rates = _shared_with_standard(standard_file, of_rates)

    if is_bundled:
        return data, load_standard(str(standard))
    if standard_file is None:
        return data, None
    endpoint, measure = reading.get("cases"), data.provenance.measure
    return data, read_rates_beside(standard_file, endpoint, measure, male_code=standard_male_code, **of_rates)


def _as_file(source: str | Path | File) -> File:
    return source if isinstance(source, File) else File(source)


def _warn_of_no_effect(options: Mapping[str, object], why: str) -> None:
    for name in options:
        no_effect(argument(name), why)


def _is_read_as_counts(file: File, of_table: Mapping[str, Any], of_rates: Mapping[str, Any]) -> bool:
    """Return whether the study has counts that can be used as they are."""
    has = column_checker(file)
    if "cases" in of_table:
        return True
    # Cases beside rates, with nothing to divide them by, only describe those rates.
    has_counts = has("cases") and (has("population") or has("person_years") or not has("rate"))
    return has_counts and not _combines_sites(file, of_table.get("male_code"), of_rates)


def _combines_sites(file: File, male_code: str | int | None, of_rates: Mapping[str, Any]) -> bool:
    """Return whether sites are added or subtracted. They share their population, so that must be done on rates."""
    site = of_rates.get("site", "")
    if "less" in of_rates or "+" in site:
        return True
    if site == "all":
        with quietly(), suppress(InputError):  # "all" may also be the file's own label
            rates = read_rates(file, male_code=male_code, **of_rates)
            return bool(with_code(rates.notes, "sites-summed"))
    return False


def _study_rates(file: File, of_table: Mapping[str, Any], of_rates: Mapping[str, Any]) -> ReferenceRates:
    """Read the study as rates, with a warning for each argument that only counts have a use for."""
    rates = read_rates(
        file,
        male_code=of_table.get("male_code"),
        cause=of_table.get("cause"),
        measure=of_table.get("measure"),
        **of_rates,
    )
    rates = rates.select(sex=of_table.get("sex"))
    idle = {name: value for name, value in of_table.items() if name not in _OF_RATES_TOO}
    _warn_of_no_effect(idle, f"{file} holds rates and no counts")
    return rates


def _shared_with_standard(standard: File, of_rates: Mapping[str, Any]) -> dict[str, Any]:
    """Return those arguments of the study's rates that apply to the standard too, as it has their column."""
    has = column_checker(standard)
    shared = {name: value for name, value in of_rates.items() if name not in ("match", "century")}
    if "site" in shared and not has("site"):
        del shared["site"]
        shared.pop("less", None)
    if "rate_column" in shared and not has(shared["rate_column"]):
        del shared["rate_column"]
    if not has(shared.get("rate_column", "rate")):
        shared.pop("per", None)
    return shared
