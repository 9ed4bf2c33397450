import json
import pickle
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from radepi import InputError, datasets, fitting, models, risk
from radepi.models._file import model_text
from tests.helpers import without_record

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = datasets.catalogue().to_frame().query("kind == 'model'")["name"].tolist()


@pytest.mark.parametrize("name", NAMES)
def test_every_named_model_survives_saving(name, tmp_path):
    model = datasets.load_model(name)
    models.save_model(model, tmp_path / "m.json")
    again = models.read_model(tmp_path / "m.json")
    assert (type(again), model_text(again)) == (type(model), model_text(model))
    assert model_text(pickle.loads(pickle.dumps(model))) == model_text(model)


def test_a_saved_fit_gives_the_same_risk(tmp_path):
    fit = fitting.bootstrap_gfm(datasets.load_matrix("lss-radiogenic-male"), replicates=50)
    models.save_model(fit.model, tmp_path / "m.json")
    first, second = (
        risk.lifetime_risk(m, "icrp-asian", sex="male", dose=1, exposure_age=30)
        for m in (fit, models.read_model(tmp_path / "m.json"))
    )
    assert without_record(first) == without_record(second)


def test_version_1_files_open_whole():
    law, mix, blood = (
        models.read_model(FIXTURES / f"model-v1-{name}.json") for name in ("power-law", "transfer", "leukaemia")
    )
    assert (law.A, law.a, law.b, law.kind, law.sex) == (1.32e-9, -0.0274, 3.63, "ear", "male")
    assert (law.covariance[2, 2], law.replicates.shape, law.provenance.ages, law.provenance.notes) == (
        0.25,
        (2, 3),
        (20, 90),
        ("A note.",),
    )
    assert (mix.err_weight, mix.err.dose_breaks, mix.err.levels) == (0.3, (0.1, 1), {"city": ("1", "2")})
    assert mix.err.excess(2, 30, 70, "male", {"city": 1}) == 0.9
    assert mix.ear.covariance[0, 0] == pytest.approx(9.87492)
    assert blood.excess(1, 25, 50, "female") == pytest.approx(0.69e-4 * 2.53)


def test_sorted_keys_do_not_part_parameters_from_their_covariance(write):
    model = datasets.load_model("lss14-solid-mortality-err")
    again = models.read_model(write(json.dumps(json.loads(model_text(model)), sort_keys=True)))
    assert again.to_frame().equals(model.to_frame())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 4', "format version 4.*Upgrade"),
        ('"power_law"', '"os.system"', "unknown type"),
        ("1.32e-09", "NaN", "parameter A"),
        ("1.32e-09", "\"__import__('os')\"", "parameter A"),
        ('"kind": "ear",', "", '"kind" is missing'),
        ("0.25", "-0.25", "positive semi-definite"),
        ('"a":', '"b":', "stands twice"),
    ],
)
def test_bad_model_files(write, old, new, message):
    text = (FIXTURES / "model-v1-power-law.json").read_text()
    assert old in text
    with pytest.raises(InputError, match=message):
        models.read_model(write(text.replace(old, new)))


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.sampled_from(["err", "dose", "threshold", "excess", "male", "", 10**400]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["dose", "type", "x"]), inner, max_size=2)
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(st.sampled_from(sorted(FIXTURES.glob("model-*.json"))), st.data())
def test_damaged_model_files_give_a_risk_or_our_own_error(tmp_path, path, data):
    root = node = json.loads(path.read_text())
    key = "model"
    while isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 9)):
        node = node[key]
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
    node[key] = data.draw(JSON)
    (tmp_path / "m.json").write_text(json.dumps(root)[: data.draw(st.sampled_from([None] * 9 + [200]))])
    try:
        result = risk.lifetime_risk(
            models.read_model(tmp_path / "m.json"),
            "icrp-asian",
            sex="male",
            dose=1,
            exposure_age=30,
            draws=20,
            covariates={"city": 1},
        )
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite(result.lar.estimate)


def test_conversion_to_a_power_law():
    law = datasets.load_model("icrp103-solid-mortality-ear").to_power_law("female")
    np.testing.assert_allclose([law.A, law.a, law.b], [1.37e-9, -0.0274, 3.63], rtol=1e-12)
    male = datasets.load_model("lss14-solid-mortality-ear").to_power_law("male")
    beta, sigma = 26.3965e-4, 0.06769
    variance = (1 - sigma) ** 2 * 9.87492e-8 + beta**2 * 9.31031e-3 + 2 * beta * (1 - sigma) * 1.25134e-5
    np.testing.assert_allclose([male.rate_30_70, male.covariance[0, 0]], [beta * (1 - sigma), variance], rtol=1e-12)
    for name in ("icrp103-breast-incidence", "icrp103-leukaemia-incidence-ear"):
        with pytest.raises(InputError, match="not of the form"):
            datasets.load_model(name).to_power_law("female")


def test_shared_models_and_matrices_cannot_be_changed():
    model = datasets.load_model("lss14-solid-mortality-ear")
    with pytest.raises(FrozenInstanceError):
        model.scale = "err"
    with pytest.raises(TypeError):
        model.parameters["dose"] = 0
    with pytest.raises(ValueError, match="read-only"):
        datasets.load_matrix("japan-male").rates[0, 0] = 1


def test_between_the_two_forms_of_a_model():
    law = models.PowerLaw.from_centre(26e-4, -0.02, 3.4, kind="ear")
    assert law.rate(30, 70) == pytest.approx(26e-4)
    model = models.ExcessModel.from_power_law(law)
    assert dict(model.parameters) == pytest.approx({"dose": 26, "exposure_age": -0.2, "age": 3.4})
    curved = models.ExcessModel("err", {"dose": 1, "dose_squared": 2, "age_over_50": -1}, "linear-quadratic")
    assert (curved.response([0.5, 2]).tolist(), curved.knots) == ([1, 10], [50])
    assert curved.dose_parameters == ("dose", "dose_squared")
