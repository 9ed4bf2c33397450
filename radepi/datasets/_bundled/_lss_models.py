"""The Life Span Study's current models, with their covariances, as CanEpiRisk and SUMRAY distribute them."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from radepi._core import Array, bundled, note
from radepi.datasets._bundled._domains import life_span_study
from radepi.datasets._bundled._files import bundled_table
from radepi.models import ExcessModel, Provenance, Term, Transfer, only_sex, usual_name

_PEERS = "as Furukawa's CanEpiRisk has it"
# The name here, with the cause as {}; the measure; the source; and the unit of the EAR's coefficients in person-years.
# For lss2009 and furukawa2013, CanEpiRisk has that unit in its functions, and not beside its coefficients.
_SERIES = {
    "lss14-mortality": ("lss14-{}-mortality", "mortality", f"Ozasa et al., Radiat Res 177:229-243, 2012, {_PEERS}", 1),
    "lss-mortality": ("lss-{}-mortality", "mortality", f"The LSS's leukaemia deaths, {_PEERS}", 1),
    "grant2017": ("grant2017-{}-incidence", "incidence", f"Grant et al., Radiat Res 187:513-537, 2017, {_PEERS}", 1),
    "hsu2013": ("hsu2013-{}-incidence", "incidence", f"Hsu et al., Radiat Res 179:361-382, 2013, {_PEERS}", 1),
    "lss2009-incidence": ("lss2009-{}-incidence", "incidence", f"The LSS's incidence to 2009, {_PEERS}", 10_000),
    "furukawa2013": (
        "furukawa2013-{}-incidence",
        "incidence",
        f"Furukawa et al., Int J Cancer 132:1222-1226, 2013, {_PEERS}",
        100_000,
    ),
    "sumray": ("sumray-{}-incidence", "incidence", "The Japan Health Physics Society's SUMRAY", 1),
}
_FOLLOW_UP = {"lss14-mortality": (1950, 2003), "hsu2013": (1950, 2001), "furukawa2013": (1958, 2005)}
_FOLLOW_UP |= dict.fromkeys(("grant2017", "lss2009-incidence"), (1958, 2009))
# Both fall so steeply with age that they run wild in the young, who have next to no deaths. CanEpiRisk caps them.
_HIGHEST_ERR = {"lss14-colon-mortality": 30.0, "lss14-oesophagus-mortality": 30.0}
_LABELS = {"allsolid": "solid", "allsolid-lq": "solid-lq", "solid-lq-males": "solid-lq", "solid-incidence": "solid"}
_LABELS |= {"esophagus": "oesophagus", "brain_cns": "brain"}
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
    for ending, sex in (("_m", "male"), ("_f", "female")):
        if parameter.endswith(ending):
            part, item = _ITEMS[parameter.removesuffix(ending)]
            return part, f"{item}*(sex=='{sex}')"
    return _ITEMS[parameter]


def _converted(parameter: str, value: float, unit: float) -> tuple[float, float]:
    """The coefficient of its item, and the slope of that conversion."""
    if parameter == "log_beta":
        return unit * math.exp(value), unit * math.exp(value)
    if parameter == "log_nagasaki":  # the mean of the two cities
        return math.log((1 + math.exp(value)) / 2), 1 / (1 + math.exp(-value))
    return (unit * value, unit) if parameter.startswith("beta") else (value, 1.0)


def _covariance(model: str, scale: str, names: list[str]) -> Array:
    rows = bundled_table("lss_model_covariances")
    rows = rows[(rows["model"] == model) & (rows["scale"] == scale)]
    triangle = rows.pivot(index="row", columns="column", values="covariance").reindex(index=names, columns=names)
    return np.asarray(triangle.fillna(triangle.T))


def _half(rows: pd.DataFrame, person_years: float, provenance: Provenance) -> ExcessModel:
    model, scale = rows[["model", "scale"]].iloc[0]
    rows = rows[~rows["parameter"].isin(["nuisance_high_dose", "unused"])]
    items, unit = list(map(_item, rows["parameter"])), 1e4 / person_years if scale == "ear" else 1
    names = [f"radiation.{'' if part == 'linear' else f'{part}.'}{item}" for part, item in items]
    values, slopes = np.array(
        [_converted(name, value, unit) for name, value in rows[["parameter", "estimate"]].to_numpy()]
    ).T
    return ExcessModel(
        scale,
        dict(zip(names, values.tolist(), strict=True)),
        sex=only_sex(provenance.cause),
        covariance=_covariance(model, scale, list(rows["parameter"])) * np.outer(slopes, slopes),
        provenance=provenance,
        terms={
            "radiation": Term(*([item for own, item in items if own == part] for part in ("linear", "exp", "times")))
        },
        lognormal=("radiation.dose",) * int("log_beta" in rows["parameter"].to_numpy()),
    )


def _named(model: str, rows: pd.DataFrame) -> Iterator[tuple[str, ExcessModel | Transfer]]:
    series = next(name for name in _SERIES if model.startswith(f"{name}-"))
    pattern, measure, source, person_years = _SERIES[series]
    label = _LABELS.get(own := model.removeprefix(f"{series}-"), own)
    name, cause = pattern.format(label), usual_name(label.removesuffix("-lq"))
    halves = {}
    for scale, half in rows.groupby("scale", sort=False):
        provenance = Provenance(
            f"{name}-{scale}",
            method=f"published: {source}",
            cause="leukaemia_without_cll" if series == "hsu2013" else cause,
            measure=measure,
            notes=(SECOND_HAND,),
            latency=2 if cause == "leukaemia" else None,
            highest_err=_HIGHEST_ERR.get(name) if scale == "err" else None,
            **life_span_study(*_FOLLOW_UP.get(series, ())),
        )
        halves[scale] = _half(half, person_years, provenance)
        yield provenance.source, halves[scale]
    yield name, Transfer(halves["err"], halves["ear"], ERR_WEIGHTS.get(cause, 0.5))


@cache
@bundled()
def lss_models() -> dict[str, ExcessModel | Transfer]:
    """Report 14's linear model of all solid cancer is not among them: it ships under its short names."""
    rows = bundled_table("lss_models")
    groups = rows[rows["model"] != "lss14-mortality-allsolid"].groupby("model", sort=False)
    return dict(each for model, own in groups for each in _named(str(model), own))
