"""Published parameter sets, as named models."""

from dataclasses import replace
from functools import cache

import numpy as np

from radepi._core import Array, bundled
from radepi.datasets._bundled._domains import life_span_study
from radepi.datasets._bundled._lss_models import lss_models
from radepi.models import SEXES, ExcessModel, LeukaemiaModel, Model, PowerLaw, Provenance, Transfer

GUBIN = "Gubin, Radiation Hygiene 11(3):56-73, 2018"
_ICRP = "ICRP Publication 103"
_REPORT_14 = (
    "Ozasa et al., Radiat Res 177:229-243, 2012; covariance as given with the Japan Health Physics Society's SUMRAY"
)

# A (male), A (female), a, b
_BASELINES = {
    "icrp103": ((5.35e-11, 3.35e-11, 9.66e-3, 4.37), f"{_ICRP}, as given in Table 1 of {GUBIN}"),
    "preston2003": (
        (6.94e-11, 4.26e-11, 0.0110, 4.30),
        f"Preston et al., Radiat Res 160:381-407, 2003, as given in Table 1 of {GUBIN}",
    ),
}
_ICRP_MORTALITY_EAR = (1.32e-9, 1.37e-9, -0.0274, 3.63)
# beta (male), beta (female), coefficient of (t0 - 30)/10, power of t/70
_SITES: dict[str, dict[str, tuple[float | None, float, float, float]]] = {
    "solid": {"err": (0.35, 0.58, -0.18, -1.65), "ear": (43.20, 59.83, -0.27, 2.38)},
    "oesophagus": {"err": (0.40, 0.65, -0.18, -1.65), "ear": (0.48, 0.66, 0.49, 2.38)},
    "stomach": {"err": (0.23, 0.38, -0.18, -1.65), "ear": (6.63, 9.18, -0.27, 2.38)},
    "colon": {"err": (0.68, 0.33, -0.18, -1.65), "ear": (5.76, 2.40, -0.27, 2.38)},
    "liver": {"err": (0.25, 0.40, -0.18, -1.65), "ear": (4.18, 1.30, -0.27, 2.38)},
    "lung": {"err": (0.29, 1.36, 0.157, -1.65), "ear": (6.47, 8.97, 0.01, 4.25)},
    # ICRP's 10 is at age 50 after exposure at 25; here it is moved to the usual (30, 70).
    "breast": {"ear": (None, 10 * float(np.exp(-0.49 / 2)) * (70 / 50) ** 3.5, -0.49, 3.5)},
    "ovary": {"err": (None, 0.32, -0.18, -1.65), "ear": (None, 1.47, -0.27, 2.38)},
    "bladder": {"err": (0.67, 1.10, -0.18, -1.65), "ear": (2.00, 2.77, -0.116, 6.39)},
    "thyroid": {"err": (0.53, 1.05, -0.82, 0.0)},
    "other_solid": {"err": (0.22, 0.17, -0.42, -1.65), "ear": (7.55, 10.45, -0.27, 2.38)},
}
ICRP_SITES = (*_SITES, "leukaemia")
_LUNG_ERR_WEIGHT = 0.3
# dose, exposure_age, age, sex; then the covariance's upper triangle by rows, with the EAR per person-year
_LSS14 = {
    "err": (
        (0.42265, -0.34589, -0.85743, 0.34408),
        (
            2.53235e-3,
            1.40692e-3,
            6.92967e-3,
            -2.8615e-4,
            6.61873e-3,
            -1.58849e-2,
            -1.01646e-3,
            1.7912e-1,
            3.54537e-3,
            7.71445e-3,
        ),
    ),
    "ear": (
        (26.3965, -0.21346, 3.38439, 0.06769),
        (
            9.87492e-8,
            6.41078e-6,
            4.17608e-5,
            -1.25134e-5,
            5.12184e-3,
            -1.22614e-2,
            -2.25e-5,
            1.33872e-1,
            -5.84032e-3,
            9.31031e-3,
        ),
    ),
}


def _reference(name: str) -> str:
    """Where a named model was published."""
    author, cause, *rest = name.split("-")
    if author == "lss14":
        return _REPORT_14
    if "baseline" in rest:
        return _BASELINES[author][1]
    if "mortality" in rest:
        return f"{_ICRP}, as given in Table 3 of {GUBIN}"
    if cause == "leukaemia":
        return f"{_ICRP}, from a secondary source (the dose2qaly project)"
    return f"{_ICRP}, Tables A.4.6 and A.4.7"


