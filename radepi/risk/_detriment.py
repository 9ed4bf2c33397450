"""ICRP Publication 103's nominal risks and detriment, calculated from its site models."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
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
from radepi.models import Average, ExcessModel, Provenance, Transfer, only_sex, same_cause
from radepi.risk._lifetime import lifetime_risk
from radepi.risk._matching._assumptions import SiteModel
from radepi.risk._matching._sites import as_model, as_population, members_of


class Published(NamedTuple):
    """Published holds ICRP's weights for one site, and its figures per 10,000 people per Sv.

    Attributes
    ----------
    lethality, q_min, life_lost
        The share k of the cases that are fatal, the least weight of a case that is not, and the relative life lost l.
    nominal, detriment
        The nominal risk and the detriment of the whole population.
    nominal_workers
        The nominal risk of workers.
    """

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
FIXED = ("bone", "skin", "heritable")  # ICRP gives these a nominal risk, and no model
CALCULATED = tuple(site for site in SITES if site not in FIXED)
_WORKING_AGES = (18, 65)
_ALL_AGES = (0, 85)
_PEOPLE = 1e4  # ICRP's figures are per 10,000 people
_NOTES = (
    note(
        "fixed-sites",
        "Bone, skin and heritable effects are ICRP's fixed nominal risks; only k, q_min and l change their detriment.",
    ),
    note(
        "secondary-source",
        "ICRP's whole-population figures (Publication 103, Table A.4.1) were recalled, not read, and checked against "
        "its published totals; the workers' are from Publication 152, Table 3.8.",
    ),
)


class DetrimentOptions(TypedDict, total=False):
    """DetrimentOptions lists the fields of `_Settings` as keywords, for type checkers and editors."""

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
    """_Settings holds the options of one calculation. `detriment` explains them, and the defaults are ICRP's."""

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
        """Return the range of ages at exposure that the risks are averaged over."""
        if self.ages:
            return self.ages
        return _WORKING_AGES if self.workers else _ALL_AGES


