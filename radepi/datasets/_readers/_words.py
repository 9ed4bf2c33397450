"""The field's words as people put them in their files: column names, sexes and units."""

import re

from radepi._core import choose
from radepi._files import clean
from radepi.models import GRAY

ALIASES = {
    "cases": ("cases", "deaths", "events", "observed", "случаи", "смерти", "死亡数"),
    "person_years": ("person_years", "personyears", "pyr", "py", "pyrs", "pyears", "человеко_годы", "чел_лет", "人年"),
    "age": ("age", "attained_age", "age_band", "age_group", "agegroup", "возраст", "年齢", "年龄"),
    "exposure_age": ("exposure_age", "age_at_exposure", "возраст_при_облучении"),
    "dose": (
        "dose",
        "dose_gy",
        "dose_mgy",
        "dose_cgy",
        "dose_sv",
        "dose_msv",
        "dose_m_gy",
        "dose_m_sv",
        "доза",
        "線量",
        "剂量",
    ),
    "sex": ("sex", "gender", "пол", "性別", "性别"),
    "year": ("year", "period", "year_at_death", "year_at_diagnosis", "год", "年", "年份"),
    "population": ("population", "standard_population", "people", "население", "人口"),
    "site": ("site", "cause"),
    "id": ("id",),
    "organ": ("organ", "tissue", "organ_name"),
    "dose_unit": ("dose_unit", "unit", "units"),
    "icd_revision": ("icd_revision", "icd_version", "icd_rev", "icdrev", "revision"),
}
_SEX_WORDS = {
    "male": "male males m man men м муж мужской мужчина мужчины 男 男性 männlich männer homme hommes masculin hombre "
    "hombres varones maschi uomini mannen män menn mænd homens masculino",
    "female": "female females f w woman women ж жен женский женщина женщины 女 女性 weiblich frauen femme "
    "femmes féminin mujer mujeres femmine donne vrouwen kvinnor kvinner kvinder mulheres feminino femenino",
    "both": "both both_sexes total all persons оба оба_пола всего 総数 男女計 合计 t btsx male_and_female "
    "males_and_females all_persons insgesamt zusammen ensemble ambos_sexos totale totaal totalt",
}
SEX_OF_WORD = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
SEX_IN_PROSE = {
    "male": r"\b(males?|men|мужчин\w*|männlich|männer|hommes|hombres|maschi|mannen|homens|masculin)\b|男",
    "female": r"\b(females?|women|женщин\w*|weiblich|frauen|femmes|mujeres|femmine|vrouwen|mulheres|féminin)\b|女",
}
_SHORT_UNITS = {"milli": "m", "centi": "c", "micro": "u", "gray": "gy", "sievert": "sv"}
_RUSSIAN_UNITS = {"гр": "gy", "зв": "sv", "сгр": "cgy", "мгр": "mgy", "мзв": "msv"}


def sex_in_prose(text: str) -> str | None:
    """The one sex that it names."""
    found = [sex for sex, pattern in SEX_IN_PROSE.items() if re.search(pattern, text.casefold())]
    return found[0] if len(found) == 1 else None


def stated_dose_unit(text: str) -> str | None:
    text = re.sub(
        r"(?<![^\W\d_])(?:(milli|centi|micro|[mcuμ])[ _-]?)?(gy|sv|rem|rad|grays?|sieverts?)(?![^\W\d_])",
        lambda match: "".join(_SHORT_UNITS.get(part.removesuffix("s"), part) for part in match.groups("")),
        clean(text).casefold(),
    )
    words = [_RUSSIAN_UNITS.get(word, word) for word in re.findall(r"[^\W\d_]+", text)]
    return next((word for word in words if word in GRAY or word[1:] in ("gy", "sv") or word in ("mrem", "mrad")), None)


def stated_per(text: str) -> set[float]:
    """Every denominator that a title or a column name gives for its rates."""
    text = re.sub(r"(?<=[a-z])_|_(?=[a-z])", " ", clean(text).casefold())
    text = re.sub(r"(?<=\d) ?(thousand|тыс\b\.?)|(?<=\d)['’]000", " 000", text.replace("hundred thousand", "100 000"))
    text = re.sub("10([³⁴⁵⁶])", lambda power: f"10^{'³⁴⁵⁶'.index(power[1]) + 3}", text)
    lead = r"(?:\bper|\bpour|\bpor|\bpro|\bje|/|\bна|multiplied by|每)\s*"
    found = {float(re.sub(r"\D", "", n)) for n in re.findall(lead + r"(10{0,2}(?:[ ,._]?000){1,2})(?![\d.,]\d)", text)}
    found |= {10.0 ** int(power) for power in re.findall(lead + r"(?:10\^|1e\+?0?)([3-6])\b", text)}
    words = {
        r"per 100k|per lakh|10万|十万": 1e5,
        r"per (?:1 )?million|100万|百万": 1e6,
        r"per thousand|per mille|promille|千人|‰": 1e3,
    }
    found |= {per for pattern, per in words.items() if re.search(pattern, text)}
    return found or ({1.0} if re.search(r"per (?:1 )?person[- ]year|per 1$", text) else set())


def gray_per(unit: str) -> float:
    return GRAY[choose("dose unit", unit.casefold(), GRAY)]
