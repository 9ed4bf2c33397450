"""Several models or families side by side, for one scenario."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from radepi._core import (
    InputError,
    Note,
    Range,
    Result,
    argument,
    as_names,
    as_notes,
    listing,
    quietly,
    recorded,
    warn,
)
from radepi.datasets import Population, Source
from radepi.models import Estimate, is_organ, organ_name
from radepi.risk._display import PER_100000, as_reported, in_unit, mean_first, risks_frame, unit_of_measure
from radepi.risk._lifetime import RiskOptions, lifetime_risk
from radepi.risk._lifetime_result import LifetimeRisk
from radepi.risk._matching._assumptions import BY_SITE, RECORDED, RiskModel
from radepi.risk._matching._sites import as_population
from radepi.risk._projection import issued
from radepi.risk._scenario._doses import Dose
from radepi.risk._scenario._exposure import Exposure
from radepi.risk._uncertainty._intervals import ASKED_MEASURES

TOTAL = "total"
# The open band is a property of the population, which all the models share. `alive_at` is compared apart.
_CONVENTIONS = tuple(name for name in RECORDED if name not in ("open_band", "alive_at"))


class _Row(NamedTuple):
    """A _Row is one measure of one site, under the model with this label."""

    model: str
    site: str
    measure: str
    value: Estimate | None


def _common_name(site: str) -> str:
    """Return one name for a site that families spell differently. Their remainders differ, so those keep theirs."""
    if organ_name(site) == "remainder" or not is_organ(site):
        return site
    return organ_name(site)


def _rows_of(label: str, result: LifetimeRisk) -> Iterator[_Row]:
    """Yield one model's measures: of the total, of all solid cancer if it has that, and of each site."""
    names = ["baseline", "lar", "reid", "elr"]
    names += [name for name in ASKED_MEASURES if getattr(result, name)]
    total = {name: getattr(result, name) for name in names}
    parts: dict[str, Mapping[str, Estimate | None]] = {TOTAL: total}
    if result.has_all_solid:
        parts["solid"] = result.all_solid or total
    if result.sites:
        parts |= result.sites
    else:
        only_site = result.site_assumptions()["site"].iloc[0]
        parts[only_site] = total
    for site, measures in parts.items():
        for name in names:
            yield _Row(label, _common_name(site), name, measures.get(name))


@dataclass(frozen=True, repr=False, eq=False)
class RiskComparison(Result):
    """A RiskComparison is the result of `compare_risks`. Its frame has a row for each model, site and measure.

    Parameters
    ----------
    title
        The scenario.
    results
        Each model's own `LifetimeRisk`, by its label.
    notes
        What was assumed, and where the models differ in what they count.
    """

    title: str
    results: Mapping[str, LifetimeRisk]
    notes: tuple[Note, ...]

    def _rows(self) -> Iterator[_Row]:
        for label, result in self.results.items():
            yield from _rows_of(label, result)

    def to_frame(self) -> pd.DataFrame:
        """Return all the measures, as unrounded probabilities.

        Returns
        -------
        pandas.DataFrame
            A row for each model, site and measure.
        """
        rows = list(self._rows())
        estimates = risks_frame({str(index): row.value for index, row in enumerate(rows)}, "row").drop(columns="row")
        if any(result.reports_mean for result in self.results.values()):
            estimates = mean_first(estimates)
        names = pd.DataFrame([(row.model, row.site, row.measure) for row in rows], columns=["model", "site", "measure"])
        return names.join(estimates)

    def to_display(self) -> pd.DataFrame:
        """Return the table that is printed, with risks per 100,000.

        Returns
        -------
        pandas.DataFrame
            A column for each model. The measures of the total come first, and then the LAR of each site.
        """
        cells: dict[str, dict[str, Estimate]] = {}
        for label, site, name, value in self._rows():
            if value is None or (name != "lar" and site != TOTAL):
                continue
            unit = unit_of_measure(name)
            heading = f"{site}: {name}" if unit == PER_100000 else f"{site}: {name} ({unit})"
            reported = as_reported(value, mean_first=self.results[label].reports_mean)
            cells.setdefault(heading, {})[label] = reported.scaled(in_unit(1, unit))
        # The total comes first, then solid cancer, and then the sites in their own order.
        headings = sorted(cells, key=lambda heading: (not heading.startswith(TOTAL), not heading.startswith("solid")))
        table = pd.DataFrame([cells[heading] for heading in headings], columns=list(self.results))
        return pd.concat([pd.Series(headings, name=PER_100000), table], axis=1)

    def entries(self) -> dict[str, Any]:
        """Return the rows, and each model's own result.

        Returns
        -------
        dict
            The result's own part of `to_dict`.
        """
        return {"rows": self.to_frame(), "results": self.results}

    @property
    def footer(self) -> list[str]:
        """Return the level of the intervals, and each model's endpoint and conventions."""
        levels = {result.lar.level for result in self.results.values() if result.lar.level}
        lines = [f"In brackets: {100 * level:g}% intervals." for level in levels]
        for label, result in self.results.items():
            lines.append(f"{label}: {result.endpoint}; {result.conventions}.")
        for label, result in self.results.items():
            if result.reports_mean and result.lar.level:
                lines.append(f"{label} shows the mean of its draws, as its source does.")
        return lines