@dataclass(frozen=True, repr=False, eq=False)
class Detriment(Result):
    """A Detriment holds each site's nominal risk and detriment per 10,000 people per Sv, beside ICRP's own figures.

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
        """Return the detriment of all sites."""
        return float(self._frame["detriment"].sum())

    @property
    def total_nominal(self) -> float:
        """Return the nominal risk of all sites."""
        return float(self._frame["nominal"].sum())

    @property
    def sites(self) -> dict[str, dict[str, float]]:
        """Return each row of `to_frame`, by site."""
        return dict(self._frame.set_index("site").to_dict("index"))

    def to_frame(self) -> pd.DataFrame:
        """Return the unrounded figures.

        Returns
        -------
        pandas.DataFrame
            A row for each site, with its risk, its weights and its detriment.
        """
        return self._frame.copy()

    def to_display(self) -> pd.DataFrame:
        """Return the table that is printed.

        Returns
        -------
        pandas.DataFrame
            The rounded rows of the sites, and a last row of totals.
        """
        totals = self._frame.drop(columns=["site", "k", "q", "l"]).sum(min_count=1)
        return pd.concat([self._frame, pd.DataFrame([{"site": "total", **totals}])], ignore_index=True).round(3)

    def entries(self) -> dict[str, Any]:
        """Return the sites and the totals.

        Returns
        -------
        dict
            The result's own part of `to_dict`.
        """
        return {"sites": self.sites, "total": self.total, "total_nominal": self.total_nominal}


def _site_models(settings: _Settings, notes: list[Note]) -> dict[str, SiteModel]:
    """Return ICRP's model of each site, or the user's where it replaces that or one half of it."""
    models: dict[str, SiteModel] = {site: load_model(site_name(site)) for site in CALCULATED}
    for target, given in settings.models.items():
        site = choose("calculated site", target.partition(".")[0], CALCULATED)
        models[site] = _replaced(models[site], target, given, notes)
    return models


def _replaced(current: SiteModel, target: str, given: SiteModel, notes: list[Note]) -> SiteModel:
    """Return a site's model once the user's has replaced the `target`, which is such as ``lung`` or ``lung.err``."""
    site, _, half = target.partition(".")
    items = given.values() if isinstance(given, Mapping) else [given]
    replacements = [as_model(item) for item in items]
    parts = [part for model in replacements for part in members_of(model)]
    _check_in_gray(site, parts)
    notes.append(note("model-replaced", f"The {target} model is replaced by {parts[0].provenance}."))
    notes += _endpoint_doubts(site, [part.provenance for part in parts])

    relabelled = [_for_site(model, site) for model in replacements]
    if half:
        if not isinstance(current, Transfer) or len(parts) != 1:
            raise InputError(
                f'"{target}" needs one model, and a site that mixes an ERR and an EAR. Replace "{site}" whole.'
            )
        choose("half of a transfer", half, ("err", "ear"))
        return replace(current, **{half: relabelled[0]})
    if isinstance(given, Mapping):
        return dict(zip(given, relabelled, strict=True))
    model: SiteModel = relabelled[0]
    return model


def _check_in_gray(site: str, models: Sequence[ExcessModel]) -> None:
    for model in models:
        if model.dose_unit != "Gy":
            raise InputError(
                f"the model for {site} takes doses in {model.dose_unit}, and detriment is per Sv. Use one in Gy."
            )


def _endpoint_doubts(site: str, origins: Sequence[Provenance]) -> Iterator[Note]:
    """Warn unless the user's models are known to be of the incidence of this site."""
    if any(origin.measure == "mortality" for origin in origins):
        text = f"The {site} model is one of mortality but stands for incidence, so lethality counts twice."
        yield warn("endpoint-differs", text)
    if not all(origin.cause and origin.measure for origin in origins):
        text = f"The model given for {site} does not say what it counts, and is taken as {site} incidence."
        yield warn("endpoint-unstated", text)
    cause = origins[0].cause
    if cause and not same_cause(cause, site):
        yield warn("endpoint-differs", f"The model given for {site} was fitted to {cause}.")


def _for_site(model: ExcessModel | Transfer | Average, site: str) -> Any:
    """Return the same kind of model, labelled as one of this site's incidence so that it acts on those rates."""
    if isinstance(model, Average):
        return replace(model, models=[_for_site(member, site) for member in model.models])
    if isinstance(model, Transfer):
        return replace(model, err=_for_site(model.err, site), ear=_for_site(model.ear, site))
    return replace(model, provenance=replace(model.provenance, cause=site, measure="incidence"))


def _nominal(site: str, model: SiteModel, settings: _Settings, notes: list[Note]) -> float:
    """Return a site's nominal risk R: its lifetime risk at the dose, per 10,000 people and per Sv."""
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
    measures = {"reic": result.reid, "lar": result.lar, "elr": result.elr}
    risk = measures[choose("measure of risk", settings.risk_measure, measures)]
    if risk is None:
        raise InputError(f"no ELR for {site}: {result.unavailable['elr']}")
    return _PEOPLE * risk.estimate / settings.dose


def _detriment(settings: _Settings) -> Detriment:
    """Return the detriment of every site under these settings."""
    within(named("the lethality", "lethality"), settings.lethality or 0, 0, 1)
    within(argument("q_min"), settings.q_min or 0, 0, 1)
    within(named("the relative life lost", "life_lost"), settings.life_lost or 0, 0, 10)
    notes = list(_NOTES)
    if settings.workers:
        notes += _workers_notes(settings)
    models = _site_models(settings, notes)

    rows = []
    for site, icrp in SITES.items():
        published = icrp.nominal_workers if settings.workers else icrp.nominal
        nominal = published if site in FIXED else _nominal(site, models[site], settings, notes)
        rows.append({"site": site, "nominal": nominal, "icrp_nominal": published, **_weighted(nominal, icrp, settings)})
    frame = pd.DataFrame(rows)
    frame = frame.assign(
        relative=frame["detriment"] / frame["detriment"].sum(),
        icrp_relative=frame["icrp_detriment"] / frame["icrp_detriment"].sum(),
    )

    if settings.err_weight is not None:
        text = (
            f"ERR weight {settings.err_weight:g} at the sites that have both models; breast has only an EAR and "
            "thyroid only an ERR."
        )
        notes.append(note("transfer", text))
    return Detriment(frame, _title(settings), tuple(dict.fromkeys(notes)))


