import functools
import json
import re
import shutil
import zipfile

import keras
import numpy as np
import pytest
import tensorflow as tf

from mienf_tf import InputError, Result, estimate_mi
from mienf_tf.output.result import FORMAT_VERSION
from mienf_tf.training import schedule
from tests.support import ROOT, correlated
from tests.worker import MODELS, bent_estimate, plain, trained_weights

X, Y, E = correlated(120_000)


@functools.cache  # TensorFlow mixes up the collectives of two strategies on the same devices
def mirrored():
    return tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])


@pytest.mark.parametrize("make", MODELS)
def test_two_devices_train_as_one_does(make):
    np.testing.assert_allclose(
        trained_weights(make, mirrored()), trained_weights(make, None), atol=1e-5, rtol=1e-5
    )


@pytest.mark.parametrize("strategy", [mirrored, lambda: tf.distribute.OneDeviceStrategy("CPU:1")])
def test_several_steps_a_call_without_clipping(strategy):
    options = {"clip": None, "jit_compile": False}
    found = trained_weights(plain, strategy(), steps_per_execution=2, **options)
    np.testing.assert_allclose(found, trained_weights(plain, None, **options), atol=1e-5, rtol=1e-5)


def test_an_estimate_is_the_same_on_two_devices():
    assert bent_estimate(strategy=mirrored()) == pytest.approx(bent_estimate(), abs=1e-5)


def test_an_interrupted_run_resumes_to_the_same_answer_and_refuses_another(
    tmp_path, monkeypatch, capsys
):
    record, calls = schedule._Progress.record, iter(range(5))
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(schedule, "_SECONDS_BETWEEN_SAVES", 0)
        patch.setattr(schedule._Progress, "record", lambda *run: (next(calls), record(*run)))
        bent_estimate(checkpoint_dir=tmp_path)
    assert bent_estimate(checkpoint_dir=tmp_path, verbose=True) == bent_estimate()
    shown = capsys.readouterr().err
    assert "step 500," not in shown and "step 600," in shown
    with pytest.raises(InputError, match="other options"):
        bent_estimate(checkpoint_dir=tmp_path, seed=1)
    with pytest.raises(InputError, match="other data"):
        estimate_mi(X[:99], Y[:99], checkpoint_dir=tmp_path)


def test_a_sorted_stream_and_a_reshuffling_one_read_alike():
    order = np.argsort(X)
    rows = tf.data.Dataset.from_tensor_slices((X[order], Y[order]))
    exact = -np.log1p(-(np.corrcoef(X, Y)[0, 1] ** 2)) / 2
    for stream in (rows.batch(1000), rows.batch(100).shuffle(1200, seed=0).rebatch(5000)):
        result = estimate_mi(stream, effort="fast")
        assert result.mi == pytest.approx(exact, abs=0.001) and result.rows == len(X)


def test_a_short_stream_gives_the_arrays_number():
    data = {"x": X[:500], "y": Y[:500], "given": E[:500]}
    assert (
        estimate_mi(tf.data.Dataset.from_tensor_slices(data).batch(64), effort="fast").mi
        == estimate_mi(**data, effort="fast").mi
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows.repeat().batch(9), "endless"),
        (lambda rows: rows.repeat().filter(lambda x, y: x > 0).batch(9), "endless"),
        (lambda rows: rows.filter(lambda x, y: x > 0).batch(9).repeat(), "endless"),
        (lambda rows: rows, "batch"),
        (lambda rows: rows.take(0).batch(9), "empty"),
    ],
)
def test_an_unusable_stream_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        estimate_mi(change(tf.data.Dataset.from_tensor_slices((X[:99], Y[:99]))))


FIXTURES = sorted((ROOT / "tests/fixtures").glob("format-*"))


@pytest.mark.parametrize("folder", FIXTURES, ids=lambda folder: folder.name)
def test_what_was_stored_still_opens(folder, tmp_path, capsys):
    models = sorted(folder.glob("*.keras"))
    assert models
    for path in models:
        rows = dict(np.load(path.with_suffix(".npz")))
        pmi = rows.pop("pmi")
        np.testing.assert_allclose(keras.saving.load_model(path)(rows), pmi, atol=1e-4)
        if path.with_suffix("").is_dir():
            served = tf.saved_model.load(path.with_suffix("")).signatures["pmi"]
            np.testing.assert_allclose(served(**rows)["pmi"], pmi, atol=1e-4)
    stored = json.loads((folder / "result.json").read_text())
    migrated = (
        {"lower_bound": None, "held_out": None, "skipped": []}
        | stored
        | {"format_version": FORMAT_VERSION}
    )
    assert Result.from_dict(stored).to_dict() == migrated
    resumed = bent_estimate(
        checkpoint_dir=shutil.copytree(folder / "checkpoints", tmp_path / "c"), verbose=True
    )
    assert resumed == pytest.approx(1.0, abs=0.1) and "step 100," not in capsys.readouterr().err


def test_every_layer_that_can_be_saved_is_in_a_stored_model():
    stored = set()
    for path in (path for folder in FIXTURES for path in folder.glob("*.keras")):
        stored |= set(
            re.findall(r"mienf_tf>\w+", zipfile.ZipFile(path).read("config.json").decode())
        )
    registered = {n for n in keras.saving.get_custom_objects() if n.startswith("mienf_tf>")}
    assert registered == stored
