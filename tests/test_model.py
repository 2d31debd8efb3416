import json
import zipfile

import keras
import numpy as np
import pytest
import tensorflow as tf

from mienf_tf import MIENF, InputError, bases, datasets, flows
from mienf_tf.model import FORMAT_VERSION
from tests.support import (
    EVERY_BASE,
    correlated,
    every_model,
    image_and_vector,
    python,
    shake,
    small_model,
)


def compiled(*names, rate=0.01, **options):
    model = MIENF(*names)
    model.compile(keras.optimizers.Adam(rate), **options)
    return model


@pytest.mark.parametrize("base", ["tridiagonal", "gaussian"])
def test_both_gaussian_estimators_learn_the_truth_in_any_offset(base):
    x, y, truth = datasets.gaussian(4000, dim=(3, 2), mi=1.0)
    x = x @ np.random.default_rng(0).normal(size=(3, 3)) + 1e9
    model = compiled("linear", "linear", base, rate=0.02)
    stop = keras.callbacks.EarlyStopping(patience=15, restore_best_weights=True)
    logs = model.fit(x, y, epochs=60, validation_split=0.2, callbacks=[stop], verbose=0).history
    assert model.jit_compile and set(logs) == {"loss", "mi", "val_loss", "val_mi"}
    assert model.mutual_information() == pytest.approx(truth, abs=0.08)
    assert model.mutual_information({"x": x, "y": y}) == pytest.approx(truth, abs=0.08)


@pytest.mark.parametrize("base", ["tridiagonal", "smoothed_uniform"])
def test_a_falling_relation_is_found_by_flows_that_can_only_rise(base):
    x, y, _ = datasets.smoothed_uniform(2000, mi=1.5)
    model = compiled("realnvp", "realnvp", base)
    model.fit(x, -y, epochs=10, verbose=0)
    assert model.mutual_information(x, -y) == pytest.approx(1.5, abs=0.2)


def test_every_form_of_input_reads_both_sides():
    x, y, _ = correlated(300)
    model = compiled("linear", "linear", "tridiagonal")
    pairs = tf.data.Dataset.from_tensor_slices((x, y)).batch(64)
    named = tf.data.Dataset.from_tensor_slices({"x": x, "y": y}).batch(64)
    logs = model.fit(pairs, validation_data=(x, y), verbose=0).history
    pmi = model({"x": x, "y": y}).numpy()
    assert pmi.mean() > 0.4 and logs["val_mi"] == [pytest.approx(pmi.mean())]
    for data in ({"x": x, "y": y}, (x, y), pairs, named):
        np.testing.assert_allclose(model.predict(data, verbose=0), pmi, atol=1e-12)
        loss, mi = model.evaluate(data, verbose=0)
        assert (loss, mi) == pytest.approx((-np.mean(model.log_prob((x, y))), pmi.mean()))


def test_the_running_covariance_follows_the_batches():
    x, y, noise = correlated(4000)
    model = compiled(flows.Chain(), flows.Chain(), bases.Gaussian(window=1000))
    model.fit(x, noise, verbose=0)
    assert model.mutual_information() < 0.01
    model.fit(x, y, epochs=3, verbose=0)
    assert model.mutual_information() == pytest.approx(0.511, abs=0.05)


@pytest.mark.parametrize("names", every_model(), ids="-".join)
def test_training_saving_and_exporting(names, tmp_path):
    data, model = image_and_vector(256), small_model(*names)
    model.compile(keras.optimizers.Adam(0.003))
    model.fit(data, verbose=0)
    shake(model, 0.05)  # a closed-form start can be the optimum already
    before = [weight.numpy() for weight in model.trainable_weights]
    losses = model.fit(data, epochs=8, verbose=0).history["loss"]
    assert losses[-1] < losses[0]
    for weight, old in zip(model.trainable_weights, before, strict=True):
        assert np.any(weight.numpy() != old), weight.path
    model.save(tmp_path / "m.keras")
    loaded = keras.saving.load_model(tmp_path / "m.keras")
    np.testing.assert_array_equal(loaded(data), model(data))
    assert int(loaded.optimizer.iterations.numpy()) == 9
    model.export(tmp_path / "exported")
    served = tf.saved_model.load(tmp_path / "exported").signatures
    for rows in (1, 7):
        batch = {name: tf.constant(values[:rows]) for name, values in data.items()}
        np.testing.assert_allclose(served["pmi"](**batch)["pmi"], model(batch), atol=1e-4)
    np.testing.assert_allclose(
        served["log_prob"](**batch)["log_prob"], model.log_prob(batch), atol=1e-4
    )
    np.testing.assert_allclose(served["latents"](**batch)["y"], model.latents(batch)[1], atol=1e-5)
    mean = served["mutual_information"](**batch)["mutual_information"]
    assert float(mean) == pytest.approx(np.mean(model(batch)), abs=1e-4)


