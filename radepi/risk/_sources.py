"""How much of a risk's uncertainty comes from each source."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from radepi._core import Array, InputError, Note, ShownTable, Table, argument, note, quietly, warn
from radepi.models import Estimate
from radepi.risk._display import PER_100000, UNITS_SHOWN, mean_first, risks_display, risks_frame
from radepi.risk._integration._calculation import LIFETIME
from radepi.risk._matching._sites import Site
from radepi.risk._projection import Projection
from radepi.risk._scenario._factors import PARAMETERS
from radepi.risk._uncertainty._intervals import summed
from radepi.risk._uncertainty._monte_carlo import models_with_error

_WORDS = {PARAMETERS: "model parameters", "ddref": "DDREF", "err_weight": "transfer"}
ALL = "all together"


def uncertainty_sources(projection: Projection, sites: Sequence[int], view: str, title: str) -> Table:
    """Return the interval of the LAR of these sites with each source drawn alone, and with all of them together."""
    chosen = [projection.sites[index] for index in sites]
    estimates = {}
    drawn_lars = {}
    with quietly():  # the result itself has given these warnings
        for source in _sources_of(projection, chosen):
            alone = replace(projection, uncertain=projection.uncertain.only(source))
            label = _WORDS.get(source, source)
            estimates[label], drawn_lars[label] = _lar_and_draws(alone, sites, view)
        estimates[ALL], _ = _lar_and_draws(projection, sites, view)

    shares, notes = _shares_of_variance(list(drawn_lars.values()))
    frame = risks_frame(estimates, "source").assign(share=[*shares, np.nan])
    shown = risks_display(estimates, "source", dict.fromkeys(estimates, PER_100000))
    shown = shown.drop(columns=["se", "method", "unit"])
    family = chosen[0].family
    if family and family.reports_mean:
        frame = mean_first(frame)
        shown = mean_first(shown)
    shown = shown.assign(**{"share (%)": (100 * frame["share"]).round(1)})
    return ShownTable(title, frame, tuple(notes), shown, (UNITS_SHOWN,))


def _sources_of(projection: Projection, sites: Sequence[Site]) -> list[str]:
    """Return the sources of uncertainty. The choice among an average's models counts with their parameters."""
    if any(models_with_error(sites)) or any(site.weights for site in sites):
        return [PARAMETERS, *projection.uncertain.sources]
    return projection.uncertain.sources


def _lar_and_draws(projection: Projection, sites: Sequence[int], view: str) -> tuple[Estimate, Array]:
    """Return the LAR of these sites together, and its value in each draw."""
    computed = projection.computed(view, [])
    if computed.sample is None:
        raise InputError(
            f"nothing is drawn, so there are no sources of uncertainty. Give {argument('draws')} above 0, and "
            f"{argument('uncertain')} or a model with a covariance."
        )
    name = "lar" if view == LIFETIME else "future_lar"
    return computed.estimates(sites)[name], summed(computed.sample.measures, sites).lar


def _shares_of_variance(drawn_lars: Sequence[Array]) -> tuple[Array, list[Note]]:
    """Return each source's share of the sum of the variances, and the notes on how to read that."""
    # The sources multiply the risk, more or less, so it is the variances of its logarithm that add up.
    on_log_scale = all((lars > 0).all() for lars in drawn_lars)
    with np.errstate(all="ignore"):
        variances = np.array([np.var(np.log(lars) if on_log_scale else lars) for lars in drawn_lars])
        shares = variances / variances.sum()
    scale = "risk's logarithm" if on_log_scale else "risk itself, as some draws are not positive"
    text = "Each source is drawn alone, with the others at their centres. A share is of the sum of the variances of the"
    notes = [note("legend", f"{text} {scale}.")]
    if not np.isfinite(variances).all():
        notes.append(warn("weak-fit", "Some draws give a risk without bound, so there are no shares."))
    return shares, notes
