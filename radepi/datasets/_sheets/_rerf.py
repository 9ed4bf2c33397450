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
# Report 10 gives each band of age at exposure by one age within it.
_REPORT_10_EXPOSURE_AGES = (5, 15, 27, 42, 60)
_REPORT_10_EXPOSURE_AGE_EDGES = np.array([0, 10, 20, 35, 50, np.inf])

_NOT_IN_CITY = 3  # the category of distance of people who were away at the time of the bombing
_ROUNDING_OF_AGES = 0.01  # in years: how far a mean age may lie outside its band
_HIGHEST_GRAY = 50  # a rule of thumb: a higher dose is one in mGy that was read as Gy

# The edges of RERF's categories of dose, of age at exposure and of calendar time.
_MGY = (0, 5, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 500, 750, 1000, 1250, 1500, 1750, 2000, 2500, 3000)
DOSE_EDGES = np.array([*_MGY, np.inf]) / 1000
EXPOSURE_AGE_EDGES = np.array([*range(0, 75, 5), np.inf])
LSS14_YEAR_EDGES = np.array([1950.75, *range(1956, 2002, 5), 2004])

# radepi's names for the causes that RERF's columns count, where the two differ.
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

# The organ of a column of dose, by the first three letters of its name.
_ORGANS = {
    "mar": "marrow",
    "sto": "stomach",
    "col": "colon",
    "liv": "liver",
    "pan": "pancreas",
    "lun": "lung",
    "bre": "breast",
    "ute": "uterus",
    "ova": "ovary",
    "bla": "bladder",
    "thy": "thyroid",
    "bra": "brain",
    "ski": "skin",
    "ske": "bone",
    "tes": "testis",
    "skr": "kerma",
}
# The causes for which the dose to the marrow is the one that counts.
_OF_MARROW = ("leukaemia", "leukaemia_without_cll", "cll", "lymphoma", "myeloma")


@dataclass(frozen=True)
class RerfLayout:
    """A RerfLayout says how one of RERF's tables is recognised, and what its columns hold.

    Parameters
    ----------
    name
        RERF's name for the file.
    marks
        The columns by which it is recognised.
    cases, exposure_age, dose
        The column of each, unless the user names another.
    dose_unit
        The unit of its doses.
    male_code
        The code for men. That for women is one more.
    measure
        ``mortality`` or ``incidence``.
    strata
        The columns by which a baseline is usually stratified.
    acknowledgement
        The statement that RERF requires in a publication.
    bands
        For each quantity: its column of categories, the code of the first category, and the categories' edges.
    documented
        If False, the bands are a guess, which is used only where the rows' means bear it out.
    description
        The study, in words.
    """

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
    documented: bool = True
    description: str = "the Life Span Study of the atomic bomb survivors (RERF)"


