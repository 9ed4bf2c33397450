"""The numbers that stored files give: model files and study checkpoints."""

import json
import shutil
import warnings

import numpy as np

from radepi import models, risk, workflows

COVARIATES = {"city": 2}
STUDIES = {"checkpoint": workflows.study, "dose-error-checkpoint": workflows.study_dose_errors}


def _numbers(frame):
    return json.loads(frame.select_dtypes("number").to_json(orient="values", double_precision=15))


def model_numbers(path):
    """The excess or rate at some ages, and the lifetime risk with its interval."""
    model = models.read_model(path)
    halves = (model.err, model.ear) if isinstance(model, models.Transfer) else getattr(model, "models", (model,))
    sex = halves[0].sex or "female"
    covariates = COVARIATES if any(getattr(half, "levels", None) for half in halves) else {}
    exposure_ages, ages = np.array([[5.0], [30], [50]]), np.array([55.0, 70, 90])
    found = {}
    for index, half in enumerate(halves):
        if isinstance(half, models.PowerLaw):
            found[f"rate {index}"] = half.rate(exposure_ages, ages).tolist()
        else:
            found[f"excess {index}"] = half.excess(0.7, exposure_ages, ages, sex, covariates).tolist()
    if getattr(model, "kind", None) != "baseline":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            scenario = {"sex": sex, "dose": 0.7, "exposure_age": 30, "latency": 5, "covariates": covariates}
            found["lifetime risk"] = _numbers(risk.lifetime_risk(model, "icrp-asian", **scenario, draws=500).to_frame())
    return found


def checkpoint_numbers(source, copy, settings, replicates):
    """The study's table from a copy of the checkpoint, and the replicates that had to be run for it."""
    shutil.copytree(source, copy)
    run = []
    study = STUDIES[source.name](
        replicates=replicates, checkpoint=copy, progress=lambda done, _: run.append(done), **settings
    )
    columns = ["truth", "mean", "bias", "sd", "rmse", "coverage", "fitted", "failed", "with_interval"]
    return _numbers(study.to_frame()[columns]), run
