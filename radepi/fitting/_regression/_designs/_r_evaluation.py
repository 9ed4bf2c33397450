"""This module works out one variable of a formula. It decides which function a name calls, and what operators do."""

import ast
import builtins
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np

from radepi._core import InputError, argument
from radepi.fitting._regression._designs import _r_categories, _r_numbers, _r_splines
from radepi.fitting._regression._designs._r_categories import State
from radepi.fitting._regression._designs._r_numbers import of_numbers

# R's functions, by their names in R.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": of_numbers(np.abs),
    "as.factor": _r_categories.factor,
    "as.numeric": _r_numbers.as_numeric,
    "bs": _r_splines.bs,
    "c": _r_numbers.c,
    "ceiling": of_numbers(np.ceil),
    "cut": _r_categories.cut,
    "exp": of_numbers(np.exp),
    "factor": _r_categories.factor,
    "floor": of_numbers(np.floor),
    "ifelse": _r_numbers.ifelse,
    "interaction": _r_categories.interaction,
    "is.element": _r_numbers.is_element,
    "log": _r_numbers.log,
    "log10": of_numbers(np.log10),
    "log1p": of_numbers(np.log1p),
    "log2": of_numbers(np.log2),
    "max": _r_numbers.over_all_rows(max),
    "mean": of_numbers(np.mean),
    "median": of_numbers(np.median),
    "min": _r_numbers.over_all_rows(min),
    "ns": _r_splines.ns,
    "pmax": _r_numbers.pmax,
    "pmin": _r_numbers.pmin,
    "poly": _r_splines.poly,
    "quantile": _r_numbers.quantile,
    "range": _r_numbers.range_of,
    "relevel": _r_categories.relevel,
    "round": _r_numbers.round_as_r,
    "sd": of_numbers(partial(np.std, ddof=1)),
    "seq": _r_numbers.seq,
    "sqrt": of_numbers(np.sqrt),
}
_FROM_FORMULAIC = ("C", "I", "center", "scale")  # those of its functions that an error offers
_CONSTANTS = {"Inf": np.inf, "pi": np.pi, "T": True, "F": False}


def remedy_for(function: str) -> str | None:
    """Return what to write in place of a function that has a meaning in R, or a surprising one in Formulaic."""
    match function:
        case "offset":
            return (
                "The log of the person-years is the offset already, so leave that one out. For another, write it as a "
                f"term and hold its coefficient at 1 with {argument('fixed', flag='fix')}."
            )
        case "strata":
            return f"Name its columns in {argument('strata')}. Matched sets are strata already."
        case "s" | "te" | "ti" | "pspline" | "lo":
            return "There are no penalised splines. Choose the degrees of freedom yourself, as in ns(x, df=4)."
        case "rcs" | "Ns":
            return (
                "The same curve is ns(x, knots=c(50, 60), Boundary.knots=c(40, 70)), with the outer two knots as "
                "Boundary.knots."
            )
        case "Surv":
            entry, leaving, event = (argument(name, of="read_cohort") for name in ("entry", "exit", "event"))
            return f"Give only the part after the ~, and name those columns with {entry}, {leaving} and {event}."
        case "tt":
            return "In a Cox model, age is the attained age at each risk set. So write the product, as in x:log(age)."
        case "cluster" | "frailty":
            return (
                "There are no robust variances or frailties. To give each group a baseline of its own, which is "
                f"another model, use {argument('strata')}."
            )
        case "lag":
            return f"It would shift the rows. For a lagged dose, use {argument('lag', of='read_cohort')}."
        case "exp10":
            return "Write I(10^x)."
    return None


def _function(name: str) -> Callable[..., Any]:
    """Return R's function of this name, or else Formulaic's or Python's."""
    from formulaic.transforms import TRANSFORMS

    remedy = remedy_for(name)
    if remedy:
        raise InputError(f"{name}() is not available. {remedy}")
    spelled = name
    if name.startswith(("as_", "is_")):  # R's dot was replaced, so that Python could parse the name
        spelled = name.replace("_", ".", 1)
    function: Callable[..., Any] | None = FUNCTIONS.get(spelled) or TRANSFORMS.get(name) or vars(builtins).get(name)
    if function is None:
        raise _unknown_function(spelled)
    return function


def _unknown_function(name: str) -> InputError:
    """Return the error for a function that does not exist, with a list of those that do."""
    known = ", ".join(sorted([*FUNCTIONS, *_FROM_FORMULAIC], key=str.casefold))
    return InputError(f"there is no function {name}(). The functions are {known}, and NumPy's, as in np.sin().")


