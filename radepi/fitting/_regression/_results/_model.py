"""The model that a fit hands on, with what it must remember of the data."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np

from radepi._core import COMPARISONS, Expression, listing
from radepi.datasets import Rows
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._dose_error._fma import Averaged
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._surface import excess_contours
from radepi.models import AGES, ExcessModel, Form, Item, Provenance, Window, unit_of


def stated_units(design: Design[Rows, Likelihood], spec: Specification) -> dict[str, str]:
    """Return the units that the data or the user stated. That of a window holds for its whole exposure too."""
    stated = design.table.units | dict(spec.units)
    return {Window.named(name).column: unit for name, unit in stated.items()} | stated


def written_as(design: Design[Rows, Likelihood], spec: Specification) -> dict[str, Any]:
    """Return the fields of an `ExcessModel` that keep the model as its user wrote it."""
    if spec.shorthand:
        return {"terms": {}, "dose_response": spec.shorthand.response, "dose_breaks": spec.shorthand.breaks}
    return {"terms": design.terms, "dose_response": "terms", "dose_breaks": ()}


def fitted_model(
    design: Design[Rows, Likelihood],
    spec: Specification,
    maximum: Maximum,
    scale: float,
    sex: str | None,
    origin: Provenance,
) -> ExcessModel:
    """Return the excess of a fit as a model, with its uncertainty. `scale` is the dispersion."""
    form = cast(Form, design.likelihood.form)
    of_excess = slice(len(design.baseline_names), None)
    covariance = None
    if maximum.covariance is not None:
        covariance = scale * maximum.covariance[of_excess, of_excess]
    # An average of fits has no likelihood with contours, so draws carry its uncertainty.
    replicates = contours = None
    if isinstance(maximum, Averaged):
        replicates = maximum.draws()[:, of_excess]
    else:
        contours = excess_contours(maximum, scale)
    quantities = sorted({name for item in form.items.values() for name in item.quantities} - {*design.levels, *AGES})
    with_units = {*quantities, *(Window.named(name).column for name in quantities)}
    spans = {name: design.table.span(name) for name in quantities}
    return ExcessModel(
        spec.scale,
        dict(zip(design.excess_names, maximum.theta[of_excess].tolist(), strict=True)),
        **written_as(design, spec),
        sex=sex,
        levels=design.levels,
        covariance=covariance,
        replicates=replicates,
        provenance=origin,
        contours=contours,
        combine=form.combine,
        units={name: unit for name, unit in stated_units(design, spec).items() if name in with_units},
        ranges={name: span for name, span in spans.items() if span},
        aliases=_aliases(design.table, quantities),
    )


def _aliases(table: Rows, names: Iterable[str]) -> dict[str, str]:
    """Return the columns that are an age under the file's own name, as RERF's agex is, with that age."""
    ages = [age for age in ("exposure_age", "age") if age in table.columns]
    aliases: dict[str, str] = {}
    for name in names:
        for age in ages:
            if np.array_equal(table.values(name), table.values(age), equal_nan=True):
                aliases[name] = age
    return aliases


def per_unit(item: Item, stated: Mapping[str, str]) -> str:
    """Return what an item's coefficient is per, such as "Gy squared". For a category it is empty."""
    tree = item.expression
    if tree is None:
        return ""
    # A condition that switches an exposure on leaves its unit as it is.
    if tree.kind == "*" and tree.operands[0].kind == "name" and tree.operands[1].is_condition:
        return unit_of(tree.operands[0].leaf, stated) or ""
    has_condition = any(node.kind in COMPARISONS for node in tree.nodes())
    if has_condition or not item.quantities:
        return ""
    return _simple_unit(tree, item.quantities[0], stated) or _compound_unit(item.quantities, stated)


def _simple_unit(tree: Expression, column: str, stated: Mapping[str, str]) -> str | None:
    """Return the unit of x, of x / number or of x squared. Return None for any other expression."""
    if tree.kind == "name":
        return unit_of(tree.leaf, stated) or f"unit of {tree.leaf}"
    unit = unit_of(column, stated)
    if tree.kind == "/" and [operand.kind for operand in tree.operands] == ["name", "number"]:
        return f"{tree.operands[1].leaf:g} {unit or f'units of {column}'}"
    if tree == Expression.name(column) ** 2:
        return f"{unit or f'unit of {column}'} squared"
    return None


def _compound_unit(columns: Iterable[str], stated: Mapping[str, str]) -> str:
    """Return words for a unit that has no name, with the units of the columns that it is made from."""
    units = [f"{name} in {unit_of(name, stated)}" for name in columns if unit_of(name, stated)]
    if not units:
        return "unit of the item"
    return f"unit of the item, with {listing(units)}"
