"""A unit is parsed whole or refused, in a header, a label and an option alike. The user's word wins."""

import pandas as pd
import pytest

from radepi import InputError, datasets
from tests.helpers import warned

RISK = "risk --model lss14-solid-mortality-err --population icrp-asian --sex male --draws 0 --format json"
GRAY_IN = {
    "Gy": 1,
    "mSv": 1e-3,
    "µSv": 1e-6,
    "uGy": 1e-6,
    "mrem": 1e-5,
    "rad": 1e-2,
    "мЗв": 1e-3,
    "units of 10 mSv": 1e-2,
}


def doses(header, **options):
    rows = pd.DataFrame({header: [0.0, 3.0], "cases": [10, 20], "person_years": 1000})
    return datasets.read_table(rows, **options).values("dose")[1]


def err(cli, command):
    return cli("excess", command, "--baseline 1 --format json").json["parameters"]["dose"]["estimate"]


@pytest.mark.parametrize("unit", GRAY_IN)
def test_a_header_and_an_option_have_the_same_units(unit):
    assert doses(f"dose ({unit})") == pytest.approx(3 * GRAY_IN[unit])
    assert doses("dose", dose_unit=unit) == pytest.approx(3 * GRAY_IN[unit])


@pytest.mark.parametrize("unit", ["mGy.cm", "Gy cm2", "mSv/year", "person-Sv", "kGy", "mGy or Gy"])
def test_what_is_no_dose_as_a_whole_is_refused(unit):
    with pytest.raises(InputError):
        doses(f"dose ({unit})")
    with pytest.raises(InputError):
        doses("dose", dose_unit=unit)


@pytest.mark.parametrize("header", ["dose x10 (mGy)", "dose (mGy)/10", "dose 10^-3 Gy", "dose (mSv) per year"])
def test_what_stands_beside_a_unit_is_not_dropped(header):
    with pytest.raises(InputError):
        doses(header, dose=header)


@pytest.mark.parametrize("header", ["dose_skin_10_mgy", "thorax_2_mgy", "hp10_msv", "DS02 dose (mGy)"])
def test_a_number_in_a_name_is_no_factor(header):
    assert doses(header, dose=header) == pytest.approx(0.003)


@pytest.mark.parametrize(
    ("words", "people"), [("tens of thousands", 1e4), ("hundreds of thousands", 1e5), ("千万", 1e7)]
)
def test_a_multiple_is_read_whole(words, people):
    rows = pd.DataFrame({"age": ["0-49", "50+"], "deaths": 30, f"Population ({words})": 2})
    assert datasets.read_rates(rows).to_frame()["rate"][0] == pytest.approx(15 / people)


@pytest.mark.parametrize(("file", "expected"), [("tens.dta", 10), ("gy_under5.dta", 1 / 3), ("hm2.rds", 1000)])
def test_a_unit_that_a_package_declares(cli, pitfalls, file, expected):
    assert err(cli, file) == pytest.approx(expected, rel=1e-4)


def test_a_description_is_a_guess_and_never_overrules(cli, pitfalls):
    assert "guessed" in warned(datasets.read_table(pitfalls / "tens.dta"))
    stated = datasets.read_table(pitfalls / "tens.dta", dose_unit="cGy")
    assert (stated.values("dose").max(), warned(stated)) == (pytest.approx(0.2), [])
    assert datasets.read_table(pitfalls / "gy_under5.dta", dose_unit="mGy").values("dose").max() == pytest.approx(0.006)


def test_person_time_in_days(pitfalls):
    assert datasets.read_table(pitfalls / "difft_py.rds").values("person_years") == pytest.approx([1000] * 3)


def test_a_dose_rate_is_multiplied_by_its_time(cli, pitfalls):
    (pitfalls / "total.csv").write_text("exposure_age,end_age,dose (mSv)\n20,60,200")
    by_rate, by_total = (cli(RISK, "--history", name).json["lar"]["estimate"] for name in ("rate.csv", "total.csv"))
    assert by_rate == pytest.approx(by_total)
    assert "mGy.cm" in cli(RISK, "--history dlp.csv").err


def test_a_typed_dose_may_have_its_unit(cli):
    risks = [cli(RISK, "--exposure-age 30 --dose", dose).json["lar"]["estimate"] for dose in ("10mSv", "1rem", "0.01")]
    assert risks == pytest.approx([risks[2]] * 3)
