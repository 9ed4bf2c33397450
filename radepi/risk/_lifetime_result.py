"""The result of a lifetime-risk calculation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Result, Table, argument, listing, recorded, with_code
from radepi.datasets import POPULATIONS
from radepi.models import Estimate
from radepi.risk._display import PER_100000, in_unit, mean_first, risks_display, risks_frame, unit_of_measure
from radepi.risk._integration._calculation import LIFETIME, Calculation
from radepi.risk._integration._dose_sum import POINT
from radepi.risk._integration._integrator import Measures
from radepi.risk._matching._assumptions import BY_SITE, RECORDED
from radepi.risk._matching._match import described, models_in_words
from radepi.risk._matching._rates import PopulationRates
from radepi.risk._matching._sites import endpoint_of, models_of, selected
from radepi.risk._projection import Projection
from radepi.risk._scenario._doses import Doses
from radepi.risk._sources import uncertainty_sources
from radepi.risk._uncertainty._intervals import ASKED_MEASURES, NOT_FIRST_ORDER

_LEGEND = "baseline, lar, reid and elr are chances of death from the cause; years_lost is for each induced case."
_OF_INCIDENCE = {"reid": "reic", "lle": "cancer_free_years_lost", "years_lost": "cancer_free_years_per_case"}
_INCIDENCE_LEGEND = "baseline, lar, reic and elr are chances of a case. The years are free of cancer, not of life."
_ASKED_AGE_WORDS = {
    "present_age": "The future is from age",
    "diagnosis_age": "The diagnosis is at age",
    "rads_age": "rads is to age",
}
_MOST_PARTS_IN_FULL = 3  # a printed table with all the measures of more sites would be too long to read
_END_OF_CURVES = 120  # years of age


@dataclass(frozen=True, repr=False, eq=False)
class LifetimeRisk(Result):
    """A LifetimeRisk is the result of `lifetime_risk`.

    With several sites the measures are totals. An estimate from draws has a ``mean``.

    Parameters
    ----------
    baseline
        The lifetime probability of the cause without the exposure.
    lar, reid, elr
        Lifetime attributable risk, risk of exposure-induced death (for incidence, the REIC) and excess lifetime risk.
    lle, years_lost
        The loss of life expectancy, and that for each induced case, in years. For incidence, in cancer-free years.
    unavailable
        For each measure that is None, the reason.
    sites
        Each cause's own measures, if there are several or the models are a family.
    notes
        What was assumed.
    dose_unit
        That of the doses: Gy, unless the model has another.
    future_baseline, future_lar
        The baseline and the LAR that are still to come, if a present age was given.
    assigned_share
        ERR / (1 + ERR) at the age of diagnosis, if one was given.
    rads
        The radiation-attributed decrease of survival, if an age was given for it.
    all_solid
        The measures of its solid sites together, if there are several and others too; see `has_all_solid`.
    """

    baseline: Estimate | None
    lar: Estimate
    reid: Estimate | None
    elr: Estimate | None
    lle: Estimate | None
    years_lost: Estimate | None
    unavailable: Mapping[str, str]
    sites: Mapping[str, Mapping[str, Estimate | None]]
    notes: tuple[Note, ...]
    _population: str
    _scenario: str
    _projection: Projection
    dose_unit: str = "Gy"
    future_baseline: Estimate | None = None
    future_lar: Estimate | None = None
    assigned_share: Estimate | None = None
    rads: Estimate | None = None
    all_solid: Mapping[str, Estimate | None] = field(default_factory=dict)

    @recorded
    def sources(self, site: str | None = None, *, future: bool = False) -> Table:
        """Return the LAR's interval with each source of uncertainty alone, and that source's share of the variance.

        Parameters
        ----------
        site
            One site, or a group such as ``solid``. Default: the total.
        future
            For the `future_lar` instead.

        Returns
        -------
        Table
            A row for each source, and a last one for all of them together.
        """
        if future and self.future_lar is None:
            raise InputError(f"there is no future risk. Give {argument('present_age', of='lifetime_risk')}.")
        all_sites = self._projection.sites
        chosen = selected(all_sites, [site]) if site else all_sites
        labels = [part.label for part in chosen]
        indices = [index for index, part in enumerate(all_sites) if part.label in labels]
        risk_name = "future LAR" if future else "LAR"
        title = f"Sources of uncertainty in the {risk_name} ({site or self.endpoint})"
        if with_code(self.notes, "synthetic"):
            title += " by a model from SYNTHETIC data"
        return uncertainty_sources(self._projection, indices, "present_age" if future else LIFETIME, title)

    @property
    def assumptions(self) -> dict[str, float | str | None]:
        """Return the conventions that all the sites share, under the names of the options."""
        rules = self._projection.setting.assumptions
        values = {name: getattr(rules, name) for name in RECORDED}
        if self.measure != "incidence":
            values["survival"] = "ordinary"  # the option applies to incidence alone
        for name, ages in self._projection.doses.asked.items():
            values[name] = float(ages[0])
        return values

    def site_assumptions(self) -> pd.DataFrame:
        """Return each site's total dose, latency, DDREF and transfer weight, as the estimate has them.

        Returns
        -------
        pandas.DataFrame
            A row for each site, with a column for each option that can differ by site.
        """
        rows = []
        for site in self._projection.sites:
            dose = self._projection.doses.to(site.organs).doses[:, 0].sum()
            values = {name: site.value_of(name) for name in BY_SITE}
            scales = {model.scale for model in site.models()}
            if site.err_weight is None and len(scales) == 1:
                values["err_weight"] = float("err" in scales)  # without a transfer, one scale has all the weight
            rows.append((site.label, site.name, dose, *values.values()))
        return pd.DataFrame(rows, columns=["site", "model", "dose", *BY_SITE])

    @property
    def has_all_solid(self) -> bool:
        """Return whether its sites make up all solid cancer: a family's remainder, and each site that it leaves out."""
        sites = self._projection.sites
        family = next((site.family for site in sites if site.apart and site.family), None)
        if family is None:
            return False
        sexes = {stratum.setting.sex for stratum in self._projection.strata}
        needed = {name for name, by_sex in family.sites.items() if sexes & set(by_sex)} - {"leukaemia"}
        return needed <= {site.label for site in sites}

    @property
    def has_curves(self) -> bool:
        """Return whether there is one survival with the exposure, for `curves` to give."""
        return self._projection.doses.count == 1 and self.reid is not None

    def curves(self) -> pd.DataFrame:
        """Return survival and the rates by year of age.

        Returns
        -------
        pandas.DataFrame
            For each population, sex and year of age: the survival to its start, without and with the exposure, and
            the mean baseline and excess rates during it.
        """
        if self._projection.doses.count > 1:
            raise InputError("curves are for one age at exposure. Give a single age, not a range.")
        if self.reid is None:
            raise InputError(f"there are no curves: {self.unavailable['reid']}")
        frames = [_curves_of(stratum.setting, self._projection.doses) for stratum in self._projection.strata]
        return pd.concat(frames, ignore_index=True)

    def _measures(self) -> dict[str, Estimate | None]:
        """Return the measures of the total: those that every risk has, and those that were asked for."""
        asked = [name for name in ASKED_MEASURES if getattr(self, name) or name in self.unavailable]
        return {name: getattr(self, name) for name in (*Measures._fields, "years_lost", *asked)}

    def _parts(self) -> dict[str, Mapping[str, Estimate | None]]:
        """Return the measures that are printed under the total: each site's, and those of solid cancer."""
        if len(self.sites) <= 1:
            return {}
        parts = dict(self.sites)
        if self.all_solid:
            name = "all solid" if self.has_all_solid else "these solid sites"
            parts[name] = self.all_solid
        return parts

    def to_frame(self) -> pd.DataFrame:
        """Return the measures, as unrounded probabilities and years.

        Returns
        -------
        pandas.DataFrame
            A row for each measure of the total, and then for each measure of each site.
        """
        estimates = self._measures()
        for site, measures in self.sites.items():
            for name, value in measures.items():
                estimates[f"{site}: {name}"] = value
        frame = risks_frame(estimates, "measure")
        if not self._projection.sites[0].family:
            # Only a family's frame has this column, and programs count on the columns of the others.
            frame = frame.drop(columns="mean")
        return mean_first(frame) if self.reports_mean else frame

    def to_display(self) -> pd.DataFrame:
        """Return the table that is printed, with risks per 100,000.

        Returns
        -------
        pandas.DataFrame
            With many sites, each shows only its LAR and what was asked for, beside its baseline.
        """
        parts = self._parts()
        is_brief = len(parts) > _MOST_PARTS_IN_FULL
        estimates = {}
        units = {}
        baselines = {}
        for site, measures in {"": self._measures(), **parts}.items():
            for name, value in measures.items():
                if not self._is_shown(name, value, of_site=bool(site), is_brief=is_brief):
                    continue
                label = f"{site}: {self._label(name)}" if site else self._label(name)
                estimates[label] = value
                units[label] = unit_of_measure(name)
                baselines[label] = _baseline_beside(name, measures)
        frame = risks_display(estimates, "measure", units)
        if is_brief:
            frame.insert(len(frame.columns) - 2, "baseline", pd.Series(list(baselines.values()), dtype=float))
        return mean_first(frame) if self.reports_mean else frame

    def _is_shown(self, name: str, value: Estimate | None, *, of_site: bool, is_brief: bool) -> bool:
        """Return whether a measure, of a site or of the total, gets a row in the printed table."""
        is_minor = name.endswith("baseline") or name in NOT_FIRST_ORDER
        if of_site and is_brief and is_minor:
            return False
        # Where the assumptions withhold the REID, the footer says why, and empty rows would add nothing.
        if value is None and self.reid is None:
            return not of_site and name not in NOT_FIRST_ORDER
        return True

    @property
    def reports_mean(self) -> bool:
        """Return whether the models' source reports the mean of the draws, as RadRAT does. Tables show that first."""
        family = self._projection.sites[0].family
        return bool(family and family.reports_mean)

    def _selection(self) -> Sequence[str]:
        """Return the conditions by which the models' data were selected, each once."""
        models = models_of(self._projection.sites)
        return list(dict.fromkeys(condition for model in models for condition in model.provenance.selection))

    def _label(self, measure: str) -> str:
        """Return the name under which a measure is shown. Some have another for incidence."""
        return _OF_INCIDENCE.get(measure, measure) if self.measure == "incidence" else measure

    @property
    def measure(self) -> str:
        """Return ``mortality`` or ``incidence``."""
        return self._projection.sites[0].measure or "mortality"

    @property
    def endpoint(self) -> str:
        """Return what the risks are of, in words."""
        return endpoint_of(self._projection.sites)

    def entries(self) -> dict[str, Any]:
        """Return the measures, the sites and the assumptions.

        Returns
        -------
        dict
            The result's own part of `to_dict`. For incidence, a measure stands under both of its names.
        """
        measures = self._measures()
        return {
            **measures,
            **{self._label(name): value for name, value in measures.items()},
            **{name: getattr(self, name) for name in ASKED_MEASURES},
            "endpoint": self.endpoint,
            "unavailable": self.unavailable,
            "sites": self.sites,
            "all_solid": self.all_solid or None,
            "assumptions": self.assumptions,
            "site_assumptions": self.site_assumptions(),
        }

    @property
    def title(self) -> str:
        """Return the endpoint, the models, the scenario and the assumptions, in words."""
        models = models_in_words(self._projection.sites)
        return f"Lifetime risk ({self.endpoint}) by {models} in {self.scenario}; {self.conventions}"

    @property
    def scenario(self) -> str:
        """Return the population, the sex and the exposure, in words."""
        return f"{self._population}, {self._scenario}"

    @property
    def caption(self) -> str:
        """Return the endpoint and the scenario, for a figure: without the names of any files."""
        population = f"{self._population}, " if self._population in POPULATIONS else ""
        return f"Lifetime risk ({self.endpoint}), {population}{self._scenario}"

    @property
    def conventions(self) -> str:
        """Return the assumptions, in words."""
        return described(self._projection.sites, self._projection.setting.assumptions)

    @property
    def footer(self) -> list[str]:
        """Return the legend, the ages that were asked about, and why any measures are missing."""
        lines = [_INCIDENCE_LEGEND if self.measure == "incidence" else _LEGEND]
        for view, ages in self._projection.doses.asked.items():
            lines.append(f"{_ASKED_AGE_WORDS[view]} {ages[0]:g}.")
        labels_by_reason: dict[str, list[str]] = {}
        for name, reason in self.unavailable.items():
            labels_by_reason.setdefault(reason, []).append(self._label(name))
        for reason, labels in labels_by_reason.items():
            lines.append(f"No {listing(labels)}: {reason}")
        return lines


