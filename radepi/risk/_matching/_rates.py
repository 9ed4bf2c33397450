"""A population's survival, and its rates of each site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError, Note, argument, choose, either, issue, listing, note, offered, warn
from radepi.datasets import Population, Schedule, resolve_model
from radepi.models import ModelLike, PowerLaw, known_cause, only_sex, same_cause, usual_name
from radepi.risk._matching._assumptions import CalculationRules
from radepi.risk._matching._sites import Site, has_hazard

_NO_CASES = Schedule(np.zeros(1), np.zeros(1))  # the rates of a site in the sex that does not have it
_LEAST_LAST_HAZARD = 1e-3  # a year; with less in the open band, people would live on for over a thousand years
# Published rates are rounded, so single sites may add up to a little more than all solid cancer.
_RELATIVE_ROUNDING = 0.01
_ABSOLUTE_ROUNDING = 1e-9


class _StandIn(NamedTuple):
    """A _StandIn is a cause whose rates may serve for one that a population lacks, with a warning's words for both."""

    cause: str
    offered_words: str
    wanted_words: str


_STAND_INS = {
    "solid": _StandIn("all_cancer", "all cancers", "solid cancer"),
    "leukaemia": _StandIn("leukaemia_without_cll", "leukaemia without CLL", "all leukaemia"),
    "leukaemia_without_cll": _StandIn("leukaemia", "all leukaemia", "leukaemia without CLL"),
}


@dataclass(frozen=True, eq=False)
class PopulationRates:
    """PopulationRates holds one sex of one population, with each site's rates in it.

    Attributes
    ----------
    hazard
        The rate at which people leave the risk: by death, or for cancer-free survival also by any cancer.
    sources
        Each site's baseline rates: the population's own, a model that stands in for them, or None.
    cases
        Each site's incidence, where an EAR of incidence is to give mortality.
    """

    population: Population
    sex: str
    sites: Sequence[Site]
    assumptions: CalculationRules
    hazard: Schedule
    sources: Sequence[Schedule | PowerLaw | None]
    cases: Sequence[Schedule | None]

    @property
    def has_hazard(self) -> bool:
        """Return whether the excess is a rate at each age."""
        return has_hazard(self.sites, self.assumptions)

    def missing_rates(self) -> str | None:
        """Return why the first site without baseline rates has none, or None if all have them."""
        for site, source in zip(self.sites, self.sources, strict=True):
            if source is None:
                return why_no_rates(self.population, self.sex, site)
        return None


def make_setting(
    population: Population,
    sex: str,
    sites: Sequence[Site],
    assumptions: CalculationRules,
    from_age: float,
    notes: list[Note],
) -> PopulationRates:
    """Return the survival and the sites' rates for one sex. They must cover all the ages from `from_age` on."""
    survival_measure = sites[0].measure if assumptions.survival == "cancer-free" else None
    hazard = survival_hazard(population, sex, survival_measure, from_age, notes)
    sources = [_baseline_rates(population, sex, site, assumptions, notes) for site in sites]
    cases = [_incidence_for_mortality(population, sex, site, notes) for site in sites]
    _check_first_age(population, sites, sources, from_age)
    _check_first_age(population, sites, cases, from_age)
    setting = PopulationRates(population, sex, sites, assumptions, hazard, sources, cases)
    if sites[0].family:
        _check_family(setting)
    return setting


def _check_first_age(
    population: Population, sites: Sequence[Site], rates: Sequence[Schedule | PowerLaw | None], from_age: float
) -> None:
    for site, source in zip(sites, rates, strict=True):
        if isinstance(source, Schedule) and source.starts[0] > from_age:
            raise InputError(
                f"{population.name} has no {site.cause} rates below age {source.starts[0]:g}. Add them, or start later."
            )


def _has_weight(site: Site, sex: str, scale: str) -> bool:
    """Return whether the site has a model on this scale, ``err`` or ``ear``, that has any weight."""
    all_on_the_other = site.err_weight == (0 if scale == "err" else 1)
    if all_on_the_other and not site.mixes and not site.rate_ratios:
        return False
    return any(model.scale == scale for model in site.parts.get(sex, ()))


def _needs_cases(site: Site, sex: str) -> bool:
    """Return whether an EAR of incidence is to give mortality, which takes the ratio of deaths to cases."""
    fitted_to_cases = any(model.provenance.measure == "incidence" for model in site.models())
    return fitted_to_cases and site.measure == "mortality" and _has_weight(site, sex, "ear")


def _incidence_for_mortality(population: Population, sex: str, site: Site, notes: list[Note]) -> Schedule | None:
    if not _needs_cases(site, sex):
        return None
    return _known_rates(population, sex, site, "incidence", notes)


