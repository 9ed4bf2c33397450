"""Several models or families side by side, for one scenario."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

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
    issue,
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
from radepi.risk._scenario._doses import Dose
from radepi.risk._scenario._exposure import Exposure
from radepi.risk._uncertainty._intervals import ASKED_MEASURES

TOTAL = "total"
_CONVENTIONS = tuple(name for name in RECORDED if name not in ("open_band", "alive_at"))


def _name(site: str) -> str:
    """Families spell their sites differently, and their remainders are not the same thing."""
    return site if organ_name(site) == "remainder" or not is_organ(site) else organ_name(site)


@dataclass(frozen=True, repr=False, eq=False)
class RiskComparison(Result):
    """What `compare_risks` returns. Its frame has a row for each model, site and measure.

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

    def _estimates(self) -> Iterator[tuple[str, str, str, Estimate | None]]:
        for label, result in self.results.items():
            names = ["baseline", "lar", "reid", "elr", *(name for name in ASKED_MEASURES if getattr(result, name))]
            total = {name: getattr(result, name) for name in names}
            own = result.sites or {result.site_assumptions()["site"].iloc[0]: total}
            parts = {TOTAL: total, **({"solid": result.all_solid or total} if result.has_all_solid else {})}
            for site, measures in {**parts, **own}.items():
                yield from ((label, _name(site), name, measures.get(name)) for name in names)

    def to_frame(self) -> pd.DataFrame:
        rows = list(self._estimates())
        frame = risks_frame({str(index): row[3] for index, row in enumerate(rows)}, "row").drop(columns="row")
        frame = mean_first(frame) if any(result.reports_mean for result in self.results.values()) else frame
        return pd.DataFrame([row[:3] for row in rows], columns=["model", "site", "measure"]).join(frame)

    def to_display(self) -> pd.DataFrame:
        """A column for each model: the LAR of each site, after the other measures of the total."""
        cells: dict[str, dict[str, Estimate]] = {}
        for label, site, name, value in self._estimates():
            if value and (name == "lar" or site == TOTAL):
                unit = unit_of_measure(name)
                row = f"{site}: {name}" + ("" if unit == PER_100000 else f" ({unit})")
                value = as_reported(value, mean_first=self.results[label].reports_mean)
                cells.setdefault(row, {})[label] = value.scaled(in_unit(1, unit))
        rows = sorted(cells, key=lambda row: (not row.startswith(TOTAL), not row.startswith("solid")))
        table = pd.DataFrame([cells[row] for row in rows], columns=list(self.results))
        return pd.concat([pd.Series(rows, name=PER_100000), table], axis=1)

    def entries(self) -> dict[str, Any]:
        return {"rows": self.to_frame(), "results": self.results}

    @property
    def footer(self) -> list[str]:
        levels = {result.lar.level for result in self.results.values() if result.lar.level}
        own = [f"{label}: {result.endpoint}; {result.conventions}." for label, result in self.results.items()]
        means = [label for label, result in self.results.items() if result.reports_mean and result.lar.level]
        own += [f"{label} shows the mean of its draws, as its source does." for label in means]
        return [*(f"In brackets: {100 * level:g}% intervals." for level in levels), *own]


def _differences(results: Mapping[str, LifetimeRisk], *, at_several_ages: bool) -> Iterator[Note]:
    def sites(result: LifetimeRisk) -> frozenset[str]:
        return frozenset(map(_name, result.site_assumptions()["site"]))

    if len({result.measure for result in results.values()}) > 1:
        yield warn("endpoint-differs", "Some of the models are of mortality and some of incidence.")
    if len(set(map(sites, results.values()))) > 1:
        yield warn(
            "endpoint-differs",
            "The totals are over different sites, so compare the rows of single sites or of solid cancer.",
        )
    shared = (*_CONVENTIONS, *(["alive_at"] if at_several_ages else []))
    differing = [name for name in shared if len({result.assumptions[name] for result in results.values()}) > 1]
    rules = pd.concat(result.site_assumptions() for result in results.values())
    # Site by site; but a model of all solid cancer meets every solid site.
    groups = rules["site"].map(_name)
    groups = groups.where(groups == "leukaemia", "solid") if (groups == "solid").any() else groups
    mixed = rules["err_weight"].where(rules["err_weight"].between(0, 1, inclusive="neither"))
    counts = rules.assign(plateau=rules["plateau"].astype(float).fillna(np.inf), err_weight=mixed).groupby(
        groups.to_numpy()
    )
    differing += [name for name in BY_SITE if counts[name].nunique().max() > 1]
    if differing:
        flags = listing(map(argument, differing))
        yield warn(
            "conventions-differ", "Each model has its own conventions.", f"To compare the models alone, give {flags}."
        )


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
    """The lifetime risk of one scenario under each model. Each keeps its own conventions, unless an option sets one.

    Parameters
    ----------
    models
        By their labels, anything that `lifetime_risk` takes; or a list of published names.
    population, sex, dose, exposure_age, exposure
        As for `lifetime_risk`.
    **options
        Any other arguments of `lifetime_risk`, for all the models.

    Examples
    --------
    >>> models = ["beir7-incidence", "radrat"]
    >>> both = compare_risks(models, "us-2000-2005", sex="male", dose=0.1, exposure_age=30, sites="colon", draws=0)
    >>> list(both.results)
    ['beir7-incidence', 'radrat']
    """
    if not isinstance(models, Mapping):
        if not all(isinstance(name, str) for name in as_names(models)):
            raise InputError('the models need labels. Give them as in {"our fit": fit, "BEIR VII": "beir7-incidence"}.')
        models = {name: name for name in as_names(models)}
    if len(models) < 2:
        raise InputError("a comparison needs two models or more. Give another.")
    population, results = as_population(population), {}
    for label, model in models.items():
        try:
            with quietly():
                results[label] = lifetime_risk(
                    model, population, sex=sex, dose=dose, exposure_age=exposure_age, exposure=exposure, **options
                )
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    common = set.intersection(*(set(result.notes) for result in results.values()))
    own = as_notes(
        each if each in common else each.about(label) for label, result in results.items() for each in result.notes
    )
    several = exposure is not None and (len(set(exposure.ages)) > 1 or any(exposure.years))
    notes = [
        *(issue(each) if each.level == "warning" else each for each in own),
        *_differences(results, at_several_ages=several),
    ]
    scenario = next(iter(results.values())).scenario
    measures = " or ".join(dict.fromkeys(result.measure for result in results.values()))
    return RiskComparison(f"Lifetime risk ({measures}) by {len(results)} models in {scenario}", results, tuple(notes))
