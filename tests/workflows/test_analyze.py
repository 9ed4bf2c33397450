import html
import re
from pathlib import Path

import pandas as pd
import pytest

from radepi import ConvergenceError, datasets, fitting, models, risk, workflows
from radepi.workflows._analyze import _analyze
from tests.core_job import EXPOSED, matrix, write_files
from tests.helpers import cohort_frame


def report_text():
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:|#)', page), "the page must be self-contained"
    return html.unescape(re.sub(r'src="data:[^"]*"', "", page))


@pytest.mark.slow
def test_the_bundled_matrices(cli):
    result = cli("analyze --out out --format json").json
    page = report_text()
    assert result["failures"] == []
    assert all(sentence in page for sentence in result["statement"])
    assert "The global fit gives 24.3 and 1.25" in page  # Gubin's Table 3, women, limit 90
    assert ("DE-HS0000031" in page, "modelled person-years" in page, page.count("<img")) == (True, True, 9)
    first_screen = page[: page.index("<nav>")]
    assert (first_screen.count("<img"), result["baseline_shape"]) == (1, "quadratic")
    opening = " ".join(result["finding"])
    assert "among 100,000 men" in opening and not re.search(r"t0|f\(30|\b(LAR|EAR|ERR|deviance|slope)\b", opening)
    assert all(sentence in first_screen for sentence in result["finding"])
    assert (result["lack_of_fit"]["df"], result["sex_test"]["df"]) == (6, 3)
    assert page.count("<td>weighted</td>") == 4  # the radiogenic fits and their risks; no baseline
    assert not re.search(r"<td>global fit</td>[^\n]*\((?!bias )", page)
    assert re.search(r"<td>global fit</td><td>male</td><td>\d+ \(bias [-+]\d+%\)", page)
    # Without counts, the study finds the men's own Poisson risk and every Poisson slope a to cover under 90%.
    assert re.search(r"<td>Poisson</td><td>male</td><td>[\d,]+ \([^)]+\)†</td>", page)
    assert re.search(r"<td>Poisson</td><td>female</td><td>[\d,]+ \([^)]+\)</td>", page)
    assert "89.8% for the lifetime risk of men by Poisson regression" in page
    assert "89.6% for the effect of age at exposure (a) on the added rate" in first_screen
    # No row of a likelihood method lacks an interval.
    assert not re.search(
        r"<td>(Poisson[^<]*|weighted)</td><td>[^<]*</td>(<td>[^<]*</td>){0,2}<td>[^<(]*</td><td>[^<]*\(", page
    )
    slopes = pd.DataFrame(result["by_baseline_shape"]).groupby("baseline_shape")["a"].mean()
    assert slopes["quadratic"] == pytest.approx(-0.027, abs=0.004) and slopes["power-law"] > 0
    row = (
        pd.read_csv("out/lifetime_risk.csv")
        .query("model == 'weighted' and sex == 'male' and exposure_age == 30")
        .iloc[0]
    )
    again = risk.lifetime_risk(
        models.read_model("out/radiogenic-male-weighted.json"), "icrp-composite", sex="male", dose=0.1, exposure_age=30
    )
    assert (row["lar"], row["elr"]) == pytest.approx((again.lar.estimate, again.elr.estimate))
    assert f"<td>weighted</td><td>male</td><td>{1e5 * row['lar']:.0f} (" in page
    assert (row["lar_low"], row["lar_high"]) == pytest.approx((again.lar.low, again.lar.high), rel=1e-3)


def test_counts_get_the_smr_of_the_exposed(cli, brief_analyses):
    write_files()
    groups = (
        "exposed.csv --person-years-matrix years.csv --baseline-matrix unexposed.csv --baseline-person-years years.csv"
    )
    result = cli("analyze", groups, "--mean-dose 1 --sex male --replicates 20 --out out --format json").json
    (row,) = result["smr_exposed"]
    # The groups have the same person-years. The limits are those of R's poisson.test(8246, 6392).
    assert [row[name] for name in ("observed", "expected", "low", "high")] == pytest.approx(
        [8246, 6392, 1.262354, 1.3182]
    )
    assert "<td>8,246</td><td>6,392.0</td><td>1.29 (1.26 to 1.32)</td>" in report_text()
    assert {"baseline", "radiogenic"} == {row["group"] for row in result["comparison"]} and result["failures"] == []


