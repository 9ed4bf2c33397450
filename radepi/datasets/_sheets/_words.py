"""The field's words as people put them in their files: column names and sexes."""

import re

# For each role that a column can have, the names by which it is known. The first name is preferred to all the others.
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
        "dose_usv",
        "dose_ugy",
        "dose_μsv",
        "dose_μgy",
        "dose_rem",
        "dose_mrem",
        "dose_rad",
        "dose_mrad",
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
# The sex that a whole cell stands for, by the cell's `key`.
SEX_OF_WORD = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}

# In a title only whole words count, as a single letter could mean anything there.
SEX_IN_PROSE = {
    "male": r"\b(males?|men|мужчин\w*|männlich|männer|hommes|hombres|maschi|mannen|homens|masculin)\b|男",
    "female": r"\b(females?|women|женщин\w*|weiblich|frauen|femmes|mujeres|femmine|vrouwen|mulheres|féminin)\b|女",
}


def sex_in_prose(text: str) -> str | None:
    """Return the sex that a text names, or None if it names both or neither."""
    sexes = [sex for sex, pattern in SEX_IN_PROSE.items() if re.search(pattern, text.casefold())]
    return sexes[0] if len(sexes) == 1 else None
