"""Whether one fit is a special case of another, and the test that then holds.

An obstacle is the reason, in words, why the smaller fit is not a special case of the larger. It is None if it is one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, as_names, warn, within
from radepi.fitting._chi_square import ChiSquare, chi_square, f_test
from radepi.fitting._regression._designs._excess import term_arrays
from radepi.fitting._regression._likelihoods._rates import TermArrays
from radepi.fitting._regression._results._estimated_fit import EstimatedFit
from radepi.models import Form, TermItems, column_key

_SAMPLE = 20_000  # rows that are enough to tell whether one item is a sum of others
_ROUNDING = 1e-7  # of an item's largest value: a smaller remainder is taken for rounding
_MOST_TERMS = 6  # of the larger model, whose every order is tried; six have 720
_ENDS_OF_A_MIXTURE = {"additive": 0.0, "multiplicative": 1.0}

Null = str | Sequence[str] | Mapping[str, float] | None


def null_values(form: Form | None, held: Mapping[str, float], null: Null) -> dict[str, float]:
    """Return all that the smaller model holds: what was held already, the null values, and what those make void."""
    terms = form.terms if form else ()
    values = dict(held)
    for name, value in _asked_values(terms, held, null).items():
        # The name of a term stands for all its dose coefficients.
        of_term = _dose_coefficients([term for term in terms if term.name == name])
        values |= dict.fromkeys(of_term or [name], within(f'the value of "{name}"', value))
    void = _void_parameters(form, values) if form else []
    return dict.fromkeys(void, 0.0) | values


def _dose_coefficients(terms: Sequence[TermItems]) -> list[str]:
    return [item.name for term in terms for item in term.linear]


def _asked_values(terms: Sequence[TermItems], held: Mapping[str, float], null: Null) -> dict[str, float]:
    """Return the null hypothesis as a value for each name, in whichever way it was given."""
    if isinstance(null, Mapping):
        return dict(null)
    if null is None:
        if not terms:
            raise InputError("the fit has no excess to test. Name the parameters.")
        null = [name for name in _dose_coefficients(terms) if name not in held]
    return dict.fromkeys(as_names(null), 0.0)


def _is_idle(term: TermItems, held: Mapping[str, float]) -> bool:
    """Return whether a term has no excess, because all its dose coefficients are held at 0."""
    return all(held.get(item.name) == 0 for item in term.linear)


def _void_parameters(form: Form, held: Mapping[str, float]) -> list[str]:
    """Return the parameters that have no effect. A term without any excess has nothing to modify or to mix."""
    idle = [term for term in form.terms if _is_idle(term, held)]
    if not idle:
        return []
    void_roles = ["threshold"]
    if len(form.terms) - len(idle) < 2:
        void_roles.append("mixing")
    void = [item.name for term in idle for item in term.items]
    return void + [name for name, role in form.roles.items() if role in void_roles]


def _checksum(fit: EstimatedFit, columns: list[str]) -> int:
    """Return a hash of these columns that does not depend on the order of the rows."""
    return int(pd.util.hash_pandas_object(fit._probe.to_frame(columns), index=False).to_numpy().sum())


def _same_rows(small: EstimatedFit, large: EstimatedFit) -> bool:
    """Return whether two fits have one likelihood, and the same values in the columns that both use."""
    if small.fingerprint != large.fingerprint:
        return False
    shared = [name for name in small.columns if name in large.columns and small._probe.has(name)]
    columns = ["cases", *shared]
    return _checksum(small, columns) == _checksum(large, columns)


def _spans(large: Array, small: Array) -> bool:
    """Return whether each row of `small` is a linear combination of the rows of `large`."""
    if not len(small) or not len(large):
        return not small.any()
    # Rows of one size keep the least squares well conditioned.
    large = large / np.maximum(np.abs(large).max(axis=1, keepdims=True), 1e-300)
    remainder = small - np.linalg.lstsq(large.T, small.T, rcond=None)[0].T @ large
    return bool((np.abs(remainder).max(axis=1) <= _ROUNDING * np.abs(small).max(axis=1)).all())


def _term_lies_within(small: TermArrays, large: TermArrays) -> bool:
    """Return whether the larger term can take every value that the smaller can. Modifiers count only with a dose."""
    dosed = np.asarray(small.linear.any(axis=0))
    # The centre of a log-linear modifier only rescales the dose coefficients, so a constant comes free.
    exp = np.vstack([np.ones(len(dosed)), large.exp])[:, dosed]
    if not (_spans(exp, small.exp[:, dosed]) and dosed.any()):
        return False
    if _spans(large.linear, small.linear) and _spans(large.times[:, dosed], small.times[:, dosed]):
        return True
    # b x (1 + u v) = b x + b u (x v), so the larger may have the products among its linear items.
    products = [small.linear * modifier for modifier in small.times]
    return _spans(large.linear, np.vstack([small.linear, *products]))


def _is_modified(term: TermArrays) -> bool:
    return len(term.exp) + len(term.times) > 0


def _pooled(terms: list[TermArrays], combine: str) -> list[TermArrays]:
    """Return the terms with the plain ones as one, if they are added."""
    plain = [term for term in terms if not _is_modified(term)]
    if combine != "additive" or len(plain) < 2:
        return terms
    merged = plain[0]._replace(linear=np.vstack([term.linear for term in plain]))
    return [merged, *filter(_is_modified, terms)]


def _excess_lies_within(small: EstimatedFit, large: EstimatedFit) -> bool:
    """Judge by the values of the items, whatever they are called: d lies within d:C(sex), a spline of d or windows."""
    if not small._probe.index.equals(large._probe.index) or large._held(large._design.excess_names):
        return False
    rows = np.linspace(0, len(small._probe) - 1, min(len(small._probe), _SAMPLE)).astype(int)
    terms = []
    for fit in (small, large):
        form = fit._design.likelihood.form
        if form is None or form.threshold:
            return False
        terms.append(_pooled(term_arrays(form, fit._probe, fit._design.levels, rows), form.combine))
    small_terms, large_terms = terms
    orders = permutations(large_terms[:_MOST_TERMS], len(small_terms))
    return any(all(map(_term_lies_within, small_terms, order)) for order in orders)


def _baseline_lies_within(small: EstimatedFit, large: EstimatedFit) -> bool:
    """Judge by the values of the terms, whatever they are called: log(age) is log(age/70) beside a constant."""
    inner, outer = small._design.likelihood, large._design.likelihood
    return inner.has_rows_of(outer) and _spans(outer.baseline, inner.baseline)


def _combination_obstacle(small: EstimatedFit, large: EstimatedFit) -> str | None:
    """Return the obstacle in how the terms combine. Adding and multiplying are the two ends of a mixture."""
    inner, outer = small._design.likelihood.form, large._design.likelihood.form
    if not inner or not outer or len(inner.terms) < 2 or inner.combine == outer.combine:
        return None
    if outer.combine == "mixture" and large._held().get("mixing") in (None, _ENDS_OF_A_MIXTURE[inner.combine]):
        return None
    return f"one is {inner.combine} and the other {outer.combine}"


def _name_obstacle(
    small_names: Sequence[str],
    large_names: Sequence[str],
    small_held: Mapping[str, float],
    large_held: Mapping[str, float],
) -> str | None:
    """Return the obstacle if parameters are matched by name. One that a model lacks is as one held at 0."""
    for name in small_names:
        if name not in large_names and small_held.get(name) != 0:
            return f'the larger lacks "{name}"'
    for name in large_names:
        if name not in large_held:
            continue
        if name == "mixing" and name not in small_names:
            continue  # a mixture's ends are judged with the combinations
        in_smaller = small_held.get(name) if name in small_names else 0
        if large_held[name] != in_smaller:
            return f'the larger holds "{name}" fixed at another value'
    return None


def _held_in_baseline(fit: EstimatedFit) -> dict[str, float]:
    """Return the baseline's held values, by their plain names: without "baseline:" in front."""
    held = fit._held()
    names = zip(fit._design.baseline_names, fit._maximum.names, strict=False)
    return {plain: held[name] for plain, name in names if name in held}


