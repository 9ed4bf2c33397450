"""Which organ's dose each site gets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from radepi._core import InputError, Note, listing, note, warn
from radepi.models import UNSTATED_ORGAN, WHOLE_BODY, is_organ, known_cause, organ_name
from radepi.risk._matching._sites import Site

_OF_ALL_SOLID = "colon"  # the dose that the Life Span Study's models of all solid cancer are fitted to


def _own_organ(site: Site, organs: Sequence[str], *, alone: bool) -> tuple[str | None, bool]:
    """That of its cause; else the one that its model was fitted to. And whether that is another than its own."""
    if own := next(filter(site.is_called, organs), None):
        return own, False
    if site.cause and known_cause(site.cause) and not site.is_called("solid") and not site.is_called("all_cancer"):
        return None, False
    fitted = [organ_name(model.provenance.dose_quantity or "") for model in site.models()]
    usual = [_OF_ALL_SOLID] if known_cause(site.cause) else []
    only = organs if alone and len(organs) == 1 else []
    return next((organ for organ in (*fitted, *usual, *only) if organ in organs), None), True


def with_organs(sites: Sequence[Site], labels: Sequence[str], notes: list[Note]) -> list[Site]:
    """The sites that get a dose. `labels` are the organs as they were spelled."""
    if UNSTATED_ORGAN in labels:
        return _beside_a_plain_dose(sites, [label for label in labels if label != UNSTATED_ORGAN], notes)
    names = {label: organ_name(label) for label in labels}
    organs = [organ for organ in dict.fromkeys(names.values()) if organ != WHOLE_BODY]
    body = (WHOLE_BODY,) if WHOLE_BODY in names.values() else ()
    dosed, without = [], []
    for site in sites:
        organ, borrowed = _own_organ(site, organs, alone=len(sites) == 1)
        if organ and borrowed:
            text = (
                f"{site.name} gets the dose to the {organ}. That is right only if all its organs had about that dose."
            )
            notes.append(warn("dose-differs", text))
        if organ or body:
            dosed.append(replace(site, organs=(*body, organ) if organ else body))
        else:
            without.append(site)
    if not dosed:
        raise InputError(
            f"the doses are to {listing(labels)}, but the models are of {listing((site.label for site in sites), 30)}. "
            "Give the doses to those organs, or models of these."
        )
    unused = [label for label, organ in names.items() if not any(organ in site.organs for site in dosed)]
    notes += _unmatched(unused, without)
    for organ in organs:
        if len(spelled := {label.casefold() for label in names if names[label] == organ and label not in unused}) > 1:
            text = f"{listing(sorted(spelled))} are one organ, so their doses are added."
            notes.append(warn("labels-alike", text, "If they describe one dose twice, keep one."))
    if body and organs:
        notes.append(note("dose-timing", "Each organ gets the dose to the whole body as well as its own."))
    return dosed


def _beside_a_plain_dose(sites: Sequence[Site], labels: Sequence[str], notes: list[Note]) -> list[Site]:
    """A column that is called only dose may be an effective dose, a badge's reading, or one more dose to be added.

    It is used only if none of the organs' own columns serves any of the sites.
    """
    organs = list(map(organ_name, labels))
    if any(_own_organ(site, organs, alone=False)[0] for site in sites):
        text = 'What is the column "dose", beside those of the organs? It is not used.'
        notes.append(
            warn(
                "doses-doubtful",
                text,
                (
                    'If it is a further dose to the whole body, call it "whole body". If it is an effective dose, '
                    "which only sums up the others, remove it."
                ),
            )
        )
        return with_organs(sites, labels, notes)
    text = f'The column "dose" is used, since no model takes the dose to: {listing(labels, 40)}.'
    notes.append(warn("organ-without-model", text))
    return [replace(site, organs=(UNSTATED_ORGAN,)) for site in sites]


def _unmatched(organs: Sequence[str], sites: Sequence[Site]) -> Iterator[Note]:
    if organs:
        text = f"No model in this calculation takes the dose to: {listing(organs, 40)}. Their risk is not in the total."
        rest = next((site.label for site in sites if site.apart), None)
        if not all(map(is_organ, organs)):
            text += " If one is a site's organ under another name, give it the site's name."
        if rest:
            text += f' The mean dose to the organs without a site can be given as "{rest}".'
        yield warn("organ-without-model", text)
    if sites:
        text = f"No dose is given for: {listing((site.label for site in sites), 40)}."
        yield warn("model-without-dose", f"{text} They are left out of every total, the baseline included.")
