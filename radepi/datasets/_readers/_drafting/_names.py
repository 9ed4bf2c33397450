"""What a column may hold, by the offices' own words and by its contents."""

import re
from collections.abc import Callable

import numpy as np

from radepi._files import MISSING, as_written, is_total, key, parse_bands, period_of
from radepi.datasets._readers._layouts._bands import SUMMARY_AGE, UNKNOWN_AGE
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._plain_words import is_plain
from radepi.datasets._sheets._words import SEX_OF_WORD

_AGE = (
    r"ages?|age(gr|cat)\w*|\w*alter|alters\w*|âges?|edad|età|leeftijd|[åa]lder|ikä|wiek|idade|возраст\w*|.*年[齢龄].*"
)
_YEAR = r"years?|yr|perioden|jahre?|années?|annee|año|anno|ano|jaar|år|vuosi|rok|period\w*|période|time|date|год"
_SEX = r"sex|gender|geschlecht|sexe|sexo|sesso|geslacht|kön|kjønn|køn|sukupuoli|płeć"
_DERIVED = (
    r"adjusted|standardi[sz]ed|asr|lower|upper|low|high|ci|lci|uci|lcl|ucl|error|se|confidence|percent|cumulative"
)
# A word that settles the role, and words that rule it out.
_QUANTITIES = {
    "rate": (r"rates?|taux|tasas?|tasso|taxa|\w*ziffern?|sterberaten?|.*率", _DERIVED),
    "population": (
        r"populations?|pop|popn|exposure|bevölkerung\w*|einwohner|población|poblacion|popolazione|população|bevolking|"
        r"folkmängd|befolkning|residents|население|численность|person_years|py|pyr",
        rf"{_DERIVED}|rates?|per|je|pour|standard|std|stationary",
    ),
    "cases": (
        r"deaths?|cases|counts?|registrations|events|sterbefälle|gestorbene|fälle|décès|deces|defunciones|muertes|"
        r"casos|decessi|morti|óbitos|overledenen|döda|døde|diagnoses|neuerkrankungen|умершие|умерших|number|anzahl|nombre",
        rf"{_DERIVED}|rates?|per|je|pour|cause|causes|year|age|place|probability|taux|population|icd",
    ),
}
_SYMBOL = re.compile(r"(?:(?<![^\W_])|(?<=000))([n15]?)_?([qmMle])_?\(?x(?:,n)?\)?(?![^\W_])")
_IN_WORDS = {
    "qx": r"probability_of_(dying|death)|death_probability|sterbewahrscheinlichkeit|quotient_de_mortalité|probdeath|"
    r"probabilità_di_morte|probabilidad_de_muerte|вероятность_(смерти|умереть)",
    "mx": r"central_death_rate|central_rate_of_mortality|deathrate",
    "ex": r"life_expectancy|expectation_of_life|lebenserwartung|espérance_de_vie|esperanza_de_vida|lifexp|"
    r"speranza_di_vita",
}
# Other things that are given per 1,000 people, and by age.
_NOT_OURS = re.compile(
    r"birth|fertil|marri|divorc|migra|prevalen|surviv|probab|geburt|wahrscheinl|naiss|nacim|nascit|рожд|вероятн|дожит"
)


def words_of(name: str) -> list[str]:
    """Return the words of a header, with ``ageCat`` as two."""
    return key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", as_written(name))).split("_")


def _has(pattern: str, name: str) -> bool:
    """Return whether a pattern matches the whole of a name, or of one of its words."""
    return any(re.fullmatch(pattern, word) for word in (*words_of(name), key(name)))


def life_table_role(text: str) -> str | None:
    """Return which of ``qx``, ``nqx``, ``1qx``, ``mx``, ``lx`` and ``ex`` a text names, by a symbol or in words."""
    is_of_uncertainty = _has("error|margin|variance|sd|lower|upper", text) or re.search(r"\b[ms]\.?e\.?\(", text)
    if is_of_uncertainty:
        return None
    symbol = _SYMBOL.search(text)
    if symbol:
        return _role_of_symbol(symbol)
    return next((role for role, words in _IN_WORDS.items() if re.search(words, key(text))), None)


def _role_of_symbol(symbol: re.Match[str]) -> str | None:
    """Return the role of a symbol such as 5qx. Lx is another quantity than lx, and M(x) is the actuaries'."""
    width, letter = symbol.groups()
    if letter == "M" and not width and "(" in symbol[0]:
        return None
    if letter == "q":
        return f"{width.replace('5', 'n')}qx"
    return f"{letter.lower()}x"


def quantity_role(name: str) -> str | None:
    """Return the quantity that the words of a name speak of, if any."""
    if role := life_table_role(name):
        return role
    name = re.sub(r"(?i) (per|a|each) (year|annum)\b", "", name)
    if re.search(r"[A-Za-z]\(?x\)?\]?\)?$", name) and re.search(r"(?<![^\W_])n?[dLTp]\(?x", name):
        return None  # a life table's deaths and years lived, which are of no real people
    if is_another_quantity(name):
        return None
    for quantity, (settling, ruling_out) in _QUANTITIES.items():
        if _has(settling, name) and not _has(ruling_out, name):
            return quantity
    return None


