"""The layers that make MI a loss."""

from unittest import mock

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import integrate, stats
from sklearn.preprocessing import normalize

from experiments.losses import wide
from mienf_tf import InputError, estimate_mi
from mienf_tf.layers import InformationBudget, SharedInformation
from tests.support import python

RNG = np.random.default_rng(0)
S = RNG.integers(2, size=4096)
X = (RNG.normal(size=(4096, 3)) + np.outer(S, [2, 0, 0])).astype(np.float32)
Y = X[:, 0] + X[:, 1]


def logged(layer, *parts, rows=256, **named):
    """The mean over batches, with no training of anything before the layer."""
    for start in range(0, len(parts[0]), rows):
        cut = slice(start, start + rows)
        given = [tf.constant(part[cut]) for part in parts]
        options = {name: tf.constant(values[cut]) for name, values in named.items()}
        layer(given if len(given) > 1 else given[0], training=True, **options)
    return float(layer.log.result())


def protecting(nats, **options):
    keras.utils.set_random_seed(0)
    x, s = keras.Input((3,)), keras.Input((), dtype="int32")
    parts = keras.layers.Dense(2), InformationBudget(nats), keras.layers.Dense(1)
    model = keras.Model([x, s], parts[2](parts[1](parts[0](x), about=s)))
    model.compile(keras.optimizers.Adam(0.02), "mse", **options)
    return model, parts


def test_a_labels_leak_is_its_quadrature():
    z = np.where(S, 1.0, -1.0) + RNG.normal(size=len(S))
    spread = (0.5 + 0.25) ** 0.5

    def term(t):
        density = stats.norm.pdf(t, [-(0.5**0.5), 0.5**0.5], spread)
        return density[0] * np.log(density[0] / density.mean())

    truth = integrate.quad(term, -8, 8)[0]
    for about in (S, S.astype(float), np.eye(2)[S], np.array(["a", "b"])[S]):
        found = logged(InformationBudget(0.5, seed=0), z[:, None], about=about)
        assert found == pytest.approx(truth, abs=0.025)


@pytest.mark.parametrize("columns", [1, 2])
def test_a_numbers_leak_is_its_closed_form(columns):
    s, noise = np.random.default_rng(1).normal(size=(2, 8192, columns))
    z, truth = 0.4 * s[:, :1] + 0.84**0.5 * noise[:, :1], -np.log1p(-0.16 / 1.25) / 2
    found = logged(InformationBudget(0.5, seed=0), z, about=np.exp(s))
    assert found == pytest.approx(truth, abs=0.015)


@pytest.mark.parametrize("nats", [0.3, 2.0])
def test_a_bottleneck_meets_its_budget(nats):
    layer, z = InformationBudget(nats, seed=0), np.random.default_rng(2).normal(size=(20_000, 3))
    logged(layer, z)
    variance = np.var(layer(z), axis=0)
    assert np.sum(np.log(variance / 0.25)) / 2 == pytest.approx(nats, rel=0.1)


