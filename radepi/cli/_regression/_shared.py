"""What the regressions share: the options that describe a model, and what is asked of a fit."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from radepi import fitting
from radepi._core import ConvergenceError, InputError, RadepiWarning, Table, issue, quietly, warn
from radepi._files import is_number, key
from radepi.cli import _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._print import figure_file
from radepi.cli._reading import Reading
from radepi.datasets import Cohort, read_rows
from radepi.fitting import EstimateTable, RegressionFit
from radepi.models import Term, model_text

Scale = Annotated[str, Option(help="err or ear.")]
DoseBreaks = Annotated[
    str | None, Option(help="Edges of the categories of --by dose and --plot, in the exposure's unit.")
]
By = Annotated[
    str | None, Option(help="Give observed and fitted excess cases by these columns; by dose, relative risks too.")
]


@dataclass(frozen=True)
class Form:
    term: Annotated[
        list[str] | None,
        Option(
            help='A term, as in "radon=wlm + wlm^2; exp=log(age/55); times=sex". Repeat for more; none for no excess.'
        ),
    ] = None
    combine: Annotated[str, Option(help="additive, multiplicative or mixture.")] = "additive"
    baseline: Annotated[str | None, Option(help="A formula for the log baseline rate. It is run as Python.")] = None
    fix: Annotated[list[str] | None, Option(help="Hold a parameter, as in age=-1.5. Repeat for more.")] = None
    unit: Annotated[list[str] | None, Option(help="Name an exposure's unit, as in volume=ml. It converts nothing.")] = (
        None
    )

    @property
    def terms(self) -> dict[str, Term] | None:
        if not self.term or list(self.term) == ["none"]:
            return {} if self.term else None
        terms = {}
        for text in self.term:
            named = re.fullmatch(r"(?s)\s*([\w-]+)\s*=(?!=)(.*)", text)
            if not named or named[1] in terms:
                raise InputError(
                    f'--term: "{text}" has no name of its own. Write it as in "radiation=dose; exp=log(age/70)".'
                )
            terms[named[1]] = Term.parse(named[2])
        return terms

    def keywords(self) -> dict[str, Any]:
        if len(self.term or ()) < 2 and self.combine == "additive":
            unused("there are not two terms to combine", "combine")
        fixed = {name: _parse.number(value, "--fix") for name, value in _parse.pairs(self.fix, "--fix").items()}
        units = _parse.pairs(self.unit, "--unit")
        return {"terms": self.terms, "combine": self.combine, "baseline": self.baseline, "fixed": fixed, "units": units}


@dataclass(frozen=True)
class Asked:
    level: o.Level = 0.95
    test: Annotated[
        str | None, Option(help="Test by likelihood ratio that these parameters or terms are 0, or NAME=VALUE.")
    ] = None
    heterogeneity: Annotated[
        str | None,
        Option(help="Give a dose coefficient for each level of this column, cut() or condition, and test them."),
    ] = None
    predict: Annotated[str | None, Option(help="A file of new rows to give the excess and the rate for.")] = None
    predict_method: Annotated[str, Option(help="For the limits of their excess: profile or wald.")] = "profile"
    save: o.Save = None
    plot: o.Plot = None
    dose_column: Annotated[
        str | None, Option(help="The exposure of --plot, --by dose and --heterogeneity. Default: dose, or the first.")
    ] = None

    @property
    def columns(self) -> list[str]:
        """The columns that it needs, besides those of the model."""
        return re.findall(r"\w+", self.heterogeneity or "")

    def _null(self) -> dict[str, float]:
        null: dict[str, float] = {}
        for item in _parse.expressions(self.test):
            name, _, value = item.rpartition("=")
            null |= {name.strip(): _parse.number(value, "--test")} if name and is_number(value) else {item: 0.0}
        return null

    def _files(self, fit: RegressionFit, breaks: Sequence[float], suffix: str = "") -> dict[Path, str | bytes]:
        files: dict[Path, str | bytes] = {}
        if self.save:
            files[self.save.with_stem(self.save.stem + suffix)] = model_text(fit.model)
        if self.plot:
            from radepi import report

            figure = report.plot_dose_response(fit, breaks, exposure=self.dose_column)
            files |= figure_file(self.plot.with_stem(self.plot.stem + suffix), figure)
        if not self.predict:
            unused("it goes with --predict", "predict_method")
        return files

    def of_fit(self, fit: RegressionFit, breaks: Sequence[float], reading: Reading, by: Sequence[str] = ()) -> Outcome:
        fit, first_warnings = fit.at_level(self.level), fit.warnings
        # These two can lead to a higher maximum, so they come before all that is worked out from it.
        fit.search_further()
        outcome = Outcome(fit, extras={"test": fit.test(self._null())} if self.test else {})
        outcome.withdrawn = [each for each in first_warnings if each not in fit.warnings]
        outcome.files = self._files(fit, breaks)
        by_dose = "dose" in map(key, by)
        if by:
            own_breaks = breaks if by_dose else ()
            outcome.extras["attributable"] = fit.attributable(by, dose_breaks=own_breaks, exposure=self.dose_column)
        if self.heterogeneity:
            outcome.extras["heterogeneity"] = fit.heterogeneity(self.heterogeneity, exposure=self.dose_column)
        if not (self.plot or by_dose or self.heterogeneity):
            unused("it goes with --plot, --by dose or --heterogeneity", "dose_column")
        if self.predict:
            file = reading.file(self.predict)
            found = fit.predict(file, method=self.predict_method)
            with quietly():
                rows = read_rows(file).to_frame()
            frame = rows.drop(columns=found.columns, errors="ignore").join(found)
            frame.attrs["level"] = found.attrs["level"]
            outcome.extras["prediction"] = Table(f"Prediction for {self.predict}", frame, found.attrs["notes"])
        return outcome

    def of_table(self, table: EstimateTable, breaks: Sequence[float], by: Sequence[str] = ()) -> Outcome:
        """Each fit's files get its cause and lag in their names. The figure of all has the name that was given."""
        if self.test or self.predict or self.heterogeneity or by:
            raise InputError("--test, --predict, --by and --heterogeneity go with one fit. Give one cause and one lag.")
        if not self.plot:
            unused("it goes with --plot", "dose_column")
        outcome = Outcome(table)
        for (cause, lag), fit in table.fits.items():
            try:
                with warnings.catch_warnings(record=True) as caught:
                    outcome.files |= self._files(fit, breaks, f"-{cause}-lag{lag:g}")
                for remark in (each.message.args[0] for each in caught if isinstance(each.message, RadepiWarning)):
                    issue(remark if remark.code == "no-effect" else remark.about(f"{cause}, lag {lag:g}"))
            except ConvergenceError as error:
                warn("part-failed", f"No file for {cause}, lag {lag:g}:", str(error))
        if self.plot:
            from radepi import report

            outcome.files |= figure_file(self.plot, report.plot_estimates(table))
        return outcome

    def of_cohort(
        self,
        cohort: Cohort,
        fit: Callable[[Cohort], RegressionFit],
        lag: Sequence[str] | None,
        breaks: Sequence[float],
        reading: Reading,
        by: Sequence[str] = (),
    ) -> Outcome:
        lags = [each for text in lag or ["0"] for each in _parse.breaks(text, "--lag")]
        if len(lags) == 1 and len(cohort.causes) < 2:
            return self.of_fit(fit(cohort.with_lag(lags[0])), breaks, reading, by)
        return self.of_table(fitting.fit_each(cohort, fit, lags=lags, level=self.level), breaks, by)


def category_breaks(text: str | None, asked: Asked, by: Sequence[str]) -> list[float]:
    if not (asked.plot or "dose" in map(key, by)):
        unused("it goes with --by dose or --plot", "dose_breaks")
    return _parse.breaks(text or "", "--dose-breaks")
