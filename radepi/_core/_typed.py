"""Numbers and lists of breaks, as a user types them in an option or in a layout."""

import math

import numpy as np

from radepi._core._errors import InputError
from radepi._core._limits import check_limit


def typed_number(text: str, flag: str) -> float:
    """Return the number in a text, which may have a typeset minus sign. `flag` names its place in an error."""
    try:
        value = float(text.replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise InputError(f'{flag}: "{text}" is not a number. Write it with a decimal point.')
    return value


def _run_of_breaks(text: str, numbers: list[float], flag: str) -> list[float]:
    """Return the breaks of one FIRST:LAST:STEP run, whose `text` holds these `numbers`."""
    steps = math.nan
    if len(numbers) == 3 and numbers[2] > 0:
        first, last, step = numbers
        steps = (last - first) / step
    # A step such as 0.1 is not exact in binary. So the count has some slack, and the breaks are rounded.
    if not 0 < steps < math.inf or abs(steps - round(steps)) > 1e-9:
        raise InputError(
            f'{flag}: "{text}" is not FIRST:LAST:STEP with a whole number of steps. Write it as in 0:100:5.'
        )
    check_limit("breaks on one scale", steps, "Use wider bands.", flag)
    breaks: list[float] = np.linspace(numbers[0], numbers[1], round(steps) + 1).round(10).tolist()
    return breaks


def parse_breaks(text: str, flag: str) -> list[float]:
    """Return the breaks in a list of numbers and FIRST:LAST:STEP runs, such as ``0,1,5:85:5,inf``."""
    breaks: list[float] = []
    for part in filter(None, map(str.strip, text.split(","))):
        numbers = [typed_number(number, flag) for number in part.split(":")]
        if len(numbers) == 1:
            breaks += numbers
        else:
            breaks += _run_of_breaks(part, numbers, flag)
    return breaks
