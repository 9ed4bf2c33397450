"""The ages, doses and years of follow-up that support the published models.

All are of the Life Span Study, whose one acute exposure was in 1945. The figures are RECALLED from the papers'
titles and abstracts, and rounded. They decide only whether a warning is given.
"""

from typing import Any

_BOMBS = 1945.0


def life_span_study(first_year: int | None = None, last_year: int | None = None) -> dict[str, Any]:
    """Return the fields of a `Provenance` that give the domain, for a follow-up between these years if it is known."""
    follow_up = None
    if first_year and last_year:
        follow_up = (first_year - _BOMBS, last_year - _BOMBS)
    return {
        "exposure_ages": (0.0, 80.0),
        "ages": (5.0, 100.0),  # nobody was followed before 1950
        "doses": (0.0, 4.0),  # shielded kerma is cut off at 4 Gy
        "follow_up": follow_up,
        "acute": True,
    }
