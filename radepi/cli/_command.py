"""What all commands share: groups of options, --format and --force, and the order compute, write, print."""

import dataclasses
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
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
    """`extras` are further results, by JSON key. `files` are written together before anything is printed.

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
        return [*(each for part in (self.result, *self.extras.values()) for each in part.notes), *self.notes]


def _inputs(values: Mapping[str, Any]) -> Iterator[str]:
    """Outputs are paths and inputs are texts, since an input may be a bundled name."""
    for value in values.values():
        for item in value if isinstance(value, list | tuple) else [value]:
            if isinstance(item, str):
                for path in (item, item.partition("=")[2], item.partition("#")[0]):
                    yield from (path, *map(str, files_in_layout(path)))


def _is_output(parameter: inspect.Parameter) -> bool:
    kind = get_args(parameter.annotation)[0]
    return kind is Path or Path in get_args(kind)


def _is_list(parameter: inspect.Parameter) -> bool:
    kind = get_args(parameter.annotation)[0]
    return any(get_origin(each) is list for each in (kind, *get_args(kind)))


def _written(paths: Sequence[Path]) -> list[str]:
    if len(paths) > 1:
        return [f"wrote {paths[0]} and {len(paths) - 1} more"]
    return [f"wrote {path}" for path in paths]


def register(app: typer.Typer, command: Callable[..., Outcome]) -> None:
    """Add a command. A parameter whose type is a dataclass stands for that group of options.

    A command is told the value of --force if it has a parameter of that name.
    """
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if dataclasses.is_dataclass(each.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [each for name, each in own.items() if name not in (*groups, "force")] + [
        each for group in members.values() for each in group.values()
    ]
    flat += [_EXPORT, _DIGITS]
    outputs = [each.name for each in flat if _is_output(each)]
    single = [each.name for each in (*flat, _FORMAT) if not _is_list(each)]

    @in_shell({as_flag(each.name) for each in flat})
    def run(**values: Any) -> int:
        style, force = choose("format", values.pop("format"), FORMATS), values.pop("force", False)
        with_notes, inputs = values.pop("notes"), list(_inputs(values))
        step = current_step() or Step()
        step.seed = values.get("seed")
        # Refuse before the work, not after it.
        targets = [values[name] for name in outputs if values[name] is not None]
        check_targets([path for path in targets if path.is_file()], force=force, inputs=inputs)
        for path in targets:
            check_writable(path, folder=path.is_dir())
        export, digits = values.pop("export"), values.pop("digits")
        if export:
            choose("kind of file for --export", export.suffix.casefold(), (".docx", ".xlsx", ".tex", ".md"))
        if "force" in own:
            values["force"] = force
        for name, group in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members[name]})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RadepiWarning)
            check_repeats(single)
            outcome = command(**values)
            for reading in (each for each in values.values() if isinstance(each, Reading)):
                reading.warn_of_unused()
            if not (export or style in ("markdown", "latex")):
                unused("it goes with --export, or --format markdown or latex", "digits")
            if not (outcome.files or export):
                unused("no file is written", "force")

            def notes() -> Sequence[Note]:
                issued = [each.message.args[0] for each in caught if isinstance(each.message, RadepiWarning)]
                return as_notes([*outcome.all_notes(), *(each for each in issued if each not in outcome.withdrawn)])

            text, remarks = render(outcome.result, outcome.extras, notes, style, outcome.sections, digits)
            remarks += after_the_table(step, notes(), with_notes=with_notes)
            if export in outcome.files:
                raise InputError(f"{export} is named for two outputs. Give --export another name.")
            if export:
                shown = [*(outcome.sections or [outcome.result]), *outcome.extras.values()]
                outcome.files |= paper_file(export, shown, outcome.notes, digits)
        write_files(outcome.files, force=force, inputs=inputs)
        sys.stdout.write(text)
        sys.stdout.flush()
        for line in (*remarks, *_written(list(outcome.files))):
            print(printable(line), file=sys.stderr)
        return outcome.exit_code

    parameters = [each.replace(kind=_KEYWORD) for each in flat] + [_FORMAT, _NOTES, _FORCE]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    about = inspect.getdoc(command) or ""
    name = command.__name__.replace("_", "-")
    app.command(name, cls=GroupedCommand, help=about, short_help=about.partition("\n")[0])(run)
