"""The assumptions of a calculation, matched with what the models and their family know."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from radepi._core import InputError, Note, argument, as_names, listing, no_effect, note
from radepi.datasets import Population, Source
from radepi.risk._matching._assumptions import BY_SITE, OPTIONS, AssumptionOptions, CalculationRules, RiskModel
from radepi.risk._matching._by_site import SiteRules
from radepi.risk._matching._organs import with_organs
from radepi.risk._matching._remarks import (
    exposure_notes,
    family_notes,
    mismatches,
    open_band_notes,
    open_band_start,
    site_notes,
)
from radepi.risk._matching._sites import (
    Site,
    as_population,
    family_in,
    make_sites,
    mixing_remedy,
    models_of,
    selected,
)
from radepi.risk._scenario._exposure import Distribution
from radepi.risk._scenario._factors import medians


class MatchedModels(NamedTuple):
    """MatchedModels holds all that a calculation needs besides the doses.

    `factors` are the distributions that the sites' `drawn` name, and that of the dose.
    """

    rules: CalculationRules
    sites: list[Site]
    population: Population
    factors: Mapping[str, Distribution]
    notes: list[Note]


def match_models(
    model: RiskModel,
    population: Population | Source,
    sexes: Sequence[str],
    options: AssumptionOptions,
    uncertain: Mapping[str, Distribution],
    organs: Sequence[str],
) -> MatchedModels:
    """Return the sites that get a dose to one of the `organs`, each with its rules, and the notes on them."""
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    family = family_in(model)
    population = as_population(population)
    centres = medians(uncertain)
    rules = _shared_rules(family.conventions if family else {}, given)

    sites = make_sites(model, sexes, rules)
    weight_is_given = "err_weight" in given or "err_weight" in uncertain
    if weight_is_given and all(site.err_weight is None for site in sites):
        raise InputError(f"an ERR weight needs both an ERR and an EAR model. {mixing_remedy()}")
    if rules.sites:
        sites = selected(sites, as_names(rules.sites))

    notes = list(family.notes if family else ())
    by_site = SiteRules(given, uncertain, centres, rules, notes)
    sites = [by_site.applied(site, sexes) for site in with_organs(sites, organs, notes)]
    factors = dict(by_site.factors)
    if "dose" in uncertain:
        factors["dose"] = uncertain["dose"]

    notes += by_site.unused(sites)
    notes += _idle_options(given, rules, sites)
    notes += exposure_notes(sites, options)
    if rules.open_band == "rising":
        population = _with_rising_open_band(population, sexes, rules, notes)
    notes += site_notes(sites, sexes)
    notes += family_notes(sites, population)
    notes += mismatches(sites, rules, given)
    notes += population.notes
    notes += open_band_notes(sites, population, sexes, rules)
    return MatchedModels(rules, sites, population, factors, notes)


def _shared_rules(conventions: Mapping[str, Any], given: Mapping[str, Any]) -> CalculationRules:
    """Return the rules for all the sites. What the user gave overrules a family's conventions."""
    merged = {**conventions, **given}
    return CalculationRules(**{name: value for name, value in merged.items() if name not in BY_SITE})


def _with_rising_open_band(
    population: Population, sexes: Sequence[str], rules: CalculationRules, notes: list[Note]
) -> Population:
    """Return the population whose death rate goes on rising through its last band of age."""
    start = open_band_start(population, sexes)
    if rules.max_age is not None and rules.max_age < start:
        notes.append(no_effect(argument("open_band"), f"the last age comes before the open band, at {start:g}"))
    population = population.with_rising_hazard()
    notes.append(note("open-band", "The death rate goes on rising through the population's open last band."))
    return population


def _idle_options(given: Mapping[str, Any], rules: CalculationRules, sites: Sequence[Site]) -> Iterator[Note]:
    """Warn of each shared option that was given, but that cannot change the risk of these sites."""
    reasons = {}
    if sites[0].measure != "incidence":
        reasons["survival"] = "for mortality, survival is always the ordinary kind"
    if not any(site.mixes for site in sites):
        reasons["transfer"] = "no site mixes an ERR and an EAR"
    if not any(site.has_ddref for site in sites):
        reasons["ddref_limit"] = "there is no DDREF"
    if all(site.timing.start > rules.earliest for site in sites):
        reasons["earliest"] = "the latency is longer"
    if all(site.is_published for site in sites):
        reasons["cause"] = "a family names its own sites"
        reasons["baseline"] = "a family takes the population's own rates"
    for name, reason in reasons.items():
        if name in given:
            yield no_effect(argument(name, flag=OPTIONS[name].list_flag), reason)


def _in_words(sites: Sequence[Site], values: Sequence[str], unit: str = "") -> str:
    """Return the commonest value, and then the sites that have another, as in "5 years (leukaemia 2)"."""
    usual = max(values, key=values.count)
    others = [f"{site.label} {value}" for site, value in zip(sites, values, strict=True) if value != usual]
    if others:
        return f"{usual}{unit} ({'; '.join(others)})"
    return usual + unit


def _timing_in_words(sites: Sequence[Site]) -> str:
    """Return the latency, and any sigmoid and plateau."""
    timings = [site.timing for site in sites]
    latencies = [f"{timing.latency:g}" for timing in timings]
    text = f"latency {_in_words(sites, latencies, ' years')}"
    widths = [f"{timing.sigmoid:g}" for timing in timings]
    if len(set(widths)) > 1:
        text += f", sigmoid width {_in_words(sites, widths)}"
    elif timings[0].sigmoid:
        text += f" (sigmoid, width {widths[0]})"
    if any(timing.plateau is not None for timing in timings):
        plateaus = ["none" if timing.plateau is None else f"{timing.plateau:g} years" for timing in timings]
        text += f", plateau {_in_words(sites, plateaus)}"
    return text


def _ddref_in_words(sites: Sequence[Site], rules: CalculationRules) -> str:
    ddrefs = [f"{site.ddref:g}" for site in sites]
    text = f"DDREF {_in_words(sites, ddrefs)}"
    if rules.ddref_limit and any(site.ddref != 1 for site in sites):
        text += f" fading to 1 by an acute {rules.ddref_limit:.3g} Gy"
    return text


def _summation_in_words(rules: CalculationRules) -> str:
    end = "to the end of life" if rules.max_age is None else f"to age {rules.max_age:g}"
    if rules.summation == "annual":
        return f"annual sums {end}"
    return end


def described(sites: Sequence[Site], rules: CalculationRules) -> str:
    """Return the assumptions as titles have them, followed by any selection of the data that a model was fitted to."""
    parts = [_timing_in_words(sites), _ddref_in_words(sites, rules)]
    if rules.transfer == "geometric" and any(site.mixes for site in sites):
        parts.append("geometric transfer")
    if rules.survival == "ordinary" and sites[0].measure == "incidence":
        parts.append("ordinary survival")
    parts.append(_summation_in_words(rules))
    origins = [model.provenance for model in models_of(sites)]
    selections = dict.fromkeys(f"fitted only{origin.where[1:]}" for origin in origins if origin.where)
    return "; ".join([", ".join(parts), *selections])


def models_in_words(sites: Sequence[Site]) -> str:
    """Return the name of the models, as titles have it."""
    family = sites[0].family
    if not family:
        return sites[0].name if len(sites) == 1 else f"{len(sites)} sites"
    replacements = [site.name for site in sites if not site.is_published]
    if replacements:
        return f"{family.name} with {listing(replacements)}"
    return family.name
