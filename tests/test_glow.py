"""Glow as an injective flow."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import signal

from experiments.tasks import pictures
from mienf_tf import MIENF, InputError, bases, datasets, estimate_mi, flows
from mienf_tf.data import limits
from mienf_tf.flows import glow
from mienf_tf.numerics.manifold import chart_length
from tests.support import assert_stored_whole, shake


@pytest.mark.parametrize(("shape", "code"), [((2, 2), 4), ((4, 6, 2), 3), ((5, 3), 2)])
def test_it_is_a_bijection_whose_first_latents_are_the_code(shape, code):
    flow = flows.InjectiveGlow(code=code, dtype="float64")
    flow.build((None, *shape))
    x = tf.constant(np.random.default_rng(0).normal(size=(3, flow.size)))
    flow.adapt(x)
    shake(flow, 0.05)
    with tf.GradientTape() as tape:
        tape.watch(x)
        z, log_det = flow.bijector().forward_and_log_det(x)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(tape.batch_jacobian(z, x))[1], atol=1e-8)
    np.testing.assert_allclose(flow.bijector().inverse(tf.identity(z)), x, atol=1e-8)
    np.testing.assert_array_equal(flow.transform(x)[0], z[:, :code])


@pytest.mark.parametrize(("inputs", "outputs"), [(2, 3), (3, 2)])
def test_both_orders_of_a_convolution_are_scipys(inputs, outputs):
    rng = np.random.default_rng(0)
    image, kernel = rng.normal(size=(1, 4, 5, inputs)), rng.normal(size=(9 * inputs + 1, outputs))
    found = glow._convolve(tf.constant(image), tf.constant(kernel))[0, :, :, 1]
    filters = kernel[:-1, 1].reshape(3, 3, inputs)
    each = (signal.correlate2d(image[0, ..., k], filters[..., k], "same") for k in range(inputs))
    np.testing.assert_allclose(found, sum(each) + kernel[-1, 1])


@pytest.mark.parametrize(
    ("sampler", "dimension"), [(datasets.blobs, 2), (pictures.rings, 3), (pictures.textured, 4)]
)
def test_the_codes_length_is_the_pictures_dimension(sampler, dimension):
    x = sampler(7000, size=12, mi=1, seed=0).x
    assert chart_length(x.reshape(len(x), -1)) == dimension


def test_it_reads_blobs_and_saves_and_resumes(tmp_path, capsys):
    x, y, truth = datasets.blobs(4000, size=8, mi=5.0)
    options = {"flow": "glow", "effort": "fast", "checkpoint_dir": tmp_path / "c"}
    result = estimate_mi(x, y, verbose=True, **options)
    assert "Training injective glow" in capsys.readouterr().err
    assert result.mi == pytest.approx(truth, rel=0.1) and result.flow.startswith("glow")
    assert abs(result.mi - truth) < 3 * result.stderr < 0.5
    assert result.lower_bound < truth and result.interval[0] < truth < result.interval[1]
    # The network rounds in float32, and a base with 5 nats magnifies that.
    assert_stored_whole(result.model, {"x": x, "y": y}, tmp_path, atol=5e-4)
    assert result.model.mutual_information(x, y) == pytest.approx(truth, rel=0.15)
    assert estimate_mi(x, y, verbose=True, **options).mi == result.mi
    assert "Training injective glow" not in capsys.readouterr().err
    assert estimate_mi(x, y[::-1], flow="glow", effort="fast").mi < 0.05


def test_it_reads_a_picture_against_a_label():
    x = datasets.blobs(1500, size=8, mi=0).x
    label = np.where(x[:, :4].sum(axis=(1, 2)) > x[:, 4:].sum(axis=(1, 2)), "up", "down")
    result = estimate_mi(x, label, flow=("glow", "auto"), effort="fast")
    assert result.mi == pytest.approx(np.log(2), abs=0.08)


def test_it_reads_pictures_of_one_dimension():
    *sides, truth = datasets.gaussian(2000, mi=1.5)
    places = np.linspace(-3, 3, 8)
    x, y = (np.exp(-((places - side[..., None]) ** 2) / 4).repeat(8, axis=1) for side in sides)
    result = estimate_mi(x, y, flow="glow", effort="fast")
    assert result.mi == pytest.approx(truth, abs=0.15)


def test_the_estimate_allows_for_what_more_rows_would_teach_the_code(monkeypatch):
    monkeypatch.setattr(limits, "FIT_ROWS", 1500)  # the other rows are only read
    monkeypatch.setattr(limits, "MIN_FIT_ROWS", 1500)
    x, y, truth = datasets.rectangles(1600, size=16, mi=6.0, seed=3)
    result = estimate_mi(x, y, flow="glow")
    assert result.held_out < truth - 0.5 and result.interval[0] < truth < result.interval[1]
    assert result.mi > result.held_out + 0.2
    assert result.pmi.mean() > result.held_out + 0.2  # most rows are those that Glow trained on
    assert "information_discarded" in [warning.code for warning in result.warnings]


def test_the_fewest_pictures_pixels_and_groups_will_do():
    x, y, truth = datasets.gaussian(200, dim=4, mi=2.0)
    x, y = x.reshape(-1, 2, 2), y.reshape(-1, 2, 2)
    result = estimate_mi(x, y, flow="glow", effort="fast")
    assert result.flow.startswith("glow") and 0.5 < result.mi < truth + 0.7
    grouped = estimate_mi(x, y, flow="glow", effort="fast", groups=np.arange(200) % 6)
    assert grouped.flow.startswith("glow") and grouped.interval[0] < truth
    with pytest.raises(InputError, match=r'6 or more groups\. Use flow="auto"'):
        estimate_mi(x, y, flow="glow", groups=np.arange(200) % 5)


@pytest.mark.parametrize(("rows", "is_too_few"), [(199, True), (200, False)])
def test_the_default_says_when_the_pictures_are_too_few_for_it(rows, is_too_few):
    result = estimate_mi(*datasets.blobs(rows, size=12)[:2], effort="fast")
    reasons = [each.message for each in result.skipped if each.family == "glow"]
    assert len(reasons) == 1 and ("200 or more images" in reasons[0]) == is_too_few


def test_a_user_trains_the_same_in_keras(tmp_path):
    x, y, truth = datasets.blobs(4000, size=8, mi=4.0)
    model = MIENF(flows.InjectiveGlow(), flows.InjectiveGlow(seed=1), "gaussian")
    model.compile(keras.optimizers.Adam(3e-3), steps_per_execution=24)
    logs = model.fit(x[:3072], y[:3072], 128, epochs=25, verbose=0).history
    held_out = {"x": x[3072:], "y": y[3072:]}
    assert model.flow_x.code == 2 and logs["loss"][-1] < logs["loss"][0]
    assert 0.92 * truth < model.mutual_information(held_out) < truth + 0.1
    assert estimate_mi(*model.latents(held_out), effort="fast").mi == pytest.approx(truth, rel=0.12)
    assert_stored_whole(model, held_out, tmp_path, atol=1e-4)


def test_a_base_that_counts_a_pair_twice_says_so(recwarn):
    x, y, _ = datasets.gaussian(2000, mi=2.0)
    twice = {name: np.c_[side, (side**2 - 1) / 2**0.5] for name, side in (("x", x), ("y", y))}
    model = MIENF("linear", "linear", "gaussian")
    model.compile()
    with pytest.warns(UserWarning, match="counted_twice"):
        model.fit(twice, verbose=0)
    with pytest.warns(UserWarning, match="counted_twice"):
        assert model.mutual_information(twice) > 3
    for mi in (1.0, 5.0, 12.0):
        model = MIENF("linear", "linear", "gaussian")
        model.start_from(sides := datasets.gaussian(2000, dim=2, mi=mi)[:2])
        assert model.mutual_information(*sides) == pytest.approx(mi, abs=0.15)
    assert not [each for each in recwarn if "counted_twice" in str(each.message)]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: estimate_mi(*datasets.blobs(199, size=4)[:2], flow="glow"), 'Use flow="auto"'),
        (lambda: estimate_mi(*np.eye(300)[:, :6].reshape(2, 300, 1, 3), flow="glow"), "4 or more"),
        (lambda: MIENF(flows.InjectiveGlow(), "linear", bases.Student()), "gaussian"),
        (lambda: flows.InjectiveGlow(code=0), "whole number"),
        (lambda: flows.InjectiveGlow(code=2).build((None, 9)), "RealNVP"),
    ],
)
def test_refusals_name_the_alternative(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
