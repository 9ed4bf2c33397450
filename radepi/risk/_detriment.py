"""ICRP Publication 103's nominal risks and detriment, calculated from its site models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd

from radepi._core import (
    InputError,
    Note,
    Range,
    Result,
    Table,
    argument,
    choose,
    each_warning_once,
    named,
    note,
    quietly,
    recorded,
    warn,
    within,
    without_code,
)
from radepi.datasets import Population, Source, load_model, site_name
from radepi.models import Average, ExcessModel, Transfer, only_sex, same_cause
from radepi.risk._lifetime import lifetime_risk
from radepi.risk._matching._assumptions import SiteModel
from radepi.risk._matching._sites import as_model, as_population, members_of


class Published(NamedTuple):
    """ICRP's weights, and its figures per 10,000 per Sv."""

    lethality: float
    q_min: float
    life_lost: float
    nominal: float
    detriment: float
    nominal_workers: float


SITES = {
    "oesophagus": Published(0.93, 0.1, 0.87, 15, 13.1, 13),
    "stomach": Published(0.83, 0.1, 0.88, 79, 67.7, 64),
    "colon": Published(0.48, 0.1, 0.97, 65, 47.9, 55),
    "liver": Published(0.95, 0.1, 0.88, 30, 26.6, 25),
    "lung": Published(0.89, 0.1, 0.80, 114, 90.3, 117),
    "breast": Published(0.29, 0.1, 1.29, 112, 79.8, 66),
    "ovary": Published(0.57, 0.1, 1.12, 11, 9.9, 9),
    "bladder": Published(0.29, 0.1, 0.71, 43, 16.7, 38),
    "thyroid": Published(0.07, 0.2, 1.29, 33, 12.7, 10),
    "leukaemia": Published(0.67, 0.1, 1.63, 42, 61.5, 44),
    "other_solid": Published(0.49, 0.1, 1.03, 144, 113.5, 98),
    "bone": Published(0.45, 0.1, 1.00, 7, 5.1, 5),
    "skin": Published(0.002, 0.0, 1.00, 1000, 4.0, 670),
    "heritable": Published(0.80, 0.1, 1.32, 20, 25.4, 12),
}
FIXED = ("bone", "skin", "heritable")
CALCULATED = tuple(site for site in SITES if site not in FIXED)
_NOTES = (
    note(
        "fixed-sites",
        "Bone, skin and heritable effects are ICRP's fixed nominal risks; only k, q_min and l change their detriment.",
    ),
    note(
        "secondary-source",
        "ICRP's whole-population figures (Publication 103, Table A.4.1) were recalled, not read, and checked against "
        "its "
        "published totals; the workers' are from Publication 152, Table 3.8.",
    ),
)


class DetrimentOptions(TypedDict, total=False):
    workers: bool
    population: Population | Source
    sex: str
    ages: Range | None
    ddref: float
    err_weight: float | None
    latency: float
    dose: float
    risk_measure: str
    max_age: float
    lethality: float | None
    q_min: float | None
    life_lost: float | None
    models: Mapping[str, SiteModel]


@dataclass(frozen=True)
class _Settings:
    workers: bool = False
    population: Population | Source = "icrp-composite"
    sex: str = "both"
    ages: Range | None = None
    ddref: float = 2.0
    err_weight: float | None = None
    latency: float = 5.0
    dose: float = 0.1
    risk_measure: str = "reic"
    max_age: float = 90.0
    lethality: float | None = None
    q_min: float | None = None
    life_lost: float | None = None
    models: Mapping[str, SiteModel] = field(default_factory=dict)

    @property
    def exposure_ages(self) -> Range:
        return self.ages or ((18, 65) if self.workers else (0, 85))


@dataclass(frozen=True, repr=False, eq=False)
class Detriment(Result):
    """Per 10,000 people per Sv. `to_frame` has each site's risk, weights and detriment beside ICRP's own figures.

    Parameters
    ----------
    title, notes
        What was calculated, and what was assumed.
    """

    _frame: pd.DataFrame
    title: str
    notes: tuple[Note, ...]

    @property
    def total(self) -> float:
        """The detriment of all sites."""
        return float(self._frame["detriment"].sum())

    @property
    def total_nominal(self) -> float:
        """The nominal risk of all sites."""
        return float(self._frame["nominal"].sum())

    @property
    def sites(self) -> dict[str, dict[str, float]]:
        """Each row of `to_frame`, by site."""
        return dict(self._frame.set_index("site").to_dict("index"))

    def to_frame(self) -> pd.DataFrame:
        return self._frame.copy()

    def to_display(self) -> pd.DataFrame:
        totals = self._frame.drop(columns=["site", "k", "q", "l"]).sum(min_count=1)
        return pd.concat([self._frame, pd.DataFrame([{"site": "total", **totals}])], ignore_index=True).round(3)

    def entries(self) -> dict[str, Any]:
        return {"sites": self.sites, "total": self.total, "total_nominal": self.total_nominal}


