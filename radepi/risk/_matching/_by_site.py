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
from radepi.risk._matching._assumptions import BY_SITE, CalculationRules, SiteDefaults
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._exposure import Distribution
from radepi.risk._scenario._timing import Timing

DEFAULT = "default"
_ROUNDING = 1e-3  # a value within this share of a median is that median, typed with fewer digits


def _closest(names: Collection[str], site: Site) -> str | None:
    """Return the name that applies to a site: its own; else the narrowest group that holds it; else the default."""
    holding = [name for name in names if name != DEFAULT and site.is_within(name)]
    for name in holding:
        if site.is_called(name):
            return name
    if holding:
        # The narrowest is the one that holds the fewest of the others.
        return min(holding, key=lambda name: sum(is_part(other, name) for other in holding))
    return DEFAULT if DEFAULT in names else None


def _by_name(value: BySite | None) -> Mapping[str, float]:
    """Return an option as a mapping from sites to values. A single number is the default for all."""
    if value is None:
        return {}
    if isinstance(value, Mapping):
        return value
    return {DEFAULT: value}


def _site_and_quantity(key: str) -> tuple[str, str]:
    """Split the key of a distribution: ``lung.ddref`` is for the lung, and ``ddref`` is the default."""
    name, _, quantity = key.rpartition(".")
    return name or DEFAULT, quantity


def _keys_by_name(quantity: str, keys: Collection[str]) -> dict[str, str]:
    """Return the keys of the distributions of one quantity, by the site that each is for."""
    by_name = {}
    for key in keys:
        name, key_quantity = _site_and_quantity(key)
        if key_quantity == quantity:
            by_name[name] = key
    return by_name


def _published(quantity: str, site: Site) -> float | None:
    """Return the value that the site's family sets for it, if any."""
    if not site.family:
        return None
    convention = site.family.conventions.get(quantity)
    if isinstance(convention, str):
        return None
    values = _by_name(convention)
    name = _closest(values, site)
    return None if name is None else float(values[name])


def _is_spared_the_ddref(site: Site) -> bool:
    """Return whether the site's family has a DDREF for other sites, but none for this one."""
    return bool(site.family and "ddref" in site.family.conventions and _published("ddref", site) is None)


def _unfitted_latency(site: Site) -> float:
    """Return the latency where neither the user nor a lag sets it: the family's, a model's own, or the default."""
    candidates = [_published("latency", site)]
    candidates += [model.provenance.latency for model in site.models()]
    for latency in candidates:
        if latency is not None:
            return latency
    return SiteDefaults.latency


def fitted_lag(model: ExcessModel) -> float | None:
    """Return the years before any dose counted in the fit, if it had a lag or only windows."""
    windows = model.dose_form.windows.values()
    starts = [window.since[0] for window in windows if window.since]
    if len(starts) == len(windows):
        return min(starts)
    return model.provenance.lag or None


