"""The shell or Python, a fit or its model, a data frame or what is read from it: each gives the same result."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest

from radepi import InputError, datasets, fitting, models, report, risk, workflows
from tests.core_job import EXPOSED, UNEXPOSED, YEARS, matrix, wide, write_files
from tests.datasets.test_national_rates import DEATHS, POP, deaths, population
from tests.helpers import cohort_frame, grid_frame, without_record

FRAME = cohort_frame(0)
RATES = pd.DataFrame({"age": ["0-54", "55-64", "65-74", "75+"], "rate_per_1000": [2, 4, 8, 14], "population": 100})
SELECTIONS = {"sex": "female", "ages": (55, 90), "where": "city == 1"}
FLAGS = "--sex female --ages 55:90 --where city==1"
RADIOGENIC = {"group": "radiogenic", "dose_cuts": (0.2, 2)}
CUTS = "--group radiogenic --dose-cuts 0.2:2"
COMMANDS = {
    f"fit t.csv --method gfm {CUTS} --band-width 20": lambda data: fitting.fit_gfm(
        data, band_width=20, **RADIOGENIC, **SELECTIONS
    ),
    f"fit t.csv --method weighted {CUTS}": lambda data: fitting.fit_weighted(data, **RADIOGENIC, **SELECTIONS),
    "fit t.csv --method gfm --bootstrap 20": lambda data: fitting.bootstrap_gfm(data, replicates=20, **SELECTIONS),
    f"fit t.csv --method poisson {CUTS}": lambda data: fitting.fit_poisson(data, **RADIOGENIC, **SELECTIONS),
    "compare t.csv": lambda data: fitting.compare(data, **SELECTIONS),
    "excess t.csv --doses 0:2 --exposure-ages 0:40 --reference r.csv": lambda data: fitting.fit_excess(
        data, doses=(0, 2), exposure_ages=(0, 40), reference="r.csv", **SELECTIONS
    ),
    "smr t.csv --reference r.csv": lambda data: fitting.smr_table(data, RATES, **SELECTIONS),
    "standardise t.csv --standard r.csv": lambda data: fitting.standardise(data, RATES, **SELECTIONS),
    "study --design t.csv --replicates 2 --methods poisson --groups baseline": lambda data: workflows.study(
        design=data, replicates=2, methods="poisson", groups="baseline", **SELECTIONS
    ),
}


def numbers(data):
    if isinstance(data, dict):
        return [number for name in sorted(without_record(data)) for number in numbers(data[name])]
    if isinstance(data, list):
        return [number for item in data for number in numbers(item)]
    return [data] if isinstance(data, int | float) else []


@pytest.mark.parametrize("command", COMMANDS)
def test_the_shells_selections_have_the_same_names_in_python(cli, command):
    FRAME.to_csv("t.csv", index=False)
    RATES.to_csv("r.csv", index=False)
    expected = numbers(cli(command, FLAGS, "--format json").json)
    assert len(expected) > 8
    for data in ("t.csv", FRAME, datasets.read_table(FRAME)):
        assert numbers(COMMANDS[command](data).to_dict()) == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_matrices_of_counts_in_the_shell_and_in_python(cli):
    write_files()
    options = "--person-years-matrix years.csv --sex male --ages 60:90 --format json"
    both = f"exposed.csv --baseline-matrix unexposed.csv --baseline-person-years years.csv --mean-dose 0.5 {options}"
    excess = datasets.radiogenic_matrix(matrix(), matrix(EXPOSED), mean_dose=0.5)
    results = {
        f"fit unexposed.csv --method poisson {options}": fitting.fit_poisson(matrix(), ages=(60, 90)),
        f"fit {both} --method poisson": fitting.fit_poisson(excess, ages=(60, 90)),
        f"compare {both}": fitting.compare(excess, ages=(60, 90)),
    }
    for command, result in results.items():
        assert numbers(cli(command).json) == pytest.approx(numbers(result.to_dict())), command
    half_counted = cli("fit", both.replace("--baseline-person-years years.csv", "--per 1000"), "--method gfm")
    assert (half_counted.code, "--baseline-person-years" in half_counted.err) == (2, True)


@pytest.mark.parametrize("selection", [{"sex": "female"}, {"doses": (0, 1)}, {"where": "age > 60"}, {"band_width": 10}])
def test_a_selection_that_a_matrix_cannot_make_is_refused(selection):
    with pytest.raises(InputError):
        fitting.fit_gfm(matrix(), **selection)


def test_the_folds_of_a_matrix_are_those_of_its_table():
    of_matrix, of_table = (fitting.cross_validate(data, folds=3).to_frame() for data in (matrix(), matrix().to_table()))
    pd.testing.assert_frame_equal(of_matrix, of_table, rtol=1e-6, atol=1e-5)


def test_whatever_takes_a_model_takes_a_fit():
    rows = datasets.read_table(FRAME, cause="solid", measure="mortality")
    fits = {
        "err": fitting.fit_excess(rows),
        "ear": fitting.fit_poisson(rows, group="radiogenic"),
        "male": fitting.fit_poisson(rows, sex="male"),
        "female": fitting.fit_poisson(rows, sex="female"),
    }

    def results(err, ear, **baseline):
        scenario = {"sex": "male", "dose": 0.1, "exposure_age": 30, "draws": 0}
        family = models.Family("own", "mortality", {"solid": {"male": err}})
        return [
            models.Transfer(err, ear).to_frame(),
            models.Average([err, ear], [0.5, 0.5], ["err", "ear"]).to_frame(),
            models.ExcessModel.from_power_law(ear).to_frame(),
            risk.lifetime_risk(err, "japan-1985", baseline=baseline, **scenario).to_frame(),
            risk.lifetime_risk(family, "icrp-asian", **scenario).to_frame(),
            fitting.smr_table(rows, baseline).to_frame(),
            datasets.simulate_cohort(subjects=300, baseline=baseline, excess=ear).table.to_frame(),
            workflows.study(replicates=2, methods="gfm", baseline=baseline, excess=err).to_frame(),
        ]

    for of_fit, of_model in zip(
        results(**fits), results(**{name: fit.model for name, fit in fits.items()}), strict=True
    ):
        pd.testing.assert_frame_equal(of_fit, of_model)


def test_whatever_takes_data_takes_a_data_frame():
    national = grid_frame(year=["1990-1994", "1995-1999"], age=["50-54", "55-59"]).assign(rate_per_1000=[4, 7, 3, 6])
    life = RATES[["age"]].assign(all_causes_per_1000=[3, 10, 30, 120])
    people = pd.DataFrame({"entry": 20, "exit": [50, 60, 70], "event": [1, 1, 0], "dose": [1, 0, 1]})
    cohort = datasets.read_cohort(people, entry="entry", exit="exit", event="event")
    realised = FRAME.assign(V1=FRAME["dose"], V2=2 * FRAME["dose"]).drop(columns="dose")
    scenario = {"sex": "male", "dose": 0.1, "exposure_age": 30, "draws": 0}
    unexposed, exposed = wide(UNEXPOSED / YEARS), wide(EXPOSED / YEARS)
    calls = [
        (lambda data: datasets.to_matrix(data, sex="male"), FRAME, datasets.read_table),
        (lambda data: fitting.sweep(data, age_limits=[90], sex="male"), FRAME, datasets.read_table),
        (lambda data: fitting.fit_each(data, fitting.fit_excess), FRAME, datasets.read_table),
        (lambda data: fitting.fit_excess(FRAME, reference=data), RATES, datasets.read_rates),
        (lambda data: datasets.with_realisations(data, "V1:V2"), realised, datasets.read_table),
        (datasets.sample_sets, people, lambda _: cohort),
        (partial(datasets.cohort_matrix, sex="male", years=(1990, 2000), ages=(50, 60)), national, datasets.read_rates),
        (datasets.to_population, RATES.assign(rate_per_1000=[3, 10, 30, 120]), datasets.read_rates),
        (partial(risk.lifetime_risk, "lss14-solid-mortality-ear", **scenario), life, datasets.read_population),
        (
            partial(datasets.radiogenic_matrix, exposed=exposed, mean_dose=1),
            unexposed,
            datasets.read_matrix,
        ),
    ]
    for call, frame, read in calls:
        pd.testing.assert_frame_equal(call(frame).to_frame(), call(read(frame)).to_frame())
    curve = fitting.fit_gfm(matrix())
    for plot in (report.plot_fits, report.plot_pooled):
        drawn = [plot(data, curve).axes[0].lines[0].get_ydata() for data in (wide(UNEXPOSED / YEARS), matrix())]
        assert len(drawn[0]) > 2 and (plot is report.plot_pooled or np.allclose(*drawn))


def test_whos_files_as_data_frames(write):
    texts = "\n".join([DEATHS, deaths(2000, "104", "C16")]), f"{POP}\n{population(2000)}"
    files = [write(text, name) for text, name in zip(texts, ("deaths.csv", "pop.csv"), strict=True)]
    frames = [pd.read_csv(io.StringIO(text)) for text in texts]
    pd.testing.assert_frame_equal(*(datasets.read_who(*each, country=3160).to_frame() for each in (files, frames)))
