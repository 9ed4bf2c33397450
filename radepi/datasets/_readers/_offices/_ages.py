"""Age bands that are sums of others, that have no stated start, or that divide the first year of life."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, Range, listing, note
from radepi._files import is_number, key, parse_bands, without_mark
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._roles import SUMMARY_AGE

_OPEN_ENDED = re.compile(r"y_open|open_ended\w*")
_OF_INFANCY = re.compile(r"\d{1,2} ?(週|月|日|weeks?|months?|days?)")


def _tables(sheet: DataSheet, age: str, measured: Sequence[str]) -> Iterator[Array]:
    """The rows that are alike in all but their age. Some countries or years have other bands than the rest."""
    cells = sheet.cells.reset_index(drop=True)
    keys = [name for role in ("year", "year_from", "sex") if (name := sheet.find(role))]
    for name in cells:
        is_label = name not in (age, *keys, *measured) and cells[name].notna().all()
        if is_label and cells[name].value_counts().min() > 1 and cells.groupby(age)[name].nunique().max() > 1:
            keys.append(name)
    yield from cells.groupby(keys, dropna=False).indices.values() if keys else [np.arange(len(cells))]


def _sums(bands: set[Range]) -> set[Range]:
    """Those that narrower ones fill exactly."""
    ordered = sorted(bands)

    def is_filled(whole: Range) -> bool:
        reached = {whole[0]}
        for low, high in ordered:
            if low in reached and (low, high) != whole:
                reached.add(high)
        return whole[1] in reached

    return {band for band in bands if band[1] - band[0] > 1 and is_filled(band)}


def _superfluous(bands: set[Range], known: set[Range]) -> set[Range]:
    """The sums. But one whose parts are not all `known` takes their place."""
    sums = _sums(bands)
    wide = (known - _sums(known)) & sums
    parts = {band for band in bands for each in wide if band != each and each[0] <= band[0] and band[1] <= each[1]}
    return (sums - wide) | parts


def _has_numbers(sheet: DataSheet, measured: Sequence[str]) -> Array:
    if not measured:
        return np.ones(len(sheet.cells), bool)
    return sheet.marked(measured[0], lambda text: is_number(without_mark(text)))


def tidy_ages(sheet: DataSheet, age: str, measured: Sequence[str]) -> None:
    """`measured` are the columns of counts and rates, the most telling first."""
    if not sheet.holds_bands(age):
        return
    codes, texts = sheet.distinct(age)
    bands, labels = parse_bands(texts), np.array(texts, object)[codes]
    is_open = np.array([bool(_OPEN_ENDED.fullmatch(key(text))) for text in texts])[codes]
    infancy = np.array([(0, 1) in bands and bool(_OF_INFANCY.fullmatch(text)) for text in texts])[codes]
    summary = np.array([bool(SUMMARY_AGE.fullmatch(key(text))) for text in texts])[codes]
    summed, beyond = np.zeros((2, len(codes)), bool)
    if is_open.any() or _sums(set(filter(None, bands))):
        given = _has_numbers(sheet, measured)
        for rows in _tables(sheet, age, measured):
            own = [bands[code] for code in codes[rows]]
            known = {band for band, has in zip(own, given[rows], strict=True) if band and has}
            superfluous = _superfluous(set(filter(None, own)), known)
            summed[rows] = [band in superfluous for band in own]
            if is_open[rows].any():
                start = max((high for _, high in known if np.isfinite(high)), default=0)
                labels[rows[is_open[rows]]] = f"{start:g}+"
                beyond[rows] = [band is not None and band[0] >= start for band in own]
    reasons = {
        "ages that other rows hold too": summed | infancy,
        "ages within the open band": beyond,
        "summaries": summary,
    }
    for reason, rows in reasons.items():
        if rows.any():
            text = f"{rows.sum():,} rows of {sheet.name}, of {listing(pd.unique(labels[rows]), 4)}"
            sheet.notes.append(note("left-out", f"Left out, {reason}: {text}."))
    if is_open.any():
        sheet.cells = sheet.cells.assign(**{age: labels})
        sheet.notes.append(note("open-band", f"The open band of {sheet.name} starts where its other ages end."))
    sheet.cells = sheet.cells[~np.any(list(reasons.values()), axis=0)]
