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

_FORMAT, _VERSION = "radepi-model", 3
_TYPES: dict[str, type[Model]] = {
    "power_law": PowerLaw,
    "excess": ExcessModel,
    "icrp103_leukaemia": LeukaemiaModel,
    "transfer": Transfer,
    "average": Average,
}
_TEXT = (str, type(None))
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
    """To nine digits, which halves the file."""
    return np.array([float(f"{value:.9g}") for value in values.ravel().tolist()]).reshape(values.shape)


def _encode(item: Model | Provenance) -> dict[str, Any]:
    data = {field.name: getattr(item, field.name) for field in fields(item)}
    data |= {name: _encode(data[name]) for name in ("provenance", "err", "ear") if name in data}
    if "notes" in data:
        data["notes"] = [
            {name: getattr(each, name) for name in ("code", "level", "text", "advice")} for each in item.notes
        ]
    if isinstance(item, Provenance):
        return data
    if isinstance(item, Average):
        data["models"] = list(map(_encode, item.models))
    if contours := data.get("contours"):
        data["contours"] = {name: _rounded(values) for name, values in contours.rays._asdict().items()}
    if isinstance(item, ExcessModel):
        # A tool that sorts keys must not be able to part the parameters from their covariance.
        data["order"] = list(item.parameters)
        data["terms"] = [{"name": name, **vars(term)} for name, term in item.terms.items()]
    return {"type": next(name for name, cls in _TYPES.items() if type(item) is cls), **data}


def _texts(values: object, key: str) -> tuple[str, ...]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise InputError(f'"{key}" is not a list of texts.')
    return tuple(values)


def _checked(cls: type[Model] | type[Provenance], data: dict[str, Any]) -> dict[str, Any]:
    known = [field.name for field in fields(cls)]
    for key, value in data.items():
        if not isinstance(value, _JSON_TYPES.get(choose("key", key, known), object)):
            raise InputError(f'"{key}" cannot be {str(value)[:40]}.')
    # A default would silently turn a model that lost a key into another model.
    if missing := [name for name in known if name not in data]:
        raise InputError(f'the key "{missing[0]}" is missing.')
    return data


