"""Every result says how it was made, and so does every file that holds one."""

import hashlib
import inspect
import json
import pickle
import re
import shlex
from importlib.metadata import version
from pathlib import Path

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image

import radepi
from radepi import InputError, Result, datasets, fitting, models, report, risk, workflows
from radepi.cli import main
from tests.helpers import cohort_frame, warned

FIT = "excess t.csv --cases y --dose-unit Gy --cause solid --measure mortality --strata sex,age --where city==1"
MAN = {"sex": "male", "dose": 0.1, "exposure_age": 30}
RISK = "risk --model m.json --population icrp-asian --sex male --dose 0.1 --exposure-age 30"


@pytest.fixture(autouse=True)
def table(cli):
    cohort_frame(0).rename(columns={"cases": "y"}).to_csv("t.csv", index=False)


def digest(name):
    return hashlib.sha256(Path(name).read_bytes()).hexdigest()


def fit(source="t.csv"):
    return fitting.fit_excess(source, cases="y", cause="solid", measure="mortality", strata=["sex"], where="city == 1")


def test_of_a_command(cli):
    record = cli(FIT, "--format json").json["record"]
    assert record["command"] == f"radepi {FIT} --format json"
    assert (record["versions"]["radepi"], record["versions"]["scipy"]) == (radepi.__version__, version("scipy"))
    (entry,) = record["inputs"]
    assert (entry["name"], entry["sha256"], record["selection"]) == ("t.csv", digest("t.csv"), ["city==1"])
    read = {each["column"]: (each["as"], each["unit"]) for each in entry["read_as"]}
    assert (read["y"], read["dose"]) == (("cases", None), ("dose", "Gy"))


def test_of_a_call_is_enough_to_repeat_it():
    first = fit()
    module, _, name = first.record["function"].rpartition(".")
    assert module == "radepi.fitting"
    assert getattr(fitting, name)(**json.loads(json.dumps(first.record))["arguments"]).to_dict() == first.to_dict()


def test_the_seed_is_there_even_if_it_is_the_default(cli):
    results = [risk.lifetime_risk("radrat", "us-2000-2005", **MAN, draws=0, **own) for own in ({}, {"seed": 7})]
    assert [each.record["seed"] for each in results] == [0, 7]
    command = RISK.replace("m.json", "lss14-solid-mortality")
    assert cli(command, "--draws 200 --seed 3 --format json").json["record"]["seed"] == 3


def test_a_data_frame_is_known_by_its_values():
    frame = pd.read_csv("t.csv")
    others = frame.assign(y=frame["y"] + (frame.index == 3)), frame.assign(sex=frame["sex"][::-1].to_numpy())
    digests = [fit(each).record["inputs"][0]["sha256"] for each in (frame, frame.copy(), *others)]
    assert [digests[0] == each for each in digests] == [True, True, False, False]


def test_a_risk_carries_its_fits_record_and_selection(cli):
    fitted = fit()
    models.save_model(fitted, "m.json")
    for model in (fitted, fitted.model, models.read_model("m.json"), pickle.loads(pickle.dumps(fitted.model))):
        result = risk.lifetime_risk(model, "icrp-asian", **MAN, draws=0)
        assert (result.record["made_from"], result.record["selection"]) == ([fitted.record], ["city == 1"])
        assert "fitted only where city == 1" in result.title
    record = cli(RISK, "--format json").json["record"]
    assert (record["made_from"], record["inputs"][0]["sha256"]) == ([fitted.record], digest("m.json"))


def test_what_is_bundled_remembers_no_other_call():
    datasets.load_population.__wrapped__.cache_clear()
    risk.lifetime_risk(fit(), "icrp-asian", **MAN, draws=0)
    assert datasets.load_population("icrp-asian").record["arguments"] == {"name": "icrp-asian"}


def test_a_bundled_table_is_no_input():
    assert datasets.read_table(datasets.DATA / "smr_example_indirect.csv").record["inputs"] == []


def test_of_a_result_that_was_made_by_its_class():
    record = models.PowerLaw(1e-9, -0.02, 3.5).record
    assert (record["function"], record["arguments"]["b"]) == ("radepi.models.PowerLaw", 3.5)


def test_a_layout_and_the_file_that_it_names_are_both_inputs(write):
    write("age,n\n0+,12\n", "office.csv")
    block = 'cells = "B2:B"\nquantity = "rate"\nper = 1000\nage = { column = "A" }\n'
    write(f'file = "office.csv"\n[[block]]\n{block}', "o.toml")
    layout, office = datasets.read_rates("o.toml").record["inputs"]
    assert (layout["name"], office["sha256"]) == ("o.toml", digest("office.csv"))
    assert office["read_as"][0] == {"column": "cells B2:B", "as": "rate", "unit": "per 1,000"}


