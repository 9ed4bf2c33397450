"""The command ``radepi approximate`` sets Vaeth and Pierce's approximations beside the exact values."""

from collections.abc import Mapping
from typing import Annotated

from typer import Option

from radepi import risk
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._reading import Reading


def _cause_and_err(pairs: Mapping[str, str]) -> tuple[str, float] | None:
    """Return the second site's cause and its ERR, if one was given."""
    if not pairs:
        return None
    cause, text = next(iter(pairs.items()))
    return cause, _parse.number(text, "--second-site")


def approximate(
    *,
    population: o.PopulationName,
    sex: Annotated[str, Option(help="male or female.")],
    exposure_age: Annotated[float, Option(help="The age at exposure.")],
    err: Annotated[float, Option(help="The excess relative risk, constant for life.")],
    cause: Annotated[str, Option(help="The population's rates that it multiplies.")] = "solid",
    measure: Annotated[str, Option(help="mortality or incidence.")] = "mortality",
    latency: Annotated[float, Option(help="Years before the excess begins.")] = 0,
    plateau: Annotated[float | None, Option(help="Add the rule for an excess that lasts this many years.")] = None,
    second_site: Annotated[str | None, Option(help="CAUSE=ERR: add eqs. 16-19 for whole-body exposure.")] = None,
    err_per_year: Annotated[
        float | None, Option(help="Add lifelong exposure that raises the ERR by this much a year.")
    ] = None,
    per: o.Per = None,
    year: o.Year = None,
    reading: Reading,
) -> Outcome:
    """Show Vaeth and Pierce's approximations beside the exact excess lifetime risk."""
    second = _parse.pairs([second_site] if second_site else [], "--second-site")
    result = risk.vaeth_pierce(
        _load.load_population(population, reading, per, year),
        sex=sex,
        exposure_age=exposure_age,
        err=err,
        cause=cause,
        measure=measure,
        latency=latency,
        plateau=plateau,
        second_site=_cause_and_err(second),
        err_per_year=err_per_year,
    )
    return Outcome(result)
