import gc
import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from radepi import datasets
from radepi._core._arguments import in_shell
from radepi.cli import main
from radepi.workflows._analyze import _panels, _risks
from tests.promises import surface

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Whether a run is long enough to show its progress depends on the machine.
os.environ["RADEPI_PROGRESS"] = "off"


def pytest_collection_finish():
    # The libraries' objects live to the end, and going over them again and again is wasted time.
    gc.freeze()
    gc.set_threshold(50_000, 20, 50)


@pytest.fixture(scope="session")
def validation():
    """Finds other people's files, which cannot ship with the tests."""

    def find(name):
        folder = os.environ.get("RADEPI_VALIDATION_DATA")
        if not folder:
            pytest.skip("RADEPI_VALIDATION_DATA is not set")
        if not Path(folder, name).exists():
            pytest.skip(f"{name} is not in RADEPI_VALIDATION_DATA")
        return Path(folder, name)

    return find


@pytest.fixture(scope="session")
def report10(validation):
    return datasets.read_table(validation("R10CANCR.DAT"), cases="nonleuk")


@pytest.fixture(scope="session")
def cohort():
    return datasets.simulate_cohort(seed=1)


@pytest.fixture(scope="session")
def cohort_table(cohort):
    return cohort.table


@pytest.fixture(scope="session")
def lss14_file(cohort, tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "lss14.csv"
    cohort.save(path)
    return path


@pytest.fixture
def brief_analyses(monkeypatch):
    """For the tests that read neither the sweep nor the interval of a lifetime risk."""
    monkeypatch.setattr(_risks, "RISK_DRAWS", 50)
    monkeypatch.setattr(_risks, "_RISK_AGES", _risks.TABLE_AGES)
    monkeypatch.setattr(_panels, "_AGE_LIMITS", ())


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def pitfalls(tmp_path):
    """Copies small inputs that once gave a wrong number into the folder where commands run."""
    for folder in (Path(__file__).parent / "pitfalls").iterdir():
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    return tmp_path


@pytest.fixture
def shell_wording():
    """Messages name flags, as they do for the user of a command."""
    with in_shell({flag for command in surface.flags().values() for flag in command["arguments"]}):
        yield


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder. Texts are split at spaces; paths are passed whole."""
    monkeypatch.chdir(tmp_path)

    def run(*parts):
        code = main([word for part in parts for word in (part.split() if isinstance(part, str) else [str(part)])])
        return Run(code, *capsys.readouterr())

    return run
