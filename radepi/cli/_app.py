"""The list of commands, and the one place where errors become messages and exit codes."""

import io
import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any

import typer

import radepi
from radepi._core import ConvergenceError, InputError, Step, in_step, printable
from radepi.cli._command import Outcome, register
from radepi.cli._data._datasets import datasets
from radepi.cli._data._inspect import inspect
from radepi.cli._data._matrix import matrix
from radepi.cli._data._rates import rates
from radepi.cli._data._sample import sample
from radepi.cli._data._simulate import simulate
from radepi.cli._data._tabulate import tabulate
from radepi.cli._fitting._compare import compare
from radepi.cli._fitting._fit import fit
from radepi.cli._fitting._smr import smr
from radepi.cli._fitting._standardise import standardise
from radepi.cli._given import typed_command
from radepi.cli._regression._average import average
from radepi.cli._regression._cox import cox
from radepi.cli._regression._excess import excess
from radepi.cli._regression._matched import matched
from radepi.cli._regression._poisson import poisson
from radepi.cli._risk._approximate import approximate
from radepi.cli._risk._compare_risks import compare_risks
from radepi.cli._risk._detriment import detriment
from radepi.cli._risk._risk import risk
from radepi.cli._workflows._analyze import analyze
from radepi.cli._workflows._epicure import epicure
from radepi.cli._workflows._reproduce import reproduce
from radepi.cli._workflows._study import study

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
_COMMANDS: list[Callable[..., Outcome]] = [
    analyze,
    fit,
    compare,
    excess,
    poisson,
    cox,
    matched,
    average,
    epicure,
    smr,
    standardise,
    risk,
    compare_risks,
    approximate,
    detriment,
]
_COMMANDS += [inspect, tabulate, sample, matrix, rates, simulate, study, reproduce, datasets]
for _command in _COMMANDS:
    register(app, _command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Radiation epidemiology from cohort data to lifetime risk. Start with: radepi analyze --out results"""
    if version:
        print(f"radepi {radepi.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())
        raise typer.Exit


@cache
def _group() -> Any:
    """Return the group of all commands. It is cached, since Typer would build it anew for each call."""
    return typer.main.get_command(app)


def _fail(message: object, code: int) -> int:
    """Print an error on one line, and return the exit code."""
    one_line = " ".join(str(message).split())
    print(f"error: {printable(one_line)}", file=sys.stderr)
    return code


def run(arguments: Sequence[str] | None) -> int:
    """Run a command line, and return its exit code: 1 for a fit that failed, 2 for bad input, 130 if interrupted."""
    # A terminal keeps its encoding. A file or a pipe gets UTF-8, whatever the locale.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with in_step(Step(command=typed_command(words))):
            # On Windows, Typer would otherwise turn the ~ of a formula into the home folder.
            return int(_group().main(words, "radepi", standalone_mode=False, windows_expand_args=False) or 0)
    except InputError as error:
        return _fail(error, 2)
    except ConvergenceError as error:
        return _fail(error, 1)
    except typer.Abort:
        return _fail("interrupted", 130)
    except MemoryError:
        return _fail("out of memory. Use a smaller input, or fewer draws or replicates.", 2)
    except Exception as error:
        # Typer's usage errors have no public base class that holds across its versions.
        if not hasattr(error, "format_message"):
            raise
        return _fail(f"{error.format_message()} See --help.", 2)
