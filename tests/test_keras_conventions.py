"""What Keras's users expect of any model."""

import json
import os
import warnings

import keras
import numpy as np
import pytest
import tensorflow as tf

import mienf_tf
from mienf_tf import MIENF, InputError, estimate_mi
from mienf_tf.bijectors import linear
from mienf_tf.training import schedule, workers
from tests.support import correlated, python

X, Y, E = correlated(512)
WEIGHT = 1.0 * (np.arange(512) < 256)
JUNK = np.where(WEIGHT, Y, 5 * E)


def model(optimizer="adam"):
    made = MIENF("linear", "linear", "tridiagonal")
    made.compile(optimizer, jit_compile=False)
    return made


@pytest.mark.parametrize("weight", [WEIGHT, WEIGHT[:, None]], ids=["flat", "column"])
def test_rows_of_weight_zero_count_nowhere(weight):
    exact, triple = (
        -np.log1p(-(np.corrcoef(X[:256], Y[:256])[0, 1] ** 2)) / 2,
        ({"x": X, "y": JUNK}, None, weight),
    )
    options = {"validation_data": triple, "verbose": 0}
    from_arrays, streamed = (model(keras.optimizers.SGD(0.0)) for _ in range(2))
    for logs in (
        from_arrays.fit(X, JUNK, sample_weight=weight, **options).history,
        streamed.fit(tf.data.Dataset.from_tensor_slices(triple).batch(100), **options).history,
    ):
        assert logs["mi"] + logs["val_mi"] == pytest.approx([exact] * 2, abs=1e-6)
    assert from_arrays.mutual_information() == pytest.approx(exact, abs=1e-6)


def test_a_dataset_of_three_arrays_holds_given():
    fitted = model()
    fitted.fit(tf.data.Dataset.from_tensor_slices((X, Y, E)).batch(256), verbose=0)
    assert "given" in fitted._description()["shapes"]


def test_loss_scaling_leaves_the_steps_as_they_were():
    def weights(optimizer):
        fitted = model(optimizer)
        fitted.fit(X, Y, epochs=0, verbose=0)
        fitted.fit(X, JUNK, batch_size=512, verbose=0)
        return np.concatenate(fitted.get_weights(), axis=None)

    sgd = keras.optimizers.SGD
    plain = weights(sgd(0.01))
    assert np.abs(plain - weights(sgd(0.0))).max() > 0.05
    for scaled in (
        keras.optimizers.LossScaleOptimizer(sgd(0.01)),
        sgd(0.01, loss_scale_factor=64.0),
    ):
        np.testing.assert_allclose(weights(scaled), plain, atol=1e-6)


def test_single_batches():
    fitted, x = model(), 100 * X + 1e9
    assert fitted.train_on_batch(x, Y)[1] == pytest.approx(0.511, abs=0.08)
    pmi = fitted.predict_on_batch((x, Y))
    np.testing.assert_allclose(pmi, fitted((x, Y)))
    assert fitted.test_on_batch(x, Y)[1] == pytest.approx(pmi.mean())


def test_an_export_takes_kerass_arguments_and_holds_its_description(tmp_path):
    fitted = estimate_mi(X, Y).model
    fitted.export(tmp_path / "m", format="tf_saved_model", verbose=False)
    served = json.loads(
        tf.saved_model.load(tmp_path / "m").signatures["describe"]()["json"].numpy()
    )
    assert json.loads((tmp_path / "m/assets/description.json").read_text()) == served
    with pytest.raises(InputError, match="onnx"):
        fitted.export(tmp_path / "m", format="onnx")


def test_functions_can_run_eagerly():
    tf.config.run_functions_eagerly(True)
    try:
        weights = trained_briefly()
    finally:
        tf.config.run_functions_eagerly(False)
    np.testing.assert_allclose(weights, trained_briefly(), atol=1e-8)


def trained_briefly():
    fitted, data, rows = model(), {"x": X[:, None], "y": Y[:, None]}, np.arange(512)
    fitted((X, Y))
    job = schedule.Job(fitted, data, rows[:400], rows[400:], schedule.Plan("", 6, 0.1, 0, 64, 3))
    workers.train(job, None, None, lambda text: None)
    return np.concatenate(fitted.get_weights(), axis=None)


def test_tf32_is_off_in_our_products_and_as_it_was_afterwards(monkeypatch):
    allowed, times = [], linear.times
    is_on = tf.config.experimental.tensor_float_32_execution_enabled
    monkeypatch.setattr(linear, "times", lambda *args: (allowed.append(is_on()), times(*args))[1])
    fitted = model()
    fitted.compile(run_eagerly=True)
    fitted.fit(X, Y, epochs=0, verbose=0)
    fitted.fit(X, Y, verbose=0)
    fitted.predict((X, Y), verbose=0), fitted((X, Y)), estimate_mi(X, Y)
    assert allowed and not any(allowed) and is_on()


def test_another_backend_gets_one_clear_line():
    done = python("-c", "import mienf_tf", check=False, env=os.environ | {"KERAS_BACKEND": "jax"})
    assert done.stderr.splitlines()[-1].endswith("not 'jax': set KERAS_BACKEND=tensorflow.")


def test_a_fit_says_when_held_out_rows_do_not_support_its_mi():
    x, y, truth = mienf_tf.datasets.gaussian(300, dim=4, mi=0.5)
    model = mienf_tf.MIENF(*(mienf_tf.flows.RealNVP(blocks=2) for _ in "xy"), "tridiagonal")
    model.compile(keras.optimizers.Adam(5e-3))
    early = keras.callbacks.EarlyStopping(patience=10, restore_best_weights=True)
    with warnings.catch_warnings(action="error", category=UserWarning):
        model.fit(x, y, 30, 100, validation_split=0.2, callbacks=[early], verbose=0)
    assert model.mutual_information() == pytest.approx(truth, abs=0.2)
    with pytest.warns(UserWarning, match="no rows were held out"):
        model.fit(x[:240], y[:240], 30, 40, verbose=0)
    with pytest.warns(UserWarning, match="held-out rows support only"):
        model.fit(x, y, 30, validation_split=0.2, verbose=0)
