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
from radepi.workflows._analyze._findings import Findings, Panel
from radepi.workflows._analyze._opening import opening
from radepi.workflows._analyze._statement import details, shape_sentence, summary_table
from radepi.workflows._analyze._wording import footnote

_OF_ONE_FIT = (
    "estimate-outside-interval",
    "negative-level",
    "replicates-failed",
    "on-the-edge",
    "several-maxima",
    "confidence-gap",
    "sexes-differ",
)
_SAID_OTHERWISE = ("bias-left-out", "baseline-misfit", "rough-limits")
_SCATTER = note("legend", "The CSV files also hold the global fit's scatter, which is no confidence interval.")


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """The outcome of `analyze`. `to_frame` is the comparison of all fits; `save` writes everything."""

    _findings: Findings

    @property
    @as_part
    def fits(self) -> Mapping[str, PowerLawFit | ExcessFit]:
        """Every fit, by a name such as ``baseline-male-poisson`` or ``err``."""
        panels = self._findings.panels
        by_name = {
            f"{p.matrix.group}-{p.matrix.sex or 'both'}-{method}": fit for p in panels for method, fit in p.fits.items()
        }
        joint = {"radiogenic-both-sexes": self._findings.joint} if self._findings.joint else {}
        return {**by_name, **joint, **self._findings.excess}

    @property
    def baseline_shape(self) -> str:
        """That under the Poisson and EAR fits of the excess."""
        return self._findings.shapes.chosen

    @property
    @as_part
    def lack_of_fit(self) -> ChiSquare | None:
        """The test of a power-law baseline against a quadratic one; None without an excess."""
        return self._findings.shapes.lack_of_fit

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """Every table, by the name of its file."""
        found, panels = self._findings, self._findings.panels

        def stacked(parts: list[tuple[Panel, Result | None]]) -> pd.DataFrame:
            frames = [(panel.matrix, part.to_frame()) for panel, part in parts if part is not None]
            labelled = [pd.DataFrame({"group": m.group, "sex": m.sex or "both", **frame}) for m, frame in frames]
            return pd.concat(labelled, ignore_index=True) if labelled else pd.DataFrame()

        tables = {
            name: stacked([(p, getattr(p, name)) for p in panels])
            for name in ("comparison", "sweep", "cross_validation")
        }
        tables["global_fit_bias"] = stacked([(panel, panel.bias) for panel in panels])
        tables["baseline_shape"] = found.shapes.risks
        tables["cells"] = stacked([(panel, panel.matrix) for panel in panels])
        tables["parameters"] = pd.concat(
            [pd.DataFrame({"fit": name, **fit.to_frame()}) for name, fit in self.fits.items()], ignore_index=True
        )
        tables["lifetime_risk"] = found.risks
        tables["smr"] = found.smr.to_frame() if found.smr else pd.DataFrame()
        tables["smr_exposed"] = _exposed_smrs(found)
        tables["low_coverage"] = pd.DataFrame(all_shortfalls(found)).rename(columns={"coverage": "coverage_percent"})
        marks = {"synthetic": 1} if found.provenance.synthetic else {}
        return {name: frame.assign(**marks) for name, frame in tables.items() if not frame.empty}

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
        """The content of each file that `save` would write, by its path.

        Parameters
        ----------
        folder
            Where the files would go.
        """
        from radepi.workflows._analyze._report import report_html

        folder = Path(folder)
        files: dict[Path, str | bytes] = {folder / "report.html": report_html(self._findings, self.record)}
        files |= {folder / f"{name}.csv": csv_text(frame) for name, frame in self.tables.items()}
        return files | {folder / f"{name}.json": model_text(fit.model) for name, fit in self.fits.items()}

    def to_display(self) -> pd.DataFrame:
        return summary_table(Marks(self._findings))

    def entries(self) -> dict[str, Any]:
        marks, tables = Marks(self._findings), self.tables
        finding = opening(marks)
        return {
            "finding": finding,
            "statement": [*finding, *details(marks)],
            "footnotes": footnote(marks),
            "low_coverage": tables.get("low_coverage", []),
            "smr_exposed": tables.get("smr_exposed", []),
            "baseline_shape": self.baseline_shape,
            "lack_of_fit": self.lack_of_fit and self.lack_of_fit.entries(),
            "sex_test": test.entries() if (test := self._findings.joint and self._findings.joint.sex_test) else None,
            "by_baseline_shape": self._findings.shapes.risks,
            "global_fit_bias": tables.get("global_fit_bias", []),
            "comparison": self.to_frame(),
            "lifetime_risk": self._findings.risks,
            "failures": [failure.note for failure in self._findings.failures],
        }

    @property
    def footer(self) -> list[str]:
        marks = Marks(self._findings)
        summary_table(marks)  # the footnote is for the table above it too
        return [*opening(marks), *shape_sentence(self._findings.shapes), *footnote(marks)]

    @property
    def title(self) -> str:
        found = self._findings
        return f"Analysis of {found.provenance.subject}"

    @property
    def notes(self) -> tuple[Note, ...]:
        found = self._findings
        warnings = [
            each.about(name) if each.code in _OF_ONE_FIT else each
            for name, fit in self.fits.items()
            for each in without_code(fit.warnings, *_SAID_OTHERWISE)
            if each.code != "estimate-outside-interval" or not name.endswith("gfm")
        ]
        warnings += [each for each in found.risk_notes if each.level == "warning"]
        warnings += [
            each for table in found.exposed_smrs.values() for each in with_code(table.notes, "cells-unmatched")
        ]
        failures = [failure.note for failure in found.failures]
        doses = [each for panel in found.panels for each in with_code(panel.matrix.notes, "mean-dose")]
        return as_notes((*found.provenance.notes, *doses, _SCATTER, *warnings, *found.notes, *failures))


def _exposed_smrs(findings: Findings) -> pd.DataFrame:
    frames = [pd.DataFrame({"sex": sex or "both", **table.to_frame()}) for sex, table in findings.exposed_smrs.items()]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
