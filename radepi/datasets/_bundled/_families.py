"""The published families of models, by name."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import NamedTuple

from radepi._core import bundled, choose, note, recorded
from radepi.datasets._bundled._beir7 import BEIR7, RADRAT, SiteModels, beir7, radrat
from radepi.datasets._bundled._lss_models import lss_models
from radepi.datasets._bundled._published import ICRP_SITES, classic_models, site_name
from radepi.models import SEXES, ExcessModel, Family, Transfer, only_sex


def _by_site(models: Iterable[ExcessModel | Transfer]) -> SiteModels:
    """Return each model under its site, for each sex that is at risk there."""
    sites: SiteModels = {}
    for model in models:
        # A family's site is leukaemia, whether or not its model counts CLL.
        site = str(model.provenance.cause).removesuffix("_without_cll")
        sites[site] = {sex: model for sex in SEXES if only_sex(site) in (None, sex)}
    return sites


def _lss(name: str, measure: str, series: tuple[str, ...]) -> Family:
    """Return a family of the Life Span Study's mixed models of single sites, whose names start with these `series`."""
    mixes = []
    for model_name, model in lss_models().items():
        is_one_site = model.provenance.cause != "solid"
        if isinstance(model, Transfer) and model_name.startswith(series) and is_one_site:
            mixes.append(model)
    text = f"{name} has no model for the rest of solid cancer, so its total is not that of all cancers."
    return Family(name, measure, _by_site(mixes), conventions={"ddref": {"solid": 1}}, notes=(note("legend", text),))


def _icrp103() -> Family:
    """Return ICRP 103's models of incidence, without that of all solid cancer, which would count each site twice."""
    models = [classic_models()[site_name(site)] for site in ICRP_SITES if site != "solid"]
    sites = _by_site(model for model in models if isinstance(model, ExcessModel | Transfer))
    named_sites = [site for site in sites if site not in ("other_solid", "leukaemia")]
    apart = {}
    for sex in SEXES:
        apart[sex] = tuple(site for site in named_sites if sex in sites[site])
    conventions = {"ddref": {"solid": 2}}
    return Family("icrp103-incidence", "incidence", sites, conventions, remainder="other_solid", apart=apart)


class _Listing(NamedTuple):
    """A _Listing holds what the catalogue says of a family, and the function that builds the family."""

    description: str
    build: Callable[[], Family]


# To add a family, add it here. The catalogue, lifetime risk and the shell all take their names from this table.
_LISTINGS = {
    "beir7-incidence": _Listing(BEIR7, partial(beir7, "incidence")),
    "beir7-mortality": _Listing(BEIR7, partial(beir7, "mortality")),
    "radrat": _Listing(RADRAT, radrat),
    "icrp103-incidence": _Listing(
        "The models icrp103-SITE-incidence, with ICRP's DDREF of 2 for solid cancer",
        _icrp103,
    ),
    "lss14-mortality": _Listing(
        "The seven models lss14-SITE-mortality",
        partial(_lss, "lss14-mortality", "mortality", ("lss14",)),
    ),
    "lss-incidence": _Listing(
        "The ten models lss2009-SITE-incidence, with furukawa2013's thyroid and hsu2013's leukaemia",
        partial(_lss, "lss-incidence", "incidence", ("lss2009", "furukawa2013", "hsu2013")),
    ),
}
FAMILIES = {name: listing.description for name, listing in _LISTINGS.items()}


@recorded
@cache
@bundled()
def load_family(name: str) -> Family:
    """Return a published set of models for several sites, with its conventions.

    Parameters
    ----------
    name
        Such as ``beir7-incidence`` or ``radrat``; `catalogue` lists them.

    Returns
    -------
    Family
        It holds the model of each site and sex. `lifetime_risk` takes it as one model.

    Examples
    --------
    >>> load_family("beir7-incidence").sites["lung"]["female"].err_weight
    0.3
    """
    return _LISTINGS[choose("family of models", name, _LISTINGS)].build()
