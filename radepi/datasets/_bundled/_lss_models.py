"""The Life Span Study's current models, with their covariances, as CanEpiRisk and SUMRAY distribute them."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, bundled, note
from radepi.datasets._bundled._domains import life_span_study
from radepi.datasets._bundled._files import bundled_table
from radepi.models import ExcessModel, Provenance, Term, Transfer, only_sex, usual_name


class _Series(NamedTuple):
    """A _Series holds what the models of one publication share.

    `pattern` is their name here, with the cause as {}. `follow_up` has the first and the last calendar year, where
    they are known. The EAR's coefficients are per so many `person_years`.
    """

    pattern: str
    measure: str
    source: str
    follow_up: tuple[int, ...] = ()
    person_years: float = 1


_PEERS = "as Furukawa's CanEpiRisk has it"
# Each key is how the names in the table start.
# For lss2009 and furukawa2013, CanEpiRisk has the EAR's unit in its functions, and not beside its coefficients.
_SERIES = {
    "lss14-mortality": _Series(
        "lss14-{}-mortality", "mortality", f"Ozasa et al., Radiat Res 177:229-243, 2012, {_PEERS}", (1950, 2003)
    ),
    "lss-mortality": _Series("lss-{}-mortality", "mortality", f"The LSS's leukaemia deaths, {_PEERS}"),
    "grant2017": _Series(
        "grant2017-{}-incidence", "incidence", f"Grant et al., Radiat Res 187:513-537, 2017, {_PEERS}", (1958, 2009)
    ),
    "hsu2013": _Series(
        "hsu2013-{}-incidence", "incidence", f"Hsu et al., Radiat Res 179:361-382, 2013, {_PEERS}", (1950, 2001)
    ),
    "lss2009-incidence": _Series(
        "lss2009-{}-incidence", "incidence", f"The LSS's incidence to 2009, {_PEERS}", (1958, 2009), person_years=10_000
    ),
    "furukawa2013": _Series(
        "furukawa2013-{}-incidence",
        "incidence",
        f"Furukawa et al., Int J Cancer 132:1222-1226, 2013, {_PEERS}",
        (1958, 2005),
        person_years=100_000,
    ),
    "sumray": _Series("sumray-{}-incidence", "incidence", "The Japan Health Physics Society's SUMRAY"),
}
# Both fall so steeply with age that they run wild in the young, who have next to no deaths. CanEpiRisk caps them.
_HIGHEST_ERR = {"lss14-colon-mortality": 30.0, "lss14-oesophagus-mortality": 30.0}
# The table's words for causes, and ours
_LABELS = {
    "allsolid": "solid",
    "allsolid-lq": "solid-lq",
    "solid-lq-males": "solid-lq",
    "solid-incidence": "solid",
    "esophagus": "oesophagus",
    "brain_cns": "brain",
}
# For each of the table's parameters: the part of the term that it is in, and the item that it multiplies
_ITEMS = {
    "beta": ("linear", "dose"),
    "log_beta": ("linear", "dose"),
    "beta2": ("linear", "dose^2"),
    "gamma_e30": ("exp", "(exposure_age-30)/10"),
    "gamma_e10": ("exp", "(exposure_age-10)/10"),
    **{f"eta_a{age}": ("exp", f"log(age/{age})") for age in (55, 60, 70)},
    "eta2_a70": ("exp", "log(age/70)^2"),
    "delta_t40": ("exp", "log(max(time_since_exposure,1)/40)"),
    "log_female": ("exp", "(sex=='female')"),
    "log_nagasaki": ("exp", "1"),
    "sigma_sex": ("times", "sex"),
}
# The papers give no weight for a transfer, so these are ICRP 103's.
ERR_WEIGHTS = {"lung": 0.3, "breast": 0.0, "thyroid": 1.0}
SECOND_HAND = note(
    "secondary-source",
    "The LSS models' figures are second-hand, from CanEpiRisk and SUMRAY, and were not compared with the papers. This "
    "follows the published models; it is not their authors' software.",
)


def _item(parameter: str) -> tuple[str, str]:
    """Return the part and the item of a parameter. One whose name ends in _m or _f acts on that sex alone."""
    for ending, sex in (("_m", "male"), ("_f", "female")):
        if parameter.endswith(ending):
            part, item = _ITEMS[parameter.removesuffix(ending)]
            return part, f"{item}*(sex=='{sex}')"
    return _ITEMS[parameter]


def _converted(parameter: str, value: float, unit: float) -> tuple[float, float]:
    """Return the coefficient of a parameter's item, and its derivative with respect to the table's value."""
    if parameter == "log_beta":
        beta = unit * math.exp(value)
        return beta, beta
    if parameter == "log_nagasaki":
        # The factor is 1 in Hiroshima and exp(value) in Nagasaki. The model takes the mean of the two cities.
        return math.log((1 + math.exp(value)) / 2), 1 / (1 + math.exp(-value))
    if parameter.startswith("beta"):
        return unit * value, unit
    return value, 1.0


def _covariance(model: str, scale: str, names: list[str]) -> Array:
    """Return the covariance of these parameters, of which the table holds one triangle."""
    rows = bundled_table("lss_model_covariances")
    rows = rows[(rows["model"] == model) & (rows["scale"] == scale)]
    triangle = rows.pivot(index="row", columns="column", values="covariance").reindex(index=names, columns=names)
    return np.asarray(triangle.fillna(triangle.T))


def _half(rows: pd.DataFrame, person_years: float, provenance: Provenance) -> ExcessModel:
    """Return an ERR or an EAR model, from a row for each parameter."""
    model, scale = rows[["model", "scale"]].iloc[0]
    rows = rows[~rows["parameter"].isin(["nuisance_high_dose", "unused"])]
    table_names = list(rows["parameter"])
    unit = 1e4 / person_years if scale == "ear" else 1  # our EARs are per 10,000 person-years

    parts: dict[str, list[str]] = {"linear": [], "exp": [], "times": []}
    parameters = {}
    slopes = []
    for table_name, estimate in zip(table_names, rows["estimate"], strict=True):
        part, item = _item(table_name)
        parts[part].append(item)
        prefix = "radiation" if part == "linear" else f"radiation.{part}"
        coefficient, slope = _converted(table_name, estimate, unit)
        parameters[f"{prefix}.{item}"] = coefficient
        slopes.append(slope)

    # The delta method: each coefficient depends on one of the table's values alone.
    covariance = _covariance(model, scale, table_names) * np.outer(slopes, slopes)
    return ExcessModel(
        scale,
        parameters,
        sex=only_sex(provenance.cause),
        covariance=covariance,
        provenance=provenance,
        terms={"radiation": Term(**parts)},
        lognormal=("radiation.dose",) if "log_beta" in table_names else (),
    )


def _halves_and_mix(table_name: str, rows: pd.DataFrame) -> dict[str, ExcessModel | Transfer]:
    """Return the ERR model, the EAR model and their mix for one of the table's models, each under its name here."""
    series_name = next(name for name in _SERIES if table_name.startswith(f"{name}-"))
    series = _SERIES[series_name]
    table_label = table_name.removeprefix(f"{series_name}-")
    label = _LABELS.get(table_label, table_label)
    name = series.pattern.format(label)
    cause = usual_name(label.removesuffix("-lq"))

    models: dict[str, ExcessModel | Transfer] = {}
    halves = {}
    for scale, scale_rows in rows.groupby("scale", sort=False):
        provenance = Provenance(
            f"{name}-{scale}",
            method=f"published: {series.source}",
            cause="leukaemia_without_cll" if series_name == "hsu2013" else cause,
            measure=series.measure,
            notes=(SECOND_HAND,),
            latency=2 if cause == "leukaemia" else None,
            highest_err=_HIGHEST_ERR.get(name) if scale == "err" else None,
            **life_span_study(*series.follow_up),
        )
        halves[scale] = _half(scale_rows, series.person_years, provenance)
        models[provenance.source] = halves[scale]
    models[name] = Transfer(halves["err"], halves["ear"], ERR_WEIGHTS.get(cause, 0.5))
    return models


@cache
@bundled()
def lss_models() -> dict[str, ExcessModel | Transfer]:
    """Return the models by name. Report 14's linear model of all solid cancer is among the classic models instead."""
    table = bundled_table("lss_models")
    table = table[table["model"] != "lss14-mortality-allsolid"]
    models: dict[str, ExcessModel | Transfer] = {}
    for table_name, rows in table.groupby("model", sort=False):
        models |= _halves_and_mix(str(table_name), rows)
    return models
