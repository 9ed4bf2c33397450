"""Files that count both new cases and deaths."""

from collections.abc import Iterable

from radepi._core import argument, listing, note, warn
from radepi._files import key
from radepi.datasets._readers._drafting._names import counted_measure, quantity_role
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import MEASURES


def _by_measure(sheet: DataSheet, names: Iterable[str]) -> dict[str | None, list[str]]:
    """Return the names of cases, by the measure that each speaks of."""
    if sheet.find("endpoint"):  # the columns of radepi's own tables are causes
        return {}
    counts: dict[str | None, list[str]] = {}
    for name in names:
        if quantity_role(name) == "cases" and not name.startswith("own "):  # which was set aside by an option
            counts.setdefault(counted_measure(name), []).append(name)
    return counts


def counts_both(sheet: DataSheet, names: Iterable[str]) -> bool:
    """Return whether just one of the names is of new cases, and just one of deaths."""
    counts = _by_measure(sheet, names)
    return all(len(counts.get(measure, ())) == 1 for measure in MEASURES)


def _question_incidence(sheet: DataSheet, counts: dict[str | None, list[str]]) -> None:
    """Warn if incidence was asked for, but the file speaks of deaths and not of new cases."""
    columns = (key(name) for name in sheet.cells.columns if key(name) in ("measure", "measure_name"))
    labels = [label for name in columns for label in sheet.distinct_labels(name)]
    of_deaths = [word for word in (*counts.get("mortality", ()), *labels) if counted_measure(word) == "mortality"]
    if of_deaths and "incidence" not in (*counts, *map(counted_measure, labels)):
        text = f'{sheet.name} has "{of_deaths[0]}", which is taken as incidence because that was asked for.'
        sheet.notes.append(warn("endpoint-differs", text))


def chosen_counts(sheet: DataSheet, names: list[str], measure: str | None, usual: str | None) -> str | None:
    """Return the one of the `names` that the measure asks for. Without a measure, the `usual` one gets a warning."""
    counts = _by_measure(sheet, names)
    if not counts_both(sheet, names):
        if measure == "incidence":
            _question_incidence(sheet, counts)
        return None
    both = listing(f'"{counts[kind][0]}"' for kind in MEASURES)
    if measure in MEASURES:
        chosen = counts[measure][0]
        sheet.notes.append(note("columns-recognised", f'Of {both} in {sheet.name}, "{chosen}" is {measure}.'))
        return chosen
    if usual:
        remedy = f"Name the other as cases with {argument('columns', of='File', flag='column')}."
        sheet.notes.append(warn("endpoint-chosen", f'Of {both} in {sheet.name}, "{usual}" is counted.', remedy))
    return None