def test_a_budget_holds_for_a_fresh_estimator_and_is_served_without_its_column(tmp_path):
    model, (encoder, budget, _) = protecting(0.02, jit_compile=True, steps_per_execution=16)
    logs = model.fit(
        [X[:4000], S[:4000]], Y[:4000], 256, 25, sample_weight=1.0 + S[:4000], verbose=0
    )
    leak = estimate_mi(budget(encoder(X)).numpy(), S, effort="fast").mi
    assert leak < 0.03 and logs.history["mi"][-1] == pytest.approx(leak, abs=0.02)
    assert (
        estimate_mi(X, S, effort="fast").mi > 0.3 and logs.history["loss"][-1] < 0.9 * 1.5 * Y.var()
    )
    model.save(tmp_path / "m.keras")
    again = keras.saving.load_model(tmp_path / "m.keras")
    for ours, theirs in zip(model.get_weights(), again.get_weights(), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert again.fit([X, S], Y, 256, verbose=0).history["mi"][0] < 0.04
    served = keras.Sequential([keras.Input((3,)), encoder, budget])
    served.export(tmp_path / "served", verbose=False)
    serve = tf.saved_model.load(tmp_path / "served")
    assert np.std(serve.serve(X) - serve.serve(X)) == pytest.approx(0.5 * 2**0.5, rel=0.05)
    with pytest.raises(InputError, match="without it"):
        budget(encoder(X), training=True)


def test_shared_information_is_the_gaussian_mi_of_its_scores():
    a, b = X[:, :2], X[:, 1:] + X[:, :1]
    scores = stats.zscore(np.tanh(stats.zscore(np.c_[a, b]) / 2))
    joint = np.cov(scores.T, bias=True) + 0.04 * np.eye(4)
    logs = [np.linalg.slogdet(m)[1] for m in (joint[:2, :2], joint[2:, 2:], joint)]
    layer = SharedInformation(2.0)
    np.testing.assert_array_equal(layer([a, b])[1], b)
    assert float(layer.losses[0]) == pytest.approx(-(logs[0] + logs[1] - logs[2]), rel=1e-3)


def test_its_gradient_is_that_of_the_closed_form():
    a, b = tf.Variable(X[:200, :2]), tf.constant(X[:200, 1:] + X[:200, :1])
    with tf.GradientTape(persistent=True) as tape:
        (layer := SharedInformation())([a, b], training=True)
        z = tf.concat([a, b], 1)
        for step in (lambda v: tf.tanh(v / 2), tf.identity):
            z = step((z - tf.reduce_mean(z, 0)) / tf.math.reduce_std(z, 0))
        joint = tf.transpose(z) @ z / 200 + 0.04 * tf.eye(4)
        logs = [tf.linalg.logdet(m) for m in (joint[:2, :2], joint[2:, 2:], joint)]
        ours, theirs = layer.losses[0], (logs[2] - logs[0] - logs[1]) / 2
    np.testing.assert_allclose(tape.gradient(ours, a), tape.gradient(theirs, a), atol=1e-5)


class Both(keras.Model):
    def __init__(self):
        super().__init__()
        self.encoders = [keras.layers.Dense(2), keras.layers.Dense(2)]
        self.shared, self.budget = (
            SharedInformation(),
            InformationBudget(0.1, log_as="leak", seed=0),
        )

    def call(self, inputs, training=None):
        a, b = self.shared([self.encoders[0](inputs[0]), self.encoders[1](inputs[0] ** 3)])
        return self.budget(a, about=inputs[1]) + b


def test_a_subclassed_model_under_mixed_precision_and_xla_with_a_last_batch_of_one():
    keras.mixed_precision.set_global_policy("mixed_float16")
    try:
        (model := Both()).compile(keras.optimizers.Adam(0.05), jit_compile=True)
        logs = model.fit([X[:1025], S[:1025]], batch_size=128, epochs=8, verbose=0).history
    finally:
        keras.mixed_precision.set_global_policy("float32")
    assert logs["mi"][-1] > max(logs["mi"][0], 1) and logs["leak"][-1] < 0.15
    assert model([X[:9], S[:9]]).dtype == "float16"


def test_two_replicas_make_the_updates_of_one():
    code = """
import conftest, keras, numpy as np, tensorflow as tf
from tests.test_losses import Both, X, S
found = []
for strategy in (tf.distribute.get_strategy(), tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])):
    with strategy.scope():
        keras.utils.set_random_seed(0)
        (model := Both()).compile(keras.optimizers.SGD(0.1))
        model([X[:2], S[:2]])
        model.budget._seeds.state.assign([0, 0])
        model.set_weights(first := globals().get("first") or model.get_weights())
    model.budget._seeds.state.assign([0, 0])
    model._maybe_symbolic_build = lambda **_: None
    logs = model.fit([X[:259], S[:259]], batch_size=128, shuffle=False, verbose=0).history
    found.append(np.concatenate([*model.get_weights()[:4], logs["mi"], logs["leak"]], axis=None))
assert np.abs(found[0][:6] - first[0].ravel()).max() > 0.01
np.testing.assert_allclose(*found, atol=2e-3)
"""
    python("-c", code)


@pytest.mark.parametrize("about", [{}, {"about": S[:64]}, {"about": 0.0 * S[:64]}])
def test_a_constant_code_gives_no_nan(about):
    z, layers = tf.Variable(tf.ones((64, 2))), [SharedInformation(), InformationBudget(0.1)]
    for _ in range(3):
        with tf.GradientTape() as tape:
            layers[0]([z, z], training=True)
            output = layers[1](z, training=True, **about)
            loss = tf.reduce_mean(output**2) + sum(layer.losses[0] for layer in layers)
        assert np.isfinite(loss) and np.isfinite(tape.gradient(loss, z)).all()


def test_rows_of_weight_0_count_for_nothing():
    s = np.where(is_kept := np.arange(4096) % 2, RNG.permutation(S), S)
    assert logged(InformationBudget(0.5, seed=0), X[:, :1], about=s, sample_weight=is_kept) < 0.01
    b = np.where(is_kept, X[:, 2], X[:, 1])[:, None]
    assert logged(SharedInformation(), X[:, 1:2], b, sample_weight=is_kept) < 0.01


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: InformationBudget(-0.1), "from 0 up"),
        (lambda: InformationBudget(0.1, noise=0), "noise must be positive"),
        (lambda: InformationBudget(0.1)(keras.Input((4, 4))), "Flatten"),
        (lambda: InformationBudget(0.1)(X, about=S[:9]), "same number of rows"),
        (
            lambda: InformationBudget(0.1)(keras.Input((4,)), about=keras.Input((2, 2))),
            "about must",
        ),
        (lambda: SharedInformation(-1), "InformationBudget"),
        (lambda: SharedInformation()(X), "two codes"),
        (lambda: SharedInformation()([X, X[:, 0]]), "rows, length"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("layer", "parts", "named", "cause"),
    [
        (SharedInformation, [RNG.normal(size=(64, 20))] * 2, {}, "small for a code of 20"),
        (lambda: InformationBudget(4), [X[:64]], {}, "cannot measure 4 nats"),
        (lambda: InformationBudget(0.1), [RNG.normal(size=(64, 20))], {"about": S}, "code of 20"),
        (lambda: InformationBudget(0.1), [X[:64]], {"about": np.sort(S)}, "Shuffle the rows"),
    ],
)
def test_a_batch_that_cannot_do_gets_a_warning(layer, parts, named, cause):
    with pytest.warns(UserWarning, match=cause):
        logged(layer(), *parts, rows=16, **named)


