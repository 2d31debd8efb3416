import keras
import numpy as np
import pytest
import tensorflow as tf
import tensorflow_probability as tfp
from hypothesis import given
from hypothesis import strategies as st

from mienf_tf import MIENF, bijectors, flows
from mienf_tf.bijectors import marginal
from mienf_tf.engine.families import gaussian
from mienf_tf.engine.preprocessing import warps
from mienf_tf.model import FLOWS, assembly
from mienf_tf.numerics import splines
from tests.support import shake

MAKERS = FLOWS | {
    "orthogonal": flows.Orthogonal,
    "marginal": flows.Spline,
    "heavy": lambda **options: flows.Spline(knots=1, heavy_tails=True, **options),
    "chain": lambda **options: flows.Chain([flows.Linear(), flows.Spline(knots=4)], **options),
}
CASES = [
    (name, shape)
    for name in MAKERS
    for shape in ([(4, 4), (3, 6, 3), (5, 1)] if name == "glow" else [(1,), (2,), (5,)])
]


def built(name, shape):
    flow = MAKERS[name](dtype="float64")
    flow.build((None, *shape))
    return flow, tf.constant(np.random.default_rng(1).normal(0, 1.5, (6, flow.size)))


def jacobians(bijector, x):
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(x)
        outputs = tf.unstack(bijector.forward(x), axis=1)
    return np.stack([tape.gradient(output, x) for output in outputs], axis=1)


def check_bijector(bijector, x):
    y = bijector.forward(x)
    # Without tf.identity TFP's cache would hand x back, and this could not fail.
    np.testing.assert_allclose(bijector.inverse(tf.identity(y.numpy())), x, atol=1e-7)
    expected = np.linalg.slogdet(jacobians(bijector, tf.constant(x.numpy())))[1]
    np.testing.assert_allclose(bijector.forward_log_det_jacobian(x, 1), expected, atol=1e-7)
    return y, expected


@pytest.mark.parametrize(("name", "shape"), CASES)
def test_inverse_and_log_determinant(name, shape):
    flow, x = built(name, shape)
    shake(flow, 0.05 if name == "glow" else 0.2)
    y, log_det = check_bijector(flow.bijector(), x)
    assert not np.allclose(y, x) or (name, shape) == ("orthogonal", (1,))
    np.testing.assert_allclose(flow.transform(x)[0], y, atol=1e-12)
    np.testing.assert_allclose(flow.transform(x)[1], log_det, atol=1e-7)


@pytest.mark.parametrize(("name", "shape"), [case for case in CASES if case[0] != "heavy"])
def test_a_new_flow_at_most_reorders(name, shape):
    flow, x = built(name, shape)
    y, log_det = flow.transform(x)
    if name == "glow":
        x, y = np.sort(x), np.sort(y)
    np.testing.assert_allclose(y, x, atol=1e-12)
    np.testing.assert_allclose(log_det, 0, atol=1e-12)


@pytest.mark.parametrize("name", MAKERS)
def test_every_weight_gets_a_gradient_and_the_config_round_trips(name):
    flow, x = built(name, (4, 4) if name == "glow" else (3,))
    shake(flow, 0.05)
    with tf.GradientTape() as tape:
        loss = tf.reduce_sum(tf.sin(flow.transform(x)[0] + 1))
    for weight, gradient in zip(
        flow.trainable_weights, tape.gradient(loss, flow.trainable_weights), strict=True
    ):
        assert np.any(gradient.numpy() != 0), weight.path
    twin = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(flow))
    twin.set_weights(flow.get_weights())
    np.testing.assert_array_equal(twin.transform(x)[0], flow.transform(x)[0])


@pytest.mark.parametrize("size", [5, 131])
def test_an_orthogonal_layer_is_the_product_of_its_reflections(size):
    flow, x = built("orthogonal", (size,))
    shake(flow)
    expected = x.numpy()
    for normal in flow.normals.numpy()[::-1]:
        expected = expected - 2 * np.outer(expected @ normal, normal) / (normal @ normal)
    np.testing.assert_allclose(flow.transform(x)[0], expected, atol=1e-10)
    np.testing.assert_allclose(flow.bijector().inverse(tf.constant(expected)), x, atol=1e-10)


