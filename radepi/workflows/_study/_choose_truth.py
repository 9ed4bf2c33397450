"""Where a study's truth comes from: the models that were given, or else the Poisson fit to the design's own cases."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TypeAlias

from radepi import fitting
from radepi._core import ConvergenceError, InputError, Note, argument, issue, no_effect, note, quietly, warn, with_code
from radepi.datasets import BASELINE, EXCESS, resolve_model
from radepi.fitting import REJECTED, PowerLawFit
from radepi.models import ExcessModel, Model, ModelLike, PowerLaw, endpoint_notes
from radepi.workflows._study._design import Design, sex_in_words
from radepi.workflows._study._truth import Truth, covariates_of, in_simplest_form, weighted_parts

TrueModels: TypeAlias = ModelLike | Mapping[str, ModelLike]
# The true rates are computed for one group of covariates at a time. This limit on the work is a rule of thumb.
_MOST_COVARIATE_GROUPS = 200
# The warnings of a fit that still matter when that fit becomes the truth.
_DOUBTS_OF_A_FIT = ("baseline-misfit", "on-the-edge", "several-maxima", "sexes-differ")


def choose_truth(
    design: Design,
    baseline: TrueModels | None,
    excess: TrueModels | None,
    *,
    needs_excess: bool,
    baseline_shape: str,
    notes: list[Note],
) -> Truth:
    """Return the truth, and add to the notes what it is and what is doubtful in it."""
    if baseline is not None:
        baselines = _given_baselines(design, baseline, notes)
    elif design.is_own:
        baselines = _fitted_baselines(design, notes)
    else:
        baselines = dict(BASELINE)

    excesses: dict[str, Model] = {}
    if not design.has_doses:
        if excess is not None:
            notes.append(no_effect(argument("excess", flag="true_excess"), "the design has no doses"))
    elif excess is not None:
        excesses = _given_excesses(design, excess, notes)
    elif not design.is_own:
        excesses = dict.fromkeys(design.sexes, EXCESS.to_power_law())
    elif needs_excess:
        excesses = dict.fromkeys(design.sexes, _fitted_excess(design, baseline_shape, notes))
    return Truth(design, baselines, excesses)


def _by_sex(design: Design, given: TrueModels, what: str, notes: list[Note]) -> dict[str, Model]:
    """Return the model of each sex of the design. One model serves for every sex."""
    option = argument(what, flag=f"true_{what}")
    items = given if isinstance(given, Mapping) else dict.fromkeys(design.sexes, given)
    absent = [sex for sex in design.sexes if sex not in items]
    if absent:
        raise InputError(
            f'{option} has no model for "{absent[0]}". Give one for each sex of the design, or one for all.'
        )
    for sex in items:
        if sex not in design.sexes:
            notes.append(no_effect(f"{option} for {sex}", "the design has no such rows"))

    models = {sex: resolve_model(items[sex]) for sex in design.sexes}
    for sex, model in models.items():
        notes += endpoint_notes(design.rows.provenance, model.provenance)
        notes.append(note("design", f"The true {what} is that of {model.provenance}."))
        notes += _warnings_of_other_sex(model, sex, what)
    return models


def _warnings_of_other_sex(model: Model, sex: str, what: str) -> Iterator[Note]:
    """Yield a warning for each part of a true model that is for another sex than the one that it serves."""
    for _, part in weighted_parts(model):
        if part.sex not in (None, sex):
            text = f"The true {what} of {sex_in_words(sex)} is a model for {part.sex}s, {part.provenance}."
            yield warn("same-rates-for-both-sexes", text)


def _given_baselines(design: Design, given: TrueModels, notes: list[Note]) -> dict[str, PowerLaw]:
    """Return the user's baseline for each sex, which must be a baseline power law."""
    laws = {}
    for sex, model in _by_sex(design, given, "baseline", notes).items():
        if not isinstance(model, PowerLaw) or model.kind != "baseline":
            raise InputError(
                f"a study's true baseline is a baseline power law, and {model.provenance} is an excess. Give a fit to "
                f"the baseline group, and this as {argument('excess', flag='true_excess')}."
            )
        laws[sex] = model
    return laws


