"""The WHO and Human Mortality Database files here are invented, in the layouts that their owners document."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, datasets, risk

DEATHS = "Country,Admin1,SubDiv,Year,List,Cause,Sex,Frmat,IM_Frmat," + ",".join(f"Deaths{n}" for n in range(1, 27))
POP = "Country,Admin1,SubDiv,Year,Sex,Frmat," + ",".join(f"Pop{n}" for n in range(1, 27))
HMD = """Utopia, Death rates (period 1x1),  Last modified: 01 Jan 2020

  Year   Age   Female    Male   Total
  1914-    0   0.1000  0.2000  0.1500
  1914-   1+   0.0300  0.0400  0.0350
  1914+    0   0.1100  0.2100  0.1600
  1914+   1+   0.0310       .  0.0360
"""


def deaths(year, listing, cause, each=1, country=3160, part="", sex=1, unknown=0, last=None):
    return ",".join(
        map(
            str,
            [
                country,
                part,
                "",
                year,
                listing,
                cause,
                sex,
                "01",
                "01",
                99,
                *[each] * 21,
                *(last or [each] * 3),
                unknown,
            ],
        )
    )


def population(year):
    return ",".join(map(str, [3160, "", "", year, 1, "00", 99, *[1000] * 21, 1000, 400, 100, 0]))


def test_who_age_formats_that_differ_give_one_band(write):
    died = write(f"{DEATHS}\n{deaths(2000, 104, 'C161', last=[300, '', ''])}\n", "Morticd10")
    last = datasets.read_who(died, write(f"{POP}\n{population(2000)}\n", "pop"), country=3160).to_frame().iloc[-1]
    assert last[["age_from", "age_to", "rate"]].tolist() == [85, np.inf, 0.2]


def test_who_files_are_stitched_across_revisions(write, tmp_path):
    early = [deaths(1960, "07A", code) for code in ("A043", "A044", "A057", "A058")]
    early += [deaths(1970, "08A", code) for code in ("A044", "A045", "A058", "A059")]
    early += [deaths(1980, "09B", code) for code in ("B08", "B080", "B13", "B14")]
    late = [deaths(2000, 104, "C00", each=500, country=4080)] * 300
    late += [deaths(2000, 104, code, unknown=2) for code in ("C000", "C80", "C81", "C97", "D00")]
    late += [deaths(2000, 104, "C16", part="901"), deaths(2000, 104, "C16", sex=9), deaths(2001, 101, "1026")]
    with zipfile.ZipFile(tmp_path / "late.zip", "w") as archive:
        archive.writestr("Morticd10_part1", "\r\n".join([DEATHS, *late]))
    files = [write("\n".join([DEATHS, *early]), "early"), tmp_path / "late.zip"]
    people = write("\n".join([POP, *map(population, (1960, 1970, 1980, 2000, 2001))]), "pop")
    rates = datasets.read_who(files, people, country="3160")
    at_50 = rates.to_frame().query("age_from == 50")
    assert dict(zip(at_50["year_from"], at_50["rate"], strict=True)) == {
        1960: 0.002,
        1970: 0.002,
        1980: 0.002,
        2000: 0.003,
    }
    notes = " ".join(rates.provenance.notes)
    for counted in ("parts of the country: 1", "unknown age: 6", "unknown sex: 99", "(101): 1"):
        assert counted in notes
    with pytest.raises(InputError, match="stands twice"):
        datasets.read_who([files[0], files[0]], people, country=3160)


@pytest.mark.parametrize("damage", [{"each": "x"}, {"country": ""}, {"country": "#REF!"}])
def test_who_errors_keep_their_line_through_the_filter(write, damage):
    rows = [deaths(2000, 104, "C00", country=4080)] * 300 + [
        deaths(2000, 104, "C00", **damage),
        deaths(2000, 104, "C01"),
    ]
    with pytest.raises(InputError, match="line 302"):
        datasets.read_who(write("\n".join([DEATHS, *rows])), write(f"{POP}\n{population(2000)}", "pop"), country=3160)


def test_human_mortality_database_marks(write):
    rates = datasets.read_rates(write(HMD, "Mx_1x1.txt"))
    male = rates.to_frame().query("sex == 'male'")
    np.testing.assert_array_equal(male[["age_from", "age_to", "rate"]], [[0, 1, 0.21], [1, np.inf, np.nan]])
    assert any('year "1914-": 2 cells' in note for note in rates.provenance.notes)


@pytest.mark.usefixtures("shell_wording")
def test_real_human_mortality_database_files(validation):
    usa = datasets.read_population(validation("hmd_usa_fltper_1x1.txt"), year=1999)
    assert usa.life_expectancy("female") == pytest.approx(79.37, abs=0.02)  # the file's own ex
    france = datasets.read_rates(validation("hmd_france_Mx_1x1.txt")).to_frame()
    assert france.query("year_from == 1950 and age_from == 110")["rate"].isna().all()
    with pytest.raises(InputError, match="--year"):
        datasets.read_population(validation("hmd_france_Mx_1x1.txt"))


@pytest.mark.parametrize("sex", ["male", "female"])
def test_japanese_rates_give_gubins_matrices(validation, sex):
    blood = ["Leukemia", "Malignant lymphoma", "Multiple myeloma"]
    rates = datasets.read_rates(validation("japan_cancer_mortality.csv"), per=1e5, site="All cancers", less=blood)
    own = datasets.cohort_matrix(rates, sex=sex, years=(1960, 2010), ages=(0, 70), exposure_year=1943.1).to_frame()
    both = own.merge(datasets.load_matrix(f"japan-{sex}").to_frame(), on=["age", "exposure_age"])
    assert len(both) == 55
    np.testing.assert_allclose(both["rate_x"], both["rate_y"], rtol=0.02)


def test_the_other_japanese_files(validation):
    deaths = datasets.read_rates(validation("japan_all_cause_mortality.csv"), per=1e5)
    cancer = datasets.read_rates(validation("japan_cancer_incidence.csv"), per=1e5, site="All cancers")
    japan = datasets.to_population(deaths, year=2016, incidence={"all_cancer": cancer})
    assert japan.to_frame().query("sex == 'male' and cause == 'all_cancer'")["rate"].iloc[-1] == pytest.approx(
        0.03355555556
    )
    in_2010 = datasets.to_population(deaths, year=2010).life_expectancy("male")
    assert in_2010 == pytest.approx(79.55, abs=0.3)  # the complete life table, against five-year bands


def test_cohorts_are_the_diagonals():
    years = np.arange(1950, 1960)
    wide = pd.DataFrame({"year": years, "20-24": years - 1900.0, "25-29": 2.0 * (years - 1900)})
    cells = datasets.cohort_matrix(
        datasets.read_rates(wide, per=1e5), sex="male", years=(1950, 1960), ages=(20, 30), exposure_year=1945
    )
    found = {(row.age, row.exposure_age): round(1e5 * row.rate, 9) for row in cells.to_frame().itertuples()}
    assert found == {(22.5, 15): 52, (22.5, 10): 57, (27.5, 20): 104, (27.5, 15): 114}


def test_a_wide_header_that_became_a_date_is_refused():
    with pytest.raises(InputError, match=r"9-May.*date"):
        datasets.read_rates(pd.DataFrame({"0-4": [1], "9-May": [1], "15-19": [1]}), per=1e5)


@pytest.mark.parametrize(
    ("name", "years"),
    [
        ("japan-1965", (67.74, 72.93)),
        ("japan-1985", (74.79, 80.48)),
        ("japan-2010", (79.55, 86.30)),
        ("us-2000", (74.13, 79.47)),
    ],
)
def test_bundled_life_expectancies(name, years):
    own = [datasets.load_population(name).life_expectancy(sex) for sex in ("male", "female")]
    assert own == pytest.approx(years, abs=0.02)


def test_the_last_age_is_open():
    assert datasets.Population.from_rates([0, 10], [0.01, 0.2]).life_expectancy("male") == pytest.approx(
        14.040445, abs=5e-7
    )


def test_a_population_file_gives_the_bundled_populations_risk(write):
    bundled = datasets.load_population("icrp-asian")
    own = datasets.read_population(write(bundled.to_file_frame().to_csv(index=False)))
    scenario = {"sex": "both", "dose": 0.1, "exposure_age": (0, 85)}
    first, second = (
        risk.lifetime_risk("icrp103-lung-incidence", each, **scenario).elr.estimate for each in (bundled, own)
    )
    assert second == pytest.approx(first, rel=1e-10)


@pytest.mark.parametrize(
    ("text", "per", "message"),
    [
        ("age,all_causes\n0-49,200\n50+,5000\n", 1, "per 1,000 or per 100,000"),
        ("age,all_causes\n0-49,0.002\n50+,0.05\n", 1e5, "Is the unit right"),
        ("age,all_causes\n0-39,0.002\n50+,0.05\n", 1, "line 3.*does not start where"),
        ("age,all_causes,lung_mortality\n0-49,0.002,0.1\n50+,0.05,0.01\n", 1, "than of all causes"),
    ],
)
def test_implausible_populations_are_refused(write, text, per, message):
    with pytest.raises(InputError, match=message):
        datasets.read_population(write(text), per=per)


def test_a_populations_rates_by_method():
    population = datasets.Population.from_rates([0, 10], [0.01, 0.2]).with_rates("lung", [0], [0.001], sex="male")
    hazard = population.hazard("female")
    assert (hazard.at([5, 50]).tolist(), hazard.cumulative(12)) == ([0.01, 0.2], pytest.approx(0.5))
    assert [list(population.cause_rates(sex)) for sex in ("male", "female")] == [["all_causes", "lung"], ["all_causes"]]
    assert (population.members, population.age_distribution("male")) == ((population,), None)
    with pytest.raises(ValueError, match="read-only"):
        hazard.values[0] = 1
    with pytest.raises(InputError, match="each of its members"):
        datasets.load_population("icrp-composite").cause_rates("male")


def test_a_cause_added_in_python_cannot_exceed_all_causes():
    with pytest.raises(InputError, match="than of all causes"):
        datasets.load_population("icrp-asian").with_rates("solid", [0, 50, 70], [0.0018, 0.044, 0.186])
