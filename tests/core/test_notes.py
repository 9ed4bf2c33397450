import ast
import copy
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from radepi import Note, RadepiWarning, datasets, fitting, models, risk, workflows
from radepi.report._paper._footnotes import _NOT_IN_FOOTNOTES, _OF_THE_METHOD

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
    assert {"global-fit-biased", "modelled-person-years"} <= set(codes(analysis.warnings))


def test_json_has_what_stderr_has(cli, write):
    write("Doses\nexposure_age,dose\n30,7\n", "history.csv")
    run = cli(
        "risk --model icrp103-solid-mortality-ear --population icrp-asian --sex male --history history.csv --format "
        "json --notes"
    )
    levels = ["warning" if text in run.json["warnings"] else "note" for text in run.json["notes"]]
    lines = [f"{level}: {text}" for level, text in zip(levels, run.json["notes"], strict=True)]
    assert run.err.splitlines()[1:] == sorted(lines, key=lambda line: line.startswith("note"))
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
    # None of these reads a note or an error of ours.
    assert {ast.unparse(node) for _, node in NODES if reads_prose(node)} == {
        "'SYNTHETIC' in title.upper()",  # a caller's title of a figure may have the mark already
        "str(warning.message).startswith",  # Matplotlib's warning of a missing letter has no class of its own
        "str(model.provenance.method).removeprefix",  # the catalogue prints a source without "published: "
    }


def test_a_step_that_is_repeated_warns_once():
    with pytest.warns(RadepiWarning) as caught:
        result = risk.lifetime_risk("lss14-solid-mortality-err", "icrp-composite", sex="both", dose=1, exposure_age=30)
    assert [(each.filename, each.message.args[0]) for each in caught] == [(__file__, *result.warnings)]


def test_a_command_prints_what_it_read_then_its_warnings_then_a_count(cli, write):
    write("Doses\nid,sex,exposure_age,Dose (mSv),scanner\n1,F,30,7,A\n", "p.csv")
    run = cli("risk --model beir7-incidence --population us-2000-2005 --people p.csv --draws 0 --format json")
    assert run.err.splitlines() == [
        "read p.csv: exposure age (years); Dose (mSv) as dose (mSv); sex; id",
        "warning: Columns not used in p.csv: scanner.",
        f"{len(run.json['notes']) - 1} notes: --notes shows them.",
    ]


def test_a_plain_beir_vii_risk_prints_at_most_six_lines_beside_its_table(cli):
    run = cli("risk --model beir7-incidence --population us-2000-2005 --sex female --dose 0.1 --exposure-age 30")
    title, _, below = run.out.split("\n\n")
    assert len(f"{title}\n{below}{run.err}".splitlines()) <= 6


def test_a_stand_in_is_a_warning_only_where_it_can_move_the_lar():
    scenario = {"sex": "male", "dose": 0.1, "exposure_age": 30, "draws": 0}
    risks = [risk.lifetime_risk(f"lss14-solid-mortality-{scale}", "icrp-asian", **scenario) for scale in ("err", "ear")]
    assert [[each.level for each in own.notes if each.code == "stand-in"] for own in risks] == [["warning"], ["note"]]


def test_advice_is_kept_apart_from_the_statement(tmp_path):
    remark = Note("It is odd.", "term-doubtful", "warning", "Drop it.").about("men")
    assert (remark, remark.statement) == ("men: It is odd. Drop it.", "men: It is odd.")
    models.save_model(models.PowerLaw(1e-9, 0, 3, provenance=models.Provenance(notes=[remark])), tmp_path / "m.json")
    for again in (pickle.loads(pickle.dumps(remark)), *models.read_model(tmp_path / "m.json").notes):
        assert (again, again.advice) == (remark, "Drop it.")


def test_no_statement_that_a_paper_may_print_gives_advice():
    """A name in a note's statement is looked up in the last assignment to it."""
    advises = re.compile(r"\b(argument|either|stating)\(|[.?] (If|Give|Write|Use|Add|Drop|Check) ")
    found = []
    for path in (ROOT / "radepi").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        assigned = sorted((each for each in nodes if isinstance(each, ast.Assign)), key=lambda each: each.lineno)
        for call in (each for each in nodes if isinstance(each, ast.Call) and len(each.args) > 1):
            kind, code = getattr(call.func, "id", None), getattr(call.args[0], "value", None)
            if (kind == "warn" and code not in _NOT_IN_FOOTNOTES) or (kind == "note" and code in _OF_THE_METHOD):
                near = (each for each in assigned if 0 < call.lineno - each.lineno < 15)
                earlier = {ast.unparse(each.targets[0]): each.value for each in near}
                names = [each.id for each in ast.walk(call.args[1]) if isinstance(each, ast.Name)]
                words = [call.args[1], *(earlier[name] for name in names if name in earlier)]
                found += [f"{path.name}:{call.lineno}"] if advises.search(" ".join(map(ast.unparse, words))) else []
    assert found == []


@pytest.mark.slow
def test_a_notebook_shows_each_warning_once():
    import nbformat
    from nbclient import NotebookClient

    fit = "fit = fitting.fit_poisson(datasets.load_matrix('lss-baseline-male').select(ages=(20, 90)))"
    cells = [f"from radepi import datasets, fitting\n{fit}\n{fit}\nprint(fit)\nfit", "fit.summary()"]
    cells.append("import warnings\nwarnings.simplefilter('ignore')\nfitting.smr(0, 2.5, method='normal')")
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    first, second, hidden = (str(cell.outputs) for cell in NotebookClient(notebook).execute().cells)
    assert [each.count("MODELLED") for each in (first, second)] == [1, 0]
    assert "1 earlier warning" in second
    assert "Warning: With no cases" in hidden


def test_what_can_change_a_conclusion_is_a_warning():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"dose": np.tile([0, 0.5, 1], 20), "person_years": 1e4})
    counts = rng.poisson(200, 60), rng.poisson(200 * rng.gamma(10, 0.1, 60))
    fits = [fitting.fit_excess(rows.assign(cases=cases), baseline="1") for cases in counts]
    assert [codes(fit.warnings) for fit in fits] == [[], ["wide-scatter"]]
    people = pd.DataFrame({"entry": 20, "exit": [50, 55, 70, 80], "dead": 1})
    tables = [
        datasets.tabulate(people, entry="entry", exit="exit", event="dead", age_breaks=[20, end]) for end in (90, 60)
    ]
    assert [codes(table.warnings) for table in tables] == [[], ["many-left-out"]]
