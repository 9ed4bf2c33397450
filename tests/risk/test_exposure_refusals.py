"""Exposures and distributions that make no sense are refused, and a sample that overflows is trimmed or refused."""

import numpy as np
import pytest
from scipy import stats

from radepi import InputError
from radepi.risk import Exposure
from radepi.risk._integration._integrator import Measures
from radepi.risk._scenario._doses import make_schedule
from radepi.risk._scenario._factors import medians
from radepi.risk._uncertainty._monte_carlo import Sample, _usable_draws


@pytest.mark.parametrize(
    ("ages", "options", "message"),
    [
        ([10], {}, "one age for each dose"),
        ([10, 20], {"organs": ["lung", " "]}, "a dose has no organ"),
        ([10, 20], {"chronic": "yes"}, "Give True or False"),
        ([10, 20], {"shared": "badge"}, "marked as shared, but has no distribution"),
        ([10, 20], {"organs": ["lung"]}, "there are 2 doses, but 1 values of organs"),
    ],
)
def test_a_history_that_makes_no_sense(ages, options, message):
    with pytest.raises(InputError, match=message):
        Exposure.history(ages, [0.1, 0.2], **options)


@pytest.mark.parametrize("arguments", [(0.1, None, None), (None, 30, None), (0.1, 30, Exposure.history(30, 0.1))])
def test_a_dose_needs_an_age_and_no_history(arguments):
    with pytest.raises(InputError, match="or else"):
        make_schedule(*arguments)


@pytest.mark.parametrize(
    ("uncertain", "message"),
    [({"ddref": 2.0}, "is not a distribution"), ({"err_weight": stats.uniform(2, 1)}, "values outside 0 to 1")],
)
def test_a_factor_that_cannot_be_drawn(uncertain, message):
    with pytest.raises(InputError, match=message):
        medians(uncertain)


def test_half_of_the_draws_must_be_finite():
    def sample(values):
        return Sample(Measures.by_site(np.tile(values, (1, 5, 1))), np.ones(4), profiled=False)

    assert _usable_draws(sample([1, np.inf, 2, np.nan]), 4).tolist() == [True, False, True, False]
    with pytest.raises(InputError, match="most draws"):
        _usable_draws(sample([1, np.inf, np.inf, np.nan]), 4)
