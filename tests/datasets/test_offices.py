"""Invented tables in the layouts of statistical offices. In each, men die at 2 and 30 per 1,000, under and over 50."""

import numpy as np
import openpyxl
import pytest
import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from radepi import InputError, datasets, fitting
from radepi.datasets import File
from tests.helpers import warned

COUNTS = "Sex,Age,{}\nMale,0-49,{}\nMale,50+,{}"
AGES = "Sex,Age,Deaths,Population\nMale,{},20,10000\nMale,{},300,10000"
STANDARD = "age,population\n0-49,3\n50+,1"
# The text, and the warnings that it must get.
LAYOUTS = {
    "Stata's cuts": (AGES.format("0-", "50-"), []),
    "at most, over": (AGES.format("≤49", ">49"), []),
    "and under": (AGES.format("49 and under", "over 49"), []),
    "over the edge": (AGES.format("Less than 50 years", "over 50"), []),
    "Dutch": (AGES.format("0 tot 50 jaar", "50 jaar of ouder"), []),
    "Japanese": (AGES.format("50歳未満", "50歳以上"), []),
    "Canada's ages": (
        AGES.format('"Age at time of death, 0 to 49 years"', '"Age at time of death, 50 years and over"'),
        [],
    ),
    "an open code": (AGES.format("Y_LT50", "Y_OPEN") + "\nMale,Y50,:,:", []),
    "a sum of bands": (AGES.format("0-49", "50+") + "\nMale,0+,320,20000", []),
    "withheld parts": (AGES.format("0-49", "50+") + "\nMale,0-19,:,4000\nMale,20-49,15,6000", []),
    "thousands": (COUNTS.format("Deaths,Population (thousands)", "20,10", "300,10"), []),
    "miles": (COUNTS.format("Defunciones,Población (miles)", "20,10", "300,10"), []),
    "千人": (COUNTS.format("死亡数,人口（千人）", "20,10", "300,10"), []),
    "a title's thousands": (
        "Deaths (thousands) and population\n" + COUNTS.format("Deaths,Population", "0.02,10000", "0.3,10000"),
        ["unit-doubtful"],
    ),
    "a footer's thousands": (
        COUNTS.format("Deaths,Population", "20,10", "300,10") + "\nNote: population in thousands",
        ["unit-doubtful"],
    ),
    "a scalar factor": (
        "Sex,Age,Characteristics,SCALAR_FACTOR,VALUE\nMale,0-49,Deaths,units,20\nMale,0-49,Population,thousands,10\n"
        "Male,50+,Deaths,units,300\nMale,50+,Population,thousands,10",
        [],
    ),
    "five years' deaths": (
        COUNTS.format("Period,Deaths,Mean population", "2015-2019,20,2000", "2015-2019,300,2000"),
        ["annual-population"],
    ),
    "five years' people": (
        COUNTS.format("Period,Deaths,Population", "2015-2019,20,10000", "2015-2019,300,10000"),
        ["annual-population"],
    ),
    "a standardised rate beside": (
        COUNTS.format("Deaths,Population,Standardised rate per 1000", "20,10000,9", "300,10000,9"),
        [],
    ),
    "a race's code": (
        COUNTS.format("Race Code,Deaths,Population", "2106-3,20,10000", "2106-3,300,10000") + "\nFemale,0+,2054-5,1,90",
        [],
    ),
    "a label once": ("Sex,Age,Deaths,Population\nMen,0-49,20,10000\n,50+,300,10000\nWomen,0-49,1,90\n,50+,1,90", []),
    "H and M": (AGES.format("0-49", "50+").replace("Male", "H") + "\nM,0-49,1,90\nM,50+,1,90", []),
    "years in the headers": (
        COUNTS.format("Deaths 2018,Deaths 2019,Population 2018,Population 2019", "1,20,90,10000", "1,300,90,10000"),
        [],
    ),
    "person-years beside people": (
        COUNTS.format("Deaths,Person-years at risk,Population", "20,10000,2000", "300,10000,2000"),
        [],
    ),
    "a standard beside": (
        COUNTS.format("Deaths,Standard population,Resident population", "20,7,10000", "300,9,10000"),
        [],
    ),
    "years in a header": (
        COUNTS.format("Deaths (2011-2015),Mean population", "20,2000", "300,2000"),
        ["annual-population"],
    ),
    "years in a title": (
        "Deaths by age, 2011-2015\n" + COUNTS.format("Deaths,Mean population", "20,2000", "300,2000"),
        ["annual-population"],
    ),
    "deaths of a mean year": (
        "Average annual deaths 2011-2015\n" + COUNTS.format("Deaths,Mean population", "20,10000", "300,10000"),
        [],
    ),
    "a mean year over all years": (
        COUNTS.format("Period,Deaths per year,Person-years", "2015-2019,20,50000", "2015-2019,300,50000"),
        ["annual-population"],
    ),
    "a financial year": (COUNTS.format("Year,Deaths,Mean population", "2019/20,20,10000", "2019/20,300,10000"), []),
    "rounding": (AGES.format("0-49", "50+") + "\nNote: the population is rounded to the nearest thousand", []),
    "a numbered note": (AGES.format("0-49", "50+") + "\n2 Provisional.", []),
}
RATES = {
    "Eurostat's own": "freq,sex,age,unit\\TIME_PERIOD\t2018 \t2019 \n"
    "A,M,Y_LT50,per 1000\t: \t2 \nA,M,Y_GE50,per 1000\t1 \t30 ",
    "codes with labels": "DATAFLOW,unit,sex,age,OBS_VALUE\nX,R:per 1000,M:Males,Y_LT50:Less than 50 years,2\n"
    "X,R:per 1000,M:Males,Y_GE50:50 years or over,30",
    "per head of population": "Gestorbene je 1 000 Einwohner\nAlter;männlich;weiblich\n0-49;2;1\n50+;30;20",
    "per hundred thousand": "Rates per hundred thousand: males (for females see Table 6)\nAge,Rate\n0-49,200\n50+,3000",
    "two tables": "Table 1. Rates per 1000: females\nAge,Rate\n0-49,1\n50+,20\n\n"
    "Table 2. Rates per 1000: males\nAge,Rate\n0-49,2\n50+,30",
    "a withheld rate": COUNTS.format("Deaths,Population,Crude Rate per 1000", "20,10000,Unreliable", "300,10000,30"),
    "one year of Eurostat's": "sex,age,unit\\TIME_PERIOD\t2019 \nM,Y_LT50,per 1000\t2 \nM,Y_GE50,per 1000\t30 ",
    "Canada's display": 'Mortality\n\nGeography,Canada,\nSex,Males,\nCharacteristics,"Mortality rate per 1,000",\n'
    "Age group 3,2018,2019\n,Rate,\n0 to 49 years,1,2\n50 years and over,1,30\n,Years,\nMedian age,80,81\n\n"
    'Footnotes:\n1,"The number of deaths per 100,000."',
    "Nomis": "".join(
        f"Deaths: rates\nGender :,{sex}\n\nAge,2018,2019\n\n"
        f'Aged 0-49,1,{young}\nAged 50+,1,{old}\n\n,"Rates are per 1,000."\n'
        for sex, young, old in (("Female", 1, 20), ("Male", 2, 30))
    ),
    "a sex in the headers": "Age,Male deaths,Male population\n0-49,20,10000\n50+,300,10000",
    "a sex in the query": "Age,Deaths,Population\n0-49,20,10000\n50+,300,10000\n"
    '"---"\n"Query Parameters:"\n"Gender: Male"',
    "a sex above its rows": "Age,Rate per 1000\nWhite males,\n0-49,2\n50+,30",
    "two halves": "Rates per 1000: males\nAge,Rate,,Age,Rate\n0-49,2,,50+,30",
}


