"""The command ``radepi compare-risks`` sets the lifetime risks of several models side by side."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from radepi import risk
from radepi._core import InputError
from radepi.cli import _options as o
from radepi.cli._command import Outcome
from radepi.cli._print import figure_file, page_file
from radepi.cli._reading import Reading
from radepi.cli._risk._assumptions import AssumptionFlags
from radepi.cli._risk._models import load_models
from radepi.cli._risk._scenario import ExposureFlags, sites_of, unused_draws


def _labelled(items: list[str]) -> dict[str, Any]:
    """Return the models by their labels, from items such as ``LABEL=A+B``. The default label is the files' names."""
    models = {}
    for item in items:
        # A file's own name may hold "=" or "+", so a text that names a file is not split.
        if Path(item).is_file():
            label = ""
            text = item
        else:
            label, _, text = item.rpartition("=")
        names = [text] if Path(text).is_file() else text.split("+")
        label = label or "+".join(Path(name).name for name in names)
        if label in models:
            raise InputError(f'two models are called "{label}". Give each its own label, as in --model LABEL={text}.')
        models[label] = load_models(names, pairs_mix=True)
    return models


def compare_risks(
    *,
    model: Annotated[
        list[str],
        Option(
            help="A model file, name or family, as MODEL or LABEL=MODEL. Repeat it. A+B joins an ERR and an EAR, two "
            "sexes, several sites, or a family and a fit."
        ),
    ],
    plot: o.Plot = None,
    report: Annotated[Path | None, Option(help="Write a self-contained page to this .html file.")] = None,
    scenario: ExposureFlags,
    assumed: AssumptionFlags,
    reading: Reading,
) -> Outcome:
    """Set the lifetime risks of several models or families side by side, for one scenario."""
    models = _labelled(model)
    population = scenario.load_population(reading)
    options = assumed.keywords()
    scenario.check()
    sites = []
    for site_models in models.values():
        sites += sites_of(site_models, options)
    person, remarks = scenario.of_one_person(sites, reading)
    result = risk.compare_risks(models, population, **person, **options)
    unused_draws(list(result.results.values()))

    outcome = Outcome(result, notes=remarks)
    if report:
        outcome.files |= page_file(report, result, remarks)
    if plot:
        from radepi.report import plot_comparison

        outcome.files |= figure_file(plot, plot_comparison(result))
    return outcome
