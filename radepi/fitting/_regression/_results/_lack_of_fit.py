"""The test of a power-law baseline against a quadratic one, with the same excess."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from radepi._core import Array, Note, argument, listing, warn
from radepi.fitting._algebra import aliased
from radepi.fitting._chi_square import ChiSquare, chi_square, f_test
from radepi.fitting._deviance import pearson_squares
from radepi.fitting._regression._designs._baseline import BASELINE_SHAPES, shape_terms, share_explained
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._designs._grouped import GroupedDesign
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._rivals import describe
from radepi.fitting._regression._search._runaway import Runaway
from radepi.fitting._regression._search._solver import Solution, maximise

REJECTED = 0.05  # the p-value under which a power law is taken not to fit
_NO_SCATTER = 1e-12  # a dispersion under this is that of a perfect fit, to within rounding


def _columns(design: GroupedDesign) -> list[str]:
    """Return those of sex and the two ages that every row has."""
    table = design.table
    present = [name for name in ("sex", "exposure_age", "age") if name in table.columns]
    return [name for name in present if not table.column(name).isna().any()]


def _is_power_law(design: GroupedDesign, spec: Specification) -> bool:
    """Return whether the baseline is a power law. A formula is one if it has log age, but not the curvature in that."""
    if spec.strata or spec.reference or "age" not in _columns(design):
        return False
    if not spec.baseline:
        return spec.shape == "power-law"
    ages = design.table.values("age")
    if not ages.min() > 0 or len(np.unique(ages)) < 3:  # a curve needs three points
        return False
    model = design.likelihood
    logs = np.log(ages)
    # The curvature is what a straight line in log age leaves of its square. The half is a rule of thumb.
    curvature = logs**2 - np.polyval(np.polyfit(logs, logs**2, 1, w=np.sqrt(model.person_years)), logs)
    return share_explained(logs, model) > 1 - 1e-9 and share_explained(curvature, model) < 0.5


def added_terms(maximum: Maximum, terms: Array) -> tuple[Likelihood, Solution, int] | None:
    """Return the likelihood with those of these baseline terms that are new, its best fit, and their number.

    Return None if no term is new, or if no climb can start.
    """
    model = maximum.model
    size = len(model.baseline)
    both = np.vstack([model.baseline, terms])
    products = both @ both.T
    new = terms[~aliased(products, np.diag(products))[size:]]
    if not len(new):
        return None
    wider = replace(model, baseline=np.vstack([model.baseline, new]))
    free = np.insert(maximum.free, size, [True] * len(new))
    # The new terms may change which maximum is the highest, so climb from each.
    best: Solution | None = None
    for narrower in (maximum.solution, *maximum.rivals):
        start = np.insert(narrower.theta, size, np.zeros(len(new)))
        to_beat = best.point.deviance if best else np.inf
        solution = maximise(wider, start, free, 1e-9, to_beat)
        if solution and solution.point.deviance < to_beat:
            best = solution
    if best is None:
        return None
    return wider, best, len(new)


def _sign_of_excess(model: Likelihood, solution: Solution) -> float:
    """Return the sign of the total of the fitted excess cases."""
    means, background = model.fitted(solution.theta)
    return float(np.sign(np.sum(means - background)))


def _without_patches(maximum: Maximum, wider: Likelihood, quadratic: Solution) -> tuple[Maximum, list[Note]]:
    """Return the highest maximum whose excess has the sign that it has with the quadratic baseline.

    An excess of the wrong sign can stand in for the curvature that the baseline lacks, and so fit best.
    """
    if not maximum.rivals or quadratic.status != "converged":
        return maximum, []
    wanted = _sign_of_excess(wider, quadratic)
    solutions = (maximum.solution, *maximum.rivals)
    kept = [solution for solution in solutions if _sign_of_excess(maximum.model, solution) == wanted]
    if not kept or kept[0] is maximum.solution:
        return maximum, []
    text = (
        f"The highest maximum, {describe(maximum.solution, maximum.names, maximum.of_excess)}, is set aside: its "
        "excess patches the baseline's misfit, and has the other sign once that is mended."
    )
    lower = Maximum(maximum.model, maximum.names, maximum.free, kept[0], kept[1:], is_local=True)
    return lower, [warn("several-maxima", text)]


def against_wider(
    maximum: Maximum, wider: Likelihood, solution: Solution, df: int, overdispersed: bool
) -> ChiSquare | None:
    """Return the test against the `solution` with `df` more terms, or None if no scatter is left to scale by."""
    name = "Power-law baseline against a quadratic one"
    fall = max(maximum.solution.point.deviance - solution.point.deviance, 0)
    if not overdispersed:
        return chi_square(name, fall, df)
    residual_df = len(wider.cases) - int(maximum.free.sum()) - df
    if residual_df <= 0:
        return None
    means, _ = wider.fitted(solution.theta)
    dispersion = pearson_squares(wider.cases, means).sum() / residual_df
    return f_test(name, fall / dispersion, df, residual_df) if dispersion > _NO_SCATTER else None


def _warning(test: ChiSquare, spec: Specification, names: Sequence[str], theta: Array, quadratic: Solution) -> Note:
    """Return the warning of a misfit, with how the quadratic baseline would change the parameters of the excess."""
    text = f"A power law does not fit the baseline ({test.brief} against a quadratic), which can bias the excess."
    if quadratic.status == "converged":
        changes = zip(names, quadratic.theta[-len(names) :], theta[-len(names) :], strict=True)
        text += f" With the quadratic: {listing(f'{name} {new:.3g} for {old:.3g}' for name, new, old in changes)}."
    if spec.baseline:
        return warn("baseline-misfit", text, "Add squares or splines of the ages to the formula.")
    return warn("baseline-misfit", text, f"Use {argument('baseline_shape', 'quadratic')}.")


def _needs_test(maximum: Maximum, spec: Specification) -> bool:
    """Return whether the test was asked for, or must choose between maxima whose excesses differ in sign."""
    if spec.tested and not isinstance(maximum, Runaway):
        return True
    dose = maximum.model.of("linear")
    return any((rival.theta[dose] * maximum.theta[dose] < 0).any() for rival in maximum.rivals)


def _second_degree_terms(design: GroupedDesign) -> Array:
    """Return the terms that the quadratic baseline has and the power law lacks."""
    plain, quadratic = (shape_terms(design.table, _columns(design), shape) for shape in BASELINE_SHAPES)
    return np.array([term for name, term in quadratic.items() if name not in plain])


def lack_of_fit(
    design: GroupedDesign, maximum: Maximum, spec: Specification, overdispersed: bool
) -> tuple[Maximum, ChiSquare | None, list[Note]]:
    """Return the maximum to report, the test of a power-law baseline, and warnings if an excess rests on a misfit."""
    if not _needs_test(maximum, spec) or not _is_power_law(design, spec):
        return maximum, None, []
    widened = added_terms(maximum, _second_degree_terms(design))
    if widened is None:
        return maximum, None, []
    wider, solution, df = widened
    mended, set_aside = _without_patches(maximum, wider, solution)
    if isinstance(mended, Runaway):
        return maximum, None, []
    test = against_wider(mended, wider, solution, df, overdispersed)
    if test and design.excess_names and test.p_value < REJECTED:
        return mended, test, [_warning(test, spec, design.excess_names, mended.theta, solution), *set_aside]
    if set_aside:  # there is no misfit to patch, so the highest maximum stands after all
        test = against_wider(maximum, wider, solution, df, overdispersed)
    return maximum, test, []
