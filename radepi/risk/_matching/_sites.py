"""From the models that were given to sites: one for each cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

from radepi._core import (
    InputError,
    argument,
    choose,
    either,
    listing,
)
from radepi.datasets import (
    FAMILIES,
    POPULATIONS,
    Population,
    Source,
    load_family,
    load_population,
    read_population,
    resolve_model,
)
from radepi.models import (
    SEXES,
    WHOLE_BODY,
    Average,
    ExcessModel,
    Family,
    ModelLike,
    PowerLaw,
    Provenance,
    Spread,
    Transfer,
    is_part,
    known_cause,
    only_sex,
    organ_name,
    overlap,
    usual_name,
)
from radepi.risk._matching._assumptions import CalculationRules, RiskModel, SiteModel
from radepi.risk._scenario._timing import Timing


@dataclass(frozen=True)
class Site:
    """One cause and its models: for each sex, one model, the ERR and the EAR of a transfer, or an average's members.

    Those have `weights`, and their own `latencies` if they were fitted with different lags. `drawn` names the draws
    that replace a value of the site's. `apart` and `rate_ratios` are as in a `Family`.
    """

    name: str
    cause: str | None
    measure: str | None
    parts: Mapping[str, tuple[ExcessModel, ...]]
    err_weight: float | None
    weights: Mapping[ExcessModel, float] = field(default_factory=dict)
    latencies: Mapping[ExcessModel, float] = field(default_factory=dict)
    timing: Timing = field(default_factory=Timing)
    ddref: float = 1.0
    drawn: Mapping[str, str] = field(default_factory=dict)
    organs: tuple[str, ...] = (WHOLE_BODY,)
    family: Family | None = None
    member: str | None = None  # the family's name for it
    is_published: bool = False  # whether its models are the family's own
    apart: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    rate_ratios: Mapping[str, Spread] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.member or self.cause or self.name

    @property
    def mixes(self) -> bool:
        """Whether both halves of a transfer count, in the estimate or in draws."""
        return self.err_weight is not None and (0 < self.err_weight < 1 or "err_weight" in self.drawn)

    def is_called(self, name: str) -> bool:
        return self.cause is not None and organ_name(name) == organ_name(self.cause)

    def is_within(self, name: str) -> bool:
        """Whether the name is its own, or that of a group of causes such as ``solid``."""
        known = all(map(known_cause, (self.cause or "").split("+")))
        return self.is_called(name) or (known and is_part(str(self.cause), name))

    def timing_of(self, model: ExcessModel) -> Timing:
        return replace(self.timing, latency=self.latencies[model]) if model in self.latencies else self.timing

    @property
    def endpoint(self) -> str:
        return Provenance(cause=self.cause, measure=self.measure or "mortality").endpoint

    def models(self) -> list[ExcessModel]:
        return list(dict.fromkeys(model for parts in self.parts.values() for model in parts))


def as_population(population: Population | Source) -> Population:
    """Return the population itself, the bundled one of that name, or the one in a file or a data frame."""
    if isinstance(population, Population):
        return population
    if isinstance(population, str) and (population in POPULATIONS or not Path(population.partition("#")[0]).is_file()):
        return load_population(population)
    return read_population(population)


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


def make_site(item: SiteModel, assumptions: CalculationRules) -> Site:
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
    name = " + ".join(dict.fromkeys(map(str, origins)))
    cause = assumptions.cause or min(causes, default=None)
    if (sex := only_sex(cause)) in parts and not isinstance(item, Mapping):
        parts = {str(sex): parts[str(sex)]}
    return Site(name, cause, assumptions.measure or next(iter(measures), None), parts, weight, weights)


def mixing_remedy() -> str:
    return either("Give them as models.Transfer(err, ear).", "Give the second with --mix.")


def _items(model: RiskModel) -> list[SiteModel | Family]:
    items = model if isinstance(model, Sequence) and not isinstance(model, str) else [model]
    return [load_family(item) if isinstance(item, str) and item in FAMILIES else item for item in items]


def family_in(model: RiskModel) -> Family | None:
    families = [item for item in _items(model) if isinstance(item, Family)]
    if len(families) > 1:
        raise InputError(
            f"{listing(each.name for each in families)} are families, whose risks cannot be added. Give one, or set "
            f"them side by side with {either('compare_risks', 'radepi compare-risks')}."
        )
    return next(iter(families), None)


def _members(family: Family) -> list[Site]:
    return [
        replace(
            make_site(by_sex, CalculationRules()),
            name=f"{family.name}, {name}",
            measure=family.measure,
            family=family,
            member=name,
            is_published=True,
            apart=family.apart if name == family.remainder else {},
            rate_ratios=family.rate_ratios.get(name, {}),
        )
        for name, by_sex in family.sites.items()
    ]


def _with_own(family: Family, own: Sequence[Site]) -> list[Site]:
    """Each of the user's models takes the place of the sites that it covers, under their conventions."""
    sites = _members(family)
    for site in own:
        if not all(map(known_cause, (site.cause or "").split("+"))):
            raise InputError(
                f"{site.name} does not say which site of {family.name} it replaces. Say with {argument('cause')}."
            )
        covered = [each for each in sites if each.is_published and each.is_within(str(site.cause))]
        same = covered[0] if covered and covered[0].is_called(str(site.cause)) else None
        is_named = any(map(site.is_called, (*family.sites, "solid")))
        if family.remainder and site.is_within("solid") and not is_named:
            raise InputError(
                f"{family.name} has no site {site.cause}, and would count it again in its {family.remainder}. "
                "Calculate "
                f"{site.name} apart."
            )
        place = sites.index(covered[0]) if covered else len(sites)
        site = replace(site, measure=site.measure or family.measure, family=family)
        sites.insert(place, replace(site, member=same.member, apart=same.apart) if same else site)
        sites = [each for each in sites if not any(each is other for other in covered)]
    return sites


