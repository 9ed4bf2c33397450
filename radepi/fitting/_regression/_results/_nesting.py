"""Whether one fit is a special case of another, and the test that then holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, as_names, warn, within
from radepi.fitting._chi_square import ChiSquare, chi_square, f_test
from radepi.fitting._regression._designs._excess import term_arrays
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.fitting._regression._likelihoods._rates import TermArrays
from radepi.models import Form, Parts, column_key

if TYPE_CHECKING:
    from radepi.fitting._regression._results._fit import RegressionFit

_SAMPLE = 20_000  # rows that are enough to tell whether one item is a sum of others
_ENDS_OF_A_MIXTURE = {"additive": 0.0, "multiplicative": 1.0}


def null_values(
    form: Form | None, held: Mapping[str, float], null: str | Sequence[str] | Mapping[str, float] | None
) -> dict[str, float]:
    """All that the smaller model holds. A term without any excess has nothing to modify or to mix."""
    terms = form.terms if form else ()
    if null is None and not terms:
        raise InputError("the fit has no excess to test. Name the parameters.")
    given = [item.name for term in terms for item in term.linear if item.name not in held] if null is None else null
    asked = dict(given) if isinstance(given, Mapping) else dict.fromkeys(as_names(given), 0.0)
    values = dict(held)
    for name, value in asked.items():
        whole = [item.name for term in terms if term.name == name for item in term.linear]
        values |= dict.fromkeys(whole or [name], within(f'the value of "{name}"', value))
    idle = [term for term in terms if all(values.get(item.name) == 0 for item in term.linear)]
    void = [item.name for term in idle for item in term.items]
    if form and idle:
        void += [
            name
            for name, role in form.roles.items()
            if role == "threshold" or (role == "mixing" and len(terms) - len(idle) < 2)
        ]
    return dict.fromkeys(void, 0.0) | values


def _same_rows(small: RegressionFit, large: RegressionFit) -> bool:
    if type(small) is not type(large) or small.fingerprint != large.fingerprint:
        return False
    columns = ["cases", *(name for name in small.columns if name in large.columns and small._probe.has(name))]
    first, second = (
        pd.util.hash_pandas_object(fit._probe.to_frame(columns), index=False).to_numpy().sum() for fit in (small, large)
    )
    return bool(first == second)


def _spans(large: Array, small: Array) -> bool:
    if not len(small) or not len(large):
        return not small.any()
    large = large / np.maximum(np.abs(large).max(axis=1, keepdims=True), 1e-300)
    rest = small - np.linalg.lstsq(large.T, small.T, rcond=None)[0].T @ large
    return bool((np.abs(rest).max(axis=1) <= 1e-7 * np.abs(small).max(axis=1)).all())


def _within(small: TermArrays, large: TermArrays) -> bool:
    """The centre of a log-linear modifier only rescales the dose coefficients."""
    dosed = np.asarray(small.linear.any(axis=0))
    exp = np.vstack([np.ones(len(dosed)), large.exp])[:, dosed]
    if not (_spans(exp, small.exp[:, dosed]) and dosed.any()):
        return False
    if _spans(large.linear, small.linear) and _spans(large.times[:, dosed], small.times[:, dosed]):
        return True
    return _spans(large.linear, np.vstack([small.linear, *(small.linear * each for each in small.times)]))


def _pooled(terms: list[TermArrays], combine: str) -> list[TermArrays]:
    """Plain terms that are added are one term."""
    plain = [term for term in terms if not len(term.exp) + len(term.times)]
    if combine != "additive" or len(plain) < 2:
        return terms
    merged = plain[0]._replace(linear=np.vstack([term.linear for term in plain]))
    return [merged, *(term for term in terms if len(term.exp) + len(term.times))]


def _is_special_case(small: RegressionFit, large: RegressionFit) -> bool:
    """By the values of the items, whatever they are called: d lies within d:C(sex), a spline of d and windows of d."""
    if not small._probe.index.equals(large._probe.index) or set(large._held()) & set(large._design.excess_names):
        return False
    rows = np.linspace(0, len(small._probe) - 1, min(len(small._probe), _SAMPLE)).astype(int)
    found = []
    for fit in (small, large):
        form = fit._design.likelihood.form
        if form is None or form.threshold:
            return False
        found.append(_pooled(term_arrays(form, fit._probe, fit._design.levels, rows), form.combine))
    own, other = found
    return any(all(map(_within, own, order)) for order in permutations(other[:6], len(own)))


def _combination_obstacle(small: RegressionFit, large: RegressionFit) -> str | None:
    own, other = (fit._design.likelihood.form for fit in (small, large))
    if not own or not other or len(own.terms) < 2 or own.combine == other.combine:
        return None
    if other.combine == "mixture" and large._held().get("mixing") in (None, _ENDS_OF_A_MIXTURE[own.combine]):
        return None
    return f"one is {own.combine} and the other {other.combine}"


def _name_obstacle(own: Sequence[str], other: Sequence[str], held: Sequence[Mapping[str, float]]) -> str | None:
    for name in own:
        if name not in other and held[0].get(name) != 0:
            return f'the larger lacks "{name}"'
    for name in other:
        # A mixture's ends are judged with the combinations.
        if (
            name in held[1]
            and held[1][name] != (held[0].get(name) if name in own else 0)
            and (name != "mixing" or name in own)
        ):
            return f'the larger holds "{name}" fixed at another value'
    return None


def _baseline_obstacle(small: RegressionFit, large: RegressionFit) -> str | None:
    if small._spec.reference is not large._spec.reference:
        return "their reference rates are not the same object"
    if small._design.strata and not set(map(column_key, small._spec.strata)) <= set(
        map(column_key, large._spec.strata)
    ):
        return "the smaller has strata that the larger lacks"
    held = []
    for fit in (small, large):
        names = zip(fit._design.baseline_names, fit._maximum.names, strict=False)
        held.append({plain: fit._held()[name] for plain, name in names if name in fit._held()})
    own = [name for name in small._design.baseline_names if not (name == "Intercept" and large._spec.strata)]
    by_name = _name_obstacle(own, large._design.baseline_names, held)
    if by_name and not any(held) and _baseline_lies_within(small, large):
        return None
    return by_name


def _baseline_lies_within(small: RegressionFit, large: RegressionFit) -> bool:
    """Judge by the values of the terms, whatever they are called: log(age) is log(age/70) beside a constant."""
    own, other = small._design.likelihood, large._design.likelihood
    if not (isinstance(own, Poisson) and isinstance(other, Poisson)) or own.conditioned or other.conditioned:
        return False
    in_one_order = np.array_equal(own.cases, other.cases) and np.array_equal(own.person_years, other.person_years)
    return in_one_order and _spans(other.baseline, own.baseline)


def _obstacle(small: RegressionFit, large: RegressionFit) -> str | None:
    """Why `small` is not a special case of `large`, if it is not."""
    held = [fit._held(fit._design.excess_names) for fit in (small, large)]
    if any(held[0].get(name) != 0 for name in small._design.excess_names) and small._spec.scale != large._spec.scale:
        return "one is an ERR and the other an EAR model"
    if obstacle := _baseline_obstacle(small, large) or _combination_obstacle(small, large):
        return obstacle
    by_name = _name_obstacle(small._design.excess_names, large._design.excess_names, held)
    if by_name and not _is_special_case(small, large):
        return by_name
    if large.parameter_count == small.parameter_count:
        return "they have equally many parameters"
    return "the larger fits worse" if large.deviance > small.deviance + 1e-6 + 1e-12 * small.deviance else None


def _is_irregular(small: RegressionFit, large: RegressionFit) -> bool:
    def acting(fit: RegressionFit) -> list[Parts]:
        form = fit._design.likelihood.form
        return [
            term
            for term in (form.terms if form else ())
            if any(fit._held().get(item.name) != 0 for item in term.linear)
        ]

    def modified(fit: RegressionFit, terms: Sequence[Parts]) -> bool:
        return any(item.name not in fit._held() for term in terms for item in (*term.exp, *term.times))

    estimated = [set(fit._design.excess_names) - set(fit._held()) for fit in (small, large)]
    added, own, other = estimated[1] - estimated[0], acting(small), acting(large)
    new_terms = (
        [term for term in other if term.name not in [each.name for each in own]] if len(other) > len(own) else []
    )
    undefined = "threshold" in added or ("mixing" in added and len(own) < 2) or modified(large, new_terms)
    return undefined or small.at_edge or large.at_edge


def check_likelihood(*fits: RegressionFit) -> None:
    if any(fit.dose_error == "fma" for fit in fits):
        raise InputError(f"an average of fits has no likelihood to test. Use {argument('dose_error', 'mcml')}.")


def nested_test(first: RegressionFit, second: RegressionFit) -> ChiSquare:
    check_likelihood(first, second)
    small, large = sorted((first, second), key=lambda fit: fit.parameter_count)
    if not _same_rows(small, large):
        sizes = " and ".join(f"{len(fit._probe):,} rows with {fit.cases:,.0f} cases" for fit in (first, second))
        raise InputError(
            f"the two fits used different data ({sizes}). Fit both to the same rows, endpoint and doses; for Cox, with "
            "the same lag, strata and ties too. Any errors in dose need the same method."
        )
    if obstacle := _obstacle(small, large):
        raise InputError(f"the models are not nested: {obstacle}. Compare them by AIC instead.")
    df = large.parameter_count - small.parameter_count
    # Intervals on modelled person-years are widened beyond the dispersion; a test, like that of lack of fit, is not.
    dispersion = getattr(large, "dispersion", None) if large.log_likelihood is None else None
    statistic = max(small.deviance - large.deviance, 0) / (dispersion or 1)
    notes: tuple[Note, ...] = ()
    if _is_irregular(small, large):
        text = "A parameter is on the edge or undefined under the smaller model, so the p-value is only a guide."
        notes = (warn("irregular-test", text),)
    if large.log_likelihood is not None:
        return chi_square("Likelihood-ratio test", statistic, df, notes)
    return f_test("F test of the scaled deviance", statistic, df, len(large._probe) - large.parameter_count, notes)
