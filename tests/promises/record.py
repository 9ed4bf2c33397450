"""Record the installed radepi as a release: ``python -m tests.promises.record COMMIT``.

A record holds its own inputs and calls, and is never edited. Before recording, add what is new to the lists here.
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from radepi import datasets, models
from tests.helpers import cohort_frame
from tests.promises import stored, surface

RELEASES = Path(__file__).with_name("releases")
TABLE = "cohort.csv --cause solid --measure mortality"
RISK = "radepi risk --population icrp-asian --model lss14-solid-mortality-ear"
RECORDS = "people.csv --birth born --entry entry --exit exit --age-breaks 0:110:10"
WORKERS = "workers.csv --birth born --entry hired --exit left --event icd --dose-history doses.csv --measure mortality"
GUBIN = "--ages 20:90 --baseline-shape quadratic"
US = "--population us-2000-2005 --sex female"
COMMANDS = [
    "radepi analyze --out demo --replicates 50",
    f"radepi analyze {TABLE} --out analysis --replicates 50",
    "radepi fit lss-radiogenic-male --method gfm --ages 20:90 --bootstrap 40 --save gfm.json --plot gfm.png",
    "radepi fit lss-radiogenic-female --method weighted --ages 20:90 --save weighted.json",
    f"radepi fit {TABLE} --method poisson --sex male --save baseline.json",
    f"radepi fit {TABLE} --method poisson --sex male --group radiogenic --save poisson.json",
    f"radepi compare {TABLE} --sex male --age-limits 75,90 --folds 3",
    f"radepi excess {TABLE} --strata sex,age --modifiers exposure_age,age,sex --test sex --by dose --save err.json",
    f"radepi excess {TABLE} --model ear --modifiers exposure_age,age,sex --save ear.json",
    f"radepi excess {TABLE} --dose-response linear-quadratic --modifiers time_since_exposure,C(city) --save city.json",
    f"radepi excess {TABLE} --dose-response categories --dose-breaks 0.3,2 --save categories.json",
    f"radepi excess {TABLE} --dose-response threshold --fix threshold=0.05 --reference rates.csv --save threshold.json",
    "radepi smr --observed 6 --expected 4.47 --versus 6,8.94 --person-years 1000",
    "radepi smr cohort.csv --reference rates.csv --by dose",
    "radepi standardise cohort.csv --standard rates.csv",
    f"{RISK} --sex male --dose 0.1 --exposure-age 30 --draws 50 --curves curves.csv --plots figures",
    f"{RISK} --sex male --history history.csv --draws 0",
    f"{RISK} --people exposed.csv",
    "radepi risk --population us-2000 --model gfm.json --sex male --dose-rate 0.01 --exposure-age 20:60 --draws 0",
    "radepi risk --population icrp-asian --model icrp103-lung-incidence --model icrp103-colon-incidence --sex both "
    "--dose 0.1 --exposure-age 30",
    "radepi approximate --population icrp-asian --sex male --exposure-age 30 --err 0.05",
    "radepi detriment --sensitivity",
    f"radepi tabulate {RECORDS} --event died --exposure entry --period-breaks 1950:2020:10 "
    "--since-exposure-breaks 0,10,100",
    f"radepi tabulate {RECORDS} --event icd --cause lung=C34 --cause stomach=C16 --out table.csv",
    "radepi matrix cohort.csv",
    "radepi matrix cohort.csv --out matrices",
    "radepi rates national.csv --out reference.csv",
    "radepi rates national.csv --to population --year 1990 --out population.csv",
    "radepi rates national.csv --to matrix --sex male --years 1990:2000 --ages 50:70 --out national-matrix.csv",
    "radepi simulate --subjects 200 --out simulated.csv",
    "radepi study --replicates 2 --methods gfm --groups radiogenic --out study",
    "radepi reproduce",
    "radepi datasets",
    # New in 34711f9. Later lines go below, so that one run can serve the records of several releases.
    f"radepi fit lss-radiogenic-male lss-radiogenic-female --method poisson {GUBIN} --save both-sexes.json",
    f"radepi fit lss-radiogenic-female --method gfm --bias 20 {GUBIN}",
    f"radepi fit {TABLE} --method two-group --sex male",
    f"radepi excess {TABLE} --term r=dose;exp=log(age/70) --test r --predict new.csv --save term.json --export t.docx",
    f"radepi excess {TABLE} --realisations dose,city --dose-error fma",
    f"radepi poisson {WORKERS} --cause solid --lag 10 --age-breaks 15:115:20",
    f"radepi cox {WORKERS} --cause solid --lag 10 --strata sex --test dose --save cox.json",
    f"radepi cox {WORKERS} --cause solid --lag 10 --strata sex --term r=dose^2 --save squared.json",
    f"radepi cox {WORKERS} --cause solid,lung --lag 5,10",
    f"radepi sample {WORKERS} --cause solid --lag 10 --controls 3 --out sets.csv",
    "radepi matched sets.csv --term r=dose --test r",
    "radepi average cox.json squared.json --save average.json",
    "radepi epicure script.scr",
    "radepi smr table.csv --cases lung,stomach --reference causes.csv --per 1000",
    "radepi standardise cohort.csv --standard rates.csv --by sex",
    f"radepi risk --model radrat {US} --history organs.csv --draws 20 --present-age 40 --diagnosis-age 50 "
    "--rads-age 60 --sources --report page.html",
    f"radepi compare-risks --model beir7-incidence --model radrat {US} --history organs.csv --draws 20",
    "radepi inspect cohort.csv",
    "radepi study --dose-errors --replicates 2 --subjects 200 --realisations 3",
    "radepi datasets --causes",
]
PROGRAM = [
    'table = datasets.read_table("cohort.csv", cause="solid")',
    "left_out = table.select(ages=(55, 90)).left_out[0]",
    "simulation = datasets.simulate_cohort(subjects=200)",
    'matrix = datasets.to_matrix(table.select(sex="male"), "radiogenic")',
    'rates = datasets.read_rates("rates.csv")',
    'population = datasets.load_population("icrp-asian")',
    "catalogue = datasets.catalogue()",
    'history = datasets.read_history("history.csv")',
    'people = datasets.read_people("exposed.csv")',
    'transfer = datasets.load_model("icrp103-lung-incidence")',
    'leukaemia = datasets.load_model("icrp103-leukaemia-incidence-ear")',
    "fit = fitting.fit_poisson(table)",
    "law = fit.model",
    "residuals = fit.residuals()",
    "residuals = fitting.fit_weighted(matrix).residuals()",
    "counts = fitting.bootstrap_gfm(matrix, replicates=20).counts",
    'estimate = fit.interval("b")',
    'excess = fitting.fit_excess(table, modifiers=["age"])',
    "model = excess.model",
    "residuals = excess.residuals()",
    'cases = excess.attributable(["dose"])',
    "categories = excess.by_dose()",
    "test = fitting.likelihood_ratio(excess, fitting.fit_excess(table))",
    "comparison = fitting.compare(matrix, [fitting.fit_gfm(matrix)])",
    "sweep = fitting.sweep(matrix, age_limits=[90])",
    "scores = fitting.cross_validate(table, folds=2)",
    "smr = fitting.smr(6, 4.47, person_years=1000)",
    "ratio = fitting.smr_ratio(smr, fitting.smr(3, 5))",
    'smrs = fitting.smr_table(table, rates, by=["dose"])',
    "standardised = fitting.standardise(table, rates)",
    'lifetime = risk.lifetime_risk(excess, population, sex="male", dose=0.1, exposure_age=30, draws=20)',
    "curves = lifetime.curves()",
    "batch = risk.batch_risk(excess, population, people)",
    "exposure = risk.Exposure.chronic(0.01, 20, 60)",
    'approximations = risk.vaeth_pierce(population, sex="male", exposure_age=30, err=0.05)',
    "detriment = risk.detriment()",
    "figure = report.plot_smr(smrs)",
    'analysis = workflows.analyze(datasets.load_matrix("lss-baseline-male"), replicates=20)',
    "fits = analysis.fits",
    "tables = analysis.tables",
    'study = workflows.study(replicates=2, methods=["gfm"], groups=["radiogenic"])',
    "gaps = study.sex_gaps()",
    "reproduction = workflows.reproduce()",
    # New in 34711f9.
    "summary = fit.summary()",
    "limits = fit.conf_int()",
    'prediction = fit.predict("new.csv")',
    "bias = fitting.gfm_bias(fit, replicates=20)",
    "own = fitting.fit_own(lambda matrix: (1e-3, 0, 0), matrix)",
    "summary = excess.summary()",
    'prediction = excess.predict("new.csv")',
    'cohort = datasets.read_cohort("workers.csv", birth="born", entry="hired", exit="left", event="icd", '
    'causes=["solid"], dose_history="doses.csv")',
    'cox = fitting.fit_cox(cohort, terms={"r": models.Term("dose")})',
    "summary = cox.summary()",
    "categories = cox.by_dose()",
    "sets = datasets.sample_sets(cohort, controls=3)",
    "matched = fitting.fit_matched(sets)",
    "each = fitting.fit_each(cohort, fitting.fit_cox, lags=[0, 10])",
    'average = models.average_models([cox, fitting.fit_cox(cohort, terms={"r": "dose^2"})])',
    'by_sex = fitting.standardise_by(table, rates, by=["sex"])',
    'by_cause = fitting.smr_by_cause(table, {"cases": rates})',
    'inspection = datasets.inspect_file("cohort.csv")',
    'standard = datasets.load_standard("who-2000")',
    'family = datasets.load_family("radrat")',
    "causes = datasets.named_causes()",
    'compared = risk.compare_risks(["beir7-incidence", "radrat"], "us-2000-2005", sex="male", dose=0.1, '
    "exposure_age=30, draws=0)",
    "paper = report.paper_table(excess)",
    'script = workflows.run_epicure("script.scr")',
    "script_fit = script.fits[1]",
    "errors = workflows.study_dose_errors(replicates=2, subjects=200, realisations=3)",
]
STUDY = {"seed": 11, "methods": ["gfm", "poisson", "weighted", "ear"], "groups": ["baseline", "radiogenic"]}
DOSE_ERROR_STUDY = {"seed": 11, "subjects": 200, "realisations": 3}
STORED_REPLICATES, MORE_REPLICATES = 5, 7


def write_inputs(folder):
    """Small synthetic files."""
    folder.mkdir(parents=True)
    cohort_frame(0).round(3).to_csv(folder / "cohort.csv", index=False)
    rng, count = np.random.default_rng(0), 40
    born = rng.uniform(1920, 1940, count).round(2)
    people = {"born": born, "entry": born + 35, "exit": born + rng.uniform(50, 75, count), "sex": ["m", "f"] * 20}
    people |= {"died": rng.integers(0, 2, count), "icd": rng.choice(["C34", "C16", "I21"], count)}
    pd.DataFrame({**people, "dose": rng.random(count)}).round(2).to_csv(folder / "people.csv", index=False)
    national = [
        f"{sex},{year},{age},{rate}\n"
        for sex in ("male", "female")
        for year in ("1990-1994", "1995-1999")
        for age, rate in (("0-49", 2), ("50-59", 7), ("60-69", 18), ("70+", 70))
    ]
    texts = {
        "rates.csv": "age,rate_per_1000,population\n45-54,1.5,300\n55-64,3.5,250\n65-74,7,200\n75-84,13,100\n",
        "national.csv": "sex,year,age,rate_per_1000\n" + "".join(national),
        "history.csv": "exposure_age,dose\n25,0.01\n31.5,0.04\n",
        "exposed.csv": "id,sex,exposure_age,dose\na,male,30,0.1\nb,female,5,0.2\n",
        "new.csv": "dose,age,exposure_age,sex\n0.5,60,30,male\n",
        "causes.csv": "age,lung,stomach\n0-49,0.2,0.1\n50+,4,2\n",
        "organs.csv": "age,organ,dose (mGy),gsd\n10,lung,9,1.3\n10,breast,8,1.3\n",
        "script.scr": "usetxt cohort.csv @ cases cases @ pyr person_years @ tran a = log(age/70) @ logl 0 a @ fit @\n"
        "null\nline 1 dose @ fit @ lrt\nbound 3 @\n",
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    _write_workers(folder, rng)


def _write_workers(folder, rng, count=150):
    born = rng.uniform(1920, 1940, count).round(2)
    doses = rng.exponential(0.3, (2, count)).round(3)
    died = rng.random(count) < 0.25 * (1 + doses.sum(axis=0))
    workers = {"id": range(count), "sex": rng.choice(["m", "f"], count), "born": born, "hired": born + 25}
    workers["left"] = born + np.where(died, rng.uniform(45, 80, count), 80)
    workers["icd"] = np.where(died, rng.choice(["C34", "C16"], count), "")
    pd.DataFrame(workers).round(2).to_csv(folder / "workers.csv", index=False)
    history = {"id": [*range(count)] * 2, "year": np.append(born + 27, born + 38).astype(int), "dose": doses.ravel()}
    pd.DataFrame(history).to_csv(folder / "doses.csv", index=False)


def _write(path, data):
    """A line for each entry, so that the file can be searched and compared."""
    lines = [f"{json.dumps(name)}: {json.dumps(item)}" for name, item in data.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record(release):
    write_inputs(release / "inputs")
    _write(release / "names.json", surface.names())
    _write(release / "flags.json", surface.flags())
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(release / "inputs", ".", dirs_exist_ok=True)
        _write(release / "program.json", surface.run_program(PROGRAM))
        _write(release / "commands.json", {line: surface.run_command(line) for line in COMMANDS})
        halves = [models.read_model(f"{scale}.json") for scale in ("err", "ear")]
        models.save_model(models.Transfer(*halves, 0.3), "transfer.json")
        models.save_model(datasets.load_model("icrp103-leukaemia-incidence"), "leukaemia.json")
        (release / "models").mkdir()
        saved = [Path(shutil.copy(path, release / "models")) for path in sorted(Path().glob("*.json"))]
        _write(release / "models.json", {path.name: stored.model_numbers(path) for path in saved})
        _record_checkpoint(release, "checkpoint", STUDY)
        _record_checkpoint(release, "dose-error-checkpoint", DOSE_ERROR_STUDY)


def _record_checkpoint(release, name, settings):
    stored.STUDIES[name](replicates=STORED_REPLICATES, checkpoint=release / name, **settings)
    tables = {
        str(count): stored.checkpoint_numbers(release / name, f"{name}-{count}", settings, count)[0]
        for count in (STORED_REPLICATES, MORE_REPLICATES)
    }
    _write(release / f"{name}.json", {"settings": settings, **tables})


if __name__ == "__main__":
    record(RELEASES / sys.argv[1])
