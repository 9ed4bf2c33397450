"""The arguments of a call as plain data, for its record. Nothing is taken from a repr, which can hold a path."""

from __future__ import annotations

import hashlib
import inspect
import math
from collections.abc import Callable, KeysView, Mapping, ValuesView
from dataclasses import MISSING, fields, is_dataclass
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from radepi._core._types import Array

_COLLECTIONS = (Mapping, np.ndarray, pd.Series, pd.Index, KeysView, ValuesView, list, tuple, range, set, frozenset)
_MOST_ITEMS = 400  # of an array or a list; a longer one is known by its digest
_LONGEST_SOURCE = 2000  # characters of a user's own function


def digest_of_frame(frame: pd.DataFrame) -> str:
    """Return the SHA-256 of a data frame's names and values. It is not that of any file that holds them."""
    digest = hashlib.sha256(str(list(frame.columns)).encode(errors="replace"))
    columns = [column for _, column in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex):  # a plain count of the rows is no data
        columns.insert(0, frame.index.to_series())
    for column in columns:
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            digest.update(np.ascontiguousarray(column).data)
            continue
        try:
            codes, labels = pd.factorize(column)
        except TypeError:  # its cells hold lists
            codes, labels = pd.factorize(column.map(str))
        digest.update(np.ascontiguousarray(codes).data)
        digest.update("\0".join(map(str, labels.tolist())).encode(errors="replace"))
    return digest.hexdigest()


def _of_function(function: Callable[..., Any]) -> str:
    """Return a function's name, or the text of a user's function, which may state the model (as in `fit_each`)."""
    name = getattr(function, "__qualname__", type(function).__name__).replace("<lambda>", "lambda")
    if not inspect.isfunction(function) or (function.__module__ or "").startswith("radepi."):
        return f"<{name}>"
    try:
        source = inspect.getsource(function).strip()
    except (OSError, SyntaxError):
        return f"<{name}>"
    if len(source) > _LONGEST_SOURCE:
        return f"<{name}>"
    return f"<{source}>"


def described(value: Any, of_object: Callable[[object], str | None]) -> Any:
    """Return a value as strict JSON can hold it. `of_object` has the first say on anything but a number or a text."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)  # JSON has no infinity and no NaN
    if isinstance(value, str | PathLike):
        return str(value)
    words = of_object(value)
    if words is not None:
        return words
    describe = partial(described, of_object=of_object)
    if isinstance(value, _COLLECTIONS):
        return _of_collection(value, describe)
    return _of_instance(value, describe)


def _of_collection(collection: Any, describe: Callable[[Any], Any]) -> Any:
    """Return a collection as a dict if its items have names, and otherwise as a list or a digest."""
    is_named_series = isinstance(collection, pd.Series) and collection.index.inferred_type == "string"
    if isinstance(collection, Mapping) or is_named_series:
        return {str(key): describe(item) for key, item in collection.items()}
    if isinstance(collection, np.ndarray | pd.Series | pd.Index):
        return _of_array(np.asarray(collection), describe)
    if isinstance(collection, KeysView | ValuesView):
        return describe(list(collection))
    if isinstance(collection, set | frozenset):
        return sorted(map(describe, collection), key=str)  # a set's order can differ from run to run
    if len(collection) > _MOST_ITEMS and np.isscalar(collection[0]):
        return describe(pd.Series(collection))
    return [describe(item) for item in collection]


def _of_array(values: Array, describe: Callable[[Any], Any]) -> Any:
    """Return a short array as lists, and a long one as its shape and digest."""
    if values.size <= _MOST_ITEMS:
        return describe(values.tolist())
    digest = digest_of_frame(pd.DataFrame({"": values.ravel()}))
    shape = " x ".join(map(str, values.shape))
    return f"<{shape} values with the SHA-256 {digest}>"


def _of_instance(value: Any, describe: Callable[[Any], Any]) -> Any:
    """Return what an object was made from, where that is known, and otherwise its name."""
    if isinstance(value, partial):
        return {"function": describe(value.func), "arguments": describe(value.args), **describe(value.keywords)}
    module = type(value).__module__
    if is_dataclass(value) and not isinstance(value, type) and module.startswith("radepi."):
        return _of_dataclass(value, describe)
    is_frozen_distribution = module.startswith("scipy.stats") and hasattr(value, "dist")
    if is_frozen_distribution:
        return {"distribution": value.dist.name, "arguments": describe(value.args), **describe(value.kwds)}
    if callable(value):
        return _of_function(value)
    return f"<{type(value).__name__}>"


def _of_dataclass(value: Any, describe: Callable[[Any], Any]) -> dict[str, Any]:
    """Return the type of one of radepi's dataclasses, and the public fields that do not hold their default."""
    entries = {"type": type(value).__name__}
    for field in fields(value):
        if field.name.startswith("_"):
            continue
        content = getattr(value, field.name)
        if field.default is MISSING or content is not field.default:
            entries[field.name] = describe(content)
    return entries
