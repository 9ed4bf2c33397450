"""The assumptions of a calculation, settled against what the models know of their own data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from radepi._core import Note, argument, listing, no_effect, note, warn
from radepi.datasets import Population
from radepi.models import OLDEST_AGE, ExcessModel, Window, column_key, known_cause
from radepi.risk._matching._sites import Site, as_population, make_sites, site_notes
from radepi.risk._scenario._exposure import AssumptionOptions, Assumptions, RiskModel

_OLD_ENOUGH = 90  # an open band that starts here holds too few years for its shape to matter


class Assumed(NamedTuple):
    rules: Assumptions
    sites: list[Site]
    population: Population
    notes: list[Note]


def settle(
    model: RiskModel,
    population: Population | str,
    sexes: Sequence[str],
    given: AssumptionOptions,
    medians: Mapping[str, float],
) -> Assumed:
    """`medians` are those of the uncertain quantities, at which the estimate is taken unless a value is given."""
    rules, population = Assumptions(**given, latency_given="latency" in given), as_population(population)
    notes: list[Note] = []
    for name in ("ddref", "err_weight"):
        if name in medians and (value := given.get(name)) is None:
            rules = replace(rules, **{name: medians[name]})  # type: ignore[arg-type]
        elif name in medians and abs(getattr(rules, name) - medians[name]) > 1e-3 * medians[name]:
            text = f"The estimate is at {argument(name, value)}, but the interval is drawn around {medians[name]:.3g}."
            notes.append(warn("off-the-median", f"{text} Drop {argument(name)} for an estimate at that median."))
    sites = make_sites(model, sexes, rules)
    if "latency" not in given:
        rules, sites = _own_latency(rules, sites, notes)
    notes += _of_terms(sites, given)
    if rules.open_band == "rising":
        population = population.with_rising_hazard()
        notes.append(note("open-band", "The death rate goes on rising through the population's open last band."))
    notes += [*site_notes(sites, sexes), *_mismatches(sites, rules, "ddref" in medians), *population.notes]
    return Assumed(rules, sites, population, [*notes, *_open_band(sites, population, sexes, rules)])


def _lag(model: ExcessModel) -> float | None:
    """The years before any dose counted in the fit, if it had a lag or only windows."""
    starts = [window.since[0] for window in model.dose_form.windows.values() if window.since]
    return min(starts) if len(starts) == len(model.dose_form.windows.values()) else model.provenance.lag or None


def _own_latency(rules: Assumptions, sites: list[Site], notes: list[Note]) -> tuple[Assumptions, list[Site]]:
    lags = {model: _lag(model) for site in sites for model in site.models()}
    if len(found := set(lags.values())) == 1 and (lag := found.pop()) is not None:
        notes.append(note("dose-timing", f"The latency is {lag:g} years, the lag that the model was fitted with."))
        return replace(rules, latency=lag), sites
    if len(set(lags.values())) == 1 or len(sites) > 1 or not (weights := sites[0].weights):
        return rules, sites
    own = {model: rules.latency if lag is None else lag for model, lag in lags.items()}
    text = f"Each model has its own latency: {listing(f'{lag:g}' for lag in own.values())} years."
    notes.append(note("dose-timing", f"{text} The title gives that of the one with most weight."))
    return replace(rules, latency=own[max(weights, key=weights.__getitem__)]), [replace(sites[0], latencies=own)]


def _of_terms(sites: Sequence[Site], given: AssumptionOptions) -> Iterator[Note]:
    """What the scenario's dose stands for in a model of several exposures, or of one that is not in Gy."""
    models = [model for site in sites for model in site.models()]
    for model in (model for model in models if model.terms):
        if model.dose_unit != "Gy":
            text = (
                f"The dose is taken as {model.exposure}, in {model.dose_unit} as in the file, and is not turned "
                "from Gy."
            )
            yield warn("dose-differs", text)
        elif model.exposure != "dose":
            yield note("layout", f"The dose, in Gy, is taken as {model.exposure} and turned into its unit.")
    for site in sites:
        if len(exposures := dict.fromkeys(model.exposure or "dose" for model in site.models())) > 1:
            yield warn(
                "dose-differs", f"The one dose stands for a different column in each model: {listing(exposures)}."
            )
    if given.get("dose_column") and not any(model.terms for model in models):
        yield no_effect(argument("dose_column"), "the model has only one exposure")


def _held(models: Sequence[ExcessModel], rules: Assumptions) -> Iterator[Note]:
    used = {name for model in models for name in model.covariates}
    given = {name: name if name in used else column_key(name) for name in rules.covariates}
    if held := listing(f"{name} = {rules.covariates[name]}" for name, column in given.items() if column in used):
        text = f"Held for life: {held}. That is wrong for one that changes with age or time."
        if any(model.terms and model.scale == "err" for model in models):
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


def _mismatches(sites: Sequence[Site], rules: Assumptions, ddref_drawn: bool) -> Iterator[Note]:
    models = [model for site in sites for model in site.models()]
    own = {model for site in sites for model in site.latencies}
    for model in models:
        origin = model.provenance
        for name in {"age", "exposure_age", "time_since_exposure"} & set(model.levels):
            yield warn(
                "inexact-cut", f"The categories of {name} in {origin} are taken to meet midway between their values."
            )
        if origin.lag and _lag(model) != rules.latency and model not in own:
            text = f"{origin} was fitted with a lag of {origin.lag:g} years, but the latency is {rules.latency:g}."
            yield warn("dose-differs", text)
        if origin.dose_quantity == "kerma":
            text = (
                f"{origin} was fitted to kerma, which is more than an organ's dose. The dose given is taken as kerma."
            )
            yield warn("dose-differs", text)
        if (rules.ddref != 1 or ddref_drawn) and (
            "dose_squared" in model.parameters or (model.terms and model.dose_form.linearity != "linear")
        ):
            text = f"The DDREF divides {origin} too, whose quadratic term already lowers the risk at low doses. "
            yield warn("one-rule-for-all-sites", f"{text}ICRP applies none to such a model: calculate it apart.")
    of_marrow = {(known_cause(site.cause) or "").startswith("leukaemia") for site in sites}
    if len(of_marrow) > 1:
        text = f"One latency, of {rules.latency:g} years, serves leukaemia and solid cancer. Leukaemia's is usually 2."
        yield warn("one-rule-for-all-sites", text)
    yield from _held(models, rules)


def _open_band(sites: Sequence[Site], population: Population, sexes: Sequence[str], rules: Assumptions) -> list[Note]:
    """A constant death rate leaves people alive at ages where a power of age has grown very large."""
    absolute = any(model.scale == "ear" and site.err_weight != 1 for site in sites for model in site.models())
    if not absolute or rules.open_band == "rising":
        return []
    start = min(member.hazard(sex, OLDEST_AGE).starts[-1] for member in population.members for sex in sexes)
    if start >= _OLD_ENOUGH or (rules.max_age or OLDEST_AGE) <= start + 10:
        return []
    text = f"The death rate in {population.name} is constant from age {start:g}, which overstates the risk under an EAR"
    remedy = f"Let it go on rising with {argument('open_band', 'rising', of='lifetime_risk')}."
    return [warn("open-band-assumed", f"{text} model, often by a tenth. {remedy}")]
