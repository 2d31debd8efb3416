import random

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import special, stats

from mienf_tf import InformationPlane, InputError


def network():
    keras.utils.set_random_seed(0)
    layers = [
        keras.Input((6, 6, 1)),
        keras.layers.Conv2D(4, 3, name="conv"),
        keras.layers.Flatten(),
        keras.layers.Dropout(0.2),
        keras.layers.Dense(2, name="narrow"),
        keras.layers.Dense(2),
    ]
    model = keras.Sequential(layers)
    model.compile("adam", keras.losses.SparseCategoricalCrossentropy(from_logits=True))
    return model


def images(rows):
    x = np.random.default_rng(0).normal(size=(rows, 6, 6, 1))
    return x, (x[:, :3].mean(axis=(1, 2, 3)) > 0).astype(int)


def test_a_linear_layer_of_gaussian_input_has_its_closed_form(tmp_path):
    (x, y), model = images(1500), network()
    plane = InformationPlane(x, y, layers=["conv", "narrow"], noise=0.5, every=2)
    model.fit(x, y, epochs=2, callbacks=[plane], verbose=0)
    assert plane.table[["epoch", "layer"]].values.tolist() == [
        [e, n] for e in (0, 2) for n in ("conv", "narrow")
    ]
    conv, narrow = (row for _, row in plane.table[2:].iterrows())
    linear = keras.Model(model.inputs[0], model.get_layer("narrow").output)
    matrix = linear(np.eye(36).reshape(-1, 6, 6, 1)).numpy() - linear(0 * x[:1]).numpy()
    truth = np.linalg.slogdet(np.eye(2) + matrix.T @ matrix / 0.25)[1] / 2
    assert narrow.mi_input == pytest.approx(truth, rel=0.05) and not narrow.mi_input_is_bound
    assert narrow.mi_input_low < truth < narrow.mi_input_high
    assert conv.mi_input_is_bound and conv.mi_input <= np.log(1500) < conv.mi_input_high
    assert narrow.mi_label_low < conv.mi_label <= np.log(2)
    assert len(plane.plot(tmp_path / "plane.png").axes[0].texts) == 2


def test_two_classes_apart_by_two_spreads_in_a_subclassed_model():
    class Passing(keras.Model):
        def __init__(self):
            super().__init__()
            self.inner, self.last = keras.layers.Identity(name="inner"), keras.layers.Dense(2)

        def call(self, x):
            return self.last(self.inner(x))

    model, y = Passing(), np.eye(2)[np.arange(4000) % 2]
    plane = InformationPlane(2 * y[:, :1], y, layers=["inner"], noise=1.0)
    model.compile("sgd", "mse")
    model.fit(y[:, :1], y, batch_size=4000, callbacks=[plane], verbose=0)
    truth = np.log(2) + stats.norm(2, 2).expect(special.log_expit)
    assert list(plane.table.iloc[-1][["mi_input", "mi_label"]]) == pytest.approx(
        [truth] * 2, abs=0.03
    )


def test_training_and_random_state_are_left_alone():
    x, y = images(200)

    def outcome(*callbacks):
        model = network()
        model.fit(x, y, epochs=2, callbacks=list(callbacks), verbose=0)
        return [*np.concatenate(model.get_weights(), axis=None), random.random(), np.random.rand()]

    assert outcome(InformationPlane(x, y, layers=["conv"], noise=0.1)) == outcome()


def test_refusals_name_the_cause():
    x, y = images(50)
    for options, cause in [({"noise": 0}, "positive noise"), ({"layers": ["nero"]}, "'narrow'")]:
        with pytest.raises(InputError, match=cause):
            plane = InformationPlane(x, y, **{"layers": ["conv"], "noise": 1.0} | options)
            network().fit(x, y, callbacks=[plane], verbose=0)


def measured(model, y=None, fits=({},)):
    x = np.random.default_rng(0).normal(size=(300, 2)).astype("float32")
    plane = InformationPlane(x, x[:, 0] > 0 if y is None else y(x), layers=["h"], noise=2.0)
    model.compile("sgd", "mse", jit_compile=False)
    for options in fits:
        model.fit(x, x[:, 0], verbose=0, batch_size=300, callbacks=[plane], **options)
    return plane.table


def scaling(factor):
    start = keras.initializers.Identity(factor)
    return keras.layers.Dense(2, name="h", kernel_initializer=start, trainable=False)


def test_the_layer_is_the_one_that_get_layer_gives():
    inner = keras.Sequential([keras.Input((2,)), scaling(0.0), keras.layers.Dense(1)])
    table = measured(keras.Sequential([keras.Input((2,)), scaling(3.0), inner]))
    assert table.mi_input[0] == pytest.approx(np.log1p(9 / 4), rel=0.1)
    twins = [keras.Sequential([keras.Input((2,)), scaling(1.0)]) for _ in range(2)]
    with pytest.raises(InputError, match="2 layers are named"):
        measured(keras.Sequential([*twins, keras.layers.Dense(1)]))


def test_each_set_of_a_multi_label_target_is_a_class():
    model = keras.Sequential([scaling(50.0), keras.layers.Dense(1, trainable=False)])
    table = measured(model, lambda x: np.c_[np.ones(len(x)), x > 0])
    assert table.mi_label[0] == pytest.approx(np.log(4), abs=0.15)


@pytest.mark.parametrize(
    ("fits", "epochs"),
    [([{}], [0, 1]), ([{}, {}], [0, 1, 2]), ([{"epochs": 6, "initial_epoch": 5}], [5, 6])],
)
def test_epochs_count_all_training_so_far(fits, epochs):
    model = keras.Sequential([scaling(1.0), keras.layers.Dense(1)])
    assert measured(model, fits=fits).epoch.tolist() == epochs


def test_a_call_that_is_a_tf_function():
    class Traced(keras.Model):
        def __init__(self):
            super().__init__()
            self.hidden, self.last = scaling(3.0), keras.layers.Dense(1)

        @tf.function
        def call(self, x):
            return self.last(self.hidden(x))

    assert measured(Traced()).mi_input[1] == pytest.approx(np.log1p(9 / 4), rel=0.1)
    assert not tf.config.functions_run_eagerly()