def test_every_public_function_that_returns_a_result_records_its_call():
    modules = datasets, fitting, models, risk, workflows
    public = {name: getattr(module, name) for module in modules for name in module.__all__}
    results = [name for name, item in public.items() if inspect.isclass(item) and issubclass(item, Result)]
    pattern = re.compile(rf"\b({'|'.join(results)}|Table)\b")
    functions = filter(inspect.isfunction, public.values())
    returning = [item for item in functions if pattern.search(str(item.__annotations__.get("return")))]
    assert len(returning) > 45
    assert [item.__name__ for item in returning if not hasattr(item, "__wrapped__")] == ["inspect_record"]


@pytest.mark.parametrize(
    "output",
    [
        *(f"--export out.{ending}" for ending in ("docx", "xlsx", "tex", "md")),
        *(f"--plot out.{ending}" for ending in ("png", "svg", "pdf")),
        "--save out.json",
    ],
)
def test_inspect_reads_it_back_from_each_kind_of_file(cli, capsys, tmp_path, output):
    odd = Path("t.csv").rename("é & (a--b) 5%.csv").name  # each kind of file escapes some of these
    words = ["excess", odd, "--cases", "y", "--where", '20 < age and age > 1 and sex == "male"', *output.split()]
    assert main(words) == 0
    capsys.readouterr()
    name = output.split()[1]
    record = cli("inspect", name, "--format json").json["record"]
    assert shlex.split(record["command"]) == ["radepi", *words]
    assert "unchanged" in cli("inspect", name).out
    for private in (tmp_path, Path(radepi.__file__).parent, Path.home()):
        assert str(private) not in json.dumps(record)


def test_the_page_and_the_json_of_a_risk(cli):
    cli(FIT, "--save m.json")
    Path("out.json").write_text(cli(RISK, "--report out.html --format json").out, encoding="utf-16")
    for name in ("out.html", "out.json"):
        assert datasets.inspect_record(name).to_frame()["input"].tolist() == ["m.json", "t.csv"]


def test_other_programs_keep_it_and_can_read_it(cli):
    cli(FIT, "--export t.docx --plot t.png")
    docx.Document("t.docx").save("again.docx")
    assert datasets.inspect_record("again.docx").record == datasets.inspect_record("t.docx").record
    assert digest("t.csv") in Image.open("t.png").info["Description"]


def test_a_workbook_of_data_has_it_and_is_still_one_table():
    datasets.read_table("t.csv", cases="y").save("t.xlsx")
    assert openpyxl.load_workbook("t.xlsx").sheetnames == ["table"]
    assert datasets.inspect_record("t.xlsx").to_frame()["status"].tolist() == ["unchanged"]


def test_figures_and_tables_from_python():
    fitted = fit()
    report.plot_dose_response(fitted).savefig("f.png", dpi=30, metadata={"Title": "Mine"})
    report.save_table(fitted, "t.docx")
    assert datasets.inspect_record("f.png").record["made_from"] == [fitted.record]
    assert datasets.inspect_record("t.docx").record == fitted.record


def test_whether_the_inputs_have_changed(cli):
    def status():
        check = datasets.inspect_record("paper/t.docx")
        return check.to_frame()["status"][0], warned(check)

    cli(FIT, "--export paper/t.docx")
    moved = Path("t.csv").rename("paper/t.csv")
    assert status() == ("unchanged", [])
    moved.write_text("x")
    assert status() == ("changed", ["input-changed"])
    moved.unlink()
    assert status() == ("not found", [])


def test_the_word_file_and_the_data_are_enough_to_repeat_a_run(cli, tmp_path, monkeypatch):
    cli(FIT, "--modifiers exposure_age --level 0.9 --export t.docx")
    (tmp_path / "other").mkdir()
    Path("t.csv").rename("other/t.csv")
    command = re.search("Command: radepi (.*)", cli("inspect t.docx").out)[1]
    monkeypatch.chdir("other")
    assert main(shlex.split(command)) == 0
    first, again = (docx.Document(path).tables[0].columns[1].cells for path in (tmp_path / "t.docx", "t.docx"))
    assert [cell.text for cell in first] == [cell.text for cell in again]


@pytest.mark.parametrize("damage", [('"inputs": [', '"inputs": [3, '), ('"selection"', '"other"'), ("}]", "")])
def test_a_damaged_record_is_refused(cli, damage):
    cli(FIT, "--export t.tex")
    Path("t.tex").write_text(Path("t.tex").read_text().replace(*damage))
    with pytest.raises(InputError, match="damaged"):
        datasets.inspect_record("t.tex")


def test_arguments_are_described_without_a_path():
    class Mine:
        def __repr__(self):
            return __file__

        def __call__(self, data):
            return fitting.fit_excess(data, strata=["sex"])

    table = datasets.read_table("t.csv", cases="y")
    assert fitting.fit_each(table, Mine()).record["arguments"]["fit"] == "<Mine>"
    by_age = fitting.fit_each(table, lambda own: fitting.fit_excess(own, strata=["age"]))
    assert 'strata=["age"]' in by_age.record["arguments"]["fit"]
    large = datasets.RateMatrix(np.full((30, 20), 0.01), np.arange(50, 80), np.arange(20))
    assert large.record["arguments"]["rates"].startswith("<30 x 20 values with the SHA-256 ")
