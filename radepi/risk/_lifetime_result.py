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
from radepi.risk._matching._sites import endpoint_of, selected
from radepi.risk._projection import Projection
from radepi.risk._sources import uncertainty_sources
from radepi.risk._uncertainty._intervals import ASKED_MEASURES, NOT_FIRST_ORDER

_LEGEND = "baseline, lar, reid and elr are chances of death from the cause; years_lost is for each induced case."
_OF_INCIDENCE = {"reid": "reic", "lle": "cancer_free_years_lost", "years_lost": "cancer_free_years_per_case"}
_INCIDENCE_LEGEND = "baseline, lar, reic and elr are chances of a case. The years are free of cancer, not of life."


@dataclass(frozen=True, repr=False, eq=False)
class LifetimeRisk(Result):
    """What `lifetime_risk` returns. With several sites the measures are totals. An estimate from draws has a ``mean``.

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
        """The LAR's interval with each source of uncertainty alone, and that source's share of the variance.

        Parameters
        ----------
        site
            One site, or a group such as ``solid``. Default: the total.
        future
            For the `future_lar` instead.
        """
        sites = self._projection.sites
        if future and self.future_lar is None:
            raise InputError(f"there is no future risk. Give {argument('present_age', of='lifetime_risk')}.")
        labels = [each.label for each in (selected(sites, [site]) if site else sites)]
        title = f"Sources of uncertainty in the {'future ' * future}LAR ({site or self.endpoint})"
        title += " by a model from SYNTHETIC data" if with_code(self.notes, "synthetic") else ""
        chosen = [index for index, each in enumerate(sites) if each.label in labels]
        return uncertainty_sources(self._projection, chosen, "present_age" if future else LIFETIME, title)

    @property
    def assumptions(self) -> dict[str, float | str | None]:
        """The conventions that all the sites share, under the names of the options."""
        rules = self._projection.setting.assumptions
        found = {name: getattr(rules, name) for name in RECORDED}
        found["survival"] = rules.survival if self.measure == "incidence" else "ordinary"
        return found | {name: float(ages[0]) for name, ages in self._projection.doses.asked.items()}

    def site_assumptions(self) -> pd.DataFrame:
        """Each site's total dose, latency, DDREF and transfer weight, as the estimate has them."""
        rows = []
        for site in self._projection.sites:
            alone = {model.scale for model in site.models()}
            weight = site.err_weight if site.err_weight is not None or len(alone) > 1 else float("err" in alone)
            dose = self._projection.doses.to(site.organs).doses[:, 0].sum()
            rows.append(
                (
                    site.label,
                    site.name,
                    dose,
                    site.timing.latency,
                    site.timing.sigmoid,
                    site.timing.plateau,
                    site.ddref,
                    weight,
                )
            )
        return pd.DataFrame(rows, columns=["site", "model", "dose", *BY_SITE])

    @property
    def has_all_solid(self) -> bool:
        """Whether its sites make up all of solid cancer: a family's remainder, and every site that it leaves out."""
        sites = self._projection.sites
        sexes = {stratum.setting.sex for stratum in self._projection.strata}
        rest = next((site for site in sites if site.apart and site.family), None)
        members = [name for name, own in rest.family.sites.items() if sexes & set(own)] if rest and rest.family else []
        return bool(rest) and {*members} - {"leukaemia"} <= {site.label for site in sites}

    @property
    def has_curves(self) -> bool:
        """Whether there is one survival with the exposure, for `curves` to give."""
        return self._projection.doses.count == 1 and self.reid is not None

    def curves(self) -> pd.DataFrame:
        """By year of age: survival without and with the exposure at its start, and the mean rates during it."""
        if self._projection.doses.count > 1:
            raise InputError("curves are for one age at exposure. Give a single age, not a range.")
        if self.reid is None:
            raise InputError(f"there are no curves: {self.unavailable['reid']}")
        frames = []
        for setting, _ in self._projection.strata:
            calculation = Calculation(setting, self._projection.doses, range(121))
            grid = calculation.grid
            rates: dict[str, Sequence[Array | None]] = {
                "hazard": [grid.hazards],
                "excess_rate": calculation.excesses(POINT)[0],
                "baseline_rate": calculation.causes,
            }
            edges = grid.edges.ravel()
            year = np.floor(edges[:-1])
            shares = grid.lengths * grid.rule.weights[:, None]
            sums = {
                name: np.sum([(np.nan if part is None else part) * shares for part in parts], axis=(0, 2, 3))
                for name, parts in rates.items()
            }
            sums = pd.DataFrame({**sums, "length": grid.lengths.ravel()}).groupby(year).sum(min_count=1).loc[:119]
            before = sums[["hazard", "excess_rate"]].cumsum().shift(fill_value=0)
            columns = {"age": np.maximum(sums.index, edges[0]), "survival": np.exp(-before["hazard"])}
            columns["survival_exposed"] = np.exp(-before.sum(axis=1))
            columns |= {name: sums[name] / sums["length"] for name in ("baseline_rate", "excess_rate")}
            frames.append(pd.DataFrame({"population": setting.population.name, "sex": setting.sex, **columns}))
        return pd.concat(frames, ignore_index=True)

    def _measures(self) -> dict[str, Estimate | None]:
        asked = (name for name in ASKED_MEASURES if getattr(self, name) or name in self.unavailable)
        return {name: getattr(self, name) for name in (*Measures._fields, "years_lost", *asked)}

    def _parts(self) -> dict[str, Mapping[str, Estimate | None]]:
        name = "all solid" if self.has_all_solid else "these solid sites"
        return {**self.sites, **({name: self.all_solid} if self.all_solid else {})}

    def to_frame(self) -> pd.DataFrame:
        by_site = {f"{site}: {name}": value for site, own in self.sites.items() for name, value in own.items()}
        frame = risks_frame(self._measures() | by_site, "measure")
        # Programs count on the columns that other models have always had.
        frame = frame if self._projection.sites[0].family else frame.drop(columns="mean")
        return mean_first(frame) if self.reports_mean else frame

    def to_display(self) -> pd.DataFrame:
        """With many sites, each shows only its LAR and what was asked for, beside its baseline."""
        parts, rows, units, baselines = self._parts() if len(self.sites) > 1 else {}, {}, {}, {}
        brief = len(parts) > 3
        for site, own in {"": self._measures(), **parts}.items():
            for name, value in own.items():
                is_side = name.endswith("baseline") or name in NOT_FIRST_ORDER
                if (site and brief and is_side) or (
                    value is None and (site or name in NOT_FIRST_ORDER) and self.reid is None
                ):
                    continue
                label = f"{site}: {self._label(name)}" if site else self._label(name)
                rows[label], units[label] = value, unit_of_measure(name)
                baseline = own.get(name.replace("lar", "baseline")) if name.endswith("lar") else None
                baselines[label] = baseline and in_unit(baseline.estimate, PER_100000)
        frame = risks_display(rows, "measure", units)
        if brief:
            frame.insert(len(frame.columns) - 2, "baseline", pd.Series(list(baselines.values()), dtype=float))
        return mean_first(frame) if self.reports_mean else frame

    @property
    def reports_mean(self) -> bool:
        """Whether the models' source reports the mean of the draws, as RadRAT does. Tables then show that first."""
        family = self._projection.sites[0].family
        return bool(family and family.reports_mean)

    def _selection(self) -> Sequence[str]:
        models = (model for site in self._projection.sites for model in site.models())
        return list(dict.fromkeys(condition for model in models for condition in model.provenance.selection))

    def _label(self, measure: str) -> str:
        return _OF_INCIDENCE.get(measure, measure) if self.measure == "incidence" else measure

    @property
    def measure(self) -> str:
        """``mortality`` or ``incidence``."""
        return self._projection.sites[0].measure or "mortality"

    @property
    def endpoint(self) -> str:
        """What the risks are of, in words."""
        return endpoint_of(self._projection.sites)

    def entries(self) -> dict[str, Any]:
        labelled = {self._label(name): value for name, value in self._measures().items()}
        about = {"endpoint": self.endpoint, "unavailable": self.unavailable, "sites": self.sites}
        assumed = {"assumptions": self.assumptions, "site_assumptions": self.site_assumptions()}
        asked = {name: getattr(self, name) for name in ASKED_MEASURES}
        return {**self._measures(), **labelled, **asked, **about, "all_solid": self.all_solid or None, **assumed}

    @property
    def title(self) -> str:
        return (
            f"Lifetime risk ({self.endpoint}) by {models_in_words(self._projection.sites)} in {self.scenario}; "
            f"{self.conventions}"
        )

    @property
    def scenario(self) -> str:
        """The population, the sex and the exposure, in words."""
        return f"{self._population}, {self._scenario}"

    @property
    def caption(self) -> str:
        """The endpoint and the scenario, for a figure: without the names of any files."""
        population = f"{self._population}, " if self._population in POPULATIONS else ""
        return f"Lifetime risk ({self.endpoint}), {population}{self._scenario}"

    @property
    def conventions(self) -> str:
        """The assumptions, in words."""
        return described(self._projection.sites, self._projection.setting.assumptions)

    @property
    def footer(self) -> list[str]:
        legend = _INCIDENCE_LEGEND if self.measure == "incidence" else _LEGEND
        ages = {
            "present_age": "The future is from age",
            "diagnosis_age": "The diagnosis is at age",
            "rads_age": "rads is to age",
        }
        asked = [f"{ages[name]} {own[0]:g}." for name, own in self._projection.doses.asked.items()]
        names: dict[str, list[str]] = {}
        for name, reason in self.unavailable.items():
            names.setdefault(reason, []).append(self._label(name))
        return [legend, *asked, *(f"No {listing(own)}: {reason}" for reason, own in names.items())]