def _weighted(nominal: float, icrp: Published, settings: _Settings) -> dict[str, float]:
    """Return a site's weights, and the detriment that they make of its nominal risk R."""
    k = icrp.lethality if settings.lethality is None else settings.lethality
    q_min = icrp.q_min if settings.q_min is None else settings.q_min
    life_lost = icrp.life_lost if settings.life_lost is None else settings.life_lost
    q = q_min + (1 - q_min) * k  # the weight of a case that is not fatal
    return {
        "k": k,
        "q": q,
        "l": life_lost,
        "detriment": nominal * (k + q * (1 - k)) * life_lost,  # D = R (k + q (1 - k)) l
        "icrp_detriment": np.nan if settings.workers else icrp.detriment,
    }


def _workers_notes(settings: _Settings) -> Iterator[Note]:
    """Warn of the ways in which the workers' detriment departs from ICRP's."""
    text = (
        "The workers' risks are weighted with the whole population's k, q and l. ICRP 103 has others for workers, "
        "and a total detriment of about 420."
    )
    yield warn("workers-weights", text)
    if settings.exposure_ages != _WORKING_AGES:
        text = "Bone, skin and heritable effects keep the workers' fixed risks, whatever the ages at exposure."
        yield warn("workers-weights", text)


def _title(settings: _Settings) -> str:
    population = as_population(settings.population).name
    who = "both sexes" if settings.sex == "both" else settings.sex
    ages = settings.exposure_ages
    return (
        f"Detriment (from cancer incidence) per 10,000 per Sv in {population}, {who}, "
        f"exposure at {ages[0]:g} to {ages[1]:g}: {settings.risk_measure.upper()} at {settings.dose:g} Gy, "
        f"DDREF {settings.ddref:g}, latency {settings.latency:g} years, to age {settings.max_age:g}"
    )


@recorded
@each_warning_once()
def detriment(**options: Unpack[DetrimentOptions]) -> Detriment:
    """Return the nominal risks and the detriment, calculated from the site models of ICRP Publication 103.

    A site's detriment is D = R (k + q (1 - k)) l, with q = q_min + (1 - q_min) k. R is its nominal risk, k its
    lethality, and l its relative life lost. The defaults are ICRP's values.

    Returns
    -------
    Detriment
        Each site's figures per 10,000 people per Sv beside ICRP's own, and their totals.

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

    References
    ----------
    ICRP Publication 103, as described in a published supplement on its detriment calculation (Tables S1-S3).

    Examples
    --------
    >>> abs(detriment().total / 574 - 1) < 0.03
    True
    """
    return _detriment(_Settings(**options))


# Each row of the sensitivity analysis, with the options that it changes.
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
    """Return the total detriment as each assumption is changed on its own, from a reference.

    Returns
    -------
    Table
        A row for the reference and for each change: the nominal risk, the detriment, and its ratio to the reference.

    Other Parameters
    ----------------
    workers, ages, population, sex, ddref, err_weight, latency, dose, risk_measure, max_age
        The reference, as for `detriment`.
    lethality, q_min, life_lost, models
        Likewise.

    References
    ----------
    ICRP Publication 103, as described in a published supplement on its detriment calculation (Tables S1-S3).
    """
    settings = _Settings(**options)
    reference = _detriment(settings)
    with quietly():  # the changes are meant to strain the models, so only the reference's doubts are the result's
        changed = {name: _detriment(replace(settings, **change)) for name, change in _CHANGES.items()}
    results = {"reference": reference} | changed
    rows = []
    for name, result in results.items():
        rows.append((name, result.total_nominal, result.total, result.total / reference.total))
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
