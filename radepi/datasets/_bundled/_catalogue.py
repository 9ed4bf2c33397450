"""The data that ship with the package, by name."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from radepi._core import InputError, Table, bundled, choose, either, note, recorded
from radepi.datasets._bundled import _united_states
from radepi.datasets._bundled._families import FAMILIES
from radepi.datasets._bundled._files import DATA, bundled_table
from radepi.datasets._bundled._published import GUBIN, published_model, published_models
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._population import Population, Schedule
from radepi.datasets._rates import ReferenceRates
from radepi.datasets._readers._read_matrix import read_matrix
from radepi.datasets._sheets._rerf import ACKNOWLEDGEMENT
from radepi.models import SEXES, Model, ModelLike, Provenance

MATRICES = {
    "lss-baseline-male": "Table P1, from RERF's lss14.csv",
    "lss-baseline-female": "Table P2, from RERF's lss14.csv",
    "japan-male": "Table P3, from the WHO Mortality Database",
    "japan-female": "Table P4, from the WHO Mortality Database",
    "lss-radiogenic-male": "Table P5, from RERF's lss14.csv",
    "lss-radiogenic-female": "Table P6, from RERF's lss14.csv",
}
MEAN_DOSE = {"male": 0.219, "female": 0.202}  # in Gy, of the exposed groups behind the radiogenic matrices
_SECONDARY = note(
    "secondary-source",
    "ICRP's reference rates (Publication 152, Tables A.1-A.7) are transcribed from a secondary source, the dose2qaly "
    "project, and have not been compared with ICRP's print.",
)
_ACTUARIES = "from the Society of Actuaries' collection, tables"
POPULATIONS = {
    "icrp-asian": _SECONDARY,
    "icrp-euro-american": _SECONDARY,
    "icrp-composite": f"The mean of the risks in the two ICRP populations. {_SECONDARY}",
    "japan-1965": f"Japan's 12th complete life table, {_ACTUARIES} 613 and 614",
    "japan-1985": f"Japan's 16th complete life table, {_ACTUARIES} 621 and 622",
    "japan-2010": f"Japan's 21st complete life table, {_ACTUARIES} 2691 and 2692",
    "us-2000": f"United States life tables for 1999-2001, {_ACTUARIES} 2024 and 2025",
    _united_states.NAME: _united_states.SOURCE,
}


STANDARDS = {
    "segi-1960": "Segi's world standard, as IARC uses it",
    "who-2000": "WHO's world standard for 2000-2025 (Ahmad and others, 2001)",
    "europe-1976": "The European standard of 1976",
    "europe-2013": "Eurostat's European standard of 2013",
}


@recorded
def load_standard(name: str) -> ReferenceRates:
    """Return a standard population for `standardise`, in five-year bands of which the last is open.

    Parameters
    ----------
    name
        ``segi-1960``, ``who-2000``, ``europe-1976`` or ``europe-2013``.

    Returns
    -------
    ReferenceRates
        Its person-years are the weights of the bands. They hold for both sexes and all years.

    Examples
    --------
    >>> float(load_standard("segi-1960").to_frame()["person_years"].sum())
    100000.0
    """
    table = bundled_table("standard_populations")
    rows = table[table["standard"] == choose("standard", name, STANDARDS)]
    rows = rows.rename(columns={"population": "person_years"})
    band_ends = [*rows["age_from"].iloc[1:], np.inf]
    rows = rows.astype({"age_from": float}).assign(sex="both", age_to=band_ends, year_from=-np.inf, year_to=np.inf)
    return ReferenceRates(rows, Provenance(name))


@recorded
@cache
@bundled()
def load_matrix(name: str) -> RateMatrix:
    """Return one of Gubin's six matrices of solid-cancer mortality.

    Parameters
    ----------
    name
        Such as ``lss-baseline-male``; `catalogue` lists them.

    Returns
    -------
    RateMatrix
        It holds rates by attained age and age at exposure. A radiogenic matrix carries its baseline and its mean dose.

    References
    ----------
    A. T. Gubin, Radiation Hygiene 11(3):56-73, 2018, doi 10.21514/1998-426X-2018-11-3-56-73, Tables P1-P6.

    Examples
    --------
    >>> load_matrix("lss-radiogenic-female").select(ages=(20, 90)).rates.shape
    (14, 14)
    """
    sex = choose("matrix", name, MATRICES).rsplit("-", 1)[1]
    path = DATA / f"matrix_{name.replace('-', '_')}.csv"
    # Gubin prints deaths per 1,000 person-years.
    if "radiogenic" in name:
        baseline = load_matrix(f"lss-baseline-{sex}")
        matrix = read_matrix(path, per=1000, group="radiogenic", sex=sex, baseline=baseline)
        mean_dose = MEAN_DOSE[sex]
    else:
        matrix = read_matrix(path, per=1000, group="baseline", sex=sex, baseline=None)
        mean_dose = None
    credit = ACKNOWLEDGEMENT if name.startswith("lss") else None
    provenance = Provenance(name, cause="solid", measure="mortality", acknowledgement=credit)
    return replace(matrix, mean_dose=mean_dose, provenance=provenance)


def _icrp(name: str) -> Population:
    """Return one of ICRP's two reference populations, with its rates and its distribution of ages."""
    table = bundled_table("icrp_rates")
    rows = table[table["population"] == name]
    incidence = rows[rows["measure"] == "incidence"]
    # The source lists sites only; their sums serve for all cancer and for solid cancer.
    all_cancer = incidence.assign(site="all_cancer")
    solid = incidence[incidence["site"] != "leukaemia"].assign(site="solid")
    population = Population(name, notes=(_SECONDARY,))
    for (sex, measure, site), group in pd.concat([rows, all_cancer, solid]).groupby(["sex", "measure", "site"]):
        rates = group.groupby("age_from")["rate_per_100000"].sum() / 1e5
        population = population.with_rates(site, rates.index, rates, measure=measure, sex=sex)

    ages = bundled_table("icrp_age_distribution")
    counts = ages[name.removeprefix("icrp-").replace("-", "_")].to_numpy(float)
    # The counts are for five-year bands up to 90. The schedule has people per year of age, and nobody older.
    people = Schedule(np.append(ages["age_from"], 90.0), np.append(counts / 5, 0))
    return replace(population, _people=dict.fromkeys(SEXES, people))


