"""The models of BEIR VII, and RadRAT's extension of them.

For a solid cancer, the ERR and the EAR are each beta D exp(gamma e*) (a / a0)^eta. Here D is the dose, e* a function of
the age at exposure, a the attained age and a0 a reference age.

For leukaemia they are beta D (1 + theta D) exp(gamma e* + delta log(t / 25) + phi e* log(t / 25)), t years after the
exposure.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from radepi._core import bundled, note
from radepi.datasets._bundled._domains import life_span_study
from radepi.datasets._bundled._files import bundled_table
from radepi.datasets._bundled._united_states import NAME as UNITED_STATES
from radepi.models import SEXES, ExcessModel, Family, Provenance, Spread, Term, Transfer, usual_name

BEIR7 = "National Academies, Health Risks from Exposure to Low Levels of Ionizing Radiation: BEIR VII Phase 2, 2006"
RADRAT = "Berrington de Gonzalez et al., J Radiol Prot 32:205-222, 2012: NCI's RadRAT 4.1.1, as LARisk has it"
SiteModels = dict[str, dict[str, ExcessModel | Transfer]]  # by site, and then by sex

_Z = 1.959964  # the standard errors from an estimate to its 95% limit
_YOUNG = "min(exposure_age-30,0)/10"
# e* as the tables spell it, and as an item of a term
_EXPOSURE_AGES = {"min(e-30;0)/10": _YOUNG, "(e-30)/10": "(exposure_age-30)/10", "(e-25)/10": "(exposure_age-25)/10"}
_TIME = "log(max(time_since_exposure,5)/25)"
# The parameter that each of the table's symbols stands for
_LEUKAEMIA = {
    "beta": "radiation.dose",
    "theta": "radiation.times.dose",
    "gamma": f"radiation.exp.{_YOUNG}",
    "delta": f"radiation.exp.{_TIME}",
    "phi": f"radiation.exp.{_YOUNG}*{_TIME}",
}
_LEUKAEMIA_ERR_WEIGHT = 0.7
# How both families sum a risk over age, as options of lifetime_risk
_SUMS: dict[str, Any] = {"survival": "ordinary", "summation": "annual", "alive_at": "each-dose"}
_RECALLED = {
    "breast": "BEIR VII's breast model is recalled, not read. Its form was chosen after a comparison with Table 12D-1.",
    "other_solid": "BEIR VII's EAR for other solid cancer, and the limits of its ERR, are recalled, not read.",
}
# The models of the breast and the thyroid are from pooled cohorts, which have no one span of follow-up.
_FOLLOW_UP: dict[str, tuple[int, ...]] = {"leukaemia": (1950, 2000), "breast": (), "thyroid": ()}
_USUAL_FOLLOW_UP = (1958, 1998)


class _Publication(NamedTuple):
    """A _Publication holds what differs between BEIR VII's models and RadRAT's.

    `name` starts the names of its models and of its table. `solid_model` makes a model from a row of that table.
    `recalled` has a remark for each site whose figures were not read in a source. `leukaemia_lognormal` names the
    parameters of the leukaemia model that are drawn on the log scale.
    """

    name: str
    citation: str
    solid_model: Callable[[Any, Provenance], ExcessModel]
    recalled: Mapping[str, str]
    leukaemia_lognormal: tuple[str, ...]


def _provenance(publication: _Publication, site: str, scale: str) -> Provenance:
    """Return the source, the endpoint and the domain of one model."""
    notes = []
    if site in publication.recalled:
        notes.append(note("recalled", publication.recalled[site]))
    return Provenance(
        f"{publication.name}-{site.replace('_', '-')}-{scale}",
        method=f"published: {publication.citation}",
        cause="leukaemia_without_cll" if site == "leukaemia" else usual_name(site),
        measure="incidence",
        notes=tuple(notes),
        **life_span_study(*_FOLLOW_UP.get(site, _USUAL_FOLLOW_UP)),
    )


def _solid(row: Any, provenance: Provenance, beta: float, se: float, **distribution: Any) -> ExcessModel:
    """Return the model of a solid cancer in a row of a table. Only beta is uncertain."""
    modifiers = {_EXPOSURE_AGES[row.e_star]: row.gamma, f"log(age/{row.reference_age})": row.eta}
    if not math.isnan(row.eta_over_50):
        # The table gives the whole power above 50, and the term needs the change in the power.
        modifiers["log(max(age/50,1))"] = row.eta_over_50 - row.eta
    parameters = {"radiation.dose": beta}
    for item, value in modifiers.items():
        parameters[f"radiation.exp.{item}"] = value
    variances = [se**2] + [0.0] * len(modifiers)
    return ExcessModel(
        row.scale,
        parameters,
        sex=row.sex,
        covariance=np.diag(variances),
        provenance=provenance,
        terms={"radiation": Term("dose", exp=list(modifiers))},
        **distribution,
    )


def _beir7_solid(row: Any, provenance: Provenance) -> ExcessModel:
    """Return one of BEIR VII's models of solid cancer, whose limits for beta are symmetric on the log scale."""
    # Where the lower limit is under 0, the upper alone gives the spread, by low / beta = beta / high.
    low = row.beta**2 / row.high95 if row.low95 == "<0" else float(row.low95)
    # se(log beta) = log(high / low) / (2 z), and by the delta method se(beta) = beta se(log beta).
    se = row.beta * math.log(row.high95 / low) / (2 * _Z)
    return _solid(row, provenance, row.beta, se, lognormal=("radiation.dose",))


