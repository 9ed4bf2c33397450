"""Read the rates of every site in one file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from radepi._core import InputError, Note, each_warning_once, listing, note, recorded, warn, without_code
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
    label_of_cause: dict[str, str] = {}
    for label in labels:
        cause = known_cause(label)
        if not cause:
            continue
        first_label = label_of_cause.setdefault(cause, label)
        if first_label.casefold() != label.casefold():
            raise InputError(f'{source}: "{first_label}" and "{label}" are both {cause}. Keep one.')
    if not label_of_cause:
        raise no_sites(source)
    return label_of_cause


def _site_notes(name: str, labels: list[str], label_of_cause: Mapping[str, str]) -> list[Note]:
    """Say which sites of a file are taken, and which are left out."""
    notes = [note("site", f"Taken from {name}: {listing(label_of_cause, 50)}.")]
    taken = {label.casefold() for label in label_of_cause.values()}
    left_out = [label for label in labels if label.casefold() not in taken]
    if left_out:
        notes.append(note("left-out", f"Left out of {name}, having no usual name: {listing(left_out, 50)}."))
    return notes


def _solid(rates: Mapping[str, ReferenceRates], name: str) -> ReferenceRates:
    """Return the rates of all cancers less those of the blood and the lymph, as far as the file has those."""
    all_cancer = rates["all_cancer"]
    parts = [cause for cause in _NOT_SOLID if cause in rates]
    frame = all_cancer.to_frame()
    keys = [*all_cancer.groups, *KEYS]
    for cause in parts:
        frame["rate"] -= frame[keys].merge(rates[cause].to_frame(), on=keys, how="left")["rate"].to_numpy()
    # Published rates are rounded, so the parts may pass the whole a little. A rule of thumb: 1% and 0.1 per 100,000.
    least_difference = -0.01 * all_cancer.to_frame()["rate"] - 1e-6
    if (frame["rate"] < least_difference).any():
        raise InputError(f"{name}: {listing(parts)} exceed all cancers at some ages. Check the rates.")
    text = f"Solid cancer in {name} is all cancers less {listing(parts)}"
    lacking = " and ".join(cause for cause in _NOT_SOLID if cause not in parts)
    if lacking:
        text = f"{text}, so it still holds {lacking}."
        remark = warn("stand-in", text)
    else:
        remark = note("site", f"{text}.")
    provenance = replace(all_cancer.provenance, cause="solid").noting(remark)
    return ReferenceRates(frame.assign(rate=frame["rate"].clip(lower=0)), provenance, all_cancer.groups)


@recorded
@each_warning_once()
def read_sites(
    source: Source, *, per: float | None = None, male_code: str | int | None = None, measure: str | None = None
) -> dict[str, ReferenceRates]:
    """Return the rates of each site that goes by a usual name, for `to_population`.

    Parameters
    ----------
    source
        A file or a data frame as for `read_rates`, with a ``site`` column or with a column of rates for each site.
    per, male_code, measure
        As for `read_rates`.

    Returns
    -------
    dict of str to ReferenceRates
        The rates under the usual name of each cause. Solid cancer is derived if the file lacks it and it can be.

    Examples
    --------
    >>> import pandas as pd
    >>> list(read_sites(pd.DataFrame({"age": [0, 50], "Lung": [2, 90], "Leukemia": [3, 20]}), per=100_000))
    ['lung', 'leukaemia']
    """
    with office_table(source, Asked("sites", per, male_code=male_code, measure=measure)) as office:
        name = Path(office.layout.name).name
        rows, _ = measure_rows(office, office.frame, measure)
        labels = list(rows["site"].unique()) if "site" in rows else [office.layout.cause or ""]
        label_of_cause = _known(office.layout.name, labels)
        remarks = _site_notes(name, labels, label_of_cause)
        rates = {}
        for cause, label in label_of_cause.items():
            site_rates = rates_in(office, label, (), measure)
            origin = as_asked(site_rates.provenance, None, measure)
            # One note on all the sites takes the place of a note on each.
            notes = (*without_code(origin.notes, "site"), *remarks)
            rates[cause] = replace(site_rates, provenance=replace(origin, cause=cause, notes=notes))
    if "solid" not in rates and "all_cancer" in rates and "leukaemia" in rates:
        rates["solid"] = _solid(rates, name)
    return rates
