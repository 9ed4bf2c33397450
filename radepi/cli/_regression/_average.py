"""Define the command `radepi average`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from radepi._core import InputError
from radepi.cli import _load, _options as o
from radepi.cli._command import Outcome
from radepi.models import average_models, model_text


def average(
    models: Annotated[list[str], Argument(help="Model files of fits to the same data.", show_default=False)],
    *,
    save: o.Save = None,
) -> Outcome:
    """Weight models by their AIC, for lifetime risk."""
    if twice := [name for name in models if models.count(name) > 1]:
        raise InputError(f"{twice[0]} is given twice. Give each model once.")
    # Folders are no part of a result.
    names = [Path(name).name for name in models]
    labels = names if len(set(names)) == len(names) else [f"{name} ({at})" for at, name in enumerate(names, 1)]
    result = average_models({label: _load.load_model(name) for label, name in zip(labels, models, strict=True)})
    return Outcome(result, {save: model_text(result)} if save else {})
