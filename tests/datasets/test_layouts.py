"""Layout files: what each key does, what is refused, and that a saved draft reads as its file does."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, datasets, fitting
from radepi.datasets import File
from tests.datasets.test_downloads import LAYOUTS
from tests.helpers import codes, warned

STARTS = [0, 1, *range(5, 90, 5)]


def russian_file(write, name="DR5a.txt"):
    """Invented rates per million, in the Russian database's columns: 1000 + age for men in 2019 in Russia."""
    lines = ["Year,Reg,Group,Sex," + ",".join(f"DrAa{age}" for age in STARTS)]
    for year, region, group, sex in np.ndindex(2, 2, 2, 3):
        level = 1000 + 100 * year + 2000 * region + 4000 * group + 10_000 * sex
        labels = [2019 + year, (1100, 1145)[region], "TU"[group], "MFB"[sex]]
        lines.append(",".join(map(str, [*labels, *(level + age for age in STARTS)])))
    return write("\n".join(lines), name)


def per_1000(rates, sex="both", year=None):
    return (1000 * rates.of_year(year, sex)["rate"]).tolist()


def layout(write, text, data=None):
    if data:
        write(data)
    return write(f'file = "data.csv"\n{text}', "layout.toml")


def block(cells="B2:B", quantity="rate", age='{ column = "A" }', **others):
    keys = {"cells": f'"{cells}"', "quantity": f'"{quantity}"', "age": age} | others
    keys |= {"per": 1000} if quantity == "rate" and "per" not in keys else {}
    return "[[block]]\n" + "".join(f"{name} = {value}\n" for name, value in keys.items() if value is not None)


# Users store such files, so this one must be read for ever. Never edit it.
VERSION_1 = """
file = "DR5a.txt"
cause = "all_causes"

[[block]]
cells = "E2:W"
quantity = "rate"
per = 1000000
age = { across = "0,1,5:85:5" }
year = { column = "A" }
sex = { column = "D", labels = { M = "male", F = "female" } }
keep = { B = "1100", C = "T" }
"""


@pytest.mark.parametrize("version", ["", "version = 1"])
def test_a_layout_of_version_1(write, version):
    russian_file(write)
    rates = datasets.read_rates(write(version + VERSION_1, "russia.toml"))
    assert per_1000(rates, "male", 2019) == pytest.approx([1 + age / 1000 for age in STARTS])
    assert per_1000(rates, "female", 2020) == pytest.approx([11.1 + age / 1000 for age in STARTS])
    assert rates.of_year(2019, "male")["age_to"].tolist() == [*STARTS[1:], np.inf]
    assert rates.provenance.cause == "all_causes"
    assert any('sex "B": 38 cells' in each for each in rates.notes)
    assert not rates.warnings


def test_a_layout_finds_its_file_from_any_folder(write, cli, tmp_path):
    (tmp_path / "offices").mkdir()
    russian_file(write, "offices/DR5a.txt")
    write(VERSION_1, "offices/russia.toml")
    write("sex,age,year,cases,person_years\nmale,60-64,2019,5,1000")
    assert cli("smr data.csv --reference offices/russia.toml --format json").json["expected"] == pytest.approx(1.06)


def test_the_russian_database_needs_no_layout(write):
    path = russian_file(write)
    assert per_1000(datasets.read_rates(path), "male", 2019)[0] == pytest.approx(1)
    urban_moscow = File(path, rows={"Reg": "1145", "Group": "U"})
    assert per_1000(datasets.read_rates(urban_moscow), "female", 2019)[0] == pytest.approx(17)


def test_a_publisher_is_known_only_by_its_exact_header(write):
    path = write(russian_file(write).read_text().replace("DrAa", "Births"))
    with pytest.raises(InputError, match="save_layout"):
        datasets.read_rates(path)


def test_sexes_side_by_side_and_a_table_in_two_halves(write):
    data = "a,m,f,a,m,f\n0-19,1,2,40-59,5,6\n20-39,3,4,60+,7,8"
    blocks = [
        block(f"{column}2:{column}3", age=f'{{ column = "{ages}" }}', sex=f'"{sex}"')
        for column, ages, sex in [("B", "A", "male"), ("C", "A", "female"), ("E", "D", "male"), ("F", "D", "female")]
    ]
    rates = datasets.read_rates(layout(write, "".join(blocks), data))
    assert (per_1000(rates, "male"), per_1000(rates, "female")) == ([1, 3, 5, 7], [2, 4, 6, 8])