def _site_models(settings: _Settings, notes: list[Note]) -> dict[str, SiteModel]:
    models: dict[str, SiteModel] = {site: load_model(site_name(site)) for site in CALCULATED}
    for target, given in settings.models.items():
        site, _, half = target.partition(".")
        current = models[choose("calculated site", site, CALCULATED)]
        own = [as_model(each) for each in (given.values() if isinstance(given, Mapping) else [given])]
        parts = [part for each in own for part in members_of(each)]
        if other := [part.dose_unit for part in parts if part.dose_unit != "Gy"]:
            raise InputError(f"the model for {site} takes doses in {other[0]}, and detriment is per Sv. Use one in Gy.")
        notes.append(note("model-replaced", f"The {target} model is replaced by {parts[0].provenance}."))
        if any(part.provenance.measure == "mortality" for part in parts):
            notes.append(
                warn(
                    "endpoint-differs",
                    f"The {site} model is one of mortality but stands for incidence, so lethality counts twice.",
                )
            )
        if not all(part.provenance.cause and part.provenance.measure for part in parts):
            text = f"The model given for {site} does not say what it counts, and is taken as {site} incidence."
            notes.append(warn("endpoint-unstated", text))
        if parts[0].provenance.cause and not same_cause(parts[0].provenance.cause, site):
            notes.append(
                warn("endpoint-differs", f"The model given for {site} was fitted to {parts[0].provenance.cause}.")
            )
        recast = [_for_site(each, site) for each in own]
        if not half:
            models[site] = dict(zip(given, recast, strict=True)) if isinstance(given, Mapping) else recast[0]
        elif isinstance(current, Transfer) and len(parts) == 1:
            models[site] = replace(current, **{choose("half of a transfer", half, ("err", "ear")): recast[0]})
        else:
            raise InputError(
                f'"{target}" needs one model, and a site that mixes an ERR and an EAR. Replace "{site}" whole.'
            )
    return models


def _for_site(model: ExcessModel | Transfer | Average, site: str) -> Any:
    if isinstance(model, Average):
        return replace(model, models=[_for_site(each, site) for each in model.models])
    if isinstance(model, Transfer):
        return replace(model, err=_for_site(model.err, site), ear=_for_site(model.ear, site))
    return replace(model, provenance=replace(model.provenance, cause=site, measure="incidence"))


def _nominal(site: str, model: SiteModel, settings: _Settings, notes: list[Note]) -> float:
    if settings.sex == "male" and only_sex(site) == "female":
        return 0.0
    result = lifetime_risk(
        model,
        settings.population,
        sex=settings.sex,
        dose=within(named("the dose", "dose"), settings.dose, 0, strict=True),
        exposure_age=settings.exposure_ages,
        draws=0,
        latency=settings.latency,
        ddref=1.0 if site == "leukaemia" else settings.ddref,  # its curvature already lowers the risk at low doses
        max_age=settings.max_age,
        err_weight=settings.err_weight if isinstance(model, Transfer) else None,
    )
    notes += without_code(result.notes, "transfer", "legend")
    chosen = {"reic": result.reid, "lar": result.lar, "elr": result.elr}
    risk = chosen[choose("measure of risk", settings.risk_measure, chosen)]
    if risk is None:
        raise InputError(f"no ELR for {site}: {result.unavailable['elr']}")
    return 1e4 * risk.estimate / settings.dose


def _detriment(settings: _Settings) -> Detriment:
    for what, value, most in (
        (named("the lethality", "lethality"), settings.lethality, 1),
        (argument("q_min"), settings.q_min, 1),
        (named("the relative life lost", "life_lost"), settings.life_lost, 10),
    ):
        within(what, value or 0, 0, most)
    notes = list(_NOTES)
    if settings.workers:
        text = (
            "The workers' risks are weighted with the whole population's k, q and l. ICRP 103 has others for workers,"
        )
        notes.append(warn("workers-weights", f"{text} and a total detriment of about 420."))
    if settings.workers and settings.exposure_ages != (18, 65):
        text = "Bone, skin and heritable effects keep the workers' fixed risks, whatever the ages at exposure."
        notes.append(warn("workers-weights", text))
    models, rows = _site_models(settings, notes), []
    for site, icrp in SITES.items():
        published = icrp.nominal_workers if settings.workers else icrp.nominal
        nominal = published if site in FIXED else _nominal(site, models[site], settings, notes)
        k = icrp.lethality if settings.lethality is None else settings.lethality
        q_min = icrp.q_min if settings.q_min is None else settings.q_min
        life_lost = icrp.life_lost if settings.life_lost is None else settings.life_lost
        q = q_min + (1 - q_min) * k
        row = {"site": site, "nominal": nominal, "icrp_nominal": published, "k": k, "q": q, "l": life_lost}
        rows.append(
            row
            | {
                "detriment": nominal * (k + q * (1 - k)) * life_lost,
                "icrp_detriment": np.nan if settings.workers else icrp.detriment,
            }
        )
    frame = pd.DataFrame(rows)
    frame = frame.assign(
        relative=frame["detriment"] / frame["detriment"].sum(),
        icrp_relative=frame["icrp_detriment"] / frame["icrp_detriment"].sum(),
    )
    if settings.err_weight is not None:
        notes.append(
            note(
                "transfer",
                f"ERR weight {settings.err_weight:g} at the sites that have both models; breast has only an EAR and "
                "thyroid only an ERR.",
            )
        )
    title = (
        f"Detriment (from cancer incidence) per 10,000 per Sv in {as_population(settings.population).name}, "
        f"{'both sexes' if settings.sex == 'both' else settings.sex}, "
        f"exposure at {settings.exposure_ages[0]:g} to {settings.exposure_ages[1]:g}: "
        f"{settings.risk_measure.upper()} at {settings.dose:g} Gy, "
        f"DDREF {settings.ddref:g}, latency {settings.latency:g} years, to age {settings.max_age:g}"
    )
    return Detriment(frame, title, tuple(dict.fromkeys(notes)))


