"""The highest maximum that is known of one likelihood, and the limits that have been found about it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from radepi._core import Array, ConvergenceError, Note, issue, listing, quietly, warn
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._regression._search._confidence import HigherMaximum
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._rivals import rival_notes
from radepi.fitting._regression._search._runaway import Runaway
from radepi.models import Estimate

_Value = TypeVar("_Value")
_HIGHER = 1e-6  # a fall in deviance under this is taken for the solver's tolerance, and not for a higher maximum


class Solved(NamedTuple):
    """Solved holds a maximum, and all that was worked out with it.

    `lack_of_fit` is the test of a power-law baseline, and `effective` is the effective number of realisations.
    """

    maximum: Maximum
    notes: Sequence[Note]
    lack_of_fit: ChiSquare | None = None
    effective: float | None = None


class Estimation:
    """An Estimation is the one part of a fit that can change: it moves when a higher maximum comes to light.

    `solve` makes the search, and climbs from any points that it is given too. `remarks` are warnings about the limits.
    """

    def __init__(self, solve: Callable[[Sequence[Array]], Solved]) -> None:
        self._solve = solve
        self.solved = solve([])
        self.remarks: list[Note] = []
        self._remembered: dict[object, Any] = {}

    @property
    def maximum(self) -> Maximum:
        return self.solved.maximum

    def remembered(self, key: object, compute: Callable[[], _Value]) -> _Value:
        """Return what `compute` gave for this key, unless the fit has moved since."""
        if key not in self._remembered:
            value = compute()  # this may move the fit, which replaces the dictionary
            self._remembered[key] = value
        return cast(_Value, self._remembered[key])

    def interval(self, index: int, level: float, scale: Callable[[], float] = lambda: 1.0) -> Estimate:
        """Return a parameter with its profile confidence set. `scale` gives the dispersion at the present maximum."""
        return self.remembered((index, level), lambda: self._search(index, level, scale))

    def _search(self, index: int, level: float, scale: Callable[[], float]) -> Estimate:
        """Search for a parameter's limits, and start again if that moves the fit."""
        try:
            estimate = self.maximum.interval(index, level, scale())
        except HigherMaximum as higher:
            if self._try_to_move(higher.theta):
                return self._search(index, level, scale)
            value = float(self.maximum.estimates[index])
            estimate = Estimate(value, low_status="failed", high_status="failed", method="profile", level=level)
        self.remarks += _limit_notes(self.maximum.names[index], estimate, level)
        return estimate

    def _try_to_move(self, theta: Array) -> bool:
        """Move as `_move` does, but turn a failure to converge into a warning."""
        try:
            return self._move(theta)
        except ConvergenceError:
            text = "The likelihood is higher at a far point, from which no climb converged. Simplify the model."
            self.remarks.append(warn("weak-fit", text))
            return False

    def outdo(self, nested: Maximum) -> None:
        """Move if a fit that is nested in this one has come out higher."""
        maximum = self.maximum
        is_higher = nested.solution.point.deviance < maximum.solution.point.deviance - _HIGHER
        if is_higher and list(nested.names) == list(maximum.names) and not maximum.is_local:
            self._move(nested.theta)

    def _move(self, theta: Array) -> bool:
        """Search again with this start too. Return whether that led higher."""
        before = self.solved
        with quietly():
            after = self._solve([theta])
        old = before.maximum.solution.point.deviance
        new = after.maximum.solution.point.deviance
        if not new < old - _HIGHER:
            return False
        text = (
            f"A higher maximum came to light, and the fit has moved there: its deviance is {new:.3f}, and was "
            f"{old:.3f}. Any number that was read from it before is out of date."
        )
        self.remarks = [warn("fit-moved", text)]
        self.solved = after
        self._remembered = {}
        for remark in after.notes:
            if remark.level == "warning" and remark not in before.notes:
                issue(remark)
        return True

    def finite(self, where: str, level: float = 0.95, scale: Callable[[], float] = lambda: 1.0) -> Maximum:
        """Return a maximum at which the excess is finite, as a model or a prediction needs; or raise an error.

        Where nothing but the baseline tends to infinity, as for a group without cases, the excess still has one. That
        is the `finite_part` of the `Runaway`: the fit with those parameters of the baseline held far out.
        """
        maximum = self.maximum
        excess_runs_off = isinstance(maximum, Runaway) and maximum.finite_part is None
        if maximum.unstated and not excess_runs_off:
            raise ConvergenceError(f"{where}: {_far_centre(maximum)}")
        if not isinstance(maximum, Runaway):
            return maximum
        if maximum.finite_part is None:
            running = np.flatnonzero((maximum.signs != 0) & maximum.model.of("linear")).tolist()
            limits = {index: self.interval(index, level, scale) for index in running}
            if maximum is not self.maximum:  # the search for those limits has moved the fit
                return self.finite(where, level, scale)
            raise ConvergenceError(f"{where}: {maximum.account(limits)}")
        # The baseline of an EAR comes back from 0 as the excess falls, so it must stay free.
        return maximum if maximum.model.additive else maximum.finite_part


def _limit_notes(name: str, estimate: Estimate, level: float) -> list[Note]:
    """Return warnings if a limit was not found, or if the confidence set is in pieces."""
    notes = []
    if "failed" in (estimate.low_status, estimate.high_status):
        text = f"The search for a limit of {name} failed, as it can where the data barely determine the model."
        notes.append(warn("weak-fit", text, "Drop a modifier, or hold it fixed."))
    if estimate.gaps:
        gaps = listing(f"{start:.3g} to {end:.3g}" for start, end in estimate.gaps)
        text = f"The {100 * level:g}% confidence set of {name} is in pieces: it excludes {gaps}."
        notes.append(warn("confidence-gap", text))
    return notes


def _far_centre(maximum: Maximum) -> str:
    """Return why some dose coefficients cannot be stated, and the remedy."""
    names = listing(maximum.names[index] for index in maximum.unstated)
    return (
        f"No value can be given for {names}: it is that at a modifier's 0, far outside the data. Subtract a usual "
        "value from the modifier, as in born - 1930."
    )


def maximum_notes(maximum: Maximum) -> list[Note]:
    """Return what a reader must know of a maximum that is not an ordinary one."""
    notes = rival_notes(maximum.solution, maximum.rivals, maximum.names, maximum.of_excess)
    if isinstance(maximum, Runaway):
        names = listing(np.array(maximum.names)[maximum.signs != 0])
        text = (
            f"There is no finite maximum: the likelihood keeps rising without end in {names}. The limits that "
            "exist are given."
        )
        remedy = "The other estimates are valid." if maximum.finite_part else "Merge groups, or simplify the model."
        notes.append(warn("no-finite-maximum", text, remedy))
    if maximum.solution.at_edge:
        text = "The estimate lies on the edge where a fitted rate reaches 0. It has no standard error or Wald interval."
        notes.append(warn("on-the-edge", text))
    if maximum.is_flat:
        text = "The likelihood is flat at its maximum, so there are no standard errors. The profile limits hold."
        notes.append(warn("weak-fit", text))
    if maximum.unstated:
        notes.append(warn("term-doubtful", _far_centre(maximum)))
    if maximum.free[maximum.model.of("threshold")].any():
        text = "The likelihood is not smooth in the threshold and may have several maxima; its interval is approximate."
        notes.append(warn("threshold", text))
    return notes
