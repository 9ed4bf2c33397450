"""Statistical offices' tables: real ones against their own figures, and invented ones in each layout."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, datasets, fitting
from radepi.datasets import File
from tests.helpers import codes, warned


@pytest.fixture
def download(validation):
    return lambda name, **options: File(validation(f"downloads/{name}"), **options)


@pytest.mark.parametrize(
    ("name", "sheet", "year", "expected", "within"),
    [
        ("ssa_male.csv", None, 2017, {"male": 75.97}, 0.02),
        ("ons_life_tables.xlsx", "2017-2019", None, {"male": 79.37, "female": 83.06}, 0.02),
        ("destatis_female.xlsx", None, None, {"female": 83.19}, 0.02),
    ],
)
def test_a_life_table_gives_its_own_expectation_of_life(download, name, sheet, year, expected, within):
    population = datasets.read_population(download(name, sheet=sheet), year=year)
    found = {sex: population.life_expectancy(sex) for sex in ("male", "female") if population.cause_rates(sex)}
    assert found == pytest.approx(expected, abs=within)
    assert not population.warnings
    assert datasets.read_rates(download(name, sheet=sheet)).provenance.cause == "all_causes"


@pytest.mark.parametrize("sex", ["male", "female"])
def test_whos_abridged_table(download, sex):
    """With a constant rate in each band, those who enter it live q / rate years there. WHO's own rule gives more."""
    rows = pd.read_csv(download("who_gho_life_tables.csv").path).query("year == 2019 and sex == @sex")
    alive, q, left = (rows.loc[rows["indicator"] == name, "value"].to_numpy() for name in ("lx", "nqx", "ex"))
    widths = np.array([1, 4, *[5] * 16])
    expected = (alive[:-1] @ (widths * q[:-1] / -np.log1p(-q[:-1])) + alive[-1] * left[-1]) / alive[0]
    population = datasets.read_population(download("who_gho_life_tables.csv"), year=2019)
    assert population.life_expectancy(sex) == pytest.approx(expected, abs=0.005)
    assert not population.warnings


@pytest.mark.parametrize(("name", "rounding"), [("cdc_wonder.txt", 0.05), ("seerstat.txt", 0.005)])
def test_rates_are_the_files_own(download, name, rounding):
    own = pd.read_csv(download(name).path, sep="\t").apply(pd.to_numeric, errors="coerce").dropna(subset="Crude Rate")
    rates = datasets.read_rates(download(name)).to_frame().dropna(subset="rate")
    assert np.sort(1e5 * rates["rate"]) == pytest.approx(np.sort(own["Crude Rate"]), abs=rounding * 1.001)


def test_cdcs_deaths_on_segis_standard(download, cli):
    rows = cli("standardise", download("cdc_wonder.txt").path, "--standard segi-1960 --by year --format json").json
    assert [round(row["direct_rate_per_100000"], 1) for row in rows["rows"][1:3]] == [248.4, 351.3]
    assert "truncated-rates" in rows["note_codes"]


@pytest.mark.parametrize("choice", [["--rows", "registry=17001"], ["--where", "registry==17001"]])
def test_one_of_iarcs_registries(download, cli, choice):
    printed = cli("standardise", download("iarc_ci5.csv").path, "--standard segi-1960 --format json", *choice).json
    assert 1e5 * printed["direct_rate"]["estimate"] == pytest.approx(4.315, abs=5e-4)


def test_nioshs_rates_by_race(download):
    people = pd.DataFrame({"race": list("WWNN"), "sex": "male", "born": 1930.5, "in": 1970.5, "out": 1995.5, "died": 0})
    breaks = {"age_breaks": range(15, 90, 5), "period_breaks": range(1960, 2005, 5), "by": ["race"]}
    table = datasets.tabulate(people, birth="born", entry="in", exit="out", event="died", **breaks)
    rates = datasets.read_rates(download("niosh_us_rates.csv.gz"), per=1, site="all")
    expected = fitting.smr_table(table, rates, by=["race"]).to_frame().set_index("race")["expected"]
    assert expected.to_dict() == pytest.approx({"W": 0.4705, "N": 0.7849}, abs=5e-5)