_LSS14 = RerfLayout(
    name="lss14.csv",
    marks=("agexcat", "agecat", "dosecat", "pyr", "agex", "age", "sex"),
    cases="solid",
    exposure_age="agex",
    dose="colon10",
    dose_unit="mGy",
    male_code=1,
    measure="mortality",
    strata=("city", "sex", "agexcat", "agecat"),
    acknowledgement=ACKNOWLEDGEMENT,
    bands={
        # The last category, 100+, is Gubin's band 100-104.
        "age": ("agecat", 1, np.arange(0.0, 110, 5)),
        "exposure_age": ("agexcat", 1, EXPOSURE_AGE_EDGES),
        "year": ("ctime", 1, LSS14_YEAR_EDGES),
        "dose": ("dosecat", 1, DOSE_EDGES),
    },
)
_INCIDENCE = RerfLayout(
    name="lssinc07.csv",
    marks=("agxcat", "agecat", "dcat", "pyr", "agex", "age", "sex"),
    cases="solid",
    exposure_age="agex",
    dose="cola02w10",
    dose_unit="Gy",
    male_code=1,
    measure="incidence",
    strata=("city", "sex", "agxcat", "agecat"),
    acknowledgement=_INCIDENCE_ACKNOWLEDGEMENT,
    bands={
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
    name="R10CANCR.DAT",
    marks=("ageatb", "time", "index", "pyr", "dose", "sex"),
    cases="nonleuk",
    exposure_age="ageatb",
    dose="dose",
    dose_unit="cGy",
    male_code=0,
    measure="mortality",
    strata=("index",),
    acknowledgement=_REPORT_10_ACKNOWLEDGEMENT,
    bands={},
    description="the Life Span Study of the atomic bomb survivors, 1950-1982 (RERF's Report 10, T65DR dosimetry)",
)


def recognise(sheet: DataSheet) -> RerfLayout | None:
    """Return the layout that the sheet has, if any. Report 10 comes without a header, and is given one."""
    if not sheet.has_header and sheet.cells.shape[1] == len(_REPORT_10_COLUMNS):
        sheet.cells = sheet.cells.set_axis(_REPORT_10_COLUMNS, axis=1)
        sheet.has_header = bool(np.isin(sheet.numbers("ageatb"), _REPORT_10_EXPOSURE_AGES).all())

    names = set(map(key, sheet.cells.columns))
    # A table that radepi wrote from one of them already has plain names and units.
    if "person_years" in names:
        return None
    # _DS02 and _BLOOD have all the marks of _INCIDENCE, so they are tried before it.
    for layout in (_LSS14, _DS02, _BLOOD, _INCIDENCE, _REPORT_10):
        if names.issuperset(layout.marks):
            return layout
    return None


def dose_quantity(layout: RerfLayout, dose: str | None) -> str | None:
    """Return the organ, or kerma, of the column `dose`, or else of the layout's usual dose."""
    if layout is _REPORT_10:
        return "kerma"
    return _organ_of(dose or layout.dose)


def _organ_of(column: str) -> str | None:
    return _ORGANS.get(key(column)[:3])


def organ_notes(columns: Sequence[str], layout: RerfLayout, endpoint: str) -> list[Note]:
    """Return a warning if the file has a dose for the endpoint's own organ, and the usual dose is another's."""
    cause = known_cause(endpoint)
    organ = "marrow" if cause in _OF_MARROW else cause
    usual_organ = dose_quantity(layout, None)
    if organ is None or organ == usual_organ:
        return []

    for column in columns:
        # The names of the weighted doses end in 10, the weight of the neutrons.
        if key(column).endswith("10") and _organ_of(column) == organ:
            text = f'The dose is the {usual_organ}\'s, though the cases are "{endpoint}".'
            return [warn("dose-differs", text, f"For the {organ}'s, give {argument('dose', column)}.")]
    return []


def is_rerf_dose(name: str, columns: Sequence[str]) -> bool:
    """Return whether the columns are those of one of RERF's tables, and this is a weighted organ dose among them."""
    if not (name.endswith("10") and name[:3] in _ORGANS):
        return False
    return any(set(columns) >= set(layout.marks) for layout in (_LSS14, _DS02, _BLOOD, _INCIDENCE))


def rerf_columns(
    sheet: DataSheet, layout: RerfLayout, dose: str | None, dose_unit: str | None, endpoint: str
) -> dict[str, Array]:
    """Return the dose in Gy (negative where it is unknown), the ends of each band, and Report 10's derived ages."""
    column = sheet.column("dose", dose or layout.dose)
    unit = dose_unit or layout.dose_unit
    gray = gray_per(unit)
    doses = sheet.numbers(column, blank=True) * gray
    text = f'Read in the layout of RERF\'s {layout.name}, with dose from "{column}" in {unit}.'
    sheet.notes.append(note("layout", text))
    sheet.read_as(column, "dose", unit)

    columns = {"dose": doses} | _bands(sheet, layout, doses)
    if dose is None:
        sheet.notes += organ_notes(list(sheet.cells.columns), layout, endpoint)
    _question_not_in_city(sheet, endpoint)

    if layout is _REPORT_10:
        return columns | _report_10_times(sheet)
    if layout is _LSS14 and "year_from" in columns:
        columns["year"] = (columns["year_from"] + columns["year_to"]) / 2

    if "dose_from" in columns:
        _check_unit_by_categories(sheet, column, unit, doses, columns["dose_from"])
        if key(column) != layout.dose:  # the categories are of colon dose
            del columns["dose_from"], columns["dose_to"]
    else:
        problem = f"is too high for {unit}. Give its unit with {argument('dose_unit')}."
        sheet.refuse(doses > _HIGHEST_GRAY, column, problem)
        sheet.question_low_doses(doses, column)
    return columns


def _bands(sheet: DataSheet, layout: RerfLayout, doses: Array) -> dict[str, Array]:
    """Return the ends of each row's bands, such as age_from and age_to, from the codes of RERF's categories."""
    columns = {}
    for quantity, (name, first_code, edges) in layout.bands.items():
        column = sheet.find(name)
        if not column:
            continue

        index = sheet.numbers(column) - first_code
        # A row of unknown dose has no band of dose. It is left out later, and until then stands in the first band.
        needs_band = (doses >= 0) if quantity == "dose" else np.ones(len(index), bool)
        is_astray = needs_band & ~np.isin(index, range(len(edges) - 1))
        index = np.where(needs_band & ~is_astray, index, 0).astype(int)
        low = edges[index]
        high = edges[index + 1]

        if not layout.documented:
            means = sheet.numbers(sheet.column(layout.exposure_age if quantity == "exposure_age" else quantity))
            is_outside = (means < low - _ROUNDING_OF_AGES) | (means > high + _ROUNDING_OF_AGES)
            if (is_astray | is_outside).any():
                continue  # the guess at the edges is wrong, so the table goes without these bands

        sheet.refuse(is_astray, column, f"is not a category of {layout.name}. Correct it.")
        columns[f"{quantity}_from"] = low
        columns[f"{quantity}_to"] = high
        sheet.read_as(column, "bands")
    return columns


def _question_not_in_city(sheet: DataSheet, endpoint: str) -> None:
    """Warn of the rows of people who were not in the city, as they count as unexposed survivors."""
    column = sheet.find("distcat")
    if not column:
        return
    was_away = sheet.numbers(column, blank=True) == _NOT_IN_CITY
    if not was_away.any():
        return

    cases = np.nansum(sheet.counts(endpoint, blank=True)[was_away])
    text = (
        f"{was_away.sum():,} rows with {cases:,.0f} cases are of people who were not in the city (distcat "
        "3). They count as unexposed, where RERF gives them baseline terms of their own."
    )
    advice = "For that, put C(city):I(1 * (distcat == 3)) in a baseline formula."
    sheet.notes.append(warn("not-in-city", text, advice))


def _report_10_times(sheet: DataSheet) -> dict[str, Array]:
    """Return the attained age, the calendar year and the band of age at exposure, which Report 10 does not give."""
    years_since_1900 = sheet.numbers(sheet.column("time"))
    exposure_age = sheet.numbers(sheet.column("ageatb"))
    edges = _REPORT_10_EXPOSURE_AGE_EDGES
    band = np.digitize(exposure_age, edges[1:-1])
    sheet.read_as("ageatb + time - 45", "age", "years")
    return {
        "age": exposure_age + years_since_1900 - 45,  # the exposure was in 1945
        "year": years_since_1900 + 1900,
        "exposure_age_from": edges[band],
        "exposure_age_to": edges[band + 1],
    }


def _check_unit_by_categories(sheet: DataSheet, column: str, unit: str, doses: Array, band_starts: Array) -> None:
    """Refuse doses that are far from their categories, whose edges are known in Gy."""
    is_exposed = (band_starts > 0) & (doses > 0)
    if not is_exposed.any():
        return
    ratio = np.median(doses[is_exposed] / band_starts[is_exposed])
    # The limits are a rule of thumb. They let another organ's dose pass, but not a factor of 1,000 either way.
    if not 0.01 < ratio < 10:
        other_units = [other for other in ("Gy", "mGy") if gray_per(other) != gray_per(unit)]
        raise InputError(
            f'{sheet.source}: the doses in "{column}" are about {ratio:.3g} times those of their categories. '
            f"Are they in {listing(other_units)}? Say with {argument('dose_unit')}."
        )