def _baseline_beside(name: str, measures: Mapping[str, Estimate | None]) -> float | None:
    """Return the baseline, per 100,000, that belongs to an LAR or a future LAR. Other measures have none."""
    if not name.endswith("lar"):
        return None
    baseline = measures.get(name.replace("lar", "baseline"))
    return None if baseline is None else float(in_unit(baseline.estimate, PER_100000))


def _curves_of(setting: PopulationRates, doses: Doses) -> pd.DataFrame:
    """Return the curves of one sex in one population."""
    # The grid is cut at every birthday, so that each of its pieces lies within one year of age.
    calculation = Calculation(setting, doses, range(_END_OF_CURVES + 1))
    grid = calculation.grid
    years_at_nodes = grid.lengths * grid.rule.weights[:, None]

    def integrals(rates: Sequence[Array | None]) -> Any:
        """Return the integral over each piece of the sum of the rates, or NaN if one of them is unknown."""
        return np.sum([(np.nan if rate is None else rate) * years_at_nodes for rate in rates], axis=(0, 2, 3))

    by_piece = {
        "hazard": integrals([grid.hazards]),
        "excess_rate": integrals(calculation.excesses(POINT)[0]),
        "baseline_rate": integrals(calculation.causes),
        "length": grid.lengths.ravel(),
    }
    edges = grid.edges.ravel()
    by_year = pd.DataFrame(by_piece).groupby(np.floor(edges[:-1])).sum(min_count=1).loc[: _END_OF_CURVES - 1]
    # S(t) = exp(-H(t)), where H is the hazard summed over the earlier years. With the exposure, the excess joins it.
    before = by_year[["hazard", "excess_rate"]].cumsum().shift(fill_value=0)
    columns = {
        "population": setting.population.name,
        "sex": setting.sex,
        "age": np.maximum(by_year.index, edges[0]),  # the first year begins at the exposure
        "survival": np.exp(-before["hazard"]),
        "survival_exposed": np.exp(-before.sum(axis=1)),
        "baseline_rate": by_year["baseline_rate"] / by_year["length"],
        "excess_rate": by_year["excess_rate"] / by_year["length"],
    }
    return pd.DataFrame(columns)
