"""Dates as numbers."""

from datetime import date

DAYS_A_YEAR = 365.25
_EPOCH = date(1970, 1, 1)


def decimal_year(day: date) -> float:
    """Return a date as an expression takes it: on the scale of the follow-up, whose years have 365.25 days.

    On that scale a New Year's Day can fall just short of its year. It is moved up, so that ``hired >= 1960`` holds.
    """
    return max(1970 + (day - _EPOCH).days / DAYS_A_YEAR, float(day.year))
