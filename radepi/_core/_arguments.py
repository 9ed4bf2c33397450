"""Naming an argument as the reader of a message would type it: ``baseline=`` in Python, ``--baseline`` in the shell."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS: ContextVar[Collection[str] | None] = ContextVar("flags", default=None)
_RENAMED: ContextVar[Mapping[str, str] | None] = ContextVar("renamed", default=None)


@contextmanager
def in_shell(flags: Collection[str]) -> Iterator[None]:
    """Messages made within are for someone who ran a command that has these flags."""
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)


@contextmanager
def renamed(**flags: str) -> Iterator[None]:
    """For a command's second file, whose options have other names: messages made within name those."""
    token = _RENAMED.set(flags)
    try:
        yield
    finally:
        _RENAMED.reset(token)


def shell_flags() -> Collection[str] | None:
    """Those of the command that is running, if one is."""
    return _FLAGS.get()


def either(python: str, shell: str) -> str:
    """For a remedy that differs by more than the spelling of one argument."""
    return python if _FLAGS.get() is None else shell


def as_flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def argument(name: str, value: object = None, *, of: str | None = None, flag: str | None = None) -> str:
    """`of` is the function that takes it, if that is not the one that was called. `flag` is its name as an option.

    >>> argument("sex", "male"), argument("drop_missing", True, of="read_table")
    ('sex="male"', 'read_table(..., drop_missing=True)')
    >>> with in_shell([]):
    ...     argument("sex", "male"), argument("drop_missing", True, of="read_table")
    ('--sex male', '--drop-missing')
    """
    option = as_flag(flag or (_RENAMED.get() or {}).get(name, name))
    if _FLAGS.get() is not None:
        return option if value is None or value is True else f"{option} {value}"
    if value is None:
        return f"{of}(..., {name}=...)" if of else f"{name}="
    typed = f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"
    return f"{of}(..., {typed})" if of else typed


def offered(flag: str) -> bool:
    """Whether a remedy can name this argument: in the shell, only if the command that ran has it."""
    flags = _FLAGS.get()
    return flags is None or as_flag(flag) in flags


def named(words: str, name: str, *, flag: str | None = None) -> str:
    """A quantity in words, followed by the argument that gave it, unless the command that ran has no such flag."""
    return f"{words} ({argument(name, flag=flag)})" if offered(flag or name) else words
