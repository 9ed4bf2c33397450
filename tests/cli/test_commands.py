import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from radepi import models
from tests.datasets.test_national_rates import DEATHS, HMD, POP, deaths, population
from tests.helpers import cohort_frame

ESTIMATE = {"estimate", "se", "low", "high", "low_status", "high_status"}
RISK = "risk --population icrp-asian --sex male --dose 1 --exposure-age 30"
EAR = "--model icrp103-solid-mortality-ear"
PNG = b"\x89PNG"


@pytest.fixture
def cohort_csv(tmp_path):
    cohort_frame(0).to_csv(tmp_path / "cohort.csv", index=False)


@pytest.mark.parametrize("method", ["gfm", "poisson", "weighted"])
def test_fit_keys(cli, method):
    result = cli(f"fit lss-baseline-male --method {method} --ages 20:90 --format json").json
    assert {"rms_absolute", "rms_relative", "deviance"} <= result.keys()
    assert all(result["parameters"][name].keys() >= ESTIMATE for name in "Aab")
    assert result["parameters"]["b"]["estimate"] == pytest.approx(5.18 if method == "gfm" else 5.22, abs=0.04)


def test_a_saved_fit_goes_into_risk(cli):
    fitted = cli("fit lss-radiogenic-male --method gfm --ages 20:90 --bootstrap 200 --save m.json --plot m.png")
    assert "warning: On radiogenic rates the global fit is biased" in fitted.err
    assert "note:" not in fitted.out
    result = cli(RISK, "--model m.json --format json").json
    assert result["lar"]["low"] < result["lar"]["estimate"] < result["lar"]["high"]
    assert Path("m.png").read_bytes().startswith(PNG)


def test_risk_keys_and_nulls(cli):
    result = cli(RISK, EAR, "--latency 5 --max-age 110 --format json").json
    found = [result[name]["estimate"] for name in ("baseline", "lar", "reid", "elr", "lle")]
    assert found == pytest.approx([0.220093, 0.084406, 0.079632, 0.066562, 1.17414], rel=1e-3)
    result = cli(RISK.replace("icrp-asian", "us-2000"), EAR, "--format json").json
    assert result["elr"] is None
    assert "us-2000 has no" in result["unavailable"]["elr"]


def test_risk_scenarios_agree_with_each_other(cli, write):
    def lar(*options):
        return cli("risk --population icrp-asian", EAR, *options, "--format json").json["lar"]["estimate"]

    write("age,Dose (mGy)\n" + "".join(f"{age + 0.5},20\n" for age in range(30, 40)), "history.csv")
    write("id,sex,exposure_age,dose\n=1+1,m,30,100\n", "people.csv")
    # The history starts half a year later, when a few have already died.
    assert lar("--sex male --history history.csv") == pytest.approx(
        lar("--sex male --dose-rate 0.02 --exposure-age 30:40"), rel=1e-3
    )
    rows = pd.read_csv(
        io.StringIO(cli("risk --population icrp-asian --people people.csv --dose-unit mGy --format csv", EAR).out)
    )
    assert rows["lar"][0] == pytest.approx(lar("--sex male --dose 0.1 --exposure-age 30"))
    assert rows["id"][0] == "'=1+1"


def test_risk_mixes_draws_and_draws_figures(cli):
    halves = "--model icrp103-lung-incidence-ear --mix icrp103-lung-incidence-err --err-weight 0.3"
    uncertain = (
        "--uncertain ddref=lognormal:1,1.5 --uncertain err_weight=triangular:0,0.3,1 --uncertain dose=uniform:0.8,1.2"
    )
    mixed = cli(RISK, halves, uncertain, "--curves c.csv --plots figures --format json").json["lar"]
    assert mixed["estimate"] == cli(RISK, "--model icrp103-lung-incidence --format json").json["lar"]["estimate"]
    assert mixed["low"] < mixed["estimate"] / 2
    assert pd.read_csv("c.csv")["survival"].is_monotonic_decreasing
    assert [path.read_bytes()[:4] for path in Path("figures").iterdir()] == [PNG] * 3


