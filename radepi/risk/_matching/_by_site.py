"""Each site's own latency, DDREF and transfer weight, and which of them are drawn.

A value is the user's; else the median of the user's distribution; else the model's own; else the family's.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from radepi._core import Note, argument, choose, listing, named, no_effect, note, warn, within
from radepi.models import BySite, ExcessModel, Spread, is_organ, is_part
from radepi.risk._matching._assumptions import BY_SITE, CalculationRules
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._exposure import Distribution
from radepi.risk._scenario._timing import Timing

DEFAULT = "default"


def _closest(names: Collection[str], site: Site) -> str | None:
    """The site's own name; else the narrowest group that holds it; else the default."""
    fitting = [name for name in names if name != DEFAULT and site.is_within(name)]
    fitting.sort(key=lambda name: (not site.is_called(name), sum(is_part(other, name) for other in fitting)))
    return fitting[0] if fitting else DEFAULT if DEFAULT in names else None


def _by_name(value: BySite | None) -> Mapping[str, float]:
    return {} if value is None else value if isinstance(value, Mapping) else {DEFAULT: value}


def _keys(quantity: str, keys: Collection[str]) -> dict[str, str]:
    """``lung.ddref`` is for the lung, and ``ddref`` is the default."""
    parts = {key: key.rpartition(".") for key in keys}
    return {name or DEFAULT: key for key, (name, _, own) in parts.items() if own == quantity}


def fitted_lag(model: ExcessModel) -> float | None:
    """The years before any dose counted in the fit, if it had a lag or only windows."""
    starts = [window.since[0] for window in model.dose_form.windows.values() if window.since]
    return min(starts) if len(starts) == len(model.dose_form.windows.values()) else model.provenance.lag or None


