"""What the caller says of a file, which comes before any guess."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Asked:
    """An Asked holds what the caller says of a file.

    `use` is what the numbers are for. `columns` has the file's own name for each role that was named.
    `others` are further columns that the caller will ask for. The rest are the arguments of `read_rates`.
    """

    use: Literal["rates", "sites", "population", "table"] = "rates"
    per: float | None = None
    rate_column: str | None = None
    male_code: str | int | None = None
    measure: str | None = None
    match: Sequence[str] = ()
    century: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    others: Sequence[str] = ()
