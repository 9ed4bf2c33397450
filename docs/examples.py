"""Run the examples in the manual. ``make outputs`` stores what they print and draw, and ``make docs`` checks it.

A fenced block is one of four kinds. ``python`` and ``sh`` are run, in order, in an empty folder. One with a name after
its language, as in ``csv people.csv``, is written to that file. ``output`` holds what the block before it printed.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

from radepi.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(?P<language>\w*) ?(?P<file>\S*)\n(?P<body>.*?)^```$", re.MULTILINE | re.DOTALL)


def with_fresh_outputs(page: str) -> str:
    """Run a page's examples in the current folder, and return the page with their outputs as they are now."""
    blocks = list(BLOCK.finditer(page))
    namespace: dict[str, object] = {}
    printed, outputs = "", {}
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        if block["language"] == "output":
            outputs[block.start()] = f"```output\n{printed}```"
        elif block["file"]:
            Path(block["file"]).write_text(block["body"], encoding="utf-8")
        else:
            is_shown = following is not None and following["language"] == "output"
            printed = _run(block["language"], block["body"], namespace, is_shown)
    return BLOCK.sub(lambda block: outputs.get(block.start(), block[0]), page)


def _run(language: str, code: str, namespace: dict[str, object], is_shown: bool) -> str:
    """Return what the code prints. A result in Python prints its own warnings, so those are not shown twice."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if language == "python":
            exec(code, namespace)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                _run_command(line, is_shown)
        else:
            raise ValueError(f'a block of "{language}" is neither run nor checked')
    lines = [line.rstrip() for line in printed.getvalue().strip("\n").splitlines()]
    return "".join(f"{line}\n" for line in lines)


def _run_command(line: str, is_shown: bool) -> None:
    program, *words = shlex.split(line, comments=True)
    if program == "make":  # these take minutes, or are this very run
        subprocess.run([program, "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
        return
    if program != "radepi":
        raise ValueError(f"only radepi and make are run: {line}")
    if words[0] == "study" and not is_shown:  # as small as it goes, and without the wait for other processes
        words += ["--replicates", "2", "--jobs", "1", *(["--realisations", "5"] if "--dose-errors" in words else [])]
    with contextlib.redirect_stderr(io.StringIO()) as remarks:
        code = main(words)
    if code:
        raise RuntimeError(f"{line}\n{remarks.getvalue()}")
    print(remarks.getvalue(), end="")


def pictures(path: Path) -> list[Path]:
    """Return the pictures that a page shows. Its examples must write each, under the same name."""
    return [path.parent / target for target in re.findall(r"!\[[^\]]*\]\(([^)]+)\)", path.read_text(encoding="utf-8"))]


def store(path: Path) -> None:
    """Rewrite a page's outputs and pictures."""
    page = path.read_text(encoding="utf-8")
    if "```output" not in page and not pictures(path):
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        path.write_text(with_fresh_outputs(page), encoding="utf-8")
        for picture in pictures(path):
            shutil.copyfile(picture.name, picture)
    print(path.name)


if __name__ == "__main__":
    os.environ["RADEPI_PROGRESS"] = "off"
    for each in PAGES:
        store(each)