def test_labels_in_rows_and_under_merged_cells(write):
    data = "x,H,,D,\n,2018,2019,2018,2019\nyoung,1,2,3,4\nold,5,6,7,8"
    facts = {"sex": '{ row = 1, labels = { H = "male", D = "female" } }', "year": "{ row = 2 }"}
    rates = datasets.read_rates(layout(write, block("B3:E", age='{ down = "0,50" }', **facts), data))
    assert (per_1000(rates, "male", 2019), per_1000(rates, "female", 2018)) == ([2, 6], [3, 7])


def two_files(write, people="age,n\n0-49,2\n50+,1", **of_cases):
    write(people, "people.csv")
    cases, population = block(quantity="cases", **of_cases), block(quantity="population", times=1000)
    return layout(write, f'{cases}{population}file = "people.csv"', "age,n\n50+,30.5\n0-49,4")


def test_fractional_deaths_in_one_file_and_thousands_of_people_in_another(write):
    assert per_1000(datasets.read_rates(two_files(write))) == pytest.approx([2, 30.5])


def test_a_finer_population_is_added_up_to_the_bands_of_the_deaths(write):
    path = two_files(write, "age,n\n0-19,0.5\n20-49,1.5\n50-79,0.9\n80+,0.1")
    assert per_1000(datasets.read_rates(path)) == pytest.approx([2, 30.5])


def test_a_population_is_at_risk_in_each_year_of_a_period(write):
    data = "age,deaths,size\n0-49,10,1000\n50+,150,1000"
    for quantity, expected in {"population": [2, 30], "person_years": [10, 150]}.items():
        text = block(quantity="cases", year='"2015-2019"') + block("C2:C", quantity, year='"2015-2019"')
        rates = datasets.read_rates(layout(write, text, data))
        assert per_1000(rates, year=2017) == pytest.approx(expected)
        assert ("annual-population" in warned(rates)) == (quantity == "population")


@pytest.mark.parametrize(("quantity", "years"), [("qx", 5), ("1qx", 1)])
def test_a_probability_gives_the_rate_of_its_own_span(write, quantity, years):
    path = layout(write, block(quantity=quantity, per=1000), "age,q\n55-59,12\n60-64,20")
    assert per_1000(datasets.read_rates(path)) == pytest.approx(-1000 * np.log([0.988, 0.98]) / years)


def test_the_cases_of_unlisted_words_are_counted(write):
    sex = '{ column = "D", labels = { 1 = "male" } }'
    data = "age,d,n,s\n0-49,2,1000,1\n50+,30,1000,1\n0-49,7,1000,9\n50+,4,1000,9"
    table = datasets.read_table(
        layout(write, block(quantity="cases", sex=sex) + block("C2:C", "population", sex=sex), data)
    )
    assert table.values("cases").sum() == 32
    assert any('sex "9"' in each and "11 cases" in each for each in table.notes)


def test_a_layout_serves_as_a_population_and_as_a_standard(write):
    path = layout(write, 'cause = "all_causes"\n' + block(sex='"male"'), "age,r\n0-49,20\n50+,20")
    assert datasets.read_population(path).life_expectancy("male") == pytest.approx(50)
    standard = layout(write, block(quantity="population"), "x,y\n0-49,3\n50+,1")
    rows = pd.DataFrame({"age": ["0-49", "50+"], "cases": [2, 30], "person_years": 1000})
    assert fitting.standardise(rows, standard).direct_rate.estimate == pytest.approx((3 * 2 + 30) / 4000)


def test_an_option_that_the_layout_states_itself_is_not_ignored(write):
    rates = datasets.read_rates(layout(write, block(), "age,r\n0-49,2\n50+,30"), per=100_000)
    assert (per_1000(rates), warned(rates)) == ([2, 30], ["no-effect"])


