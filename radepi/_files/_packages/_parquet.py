"""The columns of a Parquet file, each by its own type."""

from __future__ import annotations

from collections.abc import Callable
from typing import IO, Any

import pandas as pd

from radepi._core import DAYS_A_YEAR, InputError, check_limit
from radepi._files._file import File
from radepi._files._packages._column import SECONDS_A_DAY, Column, plain_numbers


def parquet_columns(stream: IO[bytes], file: File, check_size: Callable[[int, int], None]) -> dict[str, Column]:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(f'{file}: Parquet needs pyarrow. Install radepi with its "parquet" extra.') from None
    source = parquet.ParquetFile(stream)
    about = source.metadata
    check_size(about.num_rows, about.num_columns)
    size = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
    check_limit("bytes in a file, packed or unpacked", size, "Split the file.", str(file))
    table = source.read()
    # pandas stores an index that has no name under one of its own.
    return {name: _column(table[name]) for name in table.column_names if not name.startswith("__index_level_")}


def _column(stored: Any) -> Column:
    from pyarrow import float64, types

    if types.is_nested(stored.type) or types.is_binary(stored.type):
        problem = f"is of the type {stored.type}. Save it as plain numbers, texts or dates"
        return Column(pd.Series([], dtype=float), problem=problem)
    if types.is_decimal(stored.type) or types.is_boolean(stored.type):
        stored = stored.cast(float64())
    values = stored.to_pandas(date_as_object=False)
    if types.is_duration(stored.type):
        years = values.dt.total_seconds() / SECONDS_A_DAY / DAYS_A_YEAR
        return Column(years, unit="years", remark="is a duration, and was converted to years")
    is_ordered = types.is_dictionary(stored.type) and stored.type.ordered
    return Column(plain_numbers(values), order=list(map(str, values.cat.categories)) if is_ordered else ())