def of_men(rates):
    rows = rates.to_frame().query("sex == 'male'")
    rows = rows[rows["year_from"] == rows["year_from"].max()]
    return rows[["age_from", "age_to", "rate"]].to_numpy().ravel().tolist()


@pytest.mark.parametrize("layout", [*LAYOUTS, *RATES])
def test_each_layout_gives_the_same_rates(write, layout):
    is_from_prose = layout in ("per hundred thousand", "Nomis", "a sex above its rows")
    text, warnings = LAYOUTS.get(layout) or (RATES[layout], ["guessed"] * is_from_prose)
    rates = datasets.read_rates(write(text))
    assert of_men(rates) == pytest.approx([0, 50, 0.002, 50, np.inf, 0.03])
    assert sorted(set(warned(rates))) == warnings
    assert rates.dated == bool("2019" in text)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_of_counts_gives_the_same_standardised_rate(write, layout):
    table = datasets.read_table(write(LAYOUTS[layout][0])).select(sex="male")
    found = fitting.standardise(table, write(STANDARD, "standard.csv"), year=2019 if table.has("year") else None)
    assert (found.direct_rate.estimate, table.provenance.cause) == (pytest.approx(0.75 * 0.002 + 0.25 * 0.03), None)
    # The variance is that of the counts themselves, and not of their thousands.
    assert found.direct_rate.se == pytest.approx(np.sqrt(0.75**2 * 20 + 0.25**2 * 300) / 10000)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (COUNTS.format("Deaths,Population (%)", "20,60", "300,40"), "in percent"),
        ("Number of deaths by age\nSex,0-49,50+\nMale,20,300", "holds counts"),
        ("unit,sex,age,OBS_VALUE\nNR,M,Y_LT50,20\nNR,M,Y_GE50,300", "holds counts"),
        (COUNTS.format("Deaths,Population (10 thousand)", "0,1", "1,3"), "in multiples"),
        (COUNTS.format("Deaths,Person-years (10万)", "0,1", "1,3"), "in multiples"),
        ("Sexo,Edad,Tasa\nM,0-49,2\nM,50+,30", "mujeres"),
        ("Age,Male deaths,Female deaths,Population\n0-49,20,10,20000\n50+,300,200,20000", "by sex"),
        ("Deaths\nAge,Males,Females\n0-49,20,10\n50+,300,200\nNote: rates in Table 2 are per 100,000", "per how many"),
        (RATES["two tables"].replace("1000: males", "100000: males"), "another unit"),
    ],
)
def test_what_would_be_misread_is_refused(write, text, words):
    with pytest.raises(InputError, match=words):
        datasets.read_rates(write(text), per=None if "Table" in text else 1000)


