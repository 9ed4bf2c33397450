"""A lifetime risk, or a comparison of several, as one self-contained page."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import pandas as pd

from radepi._core import Result, as_notes, printable, show
from radepi.models import DrawnEstimate, Estimate, limits_text
from radepi.report._page import Section, render
from radepi.report._risk_figures import plot_survival
from radepi.report._site_figures import plot_comparison, plot_sites, plot_sources
from radepi.risk import PER_100000, RISK_FACTOR, LifetimeRisk, RiskComparison


def _amount(number: float, unit: str) -> str:
    space = "" if unit == "%" else " "
    return f"{show(number)}{space}{unit}"


def _in_words(value: Estimate, unit: str = PER_100000, factor: float = RISK_FACTOR, *, mean_first: bool = False) -> str:
    """Return a risk in its unit, with its interval and the mean of its draws if it has them."""
    shown = value.scaled(factor)
    mean = shown.mean if isinstance(shown, DrawnEstimate) else None
    interval = ""
    if shown.level is not None:
        interval = f"{100 * shown.level:g}% interval {limits_text(shown, between=' to ')}"

    if mean is not None and mean_first:
        brackets = f" ({interval})" if interval else ""
        central = f"{show(shown.estimate)} at the central values"
        return f"{_amount(mean, unit)}{brackets} as the mean of the draws, and {central}"
    if not interval:
        return _amount(shown.estimate, unit)
    if mean is not None:
        interval += f"; mean {show(mean)}"
    return f"{_amount(shown.estimate, unit)} ({interval})"


def _lead(result: LifetimeRisk) -> Section:
    """Return the opening of the page: the main risks in sentences, and the figure of the sites."""
    section = Section("")
    assumptions = result.assumptions
    has_several_sites = len(result.sites) > 1
    in_words = partial(_in_words, mean_first=result.reports_mean)

    sentence = f"The lifetime attributable risk ({result.endpoint}) is {in_words(result.lar)}"
    if result.baseline:
        sentence += f", on top of a baseline of {_in_words(result.baseline)}"
    section.text(f"{sentence}.", "lead")
    if result.future_lar:
        section.text(f"From age {assumptions['present_age']:g} on, it is {in_words(result.future_lar)}.", "lead")
    if result.assigned_share:
        share = in_words(result.assigned_share, "%", 100)
        case = "a case at any of these sites" if has_several_sites else "a case"
        section.text(f"The assigned share of {case} at age {assumptions['diagnosis_age']:g} is {share}.", "lead")
    section.text(result.title, "small")
    if has_several_sites:
        section.figure("The lifetime attributable risk of each site.", plot_sites(result))
    return section


def _measures(result: Result, caption: str) -> Section:
    section = Section("Results")
    section.table(caption, result.to_display())
    section.items(result.footer)
    return section


def _uncertainty(result: LifetimeRisk) -> Section:
    """Return the section on the sources of uncertainty, which is empty unless there are several to compare."""
    section = Section("Uncertainty")
    if result.lar.level is None:
        return section
    sources = result.sources()
    if len(sources.to_frame()) > 2:  # one row is of all the sources together
        section.figure("The interval of the LAR with each source alone.", plot_sources(sources))
        section.table(sources.title, sources.to_display())
        section.items(sources.notes)
    return section


def _assumptions(results: dict[str, LifetimeRisk]) -> Section:
    """Return the section with the options of all the results side by side, and then those of each result's sites."""
    section = Section("Assumptions")
    shared = pd.DataFrame({label: result.assumptions for label, result in results.items()})
    section.table("For all sites", shared.reset_index(names="option"))
    for label, result in results.items():
        caption = "For each site"
        if len(results) > 1:
            caption += f", under {label}"
        table = result.site_assumptions().rename(columns={"dose": f"dose ({result.dose_unit})"})
        section.table(caption, table.dropna(axis=1, how="all"))
    return section


def _risk_sections(result: LifetimeRisk) -> list[Section]:
    lead = _lead(result)
    measures = _measures(result, "Each measure")
    uncertainty = _uncertainty(result)
    assumptions = _assumptions({"value": result})
    if result.has_curves:
        measures.figure("Survival without and with the exposure.", plot_survival(result))
    return [lead, measures, uncertainty, assumptions]


def _comparison_sections(comparison: RiskComparison) -> list[Section]:
    measures = _measures(comparison, "By model")
    assumptions = _assumptions(dict(comparison.results))
    lead = Section("")
    lead.figure("The lifetime attributable risk under each model.", plot_comparison(comparison))
    return [lead, measures, assumptions]


def risk_page(result: LifetimeRisk | RiskComparison, notes: Sequence[str] = ()) -> str:
    """Return a page with the results, their figures, the sources of uncertainty, the assumptions and the notes.

    Parameters
    ----------
    result
        What `lifetime_risk` or `compare_risks` returned.
    notes
        Others to add, such as those on reading the doses.

    Returns
    -------
    str
        The HTML of the page, which needs no other file.
    """
    if isinstance(result, LifetimeRisk):
        sections = _risk_sections(result)
        title = f"Lifetime risk in {result.scenario}"
    else:
        sections = _comparison_sections(result)
        title = result.title
    all_notes = as_notes([*notes, *result.notes])
    remarks = Section("Notes")
    remarks.items([note for note in all_notes if note.level == "note"])
    banners = [printable(note) for note in all_notes if note.level == "warning" or note.code == "synthetic"]
    return render(title, banners, [*sections, remarks], result.record, "")
