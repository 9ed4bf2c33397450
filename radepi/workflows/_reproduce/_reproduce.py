"""Every published table that the package covers, recomputed and compared with print."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from radepi import datasets, fitting, risk
from radepi._core import InputError, Note, Result, argument, no_effect, quietly, recorded
from radepi.datasets import DATA, Population
from radepi.models import SEXES, ExcessModel
from radepi.risk import CALCULATED, SITES
from radepi.workflows._reproduce._checks import Check
from radepi.workflows._reproduce._reproduce_beir7 import beir7_checks, radrat_checks
from radepi.workflows._reproduce._reproduce_lss import lss_checks

_EXPOSURE_AGES = (15, 30, 45, 60)
# Vaeth and Pierce's Table 1: the ERR, the lifetime risk, and the ELR with no plateau and with 40 and 30 years.
_VAETH_PIERCE = {
    "male": (
        (0.075, 0.050, 0.025, 0.025),
        (0.238, 0.241, 0.242, 0.231),
        {None: (0.015, 0.010, 0.005, 0.004), 40: (0.003, 0.007, 0.005, 0.004), 30: (0.001, 0.004, 0.004, 0.004)},
    ),
    "female": (
        (0.150, 0.100, 0.050, 0.050),
        (0.162, 0.162, 0.159, 0.147),
        {None: (0.021, 0.014, 0.007, 0.005), 40: (0.005, 0.009, 0.007, 0.005), 30: (0.002, 0.004, 0.006, 0.005)},
    ),
}
_INDEPENDENT = {"baseline": 0.220093, "lar": 0.084406, "reid": 0.079632, "elr": 0.066562, "lle": 1.17414}
_INDEPENDENT["years_lost"] = _INDEPENDENT["lle"] / _INDEPENDENT["reid"]


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction(Result):
    """A row for each published number: ``pass``, ``misprint``, ``not run``, ``not testable`` or ``MISS``."""

    _checks: tuple[Check, ...]

    @property
    def counts(self) -> dict[str, int]:
        """The rows with each verdict."""
        return dict.fromkeys(("pass", "misprint", "not run", "not testable", "MISS"), 0) | Counter(
            check.verdict for check in self._checks
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([check.row() for check in self._checks])

    def entries(self) -> dict[str, Any]:
        return {"counts": self.counts, "rows": self.to_frame()}

    @property
    def footer(self) -> list[str]:
        return [", ".join(f"{count} {verdict}" for verdict, count in self.counts.items()) + "."]

    @property
    def title(self) -> str:
        return "Published and computed"

    @property
    def notes(self) -> tuple[Note, ...]:
        return ()


def _constant_err(population: Population, sex: str, age: float, err: float, plateau: float | None = None) -> Any:
    model = ExcessModel("err", {"dose": err})
    return risk.lifetime_risk(
        model, population, sex=sex, dose=1, exposure_age=age, latency=10, plateau=plateau, cause="nonleukaemia"
    )


def _stand_in(sex: str) -> Population:
    """Japan's 1985 life table, with the shape of ICRP's Asian cancer mortality scaled to the printed risk at 15."""
    ages, rates = datasets.load_population("icrp-asian").cause_rates(sex, "mortality")["all_cancer"]
    _, lifetime_risks, _ = _VAETH_PIERCE[sex]
    life_table = datasets.load_population("japan-1985")
    unscaled = _constant_err(
        life_table.with_rates("nonleukaemia", ages, rates), sex, _EXPOSURE_AGES[0], 0
    ).baseline.estimate
    return life_table.with_rates("nonleukaemia", ages, rates * lifetime_risks[0] / unscaled)


def _vaeth_pierce(japan: Path | None) -> Iterator[Check]:
    real = japan and datasets.read_rates(japan, per=100_000, site="All cancers", less=["Leukemia"])
    for sex in SEXES:
        population, remark = _stand_in(sex), "cancer rates are a STAND-IN"
        if real:
            rows, remark = real.of_year(1985, sex), "Japan's cancer rates of 1985"
            population = population.with_rates("nonleukaemia", rows["age_from"], rows["rate"])
        errs, _, elrs = _VAETH_PIERCE[sex]
        for plateau, values in elrs.items():
            for age, err, value in zip(_EXPOSURE_AGES, errs, values, strict=True):
                item = f"{sex}, exposed at {age}, {f'{plateau}-year' if plateau else 'no'} plateau: ELR"
                yield Check(
                    "Vaeth-Pierce 1",
                    item,
                    value,
                    _constant_err(population, sex, age, err, plateau).elr.estimate,
                    0.001,
                    False,
                    remark,
                )


def _measures() -> Iterator[Check]:
    """No paper prints all five, and at low doses they are too alike to tell apart. So these are at 1 Gy."""
    scenario: dict[str, Any] = {"sex": "male", "dose": 1, "exposure_age": 30, "max_age": 110}
    result = risk.lifetime_risk("icrp103-solid-mortality-ear", "icrp-asian", **scenario)
    note = "not from print: by a separate NumPy calculation in steps of 0.005 years"
    for name, value in _INDEPENDENT.items():
        item = f"ICRP's mortality EAR, icrp-asian, man, 1 Gy at 30: {name}"
        yield Check("Lifetime measures", item, value, getattr(result, name).estimate, 0.001, note=note)


def _smr() -> Iterator[Check]:
    small, large = fitting.smr(6, 4.47).smr, fitting.smr(140, 120.54, method="normal").smr
    example = DATA / "smr_example_indirect.csv"
    indirect = fitting.smr_table(datasets.read_table(example), datasets.read_rates(example)).overall
    direct = fitting.standardise(datasets.read_rates(DATA / "smr_example_direct.csv")).direct_rate
    growth, factor = (fitting.trend_factor(79.92, 114.65, years_between=7, years_on=years) for years in (1, 4))
    rows = [
        ("6 of 4.47: SMR", 1.34, small.estimate, 0.005, ""),
        ("6 of 4.47: exact low", 0.49, small.low, 0.005, ""),
        (
            "6 of 4.47: exact high",
            2.93,
            small.high,
            0.05 / 4.47,
            "printed from a table that rounds 13.06 deaths to 13.1",
        ),
        ("140 of 120.54: SMR", 1.16, large.estimate, 0.005, ""),
        ("140 of 120.54: normal low", 0.97, large.low, 0.005, ""),
        ("140 of 120.54: normal high", 1.35, large.high, 0.005, ""),
        ("indirect: expected", 37.73, indirect.expected, 9 * 0.005, "printed as the sum of nine rounded terms"),
        ("indirect: SMR", 1.14, indirect.smr.estimate, 0.005, ""),
        ("direct rate per 100,000", 358.67, 1e5 * direct.estimate, 0.005, ""),
        ("yearly growth", 0.0529, growth - 1, 5e-5, ""),
        ("trend factor", 1.229, factor, 5e-4, ""),
    ]
    for item, published, computed, tolerance, note in rows:
        yield Check("SMR examples", item, published, computed, tolerance, False, note)


def _icrp() -> Iterator[Check]:
    whole, workers = risk.detriment(), risk.detriment(workers=True)
    for site in CALCULATED:
        yield Check(
            "ICRP nominal", f"whole population, {site}", SITES[site].nominal, whole.sites[site]["nominal"], 0.08
        )
    for site in CALCULATED:
        yield Check(
            "ICRP nominal", f"workers, {site}", SITES[site].nominal_workers, workers.sites[site]["nominal"], 0.08
        )
    for site, icrp in SITES.items():
        # The weights are checked on ICRP's own nominal risk. The tolerance adds up half a last digit of R, k, l and D.
        weight = whole.sites[site]["detriment"] / whole.sites[site]["nominal"]
        by_k = 2 * (1 - icrp.q_min) * (1 - icrp.lethality) * icrp.life_lost * (0.0005 if site == "skin" else 0.005)
        tolerance = round(0.5 * weight + icrp.nominal * (by_k + 0.005 * weight / icrp.life_lost) + 0.05, 2)
        note = "from ICRP's R, within the rounding of R, k and l"
        yield Check("ICRP detriment", site, icrp.detriment, icrp.nominal * weight, tolerance, False, note)
    yield Check("ICRP detriment", "total, from the calculated risks", 574, whole.total, 0.03)


def _find(folder: Path | None, name: str) -> Path | None:
    return folder and next(
        (path for path in sorted(folder.iterdir()) if path.name.casefold() in (name, f"{name}.gz")), None
    )


@recorded
def reproduce(data: str | Path | None = None) -> Reproduction:
    """Gubin's Tables 1-4, Vaeth and Pierce's Table 1, the SMR examples, ICRP's detriment, BEIR VII and RadRAT.

    Each measure of lifetime risk is also set against an independent calculation.

    Parameters
    ----------
    data
        A folder. If it holds RERF's ``lss14.csv``, the ten-year columns, the matrices and Report 14's fits are run too.
        If it holds the National Cancer Center's ``japan_cancer_mortality.csv``, that replaces the stand-in rates.
    """
    folder = None if data is None else Path(data)
    if folder and not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the folder that holds lss14.csv.")
    path = _find(folder, "lss14.csv")
    if folder and not (path or _find(folder, "japan_cancer_mortality.csv")):
        no_effect(argument("data"), f"{folder} holds neither lss14.csv nor japan_cancer_mortality.csv")
    lss14 = datasets.read_table(path, cases="solid") if path else None
    if lss14 is not None and lss14.provenance.synthetic:
        raise InputError(f"{path} is a simulated cohort, which cannot reproduce a paper. Get the real file from RERF.")
    with quietly():  # the papers extrapolate, and so must their reproduction
        checks = (
            *lss_checks(lss14),
            *_vaeth_pierce(_find(folder, "japan_cancer_mortality.csv")),
            *_smr(),
            *_icrp(),
            *_measures(),
            *beir7_checks(),
            *radrat_checks(),
        )
    return Reproduction(checks)
