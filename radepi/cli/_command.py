"""What all commands share: groups of options, --format and --force, and the order compute, write, print."""

import dataclasses
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer

from radepi._core import (
    InputError,
    Note,
    RadepiWarning,
    Result,
    Step,
    as_flag,
    as_notes,
    check_targets,
    check_writable,
    choose,
    current_step,
    in_shell,
    printable,
    write_files,
)
from radepi.cli._given import check_repeats, unused
from radepi.cli._help import GroupedCommand
from radepi.cli._print import FORMATS, after_the_table, paper_file, render
from radepi.cli._reading import Reading
from radepi.datasets import files_in_layout

# The options that every command has, as parameters to add to its signature.
_KEYWORD = inspect.Parameter.KEYWORD_ONLY
_FORMAT = inspect.Parameter(
    "format",
    _KEYWORD,
    default="table",
    annotation=Annotated[str, typer.Option(help="table, json, csv, markdown or latex.")],
)
_EXPORT = inspect.Parameter(
    "export",
    _KEYWORD,
    default=None,
    annotation=Annotated[Path | None, typer.Option(help="Write the table for a paper: .docx, .xlsx, .tex or .md.")],
)
_DIGITS = inspect.Parameter(
    "digits",
    _KEYWORD,
    default=None,
    annotation=Annotated[int | None, typer.Option(help="Its decimal places. Default: what each number needs.")],
)
_NOTES = inspect.Parameter(
    "notes",
    _KEYWORD,
    default=False,
    annotation=Annotated[bool, typer.Option("--notes", help="Print every note, and not only the warnings.")],
)
_FORCE = inspect.Parameter(
    "force",
    _KEYWORD,
    default=False,
    annotation=Annotated[bool, typer.Option("--force", help="Replace existing outputs.")],
)


@dataclasses.dataclass
class Outcome:
    """An Outcome is what a command has computed, and has not yet written or printed.

    `extras` are further results, by JSON key. `files` are written together before anything is printed.
    `notes` are the command's own, besides those of its results. `sections` are printed in place of a single table.
    """

    result: Result
    files: dict[Path, str | bytes] = dataclasses.field(default_factory=dict)
    extras: dict[str, Result] = dataclasses.field(default_factory=dict)
    exit_code: int = 0
    notes: Sequence[Note] = ()
    sections: Sequence[Result] = ()
    withdrawn: Sequence[Note] = ()  # warnings that were issued, but that no longer hold

    def all_notes(self) -> list[Note]:
        """Return the notes of every result, and then those of the command."""
        notes = list(self.result.notes)
        for extra in self.extras.values():
            notes += extra.notes
        return [*notes, *self.notes]


def _inputs(values: Mapping[str, Any]) -> Iterator[str]:
    """Yield every text that may name an input file, so that no output replaces one.

    Outputs are paths and inputs are texts, since an input may be a bundled name.
    """
    for value in values.values():
        items = value if isinstance(value, list | tuple) else [value]
        for item in items:
            if isinstance(item, str):
                yield from _paths_in(item)


def _paths_in(text: str) -> Iterator[str]:
    """Yield what may be a file in FILE, NAME=FILE or FILE#SHEET, and the files that it names if it is a layout."""
    for path in (text, text.partition("=")[2], text.partition("#")[0]):
        yield path
        for file in files_in_layout(path):
            yield str(file)


def _is_output(parameter: inspect.Parameter) -> bool:
    kind = get_args(parameter.annotation)[0]
    return kind is Path or Path in get_args(kind)


def _is_list(parameter: inspect.Parameter) -> bool:
    kind = get_args(parameter.annotation)[0]
    return any(get_origin(alternative) is list for alternative in (kind, *get_args(kind)))


def _written(paths: Sequence[Path]) -> list[str]:
    """Return the line that says which files were written, or no line if none was."""
    if len(paths) > 1:
        return [f"wrote {paths[0]} and {len(paths) - 1} more"]
    return [f"wrote {path}" for path in paths]