def test_excess_to_risk_and_detriment(cli, cohort_csv):
    command = (
        "excess cohort.csv --model err --strata sex,city,age --modifiers exposure_age,age,sex --cause stomach "
        "--measure incidence"
    )
    result = cli(command, "--test sex --by dose --save err.json --plot err.svg --format json").json
    assert list(result["parameters"]) == ["dose", "exposure_age", "age", "sex"]
    assert result["test"]["df"] == 1
    assert sum(row["excess"] for row in result["attributable"]["rows"]) == pytest.approx(result["excess_cases"])
    assert cli(command, "--test dose --format json").json["test"]["df"] == 4
    assert cli(RISK, "--model err.json --format json").json["reid"]["low"] > 0
    refit, plain = (cli("detriment --format json", option).json for option in ("--model stomach=err.json", ""))
    assert refit["sites"]["stomach"]["nominal"] > plain["sites"]["stomach"]["nominal"]
    assert plain["total"] == pytest.approx(sum(site["detriment"] for site in plain["sites"].values()))


def test_a_table_with_its_own_names(cli, write):
    write("y,PY,mSv\n10,1000,0\n20,1000,1000\n30,1000,2000\n")
    found = cli("excess data.csv --cases y --person-years PY --dose mSv --format json").json["parameters"]["dose"]
    assert (found["estimate"], found["low"], found["high"]) == pytest.approx((1, 0.259342, 2.730556), abs=1e-6)


def test_smr_keys(cli):
    result = cli("smr --observed 6 --expected 4.47 --versus 6,8.94 --person-years 1000 --format json").json
    assert (result["observed"], result["expected"], round(result["smr"]["high"], 6)) == (6, 4.47, 2.921583)
    assert 0 < result["p_value"] < 1
    assert (result["versus"]["ratio"]["estimate"], result["excess_rate"]["estimate"]) == pytest.approx((2, 1.53e-3))


def test_the_nickel_cohort_from_its_records(cli, validation):
    columns = "--birth dob --entry agein --exit ageout --event icd --cause lung=162,163 --cause nasal=160"
    totals = cli(
        "tabulate",
        validation("nickel.csv"),
        columns,
        "--age-breaks 0:105:5 --period-breaks 1931:1986:5 --out t.csv --format json",
    )
    assert totals.json["rows"][0]["person_years"] == pytest.approx(15_348.0565, abs=5e-5)
    command = ("smr t.csv --per 1e6 --format json --reference", validation("ewrates.csv"))
    assert "age 85-89" in cli(*command, "--cases lung").err
    lung, nasal = (cli(*command, "--carry --cases", cause).json for cause in ("lung", "nasal"))
    found = [lung["observed"], lung["expected"], *(lung["smr"][key] for key in ("estimate", "low", "high"))]
    assert found == pytest.approx([137, 27.536225, 4.975264, 4.177063, 5.881576], abs=5e-7)
    assert (nasal["observed"], nasal["expected"]) == pytest.approx((56, 0.2126643), abs=5e-8)


def test_a_tabulated_table_goes_into_fit_excess_and_smr_unchanged(cli, write):
    rng, count = np.random.default_rng(0), 20_000
    born, dose = rng.uniform(1900, 1930, count), rng.choice([0, 1.0], count)
    waited = rng.exponential(1 / (0.01 * (1 + dose)))
    people = {
        "born": born,
        "hit": 1945,
        "in": 1950,
        "out": 1950 + np.minimum(waited, 40),
        "died": 1 * (waited < 40),
        "dose": dose,
    }
    pd.DataFrame({**people, "sex": rng.choice(["M", "F"], count)}).to_csv("people.csv", index=False)
    command = "tabulate people.csv --birth born --entry in --exit out --event died --exposure hit --age-breaks 0:100:5"
    write(cli(command, "--period-breaks 1950:1990:10 --format csv").out, "t.csv")
    write("age,rate_per_1000\n0+,10\n", "rates.csv")
    rate = cli("fit t.csv --method poisson --format json").json["parameters"]["rate_30_70"]
    err = cli("excess t.csv --strata age_from,sex --format json").json["parameters"]["dose"]
    smrs = [
        group["smr"]
        for group in cli("smr t.csv --reference rates.csv --by dose --plot f.png --format json").json["groups"]
    ]
    for found, truth in zip((rate, err, *smrs), (0.01, 1, 1, 2), strict=True):
        assert abs(found["estimate"] - truth) < 3 * found["se"]
    assert cli("fit t.csv --method gfm --sex male").code == 0
    write("age,population,rate_per_1000\n0-49,1,10\n50+,1,10\n", "standard.csv")
    assert cli("standardise t.csv --standard standard.csv --format json").json["cmf"]["estimate"] == pytest.approx(
        1.46, abs=0.05
    )


