"""Each row's rate, with its first and second derivatives. All the likelihoods are functions of these.

The parameters are the baseline's coefficients, and then those of the form in its own order.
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
    """The parts of one term, each with a row for each item."""

    linear: Array
    exp: Array
    times: Array


class _Slots(NamedTuple):
    """Where one term's parameters stand."""

    linear: slice
    exp: slice
    times: slice

    @property
    def whole(self) -> slice:
        return slice(self.linear.start, self.times.stop)


class Rates(NamedTuple):
    """`relative` is the rate over its `background`, and `lowest` the least of its factors, which must be positive."""

    background: Array | float
    relative: Array
    lowest: Array
    values: Sequence[TermValue]
    totals: Sequence[Array]


class Slopes(NamedTuple):
    """`of_log_rate` has a row for each parameter. `weights` are the derivatives of the log rate by each term."""

    of_log_rate: Array
    weights: Sequence[Array]


class Edges(NamedTuple):
    """Some of the factors that must stay positive, with a row of derivatives for each.

    `curvature` takes a weight for each factor, and returns the weighted sum of their second derivatives.
    """

    values: Array
    slopes: Array
    rows: Array
    curvature: Callable[[Array], Array]


def _dot(coefficients: Array, items: Array) -> Array:
    return np.asarray(coefficients * items[0] if len(items) == 1 else coefficients @ items)


