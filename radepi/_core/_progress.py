"""Progress on stderr: a bar in a terminal, one line that is rewritten in a notebook, and a few lines in a log."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from radepi._core._arguments import shell_flags
from radepi._core._notes import is_quiet

Progress = Callable[[int, int], None]
_PATIENCE = 1.0  # seconds; a run that ends sooner shows nothing
_SHOWING = ContextVar("showing", default=False)


@contextmanager
def showing_progress(what: str, given: Progress | None = None, *, at_once: bool = False) -> Iterator[Progress]:
    """Give a function to call with the parts done and their total. It is the caller's own, if one is `given`.

    Nothing shows before the first part is done, so that bad input gets its one line. Runs within this one show nothing.
    """
    is_shown = given is None and not _SHOWING.get() and not is_quiet() and _has_a_reader()
    token = _SHOWING.set(True)
    try:
        if not is_shown:
            yield given or _ignore
            return
        with _display(what) as show:
            start = time.monotonic()
            is_long = at_once

            def advance(done: int, total: int) -> None:
                nonlocal is_long
                is_long = is_long or (done < total and time.monotonic() - start > _PATIENCE)
                if is_long:
                    show(done, total)

            yield advance
    finally:
        _SHOWING.reset(token)


def _ignore(done: int, total: int) -> None:
    pass


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def _has_a_reader() -> bool:
    """Return whether to report. A command always does; a library call only where a person is waiting for it."""
    if os.environ.get("RADEPI_PROGRESS") == "off" or sys.stderr is None:
        return False
    return shell_flags() is not None or _in_notebook() or sys.stderr.isatty()


@contextmanager
def _display(what: str) -> Iterator[Progress]:
    """Yield the display that suits where stderr goes."""
    if _in_notebook():
        display = _one_line(what)
    elif sys.stderr.isatty():
        display = _bar(what)
    else:
        display = _lines(what)
    with display as show:
        yield show


@contextmanager
def _lines(what: str) -> Iterator[Progress]:
    """Yield a display for a log, which prints a line for each tenth of the work."""
    tenths_shown = set()

    def show(done: int, total: int) -> None:
        tenth = 10 * done // total
        if tenth not in tenths_shown:
            tenths_shown.add(tenth)
            print(f"{what}: {done / total:.0%}", file=sys.stderr, flush=True)

    yield show


@contextmanager
def _one_line(what: str) -> Iterator[Progress]:
    """Yield a display for a notebook, which rewrites one line."""
    last_line = ""

    def show(done: int, total: int) -> None:
        nonlocal last_line
        line = f"{what}: {done / total:.0%}"
        if line != last_line:
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            last_line = line

    try:
        yield show
    finally:
        if last_line:
            print(file=sys.stderr)


@contextmanager
def _bar(what: str) -> Iterator[Progress]:
    """Yield a display for a terminal: a bar that appears at the first call and vanishes at the end."""
    from rich.console import Console
    from rich.progress import Progress as Bar

    bar = Bar(console=Console(stderr=True), redirect_stdout=False, transient=True)
    task = bar.add_task(what)
    with ExitStack() as stack:

        def show(done: int, total: int) -> None:
            if not bar.live.is_started:
                stack.enter_context(bar)
            bar.update(task, completed=done, total=total)

        yield show
