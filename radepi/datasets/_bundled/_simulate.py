"""A synthetic cohort with the size and the layout of lss14.csv, from known parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    Note,
    Result,
    as_part,
    check_limit,
    generator,
    named,
    recorded,
    table_file,
    whole,
    write_files,
)
from radepi.datasets._bundled._catalogue import load_population, resolve_model
from radepi.datasets._readers._read_table import read_table
from radepi.datasets._sheets import _rerf
from radepi.datasets._table import PersonYearTable
from radepi.datasets._time._lexis import Scale, split
from radepi.models import SEXES, SYNTHETIC, ExcessModel, ModelLike, PowerLaw, Provenance

SUBJECTS = 86_611
_TRUTH = Provenance("the simulation's truth", cause="solid", measure="mortality", synthetic=True)
# Rounded from the fits to Gubin's baseline matrices, and from RERF's Report 14 EAR model without its sex term.
BASELINE = {
    "male": PowerLaw.from_centre(0.0101, -0.004, 5.2, sex="male", provenance=_TRUTH),
    "female": PowerLaw.from_centre(0.0047, 0.004, 4.0, sex="female", provenance=_TRUTH),
}
EXCESS = ExcessModel("ear", {"dose": 26.0, "exposure_age": -0.2, "age": 3.4}, provenance=_TRUTH)

# Report 14's subjects by dose in Gy, sex and city.
_DOSE_EDGES = np.array([0.0002, 0.005, 0.1, 0.2, 0.5, 1, 2, 3.5])
_DOSE_GROUP_SIZES = np.array([38509, 29961, 5974, 6356, 3424, 1763, 624])
_MEN = 35_687 / SUBJECTS
_HIROSHIMA = 58_494 / SUBJECTS
# Decimal years: the bombings, and the start and the end of follow-up.
_EXPOSED = 1945.6
_START = 1950.75
_END = 2004.0

# What follows is invented, to fill the layout plausibly. Shares are relative, and are divided by their sum.
_EXPOSURE_AGE_SHARES = np.array([11, 9.5, 10, 11, 6.5, 6, 7, 7.5, 8, 7.5, 6, 4.5, 3, 1.7, 0.8])  # five-year bands
_ORGAN_FACTORS = (1.0, 1.03, 1.01, 1.06, 0.98, 1.12, 1.22, 0.98, 0.99, 1.13)  # each organ's dose over the true one
_SOLID_SHARES = {
    "esoph": 3,
    "stomach": 28,
    "colon": 6,
    "rectum": 4,
    "liver": 14,
    "gallbldr": 4,
    "pancre": 5,
    "othdig": 1,
    "lung": 14,
    "bladder": 2,
    "kidney": 1,
    "othuri": 1,
    "othsolid": 8,
}
_SEX_SHARES = {"male": {"prostate": 3}, "female": {"breast": 5, "uterus": 9, "ovary": 3}}
_OTHER_SHARES = {
    "leukemia": 1,
    "lymphoma": 1,
    "myeloma": 0.3,
    "blooddis": 0.6,
    "cvd": 48,
    "respiratory": 13,
    "digestive": 9,
    "genitourinary": 3,
    "inf": 5,
    "external": 6,
    "death": 13,
}
_OTHER_MORTALITY = 0.75  # of the 1985 life table, whose remainder is solid cancer


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """A Simulation holds a synthetic cohort and the truth behind it. `to_frame` gives the rows in RERF's layout.

    Parameters
    ----------
    baseline, excess, seed
        As given to `simulate_cohort`.
    """

    _frame: pd.DataFrame
    baseline: Mapping[str, PowerLaw]
    excess: ExcessModel
    seed: int

    @property
    @as_part
    def table(self) -> PersonYearTable:
        """Return the cohort as `read_table` would give it."""
        table = read_table(self._frame)
        return replace(table, provenance=replace(table.provenance, source=f"simulated cohort, seed {self.seed}"))

    def to_frame(self) -> pd.DataFrame:
        """Return the cohort's person-year table.

        Returns
        -------
        pandas.DataFrame
            It has the columns of RERF's lss14.csv, and ``synthetic``.
        """
        return self._frame.copy()

    @recorded
    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write RERF's columns, and a last one, ``synthetic``, that marks every row.

        Parameters
        ----------
        path
            A CSV file, or a workbook if its name ends in ``.xlsx``.
        force
            Replace it if it exists.
        """
        write_files(table_file(Path(path), self._frame), force=force)

    @property
    def title(self) -> str:
        """Return the seed and the size of the cohort, as a line of text."""
        subjects, deaths, solid = self._frame[["subjects", "death", "solid"]].sum()
        size = f"{len(self._frame):,} rows, {subjects:,} subjects, {deaths:,} deaths, {solid:,} from solid cancer"
        return f"True parameters of a SYNTHETIC cohort (seed {self.seed}): {size}"

    @property
    def notes(self) -> tuple[Note, ...]:
        """Return the note that the data are synthetic."""
        return (SYNTHETIC,)

    def to_display(self) -> pd.DataFrame:
        """Return the true parameters, which are printed in place of the rows.

        Returns
        -------
        pandas.DataFrame
            It has a row for each parameter of the baselines and of the excess.
        """
        rows = []
        for sex, law in self.baseline.items():
            rows += [(f"baseline, {sex}", name, getattr(law, name)) for name in ("A", "a", "b", "rate_30_70")]
        rows += [(self.excess.scale, name, value) for name, value in self.excess.parameters.items()]
        return pd.DataFrame(rows, columns=["model", "parameter", "value"])


