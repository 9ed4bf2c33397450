"""Sizes past which work is refused at once rather than left to exhaust the machine."""

from radepi._core._errors import InputError

LIMITS = {
    "bytes in a file, packed or unpacked": 2_000_000_000,
    "bytes in a workbook, unpacked": 400_000_000,
    "bytes in a model file": 200_000_000,
    "values in a file": 300_000_000,
    "archives within one another": 3,
    "cells in a table for a paper": 100_000,
    "columns in a file": 5_000,
    "cells in a matrix": 40_000,
    "breaks on one scale": 2_000,
    "cells in a tabulation": 20_000_000,
    "strata": 1_000_000,
    "parameters": 500,
    "characters in an expression": 5_000,
    "operations within one another": 60,
    "doses in a history": 2_000,
    "people with dose histories": 8_000_000,
    "rows in risk sets": 100_000_000,
    "members times cases in one matched set": 20_000_000,
    "rows in a prediction with profile limits": 500,
    "doses in a simulated cohort": 100_000_000,
    "realisations of a dose": 100_000,
    "characters in a script": 500_000,
    "commands in a script": 10_000,
    "conditions within one another": 20,
    "values in a script's variables": 250_000_000,
    "draws": 10_000_000,
    "evaluations of the excess rate in one risk calculation": 50_000_000_000,
    "replicates": 1_000_000,
    "fits in a study": 10_000_000,
    "people in a simulated cohort": 5_000_000,
}


def check_limit(what: str, count: float, remedy: str, where: str = "") -> None:
    """Refuse a `count` that is above the limit for `what`. `where` names the file or the option that has it."""
    if count > LIMITS[what]:
        place = f"{where}: " if where else ""
        raise InputError(f"{place}too many {what}: {count:,.0f}, and the limit is {LIMITS[what]:,}. {remedy}")
