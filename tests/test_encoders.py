"""The convolutional encoder, and the cross-fitting of kernel codes."""

import numpy as np
import pytest
from scipy import linalg, signal

from mienf_tf import estimate_mi
from mienf_tf.flows.patches import Patches
from mienf_tf.numerics import kernel, kernel_cca
from tests.support import assert_stored_whole, strokes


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
    assert result.mi == pytest.approx(np.log(2), abs=0.07) and "patterns" in result.flow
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
