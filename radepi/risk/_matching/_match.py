"""The assumptions of a calculation, settled against what the models and their family know."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from radepi._core import InputError, Note, argument, as_names, listing, no_effect, note
from radepi.datasets import Population, Source
from radepi.models import OLDEST_AGE
from radepi.risk._matching._assumptions import BY_SITE, AssumptionOptions, CalculationRules, RiskModel
from radepi.risk._matching._by_site import SiteRules
from radepi.risk._matching._organs import with_organs
from radepi.risk._matching._remarks import family_notes, mismatches, of_terms, open_band, site_notes
from radepi.risk._matching._sites import Site, as_population, family_in, make_sites, mixing_remedy, selected
from radepi.risk._scenario._exposure import Distribution
from radepi.risk._scenario._factors import medians


class MatchedModels(NamedTuple):
    """`factors` are the distributions that the sites' `drawn` name, and that of the dose."""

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
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    family, population, centres = family_in(model), as_population(population), medians(uncertain)
    merged = {**(family.conventions if family else {}), **given}
    rules = CalculationRules(**{name: value for name, value in merged.items() if name not in BY_SITE})
    sites = make_sites(model, sexes, rules)
    if ("err_weight" in given or "err_weight" in uncertain) and all(site.err_weight is None for site in sites):
        raise InputError(f"an ERR weight needs both an ERR and an EAR model. {mixing_remedy()}")
    notes = list(family.notes if family else ())
    if rules.sites:
        sites = selected(sites, as_names(rules.sites))
    by_site = SiteRules(given, uncertain, centres, rules, notes)
    sites = [by_site.applied(site, sexes) for site in with_organs(sites, organs, notes)]
    notes += [*by_site.unused(sites), *_idle(given, rules, sites), *of_terms(sites, options)]
    if rules.open_band == "rising":
        opens = min(member.hazard(sex, OLDEST_AGE).starts[-1] for member in population.members for sex in sexes)
        if rules.max_age is not None and rules.max_age < opens:
            notes.append(no_effect(argument("open_band"), f"the last age comes before the open band, at {opens:g}"))
        population = population.with_rising_hazard()
        notes.append(note("open-band", "The death rate goes on rising through the population's open last band."))
    notes += [*site_notes(sites, sexes), *family_notes(sites, population), *mismatches(sites, rules, given)]
    notes += [*population.notes, *open_band(sites, population, sexes, rules)]
    factors = by_site.factors | ({"dose": uncertain["dose"]} if "dose" in uncertain else {})
    return MatchedModels(rules, sites, population, factors, notes)


def _idle(given: Mapping[str, Any], rules: CalculationRules, sites: Sequence[Site]) -> Iterator[Note]:
    reasons = {
        "survival": sites[0].measure != "incidence" and "for mortality, survival is always the ordinary kind",
        "transfer": not any(site.mixes for site in sites) and "no site mixes an ERR and an EAR",
        "ddref_limit": all(site.ddref == 1 and "ddref" not in site.drawn for site in sites) and "there is no DDREF",
        "earliest": all(site.timing.start > rules.earliest for site in sites) and "the latency is longer",
        "cause": all(site.is_published for site in sites) and "a family names its own sites",
        "baseline": all(site.is_published for site in sites) and "a family takes the population's own rates",
    }
    for name, reason in reasons.items():
        if name in given and reason:
            yield no_effect(argument(name, flag="baseline_model" if name == "baseline" else None), reason)


def _in_words(sites: Sequence[Site], values: Sequence[str], unit: str = "") -> str:
    """The commonest value, and then the sites that have another."""
    usual = max(values, key=values.count)
    others = [f"{site.label} {value}" for site, value in zip(sites, values, strict=True) if value != usual]
    return f"{usual}{unit} ({'; '.join(others)})" if others else usual + unit


def described(sites: Sequence[Site], rules: CalculationRules) -> str:
    """The assumptions, as titles have them."""
    timings = [site.timing for site in sites]
    parts, widths = (
        [f"latency {_in_words(sites, [f'{each.latency:g}' for each in timings], ' years')}"],
        [f"{each.sigmoid:g}" for each in timings],
    )
    if len(set(widths)) > 1:
        parts.append(f"sigmoid width {_in_words(sites, widths)}")
    elif timings[0].sigmoid:
        parts[0] += f" (sigmoid, width {widths[0]})"
    if any(each.plateau is not None for each in timings):
        plateaus = ["none" if each.plateau is None else f"{each.plateau:g} years" for each in timings]
        parts.append(f"plateau {_in_words(sites, plateaus)}")
    parts.append(f"DDREF {_in_words(sites, [f'{site.ddref:g}' for site in sites])}")
    if rules.ddref_limit and any(site.ddref != 1 for site in sites):
        parts[-1] += f" fading to 1 by an acute {rules.ddref_limit:.3g} Gy"
    if rules.transfer == "geometric" and any(site.mixes for site in sites):
        parts.append("geometric transfer")
    if rules.survival == "ordinary" and sites[0].measure == "incidence":
        parts.append("ordinary survival")
    end = "to the end of life" if rules.max_age is None else f"to age {rules.max_age:g}"
    parts.append(f"annual sums {end}" if rules.summation == "annual" else end)
    origins = (model.provenance for site in sites for model in site.models())
    selections = dict.fromkeys(f"fitted only{origin.where[1:]}" for origin in origins if origin.where)
    return "; ".join([", ".join(parts), *selections])


def models_in_words(sites: Sequence[Site]) -> str:
    if family := sites[0].family:
        own = [site.name for site in sites if not site.is_published]
        return f"{family.name} with {listing(own)}" if own else family.name
    return sites[0].name if len(sites) == 1 else f"{len(sites)} sites"