def is_another_quantity(name: str) -> bool:
    """Return whether a word in a name says that it is neither of cases nor of their rates, as "births" does."""
    return bool(_NOT_OURS.search(re.sub(r"(?i)birth[ _]defects?", "", name).casefold()))


def is_known_in_full(name: str) -> bool:
    """Return whether all the words of a name are known. A life table's symbol, such as q(x), is enough."""
    return bool(_SYMBOL.search(name)) or is_plain(as_written(name))


def is_derived(name: str) -> bool:
    """Return whether a name is of a derived figure, such as a standardised rate or a confidence limit."""
    return _has(_DERIVED, name)


def counted_measure(name: str) -> str | None:
    """Return the measure that a column of counts, or a label, is of by its own words."""
    words = {
        "mortality": r"deaths?|mortality|sterbefälle|gestorbene|décès|deces|defunciones|muertes|decessi|óbitos|死亡数",
        "incidence": r"cases|incidence|registrations|diagnoses|neuerkrankungen|fälle|casos|罹患数",
    }
    return next((measure for measure, pattern in words.items() if _has(pattern, name)), None)


def _labels(sheet: DataSheet, column: str) -> list[str]:
    """Return a column's first distinct labels, without blanks, totals and summaries."""
    texts = sheet.distinct(column)[1][:2000]
    return [
        text for text in texts if not (text.casefold() in MISSING or is_total(text) or SUMMARY_AGE.fullmatch(key(text)))
    ]


def _share(sheet: DataSheet, column: str, low: float, high: float) -> float:
    """Return the share of a column's labels that are numbers or bands that start in this range."""
    labels = [period_of(text) or text for text in _labels(sheet, column) if not UNKNOWN_AGE.fullmatch(key(text))]
    if not labels:
        return 0.0
    in_range = [band is not None and low <= band[0] <= high for band in parse_bands(labels)]
    return float(np.mean(in_range))


def _best(columns: list[str], score: Callable[[str], tuple[float, ...]]) -> str | None:
    """Return the column with the highest score, unless the first part of that score rules it out."""
    best = max(columns, key=score, default=None)
    return best if best is not None and score(best)[0] else None


def _is_sex(sheet: DataSheet, column: str) -> bool:
    """Return whether a column is called sex, or holds both sexes and nothing but words for sexes."""
    sexes = {SEX_OF_WORD.get(key(label)) for label in _labels(sheet, column)}
    return _has(_SEX, column) or (None not in sexes and {"male", "female"} <= sexes)


def has_usual_name(sheet: DataSheet, role: str) -> bool:
    """Return whether any column goes by a usual name for a role, even if several do."""
    names = {*sheet.USUAL_NAMES.get(role, [role]), f"{role}_from"}
    return any(key(as_written(name)) in names for name in sheet.cells.columns)


def _score_as_scale(sheet: DataSheet, name: str, words: str, low: float, high: float) -> tuple[float, ...]:
    """Return whether a column can hold a scale of age or of years, and then what ranks it among those that can.

    `words` are the scale's names, and its values lie between `low` and `high`.
    """
    is_banded = sheet.holds_bands(name)
    is_called = _has(words, name) or (name == "x" and not low)  # x is a life table's age
    is_candidate = is_called or (is_banded and not _has("code|icd\\d*", name))  # 2054-5 is a code, no period
    is_ruled_out = _has(f"rates?|birth|born|cohort|source|{_DERIVED}", name)
    # The share is a rule of thumb, which separates a scale with a few odd labels from a column of something else.
    fits = is_candidate and not is_ruled_out and _share(sheet, name, low, high) > 0.7
    fits = fits and (is_called or len(_labels(sheet, name)) > 1)
    return fits, is_called, is_banded, not _has("code|id", name), is_plain(name)


def find_labels(sheet: DataSheet) -> dict[str, str]:
    """Return the columns of age, year, sex and site, of those roles that no column has by a usual name."""
    free = [
        name
        for name in sheet.cells.columns
        if key(name) not in sheet.usual_names() and not key(name).endswith(("_from", "_to")) and "#" not in name
    ]

    sites = r"minor|cause_of_death|cause_name|cancer_site|icd_?10"
    codes_last = sorted(free, key=lambda name: _has("code|id", name))
    columns = {
        "age": _best(free, lambda name: _score_as_scale(sheet, name, _AGE, 0, 130)),
        "year": _best(free, lambda name: _score_as_scale(sheet, name, _YEAR, 1700, 2200)),
        "sex": next((name for name in codes_last if _is_sex(sheet, name)), None),
        "site": next((name for name in free if re.fullmatch(sites, key(name))), None),
    }
    return {role: name for role, name in columns.items() if name and not has_usual_name(sheet, role)}
