"""Causes and columns in the words of a paper, and not as a file abbreviates them."""

from radepi.models._endpoint import ALL_CAUSES, NOT_CANCER, known_cause
from radepi.models._form._windows import Window

# RERF's own columns, which count a little more or less than the cause that radepi takes them for.
_COLUMNS_OF_CASES = {
    "alldis": "all diseases",
    "allneo": "all neoplasms",
    "nonleuk": "all cancers except leukaemia",
    "digest": "digestive organs and peritoneum",
    "othrdig": "other digestive organs",
    "othdig": "other digestive organs",
    "resp": "respiratory organs",
    "fbreast": "female breast",
    "fgenital": "uterus and cervix",
    "urinary": "urinary tract",
    "othuri": "other urinary organs",
    "othrca": "other cancers",
    "othsolid": "other solid cancers",
    "blooddis": "diseases of the blood",
    "inf": "infectious diseases",
    "external": "external causes",
}
_COLUMNS_NOT_OF_CANCER = ("alldis", "blooddis", "inf", "external")
# The causes whose usual name is not what a paper would print
_CAUSES = {
    "all_cancer": "all cancers",
    "solid": "all solid cancers",
    "other_solid": "other solid cancers",
    "remainder": "remaining solid cancers",
    "leukaemia_without_cll": "leukaemia except CLL",
    "cll": "chronic lymphocytic leukaemia",
    "myeloma": "multiple myeloma",
    "oral": "oral cavity and pharynx",
    "nasal": "nasal cavity",
    "colorectum": "colon and rectum",
    "brain": "brain and nervous system",
    "circulatory": "circulatory diseases",
    "ischaemic_heart": "ischaemic heart disease",
    "cerebrovascular": "cerebrovascular disease",
    "respiratory": "respiratory diseases",
}
_COLUMNS = {
    **dict.fromkeys(("age", "agecat"), "attained age"),
    **dict.fromkeys(("year", "ctime"), "calendar period"),
    **dict.fromkeys(("exposure_age", "agex", "agexcat", "agxcat", "ageatb"), "age at exposure"),
    "birth_year": "year of birth",
    "dosecat": "dose category",
}


def cause_in_words(name: str) -> str:
    """Return the name of a cause, in lower case but for abbreviations. An unknown one is kept.

    >>> [cause_in_words(name) for name in ("fbreast", "gallbldr", "noncll", "my_cause")]
    ['female breast', 'gallbladder', 'leukaemia except CLL', 'my cause']
    """
    if name.casefold() in _COLUMNS_OF_CASES:
        return _COLUMNS_OF_CASES[name.casefold()]
    cause = known_cause(name) or name
    return _CAUSES.get(cause, cause.replace("_", " "))


def dose_in_words(quantity: str | None) -> str:
    """Return the name of a dose, from the organ that it is to.

    >>> [dose_in_words(quantity) for quantity in ("colon", "kerma", None)]
    ['colon dose', 'kerma', 'dose']
    """
    if not quantity:
        return "dose"
    if quantity == "kerma":
        return "kerma"
    return f"{quantity} dose"


def sentence(words: str) -> str:
    """Return the words with a capital at their start. Unlike str.capitalize, this keeps an abbreviation as it is."""
    return words[:1].upper() + words[1:]


def is_cancer(name: str) -> bool:
    """Return whether a cause is known to be a cancer, or a group of them."""
    if name.casefold() in _COLUMNS_OF_CASES:
        return name.casefold() not in _COLUMNS_NOT_OF_CANCER
    return known_cause(name) not in (None, ALL_CAUSES, *NOT_CANCER)


def _span_in_words(low: float, high: float) -> str:
    """Return a range of years, which may have no end."""
    if high == float("inf"):
        return f"{low:g} or more"
    return f"{low:g} to {high:g}"


def column_in_words(name: str) -> str:
    """Return the name of a column, or of a window of an exposure.

    >>> column_in_words("agexcat"), column_in_words("wlm_ages_20_35_since_5")
    ('age at exposure', 'wlm received at ages 20 to 35, 5 or more years earlier')
    """

    window = Window.named(name)
    words = _COLUMNS.get(window.column, window.column.replace("_", " "))
    times = []
    all_ages = Window(name).ages
    if window.ages != all_ages:
        times.append(f"at ages {_span_in_words(*window.ages)}")
    if window.since:
        times.append(f"{_span_in_words(*window.since)} years earlier")
    if not times:
        return words
    return f"{words} received {', '.join(times)}"
