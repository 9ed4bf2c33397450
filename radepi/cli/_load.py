"""Loading what an option names: a bundled item, or a file recognised by its content."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from radepi import datasets, models
from radepi._core import InputError, as_flag, choose, renamed
from radepi.cli import _parse
from radepi.cli._given import unused
from radepi.cli._options import Columns, MatrixFile, names_of
from radepi.cli._reading import Reading
from radepi.datasets import (
    FAMILIES,
    MATRICES,
    POPULATIONS,
    File,
    PersonYearTable,
    Population,
    RateMatrix,
    as_data,
    as_matrix,
    holds_matrix,
    open_file,
    published_model,
    published_models,
)
from radepi.models import Model, Provenance, endpoint_notes


def _is_path(name: str) -> bool:
    """Return whether a word is meant as a file: it is one, or it has a dot or a slash."""
    return Path(name).is_file() or "." in name or len(Path(name).parts) > 1


def is_bundled(what: str, name: str, known: Any) -> bool:
    """Return whether to take `name` from the package. A word that is no path must be among the `known` names."""
    if _is_path(name):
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
) -> PersonYearTable | RateMatrix:
    """Return a bundled matrix, or a file recognised by its content; for one sex if that is given."""
    if is_bundled("matrix", name, MATRICES):
        unused(f"{name} is bundled", *names_of(MatrixFile))
        matrix = _bundled_matrix(name, columns, group, sex)
    else:
        named_columns = [value for value in asdict(columns).values() if isinstance(value, str)]
        file = open_file(reading.file(name), named_columns)
        if not holds_matrix(file):
            unused(f"{name} is a table of cases and person-years", *names_of(MatrixFile))
            table = datasets.read_table(file, male_code=reading.men(name), **asdict(columns))
            return as_data(table, None, {"sex": sex})
        matrix = _matrix_file(file, reading, columns, options, group, sex)
    if columns.cases:
        raise InputError(f"{name} is a matrix for one endpoint. Drop --cases, or give a person-year table.")
    for_tables_only = [option for option in names_of(Columns) if option not in ("cause", "measure")]
    unused(f"{name} is a matrix", *for_tables_only)
    return matrix


def _bundled_matrix(name: str, columns: Columns, group: str | None, sex: str | None) -> RateMatrix:
    """Return a bundled matrix, with the cause and the measure that the options give it."""
    matrix = as_matrix(datasets.load_matrix(name), group, {"sex": sex})
    origin = matrix.provenance
    endpoint_notes(origin, Provenance("the options' endpoint", cause=columns.cause, measure=columns.measure))
    origin = replace(origin, cause=columns.cause or origin.cause, measure=columns.measure or origin.measure)
    return replace(matrix, provenance=origin)


def _matrix_file(
    file: File, reading: Reading, columns: Columns, options: MatrixFile, group: str | None, sex: str | None
) -> RateMatrix:
    """Return the matrix in a file, with the person-years and the baseline that the options name."""
    if options.baseline_matrix and bool(options.person_years_matrix) != bool(options.baseline_person_years):
        raise InputError(
            "only one of the two groups has its person-years. Give both --person-years-matrix and "
            "--baseline-person-years."
        )
    if options.baseline_person_years and not options.baseline_matrix:
        raise InputError("--baseline-person-years goes with the cases of the unexposed. Give --baseline-matrix too.")

    baseline = None
    if options.baseline_matrix:
        baseline = _baseline(options.baseline_matrix, reading, columns, options, sex)
    mean_dose = None
    if options.mean_dose is not None:
        mean_dose = _parse.number(options.mean_dose, "--mean-dose")
    person_years = None
    if options.person_years_matrix:
        person_years = reading.file(options.person_years_matrix)
    return datasets.read_matrix(
        file,
        per=options.per,
        group=group,
        sex=sex,
        baseline=baseline,
        mean_dose=mean_dose,
        person_years_matrix=person_years,
        cause=columns.cause,
        measure=columns.measure,
    )


def _baseline(name: str, reading: Reading, columns: Columns, options: MatrixFile, sex: str | None) -> RateMatrix:
    """Return the matrix that --baseline-matrix names: bundled, in a file, or pooled from a table."""
    if is_bundled("matrix", name, MATRICES):
        unused(f"{name} is bundled", "baseline_person_years")
        return as_matrix(datasets.load_matrix(name), "baseline", {"sex": sex})
    file = open_file(reading.file(name))
    if not holds_matrix(file):
        unused(f"{name} is a table of cases and person-years", "baseline_person_years")
        return as_matrix(datasets.read_table(file, male_code=reading.men(name)), "baseline", {"sex": sex})
    baseline_options = MatrixFile(per=options.per, person_years_matrix=options.baseline_person_years)
    with renamed(person_years_matrix="baseline_person_years"):
        return _matrix_file(file, reading, columns, baseline_options, "baseline", sex)


def load_sexes(
    names: Sequence[str], reading: Reading, columns: Columns, options: MatrixFile, *, group: str | None, sex: str | None
) -> list[RateMatrix]:
    """Return a matrix for each sex. Each option that describes a matrix then has two values, in the same order."""

    def pair(option: str, value: str | None) -> Sequence[str | None]:
        values = [None, None] if value is None else _parse.names(value)
        if len(values) != 2:
            raise InputError(
                f'{as_flag(option)} is "{value}", but there are two matrices. Give a value for each, as in A,B.'
            )
        return values

    paired = {option: pair(option, value) for option, value in asdict(options).items() if option != "per"}
    matrices = []
    for index, (name, matrix_sex) in enumerate(zip(names, pair("sex", sex), strict=True)):
        matrix_options = MatrixFile(options.per, **{option: values[index] for option, values in paired.items()})
        matrix = load_source(name, reading, columns, matrix_options, group=group, sex=matrix_sex)
        if not isinstance(matrix, RateMatrix):
            raise InputError(f"{name} is a table. Give one source, or a matrix for each sex.")
        matrices.append(matrix)
    return matrices


def load_model(name: str) -> Model:
    """Return the model in a file, or the published model or family of this name."""
    if _is_path(name):
        return models.read_model(name)
    if name not in FAMILIES and not published_model(name):
        choose("file or model", name, [*published_models(), *FAMILIES])
    return datasets.load_model(name)


def load_population(
    name: str, reading: Reading, per: float | None = None, year: float | None = None, *, main: bool = True
) -> Population:
    """Return a bundled population, or that in a file. `main` is as for `Reading.men`."""
    if is_bundled("population", name, POPULATIONS):
        if per is not None:
            unused(f"{name} is bundled", "per")
        if year is not None:
            unused(f"{name} is bundled", "year")
        return datasets.load_population(name)
    return datasets.read_population(reading.file(name), per=per, year=year, male_code=reading.men(name, main=main))
