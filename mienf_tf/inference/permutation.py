"""A permutation test on rows that the model never saw, so that nothing is refitted."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mienf_tf.data import limits
from mienf_tf.data.sample import Sample
from mienf_tf.errors import InputError
from mienf_tf.preprocessing.preprocessor import Preprocessor
from mienf_tf.result import IndependenceResult
from mienf_tf.selection.candidate import bare_model
from mienf_tf.selection.folds import Features, grouped_folds
from mienf_tf.selection.search import search
from mienf_tf.settings import Settings

PERMUTATIONS = 499
_MAX_TEST_ROWS, _ROWS_AT_ONCE = 3000, 20_000
# With `given`, rows swap within cells of at most this many neighbours.
_CELL_ROWS = 4
# One unlucky row must not outweigh all the others. Any statistic keeps the test valid.
_PMI_FLOOR = -5.0


def test(sample: Sample, settings: Settings, permutations: int) -> IndependenceResult:
    if sample.rows < 2 * limits.MIN_ROWS:
        raise InputError(
            f"Too few rows: there are {sample.rows}, and the test needs {2 * limits.MIN_ROWS}."
        )
    rng, groups = np.random.default_rng([settings.seed, 11]), sample.groups
    if groups.serial:
        fitted = np.arange(sample.rows) < sample.rows // 2
        tested = np.flatnonzero(~fitted)[-_MAX_TEST_ROWS:]
    else:
        fitted = grouped_folds(groups.labels, 2, rng) == 0
        one_of_each = np.unique(np.where(fitted, -1, groups.labels), return_index=True)[1][1:]
        tested = rng.permutation(one_of_each)[:_MAX_TEST_ROWS]
    preprocessor = Preprocessor(sample, settings, np.flatnonzero(fitted))
    model = bare_model(search(preprocessor.cv).best.whole(0))
    features = preprocessor.features(preprocessor.raw(tested))
    latents, _, given = model._encode(features)
    base = model.base.distribution(given)
    xi, eta = (side.numpy() for side in base.split(latents))

    def statistics(orders: np.ndarray) -> np.ndarray:
        pairs = np.concatenate(
            [np.broadcast_to(xi, (len(orders), *xi.shape)), eta[orders]], axis=-1
        )
        pmi = base.pmi(pairs).numpy()
        return np.fmax(pmi, _PMI_FLOOR).mean(axis=1)

    known = preprocessor.cv.given and Features(features["given"], preprocessor.cv.given.levels)
    # A label has no residual, so only local swaps keep its tie to `given`.
    in_time = groups.serial and not (known and preprocessor.cv.y.levels)
    method, shuffle = _shuffler(len(tested), in_time, known, rng)
    observed = statistics(np.arange(len(tested))[None])[0]
    orders = np.array([shuffle() for _ in range(permutations)])
    pieces = np.array_split(orders, min(-(-orders.size // _ROWS_AT_ONCE), permutations))
    settings.progress("Permuting held-out rows")
    null = np.concatenate([statistics(piece) for piece in pieces])
    p_value = (1 + np.count_nonzero(null >= observed - 1e-12)) / (1 + permutations)
    return IndependenceResult(
        float(p_value), float(observed), permutations, method, sample.warnings, sample.notes
    )


def _shuffler(
    rows: int, in_time: bool, given: Features | None, rng: np.random.Generator
) -> tuple[str, Callable[[], np.ndarray]]:
    """A way to reorder y that keeps all but its dependence on x."""
    if in_time:
        return "circular shifts", lambda: np.roll(np.arange(rows), rng.integers(rows))
    if given is None:
        return "permutations", lambda: rng.permutation(rows)
    cell = np.empty(rows, int)
    strata = (
        np.unique(given.codes, axis=0, return_inverse=True)[1] if given.levels else np.zeros(rows)
    )
    members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    for index, own in enumerate(c for m in members for c in _cells(given.numbers, m)):
        cell[own] = index
    place = np.argsort(np.argsort(cell, kind="stable"))
    return "local permutations", lambda: np.lexsort((rng.random(rows), cell))[place]


def _cells(points: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Halves the rows along their widest axis until few are left."""
    if len(rows) <= _CELL_ROWS or not points.shape[1]:
        return [rows]
    own = points[rows]
    halves = np.array_split(rows[np.argsort(own[:, np.argmax(own.var(axis=0))])], 2)
    return [cell for half in halves for cell in _cells(points, half)]
