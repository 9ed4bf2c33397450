"""The layouts of five person-year tables of the Radiation Effects Research Foundation (RERF)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from radepi._core import Array, InputError, Note, argument, listing, note, warn
from radepi._files import key
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import gray_per, known_cause

# RERF requires these statements word for word.
ACKNOWLEDGEMENT = (
    "This report makes use of data obtained from the Radiation Effects Research Foundation (RERF), Hiroshima and "
    "Nagasaki, Japan. RERF is a private, non-profit foundation funded by the Japanese Ministry of Health, Labour and "
    "Welfare (MHLW) and the U.S. Department of Energy (DOE), the latter in part through DOE Award DE-HS0000031 to the "
    "National Academy of Sciences. The conclusions in this report are those of the authors and do not necessarily "
    "reflect the scientific judgment of RERF or its funding agencies."
)
_INCIDENCE_ACKNOWLEDGEMENT = (
    "This report makes use of data obtained from the Radiation Effects Research Foundation (RERF) in Hiroshima, Japan. "
    "RERF is a private foundation funded equally by the Japanese Ministry of Health, Labour, and Welfare and the U.S. "
    "Department of Energy through the U.S. National Academy of Sciences. The data include information obtained from "
    "the Hiroshima City, Hiroshima Prefecture, Nagasaki City, and Nagasaki Prefecture Tumor Registries and the "
    "Hiroshima and Nagasaki Tissue Registries. The conclusions in this report are those of the authors and do not "
    "necessarily reflect the scientific judgment of RERF or its funding agencies."
)
_REPORT_10_ACKNOWLEDGEMENT = (
    "These data have been obtained from the Radiation Effects Research Foundation (RERF) in Hiroshima, Japan. RERF is "
    "a private foundation that is funded equally by the Japanese Ministry of Health and Welfare and the U.S. "
    "Department of Energy through the U.S. National Academy of Sciences. The conclusions reached in this report are "
    "those of the authors and do not necessarily reflect the scientific judgement of RERF or its funding agencies."
)


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


LSS14_ORGANS = _words("colon10 stomach10 bladder10 liver10 pancreas10 lung10 breast10 uterus10 ovary10 marrow10")
LSS14_CAUSES = _words(
    "death solid esoph stomach colon rectum liver gallbldr pancre othdig lung breast uterus ovary prostate bladder "
    "kidney othuri othsolid leukemia lymphoma myeloma blooddis cvd respiratory digestive genitourinary inf external"
)
LSS14_COLUMNS = (
    *_words("city sex gd3 ahs agexcat agecat ctime dosecat subjects pyr agex age"),
    *LSS14_ORGANS,
    *LSS14_CAUSES,
)
_REPORT_10_COLUMNS = _words(
    "city sex ageatb dose time index pyr alldeath alldis allneo allmal leuk nonleuk digest esoph stomach colon rectum "
    "liver gallbldr pancreas othrdig resp lung fbreast fgenital cervix ovary prostate urinary lymphoma myeloma othrca"
)
_NOT_IN_CITY = 3
_MGY = (0, 5, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 500, 750, 1000, 1250, 1500, 1750, 2000, 2500, 3000)
DOSE_EDGES = np.array([*_MGY, np.inf]) / 1000
EXPOSURE_AGE_EDGES = np.array([*range(0, 75, 5), np.inf])
LSS14_YEAR_EDGES = np.array([1950.75, *range(1956, 2002, 5), 2004])
CAUSE_NAMES = {
    "nonleuk": "solid",
    "allmal": "all_cancer",
    "esoph": "oesophagus",
    "esophagus": "oesophagus",
    "leuk": "leukaemia",
    "leukemia": "leukaemia",
    "fbreast": "breast",
    "leuktot": "leukaemia",
    "noncll": "leukaemia_without_cll",
}
# The first letters of a column of dose, and the causes that it is the dose for.
_ORGANS = {"mar": "marrow", "sto": "stomach", "col": "colon", "liv": "liver", "pan": "pancreas", "lun": "lung"}
_ORGANS |= {"bre": "breast", "ute": "uterus", "ova": "ovary", "bla": "bladder", "thy": "thyroid", "bra": "brain"}
_ORGANS |= {"ski": "skin", "ske": "bone", "tes": "testis", "skr": "kerma"}
_OF_MARROW = ("leukaemia", "leukaemia_without_cll", "cll", "lymphoma", "myeloma")


@dataclass(frozen=True)
class RerfLayout:
    """`bands` maps a quantity to its category column, the first category's code, and the categories' edges."""

    name: str
    marks: tuple[str, ...]
    cases: str
    exposure_age: str
    dose: str
    dose_unit: str
    male_code: int
    measure: str
    strata: tuple[str, ...]
    acknowledgement: str
    bands: dict[str, tuple[str, int, Array]]
    documented: bool = True  # if not, its bands are a guess, which is used only where the rows' means bear it out
    description: str = "the Life Span Study of the atomic bomb survivors (RERF)"


_LSS14 = RerfLayout(
    "lss14.csv",
    ("agexcat", "agecat", "dosecat", "pyr", "agex", "age", "sex"),
    *("solid", "agex", "colon10", "mGy", 1, "mortality"),
    ("city", "sex", "agexcat", "agecat"),
    ACKNOWLEDGEMENT,
    {
        # The last category, 100+, is Gubin's band 100-104.
        "age": ("agecat", 1, np.arange(0.0, 110, 5)),
        "exposure_age": ("agexcat", 1, EXPOSURE_AGE_EDGES),
        "year": ("ctime", 1, LSS14_YEAR_EDGES),
        "dose": ("dosecat", 1, DOSE_EDGES),
    },
)
_INCIDENCE = RerfLayout(
    "lssinc07.csv",
    ("agxcat", "agecat", "dcat", "pyr", "agex", "age", "sex"),
    *("solid", "agex", "cola02w10", "Gy", 1, "incidence"),
    ("city", "sex", "agxcat", "agecat"),
    _INCIDENCE_ACKNOWLEDGEMENT,
    {
        "age": ("agecat", 1, np.array([*range(0, 90, 5), np.inf])),
        "exposure_age": ("agxcat", 1, EXPOSURE_AGE_EDGES),
        "dose": ("dcat", 2, DOSE_EDGES),
    },
)
_GUESSED_BANDS = {name: _INCIDENCE.bands[name] for name in ("age", "exposure_age")}
_DS02 = replace(
    _INCIDENCE,
    name="DS02can.dat",
    marks=(*_INCIDENCE.marks, "death", "has86", "gdcat"),
    dose_unit="Sv",
    measure="mortality",
    acknowledgement=ACKNOWLEDGEMENT,
    bands=_GUESSED_BANDS,
    documented=False,
)
_BLOOD = replace(
    _INCIDENCE,
    name="lsshempy.csv",
    marks=(*_INCIDENCE.marks, "leuktot", "noncll", "mar_ad10"),
    cases="noncll",
    dose="mar_ad10",
    dose_unit="mGy",
    bands=_GUESSED_BANDS,
    documented=False,
)
_REPORT_10 = RerfLayout(
    "R10CANCR.DAT",
    ("ageatb", "time", "index", "pyr", "dose", "sex"),
    *("nonleuk", "ageatb", "dose", "cGy", 0, "mortality"),
    ("index",),
    _REPORT_10_ACKNOWLEDGEMENT,
    {},
    description="the Life Span Study of the atomic bomb survivors, 1950-1982 (RERF's Report 10, T65DR dosimetry)",
)


def recognise(sheet: DataSheet) -> RerfLayout | None:
    """The layout that the sheet has, if any. Report 10 comes without a header, and is given one."""
    if not sheet.has_header and sheet.cells.shape[1] == len(_REPORT_10_COLUMNS):
        sheet.cells = sheet.cells.set_axis(_REPORT_10_COLUMNS, axis=1)
        sheet.has_header = bool(np.isin(sheet.numbers("ageatb"), (5, 15, 27, 42, 60)).all())
    names = set(map(key, sheet.cells.columns))
    # A table that radepi wrote from one of them already has plain names and units.
    if "person_years" in names:
        return None
    return next(
        (layout for layout in (_LSS14, _DS02, _BLOOD, _INCIDENCE, _REPORT_10) if names.issuperset(layout.marks)), None
    )


def dose_quantity(layout: RerfLayout, dose: str | None) -> str | None:
    return "kerma" if layout is _REPORT_10 else _ORGANS.get(key(dose or layout.dose)[:3])


def organ_notes(columns: Sequence[str], layout: RerfLayout, endpoint: str) -> list[Note]:
    """Return a warning if the file has a dose for the endpoint's own organ, and the usual dose is another's."""
    cause = known_cause(endpoint)
    organ = "marrow" if cause in _OF_MARROW else cause
    own = [name for name in columns if key(name).endswith("10") and _ORGANS.get(key(name)[:3], "") == organ]
    if own and organ != dose_quantity(layout, None):
        text = f'The dose is the {dose_quantity(layout, None)}\'s, though the cases are "{endpoint}".'
        return [warn("dose-differs", text, f"For the {organ}'s, give {argument('dose', own[0])}.")]
    return []


def _question_not_in_city(sheet: DataSheet, endpoint: str) -> None:
    if (column := sheet.find("distcat")) and (away := sheet.numbers(column, blank=True) == _NOT_IN_CITY).any():
        cases = np.nansum(sheet.counts(endpoint, blank=True)[away])
        text = (
            f"{away.sum():,} rows with {cases:,.0f} cases are of people who were not in the city (distcat "
            "3). They count as unexposed, where RERF gives them baseline terms of their own."
        )
        sheet.notes.append(
            warn("not-in-city", text, "For that, put C(city):I(1 * (distcat == 3)) in a baseline formula.")
        )


def _bands(sheet: DataSheet, layout: RerfLayout, doses: Array) -> dict[str, Array]:
    columns = {}
    for quantity, (category, first, edges) in layout.bands.items():
        if not (name := sheet.find(category)):
            continue
        index = sheet.numbers(name) - first
        known = (doses >= 0) if quantity == "dose" else np.ones(len(index), bool)
        astray = known & ~np.isin(index, range(len(edges) - 1))
        index = np.where(known & ~astray, index, 0).astype(int)
        low, high = edges[index], edges[index + 1]
        if not layout.documented:
            means = sheet.numbers(sheet.column(layout.exposure_age if quantity == "exposure_age" else quantity))
            if (astray | (means < low - 0.01) | (means > high + 0.01)).any():
                continue
        sheet.refuse(astray, name, f"is not a category of {layout.name}. Correct it.")
        columns[f"{quantity}_from"], columns[f"{quantity}_to"] = low, high
        sheet.read_as(name, "bands")
    return columns


def rerf_columns(
    sheet: DataSheet, layout: RerfLayout, dose: str | None, dose_unit: str | None, endpoint: str
) -> dict[str, Array]:
    """Dose in Gy (negative where it is unknown), the ends of each band, and Report 10's derived ages."""
    column = sheet.column("dose", dose or layout.dose)
    unit = dose_unit or layout.dose_unit
    gray = gray_per(unit)
    columns = {"dose": sheet.numbers(column, blank=True) * gray}
    sheet.notes.append(
        note("layout", f'Read in the layout of RERF\'s {layout.name}, with dose from "{column}" in {unit}.')
    )
    sheet.read_as(column, "dose", unit)
    columns |= _bands(sheet, layout, columns["dose"])
    if dose is None:
        sheet.notes += organ_notes(list(sheet.cells.columns), layout, endpoint)
    _question_not_in_city(sheet, endpoint)
    if layout is _REPORT_10:
        time, exposure_age = (sheet.numbers(sheet.column(name)) for name in ("time", "ageatb"))
        edges, index = np.array([0, 10, 20, 35, 50, np.inf]), np.digitize(exposure_age, (10, 20, 35, 50))
        sheet.read_as("ageatb + time - 45", "age", "years")
        columns |= {"age": exposure_age + time - 45, "year": time + 1900}
        columns |= {"exposure_age_from": edges[index], "exposure_age_to": edges[index + 1]}
        return columns
    if layout is _LSS14 and "year_from" in columns:
        columns["year"] = (columns["year_from"] + columns["year_to"]) / 2
    if "dose_from" not in columns:
        sheet.refuse(
            columns["dose"] > 50, column, f"is too high for {unit}. Give its unit with {argument('dose_unit')}."
        )
        sheet.question_low_doses(columns["dose"], column)
        return columns
    exposed = (columns["dose_from"] > 0) & (columns["dose"] > 0)
    ratio = np.median(columns["dose"][exposed] / columns["dose_from"][exposed]) if exposed.any() else 1
    if not 0.01 < ratio < 10:
        raise InputError(
            f'{sheet.source}: the doses in "{column}" are about {ratio:.3g} times those of their categories. '
            f"Are they in {listing(unit for unit in ('Gy', 'mGy') if gray_per(unit) != gray)}? Say with "
            f"{argument('dose_unit')}."
        )
    if key(column) != layout.dose:  # the categories are of colon dose
        del columns["dose_from"], columns["dose_to"]
    return columns


def is_rerf_dose(name: str, columns: Sequence[str]) -> bool:
    """Whether the columns are those of one of RERF's tables, and this is a weighted organ dose among them."""
    layouts = (_LSS14, _DS02, _BLOOD, _INCIDENCE)
    return name.endswith("10") and name[:3] in _ORGANS and any(set(columns) >= set(each.marks) for each in layouts)
