"""The files of Stata, SAS, SPSS and R, and Parquet, with their dates and value labels."""

import re
import warnings
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from radepi._core import InputError, Note, argument, check_limit, level_text, listing, no_effect, note, warn
from radepi._files._file import File, Text, Typed, only

_MAGIC = {
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n",
    "Parquet": rb"PAR1[^\t\n\r -~]",
}
_READERS = {"Stata": "read_dta", "SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
_UNKNOWN = re.compile(r"(?i)unknown|missing|refused|don.t know|not (known|stated|available|applicable|recorded)|^n/?a$")
_TEXT_ROWS = 2000  # enough for any matrix

Labels = Mapping[Any, str]


def package_of(start: bytes) -> str | None:
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, start)), None)


def _check_size(rows: int, columns: int, file: File) -> None:
    check_limit("columns in a file", columns, "Drop the columns that are not needed.", str(file))
    check_limit(
        "values in a file", rows * columns, "Split the file, or drop the columns that are not needed.", str(file)
    )


def _by_readstat(
    kind: str, stream: IO[bytes], file: File, notes: list[Note]
) -> tuple[pd.DataFrame, dict[str, Labels], dict[str, str]]:
    import pyreadstat

    read = getattr(pyreadstat, _READERS[kind])
    _, about = read(
        stream, metadataonly=True, encoding=file.encoding, **({"user_missing": True} if kind == "SPSS" else {})
    )
    declared = list(about.missing_ranges)
    _check_size(about.number_rows or 0, len(about.column_names), file)
    stream.seek(0)
    frame, about = read(stream, encoding=file.encoding)
    if blanks := [f'"{name}" ({count:,})' for name in declared if (count := frame[name].isna().sum())]:
        text = (
            f"The values that {Path(file.path).name} declares missing are blank. The blanks are in {listing(blanks)}."
        )
        notes.append(note("value-labels", text))
    frame = frame.astype(
        {
            name: np.float32
            for name, kind in about.readstat_variable_types.items()
            if kind == "float" and frame[name].dtype == float
        }
    )
    return frame, about.variable_value_labels, about.column_names_to_labels


