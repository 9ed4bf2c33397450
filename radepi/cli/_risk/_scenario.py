"""The options that say who is exposed, to what, and what is asked of the risk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from radepi import datasets
from radepi._core import InputError, Note, offered, warn, with_code
from radepi.cli import _load, _options as o, _parse
from radepi.cli._given import unused
from radepi.cli._reading import Reading
from radepi.cli._risk._assumptions import by_name
from radepi.models import WHOLE_BODY, Spread, amount_and_unit, given_dose_unit
from radepi.risk import CalculationRules, Exposure, LifetimeRisk, Site, dose_unit_of, make_sites


def _distribution(text: str) -> Spread:
    """Return the distribution that is typed as in ``lognormal:1,1.3``."""
    kind, _, values = text.partition(":")
    return Spread(kind, tuple(_parse.numbers(values, "--uncertain")))


def _in_unit(item: str, flag: str, flag_unit: str | None, model_unit: str) -> str:
    """Return a typed dose or rate as a text in the model's unit, or in that per year.

    The item may have an organ and a unit of its own, as in ``lung=10mSv``. `flag_unit` is that of ``--dose-unit``.
    """
    organ, equals, text = item.rpartition("=")
    number, item_unit = amount_and_unit(text)
    if model_unit == "Gy":
        return f"{organ}{equals}{_in_gray(item, flag, number, item_unit, flag_unit)!r}"
    if item_unit and item_unit.casefold() != model_unit.casefold():
        raise InputError(
            f"the model takes doses in {model_unit}, which {item_unit} cannot be turned into. Give the number alone."
        )
    return f"{organ}{equals}{number}"


def _in_gray(item: str, flag: str, number: str, item_unit: str | None, flag_unit: str | None) -> float:
    """Return the number of an item in Gy, or in Gy a year."""
    unit = given_dose_unit(item_unit or flag_unit or "Gy")
    if item_unit and flag_unit and given_dose_unit(flag_unit).gray != unit.gray:
        raise InputError(f"{flag} {item} contradicts --dose-unit {flag_unit}. Drop one of the two units.")
    if unit.years and flag == "--dose":
        raise InputError(
            f"{item_unit or flag_unit} is a rate. Give it with --dose-rate, and its ages as in --exposure-age 20:60."
        )
    return _parse.number(number, flag) * unit.gray / (unit.years or 1)


def _by_organ(items: Sequence[str], flag: str) -> float | dict[str, float]:
    """Return one amount for the whole body, or an amount for each organ."""
    bare, named = by_name(items, flag)
    if bare is not None and named:
        raise InputError(
            f"{flag} is given both alone and by organ. Name each organ; whole_body=VALUE adds to them all."
        )
    return named if bare is None else bare


def _chronic_at_one_age(amounts: float | Mapping[str, float], age: str, unit: str) -> Exposure:
    """Return the exposure to doses that came at a low rate, but that all count from one age."""
    if ":" in age:
        raise InputError("--chronic is for a dose at one age. For one that is spread over a range, give --dose-rate.")
    by_organ = amounts if isinstance(amounts, Mapping) else {WHOLE_BODY: amounts}
    ages = [_parse.number(age, "--exposure-age")] * len(by_organ)
    return Exposure.history(ages, list(by_organ.values()), unit, organs=list(by_organ), chronic=True)


@dataclass(frozen=True)
class ExposureFlags:
    """ExposureFlags holds the flags of the population, the person, the doses and the intervals."""

    population: o.PopulationName
    cancer_rates: Annotated[
        str | None, Option(help="Another population, to lend a life table its rates of cancer: us-2000-2005.")
    ] = None
    sex: Annotated[str | None, Option(help="male, female or both.")] = None
    dose: Annotated[
        list[str] | None,
        Option(help="One dose, in Gy or the model's own unit, or as in 10mSv; or ORGAN=DOSE, repeated."),
    ] = None
    exposure_age: Annotated[
        str | None, Option(help="An age; or a range such as 18:65, to average over or for --dose-rate.")
    ] = None
    chronic: Annotated[bool, Option("--chronic", help="The --dose came at a low rate. Default: acute.")] = False
    dose_rate: Annotated[
        list[str] | None, Option(help="Gy a year, throughout the range in --exposure-age; or ORGAN=RATE.")
    ] = None
    history: Annotated[
        str | None, Option(help="A file of one person's doses: exposure_age or year, dose, any organ.")
    ] = None
    birth_year: Annotated[float | None, Option(help="For a file with calendar years.")] = None
    date_order: Annotated[str | None, Option(help="dmy or mdy, where 01/02/2003 could be either.")] = None
    dose_unit: o.DoseUnit = None
    present_age: Annotated[float | None, Option(help="Add the future risk of someone alive at this age.")] = None
    diagnosis_age: Annotated[float | None, Option(help="Add the assigned share of a case at this age.")] = None
    rads_age: Annotated[float | None, Option(help="Add the radiation-attributed decrease of survival to this age.")] = (
        None
    )
    weights: Annotated[str | None, Option(help="For averages: population or life-table.")] = None
    uncertain: Annotated[
        list[str] | None,
        Option(
            help="dose (a factor), ddref, err_weight, or as lung.ddref; as =lognormal:MEDIAN,GSD or =normal:MEAN,SD or "
            "=uniform:LOW,HIGH or =triangular:LOW,MODE,HIGH; or log-uniform, log-triangular or bernoulli."
        ),
    ] = None
    draws: Annotated[int, Option(help="Monte Carlo draws for the intervals; 0 gives none.")] = 10_000
    seed: o.Seed = 0
    level: o.Level = 0.95
    per: o.Per = None
    year: o.Year = None

    def check(self, people: str | None = None) -> None:
        """Refuse any but one way of giving the doses, and warn of the flags that this way does not use."""
        ways = [way for way in (self.dose, self.dose_rate, self.history, people) if way]
        is_from_file = bool(self.history or people)
        has_age = self.exposure_age is not None
        # Typed doses need an age, and a file has its own.
        if len(ways) != 1 or has_age == is_from_file:
            files = "--history or --people" if offered("people") else "--history"
            raise InputError(f"give --dose or --dose-rate with --exposure-age, or else {files} alone.")
        if not self.dose:
            unused('a dose rate is chronic already, and a file says so in a column "rate"', "chronic")
        if not is_from_file:
            unused("there is no file of doses", "birth_year", "date_order")

    def asked(self) -> dict[str, Any]:
        """Return the arguments that the calculations for one person and for many share."""
        uncertain = {name: _distribution(text) for name, text in _parse.pairs(self.uncertain, "--uncertain").items()}
        return {
            "present_age": self.present_age,
            "diagnosis_age": self.diagnosis_age,
            "rads_age": self.rads_age,
            "draws": self.draws,
            "seed": self.seed,
            "level": self.level,
            "uncertain": uncertain,
        }

    def load_population(self, reading: Reading, *, main: bool = True) -> datasets.Population:
        """Return the population, with any rates of cancer that it borrows from another."""
        population = _load.load_population(self.population, reading, self.per, self.year, main=main)
        if self.cancer_rates is None:
            return population
        return population.with_causes_of(_load.load_population(self.cancer_rates, reading, main=False))

    def of_one_person(self, sites: Sequence[Site], reading: Reading) -> tuple[dict[str, Any], list[Note]]:
        """Return the arguments of `lifetime_risk` that describe the person and the doses, and any history's notes."""
        if self.sex is None:
            raise InputError("give --sex male, female or both.")
        call = self.asked() | {"sex": self.sex, "weights": self.weights}
        unit = dose_unit_of(sites)
        if not self.history:
            return call | self._typed_exposure(unit), []
        rows = datasets.read_history(
            reading.file(self.history),
            dose_unit=self.dose_unit,
            exposure=exposure_in_other_unit(sites),
            birth_year=self.birth_year,
            date_order=self.date_order,
        )
        self._check_sex_of_history(rows.attrs.get("sex"))
        return call | {"exposure": Exposure.from_rows(rows, unit)}, rows.attrs["notes"]

    def _check_sex_of_history(self, sex: str | None) -> None:
        """Compare the sex that a history states, if it states any, with the one that was typed."""
        if sex and self.sex == "both":
            warn("sexes-pooled", f"{self.history} is the history of a {sex}, but both sexes are averaged.")
        elif sex not in (None, self.sex):
            raise InputError(f"{self.history} is the history of a {sex}. Give --sex {sex}.")

    def _typed_exposure(self, unit: str) -> dict[str, Any]:
        """Return the arguments for a dose or a dose rate that was typed. `unit` is the one that the model takes."""
        amounts = self._typed_amounts(unit)
        ages = self.exposure_age or ""
        if self.dose_rate:
            start, end = _parse.span(ages, "--exposure-age")
            return {"exposure": Exposure.chronic(amounts, start, end, unit)}
        if self.chronic:
            return {"exposure": _chronic_at_one_age(amounts, ages, unit)}
        if ":" in ages:
            return {"dose": amounts, "exposure_age": _parse.span(ages, "--exposure-age")}
        return {"dose": amounts, "exposure_age": _parse.number(ages, "--exposure-age")}

    def _typed_amounts(self, unit: str) -> float | dict[str, float]:
        """Return the typed doses or dose rates in the model's unit."""
        if unit != "Gy" and self.dose_unit and self.dose_unit.casefold() != unit.casefold():
            raise InputError(
                f"the model takes doses in {unit}, which {self.dose_unit} cannot be turned into. Drop --dose-unit."
            )
        flag = "--dose-rate" if self.dose_rate else "--dose"
        items = self.dose_rate or self.dose or ()
        return _by_organ([_in_unit(item, flag, self.dose_unit, unit) for item in items], flag)


def sites_of(models: Sequence[Any], options: Mapping[str, Any]) -> list[Site]:
    """Return the models' sites, under only the options that decide what the models need from a file."""
    names = ("dose_column", "cause", "measure", "covariates")
    return make_sites(models, (), CalculationRules(**{name: options[name] for name in names if name in options}))


def exposure_in_other_unit(sites: Sequence[Site]) -> str | None:
    """Return the name of the models' exposure if it is not in Gy, and otherwise None."""
    return None if dose_unit_of(sites) == "Gy" else sites[0].models()[0].exposure


def unused_draws(results: Sequence[LifetimeRisk]) -> None:
    """Warn of the flags of the intervals that none of these results has used."""
    if all(with_code(result.notes, "profile-limits") for result in results):
        unused("the limits are the likelihood's own, and nothing is drawn at random", "draws", "seed")
    if all(result.lar.level is None for result in results):
        flags = ["seed", "level"]
        # Without this note it was --draws 0 that turned the intervals off, and so that flag took effect.
        if all(with_code(result.notes, "no-intervals") for result in results):
            flags.append("draws")
        unused("there are no intervals", *flags)