def _note(data: object) -> Note:
    if not isinstance(data, dict) or data.keys() - {"advice"} != {"code", "level", "text"}:
        raise InputError('one of the "notes" lacks its code, level or text.')
    # Before version 3, the advice at the end of a text was not marked.
    text, code, level, advice = _texts([data["text"], data["code"], data["level"], data.get("advice", "")], "notes")
    return Note(text.removesuffix(f" {advice}") if advice else text, code, level, advice)


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept only the words of a note, and marked modelled person-years by two names of a method."""
    notes = [{"code": "stored", "level": "note", "text": text} for text in _texts(data.get("notes"), "notes")]
    modelled = ("quasi-Poisson, modelled person-years", "weighted least squares, modelled person-years")
    unknown = dict.fromkeys(("codes", "dose_quantity", "lag", "doses", "aic", "fingerprint", "latency"))
    unknown |= {"cumulative": False, "acute": False}
    return data | unknown | {"notes": notes, "modelled_person_years": data.get("method") in modelled}


def _pair(values: object, key: str) -> Range:
    if not isinstance(values, list) or len(values) != 2:
        raise InputError(f'"{key}" is not a pair of numbers.')
    return within(key, values[0]), within(key, values[1])


def _terms(items: list[Any]) -> dict[str, Term]:
    if not all(isinstance(item, dict) and item.keys() == {"name", *PARTS} for item in items):
        raise InputError(f'one of the "terms" lacks its name or one of {", ".join(PARTS)}.')
    names = _texts([item["name"] for item in items], "name")
    if len(set(names)) < len(names):
        raise InputError('two of the "terms" have one name.')
    return {item["name"]: Term(*(_texts(item[part], part) for part in PARTS)) for item in items}


def _provenance(data: dict[str, Any], version: int) -> Provenance:
    data = _from_version_1(data) if version == 1 else data
    values = _checked(Provenance, data | _NEW_IN_VERSION_3 if version < 3 else data)
    for key in ("ages", "exposure_ages", "doses", "follow_up"):
        if values[key] is not None:
            values[key] = _pair(values[key], key)
    values["selection"] = _texts(values["selection"], "selection")
    return Provenance(**{**values, "notes": tuple(map(_note, values["notes"]))})


def _decode(data: dict[str, Any], version: int) -> Any:
    cls = _TYPES[choose("type of model", data.pop("type", None), _TYPES)]
    order = _texts(data.pop("order", None), "order") if issubclass(cls, ExcessModel) else None
    added = next((keys for kind, keys in _NEW_IN_VERSION_2.items() if version == 1 and issubclass(cls, kind)), {})
    values = _checked(cls, data | added)
    if cls is Average:
        if not all(isinstance(each, dict) for each in values["models"]):
            raise InputError('"models" is not a list of models.')
        members = [_decode(each, version) for each in values["models"]]
        labels, notes = _texts(values["labels"], "labels"), tuple(map(_note, values["notes"]))
        return Average(members, values["weights"], labels, notes)
    if cls is Transfer:
        return Transfer(_decode(values["err"], version), _decode(values["ear"], version), values["err_weight"])
    if order is not None:
        if sorted(order) != sorted(values["parameters"]):
            raise InputError('"order" does not list the same names as "parameters".')
        values["parameters"] = {name: values["parameters"][name] for name in order}
        values["levels"] = {name: _texts(levels, "levels") for name, levels in values["levels"].items()}
        values["ranges"] = {name: _pair(ends, "ranges") for name, ends in values["ranges"].items()}
        values["percentiles"] = {name: _pair(ends, "percentiles") for name, ends in values["percentiles"].items()}
        values["terms"], values["lognormal"] = _terms(values["terms"]), _texts(values["lognormal"], "lognormal")
        _texts(list(values["units"].values()), "units")
    model = cls(**{**values, "provenance": _provenance(values["provenance"], version), "contours": None})
    return model if values["contours"] is None else _with_contours(model, values["contours"])


def _with_contours(model: Any, data: object) -> Any:
    centre = [model.rate_30_70, model.a, model.b] if isinstance(model, PowerLaw) else list(model.parameters.values())
    rays = checked_rays(data, len(centre))
    if not np.allclose(rays.points[rays.depths.argmin(), 0], centre, rtol=1e-7, atol=0):
        raise InputError('"contours" are not those of these parameters. If you edited them, set "contours" to null.')
    return replace(model, contours=Contours(np.array(centre), model.covariance, partial(Rays, *rays)))


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data = dict(pairs)
    if len(data) < len(pairs):
        raise ValueError("a key stands twice")
    return data


def model_text(model: Model) -> str:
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
    """A model keeps the record in its file, and hands it on to what is made from it. Older files have none."""
    reading = current_step()
    if data.get("record") is None:
        return reading
    if not is_record(data["record"]):
        raise InputError('the "record" is not whole.')
    stored = Step(stored=data["record"])
    if reading:
        reading.sources.append((stored, ()))
    return stored


@recorded
def read_model(path: str | Path) -> Model:
    """Read a model file of this or any earlier release. No code in it is run.

    Parameters
    ----------
    path
        A file written by `save_model` or by ``--save``.
    """
    remedy = f"Give a file written by {either('save_model', '--save')}."
    try:
        check_limit("bytes in a model file", Path(path).stat().st_size, remedy, str(path))
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name.") from None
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
    opened(path, hashlib.sha256(content).hexdigest).read_as(None, "a model")
    try:
        if not isinstance(data.get("model"), dict):
            raise InputError('the key "model" is missing.')
        with in_step(_step_that_made(data)):
            model: Model = _decode(data["model"], data["version"])
    except (InputError, RecursionError) as error:
        raise InputError(f"{path}: {error} The file is damaged; save the model again.") from None
    return model