def _from_r(stream: IO[bytes], file: File) -> tuple[pd.DataFrame, dict[str, Labels], dict[str, str]]:
    import rdata

    def times(unit: str) -> Any:
        def converted(values: Any, attributes: Mapping[str, Any]) -> Any:
            found = pd.to_datetime(np.ma.filled(np.ma.asarray(values).astype(float), np.nan), unit=unit)
            # R counts the seconds from midnight in Greenwich, but shows them in the column's own zone.
            zone = str(np.ravel(attributes.get("tzone", ""))[0])
            return found.tz_localize("UTC").tz_convert(zone).tz_localize(None) if zone else found

        return converted

    def labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
        """The haven package's columns."""
        found = np.asarray(values)
        if (codes := attributes.get("labels")) is not None:
            words = codes.coords[codes.dims[0]].values
            labels[found.tobytes()] = dict(zip(np.asarray(codes).tolist(), words, strict=True))
        low, high = attributes.get("na_range", (np.inf, -np.inf))
        if "na_values" in attributes or low <= high:  # SPSS's own missing values
            own = labels.get(found.tobytes())
            found = np.where(
                np.isin(found, attributes.get("na_values", ())) | ((low <= found) & (found <= high)), np.nan, found
            )
            labels[found.tobytes()] = own or {}
        return found

    def sequence(original: Any) -> Any:
        """R stores 1:n as its ends, and so a few bytes can stand for any length."""

        def checked(state: Any) -> Any:
            _check_size(int(state.value[0]), 1, file)
            return original(state)

        return checked

    labels: dict[bytes, Labels] = {}
    compact = {
        name: sequence(each) if name.startswith(b"compact") else each
        for name, each in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    classes: dict[Any, Any] = {"Date": times("D"), "POSIXct": times("s"), "haven_labelled": labelled}
    parsed = rdata.parser.parse_data(stream.read(), altrep_constructor_dict=compact)
    found = rdata.conversion.convert(
        parsed, {**rdata.conversion.DEFAULT_CLASS_MAP, **classes}, default_encoding=file.encoding or "utf-8"
    )
    stored = parsed.object
    if isinstance(found, Mapping) and (
        names := [str(n) for n, each in found.items() if isinstance(each, pd.DataFrame)]
    ):
        name = only("table", names, file)
        found, stored = found[name], list(_r_items(stored))[list(found).index(name)]
    elif file.sheet is not None:
        no_effect(argument("sheet", of="File"), f"{file} holds one table")
    if not isinstance(found, pd.DataFrame):
        raise InputError(f"{file}: holds no data frame. Save as.data.frame() of it.")
    numeric = found.select_dtypes("number").items() if labels else ()
    own = {str(name): labels.get(values.to_numpy().tobytes()) for name, values in numeric}
    converter = rdata.conversion.SimpleConverter(default_encoding=file.encoding or "utf-8")
    attributes = (rdata.conversion.convert_attrs(column, converter.convert) for column in _r_items(stored))
    titles = {str(name): str(np.ravel(each.get("label", ""))[0]) for name, each in zip(found, attributes, strict=False)}
    return found, {name: each for name, each in own.items() if each}, titles


def _r_items(stored: Any) -> Iterator[Any]:
    """The members of one of R's lists, as they were parsed. A workspace is a chain of pairs."""
    while stored.info.type.name == "LIST":
        yield stored.value[0]
        stored = stored.value[1]
    if stored.info.type.name == "VEC":
        yield from stored.value


def _from_parquet(stream: IO[bytes], file: File) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(f'{file}: Parquet needs pyarrow. Install radepi with its "parquet" extra.') from None
    source = parquet.ParquetFile(stream)
    about = source.metadata
    _check_size(about.num_rows, about.num_columns, file)
    size = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
    check_limit("bytes in a file, packed or unpacked", size, "Split the file.", str(file))
    frame = source.read().to_pandas(date_as_object=False)
    return frame.reset_index(drop=not any(frame.index.names))


def _plain(values: pd.Series) -> pd.Series:
    """Dates as pandas has them, and numbers without the types that can hold a blank."""
    first = next(iter(values.dropna().head(1)), None)
    if values.dtype == object and isinstance(first, date):
        return pd.Series(np.array([None if pd.isna(each) else each for each in values], "datetime64[s]"), values.index)
    if values.dtype == np.float32:  # so that a stored 0.1 is 0.1, and not 0.10000000149
        return values.astype(str).astype(float)
    if pd.api.types.is_numeric_dtype(values) and (values.dtype.kind == "b" or not isinstance(values.dtype, np.dtype)):
        return pd.Series(values.to_numpy(float, na_value=np.nan), values.index)
    return values


def _label(table: Typed, name: str, labels: Labels, source: str) -> list[Note]:
    """A measurement may have labels for a few codes, such as 999 for unknown. Those are no measurements."""
    values = table.frame[name]
    present = set(values.dropna().unique().tolist())
    unknown = [code for code in present if _UNKNOWN.search(str(labels.get(code, "")))]
    if present <= labels.keys():
        table.codes[name], table.frame[name] = values, values.map(labels)
        return []
    notes = []
    if unknown:
        table.frame[name] = values.mask(values.isin(unknown))
        words = listing(f'{level_text(code)} ("{labels[code]}")' for code in unknown)
        notes.append(note("value-labels", f'In "{name}" of {source}, {words} is read as blank.'))
    if some := sorted((present & labels.keys()) - set(unknown)):
        words = listing((f'{level_text(code)} ("{labels[code]}")' for code in some), 4)
        notes.append(
            warn("labels-partial", f'In "{name}" of {source} only {words} have labels, so its codes are used.')
        )
    return notes


def package_text(kind: str, stream: IO[bytes], file: File) -> Text:
    if file.sheet is not None and kind != "R":
        no_effect(argument("sheet", of="File"), f"{file} holds one table")
    notes: list[Note] = []
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # of classes such as tibble's, which add nothing here
            frame, labels, titles = (
                (_from_parquet(stream, file), {}, {})
                if kind == "Parquet"
                else _from_r(stream, file)
                if kind == "R"
                else _by_readstat(kind, stream, file, notes)
            )
    except InputError:
        raise
    except Exception as error:  # the libraries raise many unrelated types
        remedy = f"Save it again; if its text is not UTF-8, give {argument('encoding', of='File')}."
        raise InputError(f"{file}: cannot be read as a file of {kind} ({str(error)[:200]}). {remedy}") from None
    _check_size(len(frame), len(frame.columns), file)
    if frame.empty:
        raise InputError(f"{file}: holds no rows. Export it again.")
    frame = frame.set_axis(range(1, len(frame) + 1))
    table = Typed(pd.DataFrame({str(name): _plain(values) for name, values in frame.items()}))
    table.descriptions = {name: title for name, title in titles.items() if title}
    table.units = {name: found[1] for name, title in table.descriptions.items() if (found := _bracketed(title))}
    notes += [each for name, own in labels.items() for each in _label(table, name, own, Path(file.path).name)]
    head = table.frame.head(_TEXT_ROWS).to_csv(sep="\t", index=False, lineterminator="\n", float_format="%.15e")
    return Text(head.encode(), notes, kind=f"a file of {kind}", table=table)


def _bracketed(title: str) -> re.Match[str] | None:
    """A variable's description often ends in its unit, as in "Colon dose (mGy)"."""
    return re.search(r"[(\[]([^()\[\]=,]{1,20})[)\]]\s*$", title)
