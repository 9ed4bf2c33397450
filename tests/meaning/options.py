"""The ways to run each command, and a value for each option that differs from what those runs use.

All the files are invented.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from radepi import datasets, fitting, models
from radepi.risk._detriment import CALCULATED
from tests.core_job import EXPOSED, UNEXPOSED, YEARS, wide
from tests.datasets.test_national_rates import DEATHS, POP, deaths, population
from tests.helpers import grid_frame

_RISK = "risk --model err.json --sex male --dose 0.5 --exposure-age 30"
_COMPARE = "compare-risks --model err.json+ear.json --model lss14-solid-mortality --sex male"
_EXACT = "--survival cancer-free --summation exact"
_TABULATE = "tabulate people.csv --birth born --entry entered --exit left --age-breaks 0:100:10"
_PEOPLE = "workers.csv --entry entered --exit left"
_DATED = f"{_PEOPLE} --birth born --event icd --cause lung --exposure exposed --dose dose1"
_HISTORY = f"{_PEOPLE} --birth born --event died --dose-history annual.csv --drop-missing"
_TWO_TERMS = "--term r=dose --term s=city-1 --predict new.csv --plot plot.svg"
_COUNTS = (
    "exposed.csv --person-years-matrix years_of_cells.csv --baseline-matrix unexposed.csv "
    "--baseline-person-years years_of_cells.csv --mean-dose 1"
)
MODES = [
    "analyze blank.csv --drop-missing --out results --replicates 20 --sex male",
    "analyze matrix.csv --per 1000 --out results --replicates 20",
    "analyze radiogenic.csv --baseline-matrix baseline.csv --mean-dose 1 --out results --replicates 20",
    f"analyze {_COUNTS} --out results --replicates 20",
    f"fit {_COUNTS} --method poisson",
    f"compare {_COUNTS}",
    "smr exposed.csv --person-years-matrix years_of_cells.csv --reference unexposed.csv "
    "--reference-person-years years_of_cells.csv",
    "fit table.csv --method gfm --bootstrap 20",
    "fit blank.csv --drop-missing --sex male --method poisson",
    "fit matrix.csv --method weighted --per 1000",
    "fit lss-baseline-male --method poisson",
    "fit radiogenic.csv --method poisson --baseline-matrix baseline.csv --mean-dose 1",
    "fit table.csv --method two-group",
    "compare blank.csv --drop-missing --sex male --age-limits 80 --folds 2",
    "compare matrix.csv --per 1000",
    "compare lss-baseline-male",
    "compare radiogenic.csv --baseline-matrix baseline.csv --mean-dose 1",
    "excess table.csv --modifiers age",
    "excess blank.csv --drop-missing --by dose",
    "excess table.csv --reference sites.csv --site all --per 100000",
    "excess table.csv --reference short.csv --carry",
    f"excess table.csv {_TWO_TERMS}",
    f"poisson {_DATED} --age-breaks 0:100:10",
    f"poisson {_HISTORY} --age-breaks 0:100:10 --by city,blank {_TWO_TERMS}",
    f"cox {_DATED} --strata sex --baseline dose2 --term r=dose;exp=log(age/60) --fix r.exp.log(age/60)=-1",
    f"cox {_HISTORY} {_TWO_TERMS}",
    f"cox {_HISTORY} --baseline sex+blank --lag 0,2",
    "matched sets.csv --term r=dose;exp=age/50+exposure_age/50 --fix r.exp.age/50=-1 --fix "
    "r.exp.exposure_age/50=1 --baseline sex+blank "
    "--drop-missing",
    f"matched sets.csv {_TWO_TERMS}",
    "excess table.csv --realisations dose,city --dose-error fma",
    f"cox {_PEOPLE} --birth born --event died --realisations dose1:dose2",
    "matched sets.csv --realisations dose1,blank --drop-missing",
    "average err.json ear.json",
    "epicure own.scr --drop-missing --save models --per 10",
    "epicure own.scr --drop-missing",
    f"sample {_DATED}",
    f"sample {_HISTORY} --match blank",
    "risk --model two.json --population icrp-asian --sex male --dose 0.5 --exposure-age 30 --draws 0",
    "smr --observed 6 --expected 4.5",
    "smr table.csv --reference sites.csv --site all --per 100000 --by dose",
    "smr blank.csv --drop-missing --reference short.csv --carry --by exposure_age",
    "standardise blank.csv --drop-missing --sex male --standard standard.csv",
    "standardise sites.csv --site all --per 100000 --standard standard2.csv --year 1970 --sex male",
    f"{_RISK} --population icrp-asian",
    f"{_RISK} --population life.csv --per 100000 --year 1970 --mix ear.json".replace("male", "both"),
    "risk --model city.json --covariate city=1 --population bare.csv --sex male --dose-rate 0.01 --exposure-age 20:40 "
    "--draws 0",
    "risk --model icrp103-lung-incidence --population icrp-asian --sex male --history history.csv",
    f"{_RISK} --population icrp-asian --uncertain dose=lognormal:1,1.2 --draws 50",
    "risk --model err.json --population icrp-asian --people doses.csv --male-code 1",
    "risk --model radrat --population us-2000-2005 --sex male --history years.csv --birth-year 1950 --draws 20 "
    f"{_EXACT} --alive-at first-dose",
    "risk --model beir7-incidence --population us-2000-2005 --people doses.csv --male-code 1 --site lung --draws 20 "
    f"{_EXACT} --transfer linear",
    f"{_COMPARE} --population life.csv --per 100000 --year 1970 --dose 0.5 --exposure-age 30 --draws 20".replace(
        "male", "both"
    ),
    f"{_COMPARE} --population icrp-asian --dose 0.5 --exposure-age 30 --ddref 2 --uncertain dose=lognormal:1,1.2 "
    "--draws 9",
    "compare-risks --model radrat --model beir7-incidence --population us-2000-2005 --sex male --history years.csv "
    f"--birth-year 1950 --draws 0 {_EXACT} --alive-at first-dose",
    "compare-risks --model a=two.json --model b=two.json --population icrp-asian --sex male --history "
    "history.csv --draws 0",
    "compare-risks --model city.json --model two.json --covariate city=1 --population bare.csv --sex male --dose-rate "
    "0.01 --exposure-age 20:40 --draws 0 --baseline-model baseline.json",
    "approximate --population life.csv --per 100000 --year 1970 --sex male --exposure-age 30 --err 0.1",
    "approximate --population icrp-asian --sex male --exposure-age 30 --err 0.1",
    "detriment --population icrp-asian --sex male --ages 30:32",
    "detriment --population life.csv --per 100000 --year 1970 --sex male --ages 30:32",
    f"{_TABULATE} --event icd --cause lung --exposure exposed --dose dose1",
    f"{_TABULATE} --event died --id id --annual-doses annual.csv",
    f"{_TABULATE} --event died",
    f"tabulate {_HISTORY} --age-breaks 0:100:10 --by blank",
    "matrix blank.csv --drop-missing",
    "rates sites.csv --site all --per 100000",
    "rates sites.csv --site all --per 100000 --to population --year 1970",
    "rates sites.csv --site all --per 100000 --to matrix --sex male --years 1960:1990",
    "rates causes.csv --per 100000 --to population --year 1970 --all-sites --incidence causes.csv",
    "rates who.csv --who-population pop.csv --country 3160",
    "simulate --out cohort.csv --subjects 300",
    "study --replicates 2 --methods gfm --groups radiogenic",
    "study --replicates 2 --methods poisson --groups radiogenic",
    "study --replicates 2 --methods poisson --groups baseline --design blank.csv --drop-missing --sex male",
    f"study --replicates 2 --methods gfm --design {_COUNTS}",
    "study --replicates 2 --methods gfm --design matrix.csv --per 1000",
    "study --dose-errors --replicates 2 --subjects 200 --realisations 3",
    "reproduce",
    "datasets",
    "inspect table.csv",
    "standardise table.csv --standard segi-1960 --by city --ages 40:80",
    "smr table.csv --cases cases,cases2 --reference sites.csv --site all,lung --per 100000",
]
# An option that is not here is a switch. A key that starts with a command is for that command alone.
VALUES = {
    **{"--cases": "cases2", "--person-years": "years2", "--age": "age2", "--exposure-age": "exposure_age2"},
    **{"--dose": "dose2", "--dose-unit": "cGy", "--sex-column": "sex2", "--male-code": "2", "--cause": "lung"},
    **{"--measure": "incidence", "--encoding": "utf-16", "--decimal": ",", "--sheet": "second", "--per": "1000000"},
    **{"--sex": "female", "--ages": "60:80", "--band-width": "20", "--dose-cuts": "0.2:2", "--group": "exposed"},
    **{"--population": "icrp-euro-american", "--risk-dose": "0.5", "--replicates": "30", "--seed": "5"},
    **{"--baseline-matrix": "lss-baseline-male", "--out": "other", "--method": "weighted", "--bootstrap": "30"},
    **{"--save": "model.json", "--plot": "figure.svg", "--age-limits": "70", "--band-widths": "20", "--folds": "3"},
    **{"--strata": "sex,age", "--baseline": "sex*age", "--modifiers": "sex", "--dose-response": "quadratic"},
    **{
        "--dose-breaks": "0,0.3,inf",
        "--fix": "dose=0.3",
        "--exposure-ages": "0:30",
        "--doses": "0:2",
        "--test": "dose",
    },
    **{"--reference": "other.csv", "--reference-year": "1960", "--by": "city", "--rate-column": "rate2"},
    **{"--site": "lung", "--less": "lung", "--observed": "9", "--expected": "7", "--level": "0.8", "--year": "1960"},
    **{"--trend": "80,90,5,3", "--versus": "10,8", "--standard": "standard3.csv", "--dose-rate": "0.02"},
    **{"--history": "history2.csv", "--people": "doses2.csv", "--mix": "ear2.json", "--weights": "life-table"},
    **{"--uncertain": "ddref=lognormal:2,1.2", "--draws": "80", "--curves": "curves.csv", "--plots": "figures"},
    **{"--latency": "12", "--sigmoid": "2", "--plateau": "20", "--ddref": "3", "--max-age": "80", "--err": "0.2"},
    **{"--err-weight": "0.2", "--baseline-model": "baseline.json", "--covariate": "city=2", "--open-band": "rising"},
    **{"--second-site": "leukaemia=0.1", "--err-per-year": "0.01", "--risk-measure": "lar", "--lethality": "0.5"},
    **{"--q-min": "0.5", "--life-lost": "2", "--birth": "born2", "--entry": "entered2", "--exit": "left2"},
    **{"--event": "died2", "--age-breaks": "0:100:20", "--icd-revision": "7", "--period-breaks": "1950:2010:20"},
    **{"--exposure": "exposed2", "--exposure-age-breaks": "0,99", "--since-exposure-breaks": "0,10,99", "--lag": "10"},
    **{
        "--annual-doses": "annual2.csv",
        "--id": "id2",
        "--date-order": "mdy",
        "--age-width": "20",
        "--to": "population",
    },
    **{"--last-exposure-age": "30", "--who-population": "pop2.csv", "--country": "4080", "--who-cause": "all_causes"},
    **{"--mortality": "lung=lung.csv", "--incidence": "lung=lung.csv", "--years": "1960:1980", "--subjects": "400"},
    **{"--exposure-year": "1950", "--excess": "ear.json", "--methods": "weighted", "--own-method": "own.py:mine"},
    **{"--groups": "baseline", "--sizes": "2", "--truths": "levelling", "--true-excess": "ear.json", "--data": "."},
    **{"--true-baseline": "baseline.json", "--format": "csv", "smr --method": "mid-p", "excess --model": "ear"},
    **{"compare --model": "baseline.json", "risk --model": "ear.json", "detriment --model": "lung=err.json"},
    **{"risk --dose": "0.2", "detriment --dose": "1", "risk --exposure-age": "40", "approximate --exposure-age": "40"},
    **{"approximate --cause": "colon", "tabulate --cause": "stomach", "study --replicates": "3"},
    **{
        "--where": "city==1",
        "--term": "r=dose^2",
        "--combine": "multiplicative",
        "--unit": "city=km",
        "--ties": "breslow",
    },
    **{"--predict": "new2.csv", "--predict-method": "wald", "--dose-column": "city", "--dose-history": "annual2.csv"},
    **{"--breaks": "dose_since_9=0,0.5,inf", "--time-step": "5", "--set": "set2", "--case": "case2", "--controls": "2"},
    **{"--match": "city", "--windows": "dose_since_9", "poisson --model": "ear", "cox --strata": "city"},
    **{f"{command} --cause": "stomach" for command in ("poisson", "cox", "sample")},
    **{f"{command} --baseline": "city" for command in ("cox", "matched")},
    **{f"{command} --test": "r" for command in ("cox", "matched", "poisson")},
    **{"cox --fix": "r.dose=0.3", "matched --fix": "r.dose=0.3", "poisson --strata": "age", "poisson --where": "id>30"},
    **{"--baseline-shape": "quadratic", "--mean-dose": "0.5", "--bias": "30"},
    **{"--survival": "ordinary", "--summation": "annual", "--alive-at": "each-dose", "--transfer": "geometric"},
    **{"--ddref-limit": "0.9", "--earliest": "9", "--birth-year": "1955", "--present-age": "50", "--rads-age": "70"},
    **{"--diagnosis-age": "60", "--report": "page.html", "--site-per": "1000000", "compare-risks --model": "ear.json"},
    **{"--realisations": "city,dose2", "--dose-error": "calibration", "study --realisations": "4"},
    **{"epicure --data": "absent", "epicure --exposure-age": "exposure_age2"},
    **{"--export": "table.md", "--digits": "5", "--column": "age=age2", "--rows": "sex=1", "--century": "1900"},
    **{"--cancer-rates": "us-2000-2005", "standardise --by": "sex", "standardise --ages": "40:70"},
    **dict.fromkeys(("--person-years-matrix", "--baseline-person-years", "--reference-person-years"), "more_years.csv"),
    **{"--design": "table.csv", "--save-layout": "layout.toml"},
    **{"--heterogeneity": "city", "cox --by": "dose", "matched --by": "dose", "--timing": "dose2=exposure"},
    **{"--shared-gsd": "2", "--unshared-gsd": "2"},
    **{"compare-risks --dose": "0.2", "compare-risks --exposure-age": "40"},
}
# These must leave the result as it is, as their own tests show.
SAME_BY_DESIGN = {"--jobs", "--scheduler", "--checkpoint", "--force", "--notes"}
# These name the endpoint, so a title is their result.
IN_THE_TITLE = {"--cause", "--measure"}
# These are given values that do not suit the files, and so must be refused or questioned.
ONLY_TOLD = {"--encoding", "--decimal", "--sheet", "--date-order", "--id", "--data", "--grid"}
ONLY_TOLD |= {"--baseline-matrix", "--country", "--column", "--rows", "--century", "--match", "--digits"}
# One piece of code serves these in every command, so a command's first run tries them.
ONCE = {"--format", "--export", "--digits"}
# A standardised rate has no use for these columns.
NEVER_USED = {"standardise": {"--exposure-age", "--dose", "--dose-unit"}}
# WHO's file has no decimal mark to read either way, and an exposed group is fitted just as a baseline is.
# A model of the lung is of that site already. Cases beside a baseline are those of the exposed, and a matrix that
# stands alone is a baseline.
NOTHING_TO_CHANGE = {
    ("risk --model icrp103-lung-incidence --population icrp-asian --sex male --history history.csv", "--site"),
    ("rates who.csv --who-population pop.csv --country 3160", "--decimal"),
    ("compare matrix.csv --per 1000", "--group"),
    *((mode, "--group") for mode in MODES if "--baseline-person-years" in mode),
    ("study --replicates 2 --methods gfm --design matrix.csv --per 1000", "--groups"),
}


def _cohort():
    rows = grid_frame(
        sex=[1, 2],
        city=[1, 2],
        year=[1965.5, 1975.5],
        t0=[0, 10, 20, 30],
        t=[40, 50, 60, 70, 80],
        dose=[0, 0.1, 1, 2.5],
    )
    rng, age, years = np.random.default_rng(1), rows["t"] + 5.0, 2e4 * rows["sex"] / (1 + 3 * rows["dose"])
    rate = 0.007 * (age / 70) ** 4 * (1 + 0.5 * rows["dose"]) * np.exp(-0.01 * rows["t0"])
    for name, start in (("age", rows.pop("t")), ("exposure_age", rows.pop("t0"))):
        rows[name], rows[f"{name}2"] = ([f"{low + shift}-{low + shift + 9}" for low in start] for shift in (0, 10))
    rows = rows.assign(cases=rng.poisson(rate * years), cases2=rng.poisson(rate * years), person_years=years)
    return rows.assign(years2=2 * years, dose2=rows["dose"].to_numpy()[::-1], sex2=rows["city"])


def _numbers(table):
    """The table without its labels, for a script."""
    ages = {name: table[name].str.partition("-")[0].astype(int) + 5 for name in table if "age" in name}
    rows = table.assign(**ages).rename(columns={"exposure_age": "agex", "person_years": "pyr"})
    return rows.assign(pyr=rows["pyr"].mask(rows.index == 3))


def _rates():
    rows = grid_frame(site=["all", "lung"], sex=[1, 2], year=range(1960, 1990, 5), age=range(0, 95, 5))
    rate = (
        9
        * np.exp(0.08 * rows["age"])
        * (rows["year"] - 1900)
        / 70
        / rows["sex"]
        / np.where(rows["site"] == "all", 1, 20)
    )
    return rows.assign(
        age=[f"{age}-{age + 4}" if age < 90 else "90+" for age in rows["age"]], rate=rate, rate2=rate / 2
    )


def _people():
    rng, size = np.random.default_rng(2), 40
    rows = pd.DataFrame({"id": range(size), "sex": [1, 2] * 20, "sex2": [1, 1, 2, 2] * 10, "city": [1] * 20 + [2] * 20})
    for name, year in {"born": 1920, "entered": 1955, "exposed": 1962, "left": 1990}.items():
        rows[name], rows[f"{name}2"] = year + rng.uniform(0, 5, (2, size))
    rows = rows.assign(died=rng.integers(2, size=size), died2=rng.integers(2, size=size), id2=rows["id"] // 2)
    return rows.assign(icd=["1629", "1519", "163", "4109"] * 10, dose1=rng.uniform(0, 2, size), dose2=0.4)


def _workers():
    """Enough to fit, with tied ages. The first forty have the ids of the other people."""
    rng, size = np.random.default_rng(3), 400
    rows = pd.DataFrame({"id": range(size), **{name: rng.integers(1, 3, size) for name in ("sex", "sex2", "city")}})
    for name, year in {"born": 1920, "entered": 1955, "exposed": 1957, "left": 1965}.items():
        rows[name], rows[f"{name}2"] = year + rng.integers(0, 40 if name == "left" else 20, (2, size)) / 2
    rows = rows.assign(dose1=rng.uniform(0, 2, size), dose2=rng.uniform(0, 2, size), id2=rows["id"] // 2)
    odds = (1 + rows["dose1"] + 2 * (rows["id"] < 40)) * rows["city"] / 10
    rows = rows.assign(died=1 * (rng.random(size) < odds), died2=1 * (rng.random(size) < odds))
    return rows.assign(
        icd=np.where(rows["died"], rng.choice(["1629", "1519", "163"], size), ""),
        blank=rows["sex2"].mask(rows["id"] == 5),
    )


def write_inputs(folder):
    workers = _workers()
    sets = workers.assign(set=workers["id"] // 8, set2=workers["id"] % 50, case=workers["died"], case2=workers["died2"])
    ages = {
        name: 5 + 40 * workers["dose2"].sample(frac=1, random_state=len(name)).to_numpy()
        for name in ("age", "age2", "exposure_age", "exposure_age2")
    }
    table, sites, people = _cohort(), _rates(), _people()
    everything = (
        sites.query("site == 'all'").drop(columns=["site", "rate2"]).rename(columns={"rate": "rate_per_100000"})
    )
    life = everything.rename(columns={"rate_per_100000": "all_causes"})
    life = life.assign(solid_mortality=life["all_causes"] / 5, solid_incidence=life["all_causes"] / 3)
    life = life.assign(
        leukaemia_mortality=life["all_causes"] / 90,
        lung_mortality=life["all_causes"] / 20,
        colon_mortality=life["all_causes"] / 30,
    )
    life = life.assign(**{f"{site}_incidence": life["all_causes"] / 40 for site in CALCULATED})
    bands = [f"{age}-{age + 19}" for age in range(0, 80, 20)] + ["80+"]
    doses = pd.DataFrame({"exposure_age": [20, 30], "dose": [0.1, 0.2]})
    frames = {
        "table": table,
        "blank": table.assign(person_years=table["person_years"].mask(table.index == 3)),
        "numbers": _numbers(table),
        "sites": sites,
        "causes": sites.replace({"all": "all causes"}).drop(columns="rate2"),
        "short": everything.query("year < 1975"),
        "other": everything.assign(rate_per_100000=700),
        "lung": everything.assign(rate_per_100000=everything["rate_per_100000"] / 20),
        "life": life,
        "bare": life.query("year == 1970")[["sex", "age"]].assign(all_causes_per_100000=life["all_causes"]),
        "standard": pd.DataFrame({"age": bands, "population": [5, 4, 3, 2, 1]}),
        "standard2": pd.DataFrame({"age": bands[:-1], "population": 1}),
        "standard3": pd.DataFrame({"age": ["0-59", "60-89"], "population": [3, 1]}),
        "people": people,
        "workers": workers,
        "sets": sets.assign(dose=sets["dose1"], **ages),
        "new": pd.DataFrame({"dose": [0.2], "city": 2}),
        "new2": pd.DataFrame({"dose": [0.1], "city": 1}),
        "annual": people[["id"]].assign(year=1965, dose=[0.2, 0.2, 0.4, 0.4] * 10),
        "annual2": people[["id"]].assign(year=1970, dose=0.6),
        "history": doses,
        "history2": doses.assign(dose=0.4),
        "years": doses.assign(year=1950 + doses["exposure_age"], organ=["lung", "colon"]).drop(columns="exposure_age"),
        "doses": doses.assign(sex=[1, 2]),
        "doses2": doses.assign(sex=[1, 2], dose=0.4),
    }
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    grids = {"unexposed": UNEXPOSED, "exposed": EXPOSED, "years_of_cells": YEARS, "more_years": 1.05 * YEARS}
    for name, values in grids.items():
        wide(values).to_csv(folder / f"{name}.csv")
    texts = {
        "who.csv": "\n".join([DEATHS, deaths(2000, "104", "AAA", 9), deaths(2000, "104", "C16")]),
        "pop.csv": f"{POP}\n{population(2000)}",
        "pop2.csv": f"{POP}\n{population(2000).replace(',1000', ',2000')}",
        "matrix.csv": "age,12.5,17.5,22.5\n55-59,4.14,4.12,2.47\n60-64,6.74,5.46,3.28\n"
        "65-69,7.48,11.8,9.1\n70-74,13.1,12.7,14.2\n",
        "own.scr": "usetxt numbers.csv @ tran a = log(age/70); e = agex/100; s = sex - 1.5 @ add line 1 dose @ "
        "logl 1 a=2 e=1 @ pline 1 %con=1 s=0.5 @ fit %con a @",
        "own.py": "from radepi import fitting\ndef mine(table, group): return fitting.fit_weighted(table, group=group)",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    solid = datasets.read_table(table, cause="solid")
    men = solid.select(sex="male")
    datasets.to_matrix(men).save(folder / "baseline.csv")
    replace(datasets.to_matrix(men, "radiogenic"), mean_dose=None).save(folder / "radiogenic.csv")
    fits = {
        "err": fitting.fit_excess(solid),
        "ear": fitting.fit_excess(solid, model="ear", modifiers=["exposure_age", "age"]),
        "ear2": fitting.fit_excess(solid, model="ear", modifiers="age"),
        "city": fitting.fit_excess(solid, model="ear", modifiers=["C(city)", "age"]),
        "baseline": fitting.fit_poisson(solid),
        "two": fitting.fit_excess(solid, terms={"r": "dose", "s": "city-1"}, combine="multiplicative"),
    }
    for name, fit in fits.items():
        models.save_model(fit.model, folder / f"{name}.json")