def _baseline_obstacle(small: EstimatedFit, large: EstimatedFit) -> str | None:
    """Return the obstacle in the reference rates, the strata or the baseline's terms."""
    if small._spec.reference is not large._spec.reference:
        return "their reference rates are not the same object"
    further_strata = set(map(column_key, small._spec.strata)) - set(map(column_key, large._spec.strata))
    if small._design.strata and further_strata:
        return "the smaller has strata that the larger lacks"
    names = small._design.baseline_names
    if large._spec.strata:  # they take the place of an intercept
        names = [name for name in names if name != "Intercept"]
    small_held, large_held = _held_in_baseline(small), _held_in_baseline(large)
    by_name = _name_obstacle(names, large._design.baseline_names, small_held, large_held)
    all_are_free = not (small_held or large_held)
    if by_name and all_are_free and _baseline_lies_within(small, large):
        return None
    return by_name


def _obstacle(small: EstimatedFit, large: EstimatedFit) -> str | None:
    """Return the first obstacle of any kind."""
    small_names, large_names = small._design.excess_names, large._design.excess_names
    small_held, large_held = small._held(small_names), large._held(large_names)
    has_excess = any(small_held.get(name) != 0 for name in small_names)
    if has_excess and small._spec.scale != large._spec.scale:
        return "one is an ERR and the other an EAR model"
    obstacle = _baseline_obstacle(small, large) or _combination_obstacle(small, large)
    if obstacle:
        return obstacle
    by_name = _name_obstacle(small_names, large_names, small_held, large_held)
    if by_name and not _excess_lies_within(small, large):
        return by_name
    if large.parameter_count == small.parameter_count:
        return "they have equally many parameters"
    # The margin allows for the solver's tolerance, and for the rounding of a large deviance.
    if large.deviance > small.deviance + 1e-6 + 1e-12 * small.deviance:
        return "the larger fits worse"
    return None


