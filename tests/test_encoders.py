"""The convolutional encoders, and the cross-fitting of kernel codes."""

import numpy as np
import pytest
from scipy import linalg, ndimage, signal

from mienf_tf import datasets, estimate_mi
from mienf_tf.engine.inference import interval
from mienf_tf.flows.patches import EdgeMoments, Patches
from mienf_tf.numerics import cca, kernel, kernel_cca
from mienf_tf.scorers import pictures
from tests.support import assert_stored_whole, codes, strokes


def test_patches_are_a_rectified_convolution_pooled_under_tents():
    rng = np.random.default_rng(0)
    image, filters, bias = rng.normal(size=(6, 9, 2)), rng.normal(size=(3, 3, 2, 4)), rng.random(4)
    varying = rng.permutation(image.size)[:90]
    constant = image.ravel().copy()
    constant[varying] = 0
    layer = Patches(image.shape, varying, 1, 1, filters.shape, (1, 1))
    layer.build((None, 90))
    layer.set_weights([constant.reshape(image.shape), filters, bias])
    padded = np.pad(image, [(1, 1), (1, 1), (0, 0)])
    maps = [signal.correlate(padded, filters[..., k], "valid")[..., 0] + bias[k] for k in range(4)]
    tent = np.outer(*(1 - np.abs((np.arange(n) + 0.5) / n - 0.5) for n in (6, 9)))
    expected = [np.average(np.maximum(part, 0), weights=tent) ** 0.5 for part in maps]
    np.testing.assert_allclose(layer.transform(image.ravel()[None, varying])[0][0], expected, 1e-5)


@pytest.mark.parametrize("shape", [(14, 14, 1), (50, 60, 3)])
def test_a_pattern_is_found_wherever_it_lies(shape, tmp_path):
    rows = strokes(800, shape)
    result = estimate_mi(**rows, effort="fast")
    assert result.mi == pytest.approx(np.log(2), abs=0.07)
    assert_stored_whole(result.model, rows, tmp_path)


def test_refitted_pairs_solve_ridge_cca_on_the_other_rows_alone():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 600, 20)) * np.geomspace(1, 0.1, 20)
    y[:, :2] += x[:, :2] * [2, 1]
    training, held_out = np.arange(600) < 360, np.arange(600) % 5 == 0
    basis = kernel.Basis.linear(np.zeros(20), np.eye(20))
    spaces = [kernel_cca.Space(basis, side, training) for side in (x, y)]
    pairs = kernel_cca.best_pairs(*spaces, training, 240, 2)
    (found,) = kernel_cca.refitted(pairs, training, [held_out])

    white = [part.white[~held_out, : len(s)] for part, s in zip(spaces, pairs.shrinks, strict=True)]
    a, b = (part - part.mean(axis=0) for part in white)
    aa, bb = (
        part.T @ part + np.diag(360 * (1 / s - 1))
        for part, s in zip((a, b), pairs.shrinks, strict=True)
    )
    expected = linalg.eigh(a.T @ b @ np.linalg.solve(bb, b.T @ a), aa)[1][:, :-3:-1]
    np.testing.assert_allclose(np.abs(found[0]), np.abs(expected), atol=1e-8)


def test_every_row_judges_a_code():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 1500, 70))
    y[:, :3] = 0.9 * x[:, :3] + 0.19**0.5 * y[:, :3]  # pairs of one strength, in any rotation
    result = estimate_mi(x, y, flow="injective", effort="fast")
    assert result.mi == pytest.approx(-1.5 * np.log(0.19), abs=0.12)
    # An encoder flatters the rows that it saw, and no row's PMI comes from such a one.
    assert result.pmi.mean() < result.mi - 0.03
    assert estimate_mi(x, y[::-1], flow="injective", effort="fast").mi < 0.01


def test_edge_moments_are_the_mass_and_centroid_of_each_rectified_slope():
    image = np.random.default_rng(0).normal(size=(5, 7, 2))
    places, row = list(range(image.size)), image.reshape(1, -1)
    layer = EdgeMoments(image.shape, places)
    layer.build((None, image.size))
    expected = []
    for channel in np.moveaxis(image, 2, 0):
        across = signal.correlate(channel, [[-0.5, 0.5]] * 2, "full")
        down = signal.correlate(channel, [[-0.5] * 2, [0.5] * 2], "full")
        for angle in np.arange(8) * np.pi / 4:
            slope = np.maximum(np.cos(angle) * across + np.sin(angle) * down, 0)
            expected += [
                slope.sum() / 6,
                *(2 * np.divide(ndimage.center_of_mass(slope), (5, 7)) - 1),
            ]
    np.testing.assert_allclose(layer.transform(row)[0][0], expected, atol=1e-5)
    found = pictures.EdgeMoments(0 * image, places).encode(np.vstack([row, 0 * row]))
    np.testing.assert_allclose(found, [expected, np.zeros(48)], atol=1e-5)


def test_sharp_shapes_at_high_mi_are_read_by_their_edges(tmp_path):
    x, y, truth = datasets.rectangles(4000, size=12, mi=8.0, seed=3)
    # A bright background, and another place for the same shape, change nothing.
    rows = {"x": 200 - 100 * x, "y": y.transpose(0, 2, 1)[:, ::-1]}
    result = estimate_mi(**rows, effort="fast")
    assert result.mi == pytest.approx(truth, abs=0.5)
    assert "information_discarded" in codes(result.warnings)
    assert_stored_whole(result.model, rows, tmp_path)


def test_an_encoders_bias_is_exact_if_its_approximation_improves_with_the_root_of_the_rows():
    def scores(rows):
        overfitting, approximation = 300 / rows, 20 / rows**0.5
        return 3 - approximation - overfitting, 3 - approximation + overfitting

    (held_out, training), quarter = scores(8000), scores(2000)
    rise = (held_out + training - sum(quarter)) / 2
    found = interval.Encoding.of_curve(training - held_out, rise, 2000 ** (-1 / 3) - 1 / 20)
    assert held_out + found.correction == pytest.approx(3)
    assert found.ceiling == pytest.approx(8000 ** (-1 / 3))


def test_the_limit_for_faint_dependence_covers_it():
    rng, rho, limits = np.random.default_rng(0), 0.04, []
    for _ in range(100):
        x, noise = rng.normal(size=(2, 500, 70))
        y = rho * x + (1 - rho**2) ** 0.5 * noise
        limits.append(cca.hidden_mi(x - x.mean(axis=0), y - y.mean(axis=0), 500))
    assert np.mean(np.array(limits) > -35 * np.log1p(-(rho**2))) >= 0.95 and np.mean(limits) < 0.3


@pytest.mark.parametrize("bend", [np.positive, np.sinh], ids=["Gaussian", "heavy tails"])
def test_unrelated_embeddings_get_a_narrow_interval(bend):
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(150, 150)))[0]
    x, y = bend(rng.normal(size=(2, 1500, 150))) * np.arange(1, 151) ** -0.5 @ turn
    result = estimate_mi(x, y, effort="fast")
    assert result.mi < 0.01 and 0.005 < result.interval[1] < 0.1