def _radrat_solid(row: Any, provenance: Provenance) -> ExcessModel:
    """Return one of RadRAT's models of solid cancer. Its beta is lognormal, normal, or known by its percentiles."""
    beta = row.beta_median
    if row.distribution == "lognormal":
        return _solid(row, provenance, beta, beta * row.sd_or_sd_of_log, lognormal=("radiation.dose",))
    if row.distribution == "normal":
        return _solid(row, provenance, beta, row.sd_or_sd_of_log)
    se = (row.q975 - row.q025) / (2 * _Z)
    return _solid(row, provenance, beta, se, percentiles={"radiation.dose": (row.q025, row.q975)})


def _leukaemia(publication: _Publication, rows: pd.DataFrame) -> ExcessModel:
    """Return the leukaemia model of one sex and scale, from a row for each parameter."""
    sex, scale = rows[["sex", "scale"]].iloc[0]
    return ExcessModel(
        scale,
        dict(zip(rows["parameter"].map(_LEUKAEMIA), rows["estimate"], strict=True)),
        sex=sex,
        covariance=rows[[f"cov_{name}" for name in rows["parameter"]]].to_numpy(),
        provenance=_provenance(publication, "leukaemia", scale),
        terms={"radiation": Term("dose", exp=[_YOUNG, _TIME, f"{_YOUNG}*{_TIME}"], times="dose")},
        lognormal=publication.leukaemia_lognormal,
    )


def _joined(halves: Mapping[str, ExcessModel], err_weight: float) -> ExcessModel | Transfer:
    """Return the mix of a site's ERR and EAR models, or the one of them that counts."""
    if len(halves) == 2 and 0 < err_weight < 1:
        return Transfer(halves["err"], halves["ear"], err_weight)
    if err_weight == 0:
        return halves["ear"]
    return halves["err"]


def _sites(publication: _Publication) -> SiteModels:
    """Return a publication's model for each site and sex. RadRAT takes its leukaemia model from BEIR VII."""
    sites: SiteModels = {}
    table = bundled_table(f"{publication.name}_solid_models")
    single_sites = table[table["site"] != "all_solid"]
    for (site, sex), rows in single_sites.groupby(["site", "sex"], sort=False):
        halves = {}
        for row in rows.itertuples():
            halves[row.scale] = publication.solid_model(row, _provenance(publication, site, row.scale))
        sites.setdefault(site, {})[sex] = _joined(halves, float(rows["err_weight"].iloc[0]))
    for sex, rows in bundled_table("beir7_leukaemia_model").groupby("sex", sort=False):
        halves = {scale: _leukaemia(publication, half) for scale, half in rows.groupby("scale")}
        sites.setdefault("leukaemia", {})[sex] = _joined(halves, _LEUKAEMIA_ERR_WEIGHT)
    return sites


@cache
@bundled()
def _beir7_sites() -> SiteModels:
    """Return BEIR VII's models, which its families for incidence and for mortality share."""
    # The committee's intervals are on the log scale, and a geometric mean needs positive risks.
    return _sites(_Publication("beir7", BEIR7, _beir7_solid, _RECALLED, leukaemia_lognormal=("radiation.dose",)))


@cache
@bundled()
def _radrat_sites() -> SiteModels:
    """Return RadRAT's models."""
    return _sites(_Publication("radrat", RADRAT, _radrat_solid, recalled={}, leukaemia_lognormal=()))


