"""Tells which functions of the rows are new, and which only bend earlier ones."""

from __future__ import annotations

import numpy as np

from mienf_tf.numerics import kernel
from mienf_tf.numerics.manifold import MAX_CODE
from mienf_tf.numerics.ridge import Regression

# A function with less than this share of its variance its own only repeats earlier ones.
_NOVELTY = 0.35
# Once the code spans the manifold, a pair this much weaker than the last is a noisy repeat.
_FADED = 0.4
# So many rows are regressed or matched, and their neighbours are sought among so many.
_PROBED_ROWS, _SEARCHED_ROWS = 3000, 10_000


def unexplained(code: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What is left of `targets` after a smooth regression on the code."""
    if not code.shape[1]:
        return targets - targets.mean(axis=0)
    basis = kernel.smooth_basis(code, min(60 * code.shape[1], 300, len(code) // 4), rng)
    return Regression(basis(code), targets).left_out_errors


def _unmatched(seen: np.ndarray, others: np.ndarray, kept: list[int]) -> np.ndarray:
    """Each column's share of its variance that differs between neighbours in the `kept` columns.

    Like a regression's error it is at least the column's own share, but it follows faster waves.
    Each of the `others` is matched with a `seen` row, so never with a copy of itself.
    """
    if not kept or not len(others):
        return np.ones(seen.shape[1])
    from sklearn.metrics import pairwise_distances_argmin  # slow to import, and seldom needed

    nearest = seen[pairwise_distances_argmin(others[:, kept], seen[:, kept])]
    if_unrelated = others.var(axis=0) + nearest.var(axis=0)
    return (np.mean((others - nearest) ** 2, axis=0) + 1e-300) / (if_unrelated + 1e-300)


def novel(
    functions: np.ndarray,
    training: np.ndarray,
    pair_mi: np.ndarray,
    dimension: float | None,
    rng: np.random.Generator,
) -> list[int]:
    """Leaves out functions of earlier functions: a square is correlated too, and adds no MI.

    The `training` rows are independent of the others.
    """
    seen = np.clip(functions[training][:_SEARCHED_ROWS], -4, 4)
    others = np.clip(functions[~training][:_PROBED_ROWS], -4, 4)
    functions = seen[:_PROBED_ROWS]
    kept: list[int] = []
    waiting = list(range(functions.shape[1]))
    while waiting and len(kept) < MAX_CODE:
        left = unexplained(functions[:, kept], functions[:, waiting], rng)
        share = np.mean(left**2, axis=0) / functions[:, waiting].var(axis=0)
        share = np.minimum(share, _unmatched(seen, others, kept)[waiting])
        waiting = [column for column, left in zip(waiting, share, strict=True) if left > _NOVELTY]
        charted = dimension is not None and len(kept) >= dimension - 0.5
        if waiting and kept and charted and pair_mi[waiting[0]] < _FADED * pair_mi[kept[-1]]:
            break
        kept += waiting[:1]
        waiting = waiting[1:]
    return kept