def _lacking_rates(setting: PopulationRates) -> dict[str, list[str]]:
    """Return the labels of the sites whose excess needs rates that the population lacks, by the measure."""
    lacking: dict[str, list[str]] = {}
    for site, source, cases in zip(setting.sites, setting.sources, setting.cases, strict=True):
        needs_cases = _needs_cases(site, setting.sex)
        if source is None and (needs_cases or _has_weight(site, setting.sex, "err")):
            lacking.setdefault(str(site.measure), []).append(site.label)
        elif needs_cases and cases is None:
            lacking.setdefault("incidence", []).append(site.label)
    return lacking


def _check_family(setting: PopulationRates) -> None:
    """Refuse a family if any of its sites lacks rates, since a total without that site would look like a whole one."""
    lacking = _lacking_rates(setting)
    if not lacking:
        return
    lacks = " and no ".join(f"{measure} rates of {listing(labels, 30)}" for measure, labels in lacking.items())
    remedy = _family_remedy(setting.sites, set().union(*lacking.values()))
    raise InputError(f"{setting.population.name} has no {setting.sex} {lacks}. {remedy}.")


def _family_remedy(sites: Sequence[Site], lacking: set[str]) -> str:
    """Return what to do where the sites with these labels lack their rates."""
    remedy = "Use a population with these, such as us-2000-2005"
    if offered("cancer_rates"):
        remedy += f", or borrow them from it with {either('with_causes_of', '--cancer-rates us-2000-2005')}"
    if any(site.apart and site.label in lacking for site in sites):
        remedy = f"The rest of solid cancer needs the rates of all of it and of each named site. {remedy}"
    possible = [site.label for site in sites if site.label not in lacking]
    if possible:
        remedy += f", or calculate only {either(f'sites={possible}', '--site ' + ','.join(possible))}"
    return remedy


def survival_hazard(
    population: Population, sex: str, measure: str | None, from_age: float, notes: list[Note]
) -> Schedule:
    """Return the rate of death; or, for incidence, the rate of death from other causes or of any cancer."""
    deaths = population.hazard(sex, from_age)
    if measure != "incidence":
        return deaths
    mortality = population.cause_rates(sex, "mortality")
    incidence = population.cause_rates(sex, "incidence")
    for cause in ("all_cancer", "solid"):
        if cause in mortality and cause in incidence:
            # hazard = all deaths - cancer deaths + cancer cases
            hazard = deaths.plus(mortality[cause], -1).plus(incidence[cause])
            if (hazard.values < 0).any() or hazard.values[-1] < _LEAST_LAST_HAZARD:
                raise InputError(f"{population.name}: cancer deaths exceed all deaths at some ages. Check the units.")
            return hazard
    text = (
        f"{population.name} lacks all_cancer mortality and incidence, so survival is not cancer-free, and "
        "risks of incidence run high."
    )
    notes.append(warn("not-cancer-free", text))
    return deaths


def serving_cause(population: Population, sex: str, measure: str | None, cause: str | None) -> str | None:
    """Return the cause whose rates the population can offer for this one: itself, or a stand-in."""
    known = population.cause_rates(sex, measure or "mortality")
    name = _name_among(cause, known)
    if name:
        return name
    stand_in = _STAND_INS.get(usual_name(cause or ""))
    return _name_among(stand_in.cause, known) if stand_in else None


def _name_among(cause: str | None, known: Mapping[str, Schedule]) -> str | None:
    """Return the name under which a population has the rates of a cause, if it has them."""
    if cause in known:
        return cause
    return next((name for name in known if same_cause(name, cause)), None)


def _remainder(population: Population, sex: str, site: Site, measure: str) -> Schedule | None:
    """Return the rates of solid cancer less the sites that the family names, or None if one of those is missing."""
    known = population.cause_rates(sex, measure)
    schedules = []
    for cause in dict.fromkeys(("solid", *site.apart[sex])):
        name = _name_among(cause, known)
        if name:
            schedules.append(known[name])
        elif only_sex(cause) in (None, sex):
            return None
    solid, *named_sites = schedules
    difference = solid
    for rates in named_sites:
        difference = difference.plus(rates, -1)

    starts, values = difference
    is_negative = values < -_RELATIVE_ROUNDING * solid.at(starts) - _ABSOLUTE_ROUNDING
    if is_negative.any():
        raise InputError(
            f"{population.name}: at age {starts[is_negative][0]:g} the {sex} {measure} of single sites exceeds that "
            "of all solid cancer. Give them on the same bands of age, and in one unit."
        )
    # The difference is known only from the age at which all of its parts are.
    is_covered = starts >= max(rates.starts[0] for rates in schedules)
    return Schedule(starts[is_covered], np.maximum(values, 0)[is_covered])