def _provenance(name: str, cause: str, measure: str) -> Provenance:
    years = (1958, 1998) if measure == "incidence" else (1950, 2003) if name.startswith("lss14") else (1950, 1997)
    is_pooled = cause in ("breast", "thyroid", "leukaemia")  # or, for leukaemia, of a follow-up that is not known here
    domain = {} if "baseline" in name else life_span_study(*(() if is_pooled else years))
    return Provenance(name, method=f"published: {_reference(name)}", cause=cause, measure=measure, **domain)


def _by_sex(
    scale: str, male: float | None, female: float, gamma: float, eta: float, provenance: Provenance
) -> ExcessModel:
    ages = {"exposure_age": gamma, "age": eta}
    if male is None:
        return ExcessModel(scale, {"dose": female, **ages}, sex="female", provenance=provenance)
    return ExcessModel(
        scale, {"dose": (male + female) / 2, **ages, "sex": (female - male) / (female + male)}, provenance=provenance
    )


def _covariance(triangle: tuple[float, ...], unit: float) -> Array:
    upper = np.zeros((4, 4))
    upper[np.triu_indices(4)] = triangle
    scale = np.array([unit, 1, 1, 1])
    covariance: Array = (upper + np.triu(upper, 1).T) * np.outer(scale, scale)
    return covariance


def site_name(site: str) -> str:
    return f"icrp103-{site.replace('_', '-')}-incidence"


def _site_halves(site: str) -> dict[str, ExcessModel]:
    halves: dict[str, ExcessModel] = {}
    for scale in _SITES.get(site, ("err", "ear")):
        name = f"{site_name(site)}-{scale}"
        provenance = _provenance(name, site, "incidence")
        if site == "leukaemia":
            halves[scale] = LeukaemiaModel(
                scale, {"dose": 1.0, "dose_squared": 1.53}, "linear-quadratic", provenance=provenance
            )
        else:
            halves[scale] = _by_sex(scale, *_SITES[site][scale], provenance)
    if site == "breast":
        halves["ear"] = replace(halves["ear"], parameters={**halves["ear"].parameters, "age_over_50": -2.5})
    return halves


@cache
@bundled()
def classic_models() -> dict[str, Model]:
    """Those that have the short form, and need no file."""
    models: dict[str, Model] = {}
    for author, ((*levels, a, b), _) in _BASELINES.items():
        for sex, level in zip(SEXES, levels, strict=True):
            name = f"{author}-solid-mortality-baseline-{sex}"
            models[name] = PowerLaw(level, a, b, sex=sex, provenance=_provenance(name, "solid", "mortality"))
    *levels, a, b = _ICRP_MORTALITY_EAR
    male, female = (ExcessModel.from_power_law(PowerLaw(level, a, b, "ear")).parameters["dose"] for level in levels)
    name = "icrp103-solid-mortality-ear"
    models[name] = _by_sex("ear", male, female, 10 * a, b, _provenance(name, "solid", "mortality"))
    report14 = {}
    for scale, (values, triangle) in _LSS14.items():
        name = f"lss14-solid-mortality-{scale}"
        models[name] = report14[scale] = ExcessModel(
            scale,
            dict(zip(("dose", "exposure_age", "age", "sex"), values, strict=True)),
            covariance=_covariance(triangle, 1e4 if scale == "ear" else 1),
            provenance=_provenance(name, "solid", "mortality"),
        )
    models["lss14-solid-mortality"] = Transfer(report14["err"], report14["ear"])
    for site in ICRP_SITES:
        halves = _site_halves(site)
        models |= {half.provenance.source: half for half in halves.values()}
        weight = _LUNG_ERR_WEIGHT if site == "lung" else 0.5
        models[site_name(site)] = (
            Transfer(halves["err"], halves["ear"], weight) if len(halves) == 2 else next(iter(halves.values()))
        )
    return models


def published_models() -> dict[str, Model]:
    return classic_models() | lss_models()


def published_model(name: str) -> Model | None:
    """The others are built only if it is none of the classic ones."""
    return classic_models().get(name) or lss_models().get(name)
