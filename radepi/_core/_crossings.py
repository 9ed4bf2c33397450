"""Where something changes sign, on many stretches at once."""

from collections.abc import Callable

import numpy as np

from radepi._core._types import Array

# Bisection narrows a change down to 2^-45, or 3e-14, of the part in which it lies.
_BISECTIONS = 45


def crossings(positive: Callable[[Array, Array], Array], start: Array, stop: Array, parts: int) -> tuple[Array, Array]:
    """Return the stretch and the place of each change of sign. `positive` takes stretches and places too.

    Each stretch is looked at in `parts`, so two changes within one part are missed.
    """
    # First find the parts whose two ends differ in sign.
    all_stretches = np.arange(len(start))
    brackets = []
    low = start
    sign_at_low = positive(all_stretches, start)
    for share in np.arange(1, parts + 1) / parts:
        high = start + share * (stop - start)
        sign_at_high = positive(all_stretches, high)
        changed = np.flatnonzero(sign_at_low != sign_at_high)
        brackets.append((changed, low[changed], high[changed], sign_at_low[changed]))
        low = high
        sign_at_low = sign_at_high
    stretches, low, high, sign_at_low = (np.concatenate(column) for column in zip(*brackets, strict=True))
    if not stretches.size:
        return stretches, high
    # Then bisect all of them at once. The upper end is always past the change.
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        unchanged = positive(stretches, middle) == sign_at_low
        low = np.where(unchanged, middle, low)
        high = np.where(unchanged, high, middle)
    return stretches, high
