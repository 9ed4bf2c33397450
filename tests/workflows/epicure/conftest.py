import pytest

from radepi import workflows
from tests.fitting.regression import data

CELLS = data.cells(3, 20_000).assign(sex=lambda rows: rows["sex"].map({"male": 1, "female": 2}))
CELLS = CELLS.rename(columns={"person_years": "pyr"})
START = f"names {' '.join(CELLS)} @ skip 1 @ input cells.csv @ levels sex @ tran lage = log(age/70) @\n"


@pytest.fixture
def run(tmp_path):
    """Runs commands of our own after those that read the synthetic cells."""
    CELLS.to_csv(tmp_path / "cells.csv", index=False)

    def script(text, start=START, **options):
        (tmp_path / "own.scr").write_text(start + text)
        return workflows.run_epicure(tmp_path / "own.scr", **options)

    return script


def estimates(fit):
    return fit.to_frame()["estimate"].tolist()
