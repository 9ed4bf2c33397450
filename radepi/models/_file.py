"""The model file: plain JSON with a format version. Loading one evaluates no code."""

from __future__ import annotations

import hashlib
import json
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import radepi
from radepi._core import (
    Array,
    InputError,
    Note,
    Range,
    Step,
    check_limit,
    choose,
    current_step,
    either,
    in_step,
    is_record,
    json_text,
    opened,
    recorded,
    within,
    write_files,
)
from radepi.models._average import Average
from radepi.models._contours import Contours, Rays, checked_rays
from radepi.models._excess import ExcessModel
from radepi.models._form._term import PARTS, Term
from radepi.models._leukaemia import LeukaemiaModel
from radepi.models._power_law import PowerLaw
from radepi.models._provenance import Provenance
from radepi.models._transfer import Fit, Model, Transfer

_FORMAT = "radepi-model"
_VERSION = 3
_TYPES: dict[str, type[Model]] = {
    "power_law": PowerLaw,
    "excess": ExcessModel,
    "icrp103_leukaemia": LeukaemiaModel,
    "transfer": Transfer,
    "average": Average,
}
_TEXT = (str, type(None))
# What JSON must hold under each key. The other keys hold numbers or arrays, which the models check themselves.
_JSON_TYPES: dict[str, type | tuple[type, ...]] = {
    **dict.fromkeys(("method", "cause", "measure", "acknowledgement", "codes", "dose_quantity"), _TEXT),
    **dict.fromkeys(("fingerprint", "exposure"), _TEXT),
    **dict.fromkeys(("ages", "exposure_ages", "doses", "follow_up"), (list, type(None))),
    **dict.fromkeys(("parameters", "levels", "provenance", "err", "ear", "units", "ranges", "aliases"), dict),
    "percentiles": dict,
    **dict.fromkeys(("notes", "selection", "dose_breaks", "terms", "models", "weights", "labels", "lognormal"), list),
    **dict.fromkeys(("source", "combine"), str),
    **dict.fromkeys(("synthetic", "modelled_person_years", "cumulative", "acute"), bool),
}
# The keys that older files lack, with the values that those files meant
_NEW_IN_VERSION_2: dict[type, dict[str, Any]] = {
    PowerLaw: {"contours": None},
    ExcessModel: {
        "contours": None,
        "terms": [],
        "combine": "additive",
        "units": {},
        "ranges": {},
        "exposure": None,
        "aliases": {},
        "lognormal": [],
        "percentiles": {},
    },
}
_NEW_IN_VERSION_3: dict[str, Any] = {"follow_up": None, "highest_err": None, "selection": []}  # of the provenance


def _rounded(values: Array) -> Array:
    """Return the values to nine digits, which halves the file."""
    return np.array([float(f"{value:.9g}") for value in values.ravel().tolist()]).reshape(values.shape)


def _fields_of(item: Model | Provenance) -> dict[str, Any]:
    """Return the fields of a model or a provenance, with any notes as plain dictionaries."""
    data = {field.name: getattr(item, field.name) for field in fields(item)}
    if "notes" in data:
        data["notes"] = [
            {"code": remark.code, "level": remark.level, "text": remark.text, "advice": remark.advice}
            for remark in item.notes
        ]
    return data


def _encode(model: Model) -> dict[str, Any]:
    """Return a model as what can be written in JSON."""
    data = _fields_of(model)
    if isinstance(model, Transfer):
        data["err"] = _encode(model.err)
        data["ear"] = _encode(model.ear)
    elif isinstance(model, Average):
        data["models"] = [_encode(member) for member in model.models]
    else:
        data["provenance"] = _fields_of(model.provenance)
        if model.contours:
            data["contours"] = {name: _rounded(values) for name, values in model.contours.rays._asdict().items()}
    if isinstance(model, ExcessModel):
        # A tool that sorts keys must not be able to part the parameters from their covariance.
        data["order"] = list(model.parameters)
        data["terms"] = [{"name": name, **vars(term)} for name, term in model.terms.items()]
    type_name = next(name for name, cls in _TYPES.items() if type(model) is cls)
    return {"type": type_name, **data}


def _texts(values: object, key: str) -> tuple[str, ...]:
    """Return the list of texts that a file holds under this key."""
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise InputError(f'"{key}" is not a list of texts.')
    return tuple(values)


def _checked(cls: type[Model] | type[Provenance], data: dict[str, Any]) -> dict[str, Any]:
    """Return the data, if they have exactly the fields of this class, each of the right type."""
    known = [field.name for field in fields(cls)]
    for key, value in data.items():
        choose("key", key, known)
        if not isinstance(value, _JSON_TYPES.get(key, object)):
            raise InputError(f'"{key}" cannot be {str(value)[:40]}.')
    # A default would silently turn a model that lost a key into another model.
    missing = [name for name in known if name not in data]
    if missing:
        raise InputError(f'the key "{missing[0]}" is missing.')
    return data


