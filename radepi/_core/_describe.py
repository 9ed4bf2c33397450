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

_MOST_ITEMS = 400  # of an array or a list; a longer one is known by its digest
_LONGEST_SOURCE = 2000  # characters of a user's own function


def digest_of_frame(frame: pd.DataFrame) -> str:
    """Return the SHA-256 of a data frame's names and values. It is not that of any file that holds them."""
    digest = hashlib.sha256(str(list(frame.columns)).encode(errors="replace"))
    index = [] if isinstance(frame.index, pd.RangeIndex) else [frame.index.to_series()]
    for column in (*index, *(column for _, column in frame.items())):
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
    """A user's own function, such as the one that `fit_each` calls, states the model. So its text is kept."""
    name = getattr(function, "__qualname__", type(function).__name__).replace("<lambda>", "lambda")
    if not inspect.isfunction(function) or (function.__module__ or "").startswith("radepi."):
        return f"<{name}>"
    try:
        source = inspect.getsource(function).strip()
    except (OSError, SyntaxError):
        return f"<{name}>"
    return f"<{source if len(source) <= _LONGEST_SOURCE else name}>"


def described(value: Any, of_object: Callable[[object], str | None]) -> Any:
    """Return a value as strict JSON can hold it. `of_object` has the first say on anything but a number or a text."""
    inner = partial(described, of_object=of_object)
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, str | PathLike):
        return str(value)
    if (words := of_object(value)) is not None:
        return words
    if isinstance(value, Mapping) or (isinstance(value, pd.Series) and value.index.inferred_type == "string"):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        values = np.asarray(value)
        if values.size > _MOST_ITEMS:
            digest = digest_of_frame(pd.DataFrame({"": values.ravel()}))
            return f"<{' x '.join(map(str, values.shape))} values with the SHA-256 {digest}>"
        return inner(values.tolist())
    if isinstance(value, KeysView | ValuesView):
        return inner(list(value))
    if isinstance(value, list | tuple | range):
        is_long = len(value) > _MOST_ITEMS and np.isscalar(value[0])
        return inner(pd.Series(value)) if is_long else list(map(inner, value))
    if isinstance(value, set | frozenset):
        return sorted(map(inner, value), key=str)
    if isinstance(value, partial):
        return {"function": inner(value.func), "arguments": inner(value.args), **inner(value.keywords)}
    if is_dataclass(value) and not isinstance(value, type) and type(value).__module__.startswith("radepi."):
        public = (each for each in fields(value) if each.name[0] != "_")
        given = (
            each.name for each in public if each.default is MISSING or getattr(value, each.name) is not each.default
        )
        return {"type": type(value).__name__, **{name: inner(getattr(value, name)) for name in given}}
    if type(value).__module__.startswith("scipy.stats") and hasattr(value, "dist"):  # a frozen distribution
        return {"distribution": value.dist.name, "arguments": inner(value.args), **inner(value.kwds)}
    return _of_function(value) if callable(value) else f"<{type(value).__name__}>"