def _life_table(name: str) -> Population:
    """Return a population that has only the death rates of a national life table."""
    table = bundled_table("life_tables")
    population = Population(name)
    for sex, rows in table[table["population"] == name].groupby("sex"):
        # A rate m that is constant through a year gives the probability of death q = 1 - exp(-m).
        rates = -np.log1p(-rows["qx"])
        population = population.with_rates("all_causes", rows["age"], rates, sex=sex)
    return population


@recorded
@cache
@bundled()
def load_population(name: str) -> Population:
    """Return a bundled life table, one of ICRP's reference populations, or the United States with its cancer rates.

    Parameters
    ----------
    name
        Such as ``icrp-composite``; `catalogue` lists them.

    Returns
    -------
    Population
        It holds the rates of each sex by age.

    Examples
    --------
    >>> round(load_population("japan-1985").life_expectancy("female"), 1)
    80.5
    """
    if choose("population", name, POPULATIONS) == "icrp-composite":
        parts = (load_population("icrp-asian"), load_population("icrp-euro-american"))
        return Population(name, _parts=parts, notes=(_SECONDARY,))
    if name.startswith("icrp"):
        return _icrp(name)
    if name == _united_states.NAME:
        return _united_states.united_states(load_population("us-2000"))
    return _life_table(name)


@recorded
def load_model(name: str) -> Model:
    """Return a published model.

    Parameters
    ----------
    name
        Such as ``lss14-solid-mortality-err``; `catalogue` lists them.

    Returns
    -------
    Model
        It is a baseline, an ERR or EAR model, or a mix of the two. Its provenance says where it was published.
    """
    if str(name).endswith(".json"):
        raise InputError(f'"{name}" is a file, and not the name of a published model. Read it with models.read_model.')
    if name in FAMILIES:
        remedy = either("Give it to lifetime_risk, or take one of the sites of load_family.", "Give it to radepi risk.")
        raise InputError(f'"{name}" is a family of models, and one model is needed here. {remedy}')
    model = published_model(name)
    if model is not None:
        return model
    # The name is unknown. The error suggests a near one, which may be a family's.
    return published_models()[choose("model", name, [*published_models(), *FAMILIES])]


def resolve_model(item: ModelLike) -> Model:
    """Return the model itself, that of a fit, or the published one of that name."""
    model = load_model(item) if isinstance(item, str) else getattr(item, "model", item)
    if not isinstance(model, Model):
        raise InputError(f"a {type(item).__name__} is not a model. Give a fit, a model or the name of a published one.")
    return model


@recorded
def catalogue() -> Table:
    """List every bundled matrix, population, standard, model and family of models, with its source.

    Returns
    -------
    Table
        It has the columns ``kind``, ``name`` and ``source``.
    """
    rows = [("matrix", name, f"{GUBIN}, {source}") for name, source in MATRICES.items()]
    rows += [("population", name, source) for name, source in POPULATIONS.items()]
    rows += [("standard", name, f"{source}; from the R package msSPChelpR") for name, source in STANDARDS.items()]
    for name, model in published_models().items():
        rows.append(("model", name, str(model.provenance.method).removeprefix("published: ")))
    rows += [("family", name, source) for name, source in FAMILIES.items()]
    credit = f'Work that uses the LSS matrices must carry RERF\'s acknowledgement: "{ACKNOWLEDGEMENT}"'
    frame = pd.DataFrame(rows, columns=["kind", "name", "source"])
    return Table("Bundled data", frame, (note("acknowledgement", credit),))
