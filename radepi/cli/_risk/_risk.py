"""The command ``radepi risk`` gives the lifetime risk of one person, or of each of many."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from radepi import datasets
from radepi._core import InputError, Table, quietly, table_file
from radepi.cli._command import Outcome
from radepi.cli._given import is_given, unused
from radepi.cli._print import figure_file, page_file
from radepi.cli._reading import Reading
from radepi.cli._risk._assumptions import AssumptionFlags
from radepi.cli._risk._models import load_models
from radepi.cli._risk._scenario import ExposureFlags, exposure_in_other_unit, sites_of, unused_draws
from radepi.risk import LifetimeRisk, batch_risk, covariates_of, lifetime_risk

_HIGHEST_PLOTTED_DOSE = 3.0  # Gy


@quietly()  # their other doses and ages are not the user's
def _figures(result: LifetimeRisk, label: str, call: dict[str, Any]) -> dict[str, Any]:
    """Return the figures that this scenario has, by the names of their files. `call` gave the result."""
    from radepi import report

    figures = {}
    if result.has_curves:
        figures["survival"] = report.plot_survival(result)
    if len(result.sites) > 1:
        figures["sites"] = report.plot_sites(result)
    is_one_acute_dose = isinstance(call.get("dose"), float)
    if not is_one_acute_dose:
        return figures

    # These figures are of the LAR alone, and each varies the dose or the age at exposure.
    options = {name: value for name, value in call.items() if name not in ("present_age", "diagnosis_age", "rads_age")}
    model = options.pop("model")
    dose = options.pop("dose")
    exposure_age = options.pop("exposure_age")
    # No range is usual for another unit, so there the figure goes to twice the dose.
    highest = _HIGHEST_PLOTTED_DOSE if result.dose_unit == "Gy" else (2 * dose or 1)
    figures["risk-by-dose"] = report.plot_risk_by_dose(model, exposure_age=exposure_age, highest=highest, **options)
    ages = [age for age in range(5, 80, 10) if age < options.get("max_age", 80)]
    del options["draws"], options["weights"]
    figures["risk-by-age"] = report.plot_risk_by_age({label: model}, dose=dose, ages=ages, **options)
    return figures


def _figure_files(folder: Path, figures: dict[str, Any], sources: Table | None) -> dict[Path, str | bytes]:
    """Return the files of the figures, and of the sources of uncertainty if those were asked for."""
    from radepi import report

    if sources is not None:
        figures = figures | {"sources": report.plot_sources(sources)}
    if not figures:
        unused("there is no figure of this scenario", "plots")
    files: dict[Path, str | bytes] = {}
    for name, figure in figures.items():
        files |= figure_file(folder / f"{name}.png", figure)
    return files


def _of_people(path: str, call: dict[str, Any], scenario: ExposureFlags, reading: Reading) -> Outcome:
    """Return the risks of the people in a file. `call` has the models, the population and the assumptions."""
    if any(is_given(name) for name in ("sex", "weights", "curves", "plots", "report", "sources")):
        raise InputError(
            "--people gives a row for each person, of their own sex. Drop --sex, --weights, --sources and the figures."
        )
    sites = sites_of(call["model"], call)
    asked = scenario.asked()
    if is_given("draws"):
        asked["group_draws"] = scenario.draws
    else:
        asked["draws"] = 0  # the group gets an interval, but not each person
    rows = datasets.read_people(
        reading.file(path),
        dose_unit=scenario.dose_unit,
        male_code=reading.men(path),
        covariates=covariates_of(sites),
        exposure=exposure_in_other_unit(sites),
        birth_year=scenario.birth_year,
        date_order=scenario.date_order,
    )
    result = batch_risk(people=rows, **call, **asked)
    if not asked["draws"] and (is_given("seed") or is_given("level")):
        # Only the group's interval is left to use these.
        if result.group.excess.level is None:
            unused("there are no intervals", "seed", "level")
        elif result.group.excess.method == "profile":
            unused("the limits are the likelihood's own, and nothing is drawn at random", "seed")
    return Outcome(result)


def risk(
    *,
    model: Annotated[
        list[str],
        Option(
            help="A model file or name, or a family such as beir7-incidence. Repeat for each sex, for several sites, "
            "or to replace a family's site."
        ),
    ],
    mix: Annotated[str | None, Option(help="An EAR model to mix with the ERR model, or the reverse.")] = None,
    people: Annotated[
        str | None, Option(help="A file of many people's doses, as --history with sex and any id.")
    ] = None,
    sources: Annotated[bool, Option("--sources", help="Add each source's share of the uncertainty.")] = False,
    curves: Annotated[Path | None, Option(help="Write survival and rates by age to this CSV file.")] = None,
    plots: Annotated[
        Path | None, Option(help="A folder for the figures of survival, and of risk by site, by dose and by age.")
    ] = None,
    report: Annotated[Path | None, Option(help="Write a self-contained page to this .html file.")] = None,
    scenario: ExposureFlags,
    assumed: AssumptionFlags,
    reading: Reading,
) -> Outcome:
    """Give lifetime risk: baseline, LAR, REID, ELR and loss of life expectancy."""
    call: dict[str, Any] = {
        "model": load_models(model, mix),
        "population": scenario.load_population(reading, main=not people),
    }
    call |= assumed.keywords()
    scenario.check(people)
    if people:
        return _of_people(people, call, scenario, reading)

    person, remarks = scenario.of_one_person(sites_of(call["model"], call), reading)
    call |= person
    result = lifetime_risk(**call)
    unused_draws([result])

    outcome = Outcome(result, notes=remarks)
    if curves:
        outcome.files |= table_file(curves, result.curves())
    shares = None
    if sources:
        shares = result.sources()
        outcome.extras["sources"] = shares
    if report:
        outcome.files |= page_file(report, result, remarks)
    if plots:
        label = " + ".join(Path(name).name for name in model)
        outcome.files |= _figure_files(plots, _figures(result, label, call), shares)
    return outcome
