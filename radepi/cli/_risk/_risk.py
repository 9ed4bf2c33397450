"""radepi risk"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from radepi import datasets
from radepi._core import InputError, Note, choose, quietly, table_file, warn, with_code, within
from radepi._files import is_number, parse_number
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import is_given, unused
from radepi.cli._print import figure_file
from radepi.cli._reading import Reading
from radepi.datasets import gray_per
from radepi.models import Transfer, usual_name
from radepi.risk import (
    Assumptions,
    Exposure,
    LifetimeRisk,
    as_model,
    batch_risk,
    covariates_of,
    dose_unit_of,
    lifetime_risk,
    make_sites,
)


@dataclass(frozen=True)
class Assumed:
    latency: Annotated[
        float, Option(help="Years before the excess begins. A model's own lag replaces the default.")
    ] = 5
    sigmoid: Annotated[float, Option(help="Logistic width of the onset in years; 0 is a step.")] = 0
    plateau: Annotated[float | None, Option(help="Years that the excess lasts, from the end of the latency.")] = None
    ddref: Annotated[float, Option(help="Divides the excess.")] = 1
    max_age: Annotated[float | None, Option(help="The last age. Default: the end of life.")] = None
    err_weight: Annotated[float | None, Option(help="The ERR's weight in a mix with an EAR.")] = None
    cause: Annotated[str | None, Option(help="The population's rates that the model acts on, if it does not say.")] = (
        None
    )
    measure: Annotated[str | None, Option(help="mortality or incidence, if the model does not say.")] = None
    baseline_model: Annotated[
        list[str] | None, Option(help="A baseline fit to stand in for missing rates; one for each sex.")
    ] = None
    covariate: Annotated[list[str] | None, Option(help="NAME=VALUE for a model's other modifiers and exposures.")] = (
        None
    )
    open_band: Annotated[str, Option(help="The death rate in the last band of age: constant or rising.")] = "constant"
    dose_column: Annotated[str | None, Option(help="In a model of several exposures, the one that the dose is.")] = None

    def keywords(self) -> dict[str, Any]:
        """What was not typed is left to the library, which knows the models."""
        own = {name: value for name, value in vars(self).items() if is_given(name)}
        own = {name: value for name, value in own.items() if name not in ("baseline_model", "covariate")}
        baselines = [_load.load_model(name) for name in self.baseline_model or ()]
        baseline = _by_sex(baselines) if len(baselines) > 1 else next(iter(baselines), None)
        covariates = {
            name: parse_number(text, ".") if is_number(text) else text
            for name, text in _parse.pairs(self.covariate, "--covariate").items()
        }
        return {**own, "baseline": baseline, "covariates": covariates}


def _by_sex(models: list[Any]) -> dict[str, Any]:
    found = {getattr(model, "sex", None): model for model in models}
    if None in found or len(found) < len(models):
        raise InputError("two models for one cause must be one for men and one for women.")
    return found  # type: ignore[return-value]


def _models(names: list[str], mix: str | None) -> Any:
    models = [as_model(_load.load_model(name)) for name in names]
    if mix:
        halves: dict[Any, Any] = {
            getattr(half, "scale", None): half for half in (*models, as_model(_load.load_model(mix)))
        }
        if len(models) > 1 or set(halves) != {"err", "ear"}:
            raise InputError("--mix needs one ERR model and one EAR model.")
        return Transfer(halves["err"], halves["ear"])
    if len(models) == 2 and len({usual_name(each.provenance.cause or "") for each in models}) == 1:
        return _by_sex(models)
    return models


def _distribution(text: str) -> Any:
    from scipy import stats

    kind, _, rest = text.partition(":")
    count = {"lognormal": 2, "uniform": 2, "triangular": 3}
    values = _parse.numbers(rest, "--uncertain", count[choose("distribution", kind, count)])
    if kind == "lognormal":
        median, spread = values
        sigma = math.log(within("the geometric SD", spread, 1, strict=True))
        return stats.lognorm(sigma, scale=within("the median", median, 0, strict=True))
    low, *mode, high = values
    width = within("the upper end", high, within("the lower end", low), strict=True) - low
    if kind == "uniform":
        return stats.uniform(low, width)
    return stats.triang((within("the mode", mode[0], low, high) - low) / width, low, width)


def _scenario(dose: float | None, dose_rate: float | None, ages: str, unit: str | None, own: str) -> dict[str, Any]:
    """`own` is the unit that the model takes."""
    if own != "Gy" and unit and unit.casefold() != own.casefold():
        raise InputError(f"the model takes doses in {own}, which {unit} cannot be turned into. Drop --dose-unit.")
    gray = gray_per(unit or "Gy") if own == "Gy" else 1
    if dose_rate is not None:
        return {"exposure": Exposure.chronic(gray * dose_rate, *_parse.span(ages, "--exposure-age"), own)}
    parse = _parse.span if ":" in ages else _parse.number
    return {"dose": gray * (dose or 0), "exposure_age": parse(ages, "--exposure-age")}


@quietly()  # their other doses and ages are not the user's
def _figures(result: LifetimeRisk, label: str, call: dict[str, Any]) -> dict[str, Any]:
    """`call` holds the arguments that gave the result."""
    from radepi import report

    figures = {} if isinstance(call.get("exposure_age"), tuple) else {"survival": report.plot_survival(result)}
    if "dose" in call:
        model, dose, exposure_age = (call.pop(name) for name in ("model", "dose", "exposure_age"))
        figures["risk-by-dose"] = report.plot_risk_by_dose(
            model, exposure_age=exposure_age, highest=3.0 if result.dose_unit == "Gy" else 2 * dose or 1, **call
        )
        ages = [age for age in range(5, 80, 10) if age < call.get("max_age", 80)]
        del call["draws"], call["weights"]
        figures["risk-by-age"] = report.plot_risk_by_age({label: model}, dose=dose, ages=ages, **call)
    return figures


def risk(
    *,
    model: Annotated[
        list[str],
        Option(help="A model file or name. Repeat for each sex, or for several sites under whole-body exposure."),
    ],
    population: o.PopulationName,
    sex: Annotated[str | None, Option(help="male, female or both.")] = None,
    dose: Annotated[float | None, Option(help="One acute dose, in Gy or the model's own unit.")] = None,
    exposure_age: Annotated[
        str | None, Option(help="An age; or a range such as 18:65, to average over or for --dose-rate.")
    ] = None,
    dose_rate: Annotated[float | None, Option(help="Gy a year, throughout the range in --exposure-age.")] = None,
    history: Annotated[str | None, Option(help="A file of one person's doses: exposure_age, dose.")] = None,
    people: Annotated[
        str | None, Option(help="A file of people, for a row each: sex, exposure_age, dose, and any id.")
    ] = None,
    dose_unit: o.DoseUnit = None,
    mix: Annotated[str | None, Option(help="An EAR model to mix with the ERR model, or the reverse.")] = None,
    weights: Annotated[str | None, Option(help="For averages: population or life-table.")] = None,
    uncertain: Annotated[
        list[str] | None,
        Option(
            help="dose (a factor), ddref or err_weight, as =lognormal:MEDIAN,GSD or =uniform:LOW,HIGH or "
            "=triangular:LOW,MODE,HIGH."
        ),
    ] = None,
    draws: Annotated[int, Option(help="Monte Carlo draws for the intervals; 0 gives none.")] = 10_000,
    seed: o.Seed = 0,
    level: o.Level = 0.95,
    per: o.Per = None,
    year: o.Year = None,
    curves: Annotated[Path | None, Option(help="Write survival and rates by age to this CSV file.")] = None,
    plots: Annotated[
        Path | None, Option(help="A folder for the figures of survival, and of risk by dose and by age.")
    ] = None,
    assumed: Assumed,
    reading: Reading,
) -> Outcome:
    """Give lifetime risk: baseline, LAR, REID, ELR and loss of life expectancy."""
    models, where, options = (
        _models(model, mix),
        _load.load_population(population, reading, per, year, main=not people),
        assumed.keywords(),
    )
    if sum(given is not None for given in (dose, dose_rate, history, people)) != 1 or (exposure_age is None) != bool(
        history or people
    ):
        raise InputError("give --dose or --dose-rate with --exposure-age, or else --history or --people alone.")
    sites = make_sites(models, (), Assumptions(dose_column=assumed.dose_column, covariates=options["covariates"]))
    unit = dose_unit_of(sites)
    other = None if unit == "Gy" else sites[0].models()[0].exposure
    if people:
        if sex or uncertain or curves or plots or weights:
            raise InputError(
                "--people gives point estimates for each row's own sex. Drop --sex, --weights, --uncertain and "
                "the figures."
            )
        unused("--people gives no intervals", "draws", "seed", "level")
        rows = datasets.read_people(
            reading.file(people),
            dose_unit=dose_unit,
            male_code=reading.men(people),
            covariates=covariates_of(sites),
            exposure=other,
        )
        return Outcome(batch_risk(models, where, rows, **options))
    if sex is None:
        raise InputError("give --sex male, female or both.")
    call = {"model": models, "population": where, "sex": sex, "weights": weights, **options}
    remarks: list[Note] = []
    if history:
        rows = datasets.read_history(reading.file(history), dose_unit=dose_unit, exposure=other)
        if rows.attrs.get("sex") and sex == "both":
            warn("sexes-pooled", f"{history} is the history of a {rows.attrs['sex']}, but both sexes are averaged.")
        elif rows.attrs.get("sex") not in (None, sex):
            raise InputError(f"{history} is the history of a {rows.attrs['sex']}. Give --sex {rows.attrs['sex']}.")
        call["exposure"], remarks = Exposure.history(rows["exposure_age"], rows["dose"], unit), rows.attrs["notes"]
    else:
        call |= _scenario(dose, dose_rate, exposure_age or "", dose_unit, unit)
    distributions = {name: _distribution(text) for name, text in _parse.pairs(uncertain, "--uncertain").items()}
    call |= {"uncertain": distributions, "draws": draws, "seed": seed, "level": level}
    result = lifetime_risk(**call)
    if with_code(result.notes, "profile-limits"):
        unused("the limits are the likelihood's own, and nothing is drawn at random", "draws", "seed")
    if result.lar.low is None:
        unused(
            "there are no intervals", "seed", "level", *(["draws"] if with_code(result.notes, "no-intervals") else [])
        )
    outcome = Outcome(result, table_file(curves, result.curves()) if curves else {}, notes=remarks)
    if plots:
        if not (figures := _figures(result, " + ".join(Path(name).name for name in model), call)):
            unused("there is no figure of this scenario", "plots")
        for name, figure in figures.items():
            outcome.files |= figure_file(plots / f"{name}.png", figure)
    return outcome
