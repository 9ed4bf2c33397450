"""The commands give what the functions give, and their files lead on to one another."""

import pytest

from radepi import datasets, fitting, models, risk
from tests.fitting.regression import data

RECORDS = "people.csv --entry entry --exit exit --event died --cause lung --measure incidence --dose-history radon.csv"


@pytest.fixture
def miners(cli):
    rows = data.people(0, 600)
    history = rows[["id"]].assign(from_age=15, to_age=25, wlm=100 * rows["dose"])
    rows.drop(columns="dose").to_csv("people.csv", index=False)
    history.to_csv("radon.csv", index=False)
    return data.cohort("people.csv", causes=["lung"], measure="incidence", dose_history="radon.csv", lag=5)


def test_from_records_to_a_risk_in_the_exposures_own_unit(cli, miners, write):
    terms = "--term radon=wlm --term smoking=smoker --combine multiplicative"
    found = cli(f"cox {RECORDS} --lag 5 {terms} --level 0.9 --test smoking --save m.json --format json").json
    fit = fitting.fit_cox(miners, terms={"radon": "wlm", "smoking": "smoker"}, combine="multiplicative")
    assert found["parameters"]["radon.wlm"] == fit.interval("radon.wlm", 0.9).to_dict()
    assert (found["log_likelihood"], found["test"]["df"], found["units"]["radon.wlm"]) == (fit.log_likelihood, 1, "WLM")

    write("age,wlm\n20,150\n30,60\n", "history.csv")
    command = (
        "risk --model m.json --population icrp-asian --sex male --dose-column wlm --history history.csv --format json"
    )
    exposure = risk.Exposure.history([20, 30], [150, 60], unit="WLM")
    expected = risk.lifetime_risk(fit, "icrp-asian", sex="male", exposure=exposure, dose_column="wlm")
    assert cli(command).json["lar"]["high"] == pytest.approx(expected.lar.high)
    assert "not in Gy" in cli(command, "--dose-unit mGy").err


def test_one_command_is_tabulate_and_excess(cli, miners):
    cells = "--lag 5 --age-breaks 20:90:5 --breaks wlm=0,20,60,150,inf --by smoker"
    assert cli(f"tabulate {RECORDS} {cells} --out table.csv").code == 0
    apart = cli("excess table.csv --strata sex,age,smoker --term radon=wlm --format json").json
    together = cli(f"poisson {RECORDS} {cells} --term radon=wlm --format json").json
    assert together["parameters"]["radon.wlm"] == pytest.approx(apart["parameters"]["radon.wlm"])


def test_lags_give_a_table_and_files_that_can_be_averaged(cli, miners):
    rows = cli(f"cox {RECORDS} --lag 20,30 --lag 25 --term radon=wlm --save fit.json --format json").json["rows"]
    assert [row["lag"] for row in rows] == [20, 30, 25]
    found = cli("average", *(f"fit-lung-lag{lag}.json" for lag in (20, 30, 25)), "--save all.json --format json").json
    assert [row["aic"] for row in found["rows"]] == [row["aic"] for row in rows]
    assert models.read_model("all.json").weights == tuple(row["weight"] for row in found["rows"])


def test_sampled_sets_are_read_as_they_are(cli, miners):
    assert cli(f"sample {RECORDS} --lag 5 --controls 3 --match sex --seed 4 --out sets.csv").code == 0
    found = cli("matched sets.csv --set set --case case --term radon=wlm --format json").json
    fit = fitting.fit_matched(datasets.sample_sets(miners, controls=3, match="sex", seed=4), terms={"radon": "wlm"})
    assert (found["log_likelihood"], found["lag"]) == (pytest.approx(fit.log_likelihood), 5)


def test_several_endpoints_of_a_table(cli):
    data.cells(0).rename(columns={"cases": "lung"}).assign(liver=data.cells(1)["cases"]).to_csv("t.csv", index=False)

    rows = cli("excess t.csv --cases lung,liver --strata age --where sex=='male' --format json").json["rows"]
    alone = cli("excess t.csv --cases liver --strata age --sex male --format json").json
    assert (rows[1]["cause"], rows[1]["high"]) == ("liver", alone["parameters"]["dose"]["high"])


def test_a_condition_in_a_term_is_exact_however_the_table_is_grouped(cli, miners):
    command = f"poisson {RECORDS} --lag 15 --age-breaks 20:90:5 --term high=(wlm>=50) --format json --breaks"
    coarse, fine = (cli(command, breaks).json for breaks in ("wlm=0,inf", "wlm=0,50,inf"))
    assert coarse["parameters"]["high.(wlm>=50)"] == pytest.approx(fine["parameters"]["high.(wlm>=50)"])
    assert "inexact-cut" not in coarse["note_codes"]
