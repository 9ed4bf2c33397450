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
    """`scale` is the dispersion."""
    form, own = cast(Form, design.likelihood.form), slice(len(design.baseline_names), None)
    covariance = None if maximum.covariance is None else scale * maximum.covariance[own, own]
    replicates = maximum.draws()[:, own] if isinstance(maximum, Averaged) else None
    contours = excess_contours(maximum, scale) if replicates is None else None
    quantities = sorted({name for item in form.items.values() for name in item.quantities} - {*design.levels, *AGES})
    wholes = {*quantities, *(Window.named(name).column for name in quantities)}
    return ExcessModel(
        spec.scale,
        dict(zip(design.excess_names, maximum.theta[own].tolist(), strict=True)),
        **written_as(design, spec),
        sex=sex,
        levels=design.levels,
        covariance=covariance,
        replicates=replicates,
        provenance=origin,
        contours=contours,
        combine=form.combine,
        units={name: unit for name, unit in stated_units(design, spec).items() if name in wholes},
        ranges={name: span for name in quantities if (span := design.table.span(name))},
        aliases=_aliases(design.table, quantities),
    )


def _aliases(table: Rows, names: Iterable[str]) -> dict[str, str]:
    """The columns that are an age under the file's own name, as RERF's agex is."""
    ages = [age for age in ("exposure_age", "age") if age in table.columns]
    return {
        name: age
        for name in names
        for age in ages
        if np.array_equal(table.values(name), table.values(age), equal_nan=True)
    }


def per_unit(item: Item, stated: Mapping[str, str]) -> str:
    """Nothing for a category."""
    tree = item.expression
    # A condition that switches an exposure on leaves its unit as it is.
    if tree and tree.kind == "*" and tree.operands[0].kind == "name" and tree.operands[1].is_condition:
        return unit_of(tree.operands[0].leaf, stated) or ""
    measured = [name for name in item.quantities if tree and not any(node.kind in COMPARISONS for node in tree.nodes())]
    if tree is None or not measured:
        return ""
    if tree.kind == "name":
        return unit_of(tree.leaf, stated) or f"unit of {tree.leaf}"
    if tree.kind == "/" and [each.kind for each in tree.operands] == ["name", "number"]:
        return f"{tree.operands[1].leaf:g} {unit_of(measured[0], stated) or f'units of {measured[0]}'}"
    if tree == Expression.name(measured[0]) ** 2:
        return f"{unit_of(measured[0], stated) or f'unit of {measured[0]}'} squared"
    units = [f"{name} in {unit}" for name in measured if (unit := unit_of(name, stated))]
    return "unit of the item" + (f", with {listing(units)}" if units else "")