def _named_sites(sites: SiteModels, remainder: str, sex: str) -> tuple[str, ...]:
    """Return the solid cancers that have a model for this sex, and so are no part of the remainder."""
    solid_sites = [site for site in sites if site not in (remainder, "leukaemia")]
    return tuple(usual_name(site) for site in solid_sites if sex in sites[site])


def beir7(measure: str) -> Family:
    """Return BEIR VII's family for incidence or for mortality."""
    all_sites = _beir7_sites()
    sites = dict(all_sites)
    if measure == "mortality":
        del sites["thyroid"]  # it has a risk of incidence only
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
        sites,
        conventions={
            "latency": {"solid": 5, "leukaemia": 2},
            "ddref": {"solid": 1.5},
            "max_age": 100,
            "transfer": "geometric",
            **_SUMS,
        },
        uncertain={
            "solid.ddref": Spread("lognormal", (1.5, 1.35)),
            "err_weight": Spread("bernoulli", (0.7,)),
            "lung.err_weight": Spread("bernoulli", (0.3,)),
        },
        remainder="other_solid",
        apart={sex: _named_sites(all_sites, "other_solid", sex) for sex in SEXES},
        notes=tuple(remarks),
    )


def _setting(quantity: str, applies_to: str = "") -> tuple[float, ...]:
    """Return the one to three numbers of one of RadRAT's settings. `applies_to` is how that column's text starts."""
    rows = bundled_table("radrat_settings")
    is_wanted = (rows["quantity"] == quantity) & rows["applies_to"].str.startswith(applies_to)
    (row,) = rows[is_wanted].itertuples()
    return tuple(float(value) for value in (row.p1, row.p2, row.p3) if not math.isnan(value))


def _brain_ratio(sex: str) -> Spread:
    """Return the distribution of Japan's rate of brain cancer over that of the United States."""
    japan, japan_sd = _setting("brain_cns_rate_japan", sex)
    us, us_sd = _setting("brain_cns_rate_us", sex)
    ratio = japan / us
    # The squared relative errors add. This delta method is all but exact, as the US rate is known within 2%.
    return Spread("normal", (ratio, ratio * math.hypot(japan_sd / japan, us_sd / us)))


_LATENCY_GROUPS = ("solid", "thyroid", "leukaemia")


def _radrat_distributions() -> dict[str, Spread]:
    """Return the distribution of each of RadRAT's uncertain assumptions."""
    uncertain = {
        "solid.ddref": Spread("lognormal", _setting("ddref")),
        "ddref_limit": Spread("log-uniform", _setting("ddref_dose_limit_gy")),
        "err_weight": Spread("bernoulli", _setting("err_weight", "most")),
        "lung.err_weight": Spread("bernoulli", _setting("err_weight", "lung")),
    }
    for group in _LATENCY_GROUPS:
        uncertain[f"{group}.latency"] = Spread("triangular", _setting("latency_midpoint_years", group))
    return uncertain


def _radrat_conventions(uncertain: Mapping[str, Spread]) -> dict[str, Any]:
    """Return RadRAT's options for lifetime risk, with each uncertain one at its centre."""
    return {
        # The mode of a triangular distribution is its second value.
        "latency": {group: uncertain[f"{group}.latency"].values[1] for group in _LATENCY_GROUPS},
        "sigmoid": {group: _setting("latency_width_years", group)[0] for group in _LATENCY_GROUPS},
        "earliest": 1.0,
        "ddref": {"solid": uncertain["solid.ddref"].median()},
        # The median of a log-uniform distribution is the geometric mean of its ends.
        "ddref_limit": math.sqrt(math.prod(uncertain["ddref_limit"].values)),
        "err_weight": {"brain": uncertain["err_weight"].median()},
        "max_age": 120,
        **_SUMS,
    }


def radrat() -> Family:
    """Return RadRAT's family, which is for incidence."""
    sites = _radrat_sites()
    uncertain = _radrat_distributions()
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
    return Family(
        "radrat",
        "incidence",
        sites,
        conventions=_radrat_conventions(uncertain),
        uncertain=uncertain,
        remainder="remainder",
        apart=apart,
        rate_ratios={"brain_cns": {sex: _brain_ratio(sex) for sex in SEXES}},
        population=UNITED_STATES,
        notes=tuple(remarks),
        reports_mean=True,
    )
