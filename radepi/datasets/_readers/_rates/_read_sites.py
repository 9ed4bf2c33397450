"""Reading the rates of every site in one file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from radepi._core import InputError, each_warning_once, listing, note, recorded, warn, without_code
from radepi._files import Source
from radepi.datasets._rates import KEYS, ReferenceRates
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._drafting._choice import no_sites
from radepi.datasets._readers._office import office_table
from radepi.datasets._readers._rates._read_rates import as_asked, rates_in
from radepi.datasets._readers._rates._whose import measure_rows
from radepi.models import known_cause

_NOT_SOLID = ("leukaemia", "lymphoma", "myeloma")


def _known(source: str, labels: Iterable[str]) -> dict[str, str]:
    """Return the label of each cause that goes by a usual name."""
    found: dict[str, str] = {}
    for label in labels:
        cause = known_cause(label)
        if cause and found.setdefault(cause, label).casefold() != label.casefold():
            raise InputError(f'{source}: "{found[cause]}" and "{label}" are both {cause}. Keep one.')
    if not found:
        raise no_sites(source)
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


@recorded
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
    with office_table(source, Asked("sites", per, male_code=male_code, measure=measure)) as office:
        name, rows = Path(office.layout.name).name, measure_rows(office, office.frame, measure)[0]
        labels = list(rows["site"].unique()) if "site" in rows else [office.layout.cause or ""]
        known, rates = _known(office.layout.name, labels), {}
        remarks = [note("site", f"Taken from {name}: {listing(known, 50)}.")]
        if others := [label for label in labels if label.casefold() not in map(str.casefold, known.values())]:
            remarks.append(note("left-out", f"Left out of {name}, having no usual name: {listing(others, 50)}."))
        for cause, label in known.items():
            own = rates_in(office, label, (), measure)
            origin = as_asked(own.provenance, None, measure)
            notes = (*without_code(origin.notes, "site"), *remarks)
            rates[cause] = replace(own, provenance=replace(origin, cause=cause, notes=notes))
    return rates | _solid(rates, name)
