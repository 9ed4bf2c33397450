"""The options that say what a lifetime risk assumes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from radepi._core import as_flag
from radepi._files import is_number, parse_number
from radepi.cli import _load, _parse
from radepi.cli._given import is_given, warn_of_repeats
from radepi.cli._risk._models import by_sex
from radepi.risk import BY_SITE

_EACH = "SITE=VALUE for one site or for solid."


def by_name(items: Sequence[str], flag: str) -> tuple[float | None, dict[str, float]]:
    """The bare value, and those given as NAME=VALUE."""
    bare = [item for item in items if "=" not in item]
    warn_of_repeats(flag, bare)
    named = _parse.pairs([part for item in items if "=" in item for part in _parse.names(item)], flag)
    return _parse.number(bare[-1], flag) if bare else None, {
        name: _parse.number(text, flag) for name, text in named.items()
    }


@dataclass(frozen=True)
class AssumptionFlags:
    """The defaults are those of a model that has no lag and no family."""

    latency: Annotated[
        list[str], Option(help=f"Years before the excess begins, unless the model has its own. {_EACH}")
    ] = ("5",)  # type: ignore[assignment]
    sigmoid: Annotated[list[str], Option(help=f"Logistic width of the onset in years; 0 is a step. {_EACH}")] = ("0",)  # type: ignore[assignment]
    plateau: Annotated[list[str] | None, Option(help=f"Years that the excess lasts, after the latency. {_EACH}")] = None
    ddref: Annotated[list[str], Option(help=f"Divides the excess. A family has its own. {_EACH}")] = ("1",)  # type: ignore[assignment]
    err_weight: Annotated[list[str] | None, Option(help=f"The ERR's weight in a mix with an EAR. {_EACH}")] = None
    max_age: Annotated[float | None, Option(help="The last age. Default: the end of life, or the family's.")] = None
    site: Annotated[list[str] | None, Option(help="Only these sites, as in lung,breast or solid.")] = None
    survival: Annotated[str | None, Option(help="For incidence: cancer-free (the default) or ordinary.")] = None
    summation: Annotated[str | None, Option(help="exact (the default), or annual over whole ages.")] = None
    alive_at: Annotated[
        str | None, Option(help="Risks are for someone alive at the first-dose (the default) or each-dose.")
    ] = None
    transfer: Annotated[str | None, Option(help="linear (the default) in rates, or geometric in lifetime risks.")] = (
        None
    )
    ddref_limit: Annotated[
        float | None, Option(help="The acute dose by which the DDREF has faded to 1, always in Gy.")
    ] = None
    earliest: Annotated[float | None, Option(help="Years without any excess, even under a sigmoid.")] = None
    cause: Annotated[str | None, Option(help="The population's rates that the model acts on, if it does not say.")] = (
        None
    )
    measure: Annotated[str | None, Option(help="mortality or incidence, if the model does not say.")] = None
    baseline_model: Annotated[
        list[str] | None, Option(help="A baseline fit to stand in for missing rates; one for each sex.")
    ] = None
    covariate: Annotated[list[str] | None, Option(help="NAME=VALUE for a model's other modifiers and exposures.")] = (
        None
    )
    open_band: Annotated[str, Option(help="The death rate in the last band of age: constant or rising.")] = "constant"
    dose_column: Annotated[str | None, Option(help="In a model of several exposures, the one that the dose is.")] = None

    def keywords(self) -> dict[str, Any]:
        """What was not typed is left to the library, which knows the models."""
        own = {name: value for name, value in vars(self).items() if is_given(name)}
        for name in own.keys() & BY_SITE:
            bare, named = by_name(own[name], as_flag(name))
            own[name] = ({} if bare is None else {"default": bare}) | named if named else bare
        own["sites"] = [name for item in own.pop("site", ()) for name in _parse.names(item)] or None
        baselines = [_load.load_model(name) for name in own.pop("baseline_model", ())]
        own["baseline"] = by_sex(baselines) if len(baselines) > 1 else next(iter(baselines), None)
        covariates = _parse.pairs(own.pop("covariate", ()), "--covariate").items()
        return own | {
            "covariates": {name: parse_number(text, ".") if is_number(text) else text for name, text in covariates}
        }
