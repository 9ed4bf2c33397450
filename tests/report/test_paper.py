"""Tables and figures for a paper, and the habits of Python's other libraries."""

import copy
import pickle
import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from markdown_it import MarkdownIt
from matplotlib.figure import Figure
from PIL import Image
from statsmodels.genmod.families import Poisson

from radepi import InputError, Table, datasets, fitting, models, report, risk, workflows
from radepi.cli._help import EXAMPLES
from radepi.models import Estimate
from tests.fitting.regression import data
from tests.helpers import codes
from tests.promises import surface

CELLS = data.cells(0, 20_000)
HOSTILE = ["=1+1", r"\input{x} 50% & $a_b$", "<b>x</b> | [y](z) *w*"]


@pytest.fixture(scope="module")
def results():
    table = datasets.read_table(CELLS.assign(exposure_age=20 + 5 * CELLS["x"]), cause="solid")
    err, matrix = (
        fitting.fit_excess(table, modifiers=["age"]),
        datasets.load_matrix("lss-baseline-male").select(ages=(20, 90)),
    )
    rates = datasets.read_rates(pd.DataFrame({"age": ["0+"], "rate_per_1000": 4}))
    scenario = {"sex": "male", "dose": 0.1, "exposure_age": 30, "draws": 200}
    cohort = data.cohort(data.people(0))
    return {
        "table": table,
        "matrix": matrix,
        "population": datasets.load_population("icrp-composite"),
        "excess": err,
        "model": err.model,
        "summary": err.summary(),
        "test": err.test(),
        "cox": fitting.fit_cox(cohort, baseline="smoker + I(x**2)"),
        "cohort": cohort,
        "matched": data.fit("one case"),
        "each": fitting.fit_each(table, fitting.fit_excess),
        "gfm": fitting.bootstrap_gfm(matrix, replicates=50),
        "poisson": fitting.fit_poisson(matrix),
        "weighted": fitting.fit_weighted(matrix),
        "smr": fitting.smr_table(table, rates, by=["sex"]),
        "standardised": fitting.standardise(table.where("age < 55"), "who-2000"),
        "risk": risk.lifetime_risk(err, "icrp-asian", **scenario),
        "risks": risk.compare_risks({"own": err, "RERF": "lss14-solid-mortality-err"}, "icrp-asian", **scenario),
        "study": workflows.study(replicates=2, methods=["gfm"], groups=["baseline"]),
    }


def test_results_pickle_and_go_into_every_format(results, tmp_path):
    for name, result in results.items():
        for again in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
            assert again.to_dict() == result.to_dict(), name
        assert len(report.paper_table(result)) == len(result.to_display()), name
    assert pickle.loads(pickle.dumps(results["cox"])).interval("dose", 0.8) == results["cox"].interval("dose", 0.8)
    small = [result for name, result in results.items() if name not in ("table", "cohort", "population")]
    for ending in ("docx", "xlsx", "tex", "md"):
        report.save_table(small, tmp_path / f"all.{ending}")
    assert len(docx.Document(tmp_path / "all.docx").tables) == len(small)


def test_a_fit_answers_as_statsmodels_does(tmp_path):
    CELLS.rename(columns={"cases": "y"}).to_csv(tmp_path / "cells.csv", index=False)
    fit = fitting.fit_excess(tmp_path / "cells.csv", cases="y", baseline="dose + smoker", dose_response="none")
    other = smf.glm("cases ~ dose + smoker", CELLS, family=Poisson(), exposure=CELLS["person_years"]).fit()
    pd.testing.assert_series_equal(fit.params, other.params, check_names=False)
    assert fit.conf_int(0.1).to_numpy() == pytest.approx(other.conf_int(0.1).to_numpy())
    assert fit.summary().to_frame()["se"].tolist() == pytest.approx(other.bse.tolist())
    assert "smoker" in repr(fitting.fit_excess(CELLS, baseline="smoker"))
    with pytest.raises(InputError, match="have been read already"):
        fitting.fit_excess(datasets.read_table(CELLS), cases="y")


