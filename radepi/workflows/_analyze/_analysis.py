"""The result of a full analysis: its fits, its tables and its files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from radepi._core import Note, Result, as_notes, as_part, csv_text, note, with_code, without_code, write_files
from radepi.fitting import ChiSquare, ExcessFit, PowerLawFit
from radepi.models import model_text
from radepi.workflows._analyze._coverage import Marks, all_shortfalls
from radepi.workflows._analyze._findings import Findings
from radepi.workflows._analyze._opening import opening
from radepi.workflows._analyze._statement import details, shape_sentence, summary_table
from radepi.workflows._analyze._wording import footnote

# These warnings must say which fit they are about.
_OF_ONE_FIT = (
    "estimate-outside-interval",
    "negative-level",
    "replicates-failed",
    "on-the-edge",
    "several-maxima",
    "confidence-gap",
    "sexes-differ",
)
# An analysis leaves out these warnings of its fits, since it says the same in its own way.
_SAID_OTHERWISE = ("bias-left-out", "baseline-misfit", "rough-limits")
_SCATTER = note("legend", "The CSV files also hold the global fit's scatter, which is no confidence interval.")


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """An Analysis is what `analyze` returns. `to_frame` is the comparison of all fits, and `save` writes everything."""

    _findings: Findings

    @property
    @as_part
    def fits(self) -> Mapping[str, PowerLawFit | ExcessFit]:
        """Return every fit, by a name such as ``baseline-male-poisson`` or ``err``."""
        findings = self._findings
        fits: dict[str, PowerLawFit | ExcessFit] = {}
        for panel in findings.panels:
            for method, fit in panel.fits.items():
                fits[f"{panel.matrix.group}-{panel.sex_label}-{method}"] = fit
        if findings.joint:
            fits["radiogenic-both-sexes"] = findings.joint
        fits.update(findings.excess)
        return fits

    @property
    def baseline_shape(self) -> str:
        """Return the shape of the baseline under the Poisson and EAR fits of the excess."""
        return self._findings.shapes.chosen

    @property
    @as_part
    def lack_of_fit(self) -> ChiSquare | None:
        """Return the test of a power-law baseline against a quadratic one, or None without an excess."""
        return self._findings.shapes.lack_of_fit

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """Return every table that has rows, by the name of its file."""
        findings = self._findings
        tables = {
            "comparison": _of_all_panels(findings, "comparison"),
            "sweep": _of_all_panels(findings, "sweep"),
            "cross_validation": _of_all_panels(findings, "cross_validation"),
            "global_fit_bias": _of_all_panels(findings, "bias"),
            "baseline_shape": findings.shapes.risks,
            "cells": _of_all_panels(findings, "matrix"),
            "parameters": _stacked([_labelled(fit, fit=name) for name, fit in self.fits.items()]),
            "lifetime_risk": findings.risks,
            "smr": findings.smr.to_frame() if findings.smr else pd.DataFrame(),
            "smr_exposed": _exposed_smrs(findings),
            "low_coverage": pd.DataFrame(all_shortfalls(findings)).rename(columns={"coverage": "coverage_percent"}),
        }
        # A file of synthetic numbers says so itself, since it may travel without the report.
        mark = {"synthetic": 1} if findings.provenance.synthetic else {}
        return {name: frame.assign(**mark) for name, frame in tables.items() if not frame.empty}

    def to_frame(self) -> pd.DataFrame:
        return self.tables["comparison"]

    def save(self, folder: str | Path, *, force: bool = False) -> None:
        """Write ``report.html``, the tables as CSV and the models as JSON.

        Parameters
        ----------
        folder
            Where to write them.
        force
            Replace files that exist.
        """
        write_files(self.files(folder), force=force)

    @as_part
    def files(self, folder: str | Path) -> dict[Path, str | bytes]:
        """Return what `save` would write, without writing it.

        Parameters
        ----------
        folder
            Where the files would go.

        Returns
        -------
        dict
            The content of each file, by its path.
        """
        from radepi.workflows._analyze._report import report_html  # it loads Matplotlib

        folder = Path(folder)
        files: dict[Path, str | bytes] = {folder / "report.html": report_html(self._findings, self.record)}
        files |= {folder / f"{name}.csv": csv_text(frame) for name, frame in self.tables.items()}
        return files | {folder / f"{name}.json": model_text(fit.model) for name, fit in self.fits.items()}

    def to_display(self) -> pd.DataFrame:
        return summary_table(Marks(self._findings))

    def entries(self) -> dict[str, Any]:
        findings = self._findings
        marks = Marks(findings)
        tables = self.tables
        finding = opening(marks)
        return {
            "finding": finding,
            "statement": [*finding, *details(marks)],
            "footnotes": footnote(marks),
            "low_coverage": tables.get("low_coverage", []),
            "smr_exposed": tables.get("smr_exposed", []),
            "baseline_shape": self.baseline_shape,
            "lack_of_fit": _entries_of(self.lack_of_fit),
            "sex_test": _entries_of(findings.sex_test),
            "by_baseline_shape": findings.shapes.risks,
            "global_fit_bias": tables.get("global_fit_bias", []),
            "comparison": self.to_frame(),
            "lifetime_risk": findings.risks,
            "failures": [failure.note for failure in findings.failures],
        }

    @property
    def footer(self) -> list[str]:
        marks = Marks(self._findings)
        summary_table(marks)  # the footnote is for the table above it too
        return [*opening(marks), *shape_sentence(self._findings.shapes), *footnote(marks)]

    @property
    def title(self) -> str:
        return f"Analysis of {self._findings.provenance.subject}"

    @property
    def notes(self) -> tuple[Note, ...]:
        findings = self._findings
        notes = list(findings.provenance.notes)
        for panel in findings.panels:
            notes += with_code(panel.matrix.notes, "mean-dose")
        notes.append(_SCATTER)
        for name, fit in self.fits.items():
            notes += _warnings_of(name, fit)
        notes += [remark for remark in findings.risk_notes if remark.level == "warning"]
        for table in findings.exposed_smrs.values():
            notes += with_code(table.notes, "cells-unmatched")
        notes += findings.notes
        notes += [failure.note for failure in findings.failures]
        return as_notes(notes)


def _warnings_of(name: str, fit: PowerLawFit | ExcessFit) -> list[Note]:
    """Return those warnings of one fit that the analysis passes on."""
    warnings = without_code(fit.warnings, *_SAID_OTHERWISE)
    if name.endswith("gfm"):  # the report shows no interval for it
        warnings = without_code(warnings, "estimate-outside-interval")
    return [warning.about(name) if warning.code in _OF_ONE_FIT else warning for warning in warnings]


def _entries_of(test: ChiSquare | None) -> dict[str, Any] | None:
    return test.entries() if test else None


def _labelled(result: Result, /, **labels: str) -> pd.DataFrame:
    """Return a result's table with a first column for each label."""
    return pd.DataFrame({**labels, **result.to_frame()})


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _of_all_panels(findings: Findings, field: str) -> pd.DataFrame:
    """Return one table with the results that the panels hold in this field, by group and sex."""
    frames = []
    for panel in findings.panels:
        result = getattr(panel, field)
        if result is not None:
            frames.append(_labelled(result, group=panel.matrix.group, sex=panel.sex_label))
    return _stacked(frames)


def _exposed_smrs(findings: Findings) -> pd.DataFrame:
    return _stacked([_labelled(table, sex=sex or "both") for sex, table in findings.exposed_smrs.items()])
