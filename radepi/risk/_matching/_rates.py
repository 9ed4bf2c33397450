"""A population's survival, and its rates of each site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from radepi._core import Array, InputError, Note, argument, choose, either, issue, listing, note, offered, warn
from radepi.datasets import Population, Schedule, resolve_model
from radepi.models import PowerLaw, known_cause, only_sex, same_cause, usual_name
from radepi.risk._matching._assumptions import CalculationRules
from radepi.risk._matching._sites import Site, has_hazard

_NOTHING = Schedule(np.zeros(1), np.zeros(1))
# What may stand in for a cause that a population lacks, and how a warning words the two.
_STAND_INS = {
    "solid": ("all_cancer", "all cancers", "solid cancer"),
    "leukaemia": ("leukaemia_without_cll", "leukaemia without CLL", "all leukaemia"),
    "leukaemia_without_cll": ("leukaemia", "all leukaemia", "leukaemia without CLL"),
}


@dataclass(frozen=True, eq=False)
class PopulationRates:
    """One sex of one population, with each site's rates in it.

    `cases` holds a site's incidence, where an EAR of incidence is to give mortality.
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
        return has_hazard(self.sites, self.assumptions)

    def missing_rates(self) -> str | None:
        lacking = (site for site, source in zip(self.sites, self.sources, strict=True) if source is None)
        return next((why_no_rates(self.population, self.sex, site) for site in lacking), None)


def make_setting(
    population: Population,
    sex: str,
    sites: Sequence[Site],
    assumptions: CalculationRules,
    from_age: float,
    notes: list[Note],
) -> PopulationRates:
    measure = sites[0].measure if assumptions.survival == "cancer-free" else None
    hazard = survival_hazard(population, sex, measure, from_age, notes)
    sources = [
        cause_rates(population, sex, site, assumptions, notes) if sex in site.parts else _NOTHING for site in sites
    ]
    cases = [
        _known_rates(population, sex, site, "incidence", notes) if _needs_cases(site, sex) else None for site in sites
    ]
    for site, source in zip([*sites, *sites], [*sources, *cases], strict=True):
        if isinstance(source, Schedule) and source.starts[0] > from_age:
            raise InputError(
                f"{population.name} has no {site.cause} rates below age {source.starts[0]:g}. Add them, or start later."
            )
    setting = PopulationRates(population, sex, sites, assumptions, hazard, sources, cases)
    if sites[0].family:
        _check_family(setting)
    return setting


def _counts(site: Site, sex: str, scale: str) -> bool:
    """Whether a model on this scale has any weight."""
    weightless = site.err_weight == {"err": 0, "ear": 1}[scale] and not (site.mixes or site.rate_ratios)
    return not weightless and any(model.scale == scale for model in site.parts.get(sex, ()))


def _needs_cases(site: Site, sex: str) -> bool:
    of_cases = any(model.provenance.measure == "incidence" for model in site.models())
    return of_cases and site.measure == "mortality" and _counts(site, sex, "ear")


def _check_family(setting: PopulationRates) -> None:
    """A total that lacked a site would look like a whole one."""
    lacking: dict[str, list[str]] = {}
    for site, source, cases in zip(setting.sites, setting.sources, setting.cases, strict=True):
        lethal = _needs_cases(site, setting.sex)
        if source is None and (lethal or _counts(site, setting.sex, "err")):
            lacking.setdefault(str(site.measure), []).append(site.label)
        elif lethal and cases is None:
            lacking.setdefault("incidence", []).append(site.label)
    if not lacking:
        return
    lacks = " and no ".join(f"{measure} rates of {listing(names, 30)}" for measure, names in lacking.items())
    rest = [site.label for site in setting.sites if not any(site.label in names for names in lacking.values())]
    remedy = "Use a population with these, such as us-2000-2005"
    if offered("cancer_rates"):
        remedy += f", or borrow them from it with {either('with_causes_of', '--cancer-rates us-2000-2005')}"
    if any(site.apart and site.label not in rest for site in setting.sites):
        remedy = f"The rest of solid cancer needs the rates of all of it and of each named site. {remedy}"
    if rest:
        remedy += f", or calculate only {either(f'sites={rest}', '--site ' + ','.join(rest))}"
    raise InputError(f"{setting.population.name} has no {setting.sex} {lacks}. {remedy}.")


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
    """The cause whose rates the population can offer for this one: itself, or a stand-in."""
    known, stand_in = population.cause_rates(sex, measure or "mortality"), _STAND_INS.get(usual_name(cause or ""))
    return _own_name(cause, known) or (_own_name(stand_in[0], known) if stand_in else None)


