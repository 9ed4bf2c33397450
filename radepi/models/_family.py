"""A published set of models, one for each site, with the conventions that go with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from radepi._core import Note, Result, as_notes, choose
from radepi.models._excess import ExcessModel, as_excess_model
from radepi.models._spread import Spread
from radepi.models._transfer import Transfer
from radepi.models._vocabulary import MEASURES

BySite: TypeAlias = float | Mapping[str, float]


@dataclass(frozen=True, repr=False, eq=False)
class Family(Result):
    """A Family holds models for several sites, which `lifetime_risk` takes as one.

    Parameters
    ----------
    name
        What results call it.
    measure
        ``mortality`` or ``incidence``. For mortality, an EAR of incidence is multiplied by the population's ratio of
        deaths to cases.
    sites
        For each site, the model or the fit of each sex that has one.
    conventions
        The family's own values of the options of `lifetime_risk`. An option that is given replaces its value.
    uncertain
        Its own distributions, named as in that function's `uncertain`.
    remainder
        The site that stands for the rest of solid cancer, if one does.
    apart
        For each sex, the causes that the remainder leaves out.
    rate_ratios
        For a site that has no EAR: by sex, its rate in Japan over that in the family's `population`. The ERR's excess
        times this takes the EAR's place.
    population
        The name of the population that those ratios are for.
    notes
        What every result must say.
    reports_mean
        Whether its source reports the mean of the draws, which tables then show first.
    """

    name: str
    measure: str
    sites: Mapping[str, Mapping[str, ExcessModel | Transfer]]
    conventions: Mapping[str, BySite | str] = field(default_factory=dict)
    uncertain: Mapping[str, Spread] = field(default_factory=dict)
    remainder: str | None = None
    apart: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    rate_ratios: Mapping[str, Mapping[str, Spread]] = field(default_factory=dict)
    population: str | None = None
    notes: tuple[Note, ...] = ()
    reports_mean: bool = False

    def __post_init__(self) -> None:
        choose("measure", self.measure, MEASURES)
        object.__setattr__(self, "notes", as_notes(self.notes))
        sites = {}
        for site, by_sex in self.sites.items():
            sites[site] = {sex: as_excess_model(item) for sex, item in by_sex.items()}
        object.__setattr__(self, "sites", sites)

    def to_frame(self) -> pd.DataFrame:
        """Return the parameters of all the models.

        Returns
        -------
        pandas.DataFrame
            It has a row for each site, sex, scale and parameter.
        """
        frames = []
        for site, by_sex in self.sites.items():
            for sex, model in by_sex.items():
                halves = (model.err, model.ear) if isinstance(model, Transfer) else (model,)
                for half in halves:
                    frames.append(pd.DataFrame({"site": site, "sex": sex, "scale": half.scale, **half.to_frame()}))
        return pd.concat(frames, ignore_index=True)

    @property
    def title(self) -> str:
        """Return the family's name, its measure and its number of sites."""
        return f"{self.name}: {self.measure} at {len(self.sites)} sites"

    @property
    def footer(self) -> list[str]:
        """Return a line for each convention, and for each distribution."""
        settings = [*self.conventions.items(), *self.uncertain.items()]
        return [f"{name}: {value}" for name, value in settings]