@recorded
@each_warning_once()
def detriment(**options: Unpack[DetrimentOptions]) -> Detriment:
    """D = R (k + q (1 - k)) l with q = q_min + (1 - q_min) k, and the nominal risk R from ICRP 103's site models.

    The defaults are ICRP's values.

    Other Parameters
    ----------------
    workers
        Average over exposure at 18 to 65 rather than 0 to 85.
    ages
        Another range of ages at exposure.
    population
        A population with rates of incidence by site. Default: ``icrp-composite``.
    sex
        ``male``, ``female`` or ``both`` (the default).
    ddref
        For all sites but leukaemia. Default: 2.
    err_weight
        At every site that has both an ERR and an EAR model. Default: 0.5; for lung, 0.3.
    latency
        In years. Default: 5.
    dose
        The dose in Gy at which risk per Sv is calculated. Default: 0.1.
    risk_measure
        ``reic`` (the default), ``lar`` or ``elr``.
    max_age
        The end of follow-up. Default: 90.
    lethality, q_min, life_lost
        One k, q_min or l for all sites.
    models
        Replacements for a site's model (``"lung"``) or for one half of it (``"lung.err"``).

    Examples
    --------
    >>> abs(detriment().total / 574 - 1) < 0.03
    True
    """
    return _detriment(_Settings(**options))


_CHANGES: dict[str, dict[str, Any]] = {
    "Asian population": {"population": "icrp-asian"},
    "Euro-American population": {"population": "icrp-euro-american"},
    "men": {"sex": "male"},
    "women": {"sex": "female"},
    "exposure at 0-14": {"ages": (0, 15)},
    "exposure at 18-64": {"ages": (18, 65)},
    "DDREF 1": {"ddref": 1.0},
    "DDREF 3": {"ddref": 3.0},
    "EAR transfer": {"err_weight": 0.0},
    "ERR transfer": {"err_weight": 1.0},
    "latency 2 years": {"latency": 2.0},
    "latency 10 years": {"latency": 10.0},
    "dose 0.01 Gy": {"dose": 0.01},
    "dose 1 Gy": {"dose": 1.0},
    "LAR": {"risk_measure": "lar"},
    "ELR": {"risk_measure": "elr"},
    "follow-up to 95": {"max_age": 95.0},
    "k = 1": {"lethality": 1.0},
    "q_min = 0": {"q_min": 0.0},
    "l = 1": {"life_lost": 1.0},
}


@recorded
@each_warning_once()
def detriment_sensitivity(**options: Unpack[DetrimentOptions]) -> Table:
    """Total detriment as each assumption is changed on its own, from a reference.

    Other Parameters
    ----------------
    workers, ages, population, sex, ddref, err_weight, latency, dose, risk_measure, max_age
        The reference, as for `detriment`.
    lethality, q_min, life_lost, models
        Likewise.
    """
    settings = _Settings(**options)
    reference = _detriment(settings)
    with quietly():  # the changes are meant to strain the models, so only the reference's doubts are the result's
        changed = {name: _detriment(replace(settings, **change)) for name, change in _CHANGES.items()}
    results = {"reference": reference} | changed
    rows = [(name, each.total_nominal, each.total, each.total / reference.total) for name, each in results.items()]
    notes = (
        note("legend", "ELR is by site, with that site alone exposed."),
        note("legend", "With k = 1, skin's 1,000 cases count as deaths."),
        *reference.notes,
    )
    return Table(
        f"One change at a time from: {reference.title}",
        pd.DataFrame(rows, columns=["change", "nominal", "detriment", "ratio"]),
        notes,
    )
