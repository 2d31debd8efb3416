import numpy as np
import pytest
from sklearn.datasets import load_digits

from experiments.real.constructions import channel_mi
from experiments.tasks import pictures
from mienf_tf import datasets, estimate_mi
from mienf_tf.numerics import novelty
from mienf_tf.numerics.manifold import Manifold
from tests.support import assert_stored_whole, codes


def fast(x, y, **options):
    return estimate_mi(x, y, effort="fast", **options)


def test_images_go_through_an_encoder_that_is_saved_with_the_model(tmp_path):
    x, y, truth = datasets.blobs(3000, size=12, mi=2.0)
    result = fast(x, y)
    assert result.mi == pytest.approx(truth, abs=0.25)
    assert max(result.reconstruction_loss.values()) < 0.05
    assert_stored_whole(result.model, {"x": x, "y": y}, tmp_path)


def test_colour_bytes_of_odd_size_against_a_vector_and_a_label():
    images = datasets.blobs(3000, size=13, mi=1.5).x[:, :, :11, None] * [1.0, 0.6, 0.2]
    centres, others, truth = datasets.uniform(3000, dim=2, mi=1.5)
    pixels = (255 * images).astype(np.uint8)
    assert fast(pixels, others).mi == pytest.approx(truth, abs=0.25)
    assert fast(pixels, np.where(centres[:, 0] > 0.5, "low", "high")).mi == pytest.approx(
        0.693, abs=0.1
    )


@pytest.mark.parametrize("copies", [1, 4])
def test_fast_waves_of_a_code_are_repeats_and_copied_rows_hide_no_new_function(copies):
    rng = np.random.default_rng(0)
    u = rng.uniform(-(3**0.5), 3**0.5, size=(10_000 // copies, 4))
    waves = 2**0.5 * np.cos(np.array([2, 4, 6]) * u[:, 2:3])
    functions = np.repeat(np.c_[u[:, :3], waves, u[:, 3]], copies, axis=0)
    training = np.arange(10_000) < 6000
    assert novelty.novel(functions, training, np.ones(7), None, rng) == [0, 1, 2, 6]


def test_an_angle_is_counted_once_where_the_bound_is_saturated():
    x, y, truth = pictures.bars(10_000, size=16, mi=10.0, seed=0)
    result = fast(x, y)
    assert result.mi == pytest.approx(truth, abs=0.3)
    assert result.interval[0] < truth


def test_faint_directions_are_kept():
    *pairs, truth = datasets.gaussian(5000, dim=2, mi=1.5)
    rng = np.random.default_rng(1)
    x, y = (
        np.c_[0.02 * side, rng.normal(size=(5000, 98))]
        @ np.linalg.qr(rng.normal(size=(100, 100)))[0]
        for side in pairs
    )
    result = fast(x, y)
    assert result.mi == pytest.approx(truth, abs=0.12) and not result.warnings
    assert fast(x, y[::-1]).mi < 0.02


def test_items_paired_by_class(tmp_path):
    images, labels = load_digits(return_X_y=True)
    pools = [np.array_split(np.flatnonzero(labels == digit), 2) for digit in (0, 4, 7)]
    rng, count = np.random.default_rng(0), 85
    order = rng.permutation(3 * count)
    x, y = (
        images[np.concatenate([rng.permutation(pool[side])[:count] for pool in pools])[order]]
        for side in (0, 1)
    )
    rows = {"x": x.reshape(-1, 8, 8), "y": y.reshape(-1, 8, 8)}
    result = estimate_mi(**rows)
    assert result.mi == pytest.approx(np.log(3), rel=0.1) and result.lower_bound > 0.7
    assert_stored_whole(result.model, rows, tmp_path)


def test_a_square_of_the_one_dependent_coordinate_is_not_counted_again():
    x, y, truth = datasets.gaussian(3000, dim=1, mi=1.5)
    spare = np.random.default_rng(1).normal(size=(2, 3000, 2))
    wide = datasets.embed(datasets.Task(np.c_[x, spare[0]], np.c_[y, spare[1]], truth), width=80)
    assert fast(wide.x, wide.y).mi == pytest.approx(truth, abs=0.15)


def test_a_bijection_on_a_thin_manifold_is_warned_of():
    x, y, _ = datasets.blobs(600, size=8)
    assert "thin_data" in codes(fast(x, y, flow="linear", base="gaussian").warnings)


def test_equal_images_are_unbounded():
    x = datasets.blobs(1000, size=10).x
    assert fast(x, x).mi == np.inf


def test_the_intrinsic_dimension():
    assert Manifold(
        datasets.rectangles(3000).x.reshape(3000, -1), pixels=True
    ).dimension == pytest.approx(4, abs=0.5)
    assert (
        Manifold(np.random.default_rng(0).normal(size=(3000, 80)), pixels=False).dimension is None
    )


def test_glow_learns_an_image_against_a_vector():
    x, y, truth = datasets.gaussian(3000, dim=(4, 1), mi=0.8)
    result = fast(x.reshape(-1, 2, 2), y, flow=("glow", "auto"), base="student")
    assert result.mi == pytest.approx(truth, abs=0.15) and "glow" in result.flow


def test_glow_does_not_count_a_pair_twice():
    x, y, truth = datasets.blobs(3000, size=4, mi=9.0)
    result = fast(x, y, flow="glow")
    assert 0.8 * truth < result.mi < truth + 2 * result.stderr and "injective to 2" in result.flow


def test_a_slow_learner_of_pictures_allows_for_its_learning_curve():
    rng, digits = np.random.default_rng(0), load_digits().images
    centred = (digits - digits.mean(axis=0)).reshape(-1, 64) / 16
    layer = np.tanh(np.tanh(centred @ rng.normal(size=(64, 16))) @ rng.normal(size=(16, 3)) / 2)
    truth = channel_mi(layer, 0.25, rng)
    found = estimate_mi(digits, layer + 0.25 * rng.normal(size=layer.shape), order="independent")
    assert found.held_out < 0.75 * truth < found.mi
    assert found.interval[0] < truth < found.interval[1]
