"""An exported table or figure needs no editing."""

import re
import shutil
import subprocess
from functools import partial
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from pytest import approx
from scipy import optimize, stats

from radepi import InputError, RadepiWarning, datasets, fitting, report
from radepi._core import show_p
from tests.helpers import cohort_frame

LABELS = ["≥10 years", "α-β Ω µSv", "Женщины", "広島", "Łódź é ß ő", "m² ±1 € ☢", "[a]*b", "→ ‰ ǅ"]


def test_report_10_by_site(cli, validation):
    options = "--cases nonleuk,leuk,fbreast --strata index --export t.docx --plot f.svg --format json"
    rows = cli("excess", validation("R10CANCR.DAT"), options).json["rows"]
    document = docx.Document("t.docx")
    header, *body = ([cell.text for cell in row.cells] for row in document.tables[0].rows)
    assert header == ["Site", "Deaths", "ERR per Gy (95% CI)", "p"]
    assert [row[0] for row in body] == ["All cancers except leukaemia", "Leukaemia", "Female breast"]
    assert [row[2] for row in body] == ["{estimate:.2f} ({low:.2f}, {high:.2f})".format(**row) for row in rows]
    caption, *footnotes = (each.text for each in document.paragraphs)
    assert all(words in caption for words in ("kerma", "profile likelihood", "Radiation Effects Research Foundation"))
    assert not re.search(r"--|R10CANCR|nonleuk|fbreast|have no case|_", " ".join([caption, *footnotes]))
    assert "Female breast" in Path("f.svg").read_text(encoding="utf-8")


def test_only_what_differs_between_rows_stays_in_the_table():
    cohort = datasets.simulate_workers(people=1500, seed=1)
    given = {"birth": "born", "entry": "hired", "exit": "left", "event": "icd", "dose_history": cohort.doses}
    people = datasets.read_cohort(cohort.people, causes=["solid"], **given)
    one, two = (report.table_text(fitting.fit_each(people, fitting.fit_cox, lags=lags)) for lags in ([10], [5, 10]))
    assert ("lagged by 10 years" in one, "| Lag |" in one) == (True, False)
    assert ("| Lag |" in two, "Site: All solid cancers." in two) == (True, True)


def test_a_table_never_replaces_the_data_that_it_is_of(tmp_path):
    cohort_frame(0).to_excel(path := tmp_path / "d.xlsx", index=False)
    with pytest.raises(InputError, match="is an input"):
        report.save_table(fitting.fit_excess(path), path, force=True)


def test_the_power_laws_parameters_keep_their_case(cli):
    """The men's excess has a maximum that is set aside, which the search for its limits meets."""
    text = cli("compare lss-radiogenic-male --ages 20:90 --format markdown").out
    assert ("| A | a | b |" in text, "--baseline" in text) == (True, False)


def test_letters_without_a_font_are_warned_of(tmp_path):
    figure = report.plot_dose_response(fitting.fit_excess(cohort_frame(0)), title="\U00013000")
    with pytest.warns(RadepiWarning, match="No font"):
        figure.savefig(tmp_path / "f.png", dpi=30)


@pytest.mark.parametrize("value", [0.04996, 0.0499999, 0.05004, 0.0496])
def test_a_p_value_shows_its_side_of_5_per_cent(value):
    for text in (report.paper_table(pd.DataFrame({"p_value": [value]}))["p"][0], show_p(value)):
        assert np.sign(float(text) - 0.05) == np.sign(value - 0.05)


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="LaTeX is not installed")
class TestLatex:
    def typeset(self, folder, text):
        (folder / "t.tex").write_text(text, encoding="utf-8")
        (folder / "d.tex").write_text(r"\documentclass{article}\begin{document}\input{t}\end{document}")
        run = partial(subprocess.run, cwd=folder, capture_output=True, text=True, errors="replace")
        log = run(["pdflatex", "-interaction=nonstopmode", "d"])
        assert (log.returncode, "too large" in log.stdout) == (0, False), log.stdout[-2000:]
        return run(["pdftotext", "-layout", "d.pdf", "-"]).stdout

    def test_any_label_compiles(self, tmp_path):
        text = report.table_text(pd.DataFrame({"group": LABELS, "estimate": 1.5}), "latex", title=" ".join(LABELS))
        page = self.typeset(tmp_path, text)
        assert (page.count("1.5"), "≥10 years" in page, "5E83 5CF6" in page) == (len(LABELS), True, True)

    def test_a_long_table_has_every_row_on_a_page(self, tmp_path):
        rows = pd.DataFrame({"group": [f"row{number}x" for number in range(83)], "estimate": 1.5})
        page = self.typeset(tmp_path, report.table_text(rows, "latex", title="Long"))
        assert (len(set(re.findall(r"row\d+x", page))), page.count("Table 1 (continued)")) == (83, 2)


