"""What users stored with a release opens, whole, and gives the numbers that it gave then."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest

from radepi import models
from tests.promises import stored

RELEASES = sorted(Path(__file__).with_name("releases").iterdir())
MODEL_FILES = [path for release in RELEASES for path in sorted((release / "models").iterdir())]
CHECKPOINTS = [release / name for release in RELEASES for name in stored.STUDIES if (release / name).exists()]


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_same_numbers(found, recorded, rtol):
    np.testing.assert_allclose(np.array(found, float), np.array(recorded, float), rtol=rtol, atol=1e-14)


def has_limits_between_rays(model):
    parts = [model, *(model[half] for half in ("err", "ear") if half in model), *model.get("models", ())]
    return any(part.get("contours") and len(part["contours"]["directions"][0]) > 1 for part in parts)


def assert_same_but_for_the_search(found, recorded):
    """With several parameters the limits of a risk are searched for, and 0.3.0 corrected that search.

    The estimates stand. The standard error and the limits stay within the 3% of the width that the manual promises.
    """
    found, recorded = np.array(found, float), np.array(recorded, float)
    assert_same_numbers(found[:, [0, 4]], recorded[:, [0, 4]], 1e-9)
    assert np.array_equal(np.isnan(found), np.isnan(recorded))
    widths = recorded[:, 3:4] - recorded[:, 2:3]
    assert np.nanmax(np.abs(found - recorded) / widths) < 0.03


def part_of(item, name):
    """What a model holds under one key of its file."""
    part = item[name] if isinstance(item, Mapping) else getattr(item, name)
    if name == "terms":
        return [{"name": label, **vars(term)} for label, term in part.items()]
    return part and part.rays if name == "contours" else part


def assert_holds(item, stored_value, where):
    """Every value in the file is an attribute of the model that was read."""
    if isinstance(stored_value, dict):
        for name, value in stored_value.items():
            if name not in ("type", "order"):
                assert_holds(part_of(item, name), value, name)
        assert list(getattr(item, "parameters", ())) == stored_value.get("order", [])
    elif isinstance(stored_value, list) and stored_value and isinstance(stored_value[0], dict):
        for member, value in zip(item, stored_value, strict=True):
            assert_holds(member, value, where)
    else:
        assert np.asarray(item).tolist() == stored_value, where


@pytest.mark.parametrize("path", MODEL_FILES, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
class TestModelFiles:
    def test_it_opens_whole_and_stays_whole_when_saved_again(self, path, tmp_path):
        models.save_model(models.read_model(path), tmp_path / "again.json")
        for each in (path, tmp_path / "again.json"):
            assert_holds(models.read_model(each), read(path)["model"], "model")

    def test_it_gives_the_same_numbers(self, path):
        recorded, found = read(path.parents[1] / "models.json")[path.name], stored.model_numbers(path)
        assert found.keys() == recorded.keys()
        for name, numbers in recorded.items():
            if name == "lifetime risk" and has_limits_between_rays(read(path)["model"]):
                assert_same_but_for_the_search(found[name], numbers)
            else:
                assert_same_numbers(found[name], numbers, 1e-9)


@pytest.mark.parametrize("folder", CHECKPOINTS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_checkpoint_gives_the_same_table_and_resumes_to_the_same_one(folder, tmp_path):
    record = read(folder.with_suffix(".json"))
    settings = record.pop("settings")
    kept, more = map(int, record)
    found, run = stored.checkpoint_numbers(folder, tmp_path / "kept", settings, kept)
    assert run == []
    assert_same_numbers(found, record[str(kept)], 1e-9)
    found, run = stored.checkpoint_numbers(folder, tmp_path / "more", settings, more)
    assert run == [more]
    # The new replicates are fitted on this machine, and the weighted fit settles its variances to a part in a million.
    assert_same_numbers(found, record[str(more)], 1e-4)
