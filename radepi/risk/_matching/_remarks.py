"""What a reader must know of the models, and of how they suit the scenario."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from radepi._core import Note, Range, argument, either, issue, listing, no_effect, note, warn, with_code
from radepi.datasets import Population
from radepi.models import (
    OLDEST_AGE,
    ExcessModel,
    Family,
    Provenance,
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
from radepi.risk._matching._sites import Site, models_of

_OLD_ENOUGH = 90  # an open band that starts here holds too few years for its shape to matter
_FEW_YEARS_IN_BAND = 10  # a rule of thumb: nor does its shape matter if the calculation ends so soon after its start
# What made a fit doubtful makes its risk so. These are the codes of such warnings.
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
    """Return what a reader of the risk must know of the models' origin, and of what they count."""
    origins = [model.provenance for model in models_of(sites)]
    notes = origin_notes(any(origin.synthetic for origin in origins))
    for origin in origins:
        notes += _inherited_notes(origin)
    for site in sites:
        notes += _endpoint_notes(site)
        notes += _between_models(site)
        notes += _one_sex_notes(site, sexes)
        notes += _weight_notes(site)
    if sites[0].measure == "incidence":
        text = "For incidence, the years that are lost are years free of cancer, and not years of life."
        notes.append(note("legend", text, "They are lle and years_lost, and reid is the REIC."))
    return notes


def _inherited_notes(origin: Provenance) -> Iterator[Note]:
    """Yield the notes on a model and its data that also hold for a risk from it."""
    if origin.modelled_person_years:
        yield warn("modelled-person-years", f"{origin} was fitted with MODELLED person-years.")
    for doubt in with_code(origin.notes, *DOUBTS_OF_A_FIT):
        yield issue(doubt.about(str(origin)))
    yield from with_code(origin.notes, "secondary-source", "recalled", "about-data")
    yield from about_the_data(replace(origin, dose_quantity=None))
    yield from assumed_cause_notes(origin)


def _endpoint_notes(site: Site) -> Iterator[Note]:
    """Warn if a site's models do not say what they count, or were fitted to another cause."""
    if not site.measure:
        yield warn("endpoint-unstated", f"{site.name} does not say what it counts, and is taken as mortality.")
    for model in site.models():
        origin = model.provenance
        if origin.cause and not same_cause(origin.cause, site.cause):
            text = f"{origin} was fitted to {origin.cause}, and is applied to the rates of {site.cause}."
            yield warn("endpoint-differs", text)


def _between_models(site: Site) -> Iterator[Note]:
    """Warn unless one site's models count the same thing, at the same dose."""
    origins = [model.provenance for model in site.models()]
    for first, second in combinations(origins, 2):
        yield from endpoint_notes(first, second)
        if not site.weights:
            yield from dose_notes(first, second)
    any_has_cause = any(origin.cause for origin in origins)
    any_has_measure = any(origin.measure for origin in origins)
    for origin in origins:
        borrows_cause = any_has_cause and not origin.cause
        borrows_measure = any_has_measure and not origin.measure
        if borrows_cause or borrows_measure:
            text = f"{origin} does not say what it counts, and is taken as {site.endpoint}, like the other model."
            yield warn("endpoint-unstated", text)


def _one_sex_notes(site: Site, sexes: Sequence[str]) -> Iterator[Note]:
    """Warn if a model of both sexes is applied to one only, because of its cause."""
    lacks_a_sex = bool(set(sexes) - set(site.parts))
    if lacks_a_sex and any(model.sex is None for model in site.models()):
        yield warn("one-sex-only", f"{site.name} is applied to {next(iter(site.parts))}s only, being of {site.cause}.")


def _weight_notes(site: Site) -> Iterator[Note]:
    """Yield the weights of an average, or of the user's own transfer."""
    if site.weights:
        weights = listing(f"{weight:.3f}" for weight in site.weights.values())
        yield note("weights", f"The models' excess rates are weighted by {weights}; a draw takes one by its weight.")
    if site.err_weight is not None and not site.is_published:
        yield note("transfer", f"Transfer of {site.cause}: ERR weight {site.err_weight:g}.")