def _own_name(cause: str | None, known: Mapping[str, Schedule]) -> str | None:
    return cause if cause in known else next((name for name in known if same_cause(name, cause)), None)


def _remainder(population: Population, sex: str, site: Site, measure: str) -> Schedule | None:
    """Solid cancer less the sites that the family names."""
    known = population.cause_rates(sex, measure)
    names = {cause: _own_name(cause, known) for cause in ("solid", *site.apart[sex])}
    if any(name is None and only_sex(cause) in (None, sex) for cause, name in names.items()):
        return None
    solid, *parts = (known[name] for name in names.values() if name)
    starts, rest = reduce(lambda rates, part: rates.plus(part, -1), parts, solid)
    if (short := rest < -0.01 * solid.at(starts) - 1e-9).any():
        raise InputError(
            f"{population.name}: at age {starts[short][0]:g} the {sex} {measure} of single sites exceeds that of "
            "all solid "
            "cancer. Give them on the same bands of age, and in one unit."
        )
    covered = starts >= max(each.starts[0] for each in (solid, *parts))
    return Schedule(starts[covered], np.maximum(rest, 0)[covered])


def _known_rates(population: Population, sex: str, site: Site, measure: str, notes: list[Note]) -> Schedule | None:
    if site.apart and (rest := _remainder(population, sex, site, measure)):
        return rest
    if (name := serving_cause(population, sex, measure, site.cause)) is None:
        return None
    if caveats := population.caveats(name, measure):
        notes += map(issue, caveats)
    elif site.apart:
        text = f"The {name} {measure} of {population.name} is taken to leave out just: {listing(site.apart[sex], 30)}."
        notes.append(warn("stand-in", text))
    elif not same_cause(name, site.cause):
        _, offered_rates, wanted = _STAND_INS[usual_name(str(site.cause))]
        text = f"The {measure} from {offered_rates} is a STAND-IN for that from {wanted}, which the population lacks."
        # An EAR of mortality does not use these rates. They give only the baseline and the ELR.
        moves_the_lar = (
            measure == "incidence"
            or site.measure == "incidence"
            or any(model.scale == "err" for model in site.models())
        )
        notes.append(warn("stand-in", text) if moves_the_lar else note("stand-in", text))
    return population.cause_rates(sex, measure)[name]


def cause_rates(
    population: Population, sex: str, site: Site, assumptions: CalculationRules, notes: list[Note]
) -> Schedule | PowerLaw | None:
    """The population's own rates; failing that a fitted baseline, or those of a cause that is nearly the same."""
    measure = site.measure or "mortality"
    known = population.cause_rates(sex, measure)
    if _own_name(site.cause, known) or site.is_published:
        if assumptions.baseline is not None and not site.is_published:
            notes.append(
                warn(
                    "baseline-model-unused",
                    f"{population.name} has its own {site.cause} rates, so the baseline model is not used.",
                )
            )
        return _known_rates(population, sex, site, measure, notes)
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
    if stand_in := _known_rates(population, sex, site, measure, notes):
        return stand_in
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
    if not known and site.cause and offered("cancer_rates"):
        remedy += f" A life table can borrow another's, with {either('with_causes_of', '--cancer-rates')}."
    # The rates of another cause would give a number, and a wrong one.
    if known and offered("cause") and not any(map(known_cause, (site.cause or "").split("+"))):
        remedy = f"If its cases are of one of {known}, say which with {argument('cause')}. Otherwise g{remedy[1:]}"
    return f"{lack}. {remedy}"


def modelled_rates(source: PowerLaw, ages: Array, exposure_age: Array, hazard: Array | None) -> Array:
    # A power law outgrows any life table in the end, but one cause cannot kill more than all of them.
    rates = source.rate(exposure_age, ages)
    return rates if hazard is None else np.minimum(rates, hazard)
