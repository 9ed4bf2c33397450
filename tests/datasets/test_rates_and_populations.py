"""Reference rates and populations on their less usual routes. Expected values are derived beside each test."""

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, RadepiWarning, datasets
from radepi.datasets import Population, ReferenceRates
from radepi.datasets._band_matching import MISSING, OVERLAP, UNWEIGHTED, match_ages_and_years


def rate_rows(*, sex="male", ages=(0, 10, 40, np.inf), rates=(0.01, 0.05, 0.1), **columns):
    bands = {"age_from": ages[:-1], "age_to": ages[1:], "year_from": 2000.0, "year_to": 2005.0}
    return pd.DataFrame({"sex": sex, **bands, "rate": rates, "person_years": np.nan, **columns})


def match(rows, ages, *, carry=False):
    return match_ages_and_years(rows, np.array([ages], float), np.array([[2000.0, 2005.0]]), carry)


def table(**columns):
    return datasets.read_table(pd.DataFrame({"age": [20, 50], "cases": 1, "person_years": 100.0, **columns}))


def test_finer_bands_are_pooled_by_their_people_or_else_by_their_width():
    assert match(rate_rows(), (0, 40)).rate[0] == pytest.approx((10 * 0.01 + 30 * 0.05) / 40)
    assert match(rate_rows(person_years=[3, 1, 1]), (0, 40)).rate[0] == pytest.approx((3 * 0.01 + 0.05) / 4)


def test_neighbours_share_a_gap_at_its_middle():
    rows = rate_rows(ages=(0, 10, 40, 60), rates=(0.01, np.nan, 0.1))
    assert match(rows, (0, 60)).fault[0] == MISSING
    assert match(rows, (0, 60), carry=True).rate[0] == pytest.approx((25 * 0.01 + 35 * 0.1) / 60)


@pytest.mark.parametrize(("ages", "fault"), [((5, 40), OVERLAP), ((10, np.inf), UNWEIGHTED), ((15, 20), 0)])
def test_faults_of_a_band(ages, fault):
    assert match(rate_rows(), ages).fault[0] == fault


@pytest.mark.filterwarnings("ignore::radepi.RadepiWarning")
@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"sex": "female"}, "no rates for females"),
        ({}, "no rates for both sexes together"),
        ({"sex": "male", "year": 1950}, "none overlaps"),
    ],
)
def test_a_table_that_the_rates_do_not_serve_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        datasets.match_rates(table(**columns), ReferenceRates(rate_rows()))


def test_a_sex_without_rates_gets_those_of_both():
    rates = ReferenceRates(pd.concat([rate_rows(), rate_rows(sex="both", rates=(0.02, 0.03, 0.04))]))
    with pytest.warns(RadepiWarning, match="no rates for females alone"):
        _, matched, _ = datasets.match_rates(table(sex=["male", "female"]), rates)
    assert matched.tolist() == [0.05, 0.04]


def test_overlapping_rates_are_refused():
    with pytest.raises(InputError, match="repeats or overlaps"):
        ReferenceRates(rate_rows(age_to=[15, 40, np.inf]))


def test_rates_are_selected_by_sex_and_by_row():
    rates = ReferenceRates(rate_rows())
    assert len(rates.select(sex="male").to_frame()) == 3
    assert rates.part(np.array([False, True, False])).to_frame()["rate"].tolist() == [0.05]
    with pytest.raises(InputError, match="no rates for females alone"):
        rates.select(sex="female")


@pytest.mark.parametrize(("column", "remedy"), [("site", "Choose one with"), ("race", "Keep the rows of one")])
def test_groups_without_a_total_are_refused(column, remedy):
    rows = pd.concat([rate_rows(**{column: label}) for label in ("a", "b")])
    with pytest.raises(InputError, match=remedy):
        ReferenceRates(rows, groups=(column,)).of_sex("male")


@pytest.mark.parametrize(
    ("ages", "rates", "message"), [([10, 0], [0.1, 0.1], "let the ages increase"), ([0, 50], [2, 9], "per 1,000")]
)
def test_impossible_schedules_are_refused(ages, rates, message):
    with pytest.raises(InputError, match=message):
        Population.from_rates(ages, rates)


def test_a_band_that_opens_at_120_is_not_made_to_rise():
    population = Population.from_rates([0, 120], [0.02, 0.5]).with_rising_hazard()
    assert population.hazard("male").values.tolist() == [0.02, 0.5]


def test_a_composite_population_goes_by_its_parts():
    parts = (Population.from_rates([0], [0.02]), Population.from_rates([0], [0.01]))
    composite = Population("mean", _parts=parts).with_rates("lung", [0], [0.001])
    assert composite.life_expectancy("male") == pytest.approx((1 / 0.02 + 1 / 0.01) / 2)
    assert all("lung" in part.cause_rates("male") for part in composite.members)
    with pytest.raises(InputError, match="mean of several"):
        parts[0].with_causes_of(composite)
    with pytest.raises(InputError, match="has no rates that"):
        parts[0].with_causes_of(parts[1])


def test_survival_needs_rates_from_the_first_age():
    with pytest.raises(InputError, match="below age 15"):
        Population.from_rates([15], [0.02]).life_expectancy("male")
