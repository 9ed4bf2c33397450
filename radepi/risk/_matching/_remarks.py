"""What a reader must know of the models, and of how they suit the scenario."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from radepi._core import Note, argument, either, issue, listing, no_effect, note, warn, with_code
from radepi.datasets import Population
from radepi.models import (
    OLDEST_AGE,
    ExcessModel,
    Window,
    about_the_data,
    assumed_cause_notes,
    column_key,
    dose_notes,
    endpoint_notes,
    origin_notes,
    same_cause,
)
from radepi.risk._matching._assumptions import AssumptionOptions, CalculationRules
from radepi.risk._matching._by_site import fitted_lag
from radepi.risk._matching._sites import Site

_OLD_ENOUGH = 90  # an open band that starts here holds too few years for its shape to matter
DOUBTS_OF_A_FIT = (
    "baseline-misfit",
    "baseline-incomplete",
    "several-maxima",
    "rough-limits",
    "on-the-edge",
    "sexes-differ",
    "dose-in-baseline",
    "few-realisations",
    "shared-errors-left-out",
)


def site_notes(sites: Sequence[Site], sexes: Sequence[str]) -> list[Note]:
    """What a reader of the risk must know of the models' origin."""
    origins = [model.provenance for site in sites for model in site.models()]
    notes = origin_notes(any(origin.synthetic for origin in origins))
    for origin in origins:
        if origin.modelled_person_years:
            notes.append(warn("modelled-person-years", f"{origin} was fitted with MODELLED person-years."))
        # What made the fit doubtful makes its risk so.
        notes += [issue(each.about(str(origin))) for each in with_code(origin.notes, *DOUBTS_OF_A_FIT)]
        notes += with_code(origin.notes, "secondary-source", "recalled", "about-data")
        notes += [*about_the_data(replace(origin, dose_quantity=None)), *assumed_cause_notes(origin)]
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
        if site.err_weight is not None and not site.is_published:
            notes.append(note("transfer", f"Transfer of {site.cause}: ERR weight {site.err_weight:g}."))
    if sites[0].measure == "incidence":
        text = "For incidence, the years that are lost are years free of cancer, and not years of life."
        notes.append(note("legend", text, "They are lle and years_lost, and reid is the REIC."))
    return notes


def family_notes(sites: Sequence[Site], population: Population) -> Iterator[Note]:
    if (family := sites[0].family) is None:
        return
    by_weight: dict[float, list[str]] = {}
    for site in sites:
        if site.is_published:
            alone = float(site.models()[0].scale == "err")
            by_weight.setdefault(alone if site.err_weight is None else site.err_weight, []).append(site.label)
            continue
        yield note(
            "model-replaced", f"{site.name} is the model of {site.label}, under the conventions of {family.name}."
        )
        if not any(model.provenance.measure for model in site.models()):
            yield warn(
                "endpoint-unstated", f"{site.name} does not say what it counts, and is taken as {family.measure}."
            )
    if by_weight:
        weights = "; ".join(f"{weight:g} for {listing(names, 30)}" for weight, names in by_weight.items())
        yield note("transfer", f"The ERR's weight is {weights}.")
    for site in (each for each in sites if each.rate_ratios and each.err_weight != 1):
        if population.name != family.population:
            text = f"The transfer of {site.label} uses the ratio of Japan's rate to that in {family.population}"
            yield warn("stand-in", f"{text}, which is a STAND-IN for the ratio to {population.name}.")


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


def of_terms(sites: Sequence[Site], given: AssumptionOptions) -> Iterator[Note]:
    """What the scenario's dose stands for in a model of several exposures, or of one that is not in Gy."""
    models = [model for site in sites for model in site.models()]
    for model in models:
        column = model.dose_form.column
        if model.dose_unit != "Gy":
            text = f"The dose is taken as {column}, in {model.dose_unit} as in the file, and is not turned from Gy."
            yield warn("dose-differs", text)
        elif column != "dose":
            yield note("layout", f"The dose, in Gy, is taken as {column} and turned into its unit.")
    for site in sites:
        if len(exposures := dict.fromkeys(model.dose_form.column for model in site.models())) > 1:
            yield warn(
                "dose-differs", f"The one dose stands for a different column in each model: {listing(exposures)}."
            )
    fitted = [model for site in sites if not site.is_published for model in site.models()]
    if given.get("dose_column") and all(model.dose_form.exposures == ["dose"] for model in fitted):
        yield no_effect(argument("dose_column"), "the model has only one exposure")


