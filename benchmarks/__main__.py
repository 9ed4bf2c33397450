"""Run the benchmarks named on the command line, or all. Exits 1 if a target is missed."""

import os
import platform
import sys
import warnings

import numpy as np

from benchmarks import analyze, bootstrap, cox, dose_errors, edge, excess, lifetime, search, sizes, tabulation
from radepi import RadepiWarning

SUITES = {
    module.__name__.partition(".")[2]: module
    for module in (excess, cox, edge, search, dose_errors, tabulation, lifetime, bootstrap, analyze, sizes)
}

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}")
    warnings.simplefilter("ignore", RadepiWarning)  # they concern the results, and only the time counts here
    missed = False
    for name in sys.argv[1:] or SUITES:
        print(f"\n{name}")
        for row in SUITES[name].run():
            print(f"  {row}", flush=True)
            missed |= row.missed
    sys.exit(missed)
