"""Which notes the reader of a paper needs, and where they go. None advises an option, or says how a file was read."""

from __future__ import annotations

import re
from collections.abc import Sequence

from radepi._core import Note, with_code

# The notes that must go wherever the numbers go, in the order in which a caption has them.
_IN_THE_CAPTION = ("synthetic", "about-data", "dose-quantity", "acknowledgement")
# The notes that say what a number means, or how it was worked out.
_OF_THE_METHOD = {
    "baseline",
    "birth-cohorts",
    "bootstrap",
    "capped",
    "codes",
    "combination",
    "design",
    "dose-error",
    "dose-timing",
    "draws",
    "fixed-sites",
    "left-out",
    "legend",
    "matched",
    "mean-dose",
    "model-replaced",
    "overdispersed",
    "prediction",
    "profile-limits",
    "recalled",
    "reference-period",
    "remark",
    "sampled",
    "secondary-source",
    "stand-in",
    "standard-pooled",
    "test",
    "transfer",
    "trend-factor",
    "two-groups",
    "weights",
    "years-pooled",
}
# The warnings that ask the user whether a file or an option was understood. The command has printed them.
_NOT_IN_FOOTNOTES = {
    "age-groups",
    "ages-doubtful",
    "checkpoint-unchecked",
    "columns-doubtful",
    "event-label",
    "font-missing",
    "footnote-marks",
    "group-unstated",
    "guessed",
    "kind-of-q",
    "labels-partial",
    "matched-by-order",
    "no-effect",
    "numbers-as-means",
    "numbers-as-periods",
    "older-files",
    "option-repeated",
    "sex-codes",
}


def for_the_reader(line: str) -> str:
    """Return a line without its advice. A colon that led to the advice becomes a full stop."""
    if isinstance(line, Note):
        return re.sub(":$", ".", line.statement)
    return line


def caption_notes(notes: Sequence[Note]) -> list[str]:
    """Return the sentences that the notes add to a caption."""
    sentences = []
    for code in _IN_THE_CAPTION:
        sentences += [note.statement for note in with_code(notes, code)]
    return sentences


def footnotes(notes: Sequence[Note]) -> list[str]:
    """Return the notes on the method as one paragraph, and then each doubt about the result."""
    on_the_method = []
    doubts = []
    for note in notes:
        if note.level == "note" and note.code in _OF_THE_METHOD:
            on_the_method.append(for_the_reader(note))
        elif note.level == "warning" and note.code not in _NOT_IN_FOOTNOTES:
            doubts.append(for_the_reader(note))
    if not on_the_method:
        return doubts
    return [" ".join(on_the_method), *doubts]