def test_a_power_law_predicts_as_a_glm_does():
    rows = (
        CELLS.query("dose == 0 and sex == 'male'")
        .drop(columns="dose")
        .assign(exposure_age=lambda own: 20 + 5 * own["x"])
    )
    other = smf.glm("cases ~ exposure_age + np.log(age)", rows, family=Poisson(), exposure=rows["person_years"]).fit()
    new = pd.DataFrame({"exposure_age": [18.0], "age": 63.0})
    expected = other.get_prediction(new).summary_frame()[["mean", "mean_ci_lower", "mean_ci_upper"]]
    assert fitting.fit_poisson(rows).predict(new).to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-5)


def test_individual_records_are_fitted_from_a_data_frame():
    assert fitting.fit_cox(data.people(0), event="died").params.equals(
        fitting.fit_cox(data.cohort(data.people(0))).params
    )
    assert fitting.fit_matched(data.members(0)).params.equals(data.fit("one case").params)


@pytest.mark.parametrize(
    ("numbers", "digits", "text"),
    [
        ((0.4216, 0.3178, 0.5312), None, "0.42 (0.32, 0.53)"),
        ((0.4216, 0.3178, 0.5312), 3, "0.422 (0.318, 0.531)"),
        ((24.57, 19.32, 30.15), None, "24.6 (19.3, 30.1)"),
        ((-0.0262, -0.0556, 0.0032), 2, "-0.03 (-0.06, 0.003)"),
        ((1.0012, 1.0003, 1.0021), None, "1.001 (1.000, 1.002)"),
        ((0.001, -0.52, 0.55), None, "0.001 (-0.52, 0.55)"),
        ((0.0324, 0.0196, 0.0777), 1, "0.032 (0.020, 0.078)"),
        ((0.001, -0.52, 0.55), 2, "0.001 (-0.52, 0.55)"),
        ((2.5, 0.4, np.inf), None, "2.50 (0.40, unbounded)"),
    ],
)
def test_an_estimate_and_its_limits_are_one_cell(numbers, digits, text):
    frame = pd.DataFrame([numbers], columns=["estimate", "low", "high"]).assign(level=0.9)
    assert report.paper_table(frame, digits=digits).to_dict("list") == {"Estimate (90% CI)": [text]}


def test_an_estimate_takes_a_format():
    value = Estimate(0.4216, None, -0.5, None, "edge", "unbounded", "profile", 0.95)
    assert (f"{value:.1f}", f"{Estimate(0.5):.0%}", f"{value}") == ("0.4 (< -0.5, unbounded)", "50%", repr(value))


def test_no_p_value_prints_as_0(cli):
    for style in ("table", "markdown", "latex"):
        printed = cli("smr --observed 5000 --expected 10 --format", style).out
        assert re.search(r"p \\?\$?<", printed), printed
    assert report.paper_table(pd.DataFrame({"p_value": [0.0]}))["p"].tolist() == ["<0.001"]


def test_a_users_text_stays_text(tmp_path):
    frame = pd.DataFrame({"=name": HOSTILE, "estimate": 1.0})
    for ending in ("docx", "xlsx"):
        report.save_table(frame, tmp_path / f"table.{ending}", title=HOSTILE[0])
    assert [cell.text for cell in docx.Document(tmp_path / "table.docx").tables[0].columns[0].cells] == [
        "=name",
        *HOSTILE,
    ]
    for sheet in openpyxl.load_workbook(tmp_path / "table.xlsx"):
        assert [(cell.value, cell.data_type) for cell in sheet["A"][2:5]] == [(text, "s") for text in HOSTILE]
    tokens = MarkdownIt("js-default").parse(report.table_text(frame))
    cells = [[(each.type, each.content) for each in token.children] for token in tokens if token.type == "inline"]
    assert cells[2::2] == [[("text", text)] for text in HOSTILE]
    assert r"\textbackslash{}input\{x\} 50\% \& \$a\_b\$ & 1 \\" in report.table_text(frame, "latex")


def test_an_exported_table_carries_its_warnings_and_its_mark(cli, tmp_path, lss14_file):
    printed = cli("excess", lss14_file, "--strata agecat --export table.docx --digits 3 --format json").json
    document, slope = docx.Document(tmp_path / "table.docx"), printed["parameters"]["dose"]
    assert document.tables[0].cell(1, 1).text == "{estimate:.3f} ({low:.3f}, {high:.3f})".format(**slope)
    lines = [each.text for each in document.paragraphs]
    assert "The baseline does not allow for sex, which may confound the excess." in lines
    assert "SYNTHETIC" in lines[0]
    assert ("--" in "".join(printed["warnings"]), "--" in "".join(lines)) == (True, False)


