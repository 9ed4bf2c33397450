"""Which options the user typed, so that none is repeated or ignored in silence."""

import re
import shlex
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any

from typer.core import TyperCommand

from radepi._core import as_flag, no_effect, warn

# For each flag on the command line, its values in the order typed.
_TYPED: ContextVar[dict[str, list[str]]] = ContextVar("typed")


class RecordingCommand(TyperCommand):
    """A RecordingCommand keeps every value of every option, where the parser keeps only the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        takes_value: set[str] = set()
        for parameter in self.params:
            if not getattr(parameter, "is_flag", True):
                takes_value.update(parameter.opts)

        typed: dict[str, list[str]] = {}
        words = iter(list(args))
        for word in words:
            flag, equals, value = word.partition("=")
            if not flag.startswith("--"):
                continue
            if flag in takes_value and not equals:
                value = next(words, "")
            typed.setdefault(flag, []).append(value)
        _TYPED.set(typed)
        return super().parse_args(ctx, args)


def is_given(name: str) -> bool:
    """Return whether the option of this parameter was typed, even if with its default value."""
    return as_flag(name) in _TYPED.get()


def unused(why: str, *names: str) -> None:
    """Warn of each of these options that was typed."""
    for name in filter(is_given, names):
        no_effect(as_flag(name), why)


def warn_of_repeats(flag: str, values: Sequence[str]) -> None:
    """Warn if an option that takes one value was given different ones."""
    if len(set(values)) > 1:
        warn(
            "option-repeated", f"{flag} is given {len(values)} times. Only the last, {values[-1]}, is used throughout."
        )


def check_repeats(single: Sequence[str]) -> None:
    """Warn of each of these options, which take one value, that was given different ones."""
    for name in single:
        flag = as_flag(name)
        warn_of_repeats(flag, _TYPED.get().get(flag, ()))


def _quoted(word: str) -> str:
    """Return a word as a shell needs it. Double quotes work on Windows too, so they are used wherever they are safe."""
    if re.fullmatch(r"[\w@+=:,./-]+", word):
        return word
    special_in_double_quotes = re.search(r'["$`!]|\\(\\|$)', word)
    if special_in_double_quotes:
        return shlex.quote(word)
    return f'"{word}"'


def typed_command(words: Sequence[str]) -> str:
    """Return the command as it can be typed again."""
    quoted = [_quoted(word) for word in words]
    return " ".join(["radepi", *quoted])