def test_each_block_has_its_own_century_and_open_end(write):
    early = block(year="{ row = 1, century = 1900 }", age='{ column = "A", open = true }')
    late = block("C2:C", year="{ row = 1, century = 2000 }")
    rows = datasets.read_rates(layout(write, early + late, "age,93-97,03-07\n0,2,3\n50,30,40")).to_frame()
    assert rows.groupby("year_from")["age_to"].max().to_dict() == {1993: np.inf, 2003: 100}


def test_bare_starts_before_an_open_band(write):
    rates = datasets.read_rates(layout(write, block(), "age,r\n0,2\n20,3\n40+,9"))
    assert rates.to_frame()["age_to"].tolist() == [20, 40, np.inf]


def test_the_end_of_a_lone_period_must_be_explained(write):
    data = "age,r,from,to\n0-49,2,2015,2019\n50+,30,2015,2019"
    with pytest.raises(InputError, match="inclusive = true"):
        datasets.read_rates(layout(write, block(year='{ column = "C", until = "D" }'), data))
    rates = datasets.read_rates(layout(write, block(year='{ column = "C", until = "D", inclusive = true }')))
    assert set(rates.to_frame()["year_to"]) == {2020}


@pytest.mark.parametrize(("of_cases", "of_people"), [({}, {"year": '"2015-2019"'}), ({"sex": '"male"'}, {})])
def test_what_is_stated_of_one_quantity_alone_is_questioned(write, of_cases, of_people):
    text = block(quantity="cases", **of_cases) + block("C2:C", "population", **of_people)
    assert warned(datasets.read_rates(layout(write, text, "age,d,n\n0-49,2,1000\n50+,30,1000"))) == ["stand-in"]


def counts(**facts):
    return block(quantity="cases", **facts) + block("C2:C", "population", **facts)


@pytest.mark.parametrize(
    ("text", "data", "code"),
    [
        (counts(), "age,d,People (thousands)\n0-49,2,1000\n50+,30,1000", "unit-doubtful"),
        (block(), "age,Rate per 100000\n0-49,2\n50+,30", "unit-doubtful"),
        (block(age='{ down = "0,5,10" }'), "age,r\n0-0,5\n1-4,1\n5-9,1", "ages-doubtful"),
        (
            block(sex='{ column = "C", labels = { M = "male", Kobieta = "female" } }'),
            "a,r,s\n0+,2,M\n0+,1,Kobiety",
            "no-effect",
        ),
        ('cause = "lung"\n' + block(site='{ column = "C" }'), "a,r,s\n0+,2,Tumörer\n0+,9,Samtliga", "no-effect"),
        (
            block(quantity="cases") + block("D2:D3", "population", '{ column = "C" }'),
            "a,d,a,n\n80-84,5,80,90\n85-89,5,85,80\n90+,8,,",
            "truncated-rates",
        ),
    ],
)
def test_a_likely_slip_gets_a_warning(write, text, data, code):
    assert code in warned(datasets.read_rates(layout(write, text, data)))


def test_a_dash_may_mean_zero_and_one_word_may_be_translated(write):
    age = '{ column = "A", labels = { "50 lat i więcej" = "50+", "Ogółem" = "total" }, keep_others = true }'
    text = block(quantity="cases", age=age, zero='"-"') + block("C2:C", "population", age)
    path = layout(write, text, "a,d,n\nOgółem,30,2000\n0-49,-,1000\n50 lat i więcej,30,1000")
    assert per_1000(datasets.read_rates(path)) == [0, 30]


def test_repeated_rows_are_added_up(write):
    path = layout(write, "repeats = true\n" + counts(), "a,d,n\n0+,2,1000\n0+,10,3000")
    assert per_1000(datasets.read_rates(path)) == [3]


def test_a_cause_names_the_only_site(write):
    text = 'cause = "all_causes"\n' + block(site='{ column = "C" }', keep='{ C = "Samtliga" }')
    population = datasets.read_population(layout(write, text, "a,r,s\n0+,2,Tumörer\n0+,20,Samtliga"))
    assert population.life_expectancy("male") == pytest.approx(50)


