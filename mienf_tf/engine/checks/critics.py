"""Critics that tell two samples apart. Their log-odds estimate log p/q."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mienf_tf.options import import_lightgbm

Critic = Callable[[np.ndarray], np.ndarray]

# One rare draw with a huge log-odds would swamp the bounds' exponential mean.
_LOG_ODDS_RANGE = (-10.0, 5.0)


def linear(p: np.ndarray, q: np.ndarray) -> Critic:
    """Fisher's discriminant, which takes no training."""
    both = np.vstack([p, q])
    centre = both.mean(axis=0)
    covariance = (both - centre).T @ (both - centre) / len(both)
    direction = np.linalg.solve(
        covariance + 0.1 * np.eye(len(centre)), p.mean(axis=0) - q.mean(axis=0)
    )
    return lambda rows: np.clip((rows - centre) @ direction, *_LOG_ODDS_RANGE)


def boosted(p: np.ndarray, q: np.ndarray) -> Critic:
    """Trees under the logistic loss, which a sixth of the rows stop."""
    lightgbm = import_lightgbm()
    options = {
        "objective": "binary",
        "learning_rate": 0.25,
        "num_leaves": 12,
        "min_data_in_leaf": max(int(len(p) ** 0.5), 2),
        "feature_fraction": min(max(16 / p.shape[1], 0.2), 1),
        "max_bin": 63,
        "early_stopping_round": 4,
        "force_col_wise": True,
        "num_threads": 1,
        "verbose": -1,
    }
    cut = len(p) - max(len(p) // 6, 1)
    training, judging = (
        lightgbm.Dataset(np.vstack([p[rows], q[rows]]), np.repeat([1, 0], len(p[rows])))
        for rows in (slice(cut), slice(cut, None))
    )
    booster = lightgbm.train(options, training, 100, [judging])
    if booster.best_score["valid_0"]["binary_logloss"] >= np.log(2):
        return lambda rows: np.zeros(len(rows))
    return lambda rows: np.clip(
        booster.predict(rows, raw_score=True, num_threads=1), *_LOG_ODDS_RANGE
    )