def test_two_groups_without_a_dose_get_an_smr_and_no_risk():
    analysis = workflows.analyze([matrix(), matrix(EXPOSED, group="exposed")], replicates=20)
    assert analysis.tables["smr_exposed"]["smr"].tolist() == pytest.approx([8246 / 6392])
    assert "lifetime_risk" not in analysis.tables and any("mean_dose=" in each for each in analysis.warnings)
    assert "in proportion to age to the power 5.19 (5.01 to 5.36)" in analysis.footer[1]


@pytest.mark.slow
def test_a_shape_that_was_asked_for_is_kept_and_questioned(cli, monkeypatch):
    monkeypatch.delenv("RADEPI_PROGRESS")
    run = cli("analyze lss-radiogenic-female --baseline-shape power-law --replicates 20 --out out")
    assert "but as asked it is used" in run.out and "does not fit" in run.err and "analysis: " in run.err
    assert len(run.out.splitlines()) < 20 and re.search(r"poisson .*\(", run.out)


@pytest.mark.slow
def test_a_second_process_changes_nothing(monkeypatch):
    monkeypatch.setattr("radepi.workflows._analyze._risks.RISK_DRAWS", 50)
    monkeypatch.setattr(_analyze, "_MANY_ROWS", 0)
    table = datasets.read_table(cohort_frame(0).query("sex == 'male'"))
    alone, shared = (workflows.analyze(table, replicates=20, jobs=jobs).tables for jobs in (1, 2))
    for name in ("sweep", "cross_validation"):
        pd.testing.assert_frame_equal(alone[name], shared[name])


@pytest.mark.slow
def test_a_simulated_lss14_gives_back_its_truth(cli, brief_analyses, lss14_file, cohort):
    assert cli("analyze", lss14_file, "--out out --replicates 200 --format json").json["failures"] == []
    found = pd.read_csv("out/parameters.csv").set_index(["fit", "parameter"])
    truths = {("ear", name): value for name, value in {**cohort.excess.parameters, "sex": 0}.items()}
    for sex, baseline in cohort.baseline.items():
        for group, law in (("baseline", baseline), ("radiogenic", cohort.excess.to_power_law())):
            truths |= {(f"{group}-{sex}-poisson", name): getattr(law, name) for name in ("a", "b", "rate_30_70")}
    for key, truth in truths.items():
        assert abs(found.loc[key, "estimate"] - truth) < 3 * found.loc[key, "se"], key
    page = report_text()
    assert ("SYNTHETIC data" in page, "Radiation Effects Research Foundation" in page) == (True, False)
    assert all("synthetic" in pd.read_csv(path) for path in Path("out").glob("*.csv"))
    assert pd.read_csv("out/smr_exposed.csv")["sex"].tolist() == ["male", "female"]
    assert pd.read_csv("out/smr.csv")["smr"].iloc[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "cases", "words"),
    [("R10CANCR.DAT", "nonleuk", "funded equally by the Japanese"), ("lssinc07_partial.csv", "solid", "381 rows")],
)
@pytest.mark.slow
def test_rerfs_real_files(cli, brief_analyses, validation, name, cases, words):
    assert (
        cli("analyze", validation(name), "--cases", cases, "--out out --replicates 200 --format json").json["failures"]
        == []
    )
    assert words in report_text()
    assert set(pd.read_csv("out/comparison.csv")["model"]) >= {"gfm", "poisson", "weighted", "err", "ear"}


def test_a_hostile_file_name_stays_text(cli, tmp_path):
    path = tmp_path / "<img src=x onerror=alert(1)> $x^$.csv"
    cohort_frame(0).query("dose == 0 and sex == 'male'").drop(columns=["dose", "sex"]).to_csv(path, index=False)
    assert cli("analyze", path, "--out out --replicates 20").code == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<img src=x" not in page and "&lt;img src=x" in page


def test_a_method_that_fails_is_reported_and_the_rest_run(brief_analyses, monkeypatch):
    def fails(*data, **options):
        raise ConvergenceError("there is no maximum.")

    monkeypatch.setattr(fitting, "fit_excess", fails)
    analysis = workflows.analyze(cohort_frame(0).query("sex == 'male' and dose in (0, 1)"), replicates=20)
    assert "baseline-male-poisson" in analysis.fits and "err" not in analysis.fits
    assert any(line.startswith("No ERR fit") for line in analysis.to_dict()["failures"])
