"""Running a script, command by command."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from radepi._core import ConvergenceError, InputError, Result, named, note, quietly, recorded, warn, within
from radepi.datasets import Fields, data_file, inline_fields, read_fields, script_text
from radepi.workflows._epicure._arguments import Item
from radepi.workflows._epicure._export import Export, Meanings
from radepi.workflows._epicure._fit import Fitted, background_and_excess, fit_model
from radepi.workflows._epicure._model import INTERCEPT, Model
from radepi.workflows._epicure._remarks import Remarks
from radepi.workflows._epicure._result import ScriptRun
from radepi.workflows._epicure._script import HOUSEKEEPING, Command, Inline, at_line, parse_script
from radepi.workflows._epicure._tables import combination, fit_table, profile_bounds, ratio_test, sums
from radepi.workflows._epicure._workspace import Workspace

_OF_RECORDS = ("tran", "levels", "categ", "select", "noselect")
_FORMS = {"rrisk": "ERR", "add": "EAR", "mult": "multiplicative", "gmix": "geometric mixture"}


def _no_model(why: str) -> NoReturn:
    raise InputError(why)


@dataclass
class _Session:
    script: str
    folders: Sequence[Path]
    drop_missing: bool
    meanings: Meanings
    reading: dict[str, str | None]
    remarks: Remarks = field(default_factory=Remarks)
    printed: list[tuple[str, int, Result]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self.names: list[str] = []
        self.skip, self.level, self.keeps_excess = 0, 0.95, False
        self.waiting: list[Command] = []  # for the records to be read
        self.model = Model()
        self._data: Workspace | None = None
        self._awaits_input = False
        # A fit that failed is None, and one that was never made is absent.
        self.fits: dict[str, Fitted | None] = {}
        self._fitted_as: object = None

    @property
    def data(self) -> Workspace:
        if self._data is None:
            raise InputError('no records have been read. Give "names" and "input", or "usetxt", first.')
        return self._data

    def run(self, command: Command) -> None:
        self.remarks.line = command.line
        with at_line(self.script, command.line):
            if command.name in HOUSEKEEPING:
                self._housekeeping(command)
            elif command.name in _OF_RECORDS and self._data is None:
                self.waiting.append(command)
            elif command.name in _OF_RECORDS:
                self._change_records(command.name, command.arguments)
            elif command.name in ("names", "skip", "input", "usetxt"):
                self._read(command.name, command.arguments)
            elif command.name in ("fit", "null", "lrt", "bound", "lincomb", "sum", "excess"):
                self._compute(command)
            else:
                self._change_model(command.name, command.arguments)
        while self._data is not None and self.waiting:
            self.run(self.waiting.pop(0))

    def _housekeeping(self, command: Command) -> None:
        if command.name == "new" and not self.waiting:
            self._reset()
        said = f"{command.name} {command.arguments[:60]}".strip()
        done = "clears the records and the model, and nothing else" if command.name == "new" else "has no effect here"
        self.remarks.add(note("housekeeping", f'"{said}" {done}.'))

    def _read(self, name: str, given: Any) -> None:
        if name == "skip":
            self.skip = given
        elif name == "names":
            folded = [each.casefold() for each in given]
            if odd := [each for each in folded if folded.count(each) > 1 or each.startswith("%")]:
                raise InputError(f'"{odd[0]}" is named twice, or is a name of the system. Give each field its own.')
            self.names = given
        elif self._awaits_input and name == "input" and isinstance(given, Inline) and not given.text.strip():
            self.remarks.inferred('"input" after "usetxt" is taken to read the same file.')
        else:
            self._awaits_input = name == "usetxt"
            fields = self._fields(given, header=name == "usetxt")
            self.remarks.add(*fields.notes)
            self._data = Workspace(fields, self.names, self.remarks, self.drop_missing)
            self.fits.clear()

    def _fields(self, given: str | Inline, *, header: bool) -> Fields:
        names = [each.casefold() for each in self.names]
        if header:
            self.remarks.inferred('"usetxt" takes the names of the variables from the first line of its file.')
        elif not names:
            raise InputError('"input" needs the names of the fields. Give "names" first, or use "usetxt".')
        if isinstance(given, str):
            return read_fields(data_file(given, self.folders), None if header else names, self.skip, **self.reading)
        if not given.text.strip():
            raise InputError('"input" names no file, and no records follow it. Give one or the other.')
        if self.skip:
            raise InputError('"skip" goes with a file, and these records are in the script. Drop it.')
        return inline_fields(self.script, *given, names)

    def _change_records(self, name: str, given: Any) -> None:
        match name:
            case "tran":
                self.data.transform(given)
            case "levels":
                self.data.set_levels(given)
            case "categ":
                self.data.categorise(given)
            case _:
                self.data.select(given or None)

    def _change_model(self, name: str, given: Any) -> None:
        model = self.model
        match name:
            case "cases" | "event":
                model.cases = given.casefold()
            case "pyr":
                model.pyr, model.exit = given.casefold(), None
            case "entry":
                model.entry = given.casefold()
            case "exit" | "time":
                model.exit = given.casefold()
            case "strata" | "nostrata":
                model.strata = list(dict.fromkeys(map(str.casefold, given)))
            case "linear" | "loglinear" | "plinear":
                model.set_formula(given[0], name, given[1], self.data)
            case "para":
                for first, last, value in given:
                    model.set_parameters(first, last, value, self.remarks)
            case "nomodel":
                model.parameters, model.form_is_doubtful = [INTERCEPT], model.form != "rrisk"
            case _:
                model.form, model.mixing, model.form_is_doubtful = name, given or 0.0, False

    def _fit_named(self, which: str) -> Fitted:
        if which not in self.fits:
            raise InputError(
                'there is no fit yet. Give "fit @" first' + (', and then "null".' if which == "null" else ".")
            )
        if (fitted := self.fits[which]) is None:
            raise ConvergenceError("its fit failed.")
        return fitted

    def _state(self) -> object:
        """What gives a parameter's number its meaning."""
        return [(number, each, each.fixed) for number, each in self.model.numbered().items()]

    def _numbered_fit(self, *numbers: float) -> Fitted:
        fitted = self._fit_named("latest")
        if self._state() != self._fitted_as:
            raise InputError('the model has changed since the last fit. Give "fit @" first.')
        for number in numbers:
            self.model.parameter(number, self.remarks)
        return fitted

    def _compute(self, command: Command) -> None:
        """What the data do not allow is reported, and the script goes on."""
        try:
            result = self._result(command.name, command.line, command.arguments)
        except ConvergenceError as error:
            self.remarks.add(warn("part-failed", f'"{command.name}" gives no result: {error}'))
            if command.name != "fit":
                return
            result = fit_table(self._title(), command.line, None, partial(_no_model, "it failed."))
        if result is not None:
            self.remarks.add(*result.notes)
            self.printed.append((command.name, command.line, result))

    def _result(self, name: str, line: int, given: Any) -> Result | None:
        match name:
            case "fit":
                return self._fit(line, given)
            case "null":
                self.fits["null"] = self.fits["latest"] if "latest" in self.fits else self._fit_named("latest")
            case "lrt":
                return ratio_test(line, self._fit_named("null"), self._fit_named("latest"))
            case "bound":
                if (level := given[1]) is not None:
                    self.level = within("the level", level if level < 1 else level / 100, 0.5, 1, strict=True)
                return profile_bounds(line, self._numbered_fit(given[0]), given[0], self.level)
            case "lincomb":
                return combination(line, self._numbered_fit(*(number for _, number in given)), given)
            case "sum":
                if {"%bk", "%ex"} & set(map(str.casefold, given[0])):
                    self._fit_named("latest")
                return sums(line, self.data, given[0], given[1] or ())
            case _:
                self.keeps_excess = True
                self._store_excess()
        return None

    def _store_excess(self) -> None:
        fitted = self.fits.get("latest")
        if self.keeps_excess and fitted and not self.model.is_cox and self._state() == self._fitted_as:
            for label, values in zip(("%BK", "%EX"), background_and_excess(fitted, self.data), strict=True):
                self.data.store(label, values)

    def _title(self) -> str:
        model, count = self.model, 1 + sum(name == "fit" for name, _, _ in self.printed)
        form = [_FORMS[model.form]] if any(each.term for each in model.parameters) else []
        parts = [f"{'Cox' if model.is_cox else 'Poisson'} regression of {model.cases or 'cases'}", *form]
        parts += [f"strata {' '.join(model.strata)}"] if model.strata else []
        return f"Fit {count}: {', '.join(parts + [f'where {self.data.selection}'] * bool(self.data.selection))}"

    def _fit(self, line: int, formula: Sequence[Item]) -> Result:
        model, data = self.model, self.data
        if not (model.pyr or model.exit) and "pyr" not in data.variables and "time" in data.variables:
            model.exit = "time"  # as in PEANUTS
            self.remarks.add(note("script", 'There are no person-years, so "time" is the exit time of a Cox model.'))
        if formula:
            model.set_formula(0, "loglinear", formula, data)
        if model.form_is_doubtful and any(each.term for each in model.parameters):
            self.remarks.inferred(f'"nomodel" clears the terms, and leaves "{model.form}" in force.')
        self.fits["latest"], self._fitted_as = None, self._state()
        for name in ("%bk", "%ex"):
            data.variables.pop(name, None)
        self.fits["latest"] = fitted = fit_model(model, data)
        self._store_excess()
        export = Export(
            fitted,
            data.fields,
            dict(data.variables),
            data.lines,
            model.cases or "cases",
            model.pyr,
            self.meanings,
            f"From line {line} of {self.script}",
        )
        table = replace(fit_table(self._title(), line, fitted, export.model), notes=fitted.fit.notes)
        for slot in fitted.estimated if np.isfinite(list(fitted.fit.estimates.values())).all() else ():
            model.update(slot.parameter, fitted.estimate(slot), fixed=False)
        return table


