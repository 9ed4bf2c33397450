"""What a study's checkpoint must match before its replicates are used again."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radepi._core import Checkpoint, Note, warn
from radepi.models import SEXES, PowerLaw
from radepi.workflows._study._own_methods import deep_identity, source_identity
from radepi.workflows._study._trial import Trial
from radepi.workflows._study._truth import Truth

# The replicates in one chunk. Results and stored checkpoints depend on it, so a change needs a new format version.
CHUNK = 5


def open_checkpoint(folder: str | Path, trial: Trial, seed: int, notes: list[Note]) -> tuple[Checkpoint, Trial]:
    """Start or check the folder. Return it, with the trial that goes on as its replicates began."""
    saved = Checkpoint(Path(folder), _settings(trial, seed), added_later=("code_of_own_methods", "risk_intervals"))
    absent = saved.open()
    if "code_of_own_methods" in absent:
        text = "The checkpoint is too old to show whether the functions that your methods call have been edited."
        notes.append(warn("checkpoint-unchecked", text))
    if "risk_intervals" not in absent:
        return saved, trial
    text = (
        "The checkpoint's intervals of lifetime risk are from normal draws, as in the first release, and so are "
        "those of any replicates added to it. For intervals that follow the likelihood, use a new folder."
    )
    notes.append(warn("checkpoint-older-method", text))
    return saved, replace(trial, normal_draws=True)


def _settings(trial: Trial, seed: int) -> dict[str, Any]:
    """Return all that the replicates depend on."""
    settings = {
        "seed": seed,
        "chunk": CHUNK,
        "scenarios": trial.scenarios,
        "series": trial.series,
        "own_methods": {name: source_identity(function) for name, function in trial.own.items()},
        "truth": _parameters(trial.truth) or _moments(trial.truth),
    }
    # An older checkpoint lacks these keys, and stands for the value None.
    settings["design"] = trial.design.identity() if trial.design.is_own else None
    settings["baseline_shape"] = None if trial.baseline_shape == "power-law" else trial.baseline_shape
    settings["rates_only"] = trial.rates_only or None
    settings["risk_intervals"] = "profile"
    if trial.own:
        settings["code_of_own_methods"] = {name: deep_identity(function) for name, function in trial.own.items()}
    return settings


def _parameters(truth: Truth) -> list[list[float]] | None:
    """Return A, a and b of the two baselines and of their one EAR, which is how earlier releases stored a truth.

    Return None for any other kind of truth.
    """
    if truth.design.is_own:
        return None
    # The men's baseline, the women's baseline, and then each sex's EAR if it is a power law.
    laws = [truth.baseline[sex] for sex in SEXES]
    laws += [law for law in truth.excess.values() if isinstance(law, PowerLaw) and law.kind == "ear"]
    parameters = []
    for law in laws:
        parameters.append([float(f"{value:.12g}") for value in (law.A, law.a, law.b)])
    has_one_excess = len(parameters) == 4 and parameters[2] == parameters[3]
    return parameters[:3] if has_one_excess else None


def _moments(truth: Truth) -> dict[str, list[float]]:
    """Return several weighted sums of the expected cases, as a fingerprint of any truth.

    They are rounded, since the last digits of a fit may differ between machines.
    """
    rows = truth.design.rows
    expected = truth.rates("power-law") * rows.values("person_years")
    weights = [np.ones(len(rows)), np.arange(len(rows)), rows.values("age"), rows.values("exposure_age")]
    if rows.has("dose"):
        weights.append(rows.values("dose"))

    moments = {}
    for sex in truth.design.sexes:
        of_sex = truth.design.is_of(sex)
        sums = [(weight * expected)[of_sex].sum() for weight in weights]
        moments[sex] = [float(f"{total:.8g}") for total in sums]
    return moments
