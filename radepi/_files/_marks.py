"""What statistical offices write in a column of numbers: footnote marks, and signs for what they withhold."""

import re
from typing import NamedTuple

_WITHHELD = re.compile(
    r"suppressed|unreliable|not (applicable|available|published|stated|shown)|missing|unknown|no data|confidential"
    r"|n\.? ?[adp]\.?|[xcfsuz]|\[[a-z]{1,3}\]|\.\.[a-z]|[:/~^#*†‡·•]+( [a-z]{1,2})?|[<≤] ?\d+|<= ?\d+"
)
_MARK = re.compile(
    r"(?<=[\d.])(?:\s*[*†‡§¶#^]+|(?<!\b10)[⁰¹²³⁴-⁹]+⁾?"
    r"|\s*\([a-z][a-z ]*\)|\s*\[[a-z][\w ]*\]|\s*\[\d\]| [bepru]{1,3}| \d\)"
    r"|\s*\([\d.,]+ ?(?:-|,|to) ?[\d.,]+\))$",  # an interval
    re.IGNORECASE,
)
_MULTIPLES = {
    1e6: r"millions?|millones|millionen|mio|milioni|млн|百万",
    1e4: r"(?<![\d十百])万",
    1e2: r"hundreds|'00",
    1e3: r"thousands?|thous|miles|milliers|tsd|tausend|migliaia|milhares|duizend|tusen(?:tal)?|тыс\w*|千|"
    r"['’]?000['’]?s?|(?:in|en|x|×) ?1[ ,.]?000s?",
}
_PER = re.compile(r"(?:\b(?:per|pour|por|pro|je|на|par)|/|nearest|rounded to) *(?:(?:1|one|ten|hundred) )*$")


class Multiple(NamedTuple):
    """`start` is where its words stand in the text."""

    factor: float
    start: int


def multiple_in(text: str) -> Multiple | None:
    """What a text says its numbers are in. A rate's "per thousand" is something else.

    >>> [multiple_in(text) for text in ("Población (miles)", "Deaths per thousand", "per 100 000")]
    [Multiple(factor=1000.0, start=11), None, None]
    """
    text = text.lower().replace("_", " ")
    for factor, words in _MULTIPLES.items():
        for found in re.finditer(rf"(?<![a-zа-я\d])(?<!\d[ ,.])(?:{words})(?![a-zа-я\d])(?![ ,.]\d)", text):
            if not _PER.search(text[: found.start()]) and not re.search("率|対|当", text):
                return Multiple(factor, found.start())
    return None


def is_withheld(text: str) -> bool:
    """A count such as <5 is no number either."""
    return bool(_WITHHELD.fullmatch(text.casefold()))


def without_mark(text: str) -> str:
    """
    >>> [without_mark(text) for text in ("12.5*", "2021 (provisional)", "7 p", "10³", "12 mGy")]
    ['12.5', '2021', '7', '10³', '12 mGy']
    """
    return _MARK.sub("", text)