def test_an_exported_table_says_what_its_numbers_are_of(cli, tmp_path):
    CELLS.to_csv(tmp_path / "cells.csv", index=False)
    pd.DataFrame({"dose": [1.0]}).to_csv(tmp_path / "new.csv", index=False)
    text = cli("excess cells.csv --where smoker==1 --predict new.csv --level 0.9 --format markdown").out
    fit, prediction = text.split("**Prediction")
    assert "| ERR per Gy |" in fit
    assert f"{(CELLS['smoker'] != 1).sum():,} rows" in fit
    assert "Excess (90% CI)" in prediction
    assert "the ERR" in prediction
    scenario = "--population icrp-asian --sex male --dose 0.1 --exposure-age 30 --err-weight 0.37 --format latex"
    assert "ERR weight 0.37" in cli("risk --model icrp103-lung-incidence", scenario).out
    assert "trend factor of 2" in cli("smr --observed 6 --expected 4 --trend 1,2,5,5 --format markdown").out


def test_a_title_is_followed_by_the_scale(results):
    fit, ratio = results["excess"], fitting.smr(0, 2.5, method="normal")
    first, second = report.table_text({"Table 1": ratio, "Table 2": fit}, "latex").split(r"\end{table}")[:2]
    assert "{Table 1. 0 observed, 2.5 expected" in first
    assert (ratio.warnings[0].statement in first, "Table 2. Excess relative risk" in second) == (True, True)
    assert report.table_text(ratio.smr).splitlines()[-1] == "| 0.00 (0.00, 1.48) |"


def test_a_workbook_has_a_number_for_each_row_that_it_prints(results, tmp_path):
    report.save_table(results["cox"], tmp_path / "table.xlsx")
    numbers = {row[0]: row[1] for row in openpyxl.load_workbook(tmp_path / "table.xlsx")["numbers"].values if row}
    assert [numbers[name] for name in results["cox"].params.index] == pytest.approx(results["cox"].params.tolist())


def test_a_column_is_as_wide_as_its_numbers(tmp_path):
    frame, text = pd.DataFrame({"estimate": [-1234.5], "low": -5678.9, "high": 1234.5}), "-1234.50 (-5678.90, 1234.50)"
    for ending in ("docx", "xlsx"):
        report.save_table(frame, tmp_path / f"table.{ending}", digits=2)
    assert openpyxl.load_workbook(tmp_path / "table.xlsx")["table"].column_dimensions["A"].width > len(text)
    # Times' digits are half as wide as their size, and Word keeps 5.4 points on each side.
    assert docx.Document(tmp_path / "table.docx").tables[0].columns[0].width.pt > 4.5 * len(text) + 10.8


def test_a_dollar_beside_a_sign_stays_a_dollar():
    assert r"\$$<$5" in report.table_text(pd.DataFrame({"income": ["$<5"]}), "latex")


def test_a_prediction_questions_doses_without_a_unit_after_a_fit_in_mgy():
    fit = fitting.fit_excess(CELLS.assign(dose=CELLS["dose"] * 1000), dose_unit="mGy")
    in_gray = fit.predict(pd.DataFrame({"dose": [0.5]}))
    assert "unit-doubtful" in codes(in_gray.attrs["notes"])
    for header, dose in (("dose (Gy)", 0.5), ("dose (mGy)", 500)):
        stated = fit.predict(pd.DataFrame({header: [dose]}))
        assert stated["excess"].tolist() == in_gray["excess"].tolist() == pytest.approx([fit.params["dose"] / 2])
        assert "unit-doubtful" not in codes(stated.attrs["notes"])


