"""What the commands fit, poisson and standardise decide, a Python user gets too."""

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, datasets, fitting


@pytest.mark.parametrize("method", ["gfm", "weighted", "poisson", "two-group"])
def test_a_method_by_name_finds_the_power_law_of_exact_rates(method):
    rows = pd.MultiIndex.from_product([np.arange(42.5, 90, 5), [2.5, 12.5, 22.5, 32.5], [0.0, 1.0]]).to_frame(False)
    rows.columns = ["age", "exposure_age", "dose"]
    baseline = 0.01 * (rows["age"] / 70) ** 5
    excess = 0.004 * np.exp(-0.03 * (rows["exposure_age"] - 30)) * (rows["age"] / 70) ** 3
    rows = rows.assign(person_years=1e10, cases=(1e10 * (baseline + rows["dose"] * excess)).round(), sex="male")
    fit = fitting.fit_power_law(rows, method=method, group="radiogenic")
    assert (fit.model.a, fit.model.b) == pytest.approx((-0.03, 3), abs=1e-3)


def test_what_does_not_go_with_a_method_is_refused_in_pythons_words():
    matrix = datasets.load_matrix("lss-baseline-male")
    with pytest.raises(InputError, match='bootstrap= goes with method="gfm"'):
        fitting.fit_power_law(matrix, method="poisson", bootstrap=100)
    with pytest.raises(InputError, match="band_width= pools"):
        fitting.fit_power_law(matrix, method="gfm", band_width=10)


def test_a_tabulated_fit_gives_the_ratio_of_two_rates():
    people = pd.DataFrame({"entry": 40, "exit": [50] * 6 + [45] * 4, "dose": [0.0] * 6 + [2.0] * 4})
    people["event"] = [1, 1, 0, 0, 0, 0, 1, 1, 1, 0]
    fit = fitting.fit_tabulated(people, age_breaks=[0, 100])
    assert fit.params["dose"] == pytest.approx(((3 / 20) / (2 / 60) - 1) / 2)


@pytest.mark.parametrize(
    ("study", "has_interval"),
    [("age,cases,population\n0-49,1,1000\n50+,9,1000\n", True), ("age,rate per 1000\n0-49,1\n50+,9\n", False)],
)
def test_a_study_is_read_as_counts_if_it_has_them(write, study, has_interval):
    standard = write("age,population\n0-49,3\n50+,1\n", "standard.csv")
    rate = fitting.standardise(*datasets.read_study_and_standard(write(study), standard)).direct_rate
    assert rate.estimate == pytest.approx(0.75 * 0.001 + 0.25 * 0.009)
    assert (rate.level is not None) == has_interval