def test_a_comment_names_what_other_scripts_need():
    texts = [report.table_text(pd.DataFrame({"group": [label]}), "latex") for label in LABELS[:4]]
    assert [each.startswith(r"\begin{table}") for each in texts] == [True, True, False, False]
    assert re.search("(?m)^% .*T2A", texts[2])
    assert re.search("(?m)^% .*xeCJK", texts[3])


class TestBand:
    ROWS = pd.DataFrame({"dose": [0, 0.25, 0.5, 1, 2], "cases": [100, 104, 121, 150, 260], "person_years": 1e4})

    def fit(self, response, **options):
        return fitting.fit_excess(self.ROWS, baseline="1", dose_response=response, **options)

    def test_of_a_line_is_its_slopes_interval(self):
        fit = self.fit("linear").at_level(0.9)
        low, high = fit.dose_response_limits([0, 0.5, 2])
        slope = fit.interval("dose")
        assert np.hstack([low, high]) == approx(np.outer([0, 0.5, 2], [slope.low, slope.high]))

    def test_of_a_curve_against_the_profile_written_out(self):
        dose, cases = (self.ROWS[name].to_numpy(float) for name in ("dose", "cases"))

        def deviance(square, err, at):
            """With this ERR at this dose, and the baseline profiled out."""
            relative = np.maximum(1 + (err / at - square * at) * dose + square * dose**2, 1e-9)
            return -2 * cases @ np.log(relative / relative.sum())

        fit, doses = self.fit("linear-quadratic"), np.linspace(0, 2, 101)
        linear, square = fit.model.parameters.values()
        best = deviance(square, linear + square, 1)
        for limits in fit.dose_response_limits(doses):
            for at in doses[[7, 33, 58, 95]]:
                profile = optimize.minimize_scalar(deviance, (0.1, 0.3), args=(limits["excess"][at], at))
                assert profile.fun - best == approx(stats.chi2.ppf(0.95, 1), rel=0.01)

    def test_of_categories_and_of_a_threshold(self):
        steps = self.fit("categories", dose_breaks=[0.4, 1.5])
        highs = steps.dose_response_limits([0.1, 1, 2])[1]["excess"].tolist()
        assert highs == approx([0, *(each.high for each in steps.parameters.values())])
        fit = self.fit("threshold")
        low, high = (each["excess"] for each in fit.dose_response_limits([0.1, 2]))
        assert low[0.1] == 0 < high[0.1]
        predicted = fit.predict(pd.DataFrame({"dose": [0.1, 2]}))
        assert predicted[["excess_low", "excess_high"]].to_numpy() == approx(np.array([low, high]).T)
        assert low[2] < fit.dose_response(2)["excess"][2] < high[2]

    def test_two_fits_are_two_curves_with_their_bands_in_two_colours(self):
        axis = report.plot_dose_response({"a": self.fit("linear"), "b": self.fit("linear-quadratic")}).axes[0]
        curves = {line.get_label(): to_hex(line.get_color()) for line in axis.lines if len(line.get_xdata()) > 50}
        bands = [to_hex(each.get_facecolor()[0]) for each in axis.collections if each.get_alpha()]
        assert (list(curves), len(set(bands)), bands) == (["a", "b"], 2, list(curves.values()))

    def test_its_label_has_the_fits_level(self):
        fit = self.fit("linear-quadratic", fixed={"dose": 0.2}).at_level(0.9)
        assert "90% band" in report.plot_dose_response(fit).axes[0].get_legend_handles_labels()[1]

    def test_fits_on_different_scales_are_refused(self):
        with pytest.raises(InputError, match="cannot share an axis"):
            report.plot_dose_response([self.fit("linear"), self.fit("linear", model="ear")])