@dataclass
class SiteRules:
    """`given` are the user's options that can differ by site. `factors` gathers the distributions that are in use."""

    given: Mapping[str, Any]
    uncertain: Mapping[str, Distribution]
    medians: Mapping[str, float]
    rules: CalculationRules
    notes: list[Note]
    factors: dict[str, Distribution] = field(default_factory=dict)
    _used: set[tuple[str, str]] = field(default_factory=set)

    def _users(self, quantity: str, site: Site, drawn: dict[str, str]) -> float | None:
        values, keys = _by_name(self.given.get(quantity)), _keys(quantity, self.uncertain)
        if (
            quantity == "ddref"
            and site.family
            and "ddref" in site.family.conventions
            and _published("ddref", site) is None
        ):
            # A family's exception, for leukaemia, yields only to a DDREF that names the site.
            values, keys = ({name: each[name] for name in each if name != DEFAULT} for each in (values, keys))  # type: ignore[assignment]
        name, closest = _closest(values, site), _closest([*values, *keys], site)
        if closest in keys:
            key = drawn[quantity] = keys[closest]
            self.factors[key] = self.uncertain[key]
            if name != closest:
                return self.medians[key]
            if abs(values[closest] - self.medians[key]) > 1e-3 * self.medians[key]:
                text = f"The estimate has the {quantity.replace('_', ' ')} at {values[closest]:g}, but the interval is "
                remedy = f"Drop {argument(quantity)} for an estimate at that median."
                self.notes.append(warn("off-the-median", f"{text}drawn around {self.medians[key]:.3g}.", remedy))
        if name is None:
            return None
        self._used.add((quantity, name))
        return within(named(f"the {quantity.replace('_', ' ')}", quantity), values[name])

    def _draw_as_published(self, quantity: str, site: Site, drawn: dict[str, str], weight: float | None = None) -> None:
        spreads = site.family.uncertain if site.family else {}
        keys = _keys(quantity, spreads)
        if (name := _closest(keys, site)) is None or weight not in (None, (spread := spreads[keys[name]]).median()):
            return
        if spread.kind == "bernoulli" and self.rules.transfer == "geometric":
            # BEIR VII gives ln LAR the variance of an even-handed choice between the two, but keeps it normal.
            spread = Spread("normal", (spread.median(), math.sqrt(spread.median() * (1 - spread.median()))))
        # The user may have a distribution of that name for other sites.
        key = drawn[quantity] = f"published.{keys[name]}"
        self.factors[key] = spread

    def _timing(self, site: Site, drawn: dict[str, str]) -> Site:
        latency, sigmoid, plateau = (self._users(name, site, drawn) for name in ("latency", "sigmoid", "plateau"))
        lags = {model: fitted_lag(model) for model in site.models()}
        own = Timing(sigmoid=sigmoid or 0.0, plateau=plateau, earliest=self.rules.earliest)
        if latency is None and None not in lags.values() and len(found := set(lags.values())) == 1:
            text = f"The latency is {(lag := found.pop() or 0.0):g} years, the lag that {site.name} was fitted with."
            self.notes.append(note("dose-timing", text))
            return replace(site, timing=replace(own, latency=lag))
        usual = [_published("latency", site), *(model.provenance.latency for model in lags), own.latency]
        own = replace(
            own,
            latency=next(each for each in (latency, *usual) if each is not None),
            sigmoid=(_published("sigmoid", site) or 0.0) if sigmoid is None else sigmoid,
            plateau=_published("plateau", site) if plateau is None else plateau,
            latency_given=latency is not None,
        )
        if latency is None and site.weights and len(set(lags.values())) > 1:
            latencies = {model: own.latency if lag is None else lag for model, lag in lags.items()}
            text = f"Each model has its own latency: {listing(f'{lag:g}' for lag in latencies.values())} years."
            self.notes.append(note("dose-timing", f"{text} The title gives that of the one with most weight."))
            heaviest = max(site.weights, key=site.weights.__getitem__)
            return replace(site, timing=replace(own, latency=latencies[heaviest]), latencies=latencies)
        if latency is None and own.sigmoid:
            self._draw_as_published("latency", site, drawn)
        return replace(site, timing=own)

    def _ddref(self, site: Site, drawn: dict[str, str]) -> float:
        if (ddref := self._users("ddref", site, drawn)) is None:
            self._draw_as_published("ddref", site, drawn)
            ddref = _published("ddref", site) or 1.0
        if self.rules.ddref_limit and (ddref != 1 or "ddref" in drawn) and "ddref_limit" not in self.given:
            self._draw_as_published("ddref_limit", site, drawn)
        return within(named("the DDREF", "ddref"), ddref, 0.01, 100)

    def _err_weight(self, site: Site, sexes: Sequence[str], drawn: dict[str, str]) -> float | None:
        if site.err_weight is None and not site.rate_ratios:
            return None
        if (weight := self._users("err_weight", site, drawn)) is None:
            weight = _published("err_weight", site) if site.is_published else None
            weight = site.err_weight if weight is None else weight
            self._draw_as_published("err_weight", site, drawn, weight)
        for sex in (each for each in sexes if each in site.rate_ratios and (weight != 1 or "err_weight" in drawn)):
            key = drawn[sex] = f"published.{site.label}.{sex}.rate_ratio"
            self.factors[key] = site.rate_ratios[sex]
        return within(named("the ERR weight", "err_weight"), weight, 0, 1)

    def applied(self, site: Site, sexes: Sequence[str]) -> Site:
        drawn: dict[str, str] = {}
        site = self._timing(site, drawn)
        return replace(
            site, ddref=self._ddref(site, drawn), err_weight=self._err_weight(site, sexes, drawn), drawn=drawn
        )

    def unused(self, sites: Sequence[Site]) -> Iterator[Note]:
        """Once all the sites have their rules."""
        values = [(quantity, name) for quantity in BY_SITE for name in _by_name(self.given.get(quantity))]
        idle = {
            (quantity, name): argument(quantity) if name == DEFAULT else f"{argument(quantity)} for {name}"
            for quantity, name in values
            if (quantity, name) not in self._used
        }.items()
        spare = [
            ((key.rpartition(".")[2], key.rpartition(".")[0] or DEFAULT), f"The distribution of {key}")
            for key in self.uncertain
            if key not in (*self.factors, "dose")
        ]
        for (quantity, name), what in (*idle, *spare):
            if name != DEFAULT and not is_organ(name):
                choose("site", name, [*(site.label for site in sites), "solid", DEFAULT])
            both = " and has both an ERR and an EAR" if quantity == "err_weight" else ""
            yield no_effect(what, f"it applies to no site that is calculated{both}")


def _published(quantity: str, site: Site) -> float | None:
    value = site.family.conventions.get(quantity) if site.family else None
    values = _by_name(None if isinstance(value, str) else value)
    name = _closest(values, site)
    return None if name is None else float(values[name])
