"""Gubin's estimator as the manual writes it, from the public API alone, gives what the package's own gives."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from radepi import ConvergenceError, InputError, datasets, fitting, models, report, risk, workflows
from radepi.models import PowerLaw
from tests.helpers import cohort_frame, limits

PAGE = (Path(__file__).parents[2] / "docs/own-estimator.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"(?s)```python\n(.*?)```", PAGE)


@pytest.fixture(scope="module")
def gubin():
    namespace = {}
    exec(BLOCKS[0], namespace)
    return partial(namespace["pairwise"], average=np.mean)


def test_the_page_uses_public_names_only():
    code = "".join(BLOCKS)
    assert not re.search(r"\._", code)
    for module in (datasets, fitting, risk, workflows):
        assert set(re.findall(rf"\b{module.__name__.partition('.')[2]}\.(\w+)", code)) <= set(module.__all__)


def test_it_gives_the_papers_fit_and_criteria(gubin):
    matrix = datasets.load_matrix("lss-radiogenic-female").select(ages=(20, 90))
    row = fitting.compare(matrix, [fitting.fit_own(gubin, matrix, method="mine")]).to_frame().iloc[0]
    assert row["model"] == "mine"
    assert row[["A", "a", "b", "rms_absolute", "rms_relative"]].tolist() == pytest.approx(
        [9.02e-6, 9.19e-3, 1.25, 8.01e-3, 2.67], rel=0.01
    )


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("group", ["baseline", "radiogenic"])
def test_its_bootstrap_and_its_risk_are_the_global_fits(gubin, group, counted):
    data = (
        datasets.read_table(cohort_frame(0)).select(sex="male")
        if counted
        else datasets.load_matrix(f"lss-{group}-male")
    )
    own, built_in = (
        fit(data, group=group, replicates=250, seed=2)
        for fit in (partial(fitting.fit_own, gubin), fitting.bootstrap_gfm)
    )
    np.testing.assert_allclose(own.model.replicates, built_in.model.replicates, rtol=1e-8)
    assert limits(own.interval("A")) == pytest.approx(limits(built_in.interval("A")), rel=1e-8, abs=0)
    if group == "radiogenic":
        first, second = (
            risk.lifetime_risk(f, "icrp-asian", sex="male", dose=1, exposure_age=30) for f in (own, built_in)
        )
        assert limits(first.lar) == pytest.approx(limits(second.lar))


@pytest.mark.parametrize("group", ["baseline", "radiogenic"])
def test_a_redrawn_matrix_has_the_counts_of_its_rates(group):
    totals = []

    def from_counts(matrix):
        counted = matrix.exposed or matrix
        np.testing.assert_allclose(counted.cases, counted.rates * counted.person_years)
        totals.append(counted.cases.sum())
        return 1e-3, 0, 0

    fitting.fit_own(from_counts, datasets.read_table(cohort_frame(0)), group=group, replicates=800)
    assert np.var(totals[1:]) == pytest.approx(totals[0], rel=0.15)  # a Poisson total, within 3 standard errors


def test_in_a_study_it_is_the_global_fit(gubin):
    own = {"mine": lambda table, group: fitting.fit_own(gubin, table, group=group)}
    rows = workflows.study(replicates=2, methods=["gfm"], own_methods=own).to_frame()
    # Its table is already cut to the ages, and the mean dose, which scales a radiogenic rate, is then over those alone.
    rows = rows[(rows["group"] == "baseline") | rows["quantity"].isin(["a", "b"])]
    np.testing.assert_allclose(*(rows.loc[rows["method"] == name, "mean"] for name in ("mine", "gfm")), rtol=1e-8)


def test_failures_are_errors_in_the_fit_and_counted_in_the_bootstrap():
    matrix, calls = datasets.load_matrix("japan-male"), iter(range(100))
    with pytest.raises(ConvergenceError, match="no finite estimate"):
        fitting.fit_own(lambda _: (np.nan, 0, 0), matrix)
    with pytest.raises(TypeError, match="must return A, a and b"):
        fitting.fit_own(lambda _: (1, 0), matrix)
    fit = fitting.fit_own(lambda _: (np.nan if next(calls) % 4 == 1 else 1e-3, 0, 0), matrix, replicates=40)
    assert (fit.counts["replicates_failed"], fit.counts["replicates_used"]) == (10, 30)


def test_a_level_that_is_not_positive():
    with pytest.raises(ConvergenceError, match="Is that log A"):
        fitting.fit_own(lambda _: (-25, 0, 5), datasets.load_matrix("lss-baseline-male"))
    fit = fitting.fit_own(lambda _: (-1e-9, 0, 3), datasets.load_matrix("lss-radiogenic-male"))
    assert [each.code for each in fit.warnings] == ["negative-level"]


def test_an_interval_that_excludes_its_estimate_is_pointed_out():
    women, men = (
        datasets.load_matrix(name).select(ages=(20, 90)) for name in ("lss-radiogenic-female", "lss-baseline-male")
    )
    for matrix in (women, men):
        fit = fitting.bootstrap_gfm(matrix)
        outside = any(not each.low <= each.estimate <= each.high for each in fit.parameters.values())
        assert ("estimate-outside-interval" in [each.code for each in fit.warnings]) == outside
        assert fit.model.provenance.modelled_person_years
    shifted = PowerLaw(1e-3, 0, 0, "ear", replicates=[[2e-3, 0, 0], [3e-3, 0, 0]])
    result = risk.lifetime_risk(shifted, "icrp-asian", sex="male", dose=1, exposure_age=30)
    assert "estimate-outside-interval" in [each.code for each in result.warnings]


def test_rates_per_1000_show_in_the_risk():
    result = risk.lifetime_risk(PowerLaw(2.6, 0, 0, "ear"), "icrp-asian", sex="male", dose=0.1, exposure_age=30)
    assert "unit-doubtful" in [each.code for each in result.warnings]


def test_a_fit_goes_wherever_its_model_does(tmp_path):
    matrix = datasets.load_matrix("lss-radiogenic-male")
    fit = fitting.fit_gfm(matrix)
    models.save_model(fit, tmp_path / "m.json")
    assert (
        models.read_model(tmp_path / "m.json").b == fitting.compare(matrix, fit).to_frame()["b"].item() == fit.model.b
    )
    assert fitting.compare(matrix, "icrp103-solid-mortality-ear").to_frame()["b"].item() == 3.63
    assert [len(report.plot_fits(matrix, [fit]).axes), len(report.plot_residuals(fit).axes)] == [14, 2]
    with pytest.raises(InputError, match="like with like"):
        fitting.compare(datasets.read_table(cohort_frame(0)), fit)
