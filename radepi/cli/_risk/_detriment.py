"""The command ``radepi detriment`` calculates ICRP 103's nominal risks and detriment."""

from typing import Annotated

from typer import Option

from radepi import risk
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._print import figure_file
from radepi.cli._reading import Reading
from radepi.risk import DetrimentOptions


def detriment(
    *,
    workers: Annotated[bool, Option("--workers", help="Exposure at 18 to 65 rather than 0 to 85.")] = False,
    population: o.PopulationName = "icrp-composite",
    sex: Annotated[str, Option(help="male, female or both.")] = "both",
    ages: Annotated[str | None, Option(help="Ages at exposure, as in 0:85.")] = None,
    ddref: Annotated[float, Option(help="For all sites but leukaemia.")] = 2,
    err_weight: Annotated[float | None, Option(help="At every site with both models. Default: 0.5; lung 0.3.")] = None,
    latency: Annotated[float, Option(help="Years before the excess begins.")] = 5,
    dose: Annotated[float, Option(help="The dose in Gy at which risk per Sv is calculated.")] = 0.1,
    risk_measure: Annotated[str, Option(help="reic, lar or elr.")] = "reic",
    max_age: Annotated[float, Option(help="The end of follow-up.")] = 90,
    lethality: Annotated[float | None, Option(help="One k for all sites.")] = None,
    q_min: Annotated[float | None, Option(help="One q_min for all sites.")] = None,
    life_lost: Annotated[float | None, Option(help="One l for all sites.")] = None,
    model: Annotated[
        list[str] | None, Option(help="SITE=MODEL replaces a site's model; SITE.err=MODEL or SITE.ear=MODEL one half.")
    ] = None,
    sensitivity: Annotated[bool, Option("--sensitivity", help="Also change each assumption on its own.")] = False,
    plot: o.Plot = None,
    per: o.Per = None,
    year: o.Year = None,
    reading: Reading,
) -> Outcome:
    """Calculate ICRP 103's nominal risks and detriment, beside ICRP's own figures.

    --plot draws the sensitivity analysis.
    """
    options = DetrimentOptions(
        workers=workers,
        population=_load.load_population(population, reading, per, year),
        sex=sex,
        ages=_parse.optional_span(ages, "--ages"),
        ddref=ddref,
        err_weight=err_weight,
        latency=latency,
        dose=dose,
        risk_measure=risk_measure.casefold(),
        max_age=max_age,
        lethality=lethality,
        q_min=q_min,
        life_lost=life_lost,
        models={site: _load.load_model(name) for site, name in _parse.pairs(model, "--model").items()},
    )
    outcome = Outcome(risk.detriment(**options))
    if sensitivity or plot:
        table = risk.detriment_sensitivity(**options)
        outcome.extras["sensitivity"] = table
        if plot:
            from radepi import report

            outcome.files |= figure_file(plot, report.plot_sensitivity(table))
    return outcome
