"""Permutation p-values for many pairs, as fine as Benjamini and Hochberg's correction needs."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from mienf_tf import options
from mienf_tf.estimation import independence
from mienf_tf.prediction.conditional_independence import FEW_EVENTS
from mienf_tf.tables import jobs
from mienf_tf.tables.batch import Batch, Pairs

# A pair is decided once so many shuffles have matched it (Besag and Clifford, 1991).
_MATCHES = 10
# The undecided pairs share this many shuffles for each pair, so q-values reach its reciprocal.
_SHUFFLES_A_PAIR, _FIRST_SHUFFLES, _FEWEST_SHUFFLES = 100, 99, 999
# A row's worth of shuffling costs far more through a model than through a table.
_MODEL_SHUFFLES = 20_000


def _p_value(batch: Batch, pairs: Pairs, most: int, number: int) -> tuple[float, bool, bool]:
    """The p-value, whether it rests on few events, and whether more shuffles would leave it."""
    # Shared draws would make all pairs' p-values err alike.
    settings = dataclasses.replace(batch.settings(), seed=batch.seed + number)
    if pair := batch.read(pairs, number)[0]:
        found = independence.of_columns([pair.x], [pair.y], pair.draws, settings, most)
    else:
        most = min(max(most, _FEWEST_SHUFFLES), _MODEL_SHUFFLES)
        found = independence.test(batch.sample(pairs, number), settings, most)
    is_decided = found.p_value * most > _MATCHES or (not pair and most == _MODEL_SHUFFLES)
    return found.p_value, FEW_EVENTS in found.warnings, is_decided


def p_values(batch: Batch, pairs: Pairs, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """NaN for the pairs that are not `usable`; and which p-values rest on few events."""
    p, are_few = np.full(pairs.count, np.nan), np.zeros(pairs.count, bool)
    undecided, done, most = np.flatnonzero(usable).tolist(), 0, _FIRST_SHUFFLES
    with options.Progress(batch.verbose) as progress:
        while undecided and most > 2 * done:
            test = functools.partial(_p_value, batch, pairs, most)
            found = jobs.run(test, undecided, batch.n_jobs, progress, f"tests of {most:,}")
            p[undecided], are_few[undecided], decided = zip(*found, strict=True)
            undecided = [k for k, is_done in zip(undecided, decided, strict=True) if not is_done]
            share = _SHUFFLES_A_PAIR * int(usable.sum()) // max(len(undecided), 1)
            done, most = most, max(share, _FEWEST_SHUFFLES)
    return p, are_few


def q_values(p: np.ndarray, untested: int = 0) -> np.ndarray:
    """Benjamini and Hochberg's (1995). NaN is skipped, and `untested` hypotheses have p = 1.

    SciPy's version can do neither without an array as long as all the hypotheses.
    """
    order = np.argsort(p, kind="stable")[: np.count_nonzero(~np.isnan(p))]
    q = np.full(len(p), np.nan)
    scaled = p[order] * (len(order) + untested) / np.arange(1, len(order) + 1)
    q[order] = np.minimum.accumulate(np.minimum(scaled, 1)[::-1])[::-1]
    return q
