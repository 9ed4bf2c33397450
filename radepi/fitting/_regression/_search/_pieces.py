"""This module finds the profile-likelihood confidence set of one parameter. The set may be in several pieces.

Each piece holds a maximum of the likelihood, or runs off with a ridge. So the search walks both ways from each of
those that is high enough, and joins what it finds.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._profile import SearchFailed
from radepi.fitting._regression._search._confidence import Profile
from radepi.fitting._regression._search._rivals import threshold_probes
from radepi.fitting._regression._search._solver import Solution
from radepi.fitting._regression._search._walk import End, end_of_piece
from radepi.models import Estimate

_NO_GAP = 1e-2  # of a parameter's unit, or its size if that is less: two walks that end so near one another have met
_JUST_PAST_ZERO = 1e-6  # of a slope's unit


class _Piece(NamedTuple):
    """A _Piece is one interval of the confidence set."""

    low: End
    high: End

    def holds(self, value: float) -> bool:
        return self.low.value <= value <= self.high.value


def _is_covered(pieces: Sequence[_Piece], value: float) -> bool:
    return any(piece.holds(value) for piece in pieces)


def _has_failed(first: End, second: End) -> bool:
    """Return whether the search failed at either of two ends."""
    return "failed" in (first.status, second.status)


def _with_piece(profile: Profile, pieces: list[_Piece], seed: Solution) -> list[_Piece]:
    """Return the pieces in order, with that of a seed joined to them."""
    value = profile.value_in(seed)
    if _is_covered(pieces, value):
        return pieces
    below = [piece for piece in pieces if piece.high.value < value]
    above = pieces[len(below) :]

    # Each walk need go only as far as the next piece.
    end_below = below[-1].high if below else End(-inf, "unbounded")
    end_above = above[0].low if above else End(inf, "unbounded")
    low = end_of_piece(profile, seed, -1, end_below)
    high = end_of_piece(profile, seed, 1, end_above)

    # Two pieces are joined where they meet. They are also joined if no end was found between them, since only a
    # value that is known to be rejected may be left out of the set.
    rounding = _NO_GAP * min(profile.unit, abs(value))
    joins_below = low.value <= end_below.value + rounding or _has_failed(low, end_below)
    joins_above = high.value >= end_above.value - rounding or _has_failed(high, end_above)
    if below and joins_below:
        low = below.pop().low
    if above and joins_above:
        high = above.pop(0).high
    return [*below, _Piece(low, high), *above]


def _probes(profile: Profile, pieces: Sequence[_Piece]) -> list[tuple[float, Array]]:
    """Return values at which another piece may lie though no maximum was seen there, each with a start."""
    theta = profile.highest.theta
    low = pieces[0].low.value
    high = pieces[-1].high.value
    if profile.role == "threshold":
        # The likelihood has a kink at every dose, and can have a maximum at any of them.
        return [(probe, theta) for probe in threshold_probes(profile.model).tolist()]

    is_open_on_one_side = np.isinf(low) != np.isinf(high)
    if profile.role == "times" and profile.modified_term and is_open_on_one_side:
        # This is a ratio of two slopes. As the one below crosses 0, it passes from infinity to minus infinity.
        to_other_side = profile.reach if np.isinf(low) else -profile.reach
        return [(to_other_side + profile.origin, profile.without_modified_term(theta))]

    if profile.is_far and 0 in (low, high):
        # The walk of such a slope stops at 0, so the other sign has not been tried.
        other_sign = -np.sign(theta[profile.index])
        without_modifiers = np.where(profile.model.of("exp"), 0, theta)
        return [(other_sign * _JUST_PAST_ZERO * profile.unit, without_modifiers)]
    return []


def _all_pieces(profile: Profile) -> list[_Piece]:
    """Return the pieces in order: those around the maxima and ridges, and those that the probes find."""
    pieces = _with_piece(profile, [], profile.highest)
    for other in profile.others:
        if profile.is_inside(other):
            pieces = _with_piece(profile, pieces, other)
    for value, start in _probes(profile, pieces):
        if _is_covered(pieces, value):
            continue
        with suppress(SearchFailed):  # the probe has met a maximum that was set aside
            seed = profile.fit_inside(value, start)
            if seed:
                pieces = _with_piece(profile, pieces, seed)
    return pieces


def _limit(end: End) -> float | None:
    """Return the limit to report, which an end that is unbounded or failed does not have."""
    return end.value if end.status in ("found", "edge") else None


def confidence_set(profile: Profile, estimate: float) -> Estimate:
    """Return the estimate with the outer limits of its confidence set, and with the gaps between the pieces."""
    if profile.rise_without_term < profile.cut:  # the data allow no excess, so the modifier can be anything
        return Estimate(estimate, profile.se, None, None, "unbounded", "unbounded", "profile", profile.level)
    pieces = _all_pieces(profile)
    low = pieces[0].low
    high = pieces[-1].high
    gaps = tuple((left.high.value, right.low.value) for left, right in pairwise(pieces))
    return Estimate(
        estimate, profile.se, _limit(low), _limit(high), low.status, high.status, "profile", profile.level, gaps=gaps
    )
