import numpy as np
import pytest

from radepi import datasets, fitting, report, risk
from radepi.models import PowerLaw
from tests.helpers import limits, table

EAR = "icrp103-solid-mortality-ear"


def test_the_panels_hold_every_cell_and_the_fitted_curve():
    matrix = datasets.load_matrix("lss-radiogenic-female").select(ages=(20, 90))
    fit = fitting.fit_gfm(matrix)
    axes = report.plot_fits(matrix, {"gfm": fit}).axes
    drawn = np.concatenate([axis.containers[0].lines[0].get_ydata() for axis in axes])
    np.testing.assert_allclose(np.sort(drawn.astype(float)), np.sort(1000 * matrix.to_frame()["rate"]))
    ages, rates = axes[6].lines[0].get_data()
    np.testing.assert_allclose(rates, 1000 * fit.model.rate(32.5, ages))


def test_the_dose_response_shows_the_category_estimates():
    fit = fitting.fit_excess(table([100, 160, 190], 1000, dose=[0, 1, 2]))
    np.testing.assert_allclose(
        report.plot_dose_response(fit).axes[0].lines[2].get_xydata(), [[1, 0.6], [2, 0.9]], rtol=1e-6
    )


def test_the_forest_plot_draws_the_intervals():
    rows = table([6, 0], 1000, age=50, exposure_age=20, plant=["a", "b"])
    result = fitting.smr_table(rows, PowerLaw(4.47e-3, 0, 0), by=["plant"])
    axis = report.plot_smr(result).axes[0]
    assert [label.get_text() for label in axis.get_yticklabels()] == ["plant a", "plant b", "all"]
    assert axis.collections[0].get_segments()[0][:, 0] == pytest.approx(limits(fitting.smr(6, 4.47).smr))


def test_risk_against_dose_orders_the_three_measures():
    lar, reid, elr = (
        line.get_ydata()[-1]
        for line in report.plot_risk_by_dose(EAR, "icrp-asian", sex="male", exposure_age=30, highest=1, max_age=110)
        .axes[0]
        .lines
    )
    assert (lar, reid, elr) == pytest.approx((8440.6, 7963.2, 6656.2), abs=0.1)


def test_results_and_figures_show_in_jupyter():
    result = risk.lifetime_risk(EAR, "icrp-asian", sex="male", dose=1, exposure_age=30)
    assert report.plot_survival(result)._repr_png_().startswith(b"\x89PNG")
    assert "<table" in result._repr_html_()
    assert "<b>x" not in table([1], [1], plant=["<b>x"])._repr_html_()
