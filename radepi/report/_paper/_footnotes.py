"""Which notes the reader of a paper needs, and where they go. None advises an option, or says how a file was read."""

from __future__ import annotations

import re
from collections.abc import Iterable

from radepi._core import Note, with_code

_IN_THE_CAPTION = ("synthetic", "about-data", "dose-quantity", "acknowledgement")
# The notes that say what a number means, or how it was worked out.
_OF_THE_METHOD = {"baseline", "birth-cohorts", "bootstrap", "capped", "codes"}
_OF_THE_METHOD |= {"combination", "design", "dose-error", "dose-timing", "draws"}
_OF_THE_METHOD |= {"fixed-sites", "left-out", "legend", "matched", "mean-dose"}
_OF_THE_METHOD |= {"model-replaced", "overdispersed", "prediction", "profile-limits", "recalled"}
_OF_THE_METHOD |= {"reference-period", "remark", "sampled", "secondary-source", "stand-in"}
_OF_THE_METHOD |= {"standard-pooled", "test", "transfer", "trend-factor", "two-groups"}
_OF_THE_METHOD |= {"weights", "years-pooled"}
# The warnings that ask the user whether a file or an option was understood. The command has printed them.
_NOT_IN_FOOTNOTES = {"age-groups", "checkpoint-unchecked", "columns-doubtful", "event-label", "footnote-marks"}
_NOT_IN_FOOTNOTES |= {"group-unstated", "guessed", "kind-of-q", "labels-partial", "matched-by-order"}
_NOT_IN_FOOTNOTES |= {"no-effect", "numbers-as-means", "numbers-as-periods", "older-files", "option-repeated"}
_NOT_IN_FOOTNOTES |= {"sex-codes", "ages-doubtful", "font-missing"}


def for_the_reader(line: str) -> str:
    """Return a line without its advice."""
    return re.sub(":$", ".", line.statement) if isinstance(line, Note) else line


def caption_notes(notes: Iterable[Note]) -> list[str]:
    """Return what must go wherever the numbers go."""
    notes = list(notes)
    return [each.statement for code in _IN_THE_CAPTION for each in with_code(notes, code)]


def footnotes(notes: Iterable[Note]) -> list[str]:
    """Return the notes on the method as one paragraph, and then each doubt about the result."""
    notes = list(notes)
    method = [for_the_reader(each) for each in notes if each.level == "note" and each.code in _OF_THE_METHOD]
    doubts = [for_the_reader(each) for each in notes if each.level == "warning" and each.code not in _NOT_IN_FOOTNOTES]
    return [*([" ".join(method)] if method else []), *doubts]
