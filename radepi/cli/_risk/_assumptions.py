"""The flags that say what a lifetime risk assumes. They are made from the options that the library declares."""

from collections.abc import Sequence
from dataclasses import dataclass, field, make_dataclass
from typing import Annotated, Any, get_args

import typer

from radepi._core import as_flag
from radepi._files import is_number, parse_number
from radepi.cli import _load, _parse
from radepi.cli._given import is_given, warn_of_repeats
from radepi.cli._risk._models import by_sex
from radepi.risk import BY_SITE, OPTIONS, Option

_BY_SITE_HELP = "SITE=VALUE for one site or for solid."


def by_name(items: Sequence[str], flag: str) -> tuple[float | None, dict[str, float]]:
    """Return the number that was given alone, if any, and the numbers that were given as NAME=VALUE."""
    bare_texts = [item for item in items if "=" not in item]
    warn_of_repeats(flag, bare_texts)
    assignments = []
    for item in items:
        if "=" in item:
            assignments += _parse.names(item)
    named_texts = _parse.pairs(assignments, flag)
    bare = _parse.number(bare_texts[-1], flag) if bare_texts else None
    return bare, {name: _parse.number(text, flag) for name, text in named_texts.items()}


def _flag_type(option: Option) -> Any:
    """Return the type in which the parser hands over the option's value."""
    if option.by_site or option.list_flag:
        return list[str]
    is_numeric = float in (option.hint, *get_args(option.hint))
    return float if is_numeric else str


def _flag_field(name: str, option: Option) -> tuple[str, Any, Any]:
    """Return the name, the annotation and the default of the flag for one option."""
    flag_type = _flag_type(option)
    text = f"{option.help} {_BY_SITE_HELP}" if option.by_site else option.help
    # A default is here only to be printed in the help. A flag that was not typed is never passed on.
    if not option.shows_default:
        flag_type = flag_type | None
        default = None
    elif option.by_site:
        default = (f"{option.default:g}",)
    else:
        default = option.default
    return option.list_flag or name, Annotated[flag_type, typer.Option(help=text)], field(default=default)


_Flags: Any = make_dataclass("_Flags", [_flag_field(name, option) for name, option in OPTIONS.items()], frozen=True)


@dataclass(frozen=True)
class AssumptionFlags(_Flags):  # type: ignore[misc]  # the base class is made at run time
    """AssumptionFlags has a field for the flag of each option of a lifetime risk."""

    def keywords(self) -> dict[str, Any]:
        """Return the arguments for the library. What was not typed is left to it, since it knows the models."""
        keywords = {name: value for name, value in vars(self).items() if is_given(name)}
        for name in BY_SITE:
            if name in keywords:
                keywords[name] = _by_site(keywords[name], as_flag(name))
        keywords["sites"] = _sites(keywords.pop("site", ()))
        keywords["baseline"] = _baseline(keywords.pop("baseline_model", ()))
        keywords["covariates"] = _covariates(keywords.pop("covariate", ()))
        return keywords


def _by_site(items: Sequence[str], flag: str) -> float | dict[str, float] | None:
    """Return one number for all the sites, or a mapping in which a number that stood alone is the default."""
    bare, named = by_name(items, flag)
    if not named:
        return bare
    if bare is None:
        return named
    return {"default": bare} | named


def _sites(items: Sequence[str]) -> list[str] | None:
    """Return the names of the sites, or None for all of them."""
    names = []
    for item in items:
        names += _parse.names(item)
    return names or None


def _baseline(names: Sequence[str]) -> Any:
    """Return no baseline model, one, or one for each sex."""
    models = [_load.load_model(name) for name in names]
    if len(models) > 1:
        return by_sex(models)
    return models[0] if models else None


def _covariates(items: Sequence[str]) -> dict[str, Any]:
    """Return the value of each covariate: a number, or the label of a category."""
    values: dict[str, Any] = {}
    for name, text in _parse.pairs(items, "--covariate").items():
        values[name] = parse_number(text, ".") if is_number(text) else text
    return values
