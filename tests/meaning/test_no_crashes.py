"""Interruptions, folders that cannot be written, and small clusters."""

import subprocess
import sys
import threading

import pytest

from radepi import InputError, workflows
from radepi._core import _replicates
from tests.helpers import without_record

SMALL = {"replicates": 10, "methods": "gfm", "groups": "baseline"}
INTERRUPTED = """
import os, signal, sys

class Interrupt:
    def find_spec(self, name, *_):
        if name == "pandas":
            os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupt())
from radepi.cli import main
sys.exit(main(["datasets"]))
"""


def test_ctrl_c_during_start_up_gives_one_line():
    run = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr) == (130, "error: interrupted\n")


@pytest.mark.parametrize("command", ["analyze", "study"])
def test_a_folder_that_cannot_be_made_is_found_before_the_work(cli, write, monkeypatch, command):
    monkeypatch.setattr(workflows, command, lambda *_, **__: pytest.fail("the work was started"))
    run = cli(command, "--out", write("a file") / "results")
    assert (run.code, "cannot write" in run.err) == (2, True)


def test_a_scheduler_whose_only_worker_has_one_thread_and_comes_late(monkeypatch):
    from distributed import LocalCluster

    options = {"threads_per_worker": 1, "processes": False, "dashboard_address": None, "protocol": "tcp"}
    with LocalCluster(n_workers=0, host="127.0.0.1", **options) as cluster:
        with monkeypatch.context() as patch:
            patch.setattr(_replicates, "WAIT_FOR_WORKERS", 0.2)
            with pytest.raises(InputError, match="no worker"):
                workflows.study(scheduler=cluster.scheduler_address, **SMALL)
        threading.Timer(0.5, cluster.scale, [1]).start()
        result = workflows.study(scheduler=cluster.scheduler_address, **SMALL)
        assert next(iter(cluster.workers.values())).state.executed_count == 2
    assert without_record(result) == without_record(workflows.study(**SMALL))
