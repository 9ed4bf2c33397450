"""Where something changes sign, on many stretches at once."""

from collections.abc import Callable

import numpy as np

from radepi._core._types import Array


def crossings(positive: Callable[[Array, Array], Array], start: Array, stop: Array, parts: int) -> tuple[Array, Array]:
    """The stretch and the place of each change. `positive` takes those two.

    Each stretch is looked at in `parts`, so two changes within one part are missed.
    """
    everyone, found = np.arange(len(start)), []
    low, before = start, positive(everyone, start)
    for share in np.arange(1, parts + 1) / parts:
        high = start + share * (stop - start)
        after = positive(everyone, high)
        changed = np.flatnonzero(before != after)
        found.append((changed, low[changed], high[changed], before[changed]))
        low, before = high, after
    which, low, high, before = map(np.concatenate, zip(*found, strict=True))
    for _ in range(45 if which.size else 0):
        middle = (low + high) / 2
        unchanged = positive(which, middle) == before
        low, high = np.where(unchanged, middle, low), np.where(unchanged, high, middle)
    return which, high