def _known_rates(population: Population, sex: str, site: Site, measure: str, notes: list[Note]) -> Schedule | None:
    """Return the population's rates of a site, or of a cause that can stand in for it; or None."""
    if site.apart:
        remainder = _remainder(population, sex, site, measure)
        if remainder:
            return remainder
    name = serving_cause(population, sex, measure, site.cause)
    if name is None:
        return None
    caveats = population.caveats(name, measure)
    if caveats:
        notes += [issue(caveat) for caveat in caveats]
    elif site.apart:
        text = f"The {name} {measure} of {population.name} is taken to leave out just: {listing(site.apart[sex], 30)}."
        notes.append(warn("stand-in", text))
    elif not same_cause(name, site.cause):
        notes.append(_stand_in_note(site, measure))
    return population.cause_rates(sex, measure)[name]


def _stand_in_note(site: Site, measure: str) -> Note:
    """Return the note that another cause's rates serve a site. It is a warning if they can move the LAR."""
    stand_in = _STAND_INS[usual_name(str(site.cause))]
    text = (
        f"The {measure} from {stand_in.offered_words} is a STAND-IN for that from {stand_in.wanted_words}, "
        "which the population lacks."
    )
    # An EAR of mortality does not use these rates. They give only the baseline and the ELR.
    has_err = any(model.scale == "err" for model in site.models())
    if has_err or "incidence" in (measure, site.measure):
        return warn("stand-in", text)
    return note("stand-in", text)


def _baseline_rates(
    population: Population, sex: str, site: Site, rules: CalculationRules, notes: list[Note]
) -> Schedule | PowerLaw | None:
    """Return the population's own rates; failing that a fitted baseline, or the rates of nearly the same cause."""
    if sex not in site.parts:
        return _NO_CASES
    measure = site.measure or "mortality"
    known = population.cause_rates(sex, measure)
    if site.is_published:
        return _known_rates(population, sex, site, measure, notes)
    if _name_among(site.cause, known):
        if rules.baseline is not None:
            text = f"{population.name} has its own {site.cause} rates, so the baseline model is not used."
            notes.append(warn("baseline-model-unused", text))
        return _known_rates(population, sex, site, measure, notes)

    baseline = rules.baseline.get(sex) if isinstance(rules.baseline, Mapping) else rules.baseline
    if baseline is not None:
        return _baseline_model(baseline, sex, site.cause, measure, notes)
    stand_in = _known_rates(population, sex, site, measure, notes)
    if stand_in:
        return stand_in
    if rules.cause is not None:
        # The user named this cause, so its absence is an error, which lists the population's causes.
        choose(f"cause of {measure} in {population.name}", site.cause, known)
    return None


def _baseline_model(baseline: ModelLike, sex: str, cause: str | None, measure: str, notes: list[Note]) -> PowerLaw:
    """Return the power law that stands in for a population's rates, once it is known to be of this sex and endpoint."""
    law = resolve_model(baseline)
    if not isinstance(law, PowerLaw) or law.kind != "baseline" or law.sex not in (None, sex) or law.A < 0:
        raise InputError(
            f"the stand-in for the rates must be a baseline model for {sex}s. Fit one with "
            f"{either('fit_poisson', 'radepi fit')}."
        )
    origin = law.provenance
    for fitted, needed in ((origin.cause, cause), (origin.measure, measure)):
        if fitted and needed and not same_cause(fitted, needed):
            raise InputError(f"the baseline model {origin} is for {fitted}, but the excess model for {needed}.")
    text = f"The baseline model {origin} is a STAND-IN for the population's rates of the cause."
    notes.append(warn("stand-in", text))
    return law


def why_no_rates(population: Population, sex: str, site: Site) -> str:
    """Return why a site has no baseline rates, and what to do about it."""
    measure = site.measure or "mortality"
    known = listing(cause for cause in population.cause_rates(sex, measure) if cause != "all_causes")
    if site.cause:
        lack = f"{population.name} has no {site.cause} {measure} rates"
    else:
        lack = "the model does not name its cause"

    wanted = "a population with its rates."
    if offered("baseline_model"):
        wanted = f"{either('a model as baseline=', 'a --baseline-model')} or {wanted}"
    if not known and site.cause and offered("cancer_rates"):
        wanted += f" A life table can borrow another's, with {either('with_causes_of', '--cancer-rates')}."

    # Only a cause that is not known may be renamed. The rates of another cause would give a number, and a wrong one.
    is_recognised = any(known_cause(part) for part in (site.cause or "").split("+"))
    if known and offered("cause") and not is_recognised:
        renaming = f"If its cases are of one of {known}, say which with {argument('cause')}."
        return f"{lack}. {renaming} Otherwise give {wanted}"
    return f"{lack}. Give {wanted}"


def modelled_rates(source: PowerLaw, ages: Array, exposure_age: Array, hazard: Array | None) -> Array:
    """Return a baseline model's rates at these ages, but no more than the `hazard`, if that is given."""
    rates = source.rate(exposure_age, ages)
    if hazard is None:
        return rates
    # A power law outgrows any life table in the end, but one cause cannot kill more than all of them.
    return np.minimum(rates, hazard)
