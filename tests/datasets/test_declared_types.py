"""Other packages' files, read by what each column declares. The inputs once gave wrong numbers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from radepi import InputError, datasets, fitting
from tests.helpers import warned

TIMES = "--entry entry --exit exit --age-breaks 0,100"
CLASSES = Path(__file__).parents[1] / "fixtures" / "classes.rds"
DEATHS = pd.DataFrame({"entry": 40.0, "exit": 60.0, "icd": [162.0, 410, 799, 799, 0, 0]})


@pytest.fixture
def tabulated(cli, pitfalls):
    def run(file, options, times=TIMES):
        done = cli("tabulate", file, times, options, "--out table.csv --force")
        assert done.code == 0, done.err
        return datasets.read_table(pitfalls / "table.csv").to_frame(), done.err

    return run


def test_a_label_never_erases_a_cause(tabulated, pitfalls):
    pyreadstat.write_sav(DEATHS, pitfalls / "user_missing.sav", missing_ranges={"icd": [799]})
    letters = DEATHS.assign(icd=[162.0, 410.0, "u", "u", 0.0, 0.0])
    pyreadstat.write_dta(
        letters,
        pitfalls / "letter.dta",
        missing_user_values={"icd": ["u"]},
        variable_value_labels={"icd": {"u": "cause unknown"}},
    )
    for file in ("cause799.csv", "cause799.dta", "user_missing.sav", "letter.dta"):
        assert tabulated(file, "--event icd --cause all_causes")[0]["cases"].sum() == 4, file


def test_a_missing_value_without_a_label_may_be_a_death(tabulated, pitfalls):
    letters = DEATHS.assign(icd=[162.0, 410.0, "u", "u", 0.0, 0.0])
    pyreadstat.write_dta(letters, pitfalls / "letter.dta", missing_user_values={"icd": ["u"]})
    remedy = "all_causes=all_causes,.u"
    assert f"as in {remedy}" in tabulated("letter.dta", "--event icd --cause all_causes")[1]
    assert tabulated("letter.dta", f"--event icd --cause {remedy}")[0]["cases"].sum() == 4


def test_the_label_that_was_counted_is_printed(tabulated):
    rows, remarks = tabulated("lebend2.dta", "--event dead")
    assert rows["cases"].sum() == 3
    assert any(line.startswith("warning") and "lebend" in line for line in remarks.splitlines())


def test_each_column_has_its_own_labels(tabulated):
    assert set(tabulated("twin.rds", "--event dead --by plant")[0]["plant"]) == {"reactor", "plutonium"}


def test_a_text_with_labels_is_read(tabulated):
    assert tabulated("chrlab.rds", "--event dead")[0]["cases"].sum() == 1


def test_integer64(cli, pitfalls):
    assert cli("smr i64_smr.rds --reference rates.csv --format json").json["observed"] == 32


def test_na_is_no_level(cli, pitfalls):
    printed = cli("excess smokena.rds --strata smoke --drop-missing --format json").json
    assert printed["parameters"]["dose"]["estimate"] == pytest.approx(0.366, abs=5e-4)


def test_a_factor_keeps_its_order_and_other_classes_fail_only_when_used():
    fit = fitting.fit_excess(CLASSES, baseline="smoking", dose_response="none")
    assert dict(fit.params)["smoking[T.current]"] == pytest.approx(np.log(4))
    for name in ("outcome", "rule"):
        with pytest.raises(InputError, match=f'"{name}" is .* does not have one plain value'):
            fitting.fit_excess(CLASSES, baseline=name, dose_response="none")


def test_dates_by_their_declared_format(tabulated, pitfalls):
    days = pyreadstat.read_dta(pitfalls / "tdnn.dta", disable_datetime_conversion=True)[0]
    formats = dict.fromkeys(["born", "entered", "left"], "WORDDATE18")
    pyreadstat.write_xport(days, pitfalls / "words.xpt", variable_format=formats)
    for file in ("tdnn.dta", "words.xpt"):
        rows, _ = tabulated(file, "--event dead", "--birth born --entry entered --exit left --age-breaks 0,100")
        assert rows["person_years"].sum() == pytest.approx((days["left"] - days["entered"]).sum() / 365.25)


def test_formulas_that_were_never_computed_are_refused(cli, pitfalls):
    assert "formula" in cli("excess xw_formula_dose.xlsx --baseline 1").err


def test_cells_formatted_as_percentages(cli, pitfalls):
    printed = cli("smr smr.csv --reference qpct.xlsx --format json").json
    assert printed["observed"] / printed["expected"] == pytest.approx(1.757, abs=5e-4)


def test_c86_is_a_lymphoma(tabulated):
    assert tabulated("c86.csv", "--event icd --cause lymphoma")[0]["cases"].sum() == 3


def test_a_male_code_names_its_file_as_the_error_does(cli, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/q.csv").write_text("sex,age,rate_per_1000\n2,50-54,8\n0,50-54,4")
    (tmp_path / "c.csv").write_text("sex,age,cases,person_years\nmale,50-54,5,1000")
    assert "--male-code q.csv=" in cli("smr c.csv --reference sub/q.csv").err
    printed = cli("smr c.csv --reference sub/q.csv --male-code q.csv=2 --format json").json
    assert (printed["expected"], warned(datasets.read_table(tmp_path / "c.csv"))) == (pytest.approx(8), [])