@recorded
def compare_risks(
    models: Mapping[str, RiskModel] | Sequence[str],
    population: Population | Source,
    *,
    sex: str,
    dose: Dose | None = None,
    exposure_age: float | Range | None = None,
    exposure: Exposure | None = None,
    **options: Unpack[RiskOptions],
) -> RiskComparison:
    """Return the lifetime risk of one scenario under each of several models.

    Each keeps its own conventions, unless an option sets one.

    Parameters
    ----------
    models
        By their labels, anything that `lifetime_risk` takes; or a list of published names.
    population, sex, dose, exposure_age, exposure
        As for `lifetime_risk`.
    **options
        Any other arguments of `lifetime_risk`, for all the models.

    Returns
    -------
    RiskComparison
        The models' risks side by side, with warnings where they differ in what they count or assume.

    Examples
    --------
    >>> models = ["beir7-incidence", "radrat"]
    >>> both = compare_risks(models, "us-2000-2005", sex="male", dose=0.1, exposure_age=30, sites="colon", draws=0)
    >>> list(both.results)
    ['beir7-incidence', 'radrat']
    """
    models = _labelled(models)
    population = as_population(population)
    results = {}
    for label, model in models.items():
        try:
            with quietly():  # the warnings are issued below, with their models' labels
                results[label] = lifetime_risk(
                    model, population, sex=sex, dose=dose, exposure_age=exposure_age, exposure=exposure, **options
                )
        except InputError as error:
            raise InputError(f"{label}: {error}") from None

    at_several_ages = exposure is not None and (len(set(exposure.ages)) > 1 or any(exposure.years))
    notes = issued(_labelled_notes(results))
    notes += _endpoint_differences(list(results.values()))
    notes += _convention_differences(list(results.values()), at_several_ages=at_several_ages)
    scenario = next(iter(results.values())).scenario
    measures = " or ".join(dict.fromkeys(result.measure for result in results.values()))
    return RiskComparison(f"Lifetime risk ({measures}) by {len(results)} models in {scenario}", results, tuple(notes))


def _labelled(models: Mapping[str, RiskModel] | Sequence[str]) -> Mapping[str, RiskModel]:
    """Return two models or more by their labels. A published name is its own label."""
    if not isinstance(models, Mapping):
        if not all(isinstance(name, str) for name in as_names(models)):
            raise InputError('the models need labels. Give them as in {"our fit": fit, "BEIR VII": "beir7-incidence"}.')
        models = {name: name for name in as_names(models)}
    if len(models) < 2:
        raise InputError("a comparison needs two models or more. Give another.")
    return models


def _labelled_notes(results: Mapping[str, LifetimeRisk]) -> tuple[Note, ...]:
    """Return the notes of all the results. One that they do not all share gets its model's label."""
    common = set.intersection(*(set(result.notes) for result in results.values()))
    notes = []
    for label, result in results.items():
        for remark in result.notes:
            notes.append(remark if remark in common else remark.about(label))
    return as_notes(notes)


def _endpoint_differences(results: Sequence[LifetimeRisk]) -> Iterator[Note]:
    """Warn if the models' totals do not count the same thing."""
    if len({result.measure for result in results}) > 1:
        yield warn("endpoint-differs", "Some of the models are of mortality and some of incidence.")
    sets_of_sites = {frozenset(result.site_assumptions()["site"].map(_common_name)) for result in results}
    if len(sets_of_sites) > 1:
        text = "The totals are over different sites, so compare the rows of single sites or of solid cancer."
        yield warn("endpoint-differs", text)


def _convention_differences(results: Sequence[LifetimeRisk], *, at_several_ages: bool) -> Iterator[Note]:
    """Warn if the models have different conventions, and name the options that would make them the same."""
    compared = list(_CONVENTIONS)
    if at_several_ages:  # at one age, it makes no difference at which dose someone is alive
        compared.append("alive_at")
    differing = [name for name in compared if len({result.assumptions[name] for result in results}) > 1]
    differing += _differing_by_site(results)
    if differing:
        options = listing(argument(name) for name in differing)
        remedy = f"To compare the models alone, give {options}."
        yield warn("conventions-differ", "Each model has its own conventions.", remedy)


def _differing_by_site(results: Sequence[LifetimeRisk]) -> list[str]:
    """Return the options that go by site, and on which two models disagree at some site."""
    values = pd.concat(result.site_assumptions() for result in results)
    sites = values["site"].map(_common_name)
    if (sites == "solid").any():  # a model of all solid cancer meets every solid site
        sites = sites.where(sites == "leukaemia", "solid")
    # NaN is not counted. So no plateau must count as an endless one, and a model that is no mix has no weight.
    plateaus = values["plateau"].astype(float).fillna(np.inf)
    is_mix = values["err_weight"].between(0, 1, inclusive="neither")
    values = values.assign(plateau=plateaus, err_weight=values["err_weight"].where(is_mix))
    by_site = values.groupby(sites.to_numpy())
    return [name for name in BY_SITE if by_site[name].nunique().max() > 1]
