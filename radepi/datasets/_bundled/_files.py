"""The tables that ship with the package."""

from functools import cache
from pathlib import Path

import pandas as pd

DATA = Path(__file__).parent / "data"


@cache
def bundled_table(name: str) -> pd.DataFrame:
    """Return the table of this name. All callers share it, so none may change it."""
    return pd.read_csv(DATA / f"{name}.csv")
