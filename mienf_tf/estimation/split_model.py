"""A model's mean PMI on rows that it never saw, as a statistic that needs no refitting."""

from __future__ import annotations

import numpy as np

from mienf_tf.data.rows import Groups, grouped_folds
from mienf_tf.data.sample import Sample
from mienf_tf.estimation.pipeline import searched
from mienf_tf.inference import permutation, shuffles
from mienf_tf.search.preprocessor import Preprocessor
from mienf_tf.settings import Settings

_MAX_TEST_ROWS = 3000
# One unlucky row must not outweigh all the others. Any statistic keeps the test valid.
_PMI_FLOOR = -5.0
# Its weight in the level. Where it sees what the plain statistics cannot, it mostly sees it well.
_SHARE = 0.1


def evidence(sample: Sample, settings: Settings, draws: int) -> np.ndarray:
    """As `permutation.evidence`, from reorderings of the held-out half."""
    rng = np.random.default_rng([settings.seed, 33])
    fitted, tested = _halves(sample.groups, rng)
    winner = searched(Preprocessor(sample, settings, fitted), settings).best
    scorer, raw = winner.whole(), {name: side.values[tested] for name, side in sample.sides.items()}
    features = winner.cv.features_of(raw, rng)
    xi, eta = (m.in_pieces(features[name])[0] for name, m in zip("xy", scorer.maps, strict=True))
    # A table of all pairings costs less than scoring as many pairs in turn.
    table = scorer.density.pairings(xi, eta) if len(xi) < 10 * draws else None

    def mean_pmi(orders: np.ndarray) -> np.ndarray:
        if table is None:
            pmi = np.array([scorer.density.logs(xi, eta[order], None).pmi for order in orders])
        else:
            pmi = table[np.arange(len(xi)), orders]
        return np.fmax(pmi, _PMI_FLOOR).mean(axis=1, keepdims=True)

    settings.clock.show("Permuting held-out rows")
    shuffler = shuffles.Shuffler(sample.groups.of_rows(tested), rng)
    statistics = permutation.Statistics(mean_pmi, [_SHARE], len(xi))
    return permutation.evidence([statistics], shuffler, draws)


def _halves(groups: Groups, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The rows to fit on, and the rows to test."""
    rows = np.arange(len(groups.labels))
    if groups.serial:
        return rows[: len(rows) // 2], rows[len(rows) // 2 :][-_MAX_TEST_ROWS:]
    is_fitted = grouped_folds(groups.labels, 2, rng) == 0
    # Each group gives up the same share of its rows, since the groups are what changes places.
    rest = rows[~is_fitted][np.argsort(groups.labels[~is_fitted], kind="stable")]
    _, starts, sizes = np.unique(groups.labels[rest], return_index=True, return_counts=True)
    places = np.arange(len(rest)) - np.repeat(starts, sizes)
    return rows[is_fitted], rest[places < max(_MAX_TEST_ROWS // len(sizes), 1)][:_MAX_TEST_ROWS]