def solid_rate(
    baseline: PowerLaw, excess: ExcessModel, sex: str, dose: Array, exposure_age: Array, age: Array
) -> Array:
    """Return the true rate of death from solid cancer, per person-year."""
    background = baseline.rate(exposure_age, age)
    extra = excess.excess(dose, exposure_age, age, sex)
    rate: Array = background * (1 + extra) if excess.scale == "err" else background + extra
    if not (rate >= 0).all():
        raise InputError("the true parameters give a negative rate. Choose a smaller negative excess.")
    return rate


def _people(rng: np.random.Generator, count: int) -> pd.DataFrame:
    """Draw each person's dose and age at exposure, with the categories by which RERF tabulates."""
    group = rng.choice(len(_DOSE_GROUP_SIZES), count, p=_DOSE_GROUP_SIZES / _DOSE_GROUP_SIZES.sum())
    # Within its group, a dose is uniform on the log scale.
    dose = _DOSE_EDGES[group] * (_DOSE_EDGES[group + 1] / _DOSE_EDGES[group]) ** rng.random(count)
    # Most of the lowest group were far from the bomb, and have no dose at all.
    distal = (group == 0) & (rng.random(count) < 0.65)
    band = rng.choice(len(_EXPOSURE_AGE_SHARES), count, p=_EXPOSURE_AGE_SHARES / _EXPOSURE_AGE_SHARES.sum())
    received = np.where(distal, 0, dose)
    # Nearly all with high doses, and some with the lowest, are in the clinical Adult Health Study.
    clinic = rng.random(count) < np.select([dose < 0.02, dose < 0.3], [0.2, 0.04], 0.96)
    columns = {
        "city": np.where(rng.random(count) > _HIROSHIMA, 2, 1),
        "sex": np.where(rng.random(count) > _MEN, 2, 1),
        "gd3": np.where(distal, 2, 1),
        "ahs": np.where(clinic, np.where(rng.random(count) < 0.1, 2, 1), 0),
        "agexcat": band + 1,
        "dosecat": np.searchsorted(_rerf.DOSE_EDGES, received, side="right"),
    }
    return pd.DataFrame({**columns, "dose": received, "exposure_age": 5 * (band + rng.random(count))})


def _follow(
    rng: np.random.Generator, people: pd.DataFrame, sex: str, baseline: PowerLaw, excess: ExcessModel
) -> tuple[Array, Array]:
    """Return each person's age at exit, and cause of death ("" if alive). They are followed a year at a time."""
    dose = people["dose"].to_numpy()
    exposure_age = people["exposure_age"].to_numpy()
    life_table = load_population("japan-1985").hazard(sex, 0)
    exit_age = exposure_age + _END - _EXPOSED
    cause = np.full(len(people), "", object)
    alive = np.arange(len(people))
    for year in np.arange(_START, _END):
        span = min(1.0, _END - year)
        age = exposure_age[alive] + year - _EXPOSED
        # The rates are held at their values in the middle of the step, so the time to death is exponential.
        solid = solid_rate(baseline, excess, sex, dose[alive], exposure_age[alive], age + span / 2)
        total = solid + _OTHER_MORTALITY * life_table.at(age + span / 2)
        # The floor gives every death some person-years.
        waited = np.maximum(rng.exponential(size=len(alive)) / total, 1e-3)
        dies = waited < span
        exit_age[alive[dies]] = (age + waited)[dies]
        cause[alive[dies]] = np.where(rng.random(dies.sum()) < (solid / total)[dies], "solid", "other")
        alive = alive[~dies]
    # Each death of either kind now gets one of RERF's finer causes.
    for kind, shares in (("solid", _SOLID_SHARES | _SEX_SHARES[sex]), ("other", _OTHER_SHARES)):
        weights = np.array(list(shares.values()))
        cause[cause == kind] = rng.choice(list(shares), (cause == kind).sum(), p=weights / weights.sum())
    return exit_age, cause


def _true_baselines(given: Mapping[str, ModelLike]) -> dict[str, PowerLaw]:
    """Return the baseline model of each sex. Both are needed."""
    laws = {}
    if isinstance(given, Mapping):
        for sex, item in given.items():
            model = resolve_model(item)
            if isinstance(model, PowerLaw) and model.kind == "baseline":
                laws[sex] = model
    if laws.keys() != set(SEXES):
        raise InputError('the true baseline needs a baseline fit or model for "male" and one for "female". Give both.')
    return laws


