"""Each option of a lifetime risk is declared here, once.

An option is a field of `SiteDefaults` if it can differ by site, and otherwise a field of `CalculationRules`. The
field gives its default and its choices, and the `Option` beside it gives the rest. The checks of the shared options,
the flags of the shell with their help, and the record of the assumptions in a result are all made from those fields.

A type checker cannot follow that, so `AssumptionOptions` lists the names again. A test holds the two equal.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Literal, TypeAlias, TypedDict, get_args, get_origin

from radepi._core import argument, choose, named, within
from radepi.models import MEASURES, BySite, Covariates, Family, ModelLike
from radepi.risk._scenario._timing import Timing

SiteModel: TypeAlias = ModelLike | Mapping[str, ModelLike]  # one model, or one for each sex
RiskModel: TypeAlias = SiteModel | Family | Sequence[SiteModel | Family]  # one site, or several

Survival: TypeAlias = Literal["cancer-free", "ordinary"]
Summation: TypeAlias = Literal["exact", "annual"]
AliveAt: TypeAlias = Literal["first-dose", "each-dose"]
TransferScale: TypeAlias = Literal["linear", "geometric"]
OpenBand: TypeAlias = Literal["constant", "rising"]


@dataclass(frozen=True)
class Option:
    """An Option describes one option of a lifetime risk.

    Attributes
    ----------
    help
        What the shell prints about it.
    check
        Refuses a bad value of a shared option. A ``Literal`` needs none, and None is never checked.
    place_in_record
        Its place among a result's `assumptions`, if it is one of them. The places fix the order of the keys in JSON.
    list_flag
        For an option that holds several things, the name of the flag that gives them one at a time.
    shows_default
        Whether the shell prints the default after the help.
    hint, default, by_site
        These come from the field that declares the option.
    """

    help: str
    check: Callable[[Any], object] | None = None
    place_in_record: int | None = None
    list_flag: str | None = None
    shows_default: bool = False
    hint: Any = None
    default: Any = None
    by_site: bool = False

    @property
    def choices(self) -> tuple[str, ...]:
        """Return the words of the option's ``Literal``, or nothing if it has another type."""
        return get_args(self.hint) if get_origin(self.hint) is Literal else ()


def _check_max_age(age: float) -> None:
    within(named("the last age", "max_age"), age, 0, 200)


def _check_ddref_limit(dose: float) -> None:
    within(named("the DDREF's limit in Gy", "ddref_limit"), dose, 0, 10, strict=True)


def _check_measure(measure: str) -> None:
    choose("measure", measure, MEASURES)


@dataclass(frozen=True)
class SiteDefaults:
    """SiteDefaults declares the options that can differ by site, as they are for a model with no lag and no family.

    The user gives each as a number, or as a mapping from sites to numbers. `SiteRules` finds and checks a site's value.
    """

    latency: Annotated[
        float,
        Option("Years before the excess begins, unless the model has its own.", shows_default=True),
    ] = Timing.latency
    sigmoid: Annotated[
        float,
        Option("Logistic width of the onset in years; 0 is a step.", shows_default=True),
    ] = Timing.sigmoid
    plateau: Annotated[
        float | None,
        Option("Years that the excess lasts, after the latency."),
    ] = Timing.plateau
    ddref: Annotated[
        float,
        Option("Divides the excess. A family has its own.", shows_default=True),
    ] = 1.0
    err_weight: Annotated[
        float | None,
        Option("The ERR's weight in a mix with an EAR."),
    ] = None


