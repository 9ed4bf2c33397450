"""The README's synthetic cohort of men: two groups with the same person-years."""

import numpy as np
import pandas as pd

from radepi.datasets import RateMatrix

BANDS, AGES, EXPOSURE_AGES = ["50-59", "60-69", "70-79", "80-89"], [55, 65, 75, 85], [10, 25, 40]
UNEXPOSED = np.array([[281, 227, 209], [599, 508, 386], [922, 703, 533], [924, 565, 535]])
EXPOSED = np.array([[436, 343, 265], [833, 657, 501], [1274, 920, 632], [1144, 651, 590]])
YEARS = 1000.0 * np.array([[90, 80, 70], [80, 70, 60], [60, 50, 40], [30, 20, 20]])


def matrix(cases=UNEXPOSED, years=YEARS, **options):
    return RateMatrix.from_counts(
        cases, years, **{"ages": BANDS, "exposure_ages": EXPOSURE_AGES, "sex": "male"} | options
    )


def wide(values):
    return pd.DataFrame(values, pd.Index(BANDS, name="age"), EXPOSURE_AGES)


def write_files():
    for name, values in {"unexposed": UNEXPOSED, "exposed": EXPOSED, "years": YEARS}.items():
        wide(values).to_csv(f"{name}.csv")
