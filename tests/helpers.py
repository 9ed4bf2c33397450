import numpy as np
import pandas as pd

from radepi import datasets


def table(cases, person_years, **columns):
    return datasets.read_table(pd.DataFrame({"cases": cases, "person_years": person_years, **columns}))


def limits(estimate):
    return estimate.low, estimate.high


def grid_frame(**levels):
    """Every combination of the levels, as rows."""
    return pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)


def cohort_frame(seed, scale="err", size=4e4):
    """A small table drawn from known parameters: ERR 0.5 or EAR 30, gamma -0.3, eta -1 or 3, sigma 0.25."""
    frame = grid_frame(
        sex=["male", "female"],
        city=[1, 2],
        exposure_age=[10.0, 30, 45],
        age=[50.0, 60, 70, 80],
        dose=[0, 0.1, 0.5, 1, 2.5],
    )
    sign = np.where(frame["sex"] == "male", -1, 1)
    baseline = 0.007 * (frame["age"] / 70) ** 4.5 * np.exp(-0.3 * sign)
    shape = frame["dose"] * np.exp(-0.3 * (frame["exposure_age"] - 30) / 10) * (1 + 0.25 * sign)
    if scale == "err":
        rate = baseline * (1 + 0.5 * shape * (frame["age"] / 70) ** -1)
    else:
        rate = baseline + 30e-4 * shape * (frame["age"] / 70) ** 3
    frame["person_years"] = size / (1 + 30 * frame["dose"])
    expected = rate * frame["person_years"]
    return frame.assign(cases=expected.round() if seed is None else np.random.default_rng(seed).poisson(expected))


def codes(notes):
    return [note.code for note in notes]


def warned(result):
    return codes(result.warnings)


def without_record(data):
    """A result, or its JSON, as plain data without how it was made."""
    data = data if isinstance(data, dict) else data.to_dict()
    return {name: value for name, value in data.items() if name != "record"}
