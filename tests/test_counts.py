"""Sparse tables, and targets that are counts, grades or mostly zero."""

import numpy as np
import pytest
from scipy import special, stats

from mienf_tf import estimate_mi, rank_features
from mienf_tf.data.column import Column
from mienf_tf.engine.inference.counts import Counts
from tests.support import codes


def drawn_from(chances, rng):
    return np.sum(chances.cumsum(axis=1)[:, :-1] < rng.random((len(chances), 1)), axis=1)


def information(chances):
    return stats.entropy(chances.mean(axis=0)) - stats.entropy(chances, axis=1).mean()


def table(cells, classes, concentration, rows, seed=0):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(classes, concentration / classes), cells)
    x = rng.integers(cells, size=rows)
    return x, drawn_from(shares[x], rng), information(shares)


def words(*sides):
    return np.char.add("c", np.column_stack(sides).astype(str))


def test_the_likelihood_is_the_dirichlet_multinomials():
    x, y, _ = table(20, 3, 5.0, 200)
    evidence, _ = Counts(Column(x, "label"), Column(y, "label")).by_concentration()
    seen, shares = stats.contingency.crosstab(x, y).count, np.bincount(y) / 200
    expected = [
        stats.dirichlet_multinomial.logpmf(seen, alpha * shares, seen.sum(axis=1)).sum()
        for alpha in np.geomspace(0.01, 1e5, 100)
    ]
    assert evidence - evidence.max() == pytest.approx(expected - np.max(expected), abs=1.5)


def test_dependence_that_no_one_cell_shows():
    x, y, truth = table(500, 5, 10.0, 2000)
    found = estimate_mi(words(x % 25, x // 25), y)
    assert found.mi == pytest.approx(truth, abs=0.04) and found.held_out < truth / 2
    assert found.interval[0] < truth < found.interval[1]
    unrelated = estimate_mi(words(x % 25, x // 25), np.random.default_rng(1).permutation(y))
    assert unrelated.mi < 0.02 and unrelated.interval[0] == 0


def test_far_more_cells_than_rows_get_a_wide_interval_and_a_warning():
    held = 0
    for seed in range(10):
        x, y, truth = table(1000, 10, 12.0, 250, seed)
        found = estimate_mi(words(x % 10, x // 10 % 10, x // 100), words(y))
        held += found.interval[0] < truth < found.interval[1]
        assert "sparse_table" in codes(found.warnings)
    assert held >= 8


@pytest.mark.filterwarnings("ignore:Doubtful")
def test_two_large_labels_read_alike_in_an_estimate_and_a_ranking():
    x, y, truth = table(100, 100, 30.0, 1000)
    assert estimate_mi(words(x), words(y)).mi == pytest.approx(truth, rel=0.15)
    assert rank_features(words(x), words(y)[:, 0]).mi.item() == pytest.approx(truth, rel=0.15)


def test_a_full_table_keeps_its_textbook_estimate_and_interval():
    x, y, _ = table(4, 3, 5.0, 5000)
    shares = stats.contingency.crosstab(x, y).count / 5000
    pmi = np.log(shares / np.outer(shares.sum(axis=1), shares.sum(axis=0)))[x, y]
    found = estimate_mi(words(x), words(y))
    assert found.mi == pytest.approx(pmi.mean(), abs=0.003) and not found.warnings
    assert np.ptp(found.interval) == pytest.approx(2 * 1.96 * stats.sem(pmi), rel=0.25)


_COUNTS = np.arange(150)
NOISES = {
    "poisson": lambda s: stats.poisson.pmf(_COUNTS, np.exp(0.8 * s)),
    "negative binomial": lambda s: stats.nbinom.pmf(_COUNTS, 2, 2 / (2 + np.exp(1 + 0.7 * s))),
    "grades": lambda s: np.diff(special.expit([-50, -2, -0.5, 0.5, 2, 50] - 1.5 * s)),
    "inflated zero": lambda s: (
        0.6 * stats.poisson.pmf(_COUNTS, np.exp(2 + 0.4 * s)) + 0.4 * (_COUNTS == 0)
    ),
}


@pytest.mark.parametrize("name", NOISES)
def test_noise_models(name):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 5))
    chances = NOISES[name]((x[:, :1] + np.sin(2 * x[:, 1:2]) - x[:, 2:3] / 2) / 1.3)
    y = drawn_from(chances, rng)
    exact = np.mean(np.log(chances[np.arange(2000), y] / chances.mean(axis=0)[y]))
    assert estimate_mi(x, y, effort="fast").mi == pytest.approx(exact, abs=0.035)
