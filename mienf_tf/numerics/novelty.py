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


def unexplained(code: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What is left of `targets` after a smooth regression on the code."""
    if not code.shape[1]:
        return targets - targets.mean(axis=0)
    basis = kernel.smooth_basis(code, min(60 * code.shape[1], 300, len(code) // 4), rng)
    return Regression(basis(code), targets).left_out_errors


def novel(
    functions: np.ndarray, pair_mi: np.ndarray, dimension: float | None, rng: np.random.Generator
) -> list[int]:
    """Leaves out functions of earlier functions: a square is correlated too, and adds no MI."""
    functions = np.clip(functions[:3000], -4, 4)
    kept: list[int] = []
    waiting = list(range(functions.shape[1]))
    while waiting and len(kept) < MAX_CODE:
        left = unexplained(functions[:, kept], functions[:, waiting], rng)
        share = np.mean(left**2, axis=0) / functions[:, waiting].var(axis=0)
        waiting = [column for column, left in zip(waiting, share, strict=True) if left > _NOVELTY]
        charted = dimension is not None and len(kept) >= dimension - 0.5
        if waiting and kept and charted and pair_mi[waiting[0]] < _FADED * pair_mi[kept[-1]]:
            break
        kept += waiting[:1]
        waiting = waiting[1:]
    return kept