def _true_excess(given: ModelLike) -> ExcessModel:
    """Return the one ERR or EAR model, of doses in Gy, that a fit, a model or a name stands for."""
    model = resolve_model(given)
    if isinstance(model, PowerLaw):
        model = ExcessModel.from_power_law(model)
    if not isinstance(model, ExcessModel):
        raise InputError(f"the true excess is one ERR or EAR model, and {model.provenance} is a mix. Give one part.")
    if model.dose_unit != "Gy":
        raise InputError(
            f"the true excess takes doses in {model.dose_unit}, and the cohort's are in Gy. Use a model in Gy."
        )
    return model


def _organ_doses(mean_dose: Array, is_male: Array) -> dict[str, Array]:
    """Return RERF's columns of organ doses, in mGy. Its code for an organ that men lack is -99."""
    columns = {}
    for organ, factor in zip(_rerf.LSS14_ORGANS, _ORGAN_FACTORS, strict=True):
        absent = is_male & (organ in ("uterus10", "ovary10"))
        columns[organ] = np.where(absent, -99, (1000 * factor * mean_dose).round(3))
    return columns


def _tabulate(people: pd.DataFrame, exit_age: Array, cause: Array) -> pd.DataFrame:
    """Return the person-year table of these people, in the layout of lss14.csv."""
    grouped = people.groupby(["city", "sex", "gd3", "ahs", "agexcat", "dosecat"])
    averaged = {name: people[name].to_numpy() for name in ("exposure_age", "dose")}
    exposure_age = averaged["exposure_age"]
    attained_age = Scale(np.zeros(len(people)), np.arange(0.0, 105, 5))
    calendar_time = Scale(_EXPOSED - exposure_age, _rerf.LSS14_YEAR_EDGES)
    entry_age = exposure_age + _START - _EXPOSED
    cells = split(entry_age, exit_age, grouped.ngroup().to_numpy(), [attained_age, calendar_time], averaged)
    categories = grouped.size().index.to_frame(index=False)
    frame = categories.iloc[cells.group].reset_index(drop=True)

    def count(cell_of_person: Array) -> Array:
        return np.bincount(cell_of_person, minlength=len(frame))

    # A person counts as a subject in the first cell of follow-up, and as a death in the last.
    columns = {
        "agecat": cells.bands[0],
        "ctime": cells.bands[1],
        "subjects": count(cells.first_cell),
        "pyr": cells.person_years.round(8),
        "agex": cells.means["exposure_age"].round(4),
        "age": cells.means["age"].round(4),
    }
    columns |= _organ_doses(cells.means["dose"], is_male=(frame["sex"] == 1).to_numpy())
    columns |= {name: count(cells.last_cell[cause == name]) for name in _rerf.LSS14_CAUSES}
    sites = [*_SOLID_SHARES, *_SEX_SHARES["male"], *_SEX_SHARES["female"]]
    columns["solid"] = np.sum([columns[site] for site in sites], axis=0)
    columns["death"] = count(cells.last_cell[cause != ""])
    frame = frame.assign(**columns)[list(_rerf.LSS14_COLUMNS)].assign(synthetic=1)
    return frame[frame["pyr"] > 0].reset_index(drop=True)


@recorded
def simulate_cohort(
    *,
    seed: int = 0,
    subjects: int = SUBJECTS,
    baseline: Mapping[str, ModelLike] | None = None,
    excess: ModelLike | None = None,
) -> Simulation:
    """Follow simulated people from 1950 to 2003 and tabulate them as RERF does.

    The split of solid cancer into sites, the other causes, the organ doses and the ages at exposure are invented, and
    serve only to fill the layout.

    Parameters
    ----------
    seed
        That of the random numbers.
    subjects
        People in the cohort. Default: as many as in Report 14.
    baseline
        The true rate of solid cancer for each sex, as a fit or a model. Default: rounded from the fits to Gubin's
        baseline matrices.
    excess
        The true excess, as a fit or a model. Default: rounded from Report 14's EAR model, without its term for sex.

    Returns
    -------
    Simulation
        It holds the person-year table, and the true models.
    """
    true_baselines = _true_baselines(BASELINE if baseline is None else baseline)
    true_excess = _true_excess(excess or EXCESS)
    subjects = whole(named("the number of subjects", "subjects"), subjects, 10)
    check_limit("people in a simulated cohort", subjects, "Ask for fewer.")
    rng = generator(seed)
    people = _people(rng, subjects)
    exit_age = np.empty(subjects)
    cause = np.empty(subjects, object)
    for code, sex in enumerate(SEXES, 1):
        rows = (people["sex"] == code).to_numpy()
        exit_age[rows], cause[rows] = _follow(rng, people[rows], sex, true_baselines[sex], true_excess)
    return Simulation(_tabulate(people, exit_age, cause), true_baselines, true_excess, seed)
