"""A lifetime risk, or a comparison of several, as one self-contained page."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from radepi._core import Result, as_notes, printable, show
from radepi.models import DrawnEstimate, Estimate, limits_text
from radepi.report._page import Section, render
from radepi.report._risk_figures import plot_survival
from radepi.report._site_figures import plot_comparison, plot_sites, plot_sources
from radepi.risk import PER_100000, RISK_FACTOR, LifetimeRisk, RiskComparison


def _in_words(value: Estimate, unit: str = PER_100000, factor: float = RISK_FACTOR, *, mean_first: bool = False) -> str:
    shown = value.scaled(factor)
    if mean_first and isinstance(shown, DrawnEstimate) and shown.mean is not None:
        as_mean = _in_words(replace(shown, estimate=shown.mean, mean=None), unit, 1)
        return f"{as_mean} as the mean of the draws, and {show(shown.estimate)} at the central values"
    text = f"{show(shown.estimate)}{'' if unit == '%' else ' '}{unit}"
    mean = f"; mean {show(shown.mean)}" if isinstance(shown, DrawnEstimate) and shown.mean is not None else ""
    return (
        text
        if shown.level is None
        else f"{text} ({100 * shown.level:g}% interval {limits_text(shown, between=' to ')}{mean})"
    )


def _lead(result: LifetimeRisk) -> Section:
    section, rules = Section(""), result.assumptions
    in_words = partial(_in_words, mean_first=result.reports_mean)
    beside = f", on top of a baseline of {_in_words(result.baseline)}" if result.baseline else ""
    section.text(f"The lifetime attributable risk ({result.endpoint}) is {in_words(result.lar)}{beside}.", "lead")
    if result.future_lar:
        section.text(f"From age {rules['present_age']:g} on, it is {in_words(result.future_lar)}.", "lead")
    if result.assigned_share:
        share = in_words(result.assigned_share, "%", 100)
        where = " at any of these sites" if len(result.sites) > 1 else ""
        section.text(f"The assigned share of a case{where} at age {rules['diagnosis_age']:g} is {share}.", "lead")
    section.text(result.title, "small")
    if len(result.sites) > 1:
        section.figure("The lifetime attributable risk of each site.", plot_sites(result))
    return section


def _measures(result: Result, caption: str) -> Section:
    section = Section("Results")
    section.table(caption, result.to_display())
    section.items(result.footer)
    return section


def _uncertainty(result: LifetimeRisk) -> Section:
    section = Section("Uncertainty")
    if result.lar.level is not None and len((sources := result.sources()).to_frame()) > 2:
        section.figure("The interval of the LAR with each source alone.", plot_sources(sources))
        section.table(sources.title, sources.to_display())
        section.items(sources.notes)
    return section


def _assumptions(results: dict[str, LifetimeRisk]) -> Section:
    section = Section("Assumptions")
    shared = pd.DataFrame({label: result.assumptions for label, result in results.items()})
    section.table("For all sites", shared.reset_index(names="option"))
    for label, result in results.items():
        table = result.site_assumptions().rename(columns={"dose": f"dose ({result.dose_unit})"})
        section.table(f"For each site{f', under {label}' if len(results) > 1 else ''}", table.dropna(axis=1, how="all"))
    return section


def risk_page(result: LifetimeRisk | RiskComparison, notes: Sequence[str] = ()) -> str:
    """The HTML of a page with the results, their figures, the sources of uncertainty, the assumptions and the notes.

    Parameters
    ----------
    result
        What `lifetime_risk` or `compare_risks` returned.
    notes
        Others to add, such as those on reading the doses.
    """
    if isinstance(result, LifetimeRisk):
        sections = [
            _lead(result),
            _measures(result, "Each measure"),
            _uncertainty(result),
            _assumptions({"value": result}),
        ]
        if result.has_curves:
            sections[1].figure("Survival without and with the exposure.", plot_survival(result))
        title = f"Lifetime risk in {result.scenario}"
    else:
        sections, title = [Section(""), _measures(result, "By model"), _assumptions(dict(result.results))], result.title
        sections[0].figure("The lifetime attributable risk under each model.", plot_comparison(result))
    every, remarks = as_notes([*notes, *result.notes]), Section("Notes")
    remarks.items([each for each in every if each.level == "note"])
    banners = [printable(each) for each in every if each.level == "warning" or each.code == "synthetic"]
    return render(title, banners, [*sections, remarks], result.record, "")
