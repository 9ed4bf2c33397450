"""Reading the rates of every site in one file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from radepi._core import InputError, each_warning_once, either, listing, note, warn, without_code
from radepi._files import Source, key, read_sheet
from radepi.datasets._rates import KEYS, ReferenceRates
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._published import PublishedSheet
from radepi.datasets._readers._rates._read_rates import rates_in
from radepi.models import known_cause

_NOT_SOLID = ("leukaemia", "lymphoma", "myeloma")


def _known(sheet: DataSheet, labels: list[str]) -> dict[str, str]:
    """The label of each cause that goes by a usual name."""
    found: dict[str, str] = {}
    for label in labels:
        cause = known_cause(label if sheet.find("site") else re.sub(r"_per_.*", "", key(label)))
        if cause and found.setdefault(cause, label).casefold() != label.casefold():
            raise InputError(f'{sheet.source}: "{found[cause]}" and "{label}" are both {cause}. Keep one.')
    if not found:
        raise InputError(
            f'{sheet.source}: names no site such as lung or stomach, in a column "site" or in its header. If it holds '
            f"one cause, {either('read it with read_rates', 'give it as CAUSE=FILE')}."
        )
    return found


def _solid(rates: Mapping[str, ReferenceRates], name: str) -> dict[str, ReferenceRates]:
    """All cancers less those of the blood and the lymph, if the file has no solid cancer of its own."""
    if "solid" in rates or not {"all_cancer", "leukaemia"} <= rates.keys():
        return {}
    whole, parts = rates["all_cancer"], [cause for cause in _NOT_SOLID if cause in rates]
    frame, keys = whole.to_frame(), [*whole.groups, *KEYS]
    for cause in parts:
        frame["rate"] -= frame[keys].merge(rates[cause].to_frame(), on=keys, how="left")["rate"].to_numpy()
    if (frame["rate"] < -0.01 * whole.to_frame()["rate"] - 1e-6).any():
        raise InputError(f"{name}: {listing(parts)} exceed all cancers at some ages. Check the rates.")
    text = f"Solid cancer in {name} is all cancers less {listing(parts)}"
    lacking = " and ".join(cause for cause in _NOT_SOLID if cause not in parts)
    remark = warn("stand-in", f"{text}, so it still holds {lacking}.") if lacking else note("site", f"{text}.")
    provenance = replace(whole.provenance, cause="solid").noting(remark)
    return {"solid": ReferenceRates(frame.assign(rate=frame["rate"].clip(lower=0)), provenance, whole.groups)}


@each_warning_once()
def read_sites(
    source: Source, *, per: float | None = None, male_code: str | int | None = None, measure: str | None = None
) -> dict[str, ReferenceRates]:
    """The rates of each site that goes by a usual name, for `to_population`. Solid cancer is derived if it can be.

    Parameters
    ----------
    source
        A file or a data frame as for `read_rates`, with a ``site`` column or with a column of rates for each site.
    per, male_code, measure
        As for `read_rates`.

    Examples
    --------
    >>> import pandas as pd
    >>> list(read_sites(pd.DataFrame({"age": [0, 50], "Lung": [2, 90], "Leukemia": [3, 20]}), per=100_000))
    ['lung', 'leukaemia']
    """
    sheet = read_sheet(PublishedSheet, source, names=["rate", "age_from"])
    by_rows = sheet.find("site") is not None
    roles = [
        sheet.find(role) for role in ("sex", "year", "year_from", "year_to", "age", "age_from", "age_to", "population")
    ]
    labels = sheet.distinct_labels("site") if by_rows else [name for name in sheet.cells.columns if name not in roles]
    known, rates = _known(sheet, labels), {}
    remarks = [note("site", f"Taken from {sheet.name}: {listing(known, 50)}.")]
    if others := [label for label in labels if label.casefold() not in map(str.casefold, known.values())]:
        remarks.append(note("left-out", f"Left out of {sheet.name}, having no usual name: {listing(others, 50)}."))
    for cause, label in known.items():
        column, site = (None, label) if by_rows else (label, None)
        own = rates_in(replace(sheet, notes=list(sheet.notes)), per, column, site, (), male_code, None, measure)
        notes = (*without_code(own.notes, "site"), *remarks)
        rates[cause] = replace(own, provenance=replace(own.provenance, cause=cause, notes=notes))
    return rates | _solid(rates, sheet.name)
