"""A permutation test on rows that the model never saw, so that nothing is refitted."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.analysis.pipeline import searched
from mienf_tf.data import limits
from mienf_tf.data.rows import Groups, grouped_folds
from mienf_tf.data.sample import Sample
from mienf_tf.errors import InputError
from mienf_tf.inference import shuffles
from mienf_tf.notices import Notice
from mienf_tf.preprocessing.features import Features
from mienf_tf.results.result import IndependenceResult
from mienf_tf.search.preprocessor import Preprocessor
from mienf_tf.search.settings import Settings

PERMUTATIONS = 499
_MAX_TEST_ROWS, _ROWS_AT_ONCE = 3000, 20_000
# One unlucky row must not outweigh all the others. Any statistic keeps the test valid.
_PMI_FLOOR = -5.0


def test(
    sample: Sample,
    settings: Settings,
    permutations: int,
) -> IndependenceResult:
    if sample.rows < 2 * limits.MIN_ROWS:
        raise InputError(
            f"Too few rows: there are {sample.rows}, and the test needs {2 * limits.MIN_ROWS}."
        )
    rng, warnings, notes = np.random.default_rng([settings.seed, 11]), sample.warnings, sample.notes
    if (suspicion := sample.suspicion) and suspicion.groups.serial:
        sample = dataclasses.replace(sample, groups=suspicion.groups)
        remark = [Notice(suspicion.code, f"{suspicion.seen} {suspicion.advice}")]
        warnings, notes = (
            (warnings + remark, notes) if suspicion.is_grave else (warnings, notes + remark)
        )
    if sample.groups.declared and sample.groups.labels.max() + 1 < 2 * limits.MIN_GROUPS:
        raise InputError(f"Too few groups: the test needs {2 * limits.MIN_GROUPS}.")
    fitted, tested = _halves(sample.groups, rng, whole_groups="given" not in sample.sides)
    weights = sample.groups.weights
    if weights is not None and "given" in sample.sides:
        tested, weights = tested[shuffles.thinned(weights[tested[:, 0]], rng)], None
        if len(tested) < limits.MIN_ROWS:
            raise InputError("The weights are too uneven for a conditional test. Trim them.")
    preprocessor = Preprocessor(sample, settings, fitted)
    winner = searched(preprocessor, settings).best
    cv, scorer = winner.cv, winner.whole()
    raw = {name: side.values[tested.ravel()] for name, side in sample.sides.items()}
    features = cv.features_of(raw, rng)
    given = features.get("given")
    xi, eta = (
        m.in_pieces(features[name], given)[0] for name, m in zip("xy", scorer.maps, strict=True)
    )
    if weights is not None:
        scores = _centred(scorer.density.pairings(xi, eta), weights[tested.ravel()])
        signs = shuffles.signs(sample.groups.labels[tested.ravel()], rng)
        null = np.array([scores @ signs() for _ in range(permutations)])
        total = float(scores.sum())
        return IndependenceResult(
            _p_value(total, null), total, permutations, "wild bootstrap", warnings, notes
        )
    # A table of all pairings costs less than scoring as many pairs in turn.
    table = (
        scorer.density.pairings(xi, eta) if given is None and len(xi) < 10 * permutations else None
    )

    def statistics(orders: np.ndarray) -> np.ndarray:
        if table is None:
            repeated = np.tile(xi, (len(orders), 1))
            known = None if given is None else np.tile(given, (len(orders), 1))
            pmi = scorer.density.logs(repeated, eta[orders.ravel()], known).pmi.reshape(
                orders.shape
            )
        else:
            pmi = table[np.arange(len(xi)), orders]
        return np.fmax(pmi, _PMI_FLOOR).mean(axis=1)

    known = cv.given and Features(features["given"], cv.given.levels)
    # A label has no residual, so only local swaps keep its tie to `given`.
    in_time = sample.groups.serial and not (known and cv.y.levels)
    method, shuffle = shuffles.shuffler(tested.shape, in_time, known, rng)
    observed = statistics(np.arange(tested.size)[None])[0]
    orders = np.array([shuffle() for _ in range(permutations)])
    pieces = np.array_split(orders, min(-(-orders.size // _ROWS_AT_ONCE), permutations))
    settings.clock.show("Permuting held-out rows")
    null = np.concatenate([statistics(piece) for piece in pieces])
    # No reordering keeps all that the regressions on `given` missed. A correlation of 1 / √rows
    # moves the statistic by one standard deviation.
    null += preprocessor.spurious_correlation * math.sqrt(tested.size) * null.std()
    return IndependenceResult(
        _p_value(observed, null), float(observed), permutations, method, warnings, notes
    )


def _p_value(observed: float, null: np.ndarray) -> float:
    return float((1 + np.count_nonzero(null >= observed - 1e-12)) / (1 + len(null)))


def _centred(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each row's share of the weighted mean PMI, less what its x and its y give with any other."""
    table, shares = np.fmax(table, _PMI_FLOOR), weights / weights.sum()
    return shares * (np.diag(table) - table @ shares - shares @ table + shares @ table @ shares)


def _halves(
    groups: Groups, rng: np.random.Generator, *, whole_groups: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The rows to fit on, and the rows to test as [groups, as many rows of each]."""
    rows = np.arange(len(groups.labels))
    if groups.serial:
        return rows[: len(rows) // 2], rows[len(rows) // 2 :][-_MAX_TEST_ROWS:, None]
    fitted = grouped_folds(groups.labels, 2, rng) == 0
    tested = shuffles.equal_groups(groups.labels, rows[~fitted], _MAX_TEST_ROWS, rng, whole_groups)
    return rows[fitted], tested
