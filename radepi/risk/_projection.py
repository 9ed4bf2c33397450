"""One scenario, ready to be calculated in any view and with any part of its uncertainty."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from radepi._core import Note, argument, issue, no_effect, note, warn
from radepi.risk._integration._integrator import Measures
from radepi.risk._integration._point import point_measures
from radepi.risk._integration._strata import Stratum
from radepi.risk._matching._assumptions import CalculationRules
from radepi.risk._matching._rates import PopulationRates
from radepi.risk._matching._sites import Site, has_hazard
from radepi.risk._scenario._doses import ASKED_AGES, Doses
from radepi.risk._scenario._factors import Uncertain
from radepi.risk._uncertainty._intervals import Computed
from radepi.risk._uncertainty._monte_carlo import draw_sample


@dataclass(frozen=True, eq=False)
class Projection:
    """A Projection holds one scenario, with all that is needed to calculate its risks and their intervals.

    Attributes
    ----------
    strata
        The rates of each sex and population, each with its weights in the average over people.
    doses
        The doses at their medians, and any ages that are asked about.
    uncertain
        What is drawn.
    draws, seed, level
        The number of draws, their seed, and the confidence level.
    """

    strata: Sequence[Stratum]
    doses: Doses
    uncertain: Uncertain
    draws: int
    seed: int
    level: float

    @property
    def setting(self) -> PopulationRates:
        """Return the rates of the first stratum. All the strata have the same sites and assumptions."""
        return self.strata[0].setting

    @property
    def sites(self) -> Sequence[Site]:
        """Return the sites that are calculated."""
        return self.setting.sites

    def computed(self, view: str, notes: list[Note]) -> Computed:
        """Return the estimates and the draws in one view: the lifetime, or an asked age. All have the same draws."""
        parts = [point_measures(setting, self.doses, notes, view) @ share for setting, share in self.strata]
        sample = draw_sample(
            self.sites, self.strata, self.doses, self.uncertain, self.draws, self.seed, self.level, view, notes
        )
        return Computed(view, Measures.by_site(np.sum(parts, axis=0)), sample, self.level)


def without_hazard(sites: Sequence[Site], rules: CalculationRules) -> str | None:
    """Return why the excess is not a rate at each age, or None if it is."""
    if has_hazard(sites, rules):
        return None
    return f"a geometric transfer mixes two lifetime sums, and gives no rate. {argument('transfer', 'linear')} does."


def without_one_survival(rules: CalculationRules) -> str | None:
    """Return why doses at several ages give no survival with the exposure, or None if they do give one."""
    if rules.alive_at == "first-dose":
        return None
    return f"each dose has its own survival, which is no one person's. Give {argument('alive_at', 'first-dose')}."


def timing_notes(doses: Doses, rules: CalculationRules, given: Mapping[str, object]) -> Iterator[Note]:
    """Yield whom the risks of doses at several ages are for, and warn of doses that come too late."""
    if doses.at_one_age.all():
        if "alive_at" in given:
            yield no_effect(argument("alive_at"), "the doses are all at one age")
    elif rules.alive_at == "each-dose":
        text = "Each dose's risk is for someone alive at that dose, and the baseline for someone alive at the first."
        yield note("dose-timing", text)
    if rules.max_age is not None and (doses.ages > rules.max_age).any():
        yield warn("doses-too-late", f"Some doses come after the last age, {rules.max_age:g}, and add no risk.")


def asked_notes(doses: Doses, sites: Sequence[Site]) -> Iterator[Note]:
    """Yield how to read the measures that are about one age."""
    first_ages = doses.ages.min(axis=0)
    for view in ("diagnosis_age", "rads_age"):
        if view in doses.asked and (doses.asked[view] <= first_ages).any():
            text = f"Where no dose comes before {ASKED_AGES[view]}, that measure counts as 0."
            yield warn("doses-too-late", text, "Check the ages.")
    if "present_age" in doses.asked and (doses.asked["present_age"] < doses.ages.max(axis=0)).any():
        yield note("dose-timing", "The future risk includes the doses that come after the present age.")
    if "diagnosis_age" in doses.asked:
        text = (
            "The assigned share is ERR / (1 + ERR) at diagnosis, on rates that are smoothed between their bands of "
            "age. It is not IREP's figure, which has its own models."
        )
        if len(sites) > 1:
            text += " That of the total is for a case at any of the sites: use the site's own."
        yield note("legend", text)


def issued(notes: Iterable[Note]) -> list[Note]:
    """Issue the warnings among notes that were made quietly, and return all the notes."""
    return [issue(remark) if remark.level == "warning" else remark for remark in notes]
