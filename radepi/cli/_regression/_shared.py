"""Hold what the regressions share: the options that describe a model, and what is asked of a fit."""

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
    """A Form holds the options that state a model. The help of each field says what it is."""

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
        """Return the terms by name. It is None if --term is not given, and empty if it is none."""
        if not self.term:
            return None
        if list(self.term) == ["none"]:
            return {}
        terms = {}
        for text in self.term:
            # NAME=TERM, where the sign is not the first half of a comparison, ==.
            named = re.fullmatch(r"(?s)\s*([\w-]+)\s*=(?!=)(.*)", text)
            if not named or named[1] in terms:
                raise InputError(
                    f'--term: "{text}" has no name of its own. Write it as in "radiation=dose; exp=log(age/70)".'
                )
            terms[named[1]] = Term.parse(named[2])
        return terms

    def keywords(self) -> dict[str, Any]:
        """Return the options as arguments of a fitting function."""
        if len(self.term or ()) < 2 and self.combine == "additive":
            unused("there are not two terms to combine", "combine")
        fixed = {name: _parse.number(value, "--fix") for name, value in _parse.pairs(self.fix, "--fix").items()}
        units = _parse.pairs(self.unit, "--unit")
        return {"terms": self.terms, "combine": self.combine, "baseline": self.baseline, "fixed": fixed, "units": units}


@dataclass(frozen=True)
class Asked:
    """An Asked holds the options that ask for more than a fit's estimates: tests, predictions and files."""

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
        """Return the columns that these options need, besides those of the model."""
        return re.findall(r"\w+", self.heterogeneity or "")

    def _null(self) -> dict[str, float]:
        """Return the value of each parameter or term under the hypothesis of --test."""
        null: dict[str, float] = {}
        for item in _parse.expressions(self.test):
            name, _, value = item.rpartition("=")
            if name and is_number(value):
                null[name.strip()] = _parse.number(value, "--test")
            else:
                null[item] = 0.0  # a bare name, which may itself hold an equals sign
        return null

    def _files(self, fit: RegressionFit, breaks: Sequence[float], suffix: str = "") -> dict[Path, str | bytes]:
        """Return the files of --save and --plot for one fit, with the suffix added to their names."""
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
        """Return one fit, with all that is asked of it."""
        as_fitted = fit
        fit = as_fitted.at_level(self.level)
        first_warnings = as_fitted.warnings
        # The search and the test can lead to a higher maximum, so they come before all that is worked out from it.
        fit.search_further()
        outcome = Outcome(fit, extras={"test": fit.test(self._null())} if self.test else {})
        outcome.withdrawn = [remark for remark in first_warnings if remark not in fit.warnings]
        outcome.files = self._files(fit, breaks)
        by_dose = _has_dose(by)
        if by:
            dose_breaks = breaks if by_dose else ()
            outcome.extras["attributable"] = fit.attributable(by, dose_breaks=dose_breaks, exposure=self.dose_column)
        if self.heterogeneity:
            outcome.extras["heterogeneity"] = fit.heterogeneity(self.heterogeneity, exposure=self.dose_column)
        if not (self.plot or by_dose or self.heterogeneity):
            unused("it goes with --plot, --by dose or --heterogeneity", "dose_column")
        if self.predict:
            outcome.extras["prediction"] = self._prediction(fit, self.predict, reading)
        return outcome

    def _prediction(self, fit: RegressionFit, path: str, reading: Reading) -> Table:
        """Return the rows of a file, with what the fit predicts for them."""
        file = reading.file(path)
        predicted = fit.predict(file, method=self.predict_method)
        with quietly():  # the prediction has read the file already
            rows = read_rows(file).to_frame()
        frame = rows.drop(columns=predicted.columns, errors="ignore").join(predicted)
        frame.attrs["level"] = predicted.attrs["level"]
        return Table(f"Prediction for {path}", frame, predicted.attrs["notes"])

    def of_table(self, table: EstimateTable, breaks: Sequence[float], by: Sequence[str] = ()) -> Outcome:
        """Return a table of several fits, with the files that are asked for.

        Each fit's files get its cause and lag in their names. The figure of all has the name that was given.
        """
        if self.test or self.predict or self.heterogeneity or by:
            raise InputError("--test, --predict, --by and --heterogeneity go with one fit. Give one cause and one lag.")
        if not self.plot:
            unused("it goes with --plot", "dose_column")
        outcome = Outcome(table)
        for (cause, lag), fit in table.fits.items():
            try:
                with warnings.catch_warnings(record=True) as caught:
                    outcome.files |= self._files(fit, breaks, f"-{cause}-lag{lag:g}")
                _issue_about(caught, f"{cause}, lag {lag:g}")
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
        """Return the fit to a cohort, or a table of fits if there are several causes or lags."""
        lags: list[float] = []
        for text in lag or ["0"]:
            lags += _parse.breaks(text, "--lag")
        if len(lags) == 1 and len(cohort.causes) < 2:
            return self.of_fit(fit(cohort.with_lag(lags[0])), breaks, reading, by)
        return self.of_table(fitting.fit_each(cohort, fit, lags=lags, level=self.level), breaks, by)


def _issue_about(caught: Sequence[warnings.WarningMessage], subject: str) -> None:
    """Give radepi's warnings again, each saying which fit it is about."""
    for warning in caught:
        if not isinstance(warning.message, RadepiWarning):
            continue
        remark = warning.message.args[0]
        if remark.code == "no-effect":
            issue(remark)  # it is about an option, and so about no single fit
        else:
            issue(remark.about(subject))


def _has_dose(columns: Sequence[str]) -> bool:
    return any(key(name) == "dose" for name in columns)


def category_breaks(text: str | None, asked: Asked, by: Sequence[str]) -> list[float]:
    """Return the edges that --dose-breaks gives, and warn if nothing uses them."""
    if not (asked.plot or _has_dose(by)):
        unused("it goes with --by dose or --plot", "dose_breaks")
    return _parse.breaks(text or "", "--dose-breaks")
