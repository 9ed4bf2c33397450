import json
import os
import re
import sys
from pathlib import Path

import pytest

from notebooks.refresh import execute

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def test_there_are_six():
    assert len(NOTEBOOKS) == 6


@pytest.mark.manual
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_on_the_public_names_and_is_stored_with_its_outputs(path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    stored = json.loads(path.read_text(encoding="utf-8"))
    code = "".join("".join(cell["source"]) for cell in stored["cells"] if cell["cell_type"] == "code")
    assert not re.search(r"\._[a-z]", code)
    assert '"name": "stderr"' not in json.dumps(stored), "a stored warning names a path on the machine that ran it"
    assert path.stat().st_size < 500_000
    figures = [json.dumps(notebook).count("image/png") for notebook in (execute(path), stored)]
    assert figures[0] == figures[1] > 0
