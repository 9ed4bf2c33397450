import ast
import copy
import pickle
import re
import warnings
from pathlib import Path

import pytest

from radepi import Note, RadepiWarning, datasets, fitting, models, risk, workflows

ROOT = Path(__file__).parents[2]
NODES = [
    (f"{path.name}:{getattr(node, 'lineno', 0)}", node)
    for path in (ROOT / "radepi").rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
]
WOMEN = "lss-radiogenic-female"


def codes(notes):
    return [each.code for each in notes]


def test_a_note_is_a_text_that_keeps_its_code_and_level():
    note = Note("Be careful.", "stand-in", "warning")
    assert (note, type(note.text), f"{note}") == ("Be careful.", str, "Be careful.")
    for other in (pickle.loads(pickle.dumps(note)), copy.deepcopy(note), note.about("men")):
        assert (other.code, other.level) == ("stand-in", "warning")
    assert codes(models.Provenance(notes=["Mine."]).noting("Yours.", note).notes) == ["remark", "remark", "stand-in"]


def test_a_warning_is_issued_at_the_callers_line_and_kept_in_the_result():
    with pytest.warns(RadepiWarning) as caught:
        fit = fitting.fit_poisson(datasets.load_matrix("lss-baseline-male").select(ages=(20, 90)))
    assert [(each.filename, each.message.args[0]) for each in caught] == [(__file__, *fit.warnings)]
    assert (codes(fit.notes), codes(fit.warnings)) == (["left-out", "modelled-person-years"], ["modelled-person-years"])
    data = fit.to_dict()
    assert (data["notes"], data["note_codes"], data["warnings"]) == ([*fit.notes], codes(fit.notes), [*fit.warnings])
    assert f"Warning: {fit.warnings[0]}" in repr(fit)


def test_an_analysis_issues_each_of_its_warnings_once(brief_analyses):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analysis = workflows.analyze(datasets.load_matrix(WOMEN), replicates=20)
    assert [each.message.args[0] for each in caught if each.category is RadepiWarning] == list(analysis.warnings)
    assert {"global-fit-biased", "modelled-person-years", "stand-in"} <= set(codes(analysis.warnings))


def test_json_has_what_stderr_has(cli, write):
    write("Doses\nexposure_age,dose\n30,7\n", "history.csv")
    run = cli(
        "risk --model icrp103-solid-mortality-ear --population icrp-asian --sex male --history history.csv --format "
        "json"
    )
    levels = ["warning" if text in run.json["warnings"] else "note" for text in run.json["notes"]]
    assert run.err.splitlines() == [f"{level}: {text}" for level, text in zip(levels, run.json["notes"], strict=True)]
    by_code = dict(zip(run.json["note_codes"], levels, strict=True))
    assert (by_code["unit-doubtful"], by_code["lines-skipped"]) == ("warning", "note")


def test_a_model_file_keeps_codes_and_levels(tmp_path):
    fit = fitting.fit_weighted(datasets.load_matrix(WOMEN).select(ages=(20, 90)))
    models.save_model(fit.model, tmp_path / "m.json")
    again = models.read_model(tmp_path / "m.json")
    assert [(each, each.code, each.level) for each in again.notes] == [(n, n.code, n.level) for n in fit.notes]
    assert again.provenance.modelled_person_years


@pytest.mark.parametrize(("name", "modelled"), [("weighted", True), ("poisson", False)])
def test_a_version_1_file_still_tells_of_modelled_person_years(name, modelled):
    model = models.read_model(ROOT / f"tests/promises/releases/f7dbfd8/models/{name}.json")
    result = risk.lifetime_risk(model, "icrp-asian", sex=model.sex, dose=1, exposure_age=30, draws=0)
    assert ("modelled-person-years" in codes(result.warnings)) == modelled
    assert set(codes(model.notes)) == {"stored"}


def calls(*names):
    return [node for _, node in NODES if isinstance(node, ast.Call) and ast.unparse(node.func) in names]


def texts(nodes):
    return {node.value for node in nodes if isinstance(node, ast.Constant)}


def test_the_manual_lists_each_code_under_its_level():
    warned, noted = (
        set(re.findall(r"`([a-z-]+)`", " ".join(re.findall(r"(?m)^\| (`.*?) \|", part))))
        for part in (ROOT / "docs/notes.md").read_text(encoding="utf-8").split("\n## ")[1:]
    )
    assert warned == texts(call.args[0] for call in calls("warn")) | {"part-failed"}
    assert noted == texts(call.args[0] for call in calls("note")) | {"other-sex", "remark", "stored"}
    assert texts(each for call in calls("with_code", "without_code") for each in call.args) <= warned | noted


def reads_prose(node):
    """Whether this searches or cuts the words of a note, an error, a title or the name of a method."""
    if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In | ast.NotIn):
        searched = node.comparators[0] if isinstance(node.left, ast.Constant | ast.JoinedStr) else None
    elif isinstance(node, ast.Attribute) and re.fullmatch(r"\w+with|r?partition|r?split|find|remove\w+", node.attr):
        searched = node.value
    else:
        return False
    prose = r"\b(notes?|warnings?|error|failures?|reason|method|(?<!sheet\.)title)\b"
    return searched is not None and bool(re.search(prose, ast.unparse(searched)))


def test_no_code_searches_the_words_of_a_note_or_an_error():
    for habit in ('"MODELLED" in note', 'note.startswith("Left")', 'failures[-1].partition(":")', '"x" in t.title'):
        assert any(map(reads_prose, ast.walk(ast.parse(habit))))
    assert [place for place, node in NODES if reads_prose(node)] == []


def test_a_step_that_is_repeated_warns_once():
    with pytest.warns(RadepiWarning) as caught:
        result = risk.lifetime_risk(
            "icrp103-solid-mortality-ear", "icrp-composite", sex="both", dose=1, exposure_age=30
        )
    assert [(each.filename, each.message.args[0]) for each in caught] == [(__file__, *result.warnings)]
