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

# The columns of `performance` that are in the unit of the estimate. Coverage is a share, and has none.
_MEASURES_WITH_UNIT = ("bias", "bias_mcse", "sd", "sd_mcse", "rmse", "rmse_mcse")
_GAP_COLUMNS = ("scenario", "method", "published_gap", "share", "share_mcse", "replicates", "share_low", "share_high")


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """A Study holds the estimates of every method in every simulated cohort, and measures them against the truth.

    `to_frame` has bias, SD, RMSE and coverage, each with its Monte Carlo standard error (``_mcse``).
    """

    _trial: Trial
    _results: Array
    _seed: int
    _warnings: tuple[Note, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return the measures of performance.

        Returns
        -------
        pandas.DataFrame
            It has a row for each scenario, group, method, sex and quantity.
        """
        rows = []
        for (i, scenario), (j, series) in product(enumerate(self._trial.scenarios), enumerate(self._trial.series)):
            labels = {"scenario": self._trial.label(scenario), **series._asdict()}
            truths = self._trial.truth.values(scenario.truth, series.group, series.sex)
            for k, (quantity, truth) in enumerate(zip(QUANTITIES, truths, strict=True)):
                measures = performance(self._results[:, i, j, k], truth)
                rows.append({**labels, "quantity": quantity, "truth": truth, **measures})
        return pd.DataFrame(rows)

    def sex_gaps(self) -> pd.DataFrame:
        """Return how often the sexes' radiogenic b differ by as much as in Gubin's Table 3, though they share a truth.

        Returns
        -------
        pandas.DataFrame
            It has a row for each scenario and method. It has none for a design of your own, since Gubin's gap is
            that of the Life Span Study.

        References
        ----------
        Gubin, A. T. Radiation Hygiene 11(3):56-73, 2018, Table 3.
        """
        radiogenic = dict.fromkeys(series.method for series in self._trial.series if series.group == "radiogenic")
        methods = [method for method in radiogenic if method not in BOTH_SEXES]
        rows = []
        for (i, scenario), method in product(enumerate(self._trial.scenarios), methods):
            if self._trial.design.is_own or not self._sexes_share_b(scenario):
                continue
            published = _published_gap(scenario)
            gaps = self._simulated_gaps(i, method)
            if published is not None and gaps.size:
                share, error, low, high = proportion(gaps >= published)
                rows.append((self._trial.label(scenario), method, published, share, error, gaps.size, low, high))
        return pd.DataFrame(rows, columns=list(_GAP_COLUMNS))

    def _simulated_gaps(self, scenario: int, method: str) -> Array:
        """Return |b of men - b of women| in each cohort in which both fits succeeded."""
        male, female = (self._estimates(scenario, Series("radiogenic", method, sex), "b") for sex in SEXES)
        gaps = np.abs(male - female)
        return np.asarray(gaps[np.isfinite(gaps)])

    def _sexes_share_b(self, scenario: StudyCondition) -> bool:
        """Return whether both sexes' true excess is a power law, with the same b."""
        male, female = (self._trial.truth.power_law(scenario.truth, "radiogenic", sex) for sex in SEXES)
        if male is None or female is None:
            return False
        return bool(male.b == female.b)

    def _estimates(self, scenario: int, series: Series, quantity: str) -> Array:
        """Return one quantity's estimate in each cohort of the scenario that has this index."""
        estimates, _, _ = self._results[:, scenario, self._trial.series.index(series), QUANTITIES.index(quantity)].T
        return np.asarray(estimates)

    def to_display(self) -> pd.DataFrame:
        """Return the table as it is printed.

        Returns
        -------
        pandas.DataFrame
            Each measure is a text with its Monte Carlo error, and lifetime risks are per 100,000.
        """
        frame = self.to_frame()
        is_risk = frame["quantity"] == "lifetime_risk"
        frame.loc[is_risk, ["truth", *_MEASURES_WITH_UNIT]] *= RISK_FACTOR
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
        if design.is_own:
            title += f", with the person-years of {design.rows.provenance.subject}"
        return title

    @property
    def notes(self) -> tuple[Note, ...]:
        legends = [
            "± is the Monte Carlo standard error. Failed fits are counted, and left out of the other columns.",
            "lifetime_risk is the rate (per Gy) integrated over survival in icrp-asian, from 35 to 100 after "
            "exposure at 30.",
        ]
        truths = {scenario.truth for scenario in self._trial.scenarios}
        if "levelling" in truths:
            legends.append(f'Under "levelling" the rates stop rising at {LEVELS_OFF}, so b has no true value.')
        if "report-14" in truths:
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


def _published_gap(scenario: StudyCondition) -> float | None:
    """Return the gap between the sexes' b in Gubin's Table 3; None if that lacks this age limit or band width."""
    exponents = []
    for sex in SEXES:
        printed = TABLE_3.get((sex, int(scenario.age_limit), int(scenario.band_width)))
        if not printed:
            return None
        _, _, b, _, _ = printed
        exponents.append(b)
    return float(np.ptp(exponents))


def with_errors(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn each measure of the frame into a text with its Monte Carlo error, and return the frame."""
    for name in ("bias", "sd", "rmse", "coverage"):
        frame[name] = [_with_error(value, error) for value, error in frame[[name, f"{name}_mcse"]].to_numpy()]
    return frame


def _with_error(value: float, error: float) -> str | None:
    if np.isnan(value):
        return None
    return f"{_digits(value, 3)} ± {_digits(error, 1)}"


def _digits(number: float, count: int) -> str:
    """Write so many significant digits, and no exponent for a large number."""
    rounded = float(f"{number:.{count}g}")
    if 10 <= abs(rounded) < 1e7 and rounded.is_integer():
        return f"{rounded:.0f}"
    return f"{rounded:g}"


def proportion(hits: Array) -> tuple[float, float, float, float]:
    """Return the share of hits, its standard error, and Clopper and Pearson's 95% limits."""
    n = hits.size
    k = int(hits.sum())
    share = k / n

    # SE = sqrt(p (1 - p) / n). That is 0 for none or all, so there p is Laplace's estimate, (k + 1) / (n + 2).
    p = share if 0 < k < n else (k + 1) / (n + 2)
    error = np.sqrt(p * (1 - p) / n)

    # The limits are the 2.5% point of Beta(k, n - k + 1) and the 97.5% point of Beta(k + 1, n - k).
    low = betaincinv(k, n - k + 1, 0.025) if k > 0 else 0.0
    high = betaincinv(k + 1, n - k, 0.975) if k < n else 1.0
    return share, float(error), float(low), float(high)


def _root_mean(squares: Array, divisor: int) -> tuple[float, float]:
    """Return sqrt(sum of squares / divisor), and its Monte Carlo standard error."""
    root = np.sqrt(squares.sum() / divisor)
    if not root:
        return root, 0.0
    # By the delta method, SE(sqrt(m)) = SE(m) / (2 sqrt(m)), where m is the mean square. The usual formula for an SD
    # assumes normal tails, and these are heavy.
    return root, squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * root)


def performance(results: Array, truth: float) -> dict[str, float]:
    """Return the measures and Monte Carlo errors of Morris, White and Crowther (Stat Med 38:2074-2102, 2019).

    `results` has a row for each replicate: the estimate and its two limits. `truth` is NaN where there is none.
    """
    estimates, low, high = results.T
    values = estimates[np.isfinite(estimates)]
    n = len(values)
    row = dict.fromkeys(("mean", *_MEASURES_WITH_UNIT, "coverage", "coverage_mcse"), np.nan)

    if n > 1:
        mean = values.mean()
        row["mean"] = mean
        row["bias"] = mean - truth
        # SD = sqrt(sum (x - mean)^2 / (n - 1)), and RMSE = sqrt(sum (x - truth)^2 / n).
        row["sd"], row["sd_mcse"] = _root_mean((values - mean) ** 2, n - 1)
        row["rmse"], row["rmse_mcse"] = _root_mean((values - truth) ** 2, n)
        if np.isfinite(truth):
            row["bias_mcse"] = row["sd"] / np.sqrt(n)

    # An infinite limit still makes an interval; only a missing one does not.
    has_interval = ~np.isnan(low) & ~np.isnan(high)
    if has_interval.any() and np.isfinite(truth):
        covers = (low[has_interval] <= truth) & (truth <= high[has_interval])
        row["coverage"], row["coverage_mcse"], _, _ = proportion(covers)
    return {**row, "fitted": n, "failed": len(estimates) - n, "with_interval": int(has_interval.sum())}
