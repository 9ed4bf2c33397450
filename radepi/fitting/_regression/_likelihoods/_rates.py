"""Each row's rate, with its first and second derivatives. All the likelihoods are functions of these.

    background = reference rate x exp(sum of a w)
    term T     = (sum of b x) exp(sum of g z) (1 + sum of u v)
    rate       = background x relative

For an EAR, relative = 1 + (sum of T) / background. For an ERR it depends on how the terms combine:

    additive        1 + sum of T
    multiplicative  product of (1 + T)
    mixture         multiplicative^mixing x additive^(1 - mixing)

The parameters are the baseline's coefficients a, and then those of the form in its own order. Any mixing is the last.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.models import EAR_UNIT, Form, Item, TermValue, above_threshold, combined, lowest_factor

Span = slice | Array


class TermArrays(NamedTuple):
    """TermArrays holds the x, the z and the v of one term, each with a row for each item."""

    linear: Array
    exp: Array
    times: Array


class _Slots(NamedTuple):
    """_Slots says where one term's b, g and u stand among the parameters. A threshold comes right after the b."""

    linear: slice
    exp: slice
    times: slice

    @property
    def whole(self) -> slice:
        return slice(self.linear.start, self.times.stop)


class Rates(NamedTuple):
    """Rates holds the rates of some rows, with the `values` of the parts of each term and their `totals`, T.

    `relative` is the rate over its `background`, and `lowest` the least of its factors, which must be positive.
    """

    background: Array | float
    relative: Array
    lowest: Array
    values: Sequence[TermValue]
    totals: Sequence[Array]


class Slopes(NamedTuple):
    """Slopes holds the derivatives of the log rate.

    `of_log_rate` has a row for each parameter. `weights` are the derivatives by each term.
    """

    of_log_rate: Array
    weights: Sequence[Array]


class Edges(NamedTuple):
    """Edges holds some of the factors that must stay positive, with a row of derivatives for each.

    `curvature` takes a weight for each factor, and returns the weighted sum of their second derivatives.
    """

    values: Array
    slopes: Array
    rows: Array
    curvature: Callable[[Array], Array]


def _dot(coefficients: Array, items: Array) -> Array:
    """Return the sum of coefficient x item. For a single item, a plain product is quicker."""
    return np.asarray(coefficients * items[0] if len(items) == 1 else coefficients @ items)