def test_a_power_law_fitter_takes_the_arguments_of_its_reader(write):
    """The cells are 2e-8 exp(-0.02 t0) t^3, per 1,000."""
    rows = (f"{t},{2e-5 * np.exp(-0.25) * t**3},{2e-5 * np.exp(-0.35) * t**3}" for t in (52.5, 57.5, 62.5))
    path = write("\n".join(["age,12.5,17.5", *rows]))
    for fit in (fitting.fit_gfm, fitting.fit_poisson, fitting.fit_weighted):
        law = fit(path, per=1000, sex="male").model
        assert (law.A, law.a, law.b, law.sex) == (pytest.approx(2e-8), pytest.approx(-0.02), pytest.approx(3), "male")
    with pytest.raises(InputError, match='unknown argument for a matrix "cases"'):
        fitting.fit_gfm(path, cases="y")
    cells = CELLS.assign(exposure_age=20 + 5 * CELLS["x"])
    women = fitting.fit_poisson(cells.rename(columns={"cases": "y"}), cases="y", sex="female")
    assert women.params.equals(fitting.fit_poisson(cells.query("sex == 'female'")).params)


def test_a_plot_of_one_panel_draws_on_the_callers_axes(results):
    figure = Figure()
    axes = iter(figure.subplots(7))
    scenario = {"population": "icrp-asian", "sex": "male"}
    for draw, given, options in (
        (report.plot_dose_response, results["excess"], {}),
        (report.plot_smr, results["smr"], {}),
        (report.plot_sites, results["risk"], {}),
        (report.plot_comparison, results["risks"], {}),
        (report.plot_risk_by_dose, results["excess"], {**scenario, "exposure_age": 30}),
        (report.plot_risk_by_age, {"own": results["excess"]}, {**scenario, "dose": 1, "ages": [20, 30], "draws": 0}),
        (report.plot_sensitivity, Table("", pd.DataFrame({"change": ["", "a"], "ratio": [1, 2], "detriment": 5})), {}),
    ):
        axis = next(axes)
        assert draw(given, ax=axis, title="T", xlabel="X", ylabel="Y", **options) is figure
        assert (axis.get_title("left"), axis.get_xlabel(), axis.get_ylabel()) == ("T", "X", "Y")
        assert axis.has_data()
        assert not axis.xaxis.label.get_parse_math()
    assert (figure.get_suptitle(), figure.legends) == ("", [])


def test_figures_are_for_print_and_name_no_file(cli, tmp_path, lss14_file):
    cli("excess", lss14_file, "--plot figure.png --save fit.json")
    assert Image.open(tmp_path / "figure.png").info["dpi"] == pytest.approx((300, 300), abs=0.1)
    datasets.load_population("icrp-asian").to_file_frame().to_csv(tmp_path / "my people.csv", index=False)
    population, model = datasets.read_population(tmp_path / "my people.csv"), models.read_model(tmp_path / "fit.json")
    found = risk.lifetime_risk(model, population, sex="male", dose=1, exposure_age=30, draws=0)
    fit = fitting.fit_gfm(datasets.read_table(lss14_file).select(sex="male"))
    for figure in (
        report.plot_sites(found),
        report.plot_survival(found),
        report.plot_fits(fit.matrix, fit),
        report.plot_residuals(fit),
    ):
        assert "SYNTHETIC" in figure.get_suptitle()
        assert not re.search(r"csv|json", figure.get_suptitle())
    figure.savefig(tmp_path / "own.png")
    assert (figure.dpi, round(Image.open(tmp_path / "own.png").info["dpi"][0])) == (100, 300)
    assert report.plot_residuals(fit, title="Figure 1").get_suptitle() == "Figure 1 (SYNTHETIC)"
    with pytest.raises(InputError, match='unknown argument "ax"'):
        report.plot_residuals(fit, ax=None)


@pytest.mark.parametrize("command", [name.removeprefix("radepi ") for name in surface.flags() if name != "radepi"])
def test_help_is_in_groups_and_has_an_example_of_its_own_options(cli, command):
    text, flags = cli(command, "--help").out, surface.flags()[f"radepi {command}"]["arguments"]
    assert f"Example:\n  radepi {command} " in text
    assert set(re.findall(r"--[\w-]+", EXAMPLES[command])) <= set(flags)
    groups = [re.findall(r"(?m)^  (--[\w-]+)", part) for part in re.split(r"(?m)^\S.*:$", text)[1:]]
    assert max(map(len, groups)) <= 18
    assert {flag for flag in flags if flag.startswith("--")} <= {flag for group in groups for flag in group}
