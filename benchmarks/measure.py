"""Timing, peak memory, and calling R."""

import math
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

import pandas as pd


class Row(NamedTuple):
    what: str
    value: float | None
    detail: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def missed(self) -> bool:
        return self.value is not None and not self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        if self.value is None:
            return f"{self.what}: skipped, {self.detail}"
        target = f">= {self.at_least:g}" if self.at_least > -math.inf else f"<= {self.at_most:g}"
        verdict = "" if target == "<= inf" else f" [target {target}: {'MISSED' if self.missed else 'met'}]"
        return f"{self.what}: {self.value:.3g}{verdict} {self.detail}"


def seconds(work: Callable[[], object], repeats: int = 7) -> float:
    """The median, after one call that pays for imports."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return median(times[1:])


def ratio(what: str, top: float, bottom: float, **target: float) -> Row:
    return Row(what, top / bottom, f"({top:.3g} s / {bottom:.3g} s)", **target)


def fresh_process(code: str) -> tuple[float, float]:
    """Seconds, and the peak GB of a whole new process, imports and input included. Needs Linux."""
    report = "\nprint([line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')][0])"
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", code + report], capture_output=True, text=True, check=True)
    return time.perf_counter() - start, 1024 * int(done.stdout.split()[-1]) / 1e9


def in_r(package: str, script: str, data: pd.DataFrame) -> list[float] | None:
    """The numbers that the script prints for this data; None without R or the package."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    ):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        command = ["Rscript", str(Path(__file__).with_name(script)), str(Path(folder, "data.csv"))]
        return [
            float(word) for word in subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        ]
