"""A critic learnt by telling two samples apart. Its log-odds estimate log p/q."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np
from scipy import special
from sklearn.neural_network import MLPClassifier

Critic = Callable[[np.ndarray], np.ndarray]

# One rare draw with a huge log-odds would swamp the bounds' exponential mean.
_LOG_ODDS_RANGE = (-10.0, 5.0)
_STEPS_PER_CHECK, _BATCH_ROWS, _PATIENCE = 60, 256, 3


def linear_critic(p: np.ndarray, q: np.ndarray) -> Critic:
    """Fisher's discriminant, which takes no training."""
    both = np.vstack([p, q])
    centre = both.mean(axis=0)
    covariance = (both - centre).T @ (both - centre) / len(both)
    direction = np.linalg.solve(
        covariance + 0.1 * np.eye(len(centre)), p.mean(axis=0) - q.mean(axis=0)
    )
    return lambda rows: np.clip((rows - centre) @ direction, *_LOG_ODDS_RANGE)


def network_critic(p: np.ndarray, q: np.ndarray, *, checks: int, seed: int) -> Critic:
    """A small network under the logistic loss, which trains more steadily than the bounds do."""
    rng = np.random.default_rng(seed)
    cut = len(p) - max(len(p) // 6, 1)
    rows, is_p = np.vstack([p[:cut], q[:cut]]).astype(np.float32), np.arange(2 * cut) < cut
    network = MLPClassifier(
        (64, 32), batch_size=_BATCH_ROWS, learning_rate_init=4e-3, alpha=0.02, random_state=seed
    )
    steps = min(_STEPS_PER_CHECK, 2 + len(rows) // 100)
    best: Critic = lambda rows: np.zeros(len(rows))  # noqa: E731
    lowest, stalled = 2 * np.log(2), 0
    for _ in range(checks):
        drawn = rng.integers(len(rows), size=steps * _BATCH_ROWS)
        network.partial_fit(rows[drawn], is_p[drawn], classes=[False, True])
        critic = _log_odds(copy.deepcopy(network))
        loss = np.logaddexp(0, -critic(p[cut:])).mean() + np.logaddexp(0, critic(q[cut:])).mean()
        stalled = 0 if loss < lowest - 5e-4 else stalled + 1
        if loss < lowest:
            best, lowest = critic, loss
        if stalled >= _PATIENCE:
            break
    return best


def _log_odds(network: MLPClassifier) -> Critic:
    def critic(rows: np.ndarray) -> np.ndarray:
        chance = network.predict_proba(rows.astype(np.float32))[:, 1]
        return np.clip(special.logit(chance.astype(float)), *_LOG_ODDS_RANGE)

    return critic
