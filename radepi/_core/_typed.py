"""Numbers and lists of breaks, as a user types them in an option or in a layout."""

import math

import numpy as np

from radepi._core._errors import InputError
from radepi._core._limits import check_limit


def typed_number(text: str, flag: str) -> float:
    try:
        value = float(text.replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise InputError(f'{flag}: "{text}" is not a number. Write it with a decimal point.')
    return value


def parse_breaks(text: str, flag: str) -> list[float]:
    """Numbers and FIRST:LAST:STEP runs, separated by commas: ``0,1,5:85:5,inf``."""
    values: list[float] = []
    for part in filter(None, map(str.strip, text.split(","))):
        ends = [typed_number(each, flag) for each in part.split(":")]
        if len(ends) == 1:
            values += ends
            continue
        first, last, step = ends if len(ends) == 3 else (0, 0, 0)
        steps = (last - first) / step if step > 0 else math.nan
        if not 0 < steps < math.inf or abs(steps - round(steps)) > 1e-9:
            raise InputError(
                f'{flag}: "{part}" is not FIRST:LAST:STEP with a whole number of steps. Write it as in 0:100:5.'
            )
        check_limit("breaks on one scale", steps, "Use wider bands.", flag)
        values += np.linspace(first, last, round(steps) + 1).round(10).tolist()
    return values
