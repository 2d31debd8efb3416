"""Much MI in few columns, where a map or an edge must be placed very finely."""

import keras
import numpy as np
import pytest
from scipy import stats

from mienf_tf import datasets, estimate_mi
from mienf_tf.engine.preprocessing import powers
from mienf_tf.numerics import grid

RNG = np.random.default_rng
ROWS = 4000


def turned_pair(nats):
    """Two Gaussian columns a side, of which one direction shares these nats."""
    a, b, c, d = RNG(0).normal(size=(4, ROWS))
    shared = np.sqrt(-np.expm1(-2 * nats)) * a + np.exp(-nats) * c
    return np.c_[a + b, a - b], np.c_[2 * shared + d, shared - 2 * d]


def test_cubes_are_undone_and_the_saved_model_agrees(tmp_path):
    x, y = (side**3 for side in turned_pair(6.0))
    found = estimate_mi(x, y, effort="fast")
    assert found.mi == pytest.approx(6.0, abs=0.06) and found.interval[0] < 6 < found.interval[1]
    found.model.save(tmp_path / "m.keras")
    pmi = keras.saving.load_model(tmp_path / "m.keras")((x, y))
    assert np.mean(pmi) == pytest.approx(6.0, abs=0.1)


def test_each_exponent_is_found_and_a_column_with_a_zero_keeps_its_own():
    z = RNG(0).normal(size=(ROWS, 3))
    values = np.c_[z[:, 0] ** 3, z[:, 1] * np.abs(z[:, 1]), np.r_[0, z[1:, 2] ** 3]]
    assert powers.likeliest(values) == pytest.approx([1 / 3, 1 / 2, 1], abs=0.02)


@pytest.mark.parametrize(("nats", "is_open"), [(1.0, False), (7.0, True)])
def test_what_only_ranks_can_undo_has_no_upper_end_past_their_noise(nats, is_open):
    x, y = ((side - 0.5) ** 3 + 7 for side in turned_pair(nats))
    low, high = estimate_mi(x, y, effort="fast").interval
    assert low < nats < high and np.isinf(high) == is_open


def test_a_number_against_its_own_cell_reads_the_cells_entropy():
    x = RNG(0).normal(size=ROWS)
    found = estimate_mi(x, np.floor(60 * stats.norm.cdf(x)))
    assert found.mi == pytest.approx(np.log(60), abs=0.05)


def test_a_strip_lies_between_the_values_around_its_cut():
    edges, shares = grid.with_strips(np.array([0.0, 1, 2, 6, 7]), np.array([4.0]))
    assert edges == pytest.approx([2, 6], abs=0.01)
    assert shares == pytest.approx(np.array([[6 / 7, 1 / 7, 0], [0, 1 / 5, 4 / 5]]))


@pytest.mark.parametrize("power", [1 / 25, 1 / 10, 1 / 4, 9, 21])
def test_a_steep_power_or_root_keeps_a_high_mi_within_the_interval(power):
    """The first and the last lie past the exponents that are tried."""
    x, y, truth = datasets.gaussian(3000, mi=7.0)
    found = estimate_mi(np.sign(x) * np.abs(x) ** power, y)
    assert found.interval[0] < truth < found.interval[1]
    assert found.mi == pytest.approx(truth, abs=0.05 if 1 / 16 < power < 16 else 0.2)