def test_an_option_does_not_move_a_layout_to_another_sheet(write, tmp_path):
    with pd.ExcelWriter(tmp_path / "years.xlsx") as book:
        for year, rate in ((2018, 9), (2019, 2)):
            pd.DataFrame({"a": ["0+"], "r": rate}).to_excel(book, sheet_name=str(year), index=False)
    path = write('file = "years.xlsx"\nsheet = "2019"\n' + block(year=2019), "layout.toml")
    rates = datasets.read_rates(File(path, sheet="2018"))
    assert (per_1000(rates, year=2019), warned(rates)) == ([2], ["no-effect"])


@pytest.mark.parametrize(("options", "expected"), [("--site all", 9), ("--site x+y", 9), ("--site x --less y", 5)])
def test_the_counts_of_sites_are_standardised_as_their_sum(write, cli, options, expected):
    data = "a,d,n,s\n0-49,7,1000,x\n50+,7,1000,x\n0-49,2,1000,y\n50+,2,1000,y"
    layout(write, counts(site='{ column = "D" }'), data)
    printed = cli("standardise layout.toml --standard segi-1960 --format json", options).json
    assert 1000 * printed["direct_rate"]["estimate"] == pytest.approx(expected)


def test_seers_coded_years_are_refused(write):
    with pytest.raises(InputError, match="years are codes"):
        datasets.read_table(write("Year of diagnosis,Age recode,Count,Population\n0,5,4,200\n1,5,2,100\n2,5,2,100"))


def test_the_rows_that_are_not_kept_are_counted(write):
    russian_file(write)
    assert any("18 rows" in each for each in datasets.read_rates(write(VERSION_1, "russia.toml")).notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2\n" + block(), "reads up to 1"),
        ('fiel = "x"\n' + block(), 'unknown key "fiel". Did you mean "file"'),
        (block(tims=1000), 'unknown key "tims"'),
        (block(sexe='{ column = "A" }'), 'unknown key "sexe"'),
        (block(age='{ colum = "A" }'), 'unknown key "colum"'),
        (block(per=None), "a rate needs its unit"),
        (block(per='"?"'), "Fill it in"),
        (block(per=1), 'cell B2.: "2" cannot be a rate'),
        (block(times=1000), "takes no times"),
        (block(quantity="births"), "quantity"),
        (block("B2:B9"), "names row 9"),
        (block("B1:B"), "B1"),
        (block("B2:C"), "repeats or overlaps"),
        (block(age='{ down = "0,20,50" }'), "3 bands, and the block has 2 rows"),
        (block(keep='{ A = ["0-49", "50 plus"] }'), 'never "50 plus"'),
        (block(keep='{ A = "x" }'), 'never "x"'),
        (block(sex='"woman-ish"'), "sex"),
        (block(quantity="cases"), "no population"),
        (block(sex='"male"') + block("C2:C"), "only one has sex"),
        ('measure = "incidence"\n' + block(measure='"mortality"'), "State one"),
        ("[[block]\n", "not TOML"),
        ("", "has no block"),
    ],
)
def test_a_faulty_layout_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        datasets.read_rates(layout(write, text, "age,r,s\n0-49,2,3\n50+,30,40"))


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_saved_draft_reads_as_its_file_does(write, cli, tmp_path, name):
    path = write(LAYOUTS[name])
    (tmp_path / "layouts").mkdir()
    assert cli("inspect data.csv --save-layout layouts/draft.toml").code == 0
    drafted = datasets.read_rates(tmp_path / "layouts/draft.toml")
    pd.testing.assert_frame_equal(drafted.to_frame(), datasets.read_rates(path).to_frame())


def test_a_refusal_leads_to_a_draft_that_says_what_to_fill_in(write, cli, tmp_path):
    write("Klasse;Ereignisse\n0-49;2,5\n50+;30,5")
    assert "radepi inspect data.csv --save-layout data.toml" in cli("rates data.csv").err
    assert cli("inspect data.csv --save-layout data.toml").code == 0
    assert "Fill it in" in cli("rates data.toml").err
    draft = tmp_path / "data.toml"
    draft.write_text(
        draft.read_text().replace('quantity = "?"', 'quantity = "rate"').replace('per = "?"', "per = 1000")
    )
    assert per_1000(datasets.read_rates(draft)) == pytest.approx([2.5, 30.5])
    assert "--force" in cli("inspect data.csv --save-layout data.toml").err