def make_sites(model: RiskModel, sexes: Sequence[str], assumptions: CalculationRules) -> list[Site]:
    sites = [make_site(item, assumptions) for item in _items(model) if not isinstance(item, Family)]
    if family := family_in(model):
        if assumptions.measure not in (None, family.measure):
            raise InputError(f"{family.name} is of {family.measure}. Drop {argument('measure')}.")
        sites = _with_own(family, sites)
    if not sites:
        raise InputError("no model was given.")
    clash = any(overlap(str(first.cause), str(second.cause)) for first, second in combinations(sites, 2))
    measures = {site.measure or "mortality" for site in sites}
    if len(sites) > 1 and (clash or len(measures) > 1 or not all(site.cause for site in sites)):
        raise InputError(
            "whole-body exposure needs one model for each of several separate causes, all of mortality or all of "
            f"incidence; these are for {listing(site.endpoint for site in sites)}."
        )
    if family and sexes:
        sites = [site for site in sites if set(sexes) & set(site.parts) or not only_sex(site.cause)]
    for site in sites:
        for sex in set(sexes) - set(site.parts):
            # A model for one sex means no risk to the other only where the cause is of one sex.
            if only_sex(site.cause) in (None, sex) or len(sites) == len(sexes) == 1:
                raise InputError(
                    f"{site.name} is a model for {next(iter(site.parts))}s, not {sex}s. Use a model for {sex}s."
                )
    return sites


def selected(sites: Sequence[Site], names: Sequence[str]) -> list[Site]:
    for name in names:
        if not any(site.is_within(name) for site in sites):
            known = listing((site.label for site in sites), 30)
            raise InputError(
                f'no model is of "{name}" for this sex. Choose {argument("sites", flag="site")} from: {known}.'
            )
    return [site for site in sites if any(map(site.is_within, names))]


def endpoint_of(sites: Sequence[Site]) -> str:
    if sites[0].family and len(sites) > 4:
        return f"{sites[0].measure} at {len(sites)} sites"
    causes = listing(str(site.cause).replace("_", " ") for site in sites)
    return sites[0].endpoint if len(sites) == 1 else f"{sites[0].measure or 'mortality'} of {causes}"


def covariates_of(sites: Sequence[Site]) -> list[str]:
    return list(dict.fromkeys(name for site in sites for model in site.models() for name in model.covariates))


def has_hazard(sites: Sequence[Site], rules: CalculationRules) -> bool:
    """Whether the excess is a rate at each age. A geometric mean of two lifetime sums is not."""
    return rules.transfer == "linear" or not any(site.mixes for site in sites)
