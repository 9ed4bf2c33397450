"""Matching models to a population: which cause each acts on, and which survival applies."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from radepi._core import (
    Array,
    InputError,
    Note,
    argument,
    choose,
    either,
    issue,
    listing,
    note,
    offered,
    warn,
    with_code,
)
from radepi.datasets import Population, Schedule, load_population, resolve_model
from radepi.models import (
    SEXES,
    Average,
    ExcessModel,
    ModelLike,
    PowerLaw,
    Provenance,
    Transfer,
    dose_notes,
    endpoint_notes,
    known_cause,
    only_sex,
    origin_notes,
    overlap,
    same_cause,
    usual_name,
)
from radepi.risk._scenario._exposure import Assumptions, RiskModel, SiteModel

DOUBTS_OF_A_FIT = (
    "baseline-misfit",
    "baseline-incomplete",
    "several-maxima",
    "rough-limits",
    "on-the-edge",
    "sexes-differ",
    "dose-in-baseline",
)


@dataclass(frozen=True)
class Site:
    """One cause and its models: for each sex, one model, the ERR and the EAR of a transfer, or an average's members.

    Those have `weights`, and their own `latencies` if they were fitted with different lags.
    """

    name: str
    cause: str | None
    measure: str | None
    parts: Mapping[str, tuple[ExcessModel, ...]]
    err_weight: float | None
    weights: Mapping[ExcessModel, float] = field(default_factory=dict)
    latencies: Mapping[ExcessModel, float] = field(default_factory=dict)

    @property
    def endpoint(self) -> str:
        return Provenance(cause=self.cause, measure=self.measure or "mortality").endpoint

    def models(self) -> list[ExcessModel]:
        return list(dict.fromkeys(model for parts in self.parts.values() for model in parts))


def as_population(population: Population | str) -> Population:
    return load_population(population) if isinstance(population, str) else population


def as_model(item: ModelLike) -> ExcessModel | Transfer | Average:
    """A model from a name, a fit or a radiogenic power law."""
    model = resolve_model(item)
    return ExcessModel.from_power_law(model) if isinstance(model, PowerLaw) else model


def members_of(model: ExcessModel | Transfer | Average) -> tuple[ExcessModel, ...]:
    if isinstance(model, Average):
        return tuple(model.models)
    return (model.err, model.ear) if isinstance(model, Transfer) else (model,)


def dose_unit_of(sites: Sequence[Site]) -> str:
    units = {model.dose_unit.casefold(): model.dose_unit for site in sites for model in site.models()}
    if len(units) > 1:
        raise InputError(f"the models take doses in {' and '.join(units.values())}. Use models of one exposure.")
    return next(iter(units.values()))


def make_site(item: SiteModel, assumptions: Assumptions) -> Site:
    if isinstance(item, Mapping):
        by_sex = {choose("sex", sex, SEXES): as_model(each) for sex, each in item.items()}
    else:
        by_sex = dict.fromkeys(SEXES, as_model(item))
    dosed = {
        each: each.for_dose(assumptions.dose_column, assumptions.covariates)
        for model in by_sex.values()
        for each in members_of(model)
    }
    parts = {sex: tuple(dosed[each] for each in members_of(model)) for sex, model in by_sex.items()}
    averages = (model for model in by_sex.values() if isinstance(model, Average))
    weights = {
        dosed[each]: weight for model in averages for each, weight in zip(model.models, model.weights, strict=True)
    }
    parts = {sex: models for sex, models in parts.items() if all(model.sex in (None, sex) for model in models)}
    if not parts:
        raise InputError("the models given are for the other sex. Check which is which.")
    origins = [model.provenance for models in parts.values() for model in models]
    causes, measures = ({getattr(origin, name) for origin in origins} - {None} for name in ("cause", "measure"))
    if len(set(map(usual_name, causes))) > 1 or len(measures) > 1:
        raise InputError(
            f"the models for the two sexes are for different endpoints ({listing(sorted(causes | measures))})."
        )
    if assumptions.measure and measures - {assumptions.measure}:
        raise InputError(
            f"{origins[0]} is a model of {measures.pop()}, not of {assumptions.measure}. Drop {argument('measure')}."
        )
    weight = next((model.err_weight for model in by_sex.values() if isinstance(model, Transfer)), None)
    if weight is not None and assumptions.err_weight is not None:
        weight = assumptions.err_weight
    name = " + ".join(dict.fromkeys(map(str, origins)))
    cause = assumptions.cause or min(causes, default=None)
    if (sex := only_sex(cause)) in parts and not isinstance(item, Mapping):
        parts = {str(sex): parts[str(sex)]}
    return Site(name, cause, assumptions.measure or next(iter(measures), None), parts, weight, weights)


def mixing_remedy() -> str:
    return either("Give them as models.Transfer(err, ear).", "Give the second with --mix.")


def make_sites(model: RiskModel, sexes: Sequence[str], assumptions: Assumptions) -> list[Site]:
    items = model if isinstance(model, Sequence) and not isinstance(model, str) else [model]
    sites = [make_site(item, assumptions) for item in items]
    if not sites:
        raise InputError("no model was given.")
    clash = any(overlap(str(first.cause), str(second.cause)) for first, second in combinations(sites, 2))
    measures = {site.measure or "mortality" for site in sites}
    if len(sites) > 1 and (clash or len(measures) > 1 or not all(site.cause for site in sites)):
        raise InputError(
            "whole-body exposure needs one model for each of several separate causes, all of mortality or all of "
            f"incidence; these are for {listing(site.endpoint for site in sites)}."
        )
    for site in sites:
        for sex in set(sexes) - set(site.parts):
            # A model for one sex means no risk to the other only where the cause is of one sex.
            if only_sex(site.cause) in (None, sex) or len(sites) == len(sexes) == 1:
                raise InputError(
                    f"{site.name} is a model for {next(iter(site.parts))}s, not {sex}s. Use a model for {sex}s."
                )
    if assumptions.err_weight is not None and all(site.err_weight is None for site in sites):
        raise InputError(f"an ERR weight needs both an ERR and an EAR model. {mixing_remedy()}")
    return sites


def survival_hazard(
    population: Population, sex: str, measure: str | None, from_age: float, notes: list[Note]
) -> Schedule:
    """Death; for incidence, death from other causes or any cancer."""
    deaths = population.hazard(sex, from_age)
    if measure != "incidence":
        return deaths
    dying, falling_ill = (population.cause_rates(sex, kind) for kind in ("mortality", "incidence"))
    for cause in ("all_cancer", "solid"):
        if cause in dying and cause in falling_ill:
            hazard = deaths.plus(dying[cause], -1).plus(falling_ill[cause])
            if (hazard.values < 0).any() or hazard.values[-1] < 1e-3:
                raise InputError(f"{population.name}: cancer deaths exceed all deaths at some ages. Check the units.")
            return hazard
    notes.append(
        warn(
            "not-cancer-free",
            f"{population.name} lacks all_cancer mortality and incidence, so survival is not cancer-free, and "
            "risks of incidence run high.",
        )
    )
    return deaths


def serving_cause(population: Population, sex: str, measure: str | None, cause: str | None) -> str | None:
    """The cause whose rates the population can offer for this one: itself, or all cancers for solid cancer."""
    known = population.cause_rates(sex, measure or "mortality")
    return _own_name(cause, known) or (_own_name("all_cancer", known) if same_cause(cause, "solid") else None)


def _own_name(cause: str | None, known: Mapping[str, Schedule]) -> str | None:
    return cause if cause in known else next((name for name in known if same_cause(name, cause)), None)


def cause_rates(
    population: Population, sex: str, site: Site, assumptions: Assumptions, notes: list[Note]
) -> Schedule | PowerLaw | None:
    """The population's own rates; failing that a fitted baseline, or all cancers for solid cancer."""
    measure = site.measure or "mortality"
    known = population.cause_rates(sex, measure)
    if name := _own_name(site.cause, known):
        if assumptions.baseline is not None:
            notes.append(
                warn(
                    "baseline-model-unused",
                    f"{population.name} has its own {site.cause} rates, so the baseline model is not used.",
                )
            )
        return known[name]
    given = assumptions.baseline.get(sex) if isinstance(assumptions.baseline, Mapping) else assumptions.baseline
    if given is not None:
        law = resolve_model(given)
        if not isinstance(law, PowerLaw) or law.kind != "baseline" or law.sex not in (None, sex) or law.A < 0:
            raise InputError(
                f"the stand-in for the rates must be a baseline model for {sex}s. Fit one with "
                f"{either('fit_poisson', 'radepi fit')}."
            )
        for own, needed in ((law.provenance.cause, site.cause), (law.provenance.measure, measure)):
            if own and needed and not same_cause(own, needed):
                raise InputError(
                    f"the baseline model {law.provenance} is for {own}, but the excess model for {needed}."
                )
        notes.append(
            warn(
                "stand-in",
                f"The baseline model {law.provenance} is a STAND-IN for the population's rates of the cause.",
            )
        )
        return law
    if stand_in := serving_cause(population, sex, measure, site.cause):
        notes.append(
            warn(
                "stand-in",
                f"The {measure} from all cancers is a STAND-IN for that from solid cancer, which the population lacks.",
            )
        )
        return known[stand_in]
    if assumptions.cause is not None:
        choose(f"cause of {measure} in {population.name}", site.cause, known)
    return None