def _note(data: object) -> Note:
    """Return a stored note."""
    if not isinstance(data, dict) or data.keys() - {"advice"} != {"code", "level", "text"}:
        raise InputError('one of the "notes" lacks its code, level or text.')
    # Before version 3, the advice at the end of a text was not marked.
    text, code, level, advice = _texts([data["text"], data["code"], data["level"], data.get("advice", "")], "notes")
    if advice:
        # The stored text ends with the advice, which Note adds again.
        text = text.removesuffix(f" {advice}")
    return Note(text, code, level, advice)


def _notes(items: list[Any]) -> tuple[Note, ...]:
    """Return a list of stored notes."""
    return tuple(_note(item) for item in items)


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    """Return a provenance of version 1 with the keys of version 2.

    Version 1 kept only the words of a note, and marked modelled person-years by two names of a method.
    """
    notes = [{"code": "stored", "level": "note", "text": text} for text in _texts(data.get("notes"), "notes")]
    modelled = ("quasi-Poisson, modelled person-years", "weighted least squares, modelled person-years")
    unknown = dict.fromkeys(("codes", "dose_quantity", "lag", "doses", "aic", "fingerprint", "latency"))
    unknown |= {"cumulative": False, "acute": False}
    return data | unknown | {"notes": notes, "modelled_person_years": data.get("method") in modelled}


def _pair(values: object, key: str) -> Range:
    """Return the two ends of a range that a file holds under this key."""
    if not isinstance(values, list) or len(values) != 2:
        raise InputError(f'"{key}" is not a pair of numbers.')
    return within(key, values[0]), within(key, values[1])


def _terms(items: list[Any]) -> dict[str, Term]:
    """Return the stored terms by name."""
    if not all(isinstance(item, dict) and item.keys() == {"name", *PARTS} for item in items):
        raise InputError(f'one of the "terms" lacks its name or one of {", ".join(PARTS)}.')
    names = _texts([item["name"] for item in items], "name")
    if len(set(names)) < len(names):
        raise InputError('two of the "terms" have one name.')
    terms = {}
    for name, item in zip(names, items, strict=True):
        terms[name] = Term(**{part: _texts(item[part], part) for part in PARTS})
    return terms


def _provenance(data: dict[str, Any], version: int) -> Provenance:
    """Return a stored provenance. An older one is brought up to date a version at a time."""
    if version == 1:
        data = _from_version_1(data)
    if version < 3:
        data = data | _NEW_IN_VERSION_3
    values = _checked(Provenance, data)
    for key in ("ages", "exposure_ages", "doses", "follow_up"):
        if values[key] is not None:
            values[key] = _pair(values[key], key)
    values["selection"] = _texts(values["selection"], "selection")
    values["notes"] = _notes(values["notes"])
    return Provenance(**values)


