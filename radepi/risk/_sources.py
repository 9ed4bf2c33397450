"""How much of a risk's uncertainty comes from each source."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from radepi._core import Array, InputError, ShownTable, Table, argument, note, quietly, warn
from radepi.models import Estimate
from radepi.risk._display import PER_100000, UNITS_SHOWN, mean_first, risks_display, risks_frame
from radepi.risk._integration._calculation import LIFETIME
from radepi.risk._projection import Projection
from radepi.risk._scenario._factors import PARAMETERS
from radepi.risk._uncertainty._intervals import summed
from radepi.risk._uncertainty._monte_carlo import is_uncertain

_WORDS = {PARAMETERS: "model parameters", "ddref": "DDREF", "err_weight": "transfer"}
ALL = "all together"


def _alone(projection: Projection, sites: Sequence[int], view: str) -> tuple[Estimate, Array]:
    computed = projection.computed(view, [])
    if computed.sample is None:
        raise InputError(
            f"nothing is drawn, so there are no sources of uncertainty. Give {argument('draws')} above 0, and "
            f"{argument('uncertain')} or a model with a covariance."
        )
    name = "lar" if view == LIFETIME else "future_lar"
    return computed.estimates(sites)[name], summed(computed.sample.measures, sites).lar


def uncertainty_sources(projection: Projection, sites: Sequence[int], view: str, title: str) -> Table:
    """Each source is drawn alone, with the others at their centres."""
    uncertain, own = projection.uncertain, [projection.sites[index] for index in sites]
    fitted = any(is_uncertain(own)) or any(site.weights for site in own)
    parts = {
        source: replace(projection, uncertain=uncertain.only(source))
        for source in [PARAMETERS] * fitted + uncertain.sources
    }
    with quietly():
        found = {_WORDS.get(source, source): _alone(each, sites, view) for source, each in parts.items()}
        whole, _ = _alone(projection, sites, view)
    logs = all((drawn > 0).all() for _, drawn in found.values())
    with np.errstate(all="ignore"):
        variances = np.array([np.var(np.log(drawn) if logs else drawn) for _, drawn in found.values()])
        shares = variances / variances.sum()
    estimates = {**{source: estimate for source, (estimate, _) in found.items()}, ALL: whole}
    frame = risks_frame(estimates, "source").assign(share=[*shares, np.nan])
    text = (
        "Each source is drawn alone, with the others at their centres. A share is of the sum of the variances of the "
    )
    notes = [note("legend", text + ("risk's logarithm." if logs else "risk itself, as some draws are not positive."))]
    if not np.isfinite(variances).all():
        notes.append(warn("weak-fit", "Some draws give a risk without bound, so there are no shares."))
    shown = risks_display(estimates, "source", dict.fromkeys(estimates, PER_100000)).drop(
        columns=["se", "method", "unit"]
    )
    if own[0].family and own[0].family.reports_mean:
        frame, shown = mean_first(frame), mean_first(shown)
    return ShownTable(
        title, frame, tuple(notes), shown.assign(**{"share (%)": (100 * frame["share"]).round(1)}), (UNITS_SHOWN,)
    )
