"""The published families of models, by name."""

from collections.abc import Iterable
from functools import cache

from radepi._core import bundled, choose, note, recorded
from radepi.datasets._bundled._beir7 import BEIR7, RADRAT, beir7, radrat
from radepi.datasets._bundled._lss_models import lss_models
from radepi.datasets._bundled._published import ICRP_SITES, classic_models, site_name
from radepi.models import SEXES, ExcessModel, Family, Transfer, only_sex

FAMILIES = {
    "beir7-incidence": BEIR7,
    "beir7-mortality": BEIR7,
    "radrat": RADRAT,
    "icrp103-incidence": "The models icrp103-SITE-incidence, with ICRP's DDREF of 2 for solid cancer",
    "lss14-mortality": "The seven models lss14-SITE-mortality",
    "lss-incidence": "The ten models lss2009-SITE-incidence, with furukawa2013's thyroid and hsu2013's leukaemia",
}


def _by_site(models: Iterable[ExcessModel | Transfer]) -> dict[str, dict[str, ExcessModel | Transfer]]:
    causes = {str(model.provenance.cause).removesuffix("_without_cll"): model for model in models}
    return {cause: {sex: model for sex in SEXES if only_sex(cause) in (None, sex)} for cause, model in causes.items()}


def _lss(name: str, measure: str, *series: str) -> Family:
    mixes = (model for own, model in lss_models().items() if isinstance(model, Transfer) and own.startswith(series))
    text = f"{name} has no model for the rest of solid cancer, so its total is not that of all cancers."
    sites = _by_site(model for model in mixes if model.provenance.cause != "solid")
    return Family(name, measure, sites, {"ddref": {"solid": 1}}, notes=(note("legend", text),))


def _icrp(name: str) -> Family:
    models = (classic_models()[site_name(site)] for site in ICRP_SITES if site != "solid")
    sites = _by_site(model for model in models if isinstance(model, ExcessModel | Transfer))
    named = [site for site in sites if site not in ("other_solid", "leukaemia")]
    apart = {sex: tuple(site for site in named if sex in sites[site]) for sex in SEXES}
    return Family(name, "incidence", sites, {"ddref": {"solid": 2}}, remainder="other_solid", apart=apart)


@recorded
@cache
@bundled()
def load_family(name: str) -> Family:
    """A published set of models for several sites, with its conventions.

    Parameters
    ----------
    name
        Such as ``beir7-incidence`` or ``radrat``; `catalogue` lists them.

    Examples
    --------
    >>> load_family("beir7-incidence").sites["lung"]["female"].err_weight
    0.3
    """
    if choose("family of models", name, FAMILIES).startswith("beir7"):
        return beir7(name.removeprefix("beir7-"))
    if name == "lss14-mortality":
        return _lss(name, "mortality", "lss14")
    if name == "lss-incidence":
        return _lss(name, "incidence", "lss2009", "furukawa2013", "hsu2013")
    return radrat() if name == "radrat" else _icrp(name)
