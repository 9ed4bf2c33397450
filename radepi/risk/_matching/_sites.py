"""From the models that were given to sites: one for each cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, combinations
from pathlib import Path

from radepi._core import InputError, argument, choose, either, listing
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
from radepi.risk._matching._assumptions import CalculationRules, RiskModel, SiteDefaults, SiteModel
from radepi.risk._scenario._timing import Timing

_MOST_CAUSES_NAMED = 4  # a title counts a family's sites if there are more, since their names would fill it


def _is_known(cause: str | None) -> bool:
    """Return whether a cause is one that radepi knows, or a sum of such, as in ``lung+colon``."""
    return all(known_cause(part) for part in (cause or "").split("+"))


@dataclass(frozen=True)
class Site:
    """A Site is one cause, with its models and the rules by which they are applied.

    Attributes
    ----------
    name
        That of its models, for messages.
    cause, measure
        What the models count, if that is known.
    parts
        For each sex: one model, the ERR and the EAR of a transfer, or the members of an average.
    err_weight
        The ERR's weight in a transfer, or None if there is no transfer.
    weights, latencies
        Those of an average's members. They have latencies of their own only if they were fitted with different lags.
    timing, ddref
        When a dose acts, and what its excess is divided by.
    drawn
        For each of the site's values that a draw replaces, the key of the distribution.
    organs
        Those whose doses it gets.
    family, member
        The family under whose conventions it is calculated, and that family's name for it.
    is_published
        Whether its models are the family's own.
    apart, rate_ratios
        As in a `Family`.
    """

    name: str
    cause: str | None
    measure: str | None
    parts: Mapping[str, tuple[ExcessModel, ...]]
    err_weight: float | None
    weights: Mapping[ExcessModel, float] = field(default_factory=dict)
    latencies: Mapping[ExcessModel, float] = field(default_factory=dict)
    timing: Timing = field(default_factory=Timing)
    ddref: float = SiteDefaults.ddref
    drawn: Mapping[str, str] = field(default_factory=dict)
    organs: tuple[str, ...] = (WHOLE_BODY,)
    family: Family | None = None
    member: str | None = None
    is_published: bool = False
    apart: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    rate_ratios: Mapping[str, Spread] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """Return the site's name in tables."""
        return self.member or self.cause or self.name

    @property
    def endpoint(self) -> str:
        """Return what the site's models count, in words."""
        return Provenance(cause=self.cause, measure=self.measure or "mortality").endpoint

    @property
    def mixes(self) -> bool:
        """Return whether both halves of a transfer count, in the estimate or in draws."""
        return self.err_weight is not None and (0 < self.err_weight < 1 or "err_weight" in self.drawn)

    @property
    def has_ddref(self) -> bool:
        """Return whether a DDREF divides the excess, in the estimate or in draws."""
        return self.ddref != 1 or "ddref" in self.drawn

    def is_called(self, name: str) -> bool:
        """Return whether the name is that of the site's cause, in any spelling."""
        return self.cause is not None and organ_name(name) == organ_name(self.cause)

    def is_within(self, name: str) -> bool:
        """Return whether the name is its own, or that of a group of causes that holds it, such as ``solid``."""
        return self.is_called(name) or (_is_known(self.cause) and is_part(str(self.cause), name))

    def timing_of(self, model: ExcessModel) -> Timing:
        """Return the timing of one of its models, which may have its own latency."""
        if model in self.latencies:
            return replace(self.timing, latency=self.latencies[model])
        return self.timing

    def value_of(self, option: str) -> float | None:
        """Return the site's value of an option that goes by site. It is a field of the timing, or of the site."""
        holder = self.timing if hasattr(self.timing, option) else self
        value: float | None = getattr(holder, option)
        return value

    def models(self) -> list[ExcessModel]:
        """Return its models for all the sexes, each once."""
        return list(dict.fromkeys(chain.from_iterable(self.parts.values())))


def models_of(sites: Sequence[Site]) -> list[ExcessModel]:
    """Return the models of all the sites, site by site."""
    return [model for site in sites for model in site.models()]


def as_population(population: Population | Source) -> Population:
    """Return the population itself, the bundled one of that name, or the one in a file or a data frame."""
    if isinstance(population, Population):
        return population
    if isinstance(population, str):
        path = Path(population.partition("#")[0])  # a sheet's name may follow the "#"
        # A word that is no file is taken for a name, so that the error lists the bundled populations.
        if population in POPULATIONS or not path.is_file():
            return load_population(population)
    return read_population(population)


def as_model(item: ModelLike) -> ExcessModel | Transfer | Average:
    """Return the model that a name, a fit or a radiogenic power law stands for."""
    model = resolve_model(item)
    return ExcessModel.from_power_law(model) if isinstance(model, PowerLaw) else model