def family_notes(sites: Sequence[Site], population: Population) -> Iterator[Note]:
    """Yield which of a family's models are replaced, and how its own are transferred to the population."""
    family = sites[0].family
    if family is None:
        return
    for site in sites:
        if not site.is_published:
            yield from _replacement_notes(site, family)
    yield from _family_weight_notes([site for site in sites if site.is_published])
    if population.name == family.population:
        return
    for site in sites:
        if site.rate_ratios and site.err_weight != 1:
            text = f"The transfer of {site.label} uses the ratio of Japan's rate to that in {family.population}"
            yield warn("stand-in", f"{text}, which is a STAND-IN for the ratio to {population.name}.")


def _replacement_notes(site: Site, family: Family) -> Iterator[Note]:
    yield note("model-replaced", f"{site.name} is the model of {site.label}, under the conventions of {family.name}.")
    if not any(model.provenance.measure for model in site.models()):
        yield warn("endpoint-unstated", f"{site.name} does not say what it counts, and is taken as {family.measure}.")


def _family_weight_notes(published_sites: Sequence[Site]) -> Iterator[Note]:
    """Yield one note that lists the sites by the ERR's weight."""
    labels_by_weight: dict[float, list[str]] = {}
    for site in published_sites:
        weight = site.err_weight
        if weight is None:
            weight = float(site.models()[0].scale == "err")  # a single model has all the weight
        labels_by_weight.setdefault(weight, []).append(site.label)
    if labels_by_weight:
        weights = "; ".join(f"{weight:g} for {listing(labels, 30)}" for weight, labels in labels_by_weight.items())
        yield note("transfer", f"The ERR's weight is {weights}.")


def exposure_notes(sites: Sequence[Site], given: AssumptionOptions) -> Iterator[Note]:
    """Yield what the scenario's dose stands for in a model of several exposures, or of one that is not in Gy."""
    for model in models_of(sites):
        yield from _dose_column_notes(model)
    for site in sites:
        columns = dict.fromkeys(model.dose_form.column for model in site.models())
        if len(columns) > 1:
            yield warn("dose-differs", f"The one dose stands for a different column in each model: {listing(columns)}.")
    users_models = models_of([site for site in sites if not site.is_published])
    if given.get("dose_column") and all(model.dose_form.exposures == ["dose"] for model in users_models):
        yield no_effect(argument("dose_column"), "the model has only one exposure")


def _dose_column_notes(model: ExcessModel) -> Iterator[Note]:
    column = model.dose_form.column
    if model.dose_unit != "Gy":
        text = f"The dose is taken as {column}, in {model.dose_unit} as in the file, and is not turned from Gy."
        yield warn("dose-differs", text)
    elif column != "dose":
        yield note("layout", f"The dose, in Gy, is taken as {column} and turned into its unit.")


def mismatches(sites: Sequence[Site], rules: CalculationRules, given: Mapping[str, object]) -> Iterator[Note]:
    """Yield the ways in which the models are used otherwise than they were fitted."""
    latencies = {model: site.timing_of(model).latency for site in sites for model in site.models()}
    for model, latency in latencies.items():
        yield from _model_mismatches(model, latency)
    yield from _ddref_on_a_curve(sites)
    yield from _one_latency_for_all(sites, given)
    yield from _covariate_notes(list(latencies), rules)


def _model_mismatches(model: ExcessModel, latency: float) -> Iterator[Note]:
    """Warn of a model's categories of age, and of a lag or a kind of dose that the scenario does not share."""
    origin = model.provenance
    for name in ("age", "exposure_age", "time_since_exposure"):
        if name in model.levels:
            text = f"The categories of {name} in {origin} are taken to meet midway between their values."
            yield warn("inexact-cut", text)
    if origin.lag and fitted_lag(model) != latency:
        text = f"{origin} was fitted with a lag of {origin.lag:g} years, but the latency is {latency:g}."
        yield warn("dose-differs", text)
    if origin.dose_quantity == "kerma":
        text = f"{origin} was fitted to kerma, which is more than an organ's dose. The dose given is taken as kerma."
        yield warn("dose-differs", text)


def _ddref_on_a_curve(sites: Sequence[Site]) -> Iterator[Note]:
    """Warn of each model with a curved dose response that a DDREF divides."""
    for site in sites:
        for model in site.models():
            if site.has_ddref and model.dose_form.linearity != "linear":
                text = (
                    f"The DDREF divides {site.name} too, whose curved dose response already sets the risk at low "
                    "doses. ICRP applies none to such a model."
                )
                option = either(f'ddref={{"{site.label}": 1, "default": ...}}', f"--ddref {site.label}=1")
                yield warn("one-rule-for-all-sites", text, f"Give {option}.")


