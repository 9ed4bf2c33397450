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
    kind, _, values = text.partition(":")
    return Spread(kind, tuple(_parse.numbers(values, "--uncertain")))


def _in_unit(item: str, flag: str, given: str | None, wanted: str) -> str:
    """Return a typed dose or rate in the `wanted` unit, or in that per year. It may have its own, as in lung=10mSv."""
    organ, equals, text = item.rpartition("=")
    number, own = amount_and_unit(text)
    if wanted != "Gy":
        if own and own.casefold() != wanted.casefold():
            raise InputError(
                f"the model takes doses in {wanted}, which {own} cannot be turned into. Give the number alone."
            )
        return f"{organ}{equals}{number}"
    unit = given_dose_unit(own or given or "Gy")
    if own and given and given_dose_unit(given).gray != unit.gray:
        raise InputError(f"{flag} {item} contradicts --dose-unit {given}. Drop one of the two units.")
    if unit.years and flag == "--dose":
        raise InputError(
            f"{own or given} is a rate. Give it with --dose-rate, and its ages as in --exposure-age 20:60."
        )
    return f"{organ}{equals}{_parse.number(number, flag) * unit.gray / (unit.years or 1)!r}"


def _by_organ(items: Sequence[str], flag: str) -> float | dict[str, float]:
    bare, named = by_name(items, flag)
    if bare is not None and named:
        raise InputError(
            f"{flag} is given both alone and by organ. Name each organ; whole_body=VALUE adds to them all."
        )
    return named if bare is None else bare


@dataclass(frozen=True)
class ExposureFlags:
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
        given = sum(bool(each) for each in (self.dose, self.dose_rate, self.history, people))
        if given != 1 or (self.exposure_age is None) != bool(self.history or people):
            files = "--history or --people" if offered("people") else "--history"
            raise InputError(f"give --dose or --dose-rate with --exposure-age, or else {files} alone.")
        if not self.dose:
            unused('a dose rate is chronic already, and a file says so in a column "rate"', "chronic")
        if not (self.history or people):
            unused("there is no file of doses", "birth_year", "date_order")

    def asked(self) -> dict[str, Any]:
        """The arguments that one person and many share."""
        uncertain = {name: _distribution(text) for name, text in _parse.pairs(self.uncertain, "--uncertain").items()}
        own = {
            name: getattr(self, name) for name in ("present_age", "diagnosis_age", "rads_age", "draws", "seed", "level")
        }
        return own | {"uncertain": uncertain}

    def load_population(self, reading: Reading, *, main: bool = True) -> datasets.Population:
        own = _load.load_population(self.population, reading, self.per, self.year, main=main)
        if self.cancer_rates is None:
            return own
        return own.with_causes_of(_load.load_population(self.cancer_rates, reading, main=False))

    def of_one_person(self, sites: Sequence[Site], reading: Reading) -> tuple[dict[str, Any], list[Note]]:
        """The arguments of `lifetime_risk`, and the notes on a history."""
        if self.sex is None:
            raise InputError("give --sex male, female or both.")
        call, unit = self.asked() | {"sex": self.sex, "weights": self.weights}, dose_unit_of(sites)
        if not self.history:
            return call | self._typed(unit), []
        rows = datasets.read_history(
            reading.file(self.history),
            dose_unit=self.dose_unit,
            exposure=own_exposure(sites),
            birth_year=self.birth_year,
            date_order=self.date_order,
        )
        if (sex := rows.attrs.get("sex")) and self.sex == "both":
            warn("sexes-pooled", f"{self.history} is the history of a {sex}, but both sexes are averaged.")
        elif sex not in (None, self.sex):
            raise InputError(f"{self.history} is the history of a {sex}. Give --sex {sex}.")
        return call | {"exposure": Exposure.from_rows(rows, unit)}, rows.attrs["notes"]

    def _typed(self, unit: str) -> dict[str, Any]:
        """`unit` is the one that the model takes."""
        if unit != "Gy" and self.dose_unit and self.dose_unit.casefold() != unit.casefold():
            raise InputError(
                f"the model takes doses in {unit}, which {self.dose_unit} cannot be turned into. Drop --dose-unit."
            )
        flag, ages = "--dose-rate" if self.dose_rate else "--dose", self.exposure_age or ""
        amounts = _by_organ(
            [_in_unit(item, flag, self.dose_unit, unit) for item in self.dose_rate or self.dose or ()], flag
        )
        if self.dose_rate:
            return {"exposure": Exposure.chronic(amounts, *_parse.span(ages, "--exposure-age"), unit)}
        if not self.chronic:
            return {
                "dose": amounts,
                "exposure_age": (_parse.span if ":" in ages else _parse.number)(ages, "--exposure-age"),
            }
        if ":" in ages:
            raise InputError(
                "--chronic is for a dose at one age. For one that is spread over a range, give --dose-rate."
            )
        own = amounts if isinstance(amounts, Mapping) else {WHOLE_BODY: amounts}
        when = [_parse.number(ages, "--exposure-age")] * len(own)
        return {"exposure": Exposure.history(when, list(own.values()), unit, organs=list(own), chronic=True)}


def sites_of(models: Sequence[Any], options: Mapping[str, Any]) -> list[Site]:
    """Enough to know what the models need from a file."""
    names = ("dose_column", "cause", "measure", "covariates")
    return make_sites(models, (), CalculationRules(**{name: options[name] for name in names if name in options}))


def own_exposure(sites: Sequence[Site]) -> str | None:
    """The name of an exposure that is not in Gy."""
    return None if dose_unit_of(sites) == "Gy" else sites[0].models()[0].exposure


def unused_draws(results: Sequence[LifetimeRisk]) -> None:
    if all(with_code(each.notes, "profile-limits") for each in results):
        unused("the limits are the likelihood's own, and nothing is drawn at random", "draws", "seed")
    if all(each.lar.level is None for each in results):
        without = all(with_code(each.notes, "no-intervals") for each in results)
        unused("there are no intervals", "seed", "level", *(["draws"] if without else []))
