"""A permutation test on rows that the model never saw, so that nothing is refitted."""

from __future__ import annotations

import numpy as np

from mienf_tf.data.rows import Groups, grouped_folds
from mienf_tf.data.sample import Sample
from mienf_tf.estimation.pipeline import searched
from mienf_tf.inference import shuffles
from mienf_tf.search.preprocessor import Preprocessor
from mienf_tf.settings import Settings

_MAX_TEST_ROWS, _ROWS_AT_ONCE = 3000, 20_000
# One unlucky row must not outweigh all the others. Any statistic keeps the test valid.
_PMI_FLOOR = -5.0


def test(sample: Sample, settings: Settings, permutations: int) -> tuple[float, float, str]:
    """The p-value, the statistic, and how the null distribution was drawn."""
    rng, groups = np.random.default_rng([settings.seed, 11]), sample.groups
    fitted, tested = _halves(groups, rng)
    winner = searched(Preprocessor(sample, settings, fitted), settings).best
    scorer = winner.whole()
    raw = {name: side.values[tested.ravel()] for name, side in sample.sides.items()}
    features = winner.cv.features_of(raw, rng)
    xi, eta = (m.in_pieces(features[name])[0] for name, m in zip("xy", scorer.maps, strict=True))
    if not shuffles.can_reorder(groups):
        weights = np.ones(sample.rows) if groups.weights is None else groups.weights
        scores = _centred(scorer.density.pairings(xi, eta), weights[tested.ravel()])
        signs = shuffles.signs(groups.independent[tested.ravel()], rng)
        null = np.array([scores @ signs() for _ in range(permutations)])
        return _p_value(scores.sum(), null), float(scores.sum()), "wild bootstrap"
    # A table of all pairings costs less than scoring as many pairs in turn.
    table = scorer.density.pairings(xi, eta) if len(xi) < 10 * permutations else None

    def statistics(orders: np.ndarray) -> np.ndarray:
        if table is None:
            repeated = np.tile(xi, (len(orders), 1))
            pmi = scorer.density.logs(repeated, eta[orders.ravel()], None).pmi.reshape(orders.shape)
        else:
            pmi = table[np.arange(len(xi)), orders]
        return np.fmax(pmi, _PMI_FLOOR).mean(axis=1)

    method, shuffle = shuffles.shuffler(tested.shape, groups.serial, rng)
    observed = statistics(np.arange(tested.size)[None])[0]
    orders = np.array([shuffle() for _ in range(permutations)])
    pieces = np.array_split(orders, min(-(-orders.size // _ROWS_AT_ONCE), permutations))
    settings.clock.show("Permuting held-out rows")
    null = np.concatenate([statistics(piece) for piece in pieces])
    return _p_value(observed, null), float(observed), method


def _p_value(observed: float, null: np.ndarray) -> float:
    return float((1 + np.count_nonzero(null >= observed - 1e-12)) / (1 + len(null)))


def _centred(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each row's share of the weighted mean PMI, less what its x and its y give with any other."""
    table, shares = np.fmax(table, _PMI_FLOOR), weights / weights.sum()
    return shares * (np.diag(table) - table @ shares - shares @ table + shares @ table @ shares)


def _halves(groups: Groups, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The rows to fit on, and the rows to test as [groups that change places, rows of each]."""
    rows = np.arange(len(groups.labels))
    if groups.serial:
        return rows[: len(rows) // 2], rows[len(rows) // 2 :][-_MAX_TEST_ROWS:, None]
    fitted = grouped_folds(groups.labels, 2, rng) == 0
    if not shuffles.can_reorder(groups):
        return rows[fitted], rng.permutation(rows[~fitted])[:_MAX_TEST_ROWS, None]
    return rows[fitted], shuffles.equal_groups(groups.labels, rows[~fitted], _MAX_TEST_ROWS, rng)
