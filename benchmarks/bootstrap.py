"""The vectorised bootstrap of a 21 by 14 matrix, beside a loop over fit_gfm."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, ratio, seconds
from radepi import datasets, fitting

REPLICATES = 10_000


def run() -> Iterator[Row]:
    printed = datasets.load_matrix("lss-baseline-male")
    ages, years = (printed.ages, printed.exposure_ages), np.full(printed.rates.shape, 5000.0)
    cases = np.round(printed.rates * years)
    matrix = datasets.RateMatrix(cases / years, *ages, cases=cases, person_years=years)
    # The loop is given its matrices ready made; the bootstrap has to draw its own.
    drawn = np.random.default_rng(0).poisson(np.nan_to_num(cases), (REPLICATES, *cases.shape)) + 0 * cases
    replicates = [datasets.RateMatrix(counts / years, *ages) for counts in drawn]
    loop = seconds(lambda: [fitting.fit_gfm(each) for each in replicates], 3)
    yield ratio(
        "a loop / the bootstrap",
        loop,
        seconds(lambda: fitting.bootstrap_gfm(matrix, replicates=REPLICATES)),
        at_least=10,
    )
