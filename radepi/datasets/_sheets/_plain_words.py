"""Telling a name or a title that is known in full from one of which only a part is known.

What is read from the first kind is certain. What is read from the second is a guess, and gets a warning.
"""

import re

from radepi._core import Note, warn
from radepi.datasets._sheets._words import SEX_OF_WORD
from radepi.models import known_cause, without_units

# None of these can turn deaths, people or their rates into something else.
_PLAIN = """
    a all and annual at attained average band baseline both by cases cancer cancers cat category cause causes central
    class code count counts crude data death deaths diagnoses diagnosis estimate estimated estimates events excess
    exposed exposure five for from group groups gy in incidence inhabitants life matrix mean mid midyear mortality n no
    number observed of people per period person persons pop population probability dying py pyr radiogenic rate rates
    recode reference registrations resident residents risk sex gender sexes single specific standard table tables ten
    the time total unexposed value year years yr age ages agegroup expectancy expectation synthetic x deathrate
    alter altersgruppe anzahl bevölkerung einwohner fälle geschlecht gestorbene jahr jahre sterbefälle sterbeziffer
    vollendetes ziffer sterbewahrscheinlichkeit lebenserwartung durchschnittliche mittlere
    âge année de décès d en habitants moyenne mortalité nombre quotient sexe taux espérance vie
    año defunciones edad habitantes mortalidad población sexo tasa età anno decessi popolazione sesso
    возраст возрастная год группа население населения пол смерти смертность смертности число численность умерших умершие
    человек коэффициент вероятность 人 人口 年齢 死亡数 死亡率 年
"""
_PLAIN_WORDS = frozenset(_PLAIN.split()) | SEX_OF_WORD.keys()


def is_plain(text: str) -> bool:
    """Return whether every word is known: a unit, a number, a sex, a cause, or one of the offices' usual words.

    >>> is_plain("Table 2. Death rates per 1,000: males, 2019"), is_plain("Infant deaths"), is_plain("White males")
    (True, False, False)
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)  # as in ageCat
    without_facts = re.sub(r" source=.*|\b\w+=\S+", "", spaced)  # radepi's own titles end in name=value
    words = re.findall(r"[^\W\d_]+", without_units(without_facts))  # runs of letters, in any alphabet
    return all(word in _PLAIN_WORDS or known_cause(word) for word in words)


def guessed(what: str, words: str, source: str, remedy: str) -> Note:
    """Return the warning that names a guess. `what` is a clause, such as "the rates are per 1,000"."""
    quoted = words if len(words) < 80 else f"{words[:77]}..."
    return warn("guessed", f'From a part of "{quoted}" in {source}, radepi guesses that {what}. {remedy}')
