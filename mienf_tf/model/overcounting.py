"""Whether a model's PMI counts some dependence more than once.

A true density ratio has a mean of 1 over mismatched pairs. If two pairs of latents hold the same
dependence, or the base's marginals are otherwise wrong, that mean is larger, and the mean PMI may
be too high by its log (Donsker and Varadhan, 1975).
"""

from __future__ import annotations

import math
import warnings

import numpy as np
from scipy import special

from mienf_tf.distributions import PairedDistribution

#: So many rows make a million pairs.
ROWS = 1000
_VALUES_AT_ONCE = 8_000_000
# An outlier can give a right model a huge mean, so this share of the rows is left out.
_TRIMMED = 0.02
_NOTABLE = math.log(2)


def warn_of(base: PairedDistribution, latents: np.ndarray) -> None:
    if len(latents) < 1 / _TRIMMED or np.mean(base.pmi(latents)) < _NOTABLE:
        return
    xi, eta = np.split(latents, [base.size_x], axis=1)
    pieces = np.array_split(xi, min(1 + len(xi) * latents.size // _VALUES_AT_ONCE, len(xi)))
    table = np.vstack([base.cross_pmi(piece, eta) for piece in pieces])
    np.fill_diagonal(table, -np.inf)
    of_rows = np.sort(special.logsumexp(table, axis=1))[: int((1 - _TRIMMED) * len(table))]
    excess = special.logsumexp(of_rows) - math.log(len(of_rows) * (len(table) - 1))
    if excess > _NOTABLE:
        warnings.warn(
            f"This model's MI may be about {excess:.1f} nats too high (counted_twice): its base "
            "gives too much PMI to mismatched rows, as when several pairs of latents hold the "
            "same dependence. Use estimate_mi, or for pictures flows.InjectiveGlow with a code no "
            "longer than they need.",
            stacklevel=4,
        )
