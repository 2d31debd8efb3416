"""How many canonical pairs to keep, and how much a fit of them flatters its own rows."""

from __future__ import annotations

import numpy as np
from scipy import special

# The pairs left out must together look like noise at this many standard deviations.
_NOISE_LEVEL = 2.5


def pairs_worth_keeping(pair_mi: np.ndarray, size_x: int, size_y: int, rows: float) -> int:
    """Those that stand above the edge of pure noise; or all, if Bartlett's test sees more."""
    for kept in range(len(pair_mi)):
        a, b = size_x - kept, size_y - kept
        if rows <= 1.2 * (a + b):
            return kept
        evidence = 2 * (rows - (size_x + size_y + 3) / 2) * pair_mi[kept:]
        edge = (np.sqrt(a) + np.sqrt(b)) ** 2
        if evidence[0] < edge + 2 * np.sqrt(edge) * (a**-0.5 + b**-0.5) ** (1 / 3):
            noise = special.chdtrc(a * b, evidence.sum()) > special.ndtr(-_NOISE_LEVEL)
            # With few columns a noise pair costs little, and a weak real one should count.
            return kept if noise and a * b > 0.002 * rows and a * b > 1 else len(pair_mi)
    return len(pair_mi)


def optimism(size_x: int, size_y: int, rows: int) -> float:
    """The exact place of the truth between held-out and training PMI, for a full Gaussian."""
    if not size_x * size_y or rows <= size_x + size_y + 3:
        return 0.5

    def deficits(size: int) -> np.ndarray:
        log_det = np.sum(special.digamma((rows - 1 - np.arange(size)) / 2) - np.log(rows / 2))
        return np.array([-log_det, size * (rows + 1) / (rows - size - 2) - size])

    bias, gap = deficits(size_x + size_y) - deficits(size_x) - deficits(size_y)
    return float(1 - bias / gap)