@dataclass
class SiteRules:
    """SiteRules gives each site its values of the options that can differ by site.

    In its methods, `drawn` gathers for one site the key of the distribution of each quantity that is drawn.

    Attributes
    ----------
    given
        The options that the user gave.
    uncertain, medians
        The user's distributions and their medians, by keys such as ``ddref`` or ``lung.ddref``.
    rules
        The options that all the sites share.
    notes
        The list to which its notes are added.
    factors
        Gathers the distributions that are in use, whether the user's or a family's.
    """

    given: Mapping[str, Any]
    uncertain: Mapping[str, Distribution]
    medians: Mapping[str, float]
    rules: CalculationRules
    notes: list[Note]
    factors: dict[str, Distribution] = field(default_factory=dict)
    _used: set[tuple[str, str]] = field(default_factory=set)  # (quantity, name) of each value that a site took

    def applied(self, site: Site, sexes: Sequence[str]) -> Site:
        """Return the site with its timing, its DDREF and its transfer weight."""
        drawn: dict[str, str] = {}
        site = self._with_timing(site, drawn)
        ddref = self._ddref(site, drawn)
        err_weight = self._err_weight(site, sexes, drawn)
        return replace(site, ddref=ddref, err_weight=err_weight, drawn=drawn)

    def unused(self, sites: Sequence[Site]) -> Iterator[Note]:
        """Warn of each value and distribution that no site took. Call it once all the sites have their rules."""
        for quantity in BY_SITE:
            for name in _by_name(self.given.get(quantity)):
                if (quantity, name) not in self._used:
                    what = argument(quantity) if name == DEFAULT else f"{argument(quantity)} for {name}"
                    yield _applies_nowhere(what, quantity, name, sites)
        for key in self.uncertain:
            if key not in self.factors and key != "dose":
                name, quantity = _site_and_quantity(key)
                yield _applies_nowhere(f"The distribution of {key}", quantity, name, sites)

    def _users_value(self, quantity: str, site: Site, drawn: dict[str, str]) -> float | None:
        """Return the user's value for a site, or the median of the user's distribution if that names it closer."""
        values = _by_name(self.given.get(quantity))
        keys = _keys_by_name(quantity, self.uncertain)
        if quantity == "ddref" and _is_spared_the_ddref(site):
            # A family's exception, for leukaemia, yields only to a DDREF that names the site.
            values = {name: value for name, value in values.items() if name != DEFAULT}
            keys.pop(DEFAULT, None)
        value_name = _closest(values, site)
        closest = _closest([*values, *keys], site)
        if closest in keys:
            key = keys[closest]
            drawn[quantity] = key
            self.factors[key] = self.uncertain[key]
            if value_name != closest:
                return self.medians[key]
            self._warn_if_off_the_median(quantity, values[closest], self.medians[key])
        if value_name is None:
            return None
        self._used.add((quantity, value_name))
        return within(named(f"the {quantity.replace('_', ' ')}", quantity), values[value_name])

    def _warn_if_off_the_median(self, quantity: str, value: float, median: float) -> None:
        if abs(value - median) > _ROUNDING * median:
            text = (
                f"The estimate has the {quantity.replace('_', ' ')} at {value:g}, but the interval is "
                f"drawn around {median:.3g}."
            )
            remedy = f"Drop {argument(quantity)} for an estimate at that median."
            self.notes.append(warn("off-the-median", text, remedy))

    def _draw_as_published(self, quantity: str, site: Site, drawn: dict[str, str], weight: float | None = None) -> None:
        """Draw a quantity from the family's distribution, if it has one, and if that is centred on any `weight`."""
        spreads = site.family.uncertain if site.family else {}
        keys = _keys_by_name(quantity, spreads)
        name = _closest(keys, site)
        if name is None:
            return
        spread = spreads[keys[name]]
        centre = spread.median()
        if weight is not None and weight != centre:
            return
        if spread.kind == "bernoulli" and self.rules.transfer == "geometric":
            # BEIR VII gives ln LAR the variance of an even-handed choice between the two, w (1 - w), but keeps it
            # normal.
            spread = Spread("normal", (centre, math.sqrt(centre * (1 - centre))))
        # The user may have a distribution of that name for other sites, so this one gets a prefix.
        key = f"published.{keys[name]}"
        drawn[quantity] = key
        self.factors[key] = spread

    def _with_timing(self, site: Site, drawn: dict[str, str]) -> Site:
        """Return the site with its latency, its onset and its plateau."""
        latency = self._users_value("latency", site, drawn)
        sigmoid = self._users_value("sigmoid", site, drawn)
        plateau = self._users_value("plateau", site, drawn)
        lags = {model: fitted_lag(model) for model in site.models()}
        distinct_lags = set(lags.values())
        timing = Timing(sigmoid=sigmoid or SiteDefaults.sigmoid, plateau=plateau, earliest=self.rules.earliest)

        has_one_lag = len(distinct_lags) == 1 and None not in distinct_lags
        if latency is None and has_one_lag:
            # The fit has set the timing, so a family's onset and plateau do not apply.
            lag = distinct_lags.pop() or 0.0
            text = f"The latency is {lag:g} years, the lag that {site.name} was fitted with."
            self.notes.append(note("dose-timing", text))
            return replace(site, timing=replace(timing, latency=lag))

        if sigmoid is None:
            sigmoid = _published("sigmoid", site) or SiteDefaults.sigmoid
        if plateau is None:
            plateau = _published("plateau", site)
        if latency is not None:
            timing = replace(timing, latency=latency, sigmoid=sigmoid, plateau=plateau, latency_given=True)
            return replace(site, timing=timing)

        timing = replace(timing, latency=_unfitted_latency(site), sigmoid=sigmoid, plateau=plateau)
        if site.weights and len(distinct_lags) > 1:
            return self._with_a_latency_for_each_model(site, timing, lags)
        if timing.sigmoid:
            self._draw_as_published("latency", site, drawn)
        return replace(site, timing=timing)

    def _with_a_latency_for_each_model(
        self, site: Site, timing: Timing, lags: Mapping[ExcessModel, float | None]
    ) -> Site:
        """Return the site of an average whose models were fitted with different lags."""
        latencies = {model: timing.latency if lag is None else lag for model, lag in lags.items()}
        years = listing(f"{latency:g}" for latency in latencies.values())
        text = f"Each model has its own latency: {years} years. The title gives that of the one with most weight."
        self.notes.append(note("dose-timing", text))
        heaviest = max(site.weights, key=site.weights.__getitem__)
        return replace(site, timing=replace(timing, latency=latencies[heaviest]), latencies=latencies)

    def _ddref(self, site: Site, drawn: dict[str, str]) -> float:
        """Return the site's DDREF. The dose by which it fades is drawn too, unless the user has fixed that."""
        ddref = self._users_value("ddref", site, drawn)
        if ddref is None:
            self._draw_as_published("ddref", site, drawn)
            ddref = _published("ddref", site) or SiteDefaults.ddref
        has_ddref = ddref != 1 or "ddref" in drawn
        if self.rules.ddref_limit and has_ddref and "ddref_limit" not in self.given:
            self._draw_as_published("ddref_limit", site, drawn)
        return within(named("the DDREF", "ddref"), ddref, 0.01, 100)

    def _err_weight(self, site: Site, sexes: Sequence[str], drawn: dict[str, str]) -> float | None:
        """Return the ERR's weight in the site's transfer, or None if it has no transfer."""
        if site.err_weight is None and not site.rate_ratios:
            return None
        weight = self._users_value("err_weight", site, drawn)
        if weight is None:
            # The user's own transfer keeps its weight, even within a family.
            if site.is_published:
                weight = _published("err_weight", site)
            if weight is None:
                weight = site.err_weight
            self._draw_as_published("err_weight", site, drawn, weight)
        # A ratio of rates stands in for the EAR, so it counts only where the ERR lacks some of the weight.
        if weight != 1 or "err_weight" in drawn:
            self._draw_rate_ratios(site, sexes, drawn)
        return within(named("the ERR weight", "err_weight"), weight, 0, 1)

    def _draw_rate_ratios(self, site: Site, sexes: Sequence[str], drawn: dict[str, str]) -> None:
        for sex in sexes:
            if sex in site.rate_ratios:
                key = f"published.{site.label}.{sex}.rate_ratio"
                drawn[sex] = key
                self.factors[key] = site.rate_ratios[sex]


def _applies_nowhere(what: str, quantity: str, name: str, sites: Sequence[Site]) -> Note:
    """Warn that something was given for a site that is not calculated. A name that is no site at all is an error."""
    if name != DEFAULT and not is_organ(name):
        labels = [site.label for site in sites]
        choose("site", name, [*labels, "solid", DEFAULT])
    reason = "it applies to no site that is calculated"
    if quantity == "err_weight":
        reason += " and has both an ERR and an EAR"
    return no_effect(what, reason)