def why_no_rates(population: Population, sex: str, site: Site) -> str:
    measure = site.measure or "mortality"
    known = listing(cause for cause in population.cause_rates(sex, measure) if cause != "all_causes")
    lack = (
        f"{population.name} has no {site.cause} {measure} rates" if site.cause else "the model does not name its cause"
    )
    stand_in = f"{either('a model as baseline=', 'a --baseline-model')} or " if offered("baseline_model") else ""
    remedy = f"Give {stand_in}a population with its rates."
    # The rates of another cause would give a number, and a wrong one.
    if known and offered("cause") and not any(map(known_cause, (site.cause or "").split("+"))):
        remedy = f"If its cases are of one of {known}, say which with {argument('cause')}. Otherwise g{remedy[1:]}"
    return f"{lack}. {remedy}"


def rates_on(
    source: Schedule | PowerLaw, middles: Array, ages: Array, exposure_age: Array, hazard: Array | None
) -> Array:
    if isinstance(source, Schedule):
        return source.at(middles)
    # A power law outgrows any life table in the end, but one cause cannot kill more than all of them.
    rates = source.rate(exposure_age, ages)
    return rates if hazard is None else np.minimum(rates, hazard)


def site_notes(sites: Sequence[Site], sexes: Sequence[str]) -> list[Note]:
    """What a reader of the risk must know of the models' origin."""
    origins = [model.provenance for site in sites for model in site.models()]
    notes = origin_notes(any(origin.synthetic for origin in origins))
    for origin in origins:
        if origin.modelled_person_years:
            notes.append(warn("modelled-person-years", f"{origin} was fitted with MODELLED person-years."))
        # What made the fit doubtful makes its risk so.
        notes += [issue(each.about(str(origin))) for each in with_code(origin.notes, *DOUBTS_OF_A_FIT)]
    for site in sites:
        if not site.measure:
            notes.append(
                warn("endpoint-unstated", f"{site.name} does not say what it counts, and is taken as mortality.")
            )
        for origin in (model.provenance for model in site.models()):
            if origin.cause and not same_cause(origin.cause, site.cause):
                text = f"{origin} was fitted to {origin.cause}, and is applied to the rates of {site.cause}."
                notes.append(warn("endpoint-differs", text))
        notes += _between_models(site, sexes)
        if site.weights:
            weights = listing(f"{weight:.3f}" for weight in site.weights.values())
            notes.append(
                note("weights", f"The models' excess rates are weighted by {weights}; a draw takes one by its weight.")
            )
        if site.err_weight is not None:
            notes.append(note("transfer", f"Transfer of {site.cause}: ERR weight {site.err_weight:g}."))
    if sites[0].measure == "incidence":
        text = "For incidence, reid is the REIC, and lle and years_lost are cancer-free years, not years of life."
        notes.append(note("legend", text))
    return notes


def _between_models(site: Site, sexes: Sequence[str]) -> Iterator[Note]:
    """One site's models must count the same thing, at the same dose."""
    origins = [model.provenance for model in site.models()]
    for first, second in combinations(origins, 2):
        yield from (*endpoint_notes(first, second), *(() if site.weights else dose_notes(first, second)))
    for origin in origins:
        if any(getattr(each, name) and not getattr(origin, name) for each in origins for name in ("cause", "measure")):
            text = f"{origin} does not say what it counts, and is taken as {site.endpoint}, like the other model."
            yield warn("endpoint-unstated", text)
    if set(sexes) - set(site.parts) and any(model.sex is None for model in site.models()):
        yield warn("one-sex-only", f"{site.name} is applied to {next(iter(site.parts))}s only, being of {site.cause}.")


def endpoint_of(sites: Sequence[Site]) -> str:
    causes = listing(str(site.cause).replace("_", " ") for site in sites)
    return sites[0].endpoint if len(sites) == 1 else f"{sites[0].measure or 'mortality'} of {causes}"


def covariates_of(sites: Sequence[Site]) -> list[str]:
    return list(dict.fromkeys(name for site in sites for model in site.models() for name in model.covariates))
