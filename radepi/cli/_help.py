"""A command's help: its options under headings, and an example."""

from typing import Any

from radepi.cli._given import RecordingCommand

# An option that is under none of these is the command's own, and comes first.
_HEADINGS = {
    "The model": "model term combine baseline baseline-shape strata modifiers dose-response fix unit ties time-step "
    "overdispersed lag",
    "Errors in dose": "realisations dose-error dose-errors shared-gsd unshared-gsd",
    "Which rows": "sex ages exposure-ages doses where drop-missing rows",
    "Columns of the data": "cases person-years age exposure-age dose dose-unit sex-column cause measure entry exit "
    "event birth exposure timing id dose-history annual-doses icd-revision date-order set case column",
    "Bands": (
        "age-breaks period-breaks exposure-age-breaks since-exposure-breaks dose-breaks breaks band-width dose-cuts"
    ),
    "Matrices": "person-years-matrix baseline-matrix baseline-person-years mean-dose",
    "Reference rates": "reference reference-person-years reference-year carry per rate-column site less match century",
    "Uncertainty and tests": (
        "level draws seed uncertain sources bootstrap bias test heterogeneity predict predict-method"
    ),
    "Reading files": "encoding decimal sheet male-code",
    "Running": "jobs scheduler checkpoint",
    "Output": "out save plot plots curves report dose-column export digits format force help",
}
# In these commands the same flags describe a person and an exposure.
_OF_RISK = {
    "Who, and what dose": "population cancer-rates per year sex dose dose-rate dose-column exposure-age history "
    "people birth-year present-age diagnosis-age covariate",
    "Assumptions": "latency sigmoid plateau ddref ddref-limit earliest max-age err-weight mix transfer survival "
    "summation alive-at weights open-band baseline-model",
    "": "model cause site measure",
}
# These take precedence in one command. The heading "" puts an option among the command's own.
_OWN_HEADINGS = dict.fromkeys(("risk", "compare-risks", "approximate", "detriment"), _OF_RISK) | {
    "sample": {"": "match"},
    "simulate": {"": "dose"},
}
_PEOPLE = "people.csv --birth born --entry hired --exit left --event icd --cause solid --dose-history doses.csv"
EXAMPLES = {
    "analyze": "--out results",
    "fit": "lss-baseline-male --method poisson --ages 20:90",
    "compare": "lss-baseline-female --ages 20:90",
    "excess": "lss14.csv --strata city,sex,agexcat,agecat --modifiers exposure_age,age,sex --save err.json",
    "poisson": f"{_PEOPLE} --lag 10 --age-breaks 15:115:5",
    "cox": f"{_PEOPLE} --lag 5,10,15 --strata sex --export lags.docx",
    "matched": "sets.csv --set set --case case --term radiation=dose",
    "average": "linear.json curved.json --save average.json",
    "epicure": "lss14.scr --save models",
    "smr": "--observed 6 --expected 4.5",
    "standardise": "deaths.txt --standard who-2000 --by year",
    "risk": "--model lss14-solid-mortality-err --population icrp-asian --sex female --dose 0.1 --exposure-age 30",
    "compare-risks": "--model radrat --model beir7-incidence --population us-2000-2005 --sex male --dose 0.1 "
    "--exposure-age 30",
    "approximate": "--population icrp-asian --sex male --exposure-age 30 --err 0.1",
    "detriment": "--population icrp-composite",
    "inspect": "download.xlsx --sheet 2019",
    "tabulate": f"{_PEOPLE} --age-breaks 15:115:5 --out table.csv",
    "sample": f"{_PEOPLE} --controls 5 --out sets.csv",
    "matrix": "lss14.csv --group radiogenic --sex male --out matrix.csv",
    "rates": "deaths.txt --to population --year 2019 --out population.csv",
    "simulate": "--out lss14.csv",
    "study": "--replicates 10 --methods gfm,poisson",
    "reproduce": "--format csv",
    "datasets": "--causes",
}


def _heading(command: str, option: str) -> str:
    """Return the heading under which a command's help lists an option."""
    for headings in (_OWN_HEADINGS.get(command, {}), _HEADINGS):
        for heading, options in headings.items():
            if option in options.split():
                return heading or "Options"
    return "Options"


class GroupedCommand(RecordingCommand):
    """A GroupedCommand prints its options under headings, and ends its help with an example."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[Any]] = {name: [] for name in ("Arguments", "Options", *_OF_RISK, *_HEADINGS)}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if not record:
                continue
            heading = "Arguments"
            if parameter.param_type_name == "option":
                heading = _heading(str(self.name), parameter.opts[0].lstrip("-"))
            groups[heading].append(record)
        for name, records in groups.items():
            if records:
                with formatter.section(name):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        # On one line, so that it can be copied.
        formatter.write(f"\nExample:\n  radepi {self.name} {EXAMPLES[str(self.name)]}\n")
