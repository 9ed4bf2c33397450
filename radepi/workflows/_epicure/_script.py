"""From the text of a script to its commands."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from radepi._core import InputError, Note, check_limit, note
from radepi.workflows._epicure._arguments import USAGE, parse_arguments

HOUSEKEEPING = ("new", "records", "wsopt", "show", "fitopt")
# These end by themselves, so their @ may be left out.
_BARE = ("noselect", "nostrata", "rrisk", "add", "mult", "nomodel", "null", "lrt", "excess", "stop")
_OF_ONE = ("cases", "pyr", "entry", "exit", "time", "event", "skip", "gmix")
_COMMANDS = {name[:4]: name for name in (*USAGE, *_BARE, *HOUSEKEEPING)}
# Other commands of Epicure, by their first four letters, with the nearest that there is.
_NEAREST = {
    **dict.fromkeys(
        ("use", "load", "get", "usex", "read", "file"), '"input FILE @" or "usetxt FILE @" for a text file'
    ),
    **dict.fromkeys(("save", "writ", "data", "list", "log", "nolo"), "the output of this run, as a table or as JSON"),
    **dict.fromkeys(("mean", "freq", "tabl", "quan", "corr", "rate"), '"sum V by W @"'),
    **dict.fromkeys(("prof", "ci", "scor", "wald"), '"bound I @", or a parameter fixed with "para I=0 @"'),
    **dict.fromkeys(("plot", "scat", "hist", "surv", "kapl"), "the figures of radepi excess and radepi cox"),
    **dict.fromkeys(("form", "miss", "cons", "drop", "keep"), '"names" with "input", and "tran"'),
    **dict.fromkeys(("amfi", "pean"), 'none: "pyr" chooses Poisson regression, and "exit" Cox regression'),
    **dict.fromkeys(("peca", "setv", "gmbo", "cont", "n"), "radepi matched, for matched sets"),
    **dict.fromkeys(("cale", "dura", "fcou"), "radepi tabulate"),
    **dict.fromkeys(("resi", "pred", "fitt"), '"excess @", which makes %bk and %ex'),
    "sort": "none, as no command depends on the order of the records",
}
_WORD = re.compile(r"[\s@]*([^\s@]?\w*)")
_ONE = re.compile(r"\s*[^\s@]*")
_RECORDS = re.compile(r"[ \t]*\n?((?:[ \t]*(?:[-+.,\d][^\n@]*)?\n)*(?:[ \t]*[-+.,\d][^\n@]*)?)\s*(?:end\b)?", re.I)
_UNEQUAL = re.compile(r"[\w)][ \t]*!=[ \t]*[-\w(.]")


class Command(NamedTuple):
    """A Command is one command of a script, with its full name and its arguments already read."""

    line: int
    name: str
    arguments: Any = None


class Inline(NamedTuple):
    """Inline holds the records that follow ``input @`` in the script."""

    first_line: int
    text: str


@contextmanager
def at_line(script: str, line: int) -> Iterator[None]:
    """Put the script's name and the line before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{script}, line {line}: {error}") from None


def _command(word: str) -> str:
    """Return the full name of a command, which is known by its first four letters."""
    short = word.casefold()[:4]
    if short in _COMMANDS:
        return _COMMANDS[short]
    if short in _NEAREST:
        raise InputError(f'"{word}" is not supported. The nearest equivalent is {_NEAREST[short]}.')
    nearest = difflib.get_close_matches(word.casefold(), _COMMANDS.values(), n=1, cutoff=0)[0]
    raise InputError(
        f'"{word[:40]}" is not a command that radepi knows. The nearest is "{nearest}"; is an @ misplaced?'
    )


def _body(name: str, text: str, start: int) -> tuple[str, int]:
    """Return the text of a command's arguments, and where the next command may begin."""
    if name in _BARE:
        return "", start
    if name in _OF_ONE:
        argument = _ONE.match(text, start)
        if argument:
            return argument[0], argument.end()
    end = text.find("@", start)
    if end < 0:
        raise InputError(f'"{name}" is never closed. End it with @.')
    if name in HOUSEKEEPING:
        # Nothing is asked of these commands, so a lost @ would swallow the next one unseen.
        for word in re.findall(r"\n\s*([a-z]+)", text[start:end].casefold()):
            if word[:4] in _COMMANDS:
                raise InputError(f'"{name}" runs on into "{word}". End it with @.')
    return text[start:end], end + 1


def parse_script(script: str, source: str) -> tuple[list[Command], list[Note]]:
    """Return all the commands up to ``stop``, each with its arguments read, and a note if anything follows."""
    # Comments become spaces, which keeps every position as it is in the source.
    text = re.sub(r"![^\n]*", lambda comment: " " * len(comment[0]), source)
    commands: list[Command] = []
    position = 0
    line = 1
    counted = 0  # the position up to which the lines have been counted
    while True:
        word = _WORD.match(text, position)
        if not word or not word[1]:
            return commands, []
        line += text.count("\n", counted, word.start(1))
        counted = word.start(1)
        with at_line(script, line):
            check_limit("commands in a script", len(commands) + 1, "Split it.")
            name = _command(word[1])
            body, position = _body(name, text, word.end())
            if name in ("tran", "select") and _UNEQUAL.search(source, word.end(), position):
                raise InputError('"!" starts a comment, so "!=" is no comparison. Write <> or ne.')
        if name == "stop":
            return commands, _notes_at_stop(line, text[position:])

        arguments = parse_arguments(script, line, name, body) if name in USAGE else " ".join(body.split())
        if name == "input" and arguments is None:
            records = _RECORDS.match(text, position)
            if records:
                arguments = Inline(line + text.count("\n", counted, records.start(1)), records[1])
                position = records.end()
        commands.append(Command(line, name, arguments))


def _notes_at_stop(line: int, remainder: str) -> list[Note]:
    left_out = note("left-out", f'What follows "stop" on line {line} is not run.')
    if remainder.replace("@", "").strip():
        return [left_out]
    return []