def _given_excesses(design: Design, given: TrueModels, notes: list[Note]) -> dict[str, Model]:
    """Return the user's excess for each sex, which must be an ERR or an EAR of doses in Gy."""
    models = _by_sex(design, given, "excess", notes)
    for model in models.values():
        for _, part in weighted_parts(model):
            if isinstance(part, PowerLaw) and part.kind == "baseline":
                raise InputError(
                    f"a study's true excess is an ERR or an EAR, and {part.provenance} is a baseline. Give a "
                    f"radiogenic fit, and this as {argument('baseline', flag='true_baseline')}."
                )
            if isinstance(part, ExcessModel) and part.dose_unit != "Gy":
                raise InputError(f"the true excess takes doses in {part.dose_unit}. Give a model of doses in Gy.")
        _check_covariates(design, model)
    return {sex: in_simplest_form(model, sex) for sex, model in models.items()}


def _check_covariates(design: Design, model: Model) -> None:
    """Check that the design has the covariates of a true excess, and that they form few enough groups."""
    names = covariates_of(model)
    if not names:
        return
    absent = [name for name in names if not design.rows.has(name)]
    if absent:
        raise InputError(
            f'the true excess depends on "{absent[0]}", which {design.rows.provenance} lacks. Give a table with that '
            "column as the design, or a model without it."
        )
    groups = design.rows.require(*names).to_frame(names).drop_duplicates()
    if len(groups) > _MOST_COVARIATE_GROUPS:
        raise InputError(
            f"the true excess's covariates take over {_MOST_COVARIATE_GROUPS} values in the design. Group them."
        )


@contextmanager
def _fitting_the_truth(what: str) -> Iterator[None]:
    """Run a fit quietly. If it fails, tell the user how to give the truth instead."""
    try:
        with quietly():
            yield
    except (InputError, ConvergenceError) as error:
        option = argument(what, flag=f"true_{what}")
        raise type(error)(f"the design's own cases give no true {what}. {error} Or give one with {option}.") from None


def _fitted_baselines(design: Design, notes: list[Note]) -> dict[str, PowerLaw]:
    """Return the Poisson fit to each sex's baseline, with a warning where the design's cases reject a power law."""
    laws = {}
    for sex in design.sexes:
        with _fitting_the_truth("baseline"):
            data = design.selection(design.rows, sex, "baseline").data
            fit = fitting.fit_poisson(data, group="baseline", dose_cuts=design.dose_cuts)
        laws[sex] = fit.model
        if design.is_modelled:  # its counts are a fit's expected values, so a test would say nothing
            continue
        test = fit.lack_of_fit
        if test and test.p_value < REJECTED:
            text = (
                f"A power law does not fit the design's baseline ({fit.matrix.label}; {test.brief}). The simulated "
                "cohorts follow one exactly, so the study flatters every method."
            )
            notes.append(warn("baseline-misfit", text))
    notes.append(note("design", f"The true baseline is the Poisson fit to {design.rows.provenance}."))
    return laws


def _fitted_excess(design: Design, baseline_shape: str, notes: list[Note]) -> PowerLaw:
    """Return one excess for all the design's sexes, as `fit_poisson` gives it."""
    with _fitting_the_truth("excess"):
        data = list(design.matrices.values()) or design.rows
        fit: PowerLawFit = fitting.fit_poisson(
            data, group="radiogenic", dose_cuts=design.dose_cuts, baseline_shape=baseline_shape
        )
    notes += [issue(doubt.about("The true excess")) for doubt in with_code(fit.notes, *_DOUBTS_OF_A_FIT)]
    notes.append(note("design", f"The true excess is the Poisson fit to {design.rows.provenance}."))
    return fit.model