def _acting_terms(fit: EstimatedFit) -> list[TermItems]:
    held = fit._held()
    return [term for term in fit._design.parts if not _is_idle(term, held)]


def _estimated_excess(fit: EstimatedFit) -> set[str]:
    return set(fit._design.excess_names) - set(fit._held())


def _is_irregular(small: EstimatedFit, large: EstimatedFit) -> bool:
    """Return whether the chi-square is in doubt: a fit is on the edge, or the smaller leaves a parameter undefined."""
    if small.at_edge or large.at_edge:
        return True
    added = _estimated_excess(large) - _estimated_excess(small)
    small_terms, large_terms = _acting_terms(small), _acting_terms(large)
    if "threshold" in added or ("mixing" in added and len(small_terms) < 2):
        return True
    if len(large_terms) <= len(small_terms):
        return False
    # Without its term, a modifier is undefined.
    shared = {term.name for term in small_terms}
    new_terms = [term for term in large_terms if term.name not in shared]
    return any(item.name not in large._held() for term in new_terms for item in (*term.exp, *term.times))


def nested_test(first: EstimatedFit, second: EstimatedFit) -> ChiSquare:
    """Return the test of the smaller of two fits against the larger, or raise an error if they are not nested."""
    first._dose_error_method.check_testable()
    second._dose_error_method.check_testable()
    small, large = sorted((first, second), key=lambda fit: fit.parameter_count)
    if not _same_rows(small, large):
        sizes = " and ".join(f"{len(fit._probe):,} rows with {fit.cases:,.0f} cases" for fit in (first, second))
        raise InputError(
            f"the two fits used different data ({sizes}). Fit both to the same rows, endpoint and doses; for Cox, with "
            "the same lag, strata and ties too. Any errors in dose need the same method."
        )
    obstacle = _obstacle(small, large)
    if obstacle:
        raise InputError(f"the models are not nested: {obstacle}. Compare them by AIC instead.")

    df = large.parameter_count - small.parameter_count
    fall = max(small.deviance - large.deviance, 0)  # in deviance: twice the log of the likelihood ratio
    notes: tuple[Note, ...] = ()
    if _is_irregular(small, large):
        text = "A parameter is on the edge or undefined under the smaller model, so the p-value is only a guide."
        notes = (warn("irregular-test", text),)
    if large.log_likelihood is not None:
        return chi_square("Likelihood-ratio test", float(fall), df, notes)
    # Intervals on modelled person-years are widened beyond the dispersion; a test, like that of lack of fit, is not.
    dispersion = getattr(large, "dispersion", None) or 1
    residual_df = len(large._probe) - large.parameter_count
    return f_test("F test of the scaled deviance", fall / dispersion, df, residual_df, notes)
