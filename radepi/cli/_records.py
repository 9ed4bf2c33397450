"""The options that describe individual records, and their tabulation."""

import re
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from typer import Argument, Option

from radepi import datasets
from radepi._core import as_flag, whole
from radepi.cli import _options as o, _parse
from radepi.cli._reading import Reading

People = Annotated[str, Argument(help="A row for each person, or several that follow one another.", show_default=False)]
Lag = Annotated[float, Option(help="Years before a dose counts.")]
Lags = Annotated[list[str] | None, Option(help="Years before a dose counts. Several, as in 2,5,10, give a table.")]


@dataclass(frozen=True, kw_only=True)
class RecordsFile:
    """A RecordsFile holds the options that name the columns of a file of people."""

    entry: Annotated[str, Option(help="The column of entry: ages, or with --birth dates or decimal years. 0: none.")]
    exit: Annotated[str, Option(help="The column of exit, likewise.")]
    event: Annotated[str, Option(help="A 0/1 column for each cause, or one column of codes with --cause.")]
    birth: Annotated[str | None, Option(help="The column of birth: dates or decimal years.")] = None
    cause: Annotated[
        list[str] | None,
        Option(help="A named cause, as in solid; or a cause and its codes, as in lung=162,C33-C34. Repeat for more."),
    ] = None
    icd_revision: Annotated[
        str | None, Option(help="7 to 10, a column that holds it, or when each came into use: 9:1979,10:1999.")
    ] = None
    measure: Annotated[str | None, Option(help="mortality or incidence.")] = None
    exposure: Annotated[str | None, Option(help="The column of (first) exposure: dates, decimal years or ages.")] = None
    dose: Annotated[str | None, Option(help="The column of each person's dose.")] = None
    dose_unit: o.DoseUnit = None
    dose_history: Annotated[
        list[str] | None,
        Option(help="A file of id, a time (year, age, or from_age and to_age) and dose columns. Repeat for more."),
    ] = None
    timing: Annotated[
        list[str] | None,
        Option(help="When another column counts, as in neutron=exposure or packs=entry. Repeat for more."),
    ] = None
    id: Annotated[str | None, Option(help="The column of ids.")] = None
    sex_column: Annotated[str | None, Option(help="The column of sex.")] = None
    date_order: Annotated[str | None, Option(help="dmy or mdy, where 01/02/2003 could be either.")] = None
    drop_missing: o.DropMissing = False
    where: o.Where = None

    def keywords(self, file: str, reading: Reading) -> dict[str, Any]:
        """Return these options as the arguments of `read_cohort`."""
        as_typed = {name: value for name, value in asdict(self).items() if name != "cause"}
        return as_typed | {
            "entry": None if self.entry == "0" else self.entry,
            "event": _parse.names(self.event) if "," in self.event else self.event,
            "causes": _causes(self.cause or []),
            "icd_revision": _revision(self.icd_revision),
            "dose_history": [reading.file(path) for path in self.dose_history or ()],
            "male_code": reading.men(file),
            "timing": _parse.pairs(self.timing, "--timing") or None,
        }

    def cohort(self, file: str, reading: Reading) -> datasets.Cohort:
        return datasets.read_cohort(reading.file(file), **self.keywords(file, reading))


@dataclass(frozen=True, kw_only=True)
class Cells:
    """Cells holds the options that say how follow-up is split into the cells of a table."""

    age_breaks: Annotated[str, Option(help="As in 0:100:5, or 0,15:85:5,inf.")]
    period_breaks: Annotated[str | None, Option(help="Calendar years, as in 1950:2005:5.")] = None
    exposure_age_breaks: Annotated[str | None, Option(help="Default: five-year bands.")] = None
    since_exposure_breaks: Annotated[str | None, Option(help="Years since exposure.")] = None
    by: Annotated[str | None, Option(help="Columns of covariates.")] = None
    dose_breaks: Annotated[str | None, Option(help="In Gy. Default: 0,0.005,0.1,0.2,0.5,1,2,3,inf.")] = None
    breaks: Annotated[
        list[str] | None,
        Option(help="Another exposure or a window, as in wlm=0,100,inf; a name alone for quintiles. Repeat for more."),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Return these options as the arguments of a tabulation."""
        other_breaks = self._other_breaks()
        scales = {name: text for name, text in asdict(self).items() if name not in ("by", "breaks")}
        edges = {name: _parse.optional_breaks(text, as_flag(name)) for name, text in scales.items()}
        return {**edges, "by": _parse.names(self.by), "breaks": other_breaks}

    def _other_breaks(self) -> dict[str, list[float] | None]:
        """Return the edges of each exposure in --breaks. A name alone has None, which asks for quintiles."""
        edges: dict[str, list[float] | None] = {}
        with_edges = []
        for item in self.breaks or ():
            if "=" in item:
                with_edges.append(item)
            else:
                edges |= dict.fromkeys(_parse.names(item))
        for name, text in _parse.pairs(with_edges, "--breaks").items():
            edges[name] = _parse.breaks(text, "--breaks")
        return edges


def _causes(items: list[str]) -> dict[str, list[str]]:
    """Return the codes of each cause. In an item, named causes come first; NAME= takes the codes up to the next."""
    pairs = []
    for item in items:
        # Split before each NAME=, so "solid,lung=162,C34" gives "solid" and "lung=162,C34".
        named_causes, *with_codes = re.split(r"(?:^|,)(?=[^,=]*=)", item)
        pairs += [f"{name}={name}" for name in _parse.names(named_causes)]
        pairs += with_codes
    return {name: _parse.names(codes) for name, codes in _parse.pairs(pairs, "--cause").items()}


def _revision(text: str | None) -> str | dict[int, float] | None:
    """Return the ICD revision or its column as typed; or, for 9:1979,10:1999, the first year of each revision."""
    if text is None or ":" not in text:
        return text
    pairs = _parse.pairs([part.replace(":", "=") for part in _parse.names(text)], "--icd-revision")
    return {
        whole("a revision", _parse.number(name, "--icd-revision")): _parse.number(year, "--icd-revision")
        for name, year in pairs.items()
    }