@pytest.fixture
def by_layout(download, write):
    """Writes a layout. Each {name} in it becomes the path of a download."""

    def written(text, **names):
        for name, file in names.items():
            text = text.replace(f"{{{name}}}", Path(download(file).path).as_posix())
        assert len(text.strip().splitlines()) <= 25
        return write(text, "layout.toml")

    return written


def rate_at(rates, sex, age, year=None):
    rows = rates.of_year(year, sex)
    return rows.loc[rows["age_from"] == age, "rate"].item()


def on_segis_standard(table):
    return 1e5 * fitting.standardise(table, "segi-1960").direct_rate.estimate


def test_the_russian_database(download):
    assert rate_at(datasets.read_rates(download("DR5a2015-2022.txt")), "male", 60, 2019) == pytest.approx(0.028399)


def test_istats_probabilities_per_1000(download):
    rates = datasets.read_rates(download("istat_2014_female.csv"))
    assert rate_at(rates, "female", 90) == pytest.approx(0.138467, abs=5e-7)


def test_seers_age_recode(download):
    assert on_segis_standard(download("seerstat_age_recode.csv")) == pytest.approx(73.406, abs=5e-4)


def test_the_uns_deaths_and_population_in_two_files(by_layout):
    facts = 'cells = "AA2:AA"\nage = { column = "T" }\nsex = "male"\nyear = { column = "L" }\nkeep = { H = "Iceland" }'
    text = f"""
        [[block]]
        file = "{{deaths}}"
        quantity = "cases"
        {facts}
        [[block]]
        file = "{{people}}"
        quantity = "population"
        {facts}
    """
    path = by_layout(text, deaths="un_deaths_male.csv.gz", people="un_population_male.csv.gz")
    assert rate_at(datasets.read_rates(path), "male", 70, 2022) == pytest.approx(146 / 7440.5)


def test_the_robert_koch_institutes_table_without_a_header(by_layout):
    text = """
        file = "{rki}"
        [[block]]
        cells = "C7:C"
        quantity = "rate"
        per = 100000
        age = { column = "A", open = true }
        sex = { column = "B" }
        year = { row = 6 }
    """
    rates = datasets.read_rates(by_layout(text, rki="rki_solid_mortality.xls"))
    assert rate_at(rates, "female", 60, 2024) == pytest.approx(263.1e-5)
    assert rates.to_frame()["age_to"].max() == np.inf
    assert not rates.warnings


def test_insees_strict_workbook(by_layout):
    text = """
        file = "{insee}"
        sheet = "2019"
        [[block]]
        cells = "C5:C109"
        quantity = "qx"
        per = 100000
        age = { column = "A" }
        sex = "male"
    """
    path = by_layout(text, insee="insee_t68.xlsx")
    assert rate_at(datasets.read_rates(path), "male", 60) == pytest.approx(-np.log1p(-927e-5))
    assert datasets.read_population(path).life_expectancy("male") == pytest.approx(79.59, abs=0.02)


def test_a_registry_of_cancer_incidence_in_five_continents(by_layout):
    groups = ", ".join(f'{group} = "{5 * group - 5}-{5 * group - 1}"' for group in range(1, 18))
    facts = f"""
        age = {{ column = "C", labels = {{ {groups}, 18 = "85+" }} }}
        sex = "female"
        keep = {{ A = "2", B = "1" }}"""
    text = f"""
        file = "{{cali}}"
        [[block]]
        cells = "D1:D"
        quantity = "cases"{facts}
        [[block]]
        cells = "E1:E"
        quantity = "person_years"{facts}
    """
    table = datasets.read_table(by_layout(text, cali="ci5_cali.csv"))
    assert on_segis_standard(table) == pytest.approx(198.19, abs=0.005)
    assert any("with 230 cases" in each for each in table.notes)


def test_norways_periods_of_two_digits(by_layout, cli):
    facts = 'cells = "B2:I"\nage = { column = "A" }\nsex = "male"\nyear = { row = 1, century = 1900 }'
    text = f"""
        [[block]]
        file = "{{cases}}"
        quantity = "cases"
        {facts}
        [[block]]
        file = "{{years}}"
        quantity = "person_years"
        {facts}
    """
    path = by_layout(text, cases="norway_colon_cases.txt", years="norway_person_years.txt")
    printed = cli("standardise", path, "--standard segi-1960 --year 1995 --format json").json
    assert 1e5 * printed["direct_rate"]["estimate"] == pytest.approx(24.7625, abs=5e-5)


