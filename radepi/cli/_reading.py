"""How to read the input files: for all of them, or as FILE=VALUE for one."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated
from zipfile import is_zipfile

from typer import Option

from radepi._core import InputError, as_flag, no_effect
from radepi._files import File
from radepi.cli._given import warn_of_repeats
from radepi.datasets import has_named_column

_EACH = "For one of several files: FILE=VALUE."
_HAVE_PARTS = (".xls", ".rda", ".rdata", ".toml")  # besides those that are zip archives
_Values = list[str] | None


def _split(item: str) -> tuple[str | None, str]:
    """A sheet's name may hold an equals sign too, so what stands before it must be a file, or look like one."""
    file, equals, value = item.partition("=")
    return (
        (file, value)
        if equals and (re.search(r"\.(\w{2,4}|sas7bdat|rdata|parquet)$", file) or Path(file).is_file())
        else (None, item)
    )


def _is_named(path: str, file: str) -> bool:
    return file == Path(path).name or Path(file).resolve() == Path(path).resolve()


def _has(file: File, column: str) -> bool:
    with suppress(InputError):  # its reader will say what is wrong
        return has_named_column(file, column)
    return False


@dataclass(frozen=True)
class Reading:
    encoding: Annotated[_Values, Option(help=f"If the guess is wrong: cp1251, cp932, gbk. {_EACH}")] = None
    decimal: Annotated[_Values, Option(help=f'"." or ",", where 1,234 could be either. {_EACH}')] = None
    sheet: Annotated[_Values, Option(help=f"The sheet of a workbook, or the member of a zip archive. {_EACH}")] = None
    male_code: Annotated[_Values, Option(help=f"The code for men, where sex is a number. {_EACH}")] = None
    column: Annotated[
        _Values, Option(help="Name a file's column: age=Alter. For one of several files: FILE=age=Alter.")
    ] = None
    rows: Annotated[
        _Values, Option(help="Keep the rows with one label: race=White. For one of several files: FILE=race=White.")
    ] = None
    _used: set[tuple[str, str]] = field(default_factory=set, init=False)

    def _value(self, name: str, path: str, *, shared: bool = True) -> str | None:
        items = {item: _split(item) for item in getattr(self, name) or ()}
        own = [item for item, (file, _) in items.items() if file and _is_named(path, file)]
        chosen = own or [item for item, (file, _) in items.items() if file is None and shared]
        warn_of_repeats(as_flag(name), chosen)
        self._used.update((name, item) for item in chosen)
        return items[chosen[-1]][1] if chosen else None

    def file(self, path: str) -> File:
        # A pipe can be read only once.
        has_parts = File(path).sheet is None and (
            not Path(path).is_file() or is_zipfile(path) or Path(path).suffix.casefold() in _HAVE_PARTS
        )
        sheet = self._value("sheet", path, shared=has_parts)
        file = File(path, self._value("encoding", path), self._value("decimal", path), sheet)
        file = replace(file, columns=self._pairs("column", file) or None)
        return replace(file, rows=self._pairs("rows", file) or None)

    def _pairs(self, name: str, file: File) -> dict[str, str]:
        """One that names no file is for each that has its column."""
        found: dict[str, str] = {}
        for item in getattr(self, name) or ():
            path, pair = _split(item) if item.count("=") > 1 else (None, item)
            first, equals, second = (part.strip() for part in pair.partition("="))
            if not (first and equals and second):
                example = "age=Alter" if name == "column" else "race=White"
                raise InputError(f'{as_flag(name)} is "{item}". Write it as in {example}.')
            if _is_named(str(file), path) if path else _has(file, second if name == "column" else first):
                if found.setdefault(first, second) != second:
                    raise InputError(f'{as_flag(name)} gives "{first}" of {file} twice. Give it once.')
                self._used.add((name, item))
        return found

    def men(self, path: str, *, main: bool = True) -> str | None:
        """Files code sex in their own ways, so a code without a file's name is for the `main` file alone."""
        return self._value("male_code", path, shared=main)

    def warn_of_unused(self) -> None:
        for name in (each.name for each in fields(self) if each.init):
            for item in getattr(self, name) or ():
                if (name, item) not in self._used and name in ("column", "rows"):
                    raise InputError(
                        f"{as_flag(name)} {item}: no file that was read has that column. radepi inspect lists them."
                    )
                if (name, item) not in self._used:
                    no_effect(f"{as_flag(name)} {item}", "it applies to no file that was read")
