"""Work out death rates from a life table's probabilities."""

import numpy as np
import pandas as pd

from radepi._core import Array, Note, warn
from radepi.datasets._readers._layouts._carry_out import OfficeTable
from radepi.datasets._readers._layouts._layout import PROBABILITIES

# So few reach this age that any high rate will do from there. Both figures are rules of thumb.
_CENTENARIAN = 100
_LEAST_CENTENARIAN_RATE = 0.5  # per person-year, which leaves two years of life


def has_probabilities(rows: pd.DataFrame) -> bool:
    """Return whether the rows give any probability of death."""
    return any(name in rows and rows[name].notna().any() for name in PROBABILITIES)


def rates_of_probabilities(office: OfficeTable, rows: pd.DataFrame, is_last: Array, notes: list[Note]) -> Array:
    """Return the constant rate m in each band. Of those who enter a band of n years, q = 1 - exp(-n m) die in it.

    `is_last` marks the last band of each life table among the rows.
    """
    starts = rows["age_from"].to_numpy()
    widths = (rows["age_to"] - rows["age_from"]).to_numpy()
    # qx is the probability of death in the whole band, and 1qx is that in one year.
    probabilities = rows.reindex(columns=list(PROBABILITIES))
    is_of_band = probabilities["qx"].notna().to_numpy()
    q = probabilities["qx"].fillna(probabilities["1qx"]).to_numpy()
    is_certain = q == 1
    ends_early = is_certain & ~is_last & (starts < _CENTENARIAN)
    office.refuse(rows, ends_early, "a q of 1 leaves nobody for the bands after it.")

    # An open band whose q is under 1 is a closed one, of which only the start was given.
    # It is taken to be as wide as the band before it.
    is_open = np.isinf(widths)
    open_start = starts[is_open].max(initial=-1)
    is_before_open = ~is_open & (rows["age_to"].to_numpy() == open_start)
    last_width = widths[is_before_open].max(initial=1)
    if last_width > 1 and (is_open & is_of_band & ~is_certain).any():
        text = f"The last q in {office.layout.name} is under 1, so its band is taken to be {last_width:g} years wide."
        notes.append(warn("open-band-assumed", text))
    closed_widths = np.where(is_open, last_width, widths)
    n = np.where(is_of_band, closed_widths, 1)
    with np.errstate(divide="ignore"):
        rates = -np.log1p(-q) / n  # m = -log(1 - q) / n
    return np.where(is_certain, _open_rates(office, rows, rates, is_certain), rates)


def _open_rates(office: OfficeTable, rows: pd.DataFrame, rates: Array, is_certain: Array) -> Array:
    """Return the rate that each row has if it is the open band.

    All die in the open band, so its q of 1 says nothing of how fast. The table's ex or mx does.
    """
    stated = rows.reindex(columns=["ex", "rate"]).where(lambda numbers: numbers > 0)
    # Where the two differ, as WHO's do, 1 / ex keeps the table's expectation of life.
    open_rates = (1 / stated["ex"]).fillna(stated["rate"]).to_numpy()
    highest = max(np.nanmax(rates[~is_certain], initial=0), _LEAST_CENTENARIAN_RATE)
    is_centenarian = rows["age_from"].to_numpy() >= _CENTENARIAN
    open_rates = np.where(np.isnan(open_rates) & is_centenarian, highest, open_rates)
    problem = 'a q of 1 closes the table without a death rate for its last band. Add the column "ex" or "mx".'
    office.refuse(rows, is_certain & np.isnan(open_rates), problem)
    return np.asarray(open_rates)
