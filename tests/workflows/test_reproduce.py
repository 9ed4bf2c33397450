import numpy as np
import pytest

from radepi import InputError, workflows
from radepi.risk._integration import _calculation
from radepi.risk._integration._integrator import Measures
from radepi.workflows import _gubin
from radepi.workflows._reproduce import _reproduce


def test_everything_that_can_run_passes(cli):
    result = cli("reproduce --format json").json
    rows = result["rows"]
    assert {row["verdict"] for row in rows} == {"pass", "misprint", "not run", "not testable"}
    assert all(
        (row["verdict"] == "not run") == ("10-year" in row["item"] or row["table"].startswith(("Gubin P", "Report")))
        for row in rows
    )
    assert all(row["note"] for row in rows if row["verdict"] != "pass")
    assert sum(row["table"] == "Vaeth-Pierce 1" for row in rows) == 24
    beir7 = [row for row in rows if row["table"].startswith("BEIR VII")]
    untested = {(row["table"][-5:], row["item"].split(",")[0]) for row in beir7 if row["verdict"] != "pass"}
    assert (len(beir7), untested) == (506, {("12D-2", site) for site in ("liver", "leukaemia", "all_cancers")})
    assert sum(row["table"].startswith("RadRAT") for row in rows) == 3 * 52


@pytest.fixture
def quick(monkeypatch):
    """Without the two tables that take the longest."""
    monkeypatch.setattr(_reproduce, "beir7_checks", tuple)
    monkeypatch.setattr(_reproduce, "radrat_checks", tuple)


def test_a_miss_exits_1(cli, monkeypatch, quick):
    monkeypatch.setitem(_gubin.TABLE_4_ICRP, "male", 900)
    run = cli("reproduce")
    assert (run.code, run.out.count(" MISS ")) == (1, 1)


def test_rows_that_need_lss14_run_on_it_and_miss_on_another_cohort(cohort, lss14_file, tmp_path, quick):
    with pytest.raises(InputError, match="simulated cohort"):
        workflows.reproduce(lss14_file.parent)
    cohort.to_frame().drop(columns="synthetic").to_csv(tmp_path / "lss14.csv", index=False)
    rows = workflows.reproduce(tmp_path).to_frame()
    assert rows["computed"].notna().all()
    assert set(rows.loc[rows["item"].str.contains("deviance|cells that agree"), "verdict"]) == {"MISS"}


@pytest.mark.parametrize(
    ("item", "spoil"),
    [
        ("reid", lambda found: np.copyto(found.reid, found.lar)),
        ("lar", lambda found: np.copyto(found.lar, found.reid)),
        ("elr", lambda found: np.copyto(found.elr, found.reid)),
        ("lle", lambda found: np.copyto(found.lle, 10 * found.lle)),
    ],
)
def test_a_wrong_measure_misses(monkeypatch, item, spoil, quick):
    integrate = _calculation.integrate

    def wrongly(*arguments):
        spoil(Measures.by_site(stacked := integrate(*arguments)))
        return stacked

    monkeypatch.setattr(_calculation, "integrate", wrongly)
    rows = workflows.reproduce().to_frame()
    assert rows.loc[rows["item"].str.endswith(f": {item}"), "verdict"].tolist() == ["MISS"]