def test_the_defaults_are_the_papers_architectures():
    realnvp = flows.RealNVP()
    realnvp.build((None, 8))
    assert realnvp.count_params() == 6 * (4 * 64 + 64 + 64 * 8 + 8)
    glow = flows.Glow()
    glow.build((None, 16, 16))
    layers = [type(layer).__name__ for layer in glow._flatten_layers()]
    assert [layers.count(kind) for kind in ("_Step", "Orthogonal", "_Halves")] == [8, 1, 4]


def test_glow_normalises_its_first_activations():
    glow = flows.Glow(blocks=1, head=False)
    glow.build((None, 2, 2))
    x = tf.constant(np.random.default_rng(0).normal([1, 50, -3, 0], [1, 9, 0.1, 2], (500, 4)))
    glow.adapt(x)
    y = glow.transform(x)[0].numpy()
    np.testing.assert_allclose([y.mean(axis=0), y.std(axis=0)], [[0] * 4, [1] * 4], atol=1e-4)


def test_warps_are_bijections_inside_and_outside_their_bounds():
    table = np.array(
        [[0, 1, 2, 2, 3, 4], [0, 1, -1, 1, -1, 0], [2, 0.5, 0.3, -0.3, 2, 1], [0.01] * 6]
    )
    x = tf.constant(np.random.default_rng(0).normal(0, 1.5, (40, 6)))
    check_bijector(marginal.Warp(*tf.constant(table)), x)


@pytest.mark.parametrize(
    "shape",
    [
        np.exp,
        lambda g: -np.exp(2 * g),
        lambda g: np.sinh(2 * g),
        lambda g: tf.math.erf(g / 2**0.5).numpy(),
    ],
)
def test_the_likeliest_warp_recovers_a_gaussian(shape):
    gaussian = np.random.default_rng(0).normal(size=(5000, 1))
    warp = warps.likeliest(shape(gaussian))
    assert abs(np.corrcoef(warp(shape(gaussian))[0][:, 0], gaussian[:, 0])[0, 1]) > 0.999
    assert warps.likeliest(gaussian) is None


@pytest.mark.parametrize("student", [False, True])
def test_fitted_splines_are_what_the_layer_computes(student):
    values = np.random.default_rng(0).gamma(3, size=(500, 2)) / 2 - 1
    fitted = splines.fit(values, 7, student=student, heavy_tails=student)
    flow = assembly.flow_of(gaussian.spline_maps(fitted, 2)[0])
    flow.build((None, 2))
    np.testing.assert_allclose(flow.transform(values)[0], fitted.latents, atol=1e-9)


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=9), st.floats(-50, 50))
def test_any_spline_rises_and_inverts(log_slopes, point):
    knots = tf.constant(np.arange(len(log_slopes), dtype=float)[None])
    spline = bijectors.QuadraticSpline(knots, tf.constant([log_slopes], tf.float64), knots[:, 0])
    x = np.array([[point], [point + 0.01]])
    y = spline.forward(x).numpy()
    assert y[1] > y[0]
    np.testing.assert_allclose(spline.inverse(y), x, atol=1e-7)


def test_the_joint_jacobian_is_block_diagonal():
    model = MIENF(
        flows.RealNVP(dtype="float64"), flows.SplineCouplings(dtype="float64"), "tridiagonal"
    )
    model.build({"x": (None, 3), "y": (None, 2)})
    shake(model)
    z = tf.constant(np.random.default_rng(0).normal(size=(4, 5)))
    check_bijector(model.bijector(), z)
    jacobian = jacobians(model.bijector(), z)
    assert not jacobian[:, :3, 3:].any() and not jacobian[:, 3:, :3].any()
    assert jacobian[:, :3, :3].all()
    pulled_back = tfp.distributions.TransformedDistribution(
        model.base.distribution(), tfp.bijectors.Invert(model.bijector())
    )
    np.testing.assert_allclose(pulled_back.log_prob(z), model.log_prob((z[:, :3], z[:, 3:])))
