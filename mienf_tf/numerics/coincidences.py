"""The MI of a table with many thinly filled cells, from how often rows of one cell agree.

Each cell's class shares are taken for a draw from a Dirichlet distribution around the overall
shares (Hernández and Samengo, 2019). Its concentration shows in coincidences long before any one
cell's shares can be predicted.
"""

from __future__ import annotations

import numpy as np
from scipy import special

# From cells that each hold one class to cells that are all alike, with a flat prior on the log.
_CONCENTRATIONS = np.geomspace(0.01, 1e5, 80)


def information(cells: np.ndarray, classes: np.ndarray) -> tuple[float, float]:
    """The posterior mean of the MI between two arrays of codes, and its standard deviation."""
    rows, count = len(cells), classes.max() + 1
    keys, together = np.unique(cells * count + classes, return_counts=True)
    cell, label = np.divmod(keys, count)
    sizes, shares = np.bincount(cells), np.bincount(classes) / rows
    evidence, conditional = np.zeros((2, len(_CONCENTRATIONS)))
    for place, concentration in enumerate(_CONCENTRATIONS):
        prior, totals = concentration * shares, sizes + concentration
        seen = prior[label] + together
        evidence[place] = np.sum(special.gammaln(seen) - special.gammaln(prior[label]))
        evidence[place] -= np.sum(special.gammaln(totals) - special.gammaln(concentration))
        # A Dirichlet(a) has the mean entropy ψ(Σa + 1) − Σ a ψ(a + 1) / Σa.
        empty = prior * special.digamma(prior + 1)
        sums = empty.sum() + np.bincount(cell, seen * special.digamma(seen + 1) - empty[label])
        conditional[place] = sizes @ (special.digamma(totals + 1) - sums / totals) / rows
    posterior = special.softmax(evidence)
    values = special.entr(shares).sum() - conditional
    mean = float(posterior @ values)
    # Given the concentration, weak dependence leaves a variance of about 2 MI / rows.
    return mean, float(np.sqrt(posterior @ (values - mean) ** 2 + 2 * max(mean, 0) / rows))