def test_matrices_written_fit_as_the_table_does(cli, lss14_file):
    assert cli("matrix", lss14_file, "--out m --band-width 10").code == 0
    assert len(list(Path("m").iterdir())) == 7
    from_table = cli(
        "fit", lss14_file, "--sex female --group radiogenic --band-width 10 --method gfm --format json"
    ).json
    from_file = cli("fit m/radiogenic-female.csv --method gfm --format json").json
    assert from_file["parameters"]["b"]["estimate"] == pytest.approx(
        from_table["parameters"]["b"]["estimate"], rel=1e-10
    )
    assert from_file["synthetic"]
    weighted = cli("fit m/radiogenic-female.csv --method weighted --baseline-matrix m/baseline-female.csv --format csv")
    assert "STAND-IN" not in weighted.err
    assert weighted.out.splitlines()[0].endswith(",synthetic")


def test_national_rates_feed_smr_risk_and_fit(cli, write):
    years = range(1990, 2000)
    rows = [deaths(year, 104, cause, each) for year in years for cause, each in (("AAA", 50), ("C16", 10))]
    write("\n".join([DEATHS, *rows]), "deaths")
    write("\n".join([POP, *map(population, years)]), "pop")
    who = "rates deaths --who-population pop --country 3160"
    assert cli(who, "--out solid.csv").code == 0
    write("sex,age,year,cases,person_years\nm,50-59,1990-1994,20,1000\n", "t.csv")
    assert cli("smr t.csv --reference solid.csv --format json").json["expected"] == pytest.approx(10)
    assert cli(who, "--to population --year 1995 --mortality solid=solid.csv --out p.csv").code == 0
    assert cli(RISK.replace("icrp-asian", "p.csv"), EAR, "--format json").json["baseline"]["estimate"] == pytest.approx(
        0.2
    )
    assert cli("rates solid.csv --to matrix --sex male --years 1990:2000 --out m.csv").code == 0
    assert cli("fit m.csv --method gfm --format json").json["parameters"]["rate_30_70"]["estimate"] == pytest.approx(
        0.01
    )
    assert cli("risk --sex female --dose 1 --exposure-age 30", EAR, "--population", write(HMD, "Mx.txt")).code == 0


