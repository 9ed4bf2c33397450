import numpy as np
import pytest

from radepi import InputError, workflows
from radepi.risk import _calculation
from radepi.risk._integration._integrator import Measures
from radepi.workflows import _gubin


def test_everything_that_can_run_passes(cli):
    result = cli("reproduce --format json").json
    rows = result["rows"]
    assert {row["verdict"] for row in rows} == {"pass", "misprint", "not run"}
    assert all(
        (row["verdict"] == "not run") == ("10-year" in row["item"] or row["table"].startswith(("Gubin P", "Report")))
        for row in rows
    )
    assert all(row["note"] for row in rows if row["verdict"] != "pass")
    assert sum(row["table"] == "Vaeth-Pierce 1" for row in rows) == 24


def test_a_miss_exits_1(cli, monkeypatch):
    monkeypatch.setitem(_gubin.TABLE_4_ICRP, "male", 900)
    run = cli("reproduce")
    assert (run.code, run.out.count(" MISS ")) == (1, 1)


def test_rows_that_need_lss14_run_on_it_and_miss_on_another_cohort(cohort, lss14_file, tmp_path):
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
def test_a_wrong_measure_misses(monkeypatch, item, spoil):
    integrate = _calculation.integrate

    def wrongly(*arguments):
        spoil(Measures.by_site(stacked := integrate(*arguments)))
        return stacked

    monkeypatch.setattr(_calculation, "integrate", wrongly)
    rows = workflows.reproduce().to_frame()
    assert rows.loc[rows["item"].str.endswith(f": {item}"), "verdict"].tolist() == ["MISS"]