def test_the_tables_cover_every_exported_base():
    made = {type(make()) for make in EVERY_BASE.values()}
    assert made == {getattr(bases, name) for name in bases.__all__} - {bases.Base}


def test_a_new_process_loads_the_model_and_tensorflow_alone_the_export(tmp_path):
    data, model = image_and_vector(5), small_model("realnvp", "spline", "student")
    model(data)
    shake(model)
    model.save(tmp_path / "m.keras")
    model.export(tmp_path / "exported")
    np.savez(tmp_path / "rows.npz", **data)
    script = f"""
import sys, numpy as np, tensorflow as tf
rows = dict(np.load(r"{tmp_path}/rows.npz"))
served = tf.saved_model.load(r"{tmp_path}/exported")
print(float(served.signatures["mutual_information"](**rows)["mutual_information"]))
assert not {{"mienf_tf", "tensorflow_probability"}} & set(sys.modules)
import mienf_tf, keras
print(keras.saving.load_model(r"{tmp_path}/m.keras").mutual_information(rows))
"""
    printed = list(map(float, python("-c", script).stdout.split()))
    assert printed == pytest.approx([model.mutual_information(data)] * 2, abs=1e-5)


def test_loaded_weights_are_not_started_afresh(tmp_path):
    x, y, _ = correlated(100)
    first, second = (compiled("linear", "linear", "tridiagonal", rate=0.0) for _ in range(2))
    first.fit(x, y, verbose=0)
    first.save_weights(tmp_path / "m.weights.h5")
    second((x, y))
    second.optimizer.build(second.trainable_weights)
    second.load_weights(tmp_path / "m.weights.h5")
    second.fit(10 * x, y, verbose=0)
    np.testing.assert_array_equal(second((x, y)), first((x, y)))


def test_mixed_precision_leaves_the_base_in_float64():
    keras.config.set_dtype_policy("mixed_bfloat16")
    try:
        model = small_model("realnvp", "linear", "tridiagonal")
        assert model(image_and_vector(3)).dtype == tf.float64
        assert (model.base.compute_dtype, model.flow_x.compute_dtype) == ("float64", "float32")
    finally:
        keras.config.set_dtype_policy("float32")


def test_a_newer_format_is_refused(tmp_path):
    small_model("linear", "linear", "gaussian").save(tmp_path / "m.keras")
    config = json.loads(zipfile.ZipFile(tmp_path / "m.keras").read("config.json"))["config"]
    config["description"] = config["description"].replace(
        f'"format_version": {FORMAT_VERSION}', '"format_version": 99'
    )
    with pytest.raises(InputError, match="Upgrade"):
        MIENF.from_config(config)


def test_misuse_is_named():
    x, y, _ = correlated(50)
    model = compiled("linear", "linear", "tridiagonal")
    for call, cause in [
        (model.mutual_information, "no data yet"),
        (lambda: model.fit(x), "pair"),
        (lambda: model.fit(x, y[1:]), "number of rows"),
        (lambda: model.fit(x * np.nan, y), "50 NaN"),
        (lambda: model.fit(tf.data.Dataset.from_tensor_slices((x, y))), "batch"),
        (lambda: [model((x, y)), model((np.c_[x, x], y))], "shapes"),
        (lambda: MIENF("nice", "linear", "gaussian"), "realnvp"),
        (lambda: model.compile(loss="mse"), "no loss"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def test_a_wide_tridiagonal_start_does_not_count_each_copy_of_a_column():
    x, y, _ = correlated(300)
    model = compiled(flows.Chain(), flows.Chain(), "tridiagonal")
    model.fit(np.tile(x[:, None], 80), np.tile(y[:, None], 80), epochs=0, verbose=0)
    assert model.mutual_information() < 1
