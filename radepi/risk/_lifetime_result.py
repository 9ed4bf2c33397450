"""The result of a lifetime-risk calculation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Result
from radepi.models import Estimate, estimates_display, estimates_frame
from radepi.risk._integration._calculation import POINT, Calculation
from radepi.risk._integration._integrator import Measures
from radepi.risk._integration._strata import Stratum
from radepi.risk._matching._sites import endpoint_of
from radepi.risk._scenario._exposure import Doses

_LEGEND = "baseline, lar, reid and elr are probabilities; lle and years_lost (per induced case) are years."
_OF_INCIDENCE = {"reid": "reic", "lle": "cancer_free_years_lost", "years_lost": "cancer_free_years_per_case"}
_INCIDENCE_LEGEND = (
    "baseline, lar, reic and elr are probabilities of a case. The years are free of cancer, not of life."
)


@dataclass(frozen=True, repr=False, eq=False)
class LifetimeRisk(Result):
    """What `lifetime_risk` returns. Under whole-body exposure the measures are totals over the sites.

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
        Each cause's own measures, if there are several.
    notes
        What was assumed.
    dose_unit
        That of the doses: Gy, unless the model has another.
    """

    baseline: Estimate | None
    lar: Estimate
    reid: Estimate
    elr: Estimate | None
    lle: Estimate
    years_lost: Estimate | None
    unavailable: Mapping[str, str]
    sites: Mapping[str, Mapping[str, Estimate | None]]
    notes: tuple[Note, ...]
    _title: str
    _strata: Sequence[Stratum]
    _doses: Doses
    dose_unit: str = "Gy"

    def curves(self) -> pd.DataFrame:
        """By year of age: survival without and with the exposure at its start, and the mean rates during it."""
        if self._doses.ages.shape[1] > 1:
            raise InputError("curves are for one age at exposure. Give a single age, not a range.")
        frames = []
        for setting, _ in self._strata:
            calculation = Calculation(setting, self._doses, range(121))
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
        return {name: getattr(self, name) for name in (*Measures._fields, "years_lost")}

    def _rows(self) -> dict[str, Estimate | None]:
        return self._measures() | {
            f"{site}: {name}": value for site, own in self.sites.items() for name, value in own.items()
        }

    def to_frame(self) -> pd.DataFrame:
        return estimates_frame(self._rows(), "measure")

    def to_display(self) -> pd.DataFrame:
        rows = {}
        for name, value in self._rows().items():
            site, colon, measure = name.rpartition(": ")
            rows[site + colon + self._label(measure)] = value
        return estimates_display(rows, "measure")

    def _label(self, measure: str) -> str:
        return _OF_INCIDENCE.get(measure, measure) if self.measure == "incidence" else measure

    @property
    def measure(self) -> str:
        """``mortality`` or ``incidence``."""
        return self._strata[0].setting.sites[0].measure or "mortality"

    @property
    def endpoint(self) -> str:
        """What the risks are of, in words."""
        return endpoint_of(self._strata[0].setting.sites)

    def entries(self) -> dict[str, Any]:
        labelled = {self._label(name): value for name, value in self._measures().items()}
        about = {"endpoint": self.endpoint, "unavailable": self.unavailable, "sites": self.sites}
        return {**self._measures(), **labelled, **about}

    @property
    def title(self) -> str:
        return self._title

    @property
    def footer(self) -> list[str]:
        legend = _INCIDENCE_LEGEND if self.measure == "incidence" else _LEGEND
        return [legend, *(f"No {self._label(name)}: {reason}" for name, reason in self.unavailable.items())]
