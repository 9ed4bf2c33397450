"""Death rates from a life table's probabilities."""

import numpy as np
import pandas as pd

from radepi._core import Array, Note, warn
from radepi.datasets._readers._layouts._carry_out import OfficeTable
from radepi.datasets._readers._layouts._layout import PROBABILITIES

_CENTENARIAN = 100


def has_probabilities(rows: pd.DataFrame) -> bool:
    return any(name in rows and rows[name].notna().any() for name in PROBABILITIES)


def rates_of_probabilities(office: OfficeTable, rows: pd.DataFrame, is_last: Array, notes: list[Note]) -> Array:
    """Return the constant rate m in each band. Of those who enter a band of n years, q = 1 - exp(-n m) die in it.

    `is_last` marks the last band of each life table among the rows.
    """
    low, widths = rows["age_from"].to_numpy(), (rows["age_to"] - rows["age_from"]).to_numpy()
    q = rows.reindex(columns=list(PROBABILITIES))
    is_of_band = q["qx"].notna().to_numpy()
    q = q["qx"].fillna(q["1qx"]).to_numpy()
    is_certain = q == 1
    office.refuse(rows, is_certain & ~is_last & (low < _CENTENARIAN), "a q of 1 leaves nobody for the bands after it.")

    # An open band whose q is under 1 is a closed one, of which only the start was given.
    is_open = np.isinf(widths)
    last_width = widths[~is_open & (rows["age_to"].to_numpy() == low[is_open].max(initial=-1))].max(initial=1)
    if last_width > 1 and (is_open & is_of_band & ~is_certain).any():
        text = f"The last q in {office.layout.name} is under 1, so its band is taken to be {last_width:g} years wide."
        notes.append(warn("open-band-assumed", text))
    years = np.where(is_of_band, np.where(is_open, last_width, widths), 1)
    with np.errstate(divide="ignore"):
        rates = -np.log1p(-q) / years
    return np.where(is_certain, _open_rates(office, rows, rates, is_certain), rates)


def _open_rates(office: OfficeTable, rows: pd.DataFrame, rates: Array, is_certain: Array) -> Array:
    """All die in the open band, so its q of 1 says nothing of how fast. The table's ex or mx does."""
    stated = rows.reindex(columns=["ex", "rate"]).where(lambda numbers: numbers > 0)
    # Where the two differ, as WHO's do, 1 / ex keeps the table's expectation of life.
    found = (1 / stated["ex"]).fillna(stated["rate"]).to_numpy()
    # So few reach 100 that any high rate will do there.
    highest = max(np.nanmax(rates[~is_certain], initial=0), 0.5)
    found = np.where(np.isnan(found) & (rows["age_from"].to_numpy() >= _CENTENARIAN), highest, found)
    problem = 'a q of 1 closes the table without a death rate for its last band. Add the column "ex" or "mx".'
    office.refuse(rows, is_certain & np.isnan(found), problem)
    return np.asarray(found)