def test_statistics_canada(by_layout):
    text = """
        file = "{canada}"
        [[block]]
        cells = "B15:F34"
        quantity = "rate"
        per = 1000
        age = { column = "A" }
        year = { row = 12 }
    """
    assert rate_at(datasets.read_rates(by_layout(text, canada="statcan.csv")), "both", 60, 2019) == pytest.approx(0.007)


# Each holds, per 1,000 in 2019: men 2 and 30, women 1 and 20, at ages under 50 and from 50.
LAYOUTS = {
    "spanning sexes": "Age,Males,,Females,\n,Deaths,Population,Deaths,Population\n"
    "0-49,2,1000,1,1000\n50+,30,1000,20,1000",
    "spanning quantities": "Alter;Sterbefälle;;Bevölkerung;\n;männlich;weiblich;männlich;weiblich\n"
    "unter 50 Jahre;2;1;1000;1000\n50 Jahre und mehr;30;20;1000;1000\nInsgesamt;32;21;2000;2000\n____\n© Amt, 2020",
    "sex in the names": "age,deaths_m,deaths_f,pop_m,pop_f\n0-49,2,1,1000,1000\n50+,30,20,1000,1000",
    "sexes alone": "Death rates per 1000\nAge group,Total,Male,Female\nUnder 50,1.5,2,1\n50 and over,25,30,20",
    "by period": "Taux de mortalité pour 1000\nSexe,Âge,2018,2019\nHommes,0 à 49 ans,9,2\nHommes,50 ans ou plus,9,30\n"
    "Femmes,0 à 49 ans,9,1\nFemmes,50 ans ou plus,9,20",
    "periods under sexes": "Rates per 1000\nAge,Men,,Women,\n,2018,2019,2018,2019\n0-49,9,2,9,1\n50+,9,30,9,20",
    "sections": "Rates per 1000\nAge,Rate\nMales,\n0-49,2\n50+,30\nFemales,\n0-49,1\n50+,20",
    "marks": 'sex,Age group,Number of deaths,Mid-year population\nM,0-49,2*,"1,000"\nM,50+,30 (p),"1,000"\n'
    'F,0-49,1 [note 1],"1,000"\nF,50+,20,"1,000"\nF,Unknown,<5,:\nNotes:\n"1. Provisional, and rounded"\n2019',
    "one column of values": "indic_de,sex,age,TIME_PERIOD,OBS_VALUE\nDEATHRATE,M,Y_LT50,2019,0.002\n"
    "DEATHRATE,M,Y_GE50,2019,0.03\nDEATHRATE,F,Y_LT50,2019,0.001\nDEATHRATE,F,Y_GE50,2019,0.02",
    "ages again": "Males,,,Females,\nage,rate per 1000,,age,rate per 1000\n0-49,2,,0-49,1\n50+,30,,50+,20",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_rates(write, layout):
    rates = datasets.read_rates(write(LAYOUTS[layout]))
    for sex, expected in {"male": [2, 30], "female": [1, 20]}.items():
        rows = rates.of_year(2019 if rates.dated else None, sex)
        assert (1000 * rows["rate"]).tolist() == pytest.approx(expected)
        assert rows["age_from"].tolist() == [0, 50]
    assert warned(rates) == ["footnote-marks"] * (layout == "marks")


@pytest.mark.parametrize("word", ["Suppressed", "Unreliable", "<10", "[x]", ":", "..", "*"])
def test_a_withheld_cell_is_never_0(write, word):
    path = write(f"Age group,Deaths,Population\n0-49,{word},1000\n50-69,30,1000\n70+,90,1000")
    assert np.isnan(datasets.read_rates(path).to_frame()["rate"][0])
    with pytest.raises(InputError, match="line 2"):
        datasets.read_table(path)


def test_totals_over_age_are_checked(write):
    path = write('Notes,Age Groups,Deaths,Population\n,0-49,2,1000\n,50+,30,1000\nTotal,,40,2000\n"---"\n"Help: a, b"')
    assert warned(datasets.read_rates(path)) == ["totals-differ"]
    assert datasets.read_table(path).values("cases").sum() == 32


def test_of_two_rates_neither_is_picked(write):
    path = write("Rates per 1000\nage,Death rate,Incidence rate\n0-49,2,5\n50+,30,50")
    with pytest.raises(InputError, match="rate_column"):
        datasets.read_rates(path)


def test_a_life_table_is_checked_against_its_own_expectation(write):
    rows = pd.DataFrame({"x": range(100), "sex": "male", "q(x)": 0.02, "M(x)": 5, "T(x)": 7, "e(x)": 60})
    assert warned(datasets.read_population(write(rows.to_csv(index=False)))) == ["totals-differ"]


def test_any_column_is_named_and_any_rows_are_kept(write, cli):
    write("Klasse,age,Land,T,N\n0-49,1,A,2,1000\n50+,2,A,30,1000\n0-49,1,B,7,1000\n50+,2,B,70,1000")
    options = "rates data.csv --column age=Klasse --column data.csv=cases=T --column population=N --format json"
    assert [row["rate_per_100000"] for row in cli(options, "--rows Land=b").json["rows"]] == pytest.approx([700, 7000])
    assert "no file that was read has that column" in cli(options, "--rows Lnad=b").err


def test_rates_are_matched_on_further_columns():
    rates = pd.DataFrame({"age": "0+", "grade": [1, 2], "rate_per_1000": [2.0, 5.0]})
    table = pd.DataFrame({"age": "40-44", "grade": [2, 1], "cases": 1, "person_years": [1000, 3000]})
    assert fitting.smr_table(table, datasets.read_rates(rates, match=["grade"])).overall.expected == pytest.approx(11)


def test_a_finer_standard_is_pooled():
    rows = pd.DataFrame({"age": ["25-44", "45-74", "75+"], "cases": [1, 10, 50], "person_years": 1000})
    weights = np.array([8 + 6 + 6 + 6, 6 + 5 + 4 + 4 + 3 + 2, 1 + 0.5 + 0.5])  # Segi's, in thousands
    found = fitting.standardise(rows, "segi-1960")
    assert found.direct_rate.estimate == pytest.approx(weights @ rows["cases"] / weights.sum() / 1000)
    assert "standard-pooled" in codes(found.notes)
    with pytest.raises(InputError, match="inside one band"):
        fitting.standardise(rows.assign(age=["22-41", "42-71", "72+"]), "segi-1960")


def test_smrs_by_cause(cli, write):
    write("age,year,person_years,lung,heart,plant\n40-49,1940,1000,3,8,1\n50-59,1945,500,4,9,2", "table.csv")
    write("agr,per,r1,r2\n40,38,1,4\n50,38,9,9\n40,43,9,9\n50,43,2,10", "rates.csv")
    options = "smr table.csv --cases lung,heart --reference rates.csv --rate-column r1,r2 --per 1000 --column age=agr"
    assert "--century 1900" in cli(options, "--column year=per").err
    rows = cli(options, "--column year=per --century 1900 --format json").json["rows"]
    assert {row["cause"]: row["smr"] for row in rows} == pytest.approx({"lung": 7 / 2, "heart": 17 / 9})


def test_inspect_shows_the_roles_and_what_was_skipped(cli, write):
    printed = cli("inspect", write(LAYOUTS["marks"]), "--format json").json
    assert [each["read_as"] for each in printed["columns"]] == ["sex", "age", "cases", "population"]
    assert {"lines-skipped", "left-out"} <= set(printed["note_codes"])
    assert "rates per person-year" in printed["readers"]["rates"]


def test_a_life_table_borrows_rates_of_cancer(write, cli):
    """At a constant death rate, the lifetime risk of a constant incidence is their ratio."""
    write("age,sex,mx\n0-49,female,0.02\n50+,female,0.02")
    write("age,all_causes_per_1000,solid_incidence_per_1000\n0-49,50,3\n50+,50,3", "other.csv")
    options = "--population data.csv --cancer-rates other.csv --sex female --dose 0.1 --exposure-age 10 --max-age 60"
    printed = cli("risk --model icrp103-solid-incidence-ear --survival ordinary --draws 0 --format json", options).json
    assert printed["baseline"]["estimate"] == pytest.approx(3 / 20 * (1 - np.exp(-1)))
    assert "stand-in" in printed["note_codes"]
