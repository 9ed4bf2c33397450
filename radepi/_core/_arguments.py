"""Naming an argument as the reader of a message would type it: ``baseline=`` in Python, ``--baseline`` in the shell."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS: ContextVar[Collection[str] | None] = ContextVar("flags", default=None)
_RENAMED: ContextVar[Mapping[str, str] | None] = ContextVar("renamed", default=None)


@contextmanager
def in_shell(flags: Collection[str]) -> Iterator[None]:
    """Word the messages made within for someone who ran a command that has these flags."""
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)


@contextmanager
def renamed(**flags: str) -> Iterator[None]:
    """Let the messages made within name the options of a command's second file, which have other names."""
    token = _RENAMED.set(flags)
    try:
        yield
    finally:
        _RENAMED.reset(token)


def shell_flags() -> Collection[str] | None:
    """Return the flags of the command that is running, or None if none is."""
    return _FLAGS.get()


def either(python: str, shell: str) -> str:
    """Return the wording for Python or for the shell, where they differ by more than an argument's spelling."""
    return python if _FLAGS.get() is None else shell


def as_flag(name: str) -> str:
    """Return an argument's name as the shell spells it."""
    return f"--{name.replace('_', '-')}"


def argument(name: str, value: object = None, *, of: str | None = None, flag: str | None = None) -> str:
    """Return an argument as the reader of a message would type it.

    `of` is the function that takes it, if that is not the one that was called. `flag` is its name as an option.

    >>> argument("sex", "male"), argument("drop_missing", True, of="read_table")
    ('sex="male"', 'read_table(..., drop_missing=True)')
    >>> with in_shell([]):
    ...     argument("sex", "male"), argument("drop_missing", True, of="read_table")
    ('--sex male', '--drop-missing')
    """
    if _FLAGS.get() is not None:
        return _in_command(name, value, flag)
    return _in_call(name, value, of)


def _in_command(name: str, value: object, flag: str | None) -> str:
    """Return an argument as an option of a command."""
    renames = _RENAMED.get() or {}
    option = as_flag(flag or renames.get(name, name))
    if value is None or value is True:
        return option
    return f"{option} {value}"


def _in_call(name: str, value: object, function: str | None) -> str:
    """Return an argument as a keyword of a Python call."""
    if value is None:
        typed = f"{name}=..." if function else f"{name}="
    elif isinstance(value, str):
        typed = f'{name}="{value}"'
    else:
        typed = f"{name}={value}"
    if function:
        return f"{function}(..., {typed})"
    return typed


def offered(flag: str) -> bool:
    """Return whether a remedy can name this argument: in the shell, only if the command that ran has it."""
    flags = _FLAGS.get()
    return flags is None or as_flag(flag) in flags


def named(words: str, name: str, *, flag: str | None = None) -> str:
    """Return a quantity in words, and the argument that gave it, unless the command that ran has no such flag."""
    return f"{words} ({argument(name, flag=flag)})" if offered(flag or name) else words
