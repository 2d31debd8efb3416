"""Permutation p-values for many pairs, as fine as Benjamini and Hochberg's correction needs."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from mienf_tf import options
from mienf_tf.data.rows import Groups
from mienf_tf.estimation import independence
from mienf_tf.inference import shuffles
from mienf_tf.numerics import scalar_pair
from mienf_tf.numerics.binning import Binned
from mienf_tf.numerics.smoothed_table import Spectrum
from mienf_tf.tables import jobs
from mienf_tf.tables.batch import Batch, Pairs
from mienf_tf.tables.pair import Pair

# A pair is decided once so many shuffles have matched it (Besag and Clifford, 1991).
_MATCHES = 10
# The undecided pairs share this many shuffles for each pair, so q-values reach its reciprocal.
_SHUFFLES_A_PAIR, _FIRST_SHUFFLES, _FEWEST_SHUFFLES = 100, 99, 999
# A row's worth of shuffling costs far more through a model than through a table.
_MODEL_SHUFFLES = 20_000


def _by_table(pair: Pair, most: int, seed: int, number: int) -> tuple[float, bool]:
    """The p-value of the strongest smoothed χ², and whether more shuffles would leave it."""
    rng, groups = np.random.default_rng([seed, 11, number]), pair.draws
    table = scalar_pair.cells_to_test(pair.x, pair.y, groups)
    if min(map(len, table)) < 2:
        return 1.0, True
    if not shuffles.can_reorder(groups):
        x_cells, y_cells = (side.weighted(groups.weights) for side in table)
        return _sequential(*_with_signs(x_cells, y_cells, groups, rng), most)
    rows = np.arange(len(groups.labels))
    grouped = groups.design_effect > 1 or groups.declared
    tested = rows[:, None]
    if grouped and not groups.serial:
        tested = shuffles.equal_groups(groups.labels, rows, len(rows), rng)
    shuffle = shuffles.shuffler(tested.shape, groups.serial, rng)[1]
    spectrum, shape = Spectrum(*table), tuple(map(len, table))
    x, y = table[0].cells[tested.ravel()] * shape[1], table[1].cells[tested.ravel()]

    def statistic(cells: np.ndarray) -> float:
        counts = np.bincount(x + cells, minlength=shape[0] * shape[1])
        return float(spectrum.scores(counts.reshape(shape), groups.design_effect).max())

    return _sequential(statistic(y), lambda: statistic(y[shuffle()]), most)


def _with_signs(
    x: Binned, y: Binned, groups: Groups, rng: np.random.Generator
) -> tuple[float, Callable[[], float]]:
    """The statistic of rows that cannot be reordered, and a way to draw it under independence."""
    weights = np.ones(len(x.cells)) if groups.weights is None else groups.weights
    spectrum, signs = Spectrum(x, y), shuffles.signs(groups.independent, rng)
    places, shares = x.cells * len(y) + y.cells, np.outer(x.axis.shares, y.axis.shares)

    def statistic(signed: np.ndarray) -> float:
        counts = np.bincount(places, signed, shares.size).reshape(shares.shape)
        # The spectrum centres rows and columns itself, so this only restores the total.
        counts += (len(signed) - signed.sum()) * shares
        return float(spectrum.scores(counts, groups.design_effect).max())

    return statistic(weights), lambda: statistic(weights * signs())


def _sequential(observed: float, drawn: Callable[[], float], most: int) -> tuple[float, bool]:
    matches = 0
    for done in range(1, most + 1):
        matches += drawn() >= observed - 1e-9
        if matches == _MATCHES:
            return matches / done, True
    return (matches + 1) / (most + 1), False


def _p_value(batch: Batch, pairs: Pairs, most: int, number: int) -> tuple[float, bool]:
    if pair := batch.read(pairs, number)[0]:
        return _by_table(pair, most, batch.seed, number)
    most = min(max(most, _FEWEST_SHUFFLES), _MODEL_SHUFFLES)
    found = independence.test(batch.sample(pairs, number), batch.settings(), most).p_value
    return found, found * most > _MATCHES or most == _MODEL_SHUFFLES


def p_values(batch: Batch, pairs: Pairs, usable: np.ndarray) -> np.ndarray:
    """NaN for the pairs that are not `usable`."""
    p = np.full(pairs.count, np.nan)
    undecided, done, most = np.flatnonzero(usable).tolist(), 0, _FIRST_SHUFFLES
    with options.Progress(batch.verbose) as progress:
        while undecided and most > 2 * done:
            test = functools.partial(_p_value, batch, pairs, most)
            found = jobs.run(test, undecided, batch.n_jobs, progress, f"tests of {most:,}")
            p[undecided] = [value for value, _ in found]
            undecided = [k for k, (_, decided) in zip(undecided, found, strict=True) if not decided]
            share = _SHUFFLES_A_PAIR * int(usable.sum()) // max(len(undecided), 1)
            done, most = most, max(share, _FEWEST_SHUFFLES)
    return p


def q_values(p: np.ndarray, untested: int = 0) -> np.ndarray:
    """Benjamini and Hochberg's (1995). NaN is skipped, and `untested` hypotheses have p = 1.

    SciPy's version can do neither without an array as long as all the hypotheses.
    """
    order, q = np.argsort(p)[: np.count_nonzero(~np.isnan(p))], np.full(len(p), np.nan)
    scaled = p[order] * (len(order) + untested) / np.arange(1, len(order) + 1)
    q[order] = np.minimum.accumulate(np.minimum(scaled, 1)[::-1])[::-1]
    return q
