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

# The rate is A exp(a t0) t^b at age t after exposure at t0. Each set is A (male), A (female), a, b.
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


def _provenance(name: str, reference: str, cause: str, measure: str, years: tuple[int, ...]) -> Provenance:
    """Return that of an excess model, whose cohort was followed between these years if they are known."""
    return Provenance(name, method=f"published: {reference}", cause=cause, measure=measure, **life_span_study(*years))


def _by_sex(
    scale: str, male: float | None, female: float, gamma: float, eta: float, provenance: Provenance
) -> ExcessModel:
    """Return the model that has these dose coefficients for men and for women, or is for women alone."""
    ages = {"exposure_age": gamma, "age": eta}
    if male is None:
        return ExcessModel(scale, {"dose": female, **ages}, sex="female", provenance=provenance)
    # beta (1 - sigma) is the men's coefficient, and beta (1 + sigma) the women's.
    beta = (male + female) / 2
    sigma = (female - male) / (female + male)
    return ExcessModel(scale, {"dose": beta, **ages, "sex": sigma}, provenance=provenance)


def _covariance(triangle: tuple[float, ...], unit: float) -> Array:
    """Return the covariance that has this upper triangle, once the dose coefficient is multiplied by `unit`."""
    upper = np.zeros((4, 4))
    upper[np.triu_indices(4)] = triangle
    scale = np.array([unit, 1, 1, 1])
    covariance: Array = (upper + np.triu(upper, 1).T) * np.outer(scale, scale)
    return covariance


def site_name(site: str) -> str:
    """Return the name of ICRP's model of incidence at a site."""
    return f"icrp103-{site.replace('_', '-')}-incidence"


def _baselines() -> dict[str, Model]:
    """Return the power laws for the mortality from solid cancer without exposure."""
    models: dict[str, Model] = {}
    for author, (parameters, reference) in _BASELINES.items():
        *levels, a, b = parameters
        for sex, level in zip(SEXES, levels, strict=True):
            name = f"{author}-solid-mortality-baseline-{sex}"
            provenance = Provenance(name, method=f"published: {reference}", cause="solid", measure="mortality")
            models[name] = PowerLaw(level, a, b, sex=sex, provenance=provenance)
    return models


def _icrp_mortality() -> dict[str, Model]:
    """Return ICRP's EAR for the mortality from solid cancer, which Gubin gives as a power law for each sex."""
    male_level, female_level, a, b = _ICRP_MORTALITY_EAR

    def dose_coefficient(level: float) -> float:
        return ExcessModel.from_power_law(PowerLaw(level, a, b, "ear")).parameters["dose"]

    name = "icrp103-solid-mortality-ear"
    provenance = _provenance(name, f"{_ICRP}, as given in Table 3 of {GUBIN}", "solid", "mortality", (1950, 1997))
    gamma = 10 * a  # per decade of age at exposure
    return {name: _by_sex("ear", dose_coefficient(male_level), dose_coefficient(female_level), gamma, b, provenance)}


def _report14() -> dict[str, Model]:
    """Return Report 14's linear ERR and EAR models of all solid cancer, and their mix."""
    halves = {}
    for scale, (values, triangle) in _LSS14.items():
        halves[scale] = ExcessModel(
            scale,
            dict(zip(("dose", "exposure_age", "age", "sex"), values, strict=True)),
            covariance=_covariance(triangle, 1e4 if scale == "ear" else 1),
            provenance=_provenance(f"lss14-solid-mortality-{scale}", _REPORT_14, "solid", "mortality", (1950, 2003)),
        )
    models: dict[str, Model] = {half.provenance.source: half for half in halves.values()}
    models["lss14-solid-mortality"] = Transfer(halves["err"], halves["ear"])
    return models


def _leukaemia_halves() -> dict[str, ExcessModel]:
    """Return ICRP's ERR and EAR models of leukaemia. The years of their follow-up are not known here."""
    reference = f"{_ICRP}, from a secondary source (the dose2qaly project)"
    halves: dict[str, ExcessModel] = {}
    for scale in ("err", "ear"):
        provenance = _provenance(f"{site_name('leukaemia')}-{scale}", reference, "leukaemia", "incidence", ())
        parameters = {"dose": 1.0, "dose_squared": 1.53}
        halves[scale] = LeukaemiaModel(scale, parameters, "linear-quadratic", provenance=provenance)
    return halves


def _solid_halves(site: str) -> dict[str, ExcessModel]:
    """Return ICRP's ERR and EAR models of a solid cancer, or the one of them that it has."""
    reference = f"{_ICRP}, Tables A.4.6 and A.4.7"
    # The models of the breast and the thyroid are from pooled cohorts, which have no one span of follow-up.
    years = () if site in ("breast", "thyroid") else (1958, 1998)
    halves = {}
    for scale, coefficients in _SITES[site].items():
        provenance = _provenance(f"{site_name(site)}-{scale}", reference, site, "incidence", years)
        halves[scale] = _by_sex(scale, *coefficients, provenance)
    if site == "breast":
        # Above 50 the power of age falls from 3.5 to 1.
        halves["ear"] = replace(halves["ear"], parameters={**halves["ear"].parameters, "age_over_50": -2.5})
    return halves


def _icrp_incidence(site: str) -> dict[str, Model]:
    """Return a site's ERR and EAR models. The site's plain name is for their mix, or for the only one."""
    halves = _leukaemia_halves() if site == "leukaemia" else _solid_halves(site)
    models: dict[str, Model] = {half.provenance.source: half for half in halves.values()}
    if len(halves) == 2:
        err_weight = _LUNG_ERR_WEIGHT if site == "lung" else 0.5
        models[site_name(site)] = Transfer(halves["err"], halves["ear"], err_weight)
    else:
        (only_half,) = halves.values()
        models[site_name(site)] = only_half
    return models


@cache
@bundled()
def classic_models() -> dict[str, Model]:
    """Return the models whose figures are in this module, by name. They have the short form, and need no file."""
    models = _baselines() | _icrp_mortality() | _report14()
    for site in ICRP_SITES:
        models |= _icrp_incidence(site)
    return models


def published_models() -> dict[str, Model]:
    """Return every published model, by name."""
    return classic_models() | lss_models()


def published_model(name: str) -> Model | None:
    """Return the model of this name, or None. The LSS's tables are read only if it is none of the classic ones."""
    return classic_models().get(name) or lss_models().get(name)
