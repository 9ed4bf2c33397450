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
    """Return the file and the value of FILE=VALUE; the file is None if the item names none.

    A sheet's name may hold an equals sign too, so what stands before it must be a file, or look like one.
    """
    file, equals, value = item.partition("=")
    has_suffix = re.search(r"\.(\w{2,4}|sas7bdat|rdata|parquet)$", file)
    if equals and (has_suffix or Path(file).is_file()):
        return file, value
    return None, item


def _split_pair(option: str, item: str) -> tuple[str | None, str, str]:
    """Return the file, if any, and the two sides of an item such as FILE=age=Alter or race=White."""
    path, pair = _split(item) if item.count("=") > 1 else (None, item)
    left, equals, right = (part.strip() for part in pair.partition("="))
    if not (left and equals and right):
        example = "age=Alter" if option == "column" else "race=White"
        raise InputError(f'{as_flag(option)} is "{item}". Write it as in {example}.')
    return path, left, right


def _may_have_parts(path: str) -> bool:
    """Return whether a file may hold several sheets or members, of which its path names none."""
    if File(path).sheet is not None:
        return False
    if not Path(path).is_file():  # a pipe can be read only once, so it is not looked into
        return True
    return is_zipfile(path) or Path(path).suffix.casefold() in _HAVE_PARTS


def _is_named(path: str, file: str) -> bool:
    """Return whether `file`, as typed in an option, means the input at `path`."""
    return file == Path(path).name or Path(file).resolve() == Path(path).resolve()


def _has(file: File, column: str) -> bool:
    with suppress(InputError):  # its reader will say what is wrong
        return has_named_column(file, column)
    return False


@dataclass(frozen=True)
class Reading:
    """A Reading holds the options that say how to read files, and remembers which of their items were used."""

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
        """Return an option's value for one file. An item that names no file counts only if it may be `shared`."""
        items = {item: _split(item) for item in getattr(self, name) or ()}
        chosen = [item for item, (file, _) in items.items() if file and _is_named(path, file)]
        if not chosen and shared:
            chosen = [item for item, (file, _) in items.items() if file is None]
        if not chosen:
            return None
        warn_of_repeats(as_flag(name), chosen)
        self._used.update((name, item) for item in chosen)
        _, value = items[chosen[-1]]
        return value

    def file(self, path: str) -> File:
        """Return the file at this path, with all that the options say of how to read it."""
        sheet = self._value("sheet", path, shared=_may_have_parts(path))
        file = File(path, self._value("encoding", path), self._value("decimal", path), sheet)
        file = replace(file, columns=self._pairs("column", file) or None)
        return replace(file, rows=self._pairs("rows", file) or None)

    def _pairs(self, name: str, file: File) -> dict[str, str]:
        """Return the pairs of --column or --rows for a file. One that names no file is for any that has its column."""
        pairs: dict[str, str] = {}
        for item in getattr(self, name) or ():
            path, left, right = _split_pair(name, item)
            column = right if name == "column" else left
            applies = _is_named(str(file), path) if path else _has(file, column)
            if not applies:
                continue
            if pairs.get(left, right) != right:
                raise InputError(f'{as_flag(name)} gives "{left}" of {file} twice. Give it once.')
            pairs[left] = right
            self._used.add((name, item))
        return pairs

    def men(self, path: str, *, main: bool = True) -> str | None:
        """Return a file's code for men.

        Files code sex in their own ways, so a code without a file's name is for the `main` file alone.
        """
        return self._value("male_code", path, shared=main)

    def warn_of_unused(self) -> None:
        """Warn of each item that applied to no file. For a column or a choice of rows, that is an error."""
        names = [option.name for option in fields(self) if option.init]
        for name in names:
            for item in getattr(self, name) or ():
                if (name, item) in self._used:
                    continue
                if name in ("column", "rows"):
                    raise InputError(
                        f"{as_flag(name)} {item}: no file that was read has that column. radepi inspect lists them."
                    )
                no_effect(f"{as_flag(name)} {item}", "it applies to no file that was read")
