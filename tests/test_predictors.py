"""A curved function of many columns plus noise, which a joint density alone reads too low."""

import functools

import numpy as np
import pytest
import tensorflow as tf
from scipy import special, stats

from mienf_tf import estimate_mi
from tests.support import assert_stored_whole, codes

MANY = 400_000


def friedman(x):
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3]


def channel(function, draw, noise, rows):
    """Rows of y = function(x) + noise, and h(y) − h(noise) from SciPy on many more rows."""
    rng = np.random.default_rng(0)
    x = draw(rng, MANY)
    y = function(x) + noise * rng.normal(size=MANY)
    return x[:rows], y[:rows], stats.differential_entropy(y) - stats.norm(0, noise).entropy()


@functools.cache
def grouped_table():
    x, y, truth = channel(
        lambda x: friedman(x[:, 1:]) * (1 - x[:, 0] / 2),
        lambda rng, rows: np.c_[rng.integers(2, size=rows), rng.random((rows, 7))],
        1.0,
        1400,
    )
    return x, y, truth, estimate_mi(x, y)


def test_a_table_with_a_label_against_a_curved_target():
    *_, truth, result = grouped_table()
    assert result.mi == pytest.approx(truth, abs=0.1)


def test_a_predictor_is_saved_and_exported_with_the_model(tmp_path):
    x, y, _, result = grouped_table()
    batch = {"x": tf.constant(x), "y": tf.constant(y[:, None])}
    pmi = result.model(batch).numpy()
    assert np.mean(np.abs(pmi - result.pmi) < 1e-6) == pytest.approx(0.2, abs=0.01)  # one fold
    assert_stored_whole(result.model, batch, tmp_path)


def test_one_ripple_among_many_columns_is_found_on_either_side():
    x, y, truth = channel(
        lambda x: np.sin(3 * x[:, 4]), lambda rng, rows: rng.normal(size=(rows, 30)), 0.3, 3000
    )
    result = estimate_mi(y, x)
    assert result.mi == pytest.approx(truth, abs=0.1)


def test_a_label_that_only_a_pair_of_columns_explains():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(MANY, 12))
    chance = special.expit(8 * x[:, 1] * x[:, 7])
    truth = np.log(2) - stats.entropy([chance, 1 - chance]).mean()
    result = estimate_mi(x[:3000], rng.random(3000) < chance[:3000])
    assert result.mi == pytest.approx(truth, abs=0.04)


def test_what_a_network_short_of_rows_has_yet_to_learn_is_allowed_for():
    x, y, truth = channel(
        lambda x: x.max(axis=1), lambda rng, rows: rng.normal(size=(rows, 8)), 0.2, 700
    )
    result = estimate_mi(x, y)
    assert result.mi == pytest.approx(truth, abs=0.15) and "still_learning" in codes(
        result.warnings
    )
    assert result.lower_bound < truth < result.interval[1]


@pytest.mark.parametrize("slope", [0.0, 1.0])
def test_a_network_invents_nothing(slope):
    x, y, truth = channel(
        lambda x: slope * x[:, 0], lambda rng, rows: rng.normal(size=(rows, 15)), 1.0, 600
    )
    result = estimate_mi(x, y)
    assert result.mi == pytest.approx(truth, abs=0.01 + 0.06 * slope)
    assert not result.warnings


def test_a_curved_target_given_a_confounder():
    x, y, truth = channel(friedman, lambda rng, rows: rng.random((rows, 6)), 1.0, 1400)
    z = np.random.default_rng(1).normal(size=1400)
    assert estimate_mi(x, y + 4 * z, given=z).mi == pytest.approx(truth, abs=0.12)


def test_a_smooth_function_without_noise_is_called_a_lower_bound():
    x = np.random.default_rng(0).normal(size=(600, 3))
    warnings = estimate_mi(x, np.sin(x[:, 0]) + x[:, 1] * x[:, 2]).warnings
    assert {"information_discarded", "unbounded"} & set(codes(warnings))