@recorded
def run_epicure(
    script: str | Path,
    *,
    data: str | Path | None = None,
    drop_missing: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    dose: str | None = None,
    dose_unit: str | None = None,
    age: str | None = None,
    exposure_age: str | None = None,
    sex_column: str | None = None,
    male_code: str | int | None = None,
    per: float | None = None,
    cause: str | None = None,
    measure: str | None = None,
) -> ScriptRun:
    """Run a script of Epicure's Poisson module, AMFIT, or of its Cox module, PEANUTS. It runs no Python.

    The arguments from `dose` on change no fit. They say what the variables mean, for each fit's `model`.

    Parameters
    ----------
    script
        Its file.
    data
        A folder in which to look for the script's data, before its own. No file is read from anywhere else.
    drop_missing
        Leave out, and count, records that lack a variable that a command needs. Otherwise that is an error.
    encoding, decimal
        Of the data, as for `File`.
    dose, age, exposure_age, sex_column
        The variable of each: a field as the file has it, or else one that the script makes.
    dose_unit, male_code, cause, measure
        As for `read_table`.
    per
        For an EAR, the person-years in one unit of the file's field of them. Default: 1, if that is called ``pyr``.
    """
    path = Path(script)
    if data is not None and not Path(data).is_dir():
        raise InputError(f"{data} is not a folder. Give the folder that holds the script's data.")
    of_table = {"dose": dose, "dose_unit": dose_unit, "age": age, "exposure_age": exposure_age}
    of_table |= {"sex_column": sex_column, "cause": cause, "measure": measure}
    unit = None if per is None else within(named("the unit of person-years", "per"), per, 0, strict=True)
    folders = [*([] if data is None else [Path(data)]), path.parent]
    commands, notes = parse_script(path.name, script_text(path))
    meanings = Meanings({**of_table, "male_code": male_code}, unit)
    session = _Session(path.name, folders, drop_missing, meanings, {"encoding": encoding, "decimal": decimal})
    with quietly(), np.errstate(over="ignore"):
        for command in commands:
            session.run(command)
    if session.waiting:
        with at_line(path.name, session.waiting[0].line):
            raise InputError(f'"{session.waiting[0].name}" waits for records, but none are read. Give "input".')
    return ScriptRun(f"Epicure script {path.name}", tuple(session.printed), (*session.remarks.notes(), *notes))
