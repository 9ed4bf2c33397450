"""These are R's splines and polynomials, for a formula. `_state` keeps the knots of the fitted rows for new rows."""

from typing import Any

import numpy as np

from radepi._core import Array, InputError, check_limit
from radepi.fitting._regression._designs._r_categories import State
from radepi.fitting._regression._designs._r_numbers import as_numeric

_CUBIC_ORDER = 4  # the coefficients of a cubic; a basis of B-splines has each boundary knot as many times


def _finite_values(x: Any) -> Array:
    """Return the values as floats, or raise an `InputError` if some are not finite."""
    values = np.asarray(as_numeric(x), float)
    if not np.isfinite(values).all():
        raise InputError("some of its values are not finite, as the log of 0 is not. Correct those rows.")
    return values


def _boundary(values: Array, given: Any) -> tuple[float, float]:
    """Return the two boundary knots in order: those that are given, or else the least and the greatest value."""
    if given is None:
        given = [values.min(), values.max()]
    ends = np.sort(np.ravel(given))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError("it needs two different boundary knots, which by default are the least and greatest values.")
    return float(ends[0]), float(ends[1])


def _inner_knots(values: Array, df: int | None, knots: Any, fewest_df: int, boundary: tuple[float, float]) -> Array:
    """Return the given knots in order, or else quantiles of the rows inside the boundary, one for each further df."""
    low, high = boundary
    if df is None:
        given = np.sort(np.ravel([] if knots is None else knots)).astype(float)
        if ((given < low) | (given > high)).any():
            raise InputError(f"a knot lies outside {low:g} to {high:g}. Move it, or widen Boundary.knots.")
        return given
    if knots is not None:
        raise InputError("it has both df and knots, of which R would ignore df. Give one of them.")
    if np.ndim(df) or df < fewest_df or df % 1 != 0:
        raise InputError(f"df must be a whole number, from {fewest_df} up. Give knots as in knots=c(50, 60).")
    check_limit("parameters", df, "Give the spline fewer df.")
    knot_count = int(df) - fewest_df
    shares = np.linspace(0, 1, knot_count + 2)[1:-1]
    return np.asarray(np.quantile(values[(values >= low) & (values <= high)], shares))


def _within_constraints(basis: Array, constraints: Array) -> Array:
    """Return the combinations of the basis for which each constraint, a row, is 0.

    Many such bases exist. R's comes from LINPACK's QR decomposition, so its Householder reflections are written out
    here: LAPACK may choose the other sign where a pivot is 0.
    """
    count = len(constraints)
    rows = np.vstack([constraints, basis])
    for at in range(count):
        # The reflection I - 2 v v' / v'v, with v = `normal`, leaves this constraint with zeros after its pivot.
        normal = rows[at, at:].copy()
        length = np.linalg.norm(normal)
        normal[0] += length if normal[0] >= 0 else -length  # the pivot's own sign, so that nothing cancels
        rows[:, at:] -= 2 * np.outer(rows[:, at:] @ normal, normal) / (normal @ normal)
    # Every constraint is now 0 in the columns after the first `count`.
    return rows[count:, count:]


def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    _state: State,
) -> dict[int, Array]:
    """Return the columns of R's natural cubic spline, which is a straight line beyond its boundary knots."""
    from scipy.interpolate import BSpline

    values = _finite_values(x)
    if not _state:
        boundary = _boundary(values, Boundary_knots)
        inner = _inner_knots(values, df, knots, 1 + intercept, boundary)
        if np.isin(inner, boundary).any():
            raise InputError("a knot falls on a boundary knot, as when many rows share a value. Give knots inside.")
        _state.update(boundary=boundary, inner=inner)
    low, high = _state["boundary"]
    all_knots = np.concatenate([[low] * _CUBIC_ORDER, _state["inner"], [high] * _CUBIC_ORDER])
    splines = BSpline(all_knots, np.eye(len(all_knots) - _CUBIC_ORDER), _CUBIC_ORDER - 1)

    # Beyond a boundary knot, each B-spline goes on along its tangent.
    nearest = np.clip(values, low, high)
    basis = splines(nearest) + (values - nearest)[:, None] * splines(nearest, nu=1)

    # A natural spline has a second derivative of 0 at both boundary knots.
    curvatures = splines([low, high], nu=2)
    first = 0 if intercept else 1  # the B-splines sum to 1, so without one of them they do not repeat an intercept
    natural = _within_constraints(basis[:, first:], curvatures[:, first:])
    return dict(enumerate(natural.T, start=1))


def _boundary_of_bs(
    values: Array, boundary_knots: Any, lower: float | None, upper: float | None
) -> tuple[float, float]:
    """Return the boundary knots of a B-spline, from R's one argument or from Formulaic's two."""
    if lower is None and upper is None:
        return _boundary(values, boundary_knots)
    low = values.min() if lower is None else lower
    high = values.max() if upper is None else upper
    return _boundary(values, [low, high])


def _check_within(values: Array, low: float, high: float) -> None:
    """Refuse a value beyond the boundary knots."""
    outside = (values < low) | (values > high)
    if outside.any():
        raise InputError(
            f"{values[outside][0]:g} lies beyond the boundary knots, {low:g} and {high:g}. Widen Boundary.knots, or "
            "add extrapolation='extend' to continue the polynomials as R does."
        )


def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    upper_bound: float | None = None,
    extrapolation: str = "raise",
    *,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    _state: State,
) -> Any:
    """Return Formulaic's B-splines, which are R's. Its arguments can have R's names or Formulaic's."""
    from formulaic.transforms import basis_spline

    values = _finite_values(x)
    intercept = intercept or include_intercept
    # Formulaic has its lower bound in the position where R has both boundary knots.
    if np.size(Boundary_knots) == 1 and upper_bound is not None and lower_bound is None:
        lower_bound = Boundary_knots
        Boundary_knots = None
    has_bounds = lower_bound is not None or upper_bound is not None
    if has_bounds and Boundary_knots is not None:
        raise InputError("it has both Boundary.knots and lower_bound or upper_bound. Give one of them.")
    if not _state:
        boundary = _boundary_of_bs(values, Boundary_knots, lower_bound, upper_bound)
        range_of_knots = boundary
        if has_bounds and extrapolation == "extend":
            # Formulaic's own spelling of an extended spline takes its knots from all the rows.
            range_of_knots = (-np.inf, np.inf)
        _state.update(boundary=boundary, inner=_inner_knots(values, df, knots, degree + intercept, range_of_knots))
    low, high = _state["boundary"]
    if extrapolation == "raise":
        _check_within(values, low, high)
    return basis_spline(
        values,
        knots=_state["inner"].tolist(),
        degree=degree,
        include_intercept=intercept,
        lower_bound=low,
        upper_bound=high,
        extrapolation=extrapolation,
    )


def poly(x: Any, *more: Any, degree: int = 1, raw: bool = False, _state: State) -> Any:
    """Return Formulaic's polynomials, which are R's, after R's check that the rows determine them."""
    from formulaic.transforms import poly as polynomials

    if len(more) == 1 and not np.ndim(more[0]):  # as in R, one further number is the degree
        degree = more[0]
    elif more:
        raise InputError("poly() takes one column. Write a poly() for each, and their products as terms.")
    values = _finite_values(x)
    if not raw and not _state and degree >= len(np.unique(values)):
        raise InputError(f"the degree must be less than the {len(np.unique(values))} different values. Lower it.")
    return polynomials(values, degree, raw, _state=_state)
