"""Fits to other people's data give the figures that they printed. Each tolerance is the printed rounding."""

import pandas as pd
import pytest

from radepi import datasets, fitting

# Gasparrini, Stat Med 2014;33:881, Table II: the AICs of models 1 to 8 for the Colorado Plateau uranium miners.
GASPARRINI_AICS = [2236.0, 2238.6, 2238.8, 2238.9, 2181.4, 2171.6, 2155.3, 2153.2]

# RECALLED, not read, from Preston et al., Radiat Res 1987;111:151: relative risks at 1 Gy. They have not been checked
# against the paper, so agreement with them is weaker evidence than agreement with the other figures here.
RECALLED_RELATIVE_RISKS = {
    "leuk": 3.95,
    "nonleuk": 1.17,
    "stomach": 1.11,
    "colon": 1.38,
    "lung": 1.33,
    "fbreast": 1.69,
    "urinary": 1.55,
    "myeloma": 1.51,
}


@pytest.fixture(scope="module")
def miners_sets(validation):
    """The paper's matched sets, with the columns of each model's design as R built them."""
    return pd.read_csv(validation("cohorts/miners_table2_sets.csv.gz"))


@pytest.mark.parametrize(("model", "aic"), list(enumerate(GASPARRINI_AICS, start=1)))
def test_gasparrinis_aics(miners_sets, model, aic):
    radon = [name for name in miners_sets if name.startswith(f"m{model}x")]
    columns = ["cal", "z1", "z2", "z3", "z4", *radon]
    sets = datasets.read_sets(miners_sets[["set", "case", *columns]])
    fit = fitting.fit_matched(sets, terms={}, baseline=" + ".join(columns))
    assert fit.aic == pytest.approx(aic, abs=0.05)


def report10_fit(validation, cause):
    """A linear ERR in kerma, with a baseline for each stratum of city, sex, age at exposure and period."""
    return fitting.fit_excess(datasets.read_table(validation("R10CANCR.DAT"), cases=cause), strata="index")


def test_rerfs_summary_of_report_10(validation):
    """RERF's summary of TR 1-86 has 6,270 cancer deaths, 3,832 of them among the exposed, and 8% of those in excess."""
    table = datasets.read_table(validation("R10CANCR.DAT"), cases="allmal")
    deaths = table.values("cases")
    among_exposed = deaths[table.values("dose") > 0].sum()
    assert (deaths.sum(), among_exposed) == (6270, 3832)

    # Leukaemia and the other cancers each get their own ERR, which gives 8.3%. One ERR for both gives 8.5%, which
    # rounds to 9%. Which model the summary rests on has not been checked against the report.
    fits = [report10_fit(validation, cause) for cause in ("leuk", "nonleuk")]
    excess = sum(fit.attributable().to_frame()["excess"].sum() for fit in fits)
    assert 100 * excess / among_exposed == pytest.approx(8, abs=0.5)


@pytest.mark.parametrize(("cause", "recalled"), RECALLED_RELATIVE_RISKS.items())
def test_relative_risks_recalled_from_preston_1987(validation, cause, recalled):
    relative_risk = 1 + report10_fit(validation, cause).interval("dose").estimate
    assert relative_risk == pytest.approx(recalled, abs=0.005)