def members_of(model: ExcessModel | Transfer | Average) -> tuple[ExcessModel, ...]:
    """Return the members of an average, the halves of a transfer, or a single model by itself."""
    if isinstance(model, Average):
        return tuple(model.models)
    if isinstance(model, Transfer):
        return (model.err, model.ear)
    return (model,)


def dose_unit_of(sites: Sequence[Site]) -> str:
    """Return the one unit in which all the models take their doses."""
    units = {model.dose_unit.casefold(): model.dose_unit for model in models_of(sites)}
    if len(units) > 1:
        raise InputError(f"the models take doses in {' and '.join(units.values())}. Use models of one exposure.")
    return next(iter(units.values()))


def _models_by_sex(item: SiteModel) -> dict[str, ExcessModel | Transfer | Average]:
    if isinstance(item, Mapping):
        return {choose("sex", sex, SEXES): as_model(model) for sex, model in item.items()}
    return dict.fromkeys(SEXES, as_model(item))


def _parts_and_weights(
    by_sex: Mapping[str, ExcessModel | Transfer | Average], rules: CalculationRules
) -> tuple[dict[str, tuple[ExcessModel, ...]], dict[ExcessModel, float]]:
    """Return a site's `parts` and `weights`, with each model told which of its exposures the dose stands for."""
    # A model that serves both sexes must remain one object, since it gets one set of draws.
    for_dose = {}
    for model in by_sex.values():
        for member in members_of(model):
            for_dose[member] = member.for_dose(rules.dose_column, rules.covariates)
    parts = {}
    weights: dict[ExcessModel, float] = {}
    for sex, model in by_sex.items():
        members = tuple(for_dose[member] for member in members_of(model))
        if all(member.sex in (None, sex) for member in members):
            parts[sex] = members
        if isinstance(model, Average):
            weights.update(zip(members, model.weights, strict=True))
    if not parts:
        raise InputError("the models given are for the other sex. Check which is which.")
    return parts, weights


def _cause_and_measure(origins: Sequence[Provenance], rules: CalculationRules) -> tuple[str | None, str | None]:
    """Return what one site's models count. They must agree with each other, and with any measure that was given."""
    causes = {origin.cause for origin in origins if origin.cause is not None}
    measures = {origin.measure for origin in origins if origin.measure is not None}
    distinct_causes = {usual_name(cause) for cause in causes}
    if len(distinct_causes) > 1 or len(measures) > 1:
        raise InputError(
            f"the models for the two sexes are for different endpoints ({listing(sorted(causes | measures))})."
        )
    measure = next(iter(measures), None)
    if rules.measure and measure not in (None, rules.measure):
        raise InputError(f"{origins[0]} is a model of {measure}, not of {rules.measure}. Drop {argument('measure')}.")
    return rules.cause or min(causes, default=None), rules.measure or measure


def make_site(item: SiteModel, rules: CalculationRules) -> Site:
    """Return the site of one model, or of one model for each sex."""
    by_sex = _models_by_sex(item)
    parts, weights = _parts_and_weights(by_sex, rules)
    origins = [model.provenance for model in chain.from_iterable(parts.values())]
    cause, measure = _cause_and_measure(origins, rules)
    transfers = [model for model in by_sex.values() if isinstance(model, Transfer)]
    err_weight = transfers[0].err_weight if transfers else None
    name = " + ".join(dict.fromkeys(str(origin) for origin in origins))
    # A cause such as ovarian cancer is of one sex, unless the user has named the sexes.
    sex = only_sex(cause)
    if sex is not None and sex in parts and not isinstance(item, Mapping):
        parts = {sex: parts[sex]}
    return Site(name, cause, measure, parts, err_weight, weights)


def mixing_remedy() -> str:
    """Return the advice on how to give an ERR and an EAR together."""
    return either("Give them as models.Transfer(err, ear).", "Give the second with --mix.")


def _items(model: RiskModel) -> list[SiteModel | Family]:
    """Return what was given as a list, in which a family stands in place of its name."""
    items = model if isinstance(model, Sequence) and not isinstance(model, str) else [model]
    return [load_family(item) if isinstance(item, str) and item in FAMILIES else item for item in items]


def family_in(model: RiskModel) -> Family | None:
    """Return the one family among the models, if there is any."""
    families = [item for item in _items(model) if isinstance(item, Family)]
    if len(families) > 1:
        raise InputError(
            f"{listing(family.name for family in families)} are families, whose risks cannot be added. Give one, or "
            f"set them side by side with {either('compare_risks', 'radepi compare-risks')}."
        )
    return next(iter(families), None)


def _published_sites(family: Family) -> list[Site]:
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