@pytest.mark.parametrize(
    "command",
    [
        "datasets",
        "detriment --workers",
        "approximate --population icrp-asian --sex male --exposure-age 30 --err 0.05 --plateau 30 --err-per-year 0.005",
        "compare cohort.csv --sex male --group radiogenic --age-limits 75,90 --folds 3 --model "
        "lss14-solid-mortality-err",
        "simulate --subjects 300 --out s.csv --force",
        "matrix cohort.csv",
    ],
)
def test_every_format(cli, cohort_csv, command):
    assert cli(command, "--format json").json["title"] == cli(command).out.splitlines()[0]
    assert len(pd.read_csv(io.StringIO(cli(command, "--format csv").out))) > 2


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("analyze absent.csv --out o", "absent.csv: no such file"),
        ("analyze cohort.csv --cases solid --out o", 'no column "solid"'),
        ("analyze cohort.csv --ages 95:99 --out o", "no rows are left"),
        ("analyze lss-baseline-male --ages 60:65 --out o", "too few"),
        ("analyze negative.csv --out o", 'line 3: "-2" in "cases" is negative'),
        ("analyze cohort.csv --dose-cuts 3:1 --out o", "dose cut points"),
        ("analyze cohort.csv --band-width 0 --out o", "band width"),
        ("fit lss-baseline-mail --method gfm --save o", 'Did you mean "lss-baseline-male"'),
        ("fit lss-baseline-male --method gfm --sex female --save o", "is a male matrix"),
        ("fit lss-baseline-male --method gfm --ages 20-90", "as in 20:90"),
        ("fit lss-baseline-male --method gfm --save o --plot o.gif", "figure format"),
        ("fit lss-baseline-male --method gfm --format xml", "unknown format"),
        ("fit lss-baseline-male", "--method"),
        ("excess lss-baseline-male", "needs cases and person-years"),
        ("excess cohort.csv --strata town", 'no column "town"'),
        ("smr --observed 3", "--expected"),
        ("smr --observed x --expected 1", "--observed"),
        (f"{RISK} --model icrp103-solid-mortality-baseline-male", "is a baseline model"),
        (f"{RISK} --model cohort.csv", "not valid JSON"),
        (f"{RISK} {EAR} --population mars", "unknown file or population"),
        (f"{RISK} {EAR} --ddref nan", "--ddref"),
        ("study --replicates 2000000 --out o", "limit is 1,000,000"),
        ("study --methods best --out o", "unknown method"),
        ("simulate --out cohort.csv/o", "cannot write"),
        ("frobnicate", "No such command"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(cli, cohort_csv, write, command, cause):
    write("cases,person_years\n1,10\n-2,10\n", "negative.csv")
    run = cli(command)
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert run.err.startswith("error: ") and cause in run.err
    assert sorted(path.name for path in Path().iterdir()) == ["cohort.csv", "negative.csv"]


def test_a_fit_without_a_maximum_exits_1(cli, write):
    run = cli("excess", write("cases,person_years,dose\n0,100,0\n5,100,1\n10,100,2\n"), "--save m.json")
    assert (run.code, run.out, Path("m.json").exists()) == (1, "", False)


def test_outputs_replace_nothing_unasked_and_never_an_input(cli, cohort_csv, write):
    before, command = Path("cohort.csv").read_bytes(), "fit cohort.csv --method gfm --save"
    Path("link.csv").symlink_to("cohort.csv")
    for target in ("cohort.csv", "link.csv"):
        assert "is an input" in cli(command, target, "--force").err
    assert "--force" in cli(command, write("mine", "m.json")).err
    assert (Path("cohort.csv").read_bytes(), Path("m.json").read_text()) == (before, "mine")
    assert cli(command, "m.json --force").code == 0
    assert models.read_model("m.json").kind == "baseline"


def test_a_failed_write_leaves_the_old_files(cli, write, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", disk_full)
    run = cli("fit japan-male --method gfm --force --save", write("old", "m.json"))
    assert (run.code, [path.name for path in Path().iterdir()], Path("m.json").read_text()) == (2, ["m.json"], "old")


def test_labels_stay_text(cli, write):
    labels = ["=cmd|' /C calc'!A0", "\x1b[2J[bold]x", "$\\frac{$", "a;=1+1"]
    pd.DataFrame({"plant": labels, "age": 50, "cases": 3, "person_years": 100}).to_csv("t.csv", index=False)
    command = ("smr t.csv --by plant --reference", write("age,rate_per_1000\n0+,10\n"))
    shown = cli(*command, "--plot f.png").out
    assert "\x1b" not in shown and "\\x1b[2J[bold]x" in shown
    written = cli(*command, "--format csv").out
    assert "\"'=cmd|" in written and '"a;=1+1"' in written
    assert {group["plant"] for group in json.loads(cli(*command, "--format json").out)["groups"]} == set(labels)


def test_a_column_name_is_never_run(cli, write):
    write("cases,person_years,dose,exit(7)\n10,1000,0,1\n20,1000,1,2\n31,1000,2,1\n12,1000,0,2\n")
    for option in ("--strata", "--modifiers"):
        assert cli("excess data.csv --baseline 1", option, "exit(7)").code == 0


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from radepi.cli import main; main(['--help']); print({'statsmodels', 'matplotlib'} & "
        "set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "analyze" in printed and printed.endswith("set()\n")