@pytest.mark.parametrize(
    ("text", "options", "code"),
    [
        ("Deaths by age\nAge,Males,Females\n0-49,20,10\n50+,300,200", {"per": 1000}, "unit-doubtful"),
        (COUNTS.format("Deaths,Population,Rate", "60,10000,200", "900,10000,3000"), {}, "totals-differ"),
        (AGES.format("0-49", "50+"), {"measure": "incidence"}, "endpoint-differs"),
        (COUNTS.format("Month,Deaths,Population", "May,2,10000", "May,25,10000"), {}, "annual-population"),
    ],
)
def test_what_may_be_misread_is_questioned(write, text, options, code):
    assert warned(datasets.read_rates(write(text), **options)) == [code]


def test_rates_of_one_stated_year_warn_beside_a_long_follow_up(write):
    table = write("age,year,cases,person_years\n50+,1960-1964,3,100\n50+,1990-1994,3,100", "table.csv")
    found = fitting.smr_table(table, write('"Rates per 1000, 2019"\nAge,Rate\n0-49,2\n50+,30'))
    assert (found.overall.expected, warned(found)) == (pytest.approx(6), ["one-period-for-all"])


def test_a_cohorts_measure_chooses_among_its_references_counts(write, cli):
    write(COUNTS.format("Diagnoses,Deaths,Population", "50,20,10000", "700,300,10000"))
    write("sex,age,cases,person_years\nmale,50+,5,100", "table.csv")
    for measure, expected in {"mortality": 3, "incidence": 7}.items():
        assert cli("smr table.csv --reference data.csv --format json --measure", measure).json[
            "expected"
        ] == pytest.approx(expected)


def test_the_advice_on_a_lone_m_reads_either_sex(write):
    path = write("Sexo,Edad,Tasa\nM,0-49,2\nM,50+,30")
    for code, sex in {"H": "female", "M": "male"}.items():
        assert set(datasets.read_rates(path, per=1000, male_code=code).to_frame()["sex"]) == {sex}


@pytest.mark.parametrize(
    "header",
    [
        "qx (%)",
        "Probabilità di morte (per mille) qx",
        "1000qx",
        '"Quotient de mortalité Q(x, x+1) pour 100 000"',
        "死亡率\nx,nqx",
    ],
)
def test_a_probability_is_read_in_its_own_unit(write, header):
    scale = 100 if "%" in header else 1e5 if "100 000" in header else 1 if "nqx" in header else 1000
    path = write(f"Age,{header}\n" + "".join(f"{age},{0.004 * scale:g}\n" for age in range(5)))
    assert datasets.read_rates(path).to_frame()["rate"].tolist() == pytest.approx([-np.log(0.996)] * 5)


