"""Shapley values as a weighted least-squares fit to some coalitions (Lundberg and Lee, 2017)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import special


def all_coalitions(players: int) -> np.ndarray:
    """[coalitions, players] masks, but for the empty and the whole one."""
    return np.array(list(itertools.product([False, True], repeat=players)))[1:-1]


def sampled(players: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Each player alone, and then random coalitions. Each is followed by its complement (Covert
    and Lee, 2021), which is exact if players interact only in twos (Mayer and Wüthrich, 2025)."""
    for player in range(players):
        yield from (np.arange(players) == player, np.arange(players) != player)
    sizes = np.arange(2, players - 1)
    chances = 1 / (sizes * (players - sizes))
    while True:
        mask = rng.permutation(players) < rng.choice(sizes, p=chances / chances.sum())
        yield from (mask, ~mask)


def _weights(masks: np.ndarray, is_sample: bool) -> np.ndarray:
    players, sizes = masks.shape[1], masks.sum(axis=1)
    of_size = np.r_[0, [1 / (size * (players - size)) for size in range(1, players)]]
    weights = of_size[sizes] / special.comb(players, sizes)
    if is_sample:
        weights[2 * players :] = of_size[2:-1].sum() / (len(masks) - 2 * players)
    return weights


def factors(masks: np.ndarray, *, is_sample: bool) -> np.ndarray:
    """[players, coalitions + 1]: the shares are these times the values, with the total's last."""
    players = masks.shape[1]
    terms = np.c_[masks, _of_sizes(masks)] if is_sample else masks
    weighted, is_share = terms.T * _weights(masks, is_sample), np.arange(terms.shape[1]) < players
    system = np.block([[weighted @ terms, is_share[:, None]], [is_share, 0]])
    inverse = np.linalg.pinv(system, hermitian=True)[:players]
    return np.c_[inverse[:, :-1] @ weighted, inverse[:, -1]]


def _of_sizes(masks: np.ndarray) -> np.ndarray:
    """Control variates. A worth that follows a coalition's size alone moves no share, but in a
    sample it is most of the noise. Complements cancel its even part, and these span the odd one.
    """
    inside, outside = masks.sum(axis=1), (~masks).sum(axis=1)
    tilt = (inside - outside) / masks.shape[1]
    powers = [inside**power - outside**power for power in (-0.5, -1.0, -2.0)]
    return np.c_[*powers, tilt * (1 - tilt**2), tilt**3 * (1 - tilt**2)]


def sampling_errors(masks: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each share's standard error from the choice of coalitions, by the jackknife over pairs."""
    first, shares = 2 * masks.shape[1], []
    for pair in range(first, len(masks), 2):
        left = np.delete(masks, [pair, pair + 1], axis=0), np.delete(values, [pair, pair + 1])
        shares.append(factors(left[0], is_sample=True) @ left[1])
    return np.std(shares, axis=0) * math.sqrt(len(shares) - 1)