class _Command:
    """A _Command runs a command's function: it checks the outputs, computes, writes the files, and then prints.

    `groups` holds the parameters of the function that are dataclasses, each of which stands for a group of options.
    `options` are the function's other parameters, the members of those groups, and --export and --digits.
    """

    def __init__(self, function: Callable[..., Outcome]) -> None:
        parameters = inspect.signature(function).parameters
        self.function = function
        self.takes_force = "force" in parameters
        self.groups: dict[str, Any] = {}
        self.options: list[inspect.Parameter] = []
        for name, parameter in parameters.items():
            if dataclasses.is_dataclass(parameter.annotation):
                self.groups[name] = parameter.annotation
            elif name != "force":
                self.options.append(parameter)
        for group in self.groups.values():
            self.options += inspect.signature(group).parameters.values()
        self.options += [_EXPORT, _DIGITS]

    def run(self, values: dict[str, Any]) -> int:
        """Run the command on the values of its options, and return the exit code."""
        style = choose("format", values.pop("format"), FORMATS)
        force = values.pop("force", False)
        with_notes = values.pop("notes")
        inputs = list(_inputs(values))
        step = current_step() or Step()
        step.seed = values.get("seed")
        self._check_outputs(values, inputs, force=force)
        export = values.pop("export")
        digits = values.pop("digits")
        arguments = self._arguments(values, force=force)

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RadepiWarning)
            outcome = self._compute(arguments)
            if not (export or style in ("markdown", "latex")):
                unused("it goes with --export, or --format markdown or latex", "digits")
            if not (outcome.files or export):
                unused("no file is written", "force")

            # Showing a result may compute an interval and so warn; the notes are therefore gathered on demand.
            notes = partial(_notes_so_far, outcome, caught)
            text, remarks = render(outcome.result, outcome.extras, notes, style, outcome.sections, digits)
            remarks += after_the_table(step, notes(), with_notes=with_notes)
            if export:
                _add_export(outcome, export, digits)

        write_files(outcome.files, force=force, inputs=inputs)
        sys.stdout.write(text)
        sys.stdout.flush()
        for line in (*remarks, *_written(list(outcome.files))):
            print(printable(line), file=sys.stderr)
        return outcome.exit_code

    def _check_outputs(self, values: Mapping[str, Any], inputs: list[str], *, force: bool) -> None:
        """Refuse an output that cannot be written now, before the work and not after it."""
        paths = [values[option.name] for option in self.options if _is_output(option)]
        targets = [path for path in paths if path is not None]
        check_targets([path for path in targets if path.is_file()], force=force, inputs=inputs)
        for path in targets:
            check_writable(path, folder=path.is_dir())
        export = values["export"]
        if export:
            choose("kind of file for --export", export.suffix.casefold(), (".docx", ".xlsx", ".tex", ".md"))

    def _arguments(self, values: Mapping[str, Any], *, force: bool) -> dict[str, Any]:
        """Return the function's arguments, with the options of each group gathered into its dataclass."""
        arguments = dict(values)
        if self.takes_force:
            arguments["force"] = force
        for name, group in self.groups.items():
            members = {member: arguments.pop(member) for member in inspect.signature(group).parameters}
            arguments[name] = group(**members)
        return arguments

    def _compute(self, arguments: Mapping[str, Any]) -> Outcome:
        """Call the function. Warn of options that were repeated, and of ways of reading that no file needed."""
        check_repeats([option.name for option in (*self.options, _FORMAT) if not _is_list(option)])
        outcome = self.function(**arguments)
        for value in arguments.values():
            if isinstance(value, Reading):
                value.warn_of_unused()
        return outcome


def _notes_so_far(outcome: Outcome, caught: Sequence[warnings.WarningMessage]) -> Sequence[Note]:
    """Return the outcome's notes, and the warnings that were issued on the way and still hold."""
    issued = [warning.message.args[0] for warning in caught if isinstance(warning.message, RadepiWarning)]
    standing = [warning for warning in issued if warning not in outcome.withdrawn]
    return as_notes([*outcome.all_notes(), *standing])


def _add_export(outcome: Outcome, path: Path, digits: int | None) -> None:
    """Add the tables for a paper to the files that are to be written."""
    if path in outcome.files:
        raise InputError(f"{path} is named for two outputs. Give --export another name.")
    main_tables = outcome.sections or [outcome.result]
    outcome.files |= paper_file(path, [*main_tables, *outcome.extras.values()], outcome.notes, digits)


def register(app: typer.Typer, function: Callable[..., Outcome]) -> None:
    """Add a command. A parameter whose type is a dataclass stands for that group of options.

    A command is given the value of --force if it has a parameter of that name.
    """
    command = _Command(function)

    @in_shell({as_flag(option.name) for option in command.options})
    def run(**values: Any) -> int:
        return command.run(values)

    # Typer reads the options from a function's signature, so `run` is given one that lists them all.
    parameters = [option.replace(kind=_KEYWORD) for option in command.options] + [_FORMAT, _NOTES, _FORCE]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    about = inspect.getdoc(function) or ""
    name = function.__name__.replace("_", "-")
    app.command(name, cls=GroupedCommand, help=about, short_help=about.partition("\n")[0])(run)
