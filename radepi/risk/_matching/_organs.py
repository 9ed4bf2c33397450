"""Which organ's dose each site gets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from radepi._core import InputError, Note, listing, note, warn
from radepi.models import UNSTATED_ORGAN, WHOLE_BODY, is_organ, known_cause, organ_name
from radepi.risk._matching._sites import Site

_OF_ALL_SOLID = "colon"  # the dose that the Life Span Study's models of all solid cancer are fitted to


def with_organs(sites: Sequence[Site], labels: Sequence[str], notes: list[Note]) -> list[Site]:
    """Return the sites that get a dose, each with its organs. `labels` are the organs as the user spelled them."""
    if UNSTATED_ORGAN in labels:
        return _beside_a_plain_dose(sites, [label for label in labels if label != UNSTATED_ORGAN], notes)
    organ_of_label = {label: organ_name(label) for label in labels}
    organs = [organ for organ in dict.fromkeys(organ_of_label.values()) if organ != WHOLE_BODY]
    has_whole_body = WHOLE_BODY in organ_of_label.values()

    dosed, undosed = _share_out(sites, organs, notes, has_whole_body=has_whole_body)
    if not dosed:
        raise InputError(
            f"the doses are to {listing(labels)}, but the models are of {listing((site.label for site in sites), 30)}. "
            "Give the doses to those organs, or models of these."
        )

    notes += _label_notes(organ_of_label, organs, dosed, undosed)
    if has_whole_body and organs:
        notes.append(note("dose-timing", "Each organ gets the dose to the whole body as well as its own."))
    return dosed


def _share_out(
    sites: Sequence[Site], organs: Sequence[str], notes: list[Note], *, has_whole_body: bool
) -> tuple[list[Site], list[Site]]:
    """Return the sites that get a dose, each with its organs, and then the sites that get none."""
    dosed = []
    undosed = []
    for site in sites:
        organ = _organ_for(site, organs, alone=len(sites) == 1)
        if organ and not site.is_called(organ):
            text = (
                f"{site.name} gets the dose to the {organ}. That is right only if all its organs had about that dose."
            )
            notes.append(warn("dose-differs", text))
        site_organs = []
        if has_whole_body:
            site_organs.append(WHOLE_BODY)
        if organ:
            site_organs.append(organ)
        if site_organs:
            dosed.append(replace(site, organs=tuple(site_organs)))
        else:
            undosed.append(site)
    return dosed, undosed


def _organ_for(site: Site, organs: Sequence[str], *, alone: bool) -> str | None:
    """Return the organ whose dose a site gets: that of its cause, or else one that it may borrow."""
    for organ in organs:
        if site.is_called(organ):
            return organ
    is_group = site.is_called("solid") or site.is_called("all_cancer")
    if site.cause and known_cause(site.cause) and not is_group:
        return None  # a cancer of one organ never takes the dose to another
    return _borrowed_organ(site, organs, alone=alone)


def _borrowed_organ(site: Site, organs: Sequence[str], *, alone: bool) -> str | None:
    """Return the organ for a site that is a group of cancers, or whose cause is unknown.

    That is the organ that its model was fitted to; else the colon, for a group; else the only organ, if the site is
    `alone`.
    """
    candidates = [organ_name(model.provenance.dose_quantity or "") for model in site.models()]
    if known_cause(site.cause):
        candidates.append(_OF_ALL_SOLID)
    if alone and len(organs) == 1:
        candidates.append(organs[0])
    return next((organ for organ in candidates if organ in organs), None)


def _beside_a_plain_dose(sites: Sequence[Site], labels: Sequence[str], notes: list[Note]) -> list[Site]:
    """Return the sites that get a dose, where one column is called only "dose" and others are named for organs.

    That column may be an effective dose, a badge's reading, or one more dose to be added. So it is used only if none
    of the organs' own columns serves any of the sites.
    """
    organs = [organ_name(label) for label in labels]
    if any(_organ_for(site, organs, alone=False) for site in sites):
        text = 'What is the column "dose", beside those of the organs? It is not used.'
        remedy = (
            'If it is a further dose to the whole body, call it "whole body". If it is an effective dose, '
            "which only sums up the others, remove it."
        )
        notes.append(warn("doses-doubtful", text, remedy))
        return with_organs(sites, labels, notes)
    text = f'The column "dose" is used, since no model takes the dose to: {listing(labels, 40)}.'
    notes.append(warn("organ-without-model", text))
    return [replace(site, organs=(UNSTATED_ORGAN,)) for site in sites]


def _label_notes(
    organ_of_label: Mapping[str, str], organs: Sequence[str], dosed: Sequence[Site], undosed: Sequence[Site]
) -> Iterator[Note]:
    """Warn wherever the user's labels and the sites do not match one to one."""
    taken = {organ for site in dosed for organ in site.organs}
    unused_labels = [label for label, organ in organ_of_label.items() if organ not in taken]
    yield from _unmatched(unused_labels, undosed)
    yield from _labels_alike([organ for organ in organs if organ in taken], organ_of_label)


def _unmatched(labels: Sequence[str], sites: Sequence[Site]) -> Iterator[Note]:
    """Warn of the organs that no site takes, and of the sites that get no dose."""
    if labels:
        text = f"No model in this calculation takes the dose to: {listing(labels, 40)}. Their risk is not in the total."
        if not all(is_organ(label) for label in labels):
            text += " If one is a site's organ under another name, give it the site's name."
        remainder = next((site.label for site in sites if site.apart), None)
        if remainder:
            text += f' The mean dose to the organs without a site can be given as "{remainder}".'
        yield warn("organ-without-model", text)
    if sites:
        text = f"No dose is given for: {listing((site.label for site in sites), 40)}."
        yield warn("model-without-dose", f"{text} They are left out of every total, the baseline included.")


def _labels_alike(organs: Sequence[str], organ_of_label: Mapping[str, str]) -> Iterator[Note]:
    """Warn of each of these organs that was given under several names."""
    for organ in organs:
        spellings = {label.casefold() for label in organ_of_label if organ_of_label[label] == organ}
        if len(spellings) > 1:
            text = f"{listing(sorted(spellings))} are one organ, so their doses are added."
            yield warn("labels-alike", text, "If they describe one dose twice, keep one.")