def _one_latency_for_all(sites: Sequence[Site], given: Mapping[str, object]) -> Iterator[Note]:
    """Warn if leukaemia has the latency of a solid cancer, unless that is a family's own convention."""
    of_leukaemia = {site.timing.latency for site in sites if site.is_called("leukaemia")}
    of_others = {site.timing.latency for site in sites if not site.is_called("leukaemia")}
    shared = of_leukaemia & of_others
    if shared and ("latency" in given or not sites[0].family):
        text = f"One latency, of {shared.pop():g} years, serves leukaemia and solid cancer. Leukaemia's is usually 2."
        option = either('latency={"leukaemia": 2, "default": ...}', "--latency leukaemia=2")
        yield warn("one-rule-for-all-sites", text, f"Give {option}.")


def _covariate_notes(models: Sequence[ExcessModel], rules: CalculationRules) -> Iterator[Note]:
    """Yield which covariates are held for life, which lie outside the data, and which have no effect."""
    needed = {name for model in models for name in model.covariates}
    # A name that no model has as it was typed may be another spelling of a column.
    columns = {name: name if name in needed else column_key(name) for name in rules.covariates}
    yield from _held_notes(models, {name: rules.covariates[name] for name in columns if columns[name] in needed})
    for name, column in sorted(columns.items()):
        fitted_ranges = [model.ranges[column] for model in models if column in model.ranges]
        if column not in needed:
            yield _needless_covariate(name, column, models, was_fitted=bool(fitted_ranges))
        elif fitted_ranges:
            yield from _range_notes(name, rules.covariates[name], fitted_ranges[0])


def _held_notes(models: Sequence[ExcessModel], values: Mapping[str, float | str]) -> Iterator[Note]:
    if not values:
        return
    held = listing(f"{name} = {value}" for name, value in values.items())
    text = f"Held for life: {held}. That is wrong for one that changes with age or time."
    if any(model.scale == "err" for model in models):
        text += " The population's rates are taken as those of unexposed people with these values."
    yield warn("covariates-held", text)


def _range_notes(name: str, value: float | str, fitted: Range) -> Iterator[Note]:
    """Warn if a covariate is held far outside the range that was fitted."""
    if isinstance(value, str):
        return
    low, high = fitted
    margin = (high - low) / 10  # a rule of thumb for "far"
    # The range is stretched down to 0, so that holding another exposure at 0 gets no warning.
    if not min(low - margin, 0) <= value <= high + margin:
        yield warn(
            "beyond-fitted-range", f'"{name}" was fitted from {low:.4g} to {high:.4g}, and is held at {value:g}.'
        )


def _needless_covariate(name: str, column: str, models: Sequence[ExcessModel], *, was_fitted: bool) -> Note:
    """Return the note on a covariate that was given, but on which no model's excess depends."""
    is_dose = any(Window.named(column) in model.dose_form.windows.values() for model in models)
    if was_fitted and not is_dose:
        return note("layout", f"{argument('covariates', flag='covariate')} {name} cancels, whatever its value.")
    if name == "sex":
        reason = f"it is that of {argument('sex')}"
    elif is_dose:
        reason = "it is the dose"
    else:
        reason = "no model needs it"
    return no_effect(f'The covariate "{name}"', reason)


def open_band_start(population: Population, sexes: Sequence[str]) -> float:
    """Return the youngest age at which the last band of a life table begins, over these sexes."""
    start: float = min(member.hazard(sex, OLDEST_AGE).starts[-1] for member in population.members for sex in sexes)
    return start


def open_band_notes(
    sites: Sequence[Site], population: Population, sexes: Sequence[str], rules: CalculationRules
) -> Iterator[Note]:
    """Warn if a constant death rate leaves people alive at ages where an EAR's power of age has grown very large."""
    has_ear = any(model.scale == "ear" for model in models_of([site for site in sites if site.err_weight != 1]))
    if not has_ear or rules.open_band == "rising":
        return
    start = open_band_start(population, sexes)
    last_age = rules.max_age or OLDEST_AGE
    if start >= _OLD_ENOUGH or last_age <= start + _FEW_YEARS_IN_BAND:
        return
    text = (
        f"The death rate in {population.name} is constant from age {start:g}, which overstates the risk under an EAR "
        "model, often by a tenth."
    )
    remedy = f"Let it go on rising with {argument('open_band', 'rising', of='lifetime_risk')}."
    yield warn("open-band-assumed", text, remedy)
