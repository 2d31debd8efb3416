"""A model's mean PMI on rows that it never saw, as a statistic that needs no refitting."""

from __future__ import annotations

import numpy as np

from mienf_tf.data import Groups, Table
from mienf_tf.engine.ask import Ask
from mienf_tf.engine.estimation import dealt
from mienf_tf.engine.families import table as families
from mienf_tf.engine.inference import permutation, shuffles
from mienf_tf.engine.search.queue import Search
from mienf_tf.engine.settings import Settings
from mienf_tf.options import Stream

_MAX_TEST_ROWS = 3000
# One unlucky row must not outweigh all the others. Any statistic keeps the test valid.
_PMI_FLOOR = -5.0
# Its weight in the level. Where it sees what the plain statistics cannot, it mostly sees it well.
_SHARE = 0.1


def evidence(table: Table, ask: Ask, groups: Groups, settings: Settings, draws: int) -> np.ndarray:
    """As `permutation.evidence`, from reorderings of the held-out half."""
    rng = Stream.HALVES.rng(settings.seed)
    fitted, tested = _halves(groups, rng)
    half = table.where(np.isin(np.arange(table.rows), fitted))
    cv = dealt(half, ask.on(half, table), groups.of_rows(fitted), settings)
    if (winner := Search(cv, families.FAMILIES).run().leader) is None:
        return np.full(draws + 1, -np.inf)
    scorer = winner.whole()
    raw = {
        role: np.column_stack([c.values[tested] for c in side]) for role, side in ask.sides.items()
    }
    features = winner.cv.features_of(raw, rng)
    xi, eta = (m.in_pieces(features[name])[0] for name, m in zip("xy", scorer.maps, strict=True))
    # A table of all pairings costs less than scoring as many pairs in turn.
    pairings = scorer.density.pairings(xi, eta) if len(xi) < 10 * draws else None

    def mean_pmi(orders: np.ndarray) -> np.ndarray:
        if pairings is None:
            pmi = np.array([scorer.density.logs(xi, eta[order], None).pmi for order in orders])
        else:
            pmi = pairings[np.arange(len(xi)), orders]
        return np.fmax(pmi, _PMI_FLOOR).mean(axis=1, keepdims=True)

    settings.clock.show("Permuting held-out rows")
    shuffler = shuffles.Shuffler(groups.of_rows(tested), rng)
    statistics = permutation.Statistics(mean_pmi, [_SHARE], len(xi))
    return permutation.evidence([statistics], shuffler, draws)


def _halves(groups: Groups, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The rows to fit on, and the rows to test."""
    rows = np.arange(len(groups.labels))
    if groups.serial:
        return rows[: len(rows) // 2], rows[len(rows) // 2 :][-_MAX_TEST_ROWS:]
    is_fitted = groups.dealt(2, rng) == 0
    # Each group gives up the same share of its rows, since the groups are what changes places.
    rest = rows[~is_fitted][np.argsort(groups.labels[~is_fitted], kind="stable")]
    _, starts, sizes = np.unique(groups.labels[rest], return_index=True, return_counts=True)
    places = np.arange(len(rest)) - np.repeat(starts, sizes)
    return rows[is_fitted], rest[places < max(_MAX_TEST_ROWS // len(sizes), 1)][:_MAX_TEST_ROWS]
