"""What statistical offices write in a column of numbers: footnote marks, and signs for what they withhold."""

import re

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


def is_withheld(text: str) -> bool:
    """Return whether a text stands for a number that is withheld, as a count such as <5 does."""
    return bool(_WITHHELD.fullmatch(text.casefold()))


def without_mark(text: str) -> str:
    """Return a number's text without the footnote mark, the flag or the interval that follows it.

    >>> [without_mark(text) for text in ("12.5*", "2021 (provisional)", "7 p", "10³", "12 mGy")]
    ['12.5', '2021', '7', '10³', '12 mGy']
    """
    return _MARK.sub("", text)