def _check_can_join(site: Site, family: Family) -> None:
    """Refuse a model of the user's whose place in the family is unknown, or whose cases would count twice."""
    if not _is_known(site.cause):
        raise InputError(
            f"{site.name} does not say which site of {family.name} it replaces. Say with {argument('cause')}."
        )
    is_named = any(site.is_called(name) for name in (*family.sites, "solid"))
    if family.remainder and site.is_within("solid") and not is_named:
        raise InputError(
            f"{family.name} has no site {site.cause}, and would count it again in its {family.remainder}. "
            f"Calculate {site.name} apart."
        )


def _with_replacement(sites: Sequence[Site], replacement: Site, family: Family) -> list[Site]:
    """Return a family's sites, with a model of the user's in place of those that it covers."""
    _check_can_join(replacement, family)
    cause = str(replacement.cause)
    replacement = replace(replacement, measure=replacement.measure or family.measure, family=family)
    covered = [index for index, site in enumerate(sites) if site.is_published and site.is_within(cause)]
    if not covered:
        return [*sites, replacement]
    first = sites[covered[0]]
    if first.is_called(cause):
        replacement = replace(replacement, member=first.member, apart=first.apart)
    kept = [site for index, site in enumerate(sites) if index not in covered]
    kept.insert(covered[0], replacement)
    return kept


def _check_can_be_added(sites: Sequence[Site]) -> None:
    """Refuse several sites whose risks do not add up to a total."""
    causes_overlap = any(overlap(str(first.cause), str(second.cause)) for first, second in combinations(sites, 2))
    measures = {site.measure or "mortality" for site in sites}
    all_are_named = all(site.cause for site in sites)
    if causes_overlap or len(measures) > 1 or not all_are_named:
        raise InputError(
            "whole-body exposure needs one model for each of several separate causes, all of mortality or all of "
            f"incidence; these are for {listing(site.endpoint for site in sites)}."
        )


def _check_sexes(sites: Sequence[Site], sexes: Sequence[str]) -> None:
    """Refuse a site that lacks a model for a sex that is asked for."""
    nothing_else_is_asked = len(sites) == len(sexes) == 1
    for site in sites:
        for sex in set(sexes) - set(site.parts):
            # A model for one sex means no risk to the other only where the cause is of one sex.
            if only_sex(site.cause) in (None, sex) or nothing_else_is_asked:
                raise InputError(
                    f"{site.name} is a model for {next(iter(site.parts))}s, not {sex}s. Use a model for {sex}s."
                )


def make_sites(model: RiskModel, sexes: Sequence[str], assumptions: CalculationRules) -> list[Site]:
    """Return a site for each cause, from the user's models and any family. With no `sexes`, none is left out."""
    users_sites = [make_site(item, assumptions) for item in _items(model) if not isinstance(item, Family)]
    family = family_in(model)
    sites = _in_family(family, users_sites, assumptions) if family else users_sites
    if not sites:
        raise InputError("no model was given.")
    if len(sites) > 1:
        _check_can_be_added(sites)
    if family and sexes:
        # A family has sites of both sexes. Those of the other sex alone are no fault of the user's.
        sites = [site for site in sites if set(sexes) & set(site.parts) or not only_sex(site.cause)]
    _check_sexes(sites, sexes)
    return sites


def _in_family(family: Family, users_sites: Sequence[Site], rules: CalculationRules) -> list[Site]:
    """Return the family's sites, with the user's among them under the family's conventions."""
    if rules.measure not in (None, family.measure):
        raise InputError(f"{family.name} is of {family.measure}. Drop {argument('measure')}.")
    sites = _published_sites(family)
    for site in users_sites:
        sites = _with_replacement(sites, site, family)
    return sites


def selected(sites: Sequence[Site], names: Sequence[str]) -> list[Site]:
    """Return the sites that have these names, or that lie within groups of these names."""
    for name in names:
        if not any(site.is_within(name) for site in sites):
            known = listing((site.label for site in sites), 30)
            raise InputError(
                f'no model is of "{name}" for this sex. Choose {argument("sites", flag="site")} from: {known}.'
            )
    return [site for site in sites if any(site.is_within(name) for name in names)]


def endpoint_of(sites: Sequence[Site]) -> str:
    """Return what the sites count together, in words."""
    first = sites[0]
    if len(sites) == 1:
        return first.endpoint
    if first.family and len(sites) > _MOST_CAUSES_NAMED:
        return f"{first.measure} at {len(sites)} sites"
    causes = listing(str(site.cause).replace("_", " ") for site in sites)
    return f"{first.measure or 'mortality'} of {causes}"


def covariates_of(sites: Sequence[Site]) -> list[str]:
    """Return the other columns that any of the models depends on, each once."""
    return list(dict.fromkeys(name for model in models_of(sites) for name in model.covariates))


def has_hazard(sites: Sequence[Site], rules: CalculationRules) -> bool:
    """Return whether the excess is a rate at each age. A geometric mean of two lifetime sums is not."""
    return rules.transfer == "linear" or not any(site.mixes for site in sites)