class TestMeanings:
    ROWS = cohort_frame(0).assign(dose_quantity="colon")

    def meanings(self, **options):
        return list(fitting.fit_excess(self.ROWS, strata=["sex", "age"], **options).meanings.values())

    def test_either_spelling_has_the_same_words(self):
        words = self.meanings(modifiers=["exposure_age", "age", "sex"])
        assert words[0] == "ERR per Gy of colon dose, mean of the sexes, at age 70 after exposure at 30"
        assert words[1].endswith("per decade of age at exposure")
        assert words == self.meanings(terms={"r": "dose; exp=(exposure_age/10 - 3) + (log(age) - log(70)); times=sex"})

    @pytest.mark.parametrize(
        ("term", "expected"),
        [
            ("dose; exp=exposure_age", ["after exposure at 0", "per year of age at exposure"]),
            ("dose; exp=log(age/55)", ["at age 55", "power of attained age"]),
            ("dose; exp=city", ["at city 0", "per unit of city"]),
            ("dose; exp=C(city)", ["for city 1", "for city 2 to that for city 1"]),
            ("dose + dose:sex", ["dose for males", "further ERR per Gy of colon dose for females"]),
            ("dose:sex", ["dose for males", "dose for females"]),
            ("dose + dose*(city == 2)", ["outside the groups", "further ERR per Gy of colon dose where city == 2"]),
            ("dose; exp=log(age/70); times=(age-50)/100", ["before the factor of log(age / 70)", "power", "100 years"]),
            ("dose + dose*(exposure_age-30)/10", ["before the part in (dose * (exposure_age - 30))", "per unit of"]),
            ("dose; exp=log((age-exposure_age)/25)", ["25 years after exposure", "power of time since exposure"]),
            ("dose; exp=(30-exposure_age)/10", ["after exposure at 30", "per unit of (30 - exposure_age)"]),
            ("linear_spline(dose, 1)", ["before the part in max(dose - 1, 0)", "per unit of max"]),
            ("dose; exp=log(age/70) + log(age/70):sex", ["dose, at age 70", "for males", "further power"]),
            ("dose; exp=cut(exposure_age, 20, 40)", ["at age at exposure under 20", "20 to 40", "40 or more"]),
            ("dose + dose^2", ["per Gy of", "per Gy squared"]),
            ("cut(dose, 0.3, 2)", ["dose 0.3 to 2 (Gy)", "dose 2 or more"]),
        ],
    )
    def test_terms(self, term, expected):
        words = self.meanings(terms={"r": term})
        assert all(part in text for part, text in zip(expected, words, strict=True)), words

    @pytest.mark.parametrize("baseline", ["0 + sex + log(age/70)", "sex * log(age/70)"])
    def test_a_baseline_coefficient_is_no_ratio_without_an_intercept_or_in_an_interaction(self, baseline):
        assert "ratio" not in " ".join(fitting.fit_excess(self.ROWS, baseline=baseline).meanings.values())

    def test_windows_that_overlap(self):
        rows = self.ROWS.assign(dose_ages_35=self.ROWS["dose"] * (self.ROWS["exposure_age"] > 35))
        rows = rows.assign(dose_ages_0_35=rows["dose"] - rows["dose_ages_35"])
        fits = (
            fitting.fit_excess(rows, terms={"r": f"{first} + dose_ages_35"}) for first in ("dose", "dose_ages_0_35")
        )
        assert ["before the part in" in fit.meanings["r.dose_ages_35"] for fit in fits] == [True, False]

    def test_every_fit_has_one_for_each_parameter_and_prints_it(self, cli):
        unexposed = self.ROWS.query("dose == 0 and sex == 'male'")
        for fit in (fitting.fit_excess(self.ROWS, model="ear"), fitting.fit_poisson(unexposed)):
            assert list(fit.meanings) == list(fit.params.index) == list(fit.to_dict()["meanings"])
        self.ROWS.to_csv("t.csv", index=False)
        assert "per decade" in cli("excess t.csv --modifiers exposure_age").out