def _reach(items: Array) -> Array:
    """Return the largest absolute value of each item, or 1 if it is 0 throughout."""
    largest = np.maximum(items.max(axis=1, initial=0), -items.min(axis=1, initial=0))
    return np.where(largest > 0, largest, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class RateModel:
    """A RateModel gives the rate of each row as a function of the parameters.

    `baseline` has a row for each w, and `reference` any reference rates. `terms` has the values of the items of the
    `form`. With `additive` the excess is an EAR.
    """

    baseline: Array
    reference: Array | None = None
    form: Form | None = None
    terms: Sequence[TermArrays] = ()
    additive: bool = False

    @cached_property
    def roles(self) -> Array:
        """Return each parameter's role, such as ``baseline``, ``linear`` or ``threshold``."""
        roles = ["baseline"] * len(self.baseline)
        if self.form:
            roles += self.form.roles.values()
        return np.array(roles, str)

    @property
    def size(self) -> int:
        return len(self.roles)

    def of(self, *roles: str) -> Array:
        """Return a mask of the parameters with these roles. It is shared between callers, and so read-only."""
        if roles not in self._marks:
            self._marks[roles] = np.array([role in roles for role in self.roles.tolist()], bool)
            self._marks[roles].flags.writeable = False
        return self._marks[roles]

    @cached_property
    def _marks(self) -> dict[tuple[str, ...], Array]:
        return {}

    @cached_property
    def slots(self) -> list[_Slots]:
        """Return where each term's parameters stand."""
        slots = []
        start = len(self.baseline)
        for arrays in self.terms:
            linear = slice(start, start + len(arrays.linear))
            first_modifier = linear.stop + int(self.has_threshold)
            exp = slice(first_modifier, first_modifier + len(arrays.exp))
            times = slice(exp.stop, exp.stop + len(arrays.times))
            slots.append(_Slots(linear, exp, times))
            start = times.stop
        return slots

    @property
    def has_threshold(self) -> bool:
        return bool(self.form and self.form.threshold)

    @property
    def dose(self) -> Array:
        """Return the dose on which a threshold lies."""
        return np.asarray(self.terms[0].linear[0])

    @cached_property
    def _combine(self) -> str:
        """Return how the terms combine. For a single term all the ways agree."""
        return self.form.combine if self.form and len(self.terms) > 1 else "additive"

    def modifiers(self) -> Iterator[tuple[int, Item, Array]]:
        """Yield each log-linear modifier's position, item and values."""
        for parts, arrays, slots in zip(self.form.terms if self.form else (), self.terms, self.slots, strict=True):
            yield from zip(range(self.size)[slots.exp], parts.exp, arrays.exp, strict=True)

    @property
    def typical_excess(self) -> float:
        """Return the excess that doubles a typical rate."""
        return 1.0

    @cached_property
    def units(self) -> Array:
        """Return, for each parameter, a change that alters the rates by about a factor of e at most."""
        units = np.ones(self.size)
        units[: len(self.baseline)] = 1 / _reach(self.baseline)
        for arrays, slots in zip(self.terms, self.slots, strict=True):
            for items, slot in zip(arrays, slots, strict=True):
                units[slot] = 1 / _reach(items)
        units[self.of("linear")] *= self.typical_excess
        if self.has_threshold:
            units[self.of("threshold")] = self.dose.max()
        return units

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """Return the middle and the half-width of each modifier's values in the rows with a dose. Others have 0."""
        middles, halves = np.zeros((2, self.size))
        for arrays, slots in zip(self.terms, self.slots, strict=True):
            is_dosed = arrays.linear.any(axis=0)
            for items, slot in ((arrays.exp, slots.exp), (arrays.times, slots.times)):
                if len(items) and is_dosed.any():
                    dosed = items.compress(is_dosed, axis=1)
                    low, high = dosed.min(axis=1), dosed.max(axis=1)
                    middles[slot], halves[slot] = (low + high) / 2, (high - low) / 2
        return middles, halves

    def _doses(self, theta: Array, arrays: TermArrays, span: Span) -> Array:
        """Return a term's x. With a threshold, that is the part of the dose above it."""
        doses = arrays.linear[:, span]
        if not self.has_threshold:
            return doses
        return above_threshold(doses[0], np.maximum(theta[..., self.of("threshold")], 0))[None]

    def _values(self, theta: Array, span: Span) -> list[TermValue]:
        """Return the parts of each term. `theta` is one point, or has a row for each of several."""
        values = []
        for arrays, slots in zip(self.terms, self.slots, strict=True):
            linear = _dot(theta[..., slots.linear], self._doses(theta, arrays, span))  # sum of b x
            exp = times = None
            if len(arrays.exp):
                exp = _dot(theta[..., slots.exp], arrays.exp[:, span])  # sum of g z
            if len(arrays.times):
                times = _dot(theta[..., slots.times], arrays.times[:, span])  # sum of u v
            values.append(TermValue.of(linear, exp, times))
        return values

    def excesses(self, points: Array) -> Array:
        """Return every row's ERR or EAR for each row of excess parameters; NaN where a factor is not positive."""
        theta = np.pad(points, ((0, 0), (len(self.baseline), 0)))
        totals = [value.total for value in self._values(theta, slice(None))]
        excess = combined(totals, self._combine, theta[:, -1:])
        if self._combine == "additive":
            return excess
        return np.where(lowest_factor(totals, self._combine) > 0, excess, np.nan)

    def rates(self, theta: Array, span: Span) -> Rates:
        """Return the rates of the rows in a span."""
        baseline = self.baseline[:, span]
        background: Array | float = np.exp(_dot(theta[: len(baseline)], baseline)) if len(baseline) else 1.0
        if self.reference is not None:
            background = background * self.reference[span]
        if not self.terms:
            return Rates(background, np.ones(baseline.shape[1]), np.ones(1), (), ())
        values = self._values(theta, span)
        totals = [value.total for value in values]
        excess = combined(totals, self._combine, theta[-1])
        if self.additive:
            excess = excess * (EAR_UNIT / background)
        relative = 1 + excess
        lowest = relative if self._combine == "additive" else lowest_factor(totals, self._combine)
        return Rates(background, relative, lowest, values, totals)

    def _gradients(self, theta: Array, rates: Rates, weights: Sequence[Array], span: Span) -> Array:
        """Return the derivatives of each term by its own parameters, times its weight. Other rows are left unset."""
        gradients = np.empty((self.size, len(rates.relative)))
        # Write T = L G P, for the linear part, the growth exp(sum of g z) and the product 1 + sum of u v.
        for arrays, slots, value, weight in zip(self.terms, self.slots, rates.values, weights, strict=True):
            grown = weight if value.growth is None else weight * value.growth
            scaled = grown if value.product is None else grown * value.product
            doses = self._doses(theta, arrays, span)
            # dT/db = x G P
            np.multiply(doses, scaled, out=gradients[slots.linear])
            if self.has_threshold:
                # dT/d(threshold) = -b G P above the threshold, and 0 below it
                gradients[slots.linear.stop] = -theta[slots.linear] * (doses[0] > 0) * scaled
            if len(arrays.exp):
                # dT/dg = z L G P
                np.multiply(arrays.exp[:, span], value.linear * scaled, out=gradients[slots.exp])
            if len(arrays.times):
                # dT/du = v L G
                np.multiply(arrays.times[:, span], value.linear * grown, out=gradients[slots.times])
        return gradients

    @staticmethod
    def _multiplied(rates: Rates) -> list[Array]:
        """Return the derivative of log(product of (1 + T)) by each T."""
        return [1 / (1 + total) for total in rates.totals]

    @staticmethod
    def _added(rates: Rates) -> list[Array]:
        """Return the derivative of log(1 + sum of T) by each T."""
        return [1 / (1 + combined(rates.totals, "additive"))] * len(rates.totals)

    def _weights(self, theta: Array, rates: Rates) -> list[Array]:
        """Return the derivative of the log rate by each term."""
        if self._combine == "additive":
            scale = EAR_UNIT / rates.background if self.additive else 1
            return [scale / rates.relative] * len(self.terms)
        if self._combine == "multiplicative":
            return self._multiplied(rates)
        mixing = theta[-1]
        pairs = zip(self._multiplied(rates), self._added(rates), strict=True)
        return [mixing * multiplied + (1 - mixing) * added for multiplied, added in pairs]

    def slopes(self, theta: Array, rates: Rates, span: Span) -> Slopes:
        """Return the derivatives of each row's log rate."""
        baseline = self.baseline[:, span]
        if not self.terms:
            return Slopes(baseline, ())
        weights = self._weights(theta, rates)
        slopes = self._gradients(theta, rates, weights, span)
        # By a, the derivative is w. With an EAR it is w x background / rate, as the excess does not move.
        slopes[: len(baseline)] = baseline / rates.relative if self.additive else baseline
        if self._combine == "mixture":
            # By the mixing, it is log(multiplicative) - log(additive).
            slopes[-1] = sum(map(np.log1p, rates.totals)) - np.log1p(sum(rates.totals))
        return Slopes(slopes, weights)

    def curvature(self, theta: Array, rates: Rates, slopes: Slopes, residual: Array, span: Span) -> Array:
        """Return the sum over rows of residual x (second derivative of the rate) / rate."""
        curvature = self._within_terms(theta, rates, slopes, residual, span)
        first = slopes.of_log_rate
        if size := len(self.baseline):
            # An ERR multiplies the baseline, so the two have cross-derivatives. An EAR is added, and has none.
            others = slice(size) if self.additive else slice(None)
            curvature[:size, others] = (self.baseline[:, span] * residual) @ first[others].T
            curvature[others, :size] = curvature[:size, others].T
        if self._combine != "additive":
            excess = slice(size, None)
            curvature[excess, excess] += self._between_terms(theta, rates, first, residual, span)[excess, excess]
        return curvature

    def _within_terms(self, theta: Array, rates: Rates, slopes: Slopes, residual: Array, span: Span) -> Array:
        """Return the sum over rows of residual x weight x (second derivative of each term by its own parameters)."""
        curvature = np.zeros((self.size, self.size))
        for arrays, slots, value, weight in zip(self.terms, self.slots, rates.values, slopes.weights, strict=True):
            if len(arrays.exp):
                # A derivative by g multiplies any first derivative of the term by z.
                of_term = slopes.of_log_rate[slots.whole]
                curvature[slots.exp, slots.whole] = (arrays.exp[:, span] * residual) @ of_term.T
                curvature[slots.whole, slots.exp] = curvature[slots.exp, slots.whole].T
            if len(arrays.times):
                # d2T / (du db) = v x G. The term is linear in b and in u, so neither has a curvature by itself.
                scaled = residual * (weight if value.growth is None else weight * value.growth)
                doses = self._doses(theta, arrays, span)
                curvature[slots.times, slots.linear] = (arrays.times[:, span] * scaled) @ doses.T
                curvature[slots.linear, slots.times] = curvature[slots.times, slots.linear].T
        return curvature

    def _between_terms(self, theta: Array, rates: Rates, slopes: Array, residual: Array, span: Span) -> Array:
        """Return what the combination adds to the curvature of the terms themselves.

        With f the log rate, rate'' / rate = f' f' + f''. In f'', each factor F with the power p gives -p (F' / F)^2.
        """
        curvature: Array = (slopes * residual) @ slopes.T
        mixing = 1.0
        multiplied = slopes
        if self._combine == "mixture":
            mixing = theta[-1]
            terms = slice(len(self.baseline), -1)
            multiplied = self._gradients(theta, rates, self._multiplied(rates), span)
            added = self._gradients(theta, rates, self._added(rates), span)
            # The factor 1 + sum of T has the power 1 - mixing.
            curvature[terms, terms] -= (1 - mixing) * (added[terms] * residual) @ added[terms].T
            # The cross-derivatives of the terms with the mixing.
            curvature[terms, -1] += (multiplied[terms] - added[terms]) @ residual
            curvature[-1, terms] = curvature[terms, -1]
        # Each factor 1 + T has the power mixing.
        for slots in self.slots:
            whole = slots.whole
            curvature[whole, whole] -= mixing * (multiplied[whole] * residual) @ multiplied[whole].T
        return curvature

    @cached_property
    def _terms_in_factors(self) -> Array:
        """Return a row for each factor that must be positive, with 1 for the terms that it adds to 1."""
        together = np.ones((1, len(self.terms)))
        apart = np.eye(len(self.terms))
        return {"additive": together, "multiplicative": apart, "mixture": np.vstack([apart, together])}[self._combine]

    def factors(self, rates: Rates) -> Array:
        """Return a row for each factor that must be positive, and a column for each row of the data."""
        if self._combine == "additive":
            return rates.relative[None]
        return np.asarray(1 + self._terms_in_factors @ np.array(rates.totals))

    def edges(self, theta: Array, keys: Array) -> Edges:
        """Return the factors with these keys. A key is row x (the number of factors in a row) + factor."""
        rows, factors = np.divmod(keys, len(self._terms_in_factors))
        rates = self.rates(theta, rows)
        values = self.factors(rates)[factors, np.arange(len(rows))]
        # The factor of an EAR is 1 + excess / baseline.
        weights = list(self._terms_in_factors[factors].T * (EAR_UNIT / rates.background if self.additive else 1))
        slopes = self._gradients(theta, rates, weights, rows)
        slopes[self.of("baseline", "mixing")] = 0
        size = len(self.baseline)
        baseline = self.baseline[:, rows]
        if self.additive:
            slopes[:size] = baseline * (1 - values)

        def curvature(multipliers: Array) -> Array:
            total = self._within_terms(theta, rates, Slopes(slopes, weights), multipliers, rows)
            if self.additive:  # that of baseline + excess, which along the edge is the same
                total[:size, :size] = (baseline * multipliers) @ baseline.T
            return total

        return Edges(values, slopes.T, rows, curvature)
