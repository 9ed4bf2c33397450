"""The baseline's shape under the excess: a power law, unless it is rejected."""

from collections.abc import Callable
from contextlib import suppress

from radepi._core import ConvergenceError, InputError
from radepi.fitting import BASELINE_SHAPES, ExcessFit, PowerLawFit
from radepi.workflows._analyze._findings import Shapes


def choose_shape(
    asked: str | None, fit: Callable[[str], ExcessFit | PowerLawFit], simpler: Callable[[], ExcessFit | PowerLawFit]
) -> Shapes:
    """Return the excess under each shape, the test of the power law, and the shape to use, which is any `asked` for.

    `fit` gives the excess under a shape. Where there is too little excess for that, a `simpler` fit is tested.
    """
    shapes = Shapes()
    for shape in BASELINE_SHAPES:
        with suppress(InputError, ConvergenceError):
            shapes.fits[shape] = fit(shape)
    with suppress(InputError, ConvergenceError):
        over_power_law = shapes.fits.get("power-law") or simpler()
        shapes.lack_of_fit = over_power_law.lack_of_fit
    if asked:
        shapes.chosen = asked
    elif shapes.power_law_rejected:
        shapes.chosen = "quadratic"
    return shapes
