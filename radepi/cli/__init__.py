"""The ``radepi`` command. Each subcommand parses its options, calls the library and returns what to print."""

from radepi.cli._app import main

__all__ = ["main"]
