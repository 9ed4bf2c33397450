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


def _columns(design: GroupedDesign) -> list[str]:
    table = design.table
    present = [name for name in ("sex", "exposure_age", "age") if name in table.columns]
    return [name for name in present if not table.column(name).isna().any()]


def _is_power_law(design: GroupedDesign, spec: Specification) -> bool:
    """A formula is one if it has log age, and nothing that follows the curvature in it."""
    if spec.strata or spec.reference or "age" not in _columns(design):
        return False
    if not spec.baseline:
        return spec.shape == "power-law"
    if not (ages := design.table.values("age")).min() > 0 or len(np.unique(ages)) < 3:
        return False
    logs, model = np.log(ages), design.likelihood
    curvature = logs**2 - np.polyval(np.polyfit(logs, logs**2, 1, w=np.sqrt(model.person_years)), logs)
    return share_explained(logs, model) > 1 - 1e-9 and share_explained(curvature, model) < 0.5


def added_terms(maximum: Maximum, terms: Array) -> tuple[Likelihood, Solution, int] | None:
    """The fit with those of the baseline terms that are new, and their number. None if there is none."""
    model, size = maximum.model, len(maximum.model.baseline)
    both = np.vstack([model.baseline, terms])
    products = both @ both.T
    new = terms[~aliased(products, np.diag(products))[size:]]
    if not len(new):
        return None
    wider = replace(model, baseline=np.vstack([model.baseline, new]))
    free = np.insert(maximum.free, size, [True] * len(new))
    found: list[Solution] = []
    for each in (maximum.solution, *maximum.rivals):
        best = min((solution.point.deviance for solution in found), default=np.inf)
        solution = maximise(wider, np.insert(each.theta, size, np.zeros(len(new))), free, 1e-9, best)
        found += [solution] if solution else []
    return (wider, min(found, key=lambda each: each.point.deviance), len(new)) if found else None


def _without_patches(maximum: Maximum, wider: Likelihood, quadratic: Solution) -> tuple[Maximum, list[Note]]:
    """An excess of the wrong sign can stand in for the curvature that the baseline lacks, and so fit best."""

    def sign(model: Likelihood, found: Solution) -> float:
        means, background = model.fitted(found.theta)
        return float(np.sign(np.sum(means - background)))

    if not maximum.rivals or quadratic.status != "converged":
        return maximum, []
    wanted = sign(wider, quadratic)
    kept = [each for each in (maximum.solution, *maximum.rivals) if sign(maximum.model, each) == wanted]
    if not kept or kept[0] is maximum.solution:
        return maximum, []
    text = (
        f"The highest maximum, {describe(maximum.solution, maximum.names, maximum.of_excess)}, is set aside: its "
        "excess patches the baseline's misfit, and has the other sign once that is mended."
    )
    lower = Maximum(maximum.model, maximum.names, maximum.free, kept[0], kept[1:], is_local=True)
    return lower, [warn("several-maxima", text)]


def against_wider(
    maximum: Maximum, wider: Likelihood, found: Solution, df: int, overdispersed: bool
) -> ChiSquare | None:
    """None if there is no scatter left to scale by."""
    means, spare = wider.fitted(found.theta)[0], len(wider.cases) - int(maximum.free.sum()) - df
    fall = max(maximum.solution.point.deviance - found.point.deviance, 0)
    name = "Power-law baseline against a quadratic one"
    if not overdispersed:
        return chi_square(name, fall, df)
    dispersion = pearson_squares(wider.cases, means).sum() / spare if spare > 0 else 0
    return f_test(name, fall / dispersion, df, spare) if dispersion > 1e-12 else None


def _warning(test: ChiSquare, spec: Specification, names: Sequence[str], own: Array, other: Solution) -> Note:
    text = f"A power law does not fit the baseline ({test.brief} against a quadratic), which can bias the excess."
    if other.status == "converged":
        pairs = zip(names, other.theta[-len(names) :], own[-len(names) :], strict=True)
        text += f" With the quadratic: {listing(f'{name} {new:.3g} for {old:.3g}' for name, new, old in pairs)}."
    remedy = (
        "Add squares or splines of the ages to the formula"
        if spec.baseline
        else f"Use {argument('baseline_shape', 'quadratic')}"
    )
    return warn("baseline-misfit", text, f"{remedy}.")


def lack_of_fit(
    design: GroupedDesign, maximum: Maximum, spec: Specification, overdispersed: bool
) -> tuple[Maximum, ChiSquare | None, list[Note]]:
    """The maximum to report, the test if the baseline is a power law, and warnings if an excess rests on a misfit."""
    dose = maximum.model.of("linear")
    signs_differ = any((each.theta[dose] * maximum.theta[dose] < 0).any() for each in maximum.rivals)
    is_tested = spec.tested and not isinstance(maximum, Runaway)
    if not (is_tested or signs_differ) or not _is_power_law(design, spec):
        return maximum, None, []
    plain, quadratic = (shape_terms(design.table, _columns(design), shape) for shape in BASELINE_SHAPES)
    found = added_terms(maximum, np.array([term for name, term in quadratic.items() if name not in plain]))
    if found is None:
        return maximum, None, []
    wider, solution, _ = found
    mended, notes = _without_patches(maximum, wider, solution)
    if isinstance(mended, Runaway):
        return maximum, None, []
    test = against_wider(mended, *found, overdispersed)
    if not (test and design.excess_names and test.p_value < REJECTED):
        return maximum, against_wider(maximum, *found, overdispersed) if notes else test, []
    return mended, test, [_warning(test, spec, design.excess_names, mended.theta, solution), *notes]