class _WithRsMeaning(ast.NodeTransformer):
    """This transformer rewrites a tree so that it calls R's functions and operators.

    `columns` and `states` are those of `evaluate`. `names` gathers all that the new tree refers to.
    """

    def __init__(self, columns: Mapping[str, Any], states: dict[str, State]) -> None:
        from formulaic.transforms import TRANSFORMS

        self.columns = columns
        self.states = states
        self.names = {**TRANSFORMS, **_CONSTANTS, **columns}

    def call(self, function: Callable[..., Any], *operands: ast.expr) -> ast.Call:
        """Return a tree that calls a function with these operands."""
        # No column can have this name, so a column called c or scale hides no function.
        name = f"`function` {len(self.names)}"
        self.names[name] = function
        return ast.Call(ast.Name(name, ast.Load()), list(operands), [])

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Name(node.id.strip("`"), node.ctx)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if ast.unparse(node) in self.columns:  # a name such as age.group
            return ast.Name(ast.unparse(node), ast.Load())
        return self.generic_visit(node)

    def _check_dotted_name(self, name: str) -> None:
        """Refuse a function such as ``rev.default``, whose first word is no column or module. It is one of R's."""
        first_word, *other_words = name.split(".")
        if len(other_words) == 1 and first_word.isidentifier() and first_word not in {*self.names, "str"}:
            raise _unknown_function(name)

    def _with_state(self, function: Callable[..., Any], state: State) -> Callable[..., Any]:
        """Return the function with the place where it keeps its knots or levels, if it has any to keep."""
        if getattr(function, "__is_stateful_transform__", False):  # Formulaic's
            return partial(function, _state=state, _context=SimpleNamespace(data=self.columns))
        if inspect.isfunction(function) and "_state" in inspect.signature(function).parameters:
            return partial(function, _state=state)
        return function

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Return the call with R's function in place of its name. A method or a module's function stays Python's."""
        state = self.states.setdefault(ast.unparse(node), {})
        if not isinstance(node.func, ast.Name):
            self._check_dotted_name(ast.unparse(node.func))
            return self.generic_visit(node)
        function = self._with_state(_function(node.func.id), state)
        self.generic_visit(node)
        rewritten = self.call(function, *node.args)
        rewritten.keywords = node.keywords
        return rewritten

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """Refuse an index that would pick another item in Python than in R."""
        picks_row = isinstance(node.value, ast.Name) and isinstance(node.slice, ast.Constant)
        if picks_row or ast.unparse(node.value).startswith(("c(", "seq(")):
            raise InputError("in [ ], R counts from 1 and Python from 0. Write the number itself, or use ifelse().")
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """Return arithmetic in which conditions count as 0 and 1, and small whole numbers do not overflow."""
        left = self.visit(node.left)
        right = self.visit(node.right)
        if isinstance(node.op, ast.Pow):
            return self.call(_r_numbers.power, left, right)
        return ast.BinOp(self.call(_r_numbers.widened, left), node.op, self.call(_r_numbers.widened, right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        """Return a sign or a negation that works row by row."""
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not):
            return self.call(of_numbers(np.logical_not), operand)
        return ast.UnaryOp(node.op, self.call(_r_numbers.widened, operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        """Return an "and" or an "or" that works row by row."""
        conditions = [self.visit(condition) for condition in node.values]
        if isinstance(node.op, ast.And):
            return self.call(_r_numbers.both, *conditions)
        return self.call(_r_numbers.either, *conditions)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        """Return a comparison. R has no ``40 < age < 60``, which is read as it is in a selection of rows."""
        operands = [self.visit(operand) for operand in (node.left, *node.comparators)]
        pairs = zip(pairwise(operands), node.ops, strict=True)
        comparisons = [ast.Compare(left, [operator], [right]) for (left, right), operator in pairs]
        if len(comparisons) == 1:
            return comparisons[0]
        return self.call(_r_numbers.both, *comparisons)


def evaluate(tree: ast.expr, columns: Mapping[str, Any], states: dict[str, State]) -> Any:
    """Return the values of a tree, which is used up. `states` keeps the knots and levels of each call, by its text."""
    rewriter = _WithRsMeaning(columns, states)
    expression = ast.fix_missing_locations(ast.Expression(rewriter.visit(tree)))
    return eval(compile(expression, "<baseline>", "eval"), rewriter.names)