def test_that_warning_reaches_a_compiled_fit():
    model = keras.Sequential([keras.Input((3,)), InformationBudget(5), keras.layers.Dense(1)])
    model.compile("adam", "mse", jit_compile=True)
    with pytest.warns(UserWarning, match="at least 403 rows"):
        model.fit(X[:64], Y[:64], verbose=0)


def test_a_tape_alone_trains_nothing_and_neither_does_a_frozen_layer():
    z = tf.constant(X[:256])
    budget, neck, shared = InformationBudget(0.01), InformationBudget(1.0), SharedInformation()

    def called(shift, **options):
        budget(z + shift, about=S[:256], **options)
        neck(z + shift, **options)
        shared([z + shift, z**2], **options)
        layers = (budget, neck, shared)
        return np.concatenate([w for layer in layers for w in layer.get_weights()], axis=None)

    before = called(0.0, training=True)
    with tf.GradientTape() as tape:
        tape.watch(z)
        np.testing.assert_array_equal(called(5.0), before)
    first, before = before, called(5.0, training=True)
    assert not np.array_equal(first, before)
    budget.trainable = neck.trainable = shared.trainable = False
    np.testing.assert_array_equal(called(9.0, training=True), before)
    assert budget(z, training=True).shape == z.shape


def test_a_budget_that_was_never_told_to_train_says_so():
    (layer := InformationBudget(0.1))(X[:256], about=S[:256])
    with pytest.warns(UserWarning, match="protects nothing yet"):
        layer.log.result()


@pytest.mark.parametrize(
    "task", [("mean", 26, 16, True), ("spread", 2, 32, False), ("xor", 2, 32, True)], ids=str
)
def test_a_wide_code_keeps_its_budget_and_its_task(task):
    ours, erased = (wide.measure(method, *task, 1) for method in ("budget", "erasure"))
    assert ours["probe"] < min(0.07, ours["logged"] + 0.05)
    assert ours["score"] > 0.9 * erased["score"]


def test_a_leak_that_no_batch_resolves_is_logged_as_a_bound():
    z = np.random.default_rng(3).normal(size=(4096, 32)) + np.outer(2 * S - 1, np.full(32, 0.3))
    layer = InformationBudget(0.01, trainable=False, seed=0)
    with pytest.warns(UserWarning, match="upper bound"):
        assert 0.45 < logged(layer, z, about=S) < np.log(2) + 0.01


def test_shared_codes_find_each_other_by_their_cosine():
    rng, layer = np.random.default_rng(4), SharedInformation()
    a, noise = rng.normal(size=(2, 4096, 8))
    b = (a + 0.1 * noise) @ rng.normal(size=(8, 8)) + 3
    logged(layer, a, b)
    cosines = np.inner(*(normalize(code) for code in layer([a[:200], b[:200]])))
    assert np.mean(cosines.argmax(axis=1) == np.arange(200)) > 0.95


def test_text_labels_train_where_keras_would_turn_xla_on():
    x, s = keras.Input((3,)), keras.Input((), dtype="string")
    model = keras.Model([x, s], InformationBudget(0.1)(keras.layers.Dense(2)(x), about=s))
    devices = [*tf.config.list_physical_devices(), tf.config.PhysicalDevice("GPU:0", "GPU")]
    with mock.patch("tensorflow.config.list_physical_devices", lambda *_: devices):
        model.compile("adam", "mse")
    assert np.isfinite(
        model.train_on_batch([X[:8], tf.constant(list("abababab"))], X[:8, :2])
    ).all()
