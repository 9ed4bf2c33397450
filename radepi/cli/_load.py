"""Loading what an option names: a bundled item, or a file recognised by its content."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from radepi import datasets, models
from radepi._core import InputError, choose
from radepi.cli import _parse
from radepi.cli._given import unused
from radepi.cli._options import Columns, MatrixFile, names_of
from radepi.cli._reading import Reading
from radepi.datasets import (
    FAMILIES,
    MATRICES,
    POPULATIONS,
    PersonYearTable,
    Population,
    RateMatrix,
    holds_matrix,
    open_file,
    published_model,
    published_models,
)
from radepi.fitting import as_matrix
from radepi.models import SEXES, Model, Provenance, endpoint_notes


def is_bundled(what: str, name: str, known: Any) -> bool:
    """Whether to take `name` from the package. A word that is no file and has no dot or slash is meant as a name."""
    if Path(name).is_file() or "." in name or len(Path(name).parts) > 1:
        return False
    choose(f"file or {what}", name, known)
    return True


def load_source(
    name: str,
    reading: Reading,
    columns: Columns,
    options: MatrixFile,
    *,
    group: str | None = None,
    sex: str | None = None,
    is_baseline: bool = False,
) -> PersonYearTable | RateMatrix:
    """A bundled matrix, or a file recognised by its content; for one sex if that is given."""
    if sex is not None:
        choose("sex", sex, SEXES)
    if is_bundled("matrix", name, MATRICES):
        matrix = datasets.load_matrix(name)
        if not is_baseline:
            unused(f"{name} is bundled", *names_of(MatrixFile))
    else:
        file = open_file(reading.file(name), [each for each in asdict(columns).values() if isinstance(each, str)])
        if not holds_matrix(file):
            if not is_baseline:
                unused(f"{name} is a table of cases and person-years", *names_of(MatrixFile))
            return datasets.read_table(file, male_code=reading.men(name), **asdict(columns)).select(sex=sex)
        baseline = None
        if options.baseline_matrix:
            unit = MatrixFile(options.per)
            given = load_source(
                options.baseline_matrix, reading, Columns(), unit, group="baseline", sex=sex, is_baseline=True
            )
            baseline, group = as_matrix(given, "baseline"), group or "radiogenic"
        dose = None if options.mean_dose is None else _parse.number(options.mean_dose, "--mean-dose")
        matrix = datasets.read_matrix(file, per=options.per, group=group, sex=sex, baseline=baseline, mean_dose=dose)
    if columns.cases:
        raise InputError(f"{name} is a matrix of rates for one endpoint. Drop --cases, or give a person-year table.")
    for asked, own in ((sex, matrix.sex), (group, matrix.group)):
        if asked not in (None, own):
            raise InputError(f"{name} is a {own} matrix, not a {asked} one. Choose another matrix, or drop the option.")
    unused(f"{name} is a matrix of rates", *(each for each in names_of(Columns) if each not in ("cause", "measure")))
    origin = matrix.provenance
    endpoint_notes(origin, Provenance("the options' endpoint", cause=columns.cause, measure=columns.measure))
    return replace(
        matrix,
        provenance=replace(origin, cause=columns.cause or origin.cause, measure=columns.measure or origin.measure),
    )


def load_sexes(
    names: Sequence[str], reading: Reading, columns: Columns, options: MatrixFile, *, group: str | None, sex: str | None
) -> list[RateMatrix]:
    """Two radiogenic matrices. The options that describe a matrix then have a value for each, in the same order."""

    def each(flag: str, value: str | None) -> Sequence[str | None]:
        values = [None, None] if value is None else _parse.names(value)
        if len(values) != 2:
            raise InputError(f'{flag} is "{value}", but there are two matrices. Give a value for each, as in A,B.')
        return values

    own = each("--baseline-matrix", options.baseline_matrix), each("--mean-dose", options.mean_dose), each("--sex", sex)
    matrices = []
    for name, baseline, dose, own_sex in zip(names, *own, strict=True):
        found = load_source(name, reading, columns, MatrixFile(options.per, baseline, dose), group=group, sex=own_sex)
        if not isinstance(found, RateMatrix) or found.group != "radiogenic":
            raise InputError(f"{name} is not a radiogenic matrix. Give one source, or such a matrix for each sex.")
        matrices.append(found)
    return matrices


def load_model(name: str) -> Model:
    if Path(name).is_file() or "." in name or len(Path(name).parts) > 1:
        return models.read_model(name)
    if name not in FAMILIES and not published_model(name):
        choose("file or model", name, [*published_models(), *FAMILIES])
    return datasets.load_model(name)


def load_population(
    name: str, reading: Reading, per: float | None = None, year: float | None = None, *, main: bool = True
) -> Population:
    if is_bundled("population", name, POPULATIONS):
        unused(f"{name} is bundled", *(each for each, value in (("per", per), ("year", year)) if value is not None))
        return datasets.load_population(name)
    return datasets.read_population(reading.file(name), per=per, year=year, male_code=reading.men(name, main=main))