def _held(models: Sequence[ExcessModel], rules: CalculationRules) -> Iterator[Note]:
    used = {name for model in models for name in model.covariates}
    given = {name: name if name in used else column_key(name) for name in rules.covariates}
    if held := listing(f"{name} = {rules.covariates[name]}" for name, column in given.items() if column in used):
        text = f"Held for life: {held}. That is wrong for one that changes with age or time."
        if any(model.scale == "err" for model in models):
            text += " The population's rates are taken as those of unexposed people with these values."
        yield warn("covariates-held", text)
    for name, column in sorted(given.items()):
        spans, value = [model.ranges[column] for model in models if column in model.ranges], rules.covariates[name]
        is_dose = any(Window.named(column) in model.dose_form.windows.values() for model in models)
        if column in used and spans and not isinstance(value, str):
            low, high = spans[0]
            if not min(low - (high - low) / 10, 0) <= value <= high + (high - low) / 10:
                yield warn(
                    "beyond-fitted-range",
                    f'"{name}" was fitted from {low:.4g} to {high:.4g}, and is held at {value:g}.',
                )
        elif column not in used and spans and not is_dose:
            yield note("layout", f"{argument('covariates', flag='covariate')} {name} cancels, whatever its value.")
        elif column not in used:
            why = (
                f"it is that of {argument('sex')}"
                if name == "sex"
                else "it is the dose"
                if is_dose
                else "no model needs it"
            )
            yield no_effect(f'The covariate "{name}"', why)


def _shared_rules(sites: Sequence[Site], given: Mapping[str, object]) -> Iterator[Note]:
    for site in (each for each in sites if each.ddref != 1 or "ddref" in each.drawn):
        for model in site.models():
            if model.dose_form.linearity != "linear":
                own = either(f'ddref={{"{site.label}": 1, "default": ...}}', f"--ddref {site.label}=1")
                text = (
                    f"The DDREF divides {site.name} too, whose curved dose response already sets the risk at low doses."
                )
                yield warn("one-rule-for-all-sites", f"{text} ICRP applies none to such a model.", f"Give {own}.")
    marrow, others = (
        {site.timing.latency for site in sites if site.is_called("leukaemia") == own} for own in (True, False)
    )
    if (both := marrow & others) and ("latency" in given or not sites[0].family):
        own = either('latency={"leukaemia": 2, "default": ...}', "--latency leukaemia=2")
        text = f"One latency, of {both.pop():g} years, serves leukaemia and solid cancer. Leukaemia's is usually 2."
        yield warn("one-rule-for-all-sites", text, f"Give {own}.")


def mismatches(sites: Sequence[Site], rules: CalculationRules, given: Mapping[str, object]) -> Iterator[Note]:
    latencies = {model: site.timing_of(model).latency for site in sites for model in site.models()}
    for model, latency in latencies.items():
        origin = model.provenance
        for name in {"age", "exposure_age", "time_since_exposure"} & set(model.levels):
            yield warn(
                "inexact-cut", f"The categories of {name} in {origin} are taken to meet midway between their values."
            )
        if origin.lag and fitted_lag(model) != latency:
            text = f"{origin} was fitted with a lag of {origin.lag:g} years, but the latency is {latency:g}."
            yield warn("dose-differs", text)
        if origin.dose_quantity == "kerma":
            text = (
                f"{origin} was fitted to kerma, which is more than an organ's dose. The dose given is taken as kerma."
            )
            yield warn("dose-differs", text)
    yield from (*_shared_rules(sites, given), *_held(list(latencies), rules))


def open_band(
    sites: Sequence[Site], population: Population, sexes: Sequence[str], rules: CalculationRules
) -> list[Note]:
    """A constant death rate leaves people alive at ages where a power of age has grown very large."""
    absolute = any(model.scale == "ear" and site.err_weight != 1 for site in sites for model in site.models())
    if not absolute or rules.open_band == "rising":
        return []
    start = min(member.hazard(sex, OLDEST_AGE).starts[-1] for member in population.members for sex in sexes)
    if start >= _OLD_ENOUGH or (rules.max_age or OLDEST_AGE) <= start + 10:
        return []
    text = f"The death rate in {population.name} is constant from age {start:g}, which overstates the risk under an EAR"
    remedy = f"Let it go on rising with {argument('open_band', 'rising', of='lifetime_risk')}."
    return [warn("open-band-assumed", f"{text} model, often by a tenth.", remedy)]