def _model_fields(cls: type[Model], data: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the checked fields of a model, with those that a file of version 1 lacks."""
    if version == 1:
        for kind, added in _NEW_IN_VERSION_2.items():
            if issubclass(cls, kind):
                data = data | added
    return _checked(cls, data)


def _decode(data: dict[str, Any], version: int) -> Any:
    """Return the model that a file holds, of whichever type it names."""
    cls = _TYPES[choose("type of model", data.pop("type", None), _TYPES)]
    if issubclass(cls, ExcessModel):
        order = _texts(data.pop("order", None), "order")
        values = _excess_fields(_model_fields(cls, data, version), order)
        return _single_model(cls, values, version)
    values = _model_fields(cls, data, version)
    if cls is Average:
        return _average(values, version)
    if cls is Transfer:
        return Transfer(_decode(values["err"], version), _decode(values["ear"], version), values["err_weight"])
    return _single_model(cls, values, version)


def _average(values: dict[str, Any], version: int) -> Average:
    """Return a stored average, with its members."""
    if not all(isinstance(member, dict) for member in values["models"]):
        raise InputError('"models" is not a list of models.')
    members = [_decode(member, version) for member in values["models"]]
    return Average(members, values["weights"], _texts(values["labels"], "labels"), _notes(values["notes"]))


def _excess_fields(stored: dict[str, Any], order: tuple[str, ...]) -> dict[str, Any]:
    """Return the fields of an excess model in the types that it takes, with its parameters in their stored order."""
    values = dict(stored)
    if sorted(order) != sorted(values["parameters"]):
        raise InputError('"order" does not list the same names as "parameters".')
    values["parameters"] = {name: values["parameters"][name] for name in order}
    values["levels"] = {name: _texts(levels, "levels") for name, levels in values["levels"].items()}
    values["ranges"] = {name: _pair(ends, "ranges") for name, ends in values["ranges"].items()}
    values["percentiles"] = {name: _pair(ends, "percentiles") for name, ends in values["percentiles"].items()}
    values["terms"] = _terms(values["terms"])
    values["lognormal"] = _texts(values["lognormal"], "lognormal")
    _texts(list(values["units"].values()), "units")
    return values


def _single_model(cls: type[Model], values: dict[str, Any], version: int) -> Any:
    """Return a power law or an excess model. Its contours come last, as they are checked against its parameters."""
    model = cls(**{**values, "provenance": _provenance(values["provenance"], version), "contours": None})
    if values["contours"] is None:
        return model
    return _with_contours(model, values["contours"])


def _centre(model: PowerLaw | ExcessModel) -> list[float]:
    """Return a model's estimate, in the parameters that its contours are in."""
    if isinstance(model, PowerLaw):
        return [model.rate_30_70, model.a, model.b]
    return list(model.parameters.values())


def _with_contours(model: Any, data: object) -> Any:
    """Return the model with its stored contours, if they start from its parameters."""
    centre = _centre(model)
    rays = checked_rays(data, len(centre))
    start = rays.points[rays.depths.argmin(), 0]
    if not np.allclose(start, centre, rtol=1e-7, atol=0):  # the points were rounded to nine digits
        raise InputError('"contours" are not those of these parameters. If you edited them, set "contours" to null.')
    return replace(model, contours=Contours(np.array(centre), model.covariance, partial(Rays, *rays)))


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object as a dictionary. Left to itself, the parser would keep the last of two equal keys."""
    data = dict(pairs)
    if len(data) < len(pairs):
        raise ValueError("a key stands twice")
    return data


def model_text(model: Model) -> str:
    """Return the text of a model's file."""
    about = {"format": _FORMAT, "version": _VERSION, "radepi": radepi.__version__}
    return json_text({**about, "record": model.record, "model": _encode(model)})


def save_model(model: Model | Fit, path: str | Path, *, force: bool = False) -> None:
    """Write a model, with its covariance, replicates and provenance.

    Parameters
    ----------
    model
        A model, or a fit that holds one.
    path
        The JSON file to write.
    force
        Replace it if it exists.
    """
    held = getattr(model, "model", model)
    if not isinstance(held, Model):
        raise InputError(f"a {type(model).__name__} is not a model. Give a model or a fit.")
    write_files({Path(path): model_text(held)}, force=force)


def _step_that_made(data: dict[str, Any]) -> Step | None:
    """Return the record in a file, which its model keeps and hands on. Older files have only that of their reading."""
    reading = current_step()
    if data.get("record") is None:
        return reading
    if not is_record(data["record"]):
        raise InputError('the "record" is not whole.')
    stored = Step(stored=data["record"])
    if reading:
        reading.sources.append((stored, ()))
    return stored


def _content(path: str | Path, remedy: str) -> bytes:
    """Return the bytes of a file, unless it is too large to be a model."""
    try:
        check_limit("bytes in a model file", Path(path).stat().st_size, remedy, str(path))
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name.") from None


def _parsed(content: bytes, path: str | Path, remedy: str) -> dict[str, Any]:
    """Return the JSON of a model file, if it is of a version that this release reads."""
    try:
        data = json.loads(content, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). {remedy}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). {remedy}") from None
    if not isinstance(data, dict) or data.get("format") != _FORMAT:
        raise InputError(f"{path}: not a radepi model file. {remedy}")
    if data.get("version") not in range(1, _VERSION + 1):
        raise InputError(
            f"{path}: model format version {data.get('version')!r}, but radepi {radepi.__version__} reads "
            f"versions 1 to {_VERSION}. Upgrade radepi."
        )
    return data


@recorded
def read_model(path: str | Path) -> Model:
    """Read a model file of this or any earlier release. No code in it is run.

    Parameters
    ----------
    path
        A file written by `save_model` or saved by a command.

    Returns
    -------
    Model
        It is the model that was saved, with its uncertainty, its provenance and its record.
    """
    remedy = f"Give a file written by {either('save_model', '--save')}."
    content = _content(path, remedy)
    data = _parsed(content, path, remedy)
    opened(path, hashlib.sha256(content).hexdigest).read_as(None, "a model")
    try:
        if not isinstance(data.get("model"), dict):
            raise InputError('the key "model" is missing.')
        with in_step(_step_that_made(data)):
            model: Model = _decode(data["model"], data["version"])
    except (InputError, RecursionError) as error:
        raise InputError(f"{path}: {error} The file is damaged; save the model again.") from None
    return model