def _reach(items: Array) -> Array:
    largest = np.maximum(items.max(axis=1, initial=0), -items.min(axis=1, initial=0))
    return np.where(largest > 0, largest, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class RateModel:
    """`baseline` has a row for each term of the log baseline rate. With `additive` the excess is an EAR."""

    baseline: Array
    reference: Array | None = None
    form: Form | None = None
    terms: Sequence[TermArrays] = ()
    additive: bool = False

    @cached_property
    def roles(self) -> Array:
        return np.array(["baseline"] * len(self.baseline) + list(self.form.roles.values() if self.form else ()), str)

    @property
    def size(self) -> int:
        return len(self.roles)

    def of(self, *roles: str) -> Array:
        """Marks the parameters with these roles."""
        if roles not in self._marks:
            self._marks[roles] = np.array([role in roles for role in self.roles.tolist()], bool)
            self._marks[roles].flags.writeable = False
        return self._marks[roles]

    @cached_property
    def _marks(self) -> dict[tuple[str, ...], Array]:
        return {}

    @cached_property
    def slots(self) -> list[_Slots]:
        slots, start = [], len(self.baseline)
        for linear, exp, times in self.terms:
            first = start + len(linear) + self.has_threshold
            end = first + len(exp)
            slots.append(_Slots(slice(start, start + len(linear)), slice(first, end), slice(end, end + len(times))))
            start = end + len(times)
        return slots

    @property
    def has_threshold(self) -> bool:
        return bool(self.form and self.form.threshold)

    @property
    def dose(self) -> Array:
        """That on which a threshold lies."""
        return np.asarray(self.terms[0].linear[0])

    @cached_property
    def _combine(self) -> str:
        return self.form.combine if self.form and len(self.terms) > 1 else "additive"

    def modifiers(self) -> Iterator[tuple[int, Item, Array]]:
        """Each log-linear modifier's position, item and values."""
        for parts, arrays, slots in zip(self.form.terms if self.form else (), self.terms, self.slots, strict=True):
            yield from zip(range(self.size)[slots.exp], parts.exp, arrays.exp, strict=True)

    @property
    def typical_excess(self) -> float:
        return 1.0

    @cached_property
    def units(self) -> Array:
        """For each parameter, a change that alters the rates by about a factor of e at most."""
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
        """The middle and the half-width of each modifier's values, in the rows that have a dose. Others have 0."""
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
        doses = arrays.linear[:, span]
        if not self.has_threshold:
            return doses
        return above_threshold(doses[0], np.maximum(theta[..., self.of("threshold")], 0))[None]

    def _values(self, theta: Array, span: Span) -> list[TermValue]:
        return [
            TermValue.of(
                _dot(theta[..., slots.linear], self._doses(theta, arrays, span)),
                _dot(theta[..., slots.exp], arrays.exp[:, span]) if len(arrays.exp) else None,
                _dot(theta[..., slots.times], arrays.times[:, span]) if len(arrays.times) else None,
            )
            for arrays, slots in zip(self.terms, self.slots, strict=True)
        ]

    def excesses(self, points: Array) -> Array:
        """For each row of excess parameters, every row's ERR or EAR; NaN where a factor is not positive."""
        theta = np.pad(points, ((0, 0), (len(self.baseline), 0)))
        totals = [value.total for value in self._values(theta, slice(None))]
        excess = combined(totals, self._combine, theta[:, -1:])
        return (
            excess
            if self._combine == "additive"
            else np.where(lowest_factor(totals, self._combine) > 0, excess, np.nan)
        )

    def rates(self, theta: Array, span: Span) -> Rates:
        baseline = self.baseline[:, span]
        background: Array | float = np.exp(_dot(theta[: len(baseline)], baseline)) if len(baseline) else 1.0
        if self.reference is not None:
            background = background * self.reference[span]
        if not self.terms:
            return Rates(background, np.ones(baseline.shape[1]), np.ones(1), (), ())
        values = self._values(theta, span)
        totals = [value.total for value in values]
        excess = combined(totals, self._combine, theta[-1])
        relative = 1 + (excess * (EAR_UNIT / background) if self.additive else excess)
        lowest = relative if self._combine == "additive" else lowest_factor(totals, self._combine)
        return Rates(background, relative, lowest, values, totals)

    def _gradients(self, theta: Array, rates: Rates, weights: Sequence[Array], span: Span) -> Array:
        """Of each term by its own parameters, times its weight. The other rows are left unset."""
        found = np.empty((self.size, len(rates.relative)))
        for arrays, slots, value, weight in zip(self.terms, self.slots, rates.values, weights, strict=True):
            grown = weight if value.growth is None else weight * value.growth
            scaled = grown if value.product is None else grown * value.product
            doses = self._doses(theta, arrays, span)
            np.multiply(doses, scaled, out=found[slots.linear])
            if self.has_threshold:
                found[slots.linear.stop] = -theta[slots.linear] * (doses[0] > 0) * scaled
            if len(arrays.exp):
                np.multiply(arrays.exp[:, span], value.linear * scaled, out=found[slots.exp])
            if len(arrays.times):
                np.multiply(arrays.times[:, span], value.linear * grown, out=found[slots.times])
        return found

    @staticmethod
    def _multiplied(rates: Rates) -> list[Array]:
        return [1 / (1 + total) for total in rates.totals]

    @staticmethod
    def _added(rates: Rates) -> list[Array]:
        return [1 / (1 + combined(rates.totals, "additive"))] * len(rates.totals)

    def slopes(self, theta: Array, rates: Rates, span: Span) -> Slopes:
        baseline = self.baseline[:, span]
        if not self.terms:
            return Slopes(baseline, ())
        if self._combine == "additive":
            weights = [(EAR_UNIT / rates.background if self.additive else 1) / rates.relative] * len(self.terms)
        elif self._combine == "multiplicative":
            weights = self._multiplied(rates)
        else:
            pairs = zip(self._multiplied(rates), self._added(rates), strict=True)
            weights = [theta[-1] * own + (1 - theta[-1]) * shared for own, shared in pairs]
        slopes = self._gradients(theta, rates, weights, span)
        slopes[: len(baseline)] = baseline / rates.relative if self.additive else baseline
        if self._combine == "mixture":
            slopes[-1] = sum(map(np.log1p, rates.totals)) - np.log1p(sum(rates.totals))
        return Slopes(slopes, weights)

    def curvature(self, theta: Array, rates: Rates, slopes: Slopes, residual: Array, span: Span) -> Array:
        """The sum over rows of residual x (second derivative of the rate) / rate."""
        curvature, first = self._within_terms(theta, rates, slopes, residual, span), slopes.of_log_rate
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
        """The sum over rows of residual x weight x (second derivative of each term by its own parameters)."""
        curvature = np.zeros((self.size, self.size))
        for arrays, slots, value, weight in zip(self.terms, self.slots, rates.values, slopes.weights, strict=True):
            if len(arrays.exp):
                of_term = slopes.of_log_rate[slots.whole]
                curvature[slots.exp, slots.whole] = (arrays.exp[:, span] * residual) @ of_term.T
                curvature[slots.whole, slots.exp] = curvature[slots.exp, slots.whole].T
            if len(arrays.times):
                scaled = residual * (weight if value.growth is None else weight * value.growth)
                doses = self._doses(theta, arrays, span)
                curvature[slots.times, slots.linear] = (arrays.times[:, span] * scaled) @ doses.T
                curvature[slots.linear, slots.times] = curvature[slots.times, slots.linear].T
        return curvature

    def _between_terms(self, theta: Array, rates: Rates, slopes: Array, residual: Array, span: Span) -> Array:
        """What the combination adds to the curvature of the terms themselves."""
        found: Array = (slopes * residual) @ slopes.T
        mixing, own = 1.0, slopes
        if self._combine == "mixture":
            mixing, terms = theta[-1], slice(len(self.baseline), -1)
            own, shared = (self._gradients(theta, rates, each(rates), span) for each in (self._multiplied, self._added))
            found[terms, terms] -= (1 - mixing) * (shared[terms] * residual) @ shared[terms].T
            found[terms, -1] += (own[terms] - shared[terms]) @ residual
            found[-1, terms] = found[terms, -1]
        for whole in (slots.whole for slots in self.slots):
            found[whole, whole] -= mixing * (own[whole] * residual) @ own[whole].T
        return found

    @cached_property
    def _terms_in_factors(self) -> Array:
        """A row for each factor that must be positive, with 1 for the terms that it adds to 1."""
        together, apart = np.ones((1, len(self.terms))), np.eye(len(self.terms))
        return {"additive": together, "multiplicative": apart, "mixture": np.vstack([apart, together])}[self._combine]

    def factors(self, rates: Rates) -> Array:
        """A row for each factor that must be positive, and a column for each row of the data."""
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
        size, baseline = len(self.baseline), self.baseline[:, rows]
        if self.additive:
            slopes[:size] = baseline * (1 - values)

        def curvature(multipliers: Array) -> Array:
            total = self._within_terms(theta, rates, Slopes(slopes, weights), multipliers, rows)
            if self.additive:  # that of baseline + excess, which along the edge is the same
                total[:size, :size] = (baseline * multipliers) @ baseline.T
            return total

        return Edges(values, slopes.T, rows, curvature)
