"""Which options the user typed, so that none is repeated or ignored in silence."""

import re
import shlex
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any

from typer.core import TyperCommand

from radepi._core import as_flag, no_effect, warn

_TYPED: ContextVar[dict[str, list[str]]] = ContextVar("typed")


class RecordingCommand(TyperCommand):
    """Keeps every value of every option, where the parser keeps only the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        takes_value = {flag for each in self.params if not getattr(each, "is_flag", True) for flag in each.opts}
        typed: dict[str, list[str]] = {}
        words = iter(list(args))
        for word in words:
            flag, equals, value = word.partition("=")
            if flag.startswith("--"):
                typed.setdefault(flag, []).append(next(words, "") if flag in takes_value and not equals else value)
        _TYPED.set(typed)
        return super().parse_args(ctx, args)


def is_given(name: str) -> bool:
    return as_flag(name) in _TYPED.get()


def unused(why: str, *names: str) -> None:
    """Warn of each of these options that was typed."""
    for name in filter(is_given, names):
        no_effect(as_flag(name), why)


def warn_of_repeats(flag: str, values: Sequence[str]) -> None:
    if len(set(values)) > 1:
        warn(
            "option-repeated", f"{flag} is given {len(values)} times. Only the last, {values[-1]}, is used throughout."
        )


def check_repeats(single: Sequence[str]) -> None:
    for flag in map(as_flag, single):
        warn_of_repeats(flag, _TYPED.get().get(flag, ()))


def _quoted(word: str) -> str:
    """Double quotes work in the shells of Windows too, so they are used wherever they are safe."""
    if re.fullmatch(r"[\w@+=:,./-]+", word):
        return word
    return shlex.quote(word) if re.search(r'["$`!]|\\(\\|$)', word) else f'"{word}"'


def typed_command(words: Sequence[str]) -> str:
    """Return the command as it can be typed again."""
    return " ".join(["radepi", *map(_quoted, words)])
