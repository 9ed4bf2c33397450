"""Make a population of national rates, which may still be in their files."""

from __future__ import annotations

from collections.abc import Mapping

from radepi._core import each_warning_once, recorded
from radepi._files import Source
from radepi.datasets._population import Population
from radepi.datasets._population_of_rates import population_of_rates
from radepi.datasets._rates import ReferenceRates
from radepi.datasets._readers._as_data import as_rates


@recorded
@each_warning_once()
def to_population(
    all_causes: ReferenceRates | Source,
    *,
    year: float | None = None,
    mortality: Mapping[str, ReferenceRates | Source] | None = None,
    incidence: Mapping[str, ReferenceRates | Source] | None = None,
) -> Population:
    """Return one year of national rates as a population.

    Parameters
    ----------
    all_causes
        The death rates from all causes, or their file or data frame.
    year
        The year to take, where the rates hold several.
    mortality, incidence
        The rates of single causes, by the names that models use, such as ``solid``.

    Returns
    -------
    Population
        The death rates of each sex, with the rates of the single causes, for lifetime risk.
    """
    death_rates = as_rates(all_causes)
    single_causes = {}
    for measure, causes in (("mortality", mortality), ("incidence", incidence)):
        for cause, rates in (causes or {}).items():
            single_causes[measure, cause] = as_rates(rates)
    return population_of_rates(death_rates, single_causes, year)