def test_no_output_replaces_the_file_of_a_layout(write, cli, tmp_path):
    layout(write, block(), "age,r\n0-49,2\n50+,30")
    assert cli("rates layout.toml --out data.csv --force").code == 2
    assert (tmp_path / "data.csv").read_text().startswith("age,r")


@pytest.mark.parametrize(
    "text",
    [
        "x",
        "1",
        "a,b\n",
        "a,b\n1\n1,2,3",
        ",,\n,,1",
        "only words\nand more words",
        "age,age\n1,2",
        '"a\nb",c\n1,2',
        "1 2\n3 4",
    ],
)
def test_inspect_never_fails_on_a_file_that_opens(write, text):
    found = datasets.inspect_file(write(text))
    assert "row" in repr(found)
    assert tomllib.loads(found.layout)["block"]


def test_inspect_shows_cells_by_their_letters_and_numbers(write):
    cells = datasets.inspect_file(write("Death rates per 1000\n\nage,rate\n0-49,2\n50+,30")).cells[0].to_frame()
    assert list(cells) == ["row", "read as", "A: age", "B: rate"]
    assert cells.loc[cells["read as"] == "numbers", "row"].astype(int).tolist() == [4, 5]


class TestGuessesThatWereWrong:
    def test_a_probability_of_five_years_is_no_rate(self, pitfalls, cli):
        assert "--save-layout" in cli("smr c.csv --reference q_ru.csv").err
        (pitfalls / "q.toml").write_text('file = "q_ru.csv"\n' + block("C2:C", "qx", '{ column = "B" }', per=1000))
        for reference in ("q.toml", "un_q.csv", "un_q.csv --per 1"):
            expected = cli("smr c.csv --format json --reference", reference).json["expected"]
            assert expected == pytest.approx(-1000 * np.log(0.98) / 5)
        assert datasets.read_rates(pitfalls / "un_q.csv").to_frame()["year_from"].unique() == [1990]

    def test_births_are_no_deaths(self, write):
        with pytest.raises(InputError, match="save_layout"):
            datasets.read_rates(write("age,Births per 1000\n15-29,60\n30-49,40"))

    def test_seers_codes_are_no_ages(self, pitfalls):
        found = fitting.standardise(pitfalls / "recode.csv", "segi-1960")
        assert 1e5 * found.direct_rate.estimate == pytest.approx(31.25)

    @pytest.mark.parametrize(("old", "new"), [("Age recode", "Cases\n\nAGE RECODE"), ("\n", ",\n"), (",", ".0,")])
    def test_seers_codes_in_a_file_that_was_saved_again(self, pitfalls, write, old, new):
        text = (pitfalls / "recode.csv").read_text().replace(old, new).replace("e.0,", "e,").replace("t.0,", "t,")
        assert 1e5 * fitting.standardise(write(text), "segi-1960").direct_rate.estimate == pytest.approx(31.25)

    def test_other_codes_are_refused(self, pitfalls, write):
        with pytest.raises(InputError, match="holds codes"):
            datasets.read_rates(write((pitfalls / "recode.csv").read_text().replace("Count", "Deaths")))

    def test_counts_may_be_fractional(self, pitfalls, cli):
        found = fitting.standardise(pitfalls / "t6.csv", "segi-1960")
        assert found.direct_rate.estimate == pytest.approx(0.74 * 0.6 / 5000 + 0.19 * 8.4 / 2000 + 0.07 * 30 / 1000)
        assert "fractional-cases" in codes(found.notes)
        assert cli("smr c.csv --reference gbd.csv --format json").json["expected"] == pytest.approx(0.3)

    def test_a_period_beside_its_years_counts_once(self, write):
        years = "".join(f"{year},50-54,2,1000\n" for year in range(2010, 2015))
        rows = f"{years}2010-2014,50-54,10,5000"
        with pytest.raises(InputError, match="would count twice"):
            datasets.read_table(write(f"year,age,cases,person_years\n{rows}"))
        table = datasets.read_table(write(f"year,age,deaths,population\n{rows}"))
        assert (table.values("cases").sum(), table.values("person_years").sum()) == (10, 5000)
