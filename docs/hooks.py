"""For MkDocs: the reference is made from the docstrings and from each command's help."""

import contextlib
import importlib
import io
import re
from typing import Any

from mkdocs.structure.files import File

from radepi.cli import main
from radepi.cli._help import EXAMPLES

PACKAGES = ("radepi", *(f"radepi.{name}" for name in ("datasets", "fitting", "models", "risk", "report", "workflows")))


def _names(package: str) -> str:
    module = importlib.import_module(package)
    items = (
        name
        for name in sorted(module.__all__, key=str.casefold)
        if getattr(getattr(module, name), "__module__", "").startswith("radepi")
    )
    options = "    options: {show_root_heading: true, show_root_full_path: false}"
    return f"# {package}\n\n{module.__doc__}\n\n" + "".join(f"::: {package}.{name}\n{options}\n\n" for name in items)


def _help(command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as text:
        main([command, "--help"])
    return f"## {command}\n\n```text\n{text.getvalue()}```\n"


def on_files(files: Any, config: Any) -> Any:
    pages = {package.rpartition(".")[2]: _names(package) for package in PACKAGES}
    pages["options"] = "# Every option\n\n" + "\n".join(map(_help, EXAMPLES))
    for name, text in pages.items():
        files.append(File.generated(config, f"reference/{name}.md", content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A block that is a file has its name after its language. The site has no place for the notebooks."""
    markdown = re.sub(r"(?m)^```\w+ (\S+)$", r"`\1`:\n\n```text", markdown)
    markdown = re.sub(r"(?m)^```output$", "```{.text .output}", markdown)
    return re.sub(r"\[([^\]]+)\]\(\.\./([^)]+)\)", r"\1 (`\2`)", markdown)
