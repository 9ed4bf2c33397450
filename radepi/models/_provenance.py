"""Where data or a model came from. It travels from the file to the report."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

from radepi._core import InputError, Note, Range, as_notes, choose, note, warn, with_code, within
from radepi.models._endpoint import other_cause, same_cause
from radepi.models._vocabulary import MEASURES, OLDEST_AGE

_OF_ONE_SEX = ("sex is male", "sex is female")
SYNTHETIC = note("synthetic", "SYNTHETIC data, simulated from known parameters: not observations of people.")


@dataclass(frozen=True)
class Provenance:
    """A Provenance holds the source, the endpoint, the ages covered, and every remark made on the way.

    Parameters
    ----------
    source
        The name of the file or of the bundled item.
    method
        How a model was fitted, or where it was published.
    cause
        What was counted, such as ``solid`` or ``lung``.
    measure
        ``mortality`` or ``incidence``.
    ages, exposure_ages
        The lowest and highest that a model was fitted to.
    synthetic
        Whether the data were simulated.
    acknowledgement
        What the data's owner requires a publication to say.
    notes
        What was left out or assumed. A plain text becomes a `Note`.
    modelled_person_years
        Whether a model was fitted to rates alone, weighted by person-years that were modelled and not observed.
    codes
        The codes that define the cause.
    dose_quantity
        The organ that the doses are to, or ``kerma``.
    lag
        The years by which the doses were lagged.
    doses
        The lowest and highest that a model was fitted to, in Gy.
    cumulative
        Whether the doses are sums over each person's history.
    aic
        That of the fit that gave a model.
    fingerprint
        The same for fits whose likelihoods are of the same data, so that their AICs can be compared.
    latency
        The years that go with a published model, where no lag settles them.
    acute
        Whether a model is of one acute dose, so that each of several acts on its own.
    follow_up
        The first and the last year since exposure at which a published model's cohort was observed.
    highest_err
        The cap that a published model's source puts on its ERR.
    selection
        The conditions by which the user chose the rows, such as ``city == 1``.
    """

    source: str = "unstated source"
    method: str | None = None
    cause: str | None = None
    measure: str | None = None
    ages: Range | None = None
    exposure_ages: Range | None = None
    synthetic: bool = False
    acknowledgement: str | None = None
    notes: tuple[Note, ...] = ()
    modelled_person_years: bool = False
    codes: str | None = None
    dose_quantity: str | None = None
    lag: float | None = None
    doses: Range | None = None
    cumulative: bool = False
    aic: float | None = None
    fingerprint: str | None = None
    latency: float | None = None
    acute: bool = False
    follow_up: Range | None = None
    highest_err: float | None = None
    selection: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_notes(self.notes))
        if self.measure is not None:
            choose("measure", self.measure, MEASURES)
        if self.aic is not None:
            within("the AIC", self.aic)
        if self.highest_err is not None:
            within("the highest ERR", self.highest_err, 0, strict=True)
        for what, years in (("the lag", self.lag), ("the latency", self.latency)):
            if years is not None:
                within(what, years, 0, OLDEST_AGE)

    def __str__(self) -> str:
        return f"{self.source} (SYNTHETIC)" if self.synthetic else self.source

    @property
    def endpoint(self) -> str:
        """Return what was counted, in words."""
        if self.cause is None:
            if self.measure:
                return f"{self.measure} of an unnamed cause"
            return "unnamed endpoint"
        cause = self.cause.replace("_", " ").replace("+", " or ")
        if cause == "solid":
            cause = "solid cancer"
        if self.measure:
            return f"{cause} {self.measure}"
        return cause

    @property
    def subject(self) -> str:
        """Return the source with its endpoint and its selection, as titles have it."""
        return f"{self} [{self.endpoint}{self.where}]"

    @property
    def where(self) -> str:
        """Return the selection as a clause that starts with a comma; or nothing, if all the rows were used."""
        # A title has the sex already.
        conditions = [condition for condition in self.selection if condition not in _OF_ONE_SEX]
        if not conditions:
            return ""
        return f", where {' and '.join(conditions)}"

    def selecting(self, condition: str) -> Self:
        """Return a copy whose rows meet one more condition.

        Parameters
        ----------
        condition
            In words, or as it was typed.

        Returns
        -------
        Provenance
            Its `selection` holds the condition once.
        """
        if " or " in condition or "|" in condition:
            condition = f"({condition})"  # the conditions are joined by "and", which binds more tightly
        return replace(self, selection=tuple(dict.fromkeys((*self.selection, condition))))

    def noting(self, *notes: str) -> Self:
        """Return a copy with more notes.

        Parameters
        ----------
        *notes
            Each a `Note` or a plain text.

        Returns
        -------
        Provenance
            The new notes follow those that it had.
        """
        return replace(self, notes=as_notes((*self.notes, *notes)))


def origin_notes(synthetic: bool) -> list[Note]:
    """Return the notes that those of a data set open with."""
    return [SYNTHETIC] if synthetic else []


def about_the_data(origin: Provenance, description: str | None = None) -> list[Note]:
    """Return what the caption of a published table says of the data. These notes travel into every result."""
    notes = []
    if description:
        notes.append(note("about-data", f"The data are from {description}."))
    if origin.dose_quantity:
        quantity = "kerma" if origin.dose_quantity == "kerma" else f"those to the {origin.dose_quantity}"
        notes.append(note("dose-quantity", f"The doses are {quantity}."))
    if origin.acknowledgement:
        notes.append(note("acknowledgement", origin.acknowledgement))
    return notes


def assumed_cause_notes(origin: Provenance) -> list[Note]:
    """Return a warning for each cause that is only nearly what it is called.

    Such a cause does no harm in a fit. It does once it meets rates of that name.
    """
    return [warn("stand-in", remark.text) for remark in with_code(origin.notes, "cause-assumed")]


def check_endpoints(first: Provenance, second: Provenance, remedy: str = "Use data of one endpoint.") -> list[Note]:
    """Refuse two things of different endpoints. Names that cannot be told to match or to differ get a warning."""
    if _conflict(first, second):
        raise InputError(f"{first} is of {first.endpoint}, but {second} of {second.endpoint}. {remedy}")
    return endpoint_notes(first, second)


def _conflict(first: Provenance, second: Provenance) -> bool:
    """Return whether two endpoints are known to differ, in their cause or in their measure."""
    stated_measures = {first.measure, second.measure} - {None}
    return other_cause(first.cause, second.cause) or len(stated_measures) > 1


def endpoint_notes(first: Provenance, second: Provenance) -> list[Note]:
    """Return a warning if the endpoints may differ, for two things that may be set side by side even then."""
    causes_match = same_cause(first.cause, second.cause)
    names_differ = first.cause and second.cause and not causes_match
    if _conflict(first, second) or names_differ:
        text = f"{first} is of {first.endpoint}, but {second} of {second.endpoint}. They are taken to be the same."
        return [warn("endpoint-differs", text)]
    codes_differ = first.codes and second.codes and first.codes != second.codes
    if causes_match and codes_differ:
        return [warn("endpoint-differs", f"{first} counts {first.codes}, but {second} counts {second.codes}.")]
    return []


def dose_notes(first: Provenance, second: Provenance) -> list[Note]:
    """Return warnings if two models that are to act on one dose were fitted to different organs or lags."""
    pairs = {"doses to": (first.dose_quantity, second.dose_quantity), "a lag of": (first.lag, second.lag)}
    notes = []
    for what, (one, other) in pairs.items():
        if one is not None and other is not None and one != other:
            text = f"{first} was fitted with {what} {one}, but {second} with {what} {other}."
            notes.append(warn("dose-differs", text))
    return notes
