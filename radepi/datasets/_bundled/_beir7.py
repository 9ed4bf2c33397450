"""The models of BEIR VII, and RadRAT's extension of them."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import bundled, note
from radepi.datasets._bundled._domains import life_span_study
from radepi.datasets._bundled._files import bundled_table
from radepi.datasets._bundled._united_states import NAME as UNITED_STATES
from radepi.models import SEXES, ExcessModel, Family, Provenance, Spread, Term, Transfer, usual_name

BEIR7 = "National Academies, Health Risks from Exposure to Low Levels of Ionizing Radiation: BEIR VII Phase 2, 2006"
RADRAT = "Berrington de Gonzalez et al., J Radiol Prot 32:205-222, 2012: NCI's RadRAT 4.1.1, as LARisk has it"
_Z = 1.959964
_YOUNG = "min(exposure_age-30,0)/10"
_EXPOSURE_AGES = {"min(e-30;0)/10": _YOUNG, "(e-30)/10": "(exposure_age-30)/10", "(e-25)/10": "(exposure_age-25)/10"}
_TIME = "log(max(time_since_exposure,5)/25)"
_LEUKAEMIA = {
    "beta": "radiation.dose",
    "theta": "radiation.times.dose",
    "gamma": f"radiation.exp.{_YOUNG}",
    "delta": f"radiation.exp.{_TIME}",
    "phi": f"radiation.exp.{_YOUNG}*{_TIME}",
}
_LEUKAEMIA_WEIGHT = 0.7
_SUMS: dict[str, Any] = {"survival": "ordinary", "summation": "annual", "alive_at": "each-dose"}
_RECALLED = {
    "breast": "BEIR VII's breast model is recalled, not read. Its form was chosen after a comparison with Table 12D-1.",
    "other_solid": "BEIR VII's EAR for other solid cancer, and the limits of its ERR, are recalled, not read.",
}
# The models of the breast and the thyroid are from pooled cohorts, which have no one span of follow-up.
_FOLLOW_UP: dict[str, tuple[int, ...]] = {"leukaemia": (1950, 2000), "breast": (), "thyroid": ()}
_SiteModels = dict[str, dict[str, ExcessModel | Transfer]]


def _provenance(family: str, site: str, scale: str) -> Provenance:
    recalled = [note("recalled", _RECALLED[site])] if family == "beir7" and site in _RECALLED else []
    return Provenance(
        f"{family}-{site.replace('_', '-')}-{scale}",
        method=f"published: {BEIR7 if family == 'beir7' else RADRAT}",
        cause="leukaemia_without_cll" if site == "leukaemia" else usual_name(site),
        measure="incidence",
        notes=tuple(recalled),
        **life_span_study(*_FOLLOW_UP.get(site, (1958, 1998))),
    )


def _solid(family: str, row: Any, beta: float, se: float, **shape: Any) -> ExcessModel:
    """Only beta is uncertain."""
    modifiers = {_EXPOSURE_AGES[row.e_star]: row.gamma, f"log(age/{row.reference_age})": row.eta}
    if not math.isnan(row.eta_over_50):
        modifiers["log(max(age/50,1))"] = row.eta_over_50 - row.eta
    return ExcessModel(
        row.scale,
        {"radiation.dose": beta, **{f"radiation.exp.{item}": value for item, value in modifiers.items()}},
        sex=row.sex,
        covariance=np.diag([se**2, *[0.0] * len(modifiers)]),
        provenance=_provenance(family, row.site, row.scale),
        terms={"radiation": Term("dose", exp=list(modifiers))},
        **shape,
    )


def _beir7_solid(row: Any) -> ExcessModel:
    """Its limits are symmetric on the log scale. Where the lower is under 0, the upper alone gives the spread."""
    low = row.beta**2 / row.high95 if row.low95 == "<0" else float(row.low95)
    return _solid(
        "beir7", row, row.beta, row.beta * math.log(row.high95 / low) / (2 * _Z), lognormal=("radiation.dose",)
    )


def _radrat_solid(row: Any) -> ExcessModel:
    beta, sd = row.beta_median, row.sd_or_sd_of_log
    if row.distribution == "lognormal":
        return _solid("radrat", row, beta, beta * sd, lognormal=("radiation.dose",))
    if row.distribution == "normal":
        return _solid("radrat", row, beta, sd)
    ends = row.q025, row.q975
    return _solid("radrat", row, beta, (row.q975 - row.q025) / (2 * _Z), percentiles={"radiation.dose": ends})


def _leukaemia(family: str, rows: pd.DataFrame) -> ExcessModel:
    sex, scale = rows[["sex", "scale"]].iloc[0]
    return ExcessModel(
        scale,
        dict(zip(rows["parameter"].map(_LEUKAEMIA), rows["estimate"], strict=True)),
        sex=sex,
        covariance=rows[[f"cov_{name}" for name in rows["parameter"]]].to_numpy(),
        provenance=_provenance(family, "leukaemia", scale),
        terms={"radiation": Term("dose", exp=[_YOUNG, _TIME, f"{_YOUNG}*{_TIME}"], times="dose")},
        # The committee's intervals are on the log scale, and a geometric mean needs positive risks.
        lognormal=("radiation.dose",) if family == "beir7" else (),
    )


def _joined(halves: Mapping[str, ExcessModel], weight: float) -> ExcessModel | Transfer:
    if len(halves) == 2 and 0 < weight < 1:
        return Transfer(halves["err"], halves["ear"], weight)
    return halves["err" if weight else "ear"]


@cache
@bundled()
def _sites(family: str) -> _SiteModels:
    sites: _SiteModels = {}
    solid, rows = _beir7_solid if family == "beir7" else _radrat_solid, bundled_table(f"{family}_solid_models")
    for (site, sex), own in rows[rows["site"] != "all_solid"].groupby(["site", "sex"], sort=False):
        halves = {row.scale: solid(row) for row in own.itertuples()}
        sites.setdefault(site, {})[sex] = _joined(halves, float(own["err_weight"].iloc[0]))
    for sex, own in bundled_table("beir7_leukaemia_model").groupby("sex", sort=False):
        halves = {scale: _leukaemia(family, half) for scale, half in own.groupby("scale")}
        sites.setdefault("leukaemia", {})[sex] = _joined(halves, _LEUKAEMIA_WEIGHT)
    return sites


def _named_sites(sites: _SiteModels, remainder: str, sex: str) -> tuple[str, ...]:
    return tuple(usual_name(site) for site, own in sites.items() if sex in own and site not in (remainder, "leukaemia"))


def beir7(measure: str) -> Family:
    sites = _sites("beir7")
    remarks = [
        note(
            "secondary-source",
            "This follows BEIR VII's published method; it is not the committee's software. Its figures are "
            "second-hand, "
            "from Berrington de Gonzalez et al. 2012, LARisk and Dose2Risk: no table was seen in the original.",
        ),
        note(
            "recalled",
            "BEIR VII's formula for the variance of ln LAR is partly recalled. Its intervals are subjective. A total's "
            "comes from the sum of the sites' draws, and is wider than the committee's, which has a model of all solid "
            "cancer.",
        ),
    ]
    return Family(
        f"beir7-{measure}",
        measure,
        {site: own for site, own in sites.items() if (site, measure) != ("thyroid", "mortality")},
        {
            "latency": {"solid": 5, "leukaemia": 2},
            "ddref": {"solid": 1.5},
            "max_age": 100,
            "transfer": "geometric",
            **_SUMS,
        },
        {
            "solid.ddref": Spread("lognormal", (1.5, 1.35)),
            "err_weight": Spread("bernoulli", (0.7,)),
            "lung.err_weight": Spread("bernoulli", (0.3,)),
        },
        remainder="other_solid",
        apart={sex: _named_sites(sites, "other_solid", sex) for sex in SEXES},
        notes=tuple(remarks),
    )


def _setting(quantity: str, applies_to: str = "") -> tuple[float, ...]:
    rows = bundled_table("radrat_settings")
    (row,) = rows[(rows["quantity"] == quantity) & rows["applies_to"].str.startswith(applies_to)].itertuples()
    return tuple(float(value) for value in (row.p1, row.p2, row.p3) if not math.isnan(value))


def _brain_ratio(sex: str) -> Spread:
    """By the delta method, which is all but exact: the US rate is known within 2%."""
    (japan, japan_sd), (own, own_sd) = (_setting(f"brain_cns_rate_{where}", sex) for where in ("japan", "us"))
    return Spread("normal", (japan / own, japan / own * math.hypot(japan_sd / japan, own_sd / own)))


def radrat() -> Family:
    sites, groups = _sites("radrat"), ("solid", "thyroid", "leukaemia")
    latencies = {group: Spread("triangular", _setting("latency_midpoint_years", group)) for group in groups}
    uncertain = {
        "solid.ddref": Spread("lognormal", _setting("ddref")),
        "ddref_limit": Spread("log-uniform", _setting("ddref_dose_limit_gy")),
        "err_weight": Spread("bernoulli", _setting("err_weight", "most")),
        "lung.err_weight": Spread("bernoulli", _setting("err_weight", "lung")),
        **{f"{group}.latency": spread for group, spread in latencies.items()},
    }
    conventions: dict[str, Any] = {
        "latency": {group: spread.values[1] for group, spread in latencies.items()},
        "sigmoid": {group: _setting("latency_width_years", group)[0] for group in groups},
        "earliest": 1.0,
        "ddref": {"solid": uncertain["solid.ddref"].median()},
        "ddref_limit": math.sqrt(math.prod(uncertain["ddref_limit"].values)),
        "err_weight": {"brain": uncertain["err_weight"].median()},
        "max_age": 120,
    }
    remarks = [
        note(
            "secondary-source",
            "This follows RadRAT's published method; it is not NCI's software. Its coefficients are second-hand, from "
            "LARisk. For oral, oesophagus, rectum, gallbladder, pancreas and kidney their distributions are stand-ins "
            "for NCI's, and the means run up to a fifth high.",
        ),
        note(
            "legend", "RadRAT reports the mean and the 90% interval.", 'The column "estimate" is at the central values.'
        ),
    ]
    # Its remainder leaves out the breast in men too, who have no model of it.
    apart = {sex: tuple(dict.fromkeys((*_named_sites(sites, "remainder", sex), "breast"))) for sex in SEXES}
    ratios = {"brain_cns": {sex: _brain_ratio(sex) for sex in SEXES}}
    return Family(
        "radrat",
        "incidence",
        sites,
        conventions | _SUMS,
        uncertain,
        "remainder",
        apart,
        ratios,
        UNITED_STATES,
        tuple(remarks),
        reports_mean=True,
    )