@dataclass(frozen=True)
class CalculationRules:
    """CalculationRules declares the options that all the sites share, and holds their values in one calculation."""

    max_age: Annotated[
        float | None,
        Option("The last age. Default: the end of life, or the family's.", _check_max_age, place_in_record=6),
    ] = None
    sites: Annotated[
        str | Sequence[str] | None,
        Option("Only these sites, as in lung,breast or solid.", list_flag="site"),
    ] = None
    survival: Annotated[
        Survival,
        Option("For incidence: cancer-free (the default) or ordinary.", place_in_record=2),
    ] = "cancer-free"
    summation: Annotated[
        Summation,
        Option("exact (the default), or annual over whole ages.", place_in_record=3),
    ] = "exact"
    alive_at: Annotated[
        AliveAt,
        Option("Risks are for someone alive at the first-dose (the default) or each-dose.", place_in_record=4),
    ] = "first-dose"
    transfer: Annotated[
        TransferScale,
        Option("linear (the default) in rates, or geometric in lifetime risks.", place_in_record=5),
    ] = "linear"
    ddref_limit: Annotated[
        float | None,
        Option(
            "The acute dose by which the DDREF has faded to 1, always in Gy.", _check_ddref_limit, place_in_record=7
        ),
    ] = None
    earliest: Annotated[
        float,
        Option("Years without any excess, even under a sigmoid.", place_in_record=8),
    ] = Timing.earliest
    cause: Annotated[
        str | None,
        Option("The population's rates that the model acts on, if it does not say."),
    ] = None
    measure: Annotated[
        str | None,
        Option("mortality or incidence, if the model does not say.", _check_measure),
    ] = None
    baseline: Annotated[
        SiteModel | None,
        Option("A baseline fit to stand in for missing rates; one for each sex.", list_flag="baseline_model"),
    ] = None
    covariates: Annotated[
        Covariates,
        Option("NAME=VALUE for a model's other modifiers and exposures.", list_flag="covariate"),
    ] = field(default_factory=dict)
    open_band: Annotated[
        OpenBand,
        Option("The death rate in the last band of age: constant or rising.", place_in_record=1, shows_default=True),
    ] = "constant"
    dose_column: Annotated[
        str | None,
        Option("In a model of several exposures, the one that the dose is."),
    ] = None

    def __post_init__(self) -> None:
        # An infinite limit is how the user turns off the limit of a family.
        if self.ddref_limit == math.inf:
            object.__setattr__(self, "ddref_limit", None)
        for name, choices in _CHOICES.items():
            choose(f"value of {argument(name)}", getattr(self, name), choices)
        for name, option in OPTIONS.items():
            if option.check and getattr(self, name) is not None:
                option.check(getattr(self, name))


class AssumptionOptions(TypedDict, total=False):
    """AssumptionOptions lists the same options as keywords, for type checkers and editors."""

    latency: BySite
    sigmoid: BySite
    plateau: BySite | None
    ddref: BySite
    max_age: float | None
    err_weight: BySite | None
    cause: str | None
    measure: str | None
    baseline: SiteModel | None
    covariates: Covariates
    open_band: OpenBand
    dose_column: str | None
    sites: str | Sequence[str] | None
    survival: Survival
    summation: Summation
    alive_at: AliveAt
    transfer: TransferScale
    ddref_limit: float | None
    earliest: float


def _declared_in(declaration: Any, *, by_site: bool) -> dict[str, Option]:
    """Return the options that the fields of a dataclass declare, each with the type and the default of its field."""
    defaults = declaration.__dict__
    options = {}
    for declared in fields(declaration):
        hint, option = get_args(declared.type)
        options[declared.name] = replace(option, hint=hint, default=defaults.get(declared.name), by_site=by_site)
    return options


def _in_record_order(options: Mapping[str, Option]) -> tuple[str, ...]:
    """Return the names of the options that a result records, in the order of their places."""
    places = {name: option.place_in_record for name, option in options.items() if option.place_in_record}
    return tuple(sorted(places, key=places.__getitem__))


OPTIONS = _declared_in(SiteDefaults, by_site=True) | _declared_in(CalculationRules, by_site=False)
BY_SITE = tuple(name for name, option in OPTIONS.items() if option.by_site)
RECORDED = _in_record_order(OPTIONS)
_CHOICES = {name: OPTIONS[name].choices for name in (*RECORDED, *OPTIONS) if OPTIONS[name].choices}
