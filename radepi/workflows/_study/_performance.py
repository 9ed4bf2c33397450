"""The result of a study: each method's bias, error and coverage."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from radepi._core import Array, Note, Result, as_notes, note
from radepi.models import SEXES, SYNTHETIC, PowerLaw
from radepi.risk import PER_100000, RISK_FACTOR
from radepi.workflows._gubin import TABLE_3
from radepi.workflows._study._trial import BOTH_SEXES, QUANTITIES, Series, StudyCondition, Trial
from radepi.workflows._study._truth import LEVELS_OFF


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """`to_frame` has bias, SD, RMSE and coverage, each with its Monte Carlo standard error (``_mcse``)."""

    _trial: Trial
    _results: Array
    _seed: int
    _warnings: tuple[Note, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        rows = []
        for (i, scenario), (j, series) in product(enumerate(self._trial.scenarios), enumerate(self._trial.series)):
            truths = self._trial.truth.values(scenario.truth, series.group, series.sex)
            for k, (quantity, truth) in enumerate(zip(QUANTITIES, truths, strict=True)):
                labels = {"scenario": self._trial.label(scenario), **series._asdict()}
                labels |= {"quantity": quantity, "truth": truth}
                rows.append(labels | performance(self._results[:, i, j, k], truth))
        return pd.DataFrame(rows)

    def sex_gaps(self) -> pd.DataFrame:
        """How often the sexes' radiogenic b differ by as much as in Gubin's Table 3, though their truth is the same.

        It has no rows for a design of your own, since his gap is that of the Life Span Study.
        """
        rows, series = [], list(self._trial.series)
        methods = dict.fromkeys(
            each.method for each in series if each.group == "radiogenic" and each.method not in BOTH_SEXES
        )
        for (i, scenario), method in product(enumerate(self._trial.scenarios), methods):
            if self._trial.design.is_own or not self._sexes_share_b(scenario):
                continue
            printed = [TABLE_3.get((sex, int(scenario.age_limit), int(scenario.band_width))) for sex in SEXES]
            male, female = (self._estimates(i, Series("radiogenic", method, sex), "b") for sex in SEXES)
            gaps = np.abs(male - female)[np.isfinite(male - female)]
            if all(printed) and gaps.size:
                gap = float(np.ptp([b for _, _, b, _, _ in filter(None, printed)]))
                share, error, low, high = proportion(gaps >= gap)
                rows.append((self._trial.label(scenario), method, gap, share, error, gaps.size, low, high))
        columns = [
            "scenario",
            "method",
            "published_gap",
            "share",
            "share_mcse",
            "replicates",
            "share_low",
            "share_high",
        ]
        return pd.DataFrame(rows, columns=columns)

    def _sexes_share_b(self, scenario: StudyCondition) -> bool:
        laws = [self._trial.truth.power_law(scenario.truth, "radiogenic", sex) for sex in SEXES]
        return len({law and law.b for law in laws}) == 1 and None not in laws

    def _estimates(self, scenario: int, series: Series, quantity: str) -> Array:
        estimates, _, _ = self._results[:, scenario, self._trial.series.index(series), QUANTITIES.index(quantity)].T
        return np.asarray(estimates)

    def to_display(self) -> pd.DataFrame:
        frame = self.to_frame()
        in_own_unit = ["truth", *(f"{name}{end}" for name in ("bias", "sd", "rmse") for end in ("", "_mcse"))]
        is_risk = frame["quantity"] == "lifetime_risk"
        frame.loc[is_risk, in_own_unit] *= RISK_FACTOR
        frame.loc[is_risk, "quantity"] = f"lifetime_risk {PER_100000}"
        shown = ["scenario", "group", "method", "sex", "quantity", "truth", "bias", "sd", "rmse", "coverage", "failed"]
        return with_errors(frame)[shown]

    def entries(self) -> dict[str, Any]:
        return {"rows": self.to_frame(), "sex_gaps": self.sex_gaps()}

    @property
    def footer(self) -> list[str]:
        return [
            f"{row.scenario}: {row.method} shows a gap in b of {row.published_gap:.2f} or more between the sexes in "
            f"{row.share:.1%} of {row.replicates} cohorts (95% interval {row.share_low:.1%} to {row.share_high:.1%})."
            for row in self.sex_gaps().itertuples()
        ]

    @property
    def title(self) -> str:
        title = f"Study of methods on {len(self._results):,} SYNTHETIC cohorts a scenario, seed {self._seed}"
        design = self._trial.design
        return f"{title}, with the person-years of {design.rows.provenance.subject}" if design.is_own else title

    @property
    def notes(self) -> tuple[Note, ...]:
        legends = [
            "± is the Monte Carlo standard error. Failed fits are counted, and left out of the other columns.",
            "lifetime_risk is the rate (per Gy) integrated over survival in icrp-asian, from 35 to 100 after "
            "exposure at 30.",
        ]
        if any(scenario.truth == "levelling" for scenario in self._trial.scenarios):
            legends.append(f'Under "levelling" the rates stop rising at {LEVELS_OFF}, so b has no true value.')
        if any(scenario.truth == "report-14" for scenario in self._trial.scenarios):
            legends.append('Under "report-14" the baseline is RERF\'s spline, so its a and b have no true value.')
        if not all(isinstance(model, PowerLaw) for model in self._trial.truth.excess.values()):
            legends.append(
                "The true excess is no power law per Gy, so its a and b have no true value. Its rate and its lifetime "
                "risk are those of 1 Gy, averaged by person-years over any covariates."
            )
        if self._trial.baseline_shape != "power-law":
            legends.append(f"The Poisson and EAR fits of the excess have a {self._trial.baseline_shape} baseline.")
        if self._trial.rates_only:
            legends.append("The matrices were stripped of their counts, so the fits rest on modelled person-years.")
        return as_notes([SYNTHETIC, *(note("legend", text) for text in legends), *self._warnings])


def with_errors(frame: pd.DataFrame) -> pd.DataFrame:
    """Each measure as text, with its Monte Carlo error."""
    for name in ("bias", "sd", "rmse", "coverage"):
        frame[name] = [
            None if np.isnan(value) else f"{_digits(value, 3)} ± {_digits(error, 1)}"
            for value, error in frame[[name, f"{name}_mcse"]].to_numpy()
        ]
    return frame


def _digits(number: float, count: int) -> str:
    """Write so many significant digits, and no exponent for a large number."""
    rounded = float(f"{number:.{count}g}")
    return f"{rounded:.0f}" if 10 <= abs(rounded) < 1e7 and rounded.is_integer() else f"{rounded:g}"


def proportion(hits: Array) -> tuple[float, float, float, float]:
    """A share, its standard error, and Clopper and Pearson's 95% limits.

    The usual error is 0 for none or all, so there it is taken at Laplace's estimate, (hits + 1) / (count + 2).
    """
    count, found = hits.size, int(hits.sum())
    share = found / count
    inner = share if 0 < found < count else (found + 1) / (count + 2)
    low = betaincinv(found, count - found + 1, 0.025) if found else 0.0
    high = betaincinv(found + 1, count - found, 0.975) if found < count else 1.0
    return share, float(np.sqrt(inner * (1 - inner) / count)), float(low), float(high)


def performance(results: Array, truth: float) -> dict[str, float]:
    """The measures and Monte Carlo errors of Morris, White and Crowther (Stat Med 38:2074-2102, 2019)."""
    estimates, low, high = results.T
    fitted = np.isfinite(estimates)
    values, count = estimates[fitted], int(fitted.sum())
    row = dict.fromkeys(
        ("mean", *(f"{name}{end}" for name in ("bias", "sd", "rmse", "coverage") for end in ("", "_mcse"))), np.nan
    )

    def root_mean(squares: Array, divisor: int) -> tuple[float, float]:
        # By the delta method, as the usual formula for an SD assumes normal tails and these are heavy.
        root = np.sqrt(squares.sum() / divisor)
        return root, squares.std(ddof=1) / np.sqrt(count) / (2 * root) if root else 0.0

    if count > 1:
        row["mean"], row["bias"] = values.mean(), values.mean() - truth
        row["sd"], row["sd_mcse"] = root_mean((values - values.mean()) ** 2, count - 1)
        row["rmse"], row["rmse_mcse"] = root_mean((values - truth) ** 2, count)
        row["bias_mcse"] = row["sd"] / np.sqrt(count) if np.isfinite(truth) else np.nan
    bounded = ~np.isnan(low) & ~np.isnan(high)
    if bounded.any() and np.isfinite(truth):
        row["coverage"], row["coverage_mcse"], _, _ = proportion((low[bounded] <= truth) & (truth <= high[bounded]))
    return {**row, "fitted": count, "failed": len(estimates) - count, "with_interval": int(bounded.sum())}