def test_a_probability_that_is_named_as_the_rate_is_still_a_probability(write):
    label = "Death probability (qx)"
    rows = [
        f"{age},{each},{value}"
        for age in range(3)
        for each, value in ((label, 0.3), ("Margin of error (m.e.(qx))", 0.1))
    ]
    path = write("\n".join(["Age,Element,VALUE", *rows]))
    for rates in (
        datasets.read_rates(path),
        datasets.read_rates(path, rate_column=label),
        datasets.read_rates(File(path, columns={"qx": label})),
    ):
        assert rates.to_frame()["rate"].tolist() == pytest.approx([-np.log(0.7)] * 3)


def test_further_headings_and_headings_of_blocks_tell_rows_apart(write):
    path = write("Rates per 1000\n,Urban,,Rural,\nAge,Male,Female,Male,Female\n0-49,1,1,2,1\n50+,1,1,30,1")
    assert of_men(datasets.read_rates(File(path, rows={"group": "Rural"})))[2::3] == pytest.approx([0.002, 0.03])
    path = write("Males\n,Black,,White,\nAge,Rate per 1000,Lower,Rate per 1000,Lower\n0-49,1,0,2,1\n50+,1,0,30,1")
    assert of_men(datasets.read_rates(File(path, rows={"group": "White"})))[2::3] == pytest.approx([0.002, 0.03])
    path = write("Rates per 1000: males\nAge,Rate\nLung cancer,\n0-49,1\n50+,1\nStomach cancer,\n0-49,2\n50+,30")
    assert of_men(datasets.read_rates(path, site="Stomach cancer"))[2::3] == pytest.approx([0.002, 0.03])


def test_of_cases_and_deaths_the_measure_chooses(write):
    path = write(COUNTS.format("Cases,Deaths,Population", "50,20,10000", "700,300,10000"))
    assert datasets.read_table(path, measure="mortality").values("cases").tolist() == [20, 300]
    assert of_men(datasets.read_rates(path, measure="incidence"))[2::3] == pytest.approx([0.005, 0.07])
    assert warned(datasets.read_rates(path)) == warned(datasets.read_table(path)) == ["endpoint-chosen"]
    expected = -np.expm1(-0.1) / 0.002 + np.exp(-0.1) / 0.03
    assert datasets.read_population(path).life_expectancy("male") == pytest.approx(expected)


def test_rows_of_the_same_people_are_not_pooled_in_silence(write):
    text = "Type,Age,Cases,Population\n{0},0-49,50,10000\n{0},50+,700,9000\n{1},0-49,20,10000\n{1},50+,300,9000"
    with pytest.raises(InputError, match="cannot be added"):
        datasets.read_table(write(text.format("Incidence", "Mortality")))
    assert warned(datasets.read_table(write(text.format("In situ", "Invasive")))) == ["totals-doubtful"]


def test_sites_add_their_cases_and_share_their_population(write, cli):
    rows = {"Lung": (5, 100), "Liver": (15, 200), "Skin": (7, 7)}
    write(
        "Site,Age,Deaths,Population\n"
        + "".join(f"{site},0-49,{a},10000\n{site},50+,{b},10000\n" for site, (a, b) in rows.items())
    )
    write(STANDARD, "standard.csv")
    printed = cli("standardise data.csv --standard standard.csv --site Lung+Liver --format json").json
    assert (printed["direct_rate"]["estimate"], printed["warnings"]) == (pytest.approx(0.009), [])


def test_the_counts_beside_a_years_rate_are_that_years(write):
    path = write(LAYOUTS["years in the headers"][0])
    found = fitting.standardise_by(path, write(STANDARD, "standard.csv"), by=["sex"], year=2019).to_frame()
    assert found[["cases", "person_years"]].to_numpy().tolist() == [[320, 20000]]


def test_a_raised_mark_does_not_join_its_number(tmp_path):
    def marked(text):
        return CellRichText(text, TextBlock(InlineFont(vertAlign="superscript"), "2"))

    book = openpyxl.Workbook()
    for row in (
        ["Sex", "Age", "Deaths", "Population"],
        ["Male", marked("Under 50"), marked("20"), 10000],
        ["Male", "50+", 300, 10000],
    ):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert of_men(datasets.read_rates(tmp_path / "table.xlsx")) == pytest.approx([0, 50, 0.002, 50, np.inf, 0.03])
    # The older format is read without its styles, so a text among numbers is all that shows.
    sheet = (old := xlwt.Workbook()).add_sheet("table")
    for row, values in enumerate([["Age", "Deaths", "Population"], ["0-49", "202", 10000], ["50+", 300, 10000]]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    old.save(tmp_path / "table.xls")
    assert warned(datasets.read_rates(tmp_path / "table.xls")) == ["footnote-marks"]
